"""Figures from the time histories that a campaign keeps."""

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from simlab.errors import InputError
from simlab.report.scenery import (
    draw_cone,
    draw_limits,
    heading,
    limited,
    speeds_with_limits,
    with_torque_used,
)
from simlab.report.style import (
    BLUE,
    GREY,
    RED,
    SKY,
    WIDTH,
    label,
    nothing_to_draw,
    one_legend,
    panels,
    styled,
)
from simlab.scenario.phases import in_phases
from simlab.storage import scenario_of

_NO_FLIGHT = "No run got as far as flying, so there is nothing to draw here."


def _flown(histories: xr.Dataset) -> xr.Dataset:
    if histories.attrs.get("kind") != "histories":
        raise InputError('This figure takes histories: simlab.open_results("DIR/histories.nc").')
    return histories.isel(run=histories["time"].values[:, -1] > 0)


def _joined(values: Any) -> Any:
    """Rows as one line with breaks, which draws much faster than a line for each."""
    return np.column_stack([values, np.full(len(values), np.nan)]).ravel()


@styled
def trajectories(histories: xr.Dataset) -> Figure:
    """The kept flights in three dimensions and from the side, with the approach cone."""
    flown, scenario = _flown(histories), scenario_of(histories)
    if not flown.sizes["run"]:
        return nothing_to_draw(_NO_FLIGHT)
    figure = Figure(figsize=(WIDTH, 4.9), layout="constrained")
    space: Any = figure.add_subplot(1, 2, 1, projection="3d")
    side, position = figure.add_subplot(1, 2, 2), flown["position"]
    for success, words, color, dashes in (
        (True, "Success", BLUE, "-"),
        (False, "Failure", RED, "--"),
    ):
        paths = position.values[flown["success"].values == success]
        if len(paths):
            up, east, north = (_joined(paths[..., axis]) for axis in range(3))
            style: dict[str, Any] = {
                "color": color,
                "linestyle": dashes,
                "linewidth": 0.7 if len(paths) > 5 else 1.5,
                "alpha": 0.5 if len(paths) > 5 else 1,
            }
            space.plot(east, north, up, **style)
            side.plot(
                _joined(paths @ heading(scenario)), up, label=f"{words} ({len(paths)})", **style
            )

    reach = float(np.hypot(position.values[..., 1], position.values[..., 2]).max()) or 1.0
    height, slope = (
        float(position.values[..., 0].max()),
        math.tan(math.radians(in_phases(scenario)[-1].limits.approach_cone_deg)),
    )
    radius, bearing = np.meshgrid(
        np.linspace(0, min(reach, height * slope), 4), np.linspace(0, 2 * np.pi, 25)
    )
    space.plot_wireframe(
        radius * np.cos(bearing),
        radius * np.sin(bearing),
        radius / slope,
        color=GREY,
        linewidth=0.4,
        rstride=2,
    )
    space.set(
        xlabel=label(position, "east"),
        ylabel=label(position, "north"),
        zlabel=label(position, "up"),
    )
    space.set_box_aspect((1, 1, 1), zoom=0.8)
    for axis in (space.xaxis, space.yaxis, space.zaxis):
        axis.set_major_locator(MaxNLocator(4))
        axis.labelpad = 12
    side.set(xlabel=label(position, "from the pad toward the start"), ylabel=label(position, "up"))
    side.set_aspect("equal", adjustable="datalim")
    draw_cone(side, scenario)
    one_legend(figure)
    return figure


@styled
def envelopes(histories: xr.Dataset) -> Figure:
    """Percentiles over time, of the runs kept whatever their outcome, while each is in the air."""
    flown, scenario = _flown(histories), scenario_of(histories)
    flown = flown.isel(run=flown["representative"].values)
    if not flown.sizes["run"]:
        return nothing_to_draw(_NO_FLIGHT)
    times = flown["time"].values
    grid = np.linspace(0.0, float(times.max()) * (1 - 1e-6), 200)
    speeds, edges = speeds_with_limits(flown, scenario), []
    if "phase" in flown:  # each ends at its median time
        ends = [
            np.where(flown["phase"] <= k, times, 0).max(axis=1)
            for k in range(len(scenario.phases) - 1)
        ]
        edges = [0.0, *map(np.median, ends), grid[-1]]
    flown, names = (
        with_torque_used(flown.assign(speeds), scenario),
        (*limited(scenario), "airspeed", *speeds),
    )
    figure, axes = panels(len(names))
    for name, panel in zip(names, axes, strict=True):
        rows = [
            np.interp(grid, t, row, right=np.nan)
            for t, row in zip(times, flown[name].values, strict=True)
        ]
        least, low, median, high, most = np.nanpercentile(rows, [0, 5, 50, 95, 100], axis=0)
        panel.fill_between(
            grid,
            least,
            most,
            color=SKY,
            alpha=0.25,
            linewidth=0,
            label=f"Range of {len(rows)} runs",
        )
        panel.fill_between(
            grid, low, high, color=SKY, alpha=0.8, linewidth=0, label="5th to 95th percentile"
        )
        panel.plot(grid, median, color=BLUE, label="Median")
        draw_limits(panel, scenario, name, edges)
        panel.set(xlabel=label(flown["time"]), ylabel=label(flown[name]))
    one_legend(figure)
    return figure
