"""The propagation step: exact first-order-hold discretization by multiple shooting."""

from typing import NamedTuple

import numpy as np

from simlab.arrays import Array
from simlab.model.compiled import jit
from simlab.model.dynamics import Model
from simlab.model.integration import DURATION, INPUTS, NEXT_THRUST, propagate, sensitivities
from simlab.model.state import (
    ATTITUDE,
    POINT,
    RATE,
    STATE,
    STATES,
    THRUST,
    pack,
    thrust_of,
    unpack,
    with_unit_attitude,
)
from simlab.planning.problem import Problem
from simlab.planning.trajectory import Trajectory

TURN_PER_STEP = 0.6  # radians of the fastest motion in a Runge-Kutta step of the Jacobians
REFINEMENT = 6  # the state takes this many times more steps: it alone sets the plan's accuracy


class Discretized(NamedTuple):
    """δx[k+1] = jacobian[k] · (δx[k], δu[k], δu[k+1], δs) + defect[k], all scaled."""

    jacobian: Array  # intervals × 14 × 21: the paper's A, B⁻, B⁺ and S side by side
    defect: Array  # intervals × 14: the propagated state less the next node's


@jit
def _shoot(
    model: Model, points: Array, span: float, aero_frequency: float, scale: Array, time_scale: float
) -> tuple[Array, Array]:
    intervals = len(points) - 1
    jacobian = np.empty((intervals, STATES, INPUTS))
    defect = np.empty((intervals, STATES))
    columns, end = np.empty((INPUTS, STATES)), np.empty(STATES)
    input_scale = np.empty(INPUTS)
    for j in range(POINT):
        input_scale[j] = scale[j]
    for j in range(3):
        input_scale[NEXT_THRUST.start + j] = scale[THRUST.start + j]
    input_scale[DURATION] = time_scale / intervals
    for k in range(intervals):
        x, first, last = unpack(points[k]), thrust_of(points[k]), thrust_of(points[k + 1])
        frequency = aero_frequency + abs(x.rate[0]) + abs(x.rate[1]) + abs(x.rate[2])
        steps = 1 + int(min(frequency * span / TURN_PER_STEP, 20.0))
        # Without the normalization, drift in the quaternion's norm is a defect that never closes.
        pack(with_unit_attitude(propagate(model, x, first, last, span, REFINEMENT * steps)), end)
        sensitivities(model, x, first, last, span, steps, columns)
        for i in range(STATES):
            defect[k, i] = (end[i] - points[k + 1, i]) / scale[i]
            for j in range(INPUTS):
                jacobian[k, i, j] = columns[j, i] * input_scale[j] / scale[i]
    return jacobian, defect


def discretize(problem: Problem, trajectory: Trajectory) -> Discretized:
    span = trajectory.burn_time / (len(trajectory.points) - 1)
    sizes = (problem.aero_frequency, problem.scale, problem.time_scale)
    return Discretized(*_shoot(problem.model, trajectory.points, span, *sizes))


def ignition(problem: Problem, trajectory: Trajectory) -> tuple[Array, Array]:
    """The point that the coast reaches, and its scaled Jacobian.

    The Jacobian is with respect to the first node, whose attitude may shape the coast, and then
    the coast time.
    """
    reached, jacobian = problem.start.copy(), np.zeros((POINT, POINT + 1))
    if problem.free_attitude:
        reached[ATTITUDE] = trajectory.points[0, ATTITUDE]
    coast = problem.coast
    if coast is None:
        return reached, jacobian
    ends = np.zeros((2, POINT))
    ends[0, STATE] = reached[STATE]
    if coast.holds_attitude:
        ends[0, RATE] = 0.0
    frequency = problem.aero_frequency + 2.0 / problem.time_scale
    sizes = (frequency, problem.scale, problem.time_scale)
    columns, end = _shoot(coast.model, ends, trajectory.coast_time, *sizes)
    moving = slice(0, ATTITUDE.start if coast.holds_attitude else STATES)
    reached[moving] = (end[0] * problem.scale[STATE])[moving]
    jacobian[moving, POINT] = columns[0, moving, DURATION]
    if problem.free_attitude:
        jacobian[moving, ATTITUDE] = columns[0, moving, ATTITUDE]
    return reached, jacobian
