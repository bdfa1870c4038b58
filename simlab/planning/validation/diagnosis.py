"""Why a scenario has no plan."""

import numpy as np

from simlab.constraints.catalogue import BY_MARGIN
from simlab.model.limits import Limit, Triggered
from simlab.model.state import CLIMB, HEIGHT, MASS
from simlab.planning.building import Request
from simlab.planning.placement import Row
from simlab.planning.planner import Result, Status, find_plan
from simlab.planning.problem import Problem
from simlab.planning.subproblem.stagewise.solver import StagewiseSolver
from simlab.planning.validation.remedies import PLAIN, Trials, key_in_force, lacking, rounded
from simlab.results.quantities import unit_label
from simlab.scenario import Scenario

_OUTSIDE = {
    "margin_approach_cone": "outside the approach cone",
    "margin_line_of_sight_deg": "with the pad out of sight",
}


def broken_start(problem: Problem) -> str | None:
    """Describe a limit that the starting state violates, where no choice of the planner's can mend
    it."""
    every: list[Limit | Triggered] = [*problem.limits, *problem.triggered]
    for limit in every:
        sides = limit.sides if isinstance(limit, Triggered) else (limit,)
        chosen = any(problem.outline.can_choose(Row(*side.outline)) for side in sides)
        if limit.phase or chosen or limit.own or limit.name not in BY_MARGIN:
            continue
        if limit.along(np.zeros(1), problem.start[None])[0] < -1e-6 * limit.size:
            definition, name = BY_MARGIN[limit.name], problem.phases[0].name
            where = _OUTSIDE.get(limit.name, f"beyond {definition.words}")
            where += f" of phase {name!r}" if name else ""
            key = key_in_force(problem.scenario, 0, definition.key)
            return f"starts {where}: change the start, or widen {key}"
    return None


def _cannot_stop(problem: Problem) -> str:
    """A remark if full thrust, straight up and without air, would not stop the fall in time."""
    start, scenario = problem.start, problem.scenario
    braking = min(start[CLIMB], 0.0) ** 2 - scenario.target.descent_speed**2
    deceleration = braking / (2 * start[HEIGHT]) if start[HEIGHT] else 0.0
    needed = start[MASS] * (problem.model.gravity + deceleration)
    phases = problem.phases if start[HEIGHT] else problem.phases[:1]
    if needed <= max(phase.scenario.engine.max_thrust for phase in phases):
        return ""
    thrust = f"{rounded(needed, 3):.12g} {unit_label('N', scenario.units)}"
    aim = "stop" if start[HEIGHT] else "lift off"
    return f"too little thrust to {aim}, which takes about {thrust} without air; "


def obstacle(problem: Problem) -> str:
    """Return a quick account of why there is no plan, for flights."""
    result, scenario = find_plan(problem, StagewiseSolver(), tries=1), problem.scenario
    if result.status == "needs_more_propellant":
        extra = rounded(lacking(scenario, result.attempt.trajectory.points.item(-1, MASS)), 2)
        amount = f"{extra:.12g} {unit_label('kg', scenario.units)}"
        return f"needs about {amount} more propellant (simlab solve says what to change)"
    phases = "".join(f"{fault}; " for fault in result.attempt.check.faults[:1] if "phase" in fault)
    causes = _cannot_stop(problem) + phases
    return f"{causes}found no plan within the limits (simlab solve says which to relax)"


def diagnose(
    scenario: Scenario, problem: Problem, result: Result, request: Request
) -> tuple[Status, str]:
    """Name the failure. A remedy is offered only after a plan has been found with it."""
    if message := broken_start(problem):
        return "starts_outside_limits", message
    trials = Trials(scenario, request)
    if problem.cost and Trials(scenario, request._replace(cost=None)).lands({"planner.cost": None}):
        advice = "Check that it is smooth and has a minimum, or try more planner.max_iterations"
        return (
            "not_converged",
            f"did not converge with your own cost, but does without it. {advice}",
        )
    if problem.minimum_time or scenario.planner.method == "paper":
        result = trials.solved(PLAIN) or result
        if result.status == "converged":
            advice = 'planner.method = "adaptive" with planner.objective = "fuel" finds a plan'
            return "not_converged", f"did not converge; {advice}"
    if result.status == "needs_more_propellant":
        return result.status, trials.more_propellant(
            result.attempt.trajectory.points.item(-1, MASS)
        )

    remedies = trials.relaxed_limits() + trials.without_phases()
    faults = sorted(result.attempt.check.faults, key=lambda fault: "phase" not in fault)
    found = f"{_cannot_stop(problem)}found no plan ({'; '.join(faults[:2])})"
    if remedies:
        return "infeasible", f"{found}. One exists {', or '.join(remedies)}"
    if scenario.phases and trials.lands({"phases": []}):
        names = ", ".join(repr(phase.name) for phase in scenario.phases)
        remedy = f"One exists without the phases {names}, but with no single change to them"
        return "infeasible", f"{found}. {remedy}"
    return "not_converged", (
        f"{found}, nor one with any single limit relaxed. Check that the vehicle "
        "can stop from this start, or try more planner.nodes or a planner.burn_time_guess"
    )
