"""Gusts that are the same everywhere, and change with time."""

from typing import Self

from simlab.numerics.vectors import add, as_vector
from simlab.plant.data import Data
from simlab.plant.effect import Effect, Setup
from simlab.plant.noise import GUSTS, Process, sample
from simlab.support.key_types import PerAxis, Positive, Table, key


class Gusts(Effect):
    """Each inertial axis has a first-order Gauss-Markov process."""

    class Keys(Table):
        gust_sigma: PerAxis = key("m/s", "standard deviation of the gusts", 0.0, ideal=0.0)
        gust_correlation_time: Positive = key("s", "of the gusts", 2.0)

    velocity: Process

    @classmethod
    def build(cls, keys: Keys, setup: Setup) -> Self | None:
        if not any(sigma := as_vector(keys.gust_sigma)):
            return None
        return cls(velocity=setup.noise.process(GUSTS, sigma, keys.gust_correlation_time))

    def air(self, data: Data) -> None:
        data.wind = add(data.wind, sample(self.velocity, data.time, 0))
