"""Wind profiles: University of Wyoming soundings, OpenRocket tables, and wind_u, wind_v tables."""

import html
import math
import re
from pathlib import Path

from simlab.errors import InputError
from simlab.scenario.schema import WindProfile
from simlab.scenario.tables.columns import ANGLES, LENGTHS, Columns, found_in, values_of
from simlab.scenario.tables.sheets import Sheet, read_sheet
from simlab.scenario.tables.text import read_text

_KNOT = 1852 / 3600
_SPEEDS = {"": 1.0, "m/s": 1.0, "km/h": 1 / 3.6, "mph": 0.44704, "ft/s": 0.3048}
_SPEEDS |= dict.fromkeys(("knot", "knots", "kt", "kts", "kn"), _KNOT)

_COLUMNS: Columns = {
    "height": ("geopotential[ _]height|height|altitude|hght", LENGTHS),
    "speed": ("(?:wind[ _])?speed|sped|sknt", _SPEEDS),
    "direction": ("(?:wind[ _])?direction|drct", ANGLES),
    "east": ("wind[ _]u", _SPEEDS),
    "north": ("wind[ _]v", _SPEEDS),
}
_EXPECTED = (
    "A wind file is a University of Wyoming sounding, or a table with the columns "
    "altitude, speed, direction or height, wind_u, wind_v."
)


def read_wind(path: Path) -> WindProfile:
    """A sounding's heights are above sea level, and its first wind is at the station."""
    sheet = _wyoming_text(path) or read_sheet(path, lambda header: bool(_roles(header)), _EXPECTED)
    columns = {
        role: values_of(sheet, *found, _COLUMNS[role][1], blanks=True)
        for role, found in _roles(sheet.header).items()
    }
    rows: dict[float, tuple[float, float]] = {}
    is_sounding = any(name.startswith(("geopotential", "hght")) for name in sheet.header)
    for line, (height, a, b) in zip(sheet.lines, zip(*columns.values(), strict=True), strict=True):
        if math.isnan(height + a + b):
            if is_sounding or (math.isnan(a) and math.isnan(b)):
                continue  # a level without a wind
            raise InputError(f"{path}, line {line}: a height or half of a wind is missing.")
        if "speed" in columns:
            if a < 0 or abs(b) > 2.001 * math.pi:
                raise InputError(
                    f"{path}, line {line}: the speed must be 0 or more, and the direction within "
                    "360°."
                )
            a, b = -a * math.sin(b), -a * math.cos(b)  # the direction is where it comes from
        if rows.setdefault(height, (a, b)) != (a, b) and not is_sounding:
            raise InputError(
                f"{path}, line {line}: a second, different wind at the height {height:g}."
            )
    if not rows or max(abs(x) for height, wind in rows.items() for x in (height, *wind)) > 1e9:
        raise InputError(f"{path} has no row with a height and a wind, or one beyond reason.")
    ordered = tuple((height, *rows[height]) for height in sorted(rows))
    return WindProfile(pad_altitude=ordered[0][0] if is_sounding else 0.0, rows=ordered)


def _roles(header: list[str]) -> dict[str, tuple[str, str]]:
    """The name and the unit of a height column and two wind columns; empty if one is missing."""
    found = found_in(header, _COLUMNS)
    if found.get("speed") == ("sknt", ""):
        found["speed"] = "sknt", "knot"
    for roles in (("height", "east", "north"), ("height", "speed", "direction")):
        if all(role in found for role in roles):
            return {role: found[role] for role in roles}
    return {}


def _wyoming_text(path: Path) -> Sheet | None:
    """The archive's text page, whose columns end where their names do, and may be blank."""
    lines = (
        html.unescape(re.sub(r"</?\w+[^>\n]*>", "", read_text(path).text)).expandtabs().split("\n")
    )
    starts = [n for n, line in enumerate(lines) if {"HGHT", "DRCT"} <= set(line.upper().split())]
    if not starts or not _roles(lines[starts[0]].lower().split()):
        return None
    if len(starts) > 1:
        raise InputError(f"{path} holds {len(starts)} soundings. Keep one in each file.")
    header = lines[starts[0]].lower().split()
    ends = [word.end() for word in re.finditer(r"\S+", lines[starts[0]])]
    rows: dict[int, list[str]] = {}
    for number, line in enumerate(lines[starts[0] + 1 :], starts[0] + 2):
        if not re.match(r"\s*\d", line):
            if rows and line.strip():
                break  # the station's details follow the table
            continue
        words = list(re.finditer(r"\S+", line))
        if len(words) == len(header):
            rows[number] = [word[0] for word in words]
        elif all(word.end() in ends for word in words):
            by_end = {word.end(): word[0] for word in words}
            rows[number] = [by_end.get(end, "") for end in ends]
        elif len(words) > 2:
            raise InputError(
                f"{path}, line {number}: the values do not line up with their column names. Save "
                "the page as it came."
            )
    return Sheet(path, header, rows, " ")
