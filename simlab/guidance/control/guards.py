"""Keeping the tracker's corrections inside the limits on the attitude and the acceleration."""

import math

from simlab.guidance.tuning import Tuning
from simlab.model.state import Control, State, with_thrust
from simlab.numerics.compiled import inner, large
from simlab.numerics.rotations import conjugate, rotate
from simlab.numerics.vectors import (
    UP,
    Vector,
    add,
    angle_between,
    cross,
    dot,
    limit_norm,
    norm,
    sub,
    times,
    unit,
)

# A guard stands this share inside its limit, and so many sigmas of the navigation error more.
GUARD_SHARE, GUARD_SIGMAS = 0.01, 2.5
# Of the rate limit, for each radian that a delay costs at the attitude bandwidth: how far a turn
# may overshoot its guard, which looks ahead by a first-order lag alone
DELAYED_SHARE = 0.3
# The shares of two limits that are guarded by estimates of the wind, and of the thrust and the drag
ANGLE_OF_ATTACK_SHARE, ACCELERATION_SHARE = 0.88, 0.985
NEAREST_GUARD = 0.7  # of the limit, however poor the navigation
# Of the steering's acceleration and jerk, that a guard counts on to stop a turn
BRAKING_SHARE = 0.5
# Beyond these a limit is lost, and guarding it would only lose the landing too: the share of the
# rate limit that a roll takes, and the share by which the tilt or the plan's rate is beyond it.
ROLL_SHARE, PASSED_SHARE = 0.9, 0.15


@inner
def _guard(limit: float, sigma: float) -> float:
    return max((1 - GUARD_SHARE) * limit - GUARD_SIGMAS * sigma, NEAREST_GUARD * limit)


@inner
def most_tilt(tuning: Tuning) -> float:
    """Return the greatest tilt that the tracker may ask for, which allows for the navigation
    error."""
    return _guard(tuning.max_tilt, tuning.navigation.attitude)


@inner
def most_rate(tuning: Tuning, roll_rate: float) -> float:
    """Return the greatest body rate in pitch and yaw that the tracker may ask for."""
    late = DELAYED_SHARE * tuning.attitude_bandwidth * tuning.lags.steering.least
    most = _guard((1 - late) * tuning.max_rate, tuning.navigation.rate)
    return math.sqrt(most**2 - roll_rate**2) if abs(roll_rate) < ROLL_SHARE * most else math.inf


@inner
def guarded_lean(tuning: Tuning, path: State, lean: Vector) -> Vector:
    """Return a turn away from the path's attitude, cut back to the tilt limit."""
    nose, up = unit(add(UP, cross(lean, UP))), rotate(conjugate(path.attitude), UP)
    beyond = angle_between(nose, up) - max(most_tilt(tuning), angle_between(UP, up))
    return add(lean, times(max(beyond, 0.0), unit(cross(nose, up))))


@inner
def guarded_angle_of_attack(tuning: Tuning, path: State, airflow: Vector, lean: Vector) -> Vector:
    """Return a turn away from the path's attitude, cut back to the angle of attack's limit.

    `airflow` is the wind less the velocity.
    """
    limit, above_speed = tuning.max_angle_of_attack
    if norm(airflow) <= above_speed:
        return lean
    nose, along = unit(add(UP, cross(lean, UP))), unit(rotate(conjugate(path.attitude), airflow))
    beyond = angle_between(nose, along) - ANGLE_OF_ATTACK_SHARE * limit
    return add(lean, times(max(beyond, 0.0), unit(cross(nose, along))))


@inner
def guarded_thrust(tuning: Tuning, mass: float, aero: Vector, u: Control) -> Control:
    """Return a control whose thrust, with the air's force, keeps the limit on the acceleration."""
    if math.isinf(tuning.max_acceleration) or not u.thrust[0]:
        return u
    most, (x, y, z) = ACCELERATION_SHARE * tuning.max_acceleration * mass, add(u.thrust, aero)
    beyond = x - math.sqrt(max(most**2 - y**2 - z**2, 0.0))
    axial = max(u.thrust[0] - max(beyond, 0.0), tuning.actuators.min_thrust)
    return with_thrust(u, (axial, u.thrust[1], u.thrust[2])) if beyond > 0.0 else u


@inner
def guarded_spin(tuning: Tuning, path: State, roll_rate: float, spin: Vector) -> Vector:
    """Return a body rate on top of the path's, cut back to the rate limit if the path keeps
    that."""
    if norm(path.rate) > (1 + PASSED_SHARE) * tuning.max_rate:
        return spin
    planned = (0.0, path.rate[1], path.rate[2])
    return sub(limit_norm(add(planned, spin), most_rate(tuning, roll_rate)), planned)


@inner
def _held_back(turning: Vector, along: Vector, room: float, delay: float, jerk: float) -> Vector:
    """Cut the angular acceleration `along` an axis to what can be taken off again before the rate
    has grown by `room`."""
    most = min(abs(room) / delay, math.sqrt(2 * jerk * (abs(room) + 1e-12)))
    return sub(turning, times(max(dot(turning, along) - math.copysign(most, room), 0.0), along))


@large
def guarded_turning(
    tuning: Tuning,
    authority: tuple[float, float],
    path: State,
    x: State,
    lag: float,
    present: Vector,
    turning: Vector,
) -> Vector:
    """Return an angular acceleration, cut back so that the tilt and the rate can stop at their
    limits.

    These are control barriers on the state one `lag` ahead, which the command drives without lag.
    `present` is the angular acceleration now.
    """
    delay = max(0.7 * lag, 3 * tuning.control_period)
    acceleration, jerk = BRAKING_SHARE * authority[0], BRAKING_SHARE * authority[1]
    up, rate = rotate(conjugate(x.attitude), UP), add(x.rate, times(lag, present))
    outward = unit(cross(up, UP))
    room = most_tilt(tuning) - angle_between(UP, up) - lag * dot(x.rate, outward)
    if room > -PASSED_SHARE * tuning.max_tilt:
        stoppable = min(
            abs(room) / (3 * delay),  # nearly critical damping
            math.sqrt(2 * acceleration * abs(room)),
            (jerk * (room**2 + 1e-24)) ** (1 / 3),
        )
        room = math.copysign(stoppable, room) - dot(rate, outward)
        turning = _held_back(turning, outward, room, delay, jerk)
    across = (0.0, rate[1], rate[2])
    room = most_rate(tuning, rate[0]) - norm(across)
    if room == math.inf or norm(path.rate) > (1 + PASSED_SHARE) * tuning.max_rate:
        return turning
    return _held_back(turning, unit(across), room, delay, jerk)
