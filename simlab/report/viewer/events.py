"""What happened in a flight, and when."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from simlab.report.scenery import limit_levels, phase_edges
from simlab.results.criteria import ROUNDING, pad_radius
from simlab.results.formats import limit_name, plain_name, with_unit
from simlab.results.storage import scenario_of
from simlab.scenario import Scenario
from simlab.scenario.phases import in_phases
from simlab.support.arrays import Array

BURNING = 0.01  # of the greatest thrust: with less, an engine that dies away counts as off
MOST_OF_A_KIND = 12  # an engine that is pulsed would fill the time line

# The series that each limit is on
_LIMITED = {
    "margin_tilt_deg": "tilt_deg",
    "margin_rate_deg": "rate_magnitude_deg",
    "margin_speed": "speed",
    "margin_descent_speed": "descent_speed",
    "margin_acceleration": "acceleration",
    "margin_dynamic_pressure": "dynamic_pressure",
    "margin_angle_of_attack_deg": "angle_of_attack_deg",
}


class Event(NamedTuple):
    """Something to mark on the time line."""

    time: float  # NaN if the record does not show it
    kind: str  # engine, phase, fault, limit or contact
    words: str


def events_of(flight: xr.Dataset) -> list[Event]:
    """Return a flight's events in their order, and last any whose time is not known."""
    scenario = scenario_of(flight)
    found = [*_of_the_engine(flight), *_of_the_limits(flight, scenario), *_of_the_end(flight)]
    for phase, time in zip(scenario.phases, phase_edges(flight)[:-1], strict=False):
        found.append(Event(float(time), "phase", f"Phase {phase.name}"))
    for name, kind, words in (
        ("divert_time", "phase", "The target moves"),
        ("failure_time", "fault", "The thrust fails"),
        ("liftoff_time", "contact", "Lift-off"),
    ):
        time = float(flight.get(name, math.nan))
        if time > 0 or (time == 0 and name != "liftoff_time"):  # as of a flight that starts aloft
            found.append(Event(time, kind, words))
    failed = flight["solve_time"].values[flight["solve_status"].values != "solved"]
    if len(failed):
        more = f", the first of {len(failed)}" * (len(failed) > 1)
        found.append(Event(float(failed[0]), "fault", f"A guidance solve fails{more}"))
    return sorted(found, key=lambda each: math.inf if math.isnan(each.time) else each.time)


def _of_the_engine(flight: xr.Dataset) -> Iterator[Event]:
    thrust = flight["thrust_magnitude"].values
    burning = thrust > BURNING * thrust.max(initial=0.0)
    before = np.append(bool(scenario_of(flight).initial.thrust), burning[:-1])
    for k in np.flatnonzero(burning != before[: len(burning)])[:MOST_OF_A_KIND]:
        yield Event(flight["time"].item(k), "engine", "Ignition" if burning[k] else "Shutdown")


def _of_the_end(flight: xr.Dataset) -> Iterator[Event]:
    if not flight.sizes["time"]:
        return
    outcome, reason, end = flight.attrs["outcome"], flight.attrs["reason"], flight["time"].item(-1)
    speed = flight.get("impact_speed", np.hypot(flight["descent_speed"], flight["lateral_speed"]))
    if has_contact := math.isfinite(speed):
        words = f"Contact at {with_unit(float(speed), flight['velocity'].attrs['units'], 3)}"
        yield Event(float(np.fmin(flight.get("touchdown_time", end), end)), "contact", words)
    if outcome != "touchdown" or (reason and not has_contact):
        yield Event(end, "fault", f"{plain_name(outcome).capitalize()}: {reason[:200]}")
    elif float(flight.get("tipped_over", 0)):
        yield Event(end, "fault", "Tipped over")


def _of_the_limits(flight: xr.Dataset, scenario: Scenario) -> Iterator[Event]:
    """Each limit that was violated, at the time of its greatest excess."""
    times = flight["time"].values
    judged = ~(times > float(flight.get("touchdown_time", math.nan)))
    for name, margin in flight.data_vars.items():
        if str(name).startswith("margin_") and float(margin) < -ROUNDING:
            excess = np.where(judged, _excess(flight, scenario, str(name)), np.nan)
            time = times[np.nanargmax(excess)] if np.isfinite(excess).any() else math.nan
            amount = with_unit(-float(margin), margin.attrs["units"], 3)
            yield Event(float(time), "limit", f"Beyond {limit_name(str(name))} by {amount}")


def _excess(flight: xr.Dataset, scenario: Scenario, margin: str) -> Array:
    """How far beyond a limit the flight is at each time, or NaN where that limit does not apply."""
    phases, count = in_phases(scenario), flight.sizes["time"]
    phase = flight["phase"].values.astype(int) if "phase" in flight else np.zeros(count, int)
    if margin == "margin_approach_cone":
        moved = flight["time"].values >= float(flight.get("divert_time", math.nan))
        up, east, north = (flight["position"].values - np.outer(moved, flight["target"])).T
        angles = np.radians([each.limits.approach_cone_deg for each in phases])[phase]
        outside = np.hypot(east, north) - (scenario.target.radius or 0.0)
        beyond = outside * np.cos(angles) - up * np.sin(angles)
        return np.where(outside > pad_radius(scenario), beyond, np.nan)
    if margin not in _LIMITED:
        return np.full(count, np.nan)

    def levels(series: str) -> Array:
        each = [limit_levels(one, series) for one in phases]
        return np.array([(*always, triggered)[0] for always, triggered in each], float).take(phase)

    name, velocity = _LIMITED[margin], flight["velocity"].values
    speeds = {"speed": np.linalg.norm(velocity, axis=1), "descent_speed": -velocity[:, 0]}
    excess = (speeds[name] if name in speeds else flight[name].values) - levels(name)
    if name == "angle_of_attack_deg":
        excess = np.where(flight["airspeed"].values > levels("airspeed"), excess, np.nan)
    return np.asarray(excess)
