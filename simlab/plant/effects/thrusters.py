"""Thrusters that are either on or off, and a tank of their own."""

import math
from typing import ClassVar, Self

import numpy as np

from simlab.model.engine import first_order_lag
from simlab.model.state import with_torque
from simlab.numerics.compiled import inner, large
from simlab.numerics.vectors import ZERO, Vector, clipped, sub, write
from simlab.plant.data import Data, has_come
from simlab.plant.effect import Channel, Effect, Setup, output, unrecorded_state
from simlab.support.arrays import Array
from simlab.support.key_types import Positive, Table, key

SETTLED = 8.0  # time constants of the valves, after which a switch no longer shortens the step
STEP = 0.7  # of that time constant
HAIR = 1e-6  # of the least impulse: a switch that is this near its threshold is made


class Thrusters(Effect):
    """A sigma-delta modulator on each axis turns the commanded torque into pulses.

    It integrates the commanded torque less the torque that the valves give. A valve opens when that
    shortfall, with one more `min_pulse` of the command, is worth half of the least impulse. It
    stays open, and then shut, for at least `min_pulse`. The torque follows with
    `plant.actuator_lag`.
    """

    class Keys(Table):
        min_pulse: Positive | None = key(
            "s", "least time on, and off; they throttle smoothly if absent", None, ideal=None
        )
        propellant: Positive | None = key(
            "kg", "in a tank of their own, within vehicle.dry_mass", None, ideal=None
        )

    rank: ClassVar[int] = 3  # after a cluster has taken its part of the torque

    min_pulse: float  # 0 if they throttle smoothly
    lag: float
    demand: Array
    shortfall: Array  # of impulse, as it stood at `reckoned`
    reckoned: float
    switched: Array  # when each valve last did
    valves: Array = output("1", "valves")  # −1, 0 or 1
    at_start: Vector  # the torque at the start of the step
    latest: Vector
    capacity: float  # infinite if they draw on the engine's tanks
    propellant: float = output("kg", "propellant")
    used: float = unrecorded_state("flow")
    flow: float
    empty: bool

    @classmethod
    def build(cls, keys: Keys, setup: Setup) -> Self | None:
        if not (keys.min_pulse or keys.propellant):
            return None
        return cls(
            min_pulse=setup.require_step("min_pulse", keys.min_pulse) if keys.min_pulse else 0.0,
            lag=setup.scenario.plant.actuator_lag,
            demand=np.zeros(3),
            shortfall=np.zeros(3),
            switched=np.full(3, -math.inf),
            valves=np.zeros(3),
            capacity=keys.propellant or math.inf,
        )

    def start(self, data: Data) -> None:
        data.thrusters_have_a_tank = self.capacity < math.inf

    def channels(self, prefix: str) -> list[Channel]:
        wanted = {"valves": self.min_pulse > 0, "propellant": self.capacity < math.inf}
        return [c for c in super().channels(prefix) if wanted[c.name.removeprefix(f"{prefix}_")]]

    def receive(self, data: Data) -> None:
        wanted = sub(data.mean_command.torque, data.differential)
        write(self.demand, 0, clipped(wanted, data.limits.max_torque))
        _modulate(self, data)

    def actuators(self, data: Data) -> None:
        torque = data.setting.torque
        if self.min_pulse:
            (x, y, z), valves = data.limits.max_torque, self.valves
            given = x * valves[0], y * valves[1], z * valves[2]
            torque = self.latest = first_order_lag(
                self.at_start, given, given, data.elapsed, self.lag
            )
        dry = self.empty or (data.out_of_propellant and not data.thrusters_have_a_tank)
        data.setting = with_torque(data.setting, ZERO if dry else torque)
        if data.thrusters_have_a_tank:
            x, y, z = data.setting.torque
            self.flow = data.model.vehicle.flow_per_torque * (abs(x) + abs(y) + abs(z))
            self.propellant = max(self.capacity - self.used, 0.0)
            data.thruster_propellant_used = self.used

    def event(self, data: Data) -> None:
        data.triggered |= not self.empty and self.used >= self.capacity

    def update(self, data: Data) -> None:
        self.at_start, self.empty = self.latest, self.used >= self.capacity
        _modulate(self, data)

    def results(self) -> dict[str, float]:
        return {"rcs_propellant_left": self.propellant} if self.capacity < math.inf else {}


@large
def _modulate(rcs: Thrusters, data: Data) -> None:
    """Switch any valve whose time has come, and end the next step at the next switch."""
    if not rcs.min_pulse:
        return
    span, rcs.reckoned = data.time - rcs.reckoned, data.time
    for axis in range(3):
        most, demand = data.limits.max_torque[axis], rcs.demand[axis]
        if most:
            rcs.shortfall[axis] += span * (demand / most - rcs.valves[axis]) / rcs.min_pulse
            if has_come(data, rcs.switched[axis] + rcs.min_pulse):
                _switch(rcs, data, axis, demand / most)
        if rcs.lag and data.time - rcs.switched[axis] < SETTLED * rcs.lag:
            data.longest_step = min(data.longest_step, STEP * rcs.lag)


@inner
def _switch(rcs: Thrusters, data: Data, axis: int, duty: float) -> None:
    """The shortfall is in least impulses, and `duty` is the command over the greatest torque."""
    if duty == 0.0 or abs(duty) == 1.0:  # a command of on or off is obeyed at once
        rcs.shortfall[axis] = 0.0
    rcs.shortfall[axis] = min(max(rcs.shortfall[axis], -1.0), 1.0)
    sign, valve = math.copysign(1.0, duty), rcs.valves[axis]
    beyond = sign * (rcs.shortfall[axis] + duty) - 0.5  # the threshold at which it opens
    wanted = sign * (beyond > (HAIR if valve == sign else -HAIR))
    if wanted != valve:
        rcs.valves[axis], rcs.switched[axis] = wanted, data.time
        has_come(data, data.time + rcs.min_pulse)
    elif duty != valve:
        has_come(data, data.time + rcs.min_pulse * abs(beyond / (duty - valve)))
