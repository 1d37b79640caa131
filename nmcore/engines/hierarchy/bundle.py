"""The patterns of a block's observables, end to end, so that one compiled call gives all their means."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from nmcore.arrays import Floats, Ints
from nmcore.engines.hierarchy.cells import Cells, in_cells
from nmcore.engines.hierarchy.evolution import Entries, evolve
from nmcore.engines.hierarchy.lanes import AMPLITUDE, DERIVATIVES, TEAM, Layout, add_lanes, zeros
from nmcore.engines.hierarchy.pattern import Pattern
from nmcore.engines.jit import compiled
from nmcore.errors import AccuracyError
from nmcore.model.dynamics import Dynamics

TEAM_SIZE = len(TEAM.blocks)
_SMALLEST_TEAM = 3  # a team costs about as much as this many blocks on their own
_NO_SLOPES = np.zeros((0, 0))


@dataclass(frozen=True, eq=False)
class Bundle:
    """Pattern i has the part from `at[i, f]` of field f of the `stack`.

    The stack's slots are numbered 0, 1, …, and its slot j stands for `gain[j]` × `values[slot[j]]`. Its sites stand
    for those `shift` further on. So a stack that `is_shared` can serve several places of a lattice.
    """

    stack: Pattern
    at: Ints
    gain: Floats
    slot: Ints
    shift: int = 0
    is_shared: bool = False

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

    @property
    def n_edges(self) -> int:
        return len(self.stack.target)


class Job(NamedTuple):
    """The bundle is to write the `means` of the observables from the `first` of the `cells` on.

    It adds their derivatives by the ascending slots `by`, if any, to `slopes` (means, slots). Its Taylor series may end
    where their terms are `negligible`.
    """

    bundle: Bundle
    cells: Cells
    negligible: float
    means: Floats
    first: int = 0
    by: Ints | None = None
    slopes: Floats = _NO_SLOPES


def run(jobs: Iterable[Job], dynamics: Dynamics, values: Floats) -> None:
    """Those that share a stack and their durations run in teams, side by side in the vector lanes.

    The others run as they come, so their patterns need not all be held at once.
    """

    def run_alone(job: Job) -> None:
        if not _run(AMPLITUDE if job.by is None else DERIVATIVES, [job], dynamics, values):
            raise AccuracyError("it needs too many time steps")

    alike = defaultdict(list)
    for job in jobs:
        if job.bundle.is_shared:
            cells = job.cells
            key = id(job.bundle.stack), job.first, cells.duration_start.tobytes(), cells.durations.tobytes()
            alike[key].append(job)
        else:
            run_alone(job)
    for team in (found[i : i + TEAM_SIZE] for found in alike.values() for i in range(0, len(found), TEAM_SIZE)):
        if len(team) < _SMALLEST_TEAM or not _run(TEAM, team, dynamics, values):
            for job in team:
                job.slopes[:] = 0
                run_alone(job)


def _run(layout: Layout, team: list[Job], dynamics: Dynamics, values: Floats) -> bool:
    job, offset = team[0], dynamics.time_offset
    padded = team + team[:1] * (len(layout.blocks) - len(team))
    gains, slots = np.array([one.bundle.gain for one in padded]), np.array([one.bundle.slot for one in padded])
    # Slots of the stack that have the same column of the slopes in every block share a lane. Column 0 is none.
    groups, columns = np.zeros(slots.shape[1] + 1, np.int64), np.zeros((1, len(team)), np.int64)
    if job.by is not None:
        listed = [np.searchsorted(one.by, [0, *one.bundle.slot.tolist(), offset.slot], "right") for one in team]  # type: ignore[call-overload]
        seen: dict[tuple[int, ...], int] = {}
        groups = np.array([seen.setdefault(row, len(seen)) for row in zip(*(x.tolist() for x in listed), strict=True)])
        groups, columns = groups[1:], np.array(list(seen))
    precision = type(layout.pack[0])
    shifts = np.array([one.bundle.shift for one in team])
    weights = np.ascontiguousarray((gains * values[slots]).T, precision)
    gains = np.ascontiguousarray(gains.T * (groups[:-1, None] > 0), precision)
    timing = float(dynamics.unit), float(offset.at(values)), float(offset.factor), min(one.negligible for one in team)
    cells, means = tuple(one.cells for one in padded), tuple(one.means.ravel() for one in padded)
    slopes = tuple(one.slopes for one in padded)
    binding = weights, gains, groups, columns, shifts
    return _fill(layout, job.bundle.stack, job.bundle.at, binding, job.first, timing, cells, means, slopes)


@compiled
def _fill(
    layout: Layout,
    stack: Pattern,
    at: Ints,
    binding: tuple[Floats, Floats, Ints, Ints, Ints],
    first: int,
    timing: tuple[float, float, float, float],
    cells: tuple[Cells, ...],
    means: tuple[Floats, ...],
    slopes: tuple[Floats, ...],
) -> bool:
    (weights, gains, groups, columns, shifts), (unit, offset, offset_gain, negligible) = binding, timing
    size, listed = len(layout.blocks), cells[0]
    group_of = np.empty(len(columns), np.int64)
    for i in range(first, first + len(at) - 1):
        pattern = _pattern(stack, at[i - first], at[i - first + 1])
        entries, n_lanes = _entries(layout, pattern, weights, gains, groups, group_of, offset)
        durations = np.empty(listed.duration_start[i + 1] - listed.duration_start[i])
        for d in range(len(durations)):
            durations[d] = listed.durations[listed.duration_start[i] + d] / unit
        amplitudes = evolve(layout, pattern, entries, durations, negligible, len(listed.sizes) == 0)
        if not len(amplitudes):
            return False
        for block in range(len(shifts)):
            own, own_means, own_slopes = cells[block], means[block], slopes[block]
            found = in_cells(layout.pack, pattern, amplitudes, entries.width, own, i, shifts[block])
            places = own.place[own.cell_start[i] : own.cell_start[i + 1]]
            for c in range(len(places)):
                own_means[places[c]] = found[c * entries.width + block]
            for lane in range(1, n_lanes):
                column = columns[group_of[lane], block] - 1
                gain = offset_gain if lane * size == entries.offset_lane else 1.0
                for c in range(len(places) if column >= 0 else 0):
                    own_slopes[places[c], column] += gain * found[c * entries.width + lane * size + block]
    return True


@compiled
def _entries(
    layout: Layout, pattern: Pattern, weights: Floats, gains: Floats, groups: Ints, group_of: Ints, offset: float
) -> tuple[Entries, int]:
    """With the number of lanes. Each group that the pattern has, and the offset's, gets one, as noted in `group_of`."""
    (pack, blocks), n_entries = layout, len(pattern.slot)
    size, flat_weights, flat_gains = len(blocks), weights.ravel(), gains.ravel()
    weight, largest = zeros(pack, n_entries * size), np.zeros(len(weights))
    for slot in range(len(weights)):
        for block in range(size):
            largest[slot] = max(largest[slot], abs(weights[slot, block]))
    for e in range(n_entries):
        add_lanes(blocks, weight, e * size, pattern.factor[e], flat_weights, pattern.slot[e] * size)
    norm = 0.0
    for row in range(len(pattern.start) - 1):
        column = 0.0
        for e in range(pattern.start[row], pattern.start[row + 1]):
            column += abs(pattern.factor[e]) * largest[pattern.slot[e]]
        norm = max(norm, column)

    n_sloped = n_entries if len(group_of) > 1 else 0
    slope, lane, lane_of = zeros(pack, n_sloped * size), np.empty(n_sloped, np.int32), np.zeros(len(group_of), np.int32)
    n_lanes = 1
    for e in range(n_sloped + 1):
        group = groups[pattern.slot[e] if e < n_sloped else -1]
        if group and not lane_of[group]:
            lane_of[group], group_of[n_lanes] = n_lanes * size, group
            n_lanes += 1
        if e < n_sloped:
            lane[e] = lane_of[group]
            add_lanes(blocks, slope, e * size, pattern.factor[e], flat_gains, pattern.slot[e] * size)
    width = -(-n_lanes * size // len(pack)) * len(pack)
    return Entries(weight, slope, lane, width, norm, offset, np.int64(lane_of[groups[-1]])), n_lanes  # type: ignore[arg-type]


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
        stack.legs[begin[11] : end[11]],
        stack.faintness[begin[12] : end[12]],
        stack.longest[begin[13] : end[13]],
        stack.fractions[begin[14] : end[14]],
        stack.layer_of[begin[15] : end[15]],
    )
