"""The problem that the point-mass laws solve: from an estimate to a gate, inside the limits."""

import math
from typing import NamedTuple

import numpy as np

from simlab.guidance.control.allocation import steering_at
from simlab.guidance.control.as_point_mass import (
    air_force,
    axis_rate,
    percussion_arm,
    thrust_axis,
)
from simlab.guidance.control.attitude import WIDEST_TILT
from simlab.guidance.margins import thrust_range
from simlab.guidance.tuning import Tuning
from simlab.model.estimate import Estimate, learned_in, point_in
from simlab.model.parameters import learned_model
from simlab.model.state import State, unpack
from simlab.model.variation import coefficients_at
from simlab.model.vehicle import Model, angular_acceleration_per_torque
from simlab.numerics.compiled import inner, jit, large
from simlab.numerics.packs import zeros
from simlab.numerics.rotations import pointing_along, rotate
from simlab.numerics.vectors import (
    UP,
    ZERO,
    Vector,
    add,
    as_vector,
    cross,
    norm,
    off_axis,
    read,
    sub,
    times,
    unit,
    write,
)
from simlab.scenario import Scenario
from simlab.support.arrays import Array

# The shares of the limits that a path may use. The rest is left to the controller's corrections.
TILT_SHARE, RATE_SHARE, SPEED_SHARE, ATTACK_SHARE = 0.8, 0.8, 0.85, 0.6
CONE_MARGIN = 0.05  # of the lesser of the cone's half-angle and its elevation
# Likewise of the steering's angular acceleration and jerk, which also trims the vehicle
TURNING_SHARE, JERK_SHARE = 0.5, 0.5
# A path keeps above the cone by the height that this share of the spare thrust climbs in
# `FLARE_TIME` radians of the throttle's bandwidth, which is how long a height error takes to close.
FLARE_SHARE, FLARE_TIME = 0.1, 2.0
CLIMB_SHARE = 0.3  # of the spare thrust, with which a path from lower down gains that height


class Bounds(NamedTuple):
    """The limits of a path, with their margins taken off. Angles are in radians."""

    min_thrust: float
    max_thrust: float
    reserve: float  # the margin at each end of the throttle
    tilt: float
    rate: float
    turning: float  # the angular acceleration that thrusters give
    turning_per_thrust: float  # and that a gimbal gives
    reversal: float  # the time in which a gimbal takes that from zero to its greatest
    speed: float
    descent_speed: float
    attack: float  # the angle of attack,
    attack_above: float  # above this airspeed
    cone: float  # the half-angle, about the target
    inside: float  # the distance from the start to the cone's wall
    floor: float  # the height of the cone's apex
    spare: float  # the upward acceleration at full thrust
    flare_time: float


class Aim(NamedTuple):
    """Where a path ends, upright and no longer turning."""

    position: Vector  # from the target
    velocity: Vector
    thrust: float  # as an acceleration
    least_mass: float


class Approach(NamedTuple):
    """A landing problem for the centre of percussion.

    Positions are from the target, and lowered by `arm`, so that upright they are the vehicle's.
    """

    model: Model  # with what has been learned
    by_torque: bool
    arm: float
    mass: float
    position: Vector
    velocity: Vector
    axis: Vector  # of the thrust; zero where the path may choose it
    rate: Vector  # the inertial angular velocity
    aim: Aim
    bounds: Bounds


class Path(NamedTuple):
    """A path of the centre of percussion."""

    times: Array  # from now
    position: Array  # from the target
    velocity: Array
    acceleration: Array  # of the thrust
    mass: Array


def approach_of(
    scenario: Scenario,
    tuning: Tuning,
    estimate: Estimate,
    aim: Aim,
    floor: float,
    margin: float,
    free_attitude: bool,
) -> Approach:
    """Return the problem from an estimate, with a share `margin` of the thrust's margin."""
    point, learned = point_in(estimate), learned_in(estimate)
    model, arm, axis, rate, turning, jerk = _as_point_mass(tuning, learned, point)
    position, velocity = (
        as_vector(estimate.position - estimate.target),
        as_vector(estimate.velocity),
    )
    limits, attack = scenario.limits, scenario.limits.angle_of_attack
    least, most = thrust_range(scenario, estimate.thrust_scale, margin)
    by_torque = tuning.steering.by_torque
    # From outside the cone, the path keeps to a cone through its start.
    cone = math.radians(limits.approach_cone_deg)
    cone -= CONE_MARGIN * min(cone, math.pi / 2 - cone)
    cone = min(max(cone, off_axis(position)), math.pi / 2)
    bounds = Bounds(
        min_thrust=least,
        max_thrust=most,
        reserve=estimate.thrust_scale * scenario.engine.max_thrust - most,
        tilt=min(TILT_SHARE * tuning.max_tilt, 0.95 * WIDEST_TILT),
        rate=RATE_SHARE * tuning.max_rate,
        turning=TURNING_SHARE * turning * by_torque,
        turning_per_thrust=TURNING_SHARE * turning * (not by_torque),
        reversal=TURNING_SHARE * turning / (JERK_SHARE * jerk),
        speed=SPEED_SHARE * (limits.max_speed or math.inf),
        descent_speed=SPEED_SHARE * (limits.max_descent_speed or math.inf),
        attack=ATTACK_SHARE * math.radians(attack.max_deg) if attack else math.pi,
        attack_above=SPEED_SHARE * attack.above_speed if attack else math.inf,
        cone=cone,
        inside=math.sin(cone) * position[0] - math.cos(cone) * math.hypot(*position[1:]),
        floor=floor,
        spare=min(max(most / estimate.mass - model.gravity, 0.0), model.gravity),
        flare_time=FLARE_TIME / tuning.throttle_bandwidth,
    )
    if free_attitude:
        axis = rate = ZERO
    else:
        position = add(position, times(arm, sub(axis, UP)))
        velocity = add(velocity, times(arm, cross(rate, axis)))
    return Approach(
        Model(*model), by_torque, arm, estimate.mass, position, velocity, axis, rate, aim, bounds
    )


@jit
def _as_point_mass(
    tuning: Tuning, learned: Array, point: Array
) -> tuple[Model, float, Vector, Vector, float, float]:
    """Return the learned model, the arm, the thrust's axis, the angular velocity, and the
    steering's acceleration and jerk at a unit thrust."""
    x, believed = unpack(point), learned_model(tuning.model, learned)
    model = coefficients_at(believed, believed.wind, x)
    turning, jerk = steering_at(tuning, model, 1.0)
    return (
        believed,
        percussion_arm(tuning.steering.by_torque, model, x.mass),
        rotate(x.attitude, thrust_axis(tuning, model, learned)),
        rotate(x.attitude, (0.0, x.rate[1], x.rate[2])),
        turning,
        jerk,
    )


@large
def air_effect(
    model: Model, by_torque: bool, mass: float, position: Vector, velocity: Vector, axis: Vector
) -> tuple[Vector, Vector]:
    """Return the linear and angular acceleration from the air, in the mean wind."""
    airflow = sub(model.wind, velocity)
    if model.variation:
        x = State(mass, position, velocity, pointing_along(axis), ZERO)
        model = coefficients_at(model, model.wind, x)
    moment = model.center_of_pressure[0] * model.drag[1] * norm(airflow)
    return (
        times(1.0 / mass, air_force(by_torque, model, airflow, axis)),
        times(moment * angular_acceleration_per_torque(model), cross(axis, airflow)),
    )


@inner
def above_cone(bounds: Bounds, position: Vector) -> float:
    """Return the distance inside the wall of the cone that has its apex on the ground."""
    across = math.sqrt(position[1] ** 2 + position[2] ** 2)
    return math.sin(bounds.cone) * position[0] - math.cos(bounds.cone) * across


@inner
def clearance(approach: Approach, time: float, duration: float) -> tuple[float, float]:
    """Return how far the centre of mass is to keep inside the cone, and how much of that is
    margin."""
    bounds = approach.bounds
    near, sin = min(max(duration - time, 0.0), bounds.flare_time), math.sin(bounds.cone)
    wanted = sin * (bounds.floor + FLARE_SHARE * bounds.spare * near**2 / 2)
    kept = min(wanted, bounds.inside + CLIMB_SHARE * bounds.spare * time**2 / 2)
    return kept, max(kept, 0.0)


@jit
def of_center_of_mass(arm: float, path: Path) -> tuple[Array, Array]:
    """Return the positions and velocities of the centre of mass, along a path of the centre of
    percussion."""
    position, velocity = zeros((len(path.times), 3)), zeros((len(path.times), 3))
    for k in range(len(path.times)):
        lean = sub(unit(read(path.acceleration[k], 0)), UP)
        swing = axis_rate(path.times, path.acceleration, k)
        write(position[k], 0, sub(read(path.position[k], 0), times(arm, lean)))
        write(velocity[k], 0, sub(read(path.velocity[k], 0), times(arm, swing)))
    return position, velocity
