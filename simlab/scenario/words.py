"""Words among a scenario's values, in whatever case they were typed."""

from collections.abc import Mapping
from datetime import date
from functools import cache
from typing import Any

from simlab.scenario.keys import fields
from simlab.scenario.tables.units import LENGTHS, SPEEDS, spelling
from simlab.support.key_types import LAWS, choices_of

_UNITS = {"plant.wind_speed_unit": SPEEDS, "plant.wind_height_unit": LENGTHS}


@cache
def _words() -> dict[str, dict[str, Any]]:
    """For each key that takes words, the value of each in lower case."""
    words: dict[str, dict[str, Any]] = {
        key: {"true": True, "false": False}
        if field.annotation is bool
        else {choice.lower(): choice for choice in choices_of(field)}
        for key, field in fields().items()
    }
    words["guidance.law"] = {law: law for law in LAWS}
    words["engine.specific_impulse"] = {"inf": "inf", "infinity": "inf"}
    words["known"] = words["relative"] = {"true": True, "false": False}
    return {key: each for key, each in words.items() if each}


def as_listed(key: str, value: Any) -> Any:
    """Return the value at a dotted key, with each word in it spelt as the schema lists it.

    A name, and the options of a user's own law, are left as they are.
    """
    key = key.replace('"', "").replace("'", "").strip(". ").removesuffix(".choice")
    if isinstance(value, Mapping):
        return {name: as_listed(f"{key}.{name}", each) for name, each in value.items()}
    if isinstance(value, list):
        return [as_listed(key, each) for each in value]
    if isinstance(value, date) and key == "plant.wind_time":  # TOML's own kind of time
        return value.isoformat()
    if not isinstance(value, str) or f".{key}".endswith(".name") or ".options." in key:
        return value
    if key in _UNITS and spelling(value) in _UNITS[key]:
        return _UNITS[key][spelling(value)].name
    words = next((each for end, each in _words().items() if f".{key}".endswith(f".{end}")), {})
    return (words | {"none": "none"}).get(value.strip().lower(), value)
