"""What is wrong with a flown trajectory, in words."""

import math
from collections.abc import Iterator, Sequence
from typing import SupportsFloat

import numpy as np

from simlab.model.geometry import length
from simlab.model.limits import Limit, Triggered
from simlab.model.state import ATTITUDE, FINS, MASS, POSITION, RATE, THRUST, TORQUE, VELOCITY
from simlab.planning.phases import JOINED, SITE, STEADY, WAYPOINT, end_condition_of
from simlab.planning.problem import Problem
from simlab.planning.trajectory import Trajectory
from simlab.planning.validation.flying import Margins
from simlab.results.formats import with_unit
from simlab.results.quantities import quantity, unit_label
from simlab.scenario.phases import is_powered
from simlab.support.arrays import Array

WORTH_SAYING = 1e-3  # the share of a limit by which it is violated between nodes
HELD = 4e-4  # of its size: how far beyond its limit a held velocity may always be
OVERRUN = 4e-3  # of its size: how far a quantity may overshoot before it ends a phase

_PARTS = {  # with the unit that a difference is told in, and the factor to it
    "mass": (slice(MASS, MASS + 1), "kg", 1.0),
    "position": (POSITION, "m", 1.0),
    "velocity": (VELOCITY, "m/s", 1.0),
    "attitude": (ATTITUDE, "deg", math.degrees(2.0)),
    "body rate": (RATE, "deg/s", math.degrees(1.0)),
    "thrust": (THRUST, "N", 1.0),
    "fin angle": (FINS, "deg", math.degrees(1.0)),
}


def told(problem: Problem, value: SupportsFloat, unit: str) -> str:
    """Return a value with its unit, for a message."""
    return with_unit(float(value), unit_label(unit, problem.scenario.units))


def differences(problem: Problem, error: Array, tolerance: float, what: str) -> list[str]:
    """Describe each part of a point whose scaled error is over the tolerance."""
    if np.abs(error / problem.scale).max() <= tolerance:
        return []
    return [
        f"the {name} {what} by {told(problem, factor * float(length(error[part])), unit)}"
        for name, (part, unit, factor) in _PARTS.items()
        if not np.abs(error[part] / problem.scale[part]).max() <= tolerance
    ]


def violated_limits(
    problem: Problem, given: Trajectory, margins: Sequence[Margins], at_nodes: float, between: float
) -> Iterator[str]:
    """Describe each limit that is violated by more than these shares of its size, the worst
    first."""
    for limit, own, flown in sorted(margins, key=lambda m: m.at_nodes.min() / m.limit.size):
        if not own.min() >= -at_nodes * limit.size:
            least = _margin(problem, limit, float(own.min())).replace("–", "NaN")
            node = given.firsts[limit.phase] + np.argmin(own)
            place = f"node {node}"
            if not np.diff(given.times[given.phases[limit.phase]]).all():  # a step may add a node
                place = told(problem, given.times[node], "s")
            yield f"{limit.name} is {least} at {place}{_during(problem, limit)}"
        elif flown.min() < -between * limit.size:
            least = _margin(problem, limit, float(flown.min()))
            yield f"{limit.name} is {least} between nodes{_during(problem, limit)}"


def worst_between_nodes(problem: Problem, flown: Trajectory, margins: Sequence[Margins]) -> str:
    """Describe the limit that the flown trajectory violates by the greatest share of itself, if
    any."""
    limit, _, own = min(margins, key=lambda m: np.fmin.reduce(m.flown, initial=0.0) / m.limit.size)
    excess = -float(own.min())
    if not excess > WORTH_SAYING * limit.size:
        return ""
    time = told(problem, flown.times[flown.firsts[limit.phase] + own.argmin()], "s")
    return (
        f"violates {limit.name.removeprefix('margin_')} by {_margin(problem, limit, excess)} "
        f"between them ({excess / limit.size:.1%} of that limit, at {time}"
        f"{_during(problem, limit)})"
    )


def wrong_endings(
    problem: Problem, given: Trajectory, flown: Trajectory, tolerance: float
) -> Iterator[str]:
    """Describe each phase that ends wrongly.

    A missed `until` comes before a jump in the thrust, which it may cause.
    """
    yield from _wrong_durations(problem, given, tolerance)
    yield from _wrong_places(problem, given, flown, tolerance)
    for index, phase in enumerate(problem.phases[:-1]):
        if condition := end_condition_of(phase.until, problem.scale):
            reached = condition.read(given.points[given.phases[index]]).item(-1)
            gaps = condition.read(flown.points[flown.phases[index]]) - condition.value
            wanted, instead = (
                told(problem, each, condition.unit) for each in (condition.value, reached)
            )
            if not abs(reached - condition.value) <= tolerance * condition.size:
                yield f"phase {phase.name!r} ends at a {condition.words} of {instead}, not {wanted}"
            elif problem.throughout and min(gaps.max(), -gaps.min()) > OVERRUN * condition.size:
                yield f"phase {phase.name!r} goes on past a {condition.words} of {wanted}"
    for limit in (
        each for name in (WAYPOINT, JOINED) for each in problem.limits if each.name == name
    ):
        phase, after = problem.phases[limit.phase], given.firsts[limit.phase + 1]
        pair = slice(after - 1, after + 1)
        miss = -limit.along(given.times[pair], given.points[pair]).item(0)
        if miss <= tolerance * limit.size:
            continue
        part = next(
            name for name, (its, *_) in _PARTS.items() if its.start <= limit.cone.at < its.stop
        )
        amount = told(problem, miss * _PARTS[part][2], _PARTS[part][1])
        if limit.name == WAYPOINT:
            yield f"phase {phase.name!r} misses the {part} of its waypoint by {amount}"
        else:
            what = "side thrust" if phase.steps and part == "thrust" else part
            yield f"the {what} jumps by {amount} at the end of phase {phase.name!r}"


def _wrong_durations(problem: Problem, given: Trajectory, tolerance: float) -> Iterator[str]:
    for phase, nodes in zip(problem.phases, given.phases, strict=True):
        lasts, slack = float(np.ptp(given.times[nodes])), tolerance * problem.time_scale
        start = f"phase {phase.name!r} lasts {told(problem, lasts, 's')}"
        if phase.duration and not abs(lasts - phase.duration) <= slack:
            yield f"{start}, not {told(problem, phase.duration, 's')}"
        elif lasts < phase.shortest - slack:
            yield f"{start}, but the engine takes {told(problem, phase.shortest, 's')} to start"


def _wrong_places(
    problem: Problem, given: Trajectory, flown: Trajectory, tolerance: float
) -> Iterator[str]:
    """Describe a velocity that is not held, and a touchdown beyond `target.radius`."""
    for limit in problem.limits:
        if limit.name == SITE:
            beyond = -limit.margin(given.points[-1:]).item()
            if not beyond <= tolerance * limit.size:
                yield f"it lands {told(problem, beyond, 'm')} beyond target.radius"
        elif limit.name == STEADY:
            judged = flown if problem.throughout else given
            points, phase = judged.points[judged.phases[limit.phase]], problem.phases[limit.phase]
            if not limit.margin(points).min() >= -max(tolerance, HELD) * limit.size:
                off = told(problem, length(points[:, VELOCITY] - limit.cone.origin).max(), "m/s")
                yield f"phase {phase.name!r} is off its velocity by {off}"


def absent_controls(problem: Problem, given: Trajectory) -> Iterator[str]:
    """Describe each use of a control that the vehicle lacks, or that a phase has switched off."""
    used = (given.points != 0) & ~problem.free_in_phases[given.phase_of_node]
    if used[:, TORQUE].any():
        yield "it has a torque about an axis that rcs.max_torque gives none for"
    if used[:, FINS].any():
        yield "it moves fins, but the scenario has none"
    for phase, nodes in zip(problem.phases, given.phases, strict=True):
        if not is_powered(phase.scenario) and used[nodes, THRUST].any():
            yield f"it has thrust in phase {phase.name!r}, in which the engine is off"


def _margin(problem: Problem, limit: Limit | Triggered, value: float) -> str:
    own = problem.scenario.loaded.units.get(limit.name)
    return with_unit(value, own) if own else told(problem, value, quantity(limit.name).unit)


def _during(problem: Problem, limit: Limit | Triggered) -> str:
    name = problem.phases[limit.phase].name
    return f" in phase {name!r}" if name else ""
