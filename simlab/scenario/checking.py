"""From plain data to a scenario, or to one message with every mistake in it."""

import json
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from simlab.scenario.dispersions import Dispersion
from simlab.scenario.keys import NAMED_LISTS, OPTION_TABLES, did_you_mean, during, fields
from simlab.scenario.schema import (
    Bound,
    Engine,
    Limits,
    OwnEffectKeys,
    Phase,
    Requirements,
    Scenario,
    Tank,
    Until,
)
from simlab.support.errors import InputError
from simlab.support.key_types import (
    LARGEST,
    LAWS,
    MOST_PHASES,
    OPTION,
    Table,
    allowed_for,
    choices_of,
    table_of,
)

_REPLACED: dict[str, type[Table]] = {"engine": Engine, "limits": Limits}


def shown(value: Any) -> str:
    """Return a value as a message shows it, cut short if it is long."""
    text = json.dumps(value, default=str, ensure_ascii=False).replace("NaN", "nan")
    text = text.replace("Infinity", "inf") if isinstance(value, float) else text
    return text if len(text) <= 70 else text[:67] + "..."


def type_mistakes(data: Mapping[str, Any]) -> tuple[Scenario | None, dict[str, str]]:
    """Return the scenario if every key is known and of its kind; otherwise a line for each that is
    not."""
    scenario, wrong = _validated(Scenario, data, [])
    wrong |= _entry_mistakes(data, "phases", Phase, wrong) | _entry_mistakes(
        data, "tanks", Tank, wrong
    )
    return None if wrong else scenario, wrong


def _validated(table: type[Table], data: Any, path: list[str]) -> tuple[Any, dict[str, str]]:
    try:
        return table.model_validate(data), {}
    except ValidationError as error:
        lists = [] if path else [(kind,) for kind in NAMED_LISTS]  # they have their own check
        details = [detail for detail in error.errors() if detail["loc"][:1] not in lists]
        details.sort(key=lambda detail: bool(_out_of_scale(detail)))  # the last for a key is kept
        return None, dict(line for each in details for line in _explain(table, data, [*path], each))


def _entry_mistakes(
    data: Mapping[str, Any], kind: str, schema: type[Table], wrong: Collection[str]
) -> dict[str, str]:
    """Check each phase, or each tank. A mistake that a phase only inherits is left out."""
    entries = data.get(kind, ())
    if not isinstance(entries, list | tuple):
        return {kind: f"{kind} = {shown(entries)}: must be a list. Head each with [[{kind}]]."}
    if schema is Phase and len(entries) > MOST_PHASES:
        return {kind: f"There are {len(entries)} phases. Join some: the most is {MOST_PHASES}."}
    found: dict[str, str] = {}
    for number, entry in enumerate(entries, 1):
        name = entry.get("name") if isinstance(entry, Mapping) else None
        path = [f"{kind}.{name if isinstance(name, str) and name.isprintable() else number}"]
        found |= _validated(schema, entry, path)[1]
        for part, table in _REPLACED.items() if schema is Phase else ():
            if isinstance(entry, Mapping) and entry.get(part) and part not in wrong:
                lines = _validated(table, during(data, entry)[part], [*path, part])[1]
                found |= {
                    key: line
                    for key, line in lines.items()
                    if key.removeprefix(f"{path[0]}.") not in wrong
                }
    return found


def _explain(
    table: type[Table], data: Any, path: list[str], detail: ErrorDetails
) -> Iterator[tuple[str, str]]:
    steps = iter(map(str, detail["loc"]))
    for name in steps:
        if not isinstance(data, Mapping):
            break
        field = table.model_fields.get(name)
        key = ".".join([*path, name])
        if field is None and table is OwnEffectKeys:
            yield key, f"{key} = {shown(data[name])}: must be {OPTION}."
            return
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
        elif path == ["effects"] and isinstance(data, Mapping):
            path.append(entry := next(steps))
            data, table = data[entry], OwnEffectKeys
        elif key in ("metrics", *OPTION_TABLES) and isinstance(data, Mapping):
            entry, wanted = next(steps), OPTION if len(path) > 1 else '"package.module:function"'
            yield f"{key}.{entry}", f"{key}.{entry} = {shown(data[entry])}: must be {wanted}."
            return
        elif field is None:
            table = Bound
        elif inner := table_of(field):
            table = inner
        else:
            choices = LAWS if key == "guidance.law" else choices_of(field)
            hint = did_you_mean(data, choices)
            problem = _out_of_scale(detail) or f"must be {allowed_for(field)}"
            yield key, f"{key} = {shown(data)}: {problem}.{hint}"
            return
    key = ".".join(path)
    yield (
        key,
        f"{key} = {shown(data)}: must be a table, with keys from {', '.join(table.model_fields)}.",
    )


def _out_of_scale(detail: ErrorDetails) -> str:
    """What is wrong with a value that is of the right kind, and is refused for its size alone."""
    value, limits = detail["input"], detail.get("ctx", {})
    if detail["type"] == "string_too_long":
        return f"is too long. The limit is {limits['max_length']:,} characters"
    if not isinstance(value, int | float):
        return ""
    overflows = detail["type"] in ("finite_number", "float_type") and value > LARGEST
    if overflows or LARGEST in (limits.get("le"), -limits.get("ge", 0)):
        return f"is too large. No number may be beyond ±{LARGEST:g}"
    if value > 0 and limits.get("ge") == 1 / LARGEST:
        return f"is too small. It must be at least {1 / LARGEST:g}"
    return ""


def _required(table: type[Table]) -> list[str]:
    return [name for name, field in table.model_fields.items() if field.is_required()]


def _unknown(path: Sequence[str], name: str, value: Any, table: type[Table]) -> str:
    known = [each for each in table.model_fields if each != "loaded"] + ["extends"] * (not path)
    elsewhere = [key for key in fields() if key.endswith(f".{name}")]
    hint = f" Did you mean {elsewhere[0]}?" if elsewhere else did_you_mean(name, known)
    if table in (Until, Tank) or len(elsewhere) > 1:  # the name alone does not say which is meant
        hint = did_you_mean(name, known) or hint * (table not in (Until, Tank))
    key = ".".join([*path, name])
    return f"{key} = {shown(value)}: no such key.{hint} Allowed here: {', '.join(known)}."


def refuse(source: str, mistakes: Sequence[str]) -> InputError:
    """Return the error that lists a scenario's mistakes."""
    count = "a mistake" if len(mistakes) == 1 else f"{len(mistakes)} mistakes"
    return InputError("\n  ".join([f"{source} has {count}:", *mistakes]))
