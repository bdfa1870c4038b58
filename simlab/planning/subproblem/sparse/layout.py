"""The subproblem as a cone program, written out once for each form.

Every entry of its arrays is one of the subproblem's numbers, or a signed sum of a few. So it is
written with serial numbers in their place.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from simlab.arrays import Indices, Mask
from simlab.model.state import (
    ATTITUDE,
    DURATION,
    INPUTS,
    MASS,
    NEXT_THRUST,
    POINT,
    POSITION,
    RATE,
    SIDE_THRUST,
    STATE,
    STATES,
    THRUST,
    VELOCITY,
)
from simlab.planning.form import Form, Place
from simlab.planning.subproblem.sparse.program import Block, Structure, Terms, counted


class Scalars(NamedTuple):
    zero: Any
    one: Any
    slack_scale: Any  # of the rows that bound slacks, virtual controls and misses
    objective: Any
    burn_trust: Any
    coast_trust: Any
    smoothing: Any
    virtual_control: Any
    slack: Any
    least_burn: Any
    most_burn: Any
    least_coast: Any
    most_coast: Any


class Numbers(NamedTuple):
    """All the numbers of a subproblem, or else their serial numbers."""

    scalars: Any
    trust: Any
    pull: Any  # the points, with their side thrust scaled and weighted for the smoothing term
    end_weight: Any  # times that of slack
    dynamics: Any
    defect: Any
    start: Any
    start_miss: Any
    miss: Any  # times `slack_scale`
    cone_jacobian: Any
    cone_value: Any


class Variables(NamedTuple):
    """Where each variable sits in x, in this order, with −1 for one that is left out."""

    points: Indices
    burn: Indices
    coast: Indices
    virtual_control: Indices  # intervals × (ν⁺, ν⁻)
    node_slack: Indices
    end_slack: Indices  # one for each component of a point


@lru_cache(maxsize=96)
def layout_of(
    form: Form,
    places: tuple[Place, ...],
    shapes: tuple[tuple[int, ...], ...],
    virtual_control: bool,
    soft: bool,
) -> tuple[Variables, Structure]:
    serial = Numbers(*counted([np.full(shape, True) for shape in shapes]))
    serial = serial._replace(scalars=Scalars(*serial.scalars))
    nodes = len(serial.trust)
    present = Variables(
        points=np.full((nodes, POINT), True),
        burn=np.array(True),
        coast=np.array(form.coasts),
        virtual_control=np.full((nodes - 1, 2 * STATES), virtual_control),
        node_slack=np.full(nodes, soft),
        end_slack=soft & np.array(form.fixed_at_end),
    )
    at = Variables(*counted(present))
    equalities = _equalities(form, at, serial, soft)
    cones = _bounds(at, serial) + _limits(places, at, serial)
    count = sum(int(each.sum()) for each in present)
    return at, Structure(count, *_cost(form, at, serial), equalities, cones)


def _cost(form: Form, at: Variables, serial: Numbers) -> tuple[list[Terms], list[Terms]]:
    """The upper triangle of P, and c."""
    scalar = serial.scalars
    before, after = at.points[:-1, SIDE_THRUST], at.points[1:, SIDE_THRUST]
    pull = serial.pull[:, SIDE_THRUST]
    quadratic = [
        Terms(at.points, at.points, serial.trust),
        Terms(at.burn, at.burn, scalar.burn_trust),
        Terms(at.coast, at.coast, scalar.coast_trust),
        Terms(before, before, scalar.smoothing),
        Terms(after, after, scalar.smoothing),
        Terms(before, after, -scalar.smoothing),
    ]
    linear = [
        Terms(at.burn, 0, scalar.objective)
        if form.minimum_time
        else Terms(at.points[-1, MASS], 0, -scalar.objective),
        Terms(at.virtual_control, 0, scalar.virtual_control),
        Terms(at.node_slack, 0, scalar.slack),
        Terms(at.end_slack, 0, serial.end_weight),
        Terms(after, 0, pull[1:]),
        Terms(after, 0, -pull[:-1]),
        Terms(before, 0, pull[:-1]),
        Terms(before, 0, -pull[1:]),
    ]
    return quadratic, linear


def _inputs(at: Variables) -> Indices:
    """The variables of each node's interval. The last node has no next thrust."""
    next_thrust = np.vstack([at.points[1:, THRUST], [-1] * 3])
    return np.column_stack([at.points, next_thrust, np.full(len(at.points), at.burn)])


def _equalities(form: Form, at: Variables, serial: Numbers, soft: bool) -> list[Block]:
    """The dynamics come first, so that the first multipliers are the costates."""
    one, points, intervals = serial.scalars.one, at.points, len(serial.defect)
    # A row of the dynamics acts on the interval's inputs, the next node, and ν⁺ and ν⁻.
    inputs = [_inputs(at)[:-1], points[1:, STATE], at.virtual_control]
    tail = np.kron([[[-one, one, -one]]] * intervals, np.eye(STATES, dtype=int))
    dynamics = np.concatenate([serial.dynamics * _reach(form), tail], axis=2)
    rows = form.start_rows
    start = (serial.start * _start_pattern(form))[rows]
    blocks = [
        Block(np.hstack(inputs), dynamics, serial.defect),
        Block(np.append(points[0], at.coast)[None], start[None], serial.start_miss[rows]),
    ]
    if not soft:
        end = np.array(form.fixed_at_end)
        scale = serial.scalars.slack_scale
        blocks.append(Block(points[-1, end, None], [[scale]], serial.miss[end, None]))
    return blocks


def _bounds(at: Variables, serial: Numbers) -> list[Block]:
    scalar, one, scale = serial.scalars, serial.scalars.one, serial.scalars.slack_scale
    positive = np.append(at.virtual_control, at.node_slack)
    blocks = [Block(positive[positive >= 0, None], [[scale]], scalar.zero)]
    for time, least, most in (
        (at.burn, scalar.least_burn, scalar.most_burn),
        (at.coast, scalar.least_coast, scalar.most_coast),
    ):
        if time >= 0:
            blocks.append(Block(time[None, None], [[one]], -least))
            blocks.append(Block(time[None, None], [[-one]], most))
    end = at.end_slack >= 0
    pairs = np.column_stack([at.points[-1, end], at.end_slack[end]])
    for sign in (1, -1):  # |miss + δz| ≤ slack
        blocks.append(Block(pairs, [[sign * scale, scale]], sign * serial.miss[end, None]))
    return blocks


def _limits(places: Sequence[Place], at: Variables, serial: Numbers) -> list[Block]:
    blocks, inputs = [], _inputs(at)
    for place, jacobian, value in zip(places, serial.cone_jacobian, serial.cone_value, strict=True):
        nodes, rows = place.nodes, len(place.reads)
        pattern = np.array([[j in row for j in range(INPUTS)] for row in place.reads])
        coefficients = np.zeros((len(nodes), rows, INPUTS + 1), dtype=int)
        coefficients[..., :INPUTS] = jacobian[nodes, :rows] * pattern
        coefficients[:, 0, INPUTS] = serial.scalars.one * place.soft
        columns = np.column_stack([inputs[nodes], at.node_slack[nodes]])
        blocks.append(Block(columns, coefficients, value[nodes, :rows]))
    return blocks


def _reach(form: Form) -> Mask:
    """Which inputs of an interval can move which states at its end."""
    reach = np.zeros((STATES, INPUTS), dtype=bool)
    reach[:, THRUST] = reach[:, NEXT_THRUST] = reach[:, DURATION] = True
    reach[:, STATE] = np.eye(STATES)
    reach[POSITION, VELOCITY] = np.eye(3)
    reach[RATE, RATE] = reach[ATTITUDE, ATTITUDE] = reach[ATTITUDE, RATE] = True
    for part in (POSITION, VELOCITY, ATTITUDE, RATE) if form.aero_torque else (POSITION, VELOCITY):
        reach[part, MASS] = reach[part, ATTITUDE] = reach[part, RATE] = True
        reach[part, VELOCITY] |= form.drag
    return reach


def _start_pattern(form: Form) -> Mask:
    pattern = np.eye(POINT, POINT + 1, dtype=bool)
    pattern[STATE, POINT] = True
    if not form.fixed_at_start[ATTITUDE.start]:
        pattern[ATTITUDE.start, ATTITUDE] = True
        pattern[POSITION, ATTITUDE] = pattern[VELOCITY, ATTITUDE] = form.coasts
    return pattern
