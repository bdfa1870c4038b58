"""State-triggered constraints in the subproblem.

The adaptive method has each node enforce one side of the either-or: it stays untriggered, or it
meets the constraint. The paper linearizes the product of the two instead, which can cycle at the
trigger.
"""

from collections.abc import Iterator

import numpy as np

from simlab.arrays import Array, Mask
from simlab.model.cones import excesses
from simlab.model.geometry import length
from simlab.planning.form import places_of
from simlab.planning.problem import Problem
from simlab.planning.subproblem.data import Cones, Residuals
from simlab.planning.trajectory import Trajectory

HOLDS = 1e-4  # a side this close to holding counts as holding


def _excesses(problem: Problem, trajectory: Trajectory) -> tuple[Array, Array]:
    """Of the untriggered side and of the constraint, for each triggered limit and node."""
    both = excesses(problem.cone_values(trajectory))[problem.always :]
    return both[::2], both[1::2]


def where_triggered(problem: Problem, trajectory: Trajectory) -> Mask:
    """Sides for a trajectory: True where a node is to meet the constraint."""
    if not problem.triggered:
        return np.zeros((0, len(trajectory.points)), dtype=bool)
    untriggered, constraint = _excesses(problem, trajectory)
    return (untriggered > HOLDS) | ((untriggered > -HOLDS) & (constraint < HOLDS))


def released(problem: Problem, trajectory: Trajectory, sides: Mask) -> Mask:
    """Change sides where the enforced side binds and the other holds with room to spare."""
    if not problem.triggered:
        return sides
    untriggered, constraint = _excesses(problem, trajectory)
    held = np.where(sides, constraint, untriggered)
    other = np.where(sides, untriggered, constraint)
    return sides ^ ((other < -10 * HOLDS) & (held > -10 * HOLDS))


def neighbours(problem: Problem, trajectory: Trajectory, sides: Mask) -> Iterator[Mask]:
    """Other sides to try: changed where they are broken, or with a switch moved."""
    untriggered, constraint = _excesses(problem, trajectory)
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


def enforced(rows: Array, sides: Mask) -> Array:
    """From rows for `Problem.every_limit`, drop the side that each node does not enforce."""
    if not len(sides):
        return rows
    always, both = rows[: -2 * len(sides)], rows[-2 * len(sides) :]
    chosen = both[::2].copy()
    chosen[sides] = both[1::2][sides]
    return np.concatenate([always, chosen])


def either_or_cones(problem: Problem, residuals: Residuals, sides: Mask) -> Cones:
    points = residuals.reference.points
    jacobian = enforced(problem.cone_jacobians(residuals.reference), sides)
    return Cones(enforced(residuals.limits, sides), jacobian, places_of(problem.form, len(points)))


def product_cones(problem: Problem, residuals: Residuals) -> Cones:
    """h = −min(g, 0) c ≤ 0, linearized where g < 0 and absent elsewhere."""
    points, always = residuals.reference.points, problem.always
    both = residuals.limits, problem.cone_jacobians(residuals.reference)
    places = list(places_of(problem.form, len(points)))
    value, jacobian = (each[: len(places)].copy() for each in both)
    for row, pair in enumerate(range(always, len(residuals.limits), 2), always):
        (minus_g, dminus_g), (c, dc) = (
            _excess_and_gradient(both[0][side], both[1][side]) for side in (pair, pair + 1)
        )
        active = minus_g > 0
        value[row, :, :1] = np.where(active, -minus_g * c, 1.0)
        jacobian[row, :, 0] = -(minus_g * dc + c * dminus_g) * active
        places[row] = places[row]._replace(reads=(frozenset[int]().union(*places[row].reads),))
    return Cones(value, jacobian, tuple(places))


def _excess_and_gradient(value: Array, jacobian: Array) -> tuple[Array, Array]:
    radius = length(value[:, 1:])[:, None]
    direction = np.hstack([-np.ones_like(radius), value[:, 1:] / np.maximum(radius, 1e-300)])
    return radius - value[:, :1], (direction[:, None] @ jacobian)[:, 0]
