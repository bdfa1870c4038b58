"""Mistakes that would spoil every run, found before any is flown or anything is written."""

from simlab.errors import InputError
from simlab.guidance.control.phasing import require_endings
from simlab.guidance.laws.named import law_named
from simlab.guidance.tuning import tuning_of
from simlab.planning.problem import problem_of
from simlab.plant.truth import plant_of
from simlab.quantities import METRICS
from simlab.scenario import Scenario
from simlab.scenario.keys import did_you_mean
from simlab.scenario.phases import in_phases


def preflight(scenario: Scenario) -> None:
    for name in (
        scenario.guidance.law,
        *(each for phase in in_phases(scenario) for each in phase.limits.custom),
    ):
        if name.startswith("__main__:"):
            raise InputError(
                f"Worker processes cannot import {name}. Move it into a module, and name that."
            )
    law_named(scenario.guidance.law)
    require_endings(scenario)
    plant_of(scenario, tuning_of(scenario).control_period)
    margins = [limit.name for limit in problem_of(scenario).triggered]
    for name in scenario.requirements.bounds:
        if name.startswith("margin_") and name not in (*METRICS, *margins):
            raise InputError(
                f"requirements.{name}: no such metric.{did_you_mean(name, [*METRICS, *margins])}"
            )
