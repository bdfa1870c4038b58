"""A wind table: a row for each height, with a speed and a direction or with two components."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from simlab.scenario.tables.cells import MISSING_CODES
from simlab.scenario.tables.columns import (
    ABOVE_GROUND,
    ABOVE_SEA,
    Column,
    Role,
    columns_for,
    may_be_radians,
    read_column,
)
from simlab.scenario.tables.sheets import Sheet
from simlab.scenario.tables.units import Unit
from simlab.scenario.tables.wind.ground import (
    PRESSURE,
    ground_in,
    is_geopotential,
    is_missing,
    pressures_in,
)
from simlab.scenario.tables.wind.levels import SCALE_HEIGHT, Levels, Settings, unit_words, wind_from
from simlab.scenario.tables.wind.names import HEIGHT, IMPLIED, SPEED, TOWARD, pairs_in
from simlab.scenario.tables.wind.separating import descent_from, profiles_in, times_of
from simlab.scenario.tables.wind.times import chosen
from simlab.support.arrays import Array
from simlab.support.errors import InputError

# These stand for missing values too, but only in both columns, or where no wind could have them.
_OTHER_CODES = frozenset([-99.0, -99.9, 999.0, 999.9, 9999.0, 9999.9, 32767.0, 99999.0])
_COMPASS = "N NNE NE ENE E ESE SE SSE S SSW SW WSW W WNW NW NNW"
_BLOWS_TO = re.compile(r"(?i)\b(dir|wind).*\b(towards?|(blow|go)\w* to)\b")
_OPENROCKET_FLIGHT = ("time (", "altitude", "wind velocity (")
_SAME_OFFSET = 1.5  # in m: two columns that are rounded to metres differ by a constant within this
_FEWEST_METRES = 10.0  # a profile that ends lower is more likely in kilometres


def table_levels(sheet: Sheet, settings: Settings, form: str = "") -> Levels:
    """Return the levels of a wind profile in a table."""
    sheet = _with_one_height(_with_the_ground_named(sheet), settings)
    # A simulated flight is read as a balloon's is: it waits on the pad, rises and falls.
    is_flight = all(any(n.startswith(each) for n in sheet.header) for each in _OPENROCKET_FLIGHT)
    form = form or "an OpenRocket flight" * is_flight
    is_sounding = (
        is_flight
        or bool(columns_for(sheet.header, PRESSURE))
        or any(map(is_geopotential, columns_for(sheet.header, HEIGHT)))
    )
    whole = _heights(sheet, settings, is_sounding).values
    profiles, seems_several = profiles_in(sheet, whole, is_sounding)
    times = times_of(sheet)
    if len(profiles) > 1:
        index = chosen(sheet.path, [times[p[0]] for p in profiles], settings.wind_time, "soundings")
        lines = sheet.lines
        sheet = sheet.only(lines[row] for row in profiles[index])

    height, places = _heights(sheet, settings, is_sounding), [f"line {n}" for n in sheet.lines]
    speed, other, roles = _wind_columns(sheet, settings)
    if not is_sounding:
        _require_whole_rows(sheet, roles, speed, other)
    wind = _wind(sheet, places, roles, speed, other)
    windy = np.isfinite(height.values + wind.sum(axis=1))
    if not windy.any():
        raise InputError(f"{sheet.path} has no row with both a height and a wind.")
    fall = descent_from(height.values)
    if is_sounding:
        wind[fall:] = np.nan
    pressures = pressures_in(sheet)
    doubts = [*_unit_doubts(sheet, height, speed, other, pressures)]
    if roles[0] is SPEED and roles[1] is not TOWARD and _BLOWS_TO.search("\n".join(sheet.notes)):
        doubts.append(
            "its directions were read as where the wind comes from, but a comment may say "
            "otherwise. If they are where it goes, name the column wind to direction"
        )
    if seems_several or (fall < len(places) and not is_sounding):
        doubts.append(
            "its heights are covered twice, and all its rows were used. If it holds more than one "
            "profile, keep one in each file"
        )
    return Levels(
        form or _form(sheet.header, roles[0] is SPEED, is_sounding),
        places,
        height.values,
        wind,
        unit_words(height),
        unit_words(speed),
        ground_in(sheet, height, windy, pressures),
        is_sounding,
        len(sheet.commented),
        doubts,
    )


def _form(header: list[str], has_speed: bool, is_sounding: bool) -> str:
    if {"geopotential height_m", "wind direction_degree"} <= set(header):
        return "a University of Wyoming sounding"
    kind = "a sounding" if is_sounding else "a table"
    return f"{kind} of {'speeds and directions' if has_speed else 'components'}"


def _with_the_ground_named(sheet: Sheet) -> Sheet:
    """Mark as above the ground a height that is a constant below one above sea level."""
    names = list(columns_for(sheet.header, HEIGHT))
    plain = [
        name
        for name in names
        if not re.search(f"{ABOVE_GROUND}|{ABOVE_SEA}", f"{name} {sheet.units.get(name)}".lower())
    ]
    if len(names) != 2 or len(plain) != 1 or is_geopotential(plain[0]):
        return sheet
    own, other = (
        _read(replace(sheet, header=[n * (n == name) for n in sheet.header]), HEIGHT, None).values
        for name in sorted(names, key=lambda name: name not in plain)
    )
    known = np.isfinite(own + other)
    if not known.any() or np.ptp((other - own)[known]) > _SAME_OFFSET:
        return sheet
    if np.abs(own[known]).min() >= np.abs(other[known]).min():
        return sheet
    return replace(sheet, units=sheet.units | {plain[0]: f"{sheet.units.get(plain[0], '')} agl"})


def _with_one_height(sheet: Sheet, settings: Settings) -> Sheet:
    """Of heights above the ground and above sea level, only the second need a pad's altitude."""
    names = columns_for(sheet.header, HEIGHT)
    above_ground = [
        n for n in names if re.search(ABOVE_GROUND, f"{n} {sheet.units.get(n)}".lower())
    ]
    if len(above_ground) in (0, len(names)):
        return sheet
    unused = set(above_ground) if settings.pad_altitude else names.keys() - above_ground
    return replace(sheet, header=["" if name in unused else name for name in sheet.header])


def _read(sheet: Sheet, role: Role, given: Unit | None) -> Column:
    implied = [IMPLIED[name] for name in columns_for(sheet.header, role) if name in IMPLIED]
    return read_column(sheet, role, blanks=True, unstated=implied[0] if implied else given)


def _heights(sheet: Sheet, settings: Settings, is_sounding: bool) -> Column:
    column = _read(sheet, HEIGHT, settings.height_unit)
    codes = MISSING_CODES | ({32767.0, 99999.0} if is_sounding else set())
    return column._replace(values=np.where(is_missing(column, codes), np.nan, column.values))


def _wind_columns(sheet: Sheet, settings: Settings) -> tuple[Column, Column, tuple[Role, Role]]:
    """A speed and a direction, or two components. A pair that states its unit comes first."""
    roles = max(pairs_in(sheet.header), key=lambda pair: _has_unit(sheet, pair[0]))
    first = _read(sheet, roles[0], settings.speed_unit)
    if roles[0] is SPEED:
        return first, _read(_without_compass_points(sheet, roles[1]), roles[1], None), roles
    # A unit that is given for one component is that of both.
    second = _read(sheet, roles[1], first.unit if first.stated else None)
    if second.stated and not first.stated:
        first = _read(sheet, roles[0], second.unit)
    return first, second, roles


def _has_unit(sheet: Sheet, role: Role) -> bool:
    names = columns_for(sheet.header, role)
    return any(unit or name in sheet.units or name in IMPLIED for name, unit in names.items())


def _without_compass_points(sheet: Sheet, role: Role) -> Sheet:
    degrees = {point: f"{22.5 * n}" for n, point in enumerate(_COMPASS.split())}
    degrees["VRB"] = degrees["CALM"] = ""
    at = {sheet.header.index(name) for name in columns_for(sheet.header, role)}
    rows = {
        line: [degrees.get(cell.upper(), cell) if n in at else cell for n, cell in enumerate(row)]
        for line, row in sheet.rows.items()
    }
    return replace(sheet, rows=rows)


def _require_whole_rows(
    sheet: Sheet, roles: tuple[Role, Role], speed: Column, other: Column
) -> None:
    """In a sounding, gaps are usual. In a table that was typed, one is more likely a slip."""
    no_height = np.isnan(sheet.numbers(next(iter(columns_for(sheet.header, HEIGHT))), blanks=True))
    blanks = np.isnan([speed.values, other.values])
    half = blanks.any(axis=0) & ((speed.values != 0) | (roles[0] is not SPEED))
    if (wrong := (no_height | half) & ~blanks.all(axis=0)).any():
        raise InputError(
            f"{sheet.path}, line {sheet.lines[wrong.argmax()]}: a height or half of a wind is "
            "missing, or is not a finite number. Fill it in, or remove the row."
        )


def _wind(
    sheet: Sheet, places: list[str], roles: tuple[Role, Role], speed: Column, other: Column
) -> Array:
    missing = is_missing(speed) | is_missing(other)
    missing |= is_missing(speed, _OTHER_CODES) & is_missing(other, _OTHER_CODES)
    if roles[0] is SPEED:
        missing |= is_missing(speed, _OTHER_CODES) & (speed.values < 0)
        missing |= is_missing(other, _OTHER_CODES) & (other.values > 0)
    first, second = (np.where(missing, np.nan, each.values) for each in (speed, other))
    if roles[0] is not SPEED:
        return np.column_stack([first, second])
    return wind_from(sheet.path, places, first, second) * (-1 if roles[1] is TOWARD else 1)


def _unit_doubts(
    sheet: Sheet, height: Column, speed: Column, other: Column, pressures: Array | None
) -> Iterator[str]:
    if not speed.stated:
        remedy = 'Give plant.wind_speed_unit = "knots" or "m/s", or name the column'
        remedy += f" {speed.name} (knots) or {speed.name} (m/s)"
        # siphon saves a Wyoming sounding under these names, in knots or in m/s by its version.
        if pressures is not None and height.name == "height" and speed.name in ("speed", "u_wind"):
            raise InputError(
                f"{sheet.path} is a sounding that does not give the unit of its speeds, and such "
                f"files come both in knots and in m/s. {remedy}."
            )
        if pressures is not None or height.unit.name in ("ft", "kft"):
            yield f"it gives no unit for its speeds, which were read as m/s. {remedy}"
    if not height.stated and _heights_are_in_doubt(height.values, speed, pressures):
        yield (
            "it gives no unit for its heights, which were read as metres but may not be. Give "
            f"plant.wind_height_unit, or name the column {height.name} (ft) or {height.name} (m)"
        )
    if other.unit.name == "deg" and not other.stated and may_be_radians(other.values, math.tau):
        yield (
            f"its directions were read as degrees, but look like radians. Name the column "
            f"{other.name} (rad) or {other.name} (deg)"
        )


def _heights_are_in_doubt(heights: Array, speed: Column, pressures: Array | None) -> bool:
    """Pressures show how deep a profile is. Without them, knots often go with feet."""
    known = np.isfinite(heights + (np.nan if pressures is None else pressures))
    if pressures is not None and known.any():
        depth = SCALE_HEIGHT * np.ptp(np.log(pressures[known]))
        return depth > 0 and not 0.5 < np.ptp(heights[known]) / depth < 2
    is_shallow = 0 < np.fmax.reduce(heights) < _FEWEST_METRES
    return is_shallow or speed.unit.name in ("knots", "mph", "ft/s")
