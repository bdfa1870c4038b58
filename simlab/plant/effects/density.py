"""Air that thins with height, where guidance takes it as constant."""

import math
from typing import Self

from simlab.plant.data import Data
from simlab.plant.effect import Effect, Setup
from simlab.support.key_types import Positive, Table, key


class Density(Effect):
    """ρ / ρ_pad = exp(−h / H)"""

    class Keys(Table):
        density_scale_height: Positive | None = key(
            "m", "constant density if absent", None, ideal=None
        )

    scale_height: float

    @classmethod
    def build(cls, keys: Keys, setup: Setup) -> Self | None:
        return cls(scale_height=keys.density_scale_height) if keys.density_scale_height else None

    def air(self, data: Data) -> None:
        data.density_ratio *= math.exp(-data.state.position[0] / self.scale_height)
