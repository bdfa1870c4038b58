"""Mistakes that would spoil every run, found before any is flown or anything is written."""

from simlab.campaign.own_code import OwnCode, own_code
from simlab.guidance.control.phasing import require_endings
from simlab.guidance.laws.named import law_named
from simlab.guidance.tuning import tuning_of
from simlab.planning.planner import solver_for
from simlab.planning.problem import problem_of
from simlab.plant.truth import plant_of
from simlab.results.quantities import METRICS
from simlab.scenario import Scenario
from simlab.scenario.keys import did_you_mean
from simlab.support.errors import InputError


def preflight(scenario: Scenario) -> OwnCode:
    """Returns the user's own code, which is what the campaign must then fly."""
    code = own_code(scenario)
    for name in (*code.laws, *code.constraints):
        if name.startswith("__main__:"):
            raise InputError(
                f"Worker processes cannot import {name}. Move it into a module, and name that."
            )
    for law in code.laws:
        law_named(law)
    drawn = scenario.dispersions.get("planner.solver")
    for solver in dict.fromkeys((drawn and drawn.choice) or [scenario.planner.solver]):
        solver_for(solver)  # warns of one that is not installed, which the workers do not
    require_endings(scenario)
    plant_of(scenario, tuning_of(scenario).control_period)
    margins = [limit.name for limit in problem_of(scenario).triggered]
    for name in scenario.requirements.bounds:
        if name.startswith("margin_") and name not in (*METRICS, *margins):
            raise InputError(
                f"requirements.{name}: no such metric.{did_you_mean(name, [*METRICS, *margins])}"
            )
    return code
