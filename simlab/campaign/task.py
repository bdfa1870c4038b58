"""One run, as it travels to a worker and back. Plain values only, so no file system is shared."""

import json
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from simlab.plant.noise import Randomness
from simlab.scenario import Scenario
from simlab.scenario.checking import type_mistakes
from simlab.scenario.dispersions import FILES, always_known
from simlab.scenario.keys import value_at, with_values
from simlab.scenario.onboard import Errors, errors_of, with_errors, without_truth
from simlab.scenario.rules import physical_mistakes
from simlab.support.errors import INTERNAL_ERROR, InputError

MOST_KEPT = 64  # scenarios as JSON, one for each choice of files
ORPHAN_SECONDS = 30.0  # after a run's timeout, at which its process ends itself
_HUNG = "hung: no result within campaign.run_timeout_seconds = "
_OWN_WARM_START = (
    "planner.",
    "guidance.",
)  # another value of one of these makes another kind of plan


class Task(NamedTuple):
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
    usual: str = ""  # see `Briefing`
    plans_only: bool = False  # whether to look for a plan of the true vehicle, and fly nothing

    def scenarios(self) -> tuple[Scenario, Scenario]:
        """The truth, and what guidance knows of it."""
        nominal = json.loads(self.scenario)
        truth = _checked(with_values(nominal, self.values))
        told = {key: self.values[key] for key in self.known}
        errors, usual = Errors.model_validate_json(self.errors), self.usual
        known = without_truth(Scenario.model_validate(nominal))
        if told:
            own = {key: value for key, value in told.items() if key.startswith(_OWN_WARM_START)}
            usual = usual or with_errors(_told(known, own, nominal), errors).model_dump_json()
            known = _told(known, told, nominal)
        return truth, with_errors(known, errors, usual=usual)

    @property
    def noise(self) -> Randomness:
        entropy, stream = self.seed
        streams = [
            (weight, np.random.SeedSequence(entropy, spawn_key=(each,)))
            for weight, each in self.mixture or ((1.0, stream),)
        ]
        return Randomness(tuple(streams), self.noise_period)


class Result(NamedTuple):
    run: int
    outcome: str
    reason: str
    metrics: dict[str, float]
    history: bytes = b""  # float32 rows of `quantities.history_names`
    libraries: str = ""  # the versions that it was flown with


def hung_reason(timeout: float) -> str:
    return f"{_HUNG}{timeout:g}"


def hung_sooner(reason: str, timeout: float) -> bool:
    """Return whether the reason is that of a run that hung under a timeout shorter than this."""
    return reason.startswith(_HUNG) and float(reason.removeprefix(_HUNG)) < float(f"{timeout:g}")


def first_internal_error(reasons: Iterable[str]) -> str:
    """Return the first of the reasons that is a fault in simlab itself, or "" if none is.

    It is escaped to ASCII, so that any file or terminal can hold it.
    """
    first = next((str(each) for each in reasons if each.startswith(INTERNAL_ERROR)), "")
    return first.encode("unicode_escape").decode()


class SetupError(InputError):
    """A fault of the machine or the cluster. It stops the campaign, and is no run's result."""


class ImpossibleDraw(InputError):
    pass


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
        self._errors = errors_of(scenario).model_dump_json()
        self._told = {
            key
            for name, each in scenario.dispersions.items()
            if each.known
            for key in each.keys or (name,)
        }

    def make(self, run: int, values: dict[str, Any], noise: int) -> Task:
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
        return json.dumps(self._data | {"loaded": loaded})
