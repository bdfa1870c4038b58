"""The numbers that a flight is judged by."""

import math

import numpy as np

from simlab.flight.in_progress import Flight
from simlab.flight.phases import unfinished_phases, velocity_errors
from simlab.flight.recorder import Log
from simlab.model.aero_table import grid_of
from simlab.model.cones import AIRFLOW
from simlab.model.custom import in_air
from simlab.model.geometry import in_body, length, off_axis_deg, tilt_deg
from simlab.model.own_function import Air, air_of
from simlab.model.series import optional_series
from simlab.model.shapes import limits_of, setting_of
from simlab.model.state import CLIMB, FINS, GROUND_TRACK, MASS, POSITION, RATE, THRUST, VELOCITY
from simlab.numerics.vectors import ZERO
from simlab.planning.building import problem_of
from simlab.plant.plant import true_limits
from simlab.results.criteria import ROUNDING, pad_radius
from simlab.results.quantities import METRICS, TOUCHDOWN_METRICS
from simlab.scenario import Scenario
from simlab.scenario.phases import in_phases, is_powered, shown_loads, untils_of, velocities_of
from simlab.scenario.schema import aero_table, has_constant_mass
from simlab.support.arrays import Array, Indices, Mask

ON_THE_STOP = 1e-3  # an actuator within this share of a limit is on it


def metrics_of(flight: Flight) -> dict[str, float]:
    """Return every metric in `METRICS` that the scenario has. What a flight did not reach is
    NaN."""
    flight = flight.until_touchdown()
    reports = [solve.report for solve in flight.solves if solve.report is not None] or [{}]
    seconds = [solve.seconds for solve in flight.solves]
    resolves = sorted(seconds[1:]) or [math.nan]
    lit = flight.log["time"][flight.log["setting"][:, 0] > 0]
    margins = _worst_margins(flight)
    gave_up = reports[-1].get("aimed_miss", 0.0) > pad_radius(flight.truth)
    found = {
        **_at_touchdown(flight),
        **margins,
        "within_limits": _within_limits(margins),
        **_waypoint_miss(flight),
        **_velocity_error(flight),
        **_fin_saturation(flight),
        **_saturation(flight),
        **_outside_table(flight),
        "e_pos": reports[0].get("e_pos", math.nan),
        "e_att_deg": reports[0].get("e_att_deg", math.nan),
        "coast_time": lit[0] if len(lit) else math.nan,
        "solves": len(flight.solves),
        "failed_solves": sum(solve.report is None for solve in flight.solves),
        "subproblems": 0,
        "solver_fallbacks": 0,
        "pad_out_of_reach": reports[-1].get("pad_out_of_reach", gave_up)
        or _divert_unanswered(flight),
        "guidance_period": math.nan,
        "first_solve_seconds": seconds[0] if seconds else math.nan,
        "median_resolve_seconds": resolves[len(resolves) // 2],
        "max_resolve_seconds": resolves[-1],
        **{name: value for name, value in flight.numbers.items() if name in METRICS},
    }
    if len(flight.truth.phases) > 1 or "velocity_error" in found:
        found["phases_unfinished"] = len(unfinished_phases(flight.truth, flight.log, flight.target))
    if has_constant_mass(flight.truth):
        thrust, times = length(flight.log["point"][:, THRUST]), flight.log["time"]
        found["impulse"] = (
            np.trapezoid(thrust, times) if flight.outcome == "touchdown" else math.nan
        )
        found["propellant_left"] = math.nan
        del found["margin_dry_mass"]
    else:
        found.pop("impulse", None)
    return {name: float(value) for name, value in found.items()}


def _within_limits(margins: dict[str, float]) -> float:
    """NaN for a flight whose engine never lit."""
    known = [margin for margin in margins.values() if not math.isnan(margin)]
    return min(known) >= 0 if known else math.nan


def _saturation(flight: Flight) -> dict[str, float]:
    """A lagging engine only approaches a stop, so a command that is on the stop counts too."""
    log, lit = flight.log, np.flatnonzero(flight.log["setting"][:, 0] > 0)
    names: tuple[str, ...] = ("gimbal_saturated", "gimbal_rate_saturated", "thrust_saturated")
    names += ("torque_saturated",) * (flight.truth.rcs is not None)
    if len(lit) < 2:
        return dict.fromkeys(names, math.nan)
    spans, setting, near = np.diff(log["time"][lit]), log["setting"][lit], 1 - ON_THE_STOP
    spans *= np.diff(lit) == 1  # a coast between two burns does not count
    both = np.array([setting[1:], log["commanded_thrust"][lit[1:]]])
    actuator_limits = np.array([true_limits(phase)[:4] for phase in in_phases(flight.truth)])
    least, most, widest, fastest = actuator_limits[log["phase"][lit[1:]].astype(int)].T
    if "engine_thrust_shift" in log:
        least, most = (each + log["engine_thrust_shift"][lit[1:]] for each in (least, most))
    thrust, direction = length(both), setting / length(setting)[:, None]
    on_stops = (
        (both[..., 0] <= thrust * np.cos(near * widest)) & (widest > 0),
        length(np.diff(direction, axis=0)) / fastest >= near * spans,
        (thrust >= near * most) | (near * thrust <= least),
        _on_a_torque_stop(
            flight.truth, (log["commanded_torque"] - log.get("differential", 0.0))[lit[1:]]
        ),
    )
    return {
        name: float(spans @ on_stop.reshape(-1, len(spans)).any(axis=0) / spans.sum())
        for name, on_stop in zip(names, on_stops, strict=False)
    }


def _on_a_torque_stop(truth: Scenario, commands: Array) -> Mask:
    most = np.array(true_limits(truth).max_torque)
    return np.asarray((np.abs(commands) >= (1 - ON_THE_STOP) * most)[:, most > 0].any(axis=1))


def _outside_table(flight: Flight) -> dict[str, float]:
    table, log = aero_table(flight.truth), flight.log
    if table is None:
        return {}
    points, grid = log["point"].copy(), grid_of(table)
    mach = optional_series(flight.truth, points, log["wind"])["mach"]
    angle = np.radians(off_axis_deg(-in_body(points, points[:, VELOCITY] - log["wind"])))
    outside = (mach != mach.clip(*grid.machs)) | (np.abs(angle - angle.clip(*grid.angles)) > 1e-9)
    share = np.diff(log["time"]) @ (outside & (mach > 0))[1:] / (log["time"][-1] or math.nan)
    return {"outside_aero_table": share}


def _divert_unanswered(flight: Flight) -> bool:
    since = [solve.report is not None for solve in flight.solves if solve.time >= flight.moved_at]
    return bool(since) and not any(since)


def _at_touchdown(flight: Flight) -> dict[str, float]:
    if flight.outcome != "touchdown":
        return dict.fromkeys(TOUCHDOWN_METRICS, math.nan)
    last, vehicle = flight.log["point"][-1], flight.truth.vehicle
    mass = last[MASS] + _thrusters_own(flight)[-1]
    east, north = last[GROUND_TRACK] - flight.target[1:]
    return {
        "miss_distance": max(math.hypot(east, north) - (flight.truth.target.radius or 0.0), 0.0),
        "miss_east": east,
        "miss_north": north,
        "descent_speed": -last[CLIMB],
        "lateral_speed": math.hypot(*last[VELOCITY][1:]),
        "tilt_deg": tilt_deg(last[None])[0],
        "rate_deg": math.degrees(math.hypot(*last[RATE])),
        "propellant_used": vehicle.wet_mass - mass,
        "propellant_left": mass - vehicle.dry_mass,
        "flight_time": flight.log["time"][-1],
    }


def _thrusters_own(flight: Flight) -> Array:
    """Return what the thrusters have used from a tank of their own, at each instant."""
    rcs, log = flight.truth.rcs, flight.log
    return rcs.propellant - log["rcs_propellant"] if rcs and rcs.propellant else 0 * log["time"]


def _waypoint_miss(flight: Flight) -> dict[str, float]:
    """NaN unless every phase with a waypoint came to its end."""
    log, misses = flight.log, []
    for index, until in enumerate(untils_of(flight.truth)):
        if until and until.position:
            after = log["point"][log["phase"] > index, POSITION]
            misses.append(math.dist(after[0], until.position) if len(after) else math.nan)
    return {"waypoint_miss": np.max(misses)} if misses else {}


def _velocity_error(flight: Flight) -> dict[str, float]:
    """NaN unless every phase that holds a velocity was reached."""
    errors = [
        each.max() if len(each := velocity_errors(flight.log, index, held)) else math.nan
        for index, held in enumerate(velocities_of(flight.truth))
        if held is not None
    ]
    return {"velocity_error": np.max(errors)} if errors else {}


def _fin_saturation(flight: Flight) -> dict[str, float]:
    if flight.truth.fins is None:
        return {}
    log, (widest, fastest, _), near = flight.log, true_limits(flight.truth).fins, 1 - ON_THE_STOP
    spans, angles = np.diff(log["time"]), log["point"][:, FINS]
    on_stop = np.maximum(np.abs(angles), np.abs(log["commanded_fins"]))[1:] >= near * widest
    on_stop |= np.abs(np.diff(angles, axis=0)) / fastest >= near * spans[:, None]
    return {"fins_saturated": float(spans @ on_stop.any(axis=1) / (spans.sum() or math.nan))}


def true_air(scenario: Scenario, log: Log, rows: Indices | slice = slice(None)) -> Air:
    """Return the air that some rows of a flight's record were in."""
    return air_of(scenario)._replace(
        wind=log["wind"][rows], density_ratio=log["density_ratio"][rows]
    )


def true_loads(scenario: Scenario, log: Log) -> dict[str, Array]:
    """Return a flight's acceleration and dynamic pressure, where `shown_loads` has them."""
    shown = shown_loads(scenario)
    series = {"acceleration": length(log["specific_force"])} if "acceleration" in shown else {}
    if "dynamic_pressure" in shown:
        series["dynamic_pressure"] = true_air(scenario, log).flow_at(log["point"])[1]
    return series


def _worst_margins(flight: Flight) -> dict[str, float]:
    """Over the burns and the unpowered phases, against the limits of the phase in force."""
    log, phases = flight.log, in_phases(flight.truth)
    own = problem_of(flight.truth).own_limits if any(each.limits.custom for each in phases) else ()
    least: dict[str, float] = {}
    loads = true_loads(flight.truth, log)
    for index, phase in enumerate(phases):
        counts = (log["setting"][:, 0] > 0) | (not is_powered(phase))
        rows = np.flatnonzero((log["phase"] == index) & counts)
        margins = _margins(flight, phase, rows)
        for name, values in loads.items():
            if most := getattr(phase.limits, f"max_{name}"):
                margins[f"margin_{name}"] = most - values[rows]
        for limit in (each for each in own if each.phase == index):
            air = true_air(phase, log, rows)
            margins[limit.name] = in_air(limit, air).along(log["time"][rows], log["point"][rows])
        for name, each in margins.items():
            least[name] = np.fmin.reduce(each, initial=least.get(name, math.nan))
    return {name: 0.0 if -ROUNDING <= each < 0 else each for name, each in least.items()}


def _margins(flight: Flight, phase: Scenario, rows: Indices) -> dict[str, Array]:
    """Thrust limits are judged on the engine's setting, which they constrain."""
    log = flight.log
    points = log["point"][rows]
    points[:, THRUST] = log["setting"][rows]
    if "engine_thrust_shift" in log and is_powered(phase):  # as it would be at the rated pressure
        size = length(points[:, THRUST])
        rated = size - log["engine_thrust_shift"][rows]
        points[:, THRUST] *= (np.maximum(rated, 1e-9 * size) / size)[:, None]
    points[:, MASS] += _thrusters_own(flight)[rows]
    points[:, POSITION] -= (log["time"][rows, None] >= flight.moved_at) * flight.target
    always, triggered = limits_of(phase, setting_of(phase, 1.0)._replace(wind=ZERO, nozzle=None))
    margins: dict[str, Array] = {}
    for limit in always:  # the axes of the torque share a name
        if not (limit.on_a_rate or limit.cone.measure >= AIRFLOW):  # `true_loads` has the second
            margins[limit.name] = np.minimum(limit.margin(points), margins.get(limit.name, np.inf))
    # Any miss ends outside a cone whose apex is the target, so the way above the pad is left out.
    far = length(points[:, GROUND_TRACK]) > pad_radius(flight.truth) + (phase.target.radius or 0.0)
    if flight.truth.legs:  # which the weight compresses until the take-off
        far &= log["time"][rows] >= flight.numbers["liftoff_time"]
    margins["margin_approach_cone"] = margins["margin_approach_cone"][far]
    points[:, VELOCITY] -= log["wind"][rows]
    return margins | {limit.name: limit.along(log["time"][rows], points) for limit in triggered}
