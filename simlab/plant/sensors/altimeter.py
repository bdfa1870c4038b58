"""A radar or laser altimeter."""

import math
from typing import Self

from simlab.model.ground import plane_beneath
from simlab.numerics.rotations import rotate
from simlab.numerics.vectors import UP, ZERO, add, dot, sub
from simlab.plant.data import Data
from simlab.plant.effect import Effect, Setup, output
from simlab.plant.noise import at_row
from simlab.plant.sensors.sampling import (
    KeysWithOutliers,
    Sampler,
    await_sample,
    deliver,
    is_due,
    lever_arm,
    store,
)
from simlab.support.key_types import NonNegative, Positive, UpToRight, key


class Altimeter(Effect):
    """It measures the range to the ground along body −x. Its error is white."""

    class Keys(KeysWithOutliers):
        sigma: NonNegative = key("m", "error of a sample", 0.0, ideal=0.0)
        max_range: Positive | None = key("m", "no sample is valid beyond it", None, ideal=None)
        max_tilt_deg: UpToRight | None = key("deg", "nor at a greater tilt", None, ideal=None)

    sampler: Sampler
    max_range: float
    least_upright: float  # the cosine of the greatest tilt
    range: float = output("m", "range")  # 0 where it is not valid

    @classmethod
    def build(cls, keys: Keys, setup: Setup) -> Self:
        return cls(
            sampler=Sampler.of(keys, setup, [keys.sigma, keys.outlier_sigma, 1.0]),
            max_range=keys.max_range or math.inf,
            least_upright=math.cos(math.radians(keys.max_tilt_deg or 180.0)),
        )

    def start(self, data: Data) -> None:
        data.sensors.altimeter = self.sampler.samples

    def update(self, data: Data) -> None:
        await_sample(self.sampler, data)

    def sense(self, data: Data) -> None:
        sampler, x = self.sampler, data.state
        if is_due(sampler, data):
            origin, normal = plane_beneath(data.model.ground, data.target, x.position)
            place = add(x.position, rotate(x.attitude, lever_arm(sampler, data)))
            nose, above = rotate(x.attitude, UP), dot(normal, sub(place, origin))
            facing = dot(normal, nose)
            sees = 0.0 <= above <= self.max_range * facing and facing > 0.0
            error, wild, chance = at_row(sampler.noise, sampler.taken, 0)
            measured = above / facing + error + wild * (chance > sampler.outlier_threshold)
            valid = store(
                sampler, sees and nose[0] >= self.least_upright, (measured, 0.0, 0.0), ZERO
            )
            self.range = measured if valid else 0.0
        deliver(sampler, data)
