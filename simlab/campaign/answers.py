"""What a worker answers for one run, and the ways in which it can fail to."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from simlab.support.errors import INTERNAL_ERROR, InputError

START_SECONDS = 900.0  # room for a first compile on a slow machine


class Result(NamedTuple):
    """How one run ended, and its metrics."""

    run: int
    outcome: str
    reason: str
    metrics: dict[str, float]
    history: bytes = b""  # float32 rows of `criteria.kept_series`
    libraries: str = ""  # the versions that it was flown with
    loops: Mapping[str, Any] = {}  # what a task that measures the margins has found
    record: Any = None  # the flight's dataset, for a task that asks for it


class FirstCompile:
    """A worker has begun to compile simlab's own code, of which the user should be told."""


class Compiling(NamedTuple):
    """A worker's notice, in the middle of a run, that its compiler has started or stopped."""

    started: bool


def first_internal_error(reasons: Iterable[str]) -> str:
    """Return the first of the reasons that is a fault in simlab itself, or "" if none is.

    It is escaped to ASCII, so that any file or terminal can hold it.
    """
    first = next((str(each) for each in reasons if each.startswith(INTERNAL_ERROR)), "")
    return first.encode("unicode_escape").decode()


class SetupError(InputError):
    """A fault of the machine or the cluster. It stops the campaign, and is no run's result."""
