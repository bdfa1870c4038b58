"""`stability`: each loop's margins in a hover, for the nominal vehicle and for dispersed ones."""

import json
from collections.abc import Mapping, Sequence
from contextlib import closing
from typing import Any

import numpy as np
import xarray as xr

from simlab.campaign.answers import Result, first_internal_error
from simlab.campaign.dispatch import dispatcher_for
from simlab.campaign.preflight import preflight
from simlab.flight.hover.conditions import hover_gravity, hover_point, left_out
from simlab.flight.hover.margins import Margins
from simlab.flight.hover.measuring import LOOPS, NO_HOVER, Loop
from simlab.flight.runs import Tasks, lists_its_runs
from simlab.guidance.laws.hovering import hovering_for
from simlab.guidance.laws.named import law_named
from simlab.results.formats import with_unit
from simlab.results.quantities import Quantity, describe, unit_label
from simlab.results.storage import result_dataset
from simlab.scenario import Scenario
from simlab.scenario.sampling import Sampler
from simlab.scenario.schema import has_constant_mass
from simlab.studies.study import Progress
from simlab.support.errors import InputError

USUAL_RUNS = 20
MOST_FLIGHTS = 20  # that one run's measurement takes, each with the time of a run

_QUANTITIES = {
    "gain_margin_db": Quantity("dB", "gain margin, up or down"),
    "gain_increase_db": Quantity("dB", "gain margin up"),
    "gain_decrease_db": Quantity("dB", "gain margin down"),
    "phase_margin_deg": Quantity("deg", "phase margin"),
    "delay_margin": Quantity("s", "delay margin"),
    "crossover_frequency": Quantity("Hz", "gain crossover of the phase margin"),
    "status": Quantity("1", "measured, unstable, no feedback or no hover"),
    "actuator": Quantity("1", "actuator at which the loop was broken"),
    "remark": Quantity("1", "why it has no margins, or why they are in doubt"),
    "frequency": Quantity("Hz", "frequency"),
    "gain_db": Quantity("dB", "gain of the open loop"),
    "phase_deg": Quantity("deg", "phase of the open loop"),
}


def stability(
    scenario: Scenario,
    runs: int | None = None,
    propellant: float = 1.0,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Return the margins of the nominal vehicle and of the first `runs` of its campaign, in a hover
    with a share `propellant` left."""
    if not 0 < propellant <= 1:
        raise InputError(f"--propellant {propellant:g}: give a share above 0, and up to 1.")
    count, code = _count(scenario, runs), preflight(scenario)
    sampler, maker = Sampler(scenario), Tasks(scenario)
    draws = {-1: {}, **{run: sampler.values(run) for run in range(count)}}
    timeout = MOST_FLIGHTS * scenario.campaign.run_timeout_seconds
    tasks = [
        maker.make(run, values, 0)._replace(hover_with=propellant, timeout=timeout)
        for run, values in draws.items()
    ]
    results: dict[int, Result] = {}
    with closing(dispatcher_for(code, jobs, scheduler)) as dispatcher:
        for result in dispatcher.results(tasks):
            results[result.run] = result
            if progress:
                progress(len(results), len(tasks))
    failed = {run: Loop(NO_HOVER, remark=each.reason) for run, each in results.items()}
    loops = [[results[run].loops.get(name, failed[run]) for name in LOOPS] for run in draws]
    return _dataset(scenario, loops).assign_attrs(
        condition=" ".join(_condition(scenario, propellant)),
        propellant=propellant,
        own_code=json.dumps(code.digests),
        internal_error=first_internal_error(each.reason for each in results.values()),
    )


def _count(scenario: Scenario, runs: int | None) -> int:
    campaign, is_listed = scenario.campaign, lists_its_runs(scenario)
    if runs is None:
        varies = bool(scenario.dispersions or scenario.loaded.cases)
        return min(USUAL_RUNS, campaign.runs) * varies
    if runs < 0 or (is_listed and runs > campaign.runs):
        most = f", and at most campaign.runs = {campaign.runs}" * is_listed
        raise InputError(f"--runs {runs}: must be 0 or more{most}.")
    return runs


def _dataset(scenario: Scenario, loops: Sequence[Sequence[Loop]]) -> xr.Dataset:
    """The first of `loops` are the nominal vehicle's."""
    response = np.array([[loop.response for loop in each] for each in loops])
    margins = np.array([[loop.margins for loop in each] for each in loops])
    with np.errstate(divide="ignore"):
        columns: dict[str, Any] = {
            **dict(zip(Margins._fields, np.moveaxis(margins, -1, 0), strict=True)),
            **{
                name: np.array([[getattr(loop, name) for loop in each] for each in loops], object)
                for name in ("status", "actuator", "remark", "frequency")
            },
            "gain_db": 20 * np.log10(np.abs(response)),
            "phase_deg": np.degrees(np.angle(-response)) - 180,
        }
    columns["frequency"] = columns["frequency"].astype(float)

    def variable(name: str, leading: tuple[str, ...], values: Any, words: str) -> xr.Variable:
        unit, long_name = _QUANTITIES[name]
        attributes = describe(Quantity(unit, words.format(long_name)), scenario.units)
        stored = values.astype(str) if values.dtype == object else values
        return xr.Variable((*leading, "loop", "sample")[: values.ndim], stored, attributes)

    variables = {}
    for name, values in columns.items():
        variables[name] = variable(name, (), values[0], "{}")
        variables[f"drawn_{name}"] = variable(name, ("run",), values[1:], "{}, in each run")
        if name in Margins._fields[:-1]:  # NaN if any run has none
            variables[f"worst_{name}"] = variable(name, (), values.min(axis=0), "least {}")
    coordinates: Mapping[str, Any] = {
        "loop": ("loop", list(LOOPS), {"units": "1", "long_name": "loop"}),
        "run": ("run", np.arange(len(loops) - 1), {"units": "1", "long_name": "run number"}),
    }
    found = result_dataset("stability", scenario, {}, {}, seed=scenario.campaign.seed)
    return found.assign(variables).assign_coords(coordinates)


def _condition(scenario: Scenario, propellant: float) -> list[str]:
    """Say in which flight the margins hold."""
    height = with_unit(hover_point(scenario)[0], unit_label("m", scenario.units), 3)
    filled = f", with {propellant:.0%} of the propellant" * (not has_constant_mass(scenario))
    sentences = [f"The margins are those of small signals in a hover at {height}{filled}."]
    if (gravity := hover_gravity(scenario, propellant)) != scenario.environment.gravity:
        instead = with_unit(gravity, unit_label("m/s^2", scenario.units), 3)
        sentences.append(
            f"At this mass the vehicle cannot hover with throttle to spare, so gravity is set to "
            f"{instead}. Its loops are then those of a steady burn at that thrust, at no airspeed."
        )
    if not scenario.software and hovering_for(law_named(scenario.guidance.law)):
        sentences.append("The hover is given to the law's autopilot, and the law solves nothing.")
    *others, last = "gusts", "the sensors' errors", *left_out(scenario)
    return [*sentences, f"The test leaves out {', '.join(others)} and {last}."]
