"""What goes between the plant and the flight computer in compiled code, in each direction."""

from typing import NamedTuple

from simlab.model.state import Control, State
from simlab.numerics.vectors import Vector


class ActuatorCommand(NamedTuple):
    """A first-order hold: the command moves linearly from `first` to `last` over `duration`."""

    lit: bool
    first: Control
    last: Control
    duration: float


class Measurements(NamedTuple):
    """All that the vehicle can know of itself at one instant."""

    time: float
    navigation: State  # the navigation solution
    specific_force: Vector  # from an accelerometer at the centre of mass, in the body frame
    airborne: bool  # false before a take-off
    out_of_propellant: bool
