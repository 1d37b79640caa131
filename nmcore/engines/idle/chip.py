"""Idle dynamics filed by qubit, and the patch of them that a few qubits feel."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from nmcore.arrays import Floats, Ints
from nmcore.engines.block import Sites
from nmcore.model.dynamics import ZERO, Bath, Correlation, Dissipator, Dynamics, Weight
from nmcore.model.pauli import Pauli

# The columns of `IdlePatch.bits`, `IdlePatch.own` and `IdlePatch.pairings`.
UP, DOWN, PREPARATION, PULSE_ERROR = range(4)
FIELD, DEPHASING = range(2)
LATER, EARLIER, LEFT, RIGHT, DECAY, FREQUENCY = range(6)


class NotIdleError(Exception):
    """The closed form does not hold. The message is a clause that says why."""


class IdlePatch(NamedTuple):
    """All that m sites feel. Each rate or weight is a place in a short vector of numbers, whose entry 0 is 0.

    `bits` are the two-valued things: the m sites, their neighbours, and then the telegraphs. Bit b adds
    ±`couplings[b, i]` to the λ of site i, and `coupled[b]` is the mask of those sites. A row of `pairings` adds
    left × right × e^{−decay τ / 2} cos(frequency τ) to the Re K of two sites.
    """

    bits: Ints
    couplings: Ints
    coupled: Ints
    own: Ints
    pairings: Ints
    offset: int


class ChainRule(NamedTuple):
    """Number `sources[e]` changes by `factors[e]` with the slot in column `targets[e]` of the slopes."""

    sources: Ints
    targets: Ints
    factors: Floats


class Neighbourhood(NamedTuple):
    """A patch, the `qubits` among its bits, and its numbers: `matrix @ values[slots]`. The first slot is 0."""

    patch: IdlePatch
    chain: ChainRule
    qubits: list[int]
    slots: Ints
    matrix: Floats


class _Noise(NamedTuple):
    """Re K_ij(τ) gains left[i] × right[j] × e^{−decay τ / 2} cos(frequency τ), for τ > 0."""

    left: Mapping[int, Weight]
    right: Mapping[int, Weight]
    decay: Weight
    frequency: Weight = ZERO


class Chip:
    """Dynamics by qubit. It raises `NotIdleError` for any that the closed form does not hold for."""

    def __init__(self, dynamics: Dynamics) -> None:
        self._dynamics = dynamics
        self._field, self._up, self._down, self._dephasing = (defaultdict[int, list[Weight]](list) for _ in range(4))
        self._bonds: dict[int, dict[int, list[Weight]]] = defaultdict(dict)
        self._noises: dict[int, list[_Noise]] = defaultdict(list)
        self._switches: list[tuple[dict[int, Weight], Weight]] = []
        self._switches_on: dict[int, list[int]] = defaultdict(list)
        for pauli, weight in dynamics.hamiltonian:
            self._add_term(pauli, weight)
        for bath in dynamics.baths:
            self._add_bath(bath)
        for field in dynamics.fields:
            weights = _by_site(field.weights)
            self._add_noise(_Noise(weights, weights, field.decay, field.frequency))
        for correlation in dynamics.correlations:
            self._add_correlation(correlation)
        for index, switch in enumerate(dynamics.switches):
            self._switches.append((weights := _by_site(switch.weights), switch.rate))
            for site in weights:
                self._switches_on[site].append(index)
        for dissipator in dynamics.dissipators:
            self._add_dissipator(dissipator)

    def _add_term(self, pauli: Pauli, weight: Weight) -> None:
        letters = "".join(letter for _, letter in pauli.factors) if weight else ""
        if letters == "Z":
            self._field[pauli.sites[0]].append(weight)
        elif letters == "ZZ":
            for site, other in (pauli.sites, pauli.sites[::-1]):
                self._bonds[site].setdefault(other, []).append(weight)
        elif letters:
            raise NotIdleError(f"the term {pauli} is not a Z or a ZZ")

    def _add_noise(self, noise: _Noise) -> None:
        for site in noise.left:
            self._noises[site].append(noise)

    def _add_bath(self, bath: Bath) -> None:
        """Im K would shift one qubit by the state of another, so on a single qubit it does nothing."""
        parts = [_by_site({pauli: v[part] for pauli, v in bath.couplings.items()}) for part in (0, 1)]
        if len(sites := sorted({*parts[0], *parts[1]})) > 1:
            raise NotIdleError(f"qubits {sites[0]} and {sites[1]} share a mode")
        for part in parts:
            warm = {site: weight.times(2 * bath.occupation + 1) for site, weight in part.items()}
            self._add_noise(_Noise(warm, part, bath.decay, bath.frequency))

    def _add_correlation(self, correlation: Correlation) -> None:
        first, second, weight, order, part, decay = correlation
        if not weight:
            return
        if order or part == "im":
            raise NotIdleError("a kernel is given by its derivatives, not by a mode or a spectrum")
        for a, b in [(first, second)] + [(second, first)] * (first != second):
            left = _by_site({pauli: weight.times(share) for pauli, share in a.items()})
            right = _by_site({pauli: Weight(share) for pauli, share in b.items()})
            self._add_noise(_Noise(left, right, Weight(decay)))

    def _add_dissipator(self, dissipator: Dissipator) -> None:
        operator = {pauli: value for pauli, value in dissipator.operator.items() if value}
        if not operator or not dissipator.rate:
            return
        if len(sites := {site for pauli in operator for site in pauli.sites}) == 1 and all(operator):
            site, by_letter = sites.pop(), {pauli.factors[0][1]: value for pauli, value in operator.items()}
            x, y, z = (by_letter.get(letter, 0) for letter in "XYZ")
            if not x and not y:
                self._dephasing[site].append(dissipator.rate.times(2 * abs(z) ** 2))
                return
            for rates, turn in ((self._down, 1j), (self._up, -1j)):
                if not z and abs(y - turn * x) <= 1e-12 * abs(x):
                    rates[site].append(dissipator.rate.times(4 * abs(x) ** 2))
                    return
        strings = ", ".join(map(str, operator))
        raise NotIdleError(f"the jump on {strings} is not the relaxation, excitation or dephasing of one qubit")

    def around(self, sites: Sites, *, is_prepared: bool) -> Neighbourhood:
        """What these sites feel. Errors of preparation count only if `is_prepared`."""
        dynamics, number = self._dynamics, _Numbers()
        qubits = list(dict.fromkeys([*sites, *(other for site in sites for other in self._bonds.get(site, ()))]))
        bits, couplings = [], []
        for qubit in qubits:
            misprepared = dynamics.preparation.get(qubit, ZERO) if is_prepared else ZERO
            errors = number([misprepared]), number([dynamics.pulse_error.get(qubit, ZERO)])
            bits.append([number(self._up.get(qubit, ())), number(self._down.get(qubit, ())), *errors])
            couplings.append([number(self._bonds.get(site, {}).get(qubit, ())) for site in sites])
        for index in dict.fromkeys(index for site in sites for index in self._switches_on.get(site, ())):
            weights, rate = self._switches[index]
            bits.append([number([rate]), number([rate]), 0, 0])
            couplings.append([number([weights.get(site, ZERO)]) for site in sites])
        own = [[number(self._field.get(site, ())), number(self._dephasing.get(site, ()))] for site in sites]
        pairings = [
            [i, j, number(left), *(number([weight]) for weight in rest)]
            for (i, j, *rest), left in self._pairings(sites).items()
        ]
        offset = number([dynamics.time_offset])
        slots, matrix = number.matrix()
        sources, targets = map(np.ascontiguousarray, np.nonzero(matrix[:, 1:]))
        coupled = (np.array(couplings) > 0) @ (1 << np.arange(len(sites)))
        tables = np.array(bits), np.array(couplings), coupled, np.array(own), np.array(pairings, int).reshape(-1, 6)
        chain = ChainRule(sources, targets, matrix[sources, targets + 1])
        return Neighbourhood(IdlePatch(*tables, offset), chain, qubits, slots, matrix)

    def _pairings(self, sites: Sites) -> dict[tuple[int, int, Weight, Weight, Weight], list[Weight]]:
        """Noises that differ only in their strength share a row, as the many static fields of a device do."""
        rows = defaultdict(list)
        for i, site in enumerate(sites):
            for noise in self._noises.get(site, ()):
                for j, other in enumerate(sites):
                    if right := noise.right.get(other):
                        key = i, j, Weight(1.0, right.slot), noise.decay, noise.frequency
                        rows[key].append(noise.left[site].times(right.factor))
        return rows


class _Numbers:
    """Gives each sum of weights its place in a vector."""

    def __init__(self) -> None:
        self._places: dict[tuple[Weight, ...], int] = {(): 0}

    def __call__(self, weights: Iterable[Weight]) -> int:
        return self._places.setdefault(tuple(filter(None, weights)), len(self._places))

    def matrix(self) -> tuple[Ints, Floats]:
        slots = sorted({0, *(weight.slot for weights in self._places for weight in weights)})
        column, matrix = {slot: i for i, slot in enumerate(slots)}, np.zeros((len(self._places), len(slots)))
        for place, weights in enumerate(self._places):
            for factor, slot in weights:
                matrix[place, column[slot]] += factor
        return np.array(slots), matrix


def _by_site(weights: Mapping[Pauli, Weight]) -> dict[int, Weight]:
    """Weights on single Z's. One on the identity moves nothing."""
    by_site = {}
    for pauli, weight in weights.items():
        if weight and pauli:
            if len(pauli) > 1 or pauli.factors[0][1] != "Z":
                raise NotIdleError(f"the noise on {pauli} does not act through a single Z")
            by_site[pauli.factors[0][0]] = weight
    return by_site
