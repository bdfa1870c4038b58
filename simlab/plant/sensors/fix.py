"""Fixes of position and velocity, as from GNSS or from a terrain camera with a Doppler lidar."""

import math
from typing import Self

from simlab.model.ground import range_to_site
from simlab.model.planet import rate_over_ground
from simlab.numerics.rotations import rotate
from simlab.numerics.vectors import Vector, add, as_vector, cross, norm, times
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
from simlab.support.key_types import NonNegative, PerAxis, Positive, key

POSITION, VELOCITY, OF_RANGE, OUTLIER, CHANCE = range(0, 15, 3)  # where each noise starts


class Fix(Effect):
    """It measures its own place on the vehicle, in the inertial frame. Its errors are white."""

    class Keys(KeysWithOutliers):
        position_sigma: PerAxis = key("m", "error of a sample's position", 0.0, ideal=0.0)
        velocity_sigma: PerAxis = key("m/s", "and of its velocity", 0.0, ideal=0.0)
        range_share: NonNegative = key(
            "1", "more position error, over the range to the target", 0.0, ideal=0.0
        )
        max_speed: Positive | None = key("m/s", "no sample is valid above it", None, ideal=None)

    sampler: Sampler
    max_speed: float
    position_error: Vector = output("m", "position error", "axis")
    valid: float = output("1", "validity")

    @classmethod
    def build(cls, keys: Keys, setup: Setup) -> Self:
        parts = keys.position_sigma, keys.velocity_sigma, keys.range_share, keys.outlier_sigma, 1.0
        return cls(
            sampler=Sampler.of(keys, setup, [each for part in parts for each in as_vector(part)]),
            max_speed=keys.max_speed or math.inf,
        )

    def start(self, data: Data) -> None:
        data.sensors.fix = self.sampler.samples

    def update(self, data: Data) -> None:
        await_sample(self.sampler, data)

    def sense(self, data: Data) -> None:
        sampler, x = self.sampler, data.state
        if is_due(sampler, data):
            noise, number, arm = sampler.noise, sampler.taken, lever_arm(sampler, data)
            distance = range_to_site(x.position, data.target, data.model.site_radius)
            far = times(distance, at_row(noise, number, OF_RANGE))
            error = add(at_row(noise, number, POSITION), far)
            if at_row(noise, number, CHANCE)[0] > sampler.outlier_threshold:
                error = add(error, at_row(noise, number, OUTLIER))
            position = add(add(x.position, rotate(x.attitude, arm)), error)
            velocity = add(
                x.velocity,
                rotate(x.attitude, cross(rate_over_ground(data.model.vehicle.planet, x), arm)),
            )
            velocity = add(velocity, at_row(noise, number, VELOCITY))
            self.valid = store(sampler, norm(x.velocity) <= self.max_speed, position, velocity)
            self.position_error = times(self.valid, error)
        deliver(sampler, data)
