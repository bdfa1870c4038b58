"""Dotted keys such as "vehicle.wet_mass": which exist, and their values in plain data."""

import difflib
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any

from pydantic.fields import FieldInfo

from simlab.quantities import COMPONENTS
from simlab.scenario.kinds import Table, table_of
from simlab.scenario.schema import Scenario

_INERTIAL = ("position", "velocity", "wind", "gust_sigma", "position_sigma", "velocity_sigma")
_DIMENSIONS = {2: "body_yz", 3: "body_axis", 4: "quaternion", 9: "body_matrix"}


@cache
def fields(table: type[Table] = Scenario) -> dict[str, FieldInfo]:
    """Every key that holds a value and not a table, in the schema's order."""
    found: dict[str, FieldInfo] = {}
    for name, field in table.model_fields.items():
        if inner := table_of(field):
            found |= {f"{name}.{key}": leaf for key, leaf in fields(inner).items()}
        elif field.description:
            found[name] = field
    return found


@cache
def dispersible() -> tuple[str, ...]:
    fixed = ("campaign.", "requirements.", "guidance.options", "limits.custom")
    return tuple(key for key in fields() if "." in key and not key.startswith(fixed))


def value_at(data: Mapping[str, Any], key: str) -> Any:
    """The value in plain data, or else the key's default. None where its table is absent."""
    table: Any = data
    *path, leaf = key.split(".")
    for name in path:
        default = Scenario.model_fields[name].default if table is data else None
        table = table.get(name, {} if isinstance(default, Table) else None)
        if not isinstance(table, Mapping):
            return None
    field = fields()[key]
    return table.get(leaf, None if field.is_required() else field.default)


def with_values(data: Mapping[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of plain data with new values at dotted keys."""
    changed = dict(data)
    for key, value in values.items():
        table = changed
        *path, leaf = key.split(".")
        for name in path:
            table[name] = dict(table.get(name) or {})
            table = table[name]
        table[leaf] = value
    return changed


def components(key: str, size: int) -> tuple[str, tuple[str, ...]]:
    """The dimension that a vector key lies along in result files, and its labels."""
    dimension = "axis" if key.rpartition(".")[2] in _INERTIAL else _DIMENSIONS[size]
    dimension = "ground_axis" if key == "divert.offset" else dimension
    return dimension, COMPONENTS[dimension]


def did_you_mean(word: object, options: Iterable[str]) -> str:
    """A suggestion to append to a message, or nothing."""
    by_case = {option.lower(): option for option in options}
    word = str(word).lower()
    near = difflib.get_close_matches(word, by_case, n=1, cutoff=0.7)
    near = near or [o for o in by_case if len(word) > 3 and word.rpartition(".")[2] in o][:1]
    return f" Did you mean {by_case[near[0]]}?" if near else ""
