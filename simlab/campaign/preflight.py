"""Mistakes that would spoil every run, found before any is flown or anything is written."""

from simlab.campaign.own_code import OwnCode, own_code
from simlab.flight.own_metrics import metric_functions
from simlab.flight.runs import conditions_of
from simlab.flight.scheduler import require_compatible
from simlab.flight.software.flying import require_flyable
from simlab.guidance.laws.named import law_named
from simlab.guidance.tuning import tuning_of
from simlab.planning.building import problem_of
from simlab.planning.planner import solver_for
from simlab.plant.plant import Plant
from simlab.results.quantities import METRICS
from simlab.scenario import Scenario
from simlab.scenario.keys import did_you_mean
from simlab.scenario.onboard import with_law
from simlab.support.errors import InputError


def preflight(scenario: Scenario) -> OwnCode:
    """Refuse a scenario that would spoil every run, and return the user's code that it names."""
    code = own_code(scenario)
    for name in (*code.laws, *dict(code.others)):
        if name.startswith("__main__:"):
            raise InputError(
                f"Worker processes cannot import {name}. Move it into a module, and name that."
            )
    if scenario.software:
        require_flyable(scenario)
    for law in code.laws:
        require_compatible(law_named(law), with_law(scenario, law))
    drawn = scenario.dispersions.get("planner.solver")
    for solver in dict.fromkeys((drawn and drawn.choice) or [scenario.planner.solver]):
        solver_for(solver)  # warns of one that is not installed, which the workers do not
    truth, known, randomness = conditions_of(scenario, None)
    Plant(truth, tuning_of(known).control_period, randomness)
    metric_functions(scenario)
    problem = problem_of(scenario)
    problem.objective  # noqa: B018  # which tries the functions of any own cost
    margins = [limit.name for limit in problem.own_limits]
    for name in scenario.requirements.bounds:
        if name.startswith("margin_") and name not in (*METRICS, *margins):
            raise InputError(
                f"requirements.{name}: no such metric.{did_you_mean(name, [*METRICS, *margins])}"
            )
    return code
