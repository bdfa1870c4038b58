"""The tables of a scenario file, as frozen values."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from pydantic import (
    ConfigDict,
    Field,
    SerializerFunctionWrapHandler,
    field_serializer,
    model_serializer,
    model_validator,
)

from simlab.plant.effects.actuators import Actuators
from simlab.plant.effects.aero_damping import AeroDamping
from simlab.plant.effects.back_pressure import BackPressure
from simlab.plant.effects.cluster import Cluster
from simlab.plant.effects.density import Density
from simlab.plant.effects.divert import Divert
from simlab.plant.effects.failure import Failure
from simlab.plant.effects.fins import Fins
from simlab.plant.effects.gimbal import Gimbal
from simlab.plant.effects.gusts import Gusts
from simlab.plant.effects.ignition import Ignition
from simlab.plant.effects.legs import Ground, Legs
from simlab.plant.effects.own import OwnEffect
from simlab.plant.effects.slosh import Slosh
from simlab.plant.effects.throttle import Throttle
from simlab.plant.effects.thrust_errors import ThrustErrors
from simlab.plant.effects.thrusters import Thrusters
from simlab.plant.effects.turbulence import Turbulence
from simlab.plant.effects.wind import WindProfile
from simlab.plant.sensors.altimeter import Altimeter
from simlab.plant.sensors.fix import Fix
from simlab.plant.sensors.imu import Imu
from simlab.plant.sensors.navigation import NavigationErrors
from simlab.scenario.dispersions import Dispersion
from simlab.scenario.loaded import AeroTable, Loaded
from simlab.scenario.planets import Planet, with_gravity
from simlab.support.errors import InputError
from simlab.support.key_types import (
    MOST_PHASES,
    Acute,
    BelowRight,
    Confidence,
    Elevation,
    Flag,
    Inertia,
    Iterations,
    LawName,
    Lit,
    Name,
    Nodes,
    NonNegative,
    NonNegativeOrInfinite,
    Number,
    ObjectName,
    ObjectNames,
    Options,
    PerAxis,
    Positive,
    PositiveOrInfinite,
    Probability,
    Quaternion,
    Replacements,
    Runs,
    Seed,
    Share,
    Table,
    Text,
    Texts,
    Tilt,
    UpToRight,
    UpToStraight,
    Vector,
    is_infinite,
    key,
    without_defaults,
)

if TYPE_CHECKING:
    from simlab.scenario.onboard import Errors

_ZERO = (0.0, 0.0, 0.0)

# Left out, these are not the same as set to their defaults: `scvx` then sizes its own margins.
FIXED_MARGINS = ("thrust_margin", "gimbal_margin", "limit_margin")


class Vehicle(Table):
    """The masses, the inertia and the geometry."""

    wet_mass: Positive = key("kg", "mass at the start")
    dry_mass: Positive = key("kg", "mass with empty tanks")
    inertia: Inertia = key(
        "kg m^2", "tensor about the centre of mass, x to the nose; the xy entry is −∫xy dm"
    )
    gimbal_point: Vector = key("m", "where the thrust acts, from the centre of mass")
    center_of_pressure: Vector = key("m", "where the air acts, from the centre of mass", _ZERO)
    dry_inertia: Inertia | None = key("kg m^2", "with empty tanks; constant if absent", None)
    dry_center_of_mass: Vector = key("m", "with empty tanks, from the starting one", _ZERO)


class Engine(BackPressure.Keys):
    """The engine's performance and limits."""

    specific_impulse: PositiveOrInfinite = key("s", "in vacuum; inf keeps the mass constant")
    min_thrust: NonNegative = key("N", "least thrust while the engine burns")
    max_thrust: Positive = key("N", "greatest thrust")
    max_gimbal_deg: BelowRight = key("deg", "of the thrust from body x; 0 is a fixed engine")
    nozzle_area: NonNegative = key("m^2", "exit area, for the back-pressure in the mass flow", 0.0)
    max_gimbal_rate_deg: Positive | None = key(
        "deg/s", "fastest turn of the thrust in the body; unlimited if absent", None, ideal=None
    )
    max_throttle_rate: Positive | None = key(
        "N/s", "fastest change in the thrust; unlimited if absent", None, ideal=None
    )
    lit: Lit | None = key(
        "", "in a phase: false for none, or the cluster's engines that burn", None
    )


class Rcs(Thrusters.Keys):
    """The thrusters that give a control torque."""

    max_torque: PerAxis = key("N m", "about each body axis")
    specific_impulse: Positive | None = key("s", "the torque is free of propellant if absent", None)
    arm: Positive | None = key(
        "m", "torque over the thrusters' force; the gimbal's if absent", None
    )


class Aero(AeroDamping.Keys):
    """The aerodynamic coefficients."""

    reference_area: NonNegative = key("m^2", "area that the coefficients refer to")
    axial: NonNegative | None = key("1", "force coefficient along body x", None)
    lateral: NonNegative | None = key("1", "and across it, also with a drag curve", None)
    table: Text | None = key("", "or else a table of coefficients, or a drag curve", None)
    angle_from: Literal["engine", "nose"] | None = key(
        "", "the end that leads at the table's angle 0; as its form shows if absent", None
    )
    nose: Positive | None = key(
        "m", "the tip's body x, for a centre of pressure that is measured aft from it", None
    )
    reference_length: Positive | None = key(
        "m", "for damping, and a table's centre of pressure in reference lengths", None
    )

    @model_serializer(mode="wrap")
    def _serialized(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        return without_defaults(
            self, dump(self), ("angle_from", "nose", "reference_length", "damping")
        )


class Environment(Table):
    """Gravity, the air and the mean wind."""

    gravity: NonNegative = key("m/s^2", "uniform and downward; a planet replaces it")
    density: NonNegative = key("kg/m^3", "of the air at the pad", 0.0)
    pressure: NonNegative = key("Pa", "of the air, against the nozzle", 0.0)
    wind: Vector = key("m/s", "the air's velocity: up, east, north", _ZERO)
    standard_gravity: Positive = key("m/s^2", "turns specific impulse into exhaust speed", 9.80665)
    atmosphere: Literal["constant", "exponential", "standard"] = key(
        "", "standard is that of 1976, and replaces density and pressure", "constant"
    )
    scale_height: Positive | None = key("m", "of the exponential atmosphere", None)
    pad_elevation: Elevation = key("m", "above sea level, in standard air or on a planet", 0.0)
    speed_of_sound: Positive = key("m/s", "outside standard air, for Mach numbers", 340.294)


class Initial(Table):
    """The state at the start."""

    position: Vector = key("m", "up, east, north, from the pad; a height of 0 takes off")
    velocity: Vector = key("m/s", "up, east, north")
    attitude: Quaternion | None = key("1", "scalar first; the planner chooses it if absent", None)
    pointing: Vector | None = key("1", "or else the nose's direction: up, east, north", None)
    rate_deg: Vector = key("deg/s", "body rate", _ZERO)
    max_coast: NonNegative = key("s", "longest coast before ignition; above 0 frees it", 0.0)
    thrust: Positive | None = key("N", "the engine is already running, at this thrust", None)

    @property
    def given_attitude(self) -> tuple[float, float, float, float] | None:
        """The starting attitude, however it was given, or None if it is free."""
        return attitude_along(self.pointing) if self.pointing else self.attitude


def attitude_along(direction: Sequence[float]) -> tuple[float, float, float, float]:
    """Return the shortest turn from upright that lays the nose along `direction`."""
    up, east, north = direction
    half, bearing = math.atan2(math.hypot(east, north), up) / 2, math.atan2(north, east)
    lean = math.sin(half)
    return math.cos(half), 0.0, -lean * math.sin(bearing), lean * math.cos(bearing)


class Target(Table):
    """What a touchdown should be."""

    descent_speed: NonNegative = key("m/s", "downward speed at touchdown")
    radius: NonNegativeOrInfinite | None = key(
        "m", "anywhere this near the pad will do; inf frees the site", None
    )


class AngleOfAttack(Table):
    """A limit on the angle of attack, above an airspeed."""

    above_speed: Positive = key("m/s", "airspeed above which the limit applies")
    max_deg: Acute = key("deg", "greatest angle of attack")


class LineOfSight(Table):
    """A limit on the angle between a camera and the target, beyond a range."""

    beyond_range: Positive = key("m", "range beyond which the limit applies")
    max_deg: Acute = key("deg", "greatest angle between the boresight and the target")
    boresight: Vector = key("1", "where the camera looks, in the body frame", (-1.0, 0.0, 0.0))


class Limits(Table):
    """The limits on the state."""

    approach_cone_deg: UpToRight = key("deg", "half-angle from the vertical at the pad")
    max_tilt_deg: UpToStraight = key("deg", "greatest angle between body x and the vertical")
    max_rate_deg: Positive | None = key("deg/s", "greatest body rate; unlimited if absent", None)
    max_speed: Positive | None = key("m/s", "greatest speed over the ground", None)
    max_descent_speed: Positive | None = key("m/s", "greatest downward speed", None)
    max_acceleration: Positive | None = key("m/s^2", "greatest that an accelerometer reads", None)
    max_dynamic_pressure: Positive | None = key("Pa", "greatest dynamic pressure", None)
    angle_of_attack: AngleOfAttack | None = None
    line_of_sight: LineOfSight | None = None
    custom: ObjectNames = key("", "your own simlab.Constraint and TriggeredConstraint objects", ())


class Until(Table):
    """What ends a phase."""

    speed: NonNegative | None = key("m/s", "it ends on reaching this speed over the ground", None)
    height: Positive | None = key("m", "or this height", None)
    range: Positive | None = key("m", "or this distance from the target", None)
    tilt_deg: Tilt | None = key("deg", "or this tilt", None)
    position: Vector | None = key("m", "or a waypoint: up, east, north, from the pad", None)
    velocity: Vector | None = key("m/s", "at the waypoint; free if absent", None)
    duration: Positive | None = key("s", "or after this long", None)


class Phase(Table):
    """A part of the landing with an engine or limits of its own."""

    name: Name = key("", "by which keys and messages refer to it")
    until: Until | None = None
    velocity: Vector | None = key("m/s", "held throughout the phase; zeros are a hover", None)
    engine: Replacements = key("", "replaces keys of engine while the phase lasts", {})
    limits: Replacements = key("", 'replaces keys of limits likewise; "none" lifts one', {})

    @field_serializer("engine", when_used="json")
    def _with_inf_as_text(self, engine: Mapping[str, Any]) -> dict[str, Any]:
        return {name: "inf" if is_infinite(value) else value for name, value in engine.items()}


class Planner(Table):
    """The settings of the planner."""

    nodes: Nodes = key("", "at least four a phase; with fins, simlab solve has 50 if absent", 20)
    enforce: Literal["throughout", "nodes"] = key(
        "", "where limits hold; the paper's method always uses nodes", "throughout"
    )
    burn_time_guess: Positive | None = key("s", "estimated from the start if absent", None)
    objective: Literal["fuel", "time"] = key("", "least propellant, or shortest burn", "fuel")
    cost: ObjectName | None = key("", "or else your own simlab.Cost", None)
    initialization: Literal["straight-line", "3dof"] = key("", "the first guess", "straight-line")
    method: Literal["adaptive", "paper"] = key(
        "", "paper is Algorithm 1 of the paper, in plans and flights", "adaptive"
    )
    solver: Literal["stagewise", "qoco", "clarabel", "ecos"] = key(
        "", "ecos is the cvxpy reference path", "stagewise"
    )
    coast: Literal["vacuum", "air"] = key("", "the coast's model; flights always use air", "vacuum")
    max_iterations: Iterations = key("", "of one descent", 60)


class Guidance(Table):
    """The guidance law and its settings."""

    law: LawName = key("", "the guidance law", "scvx")
    period: Positive | None = key("s", "between solves; a twentieth of the burn if absent", None)
    latency: NonNegative = key("s", "from an estimate until its plan takes effect", 0.0, ideal=0.0)
    resolving: Flag = key("", "solve again after the first plan", True)
    tracking: Flag = key("", "feed errors back between solves", True)
    estimation: Flag = key("", "learn thrust, wind and drag errors in flight", True)
    margins: Flag = key("", "plan inside the limits", True)
    risk: Probability = key("1", "the added chance of failure worth 1% of propellant", 0.001)
    final_descent: Flag = key("", "aim at a gate, and descend from it", True)
    thrust_margin: Share = key("1", "a fixed share of the throttle range, at each end", 0.1)
    gimbal_margin: Share = key("1", "a fixed share of the gimbal limit", 0.2)
    limit_margin: Share = key("1", "a fixed share of the tilt, rate and triggered limits", 0.1)
    gate_height: NonNegative | None = key("m", "where the final descent starts", None)
    control_period: Positive | None = key("s", "of the tracker and the estimator", None)
    options: Options = key("", "for your own law to read", {})

    @model_serializer(mode="wrap")
    def _without_unset_margins(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        unset = set(FIXED_MARGINS) - self.model_fields_set
        return {name: value for name, value in dump(self).items() if name not in unset}


class Software(Table):
    """The user's own flight software, which replaces guidance, navigation and control."""

    library: Text | None = key("", "a shared library that was built with simlab.h", None)
    python: ObjectName | None = key("", "or else a class with a method step", None)
    rate: Positive = key("Hz", "at which it is called")
    files: Texts = key("", "that it reads; they are part of a campaign's digest", ())
    navigation: Flag = key("", "with sensors, simlab's filter navigates for it", False)
    options: Options = key("", "for it to read", {})

    @property
    def file_names(self) -> tuple[str, ...]:
        """The library, if there is one, and the listed files."""
        return (self.library, *self.files) if self.library else self.files


OwnEffectKeys = OwnEffect.Keys
Tank = Slosh.Keys


class Sensors(Table):
    """The sensors that the navigation filter, or the caller's own, reads."""

    imu: Imu.Keys | None = None
    fix: Fix.Keys | None = None
    altimeter: Altimeter.Keys | None = None


class Plant(Density.Keys, Gusts.Keys, WindProfile.Keys, Actuators.Keys, ThrustErrors.Keys):
    """Five effects share this table with the settings of the integration."""

    step: Positive | None = key("s", "longest integration step; half the control period", None)
    time_limit: Positive | None = key(
        "s", "timeout; about 6 times the burn, or 30 under actuate or software", None
    )


class Campaign(Table):
    """How many runs are flown, and how they are drawn."""

    runs: Runs = key("", "with cases, the number of their rows if absent", 100)
    seed: Seed = key("", "of every draw, gust and sensor error", 0)
    sampling: Literal["random", "latin-hypercube", "sobol"] = key("", "the design", "random")
    cases: Text | None = key("", "a CSV with a row of values for each run", None)
    run_timeout_seconds: Positive = key("wall", "after this a run counts as hung", 120.0)


class Bound(Table):
    """The range in which a metric meets its requirement."""

    min: Number | None = key("", "least value that meets it", None)
    max: Number | None = key("", "greatest value that meets it", None)
    id: Text | None = key("", "your own identifier for it", None)

    def margin(self, values: Any) -> Any:
        """Return the distance inside the bound, which is negative outside it, and NaN for NaN."""
        low = -np.inf if self.min is None else self.min
        high = np.inf if self.max is None else self.max
        return np.minimum(values - low, high - values)


class Requirements(Table):
    """Every further key names a metric."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Bound] = Field(init=False)

    probability: Probability = key("1", "of success that must be shown", 0.99)
    confidence: Confidence = key("1", "at which it must be shown", 0.9)

    @property
    def bounds(self) -> dict[str, Bound]:
        """The requirement on each metric."""
        return self.__pydantic_extra__

    def unmet(self, numbers: Mapping[str, Any]) -> list[str]:
        """Return the requirements that a run's numbers violate, or lack a number for."""
        return [
            name
            for name, bound in self.bounds.items()
            if not bound.margin(numbers.get(name, np.nan)) >= 0
        ]


class Scenario(Table):
    """A vehicle, its landing, its guidance and its campaign. Make one with `simlab.load`."""

    name: Text = key("", "the title of reports", "Landing")
    units: Literal["SI", "nondimensional"] = key("", "changes only the labels", "SI")
    vehicle: Vehicle
    engine: Engine
    rcs: Rcs | None = None
    aero: Aero | None = None
    fins: Fins.Keys | None = None
    planet: Planet | None = None
    environment: Environment
    initial: Initial
    target: Target
    limits: Limits
    phases: tuple[Phase, ...] = Field((), max_length=MOST_PHASES)
    planner: Planner = Planner()
    guidance: Guidance = Guidance()
    software: Software | None = None
    divert: Divert.Keys | None = None
    plant: Plant = Plant()
    failure: Failure.Keys | None = None
    navigation: NavigationErrors.Keys = NavigationErrors.Keys()
    gimbal: Gimbal.Keys | None = None
    throttle: Throttle.Keys | None = None
    ignition: Ignition.Keys | None = None
    cluster: Cluster.Keys | None = None
    tanks: tuple[Tank, ...] = ()
    legs: Legs.Keys | None = None
    ground: Ground | None = None
    turbulence: Turbulence.Keys | None = None
    sensors: Sensors | None = None
    effects: dict[str, OwnEffectKeys] = {}
    metrics: dict[str, ObjectName] = {}
    campaign: Campaign = Campaign()
    dispersions: dict[str, Dispersion] = {}
    requirements: Requirements = Requirements()
    loaded: Loaded = Loaded()

    @model_validator(mode="before")
    @classmethod
    def _with_the_gravity_of_its_planet(cls, data: Any) -> Any:
        return with_gravity(data)

    @field_serializer("environment", mode="wrap")
    def _without_that_gravity(
        self, environment: Environment, dump: SerializerFunctionWrapHandler
    ) -> dict[str, Any]:
        keys: dict[str, Any] = dump(environment)
        if self.planet:
            keys.pop("gravity", None)
        return keys

    @field_serializer("planner", mode="wrap")
    def _without_unset_nodes(
        self, planner: Planner, dump: SerializerFunctionWrapHandler
    ) -> dict[str, Any]:
        keys: dict[str, Any] = dump(planner)
        if self.fins and "nodes" not in planner.model_fields_set:
            keys.pop("nodes", None)
        return keys

    @property
    def errors(self) -> "Errors":
        """The stated size of each error, which is all that a law is told of the dispersions."""
        from simlab.scenario.onboard import stated_errors

        return stated_errors(self)

    def path_of(self, name: str) -> Path:
        """Return where one of `software.files` is: beside the scenario that named it, or on a
        machine that lacks that folder, in the working folder."""
        if name not in self.loaded.paths:
            raise InputError(f"{name!r} is not in software.files. Add it there.")
        found, here = Path(self.loaded.paths[name]), Path(name.replace("\\", "/")).absolute()
        return here if here.is_file() and not found.parent.is_dir() else found


def has_constant_mass(scenario: Scenario) -> bool:
    """Return whether the engine burns no mass, as an electric one does not."""
    return scenario.engine.specific_impulse == math.inf


def takes_torque(scenario: Scenario) -> bool:
    """Return whether a torque can be commanded: of thrusters, or of engines that throttle apart."""
    return scenario.rcs is not None or bool(scenario.cluster and scenario.cluster.differential)


def has_hardware(scenario: Scenario) -> bool:
    """Return whether the vehicle has any hardware that a plan takes as ideal."""
    names = ("gimbal", "throttle", "ignition", "cluster", "tanks", "legs", "sensors")
    return any(getattr(scenario, name) for name in names)


def empty_mass(scenario: Scenario) -> float:
    """Return the dry mass, or one that a vehicle of constant mass is well clear of."""
    vehicle = scenario.vehicle
    return vehicle.wet_mass / 2 if has_constant_mass(scenario) else vehicle.dry_mass


def aero_table(scenario: Scenario) -> AeroTable | None:
    """Return the scenario's aerodynamic table, if it has one."""
    name = scenario.aero and scenario.aero.table
    return scenario.loaded.aero[name] if isinstance(name, str) else None


def wind_profile(scenario: Scenario, name: str | None = None) -> list[tuple[float, float, float]]:
    """Return rows of the height above the pad, and of the wind toward the east and the north.

    They are those of `plant.wind_file`, or of another file that the scenario has loaded.
    """
    plant = scenario.plant
    if (name := name or plant.wind_file) is None:
        return [_ZERO]
    return scenario.loaded.wind[name].above_pad(plant.pad_altitude)
