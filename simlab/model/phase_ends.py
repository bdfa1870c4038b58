"""Detecting the end of a phase that no plan has timed, from the state before and after a step."""

import math
from typing import NamedTuple

from simlab.model.state import State
from simlab.numerics.compiled import inner, large
from simlab.numerics.vectors import ZERO, Vector, dot, norm, sub
from simlab.scenario.schema import Until

NEVER, SPEED, HEIGHT, RANGE, TILT, WAYPOINT = range(6)


class PhaseEnd(NamedTuple):
    """A phase's `until`, as numbers."""

    kind: int = NEVER
    value: float = 0.0  # a tilt is in radians
    waypoint: Vector = ZERO


def phase_end_of(until: Until | None) -> PhaseEnd:
    """Return the numbers of a phase's `until`. A phase without one never ends by itself."""
    if until is None:
        return PhaseEnd()
    if until.position:
        return PhaseEnd(WAYPOINT, 0.0, until.position)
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
    """Return whether the value was crossed, or the vehicle stopped closing on the waypoint."""
    if end.kind == NEVER:
        return False
    earlier, later = _signed_distance(end, before, target), _signed_distance(end, after, target)
    return earlier > 0.0 >= later if end.kind == WAYPOINT else earlier * later <= 0.0
