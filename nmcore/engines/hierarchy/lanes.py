"""Vector instructions for the compiled loops, since runs this short are not vectorised by themselves.

A *pack* is a tuple of zeros. Only its type matters: how many numbers one instruction takes, and in what precision.
So the loops are written once, and compiled for each `Layout`.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from nmcore.arrays import Floats
from nmcore.engines.jit import compiled

Pack = tuple[Any, ...]


class Layout(NamedTuple):
    """A row holds lanes: its amplitude, and then its derivatives. A lane holds one number for each of the `blocks`.

    Instructions run along the row, a `pack` at a time.
    """

    pack: Pack
    blocks: Pack


AMPLITUDE = Layout((0.0,), (0.0,))
DERIVATIVES = Layout((0.0,) * 8, (0.0,))
TEAM = Layout((np.float32(0),) * 8, (np.float32(0),) * 8)


def _pointer(context: Any, builder: Any, pack: Any, array_type: Any, array: Any, index: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    vector = ir.VectorType(context.get_value_type(pack.dtype), pack.count)
    return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())


def _vector(builder: Any, pack: Any, given: Any) -> Any:
    """A number, or a tuple of them, repeated to fill a pack."""
    is_tuple = isinstance(given.type, ir.ArrayType)
    numbers = [builder.extract_value(given, i) for i in range(given.type.count)] if is_tuple else [given]
    vector = ir.Constant(ir.VectorType(numbers[0].type, pack.count), ir.Undefined)
    for i in range(pack.count):
        vector = builder.insert_element(vector, numbers[i % len(numbers)], ir.IntType(32)(i))
    return vector


def _weight_type(pack: Any, weight: Any) -> Any:
    return weight if isinstance(weight, types.UniTuple) else pack.dtype


@intrinsic
def scaled(_: Any, pack: Any, source: Any, start: Any, factor: Any) -> Any:
    """factor × source[start:], on one pack, as a tuple that serves as a weight."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        found = builder.load(_pointer(context, builder, pack, source, args[1], args[2]), align=4)
        found = builder.fmul(found, _vector(builder, pack, args[3]))
        numbers = [builder.extract_element(found, ir.IntType(32)(i)) for i in range(pack.count)]
        return context.make_tuple(builder, pack, numbers)

    return pack(pack, source, types.int64, pack.dtype), generate


@intrinsic
def add_lanes(_: Any, pack: Any, to: Any, at: Any, weight: Any, source: Any, start: Any) -> Any:
    """to[at:] += weight × source[start:], on one pack. The weight is a number, or one for each block."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> None:
        target = _pointer(context, builder, pack, to, args[1], args[2])
        origin = builder.load(_pointer(context, builder, pack, source, args[4], args[5]), align=4)
        product = builder.fmul(_vector(builder, pack, args[3]), origin, flags=["contract"])
        builder.store(builder.fadd(builder.load(target, align=4), product, flags=["contract"]), target, align=4)

    return types.void(pack, to, types.int64, _weight_type(pack, weight), source, types.int64), generate


@intrinsic
def set_lanes(_: Any, pack: Any, to: Any, at: Any, weight: Any, source: Any, start: Any) -> Any:
    """to[at:] = weight × source[start:], on one pack."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> None:
        origin = builder.load(_pointer(context, builder, pack, source, args[4], args[5]), align=4)
        product = builder.fmul(_vector(builder, pack, args[3]), origin)
        builder.store(product, _pointer(context, builder, pack, to, args[1], args[2]), align=4)

    return types.void(pack, to, types.int64, pack.dtype, source, types.int64), generate


@intrinsic
def any_above(_: Any, pack: Any, source: Any, start: Any, limit: Any) -> Any:
    """Whether any of one pack from source[start] is larger in size than `limit`."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        found = builder.load(_pointer(context, builder, pack, source, args[1], args[2]), align=4)
        limits, mask = _vector(builder, pack, args[3]), ir.IntType(pack.count)
        above = builder.or_(
            builder.fcmp_ordered(">", found, limits), builder.fcmp_ordered("<", found, builder.fneg(limits))
        )
        return builder.icmp_unsigned("!=", builder.bitcast(above, mask), mask(0))

    return types.boolean(pack, source, types.int64, pack.dtype), generate


@compiled
def zeros(pack: Pack, size: int) -> Floats:
    """Zeros that start on a cache line, so that no pack straddles two."""
    room = np.zeros(size + 16, type(pack[0]))
    skip = -np.int64(room.ctypes.data) % 64 // room.itemsize
    return room[skip : skip + size]
