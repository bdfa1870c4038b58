"""The one hand-vectorized operation: a sum of rows of `LANES` numbers, kept in registers.

LLVM splits the vector into as many registers as the processor needs, so any processor runs it.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from simlab.arrays import Array
from simlab.numerics.compiled import LANES, inner

_ROW = ir.VectorType(ir.DoubleType(), LANES)
_ALL_FIRST = ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)


@intrinsic  # type: ignore[untyped-decorator]
def _combine(_: Any, out: Any, start: Any, weights: Any, rows: Any, count: Any) -> Any:
    if not out.layout == start.layout == rows.layout == "C":
        return None

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        out, start, weights, rows = (
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args[:4], arguments, strict=False)
        )

        def as_rows(array: Any) -> Any:
            return builder.bitcast(array.data, _ROW.as_pointer())

        total = cgutils.alloca_once_value(builder, builder.load(as_rows(start), align=8))
        with cgutils.for_range(builder, arguments[4]) as loop:
            at = cgutils.get_item_pointer(
                context, builder, signature.args[2], weights, [loop.index]
            )
            first = builder.insert_element(_ROW(None), builder.load(at), ir.IntType(32)(0))
            weight = builder.shuffle_vector(first, first, _ALL_FIRST)
            row = builder.gep(rows.data, [builder.mul(loop.index, loop.index.type(LANES))])
            row = builder.load(builder.bitcast(row, _ROW.as_pointer()), align=8)
            term = builder.fmul(weight, row, flags=["contract"])
            builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
        builder.store(builder.load(total), as_rows(out), align=8)
        return context.get_dummy_value()

    return types.void(out, start, weights, rows, types.intp), emit


@inner
def combine(out: Array, start: Array, weights: Array, rows: Array, count: int) -> None:
    """out = start + Σ weights[i] rows[i] for i < count, in compiled code only.

    Every row is contiguous and has `LANES` numbers. `out` may be `start`, or one of the rows.
    """
    _combine(out, start, weights, rows, count)
