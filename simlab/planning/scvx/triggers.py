"""State-triggered constraints in the subproblem.

The adaptive method has each node enforce one side of the either-or: a condition of the trigger
fails, or the constraint is met. With limits throughout, that side holds up to and including the
next node. So a trigger is crossed at a node, where both sides hold and a new segment starts.

*Sides* are triggered limits × nodes, and name the row of the problem that each enforces.
`worst` is rows × nodes, as in `samples.Scan`.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from simlab.model.cones import excesses
from simlab.planning.placement import Places, places_in
from simlab.planning.problem import Problem
from simlab.planning.subproblem.data import Residuals
from simlab.support.arrays import Array, Indices, Mask

HOLDS = 1e-4  # a side this close to holding counts as holding
CLEARLY = 10 * HOLDS
OUT_OF_REACH = (
    10.0  # an excess, such as a speed of many times a trigger's, that no step would remove
)


def where_triggered(problem: Problem, residuals: Residuals, worst: Array) -> Indices:
    """Return the sides that suit a trajectory as it is."""
    sides = np.empty((len(problem.choices), worst.shape[1]), dtype=np.intp)
    for side, (first, *_, constraint) in zip(sides, problem.choices, strict=True):
        untriggered = worst[first:constraint].min(axis=0)
        meets = (untriggered > HOLDS) | ((untriggered > -HOLDS) & (worst[constraint] < HOLDS))
        side[:] = np.where(meets, constraint, first + worst[first:constraint].argmin(axis=0))
    return _possible(problem, residuals, sides)


def _possible(problem: Problem, residuals: Residuals, sides: Indices) -> Indices:
    """A start has a side that it is on, or that it can choose to be on. With limits throughout,
    a phase's last node has the side of the interval before it."""
    for side, rows, limit in zip(sides, problem.choices, problem.triggered, strict=True):
        nodes = residuals.reference.phases[limit.phase]
        if nodes.start == 0:
            violations = (
                excesses(residuals.limits[rows, 0]) * ~residuals.placement.at_nodes[rows, 0]
            )
            if violations[side[0] - rows.start] > HOLDS:
                side[0] = rows[violations.argmin()]
        last = nodes.stop - 1 - problem.throughout
        side[: nodes.start], side[last:] = side[nodes.start], side[last]
    return sides


def _best_others(problem: Problem, worst: Array, sides: Indices) -> tuple[Array, Array, Indices]:
    """The excess of each enforced side, and the excess and the row of the best other one."""
    nodes, masked, others = np.arange(sides.shape[1]), worst.copy(), np.empty_like(sides)
    masked[sides, nodes] = np.inf
    for other, rows in zip(others, problem.choices, strict=True):
        other[:] = rows.start + masked[rows.start : rows.stop].argmin(axis=0)
    return worst[sides, nodes], worst[others, nodes], others


def released(problem: Problem, residuals: Residuals, worst: Array, sides: Indices) -> Indices:
    """Change sides where the enforced side binds and another holds with room to spare."""
    held, other, others = _best_others(problem, worst, sides)
    changed = np.where((other < -CLEARLY) & (held > -CLEARLY), others, sides)
    return _possible(problem, residuals, changed)


def neighbours(
    problem: Problem, residuals: Residuals, worst: Array, sides: Indices
) -> Iterator[Indices]:
    """Yield other sides to try: changed where they are violated, or with a switch moved."""
    held, nearest, others = _best_others(problem, worst, sides)
    changed = np.where((held > CLEARLY) & (nearest < OUT_OF_REACH), others, sides)
    yield _possible(problem, residuals, changed)
    for index, (side, rows) in enumerate(zip(sides, problem.choices, strict=True)):
        nodes = residuals.reference.phases[problem.triggered[index].phase]
        switches = nodes.start + 1 + np.flatnonzero(np.diff(side[nodes]))
        edges = [nodes.start, *switches, nodes.stop]
        for before, switch, after in zip(edges, edges[1:], edges[2:], strict=False):
            # Half of a stretch under the constraint, and then one node to either side
            half = (before - switch) // 2 if side[before] == rows[-1] else (after - switch) // 2
            for shift in (half, -1, 1):
                other = sides.copy()
                moved = slice(min(switch, switch + shift), max(switch, switch + shift))
                other[index, moved] = side[switch] if shift < 0 else side[before]
                yield _possible(problem, residuals, other)


class Enforced(NamedTuple):
    """What follows from a choice of sides."""

    sides: Indices
    held: Mask  # rows × nodes: the limits that are held in the interval after each node
    places: Places  # of the limits at the nodes
    starts: tuple[int, ...]  # the first node of each segment


def enforced_by(problem: Problem, residuals: Residuals, sides: Indices) -> Enforced:
    """Return where each limit is imposed under a choice of sides."""
    placement, starts = residuals.placement, residuals.reference.firsts
    if not len(sides):
        return Enforced(sides, placement.between, placement.imposed, starts)
    held = np.zeros((len(problem.rows), sides.shape[1]), dtype=bool)
    held[: problem.always] = held[sides, np.arange(sides.shape[1])] = True
    at_nodes = held.copy()
    if problem.throughout:
        at_nodes[:, 1:] |= held[:, :-1] & placement.between[:, :-1]
        switches = 1 + np.flatnonzero(np.diff(sides).any(axis=0))
        starts = tuple(sorted({*starts, *switches.tolist()}))
    return Enforced(
        sides, held & placement.between, places_in(at_nodes & placement.at_nodes), starts
    )
