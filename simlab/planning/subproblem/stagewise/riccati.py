"""A quadratic cost over a chain of linear stages, minimized by a Riccati sweep.

    min Σ ½ y[k]ᵀ H[k] y[k] + g[k]ᵀ y[k],   y[k] = (x[k], v[k]),   x[k+1] = F[k] y[k],   x[0] = Zᵀ ξ

A stage's state x is the node's point, the duration of its segment and the coast time. Its control
v is the next node's. With the cost to go ½ xᵀ P x + pᵀ x, going backwards,

    M = H + Fᵀ P F,   M_vv = L Lᵀ,   K = L⁻¹ M_vx,   P ← M_xx − Kᵀ K
    q = g + Fᵀ p,     u = −L⁻¹ q_v,                  p ← q_x + Kᵀ u

and going forwards v = L⁻ᵀ (u − K x). Where a new segment starts, its duration is free, and is
minimized out of the cost to go as one more scalar pivot. Rows are padded for the vector kernel.
"""

import math
from typing import NamedTuple

import numpy as np

from simlab.arrays import Array, Mask
from simlab.model.state import TORQUE
from simlab.numerics.compiled import inner, jit, large
from simlab.numerics.kernel import combine_either as combine

BURN, COAST = TORQUE.start, TORQUE.start + 1  # their places in x. Any torque comes after them.

# Rounding can cancel a pivot of M_vv. None is let fall below this share of its diagonal entry.
LEAST_PIVOT = 1e-14


class Chain(NamedTuple):
    F: Array  # intervals × the size of x × lanes
    F_transposed: Array  # intervals × the size of y × lanes
    Z: Array  # rows that span the first state's freedom
    fresh: Mask  # for each interval, whether the duration after it is free


class Factors(NamedTuple):
    K: Array  # intervals × controls × lanes
    L_inverse: Array  # intervals × controls × controls
    Y: Array  # the rows of Z, made orthonormal in the first node's P
    u: Array  # intervals × controls
    pivot_row: Array  # intervals × lanes: the change in a free duration with the state
    pivot: Array  # intervals × (−1 / its curvature, its value at a state of zero)
    work: Array
    zero: Array


@inner
def sizes_of(chain: Chain) -> tuple[int, int, int]:
    """Of x, of v, and of a padded row."""
    _, states, lanes = chain.F.shape
    return states, chain.F_transposed.shape[1] - states, lanes


@jit
def empty_factors(chain: Chain) -> Factors:
    intervals, (_, controls, lanes) = len(chain.F), sizes_of(chain)
    return Factors(
        np.zeros((intervals, controls, lanes)),
        np.zeros((intervals, controls, controls)),
        np.zeros((len(chain.Z), lanes)),
        np.zeros((intervals, controls)),
        np.zeros((intervals, lanes)),
        np.zeros((intervals, 2)),
        np.zeros((3, lanes, lanes)),
        np.zeros(lanes),
    )


@inner
def dot(a: Array, b: Array, count: int) -> float:
    total = 0.0
    for j in range(count):
        total += a[j] * b[j]
    return total


@inner
def _invert_cholesky(M: Array, at: int, out: Array, L: Array) -> None:
    """L⁻¹, for M_vv = L Lᵀ. That starts `at` a row and column of M."""
    for a in range(len(out)):
        for b in range(a):
            L[a, b] = (M[at + a, at + b] - dot(L[a], L[b], b)) * out[b, b]
        diagonal = M[at + a, at + a]
        out[a, a] = 1.0 / math.sqrt(max(diagonal - dot(L[a], L[a], a), LEAST_PIVOT * diagonal))
        for b in range(a):
            out[a, b] = -dot(L[a, b:], out[b:, b], a - b) * out[a, a]


@large
def factor(chain: Chain, H: Array, factors: Factors) -> None:
    """The part of the backward pass that does not depend on g."""
    P, PF, M, zero = factors.work[0], factors.work[1], factors.work[2], factors.zero
    states, controls, lanes = sizes_of(chain)
    for i in range(states):
        combine(P[i], H[-1, i], zero, P, 0)
    for k in range(len(chain.F) - 1, -1, -1):
        F, K, L_inverse = chain.F[k], factors.K[k], factors.L_inverse[k]
        if chain.fresh[k]:
            factors.pivot[k, 0] = -1.0 / P[BURN, BURN]
            combine(factors.pivot_row[k], zero, factors.pivot[k], P[BURN:], 1)
            for i in range(states):
                combine(P[i], P[i], P[i, BURN:], factors.pivot_row[k:], 1)
        for i in range(states):
            combine(PF[i], zero, P[i], F, states)
        for i in range(states + controls):
            combine(M[i], H[k, i], chain.F_transposed[k, i], PF, states)
        _invert_cholesky(M, states, L_inverse, PF)
        for a in range(controls):
            combine(K[a], zero, L_inverse[a], M[states:], controls)
            for j in range(lanes):
                PF[a, j] = -K[a, j]
        for i in range(states):
            combine(P[i], M[i], K[:, i], PF, controls)
        for i in range(states):  # rounding must not make it lopsided
            for j in range(i):
                P[i, j] = P[j, i]

    # Gram-Schmidt in the metric P gives Yᵀ Y = Zᵀ (Z P Zᵀ)⁻¹ Z.
    Y, PY, weight = factors.Y, PF, M[0]
    for a in range(len(Y)):
        combine(Y[a], chain.Z[a], zero, P, 0)
        for b in range(a):
            weight[0] = -dot(PY[b], Y[a], states)
            combine(Y[a], Y[a], weight, Y[b:], 1)
        combine(PY[a], zero, Y[a], P, states)
        weight[0] = 1.0 / math.sqrt(dot(PY[a], Y[a], states))
        combine(Y[a], zero, weight, Y[a:], 1)
        combine(PY[a], zero, weight, PY[a:], 1)


@large
def sweep(chain: Chain, factors: Factors, g: Array, y: Array) -> None:
    """Put the minimizer into y, for the H last factored."""
    p, weights, zero = factors.work[0, 0], factors.work[0, 1], factors.zero
    states, controls, _ = sizes_of(chain)
    combine(p, g[-1], zero, g, 0)
    for k in range(len(chain.F) - 1, -1, -1):
        if chain.fresh[k]:
            factors.pivot[k, 1] = factors.pivot[k, 0] * p[BURN]
            combine(p, p, p[BURN:], factors.pivot_row[k:], 1)
        combine(p, g[k], p, chain.F[k], states)
        for a in range(controls):
            factors.u[k, a] = 0.0
            for b in range(a + 1):
                factors.u[k, a] -= factors.L_inverse[k, a, b] * p[states + b]
        combine(p, p, factors.u[k], factors.K[k], controls)
    for a in range(len(factors.Y)):
        weights[a] = -dot(factors.Y[a], p, states)
    combine(y[0], zero, weights, factors.Y, len(factors.Y))
    for k in range(len(chain.F)):
        for a in range(controls):
            rest = factors.u[k, a] - dot(factors.K[k, a], y[k], states)
            for b in range(a + 1):
                y[k, states + b] += factors.L_inverse[k, a, b] * rest
        combine(y[k + 1], zero, y[k], chain.F_transposed[k], states + controls)
        if chain.fresh[k]:
            y[k + 1, BURN] = factors.pivot[k, 1] + dot(factors.pivot_row[k], y[k + 1], states)


@large
def costates(chain: Chain, gradient: Array) -> float:
    """Turn each stage's gradient into its costate, p[k] = gradient[k] + Fᵀ p[k+1], in place.

    Returns the largest slope along what can be chosen, which is zero at a minimizer.
    """
    worst, (states, controls, _) = 0.0, sizes_of(chain)
    for k in range(len(chain.F) - 1, -1, -1):
        if chain.fresh[k]:
            worst = max(worst, abs(gradient[k + 1, BURN]))
        combine(gradient[k], gradient[k], gradient[k + 1], chain.F[k], states)
        for j in range(states, states + controls):
            worst = max(worst, abs(gradient[k, j]))
    for a in range(len(chain.Z)):
        worst = max(worst, abs(dot(chain.Z[a], gradient[0], states)))
    return worst
