"""The noise in the accelerations that the estimator learns from."""

import numpy as np

from simlab.guidance.tuning import tuning_of
from simlab.numerics.vectors import as_vector
from simlab.scenario import Scenario
from simlab.support.arrays import Array
from simlab.support.memo import for_last_object

# What the model leaves out, as shares of the acceleration at full thrust and at full steering
LEAST_FORCE_NOISE, LEAST_TURNING_NOISE = 5e-4, 5e-3
# It leaves out more of a servo or a valve, which it takes as a first-order lag. With less, the
# actuator's error is learned as a gust so fast that the gain margin in a wind is under 6 dB.
SERVO_TURNING_NOISE = 0.02
LOWEST_CORNER = 2.0  # of the low-pass filter on the angular acceleration, in attitude bandwidths


@for_last_object
def measurement_noise(scenario: Scenario) -> tuple[Array, Array]:
    """Return the variances of the specific force and of the angular acceleration, and for each axis
    the share of a new angular acceleration that its low-pass filter takes in.

    That filter is only as slow as it must be to bring a white error in the rate down to the floor.
    """
    tuning = tuning_of(scenario)
    navigation, period = tuning.navigation, tuning.control_period
    of_force = np.square(scenario.navigation.accelerometer_noise)
    of_turning = 2 * navigation.rate**2 / (navigation.time * period)
    jitter = np.zeros(3)  # the variance of that white error
    if imu := scenario.sensors and scenario.sensors.imu:
        of_force, of_turning = np.square(as_vector(imu.accelerometer_noise)) / period, 0.0
        jitter += np.radians(imu.gyro_noise_deg) ** 2 * imu.rate
    if (rcs := scenario.rcs) and rcs.min_pulse:  # at any instant, up to half a pulse is owed
        pulses = np.divide(rcs.max_torque, np.diag(tuning.model.inertia)) * rcs.min_pulse
        jitter += pulses**2 / 12
        swept = (pulses / max(rcs.min_pulse, period)) ** 2 / 6
        of_force = of_force + swept @ np.cross(np.eye(3), navigation.imu_position) ** 2
    is_ideal = np.isnan(tuning.lags.steering.whole)
    floor = (LEAST_TURNING_NOISE if is_ideal else SERVO_TURNING_NOISE) * tuning.authority
    slowest = LOWEST_CORNER * tuning.attitude_bandwidth * period
    # An accelerometer away from the centre of mass also feels the turning that the model lacks.
    levers = np.square(np.cross(np.eye(3), navigation.imu_position)).sum(axis=0)
    of_force = of_force + floor**2 * levers
    fresh = np.minimum(np.maximum(floor * period / np.sqrt(jitter + 1e-300), slowest), 1.0)
    acceleration = tuning.actuators.max_thrust / scenario.vehicle.wet_mass
    filtered = 2 * jitter * fresh**2 / (2 - fresh) / period**2
    return np.append(
        of_force + (LEAST_FORCE_NOISE * acceleration) ** 2, of_turning + floor**2 + filtered
    ), fresh
