"""Guidance's defaults. Each derives from the vehicle and its landing, in any units."""

import math
from typing import NamedTuple

from simlab.errors import InputError
from simlab.model.dynamics import Model, model_of
from simlab.model.engine import Envelope, envelope_of
from simlab.model.sizing import angular_authority, nominal_burn_time
from simlab.scenario import Scenario


class Tuning(NamedTuple):
    model: Model  # nominal
    envelope: Envelope
    burn_time: float  # a rough estimate
    period: float
    control_period: float
    authority: float  # angular acceleration at full gimbal
    attitude_bandwidth: float
    position_bandwidth: float
    max_tilt: float
    max_rate: float
    tracking: bool
    estimation: bool


def tuning_of(scenario: Scenario) -> Tuning:
    guidance = scenario.guidance
    burn_time, authority = nominal_burn_time(scenario), angular_authority(scenario)
    # The gimbal saturates at an attitude error of 0.25 rad. An agile vehicle is held to what the
    # landing needs, which leaves room for an actuator slower than guidance knows.
    needed = 10.0 * math.sqrt(_acceleration(scenario) / math.hypot(*scenario.initial.position))
    attitude = min(math.sqrt(authority / 0.25), max(needed, 45.0 / burn_time))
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
    return Tuning(
        model=model_of(scenario),
        envelope=envelope_of(scenario),
        burn_time=burn_time,
        period=guidance.period or burn_time / 12,
        control_period=max(control_period, 1e-5 * burn_time),
        authority=authority,
        attitude_bandwidth=attitude,
        position_bandwidth=attitude / 4.6,
        max_tilt=math.radians(scenario.limits.max_tilt_deg),
        max_rate=math.radians(scenario.limits.max_rate_deg),
        tracking=guidance.tracking and guidance.law != "open-loop",
        estimation=guidance.estimation and guidance.law != "open-loop",
    )


def _acceleration(scenario: Scenario) -> float:
    return scenario.engine.max_thrust / scenario.vehicle.wet_mass
