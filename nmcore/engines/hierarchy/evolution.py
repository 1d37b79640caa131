"""An observable evolved through a pattern by Taylor steps, with its derivatives carried along.

Each row holds a run of `width` lanes: lane 0 is its amplitude, and each other one a derivative of that.
"""

import math
from typing import NamedTuple

import numpy as np

from nmcore.arrays import Floats, Ints
from nmcore.engines.hierarchy.lanes import Pack, add_lanes, any_above, scale_lanes, zeros
from nmcore.engines.hierarchy.pattern import MAX_WORK, Pattern
from nmcore.engines.hierarchy.schedule import START, time_after
from nmcore.engines.jit import compiled, compiled_lean

# The generator's 1-norm × one time step. Longer steps need fewer terms in all, but lose more digits.
_STEP = 10


class Entries(NamedTuple):
    """A pattern's entries at some values. Entry e is `weight[e]`, with the derivative `slope[e]` in `lane[e]`, if any.

    The derivative by the time `offset` has `offset_lane`, if any.
    """

    weight: Floats
    slope: Floats
    lane: Ints
    width: int
    offset: float
    offset_lane: int


@compiled
def evolve(
    pack: Pack, pattern: Pattern, entries: Entries, durations: Floats, negligible: float, is_prepared: bool
) -> Floats:
    """The free rows at the ascending `durations`, flattened from (durations, free, lanes). Empty if it takes too long.

    The losses at the preparation count only if it `is_prepared`.
    """
    n, width, offset = len(pattern.start) - 1, entries.width, entries.offset
    norm, pulses = _norm(pattern, entries.weight), _felt(pattern)
    turns = norm * (durations.sum() if len(pulses) else durations[-1]) + norm * max(offset, 0.0)
    work = (turns + 5 * len(pulses) * len(durations)) * len(entries.weight) * width / len(pack)
    if not work < MAX_WORK:
        return zeros(pack, np.int64(0))
    negligible /= max(1, len(pulses) / 2)
    every, free = np.empty(n, np.int64), np.empty(n, np.int64)
    for row in range(n):
        every[row], free[row] = row, -1
    for place in range(len(pattern.free)):
        free[pattern.free[place]] = place

    # Up to the first pulse that the observable meets, one flow serves all durations.
    times, shares = np.empty(len(durations)), np.empty(len(durations))
    for d in range(len(durations)):
        times[d], shares[d] = time_after(pattern.fractions[pulses[0]] if len(pulses) else START, durations[d], offset)
    size = len(pattern.free) * width
    state, found = zeros(pack, n * width), zeros(pack, len(durations) * size)
    met = zeros(pack, len(durations) * n * width) if len(pulses) else found
    state[0] = 1
    _lengthen(pattern, entries, state, 1.0)
    _flow(pack, pattern, entries, norm, negligible, state, times, every if len(pulses) else free, met)

    time, stride = np.empty(1), len(met) // len(durations)
    for d in range(len(durations)):
        now, reached, share = met[d * stride : (d + 1) * stride], times[d], shares[d]
        result = found[d * size : (d + 1) * size]
        for at in range(entries.offset_lane, stride if entries.offset_lane else 0, width):
            now[at] *= share
        for i in range(len(pulses)):
            is_last = i + 1 == len(pulses)
            until, slope = time_after(START if is_last else pattern.fractions[pulses[i + 1]], durations[d], offset)
            _cross(pack, pattern, entries, pattern.layer_of[pulses[i]], now, state)
            _lengthen(pattern, entries, state, slope - share)
            time[0], reached, share = until - reached, until, slope
            places, after = (free, result) if is_last else (every, now)
            _flow(pack, pattern, entries, norm, negligible, state, time, places, after)
        if is_prepared:
            _shrink(pack, pattern, entries, len(pattern.loss_start) - 2, result)
    return found


@compiled_lean
def _norm(pattern: Pattern, weight: Floats) -> float:
    """The generator's 1-norm, which sets the time step."""
    norm = 0.0
    for row in range(len(pattern.start) - 1):
        column = 0.0
        for e in range(np.uint64(pattern.start[row]), np.uint64(pattern.start[row + 1])):
            column += abs(weight[e])
        norm = max(norm, column)
    return norm


@compiled
def _felt(pattern: Pattern) -> Ints:
    """The pulses that change any row. The others act on distant qubits."""
    n, acts = len(pattern.start) - 1, np.zeros(len(pattern.loss_start), np.bool_)
    for layer in range(len(pattern.loss_start) - 2):
        acts[layer] = pattern.loss_start[layer + 1] > pattern.loss_start[layer]
        for row in range(n):
            acts[layer] |= pattern.image[layer * n + row] != row or pattern.sign[layer * n + row] < 0
    felt, count = np.empty(len(pattern.layer_of), np.int64), 0
    for pulse in range(len(felt)):
        felt[count] = pulse
        count += acts[pattern.layer_of[pulse]]
    return felt[:count]


@compiled_lean
def _lengthen(pattern: Pattern, entries: Entries, state: Floats, share: float) -> None:
    """The next flow grows by `share` of the offset, so the derivative by that gains share × G state."""
    for row in range(len(pattern.start) - 1 if entries.offset_lane and share else 0):
        amplitude = share * state[row * entries.width]
        for e in range(pattern.start[row], pattern.start[row + 1]):
            state[pattern.target[e] * entries.width + entries.offset_lane] += entries.weight[e] * amplitude


@compiled_lean
def _shrink(pack: Pack, pattern: Pattern, entries: Entries, layer: int, state: Floats) -> None:
    """Apply a layer's losses, by the product rule."""
    for e in range(pattern.loss_start[layer], pattern.loss_start[layer + 1]):
        at = pattern.target[e] * entries.width
        amplitude = state[at]
        for lane in range(at, at + entries.width, len(pack)):
            scale_lanes(pack, state, lane, 1 - entries.weight[e], state, lane)
        if len(pack) > 1 and entries.lane[e]:
            state[at + entries.lane[e]] -= entries.slope[e] * amplitude


@compiled_lean
def _cross(pack: Pack, pattern: Pattern, entries: Entries, layer: int, before: Floats, after: Floats) -> None:
    """Move the state from `before`, which is left empty, through a layer of gates into `after`."""
    n, width = len(pattern.start) - 1, entries.width
    _shrink(pack, pattern, entries, layer, before)
    after[:] = 0
    for row in range(n):
        image, sign = pattern.image[layer * n + row], np.float64(pattern.sign[layer * n + row])
        for lane in range(0, width if image >= 0 else 0, len(pack)):
            scale_lanes(pack, after, image * width + lane, sign, before, row * width + lane)
    before[:] = 0


@compiled
def _flow(
    pack: Pack,
    pattern: Pattern,
    entries: Entries,
    norm: float,
    negligible: float,
    term: Floats,
    times: Floats,
    places: Ints,
    found: Floats,
) -> None:
    """Add e^{Gt} `term` at the ascending `times` to `found` (times, places, lanes). `term` is used up.

    Row i goes to `places[i]`, or nowhere if that is -1. One Taylor series serves all times within a step.
    """
    start, target, weight, slope, lane_of = pattern.start, pattern.target, entries.weight, entries.slope, entries.lane
    width = entries.width if len(pack) > 1 else 1
    n_steps = max(1, math.ceil(norm * times[-1] / _STEP))
    step, limit, stride = times[-1] / n_steps, negligible / n_steps, len(found) // len(times)
    following, total = zeros(pack, len(term)), zeros(pack, len(term) * (n_steps > 1))
    powers, first = np.empty(len(times)), 0
    for s in range(n_steps):
        goes_on, last = s + 1 < n_steps, first
        while last < len(times) and (times[last] <= (s + 1) * step or not goes_on):
            powers[last] = 1
            last += 1
        for k in range(200):
            is_active, scale = False, step / (k + 1)
            for row in range(np.uint64(len(start) - 1)):
                at, matters, is_there = np.int64(row) * width, False, False
                for lane in range(at, at + width, len(pack)):
                    matters |= any_above(pack, term, lane, limit)
                    is_there |= any_above(pack, term, lane, 0.0)
                if not is_there:
                    continue
                if matters:
                    is_active, amplitude = True, scale * term[np.uint64(at)]
                    for e in range(np.uint64(start[row]), np.uint64(start[row + np.uint64(1)])):
                        to = np.int64(target[e]) * width
                        for lane in range(0, width, len(pack)):
                            add_lanes(pack, following, to + lane, scale * weight[e], term, at + lane)
                        if len(pack) > 1 and lane_of[e]:
                            following[np.uint64(to + lane_of[e])] += slope[e] * amplitude
                for d in range(first, last if places[row] >= 0 else first):
                    for lane in range(0, width, len(pack)):
                        add_lanes(pack, found, d * stride + places[row] * width + lane, powers[d], term, at + lane)
                for lane in range(at, at + width, len(pack)):
                    if goes_on:
                        add_lanes(pack, total, lane, 1.0, term, lane)
                    scale_lanes(pack, term, lane, 0.0, term, lane)
            if not is_active:
                break
            for d in range(first, last):
                powers[d] *= times[d] / step - s if step else 0.0
            term, following = following, term
        first = last
        if goes_on:
            term, total = total, term
