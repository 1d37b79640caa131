"""The compiled loop that multiplies the factors into the means of a block's parities, with their slopes.

X and Y are sums of X + i q Y over q = ±1, so a parity is a sum of products, half of them the conjugates of the rest.
A factor is kept for as long as the duration and the timeline stay the same, with its derivatives by its own
numbers. The product rule does the rest.
"""

from typing import NamedTuple

import numpy as np

from nmcore.arrays import Codes, Floats, Ints
from nmcore.data.circuits import Timetable
from nmcore.engines.idle.chip import IdlePatch
from nmcore.engines.idle.factors import (
    DECAY,
    FREQUENCY,
    OFFSET,
    Complexes,
    Moments,
    X,
    Y,
    Z,
    classical_bit,
    coherence,
    exp,
    pairing,
)
from nmcore.engines.jit.compiler import compiled, part
from nmcore.engines.jit.moments import END, START, moment

_STEP = 1e-6  # by which the time offset is moved, to see which moments move with it


class IdleCells(NamedTuple):
    """The cells that can give a signal, in an `order` in which those of one duration and timeline follow each other.

    `prepared` and `signs` are each bit's letter and its ±1, and `measured` is each site's letter.
    """

    order: Ints
    duration: Floats
    timeline: Ints
    prepared: Codes
    signs: Floats
    measured: Codes
    is_trace: bool


class ChainRule(NamedTuple):
    """The derivatives of the numbers by the slots, as a sparse matrix by rows."""

    starts: Ints
    columns: Ints
    factors: Floats


class IdleRoom(NamedTuple):
    """`kept[variant, factor]` is (rows, IXYZ): what the factor writes.

    It is fresh if its entry of `stamps` is the present timing. For each bit, the last three hold the variant and
    the factor that it has in the present product, its value, and the product of the values before it.
    """

    kept: Complexes
    stamps: Ints
    own: Floats
    at: Floats
    moves: Floats
    layer: Ints
    used: Ints
    values: Complexes
    before: Complexes


@compiled("the closed form of idle qubits")
def add_means(
    numbers: Floats,
    patch: IdlePatch,
    chain: ChainRule,
    timetable: Timetable,
    flips: Ints,
    cells: IdleCells,
    subsets: Ints,
    room: IdleRoom,
    means: Floats,
    slopes: Floats,
) -> None:
    """Add to the `means` (subsets, cells) and their `slopes` (subsets, cells, slots). Subset 0 is the empty one."""
    timing, n, offset = -1, 0, numbers[patch.places[0, OFFSET]]
    for cell in cells.order:
        timeline = cells.timeline[cell]
        duration = cells.duration[cell]
        if timing < 0 or timeline != cells.timeline[timing] or duration != cells.duration[timing]:
            timing = cell
            n = timetable.first[timeline + 1] - timetable.first[timeline] + 2
            for k in range(n):
                pulse = timetable.first[timeline + 1] - k
                fraction = END if k == 0 else START if k == n - 1 else timetable.fraction[pulse]
                room.at[k] = moment(fraction, duration, offset)
                room.layer[k] = timetable.layer[pulse] if 0 < k < n - 1 else len(flips) - 1
                room.moves[k] = (moment(fraction, duration, offset + _STEP) - room.at[k]) / _STEP
        moments = Moments(n, room.at, room.moves, room.layer, timetable.gates, flips)
        equator = poles = coherent = 0
        for site in range(cells.measured.shape[1]):
            equator |= (X <= cells.measured[cell, site] <= Y) << site
            poles |= (cells.measured[cell, site] == Z) << site
            coherent |= (X <= cells.prepared[cell, site] <= Y) << site
        for index in range(1, len(subsets)):
            on = subsets[index] & equator
            read = subsets[index] & poles
            # The first site keeps q = +1, and `minus` runs through the subsets of the others.
            others = minus = on & (on - 1)
            while not on & ~coherent:
                means[index, cell] += _product(
                    numbers, patch, chain, moments, cells, room, timing, cell, on, minus, read, slopes[index, cell]
                )
                if not minus:
                    break
                minus = (minus - 1) & others


@part
def _product(
    numbers: Floats,
    patch: IdlePatch,
    chain: ChainRule,
    moments: Moments,
    cells: IdleCells,
    room: IdleRoom,
    timing: int,
    cell: int,
    on: int,
    minus: int,
    read: int,
    slopes: Floats,
) -> float:
    """One product and its conjugate, with Z on the sites in `read`. Its derivatives are added to `slopes`."""
    n_bits, n_sites, product = len(patch.coupled), cells.measured.shape[1], 2 + 0j if on else 1 + 0j
    kept, stamps, used, first_pairing = room.kept, room.stamps, room.used, n_bits + n_sites
    for site in range(n_sites):
        if on >> site & 1:
            product *= 0.5 if cells.measured[cell, site] == X else 0.5j if minus >> site & 1 else -0.5j
    for bit in range(n_bits):
        letter = cells.prepared[cell, bit]
        mask = 1 << bit if bit < n_sites else 0
        factor, felt, variant = (n_bits + bit, mask, 0) if on & mask else (bit, on & patch.coupled[bit], 0)
        # A factor depends on the q of the sites that it feels, and on whether it is read.
        for site in range(n_sites):
            variant = 3 * variant + (felt >> site & 1) + ((felt & minus) >> site & 1)
        variant = 2 * variant + ((read & mask) > 0)
        if stamps[variant, factor] != timing:
            _keep(numbers, patch, chain, moments, room, timing, variant, factor, felt, minus)
        length = (letter > 0) * cells.signs[cell, bit] * (1 - 2 * numbers[patch.preparation[bit]])
        value = (
            kept[variant, factor, 0, 0] * (not (cells.is_trace and letter)) + kept[variant, factor, 0, letter] * length
        )
        used[bit, 0], used[bit, 1], room.values[bit], room.before[bit] = variant, factor, value, product
        product *= value

    exponent = 0.0
    for row in range(len(patch.pairings) if on else 0):
        sign = _sign(patch.pairings, row, on, minus)
        if sign:
            if stamps[0, first_pairing + row] != timing:
                _keep(numbers, patch, chain, moments, room, timing, 0, first_pairing + row, on, minus)
            strength = numbers[patch.pairings[row, 2]] * numbers[patch.pairings[row, 3]]
            exponent += sign * strength * kept[0, first_pairing + row, 0, 0].real
    after = exp(complex(exponent))
    mean = (product * after).real
    if not len(slopes):
        return mean

    for row in range(len(patch.pairings) if on else 0):
        scale = mean * _sign(patch.pairings, row, on, minus)
        if scale:
            factor, left, right = first_pairing + row, patch.pairings[row, 2], patch.pairings[row, 3]
            _add(chain, left, scale * numbers[right] * kept[0, factor, 0, 0].real, slopes)
            _add(chain, right, scale * numbers[left] * kept[0, factor, 0, 0].real, slopes)
            for k in (OFFSET, DECAY, FREQUENCY):
                slope = scale * numbers[left] * numbers[right] * kept[0, factor, k, 0].real
                _add(chain, patch.places[factor, k], slope, slopes)
    # Each bit's derivatives times all the other factors. Nothing is divided, since a factor may be 0.
    for bit in range(n_bits - 1, -1, -1):
        variant, factor, letter = used[bit, 0], used[bit, 1], cells.prepared[cell, bit]
        others = room.before[bit] * after
        after = after * room.values[bit]
        by_identity = others * (not (cells.is_trace and letter))
        by_letter = others * ((letter > 0) * cells.signs[cell, bit])
        _add(chain, patch.preparation[bit], -2 * (by_letter * kept[variant, factor, 0, letter]).real, slopes)
        by_letter *= 1 - 2 * numbers[patch.preparation[bit]]
        for k in range(1, len(room.own)):
            slope = by_identity * kept[variant, factor, k, 0] + by_letter * kept[variant, factor, k, letter]
            _add(chain, patch.places[factor, k], slope.real, slopes)
    return mean


@part
def _sign(pairings: Ints, row: int, on: int, minus: int) -> float:
    """−4 q_i q_j, with which a pairing of the sites i and j enters the exponent. It is 0 unless both are `on`."""
    i = pairings[row, 0]
    j = pairings[row, 1]
    return (on >> i & on >> j & 1) * (8.0 * ((minus >> i ^ minus >> j) & 1) - 4)


@part
def _add(chain: ChainRule, number: int, slope: float, slopes: Floats) -> None:
    """Add the slope by one of the numbers to the slopes by the slots."""
    for entry in range(np.uint32(chain.starts[number]), np.uint32(chain.starts[number + 1])):
        slopes[np.uint32(chain.columns[entry])] += chain.factors[entry] * slope


@part
def _keep(
    numbers: Floats,
    patch: IdlePatch,
    chain: ChainRule,
    moments: Moments,
    room: IdleRoom,
    timing: int,
    variant: int,
    factor: int,
    on: int,
    minus: int,
) -> None:
    """Compute one variant of a factor. Variant 0 of a bit is neither read nor felt."""
    own, out, room.stamps[variant, factor], learned = room.own, room.kept[variant, factor], timing, 0
    for k in range(len(own)):
        place = patch.places[factor, k]
        own[k] = numbers[place]
        learned |= (chain.starts[place + 1] > chain.starts[place]) << k
    for row in range(len(out)):
        out[row, 0], out[row, X], out[row, Y], out[row, Z] = row == 0, 0, 0, 0
    site = factor - len(patch.coupled)
    row = factor - (len(patch.places) - len(patch.pairings))
    if row >= 0:
        pairing(own, moments, patch.pairings[row, 0], patch.pairings[row, 1], learned, out)
    elif site >= 0:
        out[0, 0] = 0
        coherence(own, moments, site, -1.0 if minus & on else 1.0, out)
    elif variant:
        classical_bit(own, moments, factor, on, minus, variant & 1, out)
