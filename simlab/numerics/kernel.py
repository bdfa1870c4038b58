"""The one hand-vectorized operation: a sum of rows, kept in registers.

LLVM splits the vector into as many registers as the processor needs, so any processor runs it.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from simlab.arrays import Array
from simlab.numerics.compiled import LANES, inner

WIDE = 32  # numbers in the longer rows that `combine_either` also takes


def _emit(context: Any, builder: Any, signature: Any, arguments: Any, lanes: int) -> None:
    vector = ir.VectorType(ir.DoubleType(), lanes)
    all_first = ir.Constant(ir.VectorType(ir.IntType(32), lanes), None)
    out, start, weights, rows = (
        context.make_array(kind)(context, builder, value)
        for kind, value in zip(signature.args[:4], arguments, strict=False)
    )

    def as_row(pointer: Any) -> Any:
        return builder.bitcast(pointer, vector.as_pointer())

    total = cgutils.alloca_once_value(builder, builder.load(as_row(start.data), align=8))
    with cgutils.for_range(builder, arguments[4]) as loop:
        at = cgutils.get_item_pointer(context, builder, signature.args[2], weights, [loop.index])
        first = builder.insert_element(vector(None), builder.load(at), ir.IntType(32)(0))
        weight = builder.shuffle_vector(first, first, all_first)
        row = builder.gep(rows.data, [builder.mul(loop.index, loop.index.type(lanes))])
        term = builder.fmul(weight, builder.load(as_row(row), align=8), flags=["contract"])
        builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
    builder.store(builder.load(total), as_row(out.data), align=8)


def _kernel(lanes: int) -> Any:
    @intrinsic  # type: ignore[untyped-decorator]
    def kernel(_: Any, out: Any, start: Any, weights: Any, rows: Any, count: Any) -> Any:
        if not out.layout == start.layout == rows.layout == "C":
            return None

        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            _emit(context, builder, signature, arguments, lanes)
            return context.get_dummy_value()

        return types.void(out, start, weights, rows, types.intp), emit

    return kernel


_narrow, _wide = _kernel(LANES), _kernel(WIDE)


@inner
def combine(out: Array, start: Array, weights: Array, rows: Array, count: int) -> None:
    """out = start + Σ weights[i] rows[i] for i < count, in compiled code only.

    Every row is contiguous and has `LANES` numbers. `out` may be `start`, or one of the rows.
    """
    _narrow(out, start, weights, rows, count)


@inner
def combine_either(out: Array, start: Array, weights: Array, rows: Array, count: int) -> None:
    """Likewise, for rows that all have `LANES` numbers, or all `WIDE`."""
    if len(out) == LANES:
        _narrow(out, start, weights, rows, count)
    else:
        _wide(out, start, weights, rows, count)
