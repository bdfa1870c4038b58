"""The air above a pad: constant, exponential, or the U.S. Standard Atmosphere of 1976.

In the last, the temperature T is linear in the geopotential height H within each layer, and
dP/dH = −g₀ P / (R T).

It ends at 86 km. Above that its last temperature is kept.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from simlab.numerics.compiled import inner, jit, large
from simlab.numerics.packs import zeros
from simlab.support.arrays import Array

EARTH_RADIUS = 6_356_766.0
GRAVITY = 9.80665
GAS_CONSTANT = 8314.32 / 28.9644  # R, of air
HEAT_RATIO = 1.4
SEA_LEVEL = 288.15, 101_325.0  # temperature and pressure
BASES = (0.0, 11e3, 20e3, 32e3, 47e3, 51e3, 71e3, 84_852.0)
LAPSE_RATES = (-6.5e-3, 0.0, 1e-3, 2.8e-3, 0.0, -2.8e-3, -2e-3, 0.0)
LOWEST = -5e3  # only an iterate that has diverged is any lower
DEEPEST = 1.0  # scale heights below the pad, likewise


class Ambient(NamedTuple):
    """The air at one height."""

    density: float
    pressure: float
    speed_of_sound: float


@inner
def _risen(temperature: float, pressure: float, lapse: float, rise: float) -> tuple[float, float]:
    """Return the temperature and the pressure so much higher up within one layer."""
    if lapse:
        pressure *= (1 + lapse * rise / temperature) ** (-GRAVITY / (GAS_CONSTANT * lapse))
    else:
        pressure *= math.exp(-GRAVITY * rise / (GAS_CONSTANT * temperature))
    return temperature + lapse * rise, pressure


def _at_the_bases() -> Iterator[tuple[float, float]]:
    yield (air := SEA_LEVEL)
    for lapse, (base, top) in zip(LAPSE_RATES, pairwise(BASES), strict=False):
        yield (air := _risen(*air, lapse, top - base))


AT_THE_BASES = tuple(_at_the_bases())


@large
def standard_air(altitude: float) -> Ambient:
    """Return the air of the 1976 standard atmosphere, at a geometric altitude above sea level."""
    altitude = max(altitude, LOWEST)
    height, layer = EARTH_RADIUS * altitude / (EARTH_RADIUS + altitude), 0
    while layer + 1 < len(BASES) and height > BASES[layer + 1]:
        layer += 1
    temperature, pressure = AT_THE_BASES[layer]
    temperature, pressure = _risen(temperature, pressure, LAPSE_RATES[layer], height - BASES[layer])
    per_density = GAS_CONSTANT * temperature
    return Ambient(pressure / per_density, pressure, math.sqrt(HEAT_RATIO * per_density))


class Atmosphere(NamedTuple):
    """The air above a pad."""

    pad_elevation: float  # in the standard atmosphere; NaN in any other
    per_height: float  # one over the scale height; 0 in a constant atmosphere
    at_pad: Ambient

    @property
    def varies(self) -> bool:
        """Whether the air changes with height."""
        return bool(self.per_height) or not math.isnan(self.pad_elevation)


@inner
def air_at(atmosphere: Atmosphere, height: float) -> Ambient:
    """Return the air at a height above the pad."""
    if not math.isnan(atmosphere.pad_elevation):
        return standard_air(atmosphere.pad_elevation + height)
    if not atmosphere.per_height:
        return atmosphere.at_pad
    density, pressure, speed_of_sound = atmosphere.at_pad
    share = math.exp(min(-atmosphere.per_height * height, DEEPEST))
    return Ambient(share * density, share * pressure, speed_of_sound)


def air_along(atmosphere: Atmosphere, heights: Array) -> tuple[Array, Array]:
    """Return the density and the pressure at each of some heights above the pad."""
    return _air_along(atmosphere, np.array(heights, dtype=float))


@jit
def _air_along(atmosphere: Atmosphere, heights: Array) -> tuple[Array, Array]:
    densities, pressures = zeros(heights.shape), zeros(heights.shape)
    for k in range(len(heights)):
        densities[k], pressures[k], _ = air_at(atmosphere, heights[k])
    return densities, pressures
