"""The attitude controller under laws that plan for a point mass."""

import math
from typing import NamedTuple

from simlab.guidance.control.allocation import (
    SPARE_RATE,
    as_aimed,
    control_for,
    remaining_lag,
    remaining_throttle_lag,
    steering_at,
    stoppable_rate,
)
from simlab.guidance.control.as_point_mass import (
    air_force,
    axis_rate,
    lift_slope,
    percussion_arm,
    thrust_axis,
)
from simlab.guidance.control.gains import attitude_bandwidth
from simlab.guidance.control.guards import most_rate
from simlab.guidance.protocol import Schedule
from simlab.guidance.tuning import SEPARATION, Tuning
from simlab.model.parameters import LAG, model_with_gust
from simlab.model.planet import planet_terms
from simlab.model.state import THRUST, Control, State, thrust_of, unpack
from simlab.model.timescales import MOST_PHASE_LAG
from simlab.numerics.compiled import inner, large
from simlab.numerics.rotations import conjugate, rotate
from simlab.numerics.vectors import (
    UP,
    ZERO,
    Vector,
    add,
    angle_between,
    blend,
    cross,
    dot,
    limit_norm,
    norm,
    sub,
    times,
    unit,
)
from simlab.support.arrays import Array

# The gains on the attitude's angle and rate, in its bandwidth. The damping ratio is then 0.85.
ANGLE_GAIN, RATE_GAIN = 0.6, 1.7
# The sideways loop's share of the position bandwidth, which leaves phase for the attitude's lag,
# and the damping ratio of both position loops
SIDEWAYS_SHARE, DAMPING = 0.8, 0.9
# The shares of the tilt and rate limits that are commanded, since the response overshoots a little
TILT_SHARE, RATE_SHARE = 0.9, 0.92
WIDEST_TILT = 1.4  # radians: further over, the thrust holds up next to nothing
# While the attitude lags, the throttle serves the height this many times before the ground track.
HEIGHT_WEIGHT = 3.0
# Lift can cancel the side force of a lean. Below about this share of it, leaning is given up.
LEAST_EFFECT = 0.3

# The share of the time for a full deflection by which a gimbal starts a planned turn early
SLEW_SHARE = 0.15
# The thrust keeps an upward part: of the least thrust, or of the greatest where that is more.
UP_OF_LEAST, UP_OF_MOST = 0.7, 0.05

_THRUST_AT = THRUST.start


class Reference(NamedTuple):
    """A schedule at one instant. Its path is that of the centre of percussion."""

    thrust: Vector  # as an acceleration
    rate: Vector  # of the thrust's direction, as an inertial angular velocity
    position: Vector
    velocity: Vector
    foreseen: Vector  # what accelerates the path besides the thrust and gravity


@large
def _reference(schedule: Schedule, k: int, time: float, arm: float, gravity: float) -> Reference:
    """Return the reference in interval k or a later one, for a centre of percussion at `arm`."""
    while k + 2 < len(schedule.times) and schedule.times[k + 1] <= time:
        k += 1
    knots, points, after = schedule.times, schedule.points, min(k + 1, len(schedule.times) - 1)
    a, b = unpack(points[k]), unpack(points[after])
    first, last = thrust_of(points[k]), thrust_of(points[after])
    if after == k or time >= knots[after]:
        position = add(b.position, times(arm, unit(last)))
        return Reference(last, ZERO, position, b.velocity, ZERO)
    span, thrusts = knots[after] - knots[k], points[:, _THRUST_AT:]
    share = max(time - knots[k], 0.0) / span
    swings = axis_rate(knots, thrusts, k), axis_rate(knots, thrusts, after)
    rates = cross(unit(first), swings[0]), cross(unit(last), swings[1])
    start, end = add(a.position, times(arm, unit(first))), add(b.position, times(arm, unit(last)))
    velocity = add(a.velocity, times(arm, swings[0]))
    gained = sub(add(b.velocity, times(arm, swings[1])), velocity)
    bow, rise = span * share * (1.0 - share) / 2, sub(last, first)
    return Reference(
        blend(first, last, share),
        blend(rates[0], rates[1], share),
        sub(blend(start, end, share), times(bow, gained)),
        sub(add(velocity, times(share, gained)), times(bow, rise)),
        sub(add(times(1.0 / span, gained), times(gravity, UP)), blend(first, last, 0.5)),
    )


@inner
def _feedback(tuning: Tuning, lag: float, offset: Vector, closing: Vector) -> Vector:
    """Return the acceleration that closes an error in position and velocity. The throttle is
    quicker than the attitude, so the height's loop is the quicker."""
    across = SIDEWAYS_SHARE * attitude_bandwidth(tuning, lag) / SEPARATION
    by_lag = MOST_PHASE_LAG / 2 / max(remaining_throttle_lag(tuning, lag), 1e-300)
    up = min(tuning.throttle_bandwidth, by_lag)
    _, east, north = add(times(across**2, offset), times(2 * DAMPING * across, closing))
    return up**2 * offset[0] + 2 * DAMPING * up * closing[0], east, north


@inner
def _against_lift(slope: float, size: float, axis: Vector, lacking: Vector) -> Vector:
    """Return the change of a thrust of this size that gives, with the lift, what is `lacking`.

    Engine first, a lean makes lift against the thrust's side force. So the lean is divided by what
    remains of it, 1 − slope/size, with damping where that passes through zero.
    """
    along, remains = times(dot(lacking, axis), axis), 1.0 - slope / size
    gain = (1.0 + LEAST_EFFECT**2) * remains / (remains**2 + LEAST_EFFECT**2)
    return blend(along, lacking, gain)


@inner
def _upward(tuning: Tuning, least: float, wanted: Vector) -> Vector:
    """Return an acceleration that is upward by at least so much, and within the tilt limit."""
    up = max(wanted[0], least)
    widest = up * math.tan(min(TILT_SHARE * tuning.max_tilt, WIDEST_TILT))
    return add(times(up, UP), limit_norm((0.0, wanted[1], wanted[2]), widest))


@inner
def _turning(
    tuning: Tuning, gain: float, jerk: float, x: State, rate: Vector, planned: Vector
) -> Vector:
    """Return the angular acceleration, in the body frame, that follows an inertial rate on top of a
    `planned` acceleration. The gimbal can take it back in time, and it keeps the rate limit."""
    inverse = conjugate(x.attitude)
    error = sub(rotate(inverse, rate), x.rate)
    retractable = math.sqrt(2 * SPARE_RATE * jerk * (norm(error) + 1e-12))
    turning = add(limit_norm(times(gain, error), retractable), rotate(inverse, planned))
    _, y, z = add(x.rate, times(1 / gain, turning))
    most = RATE_SHARE * min(most_rate(tuning, x.rate[0]), tuning.max_rate)
    return times(gain, sub(limit_norm((0.0, y, z), most), x.rate))


@inner
def point_and_throttle(
    tuning: Tuning,
    schedule: Schedule,
    k: int,
    learned: Array,
    time: float,
    x: State,
    to_cancel: Vector,
) -> Control:
    """Return the control that turns the vehicle towards the scheduled acceleration, and gives
    it."""
    actuators, by_torque, lag = tuning.actuators, tuning.steering.by_torque, learned[LAG]
    model, aero = model_with_gust(tuning.model, learned, x)
    arm = percussion_arm(by_torque, model, x.mass)
    axis = rotate(x.attitude, thrust_axis(tuning, model, learned))
    spin = rotate(x.attitude, (0.0, x.rate[1], x.rate[2]))
    reference = _reference(schedule, k, time, arm, model.gravity)

    # What the schedule lacks: the air that it did not foresee, and the feedback
    airflow, planned = sub(model.wind, x.velocity), unit(reference.thrust)
    air = times(1.0 / x.mass, air_force(by_torque, model, airflow, planned))
    foreseen = reference.foreseen if schedule.has_path else times(dot(air, planned), planned)
    if model.planet:
        air = add(air, planet_terms(model.planet, model.gravity, x).velocity)
    lacking = sub(foreseen, air)
    if schedule.has_path and tuning.tracking and time >= schedule.times[0]:
        offset = sub(reference.position, add(x.position, times(arm, axis)))
        closing = sub(reference.velocity, add(x.velocity, times(arm, cross(spin, axis))))
        lacking = add(lacking, _feedback(tuning, lag, offset, closing))
    slope = lift_slope(by_torque, model, airflow, planned) / x.mass
    least = max(UP_OF_LEAST * actuators.min_thrust, UP_OF_MOST * actuators.max_thrust) / x.mass
    size = max(norm(reference.thrust) + dot(lacking, planned), least)
    wanted = add(reference.thrust, _against_lift(slope, size, planned, lacking))
    upright = max(planned[0], math.cos(WIDEST_TILT)) if schedule.has_path else 1.0
    wanted = _upward(tuning, least * upright, wanted)

    # The throttle, by weighted least squares. It leads its lag, and pays the centripetal term.
    weighted = (HEIGHT_WEIGHT * max(axis[0], 0.0), axis[1], axis[2])
    lead = remaining_throttle_lag(tuning, lag) + tuning.control_period / 2
    size = dot(weighted, wanted) / max(dot(weighted, axis), 1.0)
    size += norm(_reference(schedule, k, time + lead, arm, model.gravity).thrust)
    size += arm * dot(spin, spin) - norm(reference.thrust)
    axial = min(max(x.mass * size, actuators.min_thrust), actuators.max_thrust) * tuning.powered

    # The attitude: its error asks for a rate on top of the reference's, whose angular acceleration
    # is fed forward as its mean over twice the steering's lag.
    angle, bandwidth = angle_between(axis, wanted), attitude_bandwidth(tuning, lag)
    acceleration, jerk = steering_at(tuning, model, x, axial)
    speed = min(ANGLE_GAIN * bandwidth * angle, stoppable_rate((acceleration, jerk), angle))
    rate = add(reference.rate, times(speed, unit(cross(axis, wanted))))
    ahead = (
        2 * remaining_lag(tuning, lag) + tuning.control_period + SLEW_SHARE * acceleration / jerk
    )
    coming = sub(_reference(schedule, k, time + ahead, arm, model.gravity).rate, reference.rate)
    turning = _turning(tuning, RATE_GAIN * bandwidth, jerk, x, rate, times(1 / ahead, coming))
    u = Control(as_aimed(actuators, learned, times(axial, UP)), ZERO, ZERO)
    return control_for(tuning.steering, model, x, aero, u, sub(turning, to_cancel))
