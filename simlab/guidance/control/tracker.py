"""Following a 6-DoF path with the LQR's gains, inside the limits and the actuators' means.

The gains act in the path's body frame, as if the vehicle had the path's roll angle and the model
that the path was planned with. The turning that they ask for is then got from the learned model.
A torque about the long axis only damps the roll rate, since the roll angle matters little.
"""

import math

from simlab.arrays import Array
from simlab.guidance.belief import LAG, expected_thrust, in_the_gust, learned_model
from simlab.guidance.control.allocation import (
    as_aimed,
    as_control,
    control_for,
    remaining_lag,
    retractable_side,
    solve_across,
    stoppable_rate,
)
from simlab.guidance.control.gains import ANGLE, LASTING, PASSING, SPIN, R, V, attitude_bandwidth
from simlab.guidance.control.guards import guarded_lean, guarded_spin, guarded_turning
from simlab.guidance.laws.protocol import Schedule
from simlab.guidance.tuning import Means, Tuning
from simlab.model.dynamics import aero_force, motion
from simlab.model.state import Control, State, control_of, held, ramp, together, turned, unpack
from simlab.model.variation import local, local_slope
from simlab.model.vehicle import Model
from simlab.numerics.compiled import inner, large
from simlab.numerics.rotations import Quaternion, conjugate, multiply, roll_of, rotate
from simlab.numerics.vectors import (
    UP,
    Vector,
    add,
    capped,
    cross,
    norm,
    read,
    sub,
    times,
)
from simlab.planning.propagation.integration import propagate

MOST_LEAN = 0.5  # radians from the path's attitude, beyond which its gains mean little


@large
def matched(
    means: Means, believed: Model, x: State, aero: Vector, u: Control, turning: Vector
) -> tuple[Control, Vector]:
    """`u` as it gives this turning in the believed model, and the acceleration that it gives."""
    u = control_for(means, believed, x, aero, u, turning)
    return u, motion(believed, x, u, aero).velocity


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
    axial: float,
    outer: Vector,
    angle: Vector,
    rate: Vector,
) -> Vector:
    """The LQR's correction, as nested loops that each can saturate.

    The `outer` errors ask for a lean, the error in that for a spin, and the error in that for a
    side thrust. While nothing saturates, the result is the LQR's own.
    """
    spin = sub(rate, path.rate)
    lean = guarded_lean(tuning, path, capped(_cancelling(gains, ANGLE, outer), MOST_LEAN))
    behind = sub(angle, lean)
    wanted = _cancelling(gains, SPIN, _from_across(gains, ANGLE, behind))
    wanted = capped(wanted, stoppable_rate(tuning, model, axial, norm(behind)))
    _, y, z = sub(spin, guarded_spin(tuning, path, rate[0], wanted))
    _, side_y, side_z = _from_across(gains, SPIN, (0.0, y, z))
    most = retractable_side(tuning, model, axial, math.hypot(y, z))
    along = add(outer, add(_from_across(gains, ANGLE, angle), _from_across(gains, SPIN, spin)))[0]
    return add(times(along, UP), capped((0.0, side_y, side_z), most))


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
) -> tuple[Control, Control]:
    """What is wanted now and after `span`, both inside interval k of the schedule."""
    start, length = schedule.times[k], schedule.times[k + 1] - schedule.times[k]
    at_start, at_end = control_of(schedule.points[k]), control_of(schedule.points[k + 1])
    since, means = min(time - start, length), tuning.means
    first = held(at_start, at_end, since / length)
    last = held(at_start, at_end, min((since + span) / length, 1.0))
    if not tuning.tracking:
        return first, last
    path = propagate(model, unpack(schedule.points[k]), at_start, first, since)
    planned = local_slope(model, path, first)
    relative = multiply(conjugate(path.attitude), x.attitude)
    roll, angle = roll_of(relative), cross(UP, rotate(relative, UP))
    unroll, rate = conjugate(roll), rotate(roll, x.rate)

    # What the believed vehicle would do on the path, with its own mass and roll angle
    rolled = multiply(path.attitude, roll)
    on_path = State(x.mass, path.position, path.velocity, rolled, rotate(unroll, path.rate))
    turning, u = rotate(unroll, planned.rate), _in_its_frame(tuning, learned, unroll, first)
    believed, aero = in_the_gust(tuning.model, learned, on_path)
    _, gusty = matched(means, believed, on_path, aero, u, turning)
    believed = local(learned_model(tuning.model, learned), believed.wind, on_path)
    aero = aero_force(believed.drag, believed.wind, on_path)
    _, steady = matched(means, believed, on_path, aero, u, turning)

    gains, nominal = schedule.gains[k], local(tuning.model, model.wind, x)
    outer = add(
        add(
            _from_vector(gains, R, sub(x.position, path.position)),
            _from_vector(gains, V, sub(x.velocity, path.velocity)),
        ),
        add(
            _from_vector(gains, LASTING, sub(steady, planned.velocity)),
            _from_vector(gains, PASSING, sub(gusty, steady)),
        ),
    )
    axial = max(first.thrust[0], tuning.envelope.min_thrust)
    correction = _cascade(tuning, nominal, gains, path, axial, outer, angle, rate)
    # Leading the plan's ramp by the lag cancels the lag.
    lag = remaining_lag(tuning, learned[LAG])
    lead = ramp(at_start, at_end, lag / length)
    wanted = together(first, together(as_control(means, correction), lead))

    unrolled = State(x.mass, x.position, x.velocity, multiply(x.attitude, unroll), rate)
    _, y, z = rotate(unroll, local_slope(model, unrolled, wanted).rate)
    rolling = attitude_bandwidth(tuning, learned[LAG]) * (path.rate[0] - rate[0])
    believed, aero = in_the_gust(tuning.model, learned, x)
    acting = Control(expected_thrust(learned, setting.thrust), setting.torque)
    present, turning = motion(believed, x, acting, aero).rate, (planned.rate[0] + rolling, y, z)
    turning = guarded_turning(tuning, nominal, path, x, wanted.thrust[0], lag, present, turning)
    u = control_for(
        means, believed, x, aero, _in_its_frame(tuning, learned, unroll, wanted), turning
    )
    return u, together(u, turned(unroll, ramp(first, last, 1.0)))


@inner
def _in_its_frame(tuning: Tuning, learned: Array, unroll: Quaternion, planned: Control) -> Control:
    thrust, torque = turned(unroll, planned)
    return Control(as_aimed(tuning.envelope, learned, thrust), torque)
