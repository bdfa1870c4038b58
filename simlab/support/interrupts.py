"""Ctrl-C that arrives while compiled code or the compiler is running."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType


@contextmanager
def interruptible() -> Iterator[None]:
    """End with a `KeyboardInterrupt` if one was raised inside, whatever became of it.

    Python raises it at its next instruction, which may be in a callback from compiled code. numba
    then reports a `SystemError` in its place, and ctypes discards it.
    """
    received: list[int] = []

    def interrupt(number: int, _: FrameType | None) -> None:
        received.append(number)
        raise KeyboardInterrupt

    watched = [
        number
        for number in (signal.SIGINT, signal.SIGTERM)
        if signal.getsignal(number) is signal.default_int_handler
        and threading.current_thread() is threading.main_thread()
    ]
    for number in watched:
        signal.signal(number, interrupt)
    try:
        yield
    except Exception as error:
        reraise_interrupt(error)
        if not received:
            raise
    finally:
        for number in watched:
            signal.signal(number, signal.default_int_handler)
    if received:
        raise KeyboardInterrupt


def reraise_interrupt(error: BaseException) -> None:
    """Raise a `KeyboardInterrupt` if one is among the causes of `error`."""
    seen: set[int] = set()
    cause: BaseException | None = error
    while cause is not None and id(cause) not in seen:
        if isinstance(cause, KeyboardInterrupt):
            raise KeyboardInterrupt from None
        seen.add(id(cause))
        cause = cause.__cause__ or cause.__context__
