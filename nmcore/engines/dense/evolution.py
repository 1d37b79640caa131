"""The outcomes of some circuits on qubits that are evolved together, and their derivatives."""

import math
from collections import defaultdict
from functools import cache, cached_property
from itertools import combinations
from threading import Lock
from typing import NamedTuple

import numpy as np

from nmcore.arrays import Codes, Floats
from nmcore.data.counts import parities
from nmcore.engines.dense import loops
from nmcore.engines.dense.averaging import Averaging, Nodes
from nmcore.engines.dense.circuits import LocalCircuits
from nmcore.engines.dense.loops import LONGEST_SERIES, DenseRoom, Sums, Tangents
from nmcore.engines.dense.system import DenseSystem, Operator
from nmcore.engines.engine import MOST_SECONDS
from nmcore.engines.jit.lanes import WIDTH, aligned_zeros
from nmcore.errors import AccuracyError
from nmcore.model.dynamics import Dynamics, Weight

MOST_NUMBERS = 6e7  # in the probabilities and their slopes
_ENTRY = 0.8e-9  # seconds for one entry of the generator in all lanes
_ROW = 4  # what a row takes beside its entries, in entries
_CALL = 2e-3  # seconds for one pass, however small
_UNBROKEN = 0.5  # seconds in one call of the inner loops, if the nodes allow it
_STEP = 1e-5  # of a central difference


class _Directions(NamedTuple):
    """The operator of each tangent, and which vector serves each slot, and each action that has Gaussian noise.

    `dormant` are the learned entries of Σ on actions that have none.
    """

    operators: tuple[Operator, ...]
    of_slot: dict[int, int]
    of_noise: dict[int, int]
    dormant: list[tuple[int, int, Weight]]


class DenseEvolution:
    """Probabilities are good to `tolerance`, or to `drawn_tolerance` where the noise has too many factors for a grid.

    Slopes are good to about `cut`. Several blocks may share it, from any thread, and each pass is made once.
    """

    def __init__(
        self, dynamics: Dynamics, circuits: LocalCircuits, tolerance: float, drawn_tolerance: float, cut: float
    ):
        self.system, self._circuits = DenseSystem(dynamics, circuits), circuits
        self._tolerances, self._coarse = (tolerance, drawn_tolerance), max(cut / 2, 1e-9)
        self._averaging = Averaging(self.system, circuits.duration.max(), self._unmixed, self._checked_seconds)
        self._lock = Lock()
        self._flipped: dict[int, tuple[Codes, LocalCircuits]] = {
            0: (np.zeros((1, dynamics.n_sites), np.uint8), circuits)
        }
        self._last: dict[str, tuple[bytes, Floats]] = {}
        self._made: dict[tuple[Operator, ...], Tangents] = {}
        system = self.system
        self._mixed = {} if system.space.is_density else system.preparation
        weights = [weight for _, weight in system.pieces] + [weight for _, _, weight in system.correlations]
        weights += [*system.stray_weights, *self._mixed.values(), dynamics.time_offset]
        self.slots = np.array(sorted({weight.slot for weight in weights} - {0}), int)

    def chances(self, values: Floats) -> Floats:
        """(outcomes, cells). A trace has one row, its value."""
        with self._lock:
            key = values[self.slots].tobytes()
            if self._last.get("chances", (None,))[0] != key:
                nodes = self._averaging.for_chances(values, *self._tolerances)
                self._last["chances"] = key, self._mean(values, nodes, self._tolerances[0])
            return self._last["chances"][1]

    def slopes(self, values: Floats) -> Floats:
        """(outcomes, cells, slots)."""
        with self._lock:
            key = values[self.slots].tobytes()
            if self._last.get("slopes", (None,))[0] != key:
                self._last["slopes"] = key, self._slopes(values)
            return self._last["slopes"][1]

    def _directions(self, values: Floats) -> _Directions:
        system, by_slot = self.system, defaultdict(list)
        for action, weight in system.pieces:
            if weight.slot:
                by_slot[weight.slot].append((action, weight.factor))
        vectors: dict[Operator, int] = {}
        of_slot = {slot: vectors.setdefault(tuple(own), len(vectors) + 1) for slot, own in by_slot.items()}
        learned = [(a, b, weight) for a, b, weight in system.correlations if weight.slot]
        active = system.active(values).tolist() if learned else []
        of_noise = {a: vectors.setdefault(((system.noise[a], 1.0),), len(vectors) + 1) for a in active}
        dormant = [(a, b, weight) for a, b, weight in learned if not (a in of_noise and b in of_noise)]
        return _Directions(tuple(vectors), of_slot, of_noise, dormant)

    def _tangents(self, operators: tuple[Operator, ...]) -> Tangents:
        if operators not in self._made:
            self._made = {operators: self.system.tangents(operators, clock=bool(self.system.dynamics.time_offset.slot))}
        return self._made[operators]

    @cached_property
    def _no_tangents(self) -> Tangents:
        return self.system.tangents([], clock=False)

    def _slopes(self, values: Floats) -> Floats:
        system, (operators, of_slot, of_noise, dormant) = self.system, self._directions(values)
        tangents = self._tangents(operators)
        nodes = self._averaging.for_slopes(values, self._coarse, self._tolerances[0])
        uses = [(vector, slot, nodes.weights) for slot, vector in of_slot.items()]
        if (offset := system.dynamics.time_offset).slot:
            uses.append((tangents.clock, offset.slot, offset.factor * nodes.weights))
        for a, b, weight in system.correlations:
            if weight.slot and nodes.curvature and a in of_noise and b in of_noise:
                shares = weight.factor * nodes.curvature(a, b)
                uses += [(vector, weight.slot, shares[c]) for c, vector in of_noise.items() if shares[c].any()]
        order = self._order(values, self._coarse)
        found = np.zeros((len(self.slots), len(self._circuits), self._n_outcomes))
        if uses:
            vectors, slots, weights = map(np.array, zip(*uses, strict=True))
            sums = Sums(vectors, np.searchsorted(self.slots, slots), weights)
            flips, circuits = self._with_flips(order)
            each = self._run(values, circuits, nodes, tangents, sums, len(found), self._coarse)
            shares = self._flip_shares(values, flips).prod(axis=1)
            found += np.tensordot(shares / shares.sum(), each.reshape(len(found), len(flips), *found.shape[1:]), (0, 1))
        found = found.T
        if dormant:
            self._add_dormant(values, nodes, dormant, found)
        if any(weight.slot for weight in self._mixed.values()):
            self._add_preparation(values, nodes, order, found)
        for slot in {weight.slot for weight in system.stray_weights} - {0}:
            for step in (_STEP, -_STEP):
                moved = values.copy()
                moved[slot] += step
                own = self._averaging.for_slopes(moved, self._coarse, self._tolerances[0])
                found[:, :, np.searchsorted(self.slots, slot)] += self._mean(moved, own, self._coarse, 1e-10) / (
                    2 * step
                )
        return found

    def _add_dormant(
        self, values: Floats, nodes: Nodes, entries: list[tuple[int, int, Weight]], slopes: Floats
    ) -> None:
        """At no noise, the derivative by a variance is half a second difference. It needs no axis of the nodes."""
        turn = max(math.sqrt(self._coarse), 1e-3)
        error = self._coarse * turn**2 / 10
        middle = self._mean(values, nodes, self._coarse, error)

        @cache
        def along(*actions: int) -> Floats:
            sides = self._averaging.around(values, nodes, set(actions), turn)
            return self._mean(values, sides, self._coarse, error) - sides.weights.sum() * middle

        for a, b, weight in entries:
            found = along(a) if a == b else along(a, b) - along(a) - along(b)
            slopes[:, :, np.searchsorted(self.slots, weight.slot)] += weight.factor * found

    def _add_preparation(self, values: Floats, nodes: Nodes, order: int, slopes: Floats) -> None:
        """The derivative by a qubit's error is the difference that flipping its start makes."""
        flips, circuits = self._with_flips(order + 1)
        each = self._plain(values, circuits, nodes, self._coarse).reshape(len(slopes), len(flips), -1)
        shares = self._flip_shares(values, flips)
        for site, weight in self._mixed.items():
            if weight.slot:
                others = np.delete(shares, site, axis=1).prod(axis=1) * (flips.sum(axis=1) - flips[:, site] <= order)
                signed = weight.factor * others * (2.0 * flips[:, site] - 1)
                slopes[:, :, np.searchsorted(self.slots, weight.slot)] += np.tensordot(signed, each, (0, 1))

    def _mean(self, values: Floats, nodes: Nodes, tolerance: float, error: float = 0.0) -> Floats:
        """A state vector that may start wrongly is a mixture, of the starts with up to a few bits flipped.

        The series may be held to an `error` below the tolerance.
        """
        flips, circuits = self._with_flips(self._order(values, tolerance))
        each = self._plain(values, circuits, nodes, error or tolerance).reshape(self._n_outcomes, len(flips), -1)
        shares = self._flip_shares(values, flips).prod(axis=1)
        return np.tensordot(shares / shares.sum(), each, (0, 1))

    def _order(self, values: Floats, tolerance: float) -> int:
        total, order = sum(abs(weight.at(values)) for weight in self._mixed.values()), 0
        while order < len(self._mixed) and total ** (order + 1) / math.factorial(order + 1) > tolerance:
            order += 1
        return order

    def _with_flips(self, order: int) -> tuple[Codes, LocalCircuits]:
        if order not in self._flipped:
            sets = [sites for size in range(order + 1) for sites in combinations(self._mixed, size)]
            flips = np.array([[site in sites for site in range(self.system.space.n_sites)] for sites in sets], np.uint8)
            self._flipped[order] = flips, self._circuits.flipped(flips)
        return self._flipped[order]

    def _flip_shares(self, values: Floats, flips: Codes) -> Floats:
        errors = self._by_site(self._mixed, values)
        return np.where(flips, errors, 1 - errors)

    def _by_site(self, weights: dict[int, Weight], values: Floats) -> Floats:
        return np.array([weights.get(site, Weight(0.0)).at(values) for site in range(self.system.space.n_sites)])

    @property
    def _n_outcomes(self) -> int:
        return 1 if self._circuits.is_trace else 2**self.system.space.n_sites

    def _unmixed(self, values: Floats, nodes: Nodes) -> Floats:
        return self._plain(values, self._circuits, nodes, self._tolerances[0])

    def _plain(self, values: Floats, circuits: LocalCircuits, nodes: Nodes, tolerance: float) -> Floats:
        sums = Sums(np.zeros(1, np.int64), np.zeros(1, np.int64), nodes.weights[None])
        return self._run(values, circuits, nodes, self._no_tangents, sums, 1, tolerance)[0].T

    def _run(
        self,
        values: Floats,
        circuits: LocalCircuits,
        nodes: Nodes,
        tangents: Tangents,
        sums: Sums,
        size: int,
        error: float,
    ) -> Floats:
        """`size` outputs of the inner loops: (outputs, cells, outcomes)."""
        system, space, layout = self.system, self.system.space, circuits.layout
        seconds = self._checked_seconds(values, len(nodes.weights) * len(circuits) / len(self._circuits), tangents)
        if size * len(circuits) << space.n_sites > MOST_NUMBERS:
            raise AccuracyError(f"the probabilities and their slopes are more than {MOST_NUMBERS:,.0f} numbers")
        lengths = None if circuits.is_trace else 1 - 2 * self._by_site(system.preparation, values)
        initial = space.states(circuits.letters[layout.prepared], circuits.bits[layout.prepared], lengths)
        motion = system.motion(
            values, nodes.shifts, max(error / 20 / np.diff(layout.tracks.first_segment).max(), 1e-17)
        )
        qubits, offset = space.qubits(self._by_site(system.pulse_error, values)), system.dynamics.time_offset.at(values)
        n_rows = len(tangents.starts) - 1
        states, table = aligned_zeros((3, n_rows, WIDTH)), aligned_zeros((len(motion.coefficients), WIDTH))
        read = aligned_zeros((n_rows // space.size, 2**space.n_sites, WIDTH))
        room = DenseRoom(states, table, np.empty(int(2 * LONGEST_SERIES)), read, np.empty((2, WIDTH), int))
        out = np.zeros((size, len(layout.tracks.cell_start), 2**space.n_sites))
        # Between calls, Python can see an interruption.
        step = WIDTH * math.ceil(len(nodes.weights) / WIDTH / max(seconds / _UNBROKEN, 1))
        for some in (slice(first, first + step) for first in range(0, len(nodes.weights), step)):
            own = motion._replace(nodes=motion.nodes[some]), sums._replace(weights=sums.weights[:, some].copy())
            loops.run(own[0], tangents, layout.tracks, qubits, own[1], initial, float(offset), room, out)
        if space.is_density:
            out = out[:, :, -1:] if circuits.is_trace else out @ (parities(space.n_sites) / 2**space.n_sites)
        return out[:, layout.cell]

    def _checked_seconds(self, values: Floats, n_nodes: float, tangents: Tangents | None = None) -> float:
        n_vectors = (len(tangents.starts) - 1) // self.system.space.size if tangents else 1
        seconds = self._seconds(values, n_nodes, n_vectors, len(tangents.entries) if tangents else 0)
        if not seconds < 3 * MOST_SECONDS:
            raise AccuracyError(f"one pass through the dynamics would take {seconds / 60:,.0f} minutes")
        return seconds

    def _seconds(self, values: Floats, n_nodes: float, n_vectors: int = 1, more_entries: float = 0) -> float:
        system, space, layout = self.system, self.system.space, self._circuits.layout
        noise = 3 * np.sqrt(abs(system.covariance(values).diagonal())) @ system.sizes[: system.n_gaussian]
        _, radius, growth = system.spectrum(values, noise)
        tracks, offset = layout.tracks, system.dynamics.time_offset.at(values)
        ends = np.minimum(tracks.fraction, 1) * np.maximum(tracks.duration + offset, 0)
        angles = np.diff(ends, prepend=0) * radius
        angles[tracks.first_segment[:-1]] = ends[tracks.first_segment[:-1]] * radius
        terms = angles * (1 + 3 * np.log(growth)) + 5 * np.cbrt(angles) + 3 + 3 * (tracks.layers > 0).sum(axis=1)
        chunks = np.ceil(np.diff(tracks.first_start) * n_nodes / WIDTH)
        sweep = n_vectors * (system.entries(values) + _ROW * space.size + 10) + more_entries
        turns = 0 if space.is_density else space.size * (2 + 4 * (tracks.cell_basis != 3).sum(axis=1).mean())
        reading = len(tracks.cell_start) * np.ceil(n_nodes / WIDTH) * n_vectors * (turns + (12 << space.n_sites))
        return _CALL + _ENTRY * (np.add.reduceat(terms, tracks.first_segment[:-1]) @ chunks * sweep + reading)

    def cost(self, values: Floats) -> float:
        """About how many seconds the probabilities and their slopes take."""
        system, (operators, _, _, dormant) = self.system, self._directions(values)

        def mixture(order: int) -> int:
            return sum(math.comb(len(self._mixed), size) for size in range(order + 1))

        fine = self._averaging.count(values, self._tolerances[0]) * mixture(self._order(values, self._tolerances[0]))
        total = self._seconds(values, fine)
        if (1 + len(self.slots)) * len(self._circuits) << system.space.n_sites > MOST_NUMBERS:
            return math.inf
        if len(self.slots):
            coarse, order = self._averaging.count(values, self._coarse, 2), self._order(values, self._coarse)
            entries = sum(system.count_entries(action for action, _ in own) for own in operators)
            n_vectors = 1 + len(operators) + bool(system.dynamics.time_offset.slot)
            total += self._seconds(values, coarse * mixture(order), n_vectors, entries)
            total += 2 * sum(bool(weight.slot) for weight in system.stray_weights) * self._seconds(values, coarse)
            total += (len(dormant) + bool(dormant)) * self._seconds(values, 2 * coarse * mixture(order))
            total += self._seconds(values, coarse * mixture(order + 1)) if self._mixed else 0
        return total
