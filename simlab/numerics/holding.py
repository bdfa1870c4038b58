"""Constants that are handed to compiled code once, and not taken apart again at every call."""

from typing import Any

from numba import types
from numba.experimental import structref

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
