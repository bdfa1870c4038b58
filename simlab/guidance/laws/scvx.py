"""The SCvx laws: re-solving under a tracker, and the first plan alone."""

import math
from functools import lru_cache

import numpy as np

from simlab.guidance.belief import prior_of
from simlab.guidance.control.gains import attitude_bandwidth
from simlab.guidance.control.reference_path import schedule_for
from simlab.guidance.laws import concessions
from simlab.guidance.laws.concessions import CONCESSIONS
from simlab.guidance.laws.posing import Caution, Situation
from simlab.guidance.laws.protocol import Command, Estimate, Schedule, estimate_of
from simlab.guidance.laws.replanning import Plan, Replanner
from simlab.guidance.tuning import LAST_CALL, tuning_of
from simlab.model.dynamics import Model
from simlab.model.sizing import burn_time_estimate
from simlab.numerics.vectors import ZERO, as_vector
from simlab.planning.planner import solver_for
from simlab.planning.problem import problem_of
from simlab.planning.scvx.guesses import straight_line
from simlab.planning.subproblem.stagewise.solver import StagewiseSolver
from simlab.planning.trajectory import Trajectory
from simlab.planning.validation.check import check_plan
from simlab.scenario import Scenario
from simlab.scenario.briefing import Briefing, briefed, errors_of

FEWEST_NODES_AT_FIRST, FEWEST_NODES = 14, 9
LAST_SHARE = 0.1  # of the burn, which is flown without re-solving
DEAR = 1.5  # margins that multiply the first plan's propellant by more than this are given up


class Scvx:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.tuning = briefed(scenario, errors_of(scenario)), tuning_of(scenario)
        self.nodes = max(scenario.planner.nodes, FEWEST_NODES_AT_FIRST)
        method = scenario.planner.model_copy(update={"method": "adaptive", "nodes": self.nodes})
        self.base = problem_of(scenario.model_copy(update={"planner": method}))
        self.solver = solver_for(scenario.planner.solver)
        self.flying: tuple[Plan, Schedule] | None = None
        self.target = ZERO
        # Set whenever a landing is planned afresh: at the start, and after a divert.
        self.caution, self.duration = CONCESSIONS[0], self.tuning.burn_time

    def update(self, estimate: Estimate) -> Command | None:
        replanner, before = Replanner(self.solver), self.solver.seconds
        target, report = as_vector(estimate.target), {}
        if self.flying is None:
            guess, margins = _nominal(self.scenario.model_dump_json())
            situation = self._situation(estimate, guess, self.base.model)
            plan = replanner.closed(self._afresh(situation, replanner, margins))
            verdict = check_plan(plan.posed.problem, plan.trajectory)
            report = {"e_pos": verdict.e_pos, "e_att_deg": verdict.e_att_deg}
        elif not self.scenario.guidance.resolving:
            return None
        elif target != self.target:
            plan = self._afresh(self._after_divert(self.flying[0], estimate), replanner, 1.0)
        elif self.flying[1].gate_time - estimate.time < self._last_call(estimate):
            return None
        else:
            situation = self._rest(self.flying[0], estimate)
            plan = concessions.again(situation, replanner, *self.flying, self.caution)
        report |= {
            "iterations": replanner.iterations,
            "conic_solver_seconds": self.solver.seconds - before,
            "aimed_miss": math.dist(plan.posed.aim.site, target),
        }
        model = plan.posed.problem.model
        path = (model, plan.trajectory, plan.ignition, plan.descent)
        schedule = schedule_for(self.tuning, *path, estimate.actuator_lag)
        self.flying, self.target = (plan, schedule), target
        return Command(schedule, model, report)

    def _last_call(self, estimate: Estimate) -> float:
        """Nearer to the gate than this, the tracker does better than a new plan."""
        bandwidth = attitude_bandwidth(self.tuning, estimate.actuator_lag)
        return max(LAST_SHARE * self.duration, LAST_CALL / bandwidth)

    def _afresh(self, situation: Situation, replanner: Replanner, margins: float) -> Plan:
        self.caution, plan = concessions.afresh(situation, replanner, margins)
        self.duration = plan.trajectory.burn_time
        return plan

    def _situation(
        self,
        estimate: Estimate,
        guess: Trajectory,
        planned_with: Model | None = None,
        left: float = 1.0,
    ) -> Situation:
        belief = estimate._belief or prior_of(self.scenario, self.tuning)
        return Situation(self.base, self.tuning, estimate, belief, guess, planned_with, left)

    def _rest(self, plan: Plan, estimate: Estimate, whole: bool = False) -> Situation:
        """With what is left of a plan as the guess, on fewer nodes as time runs out."""
        last, model = plan.trajectory, plan.posed.problem.model
        since = min(max(estimate.time - plan.ignition, 0.0), 0.9 * last.burn_time)
        left = 1.0 if whole else min((last.burn_time - since) / self.duration, 1.0)
        nodes = max(math.ceil(left * (self.nodes - 1)) + 1, FEWEST_NODES)
        rest = last.resampled(model, nodes, since)
        rest = rest._replace(coast_time=max(plan.ignition - estimate.time, 0.0))
        return self._situation(estimate, rest, model, left)

    def _after_divert(self, plan: Plan, estimate: Estimate) -> Situation:
        """The guess is the rest of the last plan, unless the new target is much further off."""
        rest = self._rest(plan, estimate, whole=True)
        needed = burn_time_estimate(
            self.scenario, estimate.position - estimate.target, estimate.velocity
        )
        if needed < 1.3 * rest.guess.burn_time:
            return rest
        problem = rest.pose(CONCESSIONS[0]).problem
        return self._situation(estimate, straight_line(problem, self.nodes, needed))


@lru_cache(maxsize=8)
def _nominal(briefing_json: str) -> tuple[Trajectory, float]:
    """The warm start of every first plan, and the share of the margins that is worth its cost.

    They depend on the scenario alone, so keeping them cannot change a result.
    """
    law, replanner = Scvx(Briefing.model_validate_json(briefing_json)), Replanner(StagewiseSolver())
    estimate = estimate_of(0.0, law.base.start, np.zeros(3), prior_of(law.scenario, law.tuning))
    guess = straight_line(law.base, law.nodes, law.tuning.burn_time)
    plans: dict[float, Trajectory] = {}
    for share in (0.0, 0.4, 1.0):  # each from the plan with less margin
        posed = law._situation(estimate, guess).pose(Caution(share, 1.0))
        plan = replanner.thorough(posed, guess if plans else None)
        if not plan.fit:
            break
        guess = plans[share] = plan.trajectory
    if not plans:
        return plan.trajectory if plan.iterate.defect < 1.0 else guess, 1.0
    least = min(each.propellant for each in plans.values())
    chosen = max(share for share in plans if plans[share].propellant <= DEAR * least)
    # A margin that the nominal flight cannot afford at all may still suit a dispersed one.
    return plans[chosen], 1.0 if chosen == max(plans) else chosen


class OpenLoop(Scvx):
    """The first plan alone. `tuning_of` switches the tracker and the estimator off for it."""

    def update(self, estimate: Estimate) -> Command | None:
        return None if self.flying else super().update(estimate)
