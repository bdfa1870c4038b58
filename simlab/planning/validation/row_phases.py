"""Which rows of another tool's trajectory belong to which phase."""

import numpy as np

from simlab.arrays import Array, Indices
from simlab.errors import InputError
from simlab.model.geometry import length
from simlab.model.state import POSITION
from simlab.planning.phases import gauge_of
from simlab.planning.problem import Problem
from simlab.planning.trajectory import Trajectory

Labels = list[str] | None  # each row's phase, by its name or its number

_ADVICE = "Give it a column named phase, with each row's phase by name or counted from 0."


def in_its_phases(
    problem: Problem, times: Array, points: Array, labels: Labels, source: str
) -> tuple[Trajectory, Indices]:
    """Also returns the node of each row. A row that both ends a phase and starts the next becomes
    two nodes."""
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
    for phase, its in zip(problem.phases, given.phases, strict=True):
        if its.stop - its.start < 2 or not np.diff(times[its]).all():
            raise InputError(
                f"{source}: phase {phase.name!r} needs two rows or more, and time must rise from "
                f"row to row inside it. {'' if labels else _ADVICE}".strip()
            )
    return given, nodes


def _labelled(problem: Problem, labels: list[str], source: str) -> list[int]:
    """The first row of each phase but the first."""
    numbers = {phase.name.lower(): i for i, phase in enumerate(problem.phases)}
    numbers |= {f"{i}{tail}": i for i in range(len(numbers)) for tail in ("", ".0", ",0")}
    phases = [numbers.get(label.strip().lower(), -1) for label in labels]
    if sorted(phases) != phases or set(phases) != set(range(len(problem.phases))):
        names = ", ".join(phase.name for phase in problem.phases)
        raise InputError(
            f"{source}: its phase column must go through {names} in that order, by name or "
            "counted from 0."
        )
    return (1 + np.flatnonzero(np.diff(phases))).tolist()


def _inferred(problem: Problem, times: Array, points: Array, source: str) -> list[int]:
    """From the times that repeat if there is one for each boundary, or else from `until`."""
    repeated: list[int] = (1 + np.flatnonzero(np.diff(times) == 0)).tolist()
    if len(repeated) == len(problem.phases) - 1:
        return repeated
    firsts = [0]
    for phase in problem.phases[:-1]:
        rest = points[firsts[-1] :]
        if gauge := gauge_of(phase.until, problem.scale):
            gaps = gauge.read(rest) - gauge.value
            crossed = np.flatnonzero(gaps * gaps[0] <= 0)
            gaps = np.abs(gaps[: crossed[0] + 1] if len(crossed) else gaps)
        elif phase.until and phase.until.position:
            gaps = length(rest[:, POSITION] - phase.until.position)
        elif later := [k - firsts[-1] for k in repeated if k > firsts[-1]]:
            gaps = np.abs(np.arange(len(rest)) - later[0])
        else:
            raise InputError(f"{source} does not show where phase {phase.name!r} ends. {_ADVICE}")
        firsts.append(min(firsts[-1] + max(int(gaps.argmin()), 1), len(times) - 1))
    return firsts[1:]
