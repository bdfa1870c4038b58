"""The 3-DoF landing by lossless convexification (Açıkmeşe and Ploen, 2007).

With u = T/m, σ ≥ ‖u‖ and z = ln m, a landing of a given duration is one convex program. The air is
left out. The final state and the approach cone are soft, so that every duration has a cost and a
scalar search can find the best.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from simlab.arrays import Array
from simlab.model.dynamics import Model
from simlab.planning.conic import ConicSolver, Shape, Structure, Values, program

_R, _V, _Z, _U, _SIGMA = slice(0, 3), slice(3, 6), 6, slice(7, 10), 10
_STATES, _WIDTH = 7, 11
_PENALTY = 30.0
_PICK = np.eye(_WIDTH + 1)  # the last column is the slack


class PointMass(NamedTuple):
    model: Model
    mass: float
    position: Array  # from the target
    velocity: Array
    end_velocity: Array
    min_thrust: float
    max_thrust: float
    max_tilt: Callable[[Array], Array]  # of the thrust from the vertical, by the time to go
    approach_cone: float | None  # half-angle in radians


class PointMassPlan(NamedTuple):
    times: Array
    mass: Array
    position: Array
    velocity: Array
    acceleration: Array  # of the thrust alone
    miss: float  # the worst scaled violation of the final state or the cone
    cost: float


def best_duration(
    task: PointMass, nodes: int, shortest: float, longest: float, precision: float = 0.02
) -> PointMassPlan | None:
    """The cheapest plan, by golden-section search over the logarithm of the burn time."""
    solver, shrink = ConicSolver(), (math.sqrt(5) - 1) / 2

    def attempt(log_duration: float) -> tuple[float, PointMassPlan | None]:
        plan = fixed_duration(task, nodes, math.exp(log_duration), solver)
        return plan.cost if plan else math.inf, plan

    low, high = math.log(shortest), math.log(longest)
    left, right = attempt(high - shrink * (high - low)), attempt(low + shrink * (high - low))
    while (1 - shrink) * (high - low) > precision:
        if left[0] <= right[0]:
            high = low + shrink * (high - low)
            left, right = attempt(high - shrink * (high - low)), left
        else:
            low = high - shrink * (high - low)
            left, right = right, attempt(low + shrink * (high - low))
    return (left if left[0] <= right[0] else right)[1]


def fixed_duration(
    task: PointMass, nodes: int, duration: float, solver: ConicSolver
) -> PointMassPlan | None:
    # The units make the starting mass, the greatest acceleration and the time to the pad one.
    acceleration = task.max_thrust / task.mass
    time = math.sqrt(math.hypot(*task.position) / acceleration)
    time += math.hypot(*task.velocity) / acceleration
    speed, distance = acceleration * time, acceleration * time**2
    flow = task.model.flow_per_thrust * speed  # z is kept in this unit
    times = np.linspace(0.0, duration, nodes)
    burned = (
        task.model.flow_per_thrust * task.max_thrust + task.model.flow_of_back_pressure
    ) * times
    lightest = np.maximum(1.0 - burned / task.mass, 0.3)

    back_pressure = task.model.flow_of_back_pressure / task.mass * time / flow / lightest[1:]
    start = np.concatenate([task.position / distance, task.velocity / speed, [0.0]])
    equalities = [
        _dynamics(times[1] / time, task.model.gravity / acceleration, back_pressure),
        Values(np.ones(_STATES), -start),
        Values(np.ones(2), np.zeros(2)),  # the last thrust is vertical
    ]
    end = np.concatenate([np.zeros(3), task.end_velocity / speed])
    least = task.min_thrust / task.max_thrust
    cones = _limits(least, task.max_tilt(duration - times), task.approach_cone, lightest, flow)
    cones.append(Values(np.array([[0.0] * 6 + [1.0], *np.eye(6, 7)]), np.append(0.0, -end)))

    structure = _structure(nodes)
    gradient = np.zeros(structure.variables)
    gradient[(nodes - 1) * _WIDTH + _Z], gradient[-1] = -1.0, _PENALTY
    problem = program(structure, np.zeros(1), gradient, equalities, cones)
    solution = solver.solve(problem, 1e-7)
    if solution is None:
        return None
    x = solution.x[:-1].reshape(nodes, _WIDTH)
    return PointMassPlan(
        times,
        task.mass * np.exp(flow * x[:, _Z]),
        distance * x[:, _R],
        speed * x[:, _V],
        acceleration * x[:, _U],
        float(solution.x[-1]),
        float(gradient @ solution.x),
    )


def _dynamics(h: float, gravity: float, back_pressure: Array) -> Values:
    """r̈ = u + g and ż = −σ − β/m, exactly, under a first-order hold of u and σ."""
    now, after, one = np.eye(_STATES, _WIDTH), -np.eye(_STATES, _WIDTH), np.eye(3)
    now[_R, _V], now[_R, _U], after[_R, _U] = h * one, h**2 / 3 * one, h**2 / 6 * one
    now[_V, _U] = after[_V, _U] = h / 2 * one
    now[_Z, _SIGMA] = after[_Z, _SIGMA] = -h / 2
    constant = np.zeros((len(back_pressure), _STATES))
    constant[:, _R.start], constant[:, _V.start] = -gravity * h**2 / 2, -gravity * h
    constant[:, _Z] = -back_pressure * h
    return Values(np.tile(np.hstack([now, after]), (len(constant), 1, 1)), constant)


def _limits(
    least: float, max_tilt: Array, approach_cone: float | None, lightest: Array, flow: float
) -> list[Values]:
    """With d = z − ln(lightest mass): μ₁ (1 − d + d²/2) ≤ σ ≤ μ₂ (1 − d), for μ = T / lightest."""
    nodes = len(lightest)

    def everywhere(rows: Array) -> Values:
        return Values(np.tile(rows, (nodes, 1, 1)), np.zeros((nodes, len(rows))))

    d, d0 = np.tile(flow * _PICK[_Z], (nodes, 1)), -np.log(lightest)
    m_sigma = lightest[:, None] * _PICK[_SIGMA]
    # The lower bound is d² μ₁/2 ≤ room, which is the cone ‖(√(2 μ₁) d, room − 1)‖ ≤ room + 1.
    room, room0, root = m_sigma + least * d, least * (d0 - 1), math.sqrt(2 * least)
    cone = everywhere(np.zeros((3, _WIDTH + 1)))._replace(constant=np.tile([1.0, 0, 0], (nodes, 1)))
    if approach_cone is not None:
        sin, cos = math.sin(approach_cone), math.cos(approach_cone)
        rows = np.array([[sin], [cos], [cos]]) * _PICK[_R]
        rows[0, -1] = 1.0
        cone = everywhere(rows)
    return [
        Values(-d - m_sigma, 1 - d0),
        Values(_PICK[_U.start] - np.cos(max_tilt)[:, None] * _PICK[_SIGMA], np.zeros(nodes)),
        Values(np.stack([room, root * d, room], 1), np.stack([room0 + 1, root * d0, room0 - 1], 1)),
        everywhere(np.vstack([_PICK[_SIGMA], _PICK[_U]])),
        cone,
    ]


@lru_cache(maxsize=64)
def _structure(nodes: int) -> Structure:
    x, slack = np.arange(nodes * _WIDTH).reshape(nodes, _WIDTH), nodes * _WIDTH
    one = np.ones((1, 1), dtype=bool)
    equalities = [
        Shape(np.hstack([x[:-1], x[1:]]), _dynamics(1.0, 1.0, np.ones(1)).coefficients[0] != 0),
        Shape(x[0, :_STATES, None], one),
        Shape(x[-1, _U][1:, None], one),
    ]
    columns = np.column_stack([x, np.full(nodes, slack)])
    cones = [
        Shape(columns, np.atleast_2d(block.coefficients[0] != 0))
        for block in _limits(
            0.5, np.ones(1), 1.0, np.full(1, 0.9), 1.0
        )  # any values show the pattern
    ]
    ending = np.array([[False] * 6 + [True], *np.eye(6, 7, dtype=bool)])
    cones.append(Shape(np.append(x[-1, :6], slack)[None], ending))
    return Structure(slack + 1, equalities, cones, (np.array([slack]), np.array([slack])))
