"""Constants that are handed to compiled code once, and not taken apart again at every call."""

from typing import Any, cast

import numpy as np
from numba import types
from numba.experimental import structref
from numba.extending import intrinsic, overload
from numpy.typing import ArrayLike

from simlab.arrays import Array
from simlab.numerics.compiled import jit


@structref.register
class HeldType(types.StructRef):  # type: ignore[misc]
    pass


class Held(structref.StructRefProxy):  # type: ignore[misc]
    """Only compiled code can read its `value`. Arrays in that are shared, and not copied."""


structref.define_proxy(Held, HeldType, ["value"])


@jit
def hold(value: Any) -> Held:
    return Held(value)


class Address(np.int64):
    """Of some numbers, which live as long as it does.

    It travels in a tuple of plain numbers, which compiled code copies freely. An array there would
    have its references counted, and a tuple of many numbers is slow to pass.
    """

    numbers: Array


def pin(numbers: ArrayLike) -> int:
    kept = np.array(numbers, dtype=float).ravel()
    address = Address(kept.ctypes.data)
    address.numbers = kept
    return cast(int, address)


def pinned(address: int) -> Array:
    """The numbers that `pin` was given. Compiled code can only index them, one by one."""
    return cast(Address, address).numbers


@intrinsic  # type: ignore[untyped-decorator]
def _as_pointer(_: Any, address: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(signature.return_type))

    return types.CPointer(types.float64)(types.intp), emit


@overload(pinned)
def _pinned(address):  # type: ignore[no-untyped-def]
    return lambda address: _as_pointer(address)
