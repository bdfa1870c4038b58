"""CSV tables as spreadsheets, scripts and people save them."""

import csv
import math
import re
import warnings
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from simlab.scenario.tables.cells import (
    PLAIN,
    decimal_mark,
    is_ambiguous,
    is_blank,
    is_number,
    number_in,
)
from simlab.scenario.tables.headers import (
    HEADER_WITHIN,
    Header,
    find_header,
    find_layout,
    names_in,
    rows_in,
)
from simlab.scenario.tables.text import read_text
from simlab.scenario.tables.unit_rows import notes_from_unit_columns, units_in_cells, units_in_row
from simlab.support.errors import InputError

Rows = dict[int, list[str]]  # the cells of each, by its line in the file

# A spreadsheet's #N/A or ### is a value that went wrong, and no comment.
_COMMENT = re.compile(r"%|#(?![A-Z¡#][A-Z/0-9Ä#]*[!?]?$)")
_RULE = re.compile(r"[-=_+|:# ]*[-=_]{3}[-=_+|:# ]*|#{20,}")  # a line drawn across the table


@dataclass(frozen=True)
class Sheet:
    """The cells under a header row, by column name in lower case."""

    path: Path | str
    header: list[str]
    rows: Rows
    delimiter: str = ","
    units: dict[str, str] = field(default_factory=dict)  # given anywhere but in the header
    notes: list[str] = field(default_factory=list)  # the titles and the comments
    commented: Rows = field(default_factory=dict)  # rows of data behind a comment mark
    repeats: list[int] = field(default_factory=list)  # lines on which the header comes again
    suffixes: dict[str, str] = field(default_factory=dict)  # the units that follow every number

    def __post_init__(self) -> None:
        for line, row in self.rows.items():
            # Between spaces, a cell that is left out moves all those after it.
            short = self.delimiter == " " and len(row) < len(self.header)
            if short or any(row[len(self.header) :]):
                advice = "With decimal commas, separate the columns by semicolons."
                if self.delimiter == " ":
                    advice = "Give each column one name and one value, or separate them by commas."
                raise InputError(
                    f"{self.path}, line {line}: {len(row)} cells under {len(self.header)} column "
                    f"names. {advice}"
                )
        if twice := {name for name in self.header if name and self.header.count(name) > 1}:
            raise InputError(f"{self.path} has two columns named {min(twice)!r}. Remove one.")

    @property
    def lines(self) -> list[int]:
        """The line number of each row."""
        return list(self.rows)

    def only(self, lines: Iterable[int]) -> "Sheet":
        """Return the sheet with only the rows on these lines, whether or not they are commented."""
        every = self.commented | self.rows
        rows = {line: every[line] for line in sorted(lines)}
        commented = {line: row for line, row in self.commented.items() if line not in rows}
        return replace(self, rows=rows, commented=commented)

    def warn_of_commented_rows(self) -> None:
        """Warn if any rows are left out because they are commented."""
        if count := len(self.commented):
            warnings.warn(
                f"{self.path}: {count} of its rows {'is' if count == 1 else 'are'} left out as "
                f"commented, from line {min(self.commented)}.",
                stacklevel=3,
            )

    def texts(self, name: str) -> list[str]:
        """Return a column as text."""
        if not self.rows:
            raise InputError(f"{self.path} has column names but no rows.")
        column = self.header.index(name)
        return [row[column] if column < len(row) else "" for row in self.rows.values()]

    def numbers(self, name: str, blanks: bool = False) -> list[float]:
        """Return a column as numbers. With `blanks`, a cell without a value is NaN."""
        cells = zip(self.lines, self.texts(name), strict=True)
        return [
            math.nan if blanks and is_blank(cell) else self.number(line, name, cell)
            for line, cell in cells
        ]

    def number(self, line: int, name: str, cell: str) -> float:
        """Return the number in one cell, or raise an error that names its place."""
        if PLAIN.fullmatch(cell):
            return float(cell)
        cell = cell.removesuffix(self.suffixes.get(name, "")).rstrip()
        mark = self._decimal_mark if is_ambiguous(cell) else "."
        if mark and not math.isnan(value := number_in(cell, mark)):
            return value
        where = f"{self.path}, line {line}, column {name}: {cell!r}"
        if mark:
            raise InputError(f"{where} is not a finite number.")
        raise InputError(
            f"{where} is ambiguous: its mark could be a decimal or a thousands separator. "
            "Write it without thousands separators, or with more or fewer than three decimals."
        )

    @cached_property
    def _decimal_mark(self) -> str | None:
        return decimal_mark((cell for row in self.rows.values() for cell in row), self.delimiter)


def read_sheet(
    path: Path, is_header: Callable[[list[str]], bool], expected: str, words: Collection[str] = ()
) -> Sheet:
    """Read the table whose header `is_header` accepts, under any title rows and with any delimiter.

    Any `words` that the table may hold show its code page, if it is not in Unicode.
    """
    return sheet_in(path, read_text(path, words).text.split("\n"), is_header, expected)


def sheet_in(
    path: Path, lines: list[str], is_header: Callable[[list[str]], bool], expected: str
) -> Sheet:
    """Return the table in some lines of text."""
    try:
        if header := find_header(lines, is_header):
            return _sheet_under(header, path, lines)
    except csv.Error as error:
        raise InputError(f"{path} is not a readable CSV table: {error}.") from error
    if (layout := find_layout(lines)) and layout.names:
        found = ", ".join(layout.names)
        raise InputError(f"{path} has the columns {found}, and not those wanted. {expected}")
    raise InputError(f"{path} has no header row in its first {HEADER_WITHIN} lines. {expected}")


def sheet_without_header(path: Path, lines: list[str], names: list[str]) -> Sheet | None:
    """Return the table under these names, if it has as many columns and no names of its own."""
    layout = find_layout(lines)
    if layout is None or layout.names or layout.width != len(names):
        return None
    with suppress(csv.Error):
        return _sheet_under(Header(layout.above - 1, names, layout.delimiter, False), path, lines)
    return None


def _sheet_under(header: Header, path: Path, lines: list[str]) -> Sheet:
    names, delimiter = header.names, header.delimiter
    rows: Rows = {}
    comments: Rows = {}
    repeats, named = [], list(filter(None, names))
    for line, row in rows_in(lines[header.above + 1 :], delimiter, header.above + 1):
        if not any(row) or all(_RULE.fullmatch(cell) for cell in row if cell):
            continue
        is_text = not is_number(row[-1])
        if is_text and list(filter(None, names_in(lines[line - 1], delimiter))) == named:
            repeats.append(line)
        else:
            (comments if _COMMENT.match(row[0]) else rows)[line] = row

    units: dict[str, str] = {}
    first = next((line for line, row in rows.items() if any(map(is_number, row[1:] or row))), 0)
    data = rows.get(first, [])
    for line in range(max(header.above, 1), first):  # from the line above the header
        if line != header.above + 1 and (found := units_in_row(lines[line - 1], delimiter, data)):
            units |= {name: unit for name, unit in zip(names, found, strict=False) if unit}
            again = rows.get(line, comments.pop(line, None))  # as under a repeated header
            rows = {number: row for number, row in rows.items() if row != again}
    suffixes = units_in_cells(["" if name in units else name for name in names], rows.values())

    commented = {line: row for line, row in comments.items() if _is_data(row, names, delimiter)}
    notes = [
        *lines[: max(header.above, 0)],
        *(lines[n - 1] for n in comments if n not in commented),
    ]
    notes += notes_from_unit_columns(names, rows.values())
    units |= suffixes
    return Sheet(path, names, rows, delimiter, units, notes, commented, repeats, suffixes)


def _is_data(row: list[str], names: list[str], delimiter: str) -> bool:
    """Whether a comment has the shape of a row, or starts like a label such as #2."""
    cells = [row[0].lstrip("#% "), *row[1:]]
    cells = list(filter(None, cells)) if delimiter == " " else cells
    numbers = sum(map(is_number, cells))
    if (is_label := bool(re.match(r"#\d", row[0]))) or len(cells) != len(names):
        return is_label
    if delimiter == " ":
        return numbers >= max(1, len(names) - 1)
    return numbers > 0 or (len(names) > 1 and not row[0].startswith(("# ", "%")))
