"""The conditions at the end of a phase, as limits on its last node."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from simlab.model.building import model_of
from simlab.model.cones import JUMP, LEAN, MAGNITUDE, PLAIN, SWING, Cone
from simlab.model.geometry import length, tilt_deg
from simlab.model.limits import Limit
from simlab.model.sizing import nominal_burn_time
from simlab.model.state import HEIGHT, POSITION, SIDE_THRUST, THRUST, TWIST, VELOCITY
from simlab.numerics.vectors import ZERO, Vector
from simlab.scenario import Scenario
from simlab.scenario.phases import in_phases, untils_of
from simlab.scenario.schema import Until, has_constant_mass
from simlab.support.arrays import Array

# The names of the limits made here. None of them is among the margins in results.
UNTIL, NOT_YET, WAYPOINT, JOINED = BOUNDARIES = ("until", "not yet", "waypoint", "joined")
TRACE = 1e-7  # of the mass, over a burn at full thrust. Much less would be lost in rounding.


class Phase(NamedTuple):
    """One phase of a problem."""

    name: str  # empty in a scenario without phases
    scenario: Scenario  # with the phase's engine and limits in place
    until: Until | None
    flows: tuple[float, float]  # the first two of its `Model`
    steps: bool  # whether the thrust may step at its end, because another engine range follows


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
    flows = [model_of(phase)[:2] for phase in each]
    if has_constant_mass(scenario):
        flows = [(counting_flow(scenario), 0.0)] * len(each)
    return tuple(map(Phase, names, each, untils_of(scenario), flows, steps))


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
    """Return the condition that ends a phase, or None where a waypoint or the planner does."""
    if until is None or until.position:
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
    found, until = [_joined(phase, scale)], phase.until
    if condition := end_condition_of(until, scale, target):
        found += [condition.limit(UNTIL, sign) for sign in (-1.0, 1.0)]
    elif until:
        given = ((POSITION, until.position), (VELOCITY, until.velocity))
        found += [_at(part, value, scale.item(part.start)) for part, value in given if value]
    return [limit._replace(at_end=True) for limit in found]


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
