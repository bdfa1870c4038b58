"""The table of keys that can have no effect: which keys, when, and why."""

from collections.abc import Callable, Iterable, Mapping
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from simlab.scenario.schema import Guidance
from simlab.support.key_types import LAWS, is_infinite


class Use(IntEnum):
    """How a key gets its value. A rule for one use holds for the later ones too."""

    SET = 0  # in a scenario, which may be planned or flown
    FLOWN = 1  # for one command that flies
    VARIED = 2  # swept, or drawn with guidance told of the draw
    DRAWN = 3  # in the truth alone


Test = Callable[[Any], bool]
When = Mapping[str, Test]  # each test must pass at every value that its key can take


class Rule(NamedTuple):
    """The keys that have no effect whenever some others have certain values."""

    keys: str  # patterns, with spaces between them
    when: When
    why: str
    use: Use = Use.SET


def _absent(value: Any) -> bool:
    return value is None or value in ([], ())


def _given(value: Any) -> bool:
    return not _absent(value)


def _zero(value: Any) -> bool:
    return not np.any(value)


def _one_of(*values: Any) -> Test:
    return lambda value: value in values


def _law(*laws: str) -> When:
    return {"guidance.law": _one_of(*laws), "software.rate": _absent}


# These two are no keys. They stand for properties of the table that `aero.table` names.
DRAG_ONLY, HAS_CENTER = "aero.table:drag_only", "aero.table:has_center"

_STANDARD = {"environment.atmosphere": _one_of("standard")}
_STATED = {"environment.atmosphere": _one_of("constant", "exponential")}  # `density` is the pad's
_FLAT = {"planet.latitude_deg": _absent}
_CONSTANT_MASS = {"engine.specific_impulse": is_infinite}
_NO_NOZZLE = {"engine.nozzle_area": _zero}
_UNRATED = {"engine.rated_pressure": _absent}
_SHIPPED_LAW = _law(*LAWS)  # a user's own law may read any key
_SOFTWARE = {"software.rate": _given}
_POINT_MASS_LAW = _law("3dof", "polynomial")
_NO_PRESSURE_LIMIT = {"limits.max_dynamic_pressure": _absent}
_NO_AIRSPEED_LIMIT = {
    "limits.angle_of_attack.max_deg": _absent,
    "limits.custom": _absent,
    **_NO_PRESSURE_LIMIT,
}
_NO_WANDERING_ERROR = dict.fromkeys(
    (
        *(f"navigation.{name}_sigma" for name in ("position", "velocity", "mass")),
        *(f"navigation.{name}_sigma_deg" for name in ("attitude", "rate")),
        "navigation.range_share",
    ),
    _zero,
)
_UNTOUCHED_BY_AIR = {"aero.reference_area": _zero, **_NO_NOZZLE, **_NO_PRESSURE_LIMIT}
_INSTEAD = "Vary aero.reference_area instead"


def _without_air_force(when: When, why: str) -> Iterable[Rule]:
    yield Rule("vehicle.center_of_pressure plant.density_scale_height", when, why)
    yield Rule("environment.speed_of_sound", when, why)
    yield Rule(
        "environment.wind turbulence.* plant.gust_* plant.wind_file plant.pad_altitude",
        {**when, **_NO_AIRSPEED_LIMIT, **_SHIPPED_LAW},
        why,
    )


# The first rule that holds gives the reason.
RULES = (
    Rule(
        "environment.density environment.pressure environment.speed_of_sound",
        _STANDARD,
        f"the standard atmosphere replaces it. {_INSTEAD}",
    ),
    Rule("environment.gravity", {"planet.latitude_deg": _given}, "the planet replaces it"),
    Rule(
        "planet.latitude_deg",
        {"planet.name": _absent, "planet.rotation_rate": _zero},
        "the planet does not turn",
    ),
    Rule("planet.latitude_deg", {"planet.rotation_rate": _one_of(0)}, "the planet does not turn"),
    Rule(
        "environment.scale_height",
        {"environment.atmosphere": _one_of("constant", "standard")},
        'environment.atmosphere is not "exponential"',
    ),
    Rule(
        "limits.approach_cone_deg", {"target.radius": is_infinite}, "target.radius frees the site"
    ),
    Rule("environment.pad_elevation", _STATED | _FLAT, 'environment.atmosphere is not "standard"'),
    Rule("aero.axial", {"aero.table": _given}, f"aero.table replaces it. {_INSTEAD}"),
    Rule(
        "aero.lateral",
        {"aero.table": _given, DRAG_ONLY: _zero},
        f"aero.table replaces it. {_INSTEAD}",
    ),
    Rule(
        "vehicle.center_of_pressure.x",
        {"aero.table": _given, HAS_CENTER: bool},
        "aero.table replaces it. Only y and z still count",
    ),
    Rule(
        "aero.angle_from aero.nose",
        {"aero.table": _absent},
        "there is no aero.table",
    ),
    Rule(
        "environment.speed_of_sound",
        {"aero.table": _absent, "fins.normal": lambda value: np.ndim(value) == 0},
        "there is no aero.table",
    ),
    Rule(
        "aero.reference_length",
        {"aero.table": _absent, "aero.damping": _absent},
        "there is no aero.table, and no aero.damping",
    ),
    *_without_air_force({"aero.reference_area": _zero}, "there is no aero.reference_area"),
    *_without_air_force({**_STATED, "environment.density": _zero}, "environment.density is 0"),
    Rule(
        "environment.density",
        {"aero.reference_area": _zero, **_NO_PRESSURE_LIMIT},
        "there is no aero.reference_area",
    ),
    Rule(
        "fins.* limits.max_dynamic_pressure",
        {**_STATED, "environment.density": _zero},
        "environment.density is 0",
    ),
    Rule(
        "aero.axial aero.lateral aero.table aero.damping fins.*",
        {"aero.reference_area": _zero},
        "there is no aero.reference_area",
    ),
    Rule(
        "aero.*", {**_STATED, "environment.density": _zero}, "environment.density is 0", Use.FLOWN
    ),
    Rule(
        "environment.atmosphere environment.scale_height",
        _UNTOUCHED_BY_AIR,
        "the vehicle has neither aero.reference_area nor engine.nozzle_area",
    ),
    Rule(
        "environment.pad_elevation",
        _UNTOUCHED_BY_AIR | _FLAT,
        "the vehicle has neither aero.reference_area nor engine.nozzle_area",
    ),
    Rule(
        "vehicle.dry_inertia vehicle.dry_center_of_mass* environment.standard_gravity",
        _CONSTANT_MASS,
        "the mass is constant",
    ),
    Rule("vehicle.dry_mass", {**_CONSTANT_MASS, "tanks": _absent}, "the mass is constant"),
    Rule(
        "engine.nozzle_area environment.pressure",
        {**_CONSTANT_MASS, **_UNRATED},
        "the mass is constant",
    ),
    Rule("engine.specific_impulse", _CONSTANT_MASS, "the mass is constant", Use.VARIED),
    Rule("environment.pressure engine.rated_pressure", _NO_NOZZLE, "engine.nozzle_area is 0"),
    Rule(
        "engine.nozzle_area",
        {**_STATED, **_UNRATED, "environment.pressure": _zero},
        "environment.pressure is 0",
    ),
    Rule(
        "engine.max_gimbal_rate_deg plant.max_gimbal_rate_deg gimbal.*",
        {"engine.max_gimbal_deg": _zero},
        "the engine is fixed",
    ),
    Rule("rcs.arm", {"rcs.specific_impulse": _absent}, "there is no rcs.specific_impulse"),
    Rule(
        "rcs.arm rcs.specific_impulse rcs.min_pulse rcs.propellant",
        {"rcs.max_torque": _zero},
        "rcs.max_torque is 0",
    ),
    Rule(
        "plant.actuator_lag",
        {"gimbal.frequency": _given, "throttle.lag": _given, "rcs.max_torque": _absent},
        "the tables gimbal and throttle replace it",
    ),
    Rule("ground.*", {"legs.count": _absent}, "there are no legs"),
    Rule(
        "initial.attitude initial.pointing",
        {"legs.count": _given, "initial.position": lambda p: np.ndim(p) == 0 or p[0] == 0},
        "a take-off starts at rest on the legs",
        Use.VARIED,
    ),
    *(
        Rule(
            f"sensors.{name}.outlier_sigma",
            {f"sensors.{name}.outlier_share": _zero},
            "it has no outliers",
        )
        for name in ("fix", "altimeter")
    ),
    Rule("navigation.accelerometer_sigma", {"sensors.imu.rate": _given}, "sensors.imu replaces it"),
    Rule(
        "plant.pad_altitude plant.wind_*_unit plant.wind_time",
        {"plant.wind_file": _absent},
        "there is no plant.wind_file",
    ),
    # Guidance allows for some gusts even where none are stated, and so reads their nominal time.
    Rule(
        "plant.gust_correlation_time",
        {"plant.gust_sigma": _zero},
        "plant.gust_sigma is 0",
        Use.DRAWN,
    ),
    Rule("navigation.correlation_time", _NO_WANDERING_ERROR, "the navigated state has no error"),
    Rule(
        "failure.height failure.time",
        {"failure.thrust_scale": _one_of(1)},
        "failure.thrust_scale is 1",
        Use.DRAWN,
    ),
    Rule("software.navigation", {"sensors.imu.rate": _absent}, "there is no sensors.imu"),
    # The control period still sets the plant's step, and the grid of its noise.
    Rule(
        " ".join(f"guidance.{name}" for name in Guidance.model_fields if name != "control_period")
        + " guidance.options.*",
        _SOFTWARE,
        "the flight software replaces guidance",
    ),
    Rule("planner.*", _SOFTWARE, "the flight software replaces guidance", Use.FLOWN),
    Rule("planner.coast", {"initial.max_coast": _zero}, "initial.max_coast is 0"),
    Rule("planner.objective", {"planner.cost": bool}, "planner.cost replaces it"),
    Rule("planner.coast", _SHIPPED_LAW, "flights always coast in air", Use.FLOWN),
    Rule(
        "planner.enforce",
        {"planner.method": _one_of("paper")},
        "the paper's method holds limits at the nodes",
    ),
    Rule("planner.enforce", _SHIPPED_LAW, "guidance chooses where limits hold", Use.FLOWN),
    Rule(
        "planner.burn_time_guess planner.objective planner.initialization planner.method "
        "planner.solver planner.max_iterations planner.cost",
        _POINT_MASS_LAW,
        "a point-mass law does not use the 6-DoF planner",
        Use.FLOWN,
    ),
    Rule("planner.nodes", _law("polynomial"), "the polynomial law has no nodes", Use.FLOWN),
    Rule("initial.max_coast", _POINT_MASS_LAW, "a point-mass law never coasts", Use.FLOWN),
    Rule("guidance.options guidance.options.*", _SHIPPED_LAW, "only a law of your own reads it"),
    Rule(
        "guidance.resolving guidance.tracking guidance.estimation",
        _law("open-loop"),
        "the open-loop law flies its first plan alone",
    ),
    Rule(
        "guidance.gimbal_margin guidance.limit_margin",
        _POINT_MASS_LAW,
        "a point-mass law keeps fixed shares of these limits",
    ),
    Rule(
        "guidance.*_margin",
        {"guidance.margins": _zero, **_SHIPPED_LAW},
        "guidance.margins is false",
    ),
    Rule(
        "guidance.gate_height",
        {"guidance.final_descent": _zero, **_SHIPPED_LAW},
        "guidance.final_descent is false",
    ),
    Rule("campaign.sampling", {"dispersions": _absent}, "there are no dispersions"),
)

# No plan depends on the keys of these tables.
NOT_IN_A_PLAN = (
    "guidance.",
    "software.",
    "divert.",
    "plant.",
    "failure.",
    "navigation.",
    "campaign.",
    "gimbal.",
    "throttle.",
    "ignition.shutdown_lag",
    "ignition.starts",
    "fins.lag",
    "legs.",
    "ground.",
    "turbulence.",
    "sensors.",
    "rcs.min_pulse",
    "rcs.propellant",
)
