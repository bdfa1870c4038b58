"""Finding and reading scenario files, with what they extend and the overrides on top."""

import re
import tomllib
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, cast

from simlab.scenario.dispersions import Dispersion
from simlab.scenario.keys import NAMED_LISTS, did_you_mean, entries_in, fields
from simlab.scenario.tables.text import read_text
from simlab.scenario.words import as_listed
from simlab.support.errors import InputError
from simlab.support.paths import expanded

Data = dict[str, Any]

_PACKAGE = Path(__file__).parents[1]
# Inside an installed wheel, or beside the package in a checkout
SHIPPED = (
    _PACKAGE / "campaigns" if (_PACKAGE / "campaigns").is_dir() else _PACKAGE.parent / "campaigns"
)


def shipped_names() -> list[str]:
    """Return the names of the shipped scenarios."""
    return sorted(path.stem for path in SHIPPED.glob("*.toml"))


def locate(name: str | Path, folder: Path = Path()) -> Path:
    """Return a file relative to `folder`, or else a shipped scenario, or one of a suite."""
    try:
        if (path := folder / expanded(name)).is_file():
            return path
    except (OSError, ValueError):
        pass  # not a possible path
    stem = str(name).lower().removesuffix(".toml")
    in_a_suite = re.fullmatch(r"suite-\d+/[\w-]+", stem) and (SHIPPED / f"{stem}.toml").is_file()
    if stem in shipped_names() or in_a_suite:
        return SHIPPED / f"{stem}.toml"
    raise InputError(
        f"There is no scenario file {str(name)!r}.{did_you_mean(stem, shipped_names())} "
        f"Give a path, or one of {', '.join(shipped_names())}."
    )


def layers(path: Path, through: tuple[Path, ...] = ()) -> Iterator[tuple[Path, Data]]:
    """Yield the files that `path` extends, the most basic first, and then itself."""
    if path.resolve() in [earlier.resolve() for earlier in through]:
        cycle = " -> ".join(str(each) for each in (*through, path))
        raise InputError(f"extends goes round in a cycle: {cycle}. Remove one of these links.")
    if len(through) > 50:
        raise InputError(f"{through[0]}: extends goes through more than 50 files.")
    data = _parse(path)
    base = data.pop("extends", None)
    if base is not None:
        if not isinstance(base, str):
            raise InputError(f"{path}: extends = {base!r}: must be one file name in quotes.")
        try:
            found = locate(base.replace("\\", "/"), path.parent)
        except InputError as error:
            raise InputError(f"{path}: extends: {error}") from error
        yield from layers(found, (*through, path))
    yield path, data


def _parse(path: Path) -> Data:
    text, guessed = read_text(path)
    try:
        data = _toml(text)
    except (RecursionError, ValueError) as error:
        advice = " The file is not in UTF-8: save it as that." if guessed else ""
        raise InputError(
            f"{path} is not valid TOML: {error}.{_hint(text, error)}{advice}"
        ) from error
    if guessed and (odd := re.search(r"[^'\"]*[^\x00-\x7f][^'\"]*", str(data))):
        problem = f"{path} is not in UTF-8, and its code page is ambiguous: {odd[0]!r}"
        if re.search(r"[^\x00-\x7f]{4}|\ufffd", odd[0]):
            raise InputError(f"{problem} does not look like Windows-1252. Save the file as UTF-8.")
        warnings.warn(f"{problem} was read as Windows-1252.", stacklevel=2)
    for table in ("dispersions", "requirements"):
        if isinstance(data.get(table), dict):
            data[table] = _flattened(data[table])
    return cast(Data, as_listed("", data))


def _toml(text: str) -> Data:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:  # perhaps pasted from a web page
        return tomllib.loads(text.replace("\xa0", " ").replace("−", "-"))


def _hint(text: str, error: Exception) -> str:
    found = re.search(r"line (\d+)", str(error))
    line = text.split("\n")[int(found[1]) - 1][:200] if found else ""
    hints = {
        r"[“”‘’]": " Use straight quotes.",
        r"=\s*[-+]?\d+,\d": " Use a decimal point, and no thousands separator.",
        r"=\s*(True|TRUE|False|FALSE|Inf|INF)\b": " Write true, false and inf in lower case.",
        r'".*\\.*"': " Write a path with forward slashes.",
    }
    advice = "".join(hint for pattern, hint in hints.items() if re.search(pattern, line))
    return f" The line is: {line.strip()}{advice}" if line.strip() else ""


def _flattened(entries: Mapping[str, Any]) -> Data:
    """TOML nests an unquoted name such as initial.position. Join it again."""
    flat: Data = {}
    for name, entry in entries.items():
        if isinstance(entry, dict) and entry and all(isinstance(v, dict) for v in entry.values()):
            flat |= {f"{name}.{inner}": value for inner, value in _flattened(entry).items()}
        else:
            flat[name] = entry
    return flat


def merge(base: Data, layer: Mapping[str, Any], whole: bool = False) -> None:
    """Merge a layer into `base`, key by key.

    A dispersion or a requirement is replaced whole, and "none" removes a key.
    """
    for name, value in layer.items():
        if name in NAMED_LISTS and isinstance(value, Mapping) and entries_in(base, name):
            for entry, changes in value.items():
                _change_entry(base, name, entry, changes)
        elif isinstance(value, Mapping) and not whole:
            if not isinstance(base.get(name), dict):
                base[name] = {}
            merge(base[name], value, whole=name in ("dispersions", "requirements"))
        elif value is None or (value == "none" and name != "name"):
            base.pop(name, None)
        else:
            base[name] = value


def _entry_named(data: Data, kind: str, name: str) -> Data:
    entries = entries_in(data, kind)
    if name not in entries:
        others = (
            f"The {kind} are {', '.join(entries)}." if entries else f"The scenario has no {kind}."
        )
        raise InputError(
            f"No {NAMED_LISTS[kind]} is named {name!r}.{did_you_mean(name, entries)} {others}"
        )
    return cast(Data, entries[name])


def _change_entry(data: Data, kind: str, name: str, changes: Any) -> None:
    entry = _entry_named(data, kind, name)
    if isinstance(changes, Mapping):
        merge(entry, changes)
    elif changes in (None, "none"):
        data[kind].remove(entry)
    else:
        raise InputError(f'{kind}.{name} = {changes!r}: must be a table of its keys, or "none".')


def override(data: Data, key: str, value: Any) -> None:
    """Put `value` at a dotted key, in the place of whatever is there."""
    value = as_listed(key, value)
    path = [part.strip() for part in key.replace('"', "").replace("'", "").split(".")]
    if path[0] in ("dispersions", "requirements") and len(path) > 2:
        field = [path.pop()] if path[-1] in (*Dispersion.model_fields, "id") else []
        path = [path[0], ".".join(path[1:]), *field]
    removes = value is None or (value == "none" and key != "name")
    table = data
    if path[0] in NAMED_LISTS and len(path) == 2:
        return _change_entry(data, path[0], path[1], value)
    if path[0] in NAMED_LISTS and len(path) > 2:
        table, path = _entry_named(data, path[0], path[1]), path[2:]
        if removes and len(path) == 2 and path[0] == "limits":  # the phase is to have no such limit
            limits = table.setdefault("limits", {})
            if (
                isinstance(limits, dict)
                and path[1] not in limits
                and path[1] in data.get("limits", ())
            ):
                limits[path[1]] = "none"
                return None
    for name in path[:-1]:
        if not isinstance(table.get(name), dict) and not removes:
            table[name] = {}
        table = table[name] if isinstance(table.get(name), dict) else {}
    if removes and path[-1] not in table and key not in fields() and key not in _OPTIONAL_TABLES:
        raise InputError(
            f"{key} is not in the scenario, so it cannot be removed.{did_you_mean(path[-1], table)}"
        )
    table.pop(path[-1], None)
    if path in (["dispersions"], ["requirements"]) and isinstance(value, Mapping):
        value = _flattened(value)
    return merge(table, {path[-1]: value})


_OPTIONAL_TABLES = {key.rpartition(".")[0] for key in fields()} | {*NAMED_LISTS, "sensors"}


def parse_setting(setting: str) -> tuple[str, Any]:
    """Return the key and the value of "table.key=value", where the value is TOML or a bare word."""
    key, equals, text = setting.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set {setting}: write it as table.key=value.")
    try:
        return key.strip(), tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError, ValueError):
        return key.strip(), text.strip()
