"""Calling a compiled function, from Python and from other compiled code.

At each call from Python, numba works out the type of every field of every argument. For a model or
a tuning that takes longer than most of the functions do, and the answer is always the same.

Into each compiled caller, numba copies the function and compiles it again. Here the caller refers
to it by a symbol instead, as a program refers to a function in a shared library.
"""

from collections.abc import Callable
from functools import partial, wraps
from itertools import takewhile
from typing import Any

from llvmlite import binding as llvm
from numba import types
from numba._dispatcher import compute_fingerprint
from numba.core import cgutils

from simlab.numerics.fragments import declare
from simlab.numerics.stamps import digest, stamp
from simlab.numerics.structs import layout_of, numba_type

_DISPATCHERS: dict[tuple[str, str], Any] = {}  # by the function's module and name


def callable_from_both(dispatcher: Any) -> Any:
    """Return the function, with the types of its annotations for any records that lead its
    arguments. A record is a `Struct`, or a named tuple of numbers alone, which the machine code
    converts."""
    function = dispatcher.py_func
    records = [*map(numba_type, takewhile(_is_record, function.__annotations__.values()))]
    compiled: dict[bytes, Callable[..., Any]] = {}
    name, fixed = (function.__module__, function.__qualname__), len(records)

    @wraps(function)
    def call(*arguments: Any) -> Any:
        others = arguments[fixed:]
        if (key := compute_fingerprint(others)) not in compiled:
            compiled[key] = dispatcher.compile((*records, *map(dispatcher.typeof_pyval, others)))
        return compiled[key](*arguments)

    def result_type(arguments: tuple[Any, ...]) -> Any:
        return _overload(name, arguments).signature.return_type

    _DISPATCHERS[name] = dispatcher
    declare(call, result_type, partial(_emit_call, name))
    vars(call).update(compile=dispatcher.compile, stats=dispatcher.stats)  # as numba's own has
    return call


def _overload(name: tuple[str, str], arguments: tuple[Any, ...]) -> Any:
    """Return a function for these types, compiled or loaded."""
    _DISPATCHERS[name].compile(arguments)
    return _DISPATCHERS[name].overloads[arguments]


def _define_symbol(name: tuple[str, str], arguments: tuple[Any, ...]) -> str:
    """Tell the linker where a function is. Return its symbol, which is the same in any process."""
    callee, function = _overload(name, arguments), _DISPATCHERS[name].py_func
    symbol = f"simlab_{name[1]}_{digest(stamp(function), [*map(layout_of, arguments)])}"
    llvm.add_symbol(symbol, callee.library.get_pointer_to_function(callee.fndesc.llvm_func_name))
    return symbol


def _emit_call(name: tuple[str, str], context: Any, builder: Any, typed: Any, values: Any) -> Any:
    convention, result, arguments = context.call_conv, typed.return_type, typed.args
    # numba calls these before it loads the caller from the cache.
    context.active_code_library._reload_init.add(partial(_define_symbol, name, arguments))
    kind = convention.get_function_type(result, arguments)
    callee = cgutils.get_or_insert_function(builder.module, kind, _define_symbol(name, arguments))
    status, value = convention.call_function(builder, callee, result, arguments, values)
    with cgutils.if_unlikely(builder, status.is_error):
        convention.return_status_propagate(builder, status)
    return value


def _is_record(hint: Any) -> bool:
    if hasattr(hint, "_numba_type_"):
        return True
    return hasattr(hint, "_fields") and _has_numbers_alone(numba_type(hint))


def _has_numbers_alone(kind: Any) -> bool:
    if isinstance(kind, types.BaseTuple):
        return all(map(_has_numbers_alone, kind))
    return isinstance(kind, types.Number | types.Boolean)
