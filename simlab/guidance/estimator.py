"""An extended Kalman filter for what the nominal model has wrong.

It compares the accelerometer, and the change in the navigated body rate, with what the commanded
thrust and the modelled air should give.
"""

import math
from typing import NamedTuple

import numpy as np

from simlab.arrays import Array
from simlab.guidance.belief import (
    DRAG_SCALE,
    GIMBAL_SHIFT,
    GUST,
    INERTIA_SCALE,
    LAG,
    PARAMETERS,
    PRESSURE_SHIFT,
    THRUST_SCALE,
    WIND,
    Belief,
    expected_thrust,
    gusty_aero,
    learned_model,
    prior_of,
)
from simlab.guidance.tuning import Navigation, Tuning
from simlab.model.dynamics import Model, motion
from simlab.model.engine import actuated, lagged
from simlab.model.state import State
from simlab.numerics.compiled import inner, large
from simlab.numerics.vectors import (
    Vector,
    add,
    apply,
    blend,
    cross,
    norm,
    read,
    sub,
    times,
    write,
)
from simlab.scenario import Scenario

MEASUREMENTS = 6  # specific force, then angular acceleration
NUDGE = 0.01  # of a parameter's prior, for its finite difference
# The variance that nonlinear parameters give a measurement counts so many times more, as noise. The
# covariance then shrinks over several steps, each with a better linearization than the last.
UNDERWEIGHT = 5.0
_NONLINEAR = np.ones(PARAMETERS)  # the engine's errors are nearly linear, and are learned faster
_NONLINEAR[THRUST_SCALE:LAG] = _NONLINEAR[GIMBAL_SHIFT:PRESSURE_SHIFT] = 0.1
OUTLIER = 3.0  # sigmas: what the model leaves out moves an estimate no further than this would
SLEW_DOUBT = 0.3  # the share of a fast move that a slower gimbal than stated may not have made

# Rows of the filter's memory
SETTING, LATER_SETTING, LAST_RATE, LAST_VELOCITY, SMOOTHED_POSITION, SLOW_SETTING = range(6)
# Rows of its scratch, after one for each parameter: the change of each measurement with that
EXPECTED, BEHIND, VARIANCE, GAIN, CHANGE = range(PARAMETERS, PARAMETERS + 5)


class Estimator(NamedTuple):
    belief: Belief
    nudges: Array
    noise: Array  # variance of each measurement
    position_gain: float
    memory: Array
    scratch: Array


def estimator_of(scenario: Scenario, tuning: Tuning) -> Estimator:
    navigation, belief = scenario.navigation, prior_of(scenario, tuning)
    acceleration = tuning.envelope.max_thrust / scenario.vehicle.wet_mass
    rate_change = 2 * tuning.navigation.rate**2 / (tuning.navigation.time * tuning.control_period)
    noise = np.empty(MEASUREMENTS)
    noise[:3] = np.square(navigation.accelerometer_noise) + (5e-4 * acceleration) ** 2
    noise[3:] = rate_change + (5e-3 * tuning.authority) ** 2

    return Estimator(
        belief,
        NUDGE * np.sqrt(np.diag(belief.covariance)),
        noise,
        _position_gain(tuning.navigation),
        np.zeros((6, 3)),
        np.zeros((CHANGE + 1, PARAMETERS)),
    )


def _position_gain(navigation: Navigation) -> float:
    """The rate k at which the integral of the velocity is pulled to the navigated position.

    This one minimizes the variance that is left, (σ_r² k τ + σ_v² τ / k) / (1 + k τ).
    """
    if not max(navigation.position):
        return math.inf
    ratio, time = max(navigation.velocity) / max(navigation.position), navigation.time
    return max(ratio * (ratio * time + math.hypot(1.0, ratio * time)), 0.5 / time)


@large
def _measure(model: Model, learned: Array, x: State, now: Vector, mean: Vector, out: Array) -> None:
    """The measurements expected with the engine set at `now`, and at `mean` over the last step."""
    believed = learned_model(model, learned)
    aero = gusty_aero(believed, learned, x)
    write(out, 0, times(1.0 / x.mass, add(expected_thrust(learned, now), aero)))
    write(out, 3, motion(believed, x, expected_thrust(learned, mean), aero).rate)


@inner
def _smooth_position(estimator: Estimator, navigated: State, span: float) -> None:
    memory = estimator.memory
    travelled = times(span, blend(read(memory[LAST_VELOCITY], 0), navigated.velocity, 0.5))
    carried = add(read(memory[SMOOTHED_POSITION], 0), travelled)
    pull = -math.expm1(-estimator.position_gain * span)
    write(memory[SMOOTHED_POSITION], 0, blend(carried, navigated.position, pull))
    write(memory[LAST_VELOCITY], 0, navigated.velocity)


@inner
def _engine(
    tuning: Tuning, setting: Array, lag: float, first: Vector, last: Vector, span: float
) -> tuple[Vector, Vector]:
    """Move a copy of the engine through the step. Returns its setting, and the mean of that."""
    before = read(setting, 0)
    if norm(last) == 0.0:
        write(setting, 0, last)
        return last, last
    now, free = (
        actuated(tuning.envelope, lag, before, first, last, span),
        lagged(before, first, last, span, lag),
    )
    write(setting, 0, now)
    if norm(sub(now, free)) > 1e-6 * norm(now):  # it is slewing at a rate limit
        return now, blend(before, now, 0.5)
    return now, sub(blend(first, last, 0.5), times(lag / span, sub(now, before)))


@inner
def _age(tuning: Tuning, belief: Belief, span: float) -> None:
    """The parameters wander, and a gust dies away."""
    kept = math.exp(-span / tuning.gust_time)
    for j in range(GUST, PARAMETERS):
        belief.learned[j] *= kept
        for k in range(PARAMETERS):
            belief.covariance[j, k] *= kept
            belief.covariance[k, j] *= kept
    for j in range(PARAMETERS):
        lasting = span if j < GUST else (1.0 - kept**2) * tuning.gust_time / 2
        belief.covariance[j, j] += belief.drift[j] * lasting


@inner
def _linearize_wind(
    model: Model, estimator: Estimator, x: State, now: Vector, mean: Vector
) -> None:
    """By central differences as wide as the wind is uncertain (Nørgaard, Poulsen and Ravn, 2000).

    The force is quadratic in the airspeed, so its tangent says nothing of a wind on a vehicle at
    rest. The curvature that the line misses counts as noise.
    """
    learned, covariance, _ = estimator.belief
    rows = estimator.scratch
    for j in range(WIND, GUST):
        gust, kept = j + 3, learned[j]
        variance = covariance[j, j] + 2 * covariance[j, gust] + covariance[gust, gust]
        step = math.sqrt(3 * max(variance, 0.0)) + estimator.nudges[j]
        learned[j] = kept + step
        _measure(model, learned, x, now, mean, rows[j])
        learned[j] = kept - step
        _measure(model, learned, x, now, mean, rows[BEHIND])
        learned[j] = kept
        for i in range(MEASUREMENTS):
            rows[VARIANCE, i] += (rows[j, i] + rows[BEHIND, i] - 2 * rows[EXPECTED, i]) ** 2
            rows[j, i] = rows[gust, i] = (rows[j, i] - rows[BEHIND, i]) / (2 * step)


@inner
def _update(estimator: Estimator, i: int, measured: float) -> None:
    """Take in measurement i, with the change that the earlier ones have made."""
    covariance, rows = estimator.belief.covariance, estimator.scratch
    gain, change = rows[GAIN], rows[CHANGE]
    surprise, variance = measured - rows[EXPECTED, i], rows[VARIANCE, i]
    predicted, nonlinear = 0.0, 0.0
    for j in range(PARAMETERS):
        total = 0.0
        for k in range(PARAMETERS):
            total += covariance[j, k] * rows[k, i]
        gain[j] = total
        predicted += rows[j, i] * total
        nonlinear += _NONLINEAR[j] * covariance[j, j] * rows[j, i] ** 2
        surprise -= rows[j, i] * change[j]
    variance += predicted + UNDERWEIGHT * min(nonlinear, predicted)
    weight = 1.0 / max(variance, (surprise / OUTLIER) ** 2)
    for j in range(PARAMETERS):
        change[j] += gain[j] * surprise * weight
        for k in range(PARAMETERS):
            covariance[j, k] -= gain[j] * gain[k] * weight


@large
def learn(
    tuning: Tuning,
    estimator: Estimator,
    navigated: State,
    specific_force: Vector,
    airborne: bool,
    first: Vector,
    last: Vector,
    span: float,
) -> None:
    """Take in one step, over which the command went from `first` to `last`."""
    learned, memory, rows = estimator.belief.learned, estimator.memory, estimator.scratch
    model, nudges = tuning.model, estimator.nudges
    angular = times(1.0 / span, sub(navigated.rate, read(memory[LAST_RATE], 0)))
    write(memory[LAST_RATE], 0, navigated.rate)
    _smooth_position(estimator, navigated, span)
    _age(tuning, estimator.belief, span)

    # A second copy of the engine, with a little more lag, gives the sensitivity to the lag.
    now, mean = _engine(tuning, memory[SETTING], learned[LAG], first, last, span)
    later = _engine(tuning, memory[LATER_SETTING], learned[LAG] + nudges[LAG], first, last, span)
    slow = lagged(read(memory[SLOW_SETTING], 0), first, last, span, 0.5 / tuning.attitude_bandwidth)
    write(memory[SLOW_SETTING], 0, slow)
    if span < 0.3 * tuning.control_period or not airborne:
        return

    _measure(model, learned, navigated, now, mean, rows[EXPECTED])
    for j in range(WIND):
        kept, settings = learned[j], later if j == LAG else (now, mean)
        learned[j] += nudges[j]
        _measure(model, learned, navigated, settings[0], settings[1], rows[j])
        learned[j] = kept
        for i in range(MEASUREMENTS):
            rows[j, i] = (rows[j, i] - rows[EXPECTED, i]) / nudges[j]
    doubt = times(SLEW_DOUBT, (0.0, last[1] - slow[1], last[2] - slow[2]))
    believed = learned_model(model, learned)
    twist = apply(believed.inverse_inertia, cross(believed.gimbal_point, doubt))
    across = math.hypot(twist[1], twist[2])
    doubts = (
        0.0,
        norm(doubt) / navigated.mass,
        norm(doubt) / navigated.mass,
        abs(twist[0]),
        across,
        across,
    )
    for i in range(MEASUREMENTS):
        rows[VARIANCE, i] = estimator.noise[i] + doubts[i] ** 2
    _linearize_wind(model, estimator, navigated, now, mean)

    measured = (*specific_force, *angular)
    burning = norm(last) > 0.0  # in a coast, other torques may hold the attitude
    for i in range(MEASUREMENTS if burning else 3):
        _update(estimator, i, measured[i])
    # Both copies of the engine move to where the new lag would have put them.
    moved = times(max(rows[CHANGE, LAG], -learned[LAG]) / nudges[LAG], sub(later[0], now))
    write(memory[SETTING], 0, add(now, moved))
    write(memory[LATER_SETTING], 0, add(later[0], moved))
    for j in range(PARAMETERS):
        learned[j] += rows[CHANGE, j]
        rows[CHANGE, j] = 0.0
    for j in (THRUST_SCALE, DRAG_SCALE, INERTIA_SCALE):
        learned[j] = max(learned[j], 0.05)
    learned[LAG] = max(learned[LAG], 0.0)


@inner
def start(estimator: Estimator, navigated: State, airborne: bool) -> None:
    write(estimator.memory[LAST_RATE], 0, navigated.rate)
    write(estimator.memory[LAST_VELOCITY], 0, navigated.velocity)
    write(estimator.memory[SMOOTHED_POSITION], 0, navigated.position)
    if not airborne:
        estimator.memory[SMOOTHED_POSITION, 0] = 0.0


@inner
def ignite(estimator: Estimator, setting: Vector) -> None:
    write(estimator.memory[SETTING], 0, setting)
    write(estimator.memory[LATER_SETTING], 0, setting)
    write(estimator.memory[SLOW_SETTING], 0, setting)


def settings_of(estimator: Estimator) -> list[Array]:
    """Its copies of the engine's setting, to change in place."""
    return [estimator.memory[row] for row in (SETTING, LATER_SETTING, SLOW_SETTING)]


@inner
def estimated(tuning: Tuning, estimator: Estimator, navigated: State) -> State:
    if not tuning.estimation:
        return navigated
    position = read(estimator.memory[SMOOTHED_POSITION], 0)
    return State(navigated.mass, position, navigated.velocity, navigated.attitude, navigated.rate)
