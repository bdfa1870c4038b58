"""A subproblem's arrays as a chain of stages and a program on it, in compiled code."""

import math
from typing import NamedTuple

import numpy as np

from simlab.model.state import (
    CONTROL,
    DURATION,
    INPUTS,
    NEXT_CONTROL,
    POINT,
    STATES,
    STEERING,
    TIME,
)
from simlab.numerics.compiled import allocating, inner, large
from simlab.numerics.kernel import add_row, add_rows, dot, set_row
from simlab.numerics.packs import WIDTH, zeros
from simlab.planning.subproblem.stagewise.algebra import NOTHING, get, put
from simlab.planning.subproblem.stagewise.program import Cones, Unsigned
from simlab.planning.subproblem.stagewise.riccati import BURN, COAST, Chain
from simlab.support.arrays import Array, Indices, Mask

LEAST_INDEPENDENCE = 1e-3  # the length that a unit vector must keep, off the span of the others


class Layout(NamedTuple):
    """Where each input of an interval sits in its stage. One that is left out has the last lane,
    which no variable uses."""

    column: Indices
    order: Indices  # the inputs that are not left out, by their columns
    smoothed: Unsigned  # see `program.Cost`
    states: int
    controls: int
    lanes: int


def layout_of(controls: int, lanes: int) -> Layout:
    """Return the layout of a stage with so many controls, padded to so many lanes."""
    states, column = STATES + controls + 2, np.full(INPUTS, lanes - 1)
    column[: STATES + controls] = [*range(BURN), *range(COAST + 1, states)]
    column[NEXT_CONTROL][:controls], column[DURATION] = range(states, states + controls), BURN
    column[TIME] = COAST  # which starts as the coast's time, and goes on with each interval's
    smoothed = np.column_stack([column[CONTROL], column[NEXT_CONTROL]])[1:controls]
    order = np.argsort(column)[: states + controls]
    return Layout(column, order, smoothed.astype(np.uint32), states, controls, lanes)


@allocating
def costs_of(
    layout: Layout, trust: Array, points: Array, scale: Array, smoothing: float
) -> tuple[Array, Array]:
    """Return the trust weights, and the slope of the smoothing term."""
    diagonal, linear = zeros((len(trust), layout.lanes)), zeros((len(trust), layout.lanes))
    for k in range(len(trust)):
        for j in range(STATES + layout.controls):
            diagonal[k, layout.column[j]] = trust[k, j]
        for j in range(STEERING.start, STATES + layout.controls if k else 0):
            pull = smoothing / scale[j] * (points[k, j] - points[k - 1, j])
            linear[k, layout.column[j]] += pull
            linear[k - 1, layout.column[j]] -= pull
    return diagonal, linear


@allocating
def empty_cones(signed: int, limits: int, nonzeros: int, bounds: int, slacks: int) -> Cones:
    """Return cones with the signs of so many slacks, and room for so many limits, nonzero
    columns of their Jacobians, and pairs of bounds.

    Until it is set, each other cone says that 1 ≥ 0. Those that fill the last pack stay so.
    """
    count = (signed + limits + 2 * bounds + WIDTH - 1) // WIDTH * WIDTH
    entries = nonzeros + 2 * bounds
    indices = np.zeros(3 * count + 1 + entries + slacks, np.uint32)
    stage, slack, first = indices[:count], indices[count : 2 * count], indices[2 * count :]
    column, slack_stage = first[count + 1 : count + 1 + entries], first[count + 1 + entries :]
    cones = Cones(stage, slack, first, column, slack_stage, zeros((4, count)), zeros((entries, 4)))
    for k in range(signed):
        stage[k] = slack[k] = slack_stage[k] = k
    for c in range(signed, count):
        slack[c], cones.h[0, c] = slacks - 1, 1.0
    return cones


@large
def nonzero_columns(layout: Layout, jacobians: Array) -> int:
    """Return how many columns of some Jacobians `add_limit` would keep."""
    count = 0
    for c in range(len(jacobians)):
        for j in layout.order:
            count += get(jacobians[c], j) != NOTHING
    return count


@large
def add_limit(
    layout: Layout, cones: Cones, c: int, place: tuple[int, int], value: Array, jacobian: Array
) -> None:
    """Make cone c a limit, on a stage and with a slack, without the zeros of its Jacobian."""
    (cones.stage[c], cones.slack[c]), entry = place, np.intp(cones.first[c])
    put(cones.h, c, (value[0], value[1], value[2], value[3]))
    for j in layout.order:
        column = get(jacobian, j)
        if column != NOTHING:
            cones.J[entry, 0], cones.J[entry, 1], cones.J[entry, 2], cones.J[entry, 3] = column
            cones.column[entry], entry = layout.column[j], entry + 1
    cones.first[c + 1] = entry


@large
def add_bounds(cones: Cones, c: int, place: tuple[int, int, int], low: float, high: float) -> int:
    """Add low − e[slack] ≤ y[stage, column] ≤ high + e[slack] as two cones, and return the next
    c."""
    stage, column, slack = place
    cones.slack_stage[slack] = stage
    for sign, bound in ((1.0, low), (-1.0, high)):
        entry = cones.first[c]
        cones.stage[c], cones.column[entry], cones.slack[c] = stage, column, slack
        cones.h[0, c], cones.J[entry, 0], cones.first[c + 1] = -sign * bound, sign, entry + 1
        c += 1
    return c


@allocating
def chain_of(
    layout: Layout, dynamics: Array, clock: Array, starts: Indices, virtual: bool, free: Array
) -> Chain:
    """Return the linear dynamics from each stage to the next.

    The duration may jump before each of the later `starts`. With `virtual` control, so may every
    state.
    """
    intervals, states, controls, lanes = len(dynamics), layout.states, layout.controls, layout.lanes
    F, transposed = zeros((intervals, states, lanes)), zeros((intervals, states + controls, lanes))
    indices = np.zeros(intervals + 1 + len(starts) - 1 + virtual * STATES * intervals, np.intp)
    first_jump, jump, segment = indices[: intervals + 1], indices[intervals + 1 :], 1
    for k in range(intervals):
        for j in layout.order:
            column = layout.column[j]
            for i in range(STATES):
                F[k, i, column] = transposed[k, column, i] = dynamics[k, i, j]
        for a in range(controls):
            i, j = layout.column[CONTROL.start + a], states + a
            F[k, i, j] = transposed[k, j, i] = 1.0
        F[k, COAST, COAST] = transposed[k, COAST, COAST] = 1.0
        F[k, COAST, BURN] = transposed[k, BURN, COAST] = clock[k]
        n = first_jump[k]
        if segment < len(starts) and starts[segment] == k + 1:
            jump[n], n, segment = BURN, n + 1, segment + 1
        else:
            F[k, BURN, BURN] = transposed[k, BURN, BURN] = 1.0
        for i in range(STATES if virtual else 0):
            jump[n], n = i, n + 1
        first_jump[k + 1] = n
    return Chain(F, transposed, free, first_jump, jump)


@allocating
def first_state(
    layout: Layout, start: Array, miss: Array, rows: Mask, coasts: bool, y: Array
) -> Array:
    """Put into y[0] a state that meets the starting conditions. Returns Z, its freedom.

    Each row of the basis is a condition, which has a constant. Made orthonormal, they give that
    state, and the unit vectors complete them with Z.
    """
    states, basis, count = layout.states, zeros((layout.states + 1, layout.lanes)), 0
    constants = zeros((states + 1,))
    for row in range(STATES + layout.controls):
        if rows[row]:
            for j in range(STATES + layout.controls):
                basis[count, layout.column[j]] = start[row, j]
            basis[count, COAST], constants[count] = start[row, POINT], miss[row]
            count += _orthonormalize(basis, constants, count)
    if not coasts:
        basis[count, COAST] = 1.0
        count += _orthonormalize(basis, constants, count)
    conditions = count
    for i in range(conditions):
        add_row(y, 0, -constants[i], basis, i)
    for j in range(states - 1, -1, -1):  # most often the last few are enough
        if count < states:
            basis[count, j] = 1.0
            count += _orthonormalize(basis, constants, count)
    return basis[conditions:count]


@large
def _orthonormalize(basis: Array, constants: Array, count: int) -> int:
    """Make row `count` orthonormal to those above it and return 1, or clear it and return 0 if it
    is nearly in their span."""
    for i in range(count):
        along = dot(basis, count, basis, i)
        if along:
            add_row(basis, count, -along, basis, i)
            constants[count] -= along * constants[i]
    length = math.sqrt(dot(basis, count, basis, count))
    factor = 1.0 / length if length > LEAST_INDEPENDENCE else 0.0
    set_row(basis, count, factor, basis, count)
    constants[count] *= factor
    return 1 if factor else 0


@inner
def roll_out(chain: Chain, defect: Array, y: Array) -> None:
    """Propagate the stages from y[0], with no change in the later controls."""
    for k in range(len(chain.F)):
        for i in range(STATES):
            y[k + 1, i] = defect[k, i]
        add_rows(y, k + 1, y[k], chain.F_transposed[k], chain.F.shape[1])
