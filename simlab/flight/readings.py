"""What goes between the plant and a controller in Python, at each step."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from simlab.model.signals import FIRST, SAMPLE, SAMPLE_TIME, SECOND, VALID, Samples, row_of
from simlab.model.state import ATTITUDE, MASS, POSITION, RATE, VELOCITY
from simlab.support.arrays import Array


class Controls(NamedTuple):
    """Commands in the body frame, which are held for one step.

    The actuators saturate, lag and are limited in rate. While it is `lit`, the engine gives at
    least its least thrust. `fins` are two angles in radians, which push toward body y and z.
    """

    thrust: ArrayLike
    torque: ArrayLike | None = None
    fins: ArrayLike | None = None
    lit: bool = True


class Navigation:
    """The navigation solution, with the scenario's errors. Angles are in radians."""

    __slots__ = ("_numbers",)  # they are sliced on demand, which halves the cost of a step

    def __init__(self, numbers: Array) -> None:
        self._numbers = numbers

    @property
    def mass(self) -> float:
        """The navigated mass."""
        return self._numbers.item(MASS)

    @property
    def position(self) -> Array:
        """Up, east and north, from the pad."""
        return self._numbers[POSITION]

    @property
    def velocity(self) -> Array:
        """Up, east and north."""
        return self._numbers[VELOCITY]

    @property
    def attitude(self) -> Array:
        """A quaternion, scalar first, from the body frame to the inertial one."""
        return self._numbers[ATTITUDE]

    @property
    def rate(self) -> Array:
        """In the body frame."""
        return self._numbers[RATE]

    def __repr__(self) -> str:
        names = ("mass", "position", "velocity", "attitude", "rate")
        return f"Navigation({', '.join(f'{name}={getattr(self, name)}' for name in names)})"


class ImuSample(NamedTuple):
    """In the body frame. The rate is in radians, and at rest the acceleration is upward."""

    time: float
    valid: bool
    rate: Array
    acceleration: Array


class FixSample(NamedTuple):
    """Of the sensor's own place on the vehicle: up, east and north."""

    time: float
    valid: bool
    position: Array
    velocity: Array


class AltimeterSample(NamedTuple):
    """From the sensor to the ground, along body −x."""

    time: float
    valid: bool
    range: float


@dataclass(slots=True)
class Readings:
    """What a controller can know at the end of a step.

    A sensor has its latest delivered sample, with the time at which that was taken, or is None if
    the scenario lacks it. A sample that is not valid holds NaN.
    """

    time: float
    navigation: Navigation | None  # with sensors, only at the start
    target: Array  # where to land; a divert moves it
    phase: int  # of the scenario's phases, counted from 0
    imu: ImuSample | None = None
    fix: FixSample | None = None
    altimeter: AltimeterSample | None = None


def latest_sample(name: str, samples: Samples) -> ImuSample | FixSample | AltimeterSample:
    """Return the last sample that the sensor with this name has delivered."""
    row = np.full(SAMPLE, math.nan)
    if count := samples.delivered:
        stored = samples.rows[row_of(samples, count - 1)]
        kept = slice(SAMPLE if stored[VALID] else VALID)
        row[kept] = stored[kept]
    time, valid = row.item(SAMPLE_TIME), row.item(VALID) == 1
    if name == "altimeter":
        return AltimeterSample(time, valid, row.item(FIRST))
    return (ImuSample if name == "imu" else FixSample)(time, valid, row[FIRST:SECOND], row[SECOND:])
