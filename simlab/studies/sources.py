"""The sources of error in a campaign, and its runs without some of them."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from simlab.flight.runs import ImpossibleDraw, Task, Tasks
from simlab.guidance.tuning import tuning_of
from simlab.plant.effect import declared_in
from simlab.scenario import Scenario
from simlab.scenario.dispersions import FILES
from simlab.scenario.keys import NAMED_LISTS, dispersible, fields, value_at, with_values
from simlab.scenario.onboard import for_guidance
from simlab.scenario.sampling import Sampler
from simlab.scenario.tables.cases import columns_of
from simlab.studies.study import tasks_of
from simlab.support.key_types import ideal_of

# The keys that are errors in themselves, and their values in a vehicle without errors
_IDEAL = {key: ideal_of(field) for key, field in fields().items() if ideal_of(field) is not ...}
_IN_PHASES = [key for key in _IDEAL if key.startswith("engine.")]


class Sources:
    """Removing one is editing the scenario: guidance no longer allows for it either. The other
    draws stay, and so do the gusts and the sensor errors, instant for instant."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._sampler = scenario, Sampler(scenario)
        self._data = data = scenario.model_dump(mode="json", exclude_none=True)
        self._usual = for_guidance(scenario).model_dump_json()
        self._tasks, self._period = cache(self._tasks_without), cache(self._control_period)
        self._dispersions = {
            ", ".join(each.keys or (name,)): name for name, each in scenario.dispersions.items()
        }
        self._keys = {name: set(name.split(", ")) for name in self._dispersions}
        columns = columns_of(data)
        for column in scenario.loaded.cases:
            self._keys[columns[column][0]] = {columns[column][0]}
        for key, ideal in _IDEAL.items():
            places = [key, *(f"phases.{phase.name}.{key}" for phase in scenario.phases)]
            values = (value_at(data, each) for each in (places if key in _IN_PHASES else [key]))
            if any(each is not None and np.any(np.asarray(each) != ideal) for each in values):
                self._keys[key] = set(places)
        self._tables = [name for name in _effect_tables(scenario) if name not in self._keys]
        for table in self._tables:
            self._keys[table] = {key for key in dispersible(data) if key.startswith(f"{table}.")}
        # Of equal sources the first is named first. Legs that fail a good touchdown are at fault.
        self.names = sorted(self._keys, key=lambda name: name != "legs")

    def task(self, run: int, without: Collection[str] = ()) -> Task:
        """Return the task of a run without some of its sources of error."""
        gone = {key for name in without for key in self._keys[name]}
        values = {key: each for key, each in self._sampler.values(run).items() if key not in gone}
        task = self._tasks(frozenset(without)).make(run, values, run)
        if not without:
            return task
        return task._replace(noise_period=self._period(run), usual=self._usual)

    def _control_period(self, run: int) -> float | None:
        try:
            return tuning_of(self.task(run).scenarios()[1]).control_period
        except ImpossibleDraw:
            return None

    def _tasks_without(self, names: frozenset[str]) -> Tasks:
        data = with_values(self._data, {key: _IDEAL[key] for key in names & _IDEAL.keys()})
        dropped = {self._dispersions.get(name) for name in names}
        for table in names.intersection(self._tables):
            data = _without_table(data, table.split("."))
            dropped |= {
                own
                for name, own in self._dispersions.items()
                if self._keys[name] <= self._keys[table]
            }
        data["dispersions"] = _less(data["dispersions"], dropped)
        if "plant.wind_file" in names:
            data["loaded"] = data["loaded"] | {FILES["plant.wind_file"]: {}}
        rates = [key.removeprefix("engine.") for key in _IN_PHASES if key in names]
        data["phases"] = [
            each | {"engine": _less(each["engine"], rates)} for each in data["phases"]
        ]
        return tasks_of(Scenario.model_validate(data))


def _effect_tables(scenario: Scenario) -> Iterator[str]:
    """Yield the name of each effect's table that is a source as a whole: it has no `ideal` key."""
    for kind, keys, name in declared_in(scenario):
        marked = any(key.startswith(f"{name}.") for key in _IDEAL)
        if kind.is_source and type(keys) is kind.Keys and not marked:
            yield name


def _without_table(data: Mapping[str, Any], path: Sequence[str]) -> dict[str, Any]:
    first, *rest = path
    if first in NAMED_LISTS:
        return {**data, first: [each for each in data[first] if each["name"] != rest[0]]}
    return {**data, first: _without_table(data[first], rest)} if rest else _less(data, [first])


def _less(table: Mapping[str, Any], names: Collection[str | None]) -> dict[str, Any]:
    return {name: value for name, value in table.items() if name not in names}
