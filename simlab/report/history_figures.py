"""Figures from the time histories that a campaign keeps."""

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from simlab.report.scenery import (
    airflow,
    draw_cone,
    draw_limits,
    heading,
    last_part,
    limited,
    side_plane,
    to_scale,
    with_motion,
    with_steering_used,
)
from simlab.report.style import (
    BLUE,
    GREY,
    RED,
    SKY,
    blank_figure,
    label,
    nothing_to_draw,
    one_legend,
    panels,
    styled,
)
from simlab.results.criteria import is_long_descent
from simlab.results.storage import scenario_of
from simlab.scenario import Scenario
from simlab.scenario.phases import in_phases
from simlab.support.arrays import Array, Mask
from simlab.support.errors import InputError

FEW = 8  # flights: so many can each have a heavy line, and still be told apart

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
    """Draw the kept flights in three dimensions and from the side, with the failures on top."""
    flown, scenario = _flown(histories), scenario_of(histories)
    if not flown.sizes["run"]:
        return nothing_to_draw(_NO_FLIGHT)
    rows, position = 1 + is_long_descent(scenario), flown["position"]
    figure = blank_figure(4.9 if rows == 1 else 5.8)
    space: Any = figure.add_subplot(1, 2, 1, projection="3d")
    side, success = figure.add_subplot(rows, 2, 2), flown["success"].values
    if rows > 1:
        _close_up(figure.add_subplot(rows, 2, 4), flown, scenario)
    for paths, style in (
        (position.values[success], _success_style(success)),
        (position.values[~success], _failure_style(flown["run"].values[~success])),
    ):
        if len(paths):
            up, east, north = (_joined(paths[..., axis]) for axis in range(3))
            last_samples = slice(paths.shape[1] - 1, None, paths.shape[1] + 1)
            space.plot(east, north, up, markevery=last_samples, **style)
            side.plot(_joined(paths @ heading(scenario)), up, markevery=last_samples, **style)
    _draw_cone_in_space(space, scenario, position.values)
    _label_space(space, position)
    side.set(xlabel=label(position, "from the pad toward the start"), ylabel=label(position, "up"))
    to_scale(side, np.ptp(position.values.reshape(-1, 3) @ side_plane(scenario), axis=0))
    draw_cone(side, scenario)
    one_legend(figure)
    return figure


def _close_up(panel: Any, flown: xr.Dataset, scenario: Scenario) -> None:
    """Draw the end of each long descent from the side, in a view that suits the successes."""
    position, success = flown["position"], flown["success"].values
    paths = np.where(
        last_part(flown["time"].values)[..., None], position.values, np.nan
    ) @ side_plane(scenario)
    for chosen, style in (
        (success, _success_style(success)),
        (~success, _failure_style(flown["run"].values[~success])),
    ):
        if chosen.any():
            ends = slice(paths.shape[1] - 1, None, paths.shape[1] + 1)
            panel.plot(*map(_joined, paths[chosen].T.swapaxes(1, 2)), markevery=ends, **style)
            if chosen is success:
                panel.autoscale_view()
                panel.set_autoscale_on(False)
    panel.set(
        xlabel=label(position, "from the pad toward the start"),
        ylabel=label(position, "up"),
        title="Close up",
    )
    draw_cone(panel, scenario, waypoints=False)


def _success_style(success: Mask) -> dict[str, Any]:
    """Pale where there are failures to stand out from them."""
    count = int(success.sum())
    return {
        "label": f"Success ({count})",
        "color": BLUE if success.all() else SKY,
        "linewidth": 1.5 if count <= FEW else 0.7,
        "alpha": 1.0 if count <= FEW else 0.5,
    }


def _failure_style(runs: Array) -> dict[str, Any]:
    """With a cross where each ends. A few are named, for `simlab replay`."""
    few, numbers = len(runs) <= FEW, ", ".join(map(str, np.sort(runs)))
    named = f": run{'s' * (len(runs) > 1)} {numbers}" if few else ""
    return {
        "label": f"Failure ({len(runs)}){named}",
        "color": RED,
        "linewidth": 2.2 if few else 1.0,
        "marker": "X",
        "markersize": 9 if few else 6,
        "markeredgecolor": "white",
        "markeredgewidth": 0.6,
        "zorder": 4,
    }


def _draw_cone_in_space(space: Any, scenario: Scenario, positions: Array) -> None:
    """As far out and as high up as the flights go."""
    reach = float(np.hypot(positions[..., 1], positions[..., 2]).max()) or 1.0
    slope = math.tan(math.radians(in_phases(scenario)[-1].limits.approach_cone_deg))
    widest = min(reach, float(positions[..., 0].max()) * slope)
    radius, bearing = np.meshgrid(np.linspace(0, widest, 4), np.linspace(0, 2 * np.pi, 25))
    rim = scenario.target.radius or 0.0
    if rim > reach:
        return
    east, north = (rim + radius) * np.cos(bearing), (rim + radius) * np.sin(bearing)
    space.plot_wireframe(east, north, radius / slope, color=GREY, linewidth=0.4, rstride=2)


def _label_space(space: Any, position: xr.DataArray) -> None:
    space.set_box_aspect((1, 1, 1), zoom=0.8)
    for axis, words in ((space.xaxis, "east"), (space.yaxis, "north"), (space.zaxis, "up")):
        axis.set_label_text(label(position, words))
        axis.set_major_locator(MaxNLocator(4))
        axis.labelpad = 12


def representative(histories: xr.Dataset) -> xr.Dataset:
    """Return the flights that were kept whatever their outcome, with every series to draw."""
    flown = _flown(histories)
    flown = flown.isel(run=flown["representative"].values)
    return with_steering_used(with_motion(flown), scenario_of(histories))


def resampled(flown: xr.Dataset, name: str, times: Array) -> Array:
    """Return each run's series at these times, or NaN once it has ended."""
    rows = zip(flown["time"].values, flown[name].values, strict=True)
    return np.array([np.interp(times, its, values, right=np.nan) for its, values in rows])


def draw_envelope(panel: Any, flown: xr.Dataset, name: str) -> None:
    """Draw the percentiles of a series over time, of the runs that are still in the air."""
    grid = np.linspace(0.0, float(flown["time"].max()) * (1 - 1e-6), 200)
    rows = resampled(flown, name, grid)
    least, low, median, high, most = np.nanpercentile(rows, [0, 5, 50, 95, 100], axis=0)
    band = {"color": SKY, "linewidth": 0}
    panel.fill_between(grid, least, most, **band, alpha=0.25, label=f"Range of {len(rows)} runs")
    panel.fill_between(grid, low, high, **band, alpha=0.8, label="5th to 95th percentile")
    panel.plot(grid, median, color=BLUE, label="Median")


@styled
def envelopes(histories: xr.Dataset) -> Figure:
    """Draw percentiles over time, of the runs kept whatever their outcome, while each is in the
    air."""
    flown, scenario = representative(histories), scenario_of(histories)
    if not flown.sizes["run"]:
        return nothing_to_draw(_NO_FLIGHT)
    times, edges = flown["time"].values, []
    if "phase" in flown:  # each ends at its median time
        ends = [
            np.where(flown["phase"] <= k, times, 0).max(axis=1)
            for k in range(len(scenario.phases) - 1)
        ]
        edges = [0.0, *map(np.median, ends), times.max()]
    names = ["height", "vertical_speed", "speed", *limited(scenario), *airflow(scenario)]
    figure, axes = panels(len(names))
    for name, panel in zip(names, axes, strict=True):
        draw_envelope(panel, flown, name)
        draw_limits(panel, scenario, name, edges)
        panel.set(xlabel=label(flown["time"]), ylabel=label(flown[name]))
    one_legend(figure)
    return figure
