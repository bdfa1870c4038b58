"""A plan on another grid: what is left of it as a guess, and even samples of it for export."""

import math

import numpy as np

from simlab.model.state import DURATION, MASS, POSITION, STATE
from simlab.planning.given_plan import GivenPlan
from simlab.planning.problem import Problem
from simlab.planning.propagation.batches import ends_of, shortened
from simlab.planning.propagation.discretization import intervals_of, resampled
from simlab.planning.trajectory import Trajectory
from simlab.planning.validation.flying import flown_accurately
from simlab.support.errors import InputError

LEAST_LEFT = 0.1  # of a guess's first phase still to fly, however late the start is
MOST_SAMPLES = 2_000_000
EXPORT_REFINEMENT = 24  # four times the planner's own steps, so 256 times as accurate


def rest_of(given: GivenPlan, problem: Problem) -> Trajectory:
    """Return the part of a plan from the problem's start on, over the problem's nodes."""
    plan, count = given.trajectory, len(problem.phases)
    if len(plan.firsts) < count:
        raise InputError(
            f"The guess has {len(plan.firsts)} phases, but {count} are still to fly. Give a plan "
            "of a scenario with the same phases."
        )
    first = plan.firsts[-count]
    points, times = (
        plan.points[first:] * problem.free_in_phases[plan.phase_of_node[first:] - len(plan.firsts)],
        plan.times[first:] - plan.times[first],
    )
    plan = Trajectory(points, times, firsts=tuple(each - first for each in plan.firsts[-count:]))
    late = problem.start_time - given.ignition - given.trajectory.times.item(first)
    since = min(max(late, 0.0), (1 - LEAST_LEFT) * plan.times.item(plan.phases[0].stop - 1))
    rest = resampled(
        problem, plan, intervals_of(problem, plan), problem.scenario.planner.nodes, since
    )
    rest.points[:, MASS] += problem.start[MASS] - rest.points[0, MASS]
    # After a divert, the guess moves over to the new target as it goes.
    moved = (problem.end - rest.points[-1]) * (problem.end_weight > 0)
    rest.points[:, POSITION] += np.outer(rest.times / rest.burn_time, moved[POSITION])
    return rest._replace(
        coast_time=min(max(-late, 0.0), problem.coast.longest) if problem.coast else 0.0
    )


def sampled_evenly(problem: Problem, plan: Trajectory, rate: float) -> Trajectory:
    """Return the plan's controls and the states that they give, at multiples of 1/rate and at its
    end."""
    if (count := math.ceil(plan.burn_time * rate * (1 - 1e-12))) > MOST_SAMPLES:
        raise InputError(
            f"rate = {rate:g} would give {count:,} samples. The most is {MOST_SAMPLES:,}."
        )
    times, intervals = (
        np.append(np.arange(count) / rate, plan.burn_time),
        intervals_of(problem, plan),
    )
    intervals[:, STATE] = flown_accurately(problem, plan, samples=1).points[:, STATE]
    at = np.minimum(plan.times.searchsorted(times, side="right"), len(plan.times) - 1) - 1
    parts = shortened(intervals, at, (times - plan.times[at]) / intervals[at, DURATION])
    firsts = tuple(at.searchsorted(plan.firsts).tolist())
    return Trajectory(
        ends_of(problem.model, parts, EXPORT_REFINEMENT, 1), times, plan.coast_time, firsts
    )
