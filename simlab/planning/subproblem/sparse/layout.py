"""The subproblem as a cone program, written out once for each pattern of nonzeros.

Every entry of its arrays is one of the subproblem's numbers, or a signed sum of a few. So it is
written with serial numbers in their place.
"""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from simlab.model.cones import ROWS
from simlab.model.state import (
    CONTROL,
    INPUTS,
    MASS,
    STATE,
    STATES,
    STEERING,
)
from simlab.planning.subproblem.data import Subproblem
from simlab.planning.subproblem.sparse.program import Block, Structure, Terms, counted
from simlab.support.arrays import Indices, Mask


class Scalars(NamedTuple):
    """The single numbers of a subproblem."""

    zero: Any
    one: Any
    slack_scale: Any  # of the rows that bound slacks, virtual controls and misses
    objective: Any
    coast_trust: Any
    smoothing: Any
    virtual_control: Any
    slack: Any
    least_coast: Any
    most_coast: Any


class Numbers(NamedTuple):
    """All the numbers of a subproblem, or else their serial numbers."""

    scalars: Any
    trust: Any
    duration_trust: Any
    duration_bounds: Any
    pull: Any  # the points, scaled and weighted for the smoothing term
    end_weight: Any  # times that of slack
    dynamics: Any
    defect: Any
    start: Any
    start_miss: Any
    miss: Any  # times `slack_scale`
    cone_jacobian: Any
    cone_value: Any
    clock: Any
    own_of_points: Any  # the gradient of a user's cost, times the objective's weight
    own_of_times: Any


class Variables(NamedTuple):
    """Where each variable sits in x, in this order, with −1 for one that is left out."""

    points: Indices
    durations: Indices
    coast: Indices
    times: Indices  # of the nodes
    virtual_control: Indices  # intervals × (ν⁺, ν⁻)
    node_slack: Indices  # and then the margins' own
    end_slack: Indices  # one for each component of a point


class Sparsity(NamedTuple):
    """All of a subproblem but its numbers. The masks of matrices show their nonzeros."""

    shapes: tuple[tuple[int, ...], ...]  # of `Numbers`
    coasts: bool
    minimum_time: bool
    saves_propellant: bool
    reads_time: bool
    has_gradient: bool
    virtual_control: bool
    slack: bool
    present: Mask  # of a point's components
    segment: Indices  # of each node
    start_rows: Mask
    fixed_at_end: Mask
    start: Mask
    dynamics: Mask  # in any interval
    cone_node: Indices
    cone_slack: Indices
    cone_value: Mask  # of y alone
    cone_jacobian: Mask


@dataclass(frozen=True)
class Key:
    """A sparsity that can be looked up."""

    digest: tuple[Any, ...]
    sparsity: Sparsity = field(compare=False)


def sparsity_of(subproblem: Subproblem, numbers: Numbers) -> Key:
    """Return a subproblem's sparsity pattern, as a key for `layout_of`."""
    problem, about, cones, weights, _ = subproblem
    sparsity = Sparsity(
        tuple(part.shape for part in numbers),
        problem.coast is not None,
        problem.minimum_time,
        problem.saves_propellant,
        problem.reads_time,
        about.gradient is not None,
        weights.virtual_control is not None,
        weights.slack is not None,
        problem.present,
        about.segments.of_node,
        problem.start_rows & problem.present,
        (problem.end_weight != 0) & problem.present,
        about.start != 0,
        np.asarray(about.dynamics.any(axis=0)),
        cones.node,
        cones.slack,
        cones.value[:, 1:] != 0,
        cones.jacobian != 0,
    )
    return Key(tuple(p.tobytes() if isinstance(p, np.ndarray) else p for p in sparsity), sparsity)


@lru_cache(maxsize=32)
def layout_of(key: Key) -> tuple[Variables, Structure]:
    """Return the variables and the matrices' structure for one sparsity pattern."""
    sparsity = key.sparsity
    serial = Numbers(*counted([np.full(shape, True) for shape in sparsity.shapes]))
    serial = serial._replace(scalars=Scalars(*serial.scalars))
    nodes = len(serial.trust)
    present = Variables(
        points=np.tile(sparsity.present, (nodes, 1)),
        durations=np.full(len(serial.duration_trust), True),
        coast=np.array(sparsity.coasts),
        times=np.full(nodes, sparsity.reads_time),
        virtual_control=np.full((nodes - 1, 2 * STATES), sparsity.virtual_control),
        node_slack=np.full(max(sparsity.cone_slack.max(initial=0) + 1, nodes), sparsity.slack),
        end_slack=np.array(sparsity.slack & sparsity.fixed_at_end),
    )
    at = Variables(*counted(present))
    cones = _bounds(at, serial) + _limits(sparsity, at, serial)
    count = sum(int(each.sum()) for each in present)
    return at, Structure(
        count, *_cost(sparsity, at, serial), _equalities(sparsity, at, serial), cones
    )


def _cost(sparsity: Sparsity, at: Variables, serial: Numbers) -> tuple[list[Terms], list[Terms]]:
    """The upper triangle of P, and c."""
    scalar = serial.scalars
    before, after = at.points[:-1, STEERING], at.points[1:, STEERING]
    pull = serial.pull[:, STEERING]
    quadratic = [
        Terms(at.points, at.points, serial.trust),
        Terms(at.durations, at.durations, serial.duration_trust),
        Terms(at.coast, at.coast, scalar.coast_trust),
        Terms(before, before, scalar.smoothing),
        Terms(after, after, scalar.smoothing),
        Terms(before, after, -scalar.smoothing),
    ]
    objective = []
    if sparsity.minimum_time:
        objective.append(Terms(at.durations, 0, scalar.objective))
    if sparsity.saves_propellant:
        objective.append(Terms(at.points[-1, MASS], 0, -scalar.objective))
    if sparsity.has_gradient:
        objective.append(Terms(at.points, 0, serial.own_of_points))
        objective.append(Terms(at.times, 0, serial.own_of_times))
    linear = [
        *objective,
        Terms(at.virtual_control, 0, scalar.virtual_control),
        Terms(at.node_slack, 0, scalar.slack),
        Terms(at.end_slack, 0, serial.end_weight),
        Terms(after, 0, pull[1:]),
        Terms(after, 0, -pull[:-1]),
        Terms(before, 0, pull[:-1]),
        Terms(before, 0, -pull[1:]),
    ]
    return quadratic, linear


def _inputs(sparsity: Sparsity, at: Variables) -> Indices:
    """The variables of each node's interval. The last node has no next control."""
    next_control = np.vstack([at.points[1:, CONTROL], np.full_like(at.points[0, CONTROL], -1)])
    return np.column_stack([at.points, next_control, at.durations[sparsity.segment], at.times])


def _equalities(sparsity: Sparsity, at: Variables, serial: Numbers) -> list[Block]:
    """The dynamics come first, so that the first multipliers are the costates."""
    one, points, intervals = serial.scalars.one, at.points, len(serial.defect)
    # A row of the dynamics acts on the interval's inputs, the next node, and ν⁺ and ν⁻.
    inputs = [_inputs(sparsity, at)[:-1], points[1:, STATE], at.virtual_control]
    tail = np.kron([[[-one, one, -one]]] * intervals, np.eye(STATES, dtype=int))
    dynamics = np.concatenate([serial.dynamics * sparsity.dynamics, tail], axis=2)
    rows = sparsity.start_rows
    start = (serial.start * sparsity.start)[rows]
    blocks = [
        Block(np.hstack(inputs), dynamics, serial.defect),
        Block(np.append(points[0], at.coast)[None], start[None], serial.start_miss[rows]),
    ]
    if sparsity.reads_time:
        later = np.column_stack([at.times[1:], at.times[:-1], at.durations[sparsity.segment[:-1]]])
        steps = np.column_stack(np.broadcast_arrays(-one, one, serial.clock))[:, None]
        blocks.append(Block(later, steps, serial.scalars.zero))
        blocks.append(
            Block(np.append(at.times[0], at.coast)[None], [[-one, one]], serial.scalars.zero)
        )
    if not sparsity.slack:
        end, scale = sparsity.fixed_at_end, serial.scalars.slack_scale
        blocks.append(Block(points[-1, end, None], [[scale]], serial.miss[end, None]))
    return blocks


def _bounds(at: Variables, serial: Numbers) -> list[Block]:
    scalar, one, scale = serial.scalars, serial.scalars.one, serial.scalars.slack_scale
    positive = np.append(at.node_slack, at.virtual_control)  # the slacks' multipliers come first
    blocks = [Block(positive[positive >= 0, None], [[scale]], scalar.zero)]
    for time, least, most in (
        *zip(at.durations, *serial.duration_bounds, strict=True),
        (at.coast, scalar.least_coast, scalar.most_coast),
    ):
        if time >= 0:
            blocks.append(Block(np.full((1, 1), time), [[one]], -least))
            blocks.append(Block(np.full((1, 1), time), [[-one]], most))
    end = at.end_slack >= 0
    pairs = np.column_stack([at.points[-1, end], at.end_slack[end]])
    for sign in (1, -1):  # |miss + δz| ≤ slack
        blocks.append(Block(pairs, [[sign * scale, scale]], sign * serial.miss[end, None]))
    return blocks


def _limits(sparsity: Sparsity, at: Variables, serial: Numbers) -> list[Block]:
    """A block for each length of (t, y), without the zeros that pad it."""
    inputs, slack = _inputs(sparsity, at)[sparsity.cone_node], at.node_slack[sparsity.cone_slack]
    columns = np.column_stack([inputs, slack])
    coefficients = np.zeros((len(columns), ROWS, INPUTS + 1), dtype=int)
    coefficients[..., :INPUTS] = serial.cone_jacobian * sparsity.cone_jacobian
    coefficients[:, 0, INPUTS] = serial.scalars.one * (sparsity.cone_slack >= 0)
    used = sparsity.cone_value | sparsity.cone_jacobian[:, 1:].any(axis=2)
    lengths = 1 + (used * np.arange(1, ROWS)).max(axis=1)
    return [
        Block(columns[these], coefficients[these, :rows], serial.cone_value[these, :rows])
        for rows in range(1, ROWS + 1)
        if (these := lengths == rows).any()
    ]
