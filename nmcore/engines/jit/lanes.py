"""Vector instructions for the compiled loops.

Numba vectorises only long loops over memory. The engines' runs are short, and a sparse product wants its sum kept in
a register from entry to entry, which is several times faster.

An array's *element* i is its number i if it is flat, and otherwise its row i, which must fill a register: `WIDTH`
doubles, or twice as many singles. So one loop serves for one problem, and for several that lie side by side in the
lanes of a register. Wherever `Lanes` are taken, a plain number stands for itself in every lane.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

from nmcore.arrays import Floats
from nmcore.engines.jit.compiler import part

WIDTH = 4
_BYTES = 8 * WIDTH  # of a register


def aligned_zeros(shape: tuple[int, ...], dtype: Any = float) -> Floats:
    """Zeros that start on a cache line, so that no register straddles two."""
    room = np.zeros(np.prod(shape) + 16, dtype)
    return room[-room.ctypes.data % 64 // room.itemsize :][: len(room) - 16].reshape(shape)


class Lanes(types.Type):
    """Numba's type for `count` numbers in a register."""

    def __init__(self, number: Any, count: int) -> None:
        self.vector = ir.VectorType(ir.DoubleType() if number == types.float64 else ir.FloatType(), count)
        super().__init__(f"Lanes({number} x {count})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, lanes.vector)


def _address(context: Any, builder: Any, array_type: Any, arguments: Any, vector: Any) -> Any:
    array, index, *_ = arguments
    data = builder.extract_value(array, context.data_model_manager[array_type].get_field_position("data"))
    first = builder.mul(index, index.type(1 if array_type.ndim == 1 else _BYTES * 8 // array_type.dtype.bitwidth))
    return builder.bitcast(builder.gep(data, [first]), vector.as_pointer())


def _spread(builder: Any, value: Any, vector: Any) -> Any:
    """The value as a `vector`. One number, or one lane, is repeated."""
    if value.type == vector:
        return value
    if isinstance(value.type, ir.VectorType):
        value = builder.extract_element(value, ir.IntType(32)(0))
    first = builder.insert_element(vector(None), builder.fptrunc(value, vector.element), ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), vector.count)(None))


def _loader(fills_register: bool) -> Callable[[Floats, Any], Any]:
    def load(_: Any, array: Any, index: Any) -> Any:
        lanes = Lanes(array.dtype, _BYTES * 8 // array.dtype.bitwidth if fills_register or array.ndim > 1 else 1)

        def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            return builder.load(_address(context, builder, array, arguments, lanes.vector), align=4, typ=lanes.vector)

        return lanes(array, types.int64), generate

    return intrinsic(load)


load = _loader(False)  # load(array, i) is element i.
_load_register = _loader(True)  # From a flat array it takes `WIDTH` elements.


@intrinsic
def store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Write the lanes into the array, from element `index` on."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, array, arguments, lanes.vector), align=4)

    return types.void(array, types.int64, lanes), generate


@intrinsic
def add_product(_: Any, total: Any, factor: Any, lanes: Any) -> Any:
    """total + factor × lanes."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        start, left, right = (_spread(builder, value, lanes.vector) for value in arguments)
        return builder.fadd(start, builder.fmul(left, right, flags=["fast"]), flags=["contract", "nsz"])

    return lanes(total, factor, lanes), generate


@intrinsic
def exceeds(_: Any, lanes: Any, limit: Any) -> Any:
    """Whether any lane is larger in size than `limit`."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        values, limits = (_spread(builder, value, lanes.vector) for value in arguments)
        beyond = (builder.fcmp_ordered(">", signed, limits) for signed in (values, builder.fneg(values)))
        mask = ir.IntType(lanes.vector.count)
        return builder.icmp_unsigned("!=", builder.bitcast(builder.or_(*beyond), mask), mask(0))

    return types.boolean(lanes, types.float64), generate


@part
def add_to(array: Floats, index: int, factor: Any, lanes: Any) -> None:
    """Element `index` gains factor × lanes."""
    store(array, index, add_product(load(array, index), factor, lanes))


# A *run* is `count` elements in a row. In a flat array, `count` is 1 or a multiple of `WIDTH`.


@part
def add_run(to: Floats, at: int, factor: Any, source: Floats, start: int, count: int) -> None:
    """The run from `to[at]` gains factor × the run from `source[start]`."""
    if to.ndim == 1 and count == 1:
        return add_to(to, at, factor, load(source, start))
    for i in range(0, count, WIDTH if to.ndim == 1 else 1):
        store(to, at + i, add_product(_load_register(to, at + i), factor, _load_register(source, start + i)))
    return None


@part
def clear_run(array: Floats, at: int, count: int) -> None:
    """Set a run of finite numbers to 0."""
    add_run(array, at, -1.0, array, at, count)


@part
def run_exceeds(array: Floats, at: int, count: int, limit: float) -> bool:
    """Whether any number of a run is larger in size than `limit`."""
    if array.ndim == 1 and count == 1:
        return exceeds(load(array, at), limit)
    is_beyond = False
    for i in range(0, count, WIDTH if array.ndim == 1 else 1):
        is_beyond |= exceeds(_load_register(array, at + i), limit)
    return is_beyond
