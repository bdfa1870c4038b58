"""Whether a run's true vehicle had any plan, with all its lasting errors known beforehand.

Gusts, navigation errors, lag and latency play no part. Finding no plan is evidence, and no proof.
"""

import math
from typing import Any

import numpy as np

from simlab.model.state import MASS
from simlab.planning.building import problem_of
from simlab.planning.planner import find_plan
from simlab.planning.subproblem.stagewise.solver import StagewiseSolver
from simlab.planning.validation.diagnosis import broken_start
from simlab.results.formats import with_unit
from simlab.results.quantities import unit_label
from simlab.scenario import Scenario
from simlab.scenario.keys import value_at, with_values
from simlab.scenario.schema import has_constant_mass, wind_profile

FOUND, NONE_FOUND, OPEN = "found", "none found", "open"

_THRUSTS = ("engine.min_thrust", "engine.max_thrust", "engine.max_throttle_rate")
_WIND_HEIGHTS = 20  # that a profile's mean is taken over


@np.errstate(all="ignore")
def plan_for(truth: Scenario) -> tuple[str, str, dict[str, float]]:
    """Look for a plan of the true vehicle. Return `FOUND` and its `propellant_used`, or else
    `NONE_FOUND` or `OPEN` and why."""
    left = truth.failure.thrust_scale if truth.failure else 1.0
    if truth.failure and truth.cluster and truth.failure.engine is not None:
        left = 1.0 - (1.0 - left) / len(truth.cluster.positions)
    if left:
        lack, propellant = _best_plan(_as_it_is(truth, left))
        if not lack:
            return FOUND, "", {"propellant_used": propellant}
    if left != 1.0 and not (lack := _best_plan(_as_it_is(truth, 1.0))[0]):
        why = "a plan exists with the whole thrust, but none with the loss from the start"
        return OPEN, why, {}
    return NONE_FOUND, lack, {}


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


def _best_plan(scenario: Scenario) -> tuple[str, float]:
    """Return what stands in the way of a plan, or else nothing and the plan's propellant."""
    problem = problem_of(scenario)
    if outside := broken_start(problem):
        return outside.partition(":")[0], math.nan
    attempt, status = find_plan(problem, StagewiseSolver())
    if status == "not_converged":
        return "no plan within the limits", math.nan
    if has_constant_mass(scenario):
        return "", 0.0
    vehicle, bounds = scenario.vehicle, scenario.requirements.bounds
    kept, spent = bounds.get("propellant_left"), bounds.get("propellant_used")
    least = vehicle.dry_mass + max((kept and kept.min) or 0.0, 0.0)
    if spent and spent.max is not None:
        least = max(least, vehicle.wet_mass - spent.max)
    short = least - attempt.trajectory.points.item(-1, MASS)
    amount = with_unit(short, unit_label("kg", scenario.units), 3)
    lack = f"the best plan is short of propellant by {amount}" if short > 0 else ""
    return lack, attempt.trajectory.propellant
