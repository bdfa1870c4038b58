"""Several like engines that gimbal together, and may throttle apart to steer."""

import math
from typing import ClassVar, Self

import numpy as np

from simlab.model.cluster import mixing_of
from simlab.model.engine import first_order_lag
from simlab.model.state import with_thrust
from simlab.numerics.compiled import inner
from simlab.numerics.vectors import ZERO, Vector, add, clipped, cross, norm, sub, times, unit
from simlab.plant.data import Data
from simlab.plant.delay import DelayLine, delayed, deliver, refill, send
from simlab.plant.effect import Effect, Setup, output
from simlab.support.arrays import Array, Array2D
from simlab.support.key_types import Flag, Pairs, Table, key


class Cluster(Effect):
    """The force is Σ Tᵢ, and the moment Σ rᵢ × Tᵢ.

    A differential cluster takes as much of the commanded pitch and yaw torque as it can give, with
    the throttle's delay and lag. The total thrust gives way, to keep each engine within its range.
    """

    class Keys(Table):
        positions: Pairs = key("m", "body y and z of each engine, from the gimbal point")
        differential: Flag = key("", "whether they throttle apart to give a torque", False)

    is_source: ClassVar[bool] = False  # it is the vehicle, and no error
    rank: ClassVar[int] = 2  # after the throttle, and before the thrusters

    positions: Array2D
    is_differential: bool
    lit_in_phases: Array2D  # 1 for each engine that burns in a phase, or in the next burn
    lit: Array  # in this one
    count: float  # of those
    mixing: Array2D  # see `Mixing`; zeros unless it is differential
    torque_per_spread: Vector  # about each axis alone
    lag: float
    line: DelayLine
    at_start: Vector  # the torque that is set, at the start of the step
    latest: Vector
    shares: Array  # of the whole thrust
    thrust_of_each: Array = output("N", "thrust", "engine")
    torque: Vector = output("N m", "torque")

    @classmethod
    def build(cls, keys: Keys, setup: Setup) -> Self:
        throttle, engines = setup.scenario.throttle, np.arange(len(keys.positions))
        return cls(
            positions=np.array(keys.positions),
            is_differential=keys.differential,
            lit_in_phases=np.array([1.0 * np.isin(engines, lit) for lit in setup.lit_engines]),
            lag=throttle.lag if throttle else setup.scenario.plant.actuator_lag,
            line=DelayLine.holding(ZERO, throttle.delay if throttle else 0.0),
            lit=np.zeros(len(engines)),
            mixing=np.zeros((len(engines), 2)),
            shares=np.zeros(len(keys.positions)),
            thrust_of_each=np.zeros(len(keys.positions)),
        )

    def start(self, data: Data) -> None:
        self.enter_phase(data, None)

    def enter_phase(self, data: Data, thrust: float | None) -> None:
        lit = self.lit_in_phases[data.model.phase] > 0
        mixing = mixing_of(tuple(map(tuple, self.positions[lit])))
        self.lit[:], self.count, self.mixing[:] = lit, float(lit.sum()), 0.0
        self.mixing[lit] = mixing.per_torque * self.is_differential
        self.torque_per_spread = (0.0, *mixing.torques(1.0 * self.is_differential, together=False))

    def receive(self, data: Data) -> None:
        if not data.lit:
            data.differential = self.at_start = self.latest = ZERO
            refill(self.line, ZERO)
            return
        room = (data.limits.max_thrust - data.limits.min_thrust) / self.count
        wanted = clipped(data.mean_command.torque, times(room, self.torque_per_spread))
        lowest, highest = _changes(self, wanted)
        data.differential = times(min(room / max(highest - lowest, 1e-300), 1.0), wanted)
        send(self.line, data, data.differential, ZERO)

    def actuators(self, data: Data) -> None:
        count, limits, command = self.count, data.limits, delayed(self.line, data.time)
        change = sub(
            first_order_lag(self.at_start, command, command, data.elapsed, self.lag), self.at_start
        )
        if math.isfinite(limits.max_throttle_rate):
            lowest, highest = _changes(self, change)
            reach = limits.max_throttle_rate / count * data.elapsed
            change = times(min(reach / max(highest, -lowest, 1e-300), 1.0), change)
        self.latest = add(self.at_start, change)
        lowest, highest = _changes(self, self.latest)
        total = max(norm(data.setting.thrust), limits.min_thrust - count * lowest)
        total = min(total, limits.max_thrust - count * highest)
        if data.lit:  # after a shutdown the engines decay in the shares that they had
            for i in range(len(self.shares)):
                self.shares[i] = self.lit[i] / count + _change(self, i, self.latest) / total
            data.setting = with_thrust(data.setting, times(total, unit(data.setting.thrust)))

    def thrust(self, data: Data) -> None:
        whole, left, self.torque = data.thrust, 1.0, ZERO
        for i in range(len(self.shares)):
            lost = self.shares[i] * data.lost_share * (i == data.lost_engine)
            own, left = times(self.shares[i] - lost, whole), left - lost
            self.thrust_of_each[i] = norm(own)
            place = (0.0, self.positions[i, 0], self.positions[i, 1])
            self.torque = add(self.torque, cross(place, own))
        data.thrust = times(left, whole)

    def loads(self, data: Data) -> None:
        data.torque = add(data.torque, self.torque)
        if data.thrust != ZERO:  # a lost engine has no flow against the back-pressure either
            lost = data.lost_share * self.lit[data.lost_engine] / self.count
            data.mass_rate += lost * (data.coefficients.flow_of_back_pressure - data.mass_rate)

    def update(self, data: Data) -> None:
        self.at_start = self.latest
        deliver(self.line, data)

    def check(self, data: Data) -> None:
        self.line.check("throttle.delay")


@inner
def _change(cluster: Cluster, engine: int, torque: Vector) -> float:
    return float(cluster.mixing[engine, 0] * torque[1] + cluster.mixing[engine, 1] * torque[2])


@inner
def _changes(cluster: Cluster, torque: Vector) -> tuple[float, float]:
    """Return the least and the greatest change of any engine's thrust, for a torque."""
    lowest, highest = 0.0, 0.0
    for engine in range(len(cluster.shares)):
        change = _change(cluster, engine, torque)
        lowest, highest = min(lowest, change), max(highest, change)
    return lowest, highest
