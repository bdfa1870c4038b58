"""The four ways in which a function is compiled."""

import gc
import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numba.core.event

from simlab.numerics import fragments
from simlab.numerics.cache import Cache

Function = TypeVar("Function", bound=Callable[..., Any])

# A loop over this many columns of one array fills the processor's vector registers evenly.
LANES = 24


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


def jit(function: Function) -> Function:
    """Compile a function that Python calls, and that compiled code does not."""
    options = {"error_model": "numpy", "no_cfunc_wrapper": True}
    dispatcher = numba.njit(pipeline_class=fragments.Compiler, **options)(function)
    dispatcher._cache = Cache(function)
    return cast(Function, dispatcher)


def inner(function: Function) -> Function:
    """Compile a function into its compiled callers only. Python runs it as it is written.

    It cannot make or return an array. In exchange it counts no references, which would keep its
    loops from being vectorized.
    """
    fragments.register(function, inline=True, allocates=False)
    return function


def large(function: Function) -> Function:
    """As `inner`, for a function that would take too long to compile into each caller."""
    fragments.register(function, inline=False, allocates=False)
    return function


def allocating(function: Function) -> Function:
    """As `large`, for a function that makes or returns arrays."""
    fragments.register(function, inline=False, allocates=True)
    return function
