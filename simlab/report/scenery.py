"""What several figures draw: the limits, the approach cone and the plane of a landing."""

import math
from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from simlab.arrays import Array
from simlab.report.style import GREY, LIMIT
from simlab.scenario import Scenario

LIMITED = (
    "thrust_magnitude",
    "gimbal_deg",
    "tilt_deg",
    "rate_magnitude_deg",
    "angle_of_attack_deg",
)


def draw_limits(axes: Any, scenario: Scenario, series: str) -> None:
    engine, limits, attack = scenario.engine, scenario.limits, scenario.limits.angle_of_attack
    levels = {
        "thrust_magnitude": [engine.min_thrust, engine.max_thrust],
        "gimbal_deg": [engine.max_gimbal_deg],
        "tilt_deg": [limits.max_tilt_deg],
        "rate_magnitude_deg": [limits.max_rate_deg],
        "mass": [scenario.vehicle.dry_mass],
    }
    for level in levels.get(series, []):
        axes.axhline(level, **LIMIT, label="Limit")
    if attack and series in ("angle_of_attack_deg", "airspeed"):
        level = attack.above_speed if series == "airspeed" else attack.max_deg
        axes.axhline(level, **LIMIT | {"linestyle": ":"}, label="Triggered limit and its trigger")


def heading(scenario: Scenario) -> Array:
    """The horizontal unit vector from the pad toward the start, or east."""
    for vector in (scenario.initial.position, scenario.initial.velocity, (0.0, 1.0, 0.0)):
        if size := math.hypot(*vector[1:]):
            break
    return np.array([0.0, vector[1] / size, vector[2] / size])


def side_plane(scenario: Scenario) -> Array:
    """The matrix that takes inertial vectors into the side view: along `heading`, and up."""
    return np.column_stack([heading(scenario), [1.0, 0.0, 0.0]])


def draw_cone(axes: Any, scenario: Scenario) -> None:
    """The approach cone's walls about the final target, in a side view that they do not widen."""
    angle = math.radians(scenario.limits.approach_cone_deg)
    axes.autoscale_view()
    reach = 100 * max(np.abs([*axes.get_xlim(), *axes.get_ylim()]))
    apex = heading(scenario)[1:] @ scenario.divert.offset if scenario.divert else 0.0
    across, up = reach * math.sin(angle), reach * math.cos(angle)
    wall = Line2D(
        apex + np.array([-across, 0, across]),
        [up, 0, up],
        color=GREY,
        linestyle="--",
        label="Approach cone",
    )
    axes.add_artist(wall).set_in_layout(False)
