"""The dynamics of a few qubits as weighted actions, and those as the generator of the inner loops."""

from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from nmcore.arrays import Floats, Ints
from nmcore.engines.dense.circuits import LocalCircuits
from nmcore.engines.dense.loops import Motion, Places
from nmcore.engines.dense.memory import MemoryNoise
from nmcore.engines.dense.spaces import Action, Legs, Space, by_slot, extent, force, matrix
from nmcore.engines.jit.lanes import WIDTH
from nmcore.grouping import summed
from nmcore.model.dynamics import Dynamics, Weight
from nmcore.model.pauli import Pauli

Operator = tuple[tuple[Action, float], ...]
# The time of a kick, and how many of the last operators are jumps, which are read against themselves.
Kick = tuple[float, int]

MAX_MIXED_QUBITS = 8  # in a density matrix, which each flipping switch doubles


class DenseSystem:
    """G = Σ weight × action over the `pieces`, plus a random weight on each of the actions in `noise`.

    The first `n_gaussian` of those have Gaussian weights. Switches that never flip may move any of them. With
    `first_order` a state vector is kept if it can be, and its `weak` jumps are left out of G. `masses` are those of
    `blockade`, if there are any. The noise with `memory` adds `leg_pieces`, once `open` has given the space its legs.
    """

    def __init__(self, dynamics: Dynamics, circuits: LocalCircuits, first_order: bool) -> None:
        self.dynamics, self.controls, self.levels = dynamics, circuits.controls, circuits.levels
        self.longest = circuits.duration.max() or 1.0
        self.masses: Floats | None = None
        self.pulse_error = {site: error for site, error in dynamics.pulse_error.items() if site in circuits.gated}
        self.preparation = {} if circuits.is_trace else dynamics.preparation
        self.pieces = list(by_slot(dynamics.hamiltonian))
        flipping = [switch for switch in dynamics.switches if switch.rate]
        for index, switch in enumerate(flipping):
            self.pieces += [*by_slot(switch.weights.items(), index), (Action("flip", switch=index), switch.rate)]
        self.memory = MemoryNoise(dynamics, self.controls, self.levels, self.longest)
        self.leg_pieces = self.pieces[:0]  # none so far
        is_mixed = flipping or self.pulse_error or self.memory.processes or (dynamics.dissipators and not first_order)
        is_density = bool(circuits.is_trace or is_mixed)
        self.weak, jumps = ([], dynamics.dissipators) if is_density else (dynamics.dissipators, [])
        self.pieces += [(Action("jump", tuple(operator.items())), rate) for operator, rate in jumps]
        self.space = Space(dynamics.n_sites, is_density, len(flipping))

        places: dict[Action, int] = {}

        def place(action: Action) -> int:
            return places.setdefault(action, len(places))

        self.correlations = [
            (place(force(c.a)), place(force(c.b)), c.weight) for c in dynamics.correlations if not c.decay
        ]
        static = (field for field in dynamics.fields if not (field.decay or field.frequency))
        self._fields = [[(place(a), w) for a, w in by_slot(field.weights.items())] for field in static]
        self.n_gaussian = len(places)
        stuck = (switch for switch in dynamics.switches if not switch.rate)
        self._stuck = [[(place(a), w) for a, w in by_slot(switch.weights.items())] for switch in stuck]
        self.noise = list(places)
        self._patterns = lru_cache(4 + len(self.memory.processes))(self._pattern)

    def open(self, legs: Legs) -> None:
        """Work with these sets of open legs from now on."""
        self.space = replace(self.space, legs=legs)
        self.leg_pieces = self.memory.pieces(legs.counts.sum(axis=0) > 0)

    def _parts(self, action: Action) -> list[tuple[int, Action]]:
        """What each control multiplies, by its place. A control that no circuit plays is left out."""
        return [(place, part) for place, control in enumerate(self.controls) if (part := action.under(control))]

    @cached_property
    def norms(self) -> Floats:
        """A bound on the norm of each action of the noise (noise, controls, 2): about its middle, and about 0."""
        norms = np.zeros((len(self.noise), len(self.controls), 2))
        for row, action in enumerate(self.noise):
            for control, part in self._parts(action):
                diagonal, rest, _ = extent(self.space.n_sites, part)
                norms[row, control] = np.ptp(diagonal) / 2 + rest, abs(diagonal).max() + rest
        return norms

    @cached_property
    def sizes(self) -> Floats:
        """How fast each action of the noise turns a state, on average over the longest circuit."""
        sizes = self.norms[..., 0] @ self.levels
        return np.where(sizes, sizes, 1e-6)

    def strengths(self, values: Floats) -> Floats:
        """The size of each piece, with a floor. While they stay alike, so does the accuracy of any approximation."""
        strengths = np.array([abs(weight.at(values)) * self.longest for _, weight in self.pieces])
        return strengths + 0.05 * np.median([0, *strengths]) + 1

    @property
    def stray_slots(self) -> set[int]:
        """The slots of the weights that have no tangent."""
        random = [weight for members in (*self._fields, *self._stuck) for _, weight in members]
        mixed = self.preparation.values() if self.space.is_density else ()
        strays = *random, *self.pulse_error.values(), *mixed, self.dynamics.time_offset
        return {weight.slot for weight in strays if weight.slot}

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

    def energies(self, values: Floats) -> tuple[Floats, Floats, float]:
        """For each control, the diagonal of its Hamiltonian and how far the rest can shift that; and the damping."""
        energies = np.zeros((len(self.controls), 2**self.space.n_sites))
        reaches = 0 * self.levels
        damping = 0.0
        for action, weight in self.pieces:
            for control, part in self._parts(action) if (value := weight.at(values)) else ():
                diagonal, rest, own = extent(self.space.n_sites, part)
                energies[control] += value * diagonal
                reaches[control] += abs(value) * rest
                damping += abs(value) * own
        return energies, reaches, damping

    def spectrum(self, values: Floats, shifts: Floats) -> tuple[Floats, Floats, float]:
        """Each control's middle energy and its norm about that, with the noise at these `shifts`; and the damping."""
        energies, reaches, damping = self.energies(values)
        energies /= 1 if self.masses is None else self.masses
        # A density matrix turns at the differences of the energies.
        noise = (abs(shifts) @ self.norms[..., 0 if self.space.is_density else 1]).max(axis=0)
        norms = (np.ptp(energies, axis=1) / 2 + reaches + noise) * (1 + self.space.is_density) + 1e-9
        further, decay = self.memory.bounds(values, self.space.legs) if self.space.legs else (0, 0)
        return (energies.max(axis=1) + energies.min(axis=1)) / 2, norms + further, damping + decay

    def entries(self, values: Floats) -> float:
        """About how many entries G has, without making it."""
        actions = [action for action, weight in self.pieces if weight.at(values)]
        actions += [*(self.noise[place] for place in self.active(values)), *self.noise[self.n_gaussian :]]
        strings = {(pauli, action.switch) for action in actions for pauli, _ in action.strings}
        if self.space.is_density:
            return self.space.size * (len(strings) + min(len(self.leg_pieces), 12)) / 2
        # Strings share their entries if they flip the same bits, and are both real or both imaginary.
        flips = ((tuple(q for q, letter in p.factors if letter != "Z"), p.letters.count("Y") % 2) for p, _ in strings)
        return self.space.size * len(set(flips))

    def motion(
        self, values: Floats, shifts: Floats, negligible: float, operators: tuple[Operator, ...], kick: Kick | None
    ) -> Motion:
        """G at the nodes whose weights of the noise are `shifts` (nodes, noise), with a tangent by each operator.

        With a `kick`, node i has only action i of each operator.
        """
        centres, norms, damping = self.spectrum(values, shifts)
        pieces = self.pieces + self.leg_pieces
        mean = summed((action, value) for action, weight in pieces if (value := weight.at(values)))
        for control, centre in zip(self.controls, centres, strict=True):
            if centre and not self.space.is_density:
                mean[Action("plain", ((Pauli((), control), 1j),))] = centre
        used = np.flatnonzero(shifts.any(axis=0))
        actions = (*mean, *(self.noise[place] for place in used))
        masses_key = self.masses is None or self.masses.tobytes()
        *entries, table = self._patterns(actions, operators, bool(kick), self.space, masses_key)
        coefficients = np.dstack([table[..., : len(mean)] @ list(mean.values()), table[..., len(mean) :]])
        ones = np.ones(len(shifts))
        vectors = np.arange(1 + len(operators))
        nodes = np.column_stack([ones, shifts[:, used], np.diag(ones) if kick else ones]).copy()
        wake, n_jumps = kick or (-np.inf, 0)
        is_squared = (vectors == 0) | (vectors > len(operators) - n_jumps)
        return Motion._make(
            [*entries, coefficients.copy(), nodes, norms, float(damping), negligible, is_squared, float(wake)]
        )

    def _pattern(
        self, actions: tuple[Action, ...], operators: tuple[Operator, ...], is_kick: bool, space: Space, _: object
    ) -> tuple[Places, Places, Places, Floats]:
        """The entries that G or an operator has, in classes that all treat alike: (controls, classes, columns).

        That table has a column for each action, and then one for the operators, or in a kick one for each lane.
        The last argument tells the masses apart in the cache.
        """
        size = space.size
        listed = [(0, column, action, 1.0) for column, action in enumerate(actions)]
        for vector, operator in enumerate(operators, 1):
            listed += [(vector, len(actions) + lane * is_kick, *entry) for lane, entry in enumerate(operator)]
        n_columns = len(actions) + (WIDTH if is_kick else 1)
        # Of each entry: its place in the matrix, its control and column in the table, and its value. There may be none.
        listings: list[tuple] = [(np.zeros(0, np.int64),) * 3]
        for vector, column, action, factor in listed:
            for control, part in self._parts(action):
                rows, columns, entries = matrix(space, part)
                # The constant that centres the spectrum is the only plain action in G. It has no mass.
                if self.masses is not None and (vector or action.kind != "plain"):
                    entries = entries / np.sqrt(self.masses[rows // 2] * self.masses[columns // 2])
                keys = (vector * size + rows.astype(np.int64)) * size + columns
                listings.append((keys, np.full(len(rows), control * n_columns + column), factor * entries))
        keys, owner, numbers = map(np.concatenate, zip(*listings, strict=True))
        places, entry = np.unique(keys, return_inverse=True)
        width = len(self.controls) * n_columns
        # Entries are alike if a random sum over their actions is.
        marks = np.bincount(entry, numbers * np.random.default_rng(0).uniform(1, 2, width)[owner], len(places))
        _, first, classes = np.unique(marks, return_index=True, return_inverse=True)
        table = np.zeros((len(first), width))
        leads = first[classes[entry]] == entry
        np.add.at(table, (classes[entry[leads]], owner[leads]), numbers[leads])
        starts = np.searchsorted(places // size, np.arange((1 + len(operators)) * size + 1))
        by_control = table.reshape(len(first), len(self.controls), n_columns).swapaxes(0, 1)
        indices = (own.astype(np.uint32) for own in (starts, places % size, classes))
        return *indices, by_control  # type: ignore[return-value]
