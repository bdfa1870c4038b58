"""CSV tables as spreadsheets and people save them."""

import csv
import io
import math
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from simlab.errors import InputError
from simlab.scenario.tables.text import read_text

_HEADER_WITHIN = 100  # lines
_NOISE = str.maketrans(
    {"−": "-", "–": "-", "\xa0": "", "\u202f": "", "\u2009": "", "'": "", "’": ""}
)
_NUMBER = re.compile(r"[+-]?(?=[.,]?\d)[\d.,]+([eE][+-]?\d+)?", re.ASCII)
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}({re.escape(mark)}\d{{3}})+") for mark in ".,"}
_COMMENT = re.compile(r"#(?![A-Z/0-9¡Ä#]+[!?]?$)")  # but not a spreadsheet's #N/A or ###
_OTHER = {".": ",", ",": "."}


class Sheet:
    """The cells under a header row, by column name in lower case."""

    def __init__(
        self, path: Path, header: list[str], rows: dict[int, list[str]], delimiter: str
    ) -> None:
        self.path, self.header, self._delimiter = path, header, delimiter
        self.lines = list(rows)
        self._rows = [row + [""] * (len(header) - len(row)) for row in rows.values()]
        for line, row in rows.items():
            if any(row[len(header) :]):
                raise InputError(
                    f"{path}, line {line}: {len(row)} cells under {len(header)} column names. "
                    "With decimal commas, separate the columns by semicolons."
                )
        if twice := {name for name in header if name and header.count(name) > 1}:
            raise InputError(f"{path} has two columns named {min(twice)!r}. Remove one.")
        if not rows:
            raise InputError(f"{path} has column names but no rows.")

    def texts(self, name: str) -> list[str]:
        column = self.header.index(name)
        return [row[column] for row in self._rows]

    def numbers(self, name: str, blanks: bool = False) -> list[float]:
        """With `blanks`, an empty cell is NaN."""
        cells = zip(self.lines, self.texts(name), strict=True)
        return [
            math.nan if blanks and not cell else self._number(line, name, cell)
            for line, cell in cells
        ]

    def _number(self, line: int, name: str, cell: str) -> float:
        where, text = f"{self.path}, line {line}, column {name}: {cell!r}", _bare(cell)
        mark = _own_mark(text) or self._decimal_mark
        if mark is None and _is_grouped(text):
            raise InputError(
                f"{where} is ambiguous: its mark could be a decimal or a thousands separator. "
                "Write it without thousands separators, or with more or fewer than three decimals."
            )
        mark = mark or "."
        whole, _, rest = text.partition(mark)
        if _GROUPED[_OTHER[mark]].fullmatch(whole):
            whole = whole.replace(_OTHER[mark], "")
        with suppress(ValueError):
            value = float(f"{whole}.{rest}" if rest else whole)
            if _NUMBER.fullmatch(text) and math.isfinite(value):
                return value
        raise InputError(f"{where} is not a finite number.")

    @cached_property
    def _decimal_mark(self) -> str | None:
        """For cells such as 1.500: the mark that the other cells agree on. None if in doubt."""
        cells = [_bare(cell) for row in self._rows for cell in row]
        marks = set(filter(None, map(_own_mark, cells)))
        if not marks and self._delimiter != ";" and not any(map(_GROUPED[","].fullmatch, cells)):
            return "."
        return marks.pop() if len(marks) == 1 else None


def _is_grouped(text: str) -> bool:
    return any(pattern.fullmatch(text) for pattern in _GROUPED.values())


def _own_mark(text: str) -> str | None:
    """The decimal mark of a number that can be read only one way."""
    mark = max(".,", key=text.rfind)
    if mark not in text or not _NUMBER.fullmatch(text):
        return None
    if _is_grouped(text):
        return _OTHER[mark] if text.count(mark) > 1 else None
    return mark if text.count(mark) == 1 else None


def _bare(cell: str) -> str:
    return re.sub(r"(?<=\d) (?=\d{3}\b)", "", cell.translate(_NOISE))


def _name(cell: str) -> str:
    return " ".join(cell.lstrip("#% ").lower().split())


def read_sheet(path: Path, is_header: Callable[[list[str]], bool], expected: str) -> Sheet:
    """The table whose header `is_header` accepts, under any title rows and with any delimiter."""
    lines = read_text(path).text.split("\n")
    try:
        for start, line in enumerate(lines[:_HEADER_WITHIN]):
            for delimiter in sorted(",;\t| ", key=lambda mark: (mark == " ", -line.count(mark))):
                header = [_name(cell) for cell in _cells(line, delimiter)[0][1]]
                if is_header(header):
                    body = _cells("\n".join(lines[start + 1 :]), delimiter)
                    rows = {
                        start + 1 + number: row
                        for number, row in body
                        if any(row)
                        and not _COMMENT.match(row[0])
                        and list(map(_name, row)) != header
                    }
                    return Sheet(path, header, rows, delimiter)
    except csv.Error as error:
        raise InputError(f"{path} is not a readable CSV table: {error}.") from error
    raise InputError(f"{path} has no header row in its first {_HEADER_WITHIN} lines. {expected}")


def _cells(text: str, delimiter: str) -> list[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    return [(reader.line_num, [cell.strip() for cell in row]) for row in reader] or [(1, [])]
