"""Following a 6-DoF path with the LQR's gains, inside the limits and the actuators' means.

The gains act in the path's body frame, as if the vehicle had the path's roll angle and the model
that the path was planned with. The turning that they ask for is then got from the learned model.
A torque about the long axis only damps the roll rate, since the roll angle matters little.
"""

import math

from simlab.guidance.control.allocation import (
    as_aimed,
    as_control,
    control_for,
    effectors_at,
    remaining_lag,
    remaining_throttle_lag,
    retractable_side,
    solve_across,
    steering_at,
    stoppable_rate,
)
from simlab.guidance.control.gains import (
    ANGLE,
    BIAS,
    GUST_ACCELERATION,
    SPIN,
    R,
    V,
    attitude_bandwidth,
)
from simlab.guidance.control.guards import (
    guarded_angle_of_attack,
    guarded_lean,
    guarded_spin,
    guarded_thrust,
    guarded_turning,
)
from simlab.guidance.protocol import Schedule
from simlab.guidance.tuning import SteeringMode, Tuning
from simlab.model.dynamics import aero_force, equations_of_motion
from simlab.model.parameters import LAG, WIND, expected_thrust, learned_model, model_with_gust
from simlab.model.state import (
    Control,
    State,
    add_controls,
    control_of,
    interpolate_control,
    rotate_control,
    scaled_difference,
    unpack,
    with_thrust,
)
from simlab.model.variation import coefficients_at, varying_derivative
from simlab.model.vehicle import Model
from simlab.numerics.compiled import inner, large
from simlab.numerics.rotations import Quaternion, conjugate, multiply, roll_part, rotate
from simlab.numerics.vectors import (
    UP,
    ZERO,
    Vector,
    add,
    cross,
    limit_norm,
    norm,
    read,
    sub,
    times,
)
from simlab.planning.propagation.integration import propagate
from simlab.support.arrays import Array

MOST_LEAN = 0.5  # radians from the path's attitude, beyond which its gains mean little


@large
def matched(
    steering: SteeringMode, believed: Model, x: State, aero: Vector, u: Control, turning: Vector
) -> tuple[Control, Vector]:
    """Return `u` as it gives this turning in the believed model, and the acceleration that it
    gives."""
    u = control_for(steering, believed, x, aero, u, turning)
    return u, equations_of_motion(believed, x, u, aero).velocity


@inner
def _from_vector(gains: Array, at: int, a: Vector) -> Vector:
    """The part of the correction that comes from three of the inputs."""
    first = times(a[0], read(gains[:, at], 0))
    return add(first, _from_across(gains, at + 1, a))


@inner
def _from_across(gains: Array, at: int, a: Vector) -> Vector:
    """Likewise from two, which are the y and z of a."""
    return add(times(a[1], read(gains[:, at], 0)), times(a[2], read(gains[:, at + 1], 0)))


@inner
def _cancelling(gains: Array, at: int, correction: Vector) -> Vector:
    """The values of two inputs at which their side thrust cancels that of `correction`."""
    return solve_across(read(gains[:, at], 0), read(gains[:, at + 1], 0), times(-1.0, correction))


@inner
def _cascade(
    tuning: Tuning,
    model: Model,
    gains: Array,
    path: State,
    airflow: Vector,
    authority: tuple[float, float],
    outer: Vector,
    angle: Vector,
    rate: Vector,
) -> Vector:
    """The LQR's correction, as nested loops that each can saturate.

    The `outer` errors ask for a lean, the error in that for a spin, and the error in that for a
    side thrust. While nothing saturates, the result is the LQR's own.
    """
    spin = sub(rate, path.rate)
    lean = guarded_lean(tuning, path, limit_norm(_cancelling(gains, ANGLE, outer), MOST_LEAN))
    if (
        tuning.steering.fins or not tuning.powered
    ):  # the air then turns it, as far as it is asked to
        lean = guarded_angle_of_attack(tuning, path, airflow, lean)
    behind = sub(angle, lean)
    wanted = _cancelling(gains, SPIN, _from_across(gains, ANGLE, behind))
    wanted = limit_norm(wanted, stoppable_rate(authority, norm(behind)))
    _, y, z = sub(spin, guarded_spin(tuning, path, rate[0], wanted))
    _, side_y, side_z = _from_across(gains, SPIN, (0.0, y, z))
    most = retractable_side(tuning.steering, model, authority[1], math.hypot(y, z))
    along = add(outer, add(_from_across(gains, ANGLE, angle), _from_across(gains, SPIN, spin)))[0]
    return add(times(along, UP), limit_norm((0.0, side_y, side_z), most))


@inner
def track(
    tuning: Tuning,
    model: Model,
    schedule: Schedule,
    k: int,
    learned: Array,
    time: float,
    span: float,
    x: State,
    setting: Control,
    to_cancel: Vector,
) -> tuple[Control, Control]:
    """Return the control that is wanted now and after `span`, both inside interval k of the
    schedule."""
    start, length = schedule.times[k], schedule.times[k + 1] - schedule.times[k]
    at_start, at_end = control_of(schedule.points[k]), control_of(schedule.points[k + 1])
    since, steering = min(time - start, length), tuning.steering
    first = interpolate_control(at_start, at_end, since / length)
    last = interpolate_control(at_start, at_end, min((since + span) / length, 1.0))
    if not tuning.tracking:
        return first, last
    path = propagate(model, unpack(schedule.points[k]), at_start, first, since)
    planned = varying_derivative(model, path, first)
    relative = multiply(conjugate(path.attitude), x.attitude)
    roll, angle = roll_part(relative), cross(UP, rotate(relative, UP))
    unroll, rate = conjugate(roll), rotate(roll, x.rate)

    # What the believed vehicle would do on the path, with its own mass and roll angle
    rolled = multiply(path.attitude, roll)
    on_path = State(x.mass, path.position, path.velocity, rolled, rotate(unroll, path.rate))
    turning, u = rotate(unroll, planned.rate), _in_its_frame(tuning, learned, unroll, first)
    believed, aero = model_with_gust(tuning.model, learned, on_path)
    _, gusty = matched(steering, believed, on_path, aero, u, turning)
    airflow, mean_wind = sub(believed.wind, x.velocity), read(learned, WIND)
    believed = coefficients_at(learned_model(tuning.model, learned), mean_wind, on_path)
    aero = aero_force(believed.drag, believed.wind, on_path)
    _, steady = matched(steering, believed, on_path, aero, u, turning)

    gains, nominal = schedule.gains[k], coefficients_at(tuning.model, model.wind, x)
    outer = add(
        add(
            _from_vector(gains, R, sub(x.position, path.position)),
            _from_vector(gains, V, sub(x.velocity, path.velocity)),
        ),
        add(
            _from_vector(gains, BIAS, sub(steady, planned.velocity)),
            _from_vector(gains, GUST_ACCELERATION, sub(gusty, steady)),
        ),
    )
    least = tuning.actuators.min_thrust
    axial = max(first.thrust[0], least) * tuning.powered
    authority = steering_at(tuning, nominal, x, axial)
    correction = _cascade(tuning, nominal, gains, path, airflow, authority, outer, angle, rate)
    # Leading the plan's ramp by the lag cancels the lag.
    lag = remaining_lag(tuning, learned[LAG])
    lead = scaled_difference(at_start, at_end, lag / length)
    slower = (remaining_throttle_lag(tuning, learned[LAG]) - lag) / length
    rise = times(slower * (at_end.thrust[0] - at_start.thrust[0]) / max(axial, least), first.thrust)
    fins = times(tuning.actuators.fins.lag / length, sub(at_end.fins, at_start.fins))
    lead = Control(add(lead.thrust, rise), lead.torque, fins)
    shared = as_control(effectors_at(steering, nominal, x, axial), correction)
    wanted = add_controls(first, add_controls(shared, lead))

    unrolled = State(x.mass, x.position, x.velocity, multiply(x.attitude, unroll), rate)
    _, y, z = rotate(unroll, varying_derivative(model, unrolled, wanted).rate)
    rolling = attitude_bandwidth(tuning, learned[LAG]) * (path.rate[0] - rate[0])
    believed, aero = model_with_gust(tuning.model, learned, x)
    acting = with_thrust(setting, expected_thrust(learned, setting.thrust))
    present, turning = (
        add(equations_of_motion(believed, x, acting, aero).rate, to_cancel),
        (planned.rate[0] + rolling, y, z),
    )
    authority = steering_at(tuning, nominal, x, max(wanted.thrust[0], least) * tuning.powered)
    turning = guarded_turning(tuning, authority, path, x, lag, present, turning)
    u = control_for(
        steering,
        believed,
        x,
        aero,
        guarded_thrust(tuning, x.mass, aero, _in_its_frame(tuning, learned, unroll, wanted)),
        sub(turning, to_cancel),
    )
    return u, add_controls(u, rotate_control(unroll, scaled_difference(first, last, 1.0)))


@inner
def _in_its_frame(tuning: Tuning, learned: Array, unroll: Quaternion, planned: Control) -> Control:
    u = rotate_control(unroll, planned)
    return with_thrust(u, as_aimed(tuning.actuators, learned, u.thrust) if tuning.powered else ZERO)
