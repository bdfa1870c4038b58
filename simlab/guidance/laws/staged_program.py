"""The layout of the `3dof` law's cone program, in which rows are written as affine functions.

An affine function is an array whose last axis has a coefficient for each variable of three
consecutive stages, for each variable that all stages share, and for the constant.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from simlab.planning.subproblem.sparse.conic import ConicSolver
from simlab.planning.subproblem.sparse.program import Block, Structure, Terms, counted
from simlab.support.arrays import Array

# A stage has a node's position, velocity, mass and angular velocity, and then a control point of
# the thrust and of its magnitude, the share of the margins that it uses, and its excess over them.
R, V, Z, W, U = slice(0, 3), slice(3, 6), 6, slice(7, 10), slice(10, 13)
SIGMA, USED, EXCESS, STAGE = 13, 14, 15, 16
# Shared are the relative change of the time to go, and the misses of the gate and of the site.
SHARED = 3

_PICK = np.eye(3 * STAGE + SHARED + 1)
HERE, NEXT, THIRD = (_PICK[i * STAGE : (i + 1) * STAGE] for i in range(3))
STRETCH, MISS, OFF_SITE, ONE = _PICK[3 * STAGE :]
TOLERANCE = 1e-6


class Rows(NamedTuple):
    """A group of rows for each of some consecutive stages."""

    first: int
    functions: Array  # stages × rows × coefficients


class Cost(NamedTuple):
    """A linear cost on every variable, and half a quadratic form in U and the stretch."""

    of_stages: Array  # stages × STAGE
    of_shared: Array
    diagonal: Array  # for each stage's U
    beside: float  # between one stage's U and the next's
    stretch: float


def fixed(values: ArrayLike) -> Array:
    """Return constants as affine functions."""
    return np.asarray(np.asarray(values)[..., None] * ONE)


def of_next(functions: Array) -> Array:
    """Return the functions of each stage but the first, as the stage before it sees them."""
    moved = functions[1:].copy()
    moved[..., :STAGE], moved[..., STAGE : 3 * STAGE] = 0.0, functions[1:, ..., : 2 * STAGE]
    return moved


def within(stages: range, bound: Array, vector: Array | None = None) -> Rows:
    """Return the constraint ‖vector‖ ≤ bound at some stages, or 0 ≤ bound without a vector."""
    functions = np.empty((len(stages), 1 if vector is None else 1 + vector.shape[-2], len(ONE)))
    functions[:, 0] = bound
    if vector is not None:
        functions[:, 1:] = vector
    return Rows(stages.start, functions)


def minimize(
    cost: Cost, zeros: Sequence[Rows], cones: Sequence[Rows], solver: ConicSolver
) -> tuple[Array, float] | None:
    """Return the best variables of each stage and the stretch, or None if there are none."""
    stages, rows = len(cost.diagonal), [*zeros, *cones]
    used = [each.functions.any(axis=0) for each in rows]
    patterns = tuple(
        (each.first, len(each.functions), mask.tobytes())
        for each, mask in zip(rows, used, strict=True)
    )
    numbers = [each.functions[:, mask] for each, mask in zip(rows, used, strict=True)]
    program = _structure(stages, len(zeros), patterns).filled(
        [np.zeros(2), *map(np.asarray, cost), *numbers]
    )
    if program is None or (solution := solver.solve(program, TOLERANCE)) is None:
        return None
    return solution.x[:-SHARED].reshape(stages, STAGE), solution.x.item(-SHARED)


@lru_cache(maxsize=128)
def _structure(stages: int, zeros: int, patterns: tuple[tuple[int, int, bytes], ...]) -> Structure:
    """Return the program, in serial numbers of the arrays that `minimize` fills it from."""
    x = np.arange(stages * STAGE).reshape(stages, STAGE)
    shared, padded = x.size + np.arange(SHARED), np.vstack([x, np.full((2, STAGE), -1)])
    columns = np.hstack([x, padded[1:-1], padded[2:], np.tile(shared, (stages, 1))])
    masks = [np.full(shape, True) for shape in (2, x.shape, SHARED, (stages, 1), 1, 1)]
    for _, count, used in patterns:
        masks.append(np.tile(np.frombuffer(used, bool).reshape(-1, len(ONE)), (count, 1, 1)))
    (_, zero), of_stages, of_shared, diagonal, beside, stretch, *serials = counted(masks)
    blocks = [
        Block(columns[first : first + count], each[..., :-1].clip(0), each[..., -1].clip(0))
        for (first, count, _), each in zip(patterns, serials, strict=True)
    ]
    every = np.append(x, shared)
    quadratic = [
        Terms(every, every, zero),  # QOCO can update P only if its whole diagonal is stored
        Terms(x[:, U], x[:, U], diagonal),
        Terms(x[:-1, U], x[1:, U], beside),
        Terms(shared[0], shared[0], stretch),
    ]
    linear = [Terms(x, 0, of_stages), Terms(shared, 0, of_shared)]
    return Structure(x.size + SHARED, quadratic, linear, blocks[:zeros], blocks[zeros:])
