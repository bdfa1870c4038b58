"""One flight: its record as a figure, and its landing as a GIF."""

import io
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from PIL import Image
from scipy.spatial.transform import Rotation

from simlab.arrays import Array
from simlab.report.scenery import (
    draw_cone,
    draw_limits,
    draw_waypoints,
    limited,
    masses,
    phase_edges,
    side_plane,
    speeds_with_limits,
    with_torque_used,
)
from simlab.report.style import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    RED,
    SKY,
    label,
    nothing_to_draw,
    one_legend,
    panels,
    styled,
)
from simlab.report.wind_figures import draw_wind_file
from simlab.storage import scenario_of, write_bytes

_TRUTH: dict[str, Any] = {"color": BLUE, "label": "Truth", "zorder": 3}
_ESTIMATE: dict[str, Any] = {
    "color": GREEN,
    "linestyle": ":",
    "linewidth": 1.8,
    "label": "Estimate",
    "zorder": 4,
}
_COMMAND: dict[str, Any] = {
    "color": ORANGE,
    "linestyle": "-.",
    "linewidth": 1.0,
    "label": "Command",
    "zorder": 4,
}
_PLANS: dict[str, Any] = {"color": GREY, "linewidth": 0.6, "alpha": 0.7, "label": "Each plan"}


def _off_axis(vectors: Array) -> Array:
    return np.degrees(np.arctan2(np.hypot(vectors[:, 1], vectors[:, 2]), vectors[:, 0]))


def _nose(attitudes: xr.DataArray) -> Any:
    return Rotation.from_quat(attitudes.values, scalar_first=True).apply([1.0, 0.0, 0.0])


@styled
def flight_figure(flight: xr.Dataset) -> Figure:
    """Truth, estimate and command against the limits, with every plan and every solve."""
    if flight.sizes["time"] < 2:
        return nothing_to_draw("The flight ended before its first step.")
    scenario, time, command = scenario_of(flight), flight["time"], flight["commanded_thrust"].values
    beside = {
        "thrust_magnitude": (np.linalg.norm(command, axis=1), _COMMAND),
        "gimbal_deg": (_off_axis(command), _COMMAND),
        "tilt_deg": (_off_axis(_nose(flight["estimated_attitude"])), _ESTIMATE),
        "rate_magnitude_deg": (
            np.linalg.norm(flight["estimated_rate_deg"].values, axis=1),
            _ESTIMATE,
        ),
    }
    # A line for each solve that has no path would take long to draw nothing.
    plans = flight.isel(solve=np.isfinite(flight["planned_time"].values[:, 0]))
    speeds = speeds_with_limits(flight, scenario)
    flight, names = (
        with_torque_used(flight.assign(speeds), scenario),
        (
            *limited(scenario),
            "airspeed",
            *["mach"] * ("mach" in flight),
            *speeds,
            *masses(scenario),
        ),
    )
    has_wind_file = scenario.plant.wind_file is not None
    figure, (side, above, *axes) = panels(len(names) + 8 + has_wind_file, height=2.3)
    if has_wind_file:
        draw_wind_file(axes.pop(), scenario)
    sideways = side_plane(scenario)
    views = ((side, sideways, "from the pad", "up"), (above, np.eye(3)[:, 1:], "east", "north"))
    for panel, plane, across, up in views:
        panel.plot(*(plans["planned_position"].values @ plane).T, **_PLANS)
        panel.plot(*(flight["position"].values @ plane).T, **_TRUTH)
        panel.plot(
            *(flight["target"].values @ plane), "+", color=INK, markersize=10, label="Target"
        )
        panel.set(xlabel=label(flight["position"], across), ylabel=label(flight["position"], up))
    draw_cone(side, scenario)
    draw_waypoints(above, scenario, np.eye(3)[:, 1:])
    for name, panel in zip(names, axes, strict=False):
        panel.plot(time, flight[name], **_TRUTH)
        if name in beside:
            panel.plot(time, beside[name][0], **beside[name][1])
            panel.plot(plans["planned_time"].values.T, plans[f"planned_{name}"].values.T, **_PLANS)
        draw_limits(panel, scenario, name, phase_edges(flight))
        panel.set_ylabel(label(flight[name]))

    error, scale, east, north, iterations, seconds = axes[len(names) :]
    error.plot(
        time,
        np.linalg.norm((flight["estimated_position"] - flight["position"]).values, axis=1),
        **_ESTIMATE,
    )
    error.set_ylabel(label(flight["position"], "position estimate's error"))
    for panel, axis in ((east, "east"), (north, "north")):
        panel.plot(time, flight["wind"].sel(axis=axis), **_TRUTH | {"linewidth": 0.8})
        panel.plot(time, flight["estimated_wind"].sel(axis=axis), **_ESTIMATE)
        panel.set_ylabel(label(flight["wind"], f"wind toward the {axis}"))
    scale.plot(time, flight["estimated_thrust_scale"], **_ESTIMATE)
    left = scenario.failure.thrust_scale if scenario.failure else 1.0
    failed = time.values >= float(flight.get("failure_time", np.inf))
    scale.plot(time, scenario.plant.thrust_scale * np.where(failed, left, 1.0), **_TRUTH)
    scale.set_ylabel(label(flight["estimated_thrust_scale"], "thrust scale"))
    solved, when = flight["solve_status"].values == "solved", flight["solve_time"].values
    counts = np.nan_to_num(flight["iterations"].values)
    for panel, values, words in (
        (iterations, counts, "Subproblems in a solve"),
        (seconds, 1e3 * flight["solve_seconds"].values, "Wall time of a solve (ms)"),
    ):
        panel.plot(when[solved], values[solved], "o", color=BLUE, markersize=4, label="Solved")
        if not solved.all():
            panel.plot(when[~solved], values[~solved], "x", color=RED, label="Failed")
        panel.set_ylabel(words)
    iterations.set_ylim(-0.3, max(counts.max(initial=0), 1) * 1.1)
    iterations.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    seconds.set_ylim(0, None)
    for panel in axes:
        panel.set(xlabel=label(time), xlim=(-0.02 * float(time[-1]), 1.02 * float(time[-1])))
    one_legend(figure)
    return figure


@styled
def write_animation(flight: xr.Dataset, path: Path, frames: int = 60) -> None:
    """The side view, with the vehicle drawn far larger than life and the plan in force."""
    scenario, times = scenario_of(flight), flight["time"].values
    plane = side_plane(scenario)
    track, nose = flight["position"].values @ plane, _nose(flight["attitude"]) @ plane
    turns = Rotation.from_quat(flight["attitude"].values, scalar_first=True)
    plume = turns.apply(flight["thrust"].values) @ plane / scenario.engine.max_thrust
    size = 0.04 * np.abs(track).max()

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
    for k in np.searchsorted(times, np.linspace(0, times[-1], frames)):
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
