"""What every form of wind file is read into, and the user's say in reading it."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from simlab.scenario.tables.columns import Column
from simlab.scenario.tables.units import LENGTHS, SPEEDS, Unit, spelling
from simlab.support.arrays import Array
from simlab.support.errors import InputError

# In m. An anemometer stands 10 m up, so a profile that starts within this starts at the ground.
NEAR_THE_GROUND = 15.0
SCALE_HEIGHT = 8000.0  # in m, over which the Earth's pressure falls by e near the ground


class Settings(NamedTuple):
    """The scenario's keys of these names, under `plant` and `environment`."""

    wind_speed_unit: str | None = None
    wind_height_unit: str | None = None
    wind_time: str | None = None
    pad_altitude: float | None = None
    pad_elevation: float = 0.0

    @property
    def speed_unit(self) -> Unit | None:
        """The unit that the user has given for speeds, if any."""
        return SPEEDS.get(spelling(self.wind_speed_unit or ""))

    @property
    def height_unit(self) -> Unit | None:
        """The unit that the user has given for heights, if any."""
        return LENGTHS.get(spelling(self.wind_height_unit or ""))


class Ground(NamedTuple):
    """Where the pad is among a file's heights, unless `plant.pad_altitude` says otherwise."""

    height: float
    reason: str  # completes "the pad is at 345 m, ..."
    above_sea: bool | None = True  # whether the heights are; None if the file does not show it
    doubt: str = ""


class Levels(NamedTuple):
    """One profile in the file's order, in SI, with NaN for what is missing."""

    form: str
    places: Sequence[str]  # of each level, as "line 7"
    heights: Array
    wind: Array  # levels × (east, north)
    height_unit: str
    speed_unit: str
    ground: Ground
    measured: bool = True  # a sounding may have two levels at one height, and a table may not
    commented: int = 0  # rows besides these
    doubts: Sequence[str] = ()


def wind_from(path: Path | str, places: Sequence[str], speeds: Array, degrees: Array) -> Array:
    """Return the wind toward the east and the north, from its speed and where it comes from.

    Directions are clockwise from north. A calm needs none.
    """
    if (wrong := (speeds < 0) | (np.abs(degrees) > 360.2)).any():
        raise InputError(
            f"{path}, {places[int(wrong.argmax())]}: the speed must be 0 or more, and the "
            "direction within 360°."
        )
    bearings = np.radians(np.where(speeds == 0, 0.0, degrees))
    return np.column_stack([-speeds * np.sin(bearings), -speeds * np.cos(bearings)])


def unit_words(column: Column) -> str:
    """Return the name of a column's unit, and whether that was assumed."""
    return column.unit.name + ("" if column.stated else " (assumed)")
