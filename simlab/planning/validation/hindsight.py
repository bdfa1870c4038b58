"""Whether a run's true vehicle had any plan, with all its lasting errors known beforehand.

Gusts, navigation errors, lag and latency play no part. Finding no plan is evidence, and no proof.
"""

from typing import Any

import numpy as np

from simlab.planning.building import problem_of
from simlab.planning.planner import find_plan
from simlab.planning.problem import Problem
from simlab.planning.subproblem.stagewise.solver import StagewiseSolver
from simlab.planning.validation.diagnosis import broken_start
from simlab.results.formats import with_unit
from simlab.results.quantities import unit_label
from simlab.scenario import Scenario
from simlab.scenario.keys import value_at, with_values
from simlab.scenario.schema import has_constant_mass, wind_profile

FOUND, NONE_FOUND, OPEN = "found", "none found", "open"

_THRUSTS = ("engine.min_thrust", "engine.max_thrust", "engine.max_throttle_rate")
FINE_NODES = 80  # on which a shortage of propellant is checked: a coarse grid wastes some
_WIND_HEIGHTS = 20  # that a profile's mean is taken over


@np.errstate(all="ignore")
def plan_for(truth: Scenario) -> tuple[str, str, dict[str, float]]:
    """Look for a plan of the true vehicle. Return `FOUND` and its `propellant_used`, or else
    `NONE_FOUND` or `OPEN` and why."""
    left = truth.failure.thrust_scale if truth.failure else 1.0
    if truth.failure and truth.cluster and truth.failure.engine is not None:
        left = 1.0 - (1.0 - left) / len(truth.cluster.positions)
    if left:
        answer = _answer(_as_it_is(truth, left))
        if answer[0] != NONE_FOUND or left == 1.0:
            return answer
    if (answer := _answer(_as_it_is(truth, 1.0)))[0] == FOUND:
        why = "a plan exists with the whole thrust, but none with the loss from the start"
        return OPEN, why, {}
    return answer


def _as_it_is(truth: Scenario, thrust_left: float) -> Scenario:
    data, plant = truth.model_dump(mode="json", exclude_none=True), truth.plant
    values: dict[str, Any] = {"planner.method": "adaptive", "planner.objective": "fuel"}
    for prefix in ("", *(f"phases.{phase.name}." for phase in truth.phases)):
        for key in _THRUSTS:
            if isinstance(value := value_at(data, prefix + key), float | int):
                values[prefix + key] = value * plant.thrust_scale * thrust_left
        if plant.max_gimbal_rate_deg:
            values[f"{prefix}engine.max_gimbal_rate_deg"] = plant.max_gimbal_rate_deg
        if truth.divert:  # the cone about the new target does not hold from the start
            values[f"{prefix}limits.approach_cone_deg"] = 90.0
    if truth.divert:
        offset = (0.0, *truth.divert.offset)
        places = [f"phases.{each.name}.until.position" for each in truth.phases]
        for key in ("initial.position", *places):
            if (place := value_at(data, key)) is not None:
                values[key] = np.subtract(place, offset).tolist()
    heights, *winds = zip(*wind_profile(truth), strict=True)
    flown = np.linspace(0.0, truth.initial.position[0], _WIND_HEIGHTS)
    mean = [0.0, *(np.interp(flown, heights, wind).mean() for wind in winds)]
    values["environment.wind"] = np.add(truth.environment.wind, mean).tolist()
    return Scenario.model_validate(with_values(data, values))


def _answer(scenario: Scenario) -> tuple[str, str, dict[str, float]]:
    problem = problem_of(scenario)
    if outside := broken_start(problem):
        return NONE_FOUND, outside.partition(":")[0], {}
    if (used := _least_propellant(problem)) is None:
        return NONE_FOUND, "no plan within the limits", {}
    if has_constant_mass(scenario):
        return FOUND, "", {"propellant_used": 0.0}
    usable, saving, nodes = _usable_propellant(scenario), 0.0, problem.scenario.planner.nodes
    if used > usable and nodes < FINE_NODES:
        planner = scenario.planner.model_copy(update={"nodes": FINE_NODES})
        finer = _least_propellant(problem_of(scenario.model_copy(update={"planner": planner})))
        if finer is not None and finer < used:
            # What ever finer grids would still save, if the waste goes with the interval's length
            used, saving = finer, (used - finer) * nodes / (FINE_NODES - nodes)
    if used <= usable:
        return FOUND, "", {"propellant_used": used}
    amount = with_unit(used - usable, unit_label("kg", scenario.units), 3)
    lack = f"the best plan is short of propellant by {amount}"
    if used - saving <= usable:
        return OPEN, f"{lack}, which a finer grid might save", {}
    return NONE_FOUND, lack, {}


def _least_propellant(problem: Problem) -> float | None:
    attempt, status = find_plan(problem, StagewiseSolver())
    return None if status == "not_converged" else attempt.trajectory.propellant


def _usable_propellant(scenario: Scenario) -> float:
    vehicle, bounds = scenario.vehicle, scenario.requirements.bounds
    kept, spent = bounds.get("propellant_left"), bounds.get("propellant_used")
    usable = vehicle.wet_mass - vehicle.dry_mass - max((kept and kept.min) or 0.0, 0.0)
    return usable if not spent or spent.max is None else min(usable, spent.max)
