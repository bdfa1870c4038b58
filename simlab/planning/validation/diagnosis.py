"""Why a scenario has no plan, and what would give it one."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from simlab.model.custom import TriggeredConstraint
from simlab.model.limits import Limit, Triggered
from simlab.model.state import CLIMB, HEIGHT, MASS
from simlab.planning.form import outline_of
from simlab.planning.planner import Result, Status, find_plan
from simlab.planning.problem import Problem, problem_of
from simlab.planning.subproblem.stagewise.solver import StagewiseSolver
from simlab.quantities import unit_label
from simlab.scenario import Scenario

_STARTS = {
    "margin_approach_cone": ("outside the approach cone", "limits.approach_cone_deg"),
    "margin_tilt_deg": ("beyond the tilt limit", "limits.max_tilt_deg"),
    "margin_rate_deg": ("beyond the body rate limit", "limits.max_rate_deg"),
    "margin_angle_of_attack_deg": ("beyond the angle of attack limit", "limits.angle_of_attack"),
    "margin_line_of_sight_deg": ("with the pad out of sight", "limits.line_of_sight"),
}


class Remedy(NamedTuple):
    table: str
    key: str
    generous: Callable[[Any], Any]  # a much easier value, from the present one


_REMEDIES = (
    Remedy("limits", "angle_of_attack", lambda _: None),
    Remedy("limits", "line_of_sight", lambda _: None),
    Remedy("limits", "approach_cone_deg", lambda _: 90.0),
    Remedy("engine", "max_thrust", lambda now: 5 * now),
    Remedy("engine", "min_thrust", lambda now: now / 10),
    Remedy("limits", "max_tilt_deg", lambda now: max(now, 90.0)),
    Remedy("limits", "max_rate_deg", lambda now: 20 * now),
    Remedy("engine", "max_gimbal_deg", lambda now: max(now, 30.0)),
    Remedy("engine", "max_gimbal_rate_deg", lambda now: now and 100 * now),
    Remedy("engine", "max_throttle_rate", lambda now: now and 100 * now),
)


def broken_start(problem: Problem) -> str | None:
    """A limit that the starting state breaks, where no choice of the planner's can mend it."""
    form = problem.form
    every: list[Limit | Triggered] = [*problem.limits.values(), *problem.triggered]
    for limit in every:
        parts = limit if isinstance(limit, Triggered) else (limit,)
        chosen = any(form.can_choose(form.reads(outline_of(part))) for part in parts)
        if not chosen and limit.margin(problem.start[None])[0] < -1e-6 * limit.size:
            where, key = _STARTS[limit.name]
            return f"starts {where}: change the start, or widen {key}"
    return None


def shortage(problem: Problem, final_mass: float) -> str:
    vehicle = problem.scenario.vehicle
    # By the rocket equation, added propellant must also carry itself.
    extra = (vehicle.dry_mass - final_mass) * vehicle.wet_mass / final_mass
    unit = unit_label("kg", problem.scenario.units)
    return (
        f"needs about {_rounded(extra, 2)} {unit} more propellant: raise vehicle.wet_mass by that, "
        f"or lower vehicle.dry_mass to {_rounded(final_mass, 5)}"
    )


def _cannot_stop(problem: Problem) -> str:
    """A remark if full thrust, straight up and without air, would not stop the fall in time."""
    start, scenario = problem.start, problem.scenario
    braking = min(start[CLIMB], 0.0) ** 2 - scenario.target.descent_speed**2
    deceleration = braking / (2 * start[HEIGHT]) if start[HEIGHT] else 0.0
    needed = start[MASS] * (problem.model.gravity + deceleration)
    if needed <= scenario.engine.max_thrust:
        return ""
    unit = unit_label("N", scenario.units)
    aim = "stop" if start[HEIGHT] else "lift off"
    return (
        f"too little thrust to {aim}, which takes about {_rounded(needed, 3)} {unit} without air; "
    )


def obstacle(problem: Problem) -> str:
    """A quick account of why there is no plan, for flights."""
    result = find_plan(problem, StagewiseSolver(), tries=1)
    if result.status == "needs_more_propellant":
        return shortage(problem, result.attempt.trajectory.points[-1, MASS])
    return (
        f"{_cannot_stop(problem)}found no plan within the limits (simlab solve says which to relax)"
    )


def diagnose(
    problem: Problem, result: Result, custom: Sequence[TriggeredConstraint]
) -> tuple[Status, str]:
    """Name the failure. A remedy is offered only after a plan has been found with it."""
    if message := broken_start(problem):
        return "starts_outside_limits", message
    scenario = problem.scenario
    if problem.minimum_time or scenario.planner.method == "paper":
        plain = _changed(scenario, "planner", objective="fuel", method="adaptive")
        result = find_plan(problem_of(plain, custom), StagewiseSolver())
        if result.status == "converged":
            advice = 'planner.method = "adaptive" with planner.objective = "fuel" finds a plan'
            return "not_converged", f"did not converge; {advice}"
        scenario = plain
    if result.status == "needs_more_propellant":
        return result.status, shortage(problem, result.attempt.trajectory.points[-1, MASS])

    remedies = [text for remedy in _REMEDIES if (text := _try(scenario, custom, remedy))]
    if (custom or scenario.limits.custom) and _lands(_changed(scenario, "limits", custom=()), ()):
        remedies.insert(0, "without your own constraints")
    found = f"{_cannot_stop(problem)}found no plan ({'; '.join(result.attempt.check.faults[:2])})"
    if remedies:
        return "infeasible", f"{found}. One exists {', or '.join(remedies)}"
    return "not_converged", (
        f"{found}, nor one with any single limit relaxed. Check that the vehicle "
        "can stop from this start, or try more planner.nodes or a planner.burn_time_guess"
    )


def _try(scenario: Scenario, custom: Sequence[TriggeredConstraint], remedy: Remedy) -> str | None:
    def lands(value: Any) -> bool:
        return _lands(_changed(scenario, remedy.table, **{remedy.key: value}), custom)

    fails = getattr(getattr(scenario, remedy.table), remedy.key)
    works = remedy.generous(fails)
    if works == fails or not lands(works):
        return None
    name = f"{remedy.table}.{remedy.key}"
    if works is None:
        return f"without {name}"
    for _ in range(4):
        middle = float(_rounded((works * fails) ** 0.5, 3))
        works, fails = (middle, fails) if lands(middle) else (works, middle)
    return f"with {name} = {_rounded(works, 6)}"


def _lands(scenario: Scenario, custom: Sequence[TriggeredConstraint]) -> bool:
    """Whether one quick attempt finds a plan."""
    nodes = min(scenario.planner.nodes, 20)
    quick = _changed(scenario, "planner", nodes=nodes, max_iterations=25, burn_time_guess=None)
    return find_plan(problem_of(quick, custom), StagewiseSolver(), tries=1).status == "converged"


def _changed(scenario: Scenario, table: str, **values: Any) -> Scenario:
    return scenario.model_copy(update={table: getattr(scenario, table).model_copy(update=values)})


def _rounded(value: float, digits: int) -> str:
    return f"{float(f'{value:.{digits}g}'):.12g}"
