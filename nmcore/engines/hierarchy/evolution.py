"""The compiled loop that evolves observables through their patterns by Taylor steps, with their derivatives.

A vector has a run of `width` elements for each row of a pattern: the amplitude, and then its derivatives. An element
is one double, or a single for each of the blocks in a team: see `jit.lanes`.
"""

import math
from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from nmcore.arrays import Codes, Floats, Ints
from nmcore.engines.hierarchy.graph import Records
from nmcore.engines.hierarchy.pattern import MAX_WORK, Pattern, unstacked
from nmcore.engines.jit.compiler import compiled, part
from nmcore.engines.jit.lanes import WIDTH, add_product, add_run, add_to, clear_run, exceeds, load, run_exceeds, store
from nmcore.engines.jit.moments import END, moment

# The generator's 1-norm × one time step. Longer steps need fewer terms in all, but lose more digits.
_STEP = 12
# In single precision, the rounding error of a term that is this many times the negligible size is twice that size.
_SINGLE_RANGE = 3e7

# A circuit in which an observable is measured. It lasts the `time`-th of the observable's durations, begins in row
# `start` of the prepared letters and bits, and has its slopes at `place`.
CELL = np.dtype([("time", "i4"), ("start", "i4"), ("place", "i4")])


class Weights(NamedTuple):
    """For each slot of the patterns: its value, its derivative by the unknown behind it, and its `largest` size.

    Slots that stand for the same unknown form a `group`, where 0 is none. The
    derivative by group g goes to column `columns[g, block]` of that block's slopes, counted from 1. The last
    slots are multiplied by the `levels` of a pattern.
    """

    value: Floats
    gain: Floats
    largest: Floats
    group: Ints
    columns: Ints


class Measurements(NamedTuple):
    """Observable i has the ascending `durations` from `duration_start[i]`, and the `cells` from `cell_start[block, i]`.

    The next three fields are those of `Circuits`. A block's sites are the pattern's, moved on by its entry in `shifts`.
    """

    cells: Records
    cell_start: Ints
    durations: Floats
    duration_start: Ints
    prep_basis: Codes
    prep_bits: Codes
    string_sizes: Ints
    shifts: Ints


class Entries(NamedTuple):
    """For each edge of the pattern in hand: its `weight`, its derivative, and the element of a run that this feeds."""

    weight: Floats
    slope: Floats
    element: Ints


class Workspace(NamedTuple):
    """Three `vectors` that are left empty, three `lists` of rows, and three rows of `numbers`."""

    vectors: Floats
    lists: Ints
    numbers: Floats


@compiled("the hierarchy's evolution")
def fill_means(
    stack: Pattern,
    starts: Ints,
    weights: Weights,
    measured: Measurements,
    offset: float,
    negligible: float,
    are_traces: bool,
    entries: Entries,
    work: Workspace,
    groups: Ints,
    words: Ints,
    evolved: Floats,
    sums: Floats,
    flat_sums: Floats,
    means: Floats,
    slopes: Floats,
    n_columns: Ints,
) -> bool:
    """Write each cell's entry of `means`, and add to each block's `slopes`, flattened from (places, `n_columns`).

    The arguments from `entries` to `flat_sums` are empty room. It returns False if it would take too long, or if
    singles do not suffice.
    """
    team_size = len(flat_sums) // len(sums)
    for i in range(len(starts) - 1):
        pattern = Pattern(*unstacked(stack, starts, i))
        durations = measured.durations[measured.duration_start[i] : measured.duration_start[i + 1]]
        n_elements = _fill_entries(pattern, 0, weights, entries, groups)
        norm = 0.0
        for row in pattern.rows:
            column = 0.0
            for e in range(row["first"], row["last"]):
                column += abs(pattern.edges[e]["factor"]) * weights.largest[pattern.edges[e]["slot"]]
            norm = max(norm, column)
        width = n_elements if sums.ndim > 1 or n_elements == 1 else -(-n_elements // WIDTH) * WIDTH
        n_pulses = len(pattern.stops) - 1
        terms = norm * (durations[-1] + max(offset, 0.0)) + 5 * n_pulses
        n_products = terms * (len(durations) if n_pulses else 1) * len(pattern.edges) * (1 + width * team_size // 8)
        if not n_products < 2 * MAX_WORK:
            return False
        stride = (len(pattern.rows) if n_pulses else len(pattern.free)) * width
        least = negligible / max(1.0, n_pulses / 2)
        if not _evolve(pattern, weights, groups, entries, work, width, norm, least, durations, offset, evolved, stride):
            return False
        for d in range(0 if are_traces else len(durations)):
            _shrink(pattern.edges, entries, width, pattern.stops[n_pulses], evolved, d * stride)
        for block in range(len(measured.shifts)):
            cells = measured.cells[measured.cell_start[block, i] : measured.cell_start[block, i + 1]]
            _sum_strings(pattern, measured, cells, measured.shifts[block], words, evolved, stride, width, sums)
            for c in range(len(cells)):
                place = cells[c]["place"]
                at = c * width * team_size + block
                means[measured.cell_start[block, i] + c] = flat_sums[at]
                for element in range(1, n_elements):
                    column = weights.columns[groups[1, element], block]
                    if column:
                        slopes[block, place * n_columns[block] + column - 1] += flat_sums[at + element * team_size]
                clear_run(sums, c * width, width)
        for d in range(len(durations)):
            for place in range(len(pattern.free)):
                clear_run(evolved, d * stride + place * width, width)
    return True


@part
def _fill_entries(pattern: Pattern, stop: int, weights: Weights, entries: Entries, groups: Ints) -> int:
    """Fill the entries for the time after a stop, and return how many elements a run needs.

    Each group that the pattern has gets an element, `groups[0, group]`, and `groups[1]` is the inverse.
    """
    for group in range(len(weights.columns)):
        groups[0, group] = 0
    n_elements, edges, n_driven = 1, pattern.edges, len(pattern.levels) // len(pattern.stops)
    for e in range(len(edges)):
        factor = edges[e]["factor"]
        slot = edges[e]["slot"]
        if slot >= len(weights.group) - n_driven:
            factor *= pattern.levels[(stop + 1) * n_driven + slot - len(weights.group)]
        store(entries.weight, e, add_product(0.0, factor, load(weights.value, slot)))
        if len(weights.columns) > 1:
            group = weights.group[slot]
            if group and not groups[0, group]:
                groups[0, group] = n_elements
                groups[1, n_elements] = group
                n_elements += 1
            store(entries.slope, e, add_product(0.0, factor, load(weights.gain, slot)))
            entries.element[e] = groups[0, group]
    return n_elements


@part
def _evolve(
    pattern: Pattern,
    weights: Weights,
    groups: Ints,
    entries: Entries,
    work: Workspace,
    width: int,
    norm: float,
    negligible: float,
    durations: Floats,
    offset: float,
    evolved: Floats,
    stride: int,
) -> bool:
    """Put the free rows for duration d at `evolved[d × stride]`.

    Up to the first stop that the observable meets, one flow serves all durations.
    """
    rows, edges, _, images, _, stops, levels = pattern
    state, times, fraction = work.vectors[0], work.numbers[0], stops[0]["fraction"]
    for d in range(len(durations)):
        times[d] = moment(END, durations[d], offset) - moment(fraction, durations[d], offset)
    store(state, 0, add_product(1.0, 0.0, load(state, 0)))
    task = rows, edges, entries, work, width, norm, negligible, evolved, stride
    is_sound = _flow(*task, 0, len(durations), moment(fraction, durations[-1], offset), len(stops) == 1)
    for d in range(len(durations)):
        for i in range(1, len(stops) if is_sound else 0):
            _shrink(edges, entries, width, stops[i - 1], evolved, d * stride)
            for row in range(len(rows)):
                layer = stops[i - 1]["layer"]
                at = d * stride + row * width
                image = images[layer * len(rows) + row] if layer >= 0 else row + 1
                if image:
                    add_run(state, (abs(image) - 1) * width, 1.0 if image > 0 else -1.0, evolved, at, width)
                clear_run(evolved, at, width)
            if len(levels):
                _fill_entries(pattern, i, weights, entries, groups)
            until = moment(stops[i]["fraction"], durations[d], offset)
            times[0] = moment(stops[i - 1]["fraction"], durations[d], offset) - until
            is_sound &= _flow(*task, d * stride, 1, until, i + 1 == len(stops))
    return is_sound


@part
def _shrink(edges: Records, entries: Entries, width: int, stop: Records, state: Floats, first: int) -> None:
    """Apply the losses of a stop to the vector from `state[first]`, by the product rule."""
    for e in range(stop["first"], stop["last"]):
        at = first + edges[e]["target"] * width
        amplitude = add_product(0.0, -1.0, load(state, at))
        add_run(state, at, add_product(0.0, -1.0, load(entries.weight, e)), state, at, width)
        if width > 1:
            add_to(state, at + entries.element[e], amplitude, load(entries.slope, e))


@part
def _flow(
    rows: Records,
    edges: Records,
    entries: Entries,
    work: Workspace,
    width: int,
    norm: float,
    negligible: float,
    out: Floats,
    stride: int,
    out_start: int,
    n_times: int,
    beyond: float,
    only_free: bool,
) -> bool:
    """Add e^{Gt} `vectors[0]` to `out[out_start + d × stride]`, for the d-th of the ascending times in `numbers[0]`.

    One Taylor series serves all times within a step. A term of it goes no further if it is `negligible` at the
    preparation, which is `beyond` the last time. It returns False if digits would be lost.
    """
    (weight, slope, element) = entries
    (vectors, lists, numbers) = work
    term, following, total = vectors[0], vectors[1], vectors[2]
    times, powers, haste = numbers[0], numbers[1], numbers[2]
    # Rows are first listed and then worked on, which saves many branches that cannot be predicted.
    is_reached, reached, active = lists[0], lists[1], lists[2]
    n_steps = max(1, math.ceil(norm * times[n_times - 1] / _STEP))
    step, limit, first, most_legs = times[n_times - 1] / n_steps, negligible / n_steps, 0, 0
    for s in range(n_steps):
        goes_on = s + 1 < n_steps
        last = first
        while last < n_times and (times[last] <= (s + 1) * step or not goes_on):
            powers[last] = 1
            last += 1
        for row in range(len(rows)):
            is_reached[row] = 1
            most_legs = max(most_legs, rows[row]["legs"])
        for k in range(200):
            for legs in range(most_legs + 1):
                # A term of high order is built up late in the step, which leaves less time for its legs to close.
                haste[legs] = math.pow(beyond + step * (n_steps - s - k / (k + (legs + 1) / 2)), -float(legs))
            n_reached = n_active = np.uint64(0)
            for number in range(np.uint64(len(rows))):
                reached[n_reached] = number
                n_reached += np.uint64(is_reached[number])
                is_reached[number] = 0
            for i in range(n_reached):
                active[n_active] = index = reached[i]
                at = index * width
                least = limit * max(1.0, rows[index]["faintness"] * haste[np.uint32(rows[index]["legs"])])
                if term.ndim > 1 and exceeds(load(term, at), _SINGLE_RANGE * limit):
                    return False
                n_active += np.uint64(run_exceeds(term, at, width, least) & (k < 199))

            scale = step / (k + 1)
            for i in range(n_active):
                own = rows[active[i]]
                at = active[i] * width
                amplitude = add_product(0.0, scale, load(term, at))
                for e in range(np.uint64(own["first"]), np.uint64(own["last"])):
                    target = edges[e]["target"]
                    is_reached[target] = 1
                    add_run(following, target * width, add_product(0.0, scale, load(weight, e)), term, at, width)
                for e in range(np.uint64(own["first"]), np.uint64(own["last"] if width > 1 else 0)):
                    add_to(following, edges[e]["target"] * width + element[e], amplitude, load(slope, e))

            for i in range(n_reached):
                index = reached[i]
                at = index * width
                place = rows[index]["place"] if only_free else np.int32(index)
                for d in range(first, last if place >= 0 else first):
                    add_run(out, out_start + d * stride + place * width, powers[d], term, at, width)  # type: ignore[arg-type]
                if goes_on:
                    add_run(total, at, 1.0, term, at, width)
                clear_run(term, at, width)
            if not n_active:
                break
            for d in range(first, last):
                powers[d] *= times[d] / step - s if step else 0.0
            term, following = following, term
        first, term, total = last, total, term
    return True


@part
def _sum_strings(
    pattern: Pattern,
    measured: Measurements,
    cells: Records,
    shift: int,
    words: Ints,
    evolved: Floats,
    stride: int,
    width: int,
    sums: Floats,
) -> None:
    """Add to a run of `sums` for each cell: over the free rows, the evolved run × the string's mean at the start.

    Cells are taken 64 at a time, as the bits of a word. For each site, `words` has one of the cells that start in
    its −1 state, one for each of X, Y and Z, and a mark of whether those are up to date.
    """
    n_sites = len(words)
    one = np.uint64(1)
    for first in range(0, len(cells), 64):
        count = min(64, len(cells) - first)
        for site in range(n_sites):
            words[site, 4] = 0
        for place in range(len(pattern.free)):
            row = pattern.rows[pattern.free[place]]
            matches = ~np.uint64(0) >> np.uint64(64 - count)
            flips = np.uint64(0)
            for t in range(row["pool"], row["pool"] + row["weight"]):
                token = pattern.pool[t]
                own = words[token >> 2]
                if not own[4]:
                    own[0], own[1], own[2], own[3], own[4] = 0, 0, 0, 0, 1
                    site = ((token >> 2) + shift) % n_sites
                    for c in range(count):
                        start = cells[first + c]["start"]
                        letter = measured.prep_basis[start, site]
                        own[letter] |= np.uint64(letter > 0) << np.uint64(c)
                        own[0] |= np.uint64(measured.prep_bits[start, site]) << np.uint64(c)
                matches &= own[token & 3]
                flips ^= own[0]
            while matches:
                bit = trailing_zeros(matches)
                matches &= matches - one
                c = first + np.int64(bit)  # type: ignore[assignment]
                if row["weight"] >= measured.string_sizes[cells[c]["start"]]:
                    sign = -1.0 if flips >> bit & one else 1.0
                    add_run(sums, c * width, sign, evolved, cells[c]["time"] * stride + place * width, width)
