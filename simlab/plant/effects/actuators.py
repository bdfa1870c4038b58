"""Throttle, gimbal, thrusters and fins: saturation, a first-order lag, and rate limits."""

from typing import Self

from simlab.model.engine import actuator_response, at_ignition, into_new_range
from simlab.model.state import Control, with_thrust, with_torque
from simlab.numerics.compiled import inner
from simlab.numerics.vectors import ZERO, sub
from simlab.plant.data import Data
from simlab.plant.effect import Effect, Setup
from simlab.support.key_types import NonNegative, Positive, Table, key


@inner
def _for_thrusters(data: Data, command: Control) -> Control:
    return with_torque(command, sub(command.torque, data.differential))


class Actuators(Effect):
    """Their response over a step is solved exactly, so no lag is too short for the step."""

    class Keys(Table):
        actuator_lag: NonNegative = key(
            "s", "time constant of the throttle, gimbal and torque", 0.0, ideal=0.0
        )
        max_gimbal_rate_deg: Positive | None = key(
            "deg/s", "the true one, if not the engine's", None, ideal=None
        )

    lag: float
    lit: bool
    at_start: Control  # the setting when the step began
    latest: Control  # and after `elapsed`, which is kept since stages share their times
    elapsed: float

    @classmethod
    def build(cls, keys: Keys, setup: Setup) -> Self:
        return cls(lag=keys.actuator_lag)

    def start(self, data: Data) -> None:
        self.lit, self.at_start, self.latest = data.lit, data.command, data.command

    def receive(self, data: Data) -> None:
        """The actuators start at their first command, and the engine stops at once."""
        if data.lit != self.lit:
            self.lit = data.lit
            self.at_start = at_ignition(
                data.limits, _for_thrusters(data, data.command), self.at_start.fins
            )
        self.elapsed = -1.0

    def actuators(self, data: Data) -> None:
        if data.elapsed != self.elapsed:
            first = _for_thrusters(data, data.earlier_command)
            last = _for_thrusters(data, data.command)
            now = actuator_response(data.limits, self.lag, self.at_start, first, last, data.elapsed)
            self.latest, self.elapsed = (
                now if self.lit else with_thrust(now, ZERO),
                data.elapsed,
            )
        data.setting = self.latest

    def update(self, data: Data) -> None:
        self.at_start, self.elapsed = self.latest, 0.0

    def enter_phase(self, data: Data, thrust: float | None) -> None:
        stepped = into_new_range(data.model.limits, self.latest.thrust, thrust)
        self.at_start = self.latest = self.latest._replace(thrust=stepped)
