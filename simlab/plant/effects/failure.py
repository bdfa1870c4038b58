"""A sudden loss of thrust, at a time or on falling to a height."""

import math
from typing import Self

from simlab.numerics.vectors import times
from simlab.plant.data import Data, has_fallen_to
from simlab.plant.effect import Effect, Setup
from simlab.support.key_types import Count, NonNegative, Positive, Table, key

TIME_ROUNDING = 1e-12  # of the failure's time


class Failure(Effect):
    """From its instant on, a share of the thrust is left."""

    class Keys(Table):
        thrust_scale: NonNegative = key("1", "the share of the true thrust that is left", ideal=1.0)
        height: Positive | None = key("m", "it fails at this height, on the way down", None)
        time: NonNegative | None = key("s", "or at this time", None)
        engine: Count | None = key(
            "", "the one of a cluster that fails, from 0; all if absent", None
        )

    share: float
    height: float
    time: float
    engine: int  # −1 for all
    failed: bool

    @classmethod
    def build(cls, keys: Keys, setup: Setup) -> Self:
        time = math.inf if keys.time is None else keys.time
        height, engine = keys.height or -math.inf, -1 if keys.engine is None else keys.engine
        return cls(share=keys.thrust_scale, height=height, time=time, engine=engine)

    def thrust(self, data: Data) -> None:
        if self.failed and self.engine < 0:
            data.thrust = times(self.share, data.thrust)

    def event(self, data: Data) -> None:
        data.triggered |= not (self.failed or data.touched_down) and has_fallen_to(
            data, self.height
        )

    def update(self, data: Data) -> None:
        if self.failed or (data.touched_down and not data.landed):
            return
        if data.time >= self.time * (1.0 - TIME_ROUNDING) or has_fallen_to(data, self.height):
            self.failed, self.time, data.cuts_command = True, data.time, True
            if self.engine >= 0:
                data.lost_engine, data.lost_share = self.engine, 1.0 - self.share
        else:
            data.next_stop = min(data.next_stop, self.time)

    def results(self) -> dict[str, float]:
        return {
            "thrust_failed": self.failed,
            "failure_time": self.time if self.failed else math.nan,
        }
