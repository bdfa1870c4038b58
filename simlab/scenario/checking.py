"""From plain data to a scenario, or to one message with every mistake in it."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from simlab.errors import InputError
from simlab.scenario.dispersions import Dispersion
from simlab.scenario.keys import did_you_mean, fields
from simlab.scenario.kinds import LAWS, Table, allowed_for, choices_of, table_of
from simlab.scenario.schema import Bound, Requirements, Scenario


def shown(value: Any) -> str:
    text = json.dumps(value, default=str, ensure_ascii=False).replace("NaN", "nan")
    return text if len(text) <= 70 else text[:67] + "..."


def type_mistakes(data: Mapping[str, Any]) -> tuple[Scenario | None, dict[str, str]]:
    """The scenario if every key is known and of its kind; otherwise a line for each that is not."""
    try:
        return Scenario.model_validate(data), {}
    except ValidationError as error:
        return None, dict(line for detail in error.errors() for line in _explain(data, detail))


def _explain(data: Any, detail: ErrorDetails) -> Iterator[tuple[str, str]]:
    table: type[Table] = Scenario
    path: list[str] = []
    steps = iter(map(str, detail["loc"]))
    for name in steps:
        if not isinstance(data, Mapping):
            break
        field = table.model_fields.get(name)
        key = ".".join([*path, name])
        if field is None and table is not Requirements:
            yield key, _unknown(path, name, data.get(name), table)
            return
        if name not in data:
            assert field is not None
            inner = table_of(field)
            needs = f"a table with {', '.join(_required(inner))}" if inner else allowed_for(field)
            yield key, f"{key} is missing. Give {needs}."
            return
        path.append(name)
        data = data[name]
        if path == ["dispersions"] and isinstance(data, Mapping):
            entry = next(steps)
            path.append(f'"{entry}"')
            data, table = data[entry], Dispersion
        elif field is None:
            table = Bound
        elif inner := table_of(field):
            table = inner
        else:
            choices = LAWS if key == "guidance.law" else choices_of(field)
            hint = did_you_mean(data, choices)
            yield key, f"{key} = {shown(data)}: must be {allowed_for(field)}.{hint}"
            return
    key = ".".join(path)
    yield (
        key,
        f"{key} = {shown(data)}: must be a table, with keys from {', '.join(table.model_fields)}.",
    )


def _required(table: type[Table]) -> list[str]:
    return [name for name, field in table.model_fields.items() if field.is_required()]


def _unknown(path: Sequence[str], name: str, value: Any, table: type[Table]) -> str:
    known = [each for each in table.model_fields if each != "loaded"] + ["extends"] * (not path)
    elsewhere = [key for key in fields() if key.endswith(f".{name}")]
    hint = f" Did you mean {elsewhere[0]}?" if elsewhere else did_you_mean(name, known)
    key = ".".join([*path, name])
    return f"{key} = {shown(value)}: no such key.{hint} Allowed here: {', '.join(known)}."


def refuse(source: str, mistakes: Sequence[str]) -> InputError:
    count = "a mistake" if len(mistakes) == 1 else f"{len(mistakes)} mistakes"
    return InputError("\n  ".join([f"{source} has {count}:", *mistakes]))
