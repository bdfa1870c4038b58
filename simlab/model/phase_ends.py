"""Detecting the end of a phase that no plan has timed, from the state before and after a step."""

import math
from itertools import pairwise
from typing import NamedTuple

from simlab.model.state import State
from simlab.numerics.compiled import inner, large
from simlab.numerics.vectors import ZERO, Vector, dot, norm, sub
from simlab.scenario.phases import in_phases, is_powered, untils_of
from simlab.scenario.schema import Scenario, Until

NEVER, SPEED, HEIGHT, RANGE, TILT, WAYPOINT, DURATION, LIGHTING, SHUTDOWN = range(9)
# No phase is finished with more than this share of its way still to go. Without that, the noise in
# the velocity of a vehicle at rest would end a phase with a waypoint at once.
WAY_LEFT = 0.5


class PhaseEnd(NamedTuple):
    """A phase's `until`, as numbers."""

    kind: int = NEVER
    value: float = 0.0  # a tilt is in radians; of a waypoint, how near to it the phase can end
    waypoint: Vector = ZERO

    @property
    def duration(self) -> float:
        """How long the phase lasts, or infinity if it is not timed."""
        return self.value if self.kind == DURATION else math.inf


def phase_ends_of(scenario: Scenario) -> list[PhaseEnd]:
    """Return the numbers of each phase's `until`. Without one, a phase ends if the engine is
    switched as the next phase needs it, and otherwise never by itself."""
    untils = untils_of(scenario)
    starts = [
        scenario.initial.position,
        *(until.position if until else None for until in untils[:-1]),
    ]
    lit = [*map(is_powered, in_phases(scenario))]
    switches = [(SHUTDOWN, NEVER, LIGHTING)[1 + after - before] for before, after in pairwise(lit)]
    return [*map(_phase_end, untils[:-1], starts, switches), PhaseEnd()]


def _phase_end(until: Until | None, start: Vector | None, switch: int) -> PhaseEnd:
    if until is None:
        return PhaseEnd(switch)
    if until.duration:
        return PhaseEnd(DURATION, until.duration)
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
    if end.kind == NEVER or end.kind >= DURATION:  # these are left to a clock or a command
        return False
    earlier, later = _signed_distance(end, before, target), _signed_distance(end, after, target)
    if end.kind == WAYPOINT:
        return earlier > 0.0 >= later and norm(sub(end.waypoint, after.position)) < end.value
    return earlier * later <= 0.0


@inner
def is_switched(end: PhaseEnd, was_lit: bool, lit: bool) -> bool:
    """Return whether a command to the engine ends the phase."""
    return lit if end.kind == LIGHTING else end.kind == SHUTDOWN and was_lit and not lit
