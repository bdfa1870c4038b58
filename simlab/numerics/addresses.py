"""Numbers and functions that compiled code reaches by their addresses in memory."""

import ctypes
from collections.abc import Callable
from time import perf_counter
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload
from numpy.typing import ArrayLike

from simlab.support.arrays import Array


class Address(np.int64):
    """The address of some numbers, which live as long as it does.

    It travels in a tuple of plain numbers, which compiled code copies freely. An array there would
    have its references counted, and a tuple of many numbers is slow to pass.
    """

    numbers: Array


def pin(numbers: ArrayLike) -> int:
    """Copy the numbers, and return an address that keeps the copy alive."""
    kept = np.array(numbers, dtype=float).ravel()
    address = Address(kept.ctypes.data)
    address.numbers = kept
    return cast(int, address)


def pinned(address: int) -> Array:
    """Return the numbers at an address. Compiled code can only index them, one by one."""
    return cast(Address, address).numbers


@intrinsic  # type: ignore[untyped-decorator]
def _as_pointer(_: Any, address: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(signature.return_type))

    return types.CPointer(types.float64)(types.intp), emit


@overload(pinned)
def _pinned(address):  # type: ignore[no-untyped-def]
    return lambda address: _as_pointer(address)


@intrinsic  # type: ignore[untyped-decorator]
def _struct_at(_: Any, address: Any, like: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], values[1].type)

    return like(types.intp, like), emit


# struct_at(address, like) is the struct at an address, which has the type of the struct `like`.
# Only compiled code can call it.
struct_at = cast(Callable[[Any, Any], Any], _struct_at)


@intrinsic  # type: ignore[untyped-decorator]
def _call(_: Any, function: Any, first: Any, second: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = values[2].type
        kind = ir.FunctionType(ir.VoidType(), [pointer, pointer]).as_pointer()
        builder.call(
            builder.inttoptr(values[0], kind), [builder.inttoptr(values[1], pointer), values[2]]
        )
        return context.get_dummy_value()

    return types.void(types.intp, types.intp, second), emit


# call(function, first, second) calls the function at an address with two structs. The first is
# given by its address too. Only compiled code can do so.
call = cast(Callable[[Any, Any, Any], None], _call)


@intrinsic  # type: ignore[untyped-decorator]
def _call_for_status(_: Any, function: Any, first: Any, second: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(ir.IntType(32), [values[1].type, values[2].type]).as_pointer()
        return builder.call(builder.inttoptr(values[0], kind), values[1:])

    return types.int32(types.intp, first, second), emit


# Likewise for a C function that takes two structs, and returns an int
call_for_status = cast(Callable[[Any, Any, Any], int], _call_for_status)


@intrinsic  # type: ignore[untyped-decorator]
def _call_for_number(_: Any, function: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), []).as_pointer()
        return builder.call(builder.inttoptr(values[0], kind), [])

    return types.float64(types.intp), emit


# Likewise for one that takes nothing, and returns a float
call_for_number = cast(Callable[[int], float], _call_for_number)

_clock = ctypes.CFUNCTYPE(ctypes.c_double)(perf_counter)
CLOCK = cast(int, ctypes.cast(_clock, ctypes.c_void_p).value)  # the address of `perf_counter`
