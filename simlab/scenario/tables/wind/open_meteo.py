"""An Open-Meteo forecast, as JSON or CSV: a row for each hour, and columns for each level.

A level is a height above the ground, as in wind_speed_80m, or a pressure, as in wind_speed_925hPa,
whose height above sea level is geopotential_height_925hPa.
"""

import json
import math
import re
from collections.abc import Mapping
from datetime import timedelta, timezone
from pathlib import Path
from typing import Any

import numpy as np

from simlab.scenario.tables.cells import is_blank, number_in
from simlab.scenario.tables.columns import Column, Role, columns_for, read_column
from simlab.scenario.tables.headers import column_name
from simlab.scenario.tables.sheets import Sheet, sheet_in
from simlab.scenario.tables.units import ANGLES, LENGTHS, SPEEDS, Unit, Units, own_unit
from simlab.scenario.tables.wind.ground import FROM_THE_GROUND
from simlab.scenario.tables.wind.levels import Ground, Levels, Settings, wind_from
from simlab.scenario.tables.wind.separating import times_of
from simlab.scenario.tables.wind.times import chosen
from simlab.support.errors import InputError

_SPEED = re.compile(r"(?<![a-z])wind[ _]?speed[ _](\d+ ?(?:m|h ?pa))(?![a-z]|_m(?:ax|in|ean))")
_PLACE = re.compile(r"longitude\W+elevation")
_BLOCKS = ("hourly", "minutely_15", "current")
_EXPECTED = (
    "Ask Open-Meteo for one place and one model, with hourly wind_speed and wind_direction at each "
    "level, and geopotential_height at each pressure level."
)


def open_meteo_levels(path: Path, lines: list[str], settings: Settings) -> Levels | None:
    """Read an Open-Meteo forecast, or return None if the file is not one."""
    is_json = re.match(r"[\s\[]*{", "".join(lines[:20]))
    found = _from_json(path, "\n".join(lines)) if is_json else _from_csv(path, lines)
    if found is None:
        return None
    sheet, place = found
    times = times_of(sheet)
    if not times:
        raise InputError(f"{path} has column names but no rows.")
    offset = place.get("utc_offset_seconds", 0.0)
    zone = timezone(timedelta(seconds=offset if abs(offset) < 86_400 else 0))
    index = chosen(path, times, settings.wind_time, "hours", zone)
    hour = sheet.only([sheet.lines[index]])

    def read(name: str, units: Units, unstated: Unit | None = None) -> Column | None:
        role = Role((name,), units)
        if not (found := list(columns_for(hour.header, role))):
            return None
        # A level that the model lacks has no values, and the unit "undefined".
        if is_blank(hour.texts(found[0])[0]):
            return Column(found[0], np.array([np.nan]), own_unit(units), stated=True)
        return read_column(hour, role, True, unstated)

    levels = list(dict.fromkeys(_SPEED.findall(" ".join(sheet.header))))
    elevation, ground = _ground(path, place.get("elevation", math.nan), levels, settings)
    rows, speed_unit, height_unit = {}, "", "m"
    for level in levels:
        speed = read(f"wind speed {level}", SPEEDS, settings.speed_unit)
        direction = read(f"wind direction {level}", ANGLES)
        height = read(f"geopotential height {level}", LENGTHS, settings.height_unit)
        if speed is None or direction is None or (height is None and level.endswith("pa")):
            raise InputError(f"{path} lacks a column for the level {level}. {_EXPECTED}")
        if not speed.stated:
            raise InputError(
                f"{path} does not give the unit of its speeds. Give plant.wind_speed_unit; "
                'Open-Meteo\'s default is "km/h".'
            )
        above_sea = height.values.item() if height else elevation + float(level.removesuffix("m"))
        rows[f"level {level}"] = above_sea, speed.values.item(), direction.values.item()
        if math.isfinite(above_sea + speed.values.item()):
            speed_unit, height_unit = speed.unit.name, height.unit.name if height else height_unit
    heights, speeds, degrees = np.array(list(rows.values())).T
    wind = wind_from(path, list(rows), speeds, degrees)
    form = f"the Open-Meteo forecast for {times[index] or 'an unknown hour'}"
    return Levels(form, list(rows), heights, wind, height_unit, speed_unit, ground)


def _ground(
    path: Path, elevation: float, levels: list[str], settings: Settings
) -> tuple[float, Ground]:
    """What heights above the ground must be raised by, to stand among the others."""
    if math.isfinite(elevation):
        return elevation, Ground(elevation, "the forecast's elevation")
    if not any(level.endswith("pa") for level in levels):
        return 0.0, FROM_THE_GROUND
    if settings.pad_altitude is None:
        raise InputError(
            f"{path} has heights above sea level, but no elevation. Give the pad's as "
            "plant.pad_altitude."
        )
    return settings.pad_altitude, Ground(settings.pad_altitude, "as it was given")


def _from_json(path: Path, text: str) -> tuple[Sheet, dict[str, float]]:
    try:
        data = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}. Save it as it came.") from error
    data = _lowered(data[0] if isinstance(data, list) and len(data) == 1 else data)
    block = max(_BLOCKS, key=lambda name: len(_SPEED.findall(" ".join(_lowered(data.get(name))))))
    columns = {
        name: values if isinstance(values, list) else [values]
        for name, values in _lowered(data.get(block)).items()
    }
    if not _SPEED.search(" ".join(columns)) or len(set(map(len, columns.values()))) != 1:
        raise InputError(f"{path} is JSON, but not one whole forecast of the wind. {_EXPECTED}")
    cells = zip(*columns.values(), strict=True)
    rows = {number: list(map(str, row)) for number, row in enumerate(cells, 1)}
    units = {name: str(unit) for name, unit in _lowered(data.get(f"{block}_units")).items()}
    place = {name: number_in(str(data.get(name))) for name in ("elevation", "utc_offset_seconds")}
    return Sheet(path, list(columns), rows, units=units), place


def _lowered(table: Any) -> dict[str, Any]:
    is_table = isinstance(table, Mapping)
    return {column_name(name): value for name, value in table.items()} if is_table else {}


def _from_csv(path: Path, lines: list[str]) -> tuple[Sheet, dict[str, float]] | None:
    """It has a small table about the place, and then one for each block that was asked for."""
    counts = [len(_SPEED.findall(line.lower())) for line in lines]
    if not any(counts):
        return None
    start = max(range(len(lines)), key=lambda n: (counts[n], n))
    start = lines.index(lines[start])
    later = (n for n in range(start + 1, len(lines)) if re.search(r"(?i)\btime\b", lines[n]))
    stop = next((n for n in later if lines[n] != lines[start]), len(lines))
    sheet = _table(path, lines, start, stop)
    above = [n for n, line in enumerate(lines[:start]) if _PLACE.search(line.lower())]
    if not above:
        return sheet, {}
    row = next((n for n in range(above[-1] + 1, start) if re.search(r"\d", lines[n])), above[-1])
    about = _table(path, lines, above[-1], row + 1)
    names = {name.replace(" ", "_"): name for name in about.header}
    wanted = names.keys() & {"elevation", "utc_offset_seconds"}
    return sheet, {name: about.numbers(names[name], blanks=True)[0] for name in wanted}


def _table(path: Path, lines: list[str], start: int, stop: int) -> Sheet:
    def is_header(names: list[str]) -> bool:
        return len(names) > 1 and any(_SPEED.match(name) or name == "elevation" for name in names)

    # Blank lines stand in for those above it, so that each line keeps its number.
    return sheet_in(path, [""] * start + lines[start:stop], is_header, _EXPECTED)
