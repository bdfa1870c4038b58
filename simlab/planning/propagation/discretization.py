"""The propagation step: exact first-order-hold discretization by multiple shooting.

δx[k+1] = jacobian[k] · (δx[k], δu[k], δu[k+1], δs) + defect[k], all scaled,

where δs is the change in the duration of the interval's segment.
"""

from collections.abc import Sequence

import numpy as np

from simlab.arrays import Array, Indices
from simlab.model.state import (
    ATTITUDE,
    CONTROL,
    DURATION,
    INPUTS,
    NEXT_CONTROL,
    POINT,
    RATE,
    STATE,
    STATES,
)
from simlab.model.vehicle import Model
from simlab.numerics.compiled import LANES, jit
from simlab.planning.problem import Problem
from simlab.planning.propagation.batches import ends_of, legs_between, model_on, shortened
from simlab.planning.propagation.sensitivities import WORK, sensitivities
from simlab.planning.trajectory import Segments, Trajectory, even_grid

# The state takes this many times more steps than its Jacobian: it alone sets a plan's accuracy.
REFINEMENT = 6
ROUGH_REFINEMENT = 3  # for a guess, or a path to track


def legs_of(problem: Problem, trajectory: Trajectory) -> Array:
    """One for each node."""
    flows = problem.flows[trajectory.phase_of_node]
    return legs_between(
        problem.model, trajectory.points, trajectory.times, flows, problem.aero_frequency
    )


def defects(problem: Problem, legs: Array) -> Array:
    """intervals × 14: the propagated state less the next node's."""
    reached = ends_of(problem.model, legs[:-1], REFINEMENT)
    return (reached[:, STATE] - legs[1:, STATE]) / problem.scale[STATE]


def input_sizes(problem: Problem, legs: Array, segments: Segments) -> Array:
    """nodes × inputs: the change in each for a unit step in its scaled variable."""
    sizes = np.empty((len(legs), INPUTS))
    sizes[:, :POINT], sizes[:, NEXT_CONTROL] = problem.step_sizes, problem.step_sizes[CONTROL]
    sizes[:, DURATION] = (
        legs[:, DURATION] * (problem.time_scale / segments.durations)[segments.of_node]
    )
    return sizes


@jit
def jacobians(model: Model, legs: Array, sizes: Array) -> Array:
    """legs × 14 × inputs: the paper's A, B⁻, B⁺ and S side by side."""
    jacobian, work = np.zeros((len(legs), STATES, INPUTS)), np.empty(WORK)
    wanted = np.empty(INPUTS, np.intp)
    for k in range(len(legs)):
        count = 0
        for j in range(INPUTS):
            wanted[count] = j
            count += sizes[k, j] != 0.0
        for first in range(0, count, LANES):
            lanes = min(count - first, LANES)
            for i in range(INPUTS):
                for j in range(LANES):
                    work[1, i, j] = 0.0
            for j in range(lanes):
                work[1, wanted[first + j], j] = sizes[k, wanted[first + j]]
            sensitivities(model_on(model, legs[k]), legs[k], work)
            for i in range(STATES):
                per_size = 1.0 / sizes[k, i]
                for j in range(lanes):
                    jacobian[k, i, wanted[first + j]] = work[0, i, j] * per_size
    return jacobian


def points_at(problem: Problem, legs: Array, at: Indices, shares: Array) -> Array:
    """A share of the way through the interval after each node."""
    return ends_of(problem.model, shortened(legs, at, shares), ROUGH_REFINEMENT)


def resampled(
    problem: Problem, plan: Trajectory, nodes: int, since: float = 0.0, starts: Sequence[int] = ()
) -> Trajectory:
    """The burn from time `since` on, over an even grid that keeps the ends of the phases.

    It keeps the times of any other nodes among `starts` too. Phases that are over are left out.
    """
    times, phase_of = plan.times, plan.phase_of_node
    starts = starts or plan.firsts
    ends = times[[*starts[1:], -1]].tolist()
    left = [i for i, end in enumerate(ends) if not end <= since] or [len(ends) - 1]
    phases = [phase_of.item(starts[i]) for i in left]
    new, firsts = even_grid([since, *(ends[i] for i in left)], phases, nodes)
    at = times.searchsorted(new, side="right") - 1
    for old, first, stop in zip(plan.phases[phases[0] :], firsts, (*firsts[1:], None), strict=True):
        at[first:stop] = np.minimum(np.maximum(at[first:stop], old.start), old.stop - 2)
    shares = (new - times[at]) / (times[at + 1] - times[at])
    points = points_at(problem, legs_of(problem, plan), at, shares)
    return Trajectory(points, new - since, plan.coast_time, firsts)


def ignition(problem: Problem, first: Array, coast_time: float) -> tuple[Array, Array]:
    """The point that the coast reaches, and its scaled Jacobian.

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
    leg = legs_between(coast.model, ends, np.array([0.0, coast_time]), np.zeros((2, 2)), frequency)[
        :1
    ]
    sizes = np.zeros(INPUTS)
    sizes[STATE], sizes[DURATION] = problem.scale[STATE], problem.time_scale
    columns = jacobians(coast.model, leg, sizes[None])[0]
    moving = slice(0, ATTITUDE.start if coast.holds_attitude else STATES)
    reached[moving] = ends_of(coast.model, leg, REFINEMENT)[0, moving]
    jacobian[moving, POINT] = columns[moving, DURATION]
    if problem.free_attitude:
        jacobian[moving, ATTITUDE] = columns[moving, ATTITUDE]
    return reached, jacobian
