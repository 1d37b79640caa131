"""The dynamics of a few qubits as weighted actions, and those as the generator of the inner loops."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from nmcore.arrays import Floats, Ints
from nmcore.engines.dense.circuits import LocalCircuits
from nmcore.engines.dense.loops import Motion, Places, Tangents
from nmcore.engines.dense.spaces import Action, Space, extent, masks, matrix
from nmcore.model.dynamics import Dynamics, Weight
from nmcore.model.pauli import Pauli

Operator = tuple[tuple[Action, float], ...]

_SHIFT = Action("force", ((Pauli(), 1.0),))  # a constant energy, which centres the spectrum


class DenseSystem:
    """G = Σ weight × action over the `pieces`, plus a random weight on each of the actions in `noise`.

    The first `n_gaussian` of those have Gaussian weights. The others belong to switches that never flip.
    """

    def __init__(self, dynamics: Dynamics, circuits: LocalCircuits) -> None:
        self.dynamics = dynamics
        self.pulse_error = {site: error for site, error in dynamics.pulse_error.items() if site in circuits.gated}
        self.preparation = {} if circuits.is_trace else dynamics.preparation
        self.pieces = list(_by_slot(dynamics.hamiltonian))
        self.pieces += [(Action("jump", tuple(one.operator.items())), one.rate) for one in dynamics.dissipators]
        flipping = [switch for switch in dynamics.switches if switch.rate]
        for index, switch in enumerate(flipping):
            self.pieces += [*_by_slot(switch.weights.items(), index), (Action("flip", switch=index), switch.rate)]
        is_density = bool(circuits.is_trace or dynamics.dissipators or flipping or self.pulse_error)
        self.space = Space(dynamics.n_sites, is_density, len(flipping))

        places: dict[Action, int] = {}

        def place(action: Action) -> int:
            return places.setdefault(action, len(places))

        self.correlations = [(place(_force(c.a)), place(_force(c.b)), c.weight) for c in dynamics.correlations]
        self._fields = [[(place(a), w) for a, w in _by_slot(field.weights.items())] for field in dynamics.fields]
        self.n_gaussian, self.noise = len(places), list(places)
        self._stuck = []
        for switch in (switch for switch in dynamics.switches if not switch.rate):
            own = list(_by_slot(switch.weights.items()))
            self._stuck.append([(place, weight) for place, (_, weight) in enumerate(own, len(self.noise))])
            self.noise += [action for action, _ in own]
        self._patterns: dict[tuple[Action, ...], tuple[Places, Places, Places, Floats]] = {}

    @cached_property
    def sizes(self) -> Floats:
        """A bound on the norm of each action of the noise."""
        extents = (extent(self.space.n_sites, action) for action in self.noise)
        return np.array([abs(diagonal).max() + rest or 1.0 for diagonal, rest, _ in extents])

    @property
    def stray_weights(self) -> list[Weight]:
        """The weights that have no tangent."""
        random = [weight for members in (*self._fields, *self._stuck) for _, weight in members]
        mixed = self.preparation.values() if self.space.is_density else ()
        return [*random, *self.pulse_error.values(), *mixed, self.dynamics.time_offset]

    def covariance(self, values: Floats) -> Floats:
        """Of the Gaussian weights."""
        factors = self._spread(self._fields, values)[:, : self.n_gaussian]
        covariance = factors.T @ factors
        for a, b, weight in self.correlations:
            covariance[[a, b], [b, a]] += weight.at(values)
        return covariance

    def active(self, values: Floats) -> Ints:
        """The actions of the Gaussian noise that have any at these values."""
        return np.flatnonzero(self.covariance(values).any(axis=0))

    def switches(self, values: Floats) -> Floats:
        """What each switch that never flips adds to the weights of the noise, or takes from them."""
        return self._spread(self._stuck, values)

    def _spread(self, groups: list[list[tuple[int, Weight]]], values: Floats) -> Floats:
        table = np.zeros((len(groups), len(self.noise)))
        for row, members in enumerate(groups):
            for place, weight in members:
                table[row, place] += weight.at(values)
        return table

    def spectrum(self, values: Floats, noise: float) -> tuple[float, float, float]:
        """The centre of the energies, and R and the growth of a Chebyshev series, where the noise has this norm."""
        energies, reach, damping = np.zeros(2**self.space.n_sites), noise, 0.0
        for action, weight in self.pieces:
            if value := weight.at(values):
                diagonal, rest, own = extent(self.space.n_sites, action)
                energies, reach, damping = (
                    energies + value * diagonal,
                    reach + abs(value) * rest,
                    damping + abs(value) * own,
                )
        # A density matrix turns at the differences of the energies.
        fastest = (np.ptp(energies) / 2 + reach) * (1 + self.space.is_density)
        radius = fastest + 2 * damping + 1e-6
        corner = complex(fastest, damping) / radius
        growth = abs(corner + np.sqrt(corner - 1) * np.sqrt(corner + 1))
        return (energies.max() + energies.min()) / 2, radius, max(growth, 1.0)

    def entries(self, values: Floats) -> float:
        """About how many entries G has, without making it."""
        actions = [action for action, weight in self.pieces if weight.at(values)]
        actions += [*(self.noise[place] for place in self.active(values)), *self.noise[self.n_gaussian :]]
        strings = {(pauli, action.switch) for action in actions for pauli, _ in action.strings}
        if self.space.is_density:
            return self.space.size * len(strings) / 2
        bits = (masks(self.space.n_sites, pauli) for pauli, _ in strings)
        return self.space.size * len({(flips, (flips & signs).bit_count() % 2) for flips, signs in bits})

    def motion(self, values: Floats, shifts: Floats, negligible: float) -> Motion:
        """G at the nodes whose weights of the noise are `shifts` (nodes, noise)."""
        centre, radius, growth = self.spectrum(values, (abs(shifts) @ self.sizes).max())
        mean: dict[Action, float] = defaultdict(float, {} if self.space.is_density else {_SHIFT: -centre})
        for action, weight in self.pieces:
            if weight.at(values):
                mean[action] += weight.at(values)
        used = np.flatnonzero(shifts.any(axis=0))
        starts, columns, classes, table = self._pattern((*mean, *(self.noise[place] for place in used)))
        coefficients = np.column_stack([table[:, : len(mean)] @ list(mean.values()), table[:, len(mean) :]])
        nodes = np.column_stack([np.ones(len(shifts)), shifts[:, used]])
        coefficients, nodes = np.ascontiguousarray(coefficients), np.ascontiguousarray(nodes)
        return Motion(starts, columns, classes, coefficients, nodes, float(radius), float(growth), negligible)

    def _pattern(self, actions: tuple[Action, ...]) -> tuple[Places, Places, Places, Floats]:
        """The entries that any of the actions has, in classes that all actions treat alike: (classes, actions)."""
        if actions not in self._patterns:
            size, parts = self.space.size, [matrix(self.space, action) for action in actions]
            keys = _joined(part.row.astype(np.int64) * size + part.col for part in parts)
            places, entry = np.unique(keys, return_inverse=True)
            owner = np.repeat(np.arange(len(parts)), [part.nnz for part in parts])
            numbers = _joined(part.data for part in parts).astype(float)
            # Entries are alike if a random sum over their actions is.
            marks = np.bincount(entry, numbers * np.random.default_rng(0).uniform(1, 2, len(parts))[owner], len(places))
            _, first, classes = np.unique(marks, return_index=True, return_inverse=True)
            table, leads = np.zeros((len(first), len(parts))), first[classes[entry]] == entry
            np.add.at(table, (classes[entry[leads]], owner[leads]), numbers[leads])
            starts = np.searchsorted(places // size, np.arange(size + 1))
            self._patterns = {actions: (*(x.astype(np.uint32) for x in (starts, places % size, classes)), table)}  # type: ignore[dict-item]
        return self._patterns[actions]

    def tangents(self, operators: Sequence[Operator]) -> Tangents:
        """For the state, and a tangent by each sum of actions."""
        empty = sparse.csr_array((self.space.size,) * 2)
        parts = (sum((factor * matrix(self.space, action) for action, factor in own), empty) for own in operators)
        stacked = sparse.vstack([empty, *parts], "csr")
        return Tangents(stacked.indptr.astype(np.uint32), stacked.indices.astype(np.uint32), stacked.data)


def _joined(arrays: Iterable[Floats | Ints]) -> Floats:
    return np.concatenate([np.zeros(0, np.int64), *arrays])


def _force(operator: Mapping[Pauli, float], switch: int | None = None) -> Action:
    return Action("force", tuple(sorted(operator.items())), switch)


def _by_slot(weights: Iterable[tuple[Pauli, Weight]], switch: int | None = None) -> Iterator[tuple[Action, Weight]]:
    """One force for all the strings that a slot multiplies."""
    operators: dict[int, dict[Pauli, float]] = defaultdict(lambda: defaultdict(float))
    for pauli, weight in weights:
        operators[weight.slot][pauli] += weight.factor
    return ((_force(operator, switch), Weight(1.0, slot)) for slot, operator in operators.items())
