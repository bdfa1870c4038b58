"""What several figures draw: the limits, the approach cone and the plane of a landing."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.lines import Line2D
from scipy.spatial.transform import Rotation

from simlab.numerics.vectors import UP
from simlab.report.style import GREY, INK, LIMIT, SKY
from simlab.results.criteria import CLOSE_UP
from simlab.scenario import Scenario
from simlab.scenario.phases import in_phases, is_powered, shown_loads, untils_of
from simlab.scenario.schema import has_constant_mass
from simlab.support.arrays import Array, Mask

FLAT = 8.0  # the width over the height, beyond which a side view stretches its heights


def feels_air(scenario: Scenario) -> bool:
    """Return whether the air can move the vehicle. In a vacuum, or without `aero`, it cannot."""
    air = scenario.environment
    return scenario.aero is not None and (air.density > 0 or air.atmosphere == "standard")


def limits_attack(scenario: Scenario) -> bool:
    """Return whether any phase limits the angle of attack."""
    return any(phase.limits.angle_of_attack for phase in in_phases(scenario))


def controls(scenario: Scenario) -> list[str]:
    """Return the series of the thrust, and of whatever steers the vehicle."""
    gimballed = any(phase.engine.max_gimbal_deg > 0 for phase in in_phases(scenario))
    return [
        "thrust_magnitude",
        *["gimbal_deg"] * gimballed,
        *["torque_used"] * bool(scenario.rcs),
        *["fin_deg"] * bool(scenario.fins),
    ]


def limited(scenario: Scenario) -> list[str]:
    """Return the series that every such vehicle has limits on, and any loads."""
    return [*controls(scenario), "tilt_deg", "rate_magnitude_deg", *shown_loads(scenario)]


def airflow(scenario: Scenario) -> list[str]:
    """Return the series of the flow past the vehicle, where there is one or a limit is set on
    it."""
    matters = feels_air(scenario) or limits_attack(scenario)
    return ["angle_of_attack_deg", "airspeed"] if matters else []


def off_axis_deg(vectors: Array) -> Array:
    """Return the angle between each vector and the first axis."""
    return np.degrees(np.arctan2(np.hypot(vectors[:, 1], vectors[:, 2]), vectors[:, 0]))


def are_attitudes(quaternions: xr.DataArray) -> Mask:
    """Return which rows stand for a rotation. Those of a user's own estimate need not."""
    lengths = np.linalg.norm(quaternions.values, axis=-1)
    return np.asarray(np.isfinite(lengths) & (lengths > 0))


def nose_of(attitudes: xr.DataArray) -> Any:
    """Return the inertial direction of the long axis, for each attitude, or NaN."""
    known, noses = are_attitudes(attitudes), np.full((len(attitudes), 3), np.nan)
    if known.any():
        noses[known] = Rotation.from_quat(attitudes.values[known], scalar_first=True).apply(UP)
    return noses


def with_steering_used(result: xr.Dataset, scenario: Scenario) -> xr.Dataset:
    """Add the share of the torque limit that is used, and the fins' angle, each on whichever axis
    is nearest to its limit."""
    if scenario.rcs:
        most = xr.DataArray(np.broadcast_to(scenario.rcs.max_torque, 3), dims="body_axis")
        used = (100 * abs(result["torque"]) / most.where(most > 0, np.inf)).max("body_axis")
        result = result.assign(torque_used=used.assign_attrs(units="%", long_name="torque used"))
    if scenario.fins:
        angle = abs(result["fins_deg"]).max("body_yz")
        result = result.assign(fin_deg=angle.assign_attrs(units="deg", long_name="fin angle"))
    return result


def turn_rates_deg(times: Array, thrust: Array) -> Array:
    """Return how fast the thrust turns over each step, or NaN unless it burns at both its ends."""
    before, after, spans = thrust[:-1], thrust[1:], np.diff(times)
    turned = np.arctan2(np.linalg.norm(np.cross(before, after), axis=1), np.vecdot(before, after))
    burning = before.any(axis=1) & after.any(axis=1) & (spans > 0)
    return np.asarray(np.degrees(turned) / np.where(burning, spans, np.nan))


def with_motion(result: xr.Dataset) -> xr.Dataset:
    """Add the parts of the position and the velocity that figures show, each as its own series."""
    position, velocity = (
        {axis: result[name].sel(axis=axis, drop=True) for axis in ("up", "east", "north")}
        for name in ("position", "velocity")
    )
    across = (velocity["east"] ** 2 + velocity["north"] ** 2) ** 0.5
    lengths = {"height": position["up"], "east": position["east"], "north": position["north"]}
    speeds = {
        "vertical_speed": velocity["up"],
        "eastward_speed": velocity["east"],
        "northward_speed": velocity["north"],
        "ground_speed": across,
        "speed": (velocity["up"] ** 2 + across**2) ** 0.5,
    }
    return result.assign(
        {
            name: each.assign_attrs(
                units=result[of].attrs["units"], long_name=name.replace("_", " ")
            )
            for of, parts in (("position", lengths), ("velocity", speeds))
            for name, each in parts.items()
        }
    )


def last_part(times: Array) -> Mask:
    """Return which of a long descent's instants its close-up shows: at least the last three."""
    return np.asarray(
        times >= np.minimum((1 - CLOSE_UP) * times[..., -1:], times[..., -3:][..., :1])
    )


def to_scale(axes: Any, extent: Array) -> float:
    """Give a side view of this width and height equal scales, unless it would then be a flat line.
    Return the factor by which heights are stretched."""
    width, height = extent
    stretch = round(width / height / 2) if width > FLAT * height > 0 else 1
    axes.set_aspect(stretch, adjustable="datalim")
    if stretch > 1:
        axes.text(0.02, 0.02, f"Heights × {stretch}", transform=axes.transAxes, color=GREY)
    return stretch


def masses(scenario: Scenario) -> list[str]:
    """Return the series of the mass, unless that is constant."""
    return [] if has_constant_mass(scenario) else ["mass"]


def limit_levels(scenario: Scenario, series: str) -> tuple[list[float | None], float | None]:
    """Return the limits on a series, and any triggered one or its trigger."""
    engine, limits, attack = scenario.engine, scenario.limits, scenario.limits.angle_of_attack
    always: dict[str, list[float | None]] = {
        "fin_deg": [scenario.fins.max_deg if scenario.fins else None],
        "acceleration": [limits.max_acceleration],
        "dynamic_pressure": [limits.max_dynamic_pressure],
        "torque_used": [100.0],
        "tilt_deg": [limits.max_tilt_deg],
        "rate_magnitude_deg": [limits.max_rate_deg],
        "mass": [scenario.vehicle.dry_mass],
        "speed": [limits.max_speed],
        "descent_speed": [limits.max_descent_speed],
        "vertical_speed": [limits.max_descent_speed and -limits.max_descent_speed],
    }
    if is_powered(scenario):
        always["thrust_magnitude"] = [engine.min_thrust, engine.max_thrust]
        always |= {
            "gimbal_deg": [engine.max_gimbal_deg],
            "gimbal_rate_deg": [engine.max_gimbal_rate_deg],
        }
    triggered = (
        {"airspeed": attack.above_speed, "angle_of_attack_deg": attack.max_deg} if attack else {}
    )
    return always.get(series, []), triggered.get(series)


def draw_limits(axes: Any, scenario: Scenario, series: str, edges: Sequence[float] = ()) -> None:
    """Draw the limits on a series.

    With `edges`, each phase's limits are drawn between the times of its start and its end.
    """
    for index, phase in enumerate(in_phases(scenario)):
        always, triggered = limit_levels(phase, series)
        lines = [(level, LIMIT, "Limit") for level in always]
        lines.append((triggered, LIMIT | {"linestyle": ":"}, "Triggered limit and its trigger"))
        for level, style, words in lines:
            if level is not None and not edges:
                axes.axhline(level, **style, label=words)
            elif level is not None and index + 1 < len(edges):
                axes.plot(edges[index : index + 2], [level, level], **style, label=words)
    for time in edges[1:-1]:
        axes.axvline(time, color=SKY, linewidth=1.0, label="End of a phase")


def phase_edges(result: xr.Dataset) -> list[float]:
    """Return the times at which a result's phases start and end. There are none without phases."""
    if "phase" not in result:
        return []
    times = result["time"].values
    phases = result["phase"].values  # a re-solve may start in a later one
    return [
        *[times[0]] * (int(phases[0]) + 1),
        *times[1:].repeat(np.diff(phases).astype(int)),
        times[-1],
    ]


def speeds_with_limits(result: xr.Dataset, scenario: Scenario) -> dict[str, xr.DataArray]:
    """Return the speeds over the ground that the scenario limits, or that end one of its phases."""
    velocity, phases = result["velocity"], in_phases(scenario)
    speeds: dict[str, xr.DataArray] = {}
    if any(each.limits.max_speed for each in phases) or any(
        until and until.speed is not None for until in untils_of(scenario)
    ):
        speeds["speed"] = (velocity**2).sum("axis") ** 0.5
    if any(each.limits.max_descent_speed for each in phases):
        speeds["descent_speed"] = -velocity.sel(axis="up", drop=True)
    units = velocity.attrs["units"]
    return {
        name: each.assign_attrs(units=units, long_name=name.replace("_", " "))
        for name, each in speeds.items()
    }


def draw_waypoints(axes: Any, scenario: Scenario, plane: Array) -> None:
    """Mark each waypoint, as it is seen in a plane."""
    for until in untils_of(scenario):
        if until and until.position:
            style = {"color": INK, "markerfacecolor": "none", "markersize": 8, "zorder": 5}
            axes.plot(*(until.position @ plane), "D", **style, label="Waypoint")


def heading(scenario: Scenario) -> Array:
    """Return the horizontal unit vector from the pad toward the start, or east."""
    waypoints = (until.position for until in untils_of(scenario) if until and until.position)
    for vector in (
        scenario.initial.position,
        *waypoints,
        scenario.initial.velocity,
        (0.0, 1.0, 0.0),
    ):
        if size := math.hypot(*vector[1:]):
            break
    return np.array([0.0, vector[1] / size, vector[2] / size])


def side_plane(scenario: Scenario) -> Array:
    """Return the matrix that takes inertial vectors into the side view: along `heading`, and up."""
    return np.column_stack([heading(scenario), [1.0, 0.0, 0.0]])


def draw_cone(axes: Any, scenario: Scenario, waypoints: bool = True) -> None:
    """Draw the last phase's cone about the final target, in a side view that its walls do not
    widen, and any waypoints."""
    angle = math.radians(in_phases(scenario)[-1].limits.approach_cone_deg)
    if waypoints:
        draw_waypoints(axes, scenario, side_plane(scenario))
    axes.autoscale_view()
    reach = 100 * max(np.abs([*axes.get_xlim(), *axes.get_ylim()]))
    apex = heading(scenario)[1:] @ scenario.divert.offset if scenario.divert else 0.0
    across, up, rim = (
        reach * math.sin(angle),
        reach * math.cos(angle),
        min(scenario.target.radius or 0.0, reach),
    )
    wall = Line2D(
        apex + np.array([-rim - across, -rim, rim, rim + across]),
        [up, 0, 0, up],
        color=GREY,
        linestyle="--",
        label="Approach cone of the last phase" if scenario.phases else "Approach cone",
    )
    axes.add_artist(wall).set_in_layout(False)
