"""The U.S. Standard Atmosphere, 1976. The temperature T is linear in the geopotential height H
within each layer, and dP/dH = −g₀ P / (R T).

It ends at 86 km. Above that its last temperature is kept.
"""

import math
from typing import NamedTuple

from simlab.numerics.compiled import inner, large

EARTH_RADIUS = 6_356_766.0
GRAVITY = 9.80665
GAS_CONSTANT = 8314.32 / 28.9644  # R, of air
HEAT_RATIO = 1.4
SEA_LEVEL = 288.15, 101_325.0  # temperature and pressure
BASES = (0.0, 11e3, 20e3, 32e3, 47e3, 51e3, 71e3, 84_852.0)
LAPSE_RATES = (-6.5e-3, 0.0, 1e-3, 2.8e-3, 0.0, -2.8e-3, -2e-3, 0.0)
LOWEST = -5e3  # only an iterate that has diverged is any lower


class Ambient(NamedTuple):
    """The air at one height."""

    density: float
    pressure: float
    speed_of_sound: float


@large
def standard_air(altitude: float) -> Ambient:
    """Return the air of the 1976 standard atmosphere, at a geometric altitude above sea level."""
    altitude = max(altitude, LOWEST)
    height = EARTH_RADIUS * altitude / (EARTH_RADIUS + altitude)
    temperature, pressure = SEA_LEVEL
    for layer in range(len(BASES)):
        top = BASES[layer + 1] if layer + 1 < len(BASES) else math.inf
        rise, lapse = min(height, top) - BASES[layer], LAPSE_RATES[layer]
        if lapse:
            pressure *= (1 + lapse * rise / temperature) ** (-GRAVITY / (GAS_CONSTANT * lapse))
        else:
            pressure *= math.exp(-GRAVITY * rise / (GAS_CONSTANT * temperature))
        temperature += lapse * rise
        if height <= top:
            break
    per_density = GAS_CONSTANT * temperature
    return Ambient(pressure / per_density, pressure, math.sqrt(HEAT_RATIO * per_density))


class Atmosphere(NamedTuple):
    """The air above a pad."""

    pad_elevation: float  # in the standard atmosphere; NaN in a constant one
    at_pad: Ambient


@inner
def air_at(atmosphere: Atmosphere, height: float) -> Ambient:
    """Return the air at a height above the pad."""
    if math.isnan(atmosphere.pad_elevation):
        return atmosphere.at_pad
    return standard_air(atmosphere.pad_elevation + height)
