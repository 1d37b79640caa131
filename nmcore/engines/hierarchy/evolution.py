"""An observable evolved through a pattern by Taylor steps, with its derivatives carried along.

A state is flat. Each row of the pattern has `width` numbers in it, which are ordered as `lanes.Layout` says.
"""

import math
from typing import NamedTuple

import numpy as np

from nmcore.arrays import Floats, Ints
from nmcore.engines.hierarchy.lanes import Layout, add_lanes, any_above, scaled, set_lanes, zeros
from nmcore.engines.hierarchy.pattern import MAX_WORK, Pattern
from nmcore.engines.hierarchy.schedule import START, time_after
from nmcore.engines.jit import compiled, compiled_lean

# The generator's 1-norm × one time step. Longer steps need fewer terms in all, but lose more digits.
_STEP = 12
# In single precision, the rounding error of a term that is this many times the negligible size is twice that size.
_SINGLE_RANGE = 3e7


class Entries(NamedTuple):
    """A pattern's entries at some values: for each entry, the `weight` in each block.

    Its derivative, the `slope`, belongs to the lane that begins `lane` numbers into a row. That by the time `offset`
    belongs to `offset_lane`. Both are 0 where there is none. `norm` is the largest column sum of the weights' sizes.
    """

    weight: Floats
    slope: Floats
    lane: Ints
    width: int
    norm: float
    offset: float
    offset_lane: int


@compiled
def evolve(
    layout: Layout, pattern: Pattern, entries: Entries, durations: Floats, negligible: float, is_prepared: bool
) -> Floats:
    """The free rows at the ascending `durations`, flattened from (durations, free, width).

    The losses at the preparation count only if it `is_prepared`. The result is empty if it would take too long, or
    the layout's precision does not suffice.
    """
    pack, n, width, offset = layout.pack, len(pattern.start) - 1, entries.width, entries.offset
    pulses, failure = _felt(pattern), zeros(pack, np.int64(0))
    turns = entries.norm * ((durations.sum() if len(pulses) else durations[-1]) + max(offset, 0.0))
    if not (turns + 5 * len(pulses) * len(durations)) * len(pattern.slot) * width / len(pack) < MAX_WORK:
        return failure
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
    state, spare, found = zeros(pack, n * width), zeros(pack, n * width), zeros(pack, len(durations) * size)
    met = zeros(pack, len(durations) * n * width) if len(pulses) else found
    for block in range(len(layout.blocks)):
        state[block] = 1
    _lengthen(layout, pattern, entries, state, 1.0)
    beyond, places = max(durations[-1] + offset, 0.0) - times[-1], every if len(pulses) else free
    if not _flow(layout, pattern, entries, negligible, state, spare, times, beyond, places, met):
        return failure

    time, stride = np.empty(1), len(met) // len(durations)
    for d in range(len(durations)):
        now, reached, share = met[d * stride : (d + 1) * stride], times[d], shares[d]
        result = found[d * size : (d + 1) * size]
        for at in range(entries.offset_lane, stride if entries.offset_lane else 0, width):
            set_lanes(layout.blocks, now, at, share, now, at)
        for i in range(len(pulses)):
            is_last = i + 1 == len(pulses)
            until, slope = time_after(START if is_last else pattern.fractions[pulses[i + 1]], durations[d], offset)
            _cross(layout, pattern, entries, pattern.layer_of[pulses[i]], now, state)
            _lengthen(layout, pattern, entries, state, slope - share)
            time[0], reached, share, beyond = until - reached, until, slope, max(durations[d] + offset, 0.0) - until
            places, after = (free, result) if is_last else (every, now)
            if not _flow(layout, pattern, entries, negligible, state, spare, time, beyond, places, after):
                return failure
        if is_prepared:
            _shrink(layout, pattern, entries, len(pattern.loss_start) - 2, result)
    return found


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
def _lengthen(layout: Layout, pattern: Pattern, entries: Entries, state: Floats, share: float) -> None:
    """The next flow grows by `share` of the offset, so the derivative by that gains share × G state."""
    blocks, width = layout.blocks, entries.width
    for row in range(len(pattern.start) - 1 if entries.offset_lane and share else 0):
        for e in range(pattern.start[row], pattern.start[row + 1]):
            weight = scaled(blocks, entries.weight, e * len(blocks), share)
            add_lanes(blocks, state, pattern.target[e] * width + entries.offset_lane, weight, state, row * width)


@compiled_lean
def _shrink(layout: Layout, pattern: Pattern, entries: Entries, layer: int, state: Floats) -> None:
    """Apply a layer's losses, by the product rule."""
    pack, blocks = layout
    for e in range(pattern.loss_start[layer], pattern.loss_start[layer + 1]):
        at, first = pattern.target[e] * entries.width, e * len(blocks)
        amplitude, loss = scaled(blocks, state, at, -1.0), scaled(blocks, entries.weight, first, -1.0)
        for lane in range(at, at + entries.width, len(pack)):
            add_lanes(pack, state, lane, loss, state, lane)
        if len(entries.lane):
            add_lanes(blocks, state, at + entries.lane[e], amplitude, entries.slope, first)


@compiled_lean
def _cross(layout: Layout, pattern: Pattern, entries: Entries, layer: int, before: Floats, after: Floats) -> None:
    """Move the state from `before`, which is left empty, through a layer of gates into the empty `after`."""
    pack, n, width = layout.pack, len(pattern.start) - 1, entries.width
    _shrink(layout, pattern, entries, layer, before)
    for row in range(n):
        image, sign = pattern.image[layer * n + row], np.float64(pattern.sign[layer * n + row])
        for lane in range(0, width, len(pack)):
            if image >= 0:
                set_lanes(pack, after, image * width + lane, sign, before, row * width + lane)
            set_lanes(pack, before, row * width + lane, 0.0, before, row * width + lane)


@compiled
def _flow(
    layout: Layout,
    pattern: Pattern,
    entries: Entries,
    negligible: float,
    term: Floats,
    following: Floats,
    times: Floats,
    beyond: float,
    places: Ints,
    found: Floats,
) -> bool:
    """Add e^{Gt} `term` at the ascending `times` to `found` (times, places, width). False if digits would be lost.

    Row i goes to `places[i]`, or nowhere if that is -1. One Taylor series serves all times within a step. A term of it
    goes no further if it is `negligible` at the preparation, which is `beyond` the last time. `following` is empty
    room, and `term` is left empty too.
    """
    (pack, blocks), start, target, legs = layout, pattern.start, pattern.target, pattern.legs
    n, width, one = len(start) - 1, entries.width if len(pack) > 1 else 1, np.uint64(1)
    n_steps = max(1, math.ceil(entries.norm * times[-1] / _STEP))
    step, limit, stride = times[-1] / n_steps, negligible / n_steps, len(found) // len(times)
    total, first = zeros(pack, len(term) * (n_steps > 1)), 0
    powers, haste = np.empty(len(times)), np.empty(legs.max() + 1)
    # Rows are first listed and then worked on, which saves many branches that cannot be predicted.
    is_reached, reached, active = np.empty(n, np.uint8), np.empty(n + 1, np.uint32), np.empty(n + 1, np.uint32)
    for s in range(n_steps):
        goes_on, last = s + 1 < n_steps, first
        while last < len(times) and (times[last] <= (s + 1) * step or not goes_on):
            powers[last] = 1
            last += 1
        is_reached[:] = 1
        for k in range(200):
            for count in range(len(haste)):
                # A term of high order is built up late in the step, which leaves less time for its legs to close.
                time = beyond + step * (n_steps - s - k / (k + (count + 1) / 2))
                haste[count] = (pattern.longest[0] / time) ** count
            n_reached = n_active = np.uint64(0)
            for row in range(np.uint64(n)):
                reached[n_reached] = row
                n_reached += np.uint64(is_reached[row])
                is_reached[row] = 0
            for i in range(n_reached):
                row = reached[i]
                at, matters = np.int64(row) * width, False
                least = limit * max(1.0, pattern.faintness[row] * haste[np.uint32(legs[row])])
                for lane in range(at, at + width, len(pack)):
                    matters |= any_above(pack, term, lane, least)
                if term.itemsize == 4 and any_above(blocks, term, at, _SINGLE_RANGE * limit):
                    return False
                active[n_active] = row
                n_active += np.uint64(matters and k < 199)

            scale = step / (k + 1)
            for i in range(n_active):
                row = active[i]
                at = np.int64(row) * width
                for e in range(np.uint64(start[row]), np.uint64(start[row + one])):
                    is_reached[target[e]], to = 1, np.int64(target[e]) * width
                    weight = scaled(blocks, entries.weight, np.int64(e) * len(blocks), scale)
                    for lane in range(0, width, len(pack)):
                        add_lanes(pack, following, to + lane, weight, term, at + lane)
                if len(pack) > 1 and len(entries.lane):
                    amplitude = scaled(blocks, term, at, scale)
                    for e in range(np.uint64(start[row]), np.uint64(start[row + one])):
                        to = np.int64(target[e]) * width + entries.lane[e]
                        add_lanes(blocks, following, to, amplitude, entries.slope, np.int64(e) * len(blocks))

            for i in range(n_reached):
                at, place = np.int64(reached[i]) * width, places[reached[i]]
                for d in range(first, last if place >= 0 else first):
                    power, to = powers[d], d * stride + place * width
                    for lane in range(0, width, len(pack)):
                        add_lanes(pack, found, to + lane, power, term, at + lane)
                for lane in range(at, at + width, len(pack)):
                    if goes_on:
                        add_lanes(pack, total, lane, 1.0, term, lane)
                    set_lanes(pack, term, lane, 0.0, term, lane)
            if not n_active:
                break
            for d in range(first, last):
                powers[d] *= times[d] / step - s if step else 0.0
            term, following = following, term
        first = last
        if goes_on:
            term, total = total, term
    return True
