"""What a scenario's truth includes and what it leaves out, for a report to list."""

from collections.abc import Iterator

from simlab.report.scenery import feels_air
from simlab.scenario import Scenario
from simlab.scenario.keys import value_at
from simlab.scenario.phases import in_phases
from simlab.scenario.schema import has_constant_mass

# No scenario can include these.
NEVER = (
    "Bending of the structure",
    "Terrain, ground effect, and the plume's force on the vehicle",
    "The time that the flight computer takes, beyond any stated latency",
)

Item = tuple[bool, str, str]  # whether it is modelled, the words if so, and the words if not


def modelled_and_not(scenario: Scenario) -> tuple[list[str], list[str]]:
    """Return the effects that the scenario has, and those that it lacks."""
    items = [*_actuators(scenario), *_vehicle(scenario), *_world(scenario), *_sensing(scenario)]
    included = [words for has, words, _ in items if has]
    included += [f"Your own effect, {name}" for name in scenario.effects]
    return included, [*(words for has, _, words in items if not has and words), *NEVER]


def _has(scenario: Scenario, *keys: str) -> bool:
    """Whether any of these keys has a value other than zero, or is drawn for each run."""
    drawn = [key for name, each in scenario.dispersions.items() for key in each.keys or (name,)]
    drawn += scenario.loaded.cases or ()
    data = scenario.model_dump(include={key.partition(".")[0] for key in keys})
    values = [value_at(data, key) for key in keys]
    is_set = any(any(each) if isinstance(each, tuple) else each for each in values)
    return is_set or any(
        name == key or name.startswith(f"{key}.") for name in drawn for key in keys
    )


def _actuators(scenario: Scenario) -> Iterator[Item]:
    lags = _has(scenario, "plant.actuator_lag")
    alone = "is a first-order lag alone" if lags else "follows its command without lag or delay"
    yield lags, "A first-order lag of the actuators", ""
    if any(each.engine.max_gimbal_deg for each in in_phases(scenario)):
        servo = scenario.gimbal is not None
        yield servo, "The gimbal's servo", f"The gimbal's servo: it {alone}"
        yield _has(scenario, "gimbal.backlash_deg"), "The gimbal's backlash", "Gimbal backlash"
        yield (
            _has(scenario, "plant.max_gimbal_rate_deg", "engine.max_gimbal_rate_deg"),
            "The gimbal's rate limit",
            "A limit on the gimbal's rate",
        )
    valve, start_up = scenario.throttle is not None, scenario.ignition is not None
    yield valve, "The throttle's response", f"The throttle valve: the thrust {alone}"
    yield start_up, "The engine's start-up", "Start-up and shutdown: the engine needs no time"
    yield (
        _has(scenario, "plant.misalignment_deg"),
        "Thrust misalignment",
        "Thrust misalignment: the engine points just where it is told",
    )
    yield scenario.cluster is not None, "A cluster of engines", ""
    yield scenario.failure is not None, "A loss of thrust", "Any failure of the engine"
    if scenario.rcs:
        pulsed = _has(scenario, "rcs.min_pulse")
        yield pulsed, "Pulsed thrusters", "The thrusters' pulses: their torque is smooth"
    if scenario.fins:
        yield True, "Fins", ""
        yield False, "", "Stall and drag of the fins"


def _vehicle(scenario: Scenario) -> Iterator[Item]:
    if scenario.initial.given_attitude is None:
        yield False, "", "The turn to the starting attitude, which the scenario leaves free"
    if not has_constant_mass(scenario):
        yield bool(scenario.tanks), "Slosh, as a pendulum in each tank", "Slosh"
        for key, words in (("dry_inertia", "inertia"), ("dry_center_of_mass", "centre of mass")):
            changing = f"The change of the {words} as propellant burns"
            yield _has(scenario, f"vehicle.{key}"), changing, changing
    yield (
        scenario.legs is not None,
        "Legs, and the motion until rest",
        "Legs: a flight ends at the first contact, so none can tip over",
    )
    if scenario.legs:
        yield _has(scenario, "ground.slope_deg"), "Sloping ground", "A slope of the ground"


def _world(scenario: Scenario) -> Iterator[Item]:
    yield scenario.planet is not None, "A round planet", "The planet's curvature and rotation"
    yield scenario.divert is not None, "A divert", ""
    if not feels_air(scenario):
        yield False, "", "Air: there is no drag, lift or wind"
        return
    yield (
        _has(scenario, "aero.table"),
        "Aerodynamics from a table",
        "The change of the aerodynamic coefficients with the Mach number",
    )
    yield _has(scenario, "aero.damping"), "Aerodynamic damping", "Aerodynamic damping"
    yield (
        scenario.environment.atmosphere != "constant"
        or _has(scenario, "plant.density_scale_height"),
        "Air that thins with height",
        "The thinning of the air with height",
    )
    profile = _has(scenario, "plant.wind_file")
    yield profile, "A wind profile", "Wind shear"
    yield profile or _has(scenario, "environment.wind"), "A mean wind", "A mean wind"
    gusty = _has(scenario, "plant.gust_sigma") or scenario.turbulence is not None
    yield gusty, "Turbulence" if scenario.turbulence else "Gusts", "Gusts and turbulence"


def _sensing(scenario: Scenario) -> Iterator[Item]:
    keys = (
        "position_sigma",
        "velocity_sigma",
        "attitude_sigma_deg",
        "rate_sigma_deg",
        "range_share",
    )
    errs = _has(scenario, *(f"navigation.{key}" for key in keys))
    instead = "the truth with stated errors" if errs else "perfect"
    names = [name.replace("imu", "IMU") for name, each in scenario.sensors or () if each]
    yield bool(names), f"Sensors: {', '.join(names)}", f"Sensors: the navigation is {instead}"
    yield errs and not names, "Navigation errors of a stated size", ""
