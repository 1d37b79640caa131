"""The hierarchy as an engine: any model, at short durations.

Gradients are costly and need not be exact, so they come from coarse patterns. What those miss is computed once, with
error control, and added as a fixed correction.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from nmcore.arrays import Floats
from nmcore.data.counts import parities
from nmcore.engines.block import Block, Observable
from nmcore.engines.engine import Engine, Forward, tolerance_for
from nmcore.engines.hierarchy.assembly import assemble
from nmcore.engines.hierarchy.bundle import Bundle
from nmcore.engines.hierarchy.cells import Cells, cells_of, pooled
from nmcore.engines.hierarchy.cost import count_observables, estimate_seconds
from nmcore.engines.hierarchy.generator import Generator
from nmcore.engines.hierarchy.pattern import Pattern, adaptive_pattern
from nmcore.engines.hierarchy.schedule import Schedule
from nmcore.errors import AccuracyError
from nmcore.progress import Workers

FINEST_TOLERANCE = 1e-12
MAX_OBSERVABLES = 400_000
_MAX_EDGES = 2e6  # in the patterns of a usual block, at a cut of 0.01
_MAX_STIFFNESS = 500  # a spectrum's fastest rate × the longest duration. Time steps grow in proportion to it.
_TIGHTENING = 6
_NEGLIGIBLE_CHI2 = 0.5


class Hierarchy(Engine):
    name = "hierarchy"
    truncates = True

    @cached_property
    def generator(self) -> Generator:
        return assemble(self.dynamics, self.values)

    def refusal(self, blocks: Sequence[Block]) -> str | None:
        fastest = max((found.decay for found in self.dynamics.correlations), default=0)
        longest = max((block.duration.max() for block in blocks), default=0) / self.dynamics.unit
        if fastest * longest > _MAX_STIFFNESS:
            return (
                f"a spectrum's fastest noise decays {fastest * longest:,.0f} times within the longest duration, and "
                f"the limit is {_MAX_STIFFNESS}. Use fewer pulses, or list a mode or a line in place of the spectrum"
            )
        if sum(map(count_observables, blocks)) > MAX_OBSERVABLES:
            return f"the limit is {MAX_OBSERVABLES:,} observables, counting each sequence of gates apart"
        return None

    def cost(self, blocks: Sequence[Block]) -> float:
        return estimate_seconds(self.pattern, self.dynamics, self.values, blocks)

    def forward(self, block: Block, cut: float) -> Forward:
        return _Patterns(self, block, cut)

    def exact(self, blocks: Sequence[Block], tolerance: float | None, workers: Workers, label: str) -> list[Floats]:
        """An observable is evolved once under each sequence of gates, for all blocks that measure it."""
        tasks = defaultdict(list)
        for index, block in enumerate(blocks):
            for seen in block.observables:
                tasks[seen.sequence, seen.pauli].append((index, seen))

        def compute(parts: list[tuple[int, Observable]]) -> Floats:
            cells = pooled([seen for _, seen in parts], self.dynamics.n_sites)
            shots = np.concatenate([blocks[index].shots[seen.cells] for index, seen in parts])
            return self._within(parts[0][1], cells, tolerance or tolerance_for(np.bincount(cells.time, shots).max()))

        means = [np.ones(block.counts.shape) for block in blocks]
        for parts, found in zip(tasks.values(), workers.map(compute, list(tasks.values()), label), strict=True):
            for index, seen in parts:
                means[index][seen.subset, seen.cells], found = found[: len(seen.cells)], found[len(seen.cells) :]
        return list(map(_to_chances, means))

    def pattern(self, seen: Observable, durations: Floats, cut: float, expected: int = 0) -> Pattern:
        """The states that an observable needs at these values. The `durations` are in the data's unit."""
        offset, times = self.dynamics.time_offset.at(self.values), durations / self.dynamics.unit
        schedule = Schedule.of(seen.sequence)
        return adaptive_pattern(self.generator, seen.pauli, schedule, times, cut, offset=offset, expected=expected)

    def _within(self, seen: Observable, cells: Cells, tolerance: float) -> Floats:
        """The observable's mean in each of the cells, within `tolerance`.

        The error is estimated, not bounded: the cut on states is tightened until the means move by less than the
        tolerance, and the tighter result is returned.
        """
        try:
            if tolerance < FINEST_TOLERANCE:
                raise AccuracyError(f"rounding errors are as large below {FINEST_TOLERANCE:g}")
            cut, size, before = min(tolerance, 1e-2) / 16, 0, None
            while True:
                pattern, found = self.pattern(seen, cells.durations, cut, 3 * size), np.empty(len(cells.time))
                Bundle.of([pattern]).fill(found, cells, self.dynamics, self.values, cut / 100)
                if before is not None and np.abs(found - before).max(initial=0) <= tolerance:
                    return found
                if cut < 1e-17:
                    raise AccuracyError("rounding errors are larger")
                cut, size, before = cut / _TIGHTENING, pattern.n_rows, found
        except AccuracyError as error:
            raise AccuracyError(
                f"cannot compute {seen.pauli} at duration {cells.durations[-1]:g} to {tolerance:.1e}: {error}. "
                "Use a shorter duration or a looser tolerance; simulated shots need a tighter one the more there are."
            ) from None


class _Patterns(Forward):
    """A block's patterns, grown at the engine's values."""

    def __init__(self, engine: Hierarchy, block: Block, cut: float) -> None:
        self._block, self._cut, self._dynamics, self._cells = block, cut, engine.dynamics, cells_of(block)
        patterns: list[Pattern] = []
        size, limit = 0, _MAX_EDGES * max(1, len(block.observables) / 30) * max(1, 0.01 / cut) ** 0.5
        for seen in block.observables:
            patterns.append(engine.pattern(seen, seen.durations, cut, size))
            size, self.work = patterns[-1].n_rows, self.work + len(patterns[-1].target)
            if self.work > limit:
                raise AccuracyError(f"the gradients need more than {limit:,.0f} terms on one pair of qubits")
        self._bundle = Bundle.of(patterns)
        self.slots = np.setdiff1d(np.append(self._bundle.slot, engine.dynamics.time_offset.slot), 0)
        self._correction = np.zeros(block.counts.shape)
        self._corrected_at: Floats | None = None

    def chances(self, values: Floats) -> Floats:
        return _to_chances(self._means(values, exact=self._corrected_at is not None) + self._correction)

    def chances_and_slopes(self, values: Floats) -> tuple[Floats, Floats]:
        means, slopes = np.ones(self._correction.shape), np.zeros((*self._correction.shape, len(self.slots)))
        self._bundle.fill(means, self._cells, self._dynamics, values, self._cut / 30, slopes=slopes, by=self.slots)
        return _to_chances(means) if self._corrected_at is None else self.chances(values), _to_chances(slopes)

    def refine(self, engine: Engine) -> None:
        """The cut is tightened until an observable moves by a small part of its shot noise, summed over all circuits.

        The error that is left is several times smaller again.
        """
        assert isinstance(engine, Hierarchy)
        coarse, shots = self._means(engine.values, exact=True), self._block.shots
        exact = coarse.copy()
        for index, (seen, size) in enumerate(zip(self._block.observables, self._bundle.sizes, strict=True)):
            # Two coarse cuts may agree merely because they keep the same states.
            loosest = 0.15 / np.sqrt(shots[seen.cells].sum())
            cut, change = min(self._cut, loosest * _TIGHTENING**2), np.inf
            while change > _NEGLIGIBLE_CHI2 or cut > loosest:
                if (cut := cut / _TIGHTENING) < 1e-15:
                    raise AccuracyError("rounding errors are larger than the shot noise")
                pattern, before = engine.pattern(seen, seen.durations, cut, 2 * size), exact[seen.subset, seen.cells]
                Bundle.of([pattern]).fill(exact, self._cells, self._dynamics, engine.values, cut / 30, first=index)
                size, change = pattern.n_rows, shots[seen.cells] @ (exact[seen.subset, seen.cells] - before) ** 2
        self._correction, self._corrected_at = exact - coarse, engine.values[self.slots]

    def holds(self, values: Floats, reach: Floats) -> bool:
        """The correction is of high order in the values, so it changes a few times faster than they do."""
        if self._corrected_at is None:
            return False
        moved = np.linalg.norm((values[self.slots] - self._corrected_at) / reach[self.slots])
        return 3 * moved * np.sqrt(np.mean(self._correction[1:] ** 2)) < 0.3 / np.sqrt(self._block.shots.sum())

    def _means(self, values: Floats, *, exact: bool) -> Floats:
        """If `exact`, the Taylor series run on until they are smooth in the values to well within the shot noise."""
        negligible = min(self._cut / 30, 0.002 / np.sqrt(self._block.shots.sum()) if exact else np.inf)
        means = np.ones(self._correction.shape)
        self._bundle.fill(means, self._cells, self._dynamics, values, negligible)
        return means


def _to_chances(means: Floats) -> Floats:
    """From the parities' means, along the first axis."""
    walsh = parities(len(means).bit_length() - 1) / len(means)
    return (walsh @ means.reshape(len(means), -1)).reshape(means.shape)
