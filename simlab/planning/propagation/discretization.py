"""The propagation step: exact first-order-hold discretization by multiple shooting.

δx[k+1] = jacobian[k] · (δx[k], δu[k], δu[k+1], δs) + defect[k], all scaled,

where δs is the change in the duration of the interval's segment.
"""

import math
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
from simlab.numerics.compiled import LANES, allocating, jit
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
from simlab.support.arrays import Array, Indices, Mask, as_indices

# The state takes this many times more steps than its Jacobian: it alone sets a plan's accuracy.
REFINEMENT = 6
ROUGH_REFINEMENT = 3  # for a guess, or a path to track


def intervals_of(problem: Problem, trajectory: Trajectory) -> Array:
    """Return a trajectory's intervals, one for each node."""
    return intervals_between(
        problem.model,
        trajectory.points,
        trajectory.times,
        problem.propulsions,
        problem.aero_frequency,
        problem.start_time + trajectory.coast_time,
    )


@allocating
def defects(model: Model, intervals: Array, end: Array, scale: Array) -> tuple[Array, Array]:
    """Return the scaled defects, each a propagated state less the next node's, and the final
    miss."""
    reached = ends_of(model, intervals[:-1], REFINEMENT, 1)
    defect, miss = zeros((len(reached), STATES)), zeros((POINT,))
    for k in range(len(reached)):
        for j in range(STATES):
            defect[k, j] = (reached[k, j] - intervals[k + 1, j]) / scale[j]
    for j in range(POINT):
        miss[j] = (intervals[-1, j] - end[j]) / scale[j]
    return defect, miss


@allocating
def input_sizes(
    intervals: Array,
    scales: tuple[Array, float],
    present: Mask,
    free: Mask,
    segments: tuple[Indices, Array],
) -> Array:
    """Return the change in each input for a unit step in its scaled variable, as nodes × inputs.

    It is 0 for what the vehicle lacks, and for what is not among `Problem.free_inputs`.
    """
    (of_point, time_scale), (segment, durations) = scales, segments
    sizes = zeros((len(intervals), INPUTS))
    for k in range(len(intervals)):
        for j in range(POINT):
            sizes[k, j] = of_point[j] * present[j]
        write_control(sizes[k], NEXT_CONTROL.start, control_of(sizes[k]))
        sizes[k, DURATION] = intervals[k, DURATION] * time_scale / durations[segment[k]]
        sizes[k, TIME] = time_scale
        for j in range(INPUTS if len(free) else 0):
            sizes[k, j] *= free[k, j]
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
    old = plan.times, as_indices(plan.firsts), as_indices(tuple(starts or plan.firsts))
    points, times, firsts = _resampled(problem.model, intervals, old, nodes, since, problem.finest)
    return Trajectory(points, times, plan.coast_time, tuple(firsts.tolist()))


@jit
def _resampled(
    model: Model,
    intervals: Array,
    old: tuple[Array, Indices, Indices],
    nodes: int,
    since: float,
    finest: float,
) -> tuple[Array, Array, Indices]:
    """Each new point is the end of a part of an old interval of the same phase."""
    times, firsts, starts = old
    over = 0
    while over < len(starts) - 1 and times[starts[over + 1]] <= since:
        over += 1
    edges, phases = zeros((len(starts) - over + 1,)), np.zeros(len(starts) - over, np.intp)
    for i in range(len(phases)):
        edges[i] = times[starts[over + i]] if i else since
        for first in firsts[1:]:
            phases[i] += first <= starts[over + i]
    edges[-1] = times[-1]
    new, new_firsts = even_grid(edges, phases, nodes, finest)
    parts, phase, k = zeros((len(new), INTERVAL)), phases[0] - 1, 0
    for i in range(len(new)):
        if phase < phases[-1] and i == new_firsts[phase + 1 - phases[0]]:
            phase, k = phase + 1, firsts[phase + 1]
        stop = firsts[phase + 1] if phase + 1 < len(firsts) else len(times)
        while k < stop - 2 and not new[i] < times[k + 1]:
            k += 1
        span = times[k + 1] - times[k]
        shorten(intervals[k], (new[i] - times[k]) / span if span else math.nan, parts[i])
        new[i] -= since
    return ends_of(model, parts, ROUGH_REFINEMENT, 1), new, new_firsts


def ignition(problem: Problem, first: Array, coast_time: float) -> tuple[Array, Array]:
    """Return the point that the coast reaches, and its scaled Jacobian.

    The Jacobian is with respect to the `first` node, whose attitude may shape the coast, and then
    the coast time.
    """
    reached, jacobian, coast = problem.start.copy(), np.zeros((POINT, POINT + 1)), problem.coast
    if problem.free_attitude:
        reached[ATTITUDE] = first[ATTITUDE]
    if coast is None:
        return reached, jacobian
    ends = np.zeros((2, POINT))
    ends[0, STATE] = reached[STATE]
    if coast.holds_attitude:
        ends[0, RATE] = 0.0
    frequency = problem.aero_frequency + 2.0 / problem.time_scale
    times = np.array([0.0, coast_time])
    interval = intervals_between(
        coast.model, ends, times, np.array([(0.0, 0.0, 0.0, 0.0)]), frequency, 0.0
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
