"""Fins that steer in the air, with or without thrust."""

from typing import ClassVar, Self

from simlab.model.surfaces import fin_force
from simlab.model.vehicle import aero_frequency
from simlab.numerics.rotations import conjugate, rotate
from simlab.numerics.vectors import UP, Vector, add, cross, norm, sub, times
from simlab.plant.data import Data
from simlab.plant.effect import Effect, Setup, output
from simlab.support.key_types import Acute, NonNegative, Number, OverMach, Positive, Table, key

STEP = 0.5  # of the time in which the fins alone would stop a turn, or swing the body by a radian


class Fins(Effect):
    """In each of two planes they add ½ ρ S C (V² δ − V v⊥) across the body, at their station.

    They start at 0, and `Actuators` moves them.
    """

    class Keys(Table):
        station: Number = key("m", "body x, from the starting centre of mass")
        normal: OverMach = key("1", "C per radian, on aero.reference_area; or rows of Mach and C")
        max_deg: Acute = key("deg", "greatest angle, in each of two planes")
        max_rate_deg: Positive | None = key(
            "deg/s", "fastest turn; unlimited if absent", None, ideal=None
        )
        lag: NonNegative = key("s", "time constant of their actuators", 0.0, ideal=0.0)
        scale: NonNegative = key("1", "a factor on C, by which to disperse its rows", 1.0)

    is_source: ClassVar[bool] = False  # they are the vehicle, and no error

    frequency: float  # of the fastest motion that they cause
    force: Vector = output("N", "force")

    @classmethod
    def build(cls, keys: Keys, setup: Setup) -> Self:
        return cls()

    def loads(self, data: Data) -> None:
        x, here = data.state, data.coefficients
        air = rotate(conjugate(x.attitude), sub(x.velocity, data.wind))
        force = fin_force(here.surfaces, air, x.rate, data.setting.fins)
        self.force = times(data.density_ratio, force)
        self.frequency = aero_frequency(here, x.mass, norm(air))
        data.force = add(data.force, self.force)
        data.torque = add(data.torque, cross(times(here.surfaces.station, UP), self.force))

    def update(self, data: Data) -> None:
        if self.frequency:
            data.longest_step = min(
                data.longest_step, max(STEP / self.frequency, 1e-3 * data.longest_step)
            )
