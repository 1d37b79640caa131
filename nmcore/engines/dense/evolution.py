"""The outcomes of some circuits on qubits that are evolved together, and their derivatives."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property
from itertools import combinations, product, zip_longest
from threading import Lock
from typing import NamedTuple

import numpy as np

from nmcore.arrays import Floats, Mask
from nmcore.data.counts import parities
from nmcore.engines.dense import loops, powers
from nmcore.engines.dense.averaging import Averaging, Nodes
from nmcore.engines.dense.blockade import Blockade
from nmcore.engines.dense.circuits import KICK, Flips, LocalCircuits
from nmcore.engines.dense.depth import Depth
from nmcore.engines.dense.loops import LONGEST_SERIES, DenseRoom, Sums, radius_and_growth
from nmcore.engines.dense.spaces import Action
from nmcore.engines.dense.system import MAX_MIXED_QUBITS, DenseSystem, Kick, Operator
from nmcore.engines.engine import MOST_SECONDS
from nmcore.engines.jit.lanes import WIDTH, aligned_zeros
from nmcore.errors import AccuracyError
from nmcore.grouping import grouped
from nmcore.model.dynamics import ZERO, Dynamics, Weight
from nmcore.model.pauli import Pauli

MOST_NUMBERS = 6e7  # in the probabilities and their slopes
_ENTRY = 0.8e-9  # seconds for one entry of the generator in all lanes
_ROW = 4  # what a row takes beside its entries, in entries
_RAMP = 4.5  # what a radian takes in a ramp, over what it takes otherwise
_KICKS, _KICK_SECONDS = (20, 32), 1.0  # the fewest and most moments at which jumps are tried, and the time to aim for
_FEWEST_FIRST_ORDER = 5  # qubits for rates of 0 to be taken to first order. On fewer the density matrix is cheap.
_CRUDE = 0.01  # the error from which slopes count as crude
_CALL = 2e-3  # seconds for one pass, however small
_UNBROKEN = 0.5  # seconds in one call of the inner loops, if the nodes allow it
_STEP, _STEP_ERROR = 1e-6, 1e-12  # of a difference, and of the series at its ends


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
    A state vector that may start wrongly is a mixture, of the starts with up to a few bits flipped.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        circuits: LocalCircuits,
        tolerance: float,
        drawn_tolerance: float,
        cut: float,
        first_order: bool = True,
    ):
        self._arguments = dynamics, circuits, tolerance, drawn_tolerance, cut
        first_order &= dynamics.n_sites >= _FEWEST_FIRST_ORDER
        if first_order and dynamics.dissipators:
            circuits = replace(circuits, controls=(*circuits.controls, KICK))
        self.system = system = DenseSystem(dynamics, circuits, first_order)
        self._circuits = circuits
        self._tolerance = tolerance
        self._coarse = max(cut / 2, 1e-9)
        self._averaging = Averaging(
            system, circuits.duration.max(), tolerance, drawn_tolerance, self._unmixed, self._checked_seconds
        )
        self._blockade = Blockade(system, self._without_noise)
        self._flipped = cache(circuits.flipped)
        self.depth = Depth(system, self._at_one_depth, tolerance, cut)
        self._lock = Lock()
        self._last = dict[object, tuple[bytes, Floats]]()
        self._mixed = {} if system.space.is_density else system.preparation
        of_memory = (piece for process in system.memory.processes for piece in process.pieces)
        weighted: tuple = *system.correlations, *system.pieces, *system.weak, *of_memory, *self._mixed.items()
        self.slots = np.array(sorted({weight.slot for *_, weight in weighted if weight.slot} | system.stray_slots), int)

    def chances(self, values: Floats) -> Floats:
        """(outcomes, cells). A trace has one row, its value."""
        own = self._at(values)
        return own._once(own.depth.chances, values)

    def slopes(self, values: Floats) -> Floats:
        """(outcomes, cells, slots)."""
        own = self._at(values)
        return own._once(own._slopes, values)

    def _at(self, values: Floats) -> "DenseEvolution":
        """Itself, unless a rate that it takes to first order has left 0."""
        return self._with_density if any(rate.at(values) for _, rate in self.system.weak) else self

    @cached_property
    def _with_density(self) -> "DenseEvolution":
        if (n_sites := self.system.space.n_sites) > MAX_MIXED_QUBITS:
            raise AccuracyError(
                f"rates need the density matrix of {n_sites} qubits, and the limit is {MAX_MIXED_QUBITS}"
            )
        return DenseEvolution(*self._arguments, first_order=False)

    def _once(self, compute: Callable[[Floats], Floats], values: Floats) -> Floats:
        """What `compute` gives at these values, which is kept until it is asked at others."""
        key = values[self.slots].tobytes() + bytes(self.depth.is_refined)
        with self._lock:
            if compute not in self._last or self._last[compute][0] != key:
                self._blockade.settle(values, self._tolerance)
                self._last[compute] = key, compute(values)
            return self._last[compute][1]

    def _at_one_depth(self, values: Floats) -> Floats:
        chances = self._fine_mean(values, self._averaging.for_chances(values))
        return chances if self.system.masses is None else chances / chances.sum(axis=0)

    def _directions(self, values: Floats, faint: Mask | None = None) -> _Directions:
        """Those of the whole system, or of its `faint` processes alone."""
        system = self.system
        pieces = system.pieces + system.leg_pieces if faint is None else system.memory.pieces(faint)
        by_slot = grouped((weight.slot, (action, weight.factor)) for action, weight in pieces if weight.slot)
        vectors: dict[Operator, int] = {}
        of_slot = {slot: vectors.setdefault(tuple(own), len(vectors) + 1) for slot, own in by_slot.items()}
        learned = [(a, b, weight) for a, b, weight in system.correlations if weight.slot and faint is None]
        active = system.active(values).tolist() if learned else []
        of_noise = {a: vectors.setdefault(((system.noise[a], 1.0),), len(vectors) + 1) for a in active}
        dormant = [(a, b, weight) for a, b, weight in learned if not (a in of_noise and b in of_noise)]
        return _Directions(tuple(vectors), of_slot, of_noise, dormant)

    def _slopes(self, values: Floats) -> Floats:
        return sum(self._slopes_of(values, faint) for faint in self.depth.for_slopes(values))  # type: ignore[return-value]

    def _slopes_of(self, values: Floats, faint: Mask | None) -> Floats:
        system = self.system
        operators, of_slot, of_noise, dormant = self._directions(values, faint)
        nodes = self._coarse_nodes(values)
        flips = self._flips(values, self._coarse)
        uses = [(vector, slot, nodes.weights) for slot, vector in of_slot.items()]
        for a, b, weight in system.correlations:
            if weight.slot and a in of_noise and b in of_noise:
                shares = weight.factor * nodes.curvature(a, b)  # type: ignore[misc]
                uses += [(vector, weight.slot, shares[c]) for c, vector in of_noise.items() if shares[c].any()]
        shape = 1 if self._circuits.is_trace else 2**system.space.n_sites, len(self._circuits)
        by_slot = {slot: np.zeros(shape) for slot in self.slots.tolist()}
        if uses:
            each = self._run(values, nodes, flips, self._coarse, operators, self._sums(uses))
            by_slot.update(zip(self.slots.tolist(), each @ self._shares(values, flips), strict=False))
        if faint is not None:
            return np.stack(list(by_slot.values()), -1)
        if any(rate.slot for _, rate in system.weak):
            for slot, slope in zip(by_slot, self._by_weak_rates(values, nodes), strict=False):
                by_slot[slot] += slope

        # At no noise, the derivative by a variance is half a second difference. It needs no axis of the nodes.
        turn = max(math.sqrt(self._coarse), 1e-3)
        error = self._coarse * turn**2 / 10
        middle = cache(lambda: self._mean(values, nodes, flips, error))

        @cache
        def along(*actions: int) -> Floats:
            sides = self._averaging.around(values, nodes, set(actions), turn)
            return self._mean(values, sides, flips, error) - sides.weights.sum() * middle()

        for a, b, weight in dormant:
            by_slot[weight.slot] += weight.factor * (along(a) if a == b else along(a, b) - along(a) - along(b))

        # The rest are differences. Those by errors of preparation only mix the same starts anew.
        if slots := {weight.slot for weight in self._mixed.values()} - {0}:
            more = self._flips(values, self._coarse, 1)
            each = self._run(values, nodes, more, self._coarse)[0]
            for slot in slots:
                by_slot[slot] += (
                    each @ (self._shares(_stepped(values, slot), more) - self._shares(values, more)) / _STEP
                )
        if slots := system.stray_slots:
            before = self._mean(values, nodes, flips, _STEP_ERROR)
            for slot in slots:
                moved = _stepped(values, slot)
                by_slot[slot] += (self._mean(moved, self._coarse_nodes(moved), flips, _STEP_ERROR) - before) / _STEP
        return np.stack(list(by_slot.values()), -1)

    def _sums(self, uses: list[tuple[int, int, Floats]]) -> Sums:
        """From (vector, slot, weights over the nodes)."""
        vectors, slots, weights = map(np.array, zip(*uses, strict=True))
        return Sums(vectors, np.searchsorted(self.slots, slots), weights)

    def _by_weak_rates(self, values: Floats, nodes: Nodes) -> Floats:
        """The slopes by rates that are 0: ∫ dt |⟨x|U(T, t) L ψ(t)⟩|² − Re ⟨ψ(T)|x⟩⟨x|U(T, t) L†L ψ(t)⟩.

        The integral and the mean over the noise are sampled together: at each of some moments, each qubit gets a
        kick by its L and its L†L at one of the nodes. The qubits share out the lanes. It is good to about a fifth.
        """
        # For the losses and for the jumps: in each lane, the rates behind each kick.
        tables = [[defaultdict[Action, list[Weight]](list) for _ in range(WIDTH)] for _ in range(2)]
        for operator, rate in self.system.weak:
            square = defaultdict[Pauli, complex](complex)
            lane = max(operator).sites[0] % WIDTH
            for (a, left), (b, right) in product(operator.items(), repeat=2):
                phase, pauli = a.times(b)
                square[pauli] -= phase * left.conjugate() * right / 2
            for table, strings in zip(tables, (square, operator), strict=True) if rate.slot else ():
                kick = Action("plain", tuple((Pauli(p.factors, KICK), c) for p, c in strings.items() if c))
                table[lane][kick].append(rate)
        nothing = Action("plain", ((Pauli((), KICK), 0.0),)), list[Weight]()
        # Each tangent takes one kick from every lane.
        losses, jumps = (list(zip_longest(*(lane.items() for lane in table), fillvalue=nothing)) for table in tables)
        operators = tuple(tuple((kick, 1.0) for kick, _ in lanes) for lanes in losses + jumps)
        sums = self._sums(
            [
                (vector, rate.slot, rate.factor * np.eye(WIDTH)[lane])
                for vector, lanes in enumerate(losses + jumps, 1)
                for lane, (_, rates) in enumerate(lanes)
                for rate in rates
            ]
        )
        count = int(np.clip(2 * _KICK_SECONDS / self._seconds(values, WIDTH, 1 + len(operators)), *_KICKS))
        # Steps of an irrational share cannot lock onto a period of the dynamics, or of the grid of nodes.
        shares = (0.5 + np.arange(count) * np.sqrt([[2], [5]])) % 1
        times = (np.arange(count) + 0.2 + 0.6 * shares[0]) / count * self.system.longest
        total = np.zeros(1)
        for time, share in zip(times, shares[1], strict=True):
            picked = np.searchsorted(np.cumsum(nodes.weights), (np.arange(WIDTH) / WIDTH + share) % 1)
            few = Nodes(nodes.shifts[picked], np.ones(WIDTH))
            total = total + self._run(values, few, ((),), self._coarse, operators, sums, (time, len(jumps)))[..., 0]
        duration = self._circuits.duration
        return total * duration / np.maximum(np.searchsorted(times, duration), 1)

    def _coarse_nodes(self, values: Floats) -> Nodes:
        # The bound on a grid's error is far from tight where only crude slopes are wanted, as in a score test.
        tolerance = self._coarse * (5 if self._coarse > _CRUDE else 1)
        return self._averaging.for_slopes(values, tolerance)

    def _flips(self, values: Floats, tolerance: float, more: int = 0) -> Flips:
        """The sets of qubits that may start wrongly together, as far as the tolerance asks, or with one `more`."""
        total = sum(abs(weight.at(values)) for weight in self._mixed.values())
        order = 0
        while order < len(self._mixed) and total ** (order + 1) / math.factorial(order + 1) > tolerance:
            order += 1
        return tuple(sites for size in range(order + more + 1) for sites in combinations(self._mixed, size))

    def _shares(self, values: Floats, flips: Flips) -> Floats:
        """The chance of each of those sets."""
        errors = self._by_site(self._mixed, values)
        odds = np.array([(errors / (1 - errors))[list(sites)].prod() for sites in flips])
        return odds / odds.sum()

    def _by_site(self, weights: dict[int, Weight], values: Floats) -> Floats:
        return np.array([weights.get(site, ZERO).at(values) for site in range(self.system.space.n_sites)])

    def _mean(self, values: Floats, nodes: Nodes, flips: Flips, error: float) -> Floats:
        return self._run(values, nodes, flips, error)[0] @ self._shares(values, flips)

    def _unmixed(self, values: Floats, nodes: Nodes) -> Floats:
        return self._mean(values, nodes, ((),), self._tolerance)

    def _without_noise(self, values: Floats) -> Floats:
        return self._fine_mean(values, Nodes(np.zeros((1, len(self.system.noise))), np.ones(1)))

    def _fine_mean(self, values: Floats, nodes: Nodes) -> Floats:
        return self._mean(values, nodes, self._flips(values, self._tolerance), self._tolerance)

    def _run(
        self,
        values: Floats,
        nodes: Nodes,
        flips: Flips,
        error: float,
        operators: tuple[Operator, ...] = (),
        sums: Sums | None = None,
        kick: Kick | None = None,
    ) -> Floats:
        """The outputs of `sums`, or else the probabilities as the only one: (outputs, outcomes, cells, flips)."""
        system, space, circuits = self.system, self.system.space, self._flipped(flips)
        circuits = circuits.kicked(kick[0]) if kick else circuits
        sums = sums or Sums(np.zeros(1, int), np.zeros(1, int), nodes.weights[None])
        layout = circuits.layout
        n_nodes = len(nodes.weights)
        n_vectors = 1 + len(operators)
        n_outcomes = 2**space.n_sites
        seconds, by_powers = self._cheaper_way(values, n_nodes * len(flips), n_vectors)
        _check(seconds)
        shape = sums.target.max() + 1, len(layout.tracks.cell_start), n_outcomes
        if math.prod(shape) > MOST_NUMBERS:
            raise AccuracyError(f"the probabilities and their slopes are more than {MOST_NUMBERS:,.0f} numbers")
        lengths = None if circuits.is_trace else 1 - 2 * self._by_site(system.preparation, values)
        initial = space.states(circuits.letters[layout.prepared], circuits.bits[layout.prepared], lengths)
        negligible = max(error / 20 / np.diff(layout.tracks.first_segment).max(), 1e-17)
        motion = system.motion(values, nodes.shifts, negligible, operators, kick)
        out = np.zeros(shape)
        qubits = space.qubits(self._by_site(system.pulse_error, values))
        offset = system.dynamics.time_offset.at(values)
        room = DenseRoom(
            aligned_zeros((5, n_vectors * space.size, WIDTH)),
            aligned_zeros((2 + len(system.controls), motion.coefficients.shape[1], WIDTH)),
            np.empty(int(2 * LONGEST_SERIES)),
            aligned_zeros((n_vectors, n_outcomes, WIDTH)),
            np.empty((2, WIDTH), int),
        )
        # Between calls, Python can see an interruption.
        step = WIDTH * math.ceil(n_nodes / WIDTH / max(seconds / _UNBROKEN, 1))
        for first in range(0, n_nodes, step):
            own_motion = motion._replace(nodes=motion.nodes[first : first + step])
            own_sums = sums._replace(weights=sums.weights[:, first : first + step].copy())
            if by_powers:
                powers.run(own_motion, layout.tracks, own_sums, initial, offset, out)
            else:
                loops.run(own_motion, layout.tracks, qubits, own_sums, initial, float(offset), room, out)
        if space.is_density:
            out = out[:, :, -1:] if circuits.is_trace else out @ (parities(space.n_sites) / n_outcomes)
        elif system.masses is not None:
            out /= system.masses
        return out[:, layout.cell.reshape(len(flips), -1)].transpose(0, 3, 2, 1)

    def _checked_seconds(self, values: Floats, n_nodes: float) -> float:
        return _check(self._seconds(values, n_nodes))

    def _seconds(self, values: Floats, n_nodes: float, n_vectors: int = 1) -> float:
        return self._cheaper_way(values, n_nodes, n_vectors)[0]

    def _cheaper_way(self, values: Floats, n_nodes: float, n_vectors: int) -> tuple[float, bool]:
        """The seconds for one run, and whether that is by powers and not by the inner loops.

        The tangents together have about as many entries of their own as G.
        """
        system, space, tracks = self.system, self.system.space, self._circuits.layout.tracks
        widths = np.zeros((1, len(system.noise)))
        widths[0, : system.n_gaussian] = 3 * np.sqrt(abs(system.covariance(values).diagonal()))
        _, norms, damping = system.spectrum(values, widths)
        segment, lengths, sizes, is_ramp = self._spans
        stretch = 1 + max(system.dynamics.time_offset.at(values), 0) / system.longest
        angles = lengths * stretch * (sizes @ norms + 2 * damping)
        growth = radius_and_growth(float(norms @ system.levels), damping)[1]
        terms = angles * np.where(is_ramp, _RAMP, 1 + 3 * np.log(growth)) + 5 * np.cbrt(angles) + 3 * (lengths > 0)
        terms = np.bincount(segment, terms) + 1 + 3 * (tracks.layers > 0).sum(axis=1)
        chunks = np.ceil(np.diff(tracks.first_start) * n_nodes / WIDTH)[self._circuits.layout.track]
        sweep = (n_vectors + (n_vectors > 1)) * (system.entries(values) + _ROW * space.size + 10)
        turns = 0 if space.is_density else space.size * (2 + 4 * (tracks.cell_basis != 3).sum(axis=1).mean())
        reading = len(tracks.cell_start) * np.ceil(n_nodes / WIDTH) * n_vectors * (turns + (12 << space.n_sites))
        looped = _ENTRY * (terms @ chunks * sweep + reading)
        squared = powers.seconds(tracks, space.size, n_nodes, n_vectors, angles.max()) if space.is_density else math.inf
        return _CALL + min(looped, squared), squared < looped

    @cached_property
    def _spans(self) -> tuple[Floats, ...]:
        tracks, *_, begin = self._circuits.layout
        return self._circuits.spans(tracks.wave, begin, np.minimum(tracks.fraction, 1) * tracks.duration)

    def cost(self, values: Floats) -> float:
        """About how many seconds the probabilities and their slopes take."""
        if self._at(values) is not self:
            return self._with_density.cost(values)
        if (1 + len(self.slots)) * len(self._circuits) << self.system.space.n_sites > MOST_NUMBERS:
            return math.inf
        self._blockade.guess(values)
        try:
            self.depth.guess(values)
        except AccuracyError:
            return math.inf
        fine = self._tolerance
        seconds = self._seconds(values, self._averaging.count(values, fine) * len(self._flips(values, fine)))
        if len(self.slots):
            next(self.depth.for_slopes(values))
            operators, _, _, dormant = self._directions(values)
            n_nodes = self._averaging.count(values, self._coarse, 2)
            starts, more = (n_nodes * len(self._flips(values, self._coarse, more)) for more in (0, 1))
            differences = 2 * (len(dormant) + len(self.system.stray_slots))
            seconds += self._seconds(values, starts, 1 + len(operators)) + differences * self._seconds(values, starts)
            if self._mixed:
                seconds += self._seconds(values, more)
            if self.system.weak:
                seconds += _KICKS[0] * self._seconds(values, WIDTH, 1 + len(self.system.weak) // 6)
        return seconds


def _check(seconds: float) -> float:
    if not seconds < 3 * MOST_SECONDS:
        raise AccuracyError(f"one pass through the dynamics would take {seconds / 60:,.0f} minutes")
    return seconds


def _stepped(values: Floats, slot: int) -> Floats:
    return values + _STEP * (np.arange(len(values)) == slot)
