"""What every sensor has: a rate, a place on the vehicle, a delay and an outage."""

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import Self

import numpy as np

from simlab.model.signals import FIRST, SAMPLE, SAMPLE_TIME, SECOND, VALID, Samples, row_of
from simlab.model.variation import center_of_mass_at
from simlab.numerics.compiled import inner
from simlab.numerics.structs import Struct
from simlab.numerics.vectors import ZERO, Vector, sub, write
from simlab.plant.data import DUE, Data, has_come
from simlab.plant.effect import Setup
from simlab.plant.noise import Process
from simlab.support import key_types
from simlab.support.errors import InputError
from simlab.support.key_types import Fraction, NonNegative, Pair, Positive, Table, key

SPARE_SAMPLES, MOST_SAMPLES = 4, 100_000  # that are kept


class SensorKeys(Table):
    """The keys that all sensors share."""

    rate: Positive = key("Hz", "of its samples")
    position: key_types.Vector = key("m", "in the body, from the starting centre of mass", ZERO)
    delay: NonNegative = key("s", "from a sample until it is delivered", 0.0, ideal=0.0)
    outage: Pair | None = key(
        "s", "no sample is valid from one time to the other", None, ideal=None
    )


class KeysWithOutliers(SensorKeys):
    """The keys of a sensor that now and then gives a wild sample, and calls it valid."""

    outlier_share: Fraction = key("1", "of its samples that are wild", 0.0, ideal=0.0)
    outlier_sigma: NonNegative = key("m", "the error of those", 100.0)

    @property
    def outlier_threshold(self) -> float:
        """The value that a standard normal draw exceeds for this share of the samples."""
        if self.outlier_share in (0, 1):
            return math.inf if self.outlier_share == 0 else -math.inf
        return -NormalDist().inv_cdf(self.outlier_share)


class Sampler(Struct):
    """Takes the sample numbered k at the time k / rate, and delivers it after the delay."""

    period: float
    position: Vector
    delay: float
    outage: tuple[float, float]
    outlier_threshold: float  # see `KeysWithOutliers`
    noise: Process  # white, with a row for each sample
    taken: int
    samples: Samples

    @classmethod
    def of(cls, keys: SensorKeys, setup: Setup, sigma: Sequence[float]) -> Self:
        """Return the sampler of a sensor whose white noise has these sigmas."""
        period, sensors = setup.require_step("rate", 1 / keys.rate), setup.scenario.sensors
        # The navigation filter looks back through the IMU's samples, as far as any delay.
        longest = max(each.delay for _, each in sensors or () if each) + 2 * setup.control_period
        if (count := math.ceil((keys.delay + longest) / period) + SPARE_SAMPLES) > MOST_SAMPLES:
            raise InputError(
                f"{setup.name}.rate = {keys.rate:g} takes over {MOST_SAMPLES:,} samples within the "
                "sensors' longest delay. Check that each delay is in seconds."
            )
        return cls(
            period=period,
            position=keys.position,
            delay=keys.delay,
            outage=keys.outage or (math.inf, math.inf),
            outlier_threshold=getattr(keys, "outlier_threshold", math.inf),
            noise=setup.noise.process(setup.name, sigma, 0.0, period),
            samples=Samples(rows=np.zeros((count, SAMPLE)), period=period),
        )


@inner
def await_sample(sampler: Sampler, data: Data) -> None:
    """End a step at the time of the next sample, and have `sense` run there."""
    if has_come(data, sampler.taken * sampler.period):
        data.sample_due = True
        has_come(data, (sampler.taken + 1) * sampler.period)


@inner
def is_due(sampler: Sampler, data: Data) -> bool:
    """Return whether to take a sample now. At time 0 the start may yet change, and so may that."""
    if data.time == 0.0:
        sampler.taken = 0
    return has_come(data, sampler.taken * sampler.period)


@inner
def lever_arm(sampler: Sampler, data: Data) -> Vector:
    """Return the sensor's place from the present centre of mass."""
    return sub(sampler.position, center_of_mass_at(data.model.vehicle, data.state.mass))


@inner
def store(sampler: Sampler, in_range: bool, first: Vector, second: Vector) -> bool:
    """Keep a sample, and return whether it is valid. One that is not holds zeros."""
    time, row = (
        sampler.taken * sampler.period,
        sampler.samples.rows[row_of(sampler.samples, sampler.taken)],
    )
    valid = in_range and not sampler.outage[0] <= time < sampler.outage[1]
    row[SAMPLE_TIME], row[VALID] = time, valid
    write(row, FIRST, first if valid else ZERO)
    write(row, SECOND, second if valid else ZERO)
    sampler.taken += 1
    return valid


@inner
def deliver(sampler: Sampler, data: Data) -> None:
    """Deliver every sample whose delay has passed."""
    latest = data.time - sampler.delay + DUE * data.model.longest_step
    sampler.samples.delivered = min(max(math.floor(latest / sampler.period) + 1, 0), sampler.taken)
