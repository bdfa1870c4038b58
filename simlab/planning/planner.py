"""From a problem to a checked plan, or to the reason that there is none."""

from itertools import islice
from typing import Literal, NamedTuple

from simlab.model.state import MASS
from simlab.planning.problem import Problem
from simlab.planning.scvx import adaptive
from simlab.planning.scvx.paper import algorithm_1
from simlab.planning.subproblem.data import Solver
from simlab.planning.subproblem.sparse.solver import SparseSolver
from simlab.planning.subproblem.stagewise.solver import StagewiseSolver
from simlab.planning.validation.check import Attempt, check_plan
from simlab.scenario.schema import empty_mass

LIGHTEST = 0.05  # of the wet mass: it only keeps the iterates' mass above zero

Status = Literal[
    "converged",  # a separate integration agrees with it, and keeps every limit
    "starts_outside_limits",
    "needs_more_propellant",  # valid but for the dry mass
    "infeasible",  # no plan was found, though one exists with a limit relaxed
    "not_converged",  # no plan was found, and no single cause
]


class Result(NamedTuple):
    attempt: Attempt
    status: Status


def solver_for(name: str) -> Solver:
    if name == "ecos":
        from simlab.planning.subproblem.reference import ReferenceSolver

        return ReferenceSolver()
    return StagewiseSolver() if name == "stagewise" else SparseSolver(name)


def find_plan(problem: Problem, solver: Solver, tries: int | None = None) -> Result:
    """The first valid plan from up to `tries` starts, or else the nearest miss."""
    if problem.scenario.planner.method == "paper":
        attempt = algorithm_1(problem, solver)
        return Result(attempt, "not_converged" if attempt.check.faults else "converged")

    # The least propellant meets the dry mass if anything does. Leaving it out shows the shortage.
    dry, vehicle = problem.dry_mass, problem.scenario.vehicle
    floor = min(LIGHTEST * vehicle.wet_mass, empty_mass(problem.scenario))
    relaxed = problem if problem.minimum_time else problem.with_dry_mass(floor, vehicle.wet_mass)
    misses: list[Result] = []
    iterations = 0
    for attempt in islice(adaptive.attempts(relaxed, solver), tries):
        iterations += attempt.iterations
        margin = dry.margin(attempt.trajectory.points)[-1]
        valid = not attempt.check.faults
        if valid and margin >= -1e-6 * dry.size:
            verdict = attempt.check.with_margin_to(dry, attempt.trajectory)
            return Result(attempt._replace(iterations=iterations, check=verdict), "converged")
        misses.append(Result(attempt, "needs_more_propellant" if valid else "not_converged"))
    attempt, status = min(misses, key=_distance_from_valid)
    verdict = check_plan(problem, attempt.trajectory)
    return Result(attempt._replace(iterations=iterations, check=verdict), status)


def _distance_from_valid(result: Result) -> tuple[int, float]:
    if result.status == "needs_more_propellant":
        return 0, -result.attempt.trajectory.points[-1, MASS]
    return 1, result.attempt.shortfall
