"""How the thrust and the torque go from one row of a trajectory to the next."""

from dataclasses import replace

import numpy as np

from simlab.model.state import CONTROL
from simlab.planning.phases import JOINED
from simlab.planning.problem import Problem
from simlab.planning.trajectory import Trajectory
from simlab.planning.validation.row_phases import in_its_phases
from simlab.planning.validation.trajectory_file import Rows
from simlab.support.arrays import Indices
from simlab.support.errors import InputError

_HOLDS = {"linear": "linear", "first": "linear", "zero": "zero"}


def hold_named(word: str) -> str:
    """Return "linear" or "zero", from any of the usual words for those holds."""
    if (hold := _HOLDS.get(str(word).strip().lower())) is None:
        raise InputError(f'The hold must be "linear" or "zero", and not {word!r}.')
    return hold


def under_hold(problem: Problem, rows: Rows, hold: str) -> tuple[Problem, Trajectory, Indices]:
    """Return the rows as nodes between which the control is linear, with the node of each row.

    A zero-order hold steps at every row, and so it may step where a phase ends too.
    """
    given, nodes = in_its_phases(problem, rows.times, rows.points, rows.labels, rows.source)
    if hold == "linear":
        return problem, given, nodes
    limits = tuple(limit for limit in problem.limits if limit.name != JOINED)
    stepped, moved = _in_steps(given)
    return replace(problem, limits=limits), stepped, moved[nodes]


def _in_steps(given: Trajectory) -> tuple[Trajectory, Indices]:
    """Each change of the control becomes two nodes at one time. Also returns where nodes went."""
    points, copies = given.points.copy(), np.ones(len(given.times), dtype=np.intp)
    for phase in given.phases:
        # A node that is followed by no time never applies its control, and keeps the one before.
        applied = phase.start + np.flatnonzero(np.diff(given.times[phase]) > 0)
        latest = np.searchsorted(applied, np.arange(phase.start, phase.stop), side="right") - 1
        control = points[phase, CONTROL] = given.points[applied[np.maximum(latest, 0)], CONTROL]
        changes = np.diff(control, axis=0).any(axis=1) & (np.diff(given.times[phase]) > 0)
        copies[phase.start + 1 : phase.stop] += changes
    nodes = np.cumsum(copies) - 1
    stepped, doubled = np.repeat(points, copies, axis=0), np.flatnonzero(copies > 1)
    stepped[nodes[doubled] - 1, CONTROL] = points[doubled - 1, CONTROL]
    firsts = tuple(nodes[list(given.firsts)].tolist())
    return Trajectory(stepped, np.repeat(given.times, copies), given.coast_time, firsts), nodes
