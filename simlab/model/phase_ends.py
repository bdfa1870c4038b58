"""Detecting the end of a phase that no plan has timed, from the state before and after a step."""

import math
from typing import NamedTuple

from simlab.model.state import State
from simlab.numerics.compiled import inner, large
from simlab.numerics.vectors import ZERO, Vector, dot, norm, sub
from simlab.scenario.phases import untils_of
from simlab.scenario.schema import Scenario, Until

NEVER, SPEED, HEIGHT, RANGE, TILT, WAYPOINT = range(6)
# No phase is finished with more than this share of its way still to go. Without that, the noise in
# the velocity of a vehicle at rest would end a phase with a waypoint at once.
WAY_LEFT = 0.5


class PhaseEnd(NamedTuple):
    """A phase's `until`, as numbers."""

    kind: int = NEVER
    value: float = 0.0  # a tilt is in radians; of a waypoint, how near to it the phase can end
    waypoint: Vector = ZERO


def phase_ends_of(scenario: Scenario) -> list[PhaseEnd]:
    """Return the numbers of each phase's `until`. A phase without one never ends by itself."""
    untils = untils_of(scenario)
    starts = [
        scenario.initial.position,
        *(until.position if until else None for until in untils[:-1]),
    ]
    return list(map(_phase_end, untils, starts))


def _phase_end(until: Until | None, start: Vector | None) -> PhaseEnd:
    if until is None:
        return PhaseEnd()
    if until.position:
        way = math.dist(start, until.position) if start else 0.0
        return PhaseEnd(WAYPOINT, WAY_LEFT * way or math.inf, until.position)
    for kind, value in ((SPEED, until.speed), (HEIGHT, until.height), (RANGE, until.range)):
        if value is not None:
            return PhaseEnd(kind, value)
    return PhaseEnd(TILT, math.radians(until.tilt_deg or 0.0))


@inner
def _signed_distance(end: PhaseEnd, x: State, target: Vector) -> float:
    if end.kind == WAYPOINT:  # positive while the vehicle closes on it
        return dot(sub(end.waypoint, x.position), x.velocity)
    if end.kind == TILT:
        w, twist, y, z = x.attitude
        return 2.0 * math.atan2(math.hypot(y, z), math.hypot(w, twist)) - end.value
    if end.kind == HEIGHT:
        return x.position[0] - end.value
    return norm(x.velocity if end.kind == SPEED else sub(x.position, target)) - end.value


@large
def has_ended(end: PhaseEnd, before: State, after: State, target: Vector) -> bool:
    """Return whether the value was crossed, or the vehicle stopped closing on a near waypoint."""
    if end.kind == NEVER:
        return False
    earlier, later = _signed_distance(end, before, target), _signed_distance(end, after, target)
    if end.kind == WAYPOINT:
        return earlier > 0.0 >= later and norm(sub(end.waypoint, after.position)) < end.value
    return earlier * later <= 0.0
