"""One flight: its record as a figure, and its landing as a GIF."""

import io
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
    draw_cone,
    feels_air,
    last_part,
    limited,
    masses,
    nose_of,
    side_plane,
)
from simlab.report.style import (
    GREY,
    INK,
    RED,
    SKY,
    label,
    nothing_to_draw,
    one_legend,
    panels,
    styled,
)
from simlab.report.wind_figures import draw_wind_file
from simlab.results.criteria import is_long_descent
from simlab.results.storage import scenario_of, write_bytes
from simlab.support.arrays import Array


@styled
def flight_figure(flight: xr.Dataset) -> Figure:
    """Draw a flight's truth, estimate and command against the limits, with every plan and solve."""
    if flight.sizes["time"] < 2:
        return nothing_to_draw("The flight ended before its first step.")
    drawings = _drawings(FlightPanels(flight))
    figure, axes = panels(len(drawings), height=2.3)
    for draw, panel in zip(drawings, axes, strict=True):
        draw(panel)
    one_legend(figure)
    return figure


def _drawings(draw: FlightPanels) -> list[Callable[[Any], None]]:
    """The panels that mean something for this vehicle in its air, in their order."""
    scenario, in_air = draw.scenario, feels_air(draw.scenario)
    drawings: list[Callable[[Any], None]] = [draw.from_the_side, draw.from_above]
    drawings += [draw.height, draw.vertical_speed]
    if is_long_descent(scenario):
        drawings += [draw.last_path, draw.last_speeds]
    for name in limited(scenario):
        drawings.append(partial(draw.series, name))
        if name == "gimbal_deg":
            drawings.append(draw.gimbal_rate)
    drawings.append(draw.roll)
    names = airflow(scenario) + ["mach"] * (in_air and "mach" in draw.flight)
    names += ["speed"] * ("speed" in draw.speeds) + masses(scenario)
    drawings += [partial(draw.series, name) for name in names]
    drawings += [partial(draw.channel, name) for name in draw.channels]
    if scenario.software:  # of its own estimate, as far as it gives one
        given = [name for name in ("position", "velocity", "attitude") if draw.is_estimated(name)]
        drawings += [partial(draw.estimate_error, name) for name in given]
    else:
        drawings += [draw.position_error, draw.thrust_scale]
    if in_air:
        drawings += [partial(draw.wind, "east"), partial(draw.wind, "north")]
    if draw.flight.sizes["solve"]:
        drawings += [draw.subproblems, draw.wall_times]
    if in_air and scenario.plant.wind_file is not None:
        drawings.append(partial(draw_wind_file, scenario=scenario))
    return drawings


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
