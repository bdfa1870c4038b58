"""A real flight's log, which may have only some columns, in its own units and clock."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from simlab.scenario import Scenario
from simlab.scenario.tables.cells import MISSING_CODES, is_blank, is_number
from simlab.scenario.tables.columns import ABOVE_SEA, Role, columns_for, read_column
from simlab.scenario.tables.sheets import Sheet, read_sheet
from simlab.scenario.tables.units import units_for
from simlab.support.arrays import Array
from simlab.support.errors import InputError


def _along(axis: str) -> str:
    return f"(?:v|vel|velocity|speed) {axis}|{axis}(?:ward)? (?:speed|velocity)"


# Each series, its unit, and the patterns of its column's name, the surest first
_SERIES = {
    "time": ("s", "time|t", "(?:flight|mission|elapsed) time|met|time stamp|date time|utc|clock"),
    "height": ("m", "(?:position |pos )?up|height", "altitude|alt|h"),
    "east": ("m", "(?:position |pos )?east"),
    "north": ("m", "(?:position |pos )?north"),
    "down": ("m", "(?:position |pos )?down"),
    "vertical_speed": ("m/s", _along("up") + "|vertical (?:speed|velocity)|climb rate"),
    "descent_speed": ("m/s", _along("(?:down|d)") + "|(?:descent|sink) (?:speed|rate)"),
    "eastward_speed": ("m/s", _along("(?:east|e)")),
    "northward_speed": ("m/s", _along("(?:north|n)")),
    "ground_speed": ("m/s", "(?:ground|lateral|horizontal) (?:speed|velocity)"),
    "speed": ("m/s", "(?:total )?speed|total velocity"),
    "tilt_deg": ("deg", "tilt(?: angle)?"),
    "rate_magnitude_deg": ("deg/s", "rate magnitude(?: deg)?|body rate"),
    "thrust_magnitude": ("N", "thrust magnitude", "thrust"),
    "gimbal_deg": ("deg", "gimbal(?: angle)?"),
    "mass": ("kg", "mass"),
    "airspeed": ("m/s", "air speed"),
    "angle_of_attack_deg": ("deg", "angle of attack|aoa"),
}
_MENTIONED = {"time": "time", "height": "height|altitude"}  # as a comment would name them
_EXPECTED = (
    "A flight log needs a column time, and one or more of: height, east, north, vertical_speed, "
    "speed, tilt, body_rate, thrust, gimbal, mass."
)


class FlightLog(NamedTuple):
    """A log's series in the scenario's units, by the names that figures know them by."""

    name: str
    times: Array  # by its own clock, rising
    series: dict[str, Array]  # NaN where it has no value
    notes: list[str]  # how it was read, where that was not stated


def read_log(path: Path, scenario: Scenario) -> FlightLog:
    """Read a table with a time and any of the known series."""
    roles = {
        name: Role(tuple(names), units_for(unit, scenario.units), _MENTIONED.get(name, ""))
        for name, (unit, *names) in _SERIES.items()
    }

    def in_header(header: list[str]) -> dict[str, list[str]]:
        return {
            name: list(its) for name, role in roles.items() if (its := columns_for(header, role))
        }

    sheet = read_sheet(path, lambda names: {"time"} < in_header(names).keys(), _EXPECTED)
    sheet.warn_of_commented_rows()
    found, series, notes, unstated = in_header(sheet.header), {}, [], []
    for name in found:
        if name == "time" and (stamps := _clock_times(sheet, found[name][0])) is not None:
            series[name] = stamps
            continue
        column = read_column(sheet, roles[name], blanks=True)
        is_missing = np.isin(np.round(column.values / column.unit.size, 3), list(MISSING_CODES))
        series[name] = np.where(is_missing, np.nan, column.values)
        unstated += [f"{column.name} in {column.unit.name}"] * (not column.stated)
        if name == "height" and re.search(ABOVE_SEA, column.name):
            pad = scenario.plant.pad_altitude or scenario.environment.pad_elevation or 0.0
            series[name] -= pad
            notes.append(f"Its heights are above the sea, and the pad is taken to be at {pad:g} m.")
    if unstated and scenario.units == "SI":
        notes.append(f"Where it states no unit, it was read as: {', '.join(unstated)}.")
    if others := [n for n in sheet.header if n and not any(n in its for its in found.values())]:
        notes.append(f"These columns are not compared: {', '.join(others)}.")
    times = series.pop("time")
    known = np.flatnonzero(np.isfinite(times))
    known = known[np.argsort(times[known], kind="stable")]
    if len(known) < 2 or times[known[0]] == times[known[-1]]:
        raise InputError(f"{path} needs rows at two or more times.")
    _require_one_clock(sheet, times)
    series = {name: each[known] for name, each in series.items() if np.isfinite(each[known]).any()}
    if not series:
        raise InputError(f"{path} has times, but no values beside them.")
    return FlightLog(path.name, times[known], _with_derived(series), notes)


def _clock_times(sheet: Sheet, name: str) -> Array | None:
    """Times of day or dates, as seconds from the first. None for a column of numbers."""
    cells = ["" if is_blank(cell) else cell for cell in sheet.texts(name)]
    if not any(":" in cell and not is_number(cell) for cell in cells):
        return None
    of_day = [re.fullmatch(r"(?:(\d+):)?(\d+):(\d+(?:[.,]\d*)?)", cell) for cell in cells]
    if all(match or not cell for match, cell in zip(of_day, cells, strict=True)):
        parts = [m.groups("0") if m else ("nan",) * 3 for m in of_day]
        seconds = np.char.replace(parts, ",", ".").astype(float) @ [3600, 60, 1]
        known = np.isfinite(seconds)
        seconds[known] = np.unwrap(seconds[known], period=86400)  # past midnight
    else:
        try:
            stamps = pd.to_datetime(cells, format="ISO8601", utc=True)
        except ValueError as error:
            raise InputError(
                f"{sheet.path}, column {name}: write times as seconds, as 13:35:02.5, or as "
                "2020-10-13T13:35:02.5."
            ) from error
        seconds = np.asarray((stamps - stamps.min()).total_seconds())
    return np.asarray(seconds - np.nanmin(seconds))


def _require_one_clock(sheet: Sheet, times: Array) -> None:
    """Rows may be in either order, and a few out of it. A clock that restarts is an error."""
    known = np.flatnonzero(np.isfinite(times))
    steps = np.diff(times[known])
    steps *= np.sign(np.median(steps))
    if steps.min() < -np.ptp(times[known]) / 2 and np.mean(steps < 0) < 0.1:
        raise InputError(
            f"{sheet.path}, line {sheet.lines[known[steps.argmin() + 1]]}: the time starts again. "
            "Keep the rows of one flight."
        )


def _with_derived(series: dict[str, Array]) -> dict[str, Array]:
    for downward, upward in (("down", "height"), ("descent_speed", "vertical_speed")):
        if downward in series:
            series.setdefault(upward, -series.pop(downward))
    for name, parts in (
        ("ground_speed", ("eastward_speed", "northward_speed")),
        ("speed", ("vertical_speed", "ground_speed")),
    ):
        if all(each in series for each in parts):
            series.setdefault(name, np.hypot(*(series[each] for each in parts)))
    return series
