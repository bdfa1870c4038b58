"""Figures of plans and of their validation."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from scipy.spatial.transform import Rotation

from simlab.report.scenery import (
    draw_cone,
    draw_limits,
    limited,
    masses,
    phase_edges,
    side_plane,
    speeds_with_limits,
    with_torque_used,
)
from simlab.report.style import BLUE, GREEN, INK, RED, SKY, label, one_legend, panels, plain, styled
from simlab.scenario import Scenario
from simlab.scenario.phases import in_phases
from simlab.storage import scenario_of

Plans = xr.Dataset | Mapping[str, xr.Dataset]  # one plan, or several by their titles


def _titled(plans: Plans) -> Mapping[str, xr.Dataset]:
    return {"": plans} if isinstance(plans, xr.Dataset) else plans


def _limits_attack(scenario: Scenario) -> bool:
    return any(phase.limits.angle_of_attack for phase in in_phases(scenario))


@styled
def plan_figure(plans: Plans) -> Figure:
    """The side view, with the body axis and the directions of thrust and aerodynamic force."""
    figure, axes = panels(len(_titled(plans)), height=4.6)
    for (title, plan), panel in zip(_titled(plans).items(), axes, strict=True):
        _side_view(panel, plan)
        panel.set_title(plain(title))
    one_legend(figure)
    return figure


def _side_view(panel: Any, plan: xr.Dataset) -> None:
    scenario, position = scenario_of(plan), plan["position"]
    plane = side_plane(scenario)
    path = position.values @ plane
    panel.plot(*path.T, ".-", color=SKY, label="Path through the nodes")
    if "phase" in plan:
        ends = path[1:][np.diff(plan["phase"].values) > 0]
        panel.plot(*ends.T, "o", color=BLUE, markersize=5, zorder=6, label="End of a phase")
    if coast := float(plan["coast_time"]):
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
    turn, size = (
        Rotation.from_quat(plan["attitude"].values[shown], scalar_first=True),
        0.035 * np.ptp(path, axis=0).max(),
    )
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
    panel.set_aspect("equal", adjustable="datalim")
    draw_cone(panel, scenario)


@styled
def speed_and_attack(plans: Plans) -> Figure:
    """Airspeed and angle of attack at the nodes, against the limit that any of the plans has."""
    titled = _titled(plans)
    strictest = max(map(scenario_of, titled.values()), key=_limits_attack)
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
    """The flown trajectory against the given one, and against every limit."""
    scenario = scenario_of(validation)
    speeds, attack = speeds_with_limits(validation, scenario), _limits_attack(scenario)
    validation, names = (
        with_torque_used(validation.assign(speeds), scenario),
        (*limited(scenario), *masses(scenario), *["airspeed"] * attack, *speeds),
    )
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
