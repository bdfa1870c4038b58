"""The first slosh mode of an upright cylinder, as a pendulum (NASA SP-106; Dodge, 2000)."""

import math
from typing import NamedTuple

from simlab.numerics.compiled import inner

XI = 1.841184  # the first zero of J₁′
WAVE_PER_ANGLE = 2 / (XI**2 - 1)  # the wave's height at the wall, in radii, for a radian of swing
SHALLOWEST = 0.02  # radii. The pendulum of an empty tank would be infinitely long.


class Cylinder(NamedTuple):
    """A tank, and the liquid in it."""

    radius: float
    floor: float  # a station
    density: float
    share: float  # of the propellant


class Pendulum(NamedTuple):
    """The slosh mass at one fill level. Under an axial acceleration a, ω² = a / length."""

    mass: float
    station: float  # at rest
    length: float
    depth: float  # of the liquid


@inner
def pendulum_of(tank: Cylinder, propellant: float) -> Pendulum:
    """Return a tank's pendulum, when all the tanks together hold this much."""
    radius, liquid = tank.radius, tank.share * max(propellant, 0.0)
    depth = liquid / (tank.density * math.pi * radius**2)
    h = max(depth, SHALLOWEST * radius)
    half = math.tanh(XI * h / (2 * radius))
    whole = 2 * half / (1 + half**2)  # tanh(ξ h / R)
    mass = liquid * 2 * radius * whole / (XI * (XI**2 - 1) * h)
    return Pendulum(mass, tank.floor + h - 2 * radius / XI * half, radius / (XI * whole), depth)
