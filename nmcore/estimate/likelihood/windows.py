"""The data up to each duration."""

from collections.abc import Callable, Sequence

import numpy as np

from nmcore.data.signals import Data
from nmcore.engines.block import Block
from nmcore.estimate.likelihood.tiling import find_blocks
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


def longest_window(windows: Windows, holds: Callable[[float], bool], below: float) -> float | None:
    """The longest duration, short of `below`, up to which `holds` is true. It doubles, then bisects."""
    candidates = windows.durations[(windows.durations > 0) & (windows.durations < below)][1:].tolist()
    low, high = -1, len(candidates)
    while high - low > 1:
        middle = min((low + high) // 2, max(2 * low + 2, 3))
        low, high = (middle, high) if holds(candidates[middle]) else (low, middle)
    return candidates[low] if low >= 0 else None


def shortened(blocks: Sequence[Block], window: float) -> list[Block]:
    """The cells that last up to `window`, in the tiling that they have."""
    inside = ((block, np.flatnonzero(block.duration <= window)) for block in blocks)
    return [block if len(cells) == len(block.rows) else block.take(cells) for block, cells in inside if len(cells)]
