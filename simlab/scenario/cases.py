"""A user's own table of cases: a row for each run, a column for each key or component."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from simlab.errors import InputError
from simlab.quantities import METRICS
from simlab.scenario.keys import components, did_you_mean, dispersible, fields, value_at
from simlab.scenario.kinds import MOST_RUNS, unit_of
from simlab.scenario.sheets import read_sheet

_EXPECTED = "Name its columns after scenario keys, such as vehicle.wet_mass or initial.position.up."
# A campaign's own runs.csv can be fed back in.
_IGNORED = {"", "run", "outcome", "reason", "success", "campaign_complete", *METRICS}


def columns_of(data: Mapping[str, Any]) -> dict[str, tuple[str, int | None]]:
    """Every column that a table of cases may have, with its key and its component."""
    columns: dict[str, tuple[str, int | None]] = {}
    for key in dispersible():
        nominal = value_at(data, key)
        if isinstance(nominal, list | tuple):
            labels = components(key, np.size(nominal))[1]
            columns |= {f"{key}.{label}": (key, index) for index, label in enumerate(labels)}
        elif key == "plant.wind_file" or (nominal is not None and unit_of(fields()[key])):
            columns[key] = (key, None)
    return columns


def read_cases(path: Path, data: Mapping[str, Any]) -> dict[str, list[float] | list[str]]:
    columns = columns_of(data)
    tables = tuple({f"{name.partition('.')[0]}." for name in columns})

    def is_header(row: list[str]) -> bool:
        return any(name in columns for name in row) or all(
            name.startswith(tables) for name in row or [""]
        )

    sheet = read_sheet(path, is_header, _EXPECTED)
    names = [
        name for name in sheet.header if name not in _IGNORED and not name.startswith("margin_")
    ]
    unknown = [f"{name!r}.{did_you_mean(name, columns)}" for name in names if name not in columns]
    if unknown:
        raise InputError(
            f"{path} has a column that names no key with a value in the scenario: "
            f"{' Also '.join(unknown)} {_EXPECTED}"
        )
    if len(sheet.lines) > MOST_RUNS:
        raise InputError(f"{path} has more than {MOST_RUNS:,} cases. Split it.")
    return {
        name: sheet.texts(name) if name == "plant.wind_file" else sheet.numbers(name)
        for name in names
    }
