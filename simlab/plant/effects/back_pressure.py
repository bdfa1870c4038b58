"""Thrust limits that move with the ambient pressure."""

import math
from typing import ClassVar, Self

from simlab.model.atmosphere import air_at
from simlab.model.engine import with_thrust_shift
from simlab.plant.data import Data
from simlab.plant.effect import Effect, Setup, output
from simlab.support.key_types import NonNegative, Table, key


class BackPressure(Effect):
    """Both limits move by A_nozzle (P_rated − P)."""

    class Keys(Table):
        rated_pressure: NonNegative | None = key(
            "Pa", "the thrust limits hold at this ambient pressure; at any if absent", None
        )

    rank: ClassVar[int] = -1  # before any actuator reads the limits

    thrust_shift: float = output("N", "thrust shift")

    @classmethod
    def build(cls, keys: Keys, setup: Setup) -> Self | None:
        in_a_phase = any("rated_pressure" in phase.engine for phase in setup.scenario.phases)
        return cls() if keys.rated_pressure is not None or in_a_phase else None

    def actuators(self, data: Data) -> None:
        model = data.model
        below = model.rated_pressure - air_at(model.atmosphere, data.state.position[0]).pressure
        self.thrust_shift = 0.0 if math.isnan(below) else model.nozzle_area * below
        data.limits = with_thrust_shift(model.limits, self.thrust_shift)
