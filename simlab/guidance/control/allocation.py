"""From the motion that is wanted to a thrust, and what the gimbal has left to give."""

import math

from simlab.guidance.tuning import Tuning
from simlab.model.dynamics import Model, motion, turning_per_force
from simlab.model.engine import Envelope, saturated
from simlab.model.state import State
from simlab.numerics.compiled import inner, large
from simlab.numerics.vectors import ZERO, Vector, apply, cross, sub, times

# Corrections count on this share of the gimbal's angle and rate. The plan is using some of each,
# and the true rate may be under the stated one.
SPARE_ANGLE, SPARE_RATE = 0.3, 0.4

HARMLESS_PHASE_LAG = 0.25  # radians at the attitude bandwidth
MOST_OVERDRIVE = 3.0  # more would lean too hard on the learned lag, and on the navigation's noise


@inner
def solve_across(column_y: Vector, column_z: Vector, wanted: Vector) -> Vector:
    """The (0, y, z) for which y `column_y` + z `column_z` has the y and z of `wanted`."""
    per_area = 1.0 / cross(column_y, column_z)[0]
    return 0.0, cross(wanted, column_z)[0] * per_area, cross(column_y, wanted)[0] * per_area


@large
def thrust_for(model: Model, x: State, aero: Vector, axial: float, turning: Vector) -> Vector:
    """The thrust with this axial part that gives the pitch and yaw accelerations of `turning`."""
    unsteered = motion(model, x, (axial, 0.0, 0.0), aero).rate
    by_y = apply(model.inverse_inertia, cross(model.gimbal_point, (0.0, 1.0, 0.0)))
    by_z = apply(model.inverse_inertia, cross(model.gimbal_point, (0.0, 0.0, 1.0)))
    _, y, z = solve_across(by_y, by_z, sub(turning, unsteered))
    return axial, y, z


@inner
def stoppable_rate(model: Model, envelope: Envelope, axial: float, angle: float) -> float:
    """The body rate that the gimbal can still stop within `angle`.

    That is √(2 α θ) at an angular acceleration α, and ∛(j θ²) at an angular jerk j.
    """
    per_radian = axial * turning_per_force(model)
    acceleration = SPARE_ANGLE * per_radian * envelope.max_gimbal
    jerk = SPARE_RATE * per_radian * envelope.max_gimbal_rate
    return min(math.sqrt(2 * acceleration * angle), (jerk * (angle + 1e-12) ** 2) ** (1 / 3))


@inner
def retractable_side(model: Model, envelope: Envelope, axial: float, rate: float) -> float:
    """The side thrust that the gimbal can still take back within a change of `rate`."""
    slew = SPARE_RATE * axial * envelope.max_gimbal_rate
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


@inner
def remaining_lag(tuning: Tuning, lag: float) -> float:
    """The lag that is left of the engine's after `hastened`."""
    if not tuning.estimation:
        return lag
    harmless = max(HARMLESS_PHASE_LAG / tuning.attitude_bandwidth, 2 * tuning.control_period)
    return min(lag, max(harmless, lag / MOST_OVERDRIVE))


@inner
def hastened(tuning: Tuning, lag: float, setting: Vector, wanted: Vector) -> Vector:
    """What to add to a command, so that a lagging engine gets from `setting` to `wanted` sooner."""
    if lag == 0.0 or setting == ZERO:
        return ZERO
    return times(lag / remaining_lag(tuning, lag) - 1.0, sub(wanted, setting))
