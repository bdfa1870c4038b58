"""Following a 6-DoF path with the LQR's gains, inside the limits and the gimbal's means.

The gains act in the path's body frame, as if the vehicle had the path's roll angle and the model
that the path was planned with. The turning that they ask for is then got from the learned model.
"""

import math

from simlab.arrays import Array
from simlab.guidance.belief import LAG, expected_thrust, gusty_aero, learned_model
from simlab.guidance.control.allocation import (
    remaining_lag,
    retractable_side,
    solve_across,
    stoppable_rate,
    thrust_for,
)
from simlab.guidance.control.gains import ANGLE, LASTING, PASSING, SPIN, R, V
from simlab.guidance.control.guards import guarded_lean, guarded_spin, guarded_turning
from simlab.guidance.laws.protocol import Schedule
from simlab.guidance.tuning import Tuning
from simlab.model.dynamics import Model, aero_force, motion, slope
from simlab.model.state import State, thrust_of, unpack
from simlab.numerics.compiled import inner, large
from simlab.numerics.rotations import conjugate, multiply, roll_of, rotate
from simlab.numerics.vectors import (
    UP,
    Vector,
    add,
    blend,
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
    believed: Model, x: State, aero: Vector, axial: float, turning: Vector
) -> tuple[Vector, Vector]:
    """The thrust that gives this turning in the believed model, and the acceleration it gives."""
    thrust = thrust_for(believed, x, aero, axial, turning)
    return thrust, motion(believed, x, thrust, aero).velocity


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
    model, envelope, spin = tuning.model, tuning.envelope, sub(rate, path.rate)
    lean = guarded_lean(tuning, path, capped(_cancelling(gains, ANGLE, outer), MOST_LEAN))
    behind = sub(angle, lean)
    wanted = _cancelling(gains, SPIN, _from_across(gains, ANGLE, behind))
    wanted = capped(wanted, stoppable_rate(model, envelope, axial, norm(behind)))
    _, y, z = sub(spin, guarded_spin(tuning, path, rate[0], wanted))
    _, side_y, side_z = _from_across(gains, SPIN, (0.0, y, z))
    most = retractable_side(model, envelope, axial, math.hypot(y, z))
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
    setting: Vector,
) -> tuple[Vector, Vector]:
    """The thrust wanted now and after `span`, both inside interval k of the schedule."""
    start, length = schedule.times[k], schedule.times[k + 1] - schedule.times[k]
    at_start, at_end = thrust_of(schedule.points[k]), thrust_of(schedule.points[k + 1])
    since = min(time - start, length)
    first = blend(at_start, at_end, since / length)
    last = blend(at_start, at_end, min((since + span) / length, 1.0))
    if not tuning.tracking:
        return first, last
    path = propagate(model, unpack(schedule.points[k]), at_start, first, since)
    planned, believed = slope(model, path, first), learned_model(tuning.model, learned)
    relative = multiply(conjugate(path.attitude), x.attitude)
    roll, angle = roll_of(relative), cross(UP, rotate(relative, UP))
    unroll, rate = conjugate(roll), rotate(roll, x.rate)

    # What the believed vehicle would do on the path, with its own mass and roll angle
    rolled = multiply(path.attitude, roll)
    on_path = State(x.mass, path.position, path.velocity, rolled, rotate(unroll, path.rate))
    turning, calm = rotate(unroll, planned.rate), aero_force(believed.drag, believed.wind, on_path)
    _, steady = matched(believed, on_path, calm, first[0], turning)
    _, gusty = matched(believed, on_path, gusty_aero(believed, learned, on_path), first[0], turning)

    gains = schedule.gains[k]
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
    axial = max(first[0], tuning.envelope.min_thrust)
    correction = _cascade(tuning, gains, path, axial, outer, angle, rate)
    # Leading the plan's ramp by the lag cancels the lag.
    lag = remaining_lag(tuning, learned[LAG])
    lead = times(lag / length, sub(at_end, at_start))
    wanted = add(first, add(correction, lead))

    unrolled = State(x.mass, x.position, x.velocity, multiply(x.attitude, unroll), rate)
    turning = rotate(unroll, slope(model, unrolled, wanted).rate)
    aero = gusty_aero(believed, learned, x)
    present = motion(believed, x, expected_thrust(learned, setting), aero).rate
    turning = guarded_turning(tuning, path, x, wanted[0], lag, present, turning)
    thrust = thrust_for(believed, x, aero, wanted[0], turning)
    return thrust, add(thrust, rotate(unroll, sub(last, first)))
