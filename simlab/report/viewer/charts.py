"""The readouts of the replay, each with its series and its limits."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import xarray as xr

from simlab.report.scenery import (
    airflow,
    limit_levels,
    limited,
    masses,
    phase_edges,
    turn_rates_deg,
    with_motion,
    with_steering_used,
)
from simlab.results.quantities import unit_label
from simlab.scenario import Scenario
from simlab.scenario.phases import in_phases
from simlab.support.arrays import Array

_OF_ACTUATORS = ("thrust_magnitude", "gimbal_deg", "gimbal_rate_deg", "torque_used", "fin_deg")


class Chart(NamedTuple):
    """A series against time, and its limits."""

    name: str
    label: str
    unit: str
    values: Array
    # From a time, to a time, the level, and 1 for an upper limit, −1 for a lower one, or 0 for one
    # that holds only under a trigger
    limits: list[tuple[float, float, float, int]]
    saturates: bool  # whether it can be at its limit, but not beyond


def charts_of(flight: xr.Dataset, scenario: Scenario) -> list[Chart]:
    """Return the readouts that mean something for this vehicle, in their order."""
    flight = with_steering_used(with_motion(flight), scenario)
    rates = np.nan_to_num(turn_rates_deg(flight["time"].values, flight["thrust"].values))
    about = {"units": unit_label("deg/s", scenario.units), "long_name": "gimbal rate"}
    flight["gimbal_rate_deg"] = ("time", np.append(rates, rates[-1]), about)
    names = ["height", "vertical_speed", "ground_speed"]
    names += ["speed"] * any(each.limits.max_speed for each in in_phases(scenario))
    for name in limited(scenario):
        names += [name, "gimbal_rate_deg"] if name == "gimbal_deg" else [name]
    names += airflow(scenario)[:1] + masses(scenario)
    for name, parts, words in (
        ("slosh_deg", slosh_series(flight), "largest slosh angle"),
        ("leg_force", ["legs_force"] * ("legs_force" in flight), "largest leg force"),
    ):
        if parts:
            sizes = [
                np.linalg.norm(flight[each].values, 2 if name == "slosh_deg" else np.inf, axis=1)
                for each in parts
            ]
            about = {"units": flight[parts[0]].attrs["units"], "long_name": words}
            flight[name] = ("time", np.max(sizes, axis=0), about)
            names.append(name)
    return [_chart(flight, scenario, name) for name in names if name in flight]


def slosh_series(flight: xr.Dataset) -> list[str]:
    """Return the names of the slosh angles, in the order of the tanks."""
    return [
        str(name)
        for name, each in flight.data_vars.items()
        if each.attrs.get("effect", "").startswith("tanks.") and str(name).endswith("_slosh_deg")
    ]


def _chart(flight: xr.Dataset, scenario: Scenario, name: str) -> Chart:
    times, series, limits = flight["time"].values, flight[name], []
    edges = phase_edges(flight) or [times[0], times[-1]]
    for phase, (start, end) in zip(in_phases(scenario), pairwise(edges), strict=False):
        always, triggered = limit_levels(phase, name)
        if name == "gimbal_rate_deg" and always:
            always = [
                min(filter(None, [*always, scenario.plant.max_gimbal_rate_deg]), default=None)
            ]
        sides = [-1, 1] if len(always) == 2 else [-1 if name in ("mass", "vertical_speed") else 1]
        for level, side in (*zip(always, sides, strict=False), (triggered, 0)):
            if level is not None:
                limits.append((float(start), float(end), float(level), side))
    words, unit = series.attrs["long_name"], series.attrs["units"]
    return Chart(name, words.capitalize(), unit, series.values, limits, name in _OF_ACTUATORS)
