"""Calling a function in a copy of this process, which may crash or hang at no cost to this one."""

import ctypes
import faulthandler
import math
import os
import pickle
import select
import signal
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import NoReturn, TypeVar, cast

Returned = TypeVar("Returned")

ORPHAN_SECONDS = 30.0  # after a deadline, at which a process whose parent was killed ends itself
_TICK = 0.1  # seconds of one wait, which is the most that a suspension takes from a deadline
_MOST_SECONDS = 10**8  # that an alarm takes on every system


class Died(Exception):
    """The copy ended without an answer. The message says how."""


class Hung(Exception):
    """The copy gave no answer in time, and was ended."""


def forked(function: Callable[[], Returned], seconds: float, is_silent: bool = False) -> Returned:
    """Return what the function returns in a copy of this process, or raise what it raises there.

    Windows cannot copy a process, so there this one calls it.
    """
    if not hasattr(os, "fork"):
        return function()
    _flush()
    reading, writing = os.pipe()
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # about threads
        child = os.fork()
    if not child:
        os.close(reading)
        _answer(function, writing, seconds, is_silent)
    os.close(writing)
    try:
        with os.fdopen(reading, "rb") as answers:
            _wait_for(reading, seconds)
            try:
                has_returned, answer = pickle.load(answers)
            except (EOFError, pickle.UnpicklingError):
                child, status = 0, os.waitpid(child, 0)[1]
                raise Died(how_it_ended(os.waitstatus_to_exitcode(status))) from None
    finally:
        if child:
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)
    if not has_returned:
        raise answer
    return cast(Returned, answer)


def how_it_ended(status: int) -> str:
    """Return the words for a process's exit status, which is negative for a signal."""
    if status >= 0:
        return f"exited with status {status}"
    name = next((each.name for each in signal.Signals if each == -status), f"signal {-status}")
    return f"crashed with {name} ({signal.strsignal(-status)})"


def _wait_for(descriptor: int, seconds: float) -> None:
    """Clocks go on while a process is suspended, so this counts short waits instead."""
    watching, ticks = select.poll(), math.ceil(seconds / _TICK)
    watching.register(descriptor, select.POLLIN)
    if not any(watching.poll(1000 * seconds / ticks) for _ in range(ticks)):
        raise Hung("hung")


def _answer(function: Callable[[], object], pipe: int, seconds: float, is_silent: bool) -> NoReturn:
    try:
        faulthandler.disable()  # the parent says what has happened
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # and ends this process after Ctrl-C
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.alarm(math.ceil(min(seconds + ORPHAN_SECONDS, _MOST_SECONDS)))
        for stream in (1, 2) if is_silent else ():
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
        try:
            answer = True, function()
        except BaseException as error:
            answer = False, error
        _flush()
        with os.fdopen(pipe, "wb") as answers:
            pickle.dump(answer, answers, pickle.HIGHEST_PROTOCOL)
    finally:
        os._exit(0)


def _flush() -> None:
    """Write out what Python and C have yet to print, which a copy would lose or print twice."""
    for stream in (sys.stdout, sys.stderr):
        with suppress(Exception):
            stream.flush()
    ctypes.CDLL(None).fflush(None)
