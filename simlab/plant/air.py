"""The true air: mean wind, a wind profile, and density that falls with height."""

import math
from typing import NamedTuple

import numpy as np

from simlab.numerics.compiled import inner
from simlab.numerics.vectors import Vector, add, blend
from simlab.scenario import Scenario
from simlab.scenario.schema import wind_profile
from simlab.support.arrays import Array


class Air(NamedTuple):
    wind: Vector
    profile: Array  # rows of height, east, north; it adds to `wind`
    scale_height: float


def air_of(scenario: Scenario) -> Air:
    scale_height = scenario.plant.density_scale_height or math.inf
    return Air(scenario.environment.wind, np.array(wind_profile(scenario)), scale_height)


@inner
def mean_wind(air: Air, height: float) -> Vector:
    """Linear between the profile's rows, and constant beyond its ends."""
    rows = air.profile
    low, high = 0, len(rows) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if rows[middle, 0] <= height else (low, middle)
    share = (height - rows[low, 0]) / (rows[high, 0] - rows[low, 0]) if high > low else 0.0
    below, above = (0.0, rows[low, 1], rows[low, 2]), (0.0, rows[high, 1], rows[high, 2])
    return add(air.wind, blend(below, above, min(max(share, 0.0), 1.0)))


@inner
def density_ratio(air: Air, height: float) -> float:
    """ρ / ρ_pad = exp(−h / H)"""
    return math.exp(-height / air.scale_height)
