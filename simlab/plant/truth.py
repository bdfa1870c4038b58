"""The true vehicle: its actuator, its integration, and the instants at which things happen."""

import math
from typing import NamedTuple

from simlab.model.building import actuator_limits_of, model_of
from simlab.model.dynamics import aero_force, equations_of_motion
from simlab.model.engine import ActuatorLimits, actuator_response
from simlab.model.state import (
    OFF,
    Control,
    State,
    euler_step,
    interpolate_control,
    with_unit_attitude,
)
from simlab.model.variation import coefficients_at
from simlab.model.vehicle import Model
from simlab.numerics.compiled import inner, large
from simlab.numerics.rotations import Quaternion, from_rotation_vector, rotate
from simlab.numerics.runge_kutta import STAGES, WEIGHTS
from simlab.numerics.vectors import ZERO, Vector, add, times
from simlab.plant.air import Air, air_of, density_ratio, mean_wind
from simlab.plant.noise import GUST, sample
from simlab.scenario import Scenario
from simlab.scenario.schema import Failure, empty_mass
from simlab.support.arrays import Array
from simlab.support.errors import InputError

FLYING, TOUCHDOWN, EMPTY, FAILING = range(4)


class Plant(NamedTuple):
    model: Model
    air: Air
    actuators: ActuatorLimits
    dry_mass: float
    thrust_scale: float
    misalignment: Quaternion
    lag: float
    step: float
    noise_period: float
    target: Vector
    fails_below: float  # the height at which the thrust is still to fail, or −∞


class Burn(NamedTuple):
    """What the actuators are told over one step: a first-order hold, or nothing."""

    on: bool
    first: Control
    last: Control
    holds_attitude: bool  # as by thrusters that are not modelled, in a coast


def true_envelope(scenario: Scenario) -> ActuatorLimits:
    actuators, rate_deg = actuator_limits_of(scenario), scenario.plant.max_gimbal_rate_deg
    return actuators._replace(max_gimbal_rate=math.radians(rate_deg)) if rate_deg else actuators


def plant_of(scenario: Scenario, control_period: float) -> Plant:
    plant = scenario.plant
    about_y, about_z = map(math.radians, plant.misalignment_deg)
    if plant.step is not None and plant.step < control_period / 1000:
        raise InputError(
            f"plant.step = {plant.step:g}: must be at least {control_period / 1000:.2g} for this "
            "landing."
        )
    return Plant(
        model=model_of(scenario, rounding=0.0),
        air=air_of(scenario),
        actuators=true_envelope(scenario),
        dry_mass=empty_mass(scenario),
        thrust_scale=plant.thrust_scale,
        misalignment=from_rotation_vector((0.0, about_y, about_z)),
        lag=plant.actuator_lag,
        step=plant.step or control_period / 2,
        noise_period=control_period,
        target=ZERO,
        fails_below=-math.inf,
    )


def failed(plant: Plant, failure: Failure) -> Plant:
    scale = plant.thrust_scale * failure.thrust_scale
    return plant._replace(thrust_scale=scale, fails_below=-math.inf)


@inner
def has_fallen_to(height: float, x: State) -> bool:
    return x.position[0] <= height and x.velocity[0] < 0.0


@inner
def delivered(plant: Plant, setting: Vector) -> Vector:
    """The thrust on the vehicle, from the engine's setting."""
    return times(plant.thrust_scale, rotate(plant.misalignment, setting))


@inner
def true_air(plant: Plant, noise: Array, time: float, x: State) -> tuple[Vector, Model, Vector]:
    """The wind at the vehicle, the model of this instant, and the aerodynamic force."""
    height = x.position[0]
    wind = add(mean_wind(plant.air, height), sample(noise, plant.noise_period, time, GUST))
    model = coefficients_at(plant.model, wind, x)
    return wind, model, aero_force(times(density_ratio(plant.air, height), model.drag), wind, x)


@inner
def on_the_ground(x: State) -> bool:
    """Before a take-off. Any later contact with the ground ends the flight."""
    return x.position[0] == 0.0 and x.velocity[0] <= 0.0


@large
def _step(
    plant: Plant, noise: Array, time: float, x: State, setting: Control, burn: Burn, h: float
) -> tuple[State, Control]:
    k, after, now = x, x, OFF
    for stage in range(4):
        ahead = STAGES[stage]
        if burn.on and stage != 2:  # stages 1 and 2 share their time
            command = interpolate_control(burn.first, burn.last, ahead)
            now = actuator_response(
                plant.actuators, plant.lag, setting, burn.first, command, ahead * h
            )
        here = euler_step(x, ahead * h, k)
        _, model, aero = true_air(plant, noise, time + ahead * h, here)
        k = equations_of_motion(
            model, here, Control(delivered(plant, now.thrust), now.torque), aero
        )
        if burn.holds_attitude:
            k = State(k.mass, k.position, k.velocity, (0.0, 0.0, 0.0, 0.0), ZERO)
        after = euler_step(after, WEIGHTS[stage] * h, k)
    if on_the_ground(x) and min(after.position[0], after.velocity[0]) <= 0.0:  # it bears the load
        return State(after.mass, x.position, x.velocity, x.attitude, x.rate), now
    return with_unit_attitude(after), now


@large
def advance(
    plant: Plant, noise: Array, time: float, x: State, setting: Control, burn: Burn, span: float
) -> tuple[float, State, Control, int]:
    """Fly for `span`, or to the instant of touchdown, empty tanks or a failure, by bisection.

    Returns the time flown, the state, the actuators' setting and what ended the step.
    """
    steps = max(math.ceil(span / plant.step - 1e-9), 1)
    h = span / steps
    for step in range(steps):
        first = interpolate_control(burn.first, burn.last, step / steps)
        clear, past, share = 0.0, 1.0, 1.0
        while True:
            last = interpolate_control(burn.first, burn.last, (step + share) / steps)
            part = Burn(burn.on, first, last, burn.holds_attitude)
            after, now = _step(plant, noise, time + step * h, x, setting, part, share * h)
            landed = after.position[0] <= 0.0 and not on_the_ground(x)
            empty = burn.on and after.mass <= plant.dry_mass
            if landed or empty or has_fallen_to(plant.fails_below, after):
                if share - clear < 1e-12:
                    event = TOUCHDOWN if landed else EMPTY if empty else FAILING
                    return (step + share) * h, after, now, event
                past = share
            elif share == 1.0:
                break
            else:
                clear = share
            share = past if past - clear < 1e-12 else (clear + past) / 2
        x, setting = after, now
    return span, x, setting, FLYING
