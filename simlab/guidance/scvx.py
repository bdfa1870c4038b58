"""The SCvx laws: re-solving under a tracker, and the first plan alone."""

import math
from collections.abc import Sequence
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
DEAR = 1.2  # margins that multiply the propellant by more than this are given up


class Caution(NamedTuple):
    margins: float  # the share of each that is held back
    gate: float  # the share of its height


CONCESSIONS = (Caution(1.0, 1.0), Caution(0.4, 1.0), Caution(0.0, 1.0), Caution(0.0, 0.0))


class Plan(NamedTuple):
    problem: Problem
    gate: Gate
    iterate: Iterate
    made_for: float  # the time of its start, before any coast

    @property
    def trajectory(self) -> Trajectory:
        return self.iterate.trajectory

    @property
    def ignition(self) -> float:
        return self.made_for + self.trajectory.coast_time

    @property
    def site(self) -> Array:
        return np.array([0.0, *self.problem.end[GROUND_TRACK]])


class Scvx:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.tuning = scenario, tuning_of(scenario)
        method = scenario.planner.model_copy(update={"method": "adaptive"})
        self.base = problem_of(scenario.model_copy(update={"planner": method}))
        self.plan: Plan | None = None
        self.target = np.zeros(3)
        # Set whenever a landing is planned afresh: at the start, and after a divert.
        self.caution, self.duration = CONCESSIONS[0], self.tuning.burn_time

    def update(self, estimate: Estimate) -> Command | None:
        replanner = Replanner(solver_for(self.scenario.planner.solver))
        plan, report = self.plan, {}
        if plan is None:
            plan = self._afresh(estimate, replanner, *_nominal(self.scenario.model_dump_json()))
            search = Search(plan.problem, replanner.solver)
            closed, verdict = adaptive.finish(search, plan.iterate)
            replanner.iterations += search.iterations
            plan = plan._replace(iterate=closed)
            report = {"e_pos": verdict.e_pos, "e_att_deg": verdict.e_att_deg}
        elif not self.scenario.guidance.resolving:
            return None
        elif not np.array_equal(estimate.target, self.target):
            rest = self._rest(plan, estimate, self.scenario.planner.nodes)
            longer = rest._replace(burn_time=max(rest.burn_time, 0.2 * self.tuning.burn_time))
            plan = self._afresh(estimate, replanner, longer, CONCESSIONS)
        elif plan.ignition + plan.trajectory.burn_time - estimate.time < self._last_call():
            return None
        else:
            plan = self._again(plan, estimate, replanner)
        self.plan, self.target = plan, estimate.target
        report |= {
            "iterations": replanner.iterations,
            "conic_solver_seconds": replanner.solver.seconds,
            "pad_out_of_reach": float(not np.array_equal(plan.site, estimate.target)),
        }
        path = (plan.problem, plan.trajectory, plan.ignition, plan.gate)
        schedule = schedule_for(self.tuning, *path, estimate.actuator_lag)
        return Command(schedule, plan.problem.model, report)

    def _last_call(self) -> float:
        """Nearer to the gate than this, the tracker does better than a new plan."""
        return max(0.1 * self.duration, 3.0 / self.tuning.attitude_bandwidth)

    def _pose(
        self, estimate: Estimate, guess: Trajectory | None, site: Array | None, caution: Caution
    ) -> tuple[Problem, Gate]:
        burned = guess.propellant if guess else self.base.scale[MASS]
        return in_flight(
            self.base,
            self.tuning,
            estimate,
            site=site,
            time_to_go=guess.burn_time if guess else self.tuning.burn_time,
            nodes=len(guess.points) if guess else self.scenario.planner.nodes,
            landing_mass=max(estimate.mass - burned, self.scenario.vehicle.dry_mass),
            share=caution.margins * self.scenario.guidance.margins,
            gate_share=caution.gate,
        )

    def _rest(self, plan: Plan, estimate: Estimate, nodes: int | None = None) -> Trajectory:
        """What is left of a plan, by default with fewer nodes as time runs out."""
        last, most = plan.trajectory, self.scenario.planner.nodes
        since = min(max(estimate.time - plan.ignition, 0.0), 0.9 * last.burn_time)
        left = (last.burn_time - since) / self.duration
        nodes = nodes or min(max(math.ceil(left * (most - 1)) + 1, FEWEST_NODES), most)
        rest = last.resampled(plan.problem.model, nodes, since)
        return rest._replace(coast_time=max(plan.ignition - estimate.time, 0.0))

    def _again(self, plan: Plan, estimate: Estimate, replanner: Replanner) -> Plan:
        guess = self._rest(plan, estimate)
        # Releasing margin as the flight goes on gives each re-solve room that the last one lacked.
        share = self.caution.margins * (0.4 + 0.6 * min(guess.burn_time / self.duration, 1.0))
        found = []
        for kept in (share, 0.4 * share, 0.0) if share else (0.0,):
            problem, gate = self._pose(
                estimate, guess, plan.site, self.caution._replace(margins=kept)
            )
            problem = with_thrust_to_spare(problem, estimate, kept, len(guess.points))
            now = replanner.again(problem, guess)
            if arrives(problem, now, math.inf):
                found.append(Plan(problem, gate, now, estimate.time))
                if now.trajectory.propellant < DEAR**0.5 * guess.propellant:
                    return found[-1]
        if found:
            return _most_cautious(found, DEAR**0.5)
        if now.defect < DEFECT:  # the solve converged, and the site is out of reach
            caution = self.caution._replace(margins=0.4 * share)
            if nearest := self._nearest(estimate, replanner, guess, caution):
                return nearest
        raise NoSolution("no plan reaches the gate from here")

    def _afresh(
        self,
        estimate: Estimate,
        replanner: Replanner,
        guess: Trajectory | None,
        concessions: Sequence[Caution],
    ) -> Plan:
        """Give up the margins before the target, and the target before a soft landing."""
        for caution in concessions:
            problem, gate = self._pose(estimate, guess, estimate.target, caution)
            now = replanner.afresh(problem, guess)
            if arrives(problem, now):
                self.caution, self.duration = caution, now.trajectory.burn_time
                return Plan(problem, gate, now, estimate.time)
            if guess is None and now.defect < 1.0:
                guess = now.trajectory
        for caution in CONCESSIONS:
            if plan := self._nearest(estimate, replanner, guess or now.trajectory, caution):
                self.caution, self.duration = caution, plan.trajectory.burn_time
                return plan
        raise NoSolution(obstacle(problem))

    def _nearest(
        self, estimate: Estimate, replanner: Replanner, guess: Trajectory, caution: Caution
    ) -> Plan | None:
        problem, gate = self._pose(estimate, guess, None, caution)
        problem, now = replanner.nearest(problem, guess)
        return Plan(problem, gate, now, estimate.time) if arrives(problem, now) else None


def _most_cautious(plans: Sequence[Plan], dear: float) -> Plan:
    """The first that does not cost much more than the cheapest."""
    least = min(plan.trajectory.propellant for plan in plans)
    return next(plan for plan in plans if plan.trajectory.propellant <= dear * least)


@lru_cache(maxsize=8)
def _nominal(scenario_json: str) -> tuple[Trajectory | None, Sequence[Caution]]:
    """The warm start of every first plan, and the margins that are worth their propellant.

    They depend on the scenario alone, so keeping them cannot change a result.
    """
    law, replanner = Scvx(Scenario.model_validate_json(scenario_json)), Replanner(TunedSolver())
    start, wind = law.base.start, np.array(law.base.model.wind)
    parts = (start[part] for part in (POSITION, VELOCITY, ATTITUDE, RATE, THRUST))
    estimate = Estimate(0.0, start[MASS], *parts, np.zeros(3), wind, 1.0, 1.0, 0.0)
    plans: list[Plan] = []
    for caution in CONCESSIONS[2::-1]:  # each from the plan with less margin
        guess = plans[0].trajectory if plans else None
        problem, gate = law._pose(estimate, guess, estimate.target, caution)
        now = replanner.thorough(problem, guess)
        if not arrives(problem, now):
            break
        plans.insert(0, Plan(problem, gate, now, 0.0))
    if not plans:
        return now.trajectory if now.defect < 1.0 else None, CONCESSIONS
    chosen = _most_cautious(plans, DEAR)
    given_up = 0 if chosen is plans[0] else 1 if chosen is plans[-2] else 2
    return chosen.trajectory, CONCESSIONS[given_up:]


class OpenLoop(Scvx):
    """The first plan alone. `tuning_of` switches the tracker and the estimator off for it."""

    def update(self, estimate: Estimate) -> Command | None:
        return None if self.plan else super().update(estimate)
