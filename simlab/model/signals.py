"""What goes between the plant and the flight computer in compiled code, in each direction."""

from typing import NamedTuple

from simlab.model.state import Control, State
from simlab.numerics.compiled import inner
from simlab.numerics.structs import Struct
from simlab.numerics.vectors import Vector
from simlab.support.arrays import Array2D

# The columns of a sample. Its two vectors are an IMU's rate and acceleration, or a fix's position
# and velocity. An altimeter's range is the first number of the first.
SAMPLE_TIME, VALID, FIRST, SECOND, SAMPLE = 0, 1, 2, 5, 8


class ActuatorCommand(NamedTuple):
    """A first-order hold: the command moves linearly from `first` to `last` over `duration`."""

    lit: bool
    first: Control
    last: Control
    duration: float


class Samples(Struct):
    """The latest samples of one sensor, in a ring buffer. One that is absent delivers none."""

    rows: Array2D
    period: float
    delivered: int  # how many have arrived since the start, each after the sensor's delay


@inner
def row_of(samples: Samples, number: int) -> int:
    """Return the row that holds the sample with this number."""
    return number % len(samples.rows)


class Sensors(Struct):
    """What each sensor has delivered."""

    imu: Samples
    fix: Samples
    altimeter: Samples


class Measurements(NamedTuple):
    """All that the vehicle can know of itself at one instant."""

    time: float
    navigation: State  # with `sensors`, it is read only at the start, and for its mass
    specific_force: Vector  # from an accelerometer at the centre of mass, in the body frame
    airborne: bool  # false before a take-off, and after a touchdown
    touched_down: bool
    out_of_propellant: bool
    sensors: Sensors
