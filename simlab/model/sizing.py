"""Rough sizes of a landing, from which scales and defaults derive in any system of units."""

import math
from functools import lru_cache

import numpy as np

from simlab.arrays import Array
from simlab.model.dynamics import inertia_of
from simlab.model.geometry import length
from simlab.numerics.vectors import Vector, as_vector
from simlab.scenario import Scenario


def cubic_thrust(offset: Array, velocity: Array, end_velocity: Array, span: Array) -> Array:
    """The accelerations at both ends of the cubic path that covers `offset` in each `span`."""
    span = span[:, None]
    first = 6 * offset / span**2 - (4 * velocity + 2 * end_velocity) / span
    last = -6 * offset / span**2 + (2 * velocity + 4 * end_velocity) / span
    return np.stack([first, last])


def angular_authority(scenario: Scenario) -> float:
    """The angular acceleration from a full gimbal at a middling thrust, about the slower axis."""
    vehicle, engine = scenario.vehicle, scenario.engine
    inertia = inertia_of(scenario)
    side = (
        (engine.min_thrust + engine.max_thrust) / 2 * math.sin(math.radians(engine.max_gimbal_deg))
    )
    return side * abs(vehicle.gimbal_point[0]) / max(inertia[1][1], inertia[2][2])


def nominal_burn_time(scenario: Scenario) -> float:
    return burn_time_estimate(scenario, scenario.initial.position, scenario.initial.velocity)


def burn_time_estimate(
    scenario: Scenario, position: Array | Vector, velocity: Array | Vector
) -> float:
    """The duration of the cheapest cubic path, with penalties for what the vehicle cannot do."""
    return _cheapest_span(
        as_vector(position),
        as_vector(velocity),
        scenario.target.descent_speed,
        scenario.environment.gravity,
        scenario.engine.max_thrust / scenario.vehicle.wet_mass,
        math.radians(scenario.limits.max_tilt_deg),
        math.radians(scenario.limits.max_rate_deg),
        angular_authority(scenario),
    )


@lru_cache(maxsize=8)
def _cheapest_span(
    position: Vector,
    velocity: Vector,
    descent_speed: float,
    gravity: float,
    most: float,
    max_tilt: float,
    max_rate: float,
    authority: float,
) -> float:
    natural = math.sqrt(math.hypot(*position) / most) + math.hypot(*velocity) / most
    spans = natural * np.geomspace(0.3, 12.0, 60)
    end_velocity = np.array([-descent_speed, 0.0, 0.0])
    ends = cubic_thrust(np.negative(position), np.array(velocity), end_velocity, spans)
    ends[..., 0] += gravity
    magnitudes = length(ends)
    cost = spans * (magnitudes.sum(axis=0) + 4 * length(ends.mean(axis=0))) / 6

    # The path leans and rights itself again, within the tilt and rate limits and its authority.
    leans = np.arctan2(length(ends[..., 1:]), np.maximum(ends[..., 0], 0.5 * gravity))
    turn = leans.sum(axis=0) + leans[1]
    excesses = (
        magnitudes.max(axis=0) / (1.15 * most),
        leans.max(axis=0) / max_tilt,
        turn / spans / max_rate,
        np.sqrt(8 * turn / authority) / spans,
    )
    for excess in excesses:
        cost *= 1 + np.maximum(excess - 1, 0)
    return float(spans[np.argmin(cost)])
