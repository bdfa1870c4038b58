"""The propagation step: exact first-order-hold discretization by multiple shooting.

δx[k+1] = jacobian[k] · (δx[k], δu[k], δu[k+1], δs) + defect[k], all scaled.
"""

import numpy as np

from simlab.arrays import Array
from simlab.model.dynamics import Model
from simlab.model.state import (
    ATTITUDE,
    DURATION,
    INPUTS,
    POINT,
    RATE,
    STATE,
    STATES,
    State,
    input_scale,
    thrust_of,
    unpack,
)
from simlab.numerics.compiled import inner, jit
from simlab.planning.problem import Problem
from simlab.planning.propagation.batches import LEG, propagate_each, set_leg
from simlab.planning.propagation.sensitivities import WORK, sensitivities
from simlab.planning.trajectory import Trajectory

TURN_PER_STEP = 0.6  # radians of the fastest motion in a Runge-Kutta step of the Jacobians
REFINEMENT = 6  # the state takes this many times more steps: it alone sets the plan's accuracy


@inner
def _steps(x: State, span: float, aero_frequency: float) -> int:
    frequency = aero_frequency + abs(x.rate[0]) + abs(x.rate[1]) + abs(x.rate[2])
    return 1 + int(min(frequency * span / TURN_PER_STEP, 20.0))


@jit
def defects(
    model: Model, points: Array, duration: float, aero_frequency: float, scale: Array
) -> Array:
    """intervals × 14: the propagated state less the next node's."""
    intervals = len(points) - 1
    legs, span = np.empty((intervals, LEG)), duration / intervals
    for k in range(intervals):
        steps = REFINEMENT * _steps(unpack(points[k]), span, aero_frequency)
        set_leg(legs[k], points[k], thrust_of(points[k + 1]), span, steps)
    # It normalizes the quaternion. Otherwise drift in the norm is a defect that never closes.
    propagate_each(model, legs)
    defect = np.empty((intervals, STATES))
    for k in range(intervals):
        for i in range(STATES):
            defect[k, i] = (legs[k, i] - points[k + 1, i]) / scale[i]
    return defect


@jit
def _jacobians(
    model: Model,
    points: Array,
    duration: float,
    aero_frequency: float,
    scale: Array,
    time_scale: float,
) -> Array:
    intervals = len(points) - 1
    jacobian, span = np.empty((intervals, STATES, INPUTS)), duration / intervals
    sizes, work = input_scale(scale, time_scale / intervals), np.empty(WORK)
    for k in range(intervals):
        x, first, last = unpack(points[k]), thrust_of(points[k]), thrust_of(points[k + 1])
        sensitivities(model, x, first, last, span, _steps(x, span, aero_frequency), work)
        for i in range(STATES):
            per_scale = 1.0 / scale[i]
            for j in range(INPUTS):
                jacobian[k, i, j] = work[0, i, j] * sizes[j] * per_scale
    return jacobian


def jacobians(problem: Problem, trajectory: Trajectory) -> Array:
    """intervals × 14 × 21: the paper's A, B⁻, B⁺ and S side by side."""
    points, burn_time, _ = trajectory
    sizes = (problem.aero_frequency, problem.scale, problem.time_scale)
    return _jacobians(problem.model, points, burn_time, *sizes)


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
    shot = (coast.model, ends, trajectory.coast_time, frequency, problem.scale)
    end, columns = defects(*shot), _jacobians(*shot, problem.time_scale)
    moving = slice(0, ATTITUDE.start if coast.holds_attitude else STATES)
    reached[moving] = (end[0] * problem.scale[STATE])[moving]
    jacobian[moving, POINT] = columns[0, moving, DURATION]
    if problem.free_attitude:
        jacobian[moving, ATTITUDE] = columns[0, moving, ATTITUDE]
    return reached, jacobian
