"""The 14 states, as a tuple for compiled code and as slices of an array.

A *point* is an array of 22: the state, and then the control. That is the thrust and the torque in
the body frame, and the two fin angles. A vehicle without one of them keeps it at zero, and the
solvers leave it out.
"""

from typing import NamedTuple

import numpy as np

from simlab.numerics.compiled import inner
from simlab.numerics.rotations import Quaternion, add_scaled, normalized, rotate
from simlab.numerics.vectors import ZERO, Vector, add, blend, read, sub, times, write
from simlab.support.arrays import Array

MASS = 0
POSITION = slice(1, 4)
VELOCITY = slice(4, 7)
ATTITUDE = slice(7, 11)
RATE = slice(11, 14)
THRUST = slice(14, 17)
TORQUE = slice(17, 20)
FINS = slice(20, 22)
STATE = slice(0, 14)
CONTROL = slice(14, 22)

STATES = 14
POINT = 22

# The *inputs* of an interval are its first point, the control at its end, its duration, and the
# flight's time at its start. Only users' own functions read the last.
NEXT_THRUST = slice(POINT, POINT + 3)
NEXT_FINS = slice(POINT + 6, POINT + 8)
NEXT_CONTROL = slice(POINT, POINT + 8)
DURATION = POINT + 8
TIME = POINT + 9
INPUTS = POINT + 10

HEIGHT = 1
GROUND_TRACK = slice(2, 4)
CLIMB = 4
TWIST = 8  # the quaternion's component along the long axis
TILT = slice(9, 11)  # its other two: their norm is sin(tilt / 2)
ROLL_RATE = 11
AXIAL_THRUST = 14
SIDE_THRUST = slice(15, 17)
STEERING = slice(15, 22)  # the side thrust, the torque and the fins


class State(NamedTuple):
    """The state of the rigid body."""

    mass: float
    position: Vector  # inertial: up, east, north
    velocity: Vector  # inertial
    attitude: Quaternion
    rate: Vector  # body frame


STILL = State(0.0, ZERO, ZERO, (0.0, 0.0, 0.0, 0.0), ZERO)  # as a derivative


class Control(NamedTuple):
    """A thrust, a control torque and the fins' angles, in the body frame."""

    thrust: Vector
    torque: Vector
    fins: Vector  # 0, and then the angles that push toward body y and toward body z


OFF = Control(ZERO, ZERO, ZERO)


def point_of(
    mass: float,
    position: Vector,
    velocity: Vector,
    attitude: Quaternion,
    rate: Vector,
    thrust: Vector,
    torque: Vector = ZERO,
    fins: Vector = ZERO,
) -> Array:
    """Return a state and a control as one array."""
    parts = (mass, *position, *velocity, *attitude, *rate, *thrust, *torque, *fins[1:])
    return np.fromiter(parts, float, POINT)


@inner
def unpack(x: Array) -> State:
    """Return the state at the start of an array."""
    q = ATTITUDE.start
    attitude = (x[q], x[q + 1], x[q + 2], x[q + 3])
    return State(
        x[MASS], read(x, POSITION.start), read(x, VELOCITY.start), attitude, read(x, RATE.start)
    )


@inner
def pack(state: State, x: Array) -> None:
    """Write a state into the start of an array."""
    q = ATTITUDE.start
    x[MASS] = state.mass
    write(x, POSITION.start, state.position)
    write(x, VELOCITY.start, state.velocity)
    x[q], x[q + 1], x[q + 2], x[q + 3] = state.attitude
    write(x, RATE.start, state.rate)


@inner
def thrust_of(point: Array) -> Vector:
    """Return a point's thrust."""
    return read(point, THRUST.start)


@inner
def read_control(array: Array, at: int) -> Control:
    """Return the control that starts at an index of an array."""
    return Control(read(array, at), read(array, at + 3), (0.0, array[at + 6], array[at + 7]))


@inner
def write_control(array: Array, at: int, u: Control) -> None:
    """Write a control into an array, from an index on."""
    write(array, at, u.thrust)
    write(array, at + 3, u.torque)
    _, array[at + 6], array[at + 7] = u.fins


@inner
def control_of(point: Array) -> Control:
    """Return a point's control."""
    return read_control(point, CONTROL.start)


@inner
def interpolate_control(first: Control, last: Control, share: float) -> Control:
    """Return the control at a share of the way through a first-order hold."""
    return Control(
        blend(first.thrust, last.thrust, share),
        blend(first.torque, last.torque, share),
        blend(first.fins, last.fins, share),
    )


@inner
def scaled_difference(first: Control, last: Control, k: float) -> Control:
    """Return k (last − first)."""
    return Control(
        times(k, sub(last.thrust, first.thrust)),
        times(k, sub(last.torque, first.torque)),
        times(k, sub(last.fins, first.fins)),
    )


@inner
def add_controls(a: Control, b: Control) -> Control:
    """Return the sum of two controls."""
    return Control(add(a.thrust, b.thrust), add(a.torque, b.torque), add(a.fins, b.fins))


@inner
def with_thrust(u: Control, thrust: Vector) -> Control:
    """Return a control with another thrust."""
    return Control(thrust, u.torque, u.fins)


@inner
def with_torque(u: Control, torque: Vector) -> Control:
    """Return a control with another torque."""
    return Control(u.thrust, torque, u.fins)


@inner
def rotate_control(q: Quaternion, u: Control) -> Control:
    """Return a control rotated by a quaternion."""
    return Control(rotate(q, u.thrust), rotate(q, u.torque), rotate(q, u.fins))


@inner
def euler_step(x: State, h: float, slope: State) -> State:
    """Return x + h ẋ, for the state derivative `slope`."""
    return State(
        x.mass + h * slope.mass,
        add(x.position, times(h, slope.position)),
        add(x.velocity, times(h, slope.velocity)),
        add_scaled(x.attitude, h, slope.attitude),
        add(x.rate, times(h, slope.rate)),
    )


@inner
def with_unit_attitude(x: State) -> State:
    """Return the state with its quaternion normalized."""
    return State(x.mass, x.position, x.velocity, normalized(x.attitude), x.rate)
