"""Rough sizes of a landing, from which scales and defaults derive in any system of units."""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from simlab.model import fall
from simlab.model.geometry import length
from simlab.model.steering import steering_of
from simlab.numerics.vectors import UP, ZERO, Vector, add, as_vector, limit_norm, sub, times
from simlab.scenario import Scenario
from simlab.scenario.phases import in_phases, is_powered, untils_of, velocities_of
from simlab.scenario.schema import Until
from simlab.support.arrays import Array

DETOUR = 1.3  # a route that is this many times the direct one is flown as separate landings
MEAN_SPEED = 0.8  # of a speed limit that binds
BRAKING = 0.85  # of the greatest thrust, in a route
ROOM = 1.25  # times its timed phases, that a stretch with other phases lasts at least
LOW = 0.05  # of the height before it: where a route has a phase that nothing places
FALL_SEGMENTS = 12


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
    velocity: Vector | None = None  # at its end, where that is known
    engine_first: bool = False  # whether it is part of a fall along the airflow


class _Corner(NamedTuple):
    position: Array
    velocity: Vector | None  # None where the planner chooses it
    phase: int  # the one that ends there
    duration: float = math.nan  # of the stretch up to it, where that is known


def nominal_route(scenario: Scenario) -> list[Segment]:
    """Return a rough route from the scenario's start."""
    start = np.array(scenario.initial.position), np.array(scenario.initial.velocity)
    return route(in_phases(scenario), untils_of(scenario), velocities_of(scenario), *start)


def nominal_burn_time(scenario: Scenario) -> float:
    """Return a rough estimate of the time from ignition to touchdown, unpowered phases included."""
    return sum(segment.duration for segment in nominal_route(scenario))


def route(
    phases: Sequence[Scenario],
    untils: Sequence[Until | None],
    velocities: Sequence[Vector | None],
    position: Array,
    velocity: Array,
    mass: float | None = None,
) -> list[Segment]:
    """Return a rough route through each waypoint, and out to any height or range beyond the place
    before it. Up to the last ignition it is flown, as a point mass.

    Where a waypoint has a velocity, the flights before and after it are timed separately. A short
    last descent from a hover takes far more of the burn than its share of the distance.
    """
    powered = [is_powered(phase) for phase in phases]
    ignition = max((i for i in range(1, len(phases)) if powered[i] > powered[i - 1]), default=0)
    segments, corner = [], _Corner(position, as_vector(velocity), -1)
    row = np.array([0.0, mass or phases[0].vehicle.wet_mass, *position, *velocity])
    for phase in range(ignition):
        ends = _corners([corner], untils, velocities, phase)
        if powered[phase] and len(ends) > 1:
            segments += _between(phases, untils, _climbing_on(phases[phase], ends))
            row[fall.PLACE], row[fall.MOTION] = segments[-1].to, segments[-1].velocity
        else:
            rows = _fall(phases, untils[phase], phase, row, is_last=phase == ignition - 1)
            segments += [_segment(phase, *pair) for pair in pairwise(rows)]
            row = rows[-1]
        corner = _Corner(segments[-1].to, segments[-1].velocity, phase)
    is_placed = any(until and until.position for until in untils)
    braked = None
    if segments and fall.is_steep(row) and not is_placed:
        burn = phases[ignition]
        braked = fall.braking_from(burn, row, BRAKING * burn.engine.max_thrust)
    if braked is not None:
        site = limit_norm(
            as_vector(braked[fall.PLACE] * (0.0, 1.0, 1.0)), phases[0].target.radius or 0.0
        )
        segments = _moved(segments, (site - braked[fall.PLACE]) * (0.0, 1.0, 1.0))
        corner = corner._replace(position=segments[-1].to)
    corners = [corner]
    for phase in range(ignition, len(phases)):
        corners = _corners(corners, untils, velocities, phase)
    if corners[-1].phase < len(phases) - 1:
        last = _Corner(np.zeros(3), _touchdown_velocity(phases[-1]), len(phases) - 1)
        if braked is not None and len(corners) == 1 and untils[ignition] is None:
            last = last._replace(position=np.array(site), duration=braked[fall.ELAPSED])
        else:
            here = as_vector(corners[-1].position), corners[-1].velocity or ZERO
            last = last._replace(position=np.array(landing_site(phases[-1], *here)))
        corners.append(last)
    return segments + _between(phases, untils, corners)


def _corners(
    corners: list[_Corner],
    untils: Sequence[Until | None],
    velocities: Sequence[Vector | None],
    phase: int,
) -> list[_Corner]:
    """Return the corners with those that one more phase adds, if it has any."""
    here, until = corners[-1].position, untils[phase]
    if (held := velocities[phase]) is not None:
        return _at_constant_velocity(corners, untils, held, phase)
    if until and until.position:
        return [*corners, _Corner(np.array(until.position), until.velocity, phase)]
    if until and (until.height or 0.0) > here[0]:
        return [*corners, _Corner(np.array([until.height, *here[1:] / 2]), None, phase)]
    if until and (beyond := (until.range or 0.0) - math.hypot(*here)) > 0:
        return [*corners, _Corner(here + np.array([beyond, 0.0, 0.0]), None, phase)]
    return corners


def _at_constant_velocity(
    corners: list[_Corner], untils: Sequence[Until | None], held: Vector, phase: int
) -> list[_Corner]:
    """Return the corners with both ends of a phase that holds a velocity. Where nothing says where
    it starts, it ends above the pad."""
    until, velocity, is_placed = untils[phase], np.array(held), corners[-1].phase == phase - 1
    earlier = None if is_placed else untils[phase - 1]
    start, is_last = corners[-1].position, phase == len(untils) - 1
    height = start[0] if is_placed else (earlier.height or earlier.range) if earlier else None
    floor = 0.0 if is_last else until.height if until else None
    if until and until.duration:
        duration = until.duration
    elif until and until.position and is_placed and any(held):
        duration = math.dist(start, until.position) / math.hypot(*held)
    elif height and floor is not None and held[0]:
        duration = abs((floor - height) / held[0])
    else:
        duration = 0.0
    if not is_placed:
        end = np.array([LOW * start[0] * (not is_last) if floor is None else floor, 0.0, 0.0])
        start = (until.position if until and until.position else end) - duration * velocity
        start[0] = height or start[0]
        corners = [*corners, _Corner(start, held, phase - 1)]
    entry = corners[-1]._replace(velocity=held) if phase else corners[-1]
    return [*corners[:-1], entry, _Corner(start + duration * velocity, held, phase, duration)]


def _climbing_on(phase: Scenario, corners: list[_Corner]) -> list[_Corner]:
    """Give the last corner a velocity: that of a steady acceleration to it, at middle thrust."""
    way, engine = corners[-1].position - corners[-2].position, phase.engine
    lift = (engine.min_thrust + engine.max_thrust) / 2 / phase.vehicle.wet_mass
    lift = max(lift - phase.environment.gravity, LOW * lift)
    velocity = as_vector(way * math.sqrt(2 * lift / (math.hypot(*way) or 1.0)) * (way[0] > 0))
    return [*corners[:-1], corners[-1]._replace(velocity=corners[-1].velocity or velocity)]


def _between(
    phases: Sequence[Scenario], untils: Sequence[Until | None], corners: Sequence[_Corner]
) -> list[Segment]:
    """Return the stretches between corners. Each lasts at least as long as its timed phases."""
    given = [index for index, corner in enumerate(corners) if corner.velocity]
    found = [each for i, j in pairwise(given) for each in _timed(phases, corners[i : j + 1])]
    for index, (a, b) in enumerate(pairwise(corners)):
        own = [until.duration if until else None for until in untils[a.phase + 1 : b.phase + 1]]
        timed, time = sum(filter(None, own)), found[index].duration
        time = timed if own and all(own) else max(time, ROOM * timed)
        time = time if math.isnan(b.duration) else b.duration
        found[index] = found[index]._replace(duration=float(time), velocity=b.velocity)
    return found


def _fall(
    phases: Sequence[Scenario], until: Until | None, index: int, start: Array, is_last: bool
) -> Array:
    """Return a few rows of a phase that is flown engine first, with the engine off or braking."""
    phase, burn = phases[index : index + 2]
    thrust = BRAKING * phase.engine.max_thrust * is_powered(phase)
    rows = fall.fall_of(phase, start, thrust, until.duration if until else None)
    if until is None and is_last:
        end = fall.latest_ignition(burn, rows, BRAKING * burn.engine.max_thrust)
    else:
        end = fall.end_of_phase(rows, until)
    return rows.take(np.unique(np.linspace(0, end, FALL_SEGMENTS + 1).round().astype(int)), axis=0)


def _segment(phase: int, before: Array, after: Array) -> Segment:
    duration = after.item(fall.ELAPSED) - before.item(fall.ELAPSED)
    return Segment(after[fall.PLACE].copy(), phase, duration, as_vector(after[fall.MOTION]), True)


def _moved(segments: list[Segment], offset: Array) -> list[Segment]:
    """Return a route that is moved gradually, until its end is moved by the whole offset."""
    ends = np.cumsum([each.duration for each in segments])
    return [
        each._replace(to=each.to + offset * end / ends[-1])
        for each, end in zip(segments, ends, strict=True)
    ]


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


def landing_site(scenario: Scenario, position: Vector, velocity: Vector) -> Vector:
    """Return the point within `target.radius` that is nearest to where steady braking would end."""
    if not (radius := scenario.target.radius):
        return ZERO
    drift = (0.0, *velocity[1:])
    time = math.hypot(*drift) * scenario.vehicle.wet_mass / scenario.engine.max_thrust
    for _ in range(3):
        time = burn_time_estimate(
            scenario, sub(times(position[0], UP), times(time / 2, drift)), velocity
        )
    return limit_norm(add((0.0, *position[1:]), times(time / 2, drift)), radius)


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
