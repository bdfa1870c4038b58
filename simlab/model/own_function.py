"""A user's function of a point, as constraints and costs are written, and its derivatives."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from simlab.model.atmosphere import Atmosphere, air_along
from simlab.model.building import atmosphere_of
from simlab.model.geometry import length
from simlab.model.state import (
    ATTITUDE,
    HEIGHT,
    INPUTS,
    MASS,
    POINT,
    POSITION,
    RATE,
    THRUST,
    TIME,
    TORQUE,
    VELOCITY,
)
from simlab.numerics.vectors import Vector
from simlab.scenario import Scenario
from simlab.support.arrays import Array
from simlab.support.errors import InputError
from simlab.support.imports import described

READ = np.array([*range(TORQUE.start), TIME])  # the inputs that a function can depend on
GRADIENT_STEP = 1e-6  # of each input's scale
_FLOATS = (float, np.float64)


class Point(NamedTuple):
    """What a user's constraint or cost sees. Angles are in radians."""

    mass: float
    position: Array  # up, east, north, from the pad
    velocity: Array
    attitude: Array  # quaternion, scalar first
    rate: Array  # body frame
    thrust: Array  # body frame
    time: float = 0.0  # since the flight began, any coast included
    airspeed: float = 0.0
    dynamic_pressure: float = 0.0


Function = Callable[[Point], float]


class Air(NamedTuple):
    """What an airspeed and a dynamic pressure are worked out from."""

    wind: Vector | Array  # one for all points, or a row for each
    density_ratio: float | Array  # likewise: a factor on the atmosphere's density
    atmosphere: Atmosphere

    def flow_at(self, points: Array) -> tuple[Array, Array]:
        """Return the airspeed and the dynamic pressure at each point."""
        speeds, densities = (
            length(points[:, VELOCITY] - self.wind),
            np.asarray(self.atmosphere.at_pad.density),
        )
        if self.atmosphere.varies:
            densities = air_along(self.atmosphere, points[:, HEIGHT])[0]
        return speeds, self.density_ratio * densities * speeds**2 / 2


def air_of(scenario: Scenario) -> Air:
    """Return a scenario's nominal air."""
    return Air(scenario.environment.wind, 1.0, atmosphere_of(scenario))


@dataclass(frozen=True)
class OwnFunction:
    """A user's function, evaluated on arrays of points."""

    function: Function
    called: str  # in messages, as "The cost's running function"
    instead_of_a_comparison: str  # advice
    air: Air
    scale: Array  # of each of the inputs
    sign: float = 1.0

    def values(self, points: Array, times: Array) -> Array:
        """Return `sign` times the function's value at each point."""
        vectors = [points[:, part].copy() for part in (POSITION, VELOCITY, ATTITUDE, RATE, THRUST)]
        columns = points[:, MASS], *vectors, times, *self.air.flow_at(points)
        try:
            returned = [self.function(Point(*row)) for row in zip(*columns, strict=True)]
            values = np.array([float(each) for each in returned])
        except Exception as error:
            raise InputError(
                f"{self.called} failed: {described(error)}. It must return one number, from a "
                f"point with {', '.join(Point._fields)}."
            ) from error
        if any(np.asarray(each).dtype == bool for each in returned if type(each) not in _FLOATS):
            raise InputError(
                f"{self.called} returned True or False, which has no gradient. "
                f"{self.instead_of_a_comparison}"
            )
        return np.asarray(self.sign * values)

    def probed(self, points: Array, times: Array, step: float) -> Array:
        """Return the values with each input in `READ` moved by a share of its scale, as points ×
        inputs."""
        inputs = np.zeros((len(points), len(READ), INPUTS))
        inputs[..., :POINT], inputs[..., TIME] = points[:, None], times[:, None]
        inputs[:, np.arange(len(READ)), READ] += step * self.scale[READ]
        flat = inputs.reshape(-1, INPUTS)
        return self.values(flat[:, :POINT], flat[:, TIME]).reshape(len(points), -1)

    def gradient(self, points: Array, times: Array) -> Array:
        """Return the derivative by each of the inputs, from central differences."""
        change = self.probed(points, times, GRADIENT_STEP) - self.probed(
            points, times, -GRADIENT_STEP
        )
        gradient = np.zeros((len(points), INPUTS))
        gradient[:, READ] = change / (2 * GRADIENT_STEP * self.scale[READ])
        return gradient


def input_scale(of_point: Array, time_scale: float) -> Array:
    """Return the scale of each of the inputs, from that of a point and that of time."""
    scale = np.full(INPUTS, time_scale)
    scale[:POINT] = of_point
    return scale
