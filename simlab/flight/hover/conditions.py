"""A landing's scenario, changed into a steady hover of the same vehicle and controller."""

import math
from typing import Any, NamedTuple

import numpy as np

from simlab.model.timescales import timescales_of
from simlab.scenario import Scenario
from simlab.scenario.keys import fields, value_at, with_values
from simlab.scenario.onboard import OnboardConfiguration
from simlab.scenario.phases import as_whole_flight, in_phases, landing_range
from simlab.scenario.schema import attitude_along, has_constant_mass
from simlab.support.key_types import ideal_of

HEIGHT_SHARE = 0.1  # of the landing's range: low enough for the sensors that guide the landing
THROTTLE_ROOM = 0.1  # of the throttle's range, that the hover leaves at each end
# An engine with this specific impulse burns nothing to speak of. Unlike one of inf, it keeps the
# inertia and the centre of mass that go with each fill level.
FROZEN_MASS = 1e12
# Radians. The recovery from this tilt lets a controller that adapts learn its actuators' lag.
STARTING_TILT = 0.02
# These keys make a loop random or nonlinear, so a linear measurement leaves them out.
_NOISE = ("navigation.", "sensors.", "plant.gust_sigma", "rcs.min_pulse")
_NONLINEAR = {
    "gimbal.backlash_deg": "the gimbal's backlash",
    "rcs.min_pulse": "the thrusters' pulses",
}


class Hover(NamedTuple):
    """The vehicle in a hover, and what its controller is told."""

    truth: Scenario
    known: OnboardConfiguration
    mass: float  # the true one


def hover_of(truth: Scenario, known: OnboardConfiguration, propellant: float) -> Hover:
    """Return the hover of a run, with this share of its propellant left.

    The controller keeps the tuning of the landing, and the errors that it was told of.
    """
    start, gravity = hover_point(known), hover_gravity(known, propellant)
    nose = 1.0, STARTING_TILT / math.sqrt(2), STARTING_TILT / math.sqrt(2)

    def changed(scenario: Scenario, more: dict[str, Any]) -> dict[str, Any]:
        data = as_whole_flight(scenario, -1).model_dump(mode="json", exclude_none=True)
        scale = scenario.environment.gravity / (known.environment.gravity or math.inf) or 1.0
        values = {
            "initial": {
                "position": start,
                "velocity": (0.0, 0.0, 0.0),
                "attitude": attitude_along(nose),
                "thrust": gravity * _mass_of(known, propellant),
            },
            "environment.gravity": gravity * scale,
            "planet": None,
            "engine.specific_impulse": "inf" if has_constant_mass(scenario) else FROZEN_MASS,
            **{f"tanks.{tank.name}.initial_slosh_deg": (0.0, 0.0) for tank in scenario.tanks},
            **({"gimbal.backlash_deg": 0.0} if scenario.gimbal else {}),  # nor is it made up for
            **({"rcs.specific_impulse": None, "rcs.propellant": None} if scenario.rcs else {}),
        }
        return with_values(data, values | more)

    data = truth.model_dump(mode="json")
    quiet = {
        key: ideal_of(field)
        for key, field in fields().items()
        if key.startswith(_NOISE) and ideal_of(field) is not ... and not key.endswith(".delay")
        if value_at(data, key) is not None
    }
    absent = dict.fromkeys(("turbulence", "divert", "failure", "legs", "ground"))
    return Hover(
        Scenario.model_validate(changed(truth, quiet | absent | {"metrics": {}})),
        OnboardConfiguration.model_validate(changed(known, {"timescales": timescales_of(known)})),
        _mass_of(truth, propellant),
    )


def hover_point(known: Scenario) -> tuple[float, float, float]:
    """Return the start, if the scenario starts at rest in the air, or else a point over the pad."""
    if known.initial.position[0] > 0 and not any(known.initial.velocity):
        return known.initial.position
    return HEIGHT_SHARE * landing_range(known), 0.0, 0.0


def _mass_of(scenario: Scenario, propellant: float) -> float:
    wet, dry = scenario.vehicle.wet_mass, scenario.vehicle.dry_mass
    return wet if has_constant_mass(scenario) else dry + propellant * (wet - dry)


def hover_gravity(known: Scenario, propellant: float) -> float:
    """Return the gravity of the hover: the scenario's, or the nearest in which the vehicle can.

    The loops feel only the thrust's acceleration. So, the air aside, a hover in another gravity has
    the loops of a flight that accelerates steadily at that thrust.
    """
    engine, mass = in_phases(known)[-1].engine, _mass_of(known, propellant)
    room = THROTTLE_ROOM * (engine.max_thrust - engine.min_thrust)
    least, most = (engine.min_thrust + room) / mass, (engine.max_thrust - room) / mass
    return float(np.clip(known.environment.gravity, least, most))


def left_out(scenario: Scenario) -> list[str]:
    """Return the words for the nonlinear hardware that the scenario has and the hover lacks."""
    data = scenario.model_dump(mode="json", exclude={"loaded"})
    return [words for key, words in _NONLINEAR.items() if value_at(data, key)]
