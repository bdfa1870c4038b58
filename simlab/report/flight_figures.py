"""One flight: its record as a figure, and its landing as a GIF."""

import io
import math
import textwrap
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image
from scipy.spatial.transform import Rotation

from simlab.report.flight_panels import FlightPanels
from simlab.report.scenery import (
    airflow,
    controls,
    draw_cone,
    feels_air,
    last_part,
    masses,
    nose_of,
    side_plane,
)
from simlab.report.style import (
    GREY,
    INK,
    RED,
    SKY,
    blank_figure,
    label,
    nothing_to_draw,
    one_legend,
    styled,
)
from simlab.report.wind_figures import draw_wind_file
from simlab.results.criteria import is_long_descent
from simlab.results.storage import scenario_of, write_bytes
from simlab.scenario.phases import shown_loads
from simlab.support.arrays import Array

Drawing = Callable[[Any], None]

COLUMNS, ROW_HEIGHT, LEADING_HEIGHT = 4, 1.9, 2.5  # the leading panels have one column fewer
LABEL_WIDTH = 22  # characters, which fit beside a small panel
ACTUATORS = "Engine and actuators"
# The subsystem of each table's own series
_SUBSYSTEMS = {
    **dict.fromkeys(
        ("engine", "gimbal", "throttle", "ignition", "cluster", "rcs", "fins"), ACTUATORS
    ),
    **dict.fromkeys(("aero", "turbulence"), "Air"),
    **dict.fromkeys(("tanks", "legs"), "Slosh and legs"),
    "sensors": "Navigation and guidance",
}


@styled
def flight_figure(flight: xr.Dataset) -> Figure:
    """Draw a flight's truth, estimate and command against the limits, with every plan and solve."""
    if flight.sizes["time"] < 2:
        return nothing_to_draw("The flight ended before its first step.")
    groups = {title: each for title, each in _drawings(FlightPanels(flight)).items() if each}
    rows = [math.ceil(len(each) / (COLUMNS - (not k))) for k, each in enumerate(groups.values())]
    heights = [count * (ROW_HEIGHT if k else LEADING_HEIGHT) + 0.3 for k, count in enumerate(rows)]
    figure = blank_figure(sum(heights) + 0.6)
    parts = figure.subfigures(len(groups), 1, height_ratios=heights, squeeze=False)[:, 0]
    for k, (part, (title, drawings)) in enumerate(zip(parts, groups.items(), strict=True)):
        part.suptitle(title, x=0.005, ha="left", weight="bold")
        for index, draw in enumerate(drawings):
            draw(panel := part.add_subplot(rows[k], COLUMNS - (not k), index + 1))
            panel.set_ylabel(textwrap.fill(panel.get_ylabel(), LABEL_WIDTH))
    one_legend(figure)
    return figure


def _drawings(draw: FlightPanels) -> dict[str, list[Drawing]]:
    """The panels that mean something for this vehicle in its air: first the few that show how the
    landing went, and then the others by subsystem."""
    scenario, in_air = draw.scenario, feels_air(draw.scenario)

    def series(*names: str) -> list[Drawing]:
        return [partial(draw.series, name) for name in names]

    thrust, *steering = controls(scenario)
    path: list[Drawing] = [draw.from_above]
    path += [draw.last_path, draw.last_speeds] * is_long_descent(scenario)
    path += series(*["speed"] * ("speed" in draw.speeds), *shown_loads(scenario))
    actuators: list[Drawing] = [draw.gimbal_rate] * ("gimbal_deg" in steering)
    air = series(*airflow(scenario), *["mach"] * (in_air and "mach" in draw.flight))
    air += [partial(draw.wind, axis) for axis in ("east", "north") if in_air]
    if in_air and scenario.plant.wind_file is not None:
        air.append(partial(draw_wind_file, scenario=scenario))
    navigation: list[Drawing] = [draw.position_error, draw.thrust_scale]
    if scenario.software:  # of its own estimate, as far as it gives one
        given = [name for name in ("position", "velocity", "attitude") if draw.is_estimated(name)]
        navigation = [partial(draw.estimate_error, name) for name in given]
    groups = {
        "The landing": [
            draw.from_the_side,
            draw.height,
            draw.vertical_speed,
            *series(thrust, "tilt_deg", *steering[:1]),
        ],
        "Motion": [*path, *series("rate_magnitude_deg"), draw.roll],
        ACTUATORS: [*actuators, *series(*steering[1:], *masses(scenario))],
        "Air": air,
        "Slosh and legs": [],
        "Navigation and guidance": navigation,
        "Other effects": [],
    }
    if draw.flight.sizes["solve"]:
        groups["Navigation and guidance"] += [draw.subproblems, draw.wall_times]
    for name in draw.channels:
        table = draw.flight[name].attrs["effect"].partition(".")[0]
        groups[_SUBSYSTEMS.get(table, "Other effects")].append(partial(draw.channel, name))
    return groups


def _close_in(axes: Any, to_come: Array, last: Array) -> float:
    """Show what is left of a track, and no less than half of its last part. Return the size to draw
    the vehicle at."""
    (left, low), (right, high) = to_come.min(axis=0), to_come.max(axis=0)
    span = max(right - left, high - low, np.ptp(last, axis=0).max() / 2) or 1.0
    middle = (left + right) / 2
    axes.set_aspect("equal", adjustable="box")
    axes.set(xlim=(middle - 0.65 * span, middle + 0.65 * span), ylim=(-0.15 * span, 1.15 * span))
    return float(0.04 * span)


@styled
def write_animation(flight: xr.Dataset, path: Path, frames: int = 60) -> None:
    """Write a GIF of the side view, with the plan in force and the vehicle far larger than life.

    In a long descent the view closes in, and time slows, as the vehicle nears the ground.
    """
    scenario, times = scenario_of(flight), flight["time"].values
    plane = side_plane(scenario)
    track, nose = flight["position"].values @ plane, nose_of(flight["attitude"]) @ plane
    turns = Rotation.from_quat(flight["attitude"].values, scalar_first=True)
    plume = turns.apply(flight["thrust"].values) @ plane / scenario.engine.max_thrust
    size, is_long = 0.04 * np.abs(track).max(), is_long_descent(scenario)

    figure = Figure(figsize=(5.5, 5), dpi=90, layout="constrained")
    canvas, axes = FigureCanvasAgg(figure), figure.add_subplot()
    axes.update_datalim([track.min(axis=0) - 3 * size, track.max(axis=0) + 3 * size])
    axes.plot(*(flight["target"].values @ plane), "+", color=INK, markersize=12)
    axes.set(
        xlabel=label(flight["position"], "from the pad toward the start"),
        ylabel=label(flight["position"], "up"),
    )
    axes.set_aspect("equal", adjustable="datalim")
    draw_cone(axes, scenario)
    styles = ((GREY, 1, "Plan"), (SKY, 2, "Flown"), (RED, 3, "Exhaust"), (INK, 5, "Vehicle"))
    moving = [
        axes.plot([], [], color=c, linewidth=w, label=words, animated=True, solid_capstyle="butt")[
            0
        ]
        for c, w, words in styles
    ]
    clock = axes.text(0.03, 0.97, "", transform=axes.transAxes, va="top", animated=True)
    one_legend(figure)
    canvas.draw()
    background, images = canvas.copy_from_bbox(figure.bbox), []
    has_path = np.isfinite(flight["planned_position"].values[:, 0, 0])
    shares = np.linspace(0.0, 1.0, frames)
    for k in np.searchsorted(times, times[-1] * (1 - (1 - shares) ** (2 if is_long else 1))):
        if is_long:  # the view closes in on the landing
            size = _close_in(axes, track[k:], track[last_part(times)])
            canvas.draw()
            background = canvas.copy_from_bbox(figure.bbox)
        in_force = np.flatnonzero(has_path & (flight["solve_effective_time"].values <= times[k]))
        plan = (
            flight["planned_position"].values[in_force[-1]] @ plane if len(in_force) else track[:0]
        )
        tail = track[k] - size * nose[k]
        shapes = (
            plan,
            track[: k + 1],
            [tail, tail - 2 * size * plume[k]],
            [tail, track[k] + size * nose[k]],
        )
        clock.set_text(f"{times[k]:.1f} {flight['time'].attrs['units']}")
        canvas.restore_region(background)
        for line, shape in zip(moving, shapes, strict=True):
            line.set_data(*np.transpose(shape))
        for artist in (*moving, clock):
            axes.draw_artist(artist)
        images.append(Image.fromarray(np.array(canvas.buffer_rgba())).convert("RGB"))
    buffer = io.BytesIO()
    images[0].save(
        buffer,
        "GIF",
        save_all=True,
        append_images=images[1:],
        duration=[100] * (frames - 1) + [1500],
        loop=0,
    )
    write_bytes(path, buffer.getvalue())
