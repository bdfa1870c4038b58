"""The tables of a scenario file, as frozen values."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

Vector = tuple[float, float, float]


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Vehicle(Table):
    wet_mass: float
    dry_mass: float
    inertia: Vector | tuple[Vector, Vector, Vector]
    gimbal_point: Vector
    center_of_pressure: Vector = (0.0, 0.0, 0.0)


class Engine(Table):
    specific_impulse: float
    min_thrust: float
    max_thrust: float
    max_gimbal_deg: float
    nozzle_area: float = 0.0


class Aero(Table):
    reference_area: float
    axial: float
    lateral: float


class Environment(Table):
    gravity: float
    density: float = 0.0
    pressure: float = 0.0
    wind: Vector = (0.0, 0.0, 0.0)
    standard_gravity: float = 9.80665


class Initial(Table):
    position: Vector
    velocity: Vector
    attitude: tuple[float, float, float, float] | None = None
    rate_deg: Vector = (0.0, 0.0, 0.0)
    max_coast: float = 0.0


class Target(Table):
    descent_speed: float


class AngleOfAttack(Table):
    above_speed: float
    max_deg: float  # below 90


class LineOfSight(Table):
    beyond_range: float
    max_deg: float  # below 90


class Limits(Table):
    approach_cone_deg: float  # up to 90
    max_tilt_deg: float  # up to 180
    max_rate_deg: float
    angle_of_attack: AngleOfAttack | None = None
    line_of_sight: LineOfSight | None = None
    custom: tuple[str, ...] = ()  # "package.module:name" of a simlab.TriggeredConstraint


class Planner(Table):
    nodes: int = 20  # at least 4
    burn_time_guess: float | None = None
    objective: Literal["fuel", "time"] = "fuel"
    initialization: Literal["straight-line", "3dof"] = "straight-line"
    method: Literal["adaptive", "paper"] = "adaptive"
    solver: Literal["qoco", "clarabel", "ecos"] = "qoco"  # "ecos" is the cvxpy reference path
    coast: Literal["vacuum", "air"] = "vacuum"  # model of the coast; guidance always uses "air"
    max_iterations: int = 60  # of each attempt


class Guidance(Table):
    law: str = "scvx"
    period: float | None = None  # default: a twelfth of the estimated burn
    latency: float = 0.0  # may exceed the period
    resolving: bool = True
    tracking: bool = True
    estimation: bool = True
    margins: bool = True
    final_descent: bool = True
    thrust_margin: float = 0.1  # share of the throttle range held back at each end, below 0.5
    gimbal_margin: float = 0.2  # share of the gimbal and rate limits held back, below 1
    limit_margin: float = 0.1
    gate_height: float | None = None  # where the final descent starts; default from the vehicle
    control_period: float | None = None  # of the tracker and estimator; default from the vehicle
    options: dict[str, bool | int | float | str] = {}  # for a user's own law


class Divert(Table):
    """Moves the target once; guidance learns of it only then. Give `height` or `time`."""

    offset: tuple[float, float]  # east, north
    height: float | None = None
    time: float | None = None


class Plant(Table):
    thrust_scale: float = 1.0
    misalignment_deg: tuple[float, float] = (0.0, 0.0)  # about body y and z
    actuator_lag: float = 0.0
    max_gimbal_rate_deg: float | None = None
    gust_sigma: float | Vector = 0.0
    gust_correlation_time: float = 2.0
    wind_file: str | None = None
    pad_altitude: float | None = None  # above sea level, for wind files that measure from there
    wind_profile: tuple[Vector, ...] = ()  # rows of height above the pad, east, north; rising
    density_scale_height: float | None = None
    step: float | None = None  # longest integration step; default half the control period
    time_limit: float | None = None  # default: five times the estimated burn, plus the coast


class Navigation(Table):
    position_sigma: float | Vector = 0.0
    velocity_sigma: float | Vector = 0.0
    attitude_sigma_deg: float | Vector = 0.0
    rate_sigma_deg: float | Vector = 0.0
    correlation_time: float = 5.0
    accelerometer_sigma: float | Vector | None = None  # default velocity_sigma / correlation_time

    @property
    def accelerometer_noise(self):
        import numpy as np
        return np.ones(3)*self.velocity_sigma/self.correlation_time


class Campaign(Table):
    runs: int = 100
    seed: int = 0
    sampling: Literal["random", "latin-hypercube", "sobol"] = "random"


class Scenario(Table):
    name: str = "Landing"
    units: Literal["SI", "nondimensional"] = "SI"
    vehicle: Vehicle
    engine: Engine
    aero: Aero | None = None
    environment: Environment
    initial: Initial
    target: Target
    limits: Limits
    planner: Planner = Planner()
    guidance: Guidance = Guidance()
    divert: Divert | None = None
    plant: Plant = Plant()
    navigation: Navigation = Navigation()
    campaign: Campaign = Campaign()
    dispersions: dict[str, Any] = {}
    requirements: dict[str, Any] = {}

    def as_guidance_sees_it(self):
        return self.model_copy(update={"plant": Plant(), "divert": None})
