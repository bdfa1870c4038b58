"""Soundings in the text formats of three archives. Each reader gives None for another format.

- University of Wyoming: the columns of its TEXT:LIST page.
- IGRA: NOAA NCEI, "IGRA v2.2 Format Description: Sounding Data", which covers 2.0 to 2.2.
- GSD, also called FSL: NOAA, "GSD Sounding data format".
"""

import html
import re
from itertools import pairwise
from pathlib import Path

import numpy as np

from simlab.scenario.tables.sheets import Rows, Sheet
from simlab.scenario.tables.units import LENGTHS, SPEEDS, spelling
from simlab.scenario.tables.wind.ground import STANDARD_LEVELS, at_the_lowest, at_the_station
from simlab.scenario.tables.wind.hypsometry import surface_doubts, with_every_height
from simlab.scenario.tables.wind.levels import Ground, Levels, Settings, wind_from
from simlab.scenario.tables.wind.names import IMPLIED, is_wind_header
from simlab.scenario.tables.wind.table import table_levels
from simlab.scenario.tables.wind.times import chosen, iso_time
from simlab.support.arrays import Array, Mask
from simlab.support.errors import InputError

_WYOMING_TIME = re.compile(r"(\d\d) ?(?:Z|UTC) +(\d+) +([a-z]+) +(\d{4})", re.IGNORECASE)

_IGRA_HEADER = re.compile(r"\s*#\w{11}\s+(\d{4})\s+(\d\d)\s+(\d\d)\s+(\d\d)\s+(\d\d)\d\d\s+(\d+)")
# Level type, elapsed time, pressure, height, temperature, humidity, dew point depression,
# direction and speed. A quality flag, A or B, may follow the pressure, height and temperature.
_IGRA_LEVEL = re.compile(r"\s*([123][012])" + r"(?:\s*[AB]\s*|\s+|(?=-))(-?\d+)" * 8 + r"\s*", re.I)
_IGRA_DERIVED_FIELDS = 19  # on each level of the archive's other product, which has the same header
_IGRA_MISSING = (-9999, -8888)

_GSD_STATION = re.compile(r"\s*3\s.*\s(kt|ms)(?:\s+hhmm.*)?\s*", re.IGNORECASE)
_GSD_TIME = re.compile(r"\s*\S+\s+(\d+)\s+(\d+)\s+([a-z]+)\s+(\d{4})\s*", re.IGNORECASE)
# Type, pressure, height, temperature, dew point, direction and speed; maybe time, bearing and range
_GSD_LEVEL = re.compile(r"\s*([4-9])" + r"\s+(-?\d+)" * 6 + r"(?:(?:\s+-?\d+){3})?\s*")
_GSD_MISSING = (99999, 32767)
_GSD_HEADER_LINES = 4  # at most, between a sounding's time and its units


def wyoming_levels(path: Path, lines: list[str], settings: Settings) -> Levels | None:
    """Read a University of Wyoming sounding, or return None if the file is not one.

    Its columns end where their names do, and may be blank.
    """
    starts = [n for n, line in enumerate(lines) if {"HGHT", "DRCT"} <= set(line.upper().split())]
    if not starts or not is_wind_header(lines[starts[0]].lower().split()):
        return None
    lines = [html.unescape(re.sub(r"</?\w+[^>]*>", "", line)).expandtabs() for line in lines]
    titles = [" ".join(lines[a:b]) for a, b in pairwise([0, *starts])]
    stamps = [(_WYOMING_TIME.findall(title) or [[""] * 4])[-1] for title in titles]
    times = [iso_time(year, month, day, hour) for hour, day, month, year in stamps]
    index = chosen(path, times, settings.wind_time, "soundings")
    start, stop = [*starts, len(lines)][index : index + 2]

    names = lines[start].replace("#", " ")
    header, ends = names.lower().split(), [word.end() for word in re.finditer(r"\S+", names)]
    rows: Rows = {}
    units, notes = {}, []
    for number, line in enumerate(lines[start + 1 : stop], start + 2):
        words = {word.end(): word[0] for word in re.finditer(r"\S+", line)}
        if "hpa" in line.lower() and len(words) == len(header) and not rows:
            units = dict(zip(header, words.values(), strict=True))
        elif not re.match(r"\s*\d[\d.,]*(\s+[-−\d]|\s*$)", line):
            notes += [line] * ("elevation" in line.lower())
        elif len(words) == len(header):
            rows[number] = list(words.values())
        elif words.keys() <= set(ends):
            rows[number] = [words.get(end, "") for end in ends]
        elif len(words) <= 2:  # a pressure and a height, and so no wind
            rows[number] = [""] * len(header)
        else:
            raise InputError(
                f"{path}, line {number}: the values do not line up with their column names. Save "
                "the page as it came."
            )
    sheet = Sheet(path, header, rows, " ", notes=notes)
    levels = table_levels(sheet, settings, "a University of Wyoming sounding")
    doubts = [
        f"{name.upper()} is in {unit.name}, and was read so, but {units[name]!r} stands under it"
        for name, unit in IMPLIED.items()
        if name in units and {**SPEEDS, **LENGTHS}.get(spelling(units[name])) != unit
    ]
    return levels._replace(doubts=[*levels.doubts, *doubts])


def igra_levels(path: Path, lines: list[str], settings: Settings) -> Levels | None:
    """Read an IGRA sounding, or return None if the file is not one."""
    headers = {n: match for n, line in enumerate(lines) if (match := _IGRA_HEADER.match(line))}
    if not headers:
        return None
    first = next((line for line in lines[min(headers) + 1 :] if line.strip()), "")
    if len(re.findall(r"-?\d+", first)) == _IGRA_DERIVED_FIELDS and not first.startswith("#"):
        station = lines[min(headers)].strip()[1:12]
        raise InputError(
            f"{path} is IGRA's file of derived parameters, and not its sounding data. Take "
            f"{station}-data.txt from the archive's folder data, and not {station}-drvd.txt."
        )
    # An hour of 99 is missing, and then the hour of the release stands in.
    times = [iso_time(h[1], h[2], h[3], h[5] if h[4] == "99" else h[4]) for h in headers.values()]
    index = chosen(path, times, settings.wind_time, "soundings")
    start, stop = [*headers, len(lines)][index : index + 2]
    places, table = _records(path, lines, range(start + 1, stop), _IGRA_LEVEL, "IGRA")
    table[np.isin(table, _IGRA_MISSING)] = np.nan
    kinds, _, pascals, given, temperatures, *_, degrees, tenths = table.T
    is_surface, stated = kinds % 10 == 1, int(headers[start][6])
    heights = with_every_height(given, pascals, temperatures / 10, is_surface)
    doubts = surface_doubts(given, heights, is_surface, settings)
    if stated != len(places):
        doubts.append(f"its header promises {stated} levels, but it has {len(places)}")
    return Levels(
        f"the IGRA sounding of {times[index] or 'an unknown hour'}",
        places,
        heights,
        wind_from(path, places, tenths / 10, degrees),
        "m",
        "tenths of m/s",
        _ground(path, heights, is_surface),
        doubts=doubts,
    )


def gsd_levels(path: Path, lines: list[str], settings: Settings) -> Levels | None:
    """Read a GSD sounding, or return None if the file is not one.

    Each line starts with its type: 1 to 3 describe the station, and 4 to 9 are levels.
    """
    stations = {n: match for n, line in enumerate(lines) if (match := _GSD_STATION.fullmatch(line))}
    if not stations:
        return None
    above = (lines[max(n - 2 * _GSD_HEADER_LINES, 0) : n] for n in stations)
    headers = [[line for line in each if line.strip()][-_GSD_HEADER_LINES:] for each in above]
    stamps = [next(filter(None, map(_GSD_TIME.fullmatch, header)), None) for header in headers]
    times = [iso_time(*stamp.group(4, 3, 2, 1)) if stamp else "" for stamp in stamps]
    index = chosen(path, times, settings.wind_time, "soundings")
    start, stop = [*stations, len(lines)][index : index + 2]
    levels = [n for n in range(start + 1, stop) if re.match(r"\s*[4-9]\s", lines[n])]
    places, table = _records(path, lines, levels, _GSD_LEVEL, "GSD")
    table[np.isin(table, _GSD_MISSING)] = np.nan
    kinds, pressures, given, temperatures, _, degrees, speeds = table.T
    # The original format has whole millibars, and the new one has tenths.
    pascals = pressures * (10 if (pressures > 1100).any() else 100)
    in_knots = stations[start][1].lower() == "kt"
    # A model's sounding may mark its lowest standard level as the surface, wherever that is.
    is_surface = (kinds == 9) & ~np.isin(pascals, STANDARD_LEVELS)
    heights = with_every_height(given, pascals, temperatures / 10, is_surface)
    ground = _ground(path, heights, is_surface)
    for words in (line.split() for line in headers[index]):
        is_known = words[0] == "1" and len(words) > 2 and re.fullmatch(r"-?\d{1,4}", words[-2])
        if is_known and ground.doubt:
            ground = at_the_station(float(words[-2]))
    return Levels(
        f"the GSD sounding of {times[index] or 'an unknown hour'}",
        places,
        heights,
        wind_from(path, places, speeds * (SPEEDS["kt"].size if in_knots else 0.1), degrees),
        "m",
        "knots" if in_knots else "tenths of m/s",
        ground,
        doubts=surface_doubts(given, heights, is_surface, settings),
    )


def _records(
    path: Path, lines: list[str], among: range | list[int], level: re.Pattern[str], form: str
) -> tuple[list[str], Array]:
    places, rows = [], []
    for n in (n for n in among if lines[n].strip() and not lines[n].startswith("#")):
        if not (match := level.fullmatch(lines[n].replace("−", "-"))):
            raise InputError(
                f"{path}, line {n + 1}: this is not a level in the {form} format. Save the file "
                "as it came."
            )
        places.append(f"line {n + 1}")
        rows.append([float(field) for field in match.groups()])
    if not rows:
        raise InputError(f"{path}: the {form} sounding has no levels.")
    return places, np.array(rows)


def _ground(path: Path, heights: Array, is_surface: Mask) -> Ground:
    if np.isnan(heights).all():
        raise InputError(f"{path}: no level of the sounding has a height.")
    surfaces = heights[is_surface & np.isfinite(heights)]
    return at_the_lowest(
        float(np.nanmin(surfaces if len(surfaces) else heights)), len(surfaces) > 0
    )
