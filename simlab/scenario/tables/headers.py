"""Splitting lines into cells, and finding a table's header among its titles and comments."""

import csv
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from simlab.scenario.tables.cells import NARROW, is_number
from simlab.scenario.tables.units import is_unit, spelling

HEADER_WITHIN = 100  # lines
DELIMITERS = ",;\t| "


class Header(NamedTuple):
    """A table's row of names, and what is above it."""

    above: int  # lines before it
    names: list[str]
    delimiter: str
    commented: bool


def find_header(lines: list[str], is_header: Callable[[list[str]], bool]) -> Header | None:
    """Return the header that `is_header` accepts, if there is one.

    A title or a comment may name columns too. The header is the line that the data fits.
    """
    found: list[Header] = []
    filled = ((index, line) for index, line in enumerate(lines) if line)
    for index, line in islice(filled, HEADER_WITHIN):
        if header := _as_header(index, line, is_header):
            found += [header] * all(each.commented or each.names != header.names for each in found)
        elif not _is_comment(line) and (fits := [f for each in found if (f := _fit(each, line))]):
            return max(fits, key=lambda each: (not each.commented, each.above))
    return min(found, key=lambda each: (each.commented, each.delimiter == " "), default=None)


def _as_header(index: int, line: str, is_header: Callable[[list[str]], bool]) -> Header | None:
    for delimiter in sorted(DELIMITERS, key=lambda mark: (mark == " ", -line.count(mark))):
        names = names_in(line, delimiter)
        if 2 * sum(map(is_number, names)) < len(names) and is_header(names):
            return Header(index, names, delimiter, _is_comment(line))
    return None


def _fit(header: Header, line: str) -> Header | None:
    """The header as it must be read if `line` is its first row of data."""
    if not header.commented:
        cells = cells_in(line, header.delimiter)
        fits = len(cells) == len(header.names) or (header.delimiter != " " and len(cells) > 1)
        return header if fits and any(map(is_number, cells)) else None
    # A script writes its header as a comment, and often with another delimiter than the data's.
    # The comment mark may stand apart, or be the name of a column of row numbers.
    unmarked = header.names if header.names[0] else header.names[1:]
    for delimiter in (header.delimiter, *DELIMITERS):
        cells = cells_in(line, delimiter)
        for names in (unmarked, header.names):
            if len(cells) == len(names) and any(map(is_number, cells)):
                return header._replace(names=names, delimiter=delimiter)
    return None


class Layout(NamedTuple):
    """Where a table's data starts, whatever its columns are called."""

    above: int  # lines before the first row
    delimiter: str
    width: int
    names: list[str]  # on a line above it that has one for each column; empty if there is none


def find_layout(lines: list[str]) -> Layout | None:
    """Find the first row that is mostly numbers, and any names above it."""
    filled = list(
        islice(((n, line) for n, line in enumerate(lines) if line.strip()), HEADER_WITHIN)
    )
    for count, (index, line) in enumerate(filled):
        for delimiter in ";\t|, " if not _is_comment(line) else "":  # a comma may be a decimal mark
            cells = list(filter(None, cells_in(line, delimiter)))
            numbers = sum(map(is_number, cells))
            if (len(cells) > 1 or delimiter == " ") and 2 * numbers >= len(cells) > 0:
                names = _names_over([text for _, text in filled[:count]], delimiter, cells)
                # Among words, spaces alone do not show that a line is a row.
                if names or numbers == len(cells) or delimiter != " ":
                    return Layout(index, delimiter, len(cells), names)
    return None


def _names_over(above: list[str], delimiter: str, cells: list[str]) -> list[str]:
    """Return the names on the last line that has one for each cell, and is no row of units."""
    for line in reversed(above):
        for mark in (delimiter, *DELIMITERS) if _is_comment(line) else (delimiter,):
            names = [cell.lstrip("#% ") for cell in cells_in(line.lstrip("#% "), mark)]
            names = list(filter(None, names))
            is_units = all(is_unit(name) or not spelling(name) for name in names)
            if len(names) == len(cells) and not is_units and not any(map(is_number, names)):
                return names
    return []


def column_name(cell: str) -> str:
    """Return a column's name in lower case, without comment marks or odd spaces."""
    cell = cell.replace("\u200b", "")  # OpenRocket's mark for no unit
    return " ".join(cell.translate(NARROW).lstrip("#% ").lower().split())


def _is_comment(line: str) -> bool:
    return line.lstrip(' "').startswith(("#", "%"))


def names_in(line: str, delimiter: str) -> list[str]:
    """Return the column names in a line."""
    line = re.sub(r"(?i)^(\s*[#%]+\s*)columns?\s*[:=]\s*", r"\1", line)
    if delimiter == " ":  # a unit in brackets belongs to the name before it
        line = re.sub(
            r"\s*[(\[]([^)\]]*)[)\]]", lambda unit: f"({unit[1].replace(' ', '_')})", line
        )
    return [column_name(cell) for cell in cells_in(line, delimiter)]


def cells_in(line: str, delimiter: str) -> list[str]:
    """Return the cells of one line."""
    with suppress(csv.Error):  # a cell beyond its limit, as in a file that is no table
        return rows_in([line], delimiter, 0)[0][1]
    return []


def rows_in(lines: Sequence[str], delimiter: str, before: int) -> list[tuple[int, list[str]]]:
    """Return the rows, each with the number of its last line, counting so many `before` the
    first."""
    if delimiter == " ":
        lines = [re.sub(r"\s", " ", line).strip() for line in lines]
    # A quote that is never closed takes in every row after it. A comment may well have one.
    lines = [x.replace('"', "") if x[:1] == "#" and x.count('"') % 2 else x for x in lines]
    reader = csv.reader((f"{each}\n" for each in lines), delimiter=delimiter, skipinitialspace=True)
    rows = [(before + reader.line_num, [cell.strip() for cell in row]) for row in reader]
    if rows and "\n" in "".join(rows[-1][1]) and "".join(lines).count('"') % 2:
        opened = rows[-2][0] + 1 if len(rows) > 1 else before + 1
        raise csv.Error(f"the quote on line {opened} is never closed")
    return rows
