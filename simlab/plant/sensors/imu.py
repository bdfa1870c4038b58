"""An inertial measurement unit: three gyros and three accelerometers."""

import math
from typing import Self

import numpy as np

from simlab.numerics.compiled import inner
from simlab.numerics.vectors import ZERO, Vector, add, as_vector, clipped, cross, times
from simlab.plant.data import Data
from simlab.plant.effect import Effect, Setup, output
from simlab.plant.noise import at_row
from simlab.plant.sensors.sampling import (
    Sampler,
    SensorKeys,
    await_sample,
    deliver,
    is_due,
    lever_arm,
    store,
)
from simlab.support.key_types import NonNegative, PerAxis, Positive, key

Triad = tuple[Vector, Vector, Vector]  # the scale error, the bias and the full scale of each axis


class Imu(Effect):
    """Each axis reads (1 + scale error) × truth + bias + noise, up to its full scale.

    At r from the centre of mass, the specific force is f + ω̇ × r + ω × (ω × r).
    """

    class Keys(SensorKeys):
        gyro_noise_deg: PerAxis = key("deg/s/Hz^0.5", "density of the white noise", 0.0, ideal=0.0)
        accelerometer_noise: PerAxis = key("m/s^2/Hz^0.5", "likewise", 0.0, ideal=0.0)
        gyro_bias_deg: PerAxis = key("deg/s", "sigma of the bias at switch-on", 0.0, ideal=0.0)
        accelerometer_bias: PerAxis = key("m/s^2", "likewise", 0.0, ideal=0.0)
        scale_error: NonNegative = key("1", "sigma of each axis's scale factor", 0.0, ideal=0.0)
        max_rate_deg: Positive | None = key("deg/s", "the gyros' full scale", None, ideal=None)
        max_acceleration: Positive | None = key("m/s^2", "the accelerometers'", None, ideal=None)

    sampler: Sampler
    gyro: Triad
    accelerometer: Triad
    saturated_time: float
    rate_deg: Vector = output("deg/s", "rate")
    acceleration: Vector = output("m/s^2", "acceleration")

    @classmethod
    def build(cls, keys: Keys, setup: Setup) -> Self:
        density = [
            *np.radians(as_vector(keys.gyro_noise_deg)),
            *as_vector(keys.accelerometer_noise),
        ]
        sigma = [*np.radians(as_vector(keys.gyro_bias_deg)), *as_vector(keys.accelerometer_bias)]
        drawn = setup.noise.constants(setup.name, sigma + [keys.scale_error] * 6).reshape(4, 3)
        gyro_bias, bias, gyro_scale, scale = map(as_vector, drawn)
        return cls(
            sampler=Sampler.of(keys, setup, [each * math.sqrt(keys.rate) for each in density]),
            gyro=(gyro_scale, gyro_bias, as_vector(math.radians(keys.max_rate_deg or math.inf))),
            accelerometer=(scale, bias, as_vector(keys.max_acceleration or math.inf)),
        )

    def start(self, data: Data) -> None:
        data.sensors.imu = self.sampler.samples

    def update(self, data: Data) -> None:
        await_sample(self.sampler, data)

    def sense(self, data: Data) -> None:
        sampler = self.sampler
        if is_due(sampler, data):
            rate, arm = ZERO if data.holds_attitude else data.state.rate, lever_arm(sampler, data)
            swept = add(cross(data.angular_acceleration, arm), cross(rate, cross(rate, arm)))
            noise, number = sampler.noise, sampler.taken
            rate = _with_errors(self.gyro, rate, at_row(noise, number, 0))
            force = add(data.specific_force, swept)
            force = _with_errors(self.accelerometer, force, at_row(noise, number, 3))
            read = clipped(rate, self.gyro[2]), clipped(force, self.accelerometer[2])
            if store(sampler, True, read[0], read[1]):
                self.rate_deg, self.acceleration = times(180 / math.pi, read[0]), read[1]
            if (read[0] != rate or read[1] != force) and not data.touched_down:
                self.saturated_time += sampler.period
        deliver(sampler, data)

    def results(self) -> dict[str, float]:
        return {"imu_saturated_time": self.saturated_time}


@inner
def _with_errors(triad: Triad, truth: Vector, noise: Vector) -> Vector:
    (x, y, z), bias, _ = triad
    return add(add(truth, (x * truth[0], y * truth[1], z * truth[2])), add(bias, noise))
