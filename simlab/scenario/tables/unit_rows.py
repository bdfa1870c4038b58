"""Units that a table gives in a row or a column of their own, or after every number."""

import re
from collections.abc import Collection

from simlab.scenario.tables.cells import is_blank, is_number
from simlab.scenario.tables.headers import DELIMITERS, cells_in
from simlab.scenario.tables.units import is_unit

_WITH_A_UNIT = re.compile(r"(.*\d)\s*([^\d\s.,].*)")


def units_in_row(line: str, delimiter: str, data: list[str]) -> list[str]:
    """Return the cells of a row such as "# ft, kt, deg" that fits `data`.

    Empty for any other line.
    """
    line = re.sub(r"^\s*[#%]+ *|\bunits?\s*[:=]\s*", "", line, flags=re.IGNORECASE)
    for mark in (delimiter, *DELIMITERS):
        cells = [cell.strip("#()[] ") for cell in cells_in(line, mark)]
        aligned = len(cells) == len(data) or (mark == delimiter != " " and len(cells) > 1)
        if not aligned or any(is_number(cell) and cell != "1" for cell in cells):
            continue
        over = [cell for cell, below in zip(cells, data, strict=False) if cell and is_number(below)]
        units = [cell for cell in over if is_unit(re.sub(r"(?i)\b(agl|a?msl|asl)\b", "", cell))]
        dashes = [cell for cell in over if cell in ("-", "–")]
        is_sure = set(units) - {"1"} or (dashes and cells[0] in ("", *dashes))
        if is_sure and 2 * len(units + dashes) >= len(over):
            return cells
    return []


def units_in_cells(names: list[str], rows: Collection[list[str]]) -> dict[str, str]:
    """Return the unit of each column of cells such as "900 ft" that all have the same one."""
    units = {}
    for column, name in enumerate(names):
        cells = (row[column] for row in rows if column < len(row) and not is_blank(row[column]))
        found = map(_unit_after_number, cells)
        if name and (unit := next(found, "")) and all(other == unit for other in found):
            units[name] = unit
    return units


def notes_from_unit_columns(names: list[str], rows: Collection[list[str]]) -> list[str]:
    """Return a column such as speed_unit says what a comment would, as "speed unit: kt"."""
    return [
        f"{name.replace('_', ' ')}: {unit}"
        for column, name in enumerate(names)
        if re.search(r"units?$", name)
        for unit in sorted({row[column] for row in rows if column < len(row)})
    ]


def _unit_after_number(cell: str) -> str:
    match = _WITH_A_UNIT.fullmatch(cell)
    return match[2] if match and is_number(match[1]) and is_unit(match[2]) else ""
