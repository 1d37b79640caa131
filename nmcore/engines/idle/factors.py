"""The three kinds of factor in the closed form: a coherence, a classical bit and a pairing of Gaussian noise.

The observable Π (X + i q Y) is followed backwards from the measurement. An X or Y pulse flips its site's q, so each
q(t) is a square wave. Sets of sites are masks: `on` has those in the product, and `minus` those where q = −1.
Each factor is a function of its `own` few numbers. It writes its value into row 0 of `out` (rows, IXYZ), and adds
the derivative by `own[k]` to row k, if `out` has more rows than one.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nmcore.arrays import Codes, Floats, Ints
from nmcore.engines.jit.compiler import part

Complexes = NDArray[np.complex128]

X, Y, Z = 1, 2, 3
# The order of a factor's own numbers. A bit has a coupling to each site.
OFFSET, PULSE_ERROR, LOSS, BIAS, COUPLINGS = range(1, 6)
DECAY, FREQUENCY, FIELD = LOSS, BIAS, BIAS

_SAME = 1e-13  # Steps that differ by less than this share, as those of a train do by rounding, are equal.
_STEP = 1e-8  # of a difference: about the root of the rounding error, for numbers of order 1


class Moments(NamedTuple):
    """One circuit's `n` moments, backwards: the measurement, each pulse, and the preparation.

    Moment k is `at[k]`, which `moves[k]` with the time offset. It has the letters `gates[layer[k]]`, which flip the
    q of the sites `flips[layer[k]]`. The preparation has the last layer, which has no gates and flips −1.
    """

    n: int
    at: Floats
    moves: Floats
    layer: Ints
    gates: Codes
    flips: Ints


@part
def exp(z: complex) -> complex:
    """e^z. Numba's own takes long to compile, for its care of infinities."""
    return math.exp(z.real) * complex(math.cos(z.imag), math.sin(z.imag))


@part
def _exponentials(x: Any) -> tuple[Any, Any, Any]:
    """e^x, (e^x − 1) / x and (e^x − 1 − x) / x², for real or complex x."""
    square = x.real**2 + x.imag**2
    if square > 0.04:
        e = exp(x) if isinstance(x, complex) else math.exp(x)
        inverse = x.conjugate() * (1 / square)
        return e, (e - 1) * inverse, ((e - 1) * inverse - 1) * inverse
    second = 0 * x
    for n in range(12, 1, -1):
        second = (1 + x * second) * (1 / n)
    return 1 + x * (1 + x * second), 1 + x * second, second


@part
def coherence(own: Floats, moments: Moments, site: int, q: float, out: Complexes) -> None:
    """What a site's X + i q Y at the measurement is made of at the start: its coefficients of X and of Y."""
    area, area_by_offset, size, size_by_error = 0.0, 0.0, 1.0, 0.0
    for k in range(1, moments.n):
        area += q * (moments.at[k - 1] - moments.at[k])
        area_by_offset += q * (moments.moves[k - 1] - moments.moves[k])
        gate = moments.gates[moments.layer[k], site]
        if gate:
            sign = 1 if gate == X else -1
            q = q if gate == Z else -q
            size, size_by_error = (
                sign * size * (1 - own[PULSE_ERROR]),
                sign * (size_by_error * (1 - own[PULSE_ERROR]) - size),
            )
    wave = exp(complex(-own[LOSS] * moments.at[0], 2 * own[FIELD] * area))
    by_offset = complex(-own[LOSS] * moments.moves[0], 2 * own[FIELD] * area_by_offset)
    rows = complex(size), size * by_offset, complex(size_by_error), complex(-size * moments.at[0]), 2j * size * area
    for row in range(min(len(out), len(rows))):
        out[row, X] = wave * rows[row]
        out[row, Y] = 1j * q * wave * rows[row]


@part
def pairing(own: Floats, moments: Moments, later: int, earlier: int, learned: int, out: Complexes) -> None:
    """W = ∫∫_{t>s} q_later(t) q_earlier(s) e^{−decay (t−s) / 2} cos(frequency (t−s)), for q = +1 at the end.

    Its derivatives by the decay and the frequency are differences, made only if their bit in `learned` is set.
    """
    for row in (0, DECAY, FREQUENCY):
        if not row or learned >> row & 1:
            z = complex(-(own[DECAY] + _STEP * (row == DECAY)) / 2, own[FREQUENCY] + _STEP * (row == FREQUENCY))
            w, by_offset = _paired(moments, later, earlier, z) if z.imag else _paired(moments, later, earlier, z.real)
            out[row, 0] = (w - out[0, 0].real) / _STEP if row else w
            if len(out) > 1:
                out[OFFSET, 0] = by_offset


@part
def _paired(moments: Moments, later: int, earlier: int, z: Any) -> tuple[float, float]:
    """W for the kernel e^{zτ}, and its derivative by the offset. Going back, `memory` is the integral over t."""
    w = w_by_offset = memory = memory_by_offset = e = once = twice = 0 * z
    p, q, end, known = 1.0, 1.0, 0, -1.0
    for k in range(1, moments.n):
        flips = moments.flips[moments.layer[k]]
        if flips & (1 << later | 1 << earlier):
            step, stretch, end = moments.at[end] - moments.at[k], moments.moves[end] - moments.moves[k], k
            if abs(step - known) > _SAME * step:
                e, first, second = _exponentials(z * step)
                known, once, twice = step, step * first, step * step * second
            w += q * (memory * once + p * twice)
            w_by_offset += q * (memory_by_offset * once + stretch * (memory * e + p * once))
            memory, memory_by_offset = memory * e + p * once, (memory_by_offset + stretch * (z * memory + p)) * e
            p = -p if flips >> later & 1 else p
            q = -q if flips >> earlier & 1 else q
    return w.real, w_by_offset.real


@part
def classical_bit(own: Floats, moments: Moments, bit: int, on: int, minus: int, is_read: int, out: Complexes) -> None:
    """What a bit's Z, or if it is not read its identity, is made of at the start: its coefficients of I and of Z.

    The vector (i, z) goes back through the pulses and through e^{M step}. With φ = 2 Σ q × coupling, a loss of
    (up + down)/2 and a bias of down − up, M = N − loss, where N = [[loss, bias + iφ], [iφ, −loss]]. N² is a number,
    so e^{M step} = `even` + `odd` × N, and the opposite φ gives the complex conjugates.
    """
    loss, bias, end = own[LOSS], own[BIAS], 0
    i, z, known_step, known_phi = complex(1 - is_read), complex(is_read), -1.0, 0.0
    even = odd = odd_by_square = 0j
    for k in range(1, moments.n):
        gate, flips, phi = moments.gates[moments.layer[k], bit], moments.flips[moments.layer[k]], 0.0
        if not (gate or flips & on or flips < 0):
            continue
        for site in range(len(own) - COUPLINGS):
            phi += _turn(on, minus, site) * own[COUPLINGS + site]
        step, stretch, end = moments.at[end] - moments.at[k], moments.moves[end] - moments.moves[k], k
        upper = complex(bias, phi)
        lower = complex(0, phi)
        if abs(step - known_step) > _SAME * step or abs(phi) != abs(known_phi):
            square = loss * loss + upper * lower
            size = math.sqrt(square.real**2 + square.imag**2) + 1e-150
            larger = math.sqrt((size + abs(square.real)) / 2)
            smaller = abs(square.imag) / (2 * larger)
            re, im = (larger, smaller) if square.real > 0 else (smaller, larger)
            root = complex(re * step, math.copysign(im * step, square.imag))
            grown = exp(root - loss * step)
            (e, first, _) = _exponentials(-2 * root)
            even, odd, known_step = grown * (1 + e) * 0.5, grown * first * step, step
            is_small = size * step * step < 1e-7
            odd_by_square = (
                even * (step * step * step / 6)
                if is_small
                else (step * even - odd) * square.conjugate() * (0.5 / size**2)
            )
        elif phi != known_phi:
            even, odd, odd_by_square = even.conjugate(), odd.conjugate(), odd_by_square.conjugate()
        # The pulse turns Z over or not, and shrinks it.
        sign = -1.0 if X <= gate <= Y else 1.0
        kept = 1 - own[PULSE_ERROR] if gate else 1.0
        moved_i = loss * i + upper * z
        moved_z = lower * i - loss * z
        next_i = even * i + odd * moved_i
        next_z = even * z + odd * moved_z
        if len(out) > 1:
            e_ii, e_iz, e_zi, e_zz = even + odd * loss, odd * upper, odd * lower, even - odd * loss
            for row in range(1, len(out)):
                slope_i = out[row, 0]
                slope_z = out[row, Z]
                out[row, 0], out[row, Z] = e_ii * slope_i + e_iz * slope_z, e_zi * slope_i + e_zz * slope_z
            # The derivatives by N² at fixed N, and those by N itself.
            square_i = 0.5 * step * odd * i + odd_by_square * moved_i
            square_z = 0.5 * step * odd * z + odd_by_square * moved_z
            out[OFFSET, 0] += stretch * upper * next_z
            out[OFFSET, Z] += stretch * (lower * next_i - 2 * loss * next_z)
            out[LOSS, 0] += 2 * loss * square_i + odd * i - step * next_i
            out[LOSS, Z] += 2 * loss * square_z - odd * z - step * next_z
            out[BIAS, 0] += lower * square_i + odd * z
            out[BIAS, Z] += lower * square_z
            for site in range(len(own) - COUPLINGS):
                if on >> site & 1:
                    by_coupling = complex(0, _turn(on, minus, site))
                    out[COUPLINGS + site, 0] += by_coupling * ((upper + lower) * square_i + odd * z)
                    out[COUPLINGS + site, Z] += by_coupling * ((upper + lower) * square_z + odd * i)
            for row in range(1, len(out) if gate else 0):
                out[row, Z] = sign * (kept * out[row, Z] - (row == PULSE_ERROR) * next_z)
        i, z, known_phi, minus = next_i, sign * kept * next_z, phi, minus ^ flips
    out[0, 0], out[0, Z] = i, z


@part
def _turn(on: int, minus: int, site: int) -> float:
    """2 q of a site, or 0 if it is not `on`."""
    return (on >> site & 1) * (2.0 - 4 * (minus >> site & 1))
