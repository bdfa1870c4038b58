"""From a plan to the path and gains that the tracker follows."""

from typing import NamedTuple

import numpy as np

from simlab.arrays import Array, Indices
from simlab.guidance.control.gains import Feedback, feedback_along
from simlab.guidance.descent import Descent, descent_points, descent_times
from simlab.guidance.laws.protocol import Schedule
from simlab.guidance.tuning import Tuning
from simlab.model.state import MASS
from simlab.model.vehicle import Model
from simlab.planning.problem import Problem
from simlab.planning.propagation.discretization import legs_of, points_at
from simlab.planning.trajectory import Trajectory

KNOT_SPACING = 0.8  # at most, in radians at the attitude bandwidth
MOMENT = 1e-7  # of the control period: too short for the autopilot to take a step in


class Knots(NamedTuple):
    """A plan at the times that have gains of their own. Every node is among them."""

    times: Array  # rising, so a phase starts a moment after the one before it ends
    points: Array
    node: Indices  # the last at or before each
    share: Array  # of the way from there to the next


def knots_of(tuning: Tuning, problem: Problem, plan: Trajectory) -> Knots:
    spans = np.append(plan.times[1:] - plan.times[:-1], 0.0)
    counts = np.maximum(np.ceil(spans * (tuning.attitude_bandwidth / KNOT_SPACING)), 1).astype(int)
    node = np.repeat(np.arange(len(counts)), counts)
    share = (np.arange(len(node)) - (counts.cumsum() - counts)[node]) / counts[node]
    starts = plan.times.copy()
    starts[list(plan.firsts[1:])] += MOMENT * tuning.control_period
    points = points_at(problem, legs_of(problem, plan), node, share)
    return Knots(starts[node] + share * spans[node], points, node, share)


def feedback_for(
    tuning: Tuning, model: Model, times: Array, points: Array, gate_time: float, lag: float
) -> Feedback:
    return Feedback(*feedback_along(tuning, model, times, points, gate_time, lag))


def schedule_for(
    tuning: Tuning,
    problem: Problem,
    plan: Trajectory,
    ignition: float,
    descent: Descent,
    lag: float,
) -> Schedule:
    """The plan, and then the final descent."""
    burn, since = knots_of(tuning, problem, plan), descent_times(descent.gate, tuning)
    model, gate_time = (
        problem.model,
        ignition + burn.times.item(-1) + MOMENT * tuning.control_period,
    )
    times = np.concatenate([ignition + burn.times, gate_time + since])
    below = descent_points(tuning.envelope, model, descent, plan.points.item(-1, MASS), since)
    points = np.concatenate([burn.points, below])
    gains = feedback_for(tuning, model, times, points, gate_time, lag).gains
    return Schedule(times, points, gains, True, gate_time)
