"""A scenario as TOML text."""

import json
import math
from itertools import groupby
from typing import Any

import tomli_w

from simlab.results.quantities import unit_label
from simlab.scenario.keys import NAMED_LISTS, fields, value_at
from simlab.scenario.schema import FIXED_MARGINS, Scenario
from simlab.support.key_types import allowed_for, is_infinite, unit_of


def inline(value: Any) -> str:
    """Return a value as inline TOML."""
    if isinstance(value, dict):
        pairs = ", ".join(f"{_name(key)} = {inline(each)}" for key, each in value.items())
        return f"{{ {pairs} }}" if pairs else "{}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(inline, value))}]"
    return tomli_w.dumps({"v": value}).removeprefix("v = ").strip()


def _name(key: str) -> str:
    return key if key.isidentifier() and key.isascii() else json.dumps(key, ensure_ascii=False)


def as_toml(scenario: Scenario, commented: bool = False) -> str:
    """Return a scenario as TOML, with every value in force.

    With `commented`, every key is explained, and defaults are left off.
    """
    data = scenario.model_dump(mode="json", exclude_none=True)
    given = scenario.model_dump(mode="json", exclude_unset=True)
    lines = []
    for table, keys in groupby(fields(), lambda key: key.rpartition(".")[0]):
        names = list(keys)
        present = any(value_at(data, key) is not None for key in names)
        header = f"[{table}]" if present else f"# [{table}]"
        if table and (present or commented) and header not in lines:
            lines += ["", header]
        # A key that follows an inner table in the schema still belongs under its own header.
        at = len(lines)
        if header in lines:
            after = lines.index(header) + 1
            at = lines.index("", after) if "" in lines[after:] else at
        lines[at:at] = [
            line for key in names for line in _lines(scenario, data, given, key, commented)
        ]
    lines += [
        f"{_name(name)} = {inline(bound.model_dump(exclude_none=True))}"
        for name, bound in scenario.requirements.bounds.items()
    ]
    lines += ["", "[dispersions]"]
    for name, dispersion in scenario.dispersions.items():
        lines.append(f"{_name(name)} = {inline(dispersion.model_dump(exclude_defaults=True))}")
    own = {f"effects.{name}": table for name, table in data["effects"].items()}
    for header, table in (own | {"metrics": data["metrics"]}).items():
        if table:
            lines += ["", f"[{header}]", *(f"{_name(k)} = {inline(v)}" for k, v in table.items())]
    for kind in NAMED_LISTS:
        for entry in getattr(scenario, kind):
            given = entry.model_dump(mode="json", exclude_defaults=kind == "phases")
            lines += ["", f"[[{kind}]]", *(f"{k} = {inline(v)}" for k, v in given.items())]
    return "\n".join(lines) + "\n"


def _lines(scenario: Scenario, data: Any, given: Any, key: str, commented: bool) -> list[str]:
    field, value = fields()[key], value_at(data, key)
    table, _, name = key.rpartition(".")
    value = math.inf if name == "specific_impulse" and is_infinite(value) else value
    line = f"{name} = {'...' if value is None else inline(value)}"
    if not commented:
        unset = name in FIXED_MARGINS and name not in data[table]
        return [] if value is None or unset else [line]
    for part in filter(None, table.split(".")):
        given = given.get(part) or {}
    unit = unit_of(field)
    note = unit_label(unit, scenario.units) if unit not in ("", "1") else allowed_for(field)
    return [
        f"{line if given.get(name) is not None else '# ' + line:<42} # {field.description} ({note})"
    ]
