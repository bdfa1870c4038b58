"""A flight as the plain data that the replay's script reads."""

import base64
import math
from typing import Any

import numpy as np
import xarray as xr

from simlab.report.scenery import heading
from simlab.report.viewer.charts import Chart, charts_of, slosh_series
from simlab.report.viewer.events import events_of
from simlab.report.viewer.shape import shape_of
from simlab.results.criteria import CLOSE_UP, pad_radius
from simlab.results.formats import plain_name
from simlab.results.storage import scenario_of
from simlab.scenario.phases import in_phases, untils_of
from simlab.support.arrays import Array, Indices

# A page stays small with these. A long flight keeps so many rows of the whole, a third as many of
# its end, and the extremes of each chart.
MOST_ROWS, MOST_PLANS = 1500, 100
MOST_PATHS = 60  # of a campaign's other runs


def packed(values: Any) -> str:
    """Return numbers as the base64 of their little-endian 32-bit floats."""
    return base64.b64encode(np.asarray(values, dtype="<f4").tobytes()).decode()


def result_in_words(flight: xr.Dataset) -> str:
    """Say how a flight ended, and which requirements it did not meet."""
    outcome, reason = flight.attrs["outcome"], flight.attrs["reason"][:200]
    if outcome != "touchdown":
        return f"{plain_name(outcome).capitalize()}: {reason}."
    names = flight.attrs["unmet_requirements"].split(", ")
    unmet = [plain_name(each) for each in names if each]
    verdict = f"Not met: {', '.join(unmet)}." if unmet else "It meets every requirement."
    return f"{(reason or outcome)[0].upper()}{(reason or outcome)[1:]}. {verdict}"


def scene_of(flight: xr.Dataset, title: str) -> dict[str, Any]:
    """Return what is needed to draw a flight. Vectors are up, east and north."""
    scenario, events = scenario_of(flight), events_of(flight)
    charts = charts_of(flight, scenario)
    kept = _rows(flight["time"].values, charts)
    series = {
        name: flight[variable].values[kept]
        for name, variable in (
            ("time", "time"),
            ("position", "position"),
            ("attitude", "attitude"),
            ("thrust", "thrust"),
            ("mass", "mass"),
            ("estimate", "estimated_position"),
            ("torque", "torque"),
            ("fins", "fins_deg"),
            ("compression", "legs_compression"),
            ("phase", "phase"),
            *((f"slosh{index}", name) for index, name in enumerate(slosh_series(flight))),
        )
        if variable in flight
    }
    has_path = np.flatnonzero(np.isfinite(flight["planned_position"].values[:, 0, 0]))
    plans = flight.isel(solve=has_path[:: math.ceil(len(has_path) / MOST_PLANS) or 1])
    moved, site = float(flight.get("divert_time", math.nan)), scenario.target.radius or 0.0
    return {
        "title": title,
        "result": result_in_words(flight),
        "timeUnit": flight["time"].attrs["units"],
        "lengthUnit": flight["position"].attrs["units"],
        "series": {name: packed(values) for name, values in series.items()},
        "charts": [each._asdict() | {"values": packed(each.values[kept])} for each in charts],
        "events": [each._asdict() for each in events if math.isfinite(each.time)],
        "plans": [
            {"from": float(time), "times": packed(times), "path": packed(path)}
            for time, times, path in zip(*(plans[name].values for name in _OF_A_PLAN), strict=True)
        ],
        "shape": shape_of(scenario),
        "target": flight["target"].values.tolist(),
        "divertTime": moved if math.isfinite(moved) else None,
        "padRadius": pad_radius(scenario) + site if math.isfinite(site) else 0.0,
        "siteRadius": site if math.isfinite(site) else None,
        "cones": [each.limits.approach_cone_deg for each in in_phases(scenario)],
        "slope": list(scenario.ground.slope_deg) if scenario.ground else [0.0, 0.0],
        "heading": heading(scenario).tolist(),
        "waypoints": [each.position for each in untils_of(scenario) if each and each.position],
    }


_OF_A_PLAN = ("solve_effective_time", "planned_time", "planned_position")


def cloud_of(histories: xr.Dataset) -> list[dict[str, Any]]:
    """Return the paths of some of a campaign's runs."""
    chosen = histories.isel(run=histories["representative"].values).sortby("run")
    chosen = chosen.isel(run=slice(MOST_PATHS))
    return [
        {"path": packed(path), "success": bool(success)}
        for path, success in zip(chosen["position"].values, chosen["success"].values, strict=True)
    ]


def _rows(times: Array, charts: list[Chart]) -> Indices:
    if len(times) <= MOST_ROWS:
        return np.arange(len(times))
    whole = np.linspace(times[0], times[-1], MOST_ROWS)
    end = np.linspace((1 - CLOSE_UP) * times[-1], times[-1], MOST_ROWS // 3)
    values = [np.nan_to_num(each.values) for each in charts]
    extremes = [find(each) for each in values for find in (np.argmin, np.argmax)]
    return np.union1d(np.searchsorted(times, np.append(whole, end)), extremes)
