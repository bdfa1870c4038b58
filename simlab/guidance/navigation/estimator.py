"""An extended Kalman filter for what the nominal model has wrong.

It compares the accelerometer, and the change in the navigated body rate, with what the commanded
thrust and torque and the modelled air should give.
"""

import math
from typing import NamedTuple

import numpy as np

from simlab.guidance.navigation import smoothing
from simlab.guidance.navigation.measurement_noise import measurement_noise
from simlab.guidance.navigation.prior import ParameterEstimate, prior_of
from simlab.guidance.tuning import Tuning, expected_setting
from simlab.model.dynamics import equations_of_motion
from simlab.model.engine import first_order_lag
from simlab.model.parameters import (
    DRAG_SCALE,
    GIMBAL_SHIFT,
    GUST,
    INERTIA_SCALE,
    LAG,
    PARAMETERS,
    PRESSURE_SHIFT,
    THRUST_SCALE,
    WIND,
    expected_thrust,
    model_with_gust,
)
from simlab.model.state import (
    CONTROL,
    Control,
    State,
    add_controls,
    interpolate_control,
    read_control,
    scaled_difference,
    with_thrust,
    with_torque,
    write_control,
)
from simlab.model.surfaces import surface_loads
from simlab.model.variation import center_of_mass_at
from simlab.numerics.compiled import LANES, inner, large
from simlab.numerics.kernel import add_row, add_rows, clear, set_row
from simlab.numerics.vectors import (
    ZERO,
    Vector,
    add,
    apply,
    blend,
    clipped,
    cross,
    norm,
    read,
    sub,
    times,
    write,
)
from simlab.scenario import Scenario
from simlab.support.arrays import Array, Array2D

MEASUREMENTS = 6  # specific force, then angular acceleration
DIFFERENCE_STEP = 0.01  # of a parameter's prior, for its finite difference
# The variance that nonlinear parameters give a measurement counts so many times more, as noise. The
# covariance then shrinks over several steps, each with a better linearization than the last.
UNDERWEIGHT = 5.0
_NONLINEAR = np.ones(PARAMETERS)  # the engine's errors are nearly linear, and are learned faster
_NONLINEAR[THRUST_SCALE:LAG] = _NONLINEAR[GIMBAL_SHIFT:PRESSURE_SHIFT] = 0.1
OUTLIER = 3.0  # sigmas: what the model leaves out moves an estimate no further than this would
SLEW_UNCERTAINTY = (
    0.3  # the share of a fast move that a slower gimbal than stated may not have made
)
SLOSH_ALONG = (
    0.3  # of the doubt in the slosh force across the body: that along it, as the waves rise
)
SURFACE_UNCERTAINTY = 0.2  # of the loads of fins and damping, whose coefficients are not learned
ROLL_UNCERTAINTY = 0.1  # of the roll that a torque gives, since one scale serves all the inertias
# The thrust has jumped if it is off by this share, and by so many sigmas, for so many steps.
LEAST_JUMP, JUMP_SIGMAS, JUMP_STEPS = 0.015, 6.0, 3
RELEARNING_STEPS = 5  # after that, before guidance is told

# Rows of the filter's memory. The last counts the steps in a row with an alarm, and the jumps.
SETTING, LATER_SETTING, SLOW_SETTING, SLOW_THROTTLE, WATCH = range(5)
ALARMS, JUMPS = range(2)
# Rows of its scratch, after one for each parameter: the change of each measurement with that
EXPECTED, BEHIND, VARIANCE, GAIN, CHANGE = range(PARAMETERS, PARAMETERS + 5)


class Sensed(NamedTuple):
    """What is measured over one step."""

    navigated: State  # at its end
    specific_force: Vector  # then, or from an IMU its mean there
    angular_acceleration: Vector  # its mean
    usable: bool  # whether anything can be learned from these two
    force_sigma: float  # of what has been taken off them, across the body
    turning_sigma: float


class Estimator(NamedTuple):
    """The state of the extended Kalman filter, and its working memory."""

    parameter_estimate: ParameterEstimate
    difference_steps: Array
    cluster_radius: float  # of the engine that is furthest out
    noise: Array  # variance of each measurement
    fresh: Array  # the share of each new angular acceleration that `_low_pass` takes in
    low_passed: Array2D  # for each axis, its sensitivities and then its innovation
    smoother: smoothing.Smoother
    memory: Array2D
    scratch: Array2D


def estimator_of(scenario: Scenario) -> Estimator:
    """Return a filter that starts from the prior."""
    parameter_estimate = ParameterEstimate(*map(np.copy, prior_of(scenario)))
    return Estimator(
        parameter_estimate,
        DIFFERENCE_STEP * np.sqrt(np.diag(parameter_estimate.covariance)),
        float(np.abs(scenario.cluster.positions).max()) if scenario.cluster else 0.0,
        *measurement_noise(scenario),
        np.zeros((3, LANES)),
        smoothing.empty_smoother(),
        np.zeros((WATCH + 1, CONTROL.stop - CONTROL.start)),
        np.zeros((CHANGE + 1, LANES)),
    )


@large
def _measure(
    tuning: Tuning, learned: Array, x: State, now: Control, mean: Control, out: Array
) -> None:
    """The measurements expected with the actuators set at `now`, and at `mean` over the step."""
    believed, aero = model_with_gust(tuning.model, learned, x)
    acting = with_thrust(mean, expected_thrust(learned, mean.thrust))
    turning = equations_of_motion(believed, x, acting, aero).rate
    thrust = acting.thrust if tuning.navigation.filtered else expected_thrust(learned, now.thrust)
    if believed.surfaces.normal:
        fins = mean.fins if tuning.navigation.filtered else now.fins
        aero = add(aero, surface_loads(believed.surfaces, believed.wind, x, fins)[0])
    force = times(1.0 / x.mass, add(thrust, aero))
    if tuning.navigation.filtered:
        arm = sub(tuning.navigation.imu_position, center_of_mass_at(tuning.model, x.mass))
        force = add(force, add(cross(turning, arm), cross(x.rate, cross(x.rate, arm))))
    write(out, 0, force)
    write(out, 3, turning)


@large
def _actuators(
    tuning: Tuning, setting: Array, lag: float, first: Control, last: Control, span: float
) -> tuple[Control, Control]:
    """Move a copy of them through the step. Returns its setting, and the mean of that."""
    before = read_control(setting, 0)
    now, most = (
        expected_setting(tuning, lag, before, first, last, span),
        tuning.actuators.max_torque,
    )
    write_control(setting, 0, now)
    fins = blend(before.fins, now.fins, 0.5)
    if last.thrust == ZERO:
        return now, Control(ZERO, blend(before.torque, now.torque, 0.5), fins)
    middle = interpolate_control(first, last, 0.5)
    thrust, torque, _ = add_controls(
        with_torque(middle, clipped(middle.torque, most)),
        scaled_difference(now, before, lag / span),
    )
    free = first_order_lag(before.thrust, first.thrust, last.thrust, span, lag)
    is_limited = norm(sub(now.thrust, free)) > 1e-6 * norm(now.thrust)  # by a stop, or in its rate
    if is_limited or not math.isnan(tuning.lags.throttle.whole):  # no one lag then gives its mean
        thrust = blend(before.thrust, now.thrust, 0.5)
    return now, Control(thrust, torque, fins)


@inner
def _throttle_doubt(
    tuning: Tuning, slow: Array, now: Vector, first: Control, last: Control, span: float
) -> float:
    """Return how far the thrust may be from `now`, where the throttle's lag is not the one that is
    learned. A copy of it that is twice as slow shows how much it has lately moved."""
    lag = tuning.lags.throttle.whole
    if math.isnan(lag) and math.isnan(tuning.lags.steering.whole):
        return 0.0
    lag = 1.0 / tuning.attitude_bandwidth if math.isnan(lag) else 2 * lag + span
    write(slow, 0, first_order_lag(read(slow, 0), first.thrust, last.thrust, span, lag))
    return SLEW_UNCERTAINTY * float(abs(last.thrust[0] - now[0]) + abs(now[0] - slow[0]))


@inner
def _time_update(tuning: Tuning, parameter_estimate: ParameterEstimate, span: float) -> None:
    """The parameters wander, and a gust dies away."""
    kept = math.exp(-span / tuning.gust_time)
    for j in range(GUST, PARAMETERS):
        parameter_estimate.learned[j] *= kept
        for k in range(PARAMETERS):
            parameter_estimate.covariance[j, k] *= kept
            parameter_estimate.covariance[k, j] *= kept
    for j in range(PARAMETERS):
        lasting = span if j < GUST else (1.0 - kept**2) * tuning.gust_time / 2
        parameter_estimate.covariance[j, j] += parameter_estimate.drift[j] * lasting


@inner
def _linearize_wind(
    tuning: Tuning, estimator: Estimator, x: State, now: Control, mean: Control
) -> None:
    """By central differences as wide as the wind is uncertain (Nørgaard, Poulsen and Ravn, 2000).

    The force is quadratic in the airspeed, so its tangent says nothing of a wind on a vehicle at
    rest. The curvature that the line misses counts as noise.
    """
    learned, covariance, _ = estimator.parameter_estimate
    rows = estimator.scratch
    for j in range(WIND, GUST):
        gust, kept = j + 3, learned[j]
        variance = covariance[j, j] + 2 * covariance[j, gust] + covariance[gust, gust]
        step = math.sqrt(3 * max(variance, 0.0)) + estimator.difference_steps[j]
        learned[j] = kept + step
        _measure(tuning, learned, x, now, mean, rows[j])
        learned[j] = kept - step
        _measure(tuning, learned, x, now, mean, rows[BEHIND])
        learned[j] = kept
        for i in range(MEASUREMENTS):
            rows[VARIANCE, i] += (rows[j, i] + rows[BEHIND, i] - 2 * rows[EXPECTED, i]) ** 2
            rows[j, i] = rows[gust, i] = (rows[j, i] - rows[BEHIND, i]) / (2 * step)


@inner
def _low_pass(estimator: Estimator, axis: int, measured: float) -> None:
    """Filter an angular acceleration's innovation and its sensitivities alike.

    The differences of a gyro's samples are very noisy, but that noise cancels from one step to the
    next. Taken as white, it would leave a wrong trim unlearned for most of the flight.
    """
    rows, kept, share, i = (
        estimator.scratch,
        estimator.low_passed[axis],
        estimator.fresh[axis],
        3 + axis,
    )
    for j in range(PARAMETERS):
        rows[j, i] = kept[j] = kept[j] + share * (rows[j, i] - kept[j])
    kept[PARAMETERS] += share * (measured - rows[EXPECTED, i] - kept[PARAMETERS])
    rows[EXPECTED, i] = measured - kept[PARAMETERS]


@inner
def _measurement_update(estimator: Estimator, i: int, measured: float) -> None:
    """Take in measurement i, with the change that the earlier ones have made."""
    covariance, rows = estimator.parameter_estimate.covariance, estimator.scratch
    innovation, variance = measured - rows[EXPECTED, i], rows[VARIANCE, i]
    predicted, nonlinear = 0.0, 0.0
    clear(rows[GAIN : GAIN + 1])
    add_rows(rows, GAIN, rows[:, i], covariance, PARAMETERS)
    for j in range(PARAMETERS):
        predicted += rows[j, i] * rows[GAIN, j]
        nonlinear += _NONLINEAR[j] * covariance[j, j] * rows[j, i] ** 2
        innovation -= rows[j, i] * rows[CHANGE, j]
    variance += predicted + UNDERWEIGHT * min(nonlinear, predicted)
    weight = 1.0 / max(variance, (innovation / OUTLIER) ** 2)
    add_row(rows, CHANGE, innovation * weight, rows, GAIN)
    set_row(rows, GAIN, math.sqrt(weight), rows, GAIN)  # which keeps the covariance symmetric
    for j in range(PARAMETERS):
        add_row(covariance, j, -rows[GAIN, j], rows, GAIN)


@inner
def _detect_thrust_jump(estimator: Estimator, measured: float) -> None:
    """A filter that has learned the thrust scale is slow to believe in a new one. So when the
    axial acceleration stays far from what is expected, that is made uncertain again."""
    (learned, covariance, _), rows, watch = (
        estimator.parameter_estimate,
        estimator.scratch,
        estimator.memory[WATCH],
    )
    if watch[ALARMS] < 0:  # the new scale is being learned
        watch[ALARMS] += 1
        watch[JUMPS] += watch[ALARMS] == 0
        return
    innovation, variance = measured - rows[EXPECTED, 0], rows[VARIANCE, 0]
    jump = innovation / rows[THRUST_SCALE, 0]
    large = abs(jump) > LEAST_JUMP * learned[THRUST_SCALE]
    for j in range(PARAMETERS if large else 0):
        for k in range(PARAMETERS):
            variance += rows[j, 0] * covariance[j, k] * rows[k, 0]
    watch[ALARMS] = (
        watch[ALARMS] + 1 if large and innovation**2 > JUMP_SIGMAS**2 * variance else 0.0
    )
    if watch[ALARMS] >= JUMP_STEPS:
        covariance[THRUST_SCALE, THRUST_SCALE] += jump**2
        for j in range(GIMBAL_SHIFT, PRESSURE_SHIFT):  # it may be one engine's, off to one side
            covariance[j, j] += (jump * estimator.cluster_radius) ** 2
        watch[ALARMS] = -RELEARNING_STEPS


@large
def learn(
    tuning: Tuning,
    estimator: Estimator,
    sensed: Sensed,
    first: Control,
    last: Control,
    span: float,
) -> None:
    """Take in one step, over which the command went from `first` to `last`."""
    learned, memory, rows = (
        estimator.parameter_estimate.learned,
        estimator.memory,
        estimator.scratch,
    )
    navigated, specific_force, angular, usable, force_sigma, turning_sigma = sensed
    model, difference_steps = tuning.model, estimator.difference_steps
    _time_update(tuning, estimator.parameter_estimate, span)

    # A second copy of the engine, with a little more lag, gives the sensitivity to the lag.
    now, mean = _actuators(tuning, memory[SETTING], learned[LAG], first, last, span)
    later = _actuators(
        tuning, memory[LATER_SETTING], learned[LAG] + difference_steps[LAG], first, last, span
    )
    sluggish = 0.5 / tuning.attitude_bandwidth
    slow = first_order_lag(read(memory[SLOW_SETTING], 0), first.thrust, last.thrust, span, sluggish)
    write(memory[SLOW_SETTING], 0, slow)
    unsettled = _throttle_doubt(tuning, memory[SLOW_THROTTLE], now.thrust, first, last, span)
    acting = with_thrust(mean, expected_thrust(learned, mean.thrust))
    believed = model_with_gust(model, learned, navigated)[0]
    flow = -equations_of_motion(believed, navigated, acting, ZERO).mass
    # The accelerometer sees only the thrust over the mass.
    learned[THRUST_SCALE] *= smoothing.smooth(tuning, estimator.smoother, navigated, flow, span)
    navigated = smoothing.smoothed(estimator.smoother, navigated)
    if not usable:
        return

    _measure(tuning, learned, navigated, now, mean, rows[EXPECTED])
    for j in range(WIND):
        kept, settings = learned[j], later if j == LAG else (now, mean)
        learned[j] += difference_steps[j]
        _measure(tuning, learned, navigated, settings[0], settings[1], rows[j])
        learned[j] = kept
        for i in range(MEASUREMENTS):
            rows[j, i] = (rows[j, i] - rows[EXPECTED, i]) / difference_steps[j]
    doubt = times(SLEW_UNCERTAINTY, (0.0, last.thrust[1] - slow[1], last.thrust[2] - slow[2]))
    twist = apply(believed.inverse_inertia, cross(believed.gimbal_point, doubt))
    across = math.hypot(twist[1], twist[2])
    arm = tuning.navigation.imu_position
    sideways = norm(doubt) / navigated.mass + across * norm(arm)
    if believed.surfaces.present:
        force, torque = surface_loads(believed.surfaces, believed.wind, navigated, mean.fins)
        turning_sigma += SURFACE_UNCERTAINTY * norm(apply(believed.inverse_inertia, torque))
        force_sigma += SURFACE_UNCERTAINTY * norm(force) / navigated.mass
    across, sideways = across + turning_sigma, sideways + force_sigma
    doubts = (
        unsettled / navigated.mass
        + SLOSH_ALONG * force_sigma
        + across * math.hypot(arm[1], arm[2]),
        sideways,
        sideways,
        abs(twist[0]) + ROLL_UNCERTAINTY * abs(mean.torque[0]) / believed.inertia[0][0],
        across,
        across,
    )
    for i in range(MEASUREMENTS):
        rows[VARIANCE, i] = estimator.noise[i] + doubts[i] ** 2
    _linearize_wind(tuning, estimator, navigated, now, mean)

    measured = (*specific_force, *angular)
    burning = norm(last.thrust) > 0.0
    steered = burning or not tuning.powered  # in a coast, other torques may hold the attitude
    if burning:
        _detect_thrust_jump(estimator, specific_force[0])
    for axis in range(3):
        if steered and estimator.fresh[axis] < 1.0:
            _low_pass(estimator, axis, angular[axis])
    for i in range(MEASUREMENTS if steered else 3):
        _measurement_update(estimator, i, measured[i])
    # Both copies of the engine move to where the new lag would have put them.
    moved = scaled_difference(
        now, later[0], max(rows[CHANGE, LAG], -learned[LAG]) / difference_steps[LAG]
    )
    write_control(memory[SETTING], 0, add_controls(now, moved))
    write_control(memory[LATER_SETTING], 0, add_controls(later[0], moved))
    for j in range(PARAMETERS):
        learned[j] += rows[CHANGE, j]
        for axis in range(3):
            estimator.low_passed[axis, PARAMETERS] -= (
                estimator.low_passed[axis, j] * rows[CHANGE, j]
            )
        rows[CHANGE, j] = 0.0
    for j in (THRUST_SCALE, DRAG_SCALE, INERTIA_SCALE):
        learned[j] = max(learned[j], 0.05)
    learned[LAG] = max(learned[LAG], 0.0)


@inner
def start(tuning: Tuning, estimator: Estimator, navigated: State, airborne: bool) -> None:
    """Start the filters from the first navigation solution."""
    smoothing.start(tuning.navigation, estimator.smoother, navigated, airborne)


@inner
def ignite(estimator: Estimator, setting: Control) -> None:
    """Start the filter's copies of the actuators at their first setting."""
    for row in (SETTING, LATER_SETTING, SLOW_SETTING, SLOW_THROTTLE):
        write_control(estimator.memory[row], 0, setting)


def settings_of(estimator: Estimator) -> list[Array]:
    """Return its copies of the engine's setting, to change in place."""
    return [
        estimator.memory[row, :3] for row in (SETTING, LATER_SETTING, SLOW_SETTING, SLOW_THROTTLE)
    ]


@inner
def thrust_jumps(estimator: Estimator) -> int:
    """Return how often the filter has seen the thrust jump."""
    return int(estimator.memory[WATCH, JUMPS])


@inner
def estimated(tuning: Tuning, estimator: Estimator, navigated: State) -> State:
    """Return the smoothed state, or the navigation solution itself if estimation is off."""
    return smoothing.smoothed(estimator.smoother, navigated) if tuning.estimation else navigated
