"""numba compilation, with a disk cache that follows calls from file to file.

numba alone checks only the file that defines a function, so after an upgrade it could run the old
equations of motion inside an unchanged caller. Here the cache folder is named after the source of
every file that the function's module reaches.
"""

import gc
import hashlib
import os
import re
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numba.core.event
import platformdirs

from simlab._version import __version__

Function = TypeVar("Function", bound=Callable[..., Any])

CACHE = Path(os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("simlab"))

# A loop over this many columns of one array fills the processor's vector registers evenly.
LANES = 24

_VERSIONS = f"{__version__} {numba.__version__} {sys.version}"
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(r"^from (simlab\.[\w.]+) import (\([^)]*|.*)", re.MULTILINE)
_stamps: dict[str, str] = {}


class _Announcer(numba.core.event.Listener):  # type: ignore[misc]
    """Says, once, why a first call is slow. It also collects garbage less often meanwhile, which
    otherwise takes a seventh of the time."""

    said, depth, thresholds = False, 0, gc.get_threshold()

    def on_start(self, event: Any) -> None:
        module = event.data["dispatcher"].py_func.__module__  # None for generated code
        if not self.said and str(module).startswith("simlab."):
            self.said = True
            print(
                "Compiling numerical code for its first use: up to a minute. It is then kept.",
                file=sys.stderr,
            )
        if not self.depth:
            self.thresholds = gc.get_threshold()
            gc.set_threshold(100_000)
        self.depth += 1

    def on_end(self, event: Any) -> None:
        self.depth -= 1
        if not self.depth:
            gc.set_threshold(*self.thresholds)


numba.core.event.register("numba:compile", _Announcer())


@cache
def _source(module: str) -> tuple[bytes, list[str]]:
    """A digest of one of the package's files, and the others that it imports."""
    text, imported = _files()[module].read_bytes(), []
    for home, names in _IMPORT.findall(text.decode()):
        imported += [home, *(f"{home}.{name}" for name in re.findall(r"\w+", names))]
    return hashlib.sha256(text).digest(), [name for name in imported if name in _files()]


@cache
def _files() -> dict[str, Path]:
    files = {
        ".".join(file.relative_to(_PACKAGE.parent).with_suffix("").parts): file
        for file in _PACKAGE.rglob("*.py")
    }
    return {name.removesuffix(".__init__"): file for name, file in files.items()}


def stamp(module: str) -> str:
    """A digest of a module's source, and of every one that its imports lead to."""
    if module not in _stamps:
        reached, waiting = {module}, [module]
        while waiting:
            new = set(_source(waiting.pop())[1]) - reached
            reached, waiting = reached | new, [*waiting, *new]
        digest = hashlib.sha256(b"".join(_source(each)[0] for each in sorted(reached)))
        digest.update(f"{_PACKAGE} {module} {_VERSIONS}".encode())
        _stamps[module] = digest.hexdigest()[:16]
    return _stamps[module]


def stamp_of_all() -> str:
    """A digest of every compiled module that has been imported."""
    return hashlib.sha256("".join(sorted(_stamps.values())).encode()).hexdigest()[:16]


def jit(function: Function) -> Function:
    """Compile a function that Python calls."""
    previous = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(CACHE / stamp(function.__module__))
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = previous


def inner(function: Function) -> Function:
    """Compile a function into its compiled callers only. Python runs it as it is written.

    It cannot make or return an array. In exchange it counts no references, which would keep its
    loops from being vectorized.
    """
    stamp(function.__module__)
    register = numba.extending.register_jitable(**_OPTIONS, forceinline=True, _nrt=False)
    return cast(Function, register(function))


def large(function: Function) -> Function:
    """As `inner`, for a function that would take too long to compile into each caller."""
    stamp(function.__module__)
    return cast(Function, numba.extending.register_jitable(**_OPTIONS, _nrt=False)(function))
