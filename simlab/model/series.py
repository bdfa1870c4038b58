"""An array of points as the named series of a result file."""

import numpy as np

from simlab.arrays import Array
from simlab.model.dynamics import Model, aero_force
from simlab.model.geometry import in_body, length, off_axis_deg, tilt_deg
from simlab.model.state import ATTITUDE, MASS, POSITION, RATE, THRUST, VELOCITY, unpack
from simlab.numerics.compiled import jit
from simlab.numerics.vectors import Vector, write


@jit
def aero_forces(model: Model, points: Array) -> Array:
    out = np.empty((len(points), 3))
    for k in range(len(points)):
        write(out[k], 0, aero_force(model.drag, model.wind, unpack(points[k])))
    return out


def state_series(points: Array) -> dict[str, Array]:
    return {
        "mass": points[:, MASS],
        "position": points[:, POSITION],
        "velocity": points[:, VELOCITY],
        "attitude": points[:, ATTITUDE],
        "rate_deg": np.degrees(points[:, RATE]),
    }


def series_of(points: Array, wind: Array | Vector) -> dict[str, Array]:
    """The state, the thrust, and the quantities that the limits are stated in."""
    air = points[:, VELOCITY] - wind
    return {
        **state_series(points),
        "thrust": points[:, THRUST],
        "thrust_magnitude": length(points[:, THRUST]),
        "gimbal_deg": off_axis_deg(points[:, THRUST]),
        "tilt_deg": tilt_deg(points),
        "rate_magnitude_deg": np.degrees(length(points[:, RATE])),
        "airspeed": length(air),
        "angle_of_attack_deg": off_axis_deg(-in_body(points, air)),
    }
