"""A mean wind that changes with height, from a wind file."""

from typing import Literal, Self

import numpy as np

from simlab.numerics.vectors import add, blend
from simlab.plant.data import Data
from simlab.plant.effect import Effect, Setup
from simlab.support.arrays import Array2D
from simlab.support.key_types import Number, Table, Text, key


class WindProfile(Effect):
    """The wind is linear between the profile's rows, and constant beyond its ends."""

    class Keys(Table):
        wind_file: Text | None = key(
            "", "a wind profile, added to environment.wind", None, ideal=None
        )
        pad_altitude: Number | None = key("m", "the pad's height in the wind file's heights", None)
        wind_speed_unit: Literal["m/s", "knots", "km/h", "mph", "ft/s"] | None = key(
            "", "of a wind file that does not give it", None
        )
        wind_height_unit: Literal["m", "ft", "km"] | None = key("", "likewise", None)
        wind_time: Text | None = key("", "which sounding or hour, of a file that has several", None)

    rows: Array2D  # height, east, north

    @classmethod
    def build(cls, keys: Keys, setup: Setup) -> Self | None:
        if keys.wind_file is None:
            return None
        profile = setup.scenario.loaded.wind[keys.wind_file]
        return cls(rows=np.array(profile.above_pad(keys.pad_altitude)))

    def air(self, data: Data) -> None:
        rows, height = self.rows, data.state.position[0]
        low, high = 0, len(rows) - 1
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if rows[middle, 0] <= height else (low, middle)
        share = (height - rows[low, 0]) / (rows[high, 0] - rows[low, 0]) if high > low else 0.0
        below, above = (0.0, rows[low, 1], rows[low, 2]), (0.0, rows[high, 1], rows[high, 2])
        data.wind = add(data.wind, blend(below, above, min(max(share, 0.0), 1.0)))
