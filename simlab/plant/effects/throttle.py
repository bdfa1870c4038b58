"""The throttle valve, with a delay and a first-order lag of its own."""

from typing import ClassVar, Self

from simlab.model.engine import into_new_range, throttle_response
from simlab.model.state import with_thrust
from simlab.numerics.vectors import ZERO, norm, times, unit
from simlab.plant.data import Data
from simlab.plant.delay import DelayLine, delayed, deliver, refill, send
from simlab.plant.effect import Effect, Setup
from simlab.support.key_types import NonNegative, Table, key


class Throttle(Effect):
    """τ Ṫ = command − T, solved exactly, within the limits of the thrust and of its rate.

    It starts at the command that lights the engine.
    """

    class Keys(Table):
        lag: NonNegative = key("s", "time constant of the throttle", 0.0, ideal=0.0)
        delay: NonNegative = key("s", "from a command until the valve has it", 0.0, ideal=0.0)

    rank: ClassVar[int] = 1  # it replaces the magnitude that `Actuators` has set

    lag: float
    line: DelayLine
    lit: bool
    at_start: float  # of the step
    latest: float

    @classmethod
    def build(cls, keys: Keys, setup: Setup) -> Self:
        return cls(lag=keys.lag, line=DelayLine.holding(ZERO, keys.delay))

    def start(self, data: Data) -> None:
        self.lit = data.lit
        self.at_start = self.latest = data.command.thrust[0]
        refill(self.line, data.command.thrust)

    def receive(self, data: Data) -> None:
        if data.lit and not self.lit:
            limits = data.limits
            refill(self.line, data.command.thrust)
            self.at_start = min(
                max(norm(data.command.thrust), limits.min_thrust), limits.max_thrust
            )
        self.lit = data.lit
        send(self.line, data, data.command.thrust, data.command_rate.thrust)

    def actuators(self, data: Data) -> None:
        first = norm(delayed(self.line, data.time - data.elapsed))
        last = norm(delayed(self.line, data.time))
        self.latest = throttle_response(
            data.limits, self.lag, self.at_start, first, last, data.elapsed
        )
        data.setting = with_thrust(data.setting, times(self.latest, unit(data.setting.thrust)))

    def update(self, data: Data) -> None:
        self.at_start = self.latest
        deliver(self.line, data)

    def enter_phase(self, data: Data, thrust: float | None) -> None:
        stepped = into_new_range(data.limits, (self.latest, 0.0, 0.0), thrust)
        self.at_start = self.latest = stepped[0]
        if thrust:
            refill(self.line, stepped)

    def check(self, data: Data) -> None:
        self.line.check("throttle.delay")
