"""The signal that is added to a controller's command, and the record of that command."""

import math
from typing import ClassVar

from simlab.model.ground import Ground
from simlab.model.state import Control, add_controls
from simlab.numerics.compiled import inner
from simlab.numerics.vectors import ZERO, Vector, norm, times, unit
from simlab.plant.data import Data
from simlab.plant.effect import Effect, output

# Where a loop can be broken. The gimbal's angles have the signs of the side thrust.
GIMBAL_Z, GIMBAL_Y, TORQUE_Y, TORQUE_Z, THRUST = range(5)
TICK_ROUNDING = 1e-6  # of the controller's period


class Injection(Effect):
    """Adds d = a(ω) sin φ to one command, with a frequency ω that rises exponentially.

    Like the command, d is held over each of the controller's periods. The effect also sets the
    hover up: the mass, the target, and a ground that sensors see and that ends no flight.
    """

    rank: ClassVar[int] = -10  # before any actuator receives the command

    mass: float
    target: Vector
    ground: Ground
    place: int
    period: float
    begins: float
    duration: float
    lowest: float  # frequency
    highest: float
    amplitude: float
    corner: float  # frequency, above which the signal's rate of change grows no more
    signal: float = output("1", "signal")
    command: tuple[float, float, float, float, float] = output("1", "command")  # without d

    def start(self, data: Data) -> None:
        data.state, data.model.ground = data.state._replace(mass=self.mass), self.ground
        data.model.has_legs = True  # which would say when it has landed, and are not there
        data.next_target, data.divert_due = self.target, True

    def receive(self, data: Data) -> None:
        (x, y, z), torque, _ = data.mean_command
        self.command = math.atan2(z, x), math.atan2(y, x), torque[1], torque[2], norm((x, y, z))
        tick = math.floor(data.time / self.period + TICK_ROUNDING) * self.period
        self.signal = d = _sweep(self, tick - self.begins)
        added = Control(times(d, unit((x, y, z))), ZERO, ZERO)
        if self.place <= GIMBAL_Y:
            side = d * x
            added = Control((0.0, side * self.place, side * (1 - self.place)), ZERO, ZERO)
        elif self.place != THRUST:
            added = Control(
                ZERO, (0.0, d * (self.place == TORQUE_Y), d * (self.place == TORQUE_Z)), ZERO
            )
        data.command = data.earlier_command = add_controls(data.command, added)
        data.mean_command = add_controls(data.mean_command, added)
        data.last_command = add_controls(data.last_command, added)


@inner
def _sweep(injection: Injection, time: float) -> float:
    if not 0.0 < time < injection.duration:
        return 0.0
    growth = math.log(injection.highest / injection.lowest) / injection.duration
    frequency = injection.lowest * math.exp(growth * time)
    size = injection.amplitude * min(injection.corner / frequency, 1.0)
    return size * math.sin((frequency - injection.lowest) / growth)
