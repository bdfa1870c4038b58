"""The name, unit and description of every quantity in a result file."""

from collections.abc import Collection
from typing import NamedTuple

from simlab.constraints.catalogue import ACTUATOR_RATE, BY_MARGIN, DEFINITIONS


class Quantity(NamedTuple):
    """The unit and the description of a variable in a result file."""

    unit: str  # in SI, or "wall" for seconds on the wall clock
    long_name: str


_NONDIMENSIONAL = {
    "1": "1",
    "deg": "deg",
    "deg/s": "deg/UT",
    "rad/s": "rad/UT",
    "N m/s": "UM UL^2/UT^3",
    "kg": "UM",
    "m": "UL",
    "m/s": "UL/UT",
    "m/s^2": "UL/UT^2",
    "m^2": "UL^2",
    "m^3/s^2": "UL^3/UT^2",
    "kg m^2": "UM UL^2",
    "kg/m^3": "UM/UL^3",
    "Pa": "UM/(UL UT^2)",
    "N": "UM UL/UT^2",
    "N m": "UM UL^2/UT^2",
    "N s": "UM UL/UT",
    "N/s": "UM UL/UT^3",
    "N/m": "UM/UT^2",
    "N s/m": "UM/UT",
    "Hz": "1/UT",
    "deg/s/Hz^0.5": "deg/UT^0.5",
    "m/s^2/Hz^0.5": "UL/UT^1.5",
    "s": "UT",
}

_MARGINS = {each.margin: Quantity(each.unit, f"margin to {each.words}") for each in DEFINITIONS}
# Only plans have those to the actuators' rates. In flight the engine itself keeps them.
MARGINS = {
    name: each for name, each in _MARGINS.items() if BY_MARGIN[name].in_flight != ACTUATOR_RATE
}

# Measured at the instant of touchdown, and NaN for a run without one.
TOUCHDOWN_METRICS = {
    "miss_distance": Quantity("m", "miss distance"),
    "miss_east": Quantity("m", "touchdown east of the target"),
    "miss_north": Quantity("m", "touchdown north of the target"),
    "descent_speed": Quantity("m/s", "descent speed"),
    "lateral_speed": Quantity("m/s", "lateral speed"),
    "tilt_deg": Quantity("deg", "tilt"),
    "rate_deg": Quantity("deg/s", "body rate"),
    "propellant_used": Quantity("kg", "propellant used"),
    "propellant_left": Quantity("kg", "propellant left"),
    "impulse": Quantity("N s", "impulse of a vehicle of constant mass"),
    "flight_time": Quantity("s", "flight time"),
}

# From the first contact of a leg until rest, and NaN for a run without one
LEG_METRICS = {
    "tipped_over": Quantity("1", "1 if it tipped over, which fails the run"),
    "stroke_exceeded": Quantity("1", "1 if a leg went beyond its stroke, which fails the run"),
    "not_at_rest": Quantity("1", "1 if it never came to rest, which fails the run"),
    "peak_leg_force": Quantity("N", "greatest force of one leg"),
    "peak_stroke": Quantity("m", "greatest stroke of a leg"),
    "slide": Quantity("m", "slide of the feet"),
    "rest_tilt_deg": Quantity("deg", "tilt at rest"),
}

# The numbers that a flight reports. A margin exists only with its limit.
METRICS = {
    **TOUCHDOWN_METRICS,
    **MARGINS,
    "within_limits": Quantity("1", "1 if the flight kept every limit"),
    "waypoint_miss": Quantity("m", "greatest miss of a waypoint"),
    "velocity_error": Quantity("m/s", "greatest error of a velocity that a phase holds"),
    "phases_unfinished": Quantity("1", "phases whose end was not reached; any fails the run"),
    "diverted": Quantity("1", "1 if the divert happened"),
    "thrust_failed": Quantity("1", "1 if the thrust failure happened"),
    "gimbal_saturated": Quantity("1", "share of the burn with the gimbal on its stop"),
    "gimbal_rate_saturated": Quantity("1", "share of the burn with the gimbal at its rate limit"),
    "thrust_saturated": Quantity("1", "share of the burn at the least or the greatest thrust"),
    "torque_saturated": Quantity("1", "share of the burn with a torque at its limit"),
    "fins_saturated": Quantity("1", "share of the flight with a fin on its stop or its rate limit"),
    "outside_aero_table": Quantity("1", "share of the flight outside the aerodynamic table"),
    **LEG_METRICS,
    "rcs_propellant_left": Quantity("kg", "propellant left in the thrusters' own tank"),
    "starts_refused": Quantity("1", "commands to light the engine with no start left"),
    "slosh_free_fall_time": Quantity("s", "time with too little acceleration for the slosh model"),
    "slosh_large_wave_time": Quantity("s", "time with waves too high for the slosh model"),
    "imu_saturated_time": Quantity("s", "time with a gyro or an accelerometer at full scale"),
    "rejected_measurements": Quantity("1", "fixes and ranges that the filter took for outliers"),
    "impact_speed": Quantity("m/s", "speed on meeting the ground, with or without propellant"),
    "e_pos": Quantity("m", "position error of the plan"),
    "e_att_deg": Quantity("deg", "attitude error of the plan"),
    "coast_time": Quantity("s", "coast before ignition"),
    "solves": Quantity("1", "guidance solves, the first included"),
    "failed_solves": Quantity("1", "failed guidance solves"),
    "subproblems": Quantity("1", "convex subproblems of the 6-DoF plans"),
    "solver_fallbacks": Quantity("1", "subproblems that a second solver had to take over"),
    "pad_out_of_reach": Quantity("1", "1 if guidance gave up the pad for the nearest site"),
    "guidance_period": Quantity("s", "time between guidance solves"),
    "first_solve_seconds": Quantity("wall", "wall time of the first solve"),
    "median_resolve_seconds": Quantity("wall", "median wall time of a re-solve"),
    "max_resolve_seconds": Quantity("wall", "longest wall time of a re-solve"),
    "run_seconds": Quantity("wall", "wall time of the flight"),
}

# These are 0 or 1, or 0 in every success, and so have no spread or margin to show.
FLAGS = (
    "within_limits", "pad_out_of_reach", "phases_unfinished", "diverted", "thrust_failed",
    "tipped_over", "stroke_exceeded", "not_at_rest",
)  # fmt: skip

# The metrics that exist only with a key, or with any entry in a list
NEEDS = {
    "torque_saturated": "rcs.max_torque",
    "fins_saturated": "fins.station",
    "outside_aero_table": "aero.table",
    **dict.fromkeys(LEG_METRICS, "legs.count"),
    "rcs_propellant_left": "rcs.propellant",
    "starts_refused": "ignition.starts",
    "slosh_free_fall_time": "tanks",
    "slosh_large_wave_time": "tanks",
    "imu_saturated_time": "sensors.imu.rate",
    "rejected_measurements": "sensors.imu.rate",
}

# Along `node` in a plan, `sample` in a validation and `time` in a flight.
SERIES = {
    "time": Quantity("s", "time"),
    "phase": Quantity("1", "phase, counted from 0"),
    "mass": Quantity("kg", "mass"),
    "position": Quantity("m", "position"),
    "velocity": Quantity("m/s", "velocity"),
    "attitude": Quantity("1", "attitude quaternion, scalar first"),
    "rate_deg": Quantity("deg/s", "body rate"),
    "thrust": Quantity("N", "thrust in the body frame"),
    "torque": Quantity("N m", "control torque in the body frame"),
    "fins_deg": Quantity("deg", "fin angle"),
    "acceleration": Quantity("m/s^2", "sensed acceleration"),
    "dynamic_pressure": Quantity("Pa", "dynamic pressure"),
    "mach": Quantity("1", "Mach number"),
    "aero_force": Quantity("N", "aerodynamic force in the body frame"),
    "thrust_magnitude": Quantity("N", "thrust"),
    "gimbal_deg": Quantity("deg", "gimbal angle"),
    "tilt_deg": Quantity("deg", "tilt"),
    "rate_magnitude_deg": Quantity("deg/s", "body rate"),
    "airspeed": Quantity("m/s", "airspeed"),
    "angle_of_attack_deg": Quantity("deg", "angle of attack"),
}

# The rest of a plan, a validation and a flight
OTHERS = {
    **_MARGINS,
    "burn_time": Quantity("s", "burn time"),
    "iterations": Quantity("1", "convex subproblems solved"),
    "iteration": Quantity("1", "iteration"),
    "iteration_cost": Quantity("1", "what is minimized, after the step"),
    "iteration_defect": Quantity("1", "sum of the scaled defects"),
    "iteration_violation": Quantity("1", "sum of the scaled violations"),
    "iteration_step": Quantity("1", "largest scaled change of a variable"),
    "iteration_accepted": Quantity("1", "whether the step was taken"),
    "iteration_nodes": Quantity("1", "nodes of the subproblem"),
    "relight_time": Quantity("s", "time of the command to light after an unpowered phase"),
    "cost": Quantity("1", "your own cost"),
    "start_time": Quantity("s", "time of the estimate that the plan starts from"),
    "parameter": Quantity("1", "learned parameter"),
    "assumed_parameters": Quantity("1", "value that the plan assumes, in its own unit"),
    "solve_seconds": Quantity("wall", "wall time of the solve"),
    "conic_solver_seconds": Quantity("wall", "wall time inside the conic solver"),
    "node_time": Quantity("s", "time of the node"),
    "node_position": Quantity("m", "position as given"),
    "position_error": Quantity("m", "distance from the flown position"),
    "attitude_error_deg": Quantity("deg", "angle from the flown attitude"),
    "commanded_thrust": Quantity("N", "commanded thrust in the body frame"),
    "commanded_torque": Quantity("N m", "commanded torque in the body frame"),
    "commanded_fins_deg": Quantity("deg", "commanded fin angle"),
    "divert_time": Quantity("s", "time at which the target moved"),
    "failure_time": Quantity("s", "time at which the thrust failed"),
    "liftoff_time": Quantity("s", "time at which the feet were clear of the ground"),
    "touchdown_time": Quantity("s", "time of the first contact, with or without propellant"),
    "position_sigma": Quantity("m", "position's sigma"),
    "velocity_sigma": Quantity("m/s", "velocity's sigma"),
    "attitude_sigma_deg": Quantity("deg", "attitude's sigma, about each inertial axis"),
    "wind": Quantity("m/s", "wind"),
    "thrust_scale": Quantity("1", "true over commanded thrust"),
    "misalignment_deg": Quantity("deg", "thrust misalignment"),
    "gimbal_shift": Quantity("m", "gimbal point less the nominal one"),
    "drag_scale": Quantity("1", "true over nominal aerodynamic force"),
    "actuator_lag": Quantity("s", "actuator lag"),
    "target": Quantity("m", "target at the end of the flight"),
    "solve_time": Quantity("s", "time of the estimate that the solve started from"),
    "solve_effective_time": Quantity("s", "time at which its command took effect"),
    "solve_status": Quantity("1", "solved, or why not"),
    "outcome": Quantity("1", "how the flight ended"),
    "reason": Quantity("1", "why it did not touch down, how it crashed, or what it left undone"),
    "success": Quantity("1", "a touchdown that meets every requirement"),
    "representative": Quantity("1", "kept for its number, whatever its outcome"),
    "library_set": Quantity("1", "line of the attribute libraries that flew it, counted from 0"),
    "run": Quantity("1", "run number"),
}

# Of an explanation, a sweep and a rare-event estimate
STUDIES = {
    "source": Quantity("1", "source of error, by its scenario keys"),
    "fails_again": Quantity("1", "whether the run fails when it is flown again"),
    "broken_metric": Quantity("1", "metric whose requirement it missed by the most"),
    "as_flown": Quantity("1", "that metric, in its own unit"),
    "without": Quantity("1", "that metric without the source, in its own unit"),
    "effect": Quantity(
        "1", "how far removing the source moves the margins of the unmet requirements"
    ),
    "cured": Quantity("1", "whether the run succeeds without the source"),
    "in_cure": Quantity("1", "whether it is in a small set whose removal cures the run"),
    "plan": Quantity("1", "whether a plan was found for the true vehicle and start"),
    "plan_obstacle": Quantity("1", "why not"),
    "successes": Quantity("1", "runs that succeeded"),
    "probability": Quantity("1", "share of the runs that succeeded"),
    "probability_lower_bound": Quantity("1", "lower bound on the probability of success"),
    "probability_upper_bound": Quantity("1", "upper bound on the probability of success"),
    "verdict": Quantity("1", "met, failed or inconclusive"),
    "touchdown_runs": Quantity("1", "runs that touched down"),
    "no_plan_runs": Quantity("1", "runs that found no plan"),
    "out_of_propellant_runs": Quantity("1", "runs that ran out of propellant"),
    "timeout_runs": Quantity("1", "runs that were still flying at the time limit"),
    "error_runs": Quantity("1", "runs that ended in an error"),
    "first_error": Quantity("1", "reason of the first that ended in an error"),
    "failure_probability": Quantity("1", "estimated probability of failure"),
    "lower": Quantity("1", "lower end of its interval"),
    "upper": Quantity("1", "upper end of its interval"),
    "plain_failures": Quantity("1", "failures among the independent runs of the first level"),
    "plain_upper_bound": Quantity("1", "upper bound on the probability of failure from those runs"),
    "subset_probability": Quantity("1", "estimate of subset simulation before its check"),
    "flights": Quantity("1", "flights that the estimate took"),
    "ancestors": Quantity("1", "number of unrelated failures that the last level amounts to"),
    "score": Quantity("1", "least share of a usual margin that is left"),
    "threshold": Quantity("1", "greatest score in the level"),
    "level_probability": Quantity("1", "probability of a score no greater"),
    "acceptance": Quantity("1", "share of the chains' moves that were taken"),
    "unmet_requirements": Quantity("1", "requirements that it did not meet"),
    "recipe": Quantity("1", "its draws and its streams of noise, as JSON, for replay"),
}
DIMENSIONS = (
    "node",
    "sample",
    "solve",
    "plan_sample",
    "iteration",
    "level",
    "metric",
    "input",
    "leg",
    "engine",
    "relight",
)
EXPLANATION = "explanation.nc"  # in a campaign's folder

_PREFIXES = {
    "estimated_": "estimated",
    "planned_": "planned",
    "between_nodes_": "between nodes,",
    "high_": "90th percentile of the",
}


def quantity(name: str) -> Quantity:
    """Return the unit and the description of the variable with this name."""
    for prefix, words in _PREFIXES.items():
        if name.startswith(prefix):
            plain = quantity(name.removeprefix(prefix))
            return plain._replace(long_name=f"{words} {plain.long_name}")
    found = METRICS.get(name) or SERIES.get(name) or OTHERS.get(name) or STUDIES.get(name)
    if not found and name.startswith("margin_"):
        return Quantity("1", f"margin to the constraint {name.removeprefix('margin_')}")
    return found or Quantity("1", name.replace("_", " "))  # a user's own metric


def is_metric(name: str, own: Collection[str] = ()) -> bool:
    """Return whether a name is a built-in metric's, a margin's, or one of the user's `own`."""
    return name in METRICS or name.startswith("margin_") or name in own


def is_built_in(name: str) -> bool:
    """Return whether result files keep this name for a variable or a dimension of their own."""
    tables = (METRICS, SERIES, OTHERS, STUDIES, COMPONENTS, DIMENSIONS)
    listed = name != "cost" and any(name in table for table in tables)  # only plans have a cost
    return listed or name.startswith((*_PREFIXES, "margin_"))


def component_dimension(name: str) -> str:
    """Return the dimension that the components of a vector quantity lie along."""
    endings = {
        "attitude": "quaternion",
        "misalignment_deg": "body_yz",
        "gimbal_shift": "body_yz",
        "fins_deg": "body_yz",
    }
    endings |= dict.fromkeys(("rate_deg", "thrust", "torque", "aero_force"), "body_axis")
    return next((dimension for end, dimension in endings.items() if name.endswith(end)), "axis")


# The series that a campaign keeps for its sample of runs.
HISTORY_SAMPLES = 120
HISTORY = (
    "time",
    "mass",
    "position",
    "velocity",
    "thrust_magnitude",
    "gimbal_deg",
    "tilt_deg",
    "rate_magnitude_deg",
    "airspeed",
    "angle_of_attack_deg",
)


# The figures of a campaign's report, by the dataset that each is drawn from
RUN_FIGURES = (
    "footprint",
    "distributions",
    "driver_ranking",
    "plan_errors",
    "solve_times",
    "settling",
    "wind_profiles",
    "leg_loads",
)
HISTORY_FIGURES = ("trajectories", "envelopes")
OTHER_FIGURES = ("navigation_errors", "flight_log")
REPLAYS = "replays"  # the folder of the runs that a report lets its reader watch

OUTCOMES = ("touchdown", "no_plan", "out_of_propellant", "timeout", "error")

# The labels along the dimensions of vectors.
COMPONENTS = {
    "axis": ("up", "east", "north"),
    "body_axis": ("x", "y", "z"),
    "quaternion": ("w", "x", "y", "z"),
    "ground_axis": ("east", "north"),
    "body_yz": ("y", "z"),
    "body_matrix": ("xx", "xy", "xz", "yx", "yy", "yz", "zx", "zy", "zz"),
}


def unit_label(unit: str, system: str) -> str:
    """Return the label of an SI unit in a scenario's `units`.

    Wall-clock time is always in seconds.
    """
    if unit == "wall":
        return "s"
    return _NONDIMENSIONAL.get(unit, unit) if system == "nondimensional" else unit


def describe(quantity: Quantity, system: str) -> dict[str, str]:
    """Return the attributes of a variable in a result file."""
    return {"units": unit_label(quantity.unit, system), "long_name": quantity.long_name}
