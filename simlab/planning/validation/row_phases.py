"""Which rows of another tool's trajectory belong to which phase."""

import unicodedata

import numpy as np

from simlab.model.geometry import length
from simlab.model.state import POSITION, THRUST
from simlab.planning.phases import end_condition_of
from simlab.planning.problem import Problem
from simlab.planning.trajectory import Trajectory
from simlab.scenario.phases import is_powered
from simlab.support.arrays import Array, Indices
from simlab.support.errors import InputError

Labels = list[str] | None  # each row's phase, by its name or its number

REACHED = 1e-4  # of its scale: a row this near to a phase's `until` is on it

_ADVICE = "Give it a column named phase, with each row's phase by name or counted from 0."


def in_its_phases(
    problem: Problem, times: Array, points: Array, labels: Labels, source: str
) -> tuple[Trajectory, Indices]:
    """Return a table's rows as a trajectory in phases, and the node of each row.

    A row that both ends a phase and starts the next becomes two nodes.
    """
    rows = np.arange(len(times))
    if len(problem.phases) == 1:
        return Trajectory(points, times), rows
    firsts = (
        _labelled(problem, labels, source) if labels else _inferred(problem, times, points, source)
    )
    # Of two rows at one time, the second starts the new phase, however they are labelled.
    firsts = [k + (k + 1 < len(times) and times[k + 1] == times[k]) for k in firsts]
    copies = np.ones(len(times), dtype=int)
    copies[[k for k in firsts if times[k] > times[k - 1]]] = 2
    nodes = np.cumsum(copies) - 1
    times, points = np.repeat(times, copies), np.repeat(points, copies, axis=0)
    given = Trajectory(points, times, 0.0, (0, *nodes[firsts].tolist()))
    for phase, k in zip(problem.phases, firsts, strict=False):
        if phase.switches and copies[k] == 2:  # the row's thrust is that of the powered side
            points[nodes[k] - (not is_powered(phase.scenario)), THRUST] = 0.0
    for phase, its in zip(problem.phases, given.phases, strict=True):
        if its.stop - its.start < 2 or not np.ptp(times[its]):
            raise InputError(
                f"{source}: phase {phase.name!r} needs two rows or more, at different times. "
                f"{'' if labels else _ADVICE}".strip()
            )
    return given, nodes


def comparable(label: str) -> str:
    """Return a phase's name without the differences of case and spacing that people make."""
    return unicodedata.normalize("NFKC", label).casefold().replace("_", " ").strip()


def _labelled(problem: Problem, labels: list[str], source: str) -> list[int]:
    """The first row of each phase but the first."""
    numbers = {comparable(phase.name): i for i, phase in enumerate(problem.phases)}
    numbers |= {f"{i}{tail}": i for i in range(len(numbers)) for tail in ("", ".0", ",0")}
    phases = [numbers.get(comparable(label), -1) for label in labels]
    if sorted(phases) != phases or set(phases) != set(range(len(problem.phases))):
        names = ", ".join(phase.name for phase in problem.phases)
        unknown = f", but it has {labels[phases.index(-1)]!r}" if -1 in phases else ""
        raise InputError(
            f"{source}: its phase column must go through {names} in that order, by name or "
            f"counted from 0{unknown}.{'' if unknown.isascii() else ' Save the file as UTF-8.'}"
        )
    return (1 + np.flatnonzero(np.diff(phases))).tolist()


def _inferred(problem: Problem, times: Array, points: Array, source: str) -> list[int]:
    """From the times that repeat if there is one for each boundary, or else from `until`.

    A time that repeats is a step inside a phase where the phase's `until` is met at another row.
    """
    repeated: list[int] = (1 + np.flatnonzero(np.diff(times) == 0)).tolist()
    firsts = [0]
    for index, phase in enumerate(problem.phases[:-1]):
        rest = points[firsts[-1] :]
        later = [k - firsts[-1] for k in repeated if times[k] > times[firsts[-1]]]
        if condition := end_condition_of(phase.until, problem.scale):
            gaps = (condition.read(rest) - condition.value) / condition.size
            crossed = np.flatnonzero(gaps * gaps[0] <= 0)
            gaps = np.abs(gaps)
            nearest = int(gaps[: crossed[0] + 1 if len(crossed) else None].argmin())
        elif phase.until and phase.until.position:
            gaps = length(rest[:, POSITION] - phase.until.position) / problem.scale[POSITION.start]
            nearest = int(gaps.argmin())
        elif phase.duration:
            gaps = (
                np.abs(times[firsts[-1] :] - times[firsts[-1]] - phase.duration)
                / problem.time_scale
            )
            nearest = int(gaps.argmin())
        elif phase.switches and (switched := np.diff(rest[:, THRUST].any(axis=1))).any():
            gaps, nearest = (
                np.zeros(len(rest)),
                int(switched.argmax()) + (not is_powered(phase.scenario)),
            )
        elif later and len(later) <= len(problem.phases) - 1 - index:  # any more may be steps
            gaps, nearest = np.zeros(len(rest)), later[0]
        else:
            raise InputError(f"{source} does not show where phase {phase.name!r} ends. {_ADVICE}")
        one_each = len(later) == len(problem.phases) - 1 - index
        if one_each and not gaps[nearest] <= REACHED < gaps[later[0]]:
            nearest = later[0]
        firsts.append(min(firsts[-1] + max(nearest, 1), len(times) - 1))
    return firsts[1:]
