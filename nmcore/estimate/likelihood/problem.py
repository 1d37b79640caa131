"""A problem: the unknowns of a model, and the blocks of data that they are fitted to."""

from collections.abc import Collection, Sequence, Sized
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nmcore.arrays import Floats, Mask
from nmcore.data.counts import Counts
from nmcore.data.signals import Data
from nmcore.engines.block import Block, narrowed, shortened
from nmcore.estimate.likelihood.ansatz import Ansatz, values_of
from nmcore.estimate.likelihood.thresholds import (
    CHANGED_SIGNAL,
    MANY_BLOCKS,
    POOLED_SHOTS,
    RELATIVE_STEP,
    SHORT_WINDOW,
    SMALL_DEVICE,
    WIDE_GAP,
)
from nmcore.estimate.likelihood.tiling import find_blocks, has_whole_strings, may_be_whole, whole_sites
from nmcore.model.dynamics import Dynamics
from nmcore.model.structure import Structure
from nmcore.progress import Workers


@dataclass(frozen=True, eq=False)
class Problem:
    """The `ansatz`, and the `blocks` that it is compared with. Only the unknowns that are `free` move."""

    ansatz: Ansatz
    blocks: Sequence[Block]
    workers: Workers
    free: Mask | bool = True

    @classmethod
    def of(cls, structure: Structure, data: Data, workers: Workers) -> "Problem | None":
        """The problem of fitting the structure to all of the data, or None if that holds no measured outcome."""
        if not (pairs := find_blocks(structure, data)):
            return None
        ansatz = Ansatz.of(structure, time_scale(pairs), data.plan if isinstance(data, Counts) else data)
        problem = cls(ansatz, pairs, workers)
        if may_be_whole(structure) and has_whole_strings(data):
            whole = whole_sites(structure, *problem.typical_dynamics, pairs)
            return replace(problem, blocks=find_blocks(structure, data, whole=whole)) if whole else problem
        return problem

    @property
    def typical_dynamics(self) -> tuple[Dynamics, Floats]:
        """The dynamics and values of a device of about the right speed, by which to judge what a fit will cost."""
        ansatz = self.ansatz
        return ansatz.dynamics, values_of(ansatz.nominal(ansatz.structure.scale or 1 / ansatz.unit))

    def with_ansatz(self, ansatz: Ansatz) -> "Problem":
        """The same blocks under another ansatz, with all of its unknowns free."""
        return Problem(ansatz, self.blocks, self.workers)

    def up_to(self, window: float) -> "Problem":
        """Only the circuits that last up to `window`, in the data's unit."""
        return replace(self, blocks=shortened(self.blocks, window))

    def moving(self, sites: Collection[int]) -> "Problem":
        """The problem in which only the unknowns on these sites move. On a small device, or with no sites, all do."""
        return self if self.is_small or not sites else replace(self, free=self.ansatz.on(sites))

    def around(self, sites: Collection[int]) -> "Problem":
        """Only the blocks that watch any of these sites, and only the unknowns on those sites move."""
        blocks = [block for block in self.blocks if not set(sites).isdisjoint(block.sites)]
        return replace(self, blocks=blocks, free=self.ansatz.on(sites))

    @property
    def structure(self) -> Structure:
        """The model that is fitted."""
        return self.ansatz.structure

    @property
    def is_one_qubit(self) -> bool:
        """Whether the blocks watch a single qubit."""
        return len(self.sites) == 1

    @property
    def is_small(self) -> bool:
        """Whether the device has so few qubits that every trial can move all unknowns."""
        return len(self.structure.learned_sites) <= SMALL_DEVICE

    @property
    def has_many_blocks(self) -> bool:
        """Whether the lattice is so large that the search saves on starts and steps."""
        return len(self.blocks) > MANY_BLOCKS

    @cached_property
    def sites(self) -> frozenset[int]:
        """The sites that the blocks watch."""
        return frozenset(site for block in self.blocks for site in block.sites)

    @cached_property
    def durations(self) -> Floats:
        """The distinct durations above 0, ascending, in the data's unit."""
        durations = np.unique(np.concatenate([block.duration for block in self.blocks]))
        return durations[durations > 0]

    @property
    def window(self) -> float:
        """The longest duration, in the data's unit."""
        return float(self.durations.max(initial=0))

    def short_window(self, fewest: int, length: float = SHORT_WINDOW) -> float:
        """The last duration within `length` in the fit's unit, or a later one if that leaves fewer than `fewest`."""
        count = np.searchsorted(self.durations, length * self.ansatz.unit, side="right")
        return float(self.durations[: max(count, fewest)].max(initial=0))

    @cached_property
    def shots(self) -> float:
        """The most shots that one block has."""
        return max(float(block.shots.sum()) for block in self.blocks)

    @cached_property
    def typical_shots(self) -> float:
        """The shots of the median circuit."""
        return float(np.median(np.concatenate([block.shots for block in self.blocks])))

    @cached_property
    def dof(self) -> float:
        """How many independent numbers were measured. The fitted unknowns are not subtracted."""
        return max(1.0, sum(block.weight * block.observation.dof for block in self.blocks))

    @cached_property
    def constant_cost(self) -> float:
        """The cost of outcomes that do not depend on the circuit."""
        return sum(block.weight * block.observation.cost(block.observation.constant) for block in self.blocks)

    @cached_property
    def natural(self) -> Floats:
        """The natural size of each unknown: the change that has an effect of order 1 within the durations."""
        return self.ansatz.natural(self.window / self.ansatz.unit)

    def reach(self, theta: Floats) -> Floats:
        """How far each unknown may move in a first step from θ."""
        return self.natural + RELATIVE_STEP * abs(theta)

    def padded(self, theta: Floats) -> Floats:
        """θ with no unknown below its floor, so that an engine that prunes states keeps the slopes at 0."""
        return np.copysign(np.maximum(abs(theta), self.ansatz.table.floor * self.natural), theta)


def middle(items: Sized, count: int) -> slice:
    """A run of up to `count` neighbouring blocks or strings, away from the lattice's ends."""
    first = max(0, len(items) - count) // 2
    return slice(first, first + count)


def time_scale(blocks: Sequence[Block], least_change: float = CHANGED_SIGNAL) -> float:
    """Twice the duration by which the signals have moved from their start by an rms of `least_change`.

    It is in the data's unit, and at most the longest duration.
    """
    sample = narrowed(blocks[:: max(1, len(blocks) // MANY_BLOCKS)])
    columns = []
    for block in sample:
        change = (block.means - block.means_at_rest)[1:3]
        columns.append([block.duration, block.shots, (change**2).mean(axis=0) - 1 / block.shots])
    duration, shots, square = np.hstack(columns)
    durations, time = np.unique(duration, return_inverse=True)
    total, change = (np.cumsum(np.append(0, np.bincount(time, weights))) for weights in (shots, shots * square))
    # A duration with few shots is pooled with those after it, up to the one before `end`.
    end = np.minimum(np.searchsorted(total, total[:-1] + max(POOLED_SHOTS, total[-1] / 500)), len(durations))
    pooled, change, reached = total[end] - total[:-1], change[end] - change[:-1], durations[end - 1]
    has_changed = (change / pooled > least_change**2 + 1.5 / np.sqrt(pooled)) & (reached > 0)
    # A stray duration far beyond a run of others says nothing of when the signals change.
    limit = min([durations[-1], *(WIDE_GAP * durations[gap] for gap in wide_gaps(durations) if gap > 2)])
    return float(min(2 * reached[has_changed].min(initial=np.inf), limit)) or 1.0


def wide_gaps(durations: Floats) -> list[int]:
    """The indices of the ascending durations after which the next is many times as long, and many usual steps away."""
    steps = np.diff(durations)
    usual = np.median(steps[:-1]) if len(steps) > 1 else 0
    return np.flatnonzero(steps > WIDE_GAP * np.maximum(durations[:-1], usual)).tolist()


def grid_step(durations: Floats) -> float | None:
    """The step of the even grid on which the ascending durations lie, or None if there is no such grid."""
    gaps = np.diff(durations)
    if len(gaps) and abs((steps := gaps / gaps.min()) - steps.round()).max() < 0.02:
        return float(gaps.sum() / steps.round().sum())
    return None
