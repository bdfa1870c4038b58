"""The gimbal as a second-order servo on each axis, with a delay and backlash."""

import math
from typing import ClassVar, Self

from simlab.model.state import with_thrust
from simlab.numerics.compiled import inner, large
from simlab.numerics.vectors import (
    UP,
    ZERO,
    Vector,
    add,
    clipped,
    dot,
    limit_norm,
    norm,
    sub,
    times,
    unit,
)
from simlab.plant.data import Data
from simlab.plant.delay import DelayLine, delayed, deliver, send
from simlab.plant.effect import Effect, Setup, output, unrecorded_state
from simlab.support.key_types import NonNegative, Positive, Table, key

PHASE_PER_STEP = 0.3  # radians of the servo's fastest pole, in one integration step
AT_A_CORNER = 0.03  # of that step: the shortest, by which it passes a corner of its motion
NOTICEABLE = 0.01  # of the backlash: a turn that moves less within a step is no corner
ON_THE_LIMIT = 1 - 1e-9


@inner
def _angles_of(thrust: Vector) -> Vector:
    """Return the deflection from body x, as a vector toward body y and z whose length is the
    angle."""
    across = (0.0, thrust[1], thrust[2])
    return times(math.atan2(norm(across), thrust[0]), unit(across))


@inner
def _without_outward(change: Vector, value: Vector, limit: float) -> Vector:
    """Return a change, less any part that would take a value on its limit beyond it."""
    if norm(value) < ON_THE_LIMIT * limit:
        return change
    return sub(change, times(max(dot(change, unit(value)), 0.0), unit(value)))


class Gimbal(Effect):
    """δ̈ = ω² (command − δ) − 2 ζ ω δ̇, within the limits of the angle and the rate.

    It starts centred. The nozzle follows the servo once that has crossed the backlash.
    """

    class Keys(Table):
        frequency: Positive = key("Hz", "natural frequency of the servo on each axis")
        damping: Positive = key("1", "its damping ratio", 0.7)
        delay: NonNegative = key("s", "from a command until the servo has it", 0.0)
        backlash_deg: NonNegative = key("deg", "the whole width of the free play", 0.0)

    rank: ClassVar[int] = 1  # it replaces the direction that `Actuators` has set

    frequency: float  # in radians
    damping: float
    play: Vector  # to either side
    step: float
    line: DelayLine
    angle: Vector = unrecorded_state("angle_rate")
    angle_rate: Vector
    speed: Vector = unrecorded_state("acceleration")
    acceleration: Vector
    nozzle: Vector
    nozzle_at_start: Vector  # of the step
    angles_deg: tuple[float, float] = output("deg", "deflection", "body_yz")

    @classmethod
    def build(cls, keys: Keys, setup: Setup) -> Self:
        frequency, play = 2 * math.pi * keys.frequency, math.radians(keys.backlash_deg) / 2
        fastest = frequency * max(1.0, 2 * keys.damping - 1)
        return cls(
            frequency=frequency,
            damping=keys.damping,
            play=(0.0, play, play),
            step=setup.require_step("frequency", PHASE_PER_STEP / fastest),
            line=DelayLine.holding(ZERO, keys.delay),
        )

    def receive(self, data: Data) -> None:
        send(self.line, data, data.command.thrust, data.command_rate.thrust)
        _shorten_step(self, data)

    def actuators(self, data: Data) -> None:
        widest, fastest = data.limits.max_gimbal, data.limits.max_gimbal_rate
        angle, speed = limit_norm(self.angle, widest), limit_norm(self.speed, fastest)
        self.angle_rate = _without_outward(speed, angle, widest)
        self.acceleration = _without_outward(_pull(self, data, angle, speed), speed, fastest)
        self.nozzle = limit_norm(
            add(angle, clipped(sub(self.nozzle_at_start, angle), self.play)), widest
        )
        self.angles_deg = math.degrees(self.nozzle[1]), math.degrees(self.nozzle[2])
        size = norm(self.nozzle)
        direction = add(times(math.cos(size), UP), times(math.sin(size), unit(self.nozzle)))
        data.setting = with_thrust(data.setting, times(norm(data.setting.thrust), direction))

    def update(self, data: Data) -> None:
        limits = data.limits
        self.angle = limit_norm(self.angle, limits.max_gimbal)
        self.speed = _without_outward(
            limit_norm(self.speed, limits.max_gimbal_rate), self.angle, limits.max_gimbal
        )
        self.nozzle_at_start = add(
            self.angle, clipped(sub(self.nozzle_at_start, self.angle), self.play)
        )
        deliver(self.line, data)
        _shorten_step(self, data)

    def check(self, data: Data) -> None:
        self.line.check("gimbal.delay")


@large
def _pull(gimbal: Gimbal, data: Data, angle: Vector, speed: Vector) -> Vector:
    """Return the servo's acceleration, if no limit holds it back."""
    command = limit_norm(_angles_of(delayed(gimbal.line, data.time)), data.limits.max_gimbal)
    pull = sub(times(gimbal.frequency, sub(command, angle)), times(2 * gimbal.damping, speed))
    return times(gimbal.frequency, pull)


@large
def _shorten_step(gimbal: Gimbal, data: Data) -> None:
    """End the next step about where the servo meets a limit, or turns back within its backlash."""
    angle, speed, corner = gimbal.angle, gimbal.speed, math.inf
    pull = _pull(gimbal, data, angle, speed)
    for value, rate, limit in (
        (angle, speed, data.limits.max_gimbal),
        (speed, pull, data.limits.max_gimbal_rate),
    ):
        if norm(value) < ON_THE_LIMIT * limit and rate != ZERO:
            corner = min(corner, (limit - norm(value)) / norm(rate))
    for axis in range(1, 3):
        slowing = -pull[axis] * math.copysign(1.0, speed[axis])
        if slowing * gimbal.step**2 > NOTICEABLE * gimbal.play[axis] > 0.0:
            corner = min(corner, abs(speed[axis]) / slowing)
    data.longest_step = min(data.longest_step, gimbal.step)
    data.next_stop = min(data.next_stop, data.time + max(corner, AT_A_CORNER * gimbal.step))
