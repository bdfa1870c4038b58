"""Solving a guidance problem in flight, and judging whether the plan is acceptable."""

import math
from dataclasses import replace
from itertools import islice

import numpy as np

from simlab.guidance.descent import Descent
from simlab.guidance.laws.formulation import GuidanceProblem
from simlab.guidance.margins import COMMANDED
from simlab.model.cones import excess, excesses
from simlab.model.state import CLIMB, DURATION, GROUND_TRACK, HEIGHT, ROLL_RATE, STATES
from simlab.numerics.compiled import jit
from simlab.numerics.vectors import add
from simlab.planning.phases import WAYPOINT
from simlab.planning.problem import DRY_MASS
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
JUDGED_APART = (COMMANDED, WAYPOINT)  # a preference, and what `gate_error` covers
# A warm re-solve by the paper's method that takes more iterations than this is cycling.
PAPER_RESOLVE_ITERATIONS = 15
INSISTING = 10.0  # times the usual penalty: no margin is worth as much as the site
# Of a scaled distance from a site that is out of reach: at the gate, and what is added with the
# whole burn to come. Early plans press on at the cost of their margins, and late ones keep them.
MISS_PRICE, EARLY_MISS_PRICE = 3.0, 30.0
# How far that price turns to the miss's direction in one solve: the first time, and after that
FIRST_TURNING, TURNING = 2.0, 0.5
TURNS = 3  # of that price in a first search, and up to as many again until its plan converges
SOFT_ENOUGH = 0.1  # of a limit: what a plan that has given up the site may violate
PAPER_CONCESSIONS = (0.6, 1.0)  # shares of the margins: that method cannot price them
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
def _largest(limits: Array, depths: Array, counted: Mask, row: Indices, node: Indices) -> float:
    """Return the largest excess at these places, beyond the part of its margin that has a price."""
    largest = -math.inf
    for c in range(len(row)):
        if counted[row[c]]:
            beyond = excess(limits[row[c], node[c]]) - depths[row[c], node[c], -1]
            largest = np.maximum(largest, beyond)
    return largest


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
    def gate_error(self) -> float:
        """How far it ends from the gate, in tolerances."""
        ends = [nodes.stop - 1 for nodes in self.trajectory.phases]
        return gate_error(self.formulation, self.trajectory.points[ends])

    @cached
    def arrives(self) -> bool:
        """Whether it leads to the gate. It may cut into the limits, but not into the ground."""
        problem = self.formulation.problem
        lowest = min(problem.start.item(HEIGHT), problem.end.item(HEIGHT))
        floor = 0.25 * lowest - 1e-6 * problem.scale.item(HEIGHT)
        clear = _lowest(self.iterate.residuals.intervals) >= floor
        return clear and self.converged and self.gate_error < 1

    @cached
    def largest_violation(self) -> float:
        """Its largest violation of a soft limit."""
        problem, now = self.formulation.problem, self.iterate
        assert problem.backoff is not None
        depths = problem.backoff.along(self.trajectory).depths
        counted = np.array([row.soft and row.name not in JUDGED_APART for row in problem.rows])
        worst = _largest(now.residuals.limits, depths, counted, *now.enforced.places)
        if not problem.some_throughout:
            return worst
        # The user's limits are scaled by the whole landing, where a keep-out zone is small.
        own = _largest(now.residuals.limits, depths, problem.own_rows, *now.enforced.places)
        between = excesses(now.sampled.values) - depths[now.samples.row, now.samples.node, -1]
        between[problem.own_rows[now.samples.row]] *= OWN_STRICTNESS
        return max(worst, OWN_STRICTNESS * own, float(between.max(initial=-math.inf)))

    @cached
    def acceptable(self) -> bool:
        """Whether it leads to the gate, and keeps the limits."""
        return self.arrives and self.largest_violation < VIOLATION_TOLERANCE

    @property
    def converged(self) -> bool:
        """Whether its intervals join up, as far as the tracker needs."""
        return self.iterate.defect < DEFECT

    @property
    def is_short(self) -> bool:
        """Whether it uses the propellant's margin, where a finer grid might save some."""
        rows = self.formulation.problem.rows
        row = next(index for index, limit in enumerate(rows) if limit.name == DRY_MASS)
        return not self.formulation.fine and self.iterate.residuals.limits.item(row, -1, 0) < 0

    @property
    def lands(self) -> bool:
        """Whether it leads to the gate, and nearly keeps the limits."""
        return self.arrives and self.iterate.violation < SOFT_ENOUGH


class Replanner:
    """One guidance solve, however many problems it takes."""

    def __init__(self, solver: Solver) -> None:
        self.solver, self.iterations = solver, 0

    def warm_solve(self, formulation: GuidanceProblem, guess: Trajectory) -> Plan:
        """Mend the last plan, in short steps, and stop as soon as it is fit to track."""
        search = Search(formulation.problem, self.solver, softest=2.0)
        now = search.begin(guess, INSISTING * PENALTY if formulation.fine else PENALTY)
        plan = Plan(formulation, search.descend(now, 8, math.inf, SMALL_DEFECT))
        if not plan.acceptable:  # one short step may not have been enough
            plan = Plan(formulation, search.descend(plan.iterate, 6, math.inf, SMALL_DEFECT))
        self.iterations += search.iterations
        return plan

    def insist(self, formulation: GuidanceProblem, guess: Trajectory) -> Plan:
        """Solve with a higher penalty, at which a plan gives up any margin for the site."""
        search = Search(formulation.problem, self.solver, softest=1.0)
        plan = Plan(formulation, search.begin(guess, INSISTING * PENALTY))
        for _ in range(4):
            before = plan.iterate.violation
            plan = Plan(
                formulation, search.descend(plan.iterate, 4, adaptive.WARM_START, SMALL_DEFECT)
            )
            if plan.acceptable or (
                plan.converged and plan.iterate.violation > adaptive.LESS_SLACK * before
            ):
                break
        self.iterations += search.iterations
        return plan

    def cold_solve(self, formulation: GuidanceProblem, guess: Trajectory) -> Plan:
        """Solve from a rough guess, and from the planner's own starts if that does not converge."""
        search = Search(formulation.problem, self.solver, softest=1.0)
        now = search.descend(search.begin(guess), 12, adaptive.WARM_START, DEFECT)
        self.iterations += search.iterations
        plan = Plan(formulation, now)
        return plan if plan.converged else self.thorough(formulation, guess)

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

    def nearest(
        self, formulation: GuidanceProblem, guess: Trajectory, last: Plan | None = None
    ) -> Plan:
        """Land softly as near to the site as can be, starting from any `last` plan that did so.

        The plan's problem aims at where that is.
        """
        problem, penalty = formulation.problem, INSISTING * PENALTY
        assert problem.backoff is not None
        prices = problem.backoff.prices.copy()
        prices[..., -1] *= INSISTING  # what is kept until last is not given up for a nearer miss
        problem = problem.with_backoff(problem.backoff._replace(prices=prices))
        price = MISS_PRICE + EARLY_MISS_PRICE * formulation.left**2
        direction = last.formulation.problem.end_weight[GROUND_TRACK] if last else np.ones(2)
        for turn in range(1 if last else 2 * TURNS):
            # The penalty is on each axis; weighting by the miss's direction makes it the distance.
            miss = np.abs(guess.points[-1, GROUND_TRACK] - problem.end[GROUND_TRACK])
            miss += MISS * problem.scale[GROUND_TRACK]
            turning = TURNING if last else FIRST_TURNING
            direction = direction / np.hypot(*direction) + turning * miss / np.hypot(*miss)
            weight = problem.end_weight.copy()
            weight[GROUND_TRACK] = price / penalty * direction / np.hypot(*direction)
            problem = replace(problem, end_weight=weight)
            search = Search(problem, self.solver, softest=2.0 if last else 1.0)
            most, enough = (6, math.inf) if last else (7, adaptive.WARM_START)
            now = search.descend(search.begin(guess, penalty), most, enough, SMALL_DEFECT)
            guess, self.iterations = now.trajectory, self.iterations + search.iterations
            if turn + 1 >= TURNS and now.defect < DEFECT:
                break
        miss = guess.points[-1, GROUND_TRACK] - problem.end[GROUND_TRACK]
        if np.hypot(*miss) > MISS * problem.scale[GROUND_TRACK.start]:
            end = problem.end.copy()
            end[GROUND_TRACK] += miss
            site = add(formulation.site, (0.0, miss.item(0), miss.item(1)))
            formulation = formulation._replace(problem=replace(problem, end=end), site=site)
        return Plan(formulation, Search(formulation.problem, self.solver).begin(guess))


class PaperReplanner(Replanner):
    """Solves by Algorithm 1 as printed. It has no way to give up the site, so `nearest` stays."""

    def warm_solve(self, formulation: GuidanceProblem, guess: Trajectory) -> Plan:
        """Run a limited number of iterations from the last plan."""
        return self._converged(formulation, guess, PAPER_RESOLVE_ITERATIONS)

    def insist(self, formulation: GuidanceProblem, guess: Trajectory) -> Plan:
        """Solve again with ever less of the margins."""
        for given_up in PAPER_CONCESSIONS:
            if (plan := self._converged(formulation, guess, given_up=given_up)).acceptable:
                break
        return plan

    def cold_solve(self, formulation: GuidanceProblem, guess: Trajectory) -> Plan:
        """Run Algorithm 1 to convergence."""
        return self.thorough(formulation, guess)

    def thorough(self, formulation: GuidanceProblem, guess: Trajectory | None) -> Plan:
        """Run Algorithm 1 from any guess, and then from the paper's own first guess."""
        if guess is not None and (plan := self._converged(formulation, guess)).acceptable:
            return plan
        return self._converged(formulation, paper.first_guess(formulation.problem))

    def _converged(
        self,
        formulation: GuidanceProblem,
        guess: Trajectory,
        most: int | None = None,
        given_up: float = 0.0,
    ) -> Plan:
        backoff = formulation.problem.backoff
        assert backoff is not None
        problem = formulation.problem.with_backoff(backoff.firm(given_up))
        problem = paper.in_paper_units(problem, guess.burn_time)
        for iteration in islice(paper.iterations(problem, self.solver, guess), most):
            guess, self.iterations = iteration.trajectory, self.iterations + 1
            if iteration.converged:
                break
        return Plan(formulation, Search(formulation.problem, self.solver).begin(guess))


def replanner_for(method: str, solver: Solver) -> Replanner:
    """Return what makes one guidance solve by `planner.method`."""
    return PaperReplanner(solver) if method == "paper" else Replanner(solver)
