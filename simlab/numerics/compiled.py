"""The ways in which a function is compiled.

With a version of numba that simlab was tested with, `fragments`, `cache` and `dispatch` reach
below its documented interface, which halves the time to compile. Any other version is used through
its public interface alone.
"""

import gc
import sys
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba
import numba.core.event
from numba.extending import register_jitable

from simlab.numerics.stamps import FOLDER, stamp_of_package

TESTED_VERSIONS = ((0, 68),)  # of numba. Run the tests and `make bench` before adding one.
USES_INTERNALS = numba.version_info.short in TESTED_VERSIONS
if USES_INTERNALS:
    from simlab.numerics import fragments
    from simlab.numerics.cache import Cache
    from simlab.numerics.dispatch import callable_from_both

Function = TypeVar("Function", bound=Callable[..., Any])

# A loop over this many columns of one array fills the processor's vector registers evenly.
LANES = 24
_ANNOUNCEMENT = "Compiling numerical code for its first use: up to a minute. It is then kept."


class _Announcer(numba.core.event.Listener):  # type: ignore[misc]
    """Says, once, why a first call is slow. It also collects garbage less often meanwhile, which
    otherwise takes a seventh of the time."""

    said, depth, thresholds = False, 0, gc.get_threshold()

    def __init__(self) -> None:
        # It is told True when the compiler starts, and False when it stops.
        self.observer: Callable[[bool], None] = lambda compiling: None
        # A worker process has its campaign say it, so that several workers say it once.
        self.say: Callable[[], None] = lambda: print(_ANNOUNCEMENT, file=sys.stderr)

    def announce(self) -> None:
        if not self.said:
            self.said = True
            self.say()

    def on_start(self, event: Any) -> None:
        module = event.data["dispatcher"].py_func.__module__  # None for generated code
        if str(module).startswith("simlab."):
            self.announce()
        if not self.depth:
            self.thresholds = gc.get_threshold()
            gc.set_threshold(100_000)
            self.observer(True)
        self.depth += 1

    def on_end(self, event: Any) -> None:
        self.depth -= 1
        if not self.depth:
            gc.set_threshold(*self.thresholds)
            self.observer(False)


ANNOUNCER = _Announcer()
numba.core.event.register("numba:compile", ANNOUNCER)


def _dispatcher(function: Callable[..., Any], **options: bool) -> Any:
    dispatcher = numba.njit(pipeline_class=fragments.Compiler, error_model="numpy", **options)
    compiled = dispatcher(function)
    compiled._cache = Cache(function)
    return compiled


def _cached_by_numba(decorator: Callable[..., Any], function: Callable[..., Any]) -> Any:
    """numba checks only the file that defines a function. So its cache gets a folder that is named
    after all of the package's source."""
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(FOLDER / stamp_of_package())
    try:
        return decorator(function)
    finally:
        numba.config.CACHE_DIR = usual


def jit(function: Function) -> Function:
    """Compile a function that Python calls. Other such functions, and those that are `allocating`,
    may call it too."""
    if USES_INTERNALS:
        return cast(Function, callable_from_both(_dispatcher(function, no_cfunc_wrapper=True)))
    return cast(Function, _cached_by_numba(numba.njit(error_model="numpy", cache=True), function))


def address_of(function: Callable[..., None], *arguments: Any) -> int:
    """Compile a function for these numba types, and return the address at which C could call it."""
    return _callback(function, arguments)[0]


@cache  # which also keeps the machine code alive
def _callback(function: Callable[..., None], arguments: tuple[Any, ...]) -> tuple[int, Any]:
    signature = numba.void(*arguments)
    if not USES_INTERNALS:
        decorator = numba.cfunc(signature, error_model="numpy", cache=True)
        callback = _cached_by_numba(decorator, function)
        return callback.address, callback
    dispatcher = _dispatcher(function, no_cpython_wrapper=True, no_cfunc_wrapper=False, _nrt=False)
    dispatcher.compile(signature)
    result = dispatcher.overloads[arguments]
    return result.library.get_pointer_to_function(result.fndesc.llvm_cfunc_wrapper_name), dispatcher


def _register(function: Function, inline: bool, allocates: bool) -> Function:
    if USES_INTERNALS:
        fragments.register(function, inline, allocates)
    else:
        register_jitable(error_model="numpy", forceinline=inline)(function)
    return function


def inner(function: Function) -> Function:
    """Compile a function into its compiled callers only. Python runs it as it is written.

    It cannot make or return an array. In exchange it counts no references, which would keep its
    loops from being vectorized.
    """
    return _register(function, inline=True, allocates=False)


def large(function: Function) -> Function:
    """Compile as `inner` does, but only once, for a function too large to copy into each caller."""
    return _register(function, inline=False, allocates=False)


def allocating(function: Function) -> Function:
    """Compile as `large` does, for a function that makes or returns arrays."""
    return _register(function, inline=False, allocates=True)
