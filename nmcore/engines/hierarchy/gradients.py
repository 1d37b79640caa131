"""Traces at finite times together with their gradients, by carrying d state / d values through the Taylor steps.

Each row of a pattern holds a run of lanes: lane 0 is its amplitude, and lane s the derivative by `values[s]`.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from nmcore.arrays import Floats, Ints
from nmcore.engines.hierarchy.evolution import norm_and_gating
from nmcore.engines.hierarchy.pattern import MAX_WORK, Pattern
from nmcore.engines.jit import compiled
from nmcore.errors import AccuracyError

_LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), _LANES)


def localised(pattern: Pattern) -> tuple[Pattern, Ints]:
    """The pattern with its slots numbered 0, 1, …, and the generator's slot for each. Slot 0 stays the constant."""
    used = np.bincount(pattern.slot, minlength=1) > 0
    used[0] = True
    return pattern._replace(slot=(np.cumsum(used, dtype=np.int32) - 1)[pattern.slot]), np.flatnonzero(used)


def amplitudes_and_gradients(pattern: Pattern, values: Floats, durations: Floats, negligible: float) -> Floats:
    """`evolution.amplitudes` in [..., 0], and its derivative by `values[s]` in [..., s]: (durations, free, values)."""
    width = -(-len(values) // _LANES) * _LANES
    found = _tangents(pattern, pattern.factor * values[pattern.slot], width, durations, negligible)
    if len(found) < len(durations):
        raise AccuracyError("it needs too many time steps")
    return found[:, :, : len(values)]


@compiled
def in_states(amplitudes: Floats, means: NDArray[np.int8], state: Ints, time: Ints) -> Floats:
    """Σ_s `means[state[i], s]` × `amplitudes[time[i], s]`, for each i: (len(state), lanes)."""
    found = np.zeros((len(state), amplitudes.shape[2]))
    for i in range(len(state)):
        for s in range(means.shape[1]):
            mean = means[state[i], s]
            if mean != 0:
                for lane in range(amplitudes.shape[2]):
                    found[i, lane] += mean * amplitudes[time[i], s, lane]
    return found


def _lanes_at(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _VECTOR.as_pointer())


@intrinsic
def _add_lanes(_: Any, to: Any, at: Any, weight: Any, source: Any, start: Any) -> Any:
    """to[at:at + 8] += weight × source[start:start + 8], as one instruction. Loops this short are not vectorised."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        target = _lanes_at(context, builder, signature.args[0], args[0], args[1])
        origin = _lanes_at(context, builder, signature.args[3], args[3], args[4])
        weights = ir.Constant(_VECTOR, ir.Undefined)
        for lane in range(_LANES):
            weights = builder.insert_element(weights, args[2], ir.IntType(32)(lane))
        product = builder.fmul(weights, builder.load(origin, align=8), flags=["contract"])
        builder.store(builder.fadd(builder.load(target, align=8), product, flags=["contract"]), target, align=8)

    return types.void(to, types.int64, types.float64, source, types.int64), generate


@intrinsic
def _any_above(_: Any, source: Any, start: Any, limit: Any) -> Any:
    """Whether any square of source[start:start + 8] is above `limit`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes = builder.load(_lanes_at(context, builder, signature.args[0], args[0], args[1]), align=8)
        limits = ir.Constant(_VECTOR, ir.Undefined)
        for lane in range(_LANES):
            limits = builder.insert_element(limits, args[2], ir.IntType(32)(lane))
        above = builder.bitcast(builder.fcmp_ordered(">", builder.fmul(lanes, lanes), limits), ir.IntType(_LANES))
        return builder.icmp_unsigned("!=", above, ir.IntType(_LANES)(0))

    return types.boolean(source, types.int64, types.float64), generate


@compiled
def _aligned_zeros(size: int) -> Floats:
    """Zeros that start on a cache line, so that no run of lanes straddles two."""
    room = np.zeros(size + _LANES)
    skip = -(np.int64(room.ctypes.data) // 8) % _LANES
    return room[skip : skip + size]


@compiled
def _tangents(pattern: Pattern, weights: Floats, width: int, durations: Floats, negligible: float) -> Floats:
    n = len(pattern.image)
    norm, gated = norm_and_gating(pattern, weights)
    if not norm * (durations.sum() if gated else durations[-1]) * len(weights) * width < _LANES * MAX_WORK:
        return np.zeros((0, 0, 0))
    state = _aligned_zeros(n * width)
    state[0] = 1
    n_free = len(pattern.free)
    if not gated:
        found = _flow(pattern, weights, norm, state, durations, pattern.free, negligible)
        return found.reshape(len(durations), n_free, width)
    halves = durations / 2
    midpoints = _flow(pattern, weights, norm, state, halves, np.arange(n).astype(np.int32), negligible)
    found = np.zeros(len(durations) * n_free * width)
    for d in range(len(durations)):
        state[:] = 0
        for row in range(n):
            for lane in range(0, width if pattern.image[row] >= 0 else 0, _LANES):
                at = pattern.image[row] * width + lane
                _add_lanes(state, at, pattern.sign[row], midpoints, (d * n + row) * width + lane)
        final = _flow(pattern, weights, norm, state, halves[d : d + 1], pattern.free, negligible)
        for lane in range(0, len(final), _LANES):
            _add_lanes(found, d * len(final) + lane, 1.0, final, lane)
    return found.reshape(len(durations), n_free, width)


@compiled
def _flow(
    pattern: Pattern, weights: Floats, norm: float, state: Floats, times: Floats, rows: Ints, negligible: float
) -> Floats:
    """`rows` of e^{Gt} state at the ascending `times`, flattened from (times, rows, lanes)."""
    start, target, factor, slot = pattern.start, pattern.target, pattern.factor, pattern.slot
    n = len(pattern.image)
    width = len(state) // n
    n_steps = max(1, math.ceil(norm * times[-1] / 12))
    step, limit = times[-1] / n_steps, (negligible / n_steps) ** 2
    found = _aligned_zeros(len(times) * len(rows) * width)
    term, following = _aligned_zeros(len(state)), _aligned_zeros(len(state))
    first = 0
    for s in range(n_steps):
        last = first
        while last < len(times) and (times[last] <= (s + 1) * step or s + 1 == n_steps):
            last += 1
        for i in range(len(state)):
            term[i], state[i] = state[i], 0.0
        for k in range(200):
            for d in range(first, last):
                power = (times[d] / step - s) ** k if step else 0.0**k
                for i in range(len(rows)):
                    for lane in range(0, width, _LANES):
                        _add_lanes(found, (d * len(rows) + i) * width + lane, power, term, rows[i] * width + lane)
            active, scale = False, step / (k + 1)
            for row in range(n):
                at, matters = row * width, False
                for lane in range(at, at + width, _LANES):
                    matters |= _any_above(term, lane, limit)
                if matters:
                    active = True
                    amplitude = scale * term[at]
                    for e in range(np.uint64(start[row]), np.uint64(start[row + 1])):
                        to = np.int64(target[e]) * width
                        for lane in range(0, width, _LANES):
                            _add_lanes(following, to + lane, scale * weights[e], term, at + lane)
                        if slot[e]:
                            following[np.uint64(to + slot[e])] += factor[e] * amplitude
                for lane in range(at, at + width, _LANES):
                    _add_lanes(state, lane, 1.0, term, lane)
                    _add_lanes(term, lane, -1.0, term, lane)
            if not active:
                break
            term, following = following, term
        first = last
    return found
