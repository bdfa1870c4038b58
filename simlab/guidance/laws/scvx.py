"""The SCvx laws: re-solving under a tracker, and the first plan alone."""

import math
from functools import lru_cache

import numpy as np

from simlab.guidance.control.gains import attitude_bandwidth
from simlab.guidance.control.phasing import planned_end
from simlab.guidance.control.reference_path import knots_of, schedule_for
from simlab.guidance.laws import fallbacks
from simlab.guidance.laws.fallbacks import RELAXATIONS
from simlab.guidance.laws.formulation import MarginScales, ProblemBuilder
from simlab.guidance.laws.minimum_impact import STILL_SOFT, MinimumImpact, cannot_stop
from simlab.guidance.laws.replanning import Plan, Replanner, replanner_for
from simlab.guidance.laws.rollout import impact_speed
from simlab.guidance.navigation.parameters import prior_of
from simlab.guidance.protocol import Command, Estimate, NoSolution, estimate_of
from simlab.guidance.tuning import LEAST_TIME_TO_REPLAN, tunings_of
from simlab.model.sizing import burn_time_estimate
from simlab.model.vehicle import Model
from simlab.numerics.vectors import ZERO, as_vector
from simlab.planning.planner import solver_for
from simlab.planning.problem import problem_of
from simlab.planning.propagation.discretization import resampled
from simlab.planning.scvx.guesses import straight_line
from simlab.planning.subproblem.stagewise.solver import StagewiseSolver
from simlab.planning.trajectory import Trajectory
from simlab.planning.validation.flying import errors, flown_accurately
from simlab.scenario import Scenario
from simlab.scenario.onboard import OnboardConfiguration, errors_of, with_errors

FEWEST_NODES_AT_FIRST, FEWEST_NODES = 14, 9
NODES_FOR_A_PHASE = 4  # more, for each phase after the first
LEAST_PHASE_TO_REPLAN = 0.5  # periods before its end: what is left would be too short to plan
LAST_SHARE = 0.1  # of the burn, which is flown without re-solving
MOST_MARGIN_COST = (
    1.5  # margins that multiply the first plan's propellant by more than this are given up
)


class Scvx:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.tunings = (
            with_errors(scenario, errors_of(scenario)),
            tunings_of(scenario),
        )
        self.tuning, more = self.tunings[-1], NODES_FOR_A_PHASE * (len(self.tunings) - 1)
        self.nodes = max(scenario.planner.nodes, FEWEST_NODES_AT_FIRST + more)
        settings = {"enforce": "nodes", "nodes": self.nodes}
        method = scenario.planner.model_copy(update=settings)
        self.base = problem_of(scenario.model_copy(update={"planner": method}))
        self.solver = solver_for(scenario.planner.solver)
        self.flying: tuple[Plan, Command] | None = None
        self.target, self.jumps = ZERO, 0  # as the last plan knew them
        self.minimum_impact: MinimumImpact | None = None  # once a loss of thrust has left no plan
        # Set whenever a landing is planned afresh: at the start, and after a divert.
        self.scales, self.duration = RELAXATIONS[0], self.tuning.burn_time

    def update(self, estimate: Estimate) -> Command | None:
        if self.minimum_impact:
            return self.minimum_impact.update(estimate)
        try:
            return self._planned(estimate)
        except NoSolution:
            if not (self.flying and estimate._thrust_jumps):
                raise
            (plan, kept), minimum_impact = self.flying, MinimumImpact(self.scenario)
            braking = minimum_impact.update(estimate)
            speeds = [impact_speed(self.tunings, estimate, each) for each in (kept, braking)]
            if speeds[0] < max(STILL_SOFT * plan.descent.gate.speed, speeds[1]):
                raise
            self.minimum_impact = minimum_impact
            return braking

    def _planned(self, estimate: Estimate) -> Command | None:
        replanner = replanner_for(self.scenario.planner.method, self.solver)
        before = self.solver.tally.seconds
        target, report = as_vector(estimate.target), {}
        if self.flying is None:
            guess, margins = _nominal(self.scenario.usual or self.scenario.model_dump_json())
            builder = self._builder(estimate, guess, self.base.model)
            plan = replanner.closed(self._cold_solve(builder, replanner, margins))
            flown = flown_accurately(plan.formulation.problem, plan.trajectory, samples=1)
            e_pos, e_att_deg = errors(flown.points, plan.trajectory.points)
            report = {"e_pos": e_pos.max(), "e_att_deg": e_att_deg.max()}
        elif not self.scenario.guidance.resolving:
            return None
        elif target != self.target:
            plan = self._cold_solve(self._after_divert(self.flying[0], estimate), replanner, 1.0)
        elif self._too_late(self.flying[1], estimate):
            return None
        elif estimate._thrust_jumps > self.jumps:
            if cannot_stop(self.tunings, estimate):
                raise NoSolution("too little thrust is left to stop")
            plan = self._cold_solve(
                self._rest(self.flying[0], estimate, whole=True), replanner, 1.0
            )
        else:
            builder = self._rest(self.flying[0], estimate)
            plan = fallbacks.warm_solve(builder, replanner, *self.flying, self.scales)
        report |= {
            "iterations": replanner.iterations,
            "conic_solver_seconds": self.solver.tally.seconds - before,
            "aimed_miss": math.dist(plan.formulation.aim.site, target),
        }
        problem, burn = plan.formulation.problem, plan.trajectory
        knots = knots_of(self.tuning, problem.model, burn, plan.iterate.residuals.intervals)
        schedule = schedule_for(
            self.tuning, problem.model, knots, plan.ignition, plan.descent, estimate.actuator_lag
        )
        planned = (plan.ignition + burn.times.item(first) for first in burn.firsts[1:])
        ends = (*[-math.inf] * (len(self.tunings) - len(burn.firsts)), *planned, math.inf)
        self.flying, self.target = (plan, Command(schedule, problem.model, report, ends)), target
        self.jumps = estimate._thrust_jumps
        return self.flying[1]

    def _too_late(self, command: Command, estimate: Estimate) -> bool:
        """Near the gate or a waypoint, the tracker does better than a new plan."""
        bandwidth = attitude_bandwidth(self.tuning, estimate.actuator_lag)
        least_time = max(LAST_SHARE * self.duration, LEAST_TIME_TO_REPLAN / bandwidth)
        until = self.base.phases[estimate.phase].until
        own = least_time if until and until.position else LEAST_PHASE_TO_REPLAN * self.tuning.period
        to_gate = command.schedule.gate_time - estimate.time
        return to_gate < least_time or planned_end(command, estimate.phase) - estimate.time < own

    def _cold_solve(self, builder: ProblemBuilder, replanner: Replanner, margins: float) -> Plan:
        self.scales, plan = fallbacks.cold_solve(builder, replanner, margins)
        self.duration = plan.trajectory.burn_time
        return plan

    def _builder(
        self,
        estimate: Estimate,
        guess: Trajectory,
        planned_with: Model | None = None,
        left: float = 1.0,
    ) -> ProblemBuilder:
        parameter_estimate = estimate._parameter_estimate or prior_of(self.scenario, self.tuning)
        return ProblemBuilder(
            self.base, self.tunings, estimate, parameter_estimate, guess, planned_with, left
        )

    def _rest(self, plan: Plan, estimate: Estimate, whole: bool = False) -> ProblemBuilder:
        """With what is left of a plan as the guess, on fewer nodes as time runs out."""
        last, model = plan.trajectory, plan.formulation.problem.model
        since = max(estimate.time - plan.ignition, 0.0)
        left = 1.0 if whole else min((last.burn_time - since) / self.duration, 1.0)
        over = estimate.phase - (len(self.tunings) - len(last.firsts))
        since = max(min(since, 0.9 * last.burn_time), last.times.item(last.firsts[over]))
        fewest = FEWEST_NODES + NODES_FOR_A_PHASE * (len(self.tunings) - 1 - estimate.phase)
        nodes = max(math.ceil(left * (self.nodes - 1)) + 1, fewest)
        rest = resampled(
            plan.formulation.problem, last, plan.iterate.residuals.intervals, nodes, since
        )
        rest = rest._replace(coast_time=max(plan.ignition - estimate.time, 0.0))
        return self._builder(estimate, rest, model, left)

    def _after_divert(self, plan: Plan, estimate: Estimate) -> ProblemBuilder:
        """The guess is the rest of the last plan, unless the new target is much further off."""
        rest = self._rest(plan, estimate, whole=True)
        needed = burn_time_estimate(
            self.scenario, estimate.position - estimate.target, estimate.velocity
        )
        if needed < 1.3 * rest.guess.burn_time:
            return rest
        problem = rest.build(RELAXATIONS[0]).problem
        return self._builder(estimate, straight_line(problem, self.nodes, needed))


@lru_cache(maxsize=8)
def _nominal(configuration_json: str) -> tuple[Trajectory, float]:
    """The warm start of every first plan, and the share of the margins that is worth its cost.

    They depend on the scenario alone, so keeping them cannot change a result.
    """
    law = Scvx(OnboardConfiguration.model_validate_json(configuration_json))
    replanner = replanner_for(law.scenario.planner.method, StagewiseSolver())
    estimate = estimate_of(0.0, law.base.start, np.zeros(3), prior_of(law.scenario, law.tuning))
    guess = straight_line(law.base, law.nodes, law.tuning.burn_time)
    plans: dict[float, Trajectory] = {}
    for share in (0.0, 0.4, 1.0):  # each from the plan with less margin
        formulation = law._builder(estimate, guess).build(MarginScales(share, 1.0))
        plan = replanner.thorough(formulation, guess if plans else None)
        if not plan.acceptable:
            break
        guess = plans[share] = plan.trajectory
    if not plans:
        return plan.trajectory if plan.iterate.defect < 1.0 else guess, 1.0
    least = min(each.propellant for each in plans.values())
    chosen = max(share for share in plans if plans[share].propellant <= MOST_MARGIN_COST * least)
    # A margin that the nominal flight cannot afford at all may still suit a dispersed one.
    return plans[chosen], 1.0 if chosen == max(plans) else chosen


class OpenLoop(Scvx):
    """The first plan alone. `tunings_of` switches the tracker and the estimator off for it."""

    def update(self, estimate: Estimate) -> Command | None:
        return None if self.flying else super().update(estimate)
