"""The rest of the plan being flown, under the tracker, in the learned model."""

import math
from dataclasses import replace

import numpy as np

from simlab.arrays import Array
from simlab.guidance.belief import GUST, setting_for
from simlab.guidance.control.autopilot import predict
from simlab.guidance.laws.posing import Posed, Situation
from simlab.guidance.laws.protocol import Schedule
from simlab.guidance.laws.replanning import USABLE, Plan, gate_error
from simlab.guidance.margins import PATH_LIMITS
from simlab.model.cones import back_off, excesses
from simlab.model.state import AXIAL_THRUST, HEIGHT, THRUST
from simlab.numerics.vectors import as_vector
from simlab.planning.problem import Problem

SAMPLES = 24
LOWEST = 0.25  # of the gate's height: how near it may come to the ground, or to the cone there


def rehearsed(situation: Situation, plan: Plan, schedule: Schedule, posed: Posed) -> float:
    """Its `gate_error`, or infinity if it passes a limit of the present problem on the way."""
    estimate, problem = situation.estimate, posed.problem
    learned, points = situation.belief.learned.copy(), np.tile(situation.start, (SAMPLES + 1, 1))
    learned[GUST:] = 0.0
    points[0, THRUST] = setting_for(learned, as_vector(estimate.thrust))
    times = np.linspace(estimate.time, schedule.gate_time, SAMPLES + 1).tolist()
    flown = (situation.tuning, plan.posed.problem.model, schedule, learned)
    for k in range(SAMPLES):
        points[k + 1] = points[k]
        predict(*flown, times[k], times[k + 1], points[k + 1], situation.base.free_attitude)

    burn = points[1:][points[1:, AXIAL_THRUST] > 0]
    cone, *turning = (problem.limits[name] for name in PATH_LIMITS)
    inside = (
        len(burn) > 1
        and cone.margin(burn).min() >= (LOWEST - 1) * problem.end.item(HEIGHT)
        and all(limit.margin(burn).min() >= 0 for limit in turning)
        and _keeps_triggered(problem, burn)
    )
    to_its_gate = posed._replace(problem=replace(problem, end=plan.descent.point))
    return gate_error(to_its_gate, points[-1]) if inside else math.inf


def _keeps_triggered(problem: Problem, points: Array) -> bool:
    """With some margin, since the tracker has no guard on these limits."""
    if not problem.triggered or problem.backoff is None:
        return True
    values = problem.cones.values(points, problem.time_scale)[problem.always :]
    kept = (1 - USABLE) * problem.backoff[problem.always :]
    kept[::2] = 0.0
    back_off(values, kept)
    excess = excesses(values)
    return bool((np.minimum(excess[::2], excess[1::2]) <= 0).all())
