"""A user's own table of cases: a row for each run, a column for each key or component."""

import re
import warnings
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from simlab.results.quantities import METRICS
from simlab.scenario.dispersions import FILES
from simlab.scenario.keys import (
    NAMED_LISTS,
    are_numbers,
    components,
    did_you_mean,
    dispersible,
    entries_in,
    field_of,
    is_option,
    nominal_at,
)
from simlab.scenario.tables.cells import MISSING_CODES, is_number
from simlab.scenario.tables.columns import Role, columns_for, read_column
from simlab.scenario.tables.sheets import Sheet, read_sheet
from simlab.scenario.tables.units import PURE, units_for
from simlab.support.errors import InputError
from simlab.support.key_types import LARGEST, MOST_RUNS, unit_of

_STATISTICS = (
    "A mean and a spread belong in the scenario, under [dispersions], as in "
    '"vehicle.wet_mass" = { sigma = 20 }.'
)
_EXPECTED = (
    "Give a row for each case, and name the columns after scenario keys, such as vehicle.wet_mass "
    f"or initial.position.up. {_STATISTICS}"
)
# A campaign's own runs.csv can be fed back in.
_IGNORED = {
    "",
    "run",
    "outcome",
    "reason",
    "success",
    "crashed",
    "library_set",
    "campaign_complete",
    *METRICS,
}
_LABELS = {"case", "label", "name", "id"}

_MEAN = re.compile(r"mean|average|avg|median|mu|μ")
_SPREAD = re.compile(r"std?[ ._]*(dev)?\.?|sd|standard[ _]deviation|sigma|σ|var(iance)?|tolerance")
_SIGMAS = re.compile(r"\d[ _-]?(sigma|σ)")  # a spread beside a mean, and otherwise a case


def columns_of(data: Mapping[str, Any]) -> dict[str, tuple[str, int | None]]:
    """Return every column that a table of cases may have, with its key and its component."""
    columns: dict[str, tuple[str, int | None]] = {}
    for key in dispersible(data):
        nominal = nominal_at(data, key)
        if is_option(key) and not are_numbers(nominal):
            continue
        if isinstance(nominal, list | tuple):
            labels = components(key, np.size(nominal))[1]
            columns |= {f"{key}.{label}": (key, index) for index, label in enumerate(labels)}
        elif key in FILES or (nominal is not None and unit_of(field_of(key))):
            columns[key] = (key, None)
    return columns


def read_cases(path: Path, data: Mapping[str, Any]) -> dict[str, list[float] | list[str]]:
    """Read a table of cases, and return its columns by key or component."""
    columns = columns_of(data)
    roles = {name: _role(name, key, data) for name, (key, _) in columns.items()}
    tables = tuple({f"{name.partition('.')[0]}." for name in columns})

    def is_header(row: list[str]) -> bool:
        named = [name for name in row if name.startswith(tables)]
        misspelt = named == row and " " not in "".join(row)
        return bool(named) and (misspelt or any(columns_for(named, r) for r in roles.values()))

    words = [name for kind in NAMED_LISTS for name in entries_in(data, kind)]
    with suppress(OSError):  # a column may name the files beside it
        words += [each.name for each in path.parent.iterdir()]
    sheet = read_sheet(path, is_header, _EXPECTED, words)
    found = {name: columns_for(sheet.header, role) for name, role in roles.items()}
    spare = [name for name in sheet.header if not any(name in each for each in found.values())]
    own_metrics = data.get("metrics", ())
    _require_keys(path, [name for name in spare if name not in own_metrics], list(columns))
    if sheet.header[0] in spare:
        sheet = _with_labelled_rows(sheet)
    sheet.warn_of_commented_rows()
    if len(sheet.lines) > MOST_RUNS:
        raise InputError(f"{path} has more than {MOST_RUNS:,} cases. Split it.")
    for name in spare:
        _refuse_statistics(sheet, name)
    return {
        column: _file_names(sheet, name) if column in FILES else _values(sheet, roles[column])
        for name in sheet.header
        for column, names in found.items()
        if name in names
    }


def _file_names(sheet: Sheet, name: str) -> list[str]:
    """Remove the apostrophe that keeps a spreadsheet from taking a name for a formula."""
    return [re.sub(r"^'(?=\s*[-=+@])", "", text) for text in sheet.texts(name)]


def _role(column: str, key: str, data: Mapping[str, Any]) -> Role:
    name = re.sub(r"\\ |_", " ", re.escape(column.lower()))
    if key in FILES:
        return Role((name,), PURE)
    units = units_for(unit_of(field_of(key)), str(data.get("units", "SI")))
    return Role((name,), units, re.escape(key.lower()))


def _require_keys(path: Path, spare: list[str], columns: list[str]) -> None:
    wrong = []
    for name in spare:
        column = name.replace(" ", "_")
        if column in _IGNORED | _LABELS or column.startswith("margin_"):
            continue
        if (hint := did_you_mean(column, columns)) or "." in name:
            wrong.append(
                f"The column {name!r} names no numeric key with a value in the scenario.{hint}"
            )
        else:
            warnings.warn(
                f"{path}: the column {name!r} names no key, and is not used.", stacklevel=3
            )
    if wrong:
        raise InputError(f"{path}: {' '.join(wrong)} {_EXPECTED}")


def _with_labelled_rows(sheet: Sheet) -> Sheet:
    """In a column of labels, "#2 heavy" is a label, and "# heavy" leaves its case out."""
    if sheet.rows and all(is_number(row[0]) for row in sheet.rows.values()):
        return sheet  # "#2" among 1, 3 and 4 is left out too
    labels = {line: row[0] for line, row in sheet.commented.items()}
    kept = {line: label for line, label in labels.items() if re.match(r"#( ?\d|\S)", label)}
    if doubtful := [label for label in kept.values() if not re.match(r"# ?\d", label)]:
        warnings.warn(
            f"{sheet.path}: {doubtful[0]!r} is read as the label of a case. To leave a case out, "
            "put a space after the #.",
            stacklevel=3,
        )
    return sheet.only([*sheet.lines, *kept])


def _refuse_statistics(sheet: Sheet, name: str) -> None:
    labels = [text.lower().rstrip(":") for text in sheet.texts(name)]
    means, spreads, sigmas = ([*filter(x.fullmatch, labels)] for x in (_MEAN, _SPREAD, _SIGMAS))
    if means and len(sigmas) == 1:
        spreads += sigmas
    if spreads and (means or "nominal" in labels or spreads == labels):
        raise InputError(
            f"{sheet.path}: its row {spreads[0]!r} is a statistic, but each row is flown as a "
            f"case. {_STATISTICS} If the row is a case, give it another label."
        )
    if totals := [label for label in labels if label in ("total", "totals", "sum")]:
        raise InputError(f"{sheet.path}: its row {totals[0]!r} is no case. Remove it.")
    if means:
        warnings.warn(
            f"{sheet.path}: its row {means[0]!r} is flown as a case. {_STATISTICS}",
            stacklevel=3,
        )


def _values(sheet: Sheet, role: Role) -> list[float]:
    column = read_column(sheet, role)
    values: list[float] = column.values.tolist()
    where, lines = f"{sheet.path}, column {column.name}", sheet.lines
    if large := [line for line, value in zip(lines, values, strict=True) if abs(value) > LARGEST]:
        raise InputError(f"{where}, line {large[0]}: too large. The limit is ±{LARGEST:g}.")
    if codes := MISSING_CODES.intersection(values):
        warnings.warn(
            f"{where}: {min(codes):g} is flown, but looks like a code for a missing value.",
            stacklevel=3,
        )
    return values
