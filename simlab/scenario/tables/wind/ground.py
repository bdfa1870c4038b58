"""Where the ground is among a table's heights."""

import re
from contextlib import suppress

import numpy as np

from simlab.scenario.tables.cells import MISSING_CODES, is_ambiguous, number_in
from simlab.scenario.tables.columns import (
    ABOVE_GROUND,
    ABOVE_SEA,
    Column,
    Role,
    columns_for,
    read_column,
)
from simlab.scenario.tables.sheets import Sheet
from simlab.scenario.tables.units import LENGTHS, PRESSURES, spelling, units_for
from simlab.scenario.tables.wind.levels import NEAR_THE_GROUND, Ground
from simlab.support.arrays import Array, Mask
from simlab.support.errors import InputError

# In Pa. Archives and models give these levels whether or not they are above the ground.
STANDARD_LEVELS = (100_000, 97_500, 95_000, 92_500, 90_000, 85_000, 80_000, 70_000, 50_000)
WEATHER = 500.0  # in m: the most that the weather moves a pressure level near the ground
_MOST_HECTOPASCALS = 10_000.0  # a column with a greater pressure is in pascals

PRESSURE = Role(("(?:air |barometric )?pressure|press?|p",), PRESSURES)
_TEMPERATURE = re.compile(r"(air[ _])?temp")
_STATION = r"(?:station|site|pad|ground|surface|field|launch site)"
_ELEVATION = Role(
    (f"{_STATION} (?:elevation|elev|altitude|height)", "elevation|elev"), units_for("m", "SI")
)
_ELEVATION_NOTE = re.compile(
    rf"\b(?:elevation|elev|{_STATION}[ _](?:altitude|height))\b\.?\s*(?:[(\[](\w+)[^)\]]*[)\]])?"
    r"(?:[\s:=,;\"]|is|of)*(-?\d(?:[\d.,]*\d)?)\s*([a-z]*)"
)

FROM_THE_GROUND = Ground(0.0, "since the heights are above the ground", above_sea=False)


def at_the_station(elevation: float) -> Ground:
    """Return a ground that is at the station's elevation."""
    return Ground(elevation, "the station's elevation")


def at_the_lowest(height: float, is_surface: bool) -> Ground:
    """Return a ground at the lowest level, for heights above sea level where nothing else shows
    it."""
    if is_surface:
        return Ground(height, "the sounding's surface level")
    doubt = (
        "its heights are above sea level, but it does not show the ground, so the pad was put at "
        f"its lowest level, {height:,.0f} m"
    )
    return Ground(height, "assumed to be the lowest level", doubt=doubt)


def pressures_in(sheet: Sheet) -> Array | None:
    """Return any pressures, in Pa. They are only evidence, so an unreadable column is no
    mistake."""
    with suppress(InputError):
        if columns_for(sheet.header, PRESSURE):
            column = read_column(sheet, PRESSURE, blanks=True)
            values = np.where(column.values > 0, column.values, np.nan)
            in_hectopascals = not column.stated and not (values > _MOST_HECTOPASCALS).any()
            return values * (100.0 if in_hectopascals else 1.0)
    return None


def is_geopotential(name: str) -> bool:
    """Return whether a column's name is that of a geopotential height."""
    return name.startswith(("geopot", "hght", "gph"))


def ground_in(sheet: Sheet, column: Column, windy: Mask, pressures: Array | None) -> Ground:
    """Return where the ground is, in a table's own heights.

    `column` has the heights, and `windy` marks the rows that have a height and a wind.
    """
    heights, above_sea = column.values, _stated_datum(sheet, column.name)
    if above_sea is False:
        return FROM_THE_GROUND
    first = int(np.where(windy, heights, np.inf).argmin())
    lowest, elevation = heights.item(first), _elevation(sheet, column)
    # How far the lowest row is above sea level, by the standard atmosphere
    by_pressure = np.nan if pressures is None else _pressure_altitude(pressures[first])
    if elevation is not None:
        as_they_are, raised = abs(lowest - by_pressure), abs(lowest + elevation - by_pressure)
        by_far = elevation > WEATHER and as_they_are < raised
        if above_sea or by_far or abs(lowest - elevation) <= min(NEAR_THE_GROUND, abs(lowest)):
            return at_the_station(elevation)
        if as_they_are < raised and lowest > elevation:
            doubt = f"its heights were taken as above sea level, with the pad at {elevation:,.0f} m"
            return at_the_station(elevation)._replace(doubt=doubt)
    elif above_sea or (lowest > NEAR_THE_GROUND and abs(lowest - by_pressure) < WEATHER):
        return _surface(sheet, column, windy, pressures)
    doubt = (
        f"it does not say what its heights are from, and they start at {lowest:,.0f} m. They were "
        "taken as above the pad, but may be above sea level, as OpenRocket's are by default"
    )
    return Ground(0.0, "assumed", None, doubt if abs(lowest) > NEAR_THE_GROUND else "")


def _pressure_altitude(pascals: float) -> float:
    return float(44_330.8 * (1 - (pascals / 101_325) ** 0.190263))


def _stated_datum(sheet: Sheet, name: str) -> bool | None:
    """Whether the heights are said to be above sea level. None if that is not said."""
    notes = [note for note in sheet.notes if not _ELEVATION_NOTE.search(note.lower())]
    for text in (f"{name} {sheet.units.get(name, '')}", " ".join(notes)):
        sea, ground = (
            bool(re.search(f"{words}(?![a-z])", text.lower()))
            for words in (ABOVE_SEA, ABOVE_GROUND)
        )
        if sea != ground:
            return sea
    return is_geopotential(name) or None


def _elevation(sheet: Sheet, heights: Column) -> float | None:
    """The station's, from a column that has one value throughout, or from a title or comment."""
    with suppress(InputError):
        if set(columns_for(sheet.header, _ELEVATION)) - {heights.name}:
            found = read_column(sheet, _ELEVATION, blanks=True, unstated=heights.unit)
            known = np.isfinite(found.values) & ~is_missing(found)
            if len(values := set(found.values[known].tolist())) == 1:
                return float(values.pop())
    for note in sheet.notes:
        if match := _ELEVATION_NOTE.search(note.lower()):
            unit = LENGTHS.get(spelling(match[1] or match[3]), heights.unit)
            # No station stands 1.600 m up to the millimetre, so that is 1,600 m.
            digits = re.sub(r"[.,]", "", match[2]) if is_ambiguous(match[2]) else match[2]
            if np.isfinite(value := number_in(digits)) and value not in MISSING_CODES:
                return value * unit.size
    return None


def is_missing(column: Column, codes: frozenset[float] = MISSING_CODES) -> Mask:
    """Return whether each value is a code for a missing one."""
    return np.isin(np.round(column.values / column.unit.size, 6), list(codes))


def _surface(sheet: Sheet, column: Column, windy: Mask, pressures: Array | None) -> Ground:
    """The lowest level at which anything was measured. It need not have a wind."""
    heights, measured = column.values, windy.copy()
    for name in filter(_TEMPERATURE.match, sheet.header):
        values = np.array([number_in(text) for text in sheet.texts(name)])
        measured |= np.isfinite(values) & ~np.isin(values, list(MISSING_CODES))
    if pressures is not None:
        measured |= np.isfinite(pressures) & ~np.isin(pressures.round(), STANDARD_LEVELS)
    first = np.where(measured & np.isfinite(heights), heights, np.inf).argmin()
    is_surface = (
        pressures is not None
        and is_geopotential(column.name)
        and (pressures[first].round() not in STANDARD_LEVELS or (heights < heights[first]).any())
    )
    return at_the_lowest(heights.item(first), is_surface)
