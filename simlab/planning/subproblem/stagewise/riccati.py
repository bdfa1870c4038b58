"""A quadratic cost over a chain of linear stages, minimized by a Riccati sweep.

    min Σ ½ y[k]ᵀ H[k] y[k] + g[k]ᵀ y[k],   y[k] = (x[k], v[k]),   x[k+1] = F[k] y[k],   x[0] = Zᵀ ξ

A stage's state x is the node's point, the duration of its segment and the coast time. Its control
v is the next node's thrust. With the cost to go ½ xᵀ P x + pᵀ x, going backwards,

    M = H + Fᵀ P F,   M_vv = L Lᵀ,   K = L⁻¹ M_vx,   P ← M_xx − Kᵀ K
    q = g + Fᵀ p,     u = −L⁻¹ q_v,                  p ← q_x + Kᵀ u

and going forwards v = L⁻ᵀ (u − K x). Where a new segment starts, its duration is free, and is
minimized out of the cost to go as one more scalar pivot. Every row is padded to `LANES` numbers.
"""

import math
from typing import NamedTuple

import numpy as np

from simlab.arrays import Array, Mask
from simlab.model.state import POINT
from simlab.numerics.compiled import LANES, inner, jit, large
from simlab.numerics.kernel import combine

BURN, COAST = POINT, POINT + 1
CONTROL = POINT + 2  # where v starts in y, and so the size of x
CONTROLS = 3
WIDTH = CONTROL + CONTROLS

# Rounding can cancel a pivot of M_vv. None is let fall below this share of its diagonal entry.
LEAST_PIVOT = 1e-14


class Chain(NamedTuple):
    F: Array  # intervals × CONTROL × LANES
    F_transposed: Array  # intervals × WIDTH × LANES
    Z: Array  # rows that span the first state's freedom
    fresh: Mask  # for each interval, whether the duration after it is free


class Factors(NamedTuple):
    K: Array  # intervals × CONTROLS × LANES
    L_inverse: Array  # intervals × CONTROLS × CONTROLS
    Y: Array  # the rows of Z, made orthonormal in the first node's P
    u: Array  # intervals × CONTROLS
    pivot_row: Array  # intervals × LANES: the change in a free duration with the state
    pivot: Array  # intervals × (−1 / its curvature, its value at a state of zero)
    work: Array
    zero: Array


@jit
def empty_factors(chain: Chain) -> Factors:
    intervals = len(chain.F)
    return Factors(
        np.zeros((intervals, CONTROLS, LANES)),
        np.zeros((intervals, CONTROLS, CONTROLS)),
        np.zeros((len(chain.Z), LANES)),
        np.zeros((intervals, CONTROLS)),
        np.zeros((intervals, LANES)),
        np.zeros((intervals, 2)),
        np.zeros((3, LANES, LANES)),
        np.zeros(LANES),
    )


@inner
def state_product(a: Array, b: Array) -> float:
    total = 0.0
    for j in range(CONTROL):
        total += a[j] * b[j]
    return total


@inner
def _invert_cholesky(M: Array, out: Array) -> None:
    """L⁻¹, for M_vv = L Lᵀ."""
    a, b, c = CONTROL, CONTROL + 1, CONTROL + 2
    i00 = 1.0 / math.sqrt(M[a, a])
    l10, l20 = M[b, a] * i00, M[c, a] * i00
    i11 = 1.0 / math.sqrt(max(M[b, b] - l10 * l10, LEAST_PIVOT * M[b, b]))
    l21 = (M[c, b] - l20 * l10) * i11
    i22 = 1.0 / math.sqrt(max(M[c, c] - l20 * l20 - l21 * l21, LEAST_PIVOT * M[c, c]))
    out[0, 0], out[1, 1], out[2, 2] = i00, i11, i22
    out[1, 0], out[2, 1] = -l10 * i00 * i11, -l21 * i11 * i22
    out[2, 0] = -(l20 * i00 + l21 * out[1, 0]) * i22


@large
def factor(chain: Chain, H: Array, factors: Factors) -> None:
    """The part of the backward pass that does not depend on g."""
    P, PF, M, zero = factors.work[0], factors.work[1], factors.work[2], factors.zero
    for i in range(CONTROL):
        combine(P[i], H[-1, i], zero, P, 0)
    for k in range(len(chain.F) - 1, -1, -1):
        F, K, L_inverse = chain.F[k], factors.K[k], factors.L_inverse[k]
        if chain.fresh[k]:
            factors.pivot[k, 0] = -1.0 / P[BURN, BURN]
            combine(factors.pivot_row[k], zero, factors.pivot[k], P[BURN:], 1)
            for i in range(CONTROL):
                combine(P[i], P[i], P[i, BURN:], factors.pivot_row[k:], 1)
        for i in range(CONTROL):
            combine(PF[i], zero, P[i], F, CONTROL)
        for i in range(WIDTH):
            combine(M[i], H[k, i], chain.F_transposed[k, i], PF, CONTROL)
        _invert_cholesky(M, L_inverse)
        for a in range(CONTROLS):
            combine(K[a], zero, L_inverse[a], M[CONTROL:], CONTROLS)
            for j in range(LANES):
                PF[a, j] = -K[a, j]
        for i in range(CONTROL):
            combine(P[i], M[i], K[:, i], PF, CONTROLS)
        for i in range(CONTROL):  # rounding must not make it lopsided
            for j in range(i):
                P[i, j] = P[j, i]

    # Gram-Schmidt in the metric P gives Yᵀ Y = Zᵀ (Z P Zᵀ)⁻¹ Z.
    Y, PY, weight = factors.Y, PF, M[0]
    for a in range(len(Y)):
        combine(Y[a], chain.Z[a], zero, P, 0)
        for b in range(a):
            weight[0] = -state_product(PY[b], Y[a])
            combine(Y[a], Y[a], weight, Y[b:], 1)
        combine(PY[a], zero, Y[a], P, CONTROL)
        weight[0] = 1.0 / math.sqrt(state_product(PY[a], Y[a]))
        combine(Y[a], zero, weight, Y[a:], 1)
        combine(PY[a], zero, weight, PY[a:], 1)


@large
def sweep(chain: Chain, factors: Factors, g: Array, y: Array) -> None:
    """Put the minimizer into y, for the H last factored."""
    p, weights, zero = factors.work[0, 0], factors.work[0, 1], factors.zero
    combine(p, g[-1], zero, g, 0)
    for k in range(len(chain.F) - 1, -1, -1):
        if chain.fresh[k]:
            factors.pivot[k, 1] = factors.pivot[k, 0] * p[BURN]
            combine(p, p, p[BURN:], factors.pivot_row[k:], 1)
        combine(p, g[k], p, chain.F[k], CONTROL)
        for a in range(CONTROLS):
            factors.u[k, a] = 0.0
            for b in range(a + 1):
                factors.u[k, a] -= factors.L_inverse[k, a, b] * p[CONTROL + b]
        combine(p, p, factors.u[k], factors.K[k], CONTROLS)
    for a in range(len(factors.Y)):
        weights[a] = -state_product(factors.Y[a], p)
    combine(y[0], zero, weights, factors.Y, len(factors.Y))
    for k in range(len(chain.F)):
        for a in range(CONTROLS):
            rest = factors.u[k, a] - state_product(factors.K[k, a], y[k])
            for b in range(a + 1):
                y[k, CONTROL + b] += factors.L_inverse[k, a, b] * rest
        combine(y[k + 1], zero, y[k], chain.F_transposed[k], WIDTH)
        if chain.fresh[k]:
            y[k + 1, BURN] = factors.pivot[k, 1] + state_product(factors.pivot_row[k], y[k + 1])


@large
def costates(chain: Chain, gradient: Array) -> float:
    """Turn each stage's gradient into its costate, p[k] = gradient[k] + Fᵀ p[k+1], in place.

    Returns the largest slope along what can be chosen, which is zero at a minimizer.
    """
    worst = 0.0
    for k in range(len(chain.F) - 1, -1, -1):
        if chain.fresh[k]:
            worst = max(worst, abs(gradient[k + 1, BURN]))
        combine(gradient[k], gradient[k], gradient[k + 1], chain.F[k], CONTROL)
        for j in range(CONTROL, WIDTH):
            worst = max(worst, abs(gradient[k, j]))
    for a in range(len(chain.Z)):
        worst = max(worst, abs(state_product(chain.Z[a], gradient[0])))
    return worst
