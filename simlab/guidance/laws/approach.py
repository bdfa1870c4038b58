"""The problem that the point-mass laws solve: from an estimate to a gate, inside the limits."""

import math
from typing import NamedTuple

from simlab.guidance.control.allocation import steering_at
from simlab.guidance.control.as_point_mass import air_force, axis_rate, percussion_arm, thrust_axis
from simlab.guidance.margin_rules import thrust_range
from simlab.guidance.tuning import Tuning
from simlab.model.estimate import Estimate, learned_in, point_in
from simlab.model.parameters import learned_model
from simlab.model.state import State, unpack
from simlab.model.variation import coefficients_at
from simlab.model.vehicle import Model, angular_acceleration_per_torque
from simlab.numerics.compiled import inner, jit
from simlab.numerics.packs import zeros
from simlab.numerics.rotations import pointing_along, rotate
from simlab.numerics.vectors import (
    UP,
    ZERO,
    Vector,
    add,
    as_vector,
    blend,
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

# The shares of the limits that a path may use. The rest is left to the controller's corrections,
# and in the angle of attack to the gusts.
TILT_SHARE, RATE_SHARE, SPEED_SHARE, ATTACK_SHARE = 0.8, 0.8, 0.85, 0.6
TURNING_SHARE = 0.5  # likewise, of the steering's angular acceleration and jerk
MOST_TILT = 1.3  # radians: a little inside the most that the controller commands
CONE_MARGIN = 0.05  # of the lesser of the cone's half-angle and its wall's elevation
# The share of `guidance.thrust_margin` that is left at the gate. The least thrust has only this
# much throughout, since more would leave a light vehicle unable to come down.
LAST_MARGIN = 0.4
# A path keeps above the cone by the height that this share of the spare thrust climbs in
# `FLARE_TIME` radians of the throttle's bandwidth, which is how long a height error takes to close.
FLARE_SHARE, FLARE_TIME = 0.1, 2.0
CLIMB_SHARE = 0.3  # of the spare thrust, with which a path from lower down gains that height


class Bounds(NamedTuple):
    """The limits of a path, with their margins taken off. Angles are in radians."""

    min_thrust: float
    max_thrust: float
    thrust_margins: tuple[float, float]  # of those two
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
    floor: float  # the height that the cone is raised by
    spare: float  # the upward acceleration at full thrust, up to that of gravity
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
    axis: Vector  # of the thrust. It is zero where the path chooses it, and then moves `position`.
    rate: Vector  # the inertial angular velocity
    aim: Aim
    bounds: Bounds


class ApproachPath(NamedTuple):
    """A solution of an `Approach`."""

    times: Array  # from now
    position: Array
    velocity: Array
    acceleration: Array  # of the thrust
    mass: Array


def approach_of(
    scenario: Scenario, tuning: Tuning, estimate: Estimate, aim: Aim, floor: float, left: float
) -> Approach:
    """Return the problem from an estimate, with a share of the burn `left`."""
    model, arm, axis, rate, turning, jerk = _as_point_mass(
        tuning, learned_in(estimate), point_in(estimate)
    )
    center, by_torque = as_vector(estimate.position - estimate.target), tuning.steering.by_torque
    limits, attack, on = scenario.limits, scenario.limits.angle_of_attack, scenario.guidance.margins
    (lowest, highest), (least, _), (_, most) = (
        thrust_range(scenario, estimate.thrust_scale, on * share)
        for share in (0.0, LAST_MARGIN, LAST_MARGIN + (1 - LAST_MARGIN) * left)
    )
    cone = math.radians(limits.approach_cone_deg)
    cone -= CONE_MARGIN * min(cone, math.pi / 2 - cone)
    cone = min(max(cone, off_axis(center)), math.pi / 2)  # from outside, it goes through the start
    bounds = Bounds(
        min_thrust=least,
        max_thrust=most,
        thrust_margins=(least - lowest, highest - most),
        tilt=min(TILT_SHARE * tuning.max_tilt, MOST_TILT),
        rate=RATE_SHARE * tuning.max_rate,
        turning=TURNING_SHARE * turning * by_torque,
        turning_per_thrust=TURNING_SHARE * turning * (not by_torque),
        reversal=turning / jerk,
        speed=SPEED_SHARE * (limits.max_speed or math.inf),
        descent_speed=SPEED_SHARE * (limits.max_descent_speed or math.inf),
        attack=ATTACK_SHARE * math.radians(attack.max_deg) if attack else math.pi,
        attack_above=SPEED_SHARE * attack.above_speed if attack else math.inf,
        cone=cone,
        inside=above_cone(cone, center),
        floor=floor,
        spare=min(max(most / estimate.mass - model.gravity, 0.0), model.gravity),
        flare_time=FLARE_TIME / tuning.throttle_bandwidth,
    )
    position = add(center, times(arm, sub(axis, UP)))
    velocity = add(as_vector(estimate.velocity), times(arm, cross(rate, axis)))
    return Approach(
        model, by_torque, arm, estimate.mass, position, velocity, axis, rate, aim, bounds
    )


def with_free_attitude(approach: Approach) -> Approach:
    """Return the problem in which the path chooses the starting attitude."""
    arm, axis = approach.arm, approach.axis
    return approach._replace(
        position=sub(approach.position, times(arm, sub(axis, UP))),
        velocity=sub(approach.velocity, times(arm, cross(approach.rate, axis))),
        axis=ZERO,
        rate=ZERO,
    )


def continuing(approach: Approach, last: ApproachPath, elapsed: float) -> Approach:
    """Return the problem from the attitude that the last path commands now.

    From the estimated attitude, each new path would accept the controller's lag, and the lags would
    add up.
    """
    axis, rate = _commanded(last.times, last.acceleration, elapsed)
    return approach._replace(axis=axis, rate=rate)


@jit
def _commanded(knots: Array, thrusts: Array, time: float) -> tuple[Vector, Vector]:
    """Return the thrust's direction and its angular velocity at a time."""
    k = 0
    while k + 2 < len(knots) and knots[k + 1] <= time:
        k += 1
    share = min((time - knots[k]) / (knots[k + 1] - knots[k]), 1.0)
    axis = unit(blend(read(thrusts[k], 0), read(thrusts[k + 1], 0), share))
    swing = blend(axis_rate(knots, thrusts, k), axis_rate(knots, thrusts, k + 1), share)
    return axis, cross(axis, swing)


@jit
def _as_point_mass(
    tuning: Tuning, learned: Array, point: Array
) -> tuple[Model, float, Vector, Vector, float, float]:
    """Return the learned model, the arm, the thrust's axis, the angular velocity, and the
    steering's acceleration and jerk at a unit thrust."""
    x, believed = unpack(point), learned_model(tuning.model, learned)
    model = coefficients_at(believed, believed.wind, x)
    in_calm = State(x.mass, x.position, model.wind, x.attitude, x.rate)  # so that no fin counts
    turning, jerk = steering_at(tuning, model, in_calm, 1.0)
    return (
        believed,
        percussion_arm(tuning.steering.by_torque, model, x.mass),
        rotate(x.attitude, thrust_axis(tuning, model, learned)),
        rotate(x.attitude, (0.0, x.rate[1], x.rate[2])),
        turning,
        jerk,
    )


@inner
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
def above_cone(half_angle: float, position: Vector) -> float:
    """Return the distance inside the wall of a cone that has its apex at the target."""
    across = math.sqrt(position[1] ** 2 + position[2] ** 2)
    return math.sin(half_angle) * position[0] - math.cos(half_angle) * across


@inner
def clearance(bounds: Bounds, time: float, arrival: float) -> float:
    """Return how far the centre of mass is to keep inside the cone."""
    near = min(max(arrival - time, 0.0), bounds.flare_time)
    wanted = math.sin(bounds.cone) * (bounds.floor + FLARE_SHARE * bounds.spare * near**2 / 2)
    return min(wanted, bounds.inside + CLIMB_SHARE * bounds.spare * time**2 / 2)


@jit
def of_center_of_mass(arm: float, path: ApproachPath) -> tuple[Array, Array]:
    """Return the positions and the velocities of the centre of mass along a path."""
    position, velocity = zeros((len(path.times), 3)), zeros((len(path.times), 3))
    for k in range(len(path.times)):
        lean = sub(unit(read(path.acceleration[k], 0)), UP)
        swing = axis_rate(path.times, path.acceleration, k)
        write(position[k], 0, sub(read(path.position[k], 0), times(arm, lean)))
        write(velocity[k], 0, sub(read(path.velocity[k], 0), times(arm, swing)))
    return position, velocity
