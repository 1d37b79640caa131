"""The hierarchy as an engine: any model, at short durations.

Gradients are costly and need not be exact, so they come from coarse patterns. What those miss is computed once, with
error control, and added as a fixed correction.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import chain
from typing import Self
from weakref import WeakKeyDictionary

import numpy as np

from nmcore.arrays import Floats, Mask
from nmcore.data.counts import parities
from nmcore.engines.block import Block, Observable
from nmcore.engines.engine import Engine, Forward, tolerance_for
from nmcore.engines.hierarchy.assembly import assemble
from nmcore.engines.hierarchy.bundle import TEAM_SIZE, Bundle, Job, run
from nmcore.engines.hierarchy.cells import Cells, cells_of, pooled
from nmcore.engines.hierarchy.cost import count_observables, estimate_seconds
from nmcore.engines.hierarchy.generator import Generator
from nmcore.engines.hierarchy.pattern import Pattern, adaptive_pattern
from nmcore.engines.hierarchy.ring import Ring, ring_of
from nmcore.engines.hierarchy.schedule import Schedule
from nmcore.engines.hierarchy.sharing import Shared
from nmcore.errors import AccuracyError
from nmcore.model.dynamics import Dynamics
from nmcore.progress import Workers

FINEST_TOLERANCE = 1e-12
MAX_OBSERVABLES = 400_000
_MAX_EDGES = 2e6  # in the patterns of a usual block, at a cut of 0.01
_MAX_STIFFNESS = 500  # a spectrum's fastest rate × the longest duration. Time steps grow in proportion to it.
_FIRST_CUT = 2e-3
_TIGHTENING = 6
_NEGLIGIBLE_CHI2 = 0.5

# A fit makes an engine at each of many values, from one `Dynamics`.
_GENERATORS: WeakKeyDictionary[Dynamics, Generator] = WeakKeyDictionary()
_RINGS: WeakKeyDictionary[Dynamics, Ring | None] = WeakKeyDictionary()


class Hierarchy(Engine):
    name = "hierarchy"
    truncates = True

    @cached_property
    def generator(self) -> Generator:
        """Its moves are made once for the dynamics, unless correlations balance their legs by the values."""
        known = _GENERATORS.get(self.dynamics)
        if known is None or self.dynamics.correlations:
            _GENERATORS[self.dynamics] = made = assemble(self.dynamics, self.values)
            return made
        return known.at(self.values)

    @cached_property
    def _shared(self) -> Shared | None:
        if self.dynamics not in _RINGS:
            _RINGS[self.dynamics] = ring_of(self.generator)
        ring, offset = _RINGS[self.dynamics], self.dynamics.time_offset.at(self.values)
        return None if ring is None else Shared(ring, self.generator, self.dynamics.unit, offset)

    @property
    def batch(self) -> int:
        return TEAM_SIZE if self._shared else 1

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
        if tolerance is None and blocks and self.shared(blocks[len(blocks) // 2], _FIRST_CUT):
            # What is out of reach fails again below, with a message that names it.
            with suppress(AccuracyError):
                return self._in_batches(blocks, workers, label)
        return self._by_observable(blocks, tolerance, workers, label)

    def _in_batches(self, blocks: Sequence[Block], workers: Workers, label: str) -> list[Floats]:
        def compute(batch: list[int]) -> list[tuple[int, Floats]]:
            forwards = [_Patterns(self, blocks[place], _FIRST_CUT) for place in batch]
            _Patterns.refine_all(forwards, self)
            return list(zip(batch, _Patterns.chances_of(forwards, self.values), strict=True))

        found = dict(chain.from_iterable(workers.map(compute, self.batches(blocks), label)))
        return [found[place] for place in range(len(blocks))]

    def _by_observable(
        self, blocks: Sequence[Block], tolerance: float | None, workers: Workers, label: str
    ) -> list[Floats]:
        """An observable is evolved once under each sequence of gates, for all blocks that measure it."""
        tasks = defaultdict(list)
        for index, block in enumerate(blocks):
            for seen in block.observables:
                tasks[seen.sequence, seen.pauli].append((index, seen))

        def compute(parts: list[tuple[int, Observable]]) -> Floats:
            cells = pooled([seen for _, seen in parts], self.dynamics.n_sites)
            shots = np.concatenate([blocks[index].shots[seen.cells] for index, seen in parts])
            return self._within(parts[0][1], cells, tolerance or tolerance_for(np.bincount(cells.time, shots).max()))

        means = [np.ones(block.shape) for block in blocks]
        for parts, found in zip(tasks.values(), workers.map(compute, list(tasks.values()), label), strict=True):
            for index, seen in parts:
                means[index][seen.subset, seen.cells], found = found[: len(seen.cells)], found[len(seen.cells) :]
        return list(map(_to_chances, means))

    def shared(self, block: Block, cut: float, only: int | None = None) -> Bundle | None:
        return None if self._shared is None else self._shared.bundle(block, cut, only)

    def bundle(self, block: Block, cut: float, only: int | None = None, expected: int = 0) -> Bundle:
        """The patterns of all of a block's observables, or of `only` one, which has about `expected` states."""
        limit = _MAX_EDGES * max(1, len(block.observables) / 30) * max(1, 0.01 / cut) ** 0.5
        if (found := self.shared(block, cut, only)) and found.n_edges <= limit:
            return found
        patterns, n_edges = [], 0
        for seen in block.observables if only is None else [block.observables[only]]:
            patterns.append(self.pattern(seen, seen.durations, cut, expected))
            expected, n_edges = patterns[-1].n_rows, n_edges + len(patterns[-1].target)
            if only is None and n_edges > limit:
                raise AccuracyError(f"the gradients need more than {limit:,.0f} terms on one pair of qubits")
        return Bundle.of(patterns)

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
                run([Job(Bundle.of([pattern]), cells, cut / 100, found)], self.dynamics, self.values)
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
        self._bundle = engine.bundle(block, cut)
        self.work = self._bundle.n_edges
        self.slots = np.setdiff1d(np.append(self._bundle.slot, engine.dynamics.time_offset.slot), 0)
        self._correction = np.zeros(block.shape)
        self._corrected_at: Floats | None = None

    def chances(self, values: Floats) -> Floats:
        return self.chances_of([self], values)[0]

    def chances_and_slopes(self, values: Floats) -> tuple[Floats, Floats]:
        return next(self.chances_and_slopes_of([self], values))

    def refine(self, engine: Engine) -> None:
        self.refine_all([self], engine)

    @classmethod
    def chances_of(cls, batch: Sequence[Self], values: Floats) -> list[Floats]:
        jobs = [one._job(is_smooth=one._corrected_at is not None) for one in batch]
        run(jobs, batch[0]._dynamics, values)
        return [_to_chances(job.means + one._correction) for one, job in zip(batch, jobs, strict=True)]

    @classmethod
    def chances_and_slopes_of(cls, batch: Sequence[Self], values: Floats) -> Iterator[tuple[Floats, Floats]]:
        is_corrected = any(one._corrected_at is not None for one in batch)
        jobs = []
        for one in batch:
            job, slopes = one._job(is_smooth=False), np.zeros((one._correction.size, len(one.slots)))
            # Slopes alone need be no more exact than a pattern that is always cut short.
            negligible = one._cut / 8 if is_corrected and job.bundle.is_shared else job.negligible
            jobs.append(job._replace(by=one.slots, slopes=slopes, negligible=negligible))
        run(jobs, batch[0]._dynamics, values)
        chances = cls.chances_of(batch, values) if is_corrected else [_to_chances(job.means) for job in jobs]
        for own, job in zip(chances, jobs, strict=True):
            yield own, _to_chances(job.slopes.reshape(*own.shape, job.slopes.shape[1]))

    @classmethod
    def refine_all(cls, batch: Sequence[Self], engine: Engine) -> None:
        assert isinstance(engine, Hierarchy)
        coarse = [one._job(is_smooth=True) for one in batch]
        run(coarse, engine.dynamics, engine.values)
        refinements = [_Refinement(one._block, job, one._cut) for one, job in zip(batch, coarse, strict=True)]
        while unsettled := [found for found in refinements if found.unsettled.any()]:
            run((job for found in unsettled for job in found.tighten(engine)), engine.dynamics, engine.values)
            for found in unsettled:
                found.judge()
        for one, job, found in zip(batch, coarse, refinements, strict=True):
            one._correction, one._corrected_at = found.means - job.means, engine.values[one.slots]

    def holds(self, values: Floats, reach: Floats) -> bool:
        """The correction is of high order in the values, so it changes a few times faster than they do."""
        if self._corrected_at is None:
            return False
        moved = np.linalg.norm((values[self.slots] - self._corrected_at) / reach[self.slots])
        return 3 * moved * np.sqrt(np.mean(self._correction[1:] ** 2)) < 0.3 / np.sqrt(self._block.shots.sum())

    def _job(self, *, is_smooth: bool) -> Job:
        """If it `is_smooth`, the Taylor series run on until their ends no longer show beside the shot noise."""
        negligible = min(self._cut / 30, 0.002 / np.sqrt(self._block.shots.sum()) if is_smooth else np.inf)
        return Job(self._bundle, self._cells, float(negligible), np.ones(self._correction.shape))


class _Refinement:
    """A block's `means` under ever tighter cuts, from those of a finished `job`.

    An observable is settled when it moves by a small part of its shot noise, summed over all circuits. The error that
    is left is several times smaller again.
    """

    def __init__(self, block: Block, job: Job, cut: float) -> None:
        self._block, self._cells, self._sizes = block, job.cells, job.bundle.sizes
        self._shots = block.shots[job.cells.place % len(block.rows)]
        self.means, self._before = job.means.copy(), job.means
        self.unsettled: Mask = np.ones(len(self._sizes), bool)
        # Two coarse cuts may agree merely because they keep the same states.
        self._loosest = 0.15 / np.sqrt(np.add.reduceat(self._shots, job.cells.cell_start[:-1]))
        while cut > self._loosest.max() * _TIGHTENING**3:
            cut /= _TIGHTENING
        self._cut = cut

    def tighten(self, engine: Hierarchy) -> Iterator[Job]:
        self._cut = cut = self._cut / _TIGHTENING
        if cut < 1e-15:
            raise AccuracyError("rounding errors are larger than the shot noise")
        if self.unsettled.all() and (bundle := engine.shared(self._block, cut)):
            yield Job(bundle, self._cells, cut / 30, self.means)
            return
        for index in np.flatnonzero(self.unsettled).tolist():
            bundle = engine.bundle(self._block, cut, index, 2 * self._sizes[index])
            (self._sizes[index],) = bundle.sizes
            yield Job(bundle, self._cells, cut / 30, self.means, index)

    def judge(self) -> None:
        moved = (self.means - self._before).ravel()[self._cells.place]
        chi2 = np.add.reduceat(self._shots * moved**2, self._cells.cell_start[:-1])
        self.unsettled &= (chi2 > _NEGLIGIBLE_CHI2) | (self._cut > self._loosest)
        self._before = self.means.copy()


def _to_chances(means: Floats) -> Floats:
    """From the parities' means, along the first axis."""
    walsh = parities(len(means).bit_length() - 1) / len(means)
    return (walsh @ means.reshape(len(means), -1)).reshape(means.shape)
