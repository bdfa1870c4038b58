"""`solve` and `validate`: plans and their checks as datasets."""

import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
import xarray as xr

from simlab.model.custom import AnyConstraint, with_units
from simlab.model.estimate import Estimate, learned_in
from simlab.model.geometry import length
from simlab.model.own_function import air_of
from simlab.model.parameters import NAMES
from simlab.model.series import accelerations, aero_forces, optional_series, series_of
from simlab.model.state import POSITION, THRUST, VELOCITY
from simlab.planning.building import Request, problem_of
from simlab.planning.cost import Cost
from simlab.planning.given_plan import read_plan
from simlab.planning.planner import find_plan, solver_for
from simlab.planning.problem import DRY_MASS, Problem, as_it_flies
from simlab.planning.propagation.discretization import ignition
from simlab.planning.resampling import rest_of, sampled_evenly
from simlab.planning.scvx.merit import cost_in_units
from simlab.planning.subproblem.data import Progress
from simlab.planning.trajectory import Trajectory
from simlab.planning.validation.check import Check, Tolerances, check, with_true_mass
from simlab.planning.validation.conventions import other_reading
from simlab.planning.validation.diagnosis import broken_start, diagnose
from simlab.planning.validation.faults import worst_between_nodes
from simlab.planning.validation.holds import hold_named, under_hold
from simlab.planning.validation.trajectory_file import Rows, Source, read_rows
from simlab.results.storage import result_dataset
from simlab.scenario import Scenario, as_scenario
from simlab.scenario.phases import is_powered, shown_loads
from simlab.scenario.schema import has_constant_mass
from simlab.support.arrays import Array, Indices
from simlab.support.errors import InputError
from simlab.support.interrupts import interruptible

_DEFAULT = Tolerances()


@interruptible()
@np.errstate(all="ignore")  # an iterate that diverges shows in the status
def solve(
    scenario: Scenario | str | Path,
    constraints: Sequence[AnyConstraint] = (),
    *,
    cost: Cost | None = None,
    start: Estimate | None = None,
    guess: Mapping[Any, Any] | None = None,
    rate: float | None = None,
) -> xr.Dataset:
    """Plan one landing, and check it by a separate integration.

    `constraints` add to `limits.custom`, and `cost` replaces the objective. With `start` it is a
    re-solve: from that estimate to its target, with the wind, drag and thrust that it has learned.
    `guess` is an earlier plan, of which what is left is tried first. With `rate`, in Hz, a
    converged plan is integrated and sampled evenly, and the last sample is at touchdown.

    The attribute `status` is "converged" or names the failure, and `message` says what to try. A
    failed plan holds the planner's nearest miss. The convergence history lies along `iteration`.
    """
    started, request = perf_counter(), Request(_listed(constraints), cost, start)
    if rate is not None and not (isinstance(rate, Real) and 0 < rate < math.inf):
        raise InputError(f"rate = {rate!r}: must be a number of samples a second, above 0.")
    scenario = with_units(as_scenario(scenario), request.constraints)
    problem, solver = problem_of(scenario, request), solver_for(scenario.planner.solver)
    history = solver.tally.history = list[Progress]()
    first = None if guess is None else rest_of(read_plan(guess), problem)
    result = find_plan(problem, solver, 1 if broken_start(problem) else None, first)
    status = result.status
    if status == "converged":
        message = "it flies, and meets every limit throughout"
        if not problem.throughout:
            message = _valid(problem, result.attempt.check)
        if result.attempt.cut_short:
            doubt = "its cost had not settled at planner.max_iterations, so raise that"
            message += f". It may not be an optimum: {doubt}"
            warnings.warn(f"The plan is valid, but may not be an optimum: {doubt}.", stacklevel=3)
    else:
        status, message = diagnose(scenario, problem, result, request)
    plan, verdict, iterations, *_ = result.attempt
    plan = with_true_mass(problem, plan)
    scalars: dict[str, Any] = {
        **_summary(scenario, plan, verdict),
        "iterations": iterations,
        "conic_solver_seconds": solver.tally.seconds,
        "solver_fallbacks": solver.tally.fallbacks,
        "solve_seconds": perf_counter() - started,
    }
    if problem.objective:
        scalars["cost"] = cost_in_units(problem, verdict.flown)
    relights = _relights(problem, plan)
    if rate and status == "converged":
        plan = sampled_evenly(as_it_flies(problem), plan, rate)
    along = {"node": _series(problem, plan), "iteration": _history(history)}
    if relights:
        along["relight"] = relights
    if start is not None:
        scalars["start_time"] = start.time
        along["parameter"] = {"parameter": np.array(NAMES), "assumed_parameters": learned_in(start)}
    found = result_dataset("plan", scenario, along, scalars, status=status, message=message)
    minimized = (
        "cost" if problem.cost else "burn_time" if problem.minimum_time else "propellant_used"
    )
    found["iteration_cost"].attrs = found[
        "impulse" if "impulse" in found and problem.saves_propellant else minimized
    ].attrs
    return found


def _listed(constraints: Any) -> Sequence[AnyConstraint]:
    """A single constraint will do for a list of one."""
    return list(constraints) if isinstance(constraints, Iterable) else [constraints]


def _history(rows: Sequence[Progress]) -> dict[str, Any]:
    columns = zip(Progress._fields, zip(*rows, strict=True), strict=False)
    series = {f"iteration_{name}": np.array(column) for name, column in columns}
    return {"iteration": np.arange(1, len(rows) + 1), **series}


@interruptible()
@np.errstate(all="ignore")
def validate(
    scenario: Scenario | str | Path,
    trajectory: Source,
    constraints: Sequence[AnyConstraint] = (),
    *,
    position_tolerance: float = _DEFAULT.position,
    attitude_tolerance_deg: float = _DEFAULT.attitude_deg,
    limit_tolerance: float = _DEFAULT.limits,
    hold: str = "linear",
) -> xr.Dataset:
    """Fly a plan, a DataFrame, or a `.nc` or `.csv` file from any tool, through the model.

    The attribute `status` is "valid" or "invalid", and `message` lists the faults. The position
    tolerance is a share of the starting range, and the limit tolerance a share of each limit.
    With `hold="zero"` each row's thrust lasts until the next row.
    """
    request = Request(_listed(constraints))
    scenario = with_units(as_scenario(scenario), request.constraints)
    problem = as_it_flies(problem_of(scenario, request))
    tolerances = Tolerances(position_tolerance, attitude_tolerance_deg, limit_tolerance)

    def judged(table: Rows, hold: str) -> tuple[Trajectory, Indices, Check]:
        held, given, rows = under_hold(problem, table, hold)
        given = given._replace(coast_time=_coast_time(problem, given.points))
        return given, rows, check(held, given, tolerances)

    table = read_rows(trajectory, problem.scenario, hold := hold_named(hold))
    given, rows, verdict = judged(table, hold)
    between = worst_between_nodes(problem, verdict.flown, verdict.margins)
    faults = [*verdict.faults, *[f"flown from row to row, it {between}"] * bool(between)]
    if verdict.faults:
        faults += other_reading(problem, table, hold, lambda *read: not judged(*read)[2].faults)
    along = {
        "sample": _series(problem, verdict.flown),
        "node": {
            "node_time": given.times[rows],
            "node_position": given.points[rows, POSITION],
            "position_error": verdict.position_error[rows],
            "attitude_error_deg": verdict.attitude_error_deg[rows],
        },
    }
    return result_dataset(
        "validation",
        scenario,
        along,
        _summary(scenario, given, verdict),
        status="invalid" if verdict.faults else "valid",
        message="; ".join(faults) if verdict.faults else _valid(problem, verdict),
    )


def _valid(problem: Problem, verdict: Check) -> str:
    between = worst_between_nodes(problem, verdict.flown, verdict.margins)
    return f"it flies, and meets every limit at its nodes{f', but {between}' if between else ''}"


def _series(problem: Problem, trajectory: Trajectory) -> dict[str, Any]:
    points, over = trajectory.points, len(problem.scenario.phases) - len(problem.phases)
    return {
        "time": trajectory.times,
        **({"phase": over + trajectory.phase_of_node} if problem.scenario.phases else {}),
        **series_of(points, problem.model.wind),
        **optional_series(problem.scenario, points, problem.model.wind),
        "aero_force": aero_forces(problem.model, points),
        **_loads(problem, points),
    }


def _loads(problem: Problem, points: Array) -> dict[str, Array]:
    """Return the acceleration and the dynamic pressure, where `shown_loads` has them."""
    shown, air = (
        shown_loads(problem.scenario),
        air_of(problem.scenario)._replace(wind=problem.model.wind),
    )
    series = (
        {"acceleration": accelerations(problem.model, points)} if "acceleration" in shown else {}
    )
    return series | (
        {"dynamic_pressure": air.flow_at(points)[1]} if "dynamic_pressure" in shown else {}
    )


def _relights(problem: Problem, plan: Trajectory) -> dict[str, Array]:
    """Return the time of each command to light the engine after an unpowered phase."""
    times = [
        plan.times[nodes.stop - 1] - phase.shortest
        for phase, nodes in zip(problem.phases, plan.phases, strict=True)
        if phase.switches and not is_powered(phase.scenario)
    ]
    return {"relight_time": np.array(times)} if times else {}


def _summary(scenario: Scenario, trajectory: Trajectory, verdict: Check) -> dict[str, float]:
    summary = {
        "burn_time": trajectory.times[-1] - trajectory.times[0],
        "coast_time": trajectory.coast_time,
        "propellant_used": trajectory.propellant,
        "e_pos": verdict.e_pos,
        "e_att_deg": verdict.e_att_deg,
    }
    for limit, at_nodes, flown in verdict.margins:
        for name, margins in ((limit.name, at_nodes), (f"between_nodes_{limit.name}", flown)):
            summary[name] = np.min(margins, initial=summary.get(name, np.inf))
    if has_constant_mass(scenario):
        del summary[DRY_MASS], summary[f"between_nodes_{DRY_MASS}"]
        thrust = length(verdict.flown.points[:, THRUST])
        summary["impulse"] = np.trapezoid(thrust, verdict.flown.times)
    return summary


def _coast_time(problem: Problem, points: Array) -> float:
    """The coast that comes nearest to the trajectory's first point."""
    if problem.coast is None:
        return 0.0
    from scipy.optimize import minimize_scalar  # slow to import, and seldom needed

    def distance(coast_time: float) -> float:
        reached = ignition(problem, points[0], coast_time)[0]
        error = (reached - points[0]) / problem.scale
        return float(np.sum(error[POSITION] ** 2 + error[VELOCITY] ** 2))

    longest = problem.coast.longest
    options = {"xatol": 1e-9 * longest}
    return float(minimize_scalar(distance, bounds=(0, longest), options=options).x)
