"""Finding the minimum: lengthen the window step by step, start again if the fit is poor, then make the model exact."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np

from nmcore.arrays import Floats
from nmcore.data.signals import Data
from nmcore.errors import AccuracyError
from nmcore.estimate.likelihood.ansatz import Ansatz
from nmcore.estimate.likelihood.blocks import Block, find_blocks
from nmcore.estimate.likelihood.misfit import Scatter, scatter
from nmcore.estimate.likelihood.starts import starts
from nmcore.estimate.likelihood.surface import Point, Surface, Workers, descend
from nmcore.estimate.likelihood.uncertainty import inverse, sharp_cut
from nmcore.model.structure import Structure

_MOST_STARTS = 4
_RESTART_SITES = 20  # on more sites than this, a poor fit is not started again
_RESTART_EDGES = 1e6  # nor is one whose dynamics are this costly


class Windows:
    """The data's blocks up to any duration."""

    def __init__(self, structure: Structure, data: Data, workers: Workers) -> None:
        self.structure, self.data, self.workers = structure, data, workers
        self._blocks: dict[float, list[Block]] = {np.inf: find_blocks(structure, data)}
        self.durations = np.unique(np.concatenate([[], *(block.duration for block in self._blocks[np.inf])]))

    def blocks(self, longest: float) -> list[Block]:
        if longest >= self.durations.max(initial=0):
            return self._blocks[np.inf]
        if longest not in self._blocks:
            self._blocks[longest] = find_blocks(self.structure, self.data[self.data.duration <= longest])
        return self._blocks[longest]

    def ladder(self, unit: float, longest: float) -> list[float]:
        """Windows that about double, from one in which no signal has had time to go round."""
        positive = self.durations[(self.durations > 0) & (self.durations <= longest)]
        if len(positive) < 3:
            return [longest]
        windows = [max(positive[1], positive[positive <= 0.7 * unit].max(initial=0))]
        while windows[-1] < positive[-1]:
            following = max(positive[positive <= 2.2 * windows[-1]].max(), positive[positive > windows[-1]].min())
            windows.append(following if 1.3 * following < positive[-1] else positive[-1])
        return windows


@dataclass(frozen=True, eq=False)
class Solution:
    """A minimum of the cost on the durations up to `window`, and whether the steps towards it have `settled`."""

    point: Point
    settled: bool
    window: float

    @cached_property
    def scatter(self) -> Scatter:
        return scatter(self.point)

    @property
    def ansatz(self) -> Ansatz:
        return self.point.ansatz

    @property
    def theta(self) -> Floats:
        return self.point.theta


def climb(
    ansatz: Ansatz, windows: Windows, ladder: Sequence[float], theta: Floats, records: dict[float, float]
) -> tuple[Solution, Surface]:
    """A rough fit of each window in turn. `records` holds the lowest cost so far in each.

    It stops early at a window whose dynamics are out of reach, or where it is far behind the record.
    """
    found: list[tuple[Solution, Surface]] = []
    for window in ladder:
        surface = Surface(ansatz, windows.blocks(window), windows.workers)
        theta = _cautious(found[0][0].point) if found else theta
        try:
            point, settled = descend(surface, theta, enough=2 if window == ladder[-1] else 6, share=0.003)
        except AccuracyError:
            if not found:
                raise
            break
        found = [(Solution(point, settled, window), surface)]
        records[window] = min(records.get(window, np.inf), point.cost)
        if point.cost > 2 * records[window] + 50:
            break
    return found[0]


def _cautious(point: Point) -> Floats:
    """θ without the Σ and K that a short window cannot tell from 0. Their noise would blow up in a longer one."""
    is_noise = point.ansatz.table["power"] > 1
    if not is_noise.any():
        return point.theta
    variance = inverse(point.curvature).diagonal() * point.dispersion
    return np.where(is_noise & (point.theta**2 < 9 * variance), 0, point.theta)


def search(
    ansatz: Ansatz, windows: Windows, longest: float, *, thorough: bool = False
) -> tuple[Solution, Surface, list[Point]]:
    """The best rough fit from a few starts, its surface, and where the other starts led.

    Unless it is `thorough`, the first that fits well ends the search, and so do two that agree.
    """
    ladder, found = windows.ladder(ansatz.unit, longest), []
    records: dict[float, float] = {}
    tries = 1 if ansatz.structure.n_sites > _RESTART_SITES else 2 * _MOST_STARTS if thorough else _MOST_STARTS
    for theta in islice(starts(ansatz, windows.blocks(longest)), tries):
        try:
            found.append(climb(ansatz, windows, ladder, theta, {} if thorough else records))
        except AccuracyError:
            if not found:
                raise
        found.sort(key=lambda entry: (-entry[0].window, entry[0].point.cost))
        is_costly = max(predictor.edges for predictor in found[0][1].predictors.values()) > _RESTART_EDGES
        if is_costly or not (thorough or _may_improve([solution for solution, _ in found])):
            break
    return *found[0], [other.point for other, _ in found[1:] if other.window == found[0][0].window]


def _may_improve(ranked: Sequence[Solution]) -> bool:
    best, misfit = ranked[0], ranked[0].scatter
    if len(ranked) > 1 and abs(ranked[1].point.cost - best.point.cost) < 0.02 * best.point.cost:
        return False
    # A wrong λ leaves a gross misfit, but a wrong mode may leave only a slight one.
    return misfit.gross or bool(best.ansatz.mode_places and misfit.significant and misfit.whole.size[0] > 5e-3)


def polish(rough: Solution, workers: Workers) -> Solution:
    """Go on to the minimum of the exact model: correct the patterns at θ, descend, and repeat until θ stays put."""
    cut = sharp_cut(rough.ansatz, rough.point.blocks, rough.theta, workers)
    surface = Surface(rough.ansatz, rough.point.blocks, workers, cut)
    point, settled, gained = rough.point, False, np.inf
    # Free kernels bring dozens of weak unknowns to a block, and each may be left a small part of its error short.
    enough = 1.0 if rough.ansatz.free_kernels else 0.05
    for attempt in range(8):
        surface.grow(point.theta, slack=0.6)
        if not surface.correct(point.theta) and attempt:
            return Solution(point, settled, rough.window)
        before = surface.at(point.theta)
        point, settled = descend(surface, point.theta, enough=enough)
        gain = before.shift(point.theta - before.theta)
        if gain < 8 * enough:
            return Solution(point, settled, rough.window)
        # Slow progress means that the patterns get a weak direction wrong.
        if gain > 0.1 * gained:
            surface, gain = Surface(rough.ansatz, point.blocks, workers, surface.cut / 6), np.inf
        gained = gain
    return Solution(point, False, rough.window)


def refit(ansatz: Ansatz, theta: Floats, near: Solution, workers: Workers, share: float = 0.0) -> Solution:
    """A rough fit of another ansatz to the blocks of `near`, until a step gains under a `share` of the excess cost."""
    surface = Surface(ansatz, near.point.blocks, workers)
    point, settled = descend(surface, theta, enough=2, share=share, most_steps=20)
    return Solution(point, settled, near.window)


def longest_window(windows: Windows, holds: Callable[[float], bool], below: float) -> float | None:
    """The longest duration, short of `below`, up to which `holds` is true. It doubles, then bisects."""
    candidates = windows.durations[(windows.durations > 0) & (windows.durations < below)][1:].tolist()
    low, high = -1, len(candidates)
    while high - low > 1:
        middle = min((low + high) // 2, max(2 * low + 2, 3))
        low, high = (middle, high) if holds(candidates[middle]) else (low, middle)
    return candidates[low] if low >= 0 else None
