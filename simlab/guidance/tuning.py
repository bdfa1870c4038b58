"""Guidance's defaults. Each derives from the vehicle and its landing, in any units."""

import math
from typing import NamedTuple

from simlab.guidance.navigation.accuracy import Navigation, navigation_of
from simlab.model.building import actuator_limits_of, model_of
from simlab.model.engine import ActuatorLimits, actuator_response, throttle_response
from simlab.model.lags import Lags, lags_of
from simlab.model.planned import as_planned
from simlab.model.state import Control
from simlab.model.steering import steering_of
from simlab.model.timescales import timescales_of
from simlab.model.vehicle import Model, propulsions_of
from simlab.numerics.compiled import inner
from simlab.numerics.vectors import ZERO, norm, times, unit
from simlab.scenario import Scenario
from simlab.scenario.phases import in_phases, is_powered, landing_range
from simlab.support.errors import InputError
from simlab.support.memo import for_last_object

SEPARATION = 4.2  # the attitude's bandwidth over the position's
THROTTLE_SWING = 0.1  # the share of full thrust that the throttle must follow at its bandwidth
THROTTLE_TURNS = 10.0  # radians of that bandwidth in a burn, at least, so that height errors close
SOLVES = 20  # in a burn. With fewer, errors build up between them and use the margins.
LAST_SHARE = 0.1  # of the approach, which is flown without re-solving
LEAST_TIME_TO_REPLAN = 4.0  # radians of the attitude bandwidth: no new plan could act in less time


class SteeringMode(NamedTuple):
    """How the vehicle is turned."""

    by_torque: bool  # in pitch and yaw, or else by the gimbal. The other adds what that lacks.
    roll_torque: float  # the greatest
    # The greatest torque in pitch and yaw, gimbal angle and fin angle, by which they share the work
    torque: float
    gimbal: float
    fins: float


class Tuning(NamedTuple):
    """The nominal model, limits, periods and bandwidths of guidance in one phase."""

    model: Model  # nominal
    powered: bool  # whether the engine burns
    offset: tuple[float, float]  # of its gimbal point from the last phase's, along body y and z
    actuators: ActuatorLimits
    steering: SteeringMode
    navigation: Navigation
    lags: Lags
    backlash: float  # of the gimbal
    gust_time: float
    burn_time: float  # a rough estimate
    approach_time: float  # the end of that, which the landing is tuned for
    reach: float  # the range of the landing
    period: float
    control_period: float
    authority: float  # angular acceleration of whichever steers
    attitude_bandwidth: float
    position_bandwidth: float
    throttle_bandwidth: float  # of the position along the thrust
    max_tilt: float
    max_rate: float
    max_acceleration: float
    max_angle_of_attack: tuple[float, float]  # and the airspeed above which that holds
    tracking: bool
    estimation: bool


@inner
def throttle_lag(tuning: Tuning, lag: float) -> float:
    """Return the throttle's lag: the data sheet's, or else the `lag` learned of all actuators."""
    return lag if math.isnan(tuning.lags.throttle.whole) else tuning.lags.throttle.whole


@inner
def expected_setting(
    tuning: Tuning, lag: float, setting: Control, first: Control, last: Control, span: float
) -> Control:
    """Return the setting that the actuators should have after `span`, under a command."""
    limits, own = tuning.actuators, tuning.lags.throttle.whole
    thrust, torque, fins = actuator_response(limits, lag, setting, first, last, span)
    if last.thrust == ZERO:
        thrust = ZERO
    elif not math.isnan(own):
        sizes = norm(setting.thrust), norm(first.thrust), norm(last.thrust)
        size = throttle_response(limits, own, sizes[0], sizes[1], sizes[2], span)
        thrust = times(size, unit(thrust))
    return Control(thrust, torque, fins)


def tuning_of(scenario: Scenario) -> Tuning:
    """Return the tuning of the phase that lands."""
    return tunings_of(scenario)[-1]


@for_last_object
def tunings_of(scenario: Scenario) -> list[Tuning]:
    """Return a tuning for each phase. They share their periods and bandwidths, which suit the
    weakest."""
    guidance, phases = scenario.guidance, in_phases(as_planned(scenario))
    burn_time, approach_time, by_torque, attitude, control_period = timescales_of(scenario)
    actuator_limits = [actuator_limits_of(phase) for phase in phases]
    throttle = min(
        max(1.6 * attitude / SEPARATION, THROTTLE_TURNS / approach_time),
        *(each.max_throttle_rate / (THROTTLE_SWING * each.max_thrust) for each in actuator_limits),
    )
    least = min(1e-3 * burn_time, control_period)
    if guidance.period is not None and guidance.period < least:
        raise InputError(
            f"guidance.period = {guidance.period:g}: must be at least {1.05 * least:.2g} for this "
            "landing, or lower guidance.control_period to it."
        )
    errors, lags = navigation_of(scenario, burn_time), lags_of(scenario, by_torque)
    gust_time = scenario.errors.gust_correlation_time
    period = burn_time * math.sqrt(approach_time / burn_time) / SOLVES
    models = [model_of(phase) for phase in phases]
    return [
        Tuning(
            model=model,
            powered=is_powered(phase),
            offset=propulsion[2:],
            actuators=actuators,
            steering=SteeringMode(
                by_torque,
                actuators.max_torque[0],
                min(actuators.max_torque[1:]),
                actuators.max_gimbal,
                actuators.fins.max_angle,
            ),
            navigation=errors,
            lags=lags,
            backlash=math.radians(scenario.gimbal.backlash_deg)
            if scenario.gimbal and actuators.max_gimbal
            else 0.0,
            gust_time=gust_time,
            burn_time=burn_time,
            approach_time=approach_time,
            reach=landing_range(scenario),
            period=guidance.period or period,
            control_period=control_period,
            authority=steering_of(phase)[by_torque].acceleration,
            attitude_bandwidth=attitude,
            position_bandwidth=attitude / SEPARATION,
            throttle_bandwidth=throttle,
            max_tilt=math.radians(phase.limits.max_tilt_deg),
            max_rate=math.radians(phase.limits.max_rate_deg or math.inf),
            max_acceleration=phase.limits.max_acceleration or math.inf,
            max_angle_of_attack=(math.radians(angle.max_deg), angle.above_speed)
            if (angle := phase.limits.angle_of_attack)
            else (math.inf, math.inf),
            tracking=guidance.tracking,
            estimation=guidance.estimation,
        )
        for phase, actuators, model, propulsion in zip(
            phases, actuator_limits, models, propulsions_of(models), strict=True
        )
    ]
