"""Rough sizes of a landing, from which scales and defaults derive in any system of units."""

import math

import numpy as np

from simlab.arrays import Array
from simlab.model.geometry import length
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
    inertia = np.array(vehicle.inertia)
    moments = inertia if inertia.ndim == 1 else np.diag(inertia)
    side = (
        (engine.min_thrust + engine.max_thrust) / 2 * math.sin(math.radians(engine.max_gimbal_deg))
    )
    return side * abs(vehicle.gimbal_point[0]) / float(moments[1:].max())


def nominal_burn_time(scenario: Scenario) -> float:
    return burn_time_estimate(
        scenario, np.array(scenario.initial.position), np.array(scenario.initial.velocity)
    )


def burn_time_estimate(scenario: Scenario, position: Array, velocity: Array) -> float:
    """The duration of the cheapest cubic path, with penalties for what the vehicle cannot do."""
    gravity = scenario.environment.gravity
    most = scenario.engine.max_thrust / scenario.vehicle.wet_mass
    natural = math.sqrt(length(position) / most) + float(length(velocity)) / most
    spans = natural * np.geomspace(0.3, 12.0, 60)
    end_velocity = np.array([-scenario.target.descent_speed, 0.0, 0.0])
    ends = cubic_thrust(-position, velocity, end_velocity, spans)
    ends[..., 0] += gravity
    magnitudes = length(ends)
    cost = spans * (magnitudes.sum(axis=0) + 4 * length(ends.mean(axis=0))) / 6

    # The path leans and rights itself again, within the tilt and rate limits and its authority.
    leans = np.arctan2(length(ends[..., 1:]), np.maximum(ends[..., 0], 0.5 * gravity))
    turn = leans.sum(axis=0) + leans[1]
    excesses = (
        magnitudes.max(axis=0) / (1.15 * most),
        leans.max(axis=0) / math.radians(scenario.limits.max_tilt_deg),
        turn / spans / math.radians(scenario.limits.max_rate_deg),
        np.sqrt(8 * turn / angular_authority(scenario)) / spans,
    )
    for excess in excesses:
        cost *= 1 + np.maximum(excess - 1, 0)
    return float(spans[np.argmin(cost)])
