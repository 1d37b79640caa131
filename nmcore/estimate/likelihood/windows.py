"""The data up to each duration."""

from collections.abc import Callable

import numpy as np

from nmcore.arrays import Floats
from nmcore.data.signals import Data
from nmcore.engines.block import Block, Sites
from nmcore.estimate.likelihood.ansatz import Ansatz, values_of
from nmcore.estimate.likelihood.starts import time_scale
from nmcore.estimate.likelihood.tiling import find_blocks, has_whole_strings, may_be_whole, whole_sites
from nmcore.model.dynamics import Dynamics
from nmcore.model.structure import Structure
from nmcore.progress import Workers

_WIDEST_GAP = 1e4  # as a ratio. Across it the count of fringes is lost, and a fit would settle on any one of them.


class Windows:
    """The data's blocks up to any duration. `strays` are the durations that are left out, far beyond the rest."""

    def __init__(self, structure: Structure, data: Data, workers: Workers) -> None:
        positive = np.unique(data.duration[data.duration > 0])
        later = positive[len(positive) // 2 :]
        self.strays = later[1:][np.cumsum(later[1:] > _WIDEST_GAP * later[:-1]) > 0]
        data = data[data.duration < self.strays[0]] if len(self.strays) else data
        self.structure, self.data, self.workers = structure, data, workers
        pairs = find_blocks(structure, data)
        self._whole: list[Sites] = []
        if pairs and may_be_whole(structure) and has_whole_strings(data):
            ansatz = Ansatz.of(structure, time_scale(structure, pairs), pairs[0].table)
            self._whole = whole_sites(structure, *rough_dynamics(ansatz), pairs)
        blocks = find_blocks(structure, data, whole=self._whole) if self._whole else pairs
        self._blocks: dict[float, list[Block]] = {np.inf: blocks}
        self.durations = np.unique(np.concatenate([[], *(block.duration for block in self._blocks[np.inf])]))

    def blocks(self, longest: float) -> list[Block]:
        if longest >= self.durations.max(initial=0):
            return self._blocks[np.inf]
        if longest not in self._blocks:
            self._blocks[longest] = find_blocks(
                self.structure, self.data[self.data.duration <= longest], whole=self._whole
            )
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


def rough_dynamics(ansatz: Ansatz) -> tuple[Dynamics, Floats]:
    """A device of about the right speed, by which to judge what a fit will cost."""
    return ansatz.dynamics, values_of(ansatz.nominal(ansatz.structure.scale or 1 / ansatz.unit))


def longest_window(windows: Windows, holds: Callable[[float], bool], below: float) -> float | None:
    """The longest duration, short of `below`, up to which `holds` is true. It doubles, then bisects."""
    candidates = windows.durations[(windows.durations > 0) & (windows.durations < below)][1:].tolist()
    low, high = -1, len(candidates)
    while high - low > 1:
        middle = min((low + high) // 2, max(2 * low + 2, 3))
        low, high = (middle, high) if holds(candidates[middle]) else (low, middle)
    return candidates[low] if low >= 0 else None
