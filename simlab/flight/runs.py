"""One run of a scenario: its draws, its noise, and what guidance is told of them."""

import json
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from simlab.plant.noise import Randomness
from simlab.scenario import Scenario
from simlab.scenario.checking import type_mistakes
from simlab.scenario.dispersions import FILES, always_known
from simlab.scenario.keys import value_at, with_values
from simlab.scenario.onboard import (
    Errors,
    OnboardConfiguration,
    for_guidance,
    with_errors,
    without_truth,
)
from simlab.scenario.rules import physical_mistakes
from simlab.support.errors import InputError

MOST_KEPT = 64  # scenarios as JSON, one for each choice of files
# Another value of one of these makes another kind of plan, which needs its own warm start.
_OWN_WARM_START = ("planner.", "guidance.")


class Task(NamedTuple):
    """A run as plain values, so that it can travel to a worker that shares no file system."""

    run: int
    values: dict[str, Any]  # the draws
    known: tuple[str, ...]  # the keys among them that guidance is told
    scenario: str  # nominal, as JSON
    errors: str  # their stated sizes, as JSON
    seed: tuple[int, int]  # of the gusts and the sensor errors
    timeout: float
    # The rest serve studies.
    mixture: tuple[tuple[float, int], ...] = ()  # weighted streams, in the place of seed[1]
    noise_period: float | None = None
    usual: str = ""  # see `OnboardConfiguration`
    plans_only: bool = False  # whether to look for a plan of the true vehicle, and fly nothing
    hover_with: float | None = None  # a share of the propellant, to measure the margins with
    in_full: bool = False  # whether to return the flight's whole record

    def scenarios(self) -> tuple[Scenario, OnboardConfiguration]:
        """Return the truth, and what guidance knows of it."""
        nominal = json.loads(self.scenario)
        truth = _checked(with_values(nominal, self.values))
        told = {key: self.values[key] for key in self.known}
        known = _nominal_onboard(self.scenario, self.errors, self.usual)
        if not told:
            # A law may change its options in place, and must not pass that on to the next run.
            has_options = known.guidance.options or (known.software and known.software.options)
            return truth, known.model_copy(deep=True) if has_options else known
        own = {
            key: value
            for key, value in told.items()
            if key.startswith(_OWN_WARM_START) and not key.startswith("guidance.options.")
        }
        hidden, errors = without_truth(Scenario.model_validate(nominal)), known.errors
        usual = self.usual or with_errors(_told(hidden, own, nominal), errors).model_dump_json()
        return truth, with_errors(_told(hidden, told, nominal), errors, usual=usual)

    @property
    def noise(self) -> Randomness:
        """The seeds of this run's gusts and sensor errors."""
        entropy, stream = self.seed
        streams = [
            (weight, np.random.SeedSequence(entropy, spawn_key=(each,)))
            for weight, each in self.mixture or ((1.0, stream),)
        ]
        return Randomness(tuple(streams), self.noise_period)


class ImpossibleDraw(InputError):
    """A run's draws make a scenario that could not have been loaded."""


@lru_cache(maxsize=1)
def _nominal_onboard(scenario: str, errors: str, usual: str) -> OnboardConfiguration:
    """The runs share this one object, and so whatever has been worked out from it."""
    hidden = without_truth(Scenario.model_validate_json(scenario))
    return with_errors(hidden, Errors.model_validate_json(errors), usual=usual)


def _told(known: Scenario, values: Mapping[str, Any], nominal: Mapping[str, Any]) -> Scenario:
    if not values:
        return known
    if "plant.wind_file" in values:  # its heights mean nothing without the pad's
        values = {**values, "plant.pad_altitude": nominal["plant"].get("pad_altitude")}
    data = with_values(known.model_dump(mode="json"), values)
    files = {part: nominal["loaded"][part] for key, part in FILES.items() if key in values}
    return _checked(data | {"loaded": data["loaded"] | files})


def _checked(data: Mapping[str, Any]) -> Scenario:
    scenario, wrong = type_mistakes(data)
    mistakes = [*wrong.values(), *physical_mistakes(data, wrong)]
    if scenario is None or mistakes:
        raise ImpossibleDraw(f"impossible draw: {' '.join(mistakes)}")
    return scenario


class Tasks:
    """Makes the tasks of one scenario."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._data = scenario.model_dump(
            mode="json", exclude={"loaded", "dispersions"}, exclude_none=True
        )
        self._as_json = lru_cache(maxsize=MOST_KEPT)(self._with_files)
        self._errors = scenario.errors.model_dump_json()
        self._told = {
            key
            for name, each in scenario.dispersions.items()
            if each.known
            for key in each.keys or (name,)
        }

    def make(self, run: int, values: dict[str, Any], noise: int) -> Task:
        """Return the task of a run with these draws, whose noise is that of the run numbered
        `noise`."""
        scenario = self._scenario
        return Task(
            run,
            values,
            tuple(key for key in values if key in self._told or always_known(key)),
            self._as_json(*map(values.get, FILES)),
            self._errors,
            (scenario.campaign.seed, noise),
            scenario.campaign.run_timeout_seconds,
        )

    def _with_files(self, *drawn: str | None) -> str:
        """The nominal scenario, with the contents of its own files and of those that were drawn."""
        loaded: dict[str, Any] = {part: {} for part in FILES.values()}
        for (key, part), name in zip(FILES.items(), drawn, strict=True):
            for file in {value_at(self._data, key), name} - {None}:
                loaded[part][file] = getattr(self._scenario.loaded, part)[file].model_dump()
        if paths := self._scenario.loaded.paths:
            loaded["paths"] = paths
        return json.dumps(self._data | {"loaded": loaded})


def conditions_of(
    scenario: Scenario, run: int | None
) -> tuple[Scenario, OnboardConfiguration, Randomness]:
    """Return the truth, what guidance knows and the noise of a run, or of the nominal flight."""
    if run is None:
        seed = np.random.SeedSequence(scenario.campaign.seed)
        return scenario, for_guidance(scenario), Randomness(((1.0, seed),))
    require_run(scenario, run)
    from simlab.scenario.sampling import Sampler  # scipy.stats is slow to import

    task = Tasks(scenario).make(int(run), Sampler(scenario).values(int(run)), int(run))
    return *task.scenarios(), task.noise


def lists_its_runs(scenario: Scenario) -> bool:
    """Return whether a campaign has only the runs of its design, or of its table of cases."""
    return scenario.campaign.sampling != "random" or bool(scenario.loaded.cases)


def require_run(scenario: Scenario, run: Any) -> None:
    """Refuse a number that is not that of a run of the scenario's campaign, however long."""
    campaign = scenario.campaign
    if isinstance(run, bool) or not isinstance(run, int | np.integer) or run < 0:
        raise InputError(f"run = {run!r}: must be a whole number, 0 or more.")
    if run >= campaign.runs and lists_its_runs(scenario):
        raise InputError(
            f"{scenario.name} has no run {run}. Its design has runs 0 to {campaign.runs - 1}."
        )
