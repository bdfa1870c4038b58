"""The SCvx laws: re-solving under a tracker, and the first plan alone."""

import math
from functools import lru_cache, partial

import numpy as np

from simlab.guidance.control.gains import attitude_bandwidth
from simlab.guidance.control.phasing import planned_end, switch_time
from simlab.guidance.control.reference import with_gains
from simlab.guidance.laws import ranking
from simlab.guidance.laws.formulation import ProblemBuilder
from simlab.guidance.laws.minimum_impact import STILL_SOFT, MinimumImpact, cannot_stop
from simlab.guidance.laws.plan import Plan
from simlab.guidance.laws.replanning import replanner_for
from simlab.guidance.laws.rollout import Flying, impact_speed
from simlab.guidance.laws.setup import setup_of
from simlab.guidance.navigation.prior import ParameterEstimate, prior_of
from simlab.guidance.protocol import Command, NoSolution, track
from simlab.guidance.settings import SETTINGS
from simlab.guidance.tuning import LAST_SHARE, LEAST_TIME_TO_REPLAN, tunings_of
from simlab.model.estimate import Estimate, estimate_of, learned_in
from simlab.model.ground import range_to_site
from simlab.model.lags import RISEN
from simlab.model.parameters import PARAMETERS
from simlab.model.sizing import burn_time_estimate
from simlab.model.vehicle import Model
from simlab.numerics.vectors import ZERO, as_vector
from simlab.planning.given_plan import GivenPlan, PlanMapping
from simlab.planning.planner import solver_for
from simlab.planning.propagation.discretization import resampled
from simlab.planning.scvx.guesses import straight_line
from simlab.planning.subproblem.stagewise.solver import StagewiseSolver
from simlab.planning.trajectory import Trajectory
from simlab.planning.validation.flying import errors, flown_accurately
from simlab.scenario import Scenario
from simlab.scenario.onboard import (
    OnboardConfiguration,
    for_guidance,
    without_feedback,
)


class Scvx:
    """Successive convexification from each estimate to the gate, flown by `simlab.track`."""

    wake_on: tuple[str, ...] = ("thrust_jump",)
    open_loop = False
    times_phases = True

    def __init__(self, scenario: Scenario) -> None:
        known = for_guidance(scenario)
        self.scenario = without_feedback(known) if self.open_loop else known
        self.tunings = tunings_of(self.scenario)
        self.tuning, self.prior = self.tunings[-1], prior_of(self.scenario)
        self.setup = setup_of(self.scenario)
        self.base = self.setup.base
        self._forget()

    def _forget(self) -> None:
        self.nodes = self.base.scenario.planner.nodes  # of the last plan from a rough guess
        self.solver = solver_for(self.scenario.planner.solver)
        self.replanner = replanner_for(self.scenario.planner.method, self.solver, self.nodes)
        self.flying: Flying | None = None
        self.lit_at = -math.inf  # by the last plan that was made with the engine off
        self.target = ZERO  # as the last plan knew it
        self.thrust_jumped = self.jump_unanswered = False  # ever, and since the last plan
        self.minimum_impact: MinimumImpact | None = None  # once a loss of thrust has left no plan
        self.duration = self.tuning.burn_time  # of the last plan that was made from a rough guess
        self.deadline = math.inf
        self.called_at = 0.0
        self.failures = 0  # of re-solves in a row, with the last plan off its course

    @property
    def totals(self) -> dict[str, float]:
        """The work of the solver in this flight, failed solves included."""
        tally = self.solver.tally
        return {"subproblems": tally.subproblems, "solver_fallbacks": tally.fallbacks}

    def update(self, estimate: Estimate) -> Command | None:
        """Return a new plan, or None to keep the last one. At time 0 it starts a new flight."""
        if estimate.time == 0 and self.flying:
            self._forget()
        if "thrust_jump" in estimate.events:
            if not self.thrust_jumped:
                self.replanner.earn(math.inf)
            self.thrust_jumped = self.jump_unanswered = True
        self.replanner.earn((estimate.time - self.called_at) / self.tuning.period)
        self.called_at = estimate.time
        if self.minimum_impact:
            return self.minimum_impact.update(estimate)
        try:
            return self._planned(estimate)
        except NoSolution:
            if not (self.flying and self.thrust_jumped):
                raise
            minimum_impact = MinimumImpact(self.scenario)
            braking, kept = minimum_impact.update(estimate), self.flying.as_flown()
            speeds = [impact_speed(self.tunings, estimate, each) for each in (kept, braking)]
            if speeds[0] < max(STILL_SOFT * self.flying.plan.descent.gate.speed, speeds[1]):
                raise
            self.minimum_impact = minimum_impact
            return braking

    def _planned(self, estimate: Estimate) -> Command | None:
        replanner, before, last = self.replanner, self.solver.tally.seconds, self.flying
        replanner.iterations = 0
        target, report = as_vector(estimate.target), {}
        if last is None:
            guess = _nominal(self.setup.usual, self.open_loop)
            builder = self._builder(estimate, guess, self.base.model)
            plan = replanner.closed(self._cold_solve(builder))
            replanner.earn(math.inf)
            flown = flown_accurately(plan.formulation.problem, plan.trajectory, samples=1)
            e_pos, e_att_deg = errors(flown.points, plan.trajectory.points)
            report = {"e_pos": float(e_pos.max()), "e_att_deg": float(e_att_deg.max())}
        elif self.open_loop or not self.scenario.guidance.resolving or self._starting(estimate):
            return None
        elif target != self.target:
            if "divert" in estimate.events:
                replanner.earn(math.inf)
            if not replanner.can_search:
                raise NoSolution("the last search found no plan")
            plan = self._cold_solve(self._after_divert(last.plan, estimate))
        elif self._too_late(last.command, estimate):
            return None
        elif self.jump_unanswered and cannot_stop(self.tunings, estimate):
            raise NoSolution("too little thrust is left to stop")
        elif self.jump_unanswered and replanner.can_search:
            plan = self._cold_solve(self._rest(last.plan, estimate, whole=True))
        elif "thrust_jump" in estimate.events:  # one of many, which waits for the period's re-solve
            return None
        else:
            plan = self._solved_again(last, estimate)
        self.failures = 0
        report |= {
            "iterations": replanner.iterations,
            "conic_solver_seconds": self.solver.tally.seconds - before,
            "aimed_miss": range_to_site(plan.site, target, self.scenario.target.radius or 0.0),
        }
        if (
            self.tuning.lags.starting
            and self.tunings[0].powered
            and not (estimate.phase or estimate.thrust.any())
        ):
            self.lit_at = plan.ignition - self.tuning.lags.start_up
        first_phase = (
            len(self.tunings) - len(plan.trajectory.firsts) if self.scenario.phases else None
        )
        given = GivenPlan(plan.trajectory, plan.ignition, first_phase, plan.formulation.learned)
        command = track(PlanMapping(given), final_descent=plan.formulation.descent.gate)
        command.report.update(report)
        as_flown = partial(with_gains, command, self.scenario, self.tunings, estimate)
        self.flying, self.target, self.jump_unanswered = (
            Flying(plan, command, as_flown),
            target,
            False,
        )
        return command

    def _solved_again(self, last: Flying, estimate: Estimate) -> Plan:
        """Short re-solves that keep failing would spend the budget as it comes, and never converge.
        So it is then saved for a longer one."""
        is_stale = self.failures >= SETTINGS.failures_to_save
        if is_stale and not self.replanner.can_search:
            raise NoSolution("the last search found no plan")
        builder = self._rest(last.plan, estimate, whole=is_stale)
        try:
            return ranking.warm_solve(builder, self.replanner, last, self.deadline, is_stale)
        except NoSolution as failure:
            self.failures = self.failures + 1 if str(failure) == ranking.NO_PLAN else 0
            raise

    def _starting(self, estimate: Estimate) -> bool:
        """Return whether the engine has been lit or shut down, and its thrust has yet to follow."""
        assert self.flying is not None
        lags, time = self.tuning.lags, estimate.time
        if not (lags.starting or lags.shutdown):
            return False
        for phase in range(max(estimate.phase - 1, 0), estimate.phase + 1):
            lasts = RISEN * lags.shutdown if self.tunings[phase].powered else lags.starting
            if 0 <= time - switch_time(self.tunings, self.flying.command, phase) < lasts:
                return True
        return 0 <= time - self.lit_at < lags.starting

    def _too_late(self, command: Command, estimate: Estimate) -> bool:
        """Near the gate or a waypoint, and at a constant velocity, the tracker does better than a
        new plan."""
        phase, *later = self.base.phases[estimate.phase :]
        if phase.velocity is not None:
            return True
        bandwidth = attitude_bandwidth(self.tuning, estimate.actuator_lag)
        least_time = max(
            LAST_SHARE * self.duration * self.tuning.approach_time / self.tuning.burn_time,
            LEAST_TIME_TO_REPLAN / bandwidth,
        )
        least_time += SETTINGS.delays_to_replan * self.tuning.lags.steering.least
        is_placed = (phase.until and phase.until.position) or (
            later and later[0].velocity is not None
        )
        own = (
            least_time
            if is_placed
            else SETTINGS.least_phase_to_replan * self.tuning.period + phase.shortest
        )
        to_gate = command.schedule.gate_time - estimate.time
        return to_gate < least_time or planned_end(command, estimate.phase) - estimate.time < own

    def _cold_solve(self, builder: ProblemBuilder) -> Plan:
        plan = ranking.cold_solve(builder, self.replanner)
        self.duration = plan.trajectory.burn_time
        self.deadline = plan.ignition + SETTINGS.overdue * self.duration
        return plan

    def _builder(
        self,
        estimate: Estimate,
        guess: Trajectory,
        planned_with: Model | None = None,
        left: float = 1.0,
        fine: bool = False,
    ) -> ProblemBuilder:
        covariance = self.prior.covariance.copy()
        if estimate.covariance is not None:
            covariance[:, :PARAMETERS] = estimate.covariance
        parameter_estimate = ParameterEstimate(learned_in(estimate), covariance, self.prior.drift)
        return ProblemBuilder(
            self.setup, estimate, parameter_estimate, guess, planned_with, left, fine
        )

    def _rest(self, plan: Plan, estimate: Estimate, whole: bool = False) -> ProblemBuilder:
        """With what is left of a plan as the guess, on fewer nodes as time runs out."""
        last, model = plan.trajectory, plan.formulation.problem.model
        since = max(estimate.time - plan.ignition, 0.0)
        left = 1.0 if whole else min((last.burn_time - since) / self.duration, 1.0)
        over = estimate.phase - (len(self.tunings) - len(last.firsts))
        since = max(min(since, 0.9 * last.burn_time), last.times.item(last.firsts[over]))
        fewest = SETTINGS.fewest_nodes + SETTINGS.nodes_for_a_phase * (
            len(self.tunings) - 1 - estimate.phase
        )
        nodes = max(math.ceil(left * (self.nodes - 1)) + 1, fewest)
        fine = plan.formulation.fine and not plan.formulation.anywhere and not whole
        nodes *= SETTINGS.finer if fine else 1
        rest = resampled(
            plan.formulation.problem, last, plan.iterate.residuals.intervals, nodes, since
        )
        rest = rest._replace(coast_time=max(plan.ignition - estimate.time, 0.0))
        return self._builder(estimate, rest, model, left, fine)

    def _after_divert(self, plan: Plan, estimate: Estimate) -> ProblemBuilder:
        """The guess is the rest of the last plan, unless the new target is much further off."""
        rest = self._rest(plan, estimate, whole=True)
        needed = burn_time_estimate(
            self.scenario, estimate.position - estimate.target, estimate.velocity
        )
        if fastest := self.base.phases[estimate.phase].scenario.limits.max_speed:
            needed = max(
                needed,
                math.dist(estimate.position, estimate.target) / (SETTINGS.mean_speed * fastest),
            )
        if (
            needed < SETTINGS.far_divert * rest.guess.burn_time
            or not self.tunings[estimate.phase].powered
        ):
            return rest
        problem = rest.build().problem
        longer = min(max(needed / self.tuning.burn_time, 1.0), SETTINGS.finer)
        self.nodes = round(longer * self.base.scenario.planner.nodes)
        return self._builder(estimate, straight_line(problem, self.nodes, needed))


@lru_cache(maxsize=8)
def _nominal(configuration_json: str, open_loop: bool) -> Trajectory:
    """The warm start of every first plan.

    It depends on the scenario alone, so keeping it cannot change a result.
    """
    law = (OpenLoop if open_loop else Scvx)(
        OnboardConfiguration.model_validate_json(configuration_json)
    )
    replanner = replanner_for(law.scenario.planner.method, StagewiseSolver(), law.nodes)
    estimate = estimate_of(
        0.0, law.base.start, np.zeros(3), law.prior.learned, law.prior.covariance
    )
    guess = straight_line(law.base, law.nodes, law.tuning.burn_time)
    for first in (True, False):  # the margins follow from the spread along a plan
        formulation = law._builder(estimate, guess).build()
        plan = replanner.thorough(formulation, None if first else guess)
        if plan.iterate.defect < 1.0:
            guess = plan.trajectory
        if not plan.acceptable:
            break
    return guess


class OpenLoop(Scvx):
    """The first plan alone, with no feedback and no estimator."""

    wake_on = ()
    open_loop = True
