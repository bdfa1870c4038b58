"""Rough sizes of a landing, from which scales and defaults derive in any system of units."""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from simlab.model.geometry import length
from simlab.model.steering import steering_of
from simlab.numerics.vectors import ZERO, Vector, as_vector
from simlab.scenario import Scenario
from simlab.scenario.phases import in_phases, untils_of
from simlab.scenario.schema import Until
from simlab.support.arrays import Array

DETOUR = 1.3  # a route that is this many times the direct one is flown as separate landings
MEAN_SPEED = 0.8  # of a speed limit that binds


def cubic_thrust(offset: Array, velocity: Array, end_velocity: Array, span: Array) -> Array:
    """Return the accelerations at both ends of the cubic path that covers `offset` in each
    `span`."""
    span = span[:, None]
    first = 6 * offset / span**2 - (4 * velocity + 2 * end_velocity) / span
    last = -6 * offset / span**2 + (2 * velocity + 4 * end_velocity) / span
    return np.stack([first, last])


def angular_authority(scenario: Scenario) -> float:
    """Return the greatest angular acceleration of whichever actuator steers the quicker."""
    return max(steering_of(scenario), key=lambda each: each.bandwidth).acceleration


class Segment(NamedTuple):
    """A straight stretch of a rough route: to a place that a phase must reach, or to the pad."""

    to: Array
    last_phase: int
    duration: float


class _Corner(NamedTuple):
    position: Array
    velocity: Vector | None  # None where the planner chooses it
    phase: int  # the one that ends there


def nominal_burn_time(scenario: Scenario) -> float:
    """Return a rough estimate of the burn time, from the scenario's start."""
    start = np.array(scenario.initial.position), np.array(scenario.initial.velocity)
    return sum(
        segment.duration for segment in route(in_phases(scenario), untils_of(scenario), *start)
    )


def route(
    phases: Sequence[Scenario], untils: Sequence[Until | None], position: Array, velocity: Array
) -> list[Segment]:
    """Return a rough route through each waypoint, and out to any height or range beyond the place
    before it.

    Where a waypoint has a velocity, the flights before and after it are timed separately. A short
    last descent from a hover takes far more of the burn than its share of the distance.
    """
    corners = [_Corner(position, as_vector(velocity), -1)]
    for phase, until in enumerate(untils[:-1]):
        here = corners[-1].position
        if until and until.position:
            corners.append(_Corner(np.array(until.position), until.velocity, phase))
        elif until and (until.height or 0.0) > here[0]:
            corners.append(_Corner(np.array([until.height, *here[1:] / 2]), None, phase))
        elif until and (beyond := (until.range or 0.0) - math.hypot(*here)) > 0:
            corners.append(_Corner(here + np.array([beyond, 0.0, 0.0]), None, phase))
    corners.append(_Corner(np.zeros(3), _touchdown_velocity(phases[-1]), len(phases) - 1))
    given = [index for index, corner in enumerate(corners) if corner.velocity]
    return [segment for i, j in pairwise(given) for segment in _timed(phases, corners[i : j + 1])]


def _timed(phases: Sequence[Scenario], corners: Sequence[_Corner]) -> Iterator[Segment]:
    """Yield the stretches between corners, of which only the first and last have a velocity."""
    first, last = corners[0], corners[-1]
    strongest = max(phases[first.phase + 1 : last.phase + 1], key=lambda p: p.engine.max_thrust)

    def flight_time(a: _Corner, b: _Corner) -> float:
        offset = a.position - b.position
        return burn_time_estimate(strongest, offset, a.velocity or ZERO, b.velocity)

    lengths = [math.dist(a.position, b.position) for a, b in pairwise(corners)]
    direct = sum(lengths) <= DETOUR * math.dist(first.position, last.position)
    for (a, b), far in zip(pairwise(corners), lengths, strict=True):
        time = far and (
            flight_time(first, last) * far / sum(lengths) if direct else flight_time(a, b)
        )
        slowed = min(
            max(
                far / (each.limits.max_speed or math.inf),
                (a.position[0] - b.position[0]) / (each.limits.max_descent_speed or math.inf),
            )
            for each in phases[a.phase + 1 : b.phase + 1]
        )
        yield Segment(b.position, b.phase, float(max(time, slowed / MEAN_SPEED)))


def _touchdown_velocity(scenario: Scenario) -> Vector:
    return -scenario.target.descent_speed, 0.0, 0.0


def burn_time_estimate(
    scenario: Scenario,
    position: Array | Vector,
    velocity: Array | Vector,
    end_velocity: Vector | None = None,
) -> float:
    """Return the duration of the cheapest cubic path to the origin, with penalties for what the
    vehicle cannot do. It ends at the target's descent speed, unless `end_velocity` is given."""
    return _cheapest_span(
        as_vector(position),
        as_vector(velocity),
        end_velocity or _touchdown_velocity(scenario),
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
    end_velocity: Vector,
    gravity: float,
    most: float,
    max_tilt: float,
    max_rate: float,
    authority: float,
) -> float:
    natural = math.sqrt(math.hypot(*position) / most) + math.hypot(*velocity) / most
    spans = natural * np.geomspace(0.3, 12.0, 60)
    ends = cubic_thrust(np.negative(position), np.array(velocity), np.array(end_velocity), spans)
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
