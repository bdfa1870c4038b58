"""A conic program on a chain of stages, and the products with its matrices.

    min f(y) + priceᵀ e,   y on the chain,   h + J y[stage] + e[slack] `AXIS` in each cone

f is quadratic. J is sparse: each cone has a few *entries*, which are its columns that are not zero.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from simlab.numerics.compiled import inner, large
from simlab.numerics.kernel import clear
from simlab.numerics.packs import WIDTH, load, store
from simlab.planning.subproblem.stagewise.algebra import (
    AXIS,
    Four,
    get,
    inner_product,
    plus,
    put,
    twice_back,
)
from simlab.support.arrays import Array

Unsigned = NDArray[np.uint32]  # indices that numba need not check for a sign


class Cost(NamedTuple):
    """f = Σ linear · y + ½ diagonal y² + ½ smoothing ‖change in the `smoothed` over the stage‖²"""

    diagonal: Array  # nodes × lanes
    linear: Array
    smoothing: float
    smoothed: Unsigned  # pairs of columns: a control in x, and the same one in v
    price: Array  # of each slack
    signed: int  # how many of them loosen limits, and so must not be negative


class Cones(NamedTuple):
    """They fill whole packs. The first are the signs of the limits' slacks, which are the first
    slacks. Each other slack bounds one variable from both sides, but for the last. That is a dummy,
    for cones that have none."""

    stage: Unsigned  # a row of y
    slack: Unsigned
    first: Unsigned  # cone c has the entries from first[c] up to first[c + 1]
    column: Unsigned  # of each entry, rising within a cone
    slack_stage: Unsigned
    h: Array  # 4 × cones
    J: Array  # entries × 4


@inner
def entry_of(cones: Cones, entry: int) -> Four:
    """Return one nonzero column of a cone's Jacobian."""
    return cones.J[entry, 0], cones.J[entry, 1], cones.J[entry, 2], cones.J[entry, 3]


@large
def apply(cones: Cones, start: Array, y: Array, e: Array, out: Array) -> None:
    """Set out = start + J y + e `AXIS`, for every cone."""
    for c in range(len(cones.stage)):
        u, stage = plus(get(start, c), e[cones.slack[c]], AXIS), y[cones.stage[c]]
        for entry in range(cones.first[c], cones.first[c + 1]):
            u = plus(u, stage[cones.column[entry]], entry_of(cones, entry))
        put(out, c, u)


@large
def gradient(cost: Cost, cones: Cones, y: Array, pull: Array, g: Array, of_slacks: Array) -> None:
    """Find the gradient of f + priceᵀ e + Σ pull · (J y + e `AXIS`), with respect to y and to e."""
    nodes = len(cost.linear)
    clear(g[nodes:])
    for k in range(nodes):
        for lane in range(0, y.shape[1], WIDTH):
            curved = load(cost.diagonal, k, lane) * load(y, k, lane)
            store(g, k, lane, load(cost.linear, k, lane) + curved)
    for k in range(nodes - 1):
        for i in range(len(cost.smoothed)):
            j, after = cost.smoothed[i, 0], cost.smoothed[i, 1]
            change = cost.smoothing * (y[k, after] - y[k, j])
            g[k, after] += change
            g[k, j] -= change
    for i in range(len(cost.price)):
        of_slacks[i] = cost.price[i]
    for c in range(len(cones.stage)):
        u, stage = get(pull, c), g[cones.stage[c]]
        of_slacks[cones.slack[c]] += u[0]
        for entry in range(cones.first[c], cones.first[c + 1]):
            stage[cones.column[entry]] += inner_product(entry_of(cones, entry), u)


@large
def hessian(
    cost: Cost, cones: Cones, w: Array, eta: Array, H: Array, coupling: Array, curvature: Array
) -> None:
    """Find the Hessian of f + Σ ½ κ ‖W⁻¹ (J y + e `AXIS`)‖².

    That is the lower triangle for y, the `coupling` of each slack with its stage, and each slack's
    own `curvature`.
    """
    nodes = len(cost.linear)
    for k in range(len(H)):
        clear(H[k])
        for j in range(H.shape[1] if k < nodes else 0):
            H[k, j, j] = cost.diagonal[k, j]
        for i in range(len(cost.smoothed) if k < nodes - 1 else 0):
            j, after = cost.smoothed[i, 0], cost.smoothed[i, 1]
            H[k, j, j] += cost.smoothing
            H[k, after, after] += cost.smoothing
            H[k, after, j] = -cost.smoothing
    clear(coupling)
    for i in range(len(curvature)):
        curvature[i] = 0.0
    for c in range(len(cones.stage)):
        stage, i, first = H[cones.stage[c]], cones.slack[c], cones.first[c]
        its_w, per_square = get(w, c), eta[1, c] / (eta[0, c] * eta[0, c])
        curvature[i] += twice_back(its_w, per_square, AXIS)[0]
        for entry in range(first, cones.first[c + 1]):
            row, u = cones.column[entry], twice_back(its_w, per_square, entry_of(cones, entry))
            coupling[i, row] += u[0]
            for other in range(first, entry + np.uint32(1)):
                stage[row, cones.column[other]] += inner_product(u, entry_of(cones, other))
