"""Dotted keys such as "vehicle.wet_mass": which exist, and their values in plain data."""

import difflib
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any

import numpy as np
from pydantic.fields import FieldInfo

from simlab.results.quantities import COMPONENTS
from simlab.scenario.dispersions import ORIENTATIONS, READING
from simlab.scenario.phases import REPLACEABLE, lit_share, replaced
from simlab.scenario.schema import Phase, Scenario, Tank, attitude_along
from simlab.support.key_types import Table, table_of
from simlab.support.key_types import key as key_field

# The lists of tables, in which a key reaches an entry by its name, and what an entry is called
NAMED_LISTS = {"phases": "phase", "tanks": "tank"}
_INERTIAL = (
    "position",
    "velocity",
    "pointing",
    "wind",
    "gust_sigma",
    "position_sigma",
    "velocity_sigma",
)
OPTION_TABLES = ("guidance.options", "software.options")
_SOFTWARE_ITSELF = tuple(
    f"software.{name}" for name in ("library", "python", "files", "navigation")
)
_OPTION: FieldInfo = key_field("1", "an option of the user's own code", None)
_DIMENSIONS = {2: "body_yz", 3: "body_axis", 4: "quaternion", 9: "body_matrix"}


@cache
def fields(table: type[Table] = Scenario) -> dict[str, FieldInfo]:
    """Return every key that holds a value and not a table, in the schema's order."""
    found: dict[str, FieldInfo] = {}
    declared = list(table.model_fields.items())
    if table is not Scenario:  # an effect's optional keys come first in a table that it shares
        declared.sort(key=lambda each: not each[1].is_required())
    for name, field in declared:
        if inner := table_of(field):
            found |= {f"{name}.{key}": leaf for key, leaf in fields(inner).items()}
        elif field.description:
            found[name] = field
    return found


def is_option(key: str) -> bool:
    """Return whether a key is one that the user has named, for code of their own."""
    return key.startswith(("guidance.options.", "software.options.", "effects."))


def options_in(data: Mapping[str, Any]) -> list[str]:
    """Return the keys of the options in plain data."""
    keys = [f"{key}.{option}" for key in OPTION_TABLES for option in _as_table(value_at(data, key))]
    for name, table in _as_table(data.get("effects")).items():
        keys += [f"effects.{name}.{option}" for option in _as_table(table) if option != "model"]
    return [key for key in keys if key.count(".") == 2]


def _as_table(value: Any) -> Mapping[str, Any]:
    return value if isinstance(value, Mapping) else {}


def are_numbers(value: Any) -> bool:
    """Return whether a value is a number, or a list or equal rows of numbers."""
    flat = np.array(value, dtype=object).ravel()
    return all(isinstance(each, int | float) and not isinstance(each, bool) for each in flat)


def field_of(key: str) -> FieldInfo:
    """Return a key's declaration. It may be a phase's, as "phases.flip.engine.max_thrust" is."""
    if is_option(key):
        return _OPTION
    if key.startswith("tanks."):
        return fields(Tank)[key.split(".", 2)[2]]
    if not key.startswith("phases."):
        return fields()[key]
    inside = key.split(".", 2)[2]
    return fields(Phase).get(inside) or fields()[inside]


def entries_in(data: Mapping[str, Any], kind: str) -> dict[str, Any]:
    """Return one of the `NAMED_LISTS` of plain data by name, without any malformed entries."""
    entries = data.get(kind)
    return {
        entry["name"]: entry
        for entry in (entries if isinstance(entries, list | tuple) else ())
        if isinstance(entry, Mapping) and isinstance(entry.get("name"), str)
    }


def phases_in(data: Mapping[str, Any]) -> dict[str, Any]:
    """Return the phases of plain data by name."""
    return entries_in(data, "phases")


def tank_keys(data: Mapping[str, Any]) -> list[str]:
    """Return the keys of the numbers of every tank in plain data."""
    own = [key for key in fields(Tank) if key != "name"]
    return [f"tanks.{name}.{key}" for name in entries_in(data, "tanks") for key in own]


def dispersible(data: Mapping[str, Any]) -> list[str]:
    """Return the keys that can be dispersed, swept or given in cases."""
    reading = {key for keys in READING.values() for key in keys}
    if value_at(data, "aero.damping") is not None:
        reading.remove("aero.reference_length")
    fixed = (
        "campaign.",
        "requirements.",
        "limits.custom",
        "engine.lit",
        *OPTION_TABLES,
        *_SOFTWARE_ITSELF,
        *reading,
    )
    keys = [key for key in fields() if "." in key and not key.startswith(fixed)]
    own = [
        key
        for key in (*fields(Phase), *keys)
        if key.startswith(("until.", "velocity", "engine.", "limits."))
    ]
    return (
        keys
        + options_in(data)
        + tank_keys(data)
        + [f"phases.{name}.{key}" for name in phases_in(data) for key in own]
    )


def value_at(data: Mapping[str, Any], key: str) -> Any:
    """Return the value in plain data, or else the key's default. None where its table is absent."""
    if key.startswith("phases."):
        _, name, key = key.split(".", 2)
        phase = phases_in(data).get(name, {})
        if key == "velocity":
            return phase.get(key)
        data = during(data, phase)
        if key.startswith("until."):
            until = data["until"]
            return until.get(key.removeprefix("until.")) if isinstance(until, Mapping) else None
    table: Any = data
    *path, leaf = key.split(".")
    if key.startswith("tanks."):
        table = {"tanks": entries_in(data, "tanks")}
    for name in path:
        default = Scenario.model_fields[name].default if table is data else None
        table = table.get(name, {} if isinstance(default, Table) else None)
        if not isinstance(table, Mapping):
            return None
    field = field_of(key)
    return table.get(leaf, None if field.is_required() else field.default)


def has_key(data: Mapping[str, Any], key: str) -> bool:
    """Return whether a key has a value in plain data, or a list has an entry."""
    return bool(entries_in(data, key)) if key in NAMED_LISTS else value_at(data, key) is not None


def nominal_at(data: Mapping[str, Any], key: str) -> Any:
    """Return the value to disperse a key about.

    A starting attitude may be given by its pointing.
    """
    pointing = key == "initial.attitude" and value_at(data, "initial.pointing")
    return attitude_along(pointing) if pointing else value_at(data, key)


def during(data: Mapping[str, Any], phase: Mapping[str, Any]) -> dict[str, Any]:
    """Return the tables that a phase can change, as they stand in it, and its `until`."""
    engine, cluster = _as_table(phase.get("engine")), _as_table(data.get("cluster"))
    if "lit" in engine and isinstance(data.get("engine"), Mapping):
        data = {
            **data,
            "engine": lit_share(data["engine"], cluster.get("positions"), engine["lit"]),
        }
    tables = {
        name: replaced(data[name], phase[name])
        if isinstance(data.get(name), Mapping) and isinstance(phase.get(name), Mapping)
        else data.get(name)
        for name in REPLACEABLE
    }
    return tables | {"until": phase.get("until")}


def with_values(data: Mapping[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
    """Return a copy of plain data with new values at dotted keys."""
    lists = {kind: by_name for kind in NAMED_LISTS if (by_name := entries_in(data, kind))}
    changed = {**data, **lists}
    for key, value in values.items():
        table = changed
        *path, leaf = key.split(".")
        for name in path:
            table[name] = dict(table[name]) if isinstance(table.get(name), Mapping) else {}
            table = table[name]
        table[leaf] = value
        if key in ORIENTATIONS:
            table.pop("pointing" if leaf == "attitude" else "attitude", None)
    return changed | {kind: list(changed[kind].values()) for kind in lists}


def components(key: str, size: int) -> tuple[str, tuple[str, ...]]:
    """Return the dimension that a vector key lies along in result files, and its labels."""
    if is_option(key) or size not in _DIMENSIONS or key.endswith((".outage", ".positions")):
        return f"component_of_{size}", tuple(map(str, range(size)))
    dimension = "axis" if key.rpartition(".")[2] in _INERTIAL else _DIMENSIONS[size]
    dimension = "ground_axis" if key in ("divert.offset", "ground.slope_deg") else dimension
    dimension = (
        "body_axis" if key.startswith("sensors.") and key.endswith(".position") else dimension
    )
    return dimension, COMPONENTS[dimension]


def did_you_mean(word: object, options: Iterable[str]) -> str:
    """Return a suggestion to append to a message, or nothing."""
    by_case = {option.lower(): option for option in options}
    word = str(word).lower()
    near = difflib.get_close_matches(word, by_case, n=1, cutoff=0.7)
    near = near or [o for o in by_case if len(word) > 3 and word.rpartition(".")[2] in o][:1]
    return f" Did you mean {by_case[near[0]]}?" if near else ""
