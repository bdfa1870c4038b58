"""Gusts and sensor errors: first-order Gauss-Markov processes on a fixed grid of times.

Between the grid's times they are linear. So a seed gives the same weather and the same errors
whatever the guidance does and whatever the plant's step.
"""

import math

import numpy as np

from simlab.arrays import Array
from simlab.numerics.compiled import inner, jit
from simlab.numerics.vectors import Vector, as_vector, blend, read
from simlab.scenario import Scenario

GUST, POSITION_ERROR, VELOCITY_ERROR, ATTITUDE_ERROR, RATE_ERROR, ACCELEROMETER_ERROR = range(
    0, 18, 3
)
# Only a scenario with either of these has their columns. They have a random stream of their own.
RANGE_ERROR, MASS_ERROR = 18, 21


class Noise:
    """A table with a row for each `period`, which grows as the flight goes on."""

    def __init__(self, scenario: Scenario, period: float, seed: np.random.SeedSequence) -> None:
        plant, navigation = scenario.plant, scenario.navigation
        self._sigma = np.concatenate(
            [
                as_vector(plant.gust_sigma),
                as_vector(navigation.position_sigma),
                as_vector(navigation.velocity_sigma),
                np.radians(as_vector(navigation.attitude_sigma_deg)),
                np.radians(as_vector(navigation.rate_sigma_deg)),
                navigation.accelerometer_noise,
            ]
        )
        self._memory = np.full(len(self._sigma), math.exp(-period / navigation.correlation_time))
        self._memory[GUST : GUST + 3] = math.exp(-period / plant.gust_correlation_time)
        self._memory[ACCELEROMETER_ERROR:] = 0.0
        self._period, self._streams = period, [(np.random.default_rng(seed), RANGE_ERROR)]
        if navigation.range_share or navigation.mass_sigma:
            more = [*as_vector(navigation.range_share), navigation.mass_sigma]
            self._sigma = np.append(self._sigma, more)
            self._memory = np.append(self._memory, [self._memory[POSITION_ERROR]] * len(more))
            own = np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, 1))
            self._streams.append((np.random.default_rng(own), len(more)))
        self._table: Array = self._sigma * self._white(1)

    def _white(self, rows: int) -> Array:
        return np.hstack([each.standard_normal((rows, width)) for each, width in self._streams])

    def until(self, time: float) -> Array:
        while (len(self._table) - 3) * self._period < time:
            rows = self._white(max(256, len(self._table) // 4))
            _correlate(self._table[-1], rows, self._sigma, self._memory)
            self._table = np.concatenate([self._table, rows])
        return self._table


@jit
def _correlate(before: Array, rows: Array, sigma: Array, memory: Array) -> None:
    """e[k] = a e[k−1] + σ √(1 − a²) w[k], in the place of the white noise w."""
    for j in range(len(sigma)):
        error, fresh = before[j], sigma[j] * math.sqrt(1.0 - memory[j] ** 2)
        for k in range(len(rows)):
            error = memory[j] * error + fresh * rows[k, j]
            rows[k, j] = error


@inner
def sample(table: Array, period: float, time: float, at: int) -> Vector:
    row = int(time / period)
    return blend(read(table[row], at), read(table[row + 1], at), time / period - row)
