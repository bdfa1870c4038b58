"""A subproblem as a chain of stages, and the chain's minimizer as a step."""

import math
from functools import lru_cache
from time import perf_counter
from typing import NamedTuple

import numpy as np

from simlab.arrays import Array, Indices
from simlab.model.state import (
    DURATION,
    INPUTS,
    MASS,
    NEXT_THRUST,
    POINT,
    SIDE_THRUST,
    STATE,
    STATES,
    THRUST,
)
from simlab.numerics.compiled import LANES, inner, jit
from simlab.numerics.kernel import combine
from simlab.planning.form import Form, Place
from simlab.planning.subproblem.data import Step, Subproblem
from simlab.planning.subproblem.sparse.solver import SparseSolver
from simlab.planning.subproblem.stagewise.interior_point import Pattern, Program, minimize
from simlab.planning.subproblem.stagewise.riccati import (
    BURN,
    COAST,
    CONTROL,
    CONTROLS,
    WIDTH,
    Chain,
    state_product,
)

_COLUMN = np.arange(INPUTS)  # of each input of an interval, in its stage
_COLUMN[NEXT_THRUST], _COLUMN[DURATION] = range(CONTROL, WIDTH), BURN


class Layout(NamedTuple):
    """The cones in order: the limits, the bounds on times and misses, and the slacks' signs."""

    pattern: Pattern
    limit: Indices  # the row of `Cones` that each limit's cone comes from
    source: Indices  # the input of each of their entries
    ends: Indices  # the components with a final condition
    start_rows: Indices
    coasts: bool


class StagewiseSolver:
    """It leaves to the sparse path the subproblems that it fails on, and those that have virtual
    control or hard final conditions."""

    def __init__(self) -> None:
        self._sparse, self._seconds = SparseSolver(), 0.0

    @property
    def seconds(self) -> float:
        return self._seconds + self._sparse.seconds

    def solve(self, subproblem: Subproblem, tolerance: float) -> Step | None:
        started = perf_counter()
        step = solved(subproblem, tolerance)
        self._seconds += perf_counter() - started
        return step or self._sparse.solve(subproblem, tolerance)


def solved(subproblem: Subproblem, tolerance: float) -> Step | None:
    problem, about, weights, burn_bounds = subproblem
    if weights.virtual_control is not None or weights.slack is None:
        return None
    residuals, nodes = about.residuals, len(weights.trust)
    layout = _layout_of(problem.form, about.cones.places, nodes)
    chain, y = _chain(layout, about.dynamics, residuals.defect, about.start, about.start_miss)

    diagonal, linear = np.zeros((2, nodes, LANES))
    diagonal[:, :POINT] = weights.trust
    diagonal[0, BURN], diagonal[0, COAST] = weights.burn_trust, weights.coast_trust
    side = residuals.reference.points[:, SIDE_THRUST]
    stiffness = weights.objective * weights.smoothing / problem.scale.item(SIDE_THRUST.start)
    pull = stiffness * (side[1:] - side[:-1])
    linear[1:, SIDE_THRUST] = pull
    linear[:-1, SIDE_THRUST] -= pull
    if problem.minimum_time:
        linear[0, BURN] = weights.objective
    else:
        linear[-1, MASS] = -weights.objective
    price = np.concatenate([np.ones(nodes), problem.end_weight[layout.ends], [0.0]])
    bounds = (*burn_bounds, *subproblem.coast_bounds)
    h, J = _cones(layout, about.cones.value, about.cones.jacobian, residuals.miss, bounds)

    program = Program(diagonal, linear, weights.smoothing, weights.slack * price, h, J)
    met, slacks, costates = minimize(chain, layout.pattern, program, y, tolerance)
    if not (met and math.isfinite(y.sum())):
        return None
    times = y.item(0, BURN), y.item(0, COAST)
    return Step(y[:, :POINT].copy(), *times, 0.0, float(price @ slacks), costates[1:, STATE])


@lru_cache(maxsize=256)
def _layout_of(form: Form, places: tuple[Place, ...], nodes: int) -> Layout:
    ends = np.flatnonzero(form.fixed_at_end)
    dummy, last = nodes + len(ends), nodes - 1
    cones, limit, source = [], [], []  # a cone is its node, its slack and its columns
    for row, place in enumerate(places):
        inputs = sorted(frozenset[int]().union(*place.reads))
        cones += [(k, k if place.soft else dummy, _COLUMN[inputs]) for k in place.nodes]
        limit += [row] * len(place.nodes)
        source += inputs * len(place.nodes)
    cones += [(0, dummy, np.array([j])) for j in [BURN, BURN, COAST, COAST][: 2 + 2 * form.coasts]]
    cones += [(last, nodes + i, np.array([j])) for i, j in enumerate(ends) for _ in "+-"]
    cones += [(k, k, _COLUMN[:0]) for k in range(nodes)]
    node, slack, columns = zip(*cones, strict=True)
    first = np.cumsum([0, *map(len, columns)])
    parts = (node, slack, first, np.concatenate(columns), [*range(nodes), *[last] * len(ends)])
    pattern = Pattern(*(np.array(part, dtype=np.uint32) for part in parts))
    start_rows = np.flatnonzero(form.start_rows)
    return Layout(pattern, np.array(limit), np.array(source), ends, start_rows, form.coasts)


@jit
def _cones(
    layout: Layout, value: Array, jacobian: Array, miss: Array, bounds: tuple[float, ...]
) -> tuple[Array, Array]:
    pattern = layout.pattern
    h, J = np.zeros((len(pattern.node), 4)), np.zeros((len(pattern.column), 4))
    for c in range(len(layout.limit)):
        for i in range(4):
            h[c, i] = value[layout.limit[c], pattern.node[c], i]
            for entry in range(pattern.first[c], pattern.first[c + 1]):
                J[entry, i] = jacobian[layout.limit[c], pattern.node[c], i, layout.source[entry]]
    times = 2 + 2 * layout.coasts
    for i in range(times + 2 * len(layout.ends)):  # ±(variable − bound) ≥ 0, or ≥ −slack
        c, sign = len(layout.limit) + i, 1.0 - 2.0 * (i % 2)
        bound = bounds[i] if i < times else -miss[layout.ends[(i - times) // 2]]
        h[c, 0], J[pattern.first[c], 0] = -sign * bound, sign
    return h, J


@jit
def _chain(
    layout: Layout, dynamics: Array, defect: Array, start: Array, start_miss: Array
) -> tuple[Chain, Array]:
    """The chain, and one y on it."""
    intervals = len(dynamics)
    F, transposed = np.zeros((intervals, CONTROL, LANES)), np.zeros((intervals, WIDTH, LANES))
    for k in range(intervals):
        for i in range(STATES):
            for j in range(INPUTS):
                F[k, i, _COLUMN[j]] = transposed[k, _COLUMN[j], i] = dynamics[k, i, j]
        for i in range(STATES, CONTROL):
            j = i - THRUST.start + CONTROL if i < STATES + CONTROLS else i
            F[k, i, j] = transposed[k, j, i] = 1.0

    # Each row is a condition on the first state, with its constant in the spare last lane. Made
    # orthonormal, they give a state that meets them, and the unit vectors complete them with Z.
    basis, y, count = np.zeros((CONTROL + 1, LANES)), np.zeros((intervals + 1, LANES)), 0
    for row in layout.start_rows:
        for j in range(POINT):
            basis[count, j] = start[row, j]
        basis[count, COAST], basis[count, -1] = start[row, POINT], start_miss[row]
        count += _orthonormalize(basis, count)
    if not layout.coasts:
        basis[count, COAST] = 1.0
        count += _orthonormalize(basis, count)
    conditions = count
    for i in range(conditions):
        for j in range(CONTROL):
            y[0, j] -= basis[i, -1] * basis[i, j]
        basis[i, -1] = 0.0
    for j in range(CONTROL):
        basis[count, j] = 1.0
        count += _orthonormalize(basis, count)

    for k in range(intervals):
        combine(y[k + 1], y[k + 1], y[k], transposed[k], CONTROL)
        for i in range(STATES):
            y[k + 1, i] += defect[k, i]
    return Chain(F, transposed, basis[conditions:count]), y


@inner
def _orthonormalize(basis: Array, count: int) -> int:
    """Make row `count` orthonormal to those above it and return 1, or clear it and return 0 if it
    is nearly in their span."""
    row = basis[count]
    for i in range(count):
        along = state_product(row, basis[i])
        for j in range(LANES):
            row[j] -= along * basis[i, j]
    length = math.sqrt(state_product(row, row))
    independent = length > 1e-3
    for j in range(LANES):
        row[j] = row[j] / length if independent else 0.0
    return int(independent)
