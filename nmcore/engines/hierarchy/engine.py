"""The hierarchy as an engine: any model, at short durations.

Gradients are costly and need not be exact, so they come from coarse patterns. What those miss is computed once, with
error control, and added as a fixed correction.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Self

import numpy as np

from nmcore.arrays import Floats
from nmcore.caching import once_per_object
from nmcore.engines.block import Block, chances_from_means
from nmcore.engines.engine import ChancesAndSlopes, Engine, Forward
from nmcore.engines.hierarchy.assembly import generator_at
from nmcore.engines.hierarchy.bundle import TEAM_SIZE, Bundle, MeansRequest, cells_of, evolve, grown_patterns
from nmcore.engines.hierarchy.cost import count_observables, estimate_seconds
from nmcore.engines.hierarchy.generator import Generator
from nmcore.engines.hierarchy.ring import ring_of
from nmcore.engines.hierarchy.schedule import observables_of
from nmcore.engines.hierarchy.sharing import SharedPatterns
from nmcore.errors import AccuracyError
from nmcore.progress import Workers

MAX_OBSERVABLES = 400_000
_MAX_EDGES = 2e6  # in the patterns of a usual block, at a cut of 0.01
_MAX_STIFFNESS = 500  # a spectrum's fastest rate × the longest duration. Time steps grow in proportion to it.
_FIRST_CUT = 2e-3
_FINEST_CUT = 1e-15  # rounding errors are larger
_TIGHTENING = 6  # the factor from one cut to the next
_NEGLIGIBLE_CHI2 = 0.5  # by which an observable may still move when the cut is tightened

_PHANTOMS = 0.1  # counts that a simulation may put in outcomes that cannot happen
_MOST_GAIN = 1e3  # the factor by which its error is lowered for that, at most

_ALL = slice(None)  # of a block's observables

# A fit makes an engine at each of many values, from one `Dynamics`.
_ring_of = once_per_object(ring_of)


class Hierarchy(Engine):
    name = "hierarchy"
    truncates = True

    @cached_property
    def generator(self) -> Generator:
        return generator_at(self.dynamics, self.values)

    @cached_property
    def _shared(self) -> SharedPatterns | None:
        return None if (ring := _ring_of(self.dynamics)) is None else SharedPatterns(ring, self.values)

    @property
    def batch(self) -> int:
        return TEAM_SIZE if self._shared else 1

    def refusal(self, blocks: Sequence[Block]) -> str | None:
        fastest = max((noise.decay for noise in self.dynamics.correlations), default=0)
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
        return estimate_seconds(self.generator, self.dynamics, blocks)

    def forward(self, block: Block, cut: float) -> Forward:
        return _Patterns(self, block, cut)

    def exact(self, blocks: Sequence[Block], tolerance: float | None, workers: Workers, label: str) -> list[Floats]:
        """The error is estimated, not bounded: see `_Refinement`."""
        means = [np.ones(block.shape) for block in blocks]

        def refine(task: list[tuple[int, slice]]) -> None:
            try:
                _refine([_Refinement(blocks[place], own, means[place], tolerance) for place, own in task], self)
            except AccuracyError as error:
                seen = observables_of(blocks[task[0][0]])[task[0][1]][-1]
                raise AccuracyError(
                    f"cannot compute {seen.pauli} at duration {seen.durations[-1]:g} exactly enough: {error}. "
                    "Use a shorter duration, a looser tolerance or fewer shots."
                ) from None

        if blocks and self.shared(blocks[len(blocks) // 2], _FIRST_CUT):
            tasks = [[(place, _ALL) for place in batch] for batch in self.batches(blocks)]
        else:
            tasks = [
                [(i, slice(k, k + 1))] for i, block in enumerate(blocks) for k in range(len(observables_of(block)))
            ]
        workers.map(refine, tasks, label)
        # An error that is small beside the shot noise still shows in an outcome that a symmetry forbids. As many
        # counts would be drawn there as the negative probabilities stand for.
        for block, own in zip(blocks, means, strict=True) if tolerance is None else ():
            phantoms = np.maximum(-chances_from_means(own), 0).sum(axis=0) @ block.shots
            if phantoms > 10 * _PHANTOMS:
                with suppress(AccuracyError):
                    _refine([_Refinement(block, _ALL, own, gain=min(phantoms / _PHANTOMS, _MOST_GAIN))], self)
        return list(map(chances_from_means, means))

    def shared(self, block: Block, cut: float, own: slice = _ALL) -> Bundle | None:
        """The ring's patterns for these of the block's observables, if they serve it."""
        return self._shared.bundle(block, cut, own) if self._shared else None

    def bundle(self, block: Block, cut: float, own: slice = _ALL, expected: int = 0) -> Bundle:
        """The patterns of these of a block's observables. The first has about `expected` states."""
        limit = _MAX_EDGES * max(1, len(observables_of(block)) / 30) * max(1, 0.01 / cut) ** 0.5
        if (bundle := self.shared(block, cut, own)) and len(bundle.stack.edges) <= limit:
            return bundle
        offset = self.dynamics.time_offset.at(self.values)
        limit = limit if own == _ALL else np.inf
        return grown_patterns(self.generator, observables_of(block)[own], cut, offset, limit, expected)


class _Patterns(Forward):
    """A block's patterns, grown at the engine's values."""

    def __init__(self, engine: Hierarchy, block: Block, cut: float) -> None:
        self._block, self._cut, self._dynamics, self._bundle = block, cut, engine.dynamics, engine.bundle(block, cut)
        self.work = len(self._bundle.stack.edges)
        self.slots = np.setdiff1d(np.append(self._bundle.slot, engine.dynamics.time_offset.slot), 0)
        self._correction = np.zeros(block.shape)
        self._corrected_at: Floats | None = None

    def chances(self, values: Floats) -> Floats:
        return self.chances_of([self], values)[0]

    def chances_and_slopes(self, values: Floats) -> ChancesAndSlopes:
        return next(self.chances_and_slopes_of([self], values))

    @classmethod
    def chances_of(cls, batch: Sequence[Self], values: Floats) -> list[Floats]:
        is_corrected = any(one._corrected_at is not None for one in batch)
        means = _means(batch, values, _smooth_cut(batch) if is_corrected else batch[0]._cut)
        return [chances_from_means(own + one._correction) for one, own in zip(batch, means, strict=True)]

    @classmethod
    def chances_and_slopes_of(cls, batch: Sequence[Self], values: Floats) -> Iterator[ChancesAndSlopes]:
        is_corrected = any(one._corrected_at is not None for one in batch)
        first = batch[0]
        # Slopes alone need be no more exact than a pattern that is always cut short.
        negligible = first._cut / (8 if is_corrected and first._bundle.is_shared else 30)
        requests = (MeansRequest(one._bundle, cells_of(one._block), negligible, slots=one.slots) for one in batch)
        means, slopes = zip(*evolve(requests, first._dynamics, values), strict=True)
        if slot := first._dynamics.time_offset.slot:
            # A difference, over a step whose own error is about as large as that of the series.
            bundle, cut, moved = first._bundle, first._cut / 50, values.copy()
            weights = bundle.peaks * bundle.gain * values[bundle.slot]
            edges = bundle.stack.edges
            step = np.sqrt(cut / 3) / abs(edges["factor"] * weights[edges["slot"]]).max(initial=1)
            moved[slot] += step
            for one, own, before, after in zip(batch, slopes, *(_means(batch, at, cut) for at in (values, moved))):  # noqa: B905
                own[..., np.searchsorted(one.slots, slot)] += (after - before) / step
        chances = cls.chances_of(batch, values) if is_corrected else map(chances_from_means, means)
        return zip(chances, map(chances_from_means, slopes), strict=True)

    @classmethod
    def refine_all(cls, batch: Sequence[Self], engine: Engine) -> None:
        assert isinstance(engine, Hierarchy)
        coarse = _means(batch, engine.values, _smooth_cut(batch))
        fine = [own.copy() for own in coarse]
        _refine(
            [_Refinement(one._block, _ALL, own, cut=one._cut) for one, own in zip(batch, fine, strict=True)], engine
        )
        for one, before, after in zip(batch, coarse, fine, strict=True):
            one._correction, one._corrected_at = after - before, engine.values[one.slots]

    def holds(self, values: Floats, reach: Floats) -> bool:
        """The correction is of high order in the values, so it changes a few times faster than they do."""
        if self._corrected_at is None:
            return False
        moved = np.linalg.norm((values[self.slots] - self._corrected_at) / reach[self.slots])
        return 3 * moved * np.sqrt(np.mean(self._correction[1:] ** 2)) < 0.3 / np.sqrt(self._block.shots.sum())


def _means(batch: Sequence[_Patterns], values: Floats, cut: float) -> list[Floats]:
    """Each block's means of the parities, with the Taylor series as long as suits this cut."""
    requests = (MeansRequest(one._bundle, cells_of(one._block), cut / 30) for one in batch)
    return [means for means, _ in evolve(requests, batch[0]._dynamics, values)]


def _smooth_cut(batch: Sequence[_Patterns]) -> float:
    """With it the Taylor series run on until their ends no longer show beside the shot noise."""
    return min(batch[0]._cut, *(0.06 / np.sqrt(one._block.shots.sum()) for one in batch))


class _Refinement:
    """Improves the `means` (subsets, cells) of a block's `own` observables in place, under ever tighter cuts.

    The means are those at `cut`, or else not yet known. An observable is settled when it moves by a small part of its
    shot noise, or of the `tolerance`, summed over all circuits. The error that is left is several times smaller again,
    and with a `gain` smaller by that factor too.
    """

    def __init__(
        self,
        block: Block,
        own: slice,
        means: Floats,
        tolerance: float | None = None,
        cut: float = 0.0,
        gain: float = 1.0,
    ) -> None:
        self._block, self._own, self._means, self._cells = block, own, means, cells_of(block)
        self._indices = range(len(observables_of(block)))[own]
        self._starts = self._cells.cell_start[self._indices.start : self._indices.stop + 1]
        self._places = self._cells.cells["place"][self._starts[0] : self._starts[-1]]
        shots = block.shots[self._places % len(block.rows)]
        self._weights = np.full(len(shots), (2 / tolerance) ** 2) if tolerance else gain**2 * shots
        self._before = means.take(self._places) if cut else np.inf
        self._sizes, self.is_unsettled = np.zeros(len(self._indices), int), np.ones(len(self._indices), bool)
        # Two coarse cuts may agree merely because they keep the same states.
        self._loosest = 0.15 / np.sqrt(self._by_observable(self._weights))
        self._cut = cut or min(self._loosest.max() * _TIGHTENING, _FIRST_CUT) * _TIGHTENING * (1 - 1e-9)
        while self._cut > self._loosest.max() * _TIGHTENING**3:
            self._cut /= _TIGHTENING

    def _by_observable(self, numbers: Floats) -> Floats:
        return np.add.reduceat(numbers, self._starts[:-1] - self._starts[0])

    def tighten(self, engine: Hierarchy) -> Iterator[MeansRequest]:
        """What must be computed for the next cut."""
        self._cut = cut = self._cut / _TIGHTENING
        if cut < _FINEST_CUT:
            raise AccuracyError("rounding errors are larger than the error that is allowed")
        if self.is_unsettled.all() and (bundle := engine.shared(self._block, cut, self._own)):
            yield MeansRequest(bundle, self._cells, cut / 30, self._indices[0], out=self._means)
            return
        for i in np.flatnonzero(self.is_unsettled).tolist():
            index = self._indices[i]
            bundle = engine.bundle(
                self._block, cut, slice(index, index + 1), int(max(3 * self._sizes[i], self._sizes[i - 1]))
            )
            self._sizes[i] = len(bundle.stack.rows)
            yield MeansRequest(bundle, self._cells, cut / 30, index, out=self._means)

    def judge(self) -> None:
        """Settle the observables that the last cut has hardly moved."""
        now = self._means.take(self._places)
        chi2 = self._by_observable(self._weights * (now - self._before) ** 2)
        self._before = now
        self.is_unsettled &= (chi2 > _NEGLIGIBLE_CHI2) | (self._cut > self._loosest)


def _refine(refinements: Sequence[_Refinement], engine: Hierarchy) -> None:
    while unsettled := [one for one in refinements if one.is_unsettled.any()]:
        evolve((request for one in unsettled for request in one.tighten(engine)), engine.dynamics, engine.values)
        for one in unsettled:
            one.judge()
