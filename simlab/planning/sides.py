"""State-triggered constraints in the subproblem.

The adaptive method has each node enforce one side of the either-or: it stays untriggered, or it
meets the constraint. The paper linearizes the product of the two instead, which can cycle at the
trigger.
"""

from collections.abc import Iterator

import numpy as np

from simlab.arrays import Array, Mask
from simlab.model.geometry import length
from simlab.model.limits import Limit, Triggered
from simlab.model.state import POINT
from simlab.planning.problem import Problem
from simlab.planning.subproblem import Cone, excess_of

HOLDS = 1e-4  # a side this close to holding counts as holding


def _excesses(problem: Problem, points: Array) -> tuple[Array, Array]:
    """Of the untriggered side and of the constraint, for each triggered limit and node."""
    both = [excess_of(side.cone(points)[0]) for each in problem.triggered for side in each]
    table = np.array(both).reshape(-1, 2, len(points))
    return table[:, 0], table[:, 1]


def where_triggered(problem: Problem, points: Array) -> Mask:
    """Sides for a trajectory: True where a node is to meet the constraint."""
    untriggered, constraint = _excesses(problem, points)
    return (untriggered > HOLDS) | ((untriggered > -HOLDS) & (constraint < HOLDS))


def released(problem: Problem, points: Array, sides: Mask) -> Mask:
    """Change sides where the enforced side binds and the other holds with room to spare."""
    if not problem.triggered:
        return sides
    untriggered, constraint = _excesses(problem, points)
    enforced = np.where(sides, constraint, untriggered)
    other = np.where(sides, untriggered, constraint)
    return sides ^ ((other < -10 * HOLDS) & (enforced > -10 * HOLDS))


def neighbours(problem: Problem, points: Array, sides: Mask) -> Iterator[Mask]:
    """Other sides to try: changed where they are broken, or with a switch moved."""
    untriggered, constraint = _excesses(problem, points)
    yield sides ^ (np.where(sides, constraint, untriggered) > 10 * HOLDS)
    for limit, row in enumerate(sides):
        edges = [0, *(np.flatnonzero(row[1:] != row[:-1]) + 1), len(row)]
        for before, switch, after in zip(edges, edges[1:], edges[2:], strict=False):
            # Half of a stretch under the constraint, and then one node to either side
            half = (before - switch) // 2 if row[before] else (after - switch) // 2
            for shift in (half, -1, 1):
                other = sides.copy()
                other[limit, min(switch, switch + shift) : max(switch, switch + shift)] ^= True
                yield other


def _first(problem: Problem, triggered: Triggered) -> int:
    return min(problem.first_limited_node(side) for side in triggered)


def either_or_cones(problem: Problem, points: Array, sides: Mask) -> list[Cone]:
    cones = []
    for triggered, enforced in zip(problem.triggered, sides, strict=True):
        rows = max(len(side.pattern) for side in triggered)
        value, jacobian = np.zeros((len(points), rows)), np.zeros((len(points), rows, POINT))
        pattern = np.zeros((rows, POINT), dtype=bool)
        for side, nodes in zip(triggered, (~enforced, enforced), strict=True):
            used = len(side.pattern)
            value[nodes, :used], jacobian[nodes, :used] = side.cone(points[nodes])
            pattern[:used] |= side.pattern
        first = _first(problem, triggered)
        cones.append(Cone(first, value[first:], jacobian[first:] * problem.scale, pattern, True))
    return cones


def product_cones(problem: Problem, points: Array) -> list[Cone]:
    """h = −min(g, 0) c ≤ 0, linearized where g < 0 and absent elsewhere."""
    cones = []
    for triggered in problem.triggered:
        (minus_g, dminus_g), (c, dc) = (_with_gradient(side, points) for side in triggered)
        active = minus_g > 0
        value = np.where(active, -minus_g * c, 1.0)
        gradient = -(minus_g * dc + c * dminus_g) * active * problem.scale
        pattern = np.vstack([side.pattern for side in triggered]).sum(axis=0, keepdims=True) > 0
        first = _first(problem, triggered)
        cones.append(Cone(first, value[first:], gradient[first:, None], pattern, True))
    return cones


def _with_gradient(limit: Limit, points: Array) -> tuple[Array, Array]:
    value, jacobian = limit.cone(points)
    radius = length(value[:, 1:])[:, None]
    direction = np.hstack([-np.ones_like(radius), value[:, 1:] / np.maximum(radius, 1e-300)])
    return radius - value[:, :1], (direction[:, None] @ jacobian)[:, 0]
