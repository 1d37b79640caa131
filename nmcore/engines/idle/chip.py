"""Idle dynamics filed by qubit, and the patch of them that a few qubits feel."""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from nmcore.arrays import Floats, Ints
from nmcore.grouping import grouped
from nmcore.model.dynamics import ZERO, Bath, Correlation, Dissipator, Dynamics, Weight
from nmcore.model.pauli import Pauli, Sites


class NotIdleError(Exception):
    """The closed form does not hold. The message is a clause that says why."""


class IdlePatch(NamedTuple):
    """All that m sites feel. Each rate or weight is a place in a short vector of numbers, whose entry 0 is 0.

    The bits are the two-valued things: the m sites, their neighbours, and then the telegraphs. `coupled[b]` is the
    mask of the sites whose λ bit b shifts, and `preparation[b]` its chance to start wrongly. `places` has the own
    numbers of each factor: the bits, then the coherences of the sites, and then the `pairings`. A pairing
    (i, j, left, right) adds left × right × e^{−decay τ / 2} cos(frequency τ) to Re K_ij.
    """

    places: Ints
    coupled: Ints
    preparation: Ints
    pairings: Ints


class _Noise(NamedTuple):
    """Re K_ij(τ) gains left[i] × right[j] × e^{−decay τ / 2} cos(frequency τ), for τ > 0."""

    left: Mapping[int, Weight]
    right: Mapping[int, Weight]
    decay: Weight
    frequency: Weight = ZERO


class Chip:
    """Dynamics by qubit, with all controls at 0. It raises `NotIdleError` for any that have no closed form."""

    def __init__(self, dynamics: Dynamics) -> None:
        self._dynamics = dynamics
        self._field, self._jumps, self._bias, self._dephasing = (defaultdict[int, list[Weight]](list) for _ in range(4))
        self._bonds: dict[int, dict[int, list[Weight]]] = defaultdict(dict)
        self._noises: dict[int, list[_Noise]] = defaultdict(list)
        self._switches = [(_by_site(switch.weights), switch.rate) for switch in dynamics.switches]
        self._switches_on = grouped((site, index) for index, (on, _) in enumerate(self._switches) for site in on)
        for pauli, weight in dynamics.hamiltonian:
            self._add_term(pauli, weight)
        for bath in dynamics.baths:
            self._add_bath(bath)
        for field in dynamics.fields:
            weights = _by_site(field.weights)
            self._add_noise(_Noise(weights, weights, field.decay, field.frequency))
        for correlation in dynamics.correlations:
            self._add_correlation(correlation)
        for dissipator in dynamics.dissipators:
            self._add_dissipator(dissipator)

    def _add_term(self, pauli: Pauli, weight: Weight) -> None:
        letters = pauli.letters if weight and not pauli.control else ""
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
        for index, part in enumerate(parts):
            warm = _by_site({pauli: v[index] for pauli, v in (bath.warm or bath.couplings).items()})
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
            site = sites.pop()
            by_letter = {pauli.letters: value for pauli, value in operator.items()}
            x, y, z = (by_letter.get(letter, 0) for letter in "XYZ")
            if not x and not y:
                self._dephasing[site].append(dissipator.rate.times(2 * abs(z) ** 2))
                return
            for sign in (1, -1):
                if not z and abs(y - sign * 1j * x) <= 1e-12 * abs(x):
                    self._jumps[site].append(dissipator.rate.times(2 * abs(x) ** 2))
                    self._bias[site].append(dissipator.rate.times(4 * sign * abs(x) ** 2))
                    return
        strings = ", ".join(map(str, operator))
        raise NotIdleError(f"the jump on {strings} is not the relaxation, excitation or dephasing of one qubit")

    def around(self, sites: Sites, *, is_prepared: bool) -> tuple[IdlePatch, list[int], Ints, Floats]:
        """What these sites feel, the qubits among its bits, and the slots and the matrix that give its numbers.

        The numbers are `matrix @ values[slots]`, and the first slot is 0. Errors of preparation count if `is_prepared`.
        """
        dynamics = self._dynamics
        sums = dict[tuple[Weight, ...], int]({(): 0})

        def number(*weights: Weight) -> int:
            return sums.setdefault(tuple(filter(None, weights)), len(sums))

        qubits = list(dict.fromkeys([*sites, *(other for site in sites for other in self._bonds[site])]))
        errors = [number(dynamics.pulse_error.get(qubit, ZERO)) for qubit in qubits]
        factors = []
        for qubit, error in zip(qubits, errors, strict=True):
            couplings = (number(*self._bonds[site].get(qubit, ())) for site in sites)
            factors.append([error, number(*self._jumps[qubit]), number(*self._bias[qubit]), *couplings])
        for index in dict.fromkeys(index for site in sites for index in self._switches_on[site]):
            weights, rate = self._switches[index]
            factors.append([0, number(rate), 0, *(number(weights.get(site, ZERO)) for site in sites)])
        coupled = (np.array(factors)[:, 3:] > 0) @ (1 << np.arange(len(sites)))
        preparation = np.zeros_like(coupled)
        preparation[: len(qubits)] = [number(dynamics.preparation.get(q, ZERO)) * is_prepared for q in qubits]
        unused = [0] * len(sites)
        pairings = []
        for site, error in zip(sites, errors, strict=False):
            factors.append(
                [error, number(*self._jumps[site], *self._dephasing[site]), number(*self._field[site]), *unused]
            )
        for (i, j, right, decay, frequency), left in self._pairings(sites).items():
            factors.append([0, number(decay), number(frequency), *unused])
            pairings.append([i, j, number(*left), number(right)])
        places = np.array([[0, number(dynamics.time_offset), *own] for own in factors])

        slots = sorted({0, *(weight.slot for terms in sums for weight in terms)})
        column = {slot: i for i, slot in enumerate(slots)}
        matrix = np.zeros((len(sums), len(slots)))
        for place, terms in enumerate(sums):
            for factor, slot in terms:
                matrix[place, column[slot]] += factor
        patch = IdlePatch(places, coupled, preparation, np.array(pairings, int).reshape(-1, 4))
        return patch, qubits, np.array(slots), matrix

    def _pairings(self, sites: Sites) -> dict[tuple[int, int, Weight, Weight, Weight], list[Weight]]:
        """Noises that differ only in their strength share a row, as the many static fields of a device do."""
        return grouped(
            ((i, j, Weight(1.0, right.slot), noise.decay, noise.frequency), noise.left[site].times(right.factor))
            for i, site in enumerate(sites)
            for noise in self._noises[site]
            for j, other in enumerate(sites)
            if (right := noise.right.get(other))
        )


def _by_site(weights: Mapping[Pauli, Weight]) -> dict[int, Weight]:
    """Weights on single Z's. One on the identity moves nothing."""
    by_site = {}
    for pauli, weight in weights.items():
        if weight and pauli and not pauli.control:
            if pauli.letters != "Z":
                raise NotIdleError(f"the noise on {pauli} does not act through a single Z")
            by_site[pauli.sites[0]] = weight
    return by_site
