"""numba compilation, with a disk cache that follows calls from file to file.

numba alone checks only the file that defines a function, so after an upgrade it could run the old
equations of motion inside an unchanged caller. Here the cache folder is named after the source of
every file that the function's module reaches.
"""

import hashlib
import os
import sys
from collections.abc import Callable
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
_stamps: dict[str, str] = {}


class _Announcer(numba.core.event.Listener):  # type: ignore[misc]
    """Says, once, why a first call is slow."""

    said = False

    def on_start(self, event: Any) -> None:
        module = event.data["dispatcher"].py_func.__module__  # None for generated code
        if not self.said and str(module).startswith("simlab."):
            self.said = True
            print(
                "Compiling numerical code for its first use: up to half a minute. It is then kept.",
                file=sys.stderr,
            )

    def on_end(self, event: Any) -> None:
        pass


numba.core.event.register("numba:compile", _Announcer())


def stamp(module: str) -> str:
    """A digest of a module's source and of the modules that it imports from."""
    if module not in _stamps:
        namespace = vars(sys.modules[module])
        homes = {getattr(value, "__module__", None) for value in namespace.values()}
        digest = hashlib.sha256(Path(namespace["__file__"]).read_bytes())
        digest.update(f"{namespace['__file__']} {_VERSIONS}".encode())
        for home in sorted(map(str, homes - {module})):
            if home in _stamps:
                digest.update(_stamps[home].encode())
            elif home.startswith("simlab."):  # it may define a named tuple that is passed in
                digest.update(Path(str(sys.modules[home].__file__)).read_bytes())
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
