"""How accurate guidance expects its navigation to be, from which margins and the gate are sized."""

import math
from typing import NamedTuple

import numpy as np

from simlab.numerics.vectors import ZERO, Vector, as_vector
from simlab.scenario import Scenario

STEPS = 40  # of the covariance analysis, over the burn


class Navigation(NamedTuple):
    """The standard deviations of the navigation errors, and their correlation time."""

    position: Vector
    velocity: Vector
    attitude: float
    rate: float
    time: float
    range_share: float
    mass: float
    filtered: bool  # whether it comes from the sensors, through the navigation filter
    imu_position: Vector
    site_radius: float  # `range_share` is of the range to the nearest point within it


def navigation_of(scenario: Scenario, burn_time: float) -> Navigation:
    """Return the stated errors, or with sensors those that the filter should have near the end."""
    stated, sensors = scenario.navigation, scenario.sensors
    position, velocity = as_vector(stated.position_sigma), as_vector(stated.velocity_sigma)
    attitude, rate = (
        math.radians(max(as_vector(each)))
        for each in (stated.attitude_sigma_deg, stated.rate_sigma_deg)
    )
    share, time, mass = stated.range_share, stated.correlation_time, stated.mass_sigma
    if not (sensors and (imu := sensors.imu)):
        return Navigation(
            position,
            velocity,
            attitude,
            rate,
            time,
            share,
            mass,
            False,
            ZERO,
            scenario.target.radius or 0.0,
        )
    noise, bias = (
        math.radians(max(as_vector(each))) for each in (imu.gyro_noise_deg, imu.gyro_bias_deg)
    )
    if fix := sensors.fix:  # the errors of its samples average out
        share = max(share, fix.range_share) / math.sqrt(1 + fix.rate * time / 4)
    position, velocity, tilt = zip(
        *(_filtered(scenario, axis, burn_time, attitude, noise, bias) for axis in range(3)),
        strict=True,
    )
    rate = math.hypot(noise * math.sqrt(imu.rate), bias)
    return Navigation(
        as_vector(position),
        as_vector(velocity),
        max(tilt[1:]),
        rate,
        time,
        share,
        mass,
        True,
        imu.position,
        scenario.target.radius or 0.0,
    )


def _filtered(
    scenario: Scenario,
    axis: int,
    burn_time: float,
    tilt: float,
    gyro_noise: float,
    gyro_bias: float,
) -> tuple[float, float, float]:
    """Return the sigmas of the position, the velocity and the tilt along one axis, by a covariance
    analysis of a hover. Its other two states are the biases of the accelerometer and the gyro."""
    stated, sensors, h = scenario.navigation, scenario.sensors, burn_time / STEPS
    assert sensors and sensors.imu
    imu, fix, gravity = sensors.imu, sensors.fix, scenario.environment.gravity
    bias = math.hypot(
        as_vector(imu.accelerometer_bias)[axis], imu.scale_error * gravity * (axis == 0)
    )
    start = [as_vector(each)[axis] for each in (stated.position_sigma, stated.velocity_sigma)]
    start[0] = math.hypot(start[0], stated.range_share * math.hypot(*scenario.initial.position))
    covariance, rates = np.diag(np.square([*start, tilt, bias, gyro_bias])), np.zeros((5, 5))
    rates[0, 1], rates[1, 2], rates[1, 3], rates[2, 4] = h, h * gravity * (axis > 0), h, h
    step = np.eye(5) + rates + rates @ rates / 2
    noise = h * np.diag(
        np.square([0.0, as_vector(imu.accelerometer_noise)[axis], gyro_noise, 0.0, 0.0])
    )
    measured = []  # the state, and the variance of the mean of a step's samples
    if fix:
        sigmas = as_vector(fix.position_sigma)[axis], as_vector(fix.velocity_sigma)[axis]
        measured += [(state, sigma**2 / (fix.rate * h)) for state, sigma in enumerate(sigmas)]
    if (altimeter := sensors.altimeter) and axis == 0:
        measured.append((0, altimeter.sigma**2 / (altimeter.rate * h)))
    for _ in range(STEPS):
        for state, variance in measured:
            gain = covariance[state]
            covariance = covariance - np.outer(gain, gain) / (gain[state] + variance + 1e-300)
        covariance = step @ covariance @ step.T + noise
    position, velocity, final_tilt = np.sqrt(np.maximum(np.diag(covariance)[:3], 0.0)).tolist()
    return position, velocity, max(final_tilt, tilt)
