"""A subproblem as a chain of stages, and the chain's minimizer as a step."""

import math
from time import perf_counter
from typing import NamedTuple

import numpy as np

from simlab.arrays import Array, Indices, Mask
from simlab.model.cones import ROWS
from simlab.model.state import (
    CONTROL,
    DURATION,
    INPUTS,
    MASS,
    NEXT_CONTROL,
    POINT,
    STATE,
    STATES,
    STEERING,
)
from simlab.numerics.compiled import LANES, jit, large
from simlab.numerics.kernel import WIDE
from simlab.numerics.kernel import combine_either as combine
from simlab.planning.subproblem.data import Cones, Step, Subproblem, Tally
from simlab.planning.subproblem.sparse.solver import SparseSolver
from simlab.planning.subproblem.stagewise.algebra import NOTHING, get, put
from simlab.planning.subproblem.stagewise.interior_point import Pattern, Program, Unsigned, minimize
from simlab.planning.subproblem.stagewise.riccati import BURN, COAST, Chain, dot


class Layout(NamedTuple):
    """Where each input of an interval sits in its stage. One that is left out has the last lane,
    which no variable uses."""

    column: Indices
    states: int
    controls: int
    lanes: int


def _layout(controls: int, lanes: int) -> Layout:
    states, column = STATES + controls + 2, np.full(INPUTS, lanes - 1)
    column[: STATES + controls] = [*range(BURN), *range(COAST + 1, states)]
    column[NEXT_CONTROL][:controls], column[DURATION] = range(states, states + controls), BURN
    return Layout(column, states, controls, lanes)


def _smoothed(layout: Layout) -> Unsigned:
    pairs = np.column_stack([layout.column[CONTROL], layout.column[NEXT_CONTROL]])
    return np.array(pairs[1 : layout.controls], dtype=np.uint32)


# By whether the vehicle has a torque
_LAYOUTS = [(each, _smoothed(each)) for each in (_layout(3, LANES), _layout(6, WIDE))]


class StagewiseSolver:
    """It leaves to the sparse path the subproblems that it fails on, and those that have virtual
    control or hard final conditions."""

    def __init__(self) -> None:
        self._sparse, self.tally = SparseSolver(), Tally()

    def solve(self, subproblem: Subproblem, tolerance: float) -> Step | None:
        started, step = perf_counter(), solved(subproblem, tolerance)
        self.tally.subproblems += 1
        if step is None:
            self.tally.fallbacks += 1
            step = self._sparse.solve(subproblem, tolerance)
        self.tally.seconds += perf_counter() - started
        return step


def solved(subproblem: Subproblem, tolerance: float) -> Step | None:
    problem, about, cones, weights, duration_bounds = subproblem
    if weights.virtual_control is not None or weights.slack is None:
        return None
    residuals, nodes, starts = about.residuals, len(weights.trust), about.segments.starts
    coasts, ends = problem.coast is not None, problem.end_weight.nonzero()[0]
    start = about.start, about.start_miss, problem.start_rows
    layout, smoothed = _LAYOUTS[problem.scenario.rcs is not None]
    chain, y = _chain(layout, about.dynamics, residuals.defect, *start, coasts, starts)

    smoothing = weights.objective * weights.smoothing
    points = residuals.reference.points
    diagonal, linear = _costs(layout, weights.trust, points, problem.scale, smoothing)
    diagonal[starts, BURN], diagonal[0, COAST] = weights.duration_trust, weights.coast_trust
    if problem.minimum_time:
        linear[starts, BURN] = weights.objective
    else:
        linear[-1, MASS] = -weights.objective
    price = np.concatenate([np.ones(nodes), problem.end_weight[ends], [0.0]])
    times = starts, duration_bounds, coasts, subproblem.coast_bounds
    pattern, h, J = _cones(layout.column, cones, *times, ends, residuals.miss, nodes)

    program = Program(diagonal, linear, weights.smoothing, smoothed, weights.slack * price, h, J)
    met, slacks, costates, z = minimize(chain, pattern, program, y, tolerance)
    if not (met and math.isfinite(y.sum())):
        return None
    changes = y.take(layout.column[:POINT], axis=1), y[starts, BURN], y.item(0, COAST)
    return Step(
        *changes, 0.0, float(price @ slacks), costates[1:, STATE], weights.slack - z[-nodes:, 0]
    )


@jit
def _costs(
    layout: Layout, trust: Array, points: Array, scale: Array, smoothing: float
) -> tuple[Array, Array]:
    """The trust weights, and the slope of the smoothing term."""
    diagonal, linear = np.zeros((len(trust), layout.lanes)), np.zeros((len(trust), layout.lanes))
    for k in range(len(trust)):
        for j in range(STATES + layout.controls):
            diagonal[k, layout.column[j]] = trust[k, j]
        for j in range(STEERING.start, STATES + layout.controls if k else 0):
            pull = smoothing / scale[j] * (points[k, j] - points[k - 1, j])
            linear[k, layout.column[j]] += pull
            linear[k - 1, layout.column[j]] -= pull
    return diagonal, linear


@large
def _add_bounds(
    pattern: Pattern,
    h: Array,
    J: Array,
    c: int,
    place: tuple[int, int, int],
    low: float,
    high: float,
) -> int:
    """low − slack ≤ y[node, column] ≤ high + slack, as cones c and c + 1. Returns the next c."""
    for sign, bound in ((1.0, low), (-1.0, high)):
        entry = pattern.first[c]
        pattern.node[c], pattern.column[entry], pattern.slack[c] = place
        h[c, 0], J[entry, 0], pattern.first[c + 1] = -sign * bound, sign, entry + 1
        c += 1
    return c


@jit
def _cones(
    columns: Indices,
    limits: Cones,
    starts: Indices,
    durations: Array,
    coasts: bool,
    coast: tuple[float, float],
    ends: Indices,
    miss: Array,
    nodes: int,
) -> tuple[Pattern, Array, Array]:
    """The limits without their zeros, the bounds on times and misses, and the slacks' signs."""
    dummy, bounds = nodes + len(ends), 2 * (len(starts) + coasts + len(ends))
    count, entries = len(limits.node) + bounds + nodes, len(limits.node) * INPUTS + bounds
    pattern = Pattern(
        np.empty(count, np.uint32),
        np.empty(count, np.uint32),
        np.zeros(count + 1, np.uint32),
        np.empty(entries, np.uint32),
        np.empty(dummy, np.uint32),
    )
    h, J, entry = np.zeros((count, ROWS)), np.zeros((entries, ROWS)), 0
    for c in range(len(limits.node)):
        pattern.node[c] = limits.node[c]
        pattern.slack[c] = limits.node[c] if limits.soft[c] else dummy
        put(h, c, get(limits.value, c))
        for j in range(INPUTS):
            column = get(limits.jacobian[c].T, j)
            if column != NOTHING:
                put(J, entry, column)
                pattern.column[entry], entry = columns[j], entry + 1
        pattern.first[c + 1] = entry

    c = len(limits.node)
    for i in range(len(starts)):
        c = _add_bounds(
            pattern, h, J, c, (starts[i], BURN, dummy), durations[0, i], durations[1, i]
        )
    if coasts:
        c = _add_bounds(pattern, h, J, c, (0, COAST, dummy), coast[0], coast[1])
    for i in range(len(ends)):
        j, pattern.slack_node[nodes + i] = ends[i], nodes - 1
        c = _add_bounds(pattern, h, J, c, (nodes - 1, columns[j], nodes + i), -miss[j], -miss[j])
    for k in range(nodes):
        pattern.node[c + k] = pattern.slack[c + k] = pattern.slack_node[k] = k
        pattern.first[c + k + 1] = pattern.first[c]
    return pattern, h, J[: pattern.first[c]]


@jit
def _chain(
    layout: Layout,
    dynamics: Array,
    defect: Array,
    start: Array,
    start_miss: Array,
    start_rows: Mask,
    coasts: bool,
    starts: Indices,
) -> tuple[Chain, Array]:
    """The chain, and one y on it."""
    intervals, (column, states, controls, lanes) = len(dynamics), layout
    F = np.zeros((intervals, states, lanes))
    transposed = np.zeros((intervals, states + controls, lanes))
    for k in range(intervals):
        for j in range(INPUTS):
            for i in range(STATES if column[j] < lanes - 1 else 0):
                F[k, i, column[j]] = transposed[k, column[j], i] = dynamics[k, i, j]
        for a in range(controls):
            i, j = column[CONTROL.start + a], states + a
            F[k, i, j] = transposed[k, j, i] = 1.0
        for i in (BURN, COAST):
            F[k, i, i] = transposed[k, i, i] = 1.0
    fresh = np.zeros(intervals, np.bool_)
    for k in starts[1:]:
        fresh[k - 1], F[k - 1, BURN, BURN], transposed[k - 1, BURN, BURN] = True, 0.0, 0.0

    # Each row is a condition on the first state, with its constant in the spare last lane. Made
    # orthonormal, they give a state that meets them, and the unit vectors complete them with Z.
    basis, y, count = np.zeros((states + 1, lanes)), np.zeros((intervals + 1, lanes)), 0
    for row in range(STATES + controls):
        if not start_rows[row]:
            continue
        for j in range(STATES + controls):
            basis[count, column[j]] = start[row, j]
        basis[count, COAST], basis[count, -1] = start[row, POINT], start_miss[row]
        count += _orthonormalize(basis, count)
    if not coasts:
        basis[count, COAST] = 1.0
        count += _orthonormalize(basis, count)
    conditions = count
    for i in range(conditions):
        for j in range(states):
            y[0, j] -= basis[i, -1] * basis[i, j]
        basis[i, -1] = 0.0
    for j in range(states):
        basis[count, j] = 1.0
        count += _orthonormalize(basis, count)

    for k in range(intervals):
        combine(y[k + 1], y[k + 1], y[k], transposed[k], states)
        for i in range(STATES):
            y[k + 1, i] += defect[k, i]
    return Chain(F, transposed, basis[conditions:count], fresh), y


@large
def _orthonormalize(basis: Array, count: int) -> int:
    """Make row `count` orthonormal to those above it and return 1, or clear it and return 0 if it
    is nearly in their span."""
    row, states = basis[count], len(basis) - 1
    for i in range(count):
        along = dot(row, basis[i], states)
        for j in range(len(row) if along else 0):
            row[j] -= along * basis[i, j]
    length = math.sqrt(dot(row, row, states))
    independent = length > 1e-3
    for j in range(len(row)):
        row[j] = row[j] / length if independent else 0.0
    return int(independent)
