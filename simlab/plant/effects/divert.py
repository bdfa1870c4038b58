"""A new target, at a time or on falling to a height."""

import math
from typing import ClassVar, Self

from simlab.numerics.vectors import Vector
from simlab.plant.data import Data, has_fallen_to
from simlab.plant.effect import Effect, Setup
from simlab.support.key_types import Pair, Positive, Table, key

TIME_ROUNDING = 1e-10  # of the divert's time, which is often that of a solve


class Divert(Effect):
    """It offers the new target. That takes effect when whoever flies the vehicle next looks."""

    class Keys(Table):
        offset: Pair = key("m", "the new target: east, north")
        height: Positive | None = key("m", "move the target at this height, on the way down", None)
        time: Positive | None = key("s", "or at this time", None)

    is_source: ClassVar[bool] = False  # it is part of the task, and no error

    target: Vector
    height: float
    time: float

    @classmethod
    def build(cls, keys: Keys, setup: Setup) -> Self:
        target = (0.0, *keys.offset)
        return cls(target=target, height=keys.height or -math.inf, time=keys.time or math.inf)

    def update(self, data: Data) -> None:
        if data.touched_down and not data.landed:  # it is settling on its legs
            return
        if data.time >= self.time * (1.0 - TIME_ROUNDING) or has_fallen_to(data, self.height):
            data.next_target, data.divert_due = self.target, True
            self.time, self.height = math.inf, -math.inf
