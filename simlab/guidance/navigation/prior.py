"""The estimate of the parameters that guidance learns in flight, and its prior."""

from typing import Any, NamedTuple

import numpy as np

from simlab.guidance.tuning import tuning_of
from simlab.model.parameters import (
    DRAG_SCALE,
    GIMBAL_SHIFT,
    GUST,
    INERTIA_SCALE,
    LAG,
    MISALIGNMENT,
    PARAMETERS,
    PRESSURE_SHIFT,
    THRUST_SCALE,
    WIND,
)
from simlab.numerics.compiled import LANES
from simlab.scenario import Scenario
from simlab.scenario.schema import wind_profile
from simlab.support.arrays import Array, Array2D
from simlab.support.memo import for_last_object

# A user may set an error outright and state no size for it, so each has a least prior.
LEAST_THRUST_SIGMA = 0.015
LEAST_MISALIGNMENT_SIGMA = 0.005  # radians
LEAST_DRAG_SIGMA = 0.1
LEAST_INERTIA_SIGMA = 0.01
LEAST_SHIFT_SIGMA = 0.003  # of the gimbal's arm
INERTIA_DRIFT = 0.03  # of an inertia that changes as propellant burns, over the burn
LAG_SIGMA = 0.3  # over the attitude bandwidth: the lag at which the tracker starts to slow down
UNFOUND_BIAS = 0.8  # of an accelerometer's bias: how far its estimate moves over the burn
STATED_LAG_SIGMA = 0.25  # of a lag that the data sheet gives
# Of the speed that full thrust adds over the burn: a profile's wind, and any other's least
PROFILE_WIND_SIGMA, LEAST_WIND_SIGMA = 0.03, 0.003


class ParameterEstimate(NamedTuple):
    """The learned parameters, their covariance, and how fast that grows."""

    learned: Array
    covariance: Array2D  # its rows are padded for the vector kernel
    drift: Array  # variance that each parameter gains in unit time


@for_last_object
def prior_of(scenario: Scenario) -> ParameterEstimate:
    """Return the estimate before any measurement. It is shared, so copy it to change it."""
    tuning = tuning_of(scenario)
    errors, plant, model = scenario.errors, scenario.plant, tuning.model
    learned, least, stated, wander = np.zeros((4, PARAMETERS))
    misalignment, wind = slice(MISALIGNMENT, LAG), slice(WIND, GUST)
    gimbal, pressure = slice(GIMBAL_SHIFT, PRESSURE_SHIFT), slice(PRESSURE_SHIFT, WIND)

    # `plant` is all defaults, but for dispersions that are `known`.
    learned[THRUST_SCALE], learned[LAG] = plant.thrust_scale, plant.actuator_lag
    learned[DRAG_SCALE] = learned[INERTIA_SCALE] = 1.0
    learned[misalignment], learned[wind] = np.radians(plant.misalignment_deg), model.wind
    heights, *winds = zip(*wind_profile(scenario), strict=True)
    learned[WIND + 1 : GUST] += [np.interp(scenario.initial.position[0], heights, w) for w in winds]

    def share(key: str, nominal: Any) -> float:
        return float(errors.of(key).max() / (np.max(nominal) or np.inf))

    # A fixed engine may have no arm, and then the radius of gyration gives the vehicle's size.
    arm, aero = abs(model.gimbal_point[0]), scenario.aero
    if not tuning.actuators.max_gimbal:
        arm = max(arm, (model.inertia[1][1] / scenario.vehicle.wet_mass) ** 0.5)
    stated[THRUST_SCALE] = errors.of("plant.thrust_scale")[0]
    stated[misalignment] = np.radians(errors.of("plant.misalignment_deg", 2))
    stated[gimbal] = errors.of("vehicle.gimbal_point", 3)[1:]
    stated[pressure] = errors.of("vehicle.center_of_pressure", 3)
    stated[wind] = errors.of("environment.wind", 3)
    stated[INERTIA_SCALE] = np.hypot(
        share("vehicle.inertia", scenario.vehicle.inertia),
        errors.of("vehicle.gimbal_point")[0] / arm,
    )
    sizes = ("reference_area", "axial", "lateral")
    factors = [share(f"aero.{name}", size) for name, size in aero or () if name in sizes and size]
    density = share("environment.density", scenario.environment.density)
    stated[DRAG_SCALE] = np.linalg.norm([density, *factors])

    speed = tuning.actuators.max_thrust / scenario.vehicle.wet_mass * tuning.burn_time
    across = speed * (PROFILE_WIND_SIGMA if errors.wind_profile else LEAST_WIND_SIGMA)
    least[THRUST_SCALE], least[misalignment] = LEAST_THRUST_SIGMA, LEAST_MISALIGNMENT_SIGMA
    least[DRAG_SCALE], least[INERTIA_SCALE] = LEAST_DRAG_SIGMA, LEAST_INERTIA_SIGMA
    least[gimbal] = least[pressure] = LEAST_SHIFT_SIGMA * arm
    least[LAG], least[wind] = LAG_SIGMA / tuning.attitude_bandwidth, (0.1 * across, across, across)
    if not np.isnan(tuning.lags.steering.whole):
        learned[LAG] = tuning.lags.steering.whole
        least[LAG] = min(least[LAG], STATED_LAG_SIGMA * learned[LAG] + 0.1 * tuning.control_period)
    elif tuning.estimation and not plant.actuator_lag:  # at 0 a rate limit would hide it
        learned[LAG] = least[LAG] / 2
    sigma = np.maximum(stated, least)
    weighed = scenario.navigation.mass_sigma / scenario.vehicle.wet_mass  # looks like thrust
    sigma[THRUST_SCALE] = np.hypot(sigma[THRUST_SCALE], weighed)
    sigma[GUST:] = np.maximum(errors.gust_sigma, 0.3 * LEAST_WIND_SIGMA * speed)

    # How far each may wander over the burn. The air's changes with height are not modelled.
    wander[:WIND] = 0.1 * least[:WIND]
    if imu := scenario.sensors and scenario.sensors.imu:
        # An accelerometer's bias looks like an error of the engine, until the navigation finds it.
        unfound = (
            UNFOUND_BIAS * np.broadcast_to(imu.accelerometer_bias, 3) * tuning.burn_time / speed
        )
        wander[THRUST_SCALE:LAG] = np.hypot(wander[THRUST_SCALE:LAG], unfound[[0, 2, 1]])
        wander[gimbal] = np.hypot(wander[gimbal], arm * unfound[1:])
    # Loads that one drag scale cannot follow hide an error of the thrust until the vehicle slows.
    if scenario.fins or (aero and aero.table):
        wander[THRUST_SCALE] = max(wander[THRUST_SCALE], LEAST_THRUST_SIGMA)
    wander[LAG], wander[DRAG_SCALE] = 0.0, LEAST_DRAG_SIGMA
    wander[gimbal] = np.hypot(wander[gimbal], errors.of("vehicle.dry_center_of_mass", 3)[1:])
    wander[INERTIA_SCALE] += INERTIA_DRIFT * bool(scenario.vehicle.dry_inertia)
    wander[wind] = np.maximum(least[wind], 0.2 * stated[wind])
    drift = wander**2 / tuning.burn_time
    drift[GUST:] = 2 * sigma[GUST:] ** 2 / tuning.gust_time
    return ParameterEstimate(learned, np.eye(PARAMETERS, LANES) * sigma[:, None] ** 2, drift)
