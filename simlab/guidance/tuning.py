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
from simlab.model.vehicle import Model
from simlab.numerics.compiled import inner
from simlab.numerics.vectors import norm, times, unit
from simlab.scenario import Scenario
from simlab.scenario.phases import in_phases, landing_range
from simlab.support.errors import InputError
from simlab.support.memo import for_last_object

SEPARATION = 4.2  # the attitude's bandwidth over the position's
THROTTLE_SWING = 0.1  # the share of full thrust that the throttle must follow at its bandwidth
THROTTLE_TURNS = 10.0  # radians of that bandwidth in a burn, at least, so that height errors close
SOLVES = 20  # in a burn. With fewer, errors build up between them and use the margins.
LEAST_TIME_TO_REPLAN = 4.0  # radians of the attitude bandwidth: no new plan could act in less time


class SteeringMode(NamedTuple):
    """How the vehicle is turned."""

    by_torque: bool  # in pitch and yaw, or else by the gimbal. The other adds what that lacks.
    roll_torque: float  # the greatest


class Tuning(NamedTuple):
    """The nominal model, limits, periods and bandwidths of guidance in one phase."""

    model: Model  # nominal
    actuators: ActuatorLimits
    steering: SteeringMode
    navigation: Navigation
    lags: Lags
    backlash: float  # of the gimbal
    gust_time: float
    burn_time: float  # a rough estimate
    reach: float  # the range of the landing
    period: float
    control_period: float
    authority: float  # angular acceleration of whichever steers
    attitude_bandwidth: float
    position_bandwidth: float
    throttle_bandwidth: float  # of the position along the thrust
    max_tilt: float
    max_rate: float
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
    thrust, torque = actuator_response(limits, lag, setting, first, last, span)
    if not math.isnan(own):
        sizes = norm(setting.thrust), norm(first.thrust), norm(last.thrust)
        size = throttle_response(limits, own, sizes[0], sizes[1], sizes[2], span)
        thrust = times(size, unit(thrust))
    return Control(thrust, torque)


def tuning_of(scenario: Scenario) -> Tuning:
    """Return the tuning of the phase that lands."""
    return tunings_of(scenario)[-1]


@for_last_object
def tunings_of(scenario: Scenario) -> list[Tuning]:
    """Return a tuning for each phase. They share their periods and bandwidths, which suit the
    weakest."""
    guidance, phases = scenario.guidance, in_phases(as_planned(scenario))
    burn_time, by_torque, attitude, control_period = timescales_of(scenario)
    actuator_limits = [actuator_limits_of(phase) for phase in phases]
    throttle = min(
        max(1.6 * attitude / SEPARATION, THROTTLE_TURNS / burn_time),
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
    return [
        Tuning(
            model=model_of(phase),
            actuators=actuators,
            steering=SteeringMode(by_torque, actuators.max_torque[0]),
            navigation=errors,
            lags=lags,
            backlash=math.radians(scenario.gimbal.backlash_deg)
            if scenario.gimbal and actuators.max_gimbal
            else 0.0,
            gust_time=gust_time,
            burn_time=burn_time,
            reach=landing_range(scenario),
            period=guidance.period or burn_time / SOLVES,
            control_period=control_period,
            authority=steering_of(phase)[by_torque].acceleration,
            attitude_bandwidth=attitude,
            position_bandwidth=attitude / SEPARATION,
            throttle_bandwidth=throttle,
            max_tilt=math.radians(phase.limits.max_tilt_deg),
            max_rate=math.radians(phase.limits.max_rate_deg or math.inf),
            tracking=guidance.tracking,
            estimation=guidance.estimation,
        )
        for phase, actuators in zip(phases, actuator_limits, strict=True)
    ]
