"""What guidance learns in flight: the parameters, their priors, and the model that they make."""

from typing import Any, NamedTuple

import numpy as np

from simlab.guidance.tuning import Tuning
from simlab.model.dynamics import aero_force
from simlab.model.state import State
from simlab.model.variation import coefficients_at
from simlab.model.vehicle import Model
from simlab.numerics.compiled import LANES, inner
from simlab.numerics.vectors import Vector, add, cross, read, sub, times
from simlab.scenario import Scenario
from simlab.scenario.onboard import errors_of
from simlab.scenario.schema import wind_profile
from simlab.support.arrays import Array

# Where each parameter starts
THRUST_SCALE = 0
MISALIGNMENT = 1  # about body y and z
LAG = 3
DRAG_SCALE = 4
INERTIA_SCALE = 5
GIMBAL_SHIFT = 6  # of the gimbal point along body y and z: the centre of mass, moved the other way
PRESSURE_SHIFT = 8  # of the centre of pressure
WIND = 11  # the mean
GUST = 14
PARAMETERS = 17

# A user may set an error outright and state no size for it, so each has a least prior.
LEAST_THRUST_SIGMA = 0.015
LEAST_MISALIGNMENT_SIGMA = 0.005  # radians
LEAST_DRAG_SIGMA = 0.1
LEAST_INERTIA_SIGMA = 0.01
LEAST_SHIFT_SIGMA = 0.003  # of the gimbal's arm
INERTIA_DRIFT = 0.03  # of an inertia that changes as propellant burns, over the burn
LAG_SIGMA = 0.3  # over the attitude bandwidth: the lag at which the tracker starts to slow down
# Of the speed that full thrust adds over the burn: a profile's wind, and any other's least
PROFILE_WIND_SIGMA, LEAST_WIND_SIGMA = 0.03, 0.003


class ParameterEstimate(NamedTuple):
    learned: Array
    covariance: Array  # its rows are padded for the vector kernel
    drift: Array  # variance that each parameter gains in unit time


def prior_of(scenario: Scenario, tuning: Tuning) -> ParameterEstimate:
    errors, plant, model = errors_of(scenario), scenario.plant, tuning.model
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
    if tuning.estimation and not plant.actuator_lag:  # at 0 a rate limit would hide it
        learned[LAG] = least[LAG] / 2
    sigma = np.maximum(stated, least)
    weighed = scenario.navigation.mass_sigma / scenario.vehicle.wet_mass  # passes for thrust
    sigma[THRUST_SCALE] = np.hypot(sigma[THRUST_SCALE], weighed)
    sigma[GUST:] = np.maximum(errors.gust_sigma, 0.3 * LEAST_WIND_SIGMA * speed)

    # How far each may wander over the burn. The air's changes with height are not modelled.
    wander[:WIND] = 0.1 * least[:WIND]
    wander[LAG], wander[DRAG_SCALE] = 0.0, LEAST_DRAG_SIGMA
    wander[gimbal] = np.hypot(wander[gimbal], errors.of("vehicle.dry_center_of_mass", 3)[1:])
    wander[INERTIA_SCALE] += INERTIA_DRIFT * bool(scenario.vehicle.dry_inertia)
    wander[wind] = np.maximum(least[wind], 0.2 * stated[wind])
    drift = wander**2 / tuning.burn_time
    drift[GUST:] = 2 * sigma[GUST:] ** 2 / tuning.gust_time
    return ParameterEstimate(learned, np.eye(PARAMETERS, LANES) * sigma[:, None] ** 2, drift)


@inner
def learned_model(model: Model, learned: Array) -> Model:
    """The nominal model with what is learned of it, in the mean wind."""
    heavier, inertia, inverse = learned[INERTIA_SCALE], model.inertia, model.inverse_inertia
    lighter = 1.0 / heavier
    return Model(
        model.flow_per_thrust,
        model.flow_of_back_pressure,
        model.flow_per_torque,
        model.gravity,
        (times(heavier, inertia[0]), times(heavier, inertia[1]), times(heavier, inertia[2])),
        (times(lighter, inverse[0]), times(lighter, inverse[1]), times(lighter, inverse[2])),
        add(model.gimbal_point, (0.0, learned[GIMBAL_SHIFT], learned[GIMBAL_SHIFT + 1])),
        add(model.center_of_pressure, read(learned, PRESSURE_SHIFT)),
        times(learned[DRAG_SCALE], model.drag),
        read(learned, WIND),
        model.variation,
    )


@inner
def model_with_gust(model: Model, learned: Array, x: State) -> tuple[Model, Vector]:
    """The learned model of this instant, and its aerodynamic force, with the present gust."""
    wind = add(read(learned, WIND), read(learned, GUST))
    believed = coefficients_at(learned_model(model, learned), wind, x)
    return believed, aero_force(believed.drag, wind, x)


@inner
def expected_thrust(learned: Array, setting: Vector) -> Vector:
    turn = (0.0, learned[MISALIGNMENT], learned[MISALIGNMENT + 1])
    return times(learned[THRUST_SCALE], add(setting, cross(turn, setting)))


@inner
def setting_for(learned: Array, thrust: Vector) -> Vector:
    """The inverse of `expected_thrust`, to first order in the misalignment."""
    turn = (0.0, learned[MISALIGNMENT], learned[MISALIGNMENT + 1])
    return times(1.0 / learned[THRUST_SCALE], sub(thrust, cross(turn, thrust)))
