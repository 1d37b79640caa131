"""From the factors to the probabilities of a block.

X and Y are sums of X + i q Y over q = ±1, so a parity is a sum of products, half of them the conjugates of the rest.
The factors of bits and of Gaussian noise are kept for as long as the duration and the timeline stay the same.
"""

from typing import NamedTuple

import numpy as np

from nmcore.arrays import Codes, Floats, Ints
from nmcore.engines.idle import chip, factors
from nmcore.engines.idle.cells import IdleCells, Timetable
from nmcore.engines.idle.chip import ChainRule, IdlePatch
from nmcore.engines.idle.factors import Clock, Complexes, X, Y, Z, exp, follow_bit, pairing, set_clock
from nmcore.engines.jit.compiler import compiled, part


class Room(NamedTuple):
    """What one pass works in. A kept factor is fresh if its stamp is the present `timing[0]`."""

    clock: Clock
    timing: Ints
    bits: Complexes  # (bits, variants, rows, 2)
    bit_stamps: Ints
    pairings: Floats  # Re W, and its derivatives by the decay, the frequency and the offset
    pairing_stamps: Ints
    variants: Ints  # of each bit in the present product, or −1 if it has no factor there
    values: Complexes  # the factor of each bit in that product
    before: Complexes  # the product of the factors before it
    gradient: Floats  # of the present parity, by the numbers
    slopes: Floats  # the same by the slots

    @classmethod
    def of(cls, numbers: Floats, patch: IdlePatch, timetable: Timetable, n_slopes: int) -> "Room":
        n_bits, n_sites = patch.couplings.shape
        first, rows = timetable.first, factors.BY_COUPLING + n_sites if n_slopes else 1
        moments, kept, n_pairings = (first[1:] - first[:-1]).max() + 2, (n_bits, 2 * 3**n_sites), len(patch.pairings)
        whole = np.zeros(moments, int), np.zeros(moments, int)
        return cls(
            Clock(np.zeros(moments), np.zeros(moments), *whole, np.empty((n_sites, 5))),
            np.zeros(1, int),
            np.empty((*kept, rows, 2), complex),
            np.zeros(kept, int),
            np.empty((n_pairings, 4)),
            np.zeros(n_pairings, int),
            np.empty(n_bits, int),
            np.empty(n_bits, complex),
            np.empty(n_bits, complex),
            np.zeros(len(numbers) if n_slopes else 0),
            np.empty(n_slopes),
        )


@compiled("the closed form of idle qubits")
def add_chances(
    numbers: Floats,
    patch: IdlePatch,
    chain: ChainRule,
    timetable: Timetable,
    cells: IdleCells,
    subsets: Ints,
    walsh: Floats,
    room: Room,
    chances: Floats,
    slopes: Floats,
) -> None:
    """Add what the parities give to `chances` (outcomes, cells) and to `slopes` (outcomes, cells, slots or none)."""
    timeline, duration, n = -1, 0.0, 0
    for cell in cells.order:
        if cells.timeline[cell] != timeline or cells.duration[cell] != duration:
            timeline, duration = cells.timeline[cell], cells.duration[cell]
            n = set_clock(room.clock, timetable, timeline, duration, numbers[patch.offset])
            room.timing[0] += 1
        equator, poles, coherent = 0, 0, 0
        for site in range(cells.measured.shape[1]):
            equator |= (X <= cells.measured[cell, site] <= Y) << site
            poles |= (cells.measured[cell, site] == Z) << site
            coherent |= (X <= cells.prepared[cell, site] <= Y) << site
        for index in range(len(subsets)):
            on, read = subsets[index] & equator, subsets[index] & poles
            if on & ~coherent:
                continue
            # The first site keeps q = +1, and `minus` runs through the subsets of the others.
            mean, minus = 0.0, on & (on - 1)
            while True:
                mean += _product(numbers, patch, timetable.gates, cells, room, n, cell, on, minus, read)
                if not minus:
                    break
                minus = (minus - 1) & on & (on - 1)
            for outcome in range(len(chances)):
                chances[outcome, cell] += walsh[outcome, index] * mean
            if len(room.slopes):
                _spread(chain, room.gradient, room.slopes, walsh, index, cell, slopes)


@part
def _spread(
    chain: ChainRule, gradient: Floats, by_slot: Floats, walsh: Floats, index: int, cell: int, slopes: Floats
) -> None:
    """Move a parity's gradient into the slopes of the outcomes."""
    for column in range(len(by_slot)):
        by_slot[column] = 0
    for entry in range(len(chain.sources)):
        by_slot[chain.targets[entry]] += chain.factors[entry] * gradient[chain.sources[entry]]
    for place in range(len(gradient)):
        gradient[place] = 0
    for outcome in range(len(slopes)):
        share, row = walsh[outcome, index], slopes[outcome, cell]
        for column in range(len(by_slot)):
            row[column] += share * by_slot[column]


@part
def _product(
    numbers: Floats,
    patch: IdlePatch,
    gates: Codes,
    cells: IdleCells,
    room: Room,
    n: int,
    cell: int,
    on: int,
    minus: int,
    read: int,
) -> float:
    """One product and its conjugate, with Z on the sites in `read`. Its derivatives are added to `room.gradient`."""
    waves, product = room.clock.waves, 2 + 0j if on else 1 + 0j
    for bit in range(len(patch.bits)):
        room.before[bit], room.variants[bit], room.values[bit] = product, -1, 1
        letter, sign = cells.prepared[cell, bit], 1 - 2.0 * cells.flipped[cell, bit]
        length = sign * (1 - 2 * numbers[patch.bits[bit, chip.PREPARATION]])
        is_site = bit < len(waves)
        if is_site and on >> bit & 1:
            shrunk = 1 - numbers[patch.bits[bit, chip.PULSE_ERROR]]
            room.values[bit] = (
                _start(cells, waves, cell, bit, minus) * length * shrunk ** int(waves[bit, factors.PULSES])
            )
        elif (is_site and read >> bit & 1) or on & patch.coupled[bit]:
            room.variants[bit] = variant = _keep_bit(numbers, patch, gates, room, n, bit, on, minus, read)
            trace, z = 0.0 if cells.is_trace and letter else 1.0, length if letter == Z else 0.0
            kept = room.bits[bit, variant, factors.VALUE]
            room.values[bit] = kept[0] * ((trace + z) / 2) + kept[1] * ((trace - z) / 2)
        elif cells.is_trace and letter:
            return 0.0
        product *= room.values[bit]
    wave = _decay_and_phase(numbers, patch, room, n, on, minus) if on else 1 + 0j
    if len(room.gradient):
        _add_exponent_slopes(numbers, patch, room, n, on, minus, product * wave)
        _add_bit_slopes(numbers, patch, cells, room, cell, on, minus, wave)
    return (product * wave).real


@part
def _start(cells: IdleCells, waves: Floats, cell: int, site: int, minus: int) -> complex:
    """A site's share of its measured letter, the sign from its pulses, and x + i q(0) y for a start at +1."""
    q = -1.0 if minus >> site & 1 else 1.0
    share = 0.5 + 0j if cells.measured[cell, site] == X else -0.5j * q
    start = 1 + 0j if cells.prepared[cell, site] == X else 1j * (q * waves[site, factors.FIRST_Q])
    return share * start * waves[site, factors.SIGN]


@part
def _keep_bit(
    numbers: Floats, patch: IdlePatch, gates: Codes, room: Room, n: int, bit: int, on: int, minus: int, read: int
) -> int:
    """Where a bit's row vector is kept. It depends on the q of its own sites only, and on whether it is read."""
    n_sites, on, variant = len(room.clock.waves), on & patch.coupled[bit], 0
    for site in range(n_sites):
        variant = 3 * variant + (on >> site & 1) + ((on & minus) >> site & 1)
    is_read = bit < n_sites and (read >> bit & 1) == 1
    variant = 2 * variant + is_read
    if room.bit_stamps[bit, variant] != room.timing[0]:
        room.bit_stamps[bit, variant], kept = room.timing[0], room.bits[bit, variant]
        for row in range(len(kept)):
            kept[row, 0], kept[row, 1] = 0, 0
        kept[factors.VALUE, 0], kept[factors.VALUE, 1] = 1, -1 if is_read else 1
        follow_bit(kept, numbers, patch, gates, room.clock, n, bit, on, minus)
    return variant


@part
def _loss(numbers: Floats, patch: IdlePatch, site: int) -> float:
    jumps = numbers[patch.bits[site, chip.UP]] + numbers[patch.bits[site, chip.DOWN]]
    return jumps / 2 + numbers[patch.own[site, chip.DEPHASING]]


@part
def _decay_and_phase(numbers: Floats, patch: IdlePatch, room: Room, n: int, on: int, minus: int) -> complex:
    """The exponential of 2i Σ λ ∫ q dt, less the rates times the duration, less 4 Σ left × right × Re W."""
    clock, rows, decay, phase = room.clock, patch.pairings, 0.0, 0.0
    for site in range(len(clock.waves)):
        if on >> site & 1:
            decay += _loss(numbers, patch, site) * clock.at[n + 1]
            turn = -2 if minus >> site & 1 else 2
            phase += turn * numbers[patch.own[site, chip.FIELD]] * clock.waves[site, factors.AREA]
    for row in range(len(rows)):
        i, j = rows[row, chip.LATER], rows[row, chip.EARLIER]
        if not on >> i & on >> j & 1:
            continue
        if room.pairing_stamps[row] != room.timing[0]:
            room.pairing_stamps[row], kept = room.timing[0], room.pairings[row]
            rate, frequency = -numbers[rows[row, chip.DECAY]] / 2, numbers[rows[row, chip.FREQUENCY]]
            if frequency:
                w, by_z, by_offset = pairing(clock, n, i, j, complex(rate, frequency))
                kept[0], kept[1], kept[2], kept[3] = w.real, -by_z.real / 2, -by_z.imag, by_offset.real
            else:
                kept[0], by_rate, kept[3] = pairing(clock, n, i, j, rate)
                kept[1], kept[2] = -by_rate / 2, 0
        strength = numbers[rows[row, chip.LEFT]] * numbers[rows[row, chip.RIGHT]]
        decay += (-4 if (minus >> i ^ minus >> j) & 1 else 4) * strength * room.pairings[row, 0]
    return exp(-decay, phase)


@part
def _add_exponent_slopes(
    numbers: Floats, patch: IdlePatch, room: Room, n: int, on: int, minus: int, value: complex
) -> None:
    clock, rows, gradient = room.clock, patch.pairings, room.gradient
    for site in range(len(clock.waves)):
        if on >> site & 1:
            by_loss, by_phase = -value.real * clock.at[n + 1], value.imag * (2 if minus >> site & 1 else -2)
            gradient[patch.bits[site, chip.UP]] += by_loss / 2
            gradient[patch.bits[site, chip.DOWN]] += by_loss / 2
            gradient[patch.own[site, chip.DEPHASING]] += by_loss
            gradient[patch.own[site, chip.FIELD]] += by_phase * clock.waves[site, factors.AREA]
            turning = numbers[patch.own[site, chip.FIELD]] * clock.waves[site, factors.AREA_BY_OFFSET]
            gradient[patch.offset] += by_phase * turning - value.real * _loss(numbers, patch, site) * clock.moves[n + 1]
    for row in range(len(rows)):
        i, j = rows[row, chip.LATER], rows[row, chip.EARLIER]
        if on >> i & on >> j & 1:
            left, right, kept = numbers[rows[row, chip.LEFT]], numbers[rows[row, chip.RIGHT]], room.pairings[row]
            scale = value.real * (4 if (minus >> i ^ minus >> j) & 1 else -4)
            gradient[rows[row, chip.LEFT]] += scale * right * kept[0]
            gradient[rows[row, chip.RIGHT]] += scale * left * kept[0]
            gradient[rows[row, chip.DECAY]] += scale * left * right * kept[1]
            gradient[rows[row, chip.FREQUENCY]] += scale * left * right * kept[2]
            gradient[patch.offset] += scale * left * right * kept[3]


@part
def _add_bit_slopes(
    numbers: Floats, patch: IdlePatch, cells: IdleCells, room: Room, cell: int, on: int, minus: int, after: complex
) -> None:
    """Each factor's derivatives times all the other factors. Nothing is divided, since a factor may be 0."""
    waves, gradient = room.clock.waves, room.gradient
    for bit in range(len(patch.bits) - 1, -1, -1):
        others, after = room.before[bit] * after, after * room.values[bit]
        letter, sign = cells.prepared[cell, bit], 1 - 2.0 * cells.flipped[cell, bit]
        preparation, pulse_error = patch.bits[bit, chip.PREPARATION], patch.bits[bit, chip.PULSE_ERROR]
        length = sign * (1 - 2 * numbers[preparation])
        if bit < len(waves) and on >> bit & 1:
            rest, pulses = (others * _start(cells, waves, cell, bit, minus)).real, int(waves[bit, factors.PULSES])
            shrunk = 1 - numbers[pulse_error]
            all_but_one = shrunk ** max(pulses - 1, 0)
            gradient[preparation] -= 2 * sign * rest * (all_but_one * shrunk if pulses else 1.0)
            gradient[pulse_error] -= length * rest * pulses * all_but_one
        elif room.variants[bit] >= 0:
            kept = room.bits[bit, room.variants[bit]]
            trace, z = 0.0 if cells.is_trace and letter else 1.0, length if letter == Z else 0.0
            zero, one = others * ((trace + z) / 2), others * ((trace - z) / 2)
            if letter == Z:
                gradient[preparation] += sign * (others * (kept[factors.VALUE, 1] - kept[factors.VALUE, 0])).real
            gradient[patch.bits[bit, chip.UP]] += _in_state(kept, factors.BY_UP, zero, one)
            gradient[patch.bits[bit, chip.DOWN]] += _in_state(kept, factors.BY_DOWN, zero, one)
            gradient[pulse_error] += _in_state(kept, factors.BY_PULSE_ERROR, zero, one)
            gradient[patch.offset] += _in_state(kept, factors.BY_OFFSET, zero, one)
            for site in range(len(waves)):
                gradient[patch.couplings[bit, site]] += _in_state(kept, factors.BY_COUPLING + site, zero, one)


@part
def _in_state(kept: Complexes, row: int, zero: complex, one: complex) -> float:
    return (kept[row, 0] * zero + kept[row, 1] * one).real
