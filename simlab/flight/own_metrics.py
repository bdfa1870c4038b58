"""The user's own metrics: functions from a flight's dataset to one number."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from simlab.model.custom import with_units
from simlab.results.storage import attributes_of
from simlab.scenario import Scenario
from simlab.support.errors import InputError, OwnCodeError
from simlab.support.imports import described, named_object
from simlab.support.interrupts import reraise_interrupt


def metric_functions(scenario: Scenario) -> dict[str, Callable[[xr.Dataset], Any]]:
    """Import the functions that the table `metrics` names."""
    found: dict[str, Any] = {}
    for name, function in scenario.metrics.items():
        found[name] = named_object(function, f"metrics.{name}")
        if not callable(found[name]):
            raise InputError(
                f"metrics.{name}: {function!r} must be a function of a flight's dataset."
            )
    return found


def with_own_units(scenario: Scenario) -> Scenario:
    """Return the scenario with the units of the user's metrics and constraints.

    Its results then open without importing those. A metric's is its function's attribute `unit`.
    """
    functions = metric_functions(scenario).items()
    return with_units(
        scenario, others={name: str(getattr(f, "unit", "1")) for name, f in functions}
    )


def with_own_metrics(record: xr.Dataset, scenario: Scenario) -> xr.Dataset:
    """Add the user's metrics to a flight. One that fails turns a touchdown into an `error`.

    Any other flight has already failed, and keeps its own outcome and reason.
    """
    if not scenario.metrics:
        return record
    values, faults = {}, []
    for name, function in metric_functions(scenario).items():
        try:
            values[name] = _evaluated(name, function, record.copy(deep=True))
        except OwnCodeError as error:
            values[name] = math.nan
            faults.append(str(error))
    if faults and record.attrs["outcome"] == "touchdown":
        record = record.assign_attrs(outcome="error", reason=faults[0])
    return record.assign({n: ((), each, attributes_of(n, scenario)) for n, each in values.items()})


def _evaluated(name: str, function: Callable[[xr.Dataset], Any], record: xr.Dataset) -> float:
    try:
        returned = function(record)
        number = np.asarray(returned)
    except (Exception, SystemExit) as error:
        reraise_interrupt(error)
        raise OwnCodeError(f"metrics.{name} failed: {described(error)}") from error
    if number.size != 1 or number.dtype.kind not in "fiub":
        what = f"{number.size} values" if number.size != 1 else ascii(returned)[:200]
        raise OwnCodeError(f"metrics.{name} returned {what}. It must return one number")
    if not math.isfinite(value := float(number.item())):
        raise OwnCodeError(f"metrics.{name} returned {value}. It must return a finite number")
    return value
