"""Columns that go by several names, and may give their unit in the header."""

import math
import re
from collections.abc import Mapping

from simlab.errors import InputError
from simlab.scenario.tables.sheets import Sheet

Units = Mapping[str, float]  # in SI, by name
Columns = Mapping[str, tuple[str, Units]]  # for each role, a pattern of its names, and its units

LENGTHS = {"": 1.0, "m": 1.0, "km": 1000.0, "ft": 0.3048, "feet": 0.3048}
LENGTHS |= {"cm": 0.01, "mm": 0.001, "in": 0.0254}
ANGLES = dict.fromkeys(("", "deg", "degree", "degrees", "°"), math.pi / 180) | {"rad": 1.0}


def found_in(header: list[str], columns: Columns) -> dict[str, tuple[str, str]]:
    """The name and the unit of the first column in each role, in the order of the roles."""
    found: dict[str, tuple[str, str]] = {}
    for role, (names, _) in columns.items():
        for name in header:
            if match := re.fullmatch(rf"(?:{names})(?:[ _]*[(\[](.*)[)\]]|[ _](\S+))?", name):
                found.setdefault(role, (name, match[1] or match[2] or ""))
    return found


def values_of(sheet: Sheet, name: str, unit: str, units: Units, blanks: bool) -> list[float]:
    if unit not in units:
        raise InputError(
            f"{sheet.path}, column {name}: the unit must be one of "
            f"{', '.join(filter(None, units))}."
        )
    return [units[unit] * value for value in sheet.numbers(name, blanks)]
