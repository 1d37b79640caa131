"""The patterns of a block's observables, end to end, so that one compiled call gives all their means."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from nmcore.arrays import Floats, Ints
from nmcore.engines.hierarchy.cells import Cells, in_cells
from nmcore.engines.hierarchy.evolution import Entries, evolve
from nmcore.engines.hierarchy.lanes import EIGHT, ONE, Pack, zeros
from nmcore.engines.hierarchy.pattern import Pattern
from nmcore.engines.jit import compiled
from nmcore.errors import AccuracyError
from nmcore.model.dynamics import Dynamics

_NO_SLOPES, _NO_COLUMNS = np.zeros((0, 0)), np.zeros(0, np.int64)


@dataclass(frozen=True, eq=False)
class Bundle:
    """Pattern i has the part from `at[i, f]` of field f of the `stack`.

    The stack's slots are numbered 0, 1, …, and its slot j stands for `gain[j]` × `values[slot[j]]`. Its sites stand
    for those `shift` further on. So one stack can serve several places of a lattice.
    """

    stack: Pattern
    at: Ints
    gain: Floats
    slot: Ints
    shift: int = 0

    @classmethod
    def of(cls, patterns: Sequence[Pattern]) -> "Bundle":
        fields = list(zip(*patterns, strict=True))
        at = np.array([list(accumulate(map(len, field), initial=0)) for field in fields])
        stack = patterns[0] if len(patterns) == 1 else Pattern(*map(np.concatenate, fields))
        used = np.bincount(stack.slot) > 0
        local, slot = np.cumsum(used, dtype=np.int32) - 1, np.flatnonzero(used)
        return cls(stack._replace(slot=local[stack.slot]), at.T.copy(), np.ones(len(slot)), slot)

    @property
    def sizes(self) -> list[int]:
        """The number of rows of each pattern."""
        return (np.diff(self.at[:, 0]) - 1).tolist()

    def fill(
        self,
        means: Floats,
        cells: Cells,
        dynamics: Dynamics,
        values: Floats,
        negligible: float,
        *,
        first: int = 0,
        slopes: Floats | None = None,
        by: Ints = _NO_COLUMNS,
    ) -> None:
        """Write the `means` of the observables from the `first` of the `cells` on, and perhaps their `slopes`.

        Those have one more axis, for the ascending slots `by`. Taylor series end where their terms are `negligible`.
        """
        offset = dynamics.time_offset
        if slopes is None:
            pack, slopes, columns = ONE, _NO_SLOPES, _NO_COLUMNS
        else:
            # The last is the offset's. Column 0 is none.
            columns = np.searchsorted(by, np.append(self.slot, offset.slot), side="right")
            pack, slopes = EIGHT, slopes.reshape(means.size, len(by))
        weights = self.gain * values[self.slot]
        timing = float(dynamics.unit), float(offset.at(values)), float(offset.factor), float(negligible)
        place = first, self.shift
        if not _fill(
            pack, self.stack, self.at, weights, self.gain, columns, cells, place, timing, means.ravel(), slopes
        ):
            raise AccuracyError("it needs too many time steps")


@compiled
def _fill(
    pack: Pack,
    stack: Pattern,
    at: Ints,
    weights: Floats,
    gains: Floats,
    columns: Ints,
    cells: Cells,
    place: tuple[int, int],
    timing: tuple[float, float, float, float],
    means: Floats,
    slopes: Floats,
) -> bool:
    (first, shift), (unit, offset, offset_gain, negligible) = place, timing
    lane_of, column_of = np.empty(slopes.shape[1] + 1, np.int32), np.empty(slopes.shape[1] + 1, np.int64)
    for i in range(first, first + len(at) - 1):
        pattern = _pattern(stack, at[i - first], at[i - first + 1])
        size = len(pattern.slot)
        weight, slope, lane = zeros(pack, size), zeros(pack, size * (len(pack) > 1)), np.empty(size, np.int32)
        for e in range(size):
            weight[e] = pattern.factor[e] * weights[pattern.slot[e]]

        # Each column that this observable depends on gets a lane.
        n_lanes, offset_lane = 1, 0
        if len(pack) > 1:
            lane_of[:] = 0
            for e in range(size + 1):
                column = columns[pattern.slot[e] if e < size else -1]
                if column and not lane_of[column]:
                    lane_of[column], column_of[n_lanes] = n_lanes, column - 1
                    n_lanes += 1
                if e < size:
                    lane[e], slope[e] = lane_of[column], pattern.factor[e] * gains[pattern.slot[e]]
            offset_lane = lane_of[columns[-1]]
        width = -(-n_lanes // len(pack)) * len(pack)

        durations = cells.durations[cells.duration_start[i] : cells.duration_start[i + 1]].copy()
        for d in range(len(durations)):
            durations[d] /= unit
        entries = Entries(weight, slope, lane, width, offset, offset_lane)
        amplitudes = evolve(pack, pattern, entries, durations, negligible, len(cells.sizes) == 0)
        if not len(amplitudes):
            return False
        found = in_cells(pack, pattern, amplitudes, width, cells, i, shift)
        for c in range(cells.cell_start[i + 1] - cells.cell_start[i]):
            to = cells.place[cells.cell_start[i] + c]
            means[to] = found[c * width]
            for j in range(1, n_lanes):
                slopes[to, column_of[j]] = found[c * width + j] * (offset_gain if j == offset_lane else 1.0)
    return True


@compiled
def _pattern(stack: Pattern, begin: Ints, end: Ints) -> Pattern:
    return Pattern(
        stack.start[begin[0] : end[0]],
        stack.target[begin[1] : end[1]],
        stack.factor[begin[2] : end[2]],
        stack.slot[begin[3] : end[3]],
        stack.loss_start[begin[4] : end[4]],
        stack.image[begin[5] : end[5]],
        stack.sign[begin[6] : end[6]],
        stack.free[begin[7] : end[7]],
        stack.keys[begin[8] : end[8]],
        stack.token_start[begin[9] : end[9]],
        stack.tokens[begin[10] : end[10]],
        stack.fractions[begin[11] : end[11]],
        stack.layer_of[begin[12] : end[12]],
    )
