"""The SCvx laws: re-solving under a tracker, and the first plan alone."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from simlab.guidance.control.reference_path import schedule_for
from simlab.guidance.descent import Gate
from simlab.guidance.laws.protocol import Command, Estimate, NoSolution, estimate_of
from simlab.guidance.laws.replanning import DEFECT, Replanner, arrives
from simlab.guidance.margins import CONCESSIONS, Caution, cone_for, first_that_works, in_flight
from simlab.guidance.tuning import tuning_of
from simlab.model.sizing import burn_time_estimate
from simlab.model.state import GROUND_TRACK
from simlab.model.vectors import ZERO, Vector, as_vector
from simlab.planning import adaptive
from simlab.planning.diagnosis import obstacle
from simlab.planning.initialization import straight_line
from simlab.planning.planner import solver_for
from simlab.planning.problem import Problem, problem_of
from simlab.planning.search import Iterate, Search
from simlab.planning.trajectory import Trajectory
from simlab.planning.tuned import TunedSolver
from simlab.scenario import Scenario

FEWEST_NODES = 7
DEAR = 1.2  # margins that multiply the propellant by more than this are given up


class Aim(NamedTuple):
    site: Vector
    cone_deg: float


class Posed(NamedTuple):
    problem: Problem
    gate: Gate
    cone_deg: float
    time: float  # of its start, before any coast


class Plan(NamedTuple):
    posed: Posed
    iterate: Iterate

    @property
    def trajectory(self) -> Trajectory:
        return self.iterate.trajectory

    @property
    def ignition(self) -> float:
        return self.posed.time + self.trajectory.coast_time

    @property
    def aim(self) -> Aim:
        east, north = self.posed.problem.end[GROUND_TRACK].tolist()
        return Aim((0.0, east, north), self.posed.cone_deg)


class Scvx:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.tuning = scenario, tuning_of(scenario)
        self.nodes = max(scenario.planner.nodes, 2 * FEWEST_NODES)
        method = scenario.planner.model_copy(update={"method": "adaptive", "nodes": self.nodes})
        self.base = problem_of(scenario.model_copy(update={"planner": method}))
        self.solver = solver_for(scenario.planner.solver)
        self.plan: Plan | None = None
        self.target = ZERO
        # Set whenever a landing is planned afresh: at the start, and after a divert.
        self.caution, self.duration = CONCESSIONS[0], self.tuning.burn_time

    def update(self, estimate: Estimate) -> Command | None:
        replanner, before = Replanner(self.solver), self.solver.seconds
        plan, target, report = self.plan, as_vector(estimate.target), {}
        if plan is None:
            plan = self._afresh(estimate, replanner, *_nominal(self.scenario.model_dump_json()))
            search = Search(plan.posed.problem, replanner.solver)
            closed, verdict = adaptive.finish(search, plan.iterate)
            replanner.iterations += search.iterations
            plan = plan._replace(iterate=closed)
            report = {"e_pos": verdict.e_pos, "e_att_deg": verdict.e_att_deg}
        elif not self.scenario.guidance.resolving:
            return None
        elif target != self.target:
            plan = self._afresh(estimate, replanner, self._after_divert(plan, estimate), 1.0)
        elif plan.ignition + plan.trajectory.burn_time - estimate.time < self._last_call():
            return None
        else:
            plan = self._again(plan, estimate, replanner)
        self.plan, self.target = plan, target
        report |= {
            "iterations": replanner.iterations,
            "conic_solver_seconds": self.solver.seconds - before,
            "pad_out_of_reach": float(plan.aim.site != target),
        }
        path = (plan.posed.problem, plan.trajectory, plan.ignition, plan.posed.gate)
        schedule = schedule_for(self.tuning, *path, estimate.actuator_lag)
        return Command(schedule, plan.posed.problem.model, report)

    def _last_call(self) -> float:
        """Nearer to the gate than this, the tracker does better than a new plan."""
        return max(0.1 * self.duration, 3.0 / self.tuning.attitude_bandwidth)

    def _pose(
        self,
        estimate: Estimate,
        guess: Trajectory,
        caution: Caution,
        aim: Aim | None = None,
        spare: bool = False,
    ) -> Posed:
        aim = aim or Aim(as_vector(estimate.target), cone_for(self.scenario, estimate, caution))
        problem, gate = in_flight(
            self.base,
            self.tuning,
            estimate,
            site=aim.site,
            cone_deg=aim.cone_deg,
            time_to_go=guess.burn_time,
            nodes=len(guess.points),
            landing_mass=max(estimate.mass - guess.propellant, self.scenario.vehicle.dry_mass),
            share=caution.margins * self.scenario.guidance.margins,
            gate_share=caution.gate,
            spare=spare,
        )
        return Posed(problem, gate, aim.cone_deg, estimate.time)

    def _rest(self, plan: Plan, estimate: Estimate, nodes: int | None = None) -> Trajectory:
        """What is left of a plan, by default with fewer nodes as time runs out."""
        last, most = plan.trajectory, self.nodes
        since = min(max(estimate.time - plan.ignition, 0.0), 0.9 * last.burn_time)
        left = (last.burn_time - since) / self.duration
        nodes = nodes or min(max(math.ceil(left * (most - 1)) + 1, FEWEST_NODES), most)
        rest = last.resampled(plan.posed.problem.model, nodes, since)
        return rest._replace(coast_time=max(plan.ignition - estimate.time, 0.0))

    def _again(self, plan: Plan, estimate: Estimate, replanner: Replanner) -> Plan:
        guess = self._rest(plan, estimate)
        # Releasing margin as the flight goes on gives each re-solve room that the last one lacked.
        share = self.caution.margins * (0.4 + 0.6 * min(guess.burn_time / self.duration, 1.0))
        aim, gate = plan.aim, self.caution.gate
        if aim.site != self.target:  # it may be within reach again
            posed = self._pose(
                estimate, guess, Caution(share, gate), Aim(self.target, aim.cone_deg)
            )
            if arrives(posed.problem, now := replanner.again(posed.problem, guess)):
                return Plan(posed, now)
        found = {}
        for kept in (share, 0.4 * share, 0.0) if share else (0.0,):
            posed = self._pose(estimate, guess, Caution(kept, gate), aim, spare=True)
            problem = posed.problem
            now = replanner.again(problem, guess)
            if arrives(problem, now, math.inf):
                found[kept] = Plan(posed, now)
                if now.trajectory.propellant < DEAR**0.5 * guess.propellant:
                    return found[kept]
        if found:
            return found[_most_cautious(found, DEAR**0.5)]
        # With every margin spent, graze a state limit sooner than give up the site.
        insistent = replace(problem, end_weight=10 * problem.end_weight)
        if arrives(insistent, grazing := replanner.again(insistent, guess), 0.3):
            return Plan(posed, grazing)
        if now.defect < DEFECT:  # the solve converged, and the site is out of reach
            caution = Caution(0.4 * share, gate)
            if nearest := self._nearest(estimate, replanner, guess, caution):
                return nearest
        raise NoSolution("no plan reaches the gate from here")

    def _after_divert(self, plan: Plan, estimate: Estimate) -> Trajectory:
        """A guess: the rest of the last plan, unless the new target is much further off."""
        rest = self._rest(plan, estimate, self.nodes)
        needed = burn_time_estimate(
            self.scenario, estimate.position - estimate.target, estimate.velocity
        )
        if needed < 1.3 * rest.burn_time:
            return rest
        problem = self._pose(estimate, rest, CONCESSIONS[0]).problem
        return straight_line(problem, self.nodes, needed)

    def _afresh(
        self, estimate: Estimate, replanner: Replanner, guess: Trajectory, margins: float
    ) -> Plan:
        """Give up the margins before the target, and the target before a soft landing."""

        def on_target(caution: Caution) -> Plan | None:
            posed = self._pose(estimate, guess, caution)
            now = replanner.afresh(posed.problem, guess)
            return Plan(posed, now) if arrives(posed.problem, now) else None

        def nearby(caution: Caution) -> Plan | None:
            return self._nearest(estimate, replanner, guess, caution)

        worthwhile = [caution for caution in CONCESSIONS if caution.margins <= margins]
        found = first_that_works(on_target, worthwhile) or first_that_works(nearby, CONCESSIONS)
        if found is None:
            raise NoSolution(obstacle(self._pose(estimate, guess, CONCESSIONS[-1]).problem))
        self.caution, plan = found
        self.duration = plan.trajectory.burn_time
        return plan

    def _nearest(
        self, estimate: Estimate, replanner: Replanner, guess: Trajectory, caution: Caution
    ) -> Plan | None:
        posed = self._pose(estimate, guess, caution, Aim(as_vector(estimate.target), 90.0))
        problem, now = replanner.nearest(posed.problem, guess)
        return Plan(posed._replace(problem=problem), now) if arrives(problem, now) else None


def _most_cautious(plans: Mapping[float, Plan], dear: float) -> float:
    """The largest share of the margins whose plan does not cost much more than the cheapest."""
    least = min(plan.trajectory.propellant for plan in plans.values())
    return max(share for share in plans if plans[share].trajectory.propellant <= dear * least)


@lru_cache(maxsize=8)
def _nominal(scenario_json: str) -> tuple[Trajectory, float]:
    """The warm start of every first plan, and the share of the margins that is worth its cost.

    They depend on the scenario alone, so keeping them cannot change a result.
    """
    law, replanner = Scvx(Scenario.model_validate_json(scenario_json)), Replanner(TunedSolver())
    estimate = estimate_of(0.0, law.base.start, np.zeros(3), np.array(law.base.model.wind))
    guess = straight_line(law.base, law.nodes, law.tuning.burn_time)
    plans: dict[float, Plan] = {}
    for share in (0.0, 0.4, 1.0):  # each from the plan with less margin
        posed = law._pose(estimate, guess, Caution(share, 1.0))
        now = replanner.thorough(posed.problem, guess if plans else None)
        if not arrives(posed.problem, now):
            break
        guess, plans[share] = now.trajectory, Plan(posed, now)
    if not plans:
        return now.trajectory if now.defect < 1.0 else guess, 1.0
    # A margin that the nominal flight cannot afford at all may still suit a dispersed one.
    chosen = _most_cautious(plans, DEAR)
    return plans[chosen].trajectory, 1.0 if chosen == max(plans) else chosen


class OpenLoop(Scvx):
    """The first plan alone. `tuning_of` switches the tracker and the estimator off for it."""

    def update(self, estimate: Estimate) -> Command | None:
        return None if self.plan else super().update(estimate)
