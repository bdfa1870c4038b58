"""The 3-DoF landing by lossless convexification (Açıkmeşe and Ploen, 2007).

With u = T/m, σ ≥ ‖u‖ and z = ln m, a landing of a given duration is one convex program. The air is
left out. The final state and the approach cone are soft, so that every duration has a cost and a
scalar search can find the best.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from itertools import chain
from typing import NamedTuple

import numpy as np

from simlab.model.vehicle import Model
from simlab.planning.subproblem.sparse.conic import ConicSolver
from simlab.planning.subproblem.sparse.program import Block, Structure, Terms, counted
from simlab.support.arrays import Array

_R, _V, _Z, _U, _SIGMA = slice(0, 3), slice(3, 6), 6, slice(7, 10), 10
_STATES, _WIDTH = 7, 11
_PENALTY = 30.0
_SCALARS = np.array([0.0, 0.0, 1.0, _PENALTY])  # no entry, a zero that is stored, and two more
_PICK = np.eye(_WIDTH + 1)  # the last column is the slack


class PointMass(NamedTuple):
    """A 3-DoF landing problem."""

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
    """The solution of a 3-DoF landing problem."""

    times: Array
    mass: Array
    position: Array
    velocity: Array
    acceleration: Array  # of the thrust alone
    miss: float  # the worst scaled violation of the final state or the cone
    cost: float


class Rows(NamedTuple):
    """The numbers of a `Block`."""

    coefficients: Array
    constant: Array


def best_duration(
    task: PointMass, nodes: int, shortest: float, longest: float, precision: float = 0.02
) -> PointMassPlan | None:
    """Return the cheapest plan, by golden-section search over the logarithm of the burn time."""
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
    """Return the 3-DoF plan that lasts this long, or None if its program has no solution."""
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
    end = np.concatenate([np.zeros(3), task.end_velocity / speed])
    least = task.min_thrust / task.max_thrust
    dynamics = _dynamics(times[1] / time, task.model.gravity / acceleration, back_pressure)
    limits = _limits(least, task.max_tilt(duration - times), task.approach_cone, lightest, flow)

    program = _structure(nodes).filled([_SCALARS, start, end, *chain(dynamics, *limits)])
    if program is None or (solution := solver.solve(program, 1e-7)) is None:
        return None
    x = solution.x[:-1].reshape(nodes, _WIDTH)
    return PointMassPlan(
        times,
        task.mass * np.exp(flow * x[:, _Z]),
        distance * x[:, _R],
        speed * x[:, _V],
        acceleration * x[:, _U],
        float(solution.x[-1]),
        float(program.c @ solution.x),
    )


def _dynamics(h: float, gravity: float, back_pressure: Array) -> Rows:
    """r̈ = u + g and ż = −σ − β/m, exactly, under a first-order hold of u and σ."""
    now, after, one = np.eye(_STATES, _WIDTH), -np.eye(_STATES, _WIDTH), np.eye(3)
    now[_R, _V], now[_R, _U], after[_R, _U] = h * one, h**2 / 3 * one, h**2 / 6 * one
    now[_V, _U] = after[_V, _U] = h / 2 * one
    now[_Z, _SIGMA] = after[_Z, _SIGMA] = -h / 2
    constant = np.zeros((len(back_pressure), _STATES))
    constant[:, _R.start], constant[:, _V.start] = -gravity * h**2 / 2, -gravity * h
    constant[:, _Z] = -back_pressure * h
    return Rows(np.hstack([now, after]), constant)


def _limits(
    least: float, max_tilt: Array, approach_cone: float | None, lightest: Array, flow: float
) -> list[Rows]:
    """With d = z − ln(lightest mass): μ₁ (1 − d + d²/2) ≤ σ ≤ μ₂ (1 − d), for μ = T / lightest."""

    def linear(rows: Array) -> Rows:
        return Rows(rows, np.zeros(len(rows)))

    d, d0 = np.tile(flow * _PICK[_Z], (len(lightest), 1)), -np.log(lightest)
    m_sigma = lightest[:, None] * _PICK[_SIGMA]
    # The lower bound is d² μ₁/2 ≤ room, which is the cone ‖(√(2 μ₁) d, room − 1)‖ ≤ room + 1.
    room, room0, root = m_sigma + least * d, least * (d0 - 1), math.sqrt(2 * least)
    cone = Rows(np.zeros((3, _WIDTH + 1)), np.array([1.0, 0.0, 0.0]))
    if approach_cone is not None:
        sin, cos = math.sin(approach_cone), math.cos(approach_cone)
        rows = np.array([[sin], [cos], [cos]]) * _PICK[_R]
        rows[0, -1] = 1.0
        cone = linear(rows)
    return [
        Rows((-d - m_sigma)[:, None], (1 - d0)[:, None]),
        Rows(_PICK[_U.start] - np.cos(max_tilt)[:, None, None] * _PICK[_SIGMA], np.zeros(1)),
        Rows(np.stack([room, root * d, room], 1), np.stack([room0 + 1, root * d0, room0 - 1], 1)),
        linear(np.vstack([_PICK[_SIGMA], _PICK[_U]])),
        cone,
    ]


@lru_cache(maxsize=64)
def _structure(nodes: int) -> Structure:
    """The program, in serial numbers of the arrays that `fixed_duration` fills it from."""
    x, slack = np.arange(nodes * _WIDTH).reshape(nodes, _WIDTH), nodes * _WIDTH
    some = np.full(nodes, 0.9)  # any values show which coefficients are zero
    examples = [_dynamics(1.0, 1.0, some[1:]), *_limits(0.5, some, 1.0, some, 1.0)]
    numbers = [_SCALARS, np.zeros(_STATES), np.zeros(6), *chain(*examples)]
    (none, zero, one, penalty), start, end, *rest = counted(
        [np.full(each.shape, True) for each in numbers]
    )
    dynamics, *limits = (
        (coefficients * (example.coefficients != 0), constant)
        for example, coefficients, constant in zip(examples, rest[::2], rest[1::2], strict=True)
    )
    equalities = [
        Block(np.hstack([x[:-1], x[1:]]), *dynamics),
        Block(x[0, :_STATES, None], [[one]], -start[:, None]),
        Block(x[-1, _U][1:, None], [[one]], none),  # the last thrust is vertical
    ]
    cones = [Block(np.column_stack([x, np.full(nodes, slack)]), *rows) for rows in limits]
    ending = np.append(slack, x[-1, :6])[None]  # ‖miss‖ ≤ slack
    cones.append(Block(ending, one * np.eye(7, dtype=int), np.append(none, -end)))
    cost = [Terms(x[-1, _Z], 0, -one), Terms(slack, 0, penalty)]
    return Structure(slack + 1, [Terms(slack, slack, zero)], cost, equalities, cones)
