"""From the motion that is wanted to a thrust, a torque and fin angles, within their limits."""

import math
from typing import NamedTuple

from simlab.guidance.tuning import SteeringMode, Tuning, throttle_lag
from simlab.model.dynamics import equations_of_motion
from simlab.model.engine import ActuatorLimits, saturated, within_stops
from simlab.model.parameters import THRUST_SCALE, expected_thrust
from simlab.model.state import OFF, Control, State, scaled_difference, with_torque
from simlab.model.vehicle import (
    Model,
    angular_acceleration_per_force,
    angular_acceleration_per_torque,
)
from simlab.numerics.compiled import inner, large
from simlab.numerics.vectors import (
    UP,
    ZERO,
    Vector,
    add,
    apply,
    clipped,
    cross,
    dot,
    limit_norm,
    sub,
    times,
    unit,
)
from simlab.support.arrays import Array

# Corrections count on this share of the gimbal's angle and rate. The plan is using some of each,
# and the true rate may be under the stated one.
SPARE_ANGLE, SPARE_RATE = 0.3, 0.4

TRIMMING_ANGLE = 0.8  # the share of its angle that a gimbal trims with, where a torque can help

# The share of the stated backlash that is made up for, since too much would chatter, and how many
# times as fast as the command the servo crosses it
BACKLASH_SHARE, BACKLASH_GAIN = 0.9, 4.0

HARMLESS_PHASE_LAG = 0.25  # radians at the attitude bandwidth
MOST_OVERDRIVE = 3.0  # more would lean too hard on the learned lag, and on the navigation's noise


@inner
def solve_across(column_y: Vector, column_z: Vector, wanted: Vector) -> Vector:
    """Return the (0, y, z) for which y `column_y` + z `column_z` has the y and z of `wanted`."""
    per_area = 1.0 / cross(column_y, column_z)[0]
    return 0.0, cross(wanted, column_z)[0] * per_area, cross(column_y, wanted)[0] * per_area


@large
def _steered(
    by_torque: bool, model: Model, x: State, aero: Vector, u: Control, turning: Vector
) -> Control:
    """With the side thrust, or else the torque, that gives the pitch and yaw of `turning`."""
    thrust, torque, fins = u
    if by_torque:
        torque, y, z = (torque[0], 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)
    else:
        thrust = thrust[0], 0.0, 0.0
        y, z = (
            cross(model.gimbal_point, (0.0, 1.0, 0.0)),
            cross(model.gimbal_point, (0.0, 0.0, 1.0)),
        )
    lacking = sub(turning, equations_of_motion(model, x, Control(thrust, torque, fins), aero).rate)
    more = solve_across(apply(model.inverse_inertia, y), apply(model.inverse_inertia, z), lacking)
    if by_torque:
        return Control(thrust, add(torque, more), fins)
    return Control(add(thrust, more), torque, fins)


@inner
def fin_moment(model: Model, x: State) -> float:
    """Return the fins' torque for a radian. It has the sign of their station."""
    air = sub(x.velocity, model.wind)
    return model.surfaces.normal * dot(air, air) * model.surfaces.station


@inner
def _fin_share(steering: SteeringMode, model: Model, moment: float, axial: float) -> float:
    """Return the share of a correction that the fins give. Beside a gimbal it is such that both
    meet their stops together. Thrusters burn propellant, so they yield to fins as strong."""
    own = abs(moment) * steering.fins
    if steering.by_torque or not axial:
        return own / max(own, steering.torque, 1e-300)
    return own / (own + axial * steering.gimbal * abs(model.gimbal_point[0]))


@large
def _with_fins(
    steering: SteeringMode, model: Model, x: State, aero: Vector, u: Control, turning: Vector
) -> Control:
    """Return `u` with the fins giving their share of what it lacks of `turning`, and whatever of
    the rest would take the gimbal beyond its stop."""
    moment, (axial, y, z) = fin_moment(model, x), u.thrust
    if not moment:
        return u
    lacking = apply(model.inertia, sub(turning, equations_of_motion(model, x, u, aero).rate))
    rest = times(1.0 - _fin_share(steering, model, moment, axial), lacking)
    if axial and not steering.by_torque:
        arm = model.gimbal_point[0]
        side = add((0.0, y, z), times(1.0 / arm, cross(rest, UP)))
        side = limit_norm(side, max(axial * steering.gimbal, math.hypot(y, z)))
        rest = times(arm, cross(UP, sub(side, (0.0, y, z))))
    more = times(1.0 / moment, cross(sub(lacking, rest), UP))
    return Control(
        u.thrust, u.torque, clipped(add(u.fins, more), (0.0, steering.fins, steering.fins))
    )


@large
def control_for(
    steering: SteeringMode, model: Model, x: State, aero: Vector, u: Control, turning: Vector
) -> Control:
    """Return `u`, changed to give the angular acceleration `turning`.

    Its roll is left as it is where there is no torque for it. Without thrust, the torque steers.
    """
    by_torque = steering.by_torque or not u.thrust[0]
    if steering.fins:
        u = _with_fins(steering, model, x, aero, u, turning)
    u = _steered(by_torque, model, x, aero, u, turning)
    if not steering.roll_torque:
        return u
    lacking = (turning[0] - equations_of_motion(model, x, u, aero).rate[0]) * model.inertia[0][0]
    roll = min(max(u.torque[0] + lacking, -steering.roll_torque), steering.roll_torque)
    u = with_torque(u, (roll, u.torque[1], u.torque[2]))
    return _steered(by_torque, model, x, aero, u, turning)


@large
def trim(actuators: ActuatorLimits, model: Model, x: State, aero: Vector, axial: float) -> Control:
    """Return the control that holds the attitude: the gimbal, which costs nothing, and then the
    torque."""
    u = Control((axial, 0.0, 0.0), ZERO, ZERO)
    if actuators.max_gimbal:
        u = _steered(False, model, x, aero, u, ZERO)
    if not (actuators.max_torque[1] and actuators.max_torque[2]):
        return u
    most = TRIMMING_ANGLE * axial * math.tan(actuators.max_gimbal)
    _, y, z = limit_norm((0.0, u.thrust[1], u.thrust[2]), most)
    return _steered(True, model, x, aero, Control((axial, y, z), ZERO, ZERO), ZERO)


@inner
def as_aimed(actuators: ActuatorLimits, learned: Array, thrust: Vector) -> Vector:
    """Return a thrust as the engine can aim it. A fixed engine's points along its misalignment."""
    if actuators.max_gimbal:
        return thrust
    return times(thrust[0] / learned[THRUST_SCALE], expected_thrust(learned, UP))


class Effectors(NamedTuple):
    """What a unit of the feedback's outputs asks of each actuator, at one instant.

    The three outputs are a thrust. Where the torque steers, the side parts stand for a torque: the
    one that they would give on an arm of 1 toward the tail. Fins give their share of the same
    torque, and with the engine off the thrusters give the rest.
    """

    axial: float
    side: float
    torque: float
    fins: float
    lever: float  # the torque that a unit of the side parts stands for
    moment: float  # see `fin_moment`


@inner
def effectors_at(steering: SteeringMode, model: Model, x: State, axial: float) -> Effectors:
    """Return how a correction is shared out, at a state and an axial thrust."""
    lever, share, moment = 1.0 if steering.by_torque else -model.gimbal_point[0], 0.0, 0.0
    if steering.fins:
        moment = fin_moment(model, x)
        share = _fin_share(steering, model, moment, axial)
    fins = -share * lever / moment if moment else 0.0
    if steering.by_torque or not axial:
        return Effectors(1.0 * (axial > 0.0), 0.0, (1.0 - share) * lever, fins, lever, moment)
    return Effectors(1.0, 1.0 - share, 0.0, fins, lever, moment)


@inner
def as_control(effectors: Effectors, correction: Vector) -> Control:
    """Return the control that the feedback's three outputs stand for."""
    x, y, z = correction
    return Control(
        (effectors.axial * x, effectors.side * y, effectors.side * z),
        times(effectors.torque, (0.0, z, -y)),
        times(effectors.fins, (0.0, y, z)),
    )


@inner
def as_correction(effectors: Effectors, u: Control) -> Vector:
    """Return the inverse of `as_control`."""
    others = sub(cross(UP, u.torque), times(effectors.moment, u.fins))
    return add(u.thrust, times(1.0 / effectors.lever, others))


@inner
def angular_acceleration_per_correction(steering: SteeringMode, model: Model) -> float:
    """Return the angular acceleration from a unit side correction, by whichever actuator steers."""
    return (
        angular_acceleration_per_torque(model)
        if steering.by_torque
        else angular_acceleration_per_force(model)
    )


@inner
def steering_at(tuning: Tuning, model: Model, x: State, axial: float) -> tuple[float, float]:
    """Return the greatest angular acceleration and jerk of whatever steers, at this state and this
    thrust, which is 0 with the engine off."""
    actuators = tuning.actuators
    if tuning.steering.by_torque or not axial:
        _, y, z = actuators.max_torque
        acceleration, jerk = min(y / model.inertia[1][1], z / model.inertia[2][2]), math.inf
    else:
        per_radian = axial * angular_acceleration_per_force(model)
        acceleration, jerk = (
            per_radian * actuators.max_gimbal,
            per_radian * actuators.max_gimbal_rate,
        )
    if not actuators.fins.max_angle:
        return acceleration, jerk
    per_radian = abs(fin_moment(model, x)) * angular_acceleration_per_torque(model)
    own = per_radian * actuators.fins.max_angle
    if math.isinf(jerk) and own > acceleration:  # the thrusters yield to them
        acceleration = jerk = 0.0
    return acceleration + own, jerk + (per_radian * actuators.fins.max_rate if own else 0.0)


@inner
def stoppable_rate(authority: tuple[float, float], angle: float) -> float:
    """Return the body rate that can still be stopped within `angle`.

    That is √(2 α θ) at an angular acceleration α, and ∛(j θ²) at an angular jerk j.
    """
    acceleration, jerk = authority
    by_jerk = (SPARE_RATE * jerk * (angle + 1e-12) ** 2) ** (1 / 3)
    return min(math.sqrt(2 * SPARE_ANGLE * acceleration * angle), by_jerk)


@inner
def retractable_side(steering: SteeringMode, model: Model, jerk: float, rate: float) -> float:
    """Return the side correction that can still be taken back within a change of `rate`."""
    most = math.sqrt(2 * SPARE_RATE * jerk * (rate + 1e-12))
    return most / angular_acceleration_per_correction(steering, model)


@inner
def within(actuators: ActuatorLimits, wanted: Vector, before: float, reach: float) -> Vector:
    """Saturate a thrust, giving up axial thrust before the side thrust that holds the attitude.

    The throttle can get no further than `reach` from its axial thrust `before`.
    """
    side = wanted[1] ** 2 + wanted[2] ** 2
    least = math.sqrt(max(actuators.min_thrust**2 - side, 0.0))
    most = actuators.max_thrust * math.cos(actuators.max_gimbal)
    most = math.sqrt(max(actuators.max_thrust**2 - side, most**2))
    least = max(least, actuators.min_thrust * math.cos(actuators.max_gimbal))
    axial = min(max(wanted[0], before - reach), before + reach) if before else wanted[0]
    return saturated(actuators, (min(max(axial, least), most), wanted[1], wanted[2]))


@large
def allocate(
    tuning: Tuning, arm: Vector, wanted: Control, setting: Vector, reach: float, horizon: float
) -> Control:
    """Allocate a wanted control within the limits: the gimbal and the torque each add what the
    other cannot.

    `arm` is the torque's lever on a change of the engine's setting. Within `horizon`, the gimbal
    gets only as far from `setting` as its rate allows.
    """
    actuators, thrust = tuning.actuators, wanted.thrust
    fins = within_stops(actuators.fins, wanted.fins)
    if not tuning.powered:
        return Control(ZERO, clipped(wanted.torque, actuators.max_torque), fins)
    if actuators.max_torque == ZERO:
        return Control(within(actuators, thrust, setting[0], reach), ZERO, fins)
    if tuning.steering.by_torque and actuators.max_gimbal:
        lacking = sub(wanted.torque, clipped(wanted.torque, actuators.max_torque))
        thrust = add(thrust, times(1.0 / arm[0], cross(lacking, UP)))
    reached = thrust = within(actuators, thrust, setting[0], reach)
    if setting[0]:
        present = times(thrust[0] / setting[0], setting)
        slew = thrust[0] * actuators.max_gimbal_rate * horizon
        reached = add(present, limit_norm(sub(thrust, present), slew))
    _, y, z = cross(arm, sub(wanted.thrust, reached))
    return Control(thrust, clipped(add(wanted.torque, (0.0, y, z)), actuators.max_torque), fins)


@inner
def _after_lead(tuning: Tuning, lag: float, least: float) -> float:
    if not tuning.estimation:
        return lag
    harmless = max(HARMLESS_PHASE_LAG / tuning.attitude_bandwidth, 2 * tuning.control_period)
    return min(lag, max(harmless, lag / MOST_OVERDRIVE, least))


@inner
def remaining_lag(tuning: Tuning, lag: float) -> float:
    """Return what is left of the steering's learned lag after `lead_compensation`."""
    return _after_lead(tuning, lag, tuning.lags.steering.least)


@inner
def remaining_throttle_lag(tuning: Tuning, lag: float) -> float:
    """Return what is left of the throttle's lag, where the steering has the learned `lag`."""
    return _after_lead(tuning, throttle_lag(tuning, lag), tuning.lags.throttle.least)


@inner
def lead_compensation(tuning: Tuning, lag: float, setting: Control, wanted: Control) -> Control:
    """Return what to add to a command, so that lagging actuators get from `setting` to `wanted`
    sooner."""
    if setting.thrust == ZERO:
        return OFF
    gain = lag / remaining_lag(tuning, lag) - 1.0 if lag else 0.0
    own = throttle_lag(tuning, lag)
    more = (own / remaining_throttle_lag(tuning, lag) - 1.0 if own else 0.0) - gain
    thrust, torque, _ = scaled_difference(setting, wanted, gain)
    rise = times(more * (wanted.thrust[0] / setting.thrust[0] - 1.0), setting.thrust)
    return Control(add(thrust, rise), torque, ZERO)


@inner
def across_backlash(tuning: Tuning, play: Vector, before: Vector, now: Vector) -> Vector:
    """Return the angle to add to a command, which keeps the servo against the side of the backlash
    that the thrust is moving toward. It was `play` while the command was `before`."""
    moved, most = sub(unit(now), unit(before)), BACKLASH_SHARE * tuning.backlash / 2
    return clipped(add(play, times(BACKLASH_GAIN, moved)), (0.0, most, most))
