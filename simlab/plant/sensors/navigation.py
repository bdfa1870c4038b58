"""A navigation solution with stated errors, and an accelerometer with white noise."""

import math
from typing import Self

from simlab.model.ground import range_to_site
from simlab.model.state import State
from simlab.numerics.rotations import from_rotation_vector, multiply
from simlab.numerics.vectors import add, as_vector, times
from simlab.plant.data import Data
from simlab.plant.effect import Effect, Setup
from simlab.plant.noise import NAVIGATION, RANGE_AND_MASS, Process, sample
from simlab.support.key_types import NonNegative, PerAxis, Positive, Table, key

POSITION, VELOCITY, ATTITUDE, RATE, ACCELEROMETER = range(0, 15, 3)  # where each error starts
LIGHTEST = 0.1  # of the true mass: no gauge reads less


class NavigationErrors(Effect):
    """Each error of the solution is a first-order Gauss-Markov process."""

    class Keys(Table):
        position_sigma: PerAxis = key("m", "error of the navigated position", 0.0, ideal=0.0)
        velocity_sigma: PerAxis = key("m/s", "error of the navigated velocity", 0.0, ideal=0.0)
        attitude_sigma_deg: PerAxis = key("deg", "error of the navigated attitude", 0.0, ideal=0.0)
        rate_sigma_deg: PerAxis = key("deg/s", "error of the navigated body rate", 0.0, ideal=0.0)
        correlation_time: Positive = key("s", "over which those errors wander", 5.0)
        accelerometer_sigma: PerAxis | None = key(
            "m/s^2",
            "white noise of a sample; velocity_sigma / correlation_time if absent",
            None,
            ideal=0.0,
        )
        mass_sigma: NonNegative = key("kg", "error of the navigated mass", 0.0, ideal=0.0)
        range_share: NonNegative = key(
            "1", "more position error, over the range to the target", 0.0, ideal=0.0
        )

        @property
        def accelerometer_noise(self) -> tuple[float, ...]:
            """The sigma of one sample of the accelerometer, on each axis."""
            sigma, per = self.accelerometer_sigma, 1.0
            if sigma is None:
                sigma, per = self.velocity_sigma, self.correlation_time
            return tuple(
                each / per for each in (sigma if isinstance(sigma, tuple) else [sigma] * 3)
            )

    errors: Process
    has_range_and_mass: bool
    range_and_mass: Process  # three shares of the range, and then the mass

    @classmethod
    def build(cls, keys: Keys, setup: Setup) -> Self | None:
        angles = (*as_vector(keys.attitude_sigma_deg), *as_vector(keys.rate_sigma_deg))
        wandering = [*as_vector(keys.position_sigma), *as_vector(keys.velocity_sigma)]
        wandering += map(math.radians, angles)
        sigma = [*wandering, *keys.accelerometer_noise]
        more = [*as_vector(keys.range_share), keys.mass_sigma]
        if not any(sigma + more):
            return None
        lasting = [keys.correlation_time] * len(wandering) + [0.0] * 3
        effect = cls(
            errors=setup.noise.process(NAVIGATION, sigma, lasting), has_range_and_mass=any(more)
        )
        if any(more):
            effect.range_and_mass = setup.noise.process(RANGE_AND_MASS, more, keys.correlation_time)
        return effect

    def sense(self, data: Data) -> None:
        x, time = data.navigation, data.time
        mass, position = x.mass, add(x.position, sample(self.errors, time, POSITION))
        if self.has_range_and_mass:
            distance = range_to_site(x.position, data.target, data.model.site_radius)
            position = add(position, times(distance, sample(self.range_and_mass, time, 0)))
            mass = max(mass + sample(self.range_and_mass, time, 1)[2], LIGHTEST * mass)
        data.navigation = State(
            mass,
            position,
            add(x.velocity, sample(self.errors, time, VELOCITY)),
            multiply(x.attitude, from_rotation_vector(sample(self.errors, time, ATTITUDE))),
            add(x.rate, sample(self.errors, time, RATE)),
        )
        data.measured_force = add(data.measured_force, sample(self.errors, time, ACCELEROMETER))
