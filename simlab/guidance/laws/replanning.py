"""Solving a guidance problem in flight, and judging whether the plan is acceptable."""

import math
from dataclasses import replace
from itertools import islice

import numpy as np

from simlab.guidance.descent import Descent
from simlab.guidance.laws.formulation import Aim, GuidanceProblem
from simlab.guidance.margins import COMMANDED, PREFERRED
from simlab.model.cones import excess, excesses
from simlab.model.state import CLIMB, DURATION, GROUND_TRACK, HEIGHT, ROLL_RATE, STATES
from simlab.numerics.compiled import jit
from simlab.numerics.vectors import add
from simlab.planning.phases import SITE, WAYPOINT
from simlab.planning.problem import Backoff, Problem
from simlab.planning.scvx import adaptive, paper
from simlab.planning.scvx.search import PENALTY, Iterate, Search
from simlab.planning.subproblem.data import Solver
from simlab.planning.trajectory import Trajectory
from simlab.support.arrays import Array, Indices, Mask
from simlab.support.memo import cached

# Sums of scaled defects: the most that is left to the tracker, what a re-solve aims for, and what
# counts as none
DEFECT, SMALL_DEFECT, NO_DEFECT = 0.02, 0.005, 1e-5
MISS = 2e-3  # a scaled distance from the gate, or below the propellant reserve, that never matters
USABLE = 0.6  # the share of a margin that a plan may cut into where it must
JUDGED_APART = (PREFERRED, COMMANDED, WAYPOINT)  # two preferences, and what `gate_error` covers
# A warm re-solve by the paper's method that takes more iterations than this is cycling.
PAPER_RESOLVE_ITERATIONS = 15
OWN_STRICTNESS = 100.0  # times as strictly as the built-in limits, the user's own are judged
VIOLATION_TOLERANCE = (
    0.01  # of a limit: how far beyond that a plan may still be, from its linearization
)


def gate_error(formulation: GuidanceProblem, ends: Array) -> float:
    """Return how far the last points of the phases are from their waypoints and from the gate, in
    tolerances.

    Infinite if the last of them lacks propellant.
    """
    problem, dry = formulation.problem, formulation.problem.dry_mass
    if not dry.margin(ends[-1:]).item() > -MISS * dry.size:
        return math.inf
    miss = np.zeros(ends.shape)
    for limit in problem.limits if len(ends) > 1 else ():
        if limit.name == WAYPOINT:
            part = slice(limit.cone.at, limit.cone.at + 3)
            miss[limit.phase, part] = ends[limit.phase, part] - limit.cone.origin
    return _in_tolerances(
        miss, ends, (problem.end, problem.end_weight, problem.scale), formulation.tolerance
    )


@jit
def _in_tolerances(
    miss: Array, ends: Array, goal: tuple[Array, Array, Array], tolerance: Array
) -> float:
    """Return the largest of the waypoints' misses and the gate's, each over its tolerance."""
    (end, weight, scale), largest = goal, 0.0
    for j in range(STATES):
        miss[-1, j] = ends[-1, j] - end[j] if weight[j] > 0 and j != ROLL_RATE else 0.0
        for phase in range(len(miss)):
            largest = np.maximum(
                largest, abs(miss[phase, j]) / max(tolerance[phase, j], MISS * scale[j])
            )
    return largest


@jit
def _lowest(intervals: Array) -> float:
    """Return the least height between the ends, allowing for how far a path sags between nodes."""
    lowest = math.inf
    for k in range(1, len(intervals) - 1):
        sag = abs(intervals[k, CLIMB]) * intervals[k, DURATION] / 3
        lowest = np.minimum(lowest, intervals[k, HEIGHT] - sag)
    return lowest


@jit
def _largest(
    limits: Array, margins: Array, usable: float, counted: Mask, row: Indices, node: Indices
) -> float:
    """Return the largest excess at these places, less a `usable` share of each margin."""
    largest = -math.inf
    for c in range(len(row)):
        if counted[row[c]]:
            given_back = usable * max(margins[row[c], node[c]], 0.0)
            largest = np.maximum(largest, excess(limits[row[c], node[c]]) - given_back)
    return largest


def _without(problem: Problem, name: str) -> Backoff | None:
    """Return a problem's margins without those of the limits that have this name."""
    kept = [limit.name != name for limit in problem.rows]
    return problem.backoff and problem.backoff._replace(amounts=problem.backoff.amounts[kept])


class Plan:
    """The solution of a guidance problem, and whether it is acceptable."""

    def __init__(self, formulation: GuidanceProblem, iterate: Iterate) -> None:
        self.formulation, self.iterate, self.trajectory = formulation, iterate, iterate.trajectory
        self.ignition = formulation.time + self.trajectory.coast_time

    @property
    def descent(self) -> Descent:
        """From wherever over the ground the plan ends."""
        point = self.formulation.descent.point.copy()
        point[GROUND_TRACK] = self.trajectory.points[-1, GROUND_TRACK]
        return self.formulation.descent._replace(point=point)

    @cached
    def arrives(self) -> bool:
        """Whether it leads to the gate. It may cut into the limits, but not into the ground."""
        problem, points = self.formulation.problem, self.trajectory.points
        lowest = min(problem.start.item(HEIGHT), problem.end.item(HEIGHT))
        floor = 0.25 * lowest - 1e-6 * problem.scale.item(HEIGHT)
        ends = points[[nodes.stop - 1 for nodes in self.trajectory.phases]]
        clear = _lowest(self.iterate.residuals.intervals) >= floor
        return clear and self.iterate.defect < DEFECT and gate_error(self.formulation, ends) < 1

    def largest_violation(self, usable: float = 1.0) -> float:
        """Return its largest violation of a soft limit, if it may use a share of each margin."""
        problem, residuals = self.formulation.problem, self.iterate.residuals
        assert problem.backoff is not None
        at_nodes = residuals.limits, problem.backoff.along(self.trajectory), usable
        counted = np.array(
            [limit.soft and limit.name not in JUDGED_APART for limit in problem.rows]
        )
        worst = _largest(*at_nodes, counted, *self.iterate.enforced.places)
        if not problem.some_throughout:
            return worst
        # The user's limits are scaled by the whole landing, where a keep-out zone is small.
        own = _largest(*at_nodes, problem.own_rows, *self.iterate.enforced.places)
        between = excesses(self.iterate.sampled.values)
        between -= usable * np.maximum(at_nodes[1][self.iterate.samples[:2]], 0.0)
        between[problem.own_rows[self.iterate.samples.row]] *= OWN_STRICTNESS
        return max(worst, OWN_STRICTNESS * own, float(between.max(initial=-math.inf)))

    @cached
    def acceptable(self) -> bool:
        """Whether it leads to the gate, and keeps the limits with enough of their margins."""
        return self.arrives and self.largest_violation(USABLE) < VIOLATION_TOLERANCE


class Replanner:
    """One guidance solve, however many problems it takes."""

    def __init__(self, solver: Solver) -> None:
        self.solver, self.iterations = solver, 0

    def warm_solve(
        self, formulation: GuidanceProblem, guess: Trajectory, objective: float = 1.0
    ) -> Plan:
        """Mend the last plan, in short steps, and stop as soon as it is fit to track."""
        search = Search(formulation.problem, self.solver, softest=2.0, objective=objective)
        plan = Plan(formulation, search.descend(search.begin(guess), 8, math.inf, SMALL_DEFECT))
        if not plan.acceptable:  # one short step may not have been enough
            plan = Plan(formulation, search.descend(plan.iterate, 3, math.inf, SMALL_DEFECT))
        self.iterations += search.iterations
        return plan

    def cold_solve(self, formulation: GuidanceProblem, guess: Trajectory) -> Plan:
        """Solve from a rough guess, and from the planner's own starts if that is not enough."""
        search = Search(formulation.problem, self.solver, softest=1.0)
        plan = Plan(
            formulation, search.descend(search.begin(guess), 12, adaptive.WARM_START, DEFECT)
        )
        self.iterations += search.iterations
        return plan if plan.acceptable else self.thorough(formulation, guess)

    def closed(self, plan: Plan) -> Plan:
        """Return the plan with its defects closed by Newton steps, for as long as those help."""
        search = Search(plan.formulation.problem, self.solver)
        while plan.iterate.defect > NO_DEFECT:
            after = Plan(plan.formulation, search.project(plan.iterate))
            if not (after.iterate.defect < plan.iterate.defect / 2 and after.arrives):
                break
            plan = after
        self.iterations += search.iterations
        return plan

    def thorough(self, formulation: GuidanceProblem, guess: Trajectory | None) -> Plan:
        """Solve to convergence: from the guess if there is one, and then from the planner's own
        starts."""
        found = []
        if guess is not None:
            search = Search(formulation.problem, self.solver)
            found.append(Plan(formulation, adaptive.optimize(search, guess)))
            self.iterations += search.iterations
        starts = islice(adaptive.optimized(formulation.problem, self.solver), 3 - len(found))
        while not (found and found[-1].acceptable) and (tried := next(starts, None)):
            found.append(Plan(formulation, tried[1]))
            self.iterations += tried[0].iterations
        return min(found, key=lambda p: (not p.acceptable, p.iterate.violation + p.iterate.defect))

    def nearest(self, formulation: GuidanceProblem, guess: Trajectory) -> Plan:
        """Land softly as near to the site as can be. The plan's problem aims at where that is."""
        anywhere = tuple(limit for limit in formulation.problem.limits if limit.name != SITE)
        problem = replace(
            formulation.problem, limits=anywhere, backoff=_without(formulation.problem, SITE)
        )
        formulation = formulation._replace(problem=problem)
        weight, direction = problem.end_weight.copy(), np.full(2, 0.5**0.5)
        for _ in range(3):
            # The penalty is on each axis; weighting by the miss's direction makes it the distance.
            weight[GROUND_TRACK] = 0.02 * np.maximum(direction, 0.1)
            search = Search(replace(problem, end_weight=weight), self.solver)
            now = search.descend(search.begin(guess, 10 * PENALTY), 20, adaptive.ROUGH, DEFECT)
            self.iterations += search.iterations
            guess = now.trajectory
            miss = guess.points[-1, GROUND_TRACK] - problem.end[GROUND_TRACK]
            direction = (direction + np.abs(miss) / max(np.hypot(*miss), 1e-300)) / 2
        if np.hypot(*miss) > MISS * problem.scale[GROUND_TRACK.start]:
            end = problem.end.copy()
            end[GROUND_TRACK] += miss
            aim = Aim(
                add(formulation.aim.site, (0.0, miss.item(0), miss.item(1))),
                formulation.aim.cone_deg,
            )
            formulation = formulation._replace(problem=replace(problem, end=end), aim=aim)
        return Plan(formulation, Search(formulation.problem, self.solver).begin(guess))


class PaperReplanner(Replanner):
    """Solves by Algorithm 1 as printed. It has no way to give up the site, so `nearest` stays."""

    def warm_solve(
        self, formulation: GuidanceProblem, guess: Trajectory, objective: float = 1.0
    ) -> Plan:
        """Run a limited number of iterations from the last plan."""
        return self._converged(formulation, guess, PAPER_RESOLVE_ITERATIONS)

    def cold_solve(self, formulation: GuidanceProblem, guess: Trajectory) -> Plan:
        """Run Algorithm 1 to convergence."""
        return self.thorough(formulation, guess)

    def thorough(self, formulation: GuidanceProblem, guess: Trajectory | None) -> Plan:
        """Run Algorithm 1 from any guess, and then from the paper's own first guess."""
        if guess is not None and (plan := self._converged(formulation, guess)).acceptable:
            return plan
        return self._converged(formulation, paper.first_guess(formulation.problem))

    def _converged(
        self, formulation: GuidanceProblem, guess: Trajectory, most: int | None = None
    ) -> Plan:
        problem = paper.in_paper_units(formulation.problem, guess.burn_time)
        for iteration in islice(paper.iterations(problem, self.solver, guess), most):
            guess, self.iterations = iteration.trajectory, self.iterations + 1
            if iteration.converged:
                break
        return Plan(formulation, Search(formulation.problem, self.solver).begin(guess))


def replanner_for(method: str, solver: Solver) -> Replanner:
    """Return what makes one guidance solve by `planner.method`."""
    return PaperReplanner(solver) if method == "paper" else Replanner(solver)
