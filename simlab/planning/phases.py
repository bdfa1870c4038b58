"""The conditions at the end of a phase, as limits on its last node."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from simlab.model.building import model_of
from simlab.model.cones import FIN_RATE, JUMP, LEAN, MAGNITUDE, PLAIN, SWING, Cone
from simlab.model.geometry import length, tilt_deg
from simlab.model.lags import relight_time
from simlab.model.limits import Limit
from simlab.model.sizing import Segment, nominal_burn_time, route
from simlab.model.state import (
    FINS,
    GROUND_TRACK,
    HEIGHT,
    POSITION,
    SIDE_THRUST,
    THRUST,
    TWIST,
    VELOCITY,
)
from simlab.model.steering import steering_of
from simlab.model.vehicle import Propulsion, propulsions_of
from simlab.numerics.vectors import ZERO, Vector
from simlab.planning.trajectory import Trajectory
from simlab.scenario import Scenario
from simlab.scenario.phases import in_phases, is_powered, untils_of, velocities_of
from simlab.scenario.schema import Until, has_constant_mass
from simlab.support.arrays import Array

# The names of the limits made here. None of them is among the margins in results.
BOUNDARIES = ("until", "not yet", "waypoint", "joined", "steady", "site")
UNTIL, NOT_YET, WAYPOINT, JOINED, STEADY, SITE = BOUNDARIES
# A velocity is held to this share of `speed_scale`. A thrust that is linear between the nodes
# cannot hold it exactly. The limit's size is so many times that scale, at most.
HELD_WITHIN, HELD_SIZE = 0.005, 50.0
TRACE = 1e-7  # of the mass, over a burn at full thrust. Much less would be lost in rounding.


class Phase(NamedTuple):
    """One phase of a problem."""

    name: str  # empty in a scenario without phases
    scenario: Scenario  # with the phase's engine and limits in place
    until: Until | None
    velocity: Vector | None  # that it holds
    propulsion: Propulsion
    steps: bool  # whether the thrust may step at its end, because another engine range follows
    switches: bool  # whether the engine is lit or shut down at its end
    shortest: float  # the time that a start-up at its end takes

    @property
    def duration(self) -> float | None:
        """How long it must last, if it is timed."""
        return self.until.duration if self.until else None

    def after(self, elapsed: float, least: float) -> "Phase":
        """Return what is left of a timed phase, which is at least so long."""
        if not (self.until and self.until.duration):
            return self
        left = max(self.until.duration - elapsed, least)
        return self._replace(until=self.until.model_copy(update={"duration": left}))


def counting_flow(scenario: Scenario) -> float:
    """Return the mass flow per thrust that the planner gives a vehicle of constant mass.

    The planner saves mass. So that it saves the impulse of a vehicle of constant mass, it lets that
    one lose a trace of itself, far too little to change the motion.
    """
    strongest = max(phase.engine.max_thrust for phase in in_phases(scenario))
    return TRACE * scenario.vehicle.wet_mass / (strongest * nominal_burn_time(scenario))


def phases_of(scenario: Scenario) -> tuple[Phase, ...]:
    """Return a scenario's phases. One without any has a single phase."""
    each, names = in_phases(scenario), [phase.name for phase in scenario.phases] or [""]
    ranges = [(phase.engine.min_thrust, phase.engine.max_thrust) for phase in each]
    steps = [now != after for now, after in zip(ranges, [*ranges[1:], ranges[-1]], strict=True)]
    engines = propulsions_of([model_of(phase) for phase in each])
    if has_constant_mass(scenario):
        engines = [Propulsion(counting_flow(scenario), 0.0, *own[2:]) for own in engines]
    lit = [*map(is_powered, each), is_powered(each[-1])]
    switches = [now != after for now, after in pairwise(lit)]
    shortest = [relight_time(scenario) * (after > now) for now, after in pairwise(lit)]
    columns = untils_of(scenario), velocities_of(scenario), engines, steps, switches, shortest
    return tuple(map(Phase, names, each, *columns))


def route_through(
    phases: Sequence[Phase], position: Array, velocity: Array, mass: float
) -> list[Segment]:
    """Return a rough route through some phases."""
    scenarios, untils, velocities = zip(*(phase[1:4] for phase in phases), strict=True)
    return route(scenarios, untils, velocities, position, velocity, mass)


def retimed(phases: Sequence[Phase], guess: Trajectory) -> Trajectory:
    """Return a guess in which each timed phase has its duration, and each start-up has time."""
    if not any(phase.duration or phase.shortest for phase in phases):
        return guess
    spans = np.diff(guess.times)
    for phase, nodes in zip(phases, guess.phases, strict=True):
        own = spans[nodes.start : nodes.stop - 1]
        own *= (phase.duration or max(own.sum(), phase.shortest)) / own.sum()
    return guess._replace(times=np.append(0.0, np.cumsum(spans)))


class EndCondition(NamedTuple):
    """The number that a phase ends on."""

    words: str
    unit: str
    value: float
    size: float
    read: Callable[[Array], Array]  # from points
    at_least: Cone  # linearized, since a ball and its own tangent would share but one point

    def limit(self, name: str, sign: float) -> Limit:
        """Return the limit sign (reading − value) ≥ 0."""
        cone = self.at_least
        if sign < 0 and self.value == 0:  # where a length has no tangent
            cone = cone._replace(
                measure=PLAIN, width=2 if cone.measure == LEAN else 3, along=0.0, across=cone.along
            )
        elif sign < 0:
            cone = cone._replace(along=-cone.along, constant=-cone.constant)
        return Limit(name, lambda points: sign * (self.read(points) - self.value), self.size, cone)


def end_condition_of(
    until: Until | None, scale: Array, target: Vector = ZERO
) -> EndCondition | None:
    """Return the condition that ends a phase, or None where a waypoint, a clock or the planner
    does."""
    if until is None or until.position or until.duration:
        return None
    distance, speed = scale.item(HEIGHT), scale.item(VELOCITY.start)
    if until.speed is not None:
        cone = Cone(MAGNITUDE, VELOCITY.start, 0, 1 / speed, -until.speed / speed)
        return EndCondition(
            "speed", "m/s", until.speed, speed, lambda p: length(p[:, VELOCITY]), cone
        )
    if until.range is not None:
        cone = Cone(
            MAGNITUDE, POSITION.start, 0, 1 / distance, -until.range / distance, origin=target
        )
        return EndCondition(
            "range", "m", until.range, distance, lambda p: length(p[:, POSITION] - target), cone
        )
    if until.height is not None:
        cone = Cone(PLAIN, HEIGHT, 0, 1 / distance, -until.height / distance)
        return EndCondition("height", "m", until.height, distance, lambda p: p[:, HEIGHT], cone)
    angle = until.tilt_deg or 0.0
    cone = Cone(LEAN, TWIST, 0, 2.0, -2 * math.sin(math.radians(angle) / 2))
    return EndCondition("tilt", "deg", angle, math.degrees(1.0), tilt_deg, cone)


def boundary(phase: Phase, scale: Array, target: Vector = ZERO) -> list[Limit]:
    """Return the limits where a phase gives way to the next. An equality is a cone with no
    inside."""
    found, until = (
        [] if phase.switches or not is_powered(phase.scenario) else [_joined(phase, scale)],
        phase.until,
    )
    if phase.scenario.fins:
        found += [_joined_fin(at, scale.item(at)) for at in range(FINS.start, FINS.stop)]
    if condition := end_condition_of(until, scale, target):
        found += [condition.limit(UNTIL, sign) for sign in (-1.0, 1.0)]
    elif until:
        given = ((POSITION, until.position), (VELOCITY, until.velocity))
        found += [_at(part, value, scale.item(part.start)) for part, value in given if value]
    return [limit._replace(at_end=True) for limit in found]


def speed_scale(scenario: Scenario, held: Vector) -> float:
    """Return the speed that an error in a held velocity is measured against. That of a hover is the
    touchdown's, or what gravity adds while the vehicle turns through a tenth of a radian."""
    turning = 0.1 / max(each.bandwidth for each in steering_of(scenario))
    falling = (
        max(
            scenario.environment.gravity,
            0.01 * scenario.engine.max_thrust / scenario.vehicle.wet_mass,
        )
        * turning
    )
    return max(math.hypot(*held), scenario.target.descent_speed, falling)


def steady(phase: Phase, scale: Array, within: float = HELD_WITHIN) -> list[Limit]:
    """Return the limit that holds a phase's velocity, if it has one, to a share of its scale."""
    if (held := phase.velocity) is None:
        return []
    speed = speed_scale(phase.scenario, held)
    radius, size = within * speed, min(scale.item(VELOCITY.start), HELD_SIZE * speed)
    cone = Cone(PLAIN, VELOCITY.start, 3, 0.0, radius / size, 1 / size, held)
    return [Limit(STEADY, lambda points: radius - length(points[:, VELOCITY] - held), size, cone)]


def on_the_site(radius: float | None, size: float, target: Vector) -> list[Limit]:
    """Return the limit that the last node is within a radius of the target, if that bounds it."""
    if not radius or radius == math.inf:
        return []

    def margin(points: Array) -> Array:
        return radius - length(points[:, GROUND_TRACK] - target[1:])

    cone = Cone(PLAIN, HEIGHT, 2, 0.0, radius / size, 1 / size, target)
    return [Limit(SITE, margin, size, cone, at_end=True)]


def _joined_fin(at: int, size: float) -> Limit:
    """A fin's angle goes on into the next phase."""
    cone = Cone(FIN_RATE, at, 1, 0.0, 0.0, 1 / size)
    return Limit(JOINED, lambda pair, _: np.full(2, -abs(pair[1, at] - pair[0, at])), size, cone)


def _at(part: slice, value: Vector, size: float) -> Limit:
    cone = Cone(PLAIN, part.start, 3, 0.0, 0.0, 1 / size, value)
    return Limit(WAYPOINT, lambda points: -length(points[:, part] - value), size, cone)


def _joined(phase: Phase, scale: Array) -> Limit:
    """The thrust goes on into the next phase, or through a step at least its direction does."""

    def margin(pair: Array, _: Array) -> Array:
        before, after = pair[:, THRUST]
        if phase.steps:
            before = before * length(after) / np.maximum(length(before), 1e-300)
        return np.full(2, -length(after - before))

    size = scale.item(SIDE_THRUST.start)
    measure, width = (SWING, 2) if phase.steps else (JUMP, 3)
    return Limit(JOINED, margin, size, Cone(measure, THRUST.start, width, 0.0, 0.0, 1 / size))
