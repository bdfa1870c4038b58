"""A user's own table of cases: a row for each run, a column for each key or component."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from simlab.errors import InputError
from simlab.quantities import METRICS
from simlab.scenario.dispersions import FILES
from simlab.scenario.keys import components, did_you_mean, dispersible, field_of, nominal_at
from simlab.scenario.kinds import MOST_RUNS, unit_of
from simlab.scenario.tables.sheets import read_sheet

_EXPECTED = "Name its columns after scenario keys, such as vehicle.wet_mass or initial.position.up."
# A campaign's own runs.csv can be fed back in.
_IGNORED = {"", "run", "outcome", "reason", "success", "campaign_complete", *METRICS}


def columns_of(data: Mapping[str, Any]) -> dict[str, tuple[str, int | None]]:
    """Every column that a table of cases may have, with its key and its component."""
    columns: dict[str, tuple[str, int | None]] = {}
    for key in dispersible(data):
        nominal = nominal_at(data, key)
        if isinstance(nominal, list | tuple):
            labels = components(key, np.size(nominal))[1]
            columns |= {f"{key}.{label}": (key, index) for index, label in enumerate(labels)}
        elif key in FILES or (nominal is not None and unit_of(field_of(key))):
            columns[key] = (key, None)
    return columns


def read_cases(path: Path, data: Mapping[str, Any]) -> dict[str, list[float] | list[str]]:
    columns = columns_of(data)
    spelt = {name.lower().replace(" ", "_"): name for name in columns}  # a phase's name may not be
    tables = tuple({f"{name.partition('.')[0]}." for name in columns})

    def is_header(row: list[str]) -> bool:
        return any(name in columns for name in row) or all(
            name.startswith(tables) for name in row or [""]
        )

    sheet = read_sheet(path, is_header, _EXPECTED)
    if len(sheet.lines) > MOST_RUNS:
        raise InputError(f"{path} has more than {MOST_RUNS:,} cases. Split it.")
    cases: dict[str, list[float] | list[str]] = {}
    wrong = []
    for name in sheet.header:
        column = spelt.get(name.replace(" ", "_"), name.replace(" ", "_"))
        if column in columns:
            cases[column] = sheet.texts(name) if column in FILES else sheet.numbers(name)
        elif column in _IGNORED or column.startswith("margin_"):
            continue
        elif (hint := did_you_mean(column, columns)) or "." in name:
            wrong.append(
                f"The column {name!r} names no numeric key with a value in the scenario.{hint}"
            )
        else:
            warnings.warn(
                f"{path}: the column {name!r} names no key, and is not used.", stacklevel=2
            )
    if wrong:
        raise InputError(f"{path}: {' '.join(wrong)} {_EXPECTED}")
    return cases
