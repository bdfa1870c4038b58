"""Flight software that is a Python class."""

import inspect
import math
import sys
from collections.abc import Mapping
from itertools import count
from typing import Any

import numpy as np

from simlab.flight.software.telemetry import add_channel
from simlab.flight.stepped import SteppedFlight
from simlab.flight.stepping import record_again
from simlab.model.state import ATTITUDE, POSITION, RATE, STATES, VELOCITY
from simlab.numerics.structs import addresses_in
from simlab.scenario import Scenario
from simlab.support.arrays import Array
from simlab.support.errors import InputError, OwnCodeError
from simlab.support.imports import described, named_object
from simlab.support.interrupts import reraise_interrupt

_PARTS = {
    "mass": slice(1),
    "position": POSITION,
    "velocity": VELOCITY,
    "attitude": ATTITUDE,
    "rate": RATE,
}
# The user's modules that are run again for each flight. Only a worker process has any.
FRESH_MODULES: list[str] = []


def class_named(name: str) -> Any:
    """Return the class that `software.python` names, if it has what flight software needs."""
    for module in FRESH_MODULES:
        sys.modules.pop(module, None)
    found: Any = named_object(name, "software.python")
    try:
        inspect.signature(found).bind("scenario")
        inspect.signature(found.step).bind("self", "readings")
    except (TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"software.python: {name!r} must be a class with __init__(self, scenario) and "
            "step(self, readings)."
        ) from error
    return found


def fly_class(flight: SteppedFlight, kind: Any, known: Scenario, rate: float) -> None:
    """Fly to the end. Whatever the software raises ends the flight as an `error`."""
    outputs = _Outputs(flight)
    flight.start()
    try:
        software = kind(known)
    except (Exception, SystemExit) as error:
        reraise_interrupt(error)
        return flight.fail(f"software.python failed at the start: {described(error)}")
    for number in count(1):
        if flight.done or flight.data.touched_down:
            outputs.clear()
            return flight.settle()
        try:
            command = flight.command_of(software.step(flight.readings()))
            outputs.record(software)
        except (Exception, SystemExit) as error:
            reraise_interrupt(error)
            why = str(error).rstrip(".") if isinstance(error, InputError) else described(error)
            return flight.fail(f"software.python failed at time {flight.time:.6g}: {why}")
        flight.advance(command, number / rate)
    return None


class _Outputs:
    """The software's attributes `estimate` and `telemetry`, where the recorder can read them."""

    def __init__(self, flight: SteppedFlight) -> None:
        self._flight, self._estimate = flight, np.full(STATES, math.nan)
        self._numbers: dict[str, Array] = {}
        flight.recorder.add({"estimate": addresses_in(self._estimate)})

    def record(self, software: Any) -> None:
        estimate = getattr(software, "estimate", None)
        telemetry = getattr(software, "telemetry", None)
        if estimate is None and telemetry is None:
            return
        if estimate is not None and not isinstance(estimate, Mapping):
            estimate = {name: getattr(estimate, name) for name in _PARTS if hasattr(estimate, name)}
        for name, values in (estimate or {}).items():
            if name not in _PARTS:
                raise OwnCodeError(f"its estimate has {name!r}. Give any of {', '.join(_PARTS)}")
            _put(self._estimate[_PARTS[name]], values, f"estimated {name}")
        for name, values in (telemetry or {}).items():
            if name not in self._numbers:
                numbers = self._numbers[name] = np.full(max(np.size(values), 1), math.nan)
                unit = str(getattr(software, "units", {}).get(name, "1"))
                add_channel(self._flight, str(name), unit, addresses_in(numbers))
            _put(self._numbers[name], values, f"telemetry {name!r}")
        record_again(self._flight.recorder)

    def clear(self) -> None:
        for numbers in (self._estimate, *self._numbers.values()):
            numbers[:] = math.nan


def _put(place: Array, values: Any, words: str) -> None:
    numbers = np.asarray(values)
    if numbers.size != len(place) or numbers.dtype.kind not in "fiub":
        wanted = "one number" if len(place) == 1 else f"{len(place)} numbers"
        raise OwnCodeError(f"its {words} must be {wanted}, and is {ascii(values)[:200]}")
    place[:] = numbers.ravel()
