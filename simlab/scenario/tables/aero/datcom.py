"""Missile DATCOM's two outputs: the listing for006.dat, and the table for042.csv."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from simlab.scenario.tables.aero.names import ANGLE, MACH, has
from simlab.scenario.tables.columns import Role, read_column
from simlab.scenario.tables.sheets import Rows, Sheet
from simlab.scenario.tables.units import ANGLES, LENGTHS, PURE
from simlab.support.errors import InputError

MOMENT_CENTER = Role(("xmrp", "xcg"), LENGTHS)
LENGTH = Role(("lref",), LENGTHS)
_SIDESLIP = Role(("beta",), ANGLES)
_REPEATS = (Role(("case",), PURE), Role(("alt|altitude",), LENGTHS), Role(("phi",), ANGLES))

_PAGE = re.compile(r"(?i)FLIGHT\s+CONDITIONS\s+AND\s+REFERENCE\s+QUANTITIES")
_DIGITAL_DATCOM = re.compile(r"AUTOMATED STABILITY AND CONTROL METHODS")
_CONFIGURATION = re.compile(r"(?i)STATIC\s+AERODYNAMICS\s+FOR\s+(.*\w)")
_NUMBER = r"-?(?:\d+\.\d*|\.\d+)(?:E[-+]?\d+)?"
_CELL = re.compile(rf"(?i){_NUMBER}|\*{{3,}}|-?nan|-?inf\w*")  # a wide one touches its neighbour
_CONDITIONS = {
    "mach": r"MACH\s+(?:NO|NUMBER)",
    "beta": "SIDESLIP",
    "xcg": r"MOMENT\s+CENTER",
    "lref": r"(?<!LAT )REF\s+LENGTH",
    "reference area": r"REF\s+AREA",
}
_HEADER = ["case", *_CONDITIONS, "alpha", "cn", "cm", "ca", "xcp"]


def listing_sheet(path: Path, lines: list[str]) -> Sheet | None:
    """Return the static coefficients of the whole vehicle, or None if this is no listing."""
    starts = [n for n, line in enumerate(lines) if _PAGE.search(line)]
    if not starts and any(_DIGITAL_DATCOM.search(line) for line in lines):
        raise InputError(
            f"{path} is a listing of Digital DATCOM, and only Missile DATCOM's is read. Give its "
            "columns MACH, ALPHA, CN, CM and CA as a CSV."
        )
    if not starts:
        return None
    by_configuration: dict[str, Rows] = {}
    units: dict[str, str] = {}
    for before, start, stop in zip([0, *starts], starts, [*starts[1:], len(lines)], strict=False):
        page = "\n".join(lines[start:stop])
        forces = dict(_block(path, lines, start, stop, "ALPHA CN CM CA"))
        centers = {r[0]: r[-1] for _, r in _block(path, lines, start, stop, "ALPHA CL CD CL/CD")}
        if not (forces and centers):  # a page of derivatives, or of one fin set
            continue
        found = {
            name: re.search(rf"(?i){words}\s*=\s*({_NUMBER}) *([A-Z]*)", page)
            for name, words in _CONDITIONS.items()
        }
        values = [match[1] if match else "" for match in found.values()]
        units |= {name: match[2] for name in ("xcg", "lref") if (match := found[name])}
        if area := found["reference area"]:
            units["reference area"] = f"{area[2]}2"
        titles = _CONFIGURATION.findall("\n".join(lines[before:start])) or [""]
        rows = by_configuration.setdefault(" ".join(titles[-1].upper().split()), {})
        for line, row in forces.items():
            rows[line] = [str(start), *values, *row[:4], centers.get(row[0], "")]
    if not by_configuration:
        raise InputError(
            f"{path} is a DATCOM listing without Missile DATCOM's table of ALPHA, CN, CM and CA. "
            "Run a case that is not trimmed, or give those columns and MACH as a CSV."
        )
    # A build-up prints the body alone, and then adds one fin set at a time.
    rows = list(by_configuration.values())[-1]
    first = next(iter(rows.values()))
    header = [
        name if cell or name == "xcp" else "" for name, cell in zip(_HEADER, first, strict=True)
    ]
    return Sheet(path, header, rows, ",", units)


def _block(
    path: Path, lines: list[str], start: int, stop: int, header: str
) -> Iterator[tuple[int, list[str]]]:
    """Yield the numbered rows under the first line that starts with the names in `header`."""
    heads = (n for n in range(start, stop) if " ".join(lines[n].upper().split()).startswith(header))
    head = next(heads, stop)
    for n in range(head + 1, stop):
        if not lines[n].strip():
            continue
        line = lines[n].replace("−", "-")
        if not re.match(rf"\s*{_NUMBER}", line):
            return
        cells = _CELL.findall(line)
        if len(cells) != len(lines[head].split()):
            raise InputError(
                f"{path}, line {n + 1}: {len(cells)} values under {len(lines[head].split())} "
                "column names. Give the listing as Missile DATCOM wrote it."
            )
        yield n + 1, [re.sub(r"(?i)-?(nan|inf\w*)", "", cell) for cell in cells]


def with_plain_header(lines: list[str]) -> list[str]:
    """Rewrite the header of for042.csv, which has a line of sizes and names in single quotes."""
    plain, last = list(lines), None
    for n, line in enumerate(lines):
        if not line.lstrip().startswith("'"):
            last = None
        elif "'SIZES'" in line.upper() or "'NALPHA'" in line.upper():
            plain[n] = ""
        elif last is None:
            plain[n], last = line.replace("'", ""), n
        else:  # the names go on over several lines
            plain[last], plain[n] = plain[last].rstrip(", ") + "," + line.replace("'", ""), ""
    return plain


def one_condition(sheet: Sheet) -> tuple[Sheet, list[str]]:
    """Keep the least sideslip, and the first of any cases, altitudes and roll angles.

    Return the rows that are left, and the doubts that this raises.
    """
    if not has(sheet.header, MACH, ANGLE):
        return sheet, []
    count, doubts = len(sheet.lines), []
    if has(sheet.header, _SIDESLIP):
        sideslip = np.abs(read_column(sheet, _SIDESLIP).values)
        sheet = sheet.only(np.array(sheet.lines)[sideslip == sideslip.min()].tolist())
        if sideslip.min():
            doubts.append(
                f"it has no rows without sideslip, so those at {sideslip.min():g}° stand in"
            )
    if any(has(sheet.header, role) for role in _REPEATS):
        places = np.column_stack([read_column(sheet, role).values for role in (MACH, ANGLE)])
        firsts = np.unique(places, axis=0, return_index=True)[1]
        sheet = sheet.only(np.array(sheet.lines)[firsts].tolist())
    if left_out := count - len(sheet.lines):
        doubts.append(
            f"{left_out:,} of its rows are for other cases, altitudes or sideslips. The first row "
            "for each Mach number and angle was used, so put the case that is to be flown first"
        )
    return sheet, doubts
