"""A *pack* of eight numbers, which compiled code adds and multiplies as if they were one.

All the explicit vector instructions are here. LLVM splits a pack into as many registers as the
processor needs, so any processor runs them. Python cannot.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, NewType, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_cast,
    models,
    register_model,
    type_callable,
)
from numba.np.arrayobj import populate_array

from simlab.support.arrays import Array

Pack = NewType("Pack", float)

WIDTH = 8
_BYTES = 8 * WIDTH  # a cache line too: a pack that straddles two loads at half the speed
_VECTOR, _INDEX = ir.VectorType(ir.DoubleType(), WIDTH), ir.IntType(32)


class _PackType(types.Type):  # type: ignore[misc]
    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, types.Number) else None


_PACK = _PackType("Pack")
register_model(_PackType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


@lower_cast(types.Number, _PackType)  # type: ignore[untyped-decorator]
def _repeated(context: Any, builder: Any, kind: Any, _: Any, number: Any) -> Any:
    number = context.cast(builder, number, kind, types.float64)
    first = builder.insert_element(_VECTOR(None), number, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, WIDTH)(None))


def _called(builder: Any, name: str, result: Any, values: Any, **options: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
    return builder.call(function, values, **options)


def _define(function: Any, count: int, emit: Callable[..., Any]) -> None:
    """`function` of `count` packs, or of packs and plain numbers, lane by lane."""

    def of_one(a: Any) -> Any:
        return _PACK if a == _PACK else None

    def of_two(a: Any, b: Any) -> Any:
        return _PACK(_PACK, _PACK) if _PACK in (a, b) else None

    type_callable(function)(lambda _: of_one if count == 1 else of_two)
    lower_builtin(function, *[_PackType] * count)(
        lambda context, builder, _, values: emit(builder, *values)
    )


_define(operator.add, 2, lambda builder, a, b: builder.fadd(a, b, flags=["contract"]))
_define(operator.sub, 2, lambda builder, a, b: builder.fsub(a, b, flags=["contract"]))
_define(operator.mul, 2, lambda builder, a, b: builder.fmul(a, b, flags=["contract"]))
_define(operator.truediv, 2, lambda builder, a, b: builder.fdiv(a, b))
_define(operator.neg, 1, lambda builder, a: builder.fneg(a))
_define(math.sqrt, 1, lambda builder, a: _called(builder, "sqrt", _VECTOR, [a]))


def _address(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    array = context.make_array(kinds[0])(context, builder, values[0])
    pointer = cgutils.get_item_pointer(context, builder, kinds[0], array, values[1:3])
    return builder.bitcast(pointer, _VECTOR.as_pointer())


def _is_table(kind: Any) -> bool:
    return bool(kind.ndim == 2 and kind.layout == "C" and kind.dtype == types.float64)


@intrinsic  # type: ignore[untyped-decorator]
def _load(_: Any, table: Any, row: Any, column: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature.args, values), align=8)

    return (_PACK(table, types.intp, types.intp), emit) if _is_table(table) else None


@intrinsic  # type: ignore[untyped-decorator]
def _store(_: Any, table: Any, row: Any, column: Any, pack: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[3], _address(context, builder, signature.args, values), align=8)
        return context.get_dummy_value()

    return (types.void(table, types.intp, types.intp, _PACK), emit) if _is_table(table) else None


@intrinsic  # type: ignore[untyped-decorator]
def _total(_: Any, pack: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        values = [ir.DoubleType()(-0.0), *values]
        return _called(builder, "vector.reduce.fadd", ir.DoubleType(), values, fastmath=["reassoc"])

    return types.float64(_PACK), emit


@intrinsic  # type: ignore[untyped-decorator]
def _zeros(_: Any, shape: Any) -> Any:
    sizes = types.UniTuple(types.intp, len(shape))
    kind = types.Array(types.float64, len(shape), "C")

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lengths = cgutils.unpack_tuple(builder, values[0])
        strides = [context.get_constant(types.intp, 8)]
        for length in reversed(lengths):
            strides.insert(0, builder.mul(strides[0], length))
        memory = context.nrt.meminfo_alloc_aligned(builder, strides[0], _BYTES)
        data, array = (
            context.nrt.meminfo_data(builder, memory),
            context.make_array(kind)(context, builder),
        )
        cgutils.memset(builder, data, strides[0], 0)
        data = builder.bitcast(data, array.data.type)
        return populate_array(array, data, lengths, strides[1:], 8, memory)._getvalue()

    return kind(sizes), emit


# table[row, column : column + WIDTH], which nothing checks to be inside the table
load = cast(Callable[[Array, int, int], Pack], _load)
store = cast(Callable[[Array, int, int, float], None], _store)
total = cast(Callable[[float], float], _total)
zeros = cast(Callable[[tuple[int, ...]], Array], _zeros)  # as numpy's, starting on a cache line
