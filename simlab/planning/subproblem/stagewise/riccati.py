"""A quadratic cost over a chain of linear stages, minimized by a Riccati sweep.

    min Σ ½ y[k]ᵀ H[k] y[k] + g[k]ᵀ y[k],   y[k] = (x[k], v[k]),   x[k+1] = F[k] y[k] + ν[k]

from x[0] = Zᵀ ξ. A stage's state x is the node's point, the duration of its segment and the coast
time. Its control v is the next node's. With the cost to go ½ xᵀ P x + pᵀ x, going backwards,

    M = H + Fᵀ P F,   M_vv = L Lᵀ,   K = L⁻¹ M_vx,   P ← M_xx − Kᵀ K
    q = g + Fᵀ p,     u = −L⁻¹ q_v,                  p ← q_x + Kᵀ u

and going forwards v = L⁻ᵀ (u − K x). ν is zero but for some *jumps*: the duration where a new
segment starts, and any virtual control. A jump in x_j that costs ½ d ν² + c ν is minimized out of
the cost to go by one scalar pivot,

    r = −P_j / (P_jj + d),   ν = r x − (p_j + c) / (P_jj + d)
    P ← P + P_jᵀ r,          p ← p + (p_j + c) r

The ν of each interval is a row of y and of g after those of the nodes. Only the lower triangle of
H is read.
"""

import math
from typing import NamedTuple

from simlab.model.state import TORQUE
from simlab.numerics.compiled import allocating, inner, large
from simlab.numerics.kernel import add_row, add_rows, clear, dot, mirror, multiply, set_row
from simlab.numerics.packs import zeros
from simlab.support.arrays import Array, Indices

BURN, COAST = TORQUE.start, TORQUE.start + 1  # their places in x. Any other controls follow.

# Rounding can cancel a pivot of M_vv. None is let fall below this share of its diagonal entry.
LEAST_PIVOT = 1e-14


class Chain(NamedTuple):
    """The linear dynamics that join the stages."""

    F: Array  # intervals × the size of x × lanes
    F_transposed: Array  # intervals × the size of y × lanes
    Z: Array  # rows that span the first state's freedom
    first_jump: Indices  # interval k has the jumps from first_jump[k] up to first_jump[k + 1]
    jump: Indices  # the place of each in x


class Factors(NamedTuple):
    """What the backward Riccati pass keeps for each stage."""

    K: Array  # intervals × controls × lanes
    L_inverse: Array  # intervals × controls × controls
    Y: Array  # the rows of Z, made orthonormal in the first node's P
    u: Array  # intervals × controls
    r: Array  # jumps × lanes
    pivot: Array  # jumps × (−1 / (P_jj + d), ν at a state of zero)
    work: Array  # five square matrices, the last of zeros


@inner
def sizes_of(chain: Chain) -> tuple[int, int, int]:
    """Return the sizes of x, of v, and of a padded row."""
    _, states, lanes = chain.F.shape
    return states, chain.F_transposed.shape[1] - states, lanes


@allocating
def empty_factors(chain: Chain) -> Factors:
    """Return room for the factors of a chain."""
    intervals, jumps, (_, controls, lanes) = len(chain.F), len(chain.jump), sizes_of(chain)
    return Factors(
        zeros((intervals, controls, lanes)),
        zeros((intervals, controls, controls)),
        zeros((len(chain.Z), lanes)),
        zeros((intervals, controls)),
        zeros((jumps, lanes)),
        zeros((jumps, 2)),
        zeros((5, lanes, lanes)),
    )


@inner
def _invert_cholesky(M: Array, at: int, out: Array, L: Array) -> None:
    """L⁻¹, for M_vv = L Lᵀ. That starts `at` a row and column of M."""
    for a in range(len(out)):
        for b in range(a + 1):
            L[a, b] = M[at + a, at + b]
            for c in range(b):
                L[a, b] -= L[a, c] * L[b, c]
            if b < a:
                L[a, b] *= out[b, b]
        out[a, a] = 1.0 / math.sqrt(max(L[a, a], LEAST_PIVOT * M[at + a, at + a]))
        for b in range(a):
            out[a, b] = 0.0
            for c in range(b, a):
                out[a, b] -= L[a, c] * out[c, b] * out[a, a]


@large
def factor(chain: Chain, H: Array, factors: Factors) -> None:
    """Run the part of the backward pass that does not depend on g.

    H has the d of each jump on the diagonal of a matrix after those of the nodes, or ends there.
    """
    work, nodes, (states, controls, _) = factors.work, len(chain.F) + 1, sizes_of(chain)
    P, PF, M, scratch, zero = work[0], work[1], work[2], work[3], work[4]
    multiply(P, H[nodes - 1], zero, zero, states, 0)
    for k in range(nodes - 2, -1, -1):
        mirror(P, states)
        for n in range(chain.first_jump[k], chain.first_jump[k + 1]):
            j = chain.jump[n]
            factors.pivot[n, 0] = -1.0 / (P[j, j] + (H[nodes + k, j, j] if len(H) > nodes else 0.0))
            set_row(factors.r, n, factors.pivot[n, 0], P, j)
            for i in range(states):
                add_row(P, i, P[i, j], factors.r, n)
        K, L_inverse = factors.K[k], factors.L_inverse[k]
        multiply(PF, zero, P, chain.F[k], states, states)
        multiply(M, H[k], chain.F_transposed[k], PF, states + controls, states)
        _invert_cholesky(M, states, L_inverse, scratch)
        multiply(K, zero, L_inverse, M[states:], controls, controls)
        for a in range(controls):
            set_row(scratch, a, -1.0, K, a)
        multiply(P, M, K.T, scratch, states, controls)
    mirror(P, states)

    # Gram-Schmidt in the metric P gives Yᵀ Y = Zᵀ (Z P Zᵀ)⁻¹ Z.
    Y, PY = factors.Y, PF
    clear(PY)
    for a in range(len(Y)):
        set_row(Y, a, 1.0, chain.Z, a)
        for b in range(a):
            add_row(Y, a, -dot(PY, b, Y, a), Y, b)
        add_rows(PY, a, Y[a], P, states)
        per_length = 1.0 / math.sqrt(dot(PY, a, Y, a))
        set_row(Y, a, per_length, Y, a)
        set_row(PY, a, per_length, PY, a)


@large
def sweep(chain: Chain, factors: Factors, g: Array, y: Array) -> None:
    """Put the minimizer into y, for the H last factored. Each node's g turns into its p."""
    nodes, (states, controls, _) = len(chain.F) + 1, sizes_of(chain)
    for k in range(nodes - 2, -1, -1):
        for n in range(chain.first_jump[k], chain.first_jump[k + 1]):
            slope = g[k + 1, chain.jump[n]] + g[nodes + k, chain.jump[n]]
            factors.pivot[n, 1] = factors.pivot[n, 0] * slope
            add_row(g, k + 1, slope, factors.r, n)
        add_rows(g, k, g[k + 1], chain.F[k], states)
        for a in range(controls):
            factors.u[k, a] = 0.0
            for b in range(a + 1):
                factors.u[k, a] -= factors.L_inverse[k, a, b] * g[k, states + b]
        add_rows(g, k, factors.u[k], factors.K[k], controls)

    clear(y)
    for a in range(len(factors.Y)):
        add_row(y, 0, -dot(factors.Y, a, g, 0), factors.Y, a)
    rest = factors.work[3, 0]
    for k in range(nodes - 1):
        for a in range(controls):
            rest[a] = factors.u[k, a] - dot(factors.K[k], a, y, k)
        for a in range(controls):
            for b in range(a + 1):
                y[k, states + b] += factors.L_inverse[k, a, b] * rest[a]
        add_rows(y, k + 1, y[k], chain.F_transposed[k], states + controls)
        for n in range(chain.first_jump[k + 1] - 1, chain.first_jump[k] - 1, -1):
            y[nodes + k, chain.jump[n]] = factors.pivot[n, 1] + dot(factors.r, n, y, k + 1)
            y[k + 1, chain.jump[n]] += y[nodes + k, chain.jump[n]]


@large
def costates(chain: Chain, g: Array) -> float:
    """Turn each stage's gradient into its costate, p[k] = g[k] + Fᵀ p[k+1], in place.

    Returns the largest slope along what can be chosen, which is zero at a minimizer.
    """
    worst, nodes, (states, controls, _) = 0.0, len(chain.F) + 1, sizes_of(chain)
    for k in range(nodes - 2, -1, -1):
        for n in range(chain.first_jump[k], chain.first_jump[k + 1]):
            worst = max(worst, abs(g[k + 1, chain.jump[n]] + g[nodes + k, chain.jump[n]]))
        add_rows(g, k, g[k + 1], chain.F[k], states)
        for j in range(states, states + controls):
            worst = max(worst, abs(g[k, j]))
    for a in range(len(chain.Z)):
        worst = max(worst, abs(dot(chain.Z, a, g, 0)))
    return worst
