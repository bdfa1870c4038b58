"""`load`: a scenario file, its overrides and the files that it names, checked all at once."""

import math
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from copy import deepcopy
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from simlab.scenario import rules
from simlab.scenario.checking import refuse, type_mistakes
from simlab.scenario.dispersions import FILES, READING
from simlab.scenario.files import SHIPPED, Data, layers, locate, merge, override
from simlab.scenario.inert import inert_draws, inert_settings
from simlab.scenario.keys import dispersible, entries_in, value_at
from simlab.scenario.planets import with_gravity
from simlab.scenario.plausibility import extent_of, implausible_values
from simlab.scenario.schema import Scenario, has_constant_mass
from simlab.scenario.tables.aero import read_aero
from simlab.scenario.tables.aero.coefficients import Settings as AeroSettings
from simlab.scenario.tables.cases import columns_of, read_cases
from simlab.scenario.tables.wind import read_wind
from simlab.scenario.tables.wind.levels import Settings as WindSettings
from simlab.scenario.vehicle_rules import Get
from simlab.support.errors import InputError
from simlab.support.key_types import Table
from simlab.support.paths import expanded


def load(path: str | Path, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Read a scenario file, or a shipped scenario by name.

    `overrides` maps dotted keys such as "vehicle.wet_mass" to new values; None removes a key.
    Raises `simlab.InputError` with every mistake in one message.
    """
    data: Data = {}
    folders: dict[str, Path] = {}  # a file's name is relative to the scenario that gives it
    history, shipped = [], 0
    for file, layer in layers(locate(path)):
        merge(data, layer)
        history.append(deepcopy(data))
        shipped += file.parent == SHIPPED  # it may hold a key for an override to switch on
        folders |= dict.fromkeys(_texts(layer), file.parent)
    scenario = _completed(str(path), data, overrides or {}, folders)
    return _with_warnings(str(path), scenario, [*history, data], first=shipped)


def as_scenario(
    scenario: Scenario | str | Path, overrides: Mapping[str, Any] | None = None
) -> Scenario:
    """Return a scenario, loading it if it is a name or a path, with any overrides applied."""
    if not isinstance(scenario, Scenario):
        return load(scenario, overrides)
    if not overrides:
        return scenario
    for file, keys in READING.items():
        if getattr(scenario.loaded, FILES[file]) and (late := [k for k in keys if k in overrides]):
            raise InputError(f"{late[0]}: {file} is already read. Give it to simlab.load.")
    data = scenario.model_dump(mode="json", exclude_none=True)
    before = scenario.model_dump(mode="json", exclude_none=True, exclude={"loaded"})
    changed = _completed(scenario.name, data, overrides, {})
    return _with_warnings(scenario.name, changed, [before, data], first=1)


def sized(scenario: Scenario | str | Path, runs: int | None, seed: int | None) -> Scenario:
    """Return the scenario with these runs and this seed in its campaign, where they are given."""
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
    """Apply the overrides to `data`, read its files into it, and refuse any mistakes."""
    for key, value in _plain(overrides).items():
        override(data, key, value)
        folders |= dict.fromkeys(_texts(value), Path())
    wrong = type_mistakes(data)[1]
    mistakes = [*wrong.values(), *rules.physical_mistakes(data, wrong), *rules.name_mistakes(data)]
    cased: set[str] = set()
    if not any(key.startswith("loaded") for key in wrong):
        try:
            cased = _load_cases(data, wrong, folders)
        except InputError as error:
            mistakes.append(f"campaign.cases: {error}")
        get = partial(rules.sound_value, data, wrong)
        wind = partial(read_wind, settings=_wind_settings(get))
        aero = partial(read_aero, settings=_aero_settings(get))
        mistakes += _load_files(data, "plant.wind_file", wind, folders)
        mistakes += _load_files(data, "aero.table", aero, folders)
        mistakes += rules.drag_curve_mistakes(data)
        _locate_software(data, folders)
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


def _wind_settings(get: Get) -> WindSettings:
    keys = (*READING["plant.wind_file"], "plant.pad_altitude", "environment.pad_elevation")
    return WindSettings(**_given(get, keys))


def _aero_settings(get: Get) -> AeroSettings:
    # The standard atmosphere's speed of sound is no higher aloft, so this does not overstate it.
    speed, sound = math.hypot(*get("initial.velocity") or ()), get("environment.speed_of_sound")
    given = _given(get, (*READING["aero.table"], "aero.reference_area", "aero.damping"))
    return AeroSettings(**given, extent=extent_of(get), start_mach=speed / (sound or math.inf))


def _given(get: Get, keys: Collection[str]) -> Data:
    return {key.partition(".")[2]: get(key) for key in keys if get(key) is not None}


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


def _locate_software(data: Data, folders: Mapping[str, Path]) -> None:
    """Note in `data` where the flight software's files are. They need not exist yet."""
    software, kept = _table(data, "software"), data["loaded"].get("paths", {})
    data["loaded"]["paths"] = {
        name: kept[name]
        if name in kept and name not in folders
        else str(_path(name, folders).absolute())
        for name in _texts([software.get("library"), software.get("files")])
    }


def _with_warnings(source: str, scenario: Scenario, history: list[Data], first: int) -> Scenario:
    """Warn of what is doubtful or has no effect, and return the scenario that is to be flown.

    `history` holds the data after each file and after the overrides. The keys that those before
    `first` have set give no warning.
    """
    data = history[-1]
    doubts = [*inert_settings(scenario, history, first), *inert_draws(scenario)]
    doubts += implausible_values(partial(value_at, with_gravity(data)), entries_in(data, "tanks"))
    air = scenario.environment
    if (
        scenario.aero
        and air.atmosphere != "standard"
        and "density" not in _table(data, "environment")
    ):
        doubts.append("[aero] has no effect without environment.density.")
    for doubt in doubts:
        warnings.warn(f"{source}: {doubt}", stacklevel=3)
    if has_constant_mass(scenario) and "engine.specific_impulse" in scenario.dispersions:
        del data["dispersions"]["engine.specific_impulse"]  # no draw about infinity is a number
        return Scenario.model_validate(data)
    return scenario
