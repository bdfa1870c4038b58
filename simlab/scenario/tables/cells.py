"""The numbers in a table's cells, with either decimal mark and any thousands separator."""

import math
import re
from collections.abc import Iterable
from contextlib import suppress

NARROW = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # from East Asian full width
_NOISE = NARROW | str.maketrans(
    {"−": "-", "–": "-", "\xa0": "", "\u202f": "", "\u2009": "", "'": "", "’": ""}
)
_NUMBER = re.compile(r"[+-]?(?=[.,]?\d)[\d.,]+([eE][+-]?\d+)?", re.ASCII)
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}({re.escape(mark)}\d{{3}})+") for mark in ".,"}
PLAIN = re.compile(r"-?\d{1,15}(\.\d\d?|\.\d{4,})?", re.ASCII)  # with nothing to work out
_OTHER = {".": ",", ",": "."}
_BLANK = re.compile(r"[-–—/*?.]*|nan|n/?a|null|none|missing|m", re.IGNORECASE)

# What archives and loggers write where they have no value
MISSING_CODES = frozenset(
    -code for code in (999, 999.9, 999.99, 8888, 9999, 9999.9, 9999.99, 32767, 32768, 99999, 999999)
)


def is_number(cell: str) -> bool:
    """Return whether a cell holds a number, in any of the usual notations."""
    return bool(PLAIN.fullmatch(cell) or _NUMBER.fullmatch(_bare(cell)))


def is_blank(cell: str) -> bool:
    """Return whether a cell is empty, or holds a word or a mark for no value."""
    return bool(_BLANK.fullmatch(cell))


def decimal_mark(cells: Iterable[str], delimiter: str) -> str | None:
    """Return the decimal mark that the cells agree on, for reading one such as 1.500. None if in
    doubt."""
    texts = list(map(_bare, cells))
    marks = set(filter(None, map(_own_mark, texts)))
    if not marks and delimiter != ";" and not any(map(_GROUPED[","].fullmatch, texts)):
        return "."
    return marks.pop() if len(marks) == 1 else None


def is_ambiguous(cell: str) -> bool:
    """Return whether a cell's one mark could be a decimal mark or a thousands separator."""
    return _is_grouped(text := _bare(cell)) and not _own_mark(text)


def number_in(cell: str, mark: str = ".") -> float:
    """Return a cell's finite number, or NaN. `mark` is the decimal mark of an ambiguous cell."""
    text = _bare(cell)
    mark = _own_mark(text) or mark
    whole, _, rest = text.partition(mark)
    if _GROUPED[_OTHER[mark]].fullmatch(whole):
        whole = whole.replace(_OTHER[mark], "")
    with suppress(ValueError):
        value = float(f"{whole}.{rest}" if rest else whole)
        if _NUMBER.fullmatch(text) and math.isfinite(value):
            return value
    return math.nan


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
    """Without a comment after it, or spaces between its thousands."""
    return re.sub(r"(?<=\d) (?=\d{3}\b)|\s+#.*", "", cell.translate(_NOISE))
