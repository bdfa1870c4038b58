"""An extended Kalman filter for what the nominal model has wrong.

It compares the accelerometer, and the change in the navigated body rate, with what the commanded
thrust and the modelled air should give.
"""

import math
from typing import NamedTuple

import numpy as np

from simlab.arrays import Array
from simlab.guidance.tuning import Tuning
from simlab.model.compiled import inner, large
from simlab.model.dynamics import Model, aero_force, motion
from simlab.model.engine import lagged
from simlab.model.state import State
from simlab.model.vectors import (
    Vector,
    add,
    apply,
    as_vector,
    blend,
    cross,
    norm,
    read,
    sub,
    times,
    write,
)
from simlab.scenario import Scenario
from simlab.scenario.schema import wind_profile

# Where each learned parameter starts. The misalignment and the bias are about body y and z.
THRUST_SCALE, MISALIGNMENT, WIND, DRAG_SCALE, LAG, ANGULAR_BIAS = 0, 1, 3, 6, 7, 8
PARAMETERS = 10
MEASUREMENTS = 5  # specific force, then pitch and yaw acceleration

# Rows of the filter's memory
SETTING, LATER_SETTING, LAST_RATE, LAST_VELOCITY, SMOOTHED_POSITION, SLOW_SETTING = range(6)


class Estimator(NamedTuple):
    learned: Array
    covariance: Array
    prior: Array  # standard deviation of each parameter at the start
    drift: Array  # variance that each gains in unit time
    noise: Array  # variance of each measurement
    position_gain: float
    memory: Array
    scratch: Array


def estimator_of(scenario: Scenario, tuning: Tuning) -> Estimator:
    navigation, period = scenario.navigation, tuning.control_period
    acceleration = tuning.envelope.max_thrust / scenario.vehicle.wet_mass
    speed = 0.03 * acceleration * tuning.burn_time
    learned, prior, wander = np.zeros((3, PARAMETERS))
    plant = scenario.plant  # all defaults, but for dispersions that are `known`
    learned[THRUST_SCALE], learned[DRAG_SCALE], learned[LAG] = (
        plant.thrust_scale,
        1.0,
        plant.actuator_lag,
    )
    learned[MISALIGNMENT:WIND], learned[WIND:DRAG_SCALE] = (
        np.radians(plant.misalignment_deg),
        tuning.model.wind,
    )
    heights, *winds = zip(*wind_profile(scenario), strict=True)
    learned[WIND + 1 : DRAG_SCALE] += [
        np.interp(scenario.initial.position[0], heights, w) for w in winds
    ]
    # Each parameter's starting uncertainty, and how far it may wander over the burn.
    prior[THRUST_SCALE], wander[THRUST_SCALE] = 0.05, 0.005
    prior[MISALIGNMENT:WIND], wander[MISALIGNMENT:WIND] = 0.01, 0.0005
    prior[WIND:DRAG_SCALE], wander[WIND:DRAG_SCALE] = (0.1 * speed, speed, speed), 0.5 * speed
    prior[DRAG_SCALE], wander[DRAG_SCALE] = 0.2, 0.1
    prior[LAG], wander[LAG] = 0.3 / tuning.attitude_bandwidth, 0.0
    prior[ANGULAR_BIAS:], wander[ANGULAR_BIAS:] = 0.01 * tuning.authority, 0.01 * tuning.authority

    rate_sigma = math.radians(max(as_vector(navigation.rate_sigma_deg)))
    rate_change = 2 * rate_sigma**2 / (navigation.correlation_time * period)
    noise = np.empty(MEASUREMENTS)
    noise[:3] = np.square(navigation.accelerometer_noise) + (5e-4 * acceleration) ** 2
    noise[3:] = rate_change + (5e-3 * tuning.authority) ** 2

    # Position follows the integral of the velocity over the times at which that errs less.
    position_sigma = max(as_vector(navigation.position_sigma))
    gain = (
        max(as_vector(navigation.velocity_sigma)) / position_sigma if position_sigma else math.inf
    )
    return Estimator(
        learned,
        np.diag(prior**2),
        prior,
        wander**2 / tuning.burn_time,
        noise,
        max(gain, 0.5 / navigation.correlation_time),
        np.zeros((6, 3)),
        np.zeros((PARAMETERS + 3, PARAMETERS)),
    )


@inner
def expected_thrust(learned: Array, setting: Vector) -> Vector:
    turn = (0.0, learned[MISALIGNMENT], learned[MISALIGNMENT + 1])
    return times(learned[THRUST_SCALE], add(setting, cross(turn, setting)))


@inner
def setting_for(learned: Array, thrust: Vector) -> Vector:
    """The inverse of `expected_thrust`, to first order in the misalignment."""
    turn = (0.0, learned[MISALIGNMENT], learned[MISALIGNMENT + 1])
    return times(1.0 / learned[THRUST_SCALE], sub(thrust, cross(turn, thrust)))


@inner
def expected_aero(model: Model, learned: Array, x: State) -> Vector:
    return aero_force(times(learned[DRAG_SCALE], model.drag), read(learned, WIND), x)


@inner
def angular_bias(learned: Array) -> Vector:
    return 0.0, learned[ANGULAR_BIAS], learned[ANGULAR_BIAS + 1]


@inner
def _measure(model: Model, learned: Array, x: State, now: Vector, mean: Vector, out: Array) -> None:
    """The measurements expected with the engine set at `now`, and at `mean` over the last step."""
    aero = expected_aero(model, learned, x)
    write(out, 0, times(1.0 / x.mass, add(expected_thrust(learned, now), aero)))
    turning = motion(model, x, expected_thrust(learned, mean), aero).rate
    _, out[3], out[4] = add(turning, angular_bias(learned))


@large
def learn(
    tuning: Tuning,
    estimator: Estimator,
    navigated: State,
    specific_force: Vector,
    first: Vector,
    last: Vector,
    span: float,
) -> None:
    """Take in one step, over which the command went from `first` to `last`."""
    learned, covariance, memory = estimator.learned, estimator.covariance, estimator.memory
    angular = times(1.0 / span, sub(navigated.rate, read(memory[LAST_RATE], 0)))
    travelled = times(span, blend(read(memory[LAST_VELOCITY], 0), navigated.velocity, 0.5))
    carried = add(read(memory[SMOOTHED_POSITION], 0), travelled)
    pull = -math.expm1(-estimator.position_gain * span)
    write(memory[SMOOTHED_POSITION], 0, blend(carried, navigated.position, pull))
    write(memory[LAST_RATE], 0, navigated.rate)
    write(memory[LAST_VELOCITY], 0, navigated.velocity)

    # A second copy of the engine, with a little more lag, gives the sensitivity to the lag.
    nudge = 0.01
    lag, later_lag = learned[LAG], learned[LAG] + nudge * estimator.prior[LAG]
    before, later_before = read(memory[SETTING], 0), read(memory[LATER_SETTING], 0)
    now, later = (
        lagged(before, first, last, span, lag),
        lagged(later_before, first, last, span, later_lag),
    )
    write(memory[SETTING], 0, now)
    write(memory[LATER_SETTING], 0, later)
    slow = lagged(read(memory[SLOW_SETTING], 0), first, last, span, 0.5 / tuning.attitude_bandwidth)
    write(memory[SLOW_SETTING], 0, slow)
    if span < 0.3 * tuning.control_period:
        return
    mean = sub(blend(first, last, 0.5), times(lag / span, sub(now, before)))
    later_mean = sub(blend(first, last, 0.5), times(later_lag / span, sub(later, later_before)))

    # Row j of the scratch holds the change of each measurement with parameter j.
    rows = estimator.scratch
    expected, gain, change = rows[PARAMETERS], rows[PARAMETERS + 1], rows[PARAMETERS + 2]
    _measure(tuning.model, learned, navigated, now, mean, expected)
    for j in range(PARAMETERS):
        kept, step = learned[j], nudge * estimator.prior[j]
        learned[j] += step
        settings = (later, later_mean) if j == LAG else (now, mean)
        _measure(tuning.model, learned, navigated, settings[0], settings[1], rows[j])
        learned[j], change[j] = kept, 0.0
        covariance[j, j] += estimator.drift[j] * span
        for i in range(MEASUREMENTS):
            rows[j, i] = (rows[j, i] - expected[i]) / step

    # The air has no lasting vertical wind beyond the nominal one, so what is learned of it fades.
    fade = span * estimator.drift[WIND] / (2 * estimator.prior[WIND] ** 2)
    change[WIND] = fade * (tuning.model.wind[0] - learned[WIND])
    for j in range(PARAMETERS):
        covariance[WIND, j] *= 1.0 - fade
        covariance[j, WIND] *= 1.0 - fade

    measured = (*specific_force, angular[1], angular[2])
    # A gimbal that is told to move fast may be rate-limited, so its measurements count for less.
    doubt = times(0.3, (0.0, last[1] - slow[1], last[2] - slow[2]))
    twist = norm(apply(tuning.model.inverse_inertia, cross(tuning.model.gimbal_point, doubt)))
    doubts = (0.0, norm(doubt) / navigated.mass, norm(doubt) / navigated.mass, twist, twist)
    burning = norm(last) > 0.0  # in a coast, other torques may hold the attitude
    for i in range(MEASUREMENTS if burning else 3):
        surprise, variance = measured[i] - expected[i], estimator.noise[i] + doubts[i] ** 2
        for j in range(PARAMETERS):
            total = 0.0
            for k in range(PARAMETERS):
                total += covariance[j, k] * rows[k, i]
            gain[j] = total
            variance += 1.2 * rows[j, i] * gain[j]  # above 1, for the error of linearizing
            surprise -= rows[j, i] * change[j]
        # What the model leaves out moves it by 3σ at most.
        weight = 1.0 / max(variance, surprise**2 / 9.0)
        for j in range(PARAMETERS):
            change[j] += gain[j] * surprise * weight
            for k in range(PARAMETERS):
                covariance[j, k] -= gain[j] * gain[k] * weight
    for j in range(PARAMETERS):
        learned[j] += change[j]
    learned[THRUST_SCALE] = max(learned[THRUST_SCALE], 0.1)
    learned[DRAG_SCALE], learned[LAG] = max(learned[DRAG_SCALE], 0.05), max(learned[LAG], 0.0)


@inner
def start(estimator: Estimator, navigated: State) -> None:
    write(estimator.memory[LAST_RATE], 0, navigated.rate)
    write(estimator.memory[LAST_VELOCITY], 0, navigated.velocity)
    write(estimator.memory[SMOOTHED_POSITION], 0, navigated.position)


@inner
def ignite(estimator: Estimator, setting: Vector) -> None:
    write(estimator.memory[SETTING], 0, setting)
    write(estimator.memory[LATER_SETTING], 0, setting)
    write(estimator.memory[SLOW_SETTING], 0, setting)


@inner
def estimated(tuning: Tuning, estimator: Estimator, navigated: State) -> State:
    if not tuning.estimation:
        return navigated
    position = read(estimator.memory[SMOOTHED_POSITION], 0)
    return State(navigated.mass, position, navigated.velocity, navigated.attitude, navigated.rate)
