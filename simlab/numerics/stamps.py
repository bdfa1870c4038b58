"""Digests of everything that a function's machine code depends on, which name it in the cache.

A stamp is made from the code objects in memory, and follows each global name that they use. So it
changes with a called function or a constant, and not with a comment or a new scenario key. It also
stays right when the files change under a running process.
"""

import hashlib
import opcode
import os
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
import platformdirs

FOLDER = Path(
    os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("simlab")
).expanduser()

_LOAD_GLOBAL = opcode.opmap["LOAD_GLOBAL"]
_PACKAGE = Path(__file__).parents[1]
# These files extend the compiler itself, in ways that no global name leads to.
_EXTENSIONS = ("addresses", "compiled", "dispatch", "fragments", "packs", "structs")


def digest(*parts: object) -> str:
    """Return a short hash of the parts as Python prints them."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def _stamp_of_compiler() -> str:
    options = sorted(item for item in os.environ.items() if item[0].startswith("NUMBA_"))
    options = [each for each in options if each[0] not in ("NUMBA_CACHE_DIR", "NUMBA_NUM_THREADS")]
    sources = [(_PACKAGE / "numerics" / f"{name}.py").read_bytes() for name in _EXTENSIONS]
    tools = numba.__version__, llvmlite.__version__, np.__version__, sys.version
    return digest(sources, tools, options)


COMPILER = _stamp_of_compiler()


@cache
def stamp_of_package() -> str:
    """Return a stamp of all the package's source files."""
    return digest(COMPILER, [file.read_bytes() for file in sorted(_PACKAGE.rglob("*.py"))])


@cache
def stamp(function: FunctionType) -> str:
    """Return a stamp of a function, and of every function and constant that it refers to."""
    codes = list(_nested(function.__code__))
    names = sorted({name for code in codes for name in code.co_names})
    bodies = [
        (
            code.co_code,
            code.co_names,
            [_described(each, names) for each in _constants(code, function)],
        )
        for code in codes
    ]
    used = sorted({name for code in codes for name in _globals(code)} & function.__globals__.keys())
    referred = [function.__globals__[name] for name in used]
    referred += [cell.cell_contents for cell in function.__closure__ or ()]
    values = [_described(each, names) for each in (*referred, function.__defaults__)]
    return digest(function.__module__, function.__qualname__, bodies, values)


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _globals(code: CodeType) -> Iterator[str]:
    """Yield the global names that code loads. The module `dis` would take fifty times as long."""
    high = 0
    for operation, low in zip(code.co_code[::2], code.co_code[1::2], strict=True):
        if operation == _LOAD_GLOBAL:
            yield code.co_names[(high | low) >> 1]
        high = (high | low) << 8 if operation == opcode.EXTENDED_ARG else 0


def _constants(code: CodeType, function: FunctionType) -> list[object]:
    return [
        each for each in code.co_consts if not isinstance(each, str) or each != function.__doc__
    ]


def _described(value: Any, names: list[str]) -> object:
    """Return plain data that changes if the value does. `names` are the attributes in use."""
    if isinstance(value, FunctionType) and value.__module__.startswith("simlab."):
        return stamp(getattr(value, "__wrapped__", value))
    if isinstance(value, ModuleType):
        ours = vars(value) if value.__name__.startswith("simlab.") else {}
        return value.__name__, [_described(ours[name], []) for name in names if name in ours]
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, value.tobytes()
    if isinstance(value, tuple):
        return _described(type(value), []), [_described(each, []) for each in value]
    if isinstance(value, CodeType):
        return value.co_name
    if callable(value):  # a class, an intrinsic, or another library's function
        return [getattr(value, each, "") for each in ("__module__", "__name__", "_fields")]
    return value
