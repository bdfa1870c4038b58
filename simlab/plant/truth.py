"""The true vehicle: its actuator, its integration, and the instants at which things happen."""

import math
from typing import NamedTuple

from simlab.arrays import Array
from simlab.errors import InputError
from simlab.model.dynamics import Model, aero_force, model_of, motion
from simlab.model.engine import Envelope, actuated, envelope_of
from simlab.model.state import State, moved, with_unit_attitude
from simlab.numerics.compiled import inner, jit, large
from simlab.numerics.rotations import Quaternion, from_rotation_vector, rotate
from simlab.numerics.runge_kutta import STAGES, WEIGHTS
from simlab.numerics.vectors import ZERO, Vector, add, blend, times
from simlab.plant.air import Air, air_of, density_ratio, mean_wind
from simlab.plant.noise import GUST, sample
from simlab.scenario import Scenario

FLYING, TOUCHDOWN, EMPTY = 0, 1, 2


class Plant(NamedTuple):
    model: Model
    air: Air
    envelope: Envelope
    dry_mass: float
    thrust_scale: float
    misalignment: Quaternion
    lag: float
    step: float
    noise_period: float


class Burn(NamedTuple):
    """What the engine is told over one step: a first-order hold, or nothing."""

    on: bool
    first: Vector
    last: Vector
    holds_attitude: bool  # as by thrusters that are not modelled, in a coast


def true_envelope(scenario: Scenario) -> Envelope:
    envelope, rate_deg = envelope_of(scenario), scenario.plant.max_gimbal_rate_deg
    return envelope._replace(max_gimbal_rate=math.radians(rate_deg)) if rate_deg else envelope


def plant_of(scenario: Scenario, control_period: float) -> Plant:
    plant = scenario.plant
    about_y, about_z = map(math.radians, plant.misalignment_deg)
    if plant.step is not None and plant.step < control_period / 1000:
        raise InputError(
            f"plant.step = {plant.step:g}: must be at least {control_period / 1000:.2g} for this "
            "landing."
        )
    return Plant(
        model=model_of(scenario),
        air=air_of(scenario),
        envelope=true_envelope(scenario),
        dry_mass=scenario.vehicle.dry_mass,
        thrust_scale=plant.thrust_scale,
        misalignment=from_rotation_vector((0.0, about_y, about_z)),
        lag=plant.actuator_lag,
        step=plant.step or control_period / 2,
        noise_period=control_period,
    )


@inner
def delivered(plant: Plant, setting: Vector) -> Vector:
    """The thrust on the vehicle, from the engine's setting."""
    return times(plant.thrust_scale, rotate(plant.misalignment, setting))


@inner
def true_air(plant: Plant, noise: Array, time: float, x: State) -> tuple[Vector, Vector]:
    """The wind at the vehicle, and the aerodynamic force on it."""
    height = x.position[0]
    wind = add(mean_wind(plant.air, height), sample(noise, plant.noise_period, time, GUST))
    return wind, aero_force(times(density_ratio(plant.air, height), plant.model.drag), wind, x)


@inner
def on_the_ground(x: State) -> bool:
    """Before a take-off. Any later contact with the ground ends the flight."""
    return x.position[0] == 0.0 and x.velocity[0] <= 0.0


@large
def _step(
    plant: Plant, noise: Array, time: float, x: State, setting: Vector, burn: Burn, h: float
) -> tuple[State, Vector]:
    k, after, now = x, x, ZERO
    for stage in range(4):
        ahead = STAGES[stage]
        if burn.on and stage != 2:  # stages 1 and 2 share their time
            command = blend(burn.first, burn.last, ahead)
            now = actuated(plant.envelope, plant.lag, setting, burn.first, command, ahead * h)
        here = moved(x, ahead * h, k)
        aero = true_air(plant, noise, time + ahead * h, here)[1]
        k = motion(plant.model, here, delivered(plant, now), aero)
        if burn.holds_attitude:
            k = State(k.mass, k.position, k.velocity, (0.0, 0.0, 0.0, 0.0), ZERO)
        after = moved(after, WEIGHTS[stage] * h, k)
    if on_the_ground(x) and min(after.position[0], after.velocity[0]) <= 0.0:  # it bears the load
        return State(after.mass, x.position, x.velocity, x.attitude, x.rate), now
    return with_unit_attitude(after), now


@jit
def advance(
    plant: Plant, noise: Array, time: float, x: State, setting: Vector, burn: Burn, span: float
) -> tuple[float, State, Vector, int]:
    """Fly for `span`, or to the instant of touchdown or of empty tanks, found by bisection.

    Returns the time flown, the state, the engine's setting and what ended the step.
    """
    steps = max(math.ceil(span / plant.step - 1e-9), 1)
    h = span / steps
    for step in range(steps):
        first = blend(burn.first, burn.last, step / steps)
        clear, past, share = 0.0, 1.0, 1.0
        while True:
            last = blend(burn.first, burn.last, (step + share) / steps)
            part = Burn(burn.on, first, last, burn.holds_attitude)
            after, now = _step(plant, noise, time + step * h, x, setting, part, share * h)
            landed = after.position[0] <= 0.0 and not on_the_ground(x)
            if landed or (burn.on and after.mass <= plant.dry_mass):
                if share - clear < 1e-12:
                    return (step + share) * h, after, now, TOUCHDOWN if landed else EMPTY
                past = share
            elif share == 1.0:
                break
            else:
                clear = share
            share = past if past - clear < 1e-12 else (clear + past) / 2
        x, setting = after, now
    return span, x, setting, FLYING
