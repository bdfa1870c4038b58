"""From a problem to a checked plan, or to the reason that there is none."""

import warnings
from itertools import islice
from typing import Literal, NamedTuple

from simlab.model.state import MASS
from simlab.planning.problem import Problem
from simlab.planning.scvx import adaptive
from simlab.planning.scvx.merit import cost_in_units
from simlab.planning.scvx.paper import algorithm_1
from simlab.planning.subproblem.data import Solver
from simlab.planning.subproblem.sparse.conic import is_installed
from simlab.planning.subproblem.sparse.solver import SparseSolver
from simlab.planning.subproblem.stagewise.solver import StagewiseSolver
from simlab.planning.trajectory import Trajectory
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
    """The planner's best attempt, and its status."""

    attempt: Attempt
    status: Status


def solver_for(name: str) -> Solver:
    """Return the subproblem solver for `planner.solver`, with a warning if it is not installed."""
    if name in ("qoco", "ecos") and not is_installed(name):
        warnings.warn(
            f'planner.solver = "{name}", but {name.upper()} is not installed, so Clarabel is used '
            f"in its place. `pip install {name}` installs it, and may need a C compiler.",
            stacklevel=2,
        )
    if name == "ecos":
        from simlab.planning.subproblem.reference import ReferenceSolver

        return ReferenceSolver()
    return StagewiseSolver() if name == "stagewise" else SparseSolver(name)


def find_plan(
    problem: Problem, solver: Solver, tries: int | None = None, guess: Trajectory | None = None
) -> Result:
    """Return the first valid local optimum from up to `tries` starts, or else the nearest miss.

    A valid plan whose cost had not settled is kept only if no other start gives a cheaper one. Any
    `guess` is the first start.
    """
    if problem.scenario.planner.method == "paper":
        attempt = algorithm_1(problem, solver, guess)
        return Result(attempt, "not_converged" if attempt.check.faults else "converged")

    # The least propellant meets the dry mass if anything does. Leaving it out shows the shortage.
    dry, vehicle = problem.dry_mass, problem.scenario.vehicle
    floor = min(LIGHTEST * vehicle.wet_mass, empty_mass(problem.scenario))
    relaxed = (
        problem.with_dry_mass(floor, vehicle.wet_mass) if problem.saves_propellant else problem
    )
    plans: list[Attempt] = []
    misses: list[Result] = []
    iterations = 0
    for attempt in islice(adaptive.attempts(relaxed, solver, guess), tries):
        iterations += attempt.iterations
        margin = dry.margin(attempt.trajectory.points)[-1]
        valid = not attempt.check.faults
        if valid and margin >= -1e-6 * dry.size:
            plans.append(attempt)
            if not attempt.cut_short:
                break
        else:
            misses.append(Result(attempt, "needs_more_propellant" if valid else "not_converged"))
    if plans:
        attempt = min(plans, key=lambda each: cost_in_units(problem, each.trajectory))
        verdict = attempt.check.with_margin_to(dry, attempt.trajectory)
        return Result(attempt._replace(iterations=iterations, check=verdict), "converged")
    attempt, status = min(misses, key=_distance_from_valid)
    verdict = check_plan(problem, attempt.trajectory)
    return Result(attempt._replace(iterations=iterations, check=verdict), status)


def _distance_from_valid(result: Result) -> tuple[int, float]:
    if result.status == "needs_more_propellant":
        return 0, -result.attempt.trajectory.points[-1, MASS]
    return 1, result.attempt.shortfall
