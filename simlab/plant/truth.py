"""The true state as users see it, in their own effects and in `Simulation.state`."""

from typing import NamedTuple

import numpy as np

from simlab.numerics.compiled import allocating
from simlab.numerics.rotations import conjugate, rotate
from simlab.plant.data import Data
from simlab.support.arrays import Array


class TrueState(NamedTuple):
    """The truth at one instant. Inertial vectors are up, east and north, and angles in radians."""

    time: float
    mass: float
    position: Array  # inertial, from the pad
    velocity: Array  # inertial
    attitude: Array  # quaternion, scalar first, from the body frame to the inertial one
    rate: Array  # body frame
    thrust: Array  # body frame, as it acts
    rotation: Array  # the attitude as a matrix: `vector @ rotation` is in the body frame
    wind: Array  # inertial, with any gust


@allocating
def true_state(data: Data) -> TrueState:
    """Return a copy of the truth, in arrays."""
    x = data.state
    back = conjugate(x.attitude)
    rows = (
        rotate(back, (1.0, 0.0, 0.0)),
        rotate(back, (0.0, 1.0, 0.0)),
        rotate(back, (0.0, 0.0, 1.0)),
    )
    return TrueState(
        data.time,
        x.mass,
        np.array(x.position),
        np.array(x.velocity),
        np.array(x.attitude),
        np.array(x.rate),
        np.array(data.thrust),
        np.array(rows),
        np.array(data.wind),
    )
