"""Rough sizes of a landing, from which scales and defaults derive in any system of units."""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from simlab.arrays import Array
from simlab.model.geometry import length
from simlab.model.steering import steering_of
from simlab.numerics.vectors import Vector, as_vector
from simlab.scenario import Scenario
from simlab.scenario.phases import in_phases, untils_of
from simlab.scenario.schema import Until

DETOUR = 1.3  # a route that is this many times the direct one is flown as separate landings
MEAN_SPEED = 0.8  # of a speed limit that binds


def cubic_thrust(offset: Array, velocity: Array, end_velocity: Array, span: Array) -> Array:
    """The accelerations at both ends of the cubic path that covers `offset` in each `span`."""
    span = span[:, None]
    first = 6 * offset / span**2 - (4 * velocity + 2 * end_velocity) / span
    last = -6 * offset / span**2 + (2 * velocity + 4 * end_velocity) / span
    return np.stack([first, last])


def angular_authority(scenario: Scenario) -> float:
    """Of whichever steers the quicker."""
    return max(steering_of(scenario), key=lambda each: each.bandwidth).acceleration


class Leg(NamedTuple):
    """A straight stretch of a rough route: to a place that a phase must reach, or to the pad."""

    to: Array
    last_phase: int
    duration: float


def nominal_burn_time(scenario: Scenario) -> float:
    start = np.array(scenario.initial.position), np.array(scenario.initial.velocity)
    return sum(leg.duration for leg in route(in_phases(scenario), untils_of(scenario), *start))


def route(
    phases: Sequence[Scenario], untils: Sequence[Until | None], position: Array, velocity: Array
) -> list[Leg]:
    """Through each waypoint, and out to any height or range beyond the place before it."""
    places, ends = [position], []
    for phase, until in enumerate(untils[:-1]):
        here = places[-1]
        if until and until.position:
            places.append(np.array(until.position))
        elif until and (until.height or 0.0) > here[0]:
            places.append(np.array([until.height, *here[1:] / 2]))
        elif until and (beyond := (until.range or 0.0) - math.hypot(*here)) > 0:
            places.append(here + np.array([beyond, 0.0, 0.0]))
        else:
            continue
        ends.append(phase)
    places, ends = [*places, np.zeros(3)], [*ends, len(phases) - 1]
    lengths = [math.dist(a, b) for a, b in pairwise(places)]
    strongest = max(phases, key=lambda each: each.engine.max_thrust)
    direct = sum(lengths) <= DETOUR * math.hypot(*position)
    legs: list[Leg] = []
    for (here, there), far, first, last in zip(
        pairwise(places), lengths, [0, *(end + 1 for end in ends)], ends, strict=False
    ):
        if direct:
            time = burn_time_estimate(strongest, position, velocity) * far / sum(lengths)
        else:  # from rest to rest, but for the start
            time = (
                burn_time_estimate(strongest, here - there, velocity * (not legs)) if far else 0.0
            )
        slowed = min(
            max(
                far / (each.limits.max_speed or math.inf),
                (here[0] - there[0]) / (each.limits.max_descent_speed or math.inf),
            )
            for each in phases[first : last + 1]
        )
        legs.append(Leg(there, last, max(time, slowed / MEAN_SPEED)))
    return legs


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
        math.radians(scenario.limits.max_rate_deg or math.inf),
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
