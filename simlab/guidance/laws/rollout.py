"""The rest of the plan being flown, under the tracker, in the learned model."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from simlab.guidance.control.autopilot import LoadedCommand
from simlab.guidance.control.phasing import predicted
from simlab.guidance.laws.formulation import GuidanceProblem, ProblemBuilder
from simlab.guidance.laws.plan import Plan, gate_error
from simlab.guidance.margin_rules import CONE, PATH_LIMITS
from simlab.guidance.protocol import Command
from simlab.guidance.settings import SETTINGS
from simlab.guidance.tuning import Tuning
from simlab.model.cones import excesses
from simlab.model.estimate import Estimate, learned_in, point_in
from simlab.model.parameters import GUST, THRUST_SCALE, setting_for
from simlab.model.state import AXIAL_THRUST, HEIGHT, INPUTS, POINT, THRUST, TIME, VELOCITY
from simlab.numerics.vectors import as_vector
from simlab.planning.problem import Problem
from simlab.support.arrays import Array, Indices


class Flying(NamedTuple):
    """The plan that is being flown."""

    plan: Plan
    command: Command
    as_flown: Callable[[], Command]  # returns it with its gains, which only a rollout needs


def rollout(
    builder: ProblemBuilder, flying: Flying, formulation: GuidanceProblem
) -> tuple[float, bool]:
    """Return its `gate_error`, and whether it keeps the limits of the present problem."""
    plan, command = flying.plan, flying.as_flown()
    estimate, problem, gate_time = builder.estimate, formulation.problem, command.schedule.gate_time
    ends = [*command.phase_ends[estimate.phase :], gate_time]
    samples = (
        SETTINGS.rollout_samples_with_own_limits
        if problem.own_rows.any()
        else SETTINGS.rollout_samples
    )
    times = np.union1d(np.linspace(estimate.time, gate_time, samples + 1), ends)
    learned, points = (
        builder.parameter_estimate.learned.copy(),
        np.tile(builder.start, (len(times), 1)),
    )
    learned[GUST:] = 0.0
    variance = builder.parameter_estimate.covariance.item(THRUST_SCALE, THRUST_SCALE)
    learned[THRUST_SCALE] -= (
        SETTINGS.rollout_thrust_sigmas * math.sqrt(variance) * builder.scenario.guidance.margins
    )
    points[0, THRUST] = setting_for(learned, as_vector(estimate.thrust))
    phase, holds, loaded = estimate.phase, builder.base.free_attitude, LoadedCommand()
    for k, span in enumerate(pairwise(times.tolist()), 1):
        points[k] = points[k - 1]
        phase, _ = predicted(
            loaded, builder.tunings, phase, command, learned, span, points[k], holds
        )

    has_begun = estimate.phase > 0 or not builder.tunings[0].powered  # or else it may coast first
    lit = 1 + np.flatnonzero(np.logical_or.accumulate(points[1:, AXIAL_THRUST] > 0) | has_begun)
    burn, phases = points[lit], np.searchsorted(ends, times[lit])
    least = {CONE: (SETTINGS.lowest - 1) * problem.end.item(HEIGHT)}
    grazed = 0.0 if builder.scenario.guidance.margins else SETTINGS.violation  # as its plan may
    inside = len(burn) > 1 and all(
        (
            limit.along(times[lit][its], burn[its]) >= least.get(limit.name, -grazed * limit.size)
        ).all()
        for limit in problem.limits
        if (limit.name in PATH_LIMITS or limit.own) and (its := phases == limit.phase).any()
    )
    nodes = builder.guess.times.searchsorted(times[lit] - estimate.time - builder.guess.coast_time)
    inside = inside and _keeps_triggered(problem, burn, times[lit], phases, nodes)
    to_its_gate = formulation._replace(problem=replace(problem, end=plan.descent.point))
    return gate_error(to_its_gate, points[times.searchsorted(ends)]), inside


def _keeps_triggered(
    problem: Problem, points: Array, times: Array, phases: Indices, nodes: Indices
) -> bool:
    """With some of the margin at those `nodes`, since the tracker has no guard on these limits."""
    inputs = np.zeros((len(points), INPUTS))
    inputs[:, :POINT], inputs[:, TIME] = points, times
    for limit, rows in zip(problem.triggered, problem.choices, strict=True):
        at = np.flatnonzero(phases == limit.phase)
        sides = [excesses(problem.cones.values(inputs, np.full_like(at, row), at)) for row in rows]
        if problem.backoff is not None:
            sides[-1] += SETTINGS.rollout_trigger_margin * problem.backoff.amounts[rows[-1]].take(
                nodes[at], mode="clip"
            )
        if (np.min(sides, axis=0) > 0).any():
            return False
    return True


def impact_speed(tunings: Sequence[Tuning], estimate: Estimate, command: Command) -> float:
    """Return the speed on meeting the ground under a command, or at its end if it stops short."""
    learned, time, phase = learned_in(estimate), estimate.time, estimate.phase
    learned[GUST:] = 0.0
    point, step, loaded = point_in(estimate), tunings[-1].control_period, LoadedCommand()
    point[THRUST] = setting_for(learned, as_vector(estimate.thrust))
    while point[HEIGHT] > 0 and time < command.schedule.times[-1]:
        span = max(point[HEIGHT] / (4 * math.hypot(*point[VELOCITY]) + 1e-300), step)
        span = min(span, tunings[-1].period)
        phase, _ = predicted(
            loaded, tunings, phase, command, learned, (time, time + span), point, False
        )
        time += span
    return math.hypot(*point[VELOCITY])
