"""Keeping results that follow from a frozen value."""

from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any, Generic, TypeVar

Key = TypeVar("Key")
Value = TypeVar("Value")


def for_last_object(function: Callable[[Key], Value]) -> Callable[[Key], Value]:
    """Keep a function's result for as long as it is called with the very same frozen object.

    A scenario is too slow to hash, and the runs of a campaign mostly share one.
    """
    kept: list[tuple[Key, Value]] = []

    @wraps(function)
    def remembering(key: Key) -> Value:
        for last, value in kept:
            if last is key:
                return value
        value = function(key)
        kept[:] = [(key, value)]
        return value

    return remembering


class cached(Generic[Value]):
    """As `functools.cached_property`, without the lock that triples its cost in Python 3.11."""

    def __init__(self, function: Callable[[Any], Value]) -> None:
        self._function, self._name, self.__doc__ = function, function.__name__, function.__doc__

    def __get__(self, instance: Any, _: Any = None) -> Value:
        if instance is None:
            return self  # type: ignore[return-value]
        value = instance.__dict__[self._name] = self._function(instance)
        return value


class Deferred(Sequence[Value]):
    """A sequence that is made when it is first read."""

    def __init__(self, make: Callable[[], Sequence[Value]]) -> None:
        self._make = make

    @cached
    def _items(self) -> Sequence[Value]:
        return self._make()

    def __getitem__(self, index: Any) -> Any:
        return self._items[index]

    def __len__(self) -> int:
        return len(self._items)
