"""The tuned path: the subproblem as fixed-pattern sparse arrays, straight into a conic solver."""

from typing import NamedTuple

import numpy as np

from simlab.arrays import Array, Indices, Mask
from simlab.model.integration import DURATION, INPUTS, NEXT_THRUST
from simlab.model.state import (
    ATTITUDE,
    MASS,
    POINT,
    POSITION,
    RATE,
    SIDE_THRUST,
    STATE,
    STATES,
    THRUST,
    VELOCITY,
)
from simlab.planning.conic import ConicSolver, Shape, Structure, Values, program
from simlab.planning.subproblem import Step, Subproblem

# A row of the dynamics acts on the interval's inputs, the next node, and ν⁺ and ν⁻.
_TAIL = np.hstack([-np.eye(STATES), np.eye(STATES), -np.eye(STATES)])
_ONE = np.ones((1, 1), dtype=bool)


class Layout(NamedTuple):
    """Where each variable sits in x, with −1 for one that is left out."""

    points: Indices
    times: Indices  # burn, coast
    virtual_control: Indices  # intervals × (ν⁺, ν⁻)
    node_slack: Indices
    end_slack: Indices
    structure: Structure
    constant_rows: Values  # virtual controls and node slacks are non-negative


_layouts: dict[tuple[object, ...], Layout] = {}


class TunedSolver:
    def __init__(self, first: str = "qoco") -> None:
        self._conic = ConicSolver(first)

    @property
    def seconds(self) -> float:
        return self._conic.seconds

    def solve(self, subproblem: Subproblem, tolerance: float) -> Step | None:
        layout = _cached_layout(subproblem)
        rows = _equalities(subproblem), _cones(subproblem, layout)
        cost = _cost(subproblem, layout)
        solution = self._conic.solve(program(layout.structure, *cost, *rows), tolerance)
        if solution is None:
            return None
        x = np.append(solution.x, 0.0)  # what index −1 reads
        defect = subproblem.about.dynamics.defect
        end_weight = subproblem.problem.end_weight[subproblem.about.end]
        burn, coast = x[layout.times].tolist()
        return Step(
            x[layout.points],
            burn,
            coast,
            float(x[layout.virtual_control].sum()),
            float(x[layout.node_slack].sum() + x[layout.end_slack] @ end_weight),
            solution.multipliers[: defect.size].reshape(defect.shape),
        )


def _cost(subproblem: Subproblem, layout: Layout) -> tuple[Array, Array]:
    problem, weights = subproblem.problem, subproblem.weights
    count = layout.structure.variables
    diagonal, gradient = np.zeros(count + 1), np.zeros(count + 1)
    diagonal[layout.points] = weights.trust
    diagonal[layout.times] = weights.burn_trust, weights.coast_trust
    if problem.minimum_time:
        gradient[layout.times[0]] = weights.objective
    else:
        gradient[layout.points[-1, MASS]] = -weights.objective
    if weights.virtual_control is not None:
        gradient[layout.virtual_control] = weights.virtual_control
    if weights.slack is not None:
        gradient[layout.node_slack] = weights.slack
        gradient[layout.end_slack] = weights.slack * problem.end_weight[subproblem.about.end]

    side, thrust = layout.points[:, SIDE_THRUST], subproblem.side_thrust
    change = weights.objective * weights.smoothing * (thrust[1:] - thrust[:-1])
    gradient[side[1:]] += change
    gradient[side[:-1]] -= change
    diagonal[side[1:]] += weights.smoothing
    diagonal[side[:-1]] += weights.smoothing
    return np.concatenate([diagonal[:-1], np.full(change.size, -weights.smoothing)]), gradient[:-1]


def _equalities(subproblem: Subproblem) -> list[Values]:
    about = subproblem.about
    jacobian, defect = about.dynamics
    dynamics = np.empty((len(defect), STATES, INPUTS + _TAIL.shape[1]))
    dynamics[..., :INPUTS], dynamics[..., INPUTS:] = jacobian, _TAIL
    blocks = [Values(dynamics, defect), Values(about.start[:, :-1], about.start[:, -1])]
    if subproblem.weights.slack is None:
        blocks.append(Values(np.ones(len(about.miss)), about.miss))
    return blocks


def _cones(subproblem: Subproblem, layout: Layout) -> list[Values]:
    about = subproblem.about
    blocks = [layout.constant_rows]
    bounds = [subproblem.burn_bounds]
    if subproblem.problem.coast is not None:
        bounds.append(subproblem.coast_bounds)
    signs = np.array([[1.0, -1.0]] * len(bounds))
    blocks.append(Values(signs, -signs * bounds))
    if subproblem.weights.slack is not None:  # |miss + δz| ≤ slack
        sides = np.empty((2, len(about.miss), 2))
        sides[0], sides[1] = (1.0, 1.0), (-1.0, 1.0)
        blocks.append(Values(sides, sides[..., 0] * about.miss))
    for cone in about.cones:
        coefficients = np.ones((*cone.value.shape, POINT + 1))  # the last column is the slack's
        coefficients[..., :POINT] = cone.jacobian
        blocks.append(Values(coefficients, cone.value))
    return blocks


def _cached_layout(subproblem: Subproblem) -> Layout:
    problem, about, weights = subproblem.problem, subproblem.about, subproblem.weights
    key = (
        len(about.reference.points),
        any(problem.model.drag),
        any(problem.model.center_of_pressure),
        problem.coast is None,
        problem.fixed_at_start.tobytes(),
        about.end.tobytes(),
        weights.virtual_control is None,
        weights.slack is None,
        *((c.first, len(c.value), c.pattern.tobytes(), c.on_state) for c in about.cones),
    )
    if key not in _layouts:
        if len(_layouts) > 96:
            _layouts.clear()
        _layouts[key] = _layout(subproblem)
    return _layouts[key]


def _layout(subproblem: Subproblem) -> Layout:
    problem, about, weights = subproblem.problem, subproblem.about, subproblem.weights
    nodes, soft, count = len(about.reference.points), weights.slack is not None, 0

    def variables(*shape: int, present: bool = True) -> Indices:
        nonlocal count
        if not present:
            return np.full(shape, -1)
        indices = count + np.arange(np.prod(shape)).reshape(shape)
        count += indices.size
        return indices

    points = variables(nodes, POINT)
    times = np.concatenate([variables(1), variables(1, present=problem.coast is not None)])
    virtual = variables(nodes - 1, 2 * STATES, present=weights.virtual_control is not None)
    node_slack = variables(nodes, present=soft)
    end_slack = variables(len(about.end), present=soft)

    burn = np.full((nodes - 1, 1), times[0])
    inputs = np.hstack([points[:-1], points[1:, THRUST], burn, points[1:, STATE], virtual])
    equalities = [
        Shape(inputs, np.hstack([_reach(subproblem), _TAIL != 0])),
        Shape(np.append(points[0], times[1])[None], _start_pattern(subproblem)),
    ]
    last = points[-1, about.end]
    positive = np.concatenate([virtual.ravel(), node_slack])
    positive = positive[positive >= 0]
    cones = [Shape(positive[:, None], _ONE), Shape(times[times >= 0].repeat(2)[:, None], _ONE)]
    if soft:
        pairs = np.column_stack([last, end_slack])
        cones.append(Shape(np.vstack([pairs, pairs]), np.ones((1, 2), dtype=bool)))
    else:
        equalities.append(Shape(last[:, None], _ONE))
    for cone in about.cones:
        span = slice(cone.first, cone.first + len(cone.value))
        loosened = np.zeros((len(cone.pattern), 1), dtype=bool)
        loosened[0] = cone.on_state
        columns = np.column_stack([points[span], node_slack[span]])
        cones.append(Shape(columns, np.hstack([cone.pattern, loosened])))

    side, every = points[:, SIDE_THRUST], np.arange(count)
    products = np.append(every, side[:-1]), np.append(every, side[1:])
    structure = Structure(count, equalities, cones, products)
    constant_rows = Values(np.ones(len(positive)), np.zeros(len(positive)))
    return Layout(points, times, virtual, node_slack, end_slack, structure, constant_rows)


def _reach(subproblem: Subproblem) -> Mask:
    """Which inputs of an interval can move which states at its end."""
    model = subproblem.problem.model
    reach = np.zeros((STATES, INPUTS), dtype=bool)
    reach[:, THRUST] = reach[:, NEXT_THRUST] = reach[:, DURATION] = True
    reach[:, STATE] = np.eye(STATES)
    reach[POSITION, VELOCITY] = np.eye(3)
    reach[RATE, RATE] = reach[ATTITUDE, ATTITUDE] = reach[ATTITUDE, RATE] = True
    moved = [POSITION, VELOCITY]
    if any(model.drag) and any(model.center_of_pressure):
        moved += [ATTITUDE, RATE]
    for part in moved:
        reach[part, MASS] = reach[part, ATTITUDE] = reach[part, RATE] = True
        reach[part, VELOCITY] |= any(model.drag)
    return reach


def _start_pattern(subproblem: Subproblem) -> Mask:
    problem = subproblem.problem
    pattern = np.eye(POINT, POINT + 1, dtype=bool)
    pattern[STATE, POINT] = True
    used = problem.fixed_at_start.copy()
    if problem.free_attitude:
        pattern[ATTITUDE.start, ATTITUDE] = used[ATTITUDE.start] = True
        pattern[POSITION, ATTITUDE] = pattern[VELOCITY, ATTITUDE] = problem.coast is not None
    return pattern[used]
