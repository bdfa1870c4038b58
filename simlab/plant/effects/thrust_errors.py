"""An engine whose thrust is not quite the size, or in the direction, that it is set to."""

import math
from typing import Self

from simlab.numerics.rotations import Quaternion, from_rotation_vector, rotate
from simlab.numerics.vectors import times
from simlab.plant.data import Data
from simlab.plant.effect import Effect, Setup
from simlab.support.key_types import Pair, Positive, Table, key


class ThrustErrors(Effect):
    """T = scale · R(misalignment) · setting"""

    class Keys(Table):
        thrust_scale: Positive = key("1", "true over commanded thrust", 1.0, ideal=1.0)
        misalignment_deg: Pair = key(
            "deg", "turns the thrust about body y and z", (0.0, 0.0), ideal=(0.0, 0.0)
        )

    scale: float
    misalignment: Quaternion

    @classmethod
    def build(cls, keys: Keys, setup: Setup) -> Self | None:
        if keys.thrust_scale == 1 and not any(keys.misalignment_deg):
            return None
        about_y, about_z = map(math.radians, keys.misalignment_deg)
        return cls(
            scale=keys.thrust_scale, misalignment=from_rotation_vector((0.0, about_y, about_z))
        )

    def thrust(self, data: Data) -> None:
        data.thrust = times(self.scale, rotate(self.misalignment, data.thrust))
