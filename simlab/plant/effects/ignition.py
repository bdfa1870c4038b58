"""Starting the engine, shutting it down, and lighting it again."""

import math
from typing import ClassVar, Self

from simlab.numerics.compiled import inner
from simlab.numerics.vectors import ZERO, Vector, add, times
from simlab.plant.data import Data, has_come
from simlab.plant.effect import Effect, Setup, output
from simlab.support.key_types import Count, NonNegative, Table, key

OVER = 20.0  # time constants, after which a transient counts as over
STEP = 0.4  # of a time constant: the longest integration step until then


@inner
def _left(since: float, lag: float) -> float:
    """Return what is left of a first-order transient."""
    return math.exp(-since / lag) if since < OVER * lag else 0.0


class Ignition(Effect):
    """The thrust is the setting times 1 − exp(−(t − t_d) / τ). After a shutdown it decays from
    what it was, and a relight adds to what is left."""

    class Keys(Table):
        delay: NonNegative = key("s", "from the command to the first thrust", 0.0, ideal=0.0)
        lag: NonNegative = key("s", "time constant of the rise", 0.0, ideal=0.0)
        shutdown_lag: NonNegative = key("s", "and of the decay", 0.0, ideal=0.0)
        starts: Count = key("", "how often it can be lit, besides any initial.thrust", 1)

    rank: ClassVar[int] = -1  # the engine's errors and failures apply to its transients too

    delay: float
    lag: float
    shutdown_lag: float
    starts: int
    commanded_starts: int
    lit: bool
    first_thrust: float  # the time of that, or infinity while it is off
    rising: bool  # whether that time has come
    shut_down_at: float
    thrust_then: Vector
    level_then: float
    latest: Vector
    level: float = output("1", "level")  # the share of the set thrust

    @classmethod
    def build(cls, keys: Keys, setup: Setup) -> Self:
        return cls(**dict(keys), shut_down_at=-math.inf)

    def start(self, data: Data) -> None:
        self.lit = self.rising = data.lit
        self.first_thrust = -math.inf if data.lit else math.inf

    def receive(self, data: Data) -> None:
        if data.lit and not self.lit:
            self.commanded_starts += 1
            if self.commanded_starts <= self.starts:
                self.first_thrust = data.time + self.delay
        elif self.lit and not data.lit:
            self.shut_down_at, self.thrust_then, self.level_then = (
                data.time,
                self.latest,
                self.level,
            )
            self.first_thrust = math.inf
        self.lit = data.lit
        _follow_sequence(self, data)

    def thrust(self, data: Data) -> None:
        rise = (
            1.0 - _left(max(data.time - self.first_thrust, 0.0), self.lag) if self.rising else 0.0
        )
        tail = (
            0.0
            if data.out_of_propellant
            else _left(data.time - self.shut_down_at, self.shutdown_lag)
        )
        self.level = rise + tail * self.level_then
        self.latest = data.thrust = add(times(rise, data.thrust), times(tail, self.thrust_then))

    def loads(self, data: Data) -> None:
        """The flow that only overcomes the back-pressure rises and decays with the rest."""
        if data.thrust != ZERO:
            data.mass_rate += (1.0 - self.level) * data.coefficients.flow_of_back_pressure

    def update(self, data: Data) -> None:
        _follow_sequence(self, data)

    def results(self) -> dict[str, float]:
        return {"starts_refused": max(self.commanded_starts - self.starts, 0)}


@inner
def _follow_sequence(engine: Ignition, data: Data) -> None:
    engine.rising = has_come(data, engine.first_thrust)
    if engine.rising and engine.lag and data.time - engine.first_thrust < OVER * engine.lag:
        data.longest_step = min(data.longest_step, STEP * engine.lag)
    if data.time - engine.shut_down_at < OVER * engine.shutdown_lag:
        data.longest_step = min(data.longest_step, STEP * engine.shutdown_lag)
