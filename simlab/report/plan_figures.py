"""Figures of plans and of their validation."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from scipy.spatial.transform import Rotation

from simlab.model.planned import as_planned
from simlab.report.scenery import (
    airflow,
    controls,
    draw_cone,
    draw_limits,
    last_part,
    limited,
    limits_attack,
    masses,
    off_axis_deg,
    phase_edges,
    side_plane,
    speeds_with_limits,
    to_scale,
    with_steering_used,
)
from simlab.report.style import (
    BLUE,
    GREEN,
    INK,
    RED,
    SKY,
    blank_figure,
    grid_shape,
    label,
    one_legend,
    panels,
    plain,
    styled,
)
from simlab.results.criteria import is_long_descent
from simlab.results.storage import scenario_of

Plans = xr.Dataset | Mapping[str, xr.Dataset]  # one plan, or several by their titles

SIDE_HEIGHT, CONTROL_HEIGHT = 4.2, 1.9  # inches: the side view has the finer detail
STEPS = 8  # from one node to the next, which is enough for a smooth curve


def _titled(plans: Plans) -> Mapping[str, xr.Dataset]:
    return {"": plans} if isinstance(plans, xr.Dataset) else plans


@styled
def plan_figure(plans: Plans) -> Figure:
    """Draw the side view, with the body axis and the forces, and the controls against their
    limits."""
    titled = _titled(plans)
    names = [controls(as_planned(scenario_of(plan))) for plan in titled.values()]
    figure, cells = _plan_layout(len(titled), max(map(len, names)))
    for (title, plan), its_names, (side, *beside) in zip(titled.items(), names, cells, strict=True):
        if is_long_descent(scenario_of(plan)):
            halves = side.subgridspec(2, 1)
            side, beneath = halves[0], halves[1]
            last = plan.isel(node=last_part(plan["time"].values))
            _side_view(figure.add_subplot(beneath, title="Close up"), last, is_whole=False)
        _side_view(figure.add_subplot(side, title=plain(title)), plan)
        for name, cell in zip(its_names, beside, strict=False):
            _control(figure.add_subplot(cell), plan, name)
    one_legend(figure)
    return figure


def _plan_layout(plans: int, most: int) -> tuple[Figure, list[list[SubplotSpec]]]:
    """Each plan's cells: its side view, then `most` controls, beside a lone one or beneath."""
    if plans == 1:
        figure = blank_figure(max(SIDE_HEIGHT + 0.8, 1.6 * most))
        grid = figure.add_gridspec(most, 2, width_ratios=(3, 2))
        return figure, [[grid[:, 0], *(grid[row, 1] for row in range(most))]]
    rows, columns = grid_shape(plans)
    heights = [SIDE_HEIGHT, *[CONTROL_HEIGHT] * most]
    figure = blank_figure(rows * sum(heights) + 0.4)
    grid = figure.add_gridspec(rows * len(heights), columns, height_ratios=rows * heights)
    places = (divmod(index, columns) for index in range(plans))
    return figure, [
        [grid[row * len(heights) + part, column] for part in range(len(heights))]
        for row, column in places
    ]


def _control(panel: Any, plan: xr.Dataset, name: str) -> None:
    scenario = as_planned(scenario_of(plan))
    held = with_steering_used(_between_nodes(plan), scenario)
    panel.plot(
        held["time"],
        held[name],
        ".-",
        color=BLUE,
        markevery=STEPS,
        label="Control, with its nodes",
    )
    draw_limits(panel, scenario, name, phase_edges(plan))
    panel.set(xlabel=label(plan["time"]), ylabel=label(held[name]))


def _between_nodes(plan: xr.Dataset) -> xr.Dataset:
    """The vectors are linear from node to node, so their sizes and angles are not."""
    nodes = np.arange(plan.sizes["node"])
    names = [name for name in ("time", "thrust", "torque", "fins_deg") if name in plan]
    vectors = plan.reset_coords()[names]
    held = vectors.assign_coords(node=nodes).interp(node=np.arange(STEPS * nodes[-1] + 1) / STEPS)
    thrust = held["thrust"].values
    return held.assign(
        thrust_magnitude=("node", np.linalg.norm(thrust, axis=1), plan["thrust_magnitude"].attrs),
        gimbal_deg=("node", off_axis_deg(thrust), plan["gimbal_deg"].attrs),
    )


def _side_view(panel: Any, plan: xr.Dataset, is_whole: bool = True) -> None:
    scenario, position = as_planned(scenario_of(plan)), plan["position"]
    plane = side_plane(scenario)
    path = position.values @ plane
    panel.plot(*path.T, ".-", color=SKY, label="Path through the nodes")
    if "phase" in plan:
        ends = path[1:][np.diff(plan["phase"].values) > 0]
        panel.plot(*ends.T, "o", color=BLUE, markersize=5, zorder=6, label="End of a phase")
    if coast := float(plan["coast_time"]) * is_whole:
        since, initial = np.linspace(0, coast, 20)[:, None], scenario.initial
        bend = (
            position.values[0] - initial.position - coast * np.array(initial.velocity)
        ) / coast**2
        panel.plot(
            *((initial.position + since * initial.velocity + bend * since**2) @ plane).T,
            ":",
            color=BLUE,
            linewidth=2,
            label="Coast",
        )
    shown = np.unique(np.linspace(0, len(path) - 1, 11).round().astype(int))
    turn, extent = (
        Rotation.from_quat(plan["attitude"].values[shown], scalar_first=True),
        np.ptp(path, axis=0),
    )
    plane = plane / (1.0, to_scale(panel, extent))  # so that directions keep their true angles
    size = 0.035 * extent.max()
    at, nose = path[shown], size * turn.apply([1.0, 0.0, 0.0]) @ plane
    ends = np.stack([at - nose, at + nose, np.full_like(at, np.nan)], axis=1).reshape(-1, 2)
    panel.plot(*ends.T, color=INK, linewidth=3, solid_capstyle="butt", label="Body axis")
    forces = (
        ("thrust", at - nose, -1, RED, "-", "Exhaust, opposite the thrust"),
        ("aero_force", at, 1, GREEN, "-", "Aerodynamic force"),
    )
    for name, start, sign, color, dashes, words in forces:
        force = turn.apply(plan[name].values[shown])
        if force.any():
            tips = (
                start
                + sign
                * 2
                * size
                * force
                / np.maximum(np.linalg.norm(force, axis=1, keepdims=True), 1e-300)
                @ plane
            )
            lines = np.stack([start, tips, np.full_like(at, np.nan)], axis=1).reshape(-1, 2)
            marker = (
                {"marker": "o", "markersize": 3.5, "markevery": slice(1, None, 3)}
                if sign > 0
                else {}
            )
            panel.plot(*lines.T, color=color, linestyle=dashes, label=words, **marker)
    panel.set(xlabel=label(position, "from the pad toward the start"), ylabel=label(position, "up"))
    draw_cone(panel, scenario, waypoints=is_whole)


@styled
def speed_and_attack(plans: Plans) -> Figure:
    """Draw airspeed and angle of attack at the nodes, against the limit that any of the plans
    has."""
    titled = _titled(plans)
    strictest = max(map(scenario_of, titled.values()), key=limits_attack)
    figure, axes = panels(2 * len(titled), most_columns=len(titled), height=2.4)
    cells = [
        (name, *item) for name in ("airspeed", "angle_of_attack_deg") for item in titled.items()
    ]
    for (name, title, plan), panel in zip(cells, axes, strict=True):
        panel.plot(plan["time"], plan[name], ".-", color=BLUE, label="Nodes")
        draw_limits(panel, strictest, name, phase_edges(plan) if strictest.phases else ())
        panel.set(xlabel=label(plan["time"]), ylabel=label(plan[name]), ylim=(0, None))
        panel.set_title(plain(title) if name == "airspeed" else "")
    one_legend(figure)
    return figure


@styled
def validation_figure(validation: xr.Dataset) -> Figure:
    """Draw the flown trajectory against the given one, and against every limit."""
    scenario = as_planned(scenario_of(validation))
    speeds = speeds_with_limits(validation, scenario)
    validation = with_steering_used(validation.assign(speeds), scenario)
    names = [*limited(scenario), *airflow(scenario), *masses(scenario), *speeds]
    figure, (side, *axes) = panels(len(names) + 3, height=2.5)
    plane, position = side_plane(scenario), validation["position"]
    side.plot(*(position.values @ plane).T, color=BLUE, label="Flown")
    side.plot(
        *(validation["node_position"].values @ plane).T,
        ".",
        color=RED,
        markersize=4,
        label="Given nodes",
    )
    side.set(xlabel=label(position, "from the pad"), ylabel=label(position, "up"))
    draw_cone(side, scenario)
    for name, words, panel in zip(
        ("position_error", "attitude_error_deg"),
        ("position error", "attitude error"),
        axes,
        strict=False,
    ):
        panel.plot(validation["node_time"], validation[name], ".-", color=RED, markersize=4)
        panel.set(xlabel=label(validation["time"]), ylabel=label(validation[name], words))
    for name, panel in zip(names, axes[2:], strict=True):
        panel.plot(validation["time"], validation[name], color=BLUE)
        draw_limits(panel, scenario, name, phase_edges(validation))
        panel.set(xlabel=label(validation["time"]), ylabel=label(validation[name]))
    one_legend(figure)
    return figure
