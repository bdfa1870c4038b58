"""The SCvx laws: re-solving under a tracker, and the first plan alone."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from simlab.arrays import Array
from simlab.guidance.descent import Gate
from simlab.guidance.margins import in_flight, with_thrust_to_spare
from simlab.guidance.protocol import Command, Estimate, NoSolution
from simlab.guidance.reference_path import schedule_for
from simlab.guidance.replanning import DEFECT, Replanner, arrives
from simlab.guidance.tuning import tuning_of
from simlab.model.state import ATTITUDE, GROUND_TRACK, MASS, POSITION, RATE, THRUST, VELOCITY
from simlab.planning import adaptive
from simlab.planning.diagnosis import obstacle
from simlab.planning.planner import solver_for
from simlab.planning.problem import Problem, problem_of
from simlab.planning.search import Iterate, Search
from simlab.planning.trajectory import Trajectory
from simlab.planning.tuned import TunedSolver
from simlab.scenario import Scenario

FEWEST_NODES = 7
# What to try in turn: the share of the margins, and of the gate's height.
CONCESSIONS = ((1.0, 1.0), (0.4, 1.0), (0.0, 1.0), (0.0, 0.0))


class Plan(NamedTuple):
    problem: Problem
    gate: Gate
    iterate: Iterate
    ignition: float  # the time of its first node
    site: Array  # where it lands

    @property
    def arrival(self) -> float:
        return self.ignition + self.iterate.trajectory.burn_time


class Scvx:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.tuning = scenario, tuning_of(scenario)
        adaptive_method = scenario.planner.model_copy(update={"method": "adaptive"})
        self.base = problem_of(scenario.model_copy(update={"planner": adaptive_method}))
        self.plan: Plan | None = None
        self.target = np.zeros(3)
        # Set whenever a landing is planned afresh: at the start, and after a divert.
        self.share, self.gate_share, self.duration = 1.0, 1.0, self.tuning.burn_time

    def update(self, estimate: Estimate) -> Command | None:
        replanner = Replanner(solver_for(self.scenario.planner.solver))
        report = {}
        if self.plan is None:
            plan = self._afresh(estimate, replanner, _nominal_plan(self.scenario.model_dump_json()))
            search = Search(plan.problem, replanner.solver)
            closed, verdict = adaptive.finish(search, plan.iterate)
            plan = plan._replace(iterate=closed, ignition=closed.trajectory.coast_time)
            replanner.iterations += search.iterations
            report = {"e_pos": verdict.e_pos, "e_att_deg": verdict.e_att_deg}
        elif not self.scenario.guidance.resolving:
            return None
        elif not np.array_equal(estimate.target, self.target):
            plan = self._afresh(estimate, replanner, self._rest(self.plan, estimate, True))
        elif self.plan.arrival - estimate.time < self._last_call():
            return None
        else:
            plan = self._again(self.plan, estimate, replanner)
        self.plan, self.target = plan, estimate.target
        report |= {
            "iterations": replanner.iterations,
            "conic_solver_seconds": replanner.solver.seconds,
            "pad_out_of_reach": float(not np.array_equal(plan.site, estimate.target)),
        }
        path = (plan.problem, plan.iterate.trajectory, plan.ignition, plan.gate)
        schedule = schedule_for(self.tuning, *path, estimate.actuator_lag)
        return Command(schedule, plan.problem.model, report)

    def _last_call(self) -> float:
        """Nearer to the gate than this, the tracker does better than a new plan."""
        return max(0.1 * self.duration, 4.0 / self.tuning.attitude_bandwidth)

    def _pose(
        self, estimate: Estimate, guess: Trajectory | None, site: Array | None, share: float, gate: float
    ) -> tuple[Problem, Gate]:
        burned = guess.points[0, MASS] - guess.points[-1, MASS] if guess else self.base.scale[MASS]
        return in_flight(
            self.base,
            self.tuning,
            estimate,
            site=site,
            time_to_go=guess.burn_time if guess else self.tuning.burn_time,
            landing_mass=max(estimate.mass - burned, self.scenario.vehicle.dry_mass),
            share=share * self.scenario.guidance.margins,
            gate_share=gate,
        )

    def _rest(self, plan: Plan, estimate: Estimate, every_node: bool = False) -> Trajectory:
        """What is left of a plan, with fewer nodes as time runs out."""
        last, nodes = plan.iterate.trajectory, self.scenario.planner.nodes
        since = min(max(estimate.time - plan.ignition, 0.0), 0.9 * last.burn_time)
        if not every_node:
            left = (last.burn_time - since) / self.duration
            nodes = min(max(math.ceil(left * (nodes - 1)) + 1, FEWEST_NODES), nodes)
        rest = last.resampled(plan.problem.model, nodes, since)
        if every_node:  # a new target may need far longer than is left
            rest = rest._replace(burn_time=max(rest.burn_time, 0.2 * self.tuning.burn_time))
        return rest._replace(coast_time=max(plan.ignition - estimate.time, 0.0))

    def _again(self, plan: Plan, estimate: Estimate, replanner: Replanner) -> Plan:
        guess = self._rest(plan, estimate)
        # Releasing margin as the flight goes on gives each re-solve room that the last one lacked.
        share = self.share * (0.4 + 0.6 * min(guess.burn_time / self.duration, 1.0))
        for kept in (1.0, 0.4, 0.0):
            problem, gate = self._pose(estimate, guess, plan.site, kept * share, self.gate_share)
            problem = with_thrust_to_spare(problem, estimate, kept * share, len(guess.points))
            now = replanner.warm(problem, guess, 8, math.inf)
            if arrives(problem, now, math.inf):
                return _plan(problem, gate, now, estimate)
        if now.defect < DEFECT:  # the solve converged, and the site is out of reach
            problem, gate = self._pose(estimate, guess, None, 0.4 * share, self.gate_share)
            problem, now = replanner.nearest(problem, guess)
            if arrives(problem, now, math.inf):
                return _plan(problem, gate, now, estimate)
        raise NoSolution("no plan reaches the gate from here")

    def _afresh(self, estimate: Estimate, replanner: Replanner, guess: Trajectory | None) -> Plan:
        """Give up the margins before the target, and the target before a soft landing."""
        for self.share, self.gate_share in CONCESSIONS:
            problem, gate = self._pose(estimate, guess, estimate.target, self.share, self.gate_share)
            now = replanner.warm(problem, guess, 12, 10 * adaptive.ROUGH) if guess else None
            if now is None or not arrives(problem, now, 0.01):
                now = replanner.thorough(problem, guess)
            if arrives(problem, now):
                self.duration = now.trajectory.burn_time
                return _plan(problem, gate, now, estimate)
            if guess is None and now.defect < 1.0:
                guess = now.trajectory
        plain = problem
        for self.share, self.gate_share in CONCESSIONS:
            problem, gate = self._pose(estimate, guess, None, self.share, self.gate_share)
            problem, now = replanner.nearest(problem, guess or now.trajectory)
            if arrives(problem, now):
                self.duration = now.trajectory.burn_time
                return _plan(problem, gate, now, estimate)
        raise NoSolution(obstacle(plain))


def _plan(problem: Problem, gate: Gate, now: Iterate, estimate: Estimate) -> Plan:
    site = np.array([0.0, *problem.end[GROUND_TRACK]])
    return Plan(problem, gate, now, estimate.time + now.trajectory.coast_time, site)


@lru_cache(maxsize=8)
def _nominal_plan(scenario_json: str) -> Trajectory | None:
    """The warm start of every first plan. It depends on the scenario alone, so it can be kept."""
    law = Scvx(Scenario.model_validate_json(scenario_json))
    start, wind = law.base.start, np.array(law.base.model.wind)
    parts = (start[part] for part in (POSITION, VELOCITY, ATTITUDE, RATE, THRUST))
    nominal = Estimate(0.0, start[MASS], *parts, np.zeros(3), wind, 1.0, 1.0, 0.0)
    try:
        return law._afresh(nominal, Replanner(TunedSolver()), None).iterate.trajectory
    except NoSolution:
        return None


class OpenLoop(Scvx):
    """The first plan alone. `tuning_of` switches the tracker and the estimator off for it."""

    def update(self, estimate: Estimate) -> Command | None:
        return None if self.plan else super().update(estimate)
