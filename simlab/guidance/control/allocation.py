"""From the motion that is wanted to a thrust and a torque, and what they have left to give."""

import math

from simlab.arrays import Array
from simlab.guidance.belief import THRUST_SCALE, expected_thrust
from simlab.guidance.tuning import Means, Tuning
from simlab.model.dynamics import motion
from simlab.model.engine import Envelope, saturated
from simlab.model.state import OFF, Control, State, ramp
from simlab.model.vehicle import Model, turning_per_force, turning_per_torque
from simlab.numerics.compiled import inner, large
from simlab.numerics.vectors import UP, ZERO, Vector, add, apply, capped, clipped, cross, sub, times

# Corrections count on this share of the gimbal's angle and rate. The plan is using some of each,
# and the true rate may be under the stated one.
SPARE_ANGLE, SPARE_RATE = 0.3, 0.4

TRIMMING_ANGLE = 0.8  # the share of its angle that a gimbal trims with, where a torque can help

HARMLESS_PHASE_LAG = 0.25  # radians at the attitude bandwidth
MOST_OVERDRIVE = 3.0  # more would lean too hard on the learned lag, and on the navigation's noise


@inner
def solve_across(column_y: Vector, column_z: Vector, wanted: Vector) -> Vector:
    """The (0, y, z) for which y `column_y` + z `column_z` has the y and z of `wanted`."""
    per_area = 1.0 / cross(column_y, column_z)[0]
    return 0.0, cross(wanted, column_z)[0] * per_area, cross(column_y, wanted)[0] * per_area


@large
def _steered(
    by_torque: bool, model: Model, x: State, aero: Vector, u: Control, turning: Vector
) -> Control:
    """With the side thrust, or else the torque, that gives the pitch and yaw of `turning`."""
    thrust, torque = u
    if by_torque:
        torque, y, z = (torque[0], 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)
    else:
        thrust = thrust[0], 0.0, 0.0
        y, z = (
            cross(model.gimbal_point, (0.0, 1.0, 0.0)),
            cross(model.gimbal_point, (0.0, 0.0, 1.0)),
        )
    lacking = sub(turning, motion(model, x, Control(thrust, torque), aero).rate)
    more = solve_across(apply(model.inverse_inertia, y), apply(model.inverse_inertia, z), lacking)
    return Control(thrust, add(torque, more)) if by_torque else Control(add(thrust, more), torque)


@large
def control_for(
    means: Means, model: Model, x: State, aero: Vector, u: Control, turning: Vector
) -> Control:
    """`u`, changed to give the angular acceleration `turning`. Its roll is left to itself where
    there is no torque for it."""
    u = _steered(means.by_torque, model, x, aero, u, turning)
    if not means.roll_torque:
        return u
    lacking = (turning[0] - motion(model, x, u, aero).rate[0]) * model.inertia[0][0]
    roll = min(max(u.torque[0] + lacking, -means.roll_torque), means.roll_torque)
    u = Control(u.thrust, (roll, u.torque[1], u.torque[2]))
    return _steered(means.by_torque, model, x, aero, u, turning)


@large
def trim(envelope: Envelope, model: Model, x: State, aero: Vector, axial: float) -> Control:
    """What holds the attitude: the gimbal, which costs nothing, and then the torque."""
    u = Control((axial, 0.0, 0.0), ZERO)
    if envelope.max_gimbal:
        u = _steered(False, model, x, aero, u, ZERO)
    if not (envelope.max_torque[1] and envelope.max_torque[2]):
        return u
    most = TRIMMING_ANGLE * axial * math.tan(envelope.max_gimbal)
    _, y, z = capped((0.0, u.thrust[1], u.thrust[2]), most)
    return _steered(True, model, x, aero, Control((axial, y, z), ZERO), ZERO)


@inner
def as_aimed(envelope: Envelope, learned: Array, thrust: Vector) -> Vector:
    """A fixed engine's thrust points where its misalignment has it."""
    if envelope.max_gimbal:
        return thrust
    return times(thrust[0] / learned[THRUST_SCALE], expected_thrust(learned, UP))


@inner
def as_control(means: Means, correction: Vector) -> Control:
    """The feedback's three outputs are a thrust. Where the torque steers, the side parts stand for
    a torque: the one that they would give on an arm of 1 toward the tail."""
    if means.by_torque:
        return Control((correction[0], 0.0, 0.0), cross(correction, UP))
    return Control(correction, ZERO)


@inner
def as_correction(means: Means, u: Control) -> Vector:
    """The inverse of `as_control`."""
    return add(times(u.thrust[0], UP), cross(UP, u.torque)) if means.by_torque else u.thrust


@inner
def turning_per_correction(means: Means, model: Model) -> float:
    return turning_per_torque(model) if means.by_torque else turning_per_force(model)


@inner
def steering_at(tuning: Tuning, model: Model, axial: float) -> tuple[float, float]:
    """The greatest angular acceleration and jerk of whichever steers, at this thrust."""
    envelope = tuning.envelope
    if tuning.means.by_torque:
        _, y, z = envelope.max_torque
        return min(y / model.inertia[1][1], z / model.inertia[2][2]), math.inf
    per_radian = axial * turning_per_force(model)
    return per_radian * envelope.max_gimbal, per_radian * envelope.max_gimbal_rate


@inner
def stoppable_rate(tuning: Tuning, model: Model, axial: float, angle: float) -> float:
    """The body rate that can still be stopped within `angle`.

    That is √(2 α θ) at an angular acceleration α, and ∛(j θ²) at an angular jerk j.
    """
    acceleration, jerk = steering_at(tuning, model, axial)
    by_jerk = (SPARE_RATE * jerk * (angle + 1e-12) ** 2) ** (1 / 3)
    return min(math.sqrt(2 * SPARE_ANGLE * acceleration * angle), by_jerk)


@inner
def retractable_side(tuning: Tuning, model: Model, axial: float, rate: float) -> float:
    """The side thrust that the gimbal can still take back within a change of `rate`."""
    if tuning.means.by_torque:
        return math.inf
    slew = SPARE_RATE * axial * tuning.envelope.max_gimbal_rate
    return math.sqrt(2 * slew * (rate + 1e-12) / turning_per_force(model))


@inner
def within(envelope: Envelope, wanted: Vector, before: float, reach: float) -> Vector:
    """Saturate, giving up axial thrust before the side thrust that holds the attitude.

    The throttle can get no further than `reach` from its axial thrust `before`.
    """
    side = wanted[1] ** 2 + wanted[2] ** 2
    least = math.sqrt(max(envelope.min_thrust**2 - side, 0.0))
    most = envelope.max_thrust * math.cos(envelope.max_gimbal)
    most = math.sqrt(max(envelope.max_thrust**2 - side, most**2))
    least = max(least, envelope.min_thrust * math.cos(envelope.max_gimbal))
    axial = min(max(wanted[0], before - reach), before + reach) if before else wanted[0]
    return saturated(envelope, (min(max(axial, least), most), wanted[1], wanted[2]))


@large
def shared(
    tuning: Tuning, arm: Vector, wanted: Control, setting: Vector, reach: float, horizon: float
) -> Control:
    """Saturate, with the gimbal and the torque each giving what the other cannot.

    `arm` is the torque's lever on a change of the engine's setting. Within `horizon`, the gimbal
    gets only as far from `setting` as its rate allows.
    """
    envelope, thrust = tuning.envelope, wanted.thrust
    if envelope.max_torque == ZERO:
        return Control(within(envelope, thrust, setting[0], reach), ZERO)
    if tuning.means.by_torque and envelope.max_gimbal:
        lacking = sub(wanted.torque, clipped(wanted.torque, envelope.max_torque))
        thrust = add(thrust, times(1.0 / arm[0], cross(lacking, UP)))
    reached = thrust = within(envelope, thrust, setting[0], reach)
    if setting[0]:
        present = times(thrust[0] / setting[0], setting)
        slew = thrust[0] * envelope.max_gimbal_rate * horizon
        reached = add(present, capped(sub(thrust, present), slew))
    _, y, z = cross(arm, sub(wanted.thrust, reached))
    return Control(thrust, clipped(add(wanted.torque, (0.0, y, z)), envelope.max_torque))


@inner
def remaining_lag(tuning: Tuning, lag: float) -> float:
    """The lag that is left of the engine's after `hastened`."""
    if not tuning.estimation:
        return lag
    harmless = max(HARMLESS_PHASE_LAG / tuning.attitude_bandwidth, 2 * tuning.control_period)
    return min(lag, max(harmless, lag / MOST_OVERDRIVE))


@inner
def hastened(tuning: Tuning, lag: float, setting: Control, wanted: Control) -> Control:
    """What to add to a command, so that lagging actuators get from `setting` to `wanted` sooner."""
    if lag == 0.0 or setting.thrust == ZERO:
        return OFF
    return ramp(setting, wanted, lag / remaining_lag(tuning, lag) - 1.0)
