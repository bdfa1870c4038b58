"""Calling a compiled function without typing its records again.

At each call numba works out the type of every field of every argument. For a model or a tuning that
takes longer than most of the functions do, and the answer is always the same.
"""

from collections.abc import Callable
from functools import wraps
from itertools import takewhile
from typing import Any

from numba import types
from numba._dispatcher import compute_fingerprint

from simlab.numerics.structs import numba_type


def with_fixed_records(dispatcher: Any) -> Any:
    """Return the function, with the types of its annotations for any records that lead its
    arguments. A record is a named tuple of numbers alone, which the machine code converts."""
    function = dispatcher.py_func
    records = [*map(numba_type, takewhile(_is_record, function.__annotations__.values()))]
    if not records:
        return dispatcher
    compiled: dict[bytes, Callable[..., Any]] = {}

    @wraps(function)
    def call(*arguments: Any) -> Any:
        others = arguments[len(records) :]
        if (key := compute_fingerprint(others)) not in compiled:
            compiled[key] = dispatcher.compile((*records, *map(dispatcher.typeof_pyval, others)))
        return compiled[key](*arguments)

    return call


def _is_record(hint: Any) -> bool:
    return hasattr(hint, "_fields") and _has_numbers_alone(numba_type(hint))


def _has_numbers_alone(kind: Any) -> bool:
    if isinstance(kind, types.BaseTuple):
        return all(map(_has_numbers_alone, kind))
    return isinstance(kind, types.Number | types.Boolean)
