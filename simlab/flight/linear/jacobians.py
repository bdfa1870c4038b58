"""The Jacobians of the plant's own equations, by central differences, with ideal actuators."""

import ctypes
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from simlab.flight.in_progress import Flight
from simlab.model.building import starting_point
from simlab.model.engine import FinLimits
from simlab.model.signals import ActuatorCommand
from simlab.model.state import ATTITUDE, FINS, STATES, Control, pack, unpack
from simlab.model.timescales import timescales_of
from simlab.numerics.compiled import jit
from simlab.numerics.rotations import from_rotation_vector, multiply
from simlab.numerics.vectors import add, as_vector, sub, times
from simlab.plant import step
from simlab.plant.data import Data
from simlab.plant.effect import Coordinate
from simlab.plant.noise import Randomness
from simlab.plant.plant import Plant
from simlab.results.quantities import COMPONENTS
from simlab.scenario import Scenario
from simlab.scenario.keys import with_values
from simlab.scenario.phases import as_whole_flight, landing_range
from simlab.support.arrays import Array

STEP = 1e-6  # of each quantity's size, which balances rounding against curvature
RIGID_STATES = (
    ("mass", "kg"),
    *((f"position_{axis}", "m") for axis in COMPONENTS["axis"]),
    *((f"velocity_{axis}", "m/s") for axis in COMPONENTS["axis"]),
    *((f"attitude_{axis}", "rad") for axis in COMPONENTS["body_axis"]),
    *((f"rate_{axis}", "rad/s") for axis in COMPONENTS["body_axis"]),
)
INPUTS = (
    ("thrust", "N"),
    *((f"gimbal_{axis}", "rad") for axis in COMPONENTS["body_yz"]),
    *((f"torque_{axis}", "N m") for axis in COMPONENTS["body_axis"]),
    *((f"fin_{axis}", "rad") for axis in COMPONENTS["body_yz"]),
)
_ERROR, _RATE = slice(7, 10), slice(10, 13)  # among the rigid states


class Instant(NamedTuple):
    """The truth at one instant of a flight."""

    time: float
    phase: int
    state: Array  # of the rigid body
    own_states: Mapping[str, float]  # of the effects, where they are not as at the start
    inputs: Array  # as the actuators are set
    wind: Array | None  # with its gusts
    has_failed: bool

    @classmethod
    def at_start(cls, scenario: Scenario) -> "Instant":
        """Return the start of a scenario whose engine is already running."""
        inputs = np.array([scenario.initial.thrust, *[0.0] * 7])
        failed = scenario.failure is not None and scenario.failure.time == 0
        return cls(0.0, 0, starting_point(scenario)[:STATES], {}, inputs, None, failed)

    @classmethod
    def in_flight(cls, flight: Flight, row: int, own_states: list[str]) -> "Instant":
        """Return a row of a flight's record, which has these states of the effects."""
        log = {name: values[row] for name, values in flight.log.items()}
        x, y, z = log["setting"]
        across = math.hypot(y, z)
        angles = np.array([y, z]) * math.atan2(across, x) / (across or 1.0)
        inputs = np.array(
            [math.hypot(x, across), *angles, *log["commanded_torque"], *log["point"][FINS]]
        )
        own = {name: float(log[f"state of {name}"]) for name in own_states}
        failed = flight.numbers.get("failure_time", math.inf) <= log["time"]
        where = float(log["time"]), int(log["phase"]), log["point"][:STATES]
        return cls(*where, own, inputs, log["wind"], failed)


def coordinates_of(plant: Plant) -> list[Coordinate]:
    """Return the states that the effects add to a linear model."""
    return [each for name, effect in plant.tables for each in effect.coordinates(name)]


@jit
def _derivative(data: Data, lit: bool, control: Control, out: Array) -> None:
    step.accept(data)
    step.receive(data, ActuatorCommand(lit, control, control, 1.0))
    pack(step.derivative(data), out)


class IdealPlant:
    """The plant in the air at one instant, with actuators that have no lag and no limit."""

    def __init__(self, scenario: Scenario, instant: Instant, randomness: Randomness) -> None:
        self.instant, self.scenario = instant, _with_ideal_actuators(scenario, instant)
        burn_time, *_, period = timescales_of(scenario)
        self.plant = plant = Plant(self.scenario, period, randomness)
        plant.connect()
        model, limits = plant.data.model, plant.data.model.limits
        model.has_legs = True  # which would bear it on the ground, and are not there
        most, torque = limits.max_thrust, times(2.0, limits.max_torque)
        wide = limits._replace(min_thrust=0.0, max_thrust=3 * most, max_gimbal=math.pi / 2)
        model.limits = plant.data.limits = wide._replace(
            max_torque=torque, fins=FinLimits(2 * limits.fins.max_angle, math.inf, 0.0)
        )
        self.own = coordinates_of(plant)
        own = [instant.own_states.get(name, _at(address).value) for name, _, address, _ in self.own]
        x = instant.state
        self.state = np.array([*x[: ATTITUDE.start], 0.0, 0.0, 0.0, *x[ATTITUDE.stop :], *own])
        if instant.wind is not None:
            self.derivative(self.state, instant.inputs)
            gust = sub(as_vector(instant.wind), plant.data.wind)
            model.vehicle = model.vehicle._replace(wind=add(model.vehicle.wind, gust))
        reach, arm = landing_range(scenario), math.sqrt(model.vehicle.inertia[1][1] / x[0])
        sizes = [x[0], *[reach] * 3, *[reach / burn_time] * 3, *[1.0] * 3, *[1 / burn_time] * 3]
        self._sizes = np.array(
            [*sizes, *np.maximum(np.abs(own), 1.0), most, 1.0, 1.0, *[most * arm] * 3, 1.0, 1.0]
        )

    def derivative(self, x: Array, u: Array) -> Array:
        """Return ẋ. The attitude's three numbers are a turn from the instant's, about body axes."""
        data, instant, rates = self.plant.data, self.instant, np.zeros(STATES)
        nominal = unpack(instant.state.tolist())
        attitude = multiply(nominal.attitude, from_rotation_vector(as_vector(x[_ERROR])))
        data.time, data.state = instant.time, unpack(np.r_[x[: _ERROR.start], attitude, x[_RATE]])
        for each, value in zip(self.own, x[len(RIGID_STATES) :], strict=True):
            _at(each.address).value = value
        for effect in self.plant.effects:
            effect.constrain()
        angle = math.hypot(u[1], u[2])
        thrust = u[0] * np.array([math.cos(angle), *u[1:3] * np.sinc(angle / math.pi)])
        lit = bool(instant.inputs[0])
        control = Control(as_vector(thrust * lit), as_vector(u[3:6]), as_vector([0.0, *u[6:]]))
        _derivative(data, lit, control, rates)
        self.plant.check()
        turning = x[_RATE] - nominal.rate - np.cross(nominal.rate, x[_ERROR])  # to first order
        own = [_at(each.rate).value for each in self.own]
        return np.concatenate([rates[: ATTITUDE.start], turning, rates[ATTITUDE.stop :], own])

    def jacobians(self) -> tuple[Array, Array]:
        """Return ∂ẋ/∂x and ∂ẋ/∂u."""
        point, count = np.append(self.state, self.instant.inputs), len(self.state)

        def at(z: Array) -> Array:
            return self.derivative(z[:count], z[count:])

        steps = np.diag(STEP * self._sizes)
        whole = np.column_stack([(at(point + h) - at(point - h)) / (2 * h.max()) for h in steps])
        return whole[:, :count], whole[:, count:]


def _at(address: int) -> ctypes.c_double:
    return ctypes.c_double.from_address(address)


def _with_ideal_actuators(scenario: Scenario, instant: Instant) -> Scenario:
    data = as_whole_flight(scenario, instant.phase).model_dump(mode="json", exclude_none=True)
    absent = ("gimbal", "throttle", "ignition", "legs", "ground", "turbulence", "sensors", "divert")
    values: dict[str, Any] = {
        **dict.fromkeys((*absent, "engine.max_gimbal_rate_deg", "engine.max_throttle_rate")),
        **dict.fromkeys(("rcs.min_pulse", "rcs.propellant") if scenario.rcs else ()),
        "plant.max_gimbal_rate_deg": None,
        "plant.actuator_lag": 0.0,
        "plant.gust_sigma": 0.0,
        **(
            {"failure.time": 0.0, "failure.height": None}
            if instant.has_failed
            else {"failure": None}
        ),
    }
    return Scenario.model_validate(with_values(data, values))
