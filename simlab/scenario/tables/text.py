"""Text files as people save them."""

import codecs
import re
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from simlab.support.errors import InputError

MOST_BYTES = 64 * 2**20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

# Windows' code pages, the Western one first, and then those of the Mac and of older Unix systems
_CODE_PAGES = (
    *(f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 1258, 874)),
    *("cp932", "gb18030", "cp949", "cp950", "cp850", "cp866", "mac-roman", "koi8-r", "euc-jp"),
)


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


codecs.register_error("simlab.cp1252", _as_cp1252)


class Decoded(NamedTuple):
    """A file's text, and whether its encoding had to be guessed."""

    text: str  # with \n line ends
    guessed: bool  # it was not Unicode, so letters outside ASCII may be wrong


def read_text(path: Path, words: Collection[str] = ()) -> Decoded:
    """Read a text file. One that is not Unicode gets the code page that shows most of any
    `words`."""
    try:
        with path.open("rb") as file:
            raw = file.read(MOST_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {getattr(error, 'strerror', error)}.") from error
    if len(raw) > MOST_BYTES:
        raise InputError(f"{path} is over {MOST_BYTES // 2**20} MB, the limit for a text file.")
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and raw.count(0) > len(raw) // 4:  # UTF-16 without its mark
        encoding = "utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"
    try:
        text, guessed = raw.decode(encoding), False
    except UnicodeDecodeError:
        text, guessed = in_code_page(raw, words), True
    if "\0" in text or raw.startswith(b"PK\x03\x04"):
        raise InputError(f"{path} is not a text file. Save it as text (CSV for a table), in UTF-8.")
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\r\n", "\n")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if text.startswith("```"):  # pasted with the fence that was around it
        text = re.sub(r"\A```.*|```\s*\Z", "", text)
    return Decoded(text, guessed)


def in_code_page(raw: bytes, words: Collection[str]) -> str:
    """Decode as UTF-8 with any other bytes as Windows-1252, unless another page shows more
    `words`."""
    telling = {word.lower().replace("_", " ") for word in words if not word.isascii()}
    readings = [raw.decode("utf-8", errors="simlab.cp1252")]
    for page in _CODE_PAGES if telling else ():
        with suppress(UnicodeDecodeError):
            readings.append(raw.decode(page))
    return max(readings, key=lambda text: sum(map(text.lower().replace("_", " ").count, telling)))
