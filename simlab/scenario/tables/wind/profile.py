"""From a wind file of any form to a checked profile, with a record of how it was read."""

import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from simlab.scenario.loaded import WindProfile, WindSource
from simlab.scenario.tables.headers import find_header
from simlab.scenario.tables.sheets import sheet_in
from simlab.scenario.tables.text import read_text
from simlab.scenario.tables.wind.archives import gsd_levels, igra_levels, wyoming_levels
from simlab.scenario.tables.wind.levels import NEAR_THE_GROUND, Levels, Settings
from simlab.scenario.tables.wind.names import is_wind_header, what_it_lacks
from simlab.scenario.tables.wind.open_meteo import open_meteo_levels
from simlab.scenario.tables.wind.table import table_levels
from simlab.support.errors import InputError
from simlab.support.key_types import LARGEST

FASTEST = 150.0  # in m/s. The strongest jet streams stay well below it.
SURFACE_LAYER = 100.0  # in m: a wind from above it says little of the wind at touchdown
NEARBY = 100.0  # in m: a station and a pad whose elevations differ by more are not one place

_EXPECTED = (
    "A wind file is a University of Wyoming, IGRA or GSD sounding, an Open-Meteo forecast, or a "
    "table with the columns altitude, speed, direction or height, wind_u, wind_v."
)
_NO_SETTINGS = Settings()


def read_wind(path: Path, settings: Settings = _NO_SETTINGS) -> WindProfile:
    """Read a wind file in any of the known forms."""
    levels = _levels(path, settings)
    ground, rows = levels.ground, _rows(path, levels, settings)
    for doubt in (*levels.doubts, *_doubts(levels, settings, list(rows))):
        warnings.warn(f"{path}: {doubt}.", stacklevel=2)
    source = WindSource(
        form=levels.form,
        units=f"{levels.height_unit} and {levels.speed_unit}",
        pad=ground.reason,
        skipped=len(levels.places) + levels.commented - len(rows),
    )
    ordered = tuple((height, *rows[height]) for height in sorted(rows))
    return WindProfile(pad_altitude=_bounded(ground.height), rows=ordered, source=source)


def _levels(path: Path, settings: Settings) -> Levels:
    lines = read_text(path).text.split("\n")
    for reader in (igra_levels, gsd_levels, wyoming_levels):
        if levels := reader(path, lines, settings):
            return levels
    if find_header(lines, is_wind_header) is None:
        if levels := open_meteo_levels(path, lines, settings):
            return levels
        if header := find_header(lines, lambda names: bool(what_it_lacks(names))):
            raise InputError(
                f"{path} has no column for the {what_it_lacks(header.names)}, among "
                f"{', '.join(header.names)}. {_EXPECTED}"
            )
    return table_levels(sheet_in(path, lines, is_wind_header, _EXPECTED), settings)


def _rows(path: Path, levels: Levels, settings: Settings) -> dict[float, tuple[float, float]]:
    """The wind at each height, without any level that a model or an archive puts underground."""
    ground, pad = levels.ground, settings.pad_altitude
    floor = min(ground.height, np.inf if pad is None else pad) if ground.above_sea else -np.inf
    rows: dict[float, tuple[float, float]] = {}
    every = zip(levels.places, levels.heights.tolist(), levels.wind.tolist(), strict=True)
    for place, height, (east, north) in every:
        speed = np.hypot(east, north)
        if not height >= floor - NEAR_THE_GROUND or np.isnan([east, north]).any():
            continue
        if speed > FASTEST:
            raise InputError(
                f"{path}, {place}: a speed of {speed:.4g} m/s, which no wind has (the limit is "
                f"{FASTEST:g}). Check the column and its unit, which was read as "
                f"{levels.speed_unit}. If the value stands for a missing one, remove the row."
            )
        kept = rows.setdefault(_bounded(height), (east, north))
        if kept != (east, north) and not levels.measured:
            raise InputError(
                f"{path}, {place}: a second, different wind at the height {height:g}. Keep one "
                "profile in each file."
            )
    if not rows:
        raise InputError(f"{path} has no level above the ground with both a height and a wind.")
    return rows


def _bounded(height: float) -> float:
    """Some tools end a profile with a row as far up as they can write."""
    return min(max(height, -LARGEST), LARGEST)


def _doubts(levels: Levels, settings: Settings, heights: list[float]) -> Iterator[str]:
    ground, pad, elevation = levels.ground, settings.pad_altitude, settings.pad_elevation
    remedy = "Set plant.pad_altitude to the pad's height among the file's"
    if pad is None and ground.doubt:
        yield f"{ground.doubt}. {remedy}"
    elif pad is None and ground.above_sea is None and abs(elevation) > NEAR_THE_GROUND:
        yield f"its heights were taken as above the pad, but may be above sea level. {remedy}"
    elif pad is None and ground.above_sea and elevation and abs(elevation - ground.height) > NEARBY:
        yield (
            f"the pad was put on its ground, at {ground.height:,.0f} m, but "
            f"environment.pad_elevation is {elevation:,.0f} m. {remedy}"
        )
    elif pad is not None and ground.above_sea is False and abs(pad) > NEAR_THE_GROUND:
        yield (
            f"its heights are above the ground, so plant.pad_altitude = {pad:g} puts the pad in "
            "the air. Remove it, unless that is meant"
        )
    gap = min(heights) - (ground.height if pad is None else pad)
    if gap > SURFACE_LAYER and not (pad is None and ground.doubt):
        yield (
            f"its lowest wind is {gap:,.0f} m above the pad, and is flown all the way to the "
            "ground. Add a wind near the ground, such as that at 10 m"
        )
    asked = (
        ("speed", settings.speed_unit, levels.speed_unit),
        ("height", settings.height_unit, levels.height_unit),
    )
    for name, unit, stated in asked:
        if unit and unit.name != stated:
            yield f"it gives its {name}s in {stated}, so plant.wind_{name}_unit is not used"
    if not levels.measured and (skipped := len(levels.places) + levels.commented - len(heights)):
        yield f"{skipped} of its rows {'was' if skipped == 1 else 'were'} skipped"
