"""`load`: a scenario file, its overrides and the files that it names, checked all at once."""

import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from simlab.errors import InputError
from simlab.paths import expanded
from simlab.scenario import rules
from simlab.scenario.checking import refuse, type_mistakes
from simlab.scenario.dispersions import FILES, WIND_READING
from simlab.scenario.files import Data, layers, locate, merge, override
from simlab.scenario.keys import dispersible, value_at
from simlab.scenario.kinds import Table
from simlab.scenario.schema import Scenario, aero_table, has_constant_mass
from simlab.scenario.tables.aero import read_aero
from simlab.scenario.tables.cases import columns_of, read_cases
from simlab.scenario.tables.wind import read_wind
from simlab.scenario.tables.wind.levels import Settings
from simlab.scenario.vehicle_rules import without_effect


def load(path: str | Path, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Read a scenario file, or a shipped scenario by name.

    `overrides` maps dotted keys such as "vehicle.wet_mass" to new values; None removes a key.
    Raises `simlab.InputError` with every mistake in one message.
    """
    data: Data = {}
    folders: dict[str, Path] = {}  # a file's name is relative to the scenario that gives it
    for file, layer in layers(locate(path)):
        merge(data, layer)
        folders |= dict.fromkeys(_texts(layer), file.parent)
    return _completed(str(path), data, overrides or {}, folders)


def as_scenario(
    scenario: Scenario | str | Path, overrides: Mapping[str, Any] | None = None
) -> Scenario:
    if not isinstance(scenario, Scenario):
        return load(scenario, overrides)
    if not overrides:
        return scenario
    if scenario.loaded.wind and (late := [key for key in WIND_READING if key in overrides]):
        raise InputError(f"{late[0]}: the wind files are already read. Give it to simlab.load.")
    return _completed(
        scenario.name, scenario.model_dump(mode="json", exclude_none=True), overrides, {}
    )


def sized(scenario: Scenario | str | Path, runs: int | None, seed: int | None) -> Scenario:
    """With these in the place of its campaign's own, where they are given."""
    given = {"campaign.runs": runs, "campaign.seed": seed}
    return as_scenario(scenario, {key: value for key, value in given.items() if value is not None})


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    return str(value) if isinstance(value, Path) else value


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for each in value.values() if isinstance(value, dict) else value:
            yield from _texts(each)


def _completed(
    source: str, data: Data, overrides: Mapping[str, Any], folders: dict[str, Path]
) -> Scenario:
    for key, value in _plain(overrides).items():
        override(data, key, value)
        folders |= dict.fromkeys(_texts(value), Path())
    wrong = type_mistakes(data)[1]
    mistakes = [*wrong.values(), *rules.physical_mistakes(data, wrong)]
    cased: set[str] = set()
    if not any(key.startswith("loaded") for key in wrong):
        try:
            cased = _load_cases(data, wrong, folders)
        except InputError as error:
            mistakes.append(f"campaign.cases: {error}")
        wind = partial(read_wind, settings=_wind_settings(data, wrong))
        mistakes += _load_files(data, "plant.wind_file", wind, folders)
        mistakes += _load_files(data, "aero.table", read_aero, folders)
    mistakes += rules.dispersion_mistakes(data, wrong, cased)
    drawn = set(dispersible(data)) & {
        *_texts(data.get("dispersions")),
        *_table(data, "dispersions"),
        *cased,
    }
    mistakes += rules.requirement_mistakes(data, wrong, drawn)
    scenario, late = (None, {}) if mistakes else type_mistakes(data)
    if scenario is None:
        raise refuse(source, mistakes or list(late.values()))
    _warn_of_idle_keys(source, scenario, data, drawn)
    if has_constant_mass(scenario) and "engine.specific_impulse" in scenario.dispersions:
        del data["dispersions"]["engine.specific_impulse"]  # no draw about infinity is a number
        return Scenario.model_validate(data)
    return scenario


def _table(data: Mapping[str, Any], name: str) -> Data:
    table = data.get(name)
    return table if isinstance(table, dict) else {}


def _path(name: str, folders: Mapping[str, Path]) -> Path:
    return folders.get(name, Path()) / expanded(name.replace("\\", "/"))


def _load_cases(data: Data, wrong: Collection[str], folders: dict[str, Path]) -> set[str]:
    """Read the table of cases into `data`, and return the keys that it sets."""
    campaign, loaded = _table(data, "campaign"), data.setdefault("loaded", {})
    name, kept = campaign.get("cases"), loaded.pop("cases", None)
    if name is None or wrong:  # its columns depend on the shapes of the other values
        return set()
    path = _path(name, folders)
    cases = loaded["cases"] = (
        kept if kept and (name not in folders or not path.exists()) else read_cases(path, data)
    )
    folders |= dict.fromkeys(_texts([cases.get(key) for key in FILES]), path.parent)
    rows = min(map(len, cases.values()))
    if campaign.setdefault("runs", rows) > rows:
        raise InputError(
            f"{path} has {rows} cases, fewer than campaign.runs = {campaign['runs']}. Lower it, "
            "or remove it to fly them all."
        )
    columns = columns_of(data)
    if lost := [column for column in cases if column not in columns]:
        raise InputError(f"the scenario has no value for the column {lost[0]}.")
    return {columns[column][0] for column in cases}


def _wind_settings(data: Data, wrong: Collection[str]) -> Settings:
    keys = (*WIND_READING, "plant.pad_altitude", "environment.pad_elevation")
    values = {key.partition(".")[2]: value_at(data, key) for key in keys if key not in wrong}
    return Settings(**{name: value for name, value in values.items() if value is not None})


def _load_files(
    data: Data, key: str, read: Callable[[Path], Table], folders: Mapping[str, Path]
) -> list[str]:
    """Read every file that a run may use for a key into `data`, and return the mistakes."""
    loaded, part = data["loaded"], FILES[key]
    named = [
        value_at(data, key),
        _table(_table(data, "dispersions"), key).get("choice"),
        _table(loaded, "cases").get(key),
    ]
    kept, loaded[part], mistakes = loaded.get(part, {}), {}, []
    for name in dict.fromkeys(_texts(named)):
        try:
            path = _path(name, folders)
            reuse = name in kept and (name not in folders or not path.exists())
            loaded[part][name] = kept[name] if reuse else read(path).model_dump()
        except InputError as error:
            mistakes.append(f"{key}: {error}")
    return mistakes


def _warn_of_idle_keys(source: str, scenario: Scenario, data: Data, drawn: Collection[str]) -> None:
    table, air = aero_table(scenario), scenario.environment
    idle = without_effect(partial(value_at, data), table is not None and len(table.rows[0]) > 4)
    doubts = [f"dispersing {key} has no effect, since {idle[key]}" for key in drawn if key in idle]
    if scenario.aero and air.atmosphere == "constant" and "density" not in data["environment"]:
        doubts.append("[aero] has no effect without environment.density.")
    if air.atmosphere == "constant" and air.pad_elevation:
        doubts.append('environment.pad_elevation has no effect without atmosphere = "standard".')
    for doubt in sorted(doubts):
        warnings.warn(f"{source}: {doubt}", stacklevel=4)
