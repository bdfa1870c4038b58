"""Mehrotra's predictor-corrector method, with Nesterov-Todd scaling, for a `program`.

Each cone has a vector s, its multiplier z, and the residual r = h + J y + e `AXIS` − s. With the
scaling W z = W⁻¹ s = λ, a Newton step has

    W δz + W⁻¹ δs = t − λ,   W δz = −κ (W⁻¹ (J δy + δe `AXIS` + r) − t + λ)

and so its δy and δe minimize a quadratic in which each cone has the Hessian κ Jᵀ W⁻² J. The
predictor has t = 0, and the corrector λ ∘ t = σμ `AXIS` − W⁻¹ δs ∘ W δz. Without regularization κ
is 1. It falls below that only where a cone's weight would drown the rest of the cost in rounding.

A slack belongs to one stage, so it is eliminated there, and `riccati` does the rest. The cones'
algebra is done for a pack of them at a time.
"""

import math
from typing import NamedTuple

from simlab.model.state import THRUST
from simlab.numerics.compiled import allocating, inner, large
from simlab.numerics.kernel import add_row, dot
from simlab.numerics.packs import WIDTH, load, store, total, zeros
from simlab.planning.subproblem.stagewise import program, riccati
from simlab.planning.subproblem.stagewise.algebra import (
    AXIS,
    boosted,
    closing_rate,
    determinant,
    get,
    get_pack,
    inner_product,
    nesterov_todd,
    plus,
    product,
    put,
    put_pack,
    quotient,
    reflected,
    tails,
    times,
)
from simlab.planning.subproblem.stagewise.program import Cones, Cost
from simlab.planning.subproblem.stagewise.riccati import Chain, Factors
from simlab.support.arrays import Array

MOST_STEPS = 50  # a solve takes four to ten
TO_THE_WALL = 0.99  # the share of the way to the nearest cone's wall that a step goes
LEAST_CENTERING = 1e-6  # σ
GREATEST_WEIGHT = 1e12  # of κ / η². Trust weights are lost beside more, and steps slow down at 1e8.
RESIDUAL_PER_GAP = 10.0  # the tolerance of the residuals, which a step shrinks along with the gap
FIRST_BARRIER = 0.01  # small, since most subproblems are posed near their solution
FIRST_DEPTH = 0.3  # how far inside a cone without a slack its s starts, for cones of order one
# At a tolerance this loose, which the short steps of a re-solve have, it starts this near the walls
# instead. That saves a step in five there, but makes hard problems less reliable.
LOOSE_TOLERANCE, SHALLOW_DEPTH = 1e-3, 0.02
FIRST_PULL = 100.0  # onto the final conditions, against a unit weight on the thrust
FIRST_SLACK = 1.5  # times what would just hold its cones


class Point(NamedTuple):
    """An iterate, or a step. A step holds W⁻¹ δs and W δz."""

    y: Array
    e: Array
    s: Array
    z: Array
    r: Array  # a step holds r + J δy + δe `AXIS`


class Newton(NamedTuple):
    """The scaled cones, and the system that they make."""

    w: Array
    eta: Array  # and κ
    lam: Array
    scratch: Array  # a vector for each cone
    H: Array
    coupling: Array  # slacks × lanes
    curvature: Array  # of each slack
    g: Array
    slope: Array  # along each slack
    factors: Factors


@large
def _start(
    chain: Chain, cones: Cones, cost: Cost, now: Point, step: Point, newton: Newton, depth: float
) -> None:
    """A least-squares step onto the final conditions, with slacks that hold every soft cone."""
    nodes, dummy, H, g = len(cost.linear), len(now.e) - 1, newton.H, newton.g
    for k in range(nodes):
        for j in range(chain.F.shape[1]):
            H[k, j, j] = cost.diagonal[k, j] + (j >= THRUST.start)
            g[k, j] = H[k, j, j] * now.y[k, j]
    for c in range(len(cones.stage)):
        if cost.signed <= cones.slack[c] < dummy:
            k, j, sign = cones.stage[c], cones.column[cones.first[c]], cones.J[cones.first[c], 0]
            H[k, j, j] += FIRST_PULL
            g[k, j] += FIRST_PULL * (now.y[k, j] + sign * cones.h[0, c])
    riccati.factor(chain, H, newton.factors)
    riccati.sweep(chain, newton.factors, g, step.y)
    for k in range(len(now.y)):
        add_row(now.y, k, 1.0, step.y, k)

    program.apply(cones, cones.h, now.y, now.e, now.s)
    for c in range(len(cones.stage)):
        s = get(now.s, c)
        now.e[cones.slack[c]] = max(now.e[cones.slack[c]], math.sqrt(tails(s, s)) - s[0])
    for i in range(dummy):
        now.e[i] = FIRST_SLACK * now.e[i] + 2 * FIRST_BARRIER / cost.price[i]
    now.e[dummy] = 0.0
    for c in range(len(cones.stage)):
        i, s = cones.slack[c], get(now.s, c)
        if i == dummy:
            now.r[0, c] = min(s[0] - math.sqrt(tails(s, s)) - depth, 0.0)
        s = plus(s, now.e[i] - now.r[0, c], AXIS)
        put(now.s, c, s)
        put(now.z, c, reflected(FIRST_BARRIER / determinant(s), s))  # s ∘ z = μ AXIS
        # A slack's own bounds start with the multipliers that its price asks for.
        if c < cost.signed or cost.signed <= i < dummy:
            now.z[0, c] = cost.price[i] / (1 if c < cost.signed else 2)


@large
def _factor(chain: Chain, cones: Cones, cost: Cost, now: Point, newton: Newton) -> None:
    """Scale the cones, and factor the Hessian with the slacks eliminated."""
    for c in range(0, len(cones.stage), WIDTH):
        z = get_pack(now.z, c)
        w, eta = nesterov_todd(get_pack(now.s, c), z)
        put_pack(newton.w, c, w)
        store(newton.eta, 0, c, eta)
        store(newton.eta, 1, c, eta * eta / (eta * eta + 1.0 / GREATEST_WEIGHT))
        put_pack(newton.lam, c, boosted(w, eta, z))
    coupling, curvature = newton.coupling, newton.curvature
    program.hessian(cost, cones, newton.w, newton.eta, newton.H, coupling, curvature)
    for i in range(len(now.e) - 1):
        H, per_curvature = newton.H[cones.slack_stage[i]], 1.0 / curvature[i]
        for j in range(len(H)):
            if coupling[i, j]:
                add_row(H, j, -coupling[i, j] * per_curvature, coupling, i)
    riccati.factor(chain, newton.H, newton.factors)


@large
def _direction(
    chain: Chain, cones: Cones, cost: Cost, now: Point, step: Point, newton: Newton, barrier: float
) -> float:
    """The predictor for a `barrier` σμ of 0, else the corrector of the predictor in `step`.

    Returns how much of it can be taken.
    """
    count, slacks, scratch = len(cones.stage), len(now.e) - 1, newton.scratch
    for c in range(0, count, WIDTH):
        back, per_eta = reflected(1.0, get_pack(newton.w, c)), 1.0 / load(newton.eta, 0, c)
        lam, r = get_pack(newton.lam, c), boosted(back, per_eta, get_pack(now.r, c))
        t = times(0.0, lam)
        if barrier:
            second_order = product(get_pack(step.s, c), get_pack(step.z, c))
            t = quotient(plus(times(-1.0, second_order), barrier, AXIS), lam)
        both = plus(t, -1.0, lam)
        put_pack(step.s, c, both)
        pull = plus(times(load(newton.eta, 1, c), plus(r, -1.0, both)), -1.0, lam)
        put_pack(scratch, c, boosted(back, per_eta, pull))
    program.gradient(cost, cones, now.y, scratch, newton.g, newton.slope)
    for i in range(slacks):
        step.e[i] = -newton.slope[i] / newton.curvature[i]
        add_row(newton.g, cones.slack_stage[i], step.e[i], newton.coupling, i)
    riccati.sweep(chain, newton.factors, newton.g, step.y)
    for i in range(slacks):
        step.e[i] -= dot(newton.coupling, i, step.y, cones.slack_stage[i]) / newton.curvature[i]

    program.apply(cones, now.r, step.y, step.e, step.r)
    for c in range(0, count, WIDTH):
        back, per_eta = reflected(1.0, get_pack(newton.w, c)), 1.0 / load(newton.eta, 0, c)
        both, moved = get_pack(step.s, c), boosted(back, per_eta, get_pack(step.r, c))
        dz = times(load(newton.eta, 1, c), plus(both, -1.0, moved))
        ds, lam = plus(both, -1.0, dz), get_pack(newton.lam, c)
        put_pack(step.s, c, ds)
        put_pack(step.z, c, dz)
        store(scratch, 0, c, closing_rate(lam, ds))
        store(scratch, 1, c, closing_rate(lam, dz))
    fastest = TO_THE_WALL
    for c in range(count):
        fastest = max(fastest, max(scratch[0, c], scratch[1, c]))
    return TO_THE_WALL / fastest


@inner
def _advance(now: Point, step: Point, newton: Newton, share: float) -> None:
    for k in range(len(now.y)):
        add_row(now.y, k, share, step.y, k)
    for i in range(len(now.e)):
        now.e[i] += share * step.e[i]
    for c in range(0, now.s.shape[1], WIDTH):
        w, eta = get_pack(newton.w, c), load(newton.eta, 0, c)
        ds = boosted(w, eta, get_pack(step.s, c))
        dz = boosted(reflected(1.0, w), 1.0 / eta, get_pack(step.z, c))
        put_pack(now.s, c, plus(get_pack(now.s, c), share, ds))
        put_pack(now.z, c, plus(get_pack(now.z, c), share, dz))
        dr = plus(plus(get_pack(step.r, c), -1.0, get_pack(now.r, c)), -1.0, ds)
        put_pack(now.r, c, plus(get_pack(now.r, c), share, dr))


@large
def _residual(chain: Chain, cones: Cones, cost: Cost, now: Point, newton: Newton) -> float:
    """The larger of the primal residual and the dual one, both computed from the iterate. The
    second is relative to the costates, which are left in g."""
    program.apply(cones, cones.h, now.y, now.e, now.r)
    primal, size = 0.0, 1.0
    for c in range(len(cones.stage)):
        r = plus(get(now.r, c), -1.0, get(now.s, c))
        put(now.r, c, r)
        put(newton.scratch, c, times(-1.0, get(now.z, c)))
        primal = max(primal, inner_product(r, r))
    program.gradient(cost, cones, now.y, newton.scratch, newton.g, newton.slope)
    dual = riccati.costates(chain, newton.g)
    for i in range(len(now.e) - 1):
        dual = max(dual, abs(newton.slope[i]))
    for k in range(len(cost.linear)):
        size = max(size, dot(newton.g, k, newton.g, k))
    return max(math.sqrt(primal), dual / math.sqrt(size))


@allocating
def minimize(
    chain: Chain, cones: Cones, cost: Cost, y: Array, stages: int, tolerance: float
) -> tuple[bool, Point, Array]:
    """Move y, which starts anywhere on the chain, to the minimizer. The cones act on its first
    `stages` rows. Returns whether the gap and the residuals met the tolerance, the last iterate,
    and the costates."""
    count, slacks, lanes = len(cones.stage), len(cost.price), y.shape[1]
    by_cone, by_slack = zeros((10, 4, count)), zeros((4, slacks))
    now = Point(y, by_slack[0], by_cone[0], by_cone[1], by_cone[2])
    step = Point(zeros(y.shape), by_slack[1], by_cone[3], by_cone[4], by_cone[5])
    newton = Newton(
        by_cone[6],
        by_cone[7],
        by_cone[8],
        by_cone[9],
        zeros((stages, chain.F_transposed.shape[1], lanes)),
        zeros((slacks, lanes)),
        by_slack[2],
        zeros(y.shape),
        by_slack[3],
        riccati.empty_factors(chain),
    )
    return _iterate(chain, cones, cost, now, step, newton, tolerance), now, newton.g


@large
def _iterate(
    chain: Chain,
    cones: Cones,
    cost: Cost,
    now: Point,
    step: Point,
    newton: Newton,
    tolerance: float,
) -> bool:
    depth = SHALLOW_DEPTH if tolerance >= LOOSE_TOLERANCE else FIRST_DEPTH
    _start(chain, cones, cost, now, step, newton, depth)
    for _ in range(MOST_STEPS):
        gap, paid = 0.0, 0.0
        for c in range(0, len(cones.stage), WIDTH):
            gap += total(inner_product(get_pack(now.s, c), get_pack(now.z, c)))
        for i in range(len(now.e)):
            paid += cost.price[i] * now.e[i]
        if not gap > 0.0:
            break
        near = gap < tolerance * max(paid, 1.0)
        if near and _residual(chain, cones, cost, now, newton) < RESIDUAL_PER_GAP * tolerance:
            return True
        _factor(chain, cones, cost, now, newton)
        share = _direction(chain, cones, cost, now, step, newton, 0.0)
        barrier = max((1.0 - share) ** 3, LEAST_CENTERING) * gap / len(cones.stage)
        _advance(now, step, newton, _direction(chain, cones, cost, now, step, newton, barrier))
    return False
