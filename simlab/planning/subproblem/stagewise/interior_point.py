"""Mehrotra's predictor-corrector method, with Nesterov-Todd scaling, on a chain of stages.

    min f(y) + priceᵀ e,   y on the chain,   s = h + J y[node] + e[slack] `AXIS` in each cone

f is quadratic. With the multipliers z, W z = W⁻¹ s = λ and J̃ = W⁻¹ J, a Newton step minimizes

    f(y + δy) + priceᵀ δe + Σ ½ ‖δs̃ − t‖²,   δs̃ = J̃ δy + δe W⁻¹ `AXIS` + W⁻¹ (h + J y + e − s)

and W δz = t − λ − δs̃. The predictor has t = 0, and the corrector λ ∘ t = σμ `AXIS` − δs̃ ∘ W δz.
A slack belongs to one node, so it is eliminated there, and `riccati` does the rest.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from simlab.arrays import Array
from simlab.model.state import THRUST
from simlab.numerics.compiled import inner, jit, large
from simlab.numerics.kernel import combine_either as combine
from simlab.planning.subproblem.stagewise import riccati
from simlab.planning.subproblem.stagewise.algebra import (
    AXIS,
    NOTHING,
    Four,
    boosted,
    closing_rate,
    determinant,
    get,
    inner_product,
    nesterov_todd,
    plus,
    product,
    put,
    quotient,
    reflected,
    tails,
)
from simlab.planning.subproblem.stagewise.riccati import Chain, Factors

Unsigned = NDArray[np.uint32]  # indices that numba need not check for a sign

MOST_STEPS = 50  # a solve takes about ten
TO_THE_WALL = 0.99  # the share of the way to the nearest cone's wall that a step goes
FIRST_BARRIER = 0.01  # small, since most subproblems are posed near their solution
FIRST_DEPTH = 0.3  # how far inside a cone without a slack its s starts, for cones of order one
FIRST_PULL = 100.0  # onto the final conditions, against a unit weight on the thrust


class Pattern(NamedTuple):
    """Which variables each cone acts on. The last slack is a dummy, for cones that have none.

    The last cones are the signs of the nodes' slacks.
    """

    node: Unsigned
    slack: Unsigned
    first: Unsigned  # cone c has the entries from first[c] up to first[c + 1]
    column: Unsigned  # of each entry, in its stage
    slack_node: Unsigned  # the nodes' own slacks come first, and then the final conditions'


class Program(NamedTuple):
    """f = Σ linear · y + ½ diagonal y² + ½ smoothing ‖change in the `smoothed` over the stage‖²"""

    diagonal: Array
    linear: Array
    smoothing: float
    smoothed: Unsigned  # pairs of columns: a control in x, and the same one in v
    price: Array
    h: Array  # cones × 4
    J: Array  # entries × 4


class Point(NamedTuple):
    """An iterate, or a step. A step holds δs̃ and W δz."""

    y: Array
    e: Array
    s: Array
    z: Array


class Newton(NamedTuple):
    """The scaled cones, and the system that they make."""

    w: Array
    eta: Array
    lam: Array
    residual: Array  # W⁻¹ (h + J y + e − s)
    axis: Array  # W⁻¹ AXIS
    J: Array
    H: Array
    slack_curvature: Array
    slack_coupling: Array  # slacks × lanes
    g: Array
    slack_gradient: Array


@inner
def _applied(pattern: Pattern, J: Array, c: int, y: Array, start: Four) -> Four:
    """start + J y, for cone c."""
    stage = y[pattern.node[c]]
    for entry in range(pattern.first[c], pattern.first[c + 1]):
        start = plus(start, stage[pattern.column[entry]], get(J, entry))
    return start


@inner
def _add_transposed(pattern: Pattern, J: Array, c: int, u: Four, g: Array) -> None:
    """g += Jᵀ u, for cone c."""
    stage = g[pattern.node[c]]
    for entry in range(pattern.first[c], pattern.first[c + 1]):
        stage[pattern.column[entry]] += inner_product(get(J, entry), u)


@large
def _gradient(program: Program, y: Array, newton: Newton) -> None:
    """Of the cost alone."""
    g = newton.g
    for k in range(len(y)):
        for j in range(y.shape[1]):
            g[k, j] = program.linear[k, j] + program.diagonal[k, j] * y[k, j]
    for k in range(len(y) - 1):
        for i in range(len(program.smoothed)):
            j, after = program.smoothed[i, 0], program.smoothed[i, 1]
            pull = program.smoothing * (y[k, after] - y[k, j])
            g[k, after] += pull
            g[k, j] -= pull
    for i in range(len(program.price)):
        newton.slack_gradient[i] = program.price[i]


@large
def _hessian(program: Program, H: Array, zero: Array) -> None:
    """Of the cost alone."""
    for k in range(len(H)):
        for i in range(H.shape[1]):
            combine(H[k, i], zero, zero, H[k], 0)
            H[k, i, i] = program.diagonal[k, i]
    for k in range(len(H) - 1):
        for i in range(len(program.smoothed)):
            j, after = program.smoothed[i, 0], program.smoothed[i, 1]
            H[k, j, j] += program.smoothing
            H[k, after, after] += program.smoothing
            H[k, j, after] = H[k, after, j] = -program.smoothing


@large
def _start(
    chain: Chain,
    pattern: Pattern,
    program: Program,
    now: Point,
    step: Point,
    newton: Newton,
    factors: Factors,
) -> None:
    """A least-squares step onto the final conditions, with slacks that hold every soft cone."""
    nodes, dummy, H, g = len(now.y), len(now.e) - 1, newton.H, newton.g
    for k in range(nodes):
        for j in range(chain.F.shape[1]):
            H[k, j, j] = program.diagonal[k, j] + (j >= THRUST.start)
            g[k, j] = H[k, j, j] * now.y[k, j]
    for c in range(len(now.s)):
        if nodes <= pattern.slack[c] < dummy:
            j = pattern.column[pattern.first[c]]
            H[-1, j, j] += FIRST_PULL
            miss = _applied(pattern, program.J, c, now.y, get(program.h, c))
            _add_transposed(pattern, program.J, c, plus(NOTHING, FIRST_PULL, miss), g)
    riccati.factor(chain, H, factors)
    riccati.sweep(chain, factors, g, step.y)
    for k in range(nodes):
        for j in range(now.y.shape[1]):
            now.y[k, j] += step.y[k, j]

    for c in range(len(now.s)):
        s = _applied(pattern, program.J, c, now.y, get(program.h, c))
        put(now.s, c, s)
        now.e[pattern.slack[c]] = max(now.e[pattern.slack[c]], math.sqrt(tails(s, s)) - s[0])
    for i in range(dummy):
        now.e[i] = 1.5 * now.e[i] + 2 * FIRST_BARRIER / program.price[i]
    now.e[dummy] = 0.0
    for c in range(len(now.s)):
        i, s = pattern.slack[c], get(now.s, c)
        depth = now.e[i] if i < dummy else max(math.sqrt(tails(s, s)) + FIRST_DEPTH - s[0], 0.0)
        s = plus(s, depth, AXIS)
        put(now.s, c, s)
        put(now.z, c, reflected(FIRST_BARRIER / determinant(s), s))  # s ∘ z = μ AXIS
        # A slack's own bounds start with the multipliers that its price asks for.
        if nodes <= i < dummy:
            now.z[c, 0] = program.price[i] / 2
        elif c >= len(now.s) - nodes:
            now.z[c, 0] = program.price[i]


@large
def _scale(pattern: Pattern, program: Program, now: Point, newton: Newton) -> None:
    """H = ∇²f + Σ J̃ᵀ J̃, with the slacks eliminated."""
    zero = newton.slack_coupling[-1]
    for i in range(len(now.e)):
        newton.slack_curvature[i] = 0.0
        for j in range(len(zero)):
            newton.slack_coupling[i, j] = 0.0
    _hessian(program, newton.H, zero)
    for c in range(len(now.s)):
        s, z, i, H = get(now.s, c), get(now.z, c), pattern.slack[c], newton.H[pattern.node[c]]
        w, eta = nesterov_todd(s, z)
        back, per_eta = reflected(1.0, w), 1.0 / eta
        axis = plus(NOTHING, per_eta, back)
        value = _applied(pattern, program.J, c, now.y, plus(get(program.h, c), now.e[i], AXIS))
        newton.eta[c] = eta
        put(newton.w, c, w)
        put(newton.lam, c, boosted(w, eta, z))
        put(newton.residual, c, boosted(back, per_eta, plus(value, -1.0, s)))
        put(newton.axis, c, axis)
        newton.slack_curvature[i] += inner_product(axis, axis)
        for entry in range(pattern.first[c], pattern.first[c + 1]):
            column, u = pattern.column[entry], boosted(back, per_eta, get(program.J, entry))
            put(newton.J, entry, u)
            newton.slack_coupling[i, column] += inner_product(axis, u)
            H[column, column] += inner_product(u, u)
            for other in range(pattern.first[c], entry):
                term = inner_product(u, get(newton.J, other))
                H[column, pattern.column[other]] += term
                H[pattern.column[other], column] += term
    weight = newton.slack_gradient
    for i in range(len(now.e) - 1):
        H = newton.H[pattern.slack_node[i]]
        for j in range(len(H)):
            if newton.slack_coupling[i, j]:
                weight[0] = -newton.slack_coupling[i, j] / newton.slack_curvature[i]
                combine(H[j], H[j], weight, newton.slack_coupling[i:], 1)


@large
def _direction(
    chain: Chain,
    pattern: Pattern,
    program: Program,
    now: Point,
    step: Point,
    newton: Newton,
    factors: Factors,
    barrier: float,
) -> float:
    """The predictor for a `barrier` σμ of 0, else the corrector of the predictor in `step`.

    Returns how much of it can be taken.
    """
    _gradient(program, now.y, newton)
    for c in range(len(now.s)):
        lam, t = get(newton.lam, c), NOTHING
        if barrier:
            second_order = product(get(step.s, c), get(step.z, c))
            t = quotient(plus((barrier, 0.0, 0.0, 0.0), -1.0, second_order), lam)
        put(step.z, c, plus(t, -1.0, lam))
        pull = plus(get(newton.residual, c), -1.0, t)
        _add_transposed(pattern, newton.J, c, pull, newton.g)
        newton.slack_gradient[pattern.slack[c]] += inner_product(get(newton.axis, c), pull)
    for i in range(len(now.e) - 1):
        step.e[i], g = -newton.slack_gradient[i] / newton.slack_curvature[i], newton.g
        k = pattern.slack_node[i]
        combine(g[k], g[k], step.e[i:], newton.slack_coupling[i:], 1)
    riccati.sweep(chain, factors, newton.g, step.y)
    for i in range(len(now.e) - 1):
        moved = riccati.dot(
            newton.slack_coupling[i], step.y[pattern.slack_node[i]], newton.H.shape[1]
        )
        step.e[i] -= moved / newton.slack_curvature[i]

    fastest = TO_THE_WALL
    for c in range(len(now.s)):
        ds = plus(get(newton.residual, c), step.e[pattern.slack[c]], get(newton.axis, c))
        ds = _applied(pattern, newton.J, c, step.y, ds)
        dz, lam = plus(get(step.z, c), -1.0, ds), get(newton.lam, c)
        put(step.s, c, ds)
        put(step.z, c, dz)
        fastest = max(fastest, closing_rate(lam, ds), closing_rate(lam, dz))
    return TO_THE_WALL / fastest


@large
def _advance(now: Point, step: Point, newton: Newton, share: float) -> None:
    for k in range(len(now.y)):
        for j in range(now.y.shape[1]):
            now.y[k, j] += share * step.y[k, j]
    for i in range(len(now.e)):
        now.e[i] += share * step.e[i]
    for c in range(len(now.s)):
        w, eta = get(newton.w, c), newton.eta[c]
        put(now.s, c, plus(get(now.s, c), share * eta, boosted(w, 1.0, get(step.s, c))))
        dz = boosted(reflected(1.0, w), 1.0, get(step.z, c))
        put(now.z, c, plus(get(now.z, c), share / eta, dz))


@large
def _residual(
    chain: Chain, pattern: Pattern, program: Program, now: Point, newton: Newton
) -> float:
    """The larger of the primal residual and the relative dual one. Leaves the costates in g."""
    _gradient(program, now.y, newton)
    primal, size = 0.0, 1.0
    for c in range(len(now.s)):
        value = plus(get(program.h, c), now.e[pattern.slack[c]], AXIS)
        error = plus(_applied(pattern, program.J, c, now.y, value), -1.0, get(now.s, c))
        primal, size = max(primal, inner_product(error, error)), max(size, now.z[c, 0])
        _add_transposed(pattern, program.J, c, plus(NOTHING, -1.0, get(now.z, c)), newton.g)
        newton.slack_gradient[pattern.slack[c]] -= now.z[c, 0]
    dual = riccati.costates(chain, newton.g)
    for i in range(len(now.e) - 1):
        dual = max(dual, abs(newton.slack_gradient[i]))
    return max(math.sqrt(primal), dual / size)


@jit
def minimize(
    chain: Chain, pattern: Pattern, program: Program, y: Array, tolerance: float
) -> tuple[bool, Array, Array, Array]:
    """Move y, which starts anywhere on the chain, to the minimizer.

    Returns whether the gap and the residuals met the tolerance, the slacks, the costates, and the
    multipliers of the cones.
    """
    (nodes, lanes), cones, slacks = y.shape, len(program.h), len(program.price)
    by_cone, by_slack = np.zeros((8, cones, 4)), np.zeros((4, slacks))
    now = Point(y, by_slack[0], by_cone[0], by_cone[1])
    step = Point(np.zeros((nodes, lanes)), by_slack[1], by_cone[2], by_cone[3])
    newton = Newton(
        by_cone[4],
        np.zeros(cones),
        by_cone[5],
        by_cone[6],
        by_cone[7],
        np.zeros((len(program.J), 4)),
        np.zeros((nodes, chain.F_transposed.shape[1], lanes)),
        by_slack[2],
        np.zeros((slacks, lanes)),
        np.zeros((nodes, lanes)),
        by_slack[3],
    )
    factors = riccati.empty_factors(chain)
    _start(chain, pattern, program, now, step, newton, factors)
    for _ in range(MOST_STEPS):
        gap, paid = 0.0, 0.0
        for c in range(cones):
            gap += inner_product(get(now.s, c), get(now.z, c))
        for i in range(slacks):
            paid += program.price[i] * now.e[i]
        if not gap > 0.0:
            break
        near = gap < tolerance * max(paid, 1.0)
        if near and _residual(chain, pattern, program, now, newton) < 10 * tolerance:
            return True, now.e, newton.g, now.z
        _scale(pattern, program, now, newton)
        riccati.factor(chain, newton.H, factors)
        share = _direction(chain, pattern, program, now, step, newton, factors, 0.0)
        barrier = max((1.0 - share) ** 3, 1e-6) * gap / cones
        share = _direction(chain, pattern, program, now, step, newton, factors, barrier)
        _advance(now, step, newton, share)
    return False, now.e, newton.g, now.z
