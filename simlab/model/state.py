"""The 14 states, as a tuple for compiled code and as slices of an array.

A *point* is an array of 17: the state, then the thrust in the body frame.
"""

from typing import NamedTuple

import numpy as np

from simlab.arrays import Array
from simlab.numerics.compiled import inner
from simlab.numerics.rotations import UPRIGHT, Quaternion, normalized, plus
from simlab.numerics.vectors import Vector, add, read, times, write
from simlab.scenario import Scenario

MASS = 0
POSITION = slice(1, 4)
VELOCITY = slice(4, 7)
ATTITUDE = slice(7, 11)
RATE = slice(11, 14)
THRUST = slice(14, 17)
STATE = slice(0, 14)

STATES = 14
POINT = 17

# The *inputs* of an interval are its first point, the thrust at its end, and its duration.
NEXT_THRUST = slice(POINT, POINT + 3)
DURATION = POINT + 3
INPUTS = POINT + 4

HEIGHT = 1
GROUND_TRACK = slice(2, 4)
CLIMB = 4
TWIST = 8  # the quaternion's component along the long axis
TILT = slice(9, 11)  # its other two: their norm is sin(tilt / 2)
ROLL_RATE = 11
AXIAL_THRUST = 14
SIDE_THRUST = slice(15, 17)


class State(NamedTuple):
    mass: float
    position: Vector  # inertial: up, east, north
    velocity: Vector  # inertial
    attitude: Quaternion
    rate: Vector  # body frame


def point_of(
    mass: float,
    position: Vector,
    velocity: Vector,
    attitude: Quaternion,
    rate: Vector,
    thrust: Vector,
) -> Array:
    return np.fromiter((mass, *position, *velocity, *attitude, *rate, *thrust), float, POINT)


def starting_point(scenario: Scenario) -> Array:
    """Upright if the attitude is left free, and without thrust."""
    initial, point = scenario.initial, np.zeros(POINT)
    attitude = normalized(initial.given_attitude or UPRIGHT)
    point[MASS], point[RATE] = scenario.vehicle.wet_mass, np.radians(initial.rate_deg)
    point[POSITION], point[VELOCITY] = initial.position, initial.velocity
    point[ATTITUDE] = np.copysign(1.0, attitude[0]) * np.array(attitude)
    return point


@inner
def unpack(x: Array) -> State:
    q = ATTITUDE.start
    attitude = (x[q], x[q + 1], x[q + 2], x[q + 3])
    return State(
        x[MASS], read(x, POSITION.start), read(x, VELOCITY.start), attitude, read(x, RATE.start)
    )


@inner
def pack(state: State, x: Array) -> None:
    q = ATTITUDE.start
    x[MASS] = state.mass
    write(x, POSITION.start, state.position)
    write(x, VELOCITY.start, state.velocity)
    x[q], x[q + 1], x[q + 2], x[q + 3] = state.attitude
    write(x, RATE.start, state.rate)


@inner
def thrust_of(point: Array) -> Vector:
    return read(point, THRUST.start)


@inner
def moved(x: State, h: float, slope: State) -> State:
    """x + h slope"""
    return State(
        x.mass + h * slope.mass,
        add(x.position, times(h, slope.position)),
        add(x.velocity, times(h, slope.velocity)),
        plus(x.attitude, h, slope.attitude),
        add(x.rate, times(h, slope.rate)),
    )


@inner
def with_unit_attitude(x: State) -> State:
    return State(x.mass, x.position, x.velocity, normalized(x.attitude), x.rate)
