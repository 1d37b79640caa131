"""Vector instructions for the compiled loops, since runs this short are not vectorised by themselves.

A *pack* is a tuple of zeros. Only its type matters: how many lanes one instruction takes, and in what precision.
So one loop is compiled once for amplitudes alone, and again for amplitudes with their derivatives.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from nmcore.arrays import Floats
from nmcore.engines.jit import compiled

Pack = tuple[Any, ...]

ONE: Pack = (0.0,)
EIGHT: Pack = (0.0,) * 8


def _pointer(context: Any, builder: Any, pack: Any, array_type: Any, array: Any, index: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    vector = ir.VectorType(context.get_value_type(pack.dtype), pack.count)
    return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())


def _spread(builder: Any, pack: Any, number: Any) -> Any:
    vector = ir.Constant(ir.VectorType(number.type, pack.count), ir.Undefined)
    for lane in range(pack.count):
        vector = builder.insert_element(vector, number, ir.IntType(32)(lane))
    return vector


@intrinsic
def add_lanes(_: Any, pack: Any, to: Any, at: Any, weight: Any, source: Any, start: Any) -> Any:
    """to[at:] += weight × source[start:], on one pack of lanes."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> None:
        target = _pointer(context, builder, pack, to, args[1], args[2])
        origin = builder.load(_pointer(context, builder, pack, source, args[4], args[5]), align=4)
        product = builder.fmul(_spread(builder, pack, args[3]), origin, flags=["contract"])
        builder.store(builder.fadd(builder.load(target, align=4), product, flags=["contract"]), target, align=4)

    return types.void(pack, to, types.int64, pack.dtype, source, types.int64), generate


@intrinsic
def scale_lanes(_: Any, pack: Any, to: Any, at: Any, weight: Any, source: Any, start: Any) -> Any:
    """to[at:] = weight × source[start:], on one pack of lanes."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> None:
        origin = builder.load(_pointer(context, builder, pack, source, args[4], args[5]), align=4)
        product = builder.fmul(_spread(builder, pack, args[3]), origin)
        builder.store(product, _pointer(context, builder, pack, to, args[1], args[2]), align=4)

    return types.void(pack, to, types.int64, pack.dtype, source, types.int64), generate


@intrinsic
def any_above(_: Any, pack: Any, source: Any, start: Any, limit: Any) -> Any:
    """Whether any of one pack of lanes from source[start] is larger in size than `limit`."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        lanes = builder.load(_pointer(context, builder, pack, source, args[1], args[2]), align=4)
        limits = _spread(builder, pack, builder.fmul(args[3], args[3]))
        mask = ir.IntType(pack.count)
        above = builder.bitcast(builder.fcmp_ordered(">", builder.fmul(lanes, lanes), limits), mask)
        return builder.icmp_unsigned("!=", above, mask(0))

    return types.boolean(pack, source, types.int64, pack.dtype), generate


@compiled
def zeros(pack: Pack, size: int) -> Floats:
    """Zeros that start on a cache line, so that no pack straddles two."""
    room = np.zeros(size + 16, type(pack[0]))
    skip = -np.int64(room.ctypes.data) % 64 // room.itemsize
    return room[skip : skip + size]
