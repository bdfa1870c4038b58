"""Guidance's defaults. Each derives from the vehicle and its landing, in any units."""

import math
from typing import NamedTuple

from simlab.errors import InputError
from simlab.model.dynamics import Model, model_of
from simlab.model.engine import Envelope, envelope_of
from simlab.model.sizing import angular_authority, nominal_burn_time
from simlab.numerics.vectors import Vector, as_vector
from simlab.scenario import Scenario
from simlab.scenario.briefing import errors_of
from simlab.scenario.phases import in_phases, landing_range

# The attitude errors, in radians, that the tracker's linear range must hold before the gimbal
# meets its stop, and before it meets its rate limit
ERROR_AT_THE_STOP, ERROR_AT_FULL_RATE = 0.12, 0.1
SEPARATION = 4.2  # the attitude's bandwidth over the position's
THROTTLE_SWING = 0.1  # the share of full thrust that the throttle must follow at its bandwidth
THROTTLE_TURNS = 10.0  # radians of that bandwidth in a burn, at least, so that height errors close
SOLVES = 20  # in a burn. With fewer, errors build up between them and use the margins.
LAST_CALL = 4.0  # radians of the attitude bandwidth: no new plan could act in less time


class Navigation(NamedTuple):
    """The standard deviations of the navigation errors, and their correlation time."""

    position: Vector
    velocity: Vector
    attitude: float
    rate: float
    time: float


class Tuning(NamedTuple):
    model: Model  # nominal
    envelope: Envelope
    navigation: Navigation
    gust_time: float
    burn_time: float  # a rough estimate
    reach: float  # the range of the landing
    period: float
    control_period: float
    authority: float  # angular acceleration at full gimbal
    attitude_bandwidth: float
    position_bandwidth: float
    throttle_bandwidth: float  # of the position along the thrust
    max_tilt: float
    max_rate: float
    tracking: bool
    estimation: bool


def tuning_of(scenario: Scenario) -> Tuning:
    """For the phase that lands."""
    return tunings_of(scenario)[-1]


def tunings_of(scenario: Scenario) -> list[Tuning]:
    """One for each phase. They share their periods and bandwidths, which suit the weakest."""
    guidance, navigation, phases = scenario.guidance, scenario.navigation, in_phases(scenario)
    burn_time = nominal_burn_time(scenario)
    attitude = min(
        _attitude_bandwidth(phase, landing_range(scenario), burn_time) for phase in phases
    )
    throttle = min(
        max(1.6 * attitude / SEPARATION, THROTTLE_TURNS / burn_time),
        *(
            each.max_throttle_rate / (THROTTLE_SWING * each.max_thrust)
            for each in map(envelope_of, phases)
        ),
    )
    control_period = guidance.control_period or min(0.08 / attitude, burn_time / 500)
    steps = {
        "guidance.period": (guidance.period, 1e-3),
        "guidance.control_period": (guidance.control_period, 1e-5),
    }
    for key, (step, share) in steps.items():
        if step is not None and step < share * burn_time:
            raise InputError(
                f"{key} = {step:g}: must be at least {share * burn_time:.2g} for this landing."
            )
    errors = Navigation(
        as_vector(navigation.position_sigma),
        as_vector(navigation.velocity_sigma),
        math.radians(max(as_vector(navigation.attitude_sigma_deg))),
        math.radians(max(as_vector(navigation.rate_sigma_deg))),
        navigation.correlation_time,
    )
    return [
        Tuning(
            model=model_of(phase),
            envelope=envelope_of(phase),
            navigation=errors,
            gust_time=errors_of(scenario).gust_correlation_time,
            burn_time=burn_time,
            reach=landing_range(scenario),
            period=guidance.period or burn_time / SOLVES,
            control_period=max(control_period, 1e-5 * burn_time),
            authority=angular_authority(phase),
            attitude_bandwidth=attitude,
            position_bandwidth=attitude / SEPARATION,
            throttle_bandwidth=throttle,
            max_tilt=math.radians(phase.limits.max_tilt_deg),
            max_rate=math.radians(phase.limits.max_rate_deg or math.inf),
            tracking=guidance.tracking and guidance.law != "open-loop",
            estimation=guidance.estimation and guidance.law != "open-loop",
        )
        for phase in phases
    ]


def _attitude_bandwidth(phase: Scenario, reach: float, burn_time: float) -> float:
    envelope, authority = envelope_of(phase), angular_authority(phase)
    jerk = authority / math.sin(envelope.max_gimbal) * envelope.max_gimbal_rate
    # An agile vehicle is held to what the landing needs, which leaves room for an actuator slower
    # than guidance knows.
    needed = 10.0 * math.sqrt(envelope.max_thrust / phase.vehicle.wet_mass / reach)
    return min(
        math.sqrt(authority / ERROR_AT_THE_STOP),
        (jerk / ERROR_AT_FULL_RATE) ** (1 / 3),
        max(needed, 45.0 / burn_time),
    )
