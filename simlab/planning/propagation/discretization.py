"""The propagation step: exact first-order-hold discretization by multiple shooting.

δx[k+1] = jacobian[k] · (δx[k], δu[k], δu[k+1], δs) + defect[k], all scaled,

where δs is the change in the duration of the interval's segment.
"""

import math
from bisect import bisect_right
from collections.abc import Sequence

import numpy as np

from simlab.model.state import (
    ATTITUDE,
    DURATION,
    INPUTS,
    NEXT_CONTROL,
    POINT,
    RATE,
    STATE,
    STATES,
    TIME,
    control_of,
    write_control,
)
from simlab.model.vehicle import Model
from simlab.numerics.compiled import LANES, jit
from simlab.numerics.packs import zeros
from simlab.planning.problem import Problem
from simlab.planning.propagation.batches import (
    INTERVAL,
    ends_of,
    intervals_between,
    model_on,
    shorten,
)
from simlab.planning.propagation.sensitivities import WORK, sensitivities
from simlab.planning.trajectory import Trajectory, even_grid
from simlab.support.arrays import Array, Indices

# The state takes this many times more steps than its Jacobian: it alone sets a plan's accuracy.
REFINEMENT = 6
ROUGH_REFINEMENT = 3  # for a guess, or a path to track


def intervals_of(problem: Problem, trajectory: Trajectory) -> Array:
    """Return a trajectory's intervals, one for each node."""
    points, times = trajectory.points, trajectory.times
    intervals = intervals_between(
        problem.model, points, times, problem.propulsions, problem.aero_frequency
    )
    if problem.reads_time:
        intervals[:, TIME] = problem.flight_times(trajectory)
    return intervals


def defects(problem: Problem, intervals: Array) -> tuple[Array, Array]:
    """Return the scaled defects, each a propagated state less the next node's, and the final
    miss."""
    return _gaps(
        ends_of(problem.model, intervals[:-1], REFINEMENT, 1), intervals, problem.end, problem.scale
    )


@jit
def _gaps(reached: Array, intervals: Array, end: Array, scale: Array) -> tuple[Array, Array]:
    defect, miss = zeros((len(reached), STATES)), zeros((POINT,))
    for k in range(len(reached)):
        for j in range(STATES):
            defect[k, j] = (reached[k, j] - intervals[k + 1, j]) / scale[j]
    for j in range(POINT):
        miss[j] = (intervals[-1, j] - end[j]) / scale[j]
    return defect, miss


@jit
def input_sizes(
    intervals: Array, of_point: Array, time_scale: float, segment: Indices, durations: Array
) -> Array:
    """Return the change in each input for a unit step in its scaled variable, as nodes × inputs."""
    sizes = zeros((len(intervals), INPUTS))
    for k in range(len(intervals)):
        for j in range(POINT):
            sizes[k, j] = of_point[j]
        write_control(sizes[k], NEXT_CONTROL.start, control_of(of_point))
        sizes[k, DURATION] = intervals[k, DURATION] * time_scale / durations[segment[k]]
        sizes[k, TIME] = time_scale
    return sizes


@jit
def jacobians(model: Model, intervals: Array, sizes: Array) -> Array:
    """Return the paper's A, B⁻, B⁺ and S side by side, as intervals × 14 × inputs."""
    jacobian, work = zeros((len(intervals), STATES, INPUTS)), zeros(WORK)
    wanted = np.zeros(INPUTS, np.intp)
    for k in range(len(intervals)):
        count = 0
        for j in range(TIME):  # on which the dynamics do not depend
            wanted[count] = j
            count += sizes[k, j] != 0.0
        for first in range(0, count, LANES):
            lanes = min(count - first, LANES)
            for i in range(INPUTS):
                for j in range(LANES):
                    work[1, i, j] = 0.0
            for j in range(lanes):
                work[1, wanted[first + j], j] = sizes[k, wanted[first + j]]
            sensitivities(model_on(model, intervals[k]), intervals[k], work, lanes)
            for i in range(STATES):
                per_size = 1.0 / sizes[k, i]
                for j in range(lanes):
                    jacobian[k, i, wanted[first + j]] = work[0, i, j] * per_size
    return jacobian


def resampled(
    problem: Problem,
    plan: Trajectory,
    intervals: Array,
    nodes: int,
    since: float = 0.0,
    starts: Sequence[int] = (),
) -> Trajectory:
    """Return the burn from time `since` on, over an even grid that keeps the ends of the phases.

    It keeps the times of any other nodes among `starts` too. Phases that are over are left out.
    """
    times, starts = plan.times.tolist(), starts or plan.firsts
    ends = [times[node] for node in (*starts[1:], -1)]
    left = [i for i, end in enumerate(ends) if not end <= since] or [len(ends) - 1]
    phases = [bisect_right(plan.firsts, starts[i]) - 1 for i in left]
    new, firsts = even_grid([since, *(ends[i] for i in left)], phases, nodes, problem.finest)
    old = np.array([*plan.firsts[phases[0] :], len(times)])
    parts = _up_to(intervals, plan.times, old, new, np.array([*firsts, len(new)]))
    points = ends_of(problem.model, parts, ROUGH_REFINEMENT, 1)
    return Trajectory(points, new - since, plan.coast_time, firsts)


@jit
def _up_to(
    intervals: Array, times: Array, firsts: Indices, new: Array, new_firsts: Indices
) -> Array:
    """Return, for each new time, the part of an old interval of the same phase that ends at it."""
    parts = zeros((len(new), INTERVAL))
    for phase in range(len(new_firsts) - 1):
        k = firsts[phase]
        for i in range(new_firsts[phase], new_firsts[phase + 1]):
            while k < firsts[phase + 1] - 2 and not new[i] < times[k + 1]:
                k += 1
            span = times[k + 1] - times[k]
            shorten(intervals[k], (new[i] - times[k]) / span if span else math.nan, parts[i])
    return parts


def ignition(problem: Problem, first: Array, coast_time: float) -> tuple[Array, Array]:
    """Return the point that the coast reaches, and its scaled Jacobian.

    The Jacobian is with respect to the `first` node, whose attitude may shape the coast, and then
    the coast time.
    """
    reached, jacobian = problem.start.copy(), np.zeros((POINT, POINT + 1))
    if problem.free_attitude:
        reached[ATTITUDE] = first[ATTITUDE]
    coast = problem.coast
    if coast is None:
        return reached, jacobian
    ends = np.zeros((2, POINT))
    ends[0, STATE] = reached[STATE]
    if coast.holds_attitude:
        ends[0, RATE] = 0.0
    frequency = problem.aero_frequency + 2.0 / problem.time_scale
    times = np.array([0.0, coast_time])
    interval = intervals_between(
        coast.model, ends, times, np.array([(0.0, 0.0, 0.0, 0.0)]), frequency
    )[:1]
    sizes = np.zeros(INPUTS)
    sizes[STATE], sizes[DURATION] = problem.scale[STATE], problem.time_scale
    columns = jacobians(coast.model, interval, sizes[None])[0]
    moving = slice(0, ATTITUDE.start if coast.holds_attitude else STATES)
    reached[moving] = ends_of(coast.model, interval, REFINEMENT, 1)[0, moving]
    jacobian[moving, POINT] = columns[moving, DURATION]
    if problem.free_attitude:
        jacobian[moving, ATTITUDE] = columns[moving, ATTITUDE]
    return reached, jacobian
