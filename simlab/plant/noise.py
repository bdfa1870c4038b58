"""Gusts and sensor errors: first-order Gauss-Markov processes on a fixed grid of times.

Between the grid's times they are linear. So a seed gives the same weather and the same errors
whatever the guidance does and whatever the plant's step.
"""

import math
from typing import NamedTuple

import numpy as np

from simlab.numerics.compiled import inner, jit
from simlab.numerics.vectors import Vector, as_vector, blend, read
from simlab.scenario import Scenario
from simlab.support.arrays import Array

GUST, POSITION_ERROR, VELOCITY_ERROR, ATTITUDE_ERROR, RATE_ERROR, ACCELEROMETER_ERROR = range(
    0, 18, 3
)
# Only a scenario with either of these has their columns. They have a random stream of their own.
RANGE_ERROR, MASS_ERROR = 18, 21


class Randomness(NamedTuple):
    """The white noise of a flight is a weighted sum of seeded streams. The squares of the weights
    add up to 1, so a small weight on a new stream makes a flight only a little different."""

    streams: tuple[tuple[float, np.random.SeedSequence], ...]
    period: float | None = None  # of the grid, if not the control period


class Noise:
    """A table with a row for each `period`, which grows as the flight goes on."""

    def __init__(
        self, scenario: Scenario, control_period: float, seed: np.random.SeedSequence | Randomness
    ) -> None:
        streams, period = seed if isinstance(seed, Randomness) else (((1.0, seed),), None)
        plant, navigation = scenario.plant, scenario.navigation
        self.period = period = period or control_period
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
        self._columns = [(RANGE_ERROR, [(k, np.random.default_rng(each)) for k, each in streams])]
        if navigation.range_share or navigation.mass_sigma:
            more = [*as_vector(navigation.range_share), navigation.mass_sigma]
            self._sigma = np.append(self._sigma, more)
            self._memory = np.append(self._memory, [self._memory[POSITION_ERROR]] * len(more))
            self._columns.append((len(more), [(k, _second_stream(each)) for k, each in streams]))
        self._table: Array = self._sigma * self._white(1)

    def _white(self, rows: int) -> Array:
        return np.hstack(
            [
                sum(weight * each.standard_normal((rows, width)) for weight, each in streams)
                for width, streams in self._columns
            ]
        )

    def until(self, time: float) -> Array:
        while (len(self._table) - 3) * self.period < time:
            rows = self._white(max(256, len(self._table) // 4))
            _correlate(self._table[-1], rows, self._sigma, self._memory)
            self._table = np.concatenate([self._table, rows])
        return self._table


def _second_stream(seed: np.random.SeedSequence) -> np.random.Generator:
    return np.random.default_rng(
        np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, 1))
    )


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
