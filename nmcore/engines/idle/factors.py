"""The factors that depend on when the pulses fall, each with its derivatives.

The observable Π (X + i q Y) is followed backwards from the measurement. An X or Y pulse flips its site's q, so each
q(t) is a square wave. Sets of sites are masks: `on` has those in the product, and `minus` those where q = −1.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nmcore.arrays import Codes, Floats, Ints
from nmcore.engines.idle.cells import Timetable
from nmcore.engines.idle.chip import DOWN, PULSE_ERROR, UP, IdlePatch
from nmcore.engines.jit.compiler import part
from nmcore.engines.jit.moments import END, moment

Complexes = NDArray[np.complex128]

X, Y, Z = 1, 2, 3
# The rows of a bit's result: its value, then the derivatives. Those by the couplings come last, one for each site.
VALUE, BY_UP, BY_DOWN, BY_PULSE_ERROR, BY_OFFSET, BY_COUPLING = range(6)
# The columns of `Clock.waves`: ∫ q dt, its derivative by the offset, q(0), the pulses' sign, and their number.
AREA, AREA_BY_OFFSET, FIRST_Q, SIGN, PULSES = range(5)

_SAME = 1e-13  # Steps that differ by less than this share, as those of a train do by rounding, are equal.


class Clock(NamedTuple):
    """One circuit's moments: 0 is the start, 1 … n its layers, and n + 1 the end.

    Moment k is `at[k]`, which `moves[k]` with the time offset. It has the gates of row `layer[k]`, which turn the q of
    the sites in `flips[k]`. `waves` sums up each site's q(t), for q = +1 at the end.
    """

    at: Floats
    moves: Floats
    layer: Ints
    flips: Ints
    waves: Floats


@part
def set_clock(clock: Clock, timetable: Timetable, timeline: int, duration: float, offset: float) -> int:
    """Fill the clock for one timeline and duration, and return its number of layers n."""
    at, moves, layer, flips, waves = clock
    first, n = timetable.first[timeline], timetable.first[timeline + 1] - timetable.first[timeline]
    at[n + 1], moves[n + 1] = moment(END, duration, offset)
    for k in range(1, n + 1):
        at[k], moves[k] = moment(timetable.fraction[first + k - 1], duration, offset)
        layer[k], flips[k] = timetable.layer[first + k - 1], 0
    for site in range(len(waves)):
        area, by_offset, q, sign, pulses = 0.0, 0.0, 1.0, 1.0, 0.0
        for k in range(n, -1, -1):
            area += q * (at[k + 1] - at[k])
            by_offset += q * (moves[k + 1] - moves[k])
            gate = timetable.gates[layer[k], site]
            pulses += gate > 0
            if gate >= Y:
                sign = -sign
            if X <= gate <= Y:
                q = -q
                flips[k] |= 1 << site
        waves[site, AREA], waves[site, AREA_BY_OFFSET], waves[site, FIRST_Q] = area, by_offset, q
        waves[site, SIGN], waves[site, PULSES] = sign, pulses
    return n


@part
def exp(re: float, im: float) -> complex:
    """e^(re + i im). Numba's own takes long to compile, for its care of infinities."""
    size = math.exp(re)
    return complex(size * math.cos(im), size * math.sin(im))


@part
def _exponentials(x: Any) -> tuple[Any, Any, Any, Any]:
    """e^x and f_k = Σ_n x^n / (n + k)! for k = 1, 2, 3. x is real or complex."""
    if x.real**2 + x.imag**2 > 0.04:
        e = exp(x.real, x.imag) if isinstance(x, complex) else math.exp(x)
        inverse = x.conjugate() * (1 / (x.real**2 + x.imag**2))
        f1 = (e - 1) * inverse
        f2 = (f1 - 1) * inverse
        return e, f1, f2, (f2 - 0.5) * inverse
    f3 = 1 / 40320 + x * (1 / 362880 + x * (1 / 3628800 + x * (1 / 39916800)))
    f3 = 1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720 + x * (1 / 5040 + x * f3))))
    f2 = 0.5 + x * f3
    f1 = 1 + x * f2
    return 1 + x * f1, f1, f2, f3


@part
def pairing(clock: Clock, n: int, later: int, earlier: int, z: Any) -> tuple[Any, Any, Any]:
    """W = ∫∫_{t>s} q_later(t) q_earlier(s) e^{z(t−s)} for q = +1 at the end, and its derivatives by z and the offset.

    Going backwards, `memory` is the integral over t at the present s. z is real or complex.
    """
    at, moves, _, flips, _ = clock
    zero = 0 * z
    w, w_by_z, w_by_offset, memory, memory_by_z, memory_by_offset = zero, zero, zero, zero, zero, zero
    e, once, twice, once_by_z, twice_by_z = zero, zero, zero, zero, zero
    p, q, end, known, both = 1.0, 1.0, n + 1, -1.0, 1 << later | 1 << earlier
    for k in range(n, -1, -1):
        if k and not flips[k] & both:
            continue
        step, stretch, end = at[end] - at[k], moves[end] - moves[k], k
        if abs(step - known) > _SAME * step:
            e, f1, f2, f3 = _exponentials(z * step)
            known, once, twice = step, step * f1, step * step * f2
            once_by_z, twice_by_z = step * step * (f1 - f2), step * step * step * (f2 - 2 * f3)
        after = memory * e + p * once
        w += q * (memory * once + p * twice)
        w_by_z += q * (memory_by_z * once + memory * once_by_z + p * twice_by_z)
        w_by_offset += q * (memory_by_offset * once + stretch * after)
        memory_by_z = (memory_by_z + step * memory) * e + p * once_by_z
        memory_by_offset = (memory_by_offset + stretch * (z * memory + p)) * e
        memory = after
        p = -p if flips[k] >> later & 1 else p
        q = -q if flips[k] >> earlier & 1 else q
    return w, w_by_z, w_by_offset


@part
def _hyperbolic(x: complex, loss: float) -> tuple[complex, complex, complex]:
    """cosh √x, S = sinh √x / √x and dS/dx, each times e^{−loss}."""
    if x.real**2 + x.imag**2 > 1e-3:
        # All three are even in the root, so either will do.
        size = math.sqrt(x.real**2 + x.imag**2)
        larger = math.sqrt((size + abs(x.real)) / 2)
        re, im = (larger, x.imag / (2 * larger)) if x.real > 0 else (x.imag / (2 * larger), larger)
        grown, shrunk = exp(re - loss, im), exp(-re - loss, -im)
        cosh, sinch = 0.5 * (grown + shrunk), (grown - shrunk) * complex(0.5 * re / size, -0.5 * im / size)
        return cosh, sinch, (cosh - sinch) * x.conjugate() * (0.5 / size**2)
    cosh = 1 + x * (1 / 2 + x * (1 / 24 + x * (1 / 720 + x * (1 / 40320 + x * (1 / 3628800)))))
    slope = 1 / 6 + x * (1 / 60 + x * (1 / 1680 + x * (1 / 90720 + x * (1 / 7983360))))
    left = math.exp(-loss)
    return left * cosh, left * (cosh - 2 * x * slope), left * slope


@part
def _turning(numbers: Floats, patch: IdlePatch, bit: int, on: int, minus: int) -> float:
    """φ = 2 Σ q × coupling."""
    phi = 0.0
    for site in range(patch.couplings.shape[1]):
        if on >> site & 1:
            phi += (-2 if minus >> site & 1 else 2) * numbers[patch.couplings[bit, site]]
    return phi


@part
def follow_bit(
    vector: Complexes,
    numbers: Floats,
    patch: IdlePatch,
    gates: Codes,
    clock: Clock,
    n: int,
    bit: int,
    on: int,
    minus: int,
) -> None:
    """Take the row vector `vector[VALUE]` back through e^{M step} and the bit's pulses, with any further rows.

    M = [[−up + iφ, down], [up, −down − iφ]] is N − (up + down)/2, and N² is the number a² + up × down,
    where a = (down − up)/2 + iφ. The opposite φ gives its complex conjugate.
    """
    at, moves, layer, flips, waves = clock
    up, down = numbers[patch.bits[bit, UP]], numbers[patch.bits[bit, DOWN]]
    error, loss = numbers[patch.bits[bit, PULSE_ERROR]] / 2, (up + down) / 2
    end, known_step, known_phi, cosh, sinch, slope = n + 1, -1.0, 0.0, 0j, 0j, 0j
    phi, e00, e01, e10, e11 = _turning(numbers, patch, bit, on, minus), 0j, 0j, 0j, 0j
    v0, v1 = vector[VALUE, 0], vector[VALUE, 1]
    for k in range(n, -1, -1):
        gate, flipped = gates[layer[k], bit], flips[k] & on
        if k and not gate and not flipped:
            continue
        step, stretch, end, a = at[end] - at[k], moves[end] - moves[k], k, complex((down - up) / 2, phi)
        if abs(step - known_step) > _SAME * step or abs(phi) != abs(known_phi):
            cosh, sinch, slope = _hyperbolic((a * a + up * down) * (step * step), loss * step)
            s, known_step = step * sinch, step
            e00, e01, e10, e11 = cosh + s * a, s * down, s * up, cosh - s * a
        elif phi != known_phi:
            sinch, slope = sinch.conjugate(), slope.conjugate()
            e00, e01, e10, e11 = e00.conjugate(), e01.conjugate(), e10.conjugate(), e11.conjugate()
        known_phi, r0, r1 = phi, v0, v1
        v0, v1 = r0 * e00 + r1 * e10, r0 * e01 + r1 * e11
        if len(vector) > 1:
            for row in range(1, len(vector)):
                d0, d1 = vector[row, 0], vector[row, 1]
                vector[row, 0], vector[row, 1] = d0 * e00 + d1 * e10, d0 * e01 + d1 * e11
            # h is the derivative by N², at fixed N.
            s = step * sinch
            even, odd = (0.5 * step) * s, step * step * step * slope
            h0, h1 = even * r0 + odd * (r0 * a + r1 * up), even * r1 + odd * (r0 * down - r1 * a)
            by_a0, by_a1 = 2 * a * h0 + s * r0, 2 * a * h1 - s * r1
            vector[BY_UP, 0] += down * h0 + s * r1 - 0.5 * (by_a0 + step * v0)
            vector[BY_UP, 1] += down * h1 - 0.5 * (by_a1 + step * v1)
            vector[BY_DOWN, 0] += up * h0 + 0.5 * (by_a0 - step * v0)
            vector[BY_DOWN, 1] += up * h1 + s * r0 + 0.5 * (by_a1 - step * v1)
            if stretch:
                vector[BY_OFFSET, 0] += stretch * (v0 * (a - loss) + v1 * up)
                vector[BY_OFFSET, 1] += stretch * (v0 * down - v1 * (a + loss))
            for site in range(len(waves)):
                if on >> site & 1:
                    turn = -2j if minus >> site & 1 else 2j
                    vector[BY_COUPLING + site, 0] += turn * by_a0
                    vector[BY_COUPLING + site, 1] += turn * by_a1
        if flipped:
            minus ^= flipped
            phi = -phi if flipped == on else _turning(numbers, patch, bit, on, minus)
        if gate:
            gap, swapped = v1 - v0, error if gate == Z else 1 - error
            v0, v1 = v0 + swapped * gap, v1 - swapped * gap
            for row in range(1, len(vector)):
                flow = swapped * (vector[row, 1] - vector[row, 0])
                if row == BY_PULSE_ERROR:
                    flow += gap * (0.5 if gate == Z else -0.5)
                vector[row, 0] += flow
                vector[row, 1] -= flow
    vector[VALUE, 0], vector[VALUE, 1] = v0, v1
