"""The sources of error in a campaign, and its runs without some of them."""

from collections.abc import Collection, Mapping
from functools import cache
from typing import Any

import numpy as np

from simlab.campaign.task import ImpossibleDraw, Task, Tasks
from simlab.guidance.tuning import tuning_of
from simlab.scenario import Scenario
from simlab.scenario.dispersions import FILES
from simlab.scenario.keys import value_at, with_values
from simlab.scenario.onboard import for_guidance
from simlab.scenario.sampling import Sampler
from simlab.scenario.tables.cases import columns_of
from simlab.studies.study import tasks_of

FAILURE = "failure.thrust_scale"
_RATES = ("engine.max_gimbal_rate_deg", "engine.max_throttle_rate")
# The keys that are errors in themselves, and their values in a perfect vehicle
_PERFECT = {
    "plant.thrust_scale": 1.0,
    "plant.misalignment_deg": (0.0, 0.0),
    "plant.wind_file": None,
    "plant.density_scale_height": None,
    "plant.gust_sigma": 0.0,
    "navigation.position_sigma": 0.0,
    "navigation.velocity_sigma": 0.0,
    "navigation.attitude_sigma_deg": 0.0,
    "navigation.rate_sigma_deg": 0.0,
    "navigation.accelerometer_sigma": 0.0,
    "navigation.mass_sigma": 0.0,
    "navigation.range_share": 0.0,
    "plant.actuator_lag": 0.0,
    "guidance.latency": 0.0,
    "plant.max_gimbal_rate_deg": None,
    **dict.fromkeys(_RATES),
    FAILURE: 1.0,
}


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
        for key, perfect in _PERFECT.items():
            places = [key, *(f"phases.{phase.name}.{key}" for phase in scenario.phases)]
            values = (value_at(data, each) for each in (places if key in _RATES else [key]))
            if any(each is not None and np.any(np.asarray(each) != perfect) for each in values):
                self._keys[key] = set(places)
        self.names = list(self._keys)

    def task(self, run: int, without: Collection[str] = ()) -> Task:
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
        data = with_values(self._data, {key: _PERFECT[key] for key in names & _PERFECT.keys()})
        dropped = {self._dispersions.get(name) for name in names}
        data["dispersions"] = _less(data["dispersions"], dropped)
        if "plant.wind_file" in names:
            data["loaded"] = data["loaded"] | {FILES["plant.wind_file"]: {}}
        rates = [key.removeprefix("engine.") for key in _RATES if key in names]
        data["phases"] = [
            each | {"engine": _less(each["engine"], rates)} for each in data["phases"]
        ]
        return tasks_of(Scenario.model_validate(data))


def _less(table: Mapping[str, Any], names: Collection[str | None]) -> dict[str, Any]:
    return {name: value for name, value in table.items() if name not in names}
