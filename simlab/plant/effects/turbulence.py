"""Dryden turbulence, with the intensities and scales of MIL-F-8785C."""

import math
from typing import Self

import numpy as np

from simlab.numerics.compiled import inner, large
from simlab.numerics.vectors import UP, Vector, add, blend, cross, norm, sub, times, unit
from simlab.plant.data import Data, has_come
from simlab.plant.effect import Effect, Setup, output
from simlab.plant.noise import Process, at_row
from simlab.support.arrays import Array
from simlab.support.key_types import NonNegative, Table, key

FOOT, KNOT = 0.3048, 1852 / 3600
LOWEST, LOW, HIGH = (
    10.0,
    1000.0,
    2000.0,
)  # ft: where the low model starts and ends, and the high one starts
HIGH_SCALE = 1750.0  # ft
# The standard's figure 7, as JSBSim tabulates it: sigmas in ft/s at these heights in ft, for
# light, moderate and severe turbulence. Those go with these winds at 20 ft, in knots.
HEIGHTS = (1750.0, 3750.0, 7500.0, 15e3, 25e3, 35e3, 45e3, 55e3, 65e3, 75e3, 80e3)
SIGMAS = {
    15.0: (6.9, 7.4, 6.7, 4.6, 2.7, 0.4, 0.0, 0.0, 0.0, 0.0, 0.0),
    30.0: (9.6, 10.6, 10.1, 8.0, 6.6, 5.0, 4.2, 2.7, 0.0, 0.0, 0.0),
    45.0: (17.6, 23.0, 23.6, 22.1, 20.0, 16.0, 15.1, 12.1, 7.9, 6.2, 5.1),
}

Pair = tuple[float, float]


class Turbulence(Effect):
    """Three filters of unit variance step in distance flown through the air, and are then scaled.

    They step exactly, on the grid of the noise, and the gust is linear in between. The u axis is
    level, along the starting velocity through the air, and w is vertical. The distance grows at no
    less than `wind_speed`, so a vehicle at rest in still air meets gusts too.
    """

    class Keys(Table):
        wind_speed: NonNegative = key(
            "m/s", "at 6 m; it sets Dryden's intensities, and adds no mean wind", ideal=0.0
        )

    wind_speed: float
    aloft: Array  # the sigma at each of HEIGHTS
    along: Vector
    white: Process
    row: int  # of the grid's time at which the gust is `later`
    u: float
    v: Pair  # x and x′ of x″ + 2x′ + x = white noise, in units of the scale length
    w: Pair
    earlier: Vector
    later: Vector
    velocity: Vector = output("m/s", "gust", "axis")

    @classmethod
    def build(cls, keys: Keys, setup: Setup) -> Self | None:
        if not keys.wind_speed:
            return None
        knots, strongest = keys.wind_speed / KNOT, max(SIGMAS)
        by_height = zip(*SIGMAS.values(), strict=True)
        aloft = [np.interp(knots, (0.0, *SIGMAS), (0.0, *each)) for each in by_height]
        _, east, north = sub(setup.scenario.initial.velocity, setup.scenario.environment.wind)
        return cls(
            wind_speed=keys.wind_speed,
            aloft=FOOT * max(knots / strongest, 1.0) * np.array(aloft),
            along=unit((0.0, east, north)) if east or north else (0.0, 1.0, 0.0),
            white=setup.noise.process(setup.name, np.ones(6), 0.0),
            row=-1,
        )

    def air(self, data: Data) -> None:
        self.velocity = blend(self.later, self.earlier, self.row - data.time / self.white.period)
        data.wind = add(data.wind, self.velocity)

    def update(self, data: Data) -> None:
        while has_come(data, self.row * self.white.period):
            _next_gust(self, data)


@inner
def _intensities(air: Turbulence, feet: float) -> tuple[float, float, float, float]:
    """Return σ_u, σ_w, L_u and L_w at a height. Those of v are those of u."""
    low = min(max(feet, LOWEST), LOW)
    d, sigma = 0.177 + 0.000823 * low, 0.1 * air.wind_speed
    k, high = 0, min(max(feet, HIGH), HEIGHTS[-1])
    while HEIGHTS[k + 1] < high:
        k += 1
    rise = (high - HEIGHTS[k]) / (HEIGHTS[k + 1] - HEIGHTS[k])
    aloft = air.aloft[k] + rise * (air.aloft[k + 1] - air.aloft[k])
    share = min(max((feet - LOW) / (HIGH - LOW), 0.0), 1.0)
    level = blend((sigma / d**0.4, low / d**1.2, 0.0), (aloft, HIGH_SCALE, 0.0), share)
    upward = blend((sigma, low, 0.0), (aloft, HIGH_SCALE, 0.0), share)
    return level[0], upward[0], FOOT * level[1], FOOT * upward[1]


@inner
def _transverse(state: Pair, s: float, first: float, second: float) -> Pair:
    """Step the second-order filter by a distance s. Its covariance stays I/4, since the noise has
    the covariance (I − Φ Φᵀ)/4."""
    (x, slope), kept = state, math.exp(-s)
    a, b, d = kept * (1 + s), kept * s, kept * (1 - s)  # Φ = [[a, b], [−b, d]]
    of_slope = math.sqrt(max(1 - b * b - d * d, 1e-300))
    shared = 2 * b * b / of_slope
    own = math.sqrt(max(1 - a * a - b * b - shared**2, 0.0))
    return (
        a * x + b * slope + (shared * first + own * second) / 2,
        d * slope - b * x + of_slope * first / 2,
    )


@large
def _next_gust(air: Turbulence, data: Data) -> None:
    x, air.row = data.state, air.row + 1
    feet = (x.position[0] + data.model.ground.depth) / FOOT
    sigma, sigma_w, scale, scale_w = _intensities(air, feet)
    mean_wind = sub(data.wind, air.velocity) if data.time else data.model.vehicle.wind
    flown = max(norm(sub(x.velocity, mean_wind)), air.wind_speed) * air.white.period
    if air.row == 0:  # so long a way leaves each filter in its steady state
        flown = 100 * scale
    (a, b, c), (d, e, _) = at_row(air.white, air.row, 0), at_row(air.white, air.row, 3)
    kept = math.exp(-flown / scale)
    air.u = kept * air.u + math.sqrt(1 - kept**2) * a
    air.v, air.w = (
        _transverse(air.v, flown / scale, b, c),
        _transverse(air.w, flown / scale_w, d, e),
    )
    v, w = air.v[0] + math.sqrt(3) * air.v[1], air.w[0] + math.sqrt(3) * air.w[1]
    level = add(times(air.u, air.along), times(v, cross(UP, air.along)))
    air.earlier, air.later = air.later, add(times(sigma, level), times(sigma_w * w, UP))
