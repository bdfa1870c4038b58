"""The solves of a flight, and their budget of iterations."""

import math
from itertools import islice

from simlab.guidance.laws.formulation import GuidanceProblem
from simlab.guidance.laws.plan import Plan
from simlab.guidance.settings import SETTINGS
from simlab.planning.scvx import adaptive, paper
from simlab.planning.scvx.search import PENALTY, Search
from simlab.planning.scvx.step_control import DIVERGED, FAR_DEFECT
from simlab.planning.subproblem.data import Solver
from simlab.planning.trajectory import Trajectory


class Replanner:
    """The solves of one flight, which share a budget of iterations.

    An iteration costs 1, or more on more than the first plan's number of `nodes`. Each period adds
    to the budget, and a re-solve may spend half of it. So a flight that keeps failing searches ever
    more seldom.
    """

    def __init__(self, solver: Solver, nodes: int) -> None:
        self.solver, self._nodes = solver, nodes
        self.iterations, self._budget, self._stiffness = 0, SETTINGS.budget, 0.0

    def earn(self, periods: float) -> None:
        """Add what so many periods bring to the budget."""
        self._budget = min(self._budget + SETTINGS.budget_for_a_period * periods, SETTINGS.budget)

    @property
    def can_search(self) -> bool:
        """Whether the budget allows more than mending the last plan."""
        return self._budget >= SETTINGS.budget_to_search

    def _cost(self, guess: Trajectory) -> float:
        return max(len(guess.times) / self._nodes, 1.0)

    def _spend(self, search: Search, guess: Trajectory) -> None:
        self.iterations += search.iterations
        self._budget = max(self._budget - search.iterations * self._cost(guess), 0.0)

    def warm_solve(self, formulation: GuidanceProblem, guess: Trajectory) -> Plan:
        """Mend a plan in short steps. Stop as soon as it is fit to track, or its violations no
        longer shrink."""
        least, most = SETTINGS.warm_iterations
        most = min(max(int(self._budget / 2 / self._cost(guess)), least), most)
        return self._descended(formulation, guess, SETTINGS.warm_stiffness, most, math.inf)

    def cold_solve(self, formulation: GuidanceProblem, guess: Trajectory) -> Plan:
        """Descend from a rough guess, until little is left to gain."""
        most = SETTINGS.cold_iterations
        return self._joined(self._descended(formulation, guess, 1.0, most, adaptive.WARM_START))

    def _joined(self, plan: Plan) -> Plan:
        """Go on from a plan whose intervals nearly join up, in ever shorter steps until they do."""
        is_hopeless = plan.is_a_guess and plan.iterate.violation > SETTINGS.hopeless_violation
        if plan.converged or is_hopeless or not plan.iterate.defect < FAR_DEFECT:
            return plan
        most = SETTINGS.joining_iterations
        return self._descended(plan.formulation, plan.trajectory, 1.0, most, math.inf)

    def _descended(
        self,
        formulation: GuidanceProblem,
        guess: Trajectory,
        softest: float,
        most: int,
        enough: float,
    ) -> Plan:
        """Descend until a step gains less than `enough`. If that plan is not acceptable, go on at
        the high penalty, for as long as the violations shrink."""
        problem, high = formulation.problem, SETTINGS.high_penalty * PENALTY
        search = Search(problem, self.solver, False, softest, SETTINGS.stiffness_per_primer)
        search.closes = enough == math.inf
        if problem.scenario.guidance.margins and not (problem.cones.own or problem.triggered):
            search.peak = SETTINGS.unsampled_peak
        penalty = high if formulation.fine or formulation.anywhere else PENALTY
        stiffness, small = max(self._stiffness, problem.miss_price), SETTINGS.small_defect
        now = search.descend_from(guess, penalty, stiffness, most, enough, small)
        plan, before = Plan(formulation, now), None
        while not plan.acceptable and search.iterations < most:
            if now.penalty == high:
                before = search.begin(guess).violation if before is None else before
                if now.defect > DIVERGED or now.violation > adaptive.LESS_SLACK * before:
                    break
            before, left = now.violation, most - search.iterations
            now = search.descend(now._replace(penalty=high), left, enough, small)
            plan = Plan(formulation, now)
        self._spend(search, guess)
        carried = SETTINGS.carried_stiffness * now.stiffness
        self._stiffness = min(carried, SETTINGS.most_carried_stiffness)
        return plan

    def closed(self, plan: Plan) -> Plan:
        """Return the plan with its defects closed by Newton steps, for as long as those help."""
        search = Search(plan.formulation.problem, self.solver)
        while plan.iterate.defect > SETTINGS.no_defect:
            after = Plan(plan.formulation, search.project(plan.iterate))
            if not (after.iterate.defect < plan.iterate.defect / 2 and after.arrives):
                break
            plan = after
        self.iterations += search.iterations
        return plan

    def thorough(self, formulation: GuidanceProblem, guess: Trajectory | None) -> Plan:
        """Solve to convergence: from the guess if there is one, and then from the planner's own
        guesses."""
        found = []
        if guess is not None:
            search = Search(formulation.problem, self.solver)
            found.append(self._joined(Plan(formulation, adaptive.optimize(search, guess))))
            self._spend(search, guess)
        others = islice(adaptive.optimized(formulation.problem, self.solver), 3 - len(found))
        while not (found and found[-1].acceptable) and (tried := next(others, None)):
            found.append(self._joined(Plan(formulation, tried[1])))
            self._spend(tried[0], tried[1].trajectory)
        return min(found, key=lambda p: (not p.acceptable, p.iterate.violation + p.iterate.defect))


class PaperReplanner(Replanner):
    """Solves by Algorithm 1 as printed, but for a problem that gives up the site."""

    def warm_solve(self, formulation: GuidanceProblem, guess: Trajectory) -> Plan:
        """Run a limited number of iterations from a plan, with ever less of the margins."""
        if formulation.anywhere:
            return super().warm_solve(formulation, guess)
        for given_up in SETTINGS.paper_concessions:
            plan = self._converged(formulation, guess, SETTINGS.paper_iterations, given_up)
            if plan.acceptable:
                break
        return plan

    def cold_solve(self, formulation: GuidanceProblem, guess: Trajectory) -> Plan:
        """Run Algorithm 1 to convergence."""
        if formulation.anywhere:
            return super().cold_solve(formulation, guess)
        plan = self.thorough(formulation, guess)
        for given_up in SETTINGS.paper_concessions[1:]:
            if not plan.acceptable:
                plan = self._converged(formulation, guess, given_up=given_up)
        return plan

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


def replanner_for(method: str, solver: Solver, nodes: int) -> Replanner:
    """Return what makes a flight's solves by `planner.method`."""
    return (PaperReplanner if method == "paper" else Replanner)(solver, nodes)
