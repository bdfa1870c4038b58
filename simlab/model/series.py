"""An array of points as the named series of a result file."""

import numpy as np

from simlab.model.building import model_of
from simlab.model.dynamics import aero_force, specific_force
from simlab.model.geometry import in_body, length, off_axis_deg, tilt_deg
from simlab.model.state import (
    ATTITUDE,
    FINS,
    HEIGHT,
    MASS,
    POSITION,
    RATE,
    THRUST,
    TORQUE,
    VELOCITY,
    control_of,
    unpack,
)
from simlab.model.variation import ambient, coefficients_at
from simlab.model.vehicle import Model, variation_at
from simlab.numerics.compiled import jit
from simlab.numerics.packs import zeros
from simlab.numerics.vectors import Vector, norm, write
from simlab.scenario import Scenario
from simlab.support.arrays import Array


@jit
def aero_forces(model: Model, points: Array) -> Array:
    """Return the aerodynamic force at each point, in the body frame."""
    out = zeros((len(points), 3))
    for k in range(len(points)):
        x = unpack(points[k])
        write(out[k], 0, aero_force(coefficients_at(model, model.wind, x).drag, model.wind, x))
    return out


@jit
def accelerations(model: Model, points: Array) -> Array:
    """Return the size of what an accelerometer reads at each point."""
    out = zeros((len(points),))
    for k in range(len(points)):
        x = unpack(points[k])
        out[k] = norm(
            specific_force(coefficients_at(model, model.wind, x), x, control_of(points[k]))
        )
    return out


def state_series(points: Array) -> dict[str, Array]:
    """Return the five parts of the state, by their names in result files."""
    return {
        "mass": points[:, MASS],
        "position": points[:, POSITION],
        "velocity": points[:, VELOCITY],
        "attitude": points[:, ATTITUDE],
        "rate_deg": np.degrees(points[:, RATE]),
    }


def optional_series(scenario: Scenario, points: Array, wind: Array | Vector) -> dict[str, Array]:
    """Return the series that only some vehicles have: the torque, the fins' angles and the Mach
    number."""
    series = {"torque": points[:, TORQUE]} if scenario.rcs else {}
    if fins := scenario.fins:
        series["fins_deg"] = np.degrees(points[:, FINS])
    if (scenario.aero and scenario.aero.table) or (fins and isinstance(fins.normal, tuple)):
        variation = model_of(scenario).variation
        series["mach"] = length(points[:, VELOCITY] - wind) / _speeds_of_sound(variation, points)
    return series


@jit
def _speeds_of_sound(variation: int, points: Array) -> Array:
    out = zeros((len(points),))
    for k in range(len(points)):
        out[k] = ambient(variation_at(variation), points[k, HEIGHT]).speed_of_sound
    return out


def series_of(points: Array, wind: Array | Vector) -> dict[str, Array]:
    """Return the state, the thrust, and the quantities that the limits are stated in."""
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
