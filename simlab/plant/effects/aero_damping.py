"""The air's torque against the body rate."""

from typing import Self

from simlab.model.atmosphere import air_at
from simlab.numerics.vectors import Vector, add, norm, sub, times
from simlab.plant.data import Data
from simlab.plant.effect import Effect, Setup, output
from simlab.support import key_types
from simlab.support.key_types import Table, key

STEP = 0.5  # of the time in which the damping alone would stop a turn


class AeroDamping(Effect):
    """M = ¼ ρ V S ℓ² C ω about each axis, which is q S ℓ C ω ℓ / 2V."""

    class Keys(Table):
        damping: key_types.Vector | None = key(
            "1", "C_lp, C_mq and C_nr, per radian; negative if they damp", None
        )

    coefficients: Vector  # ¼ S ℓ² C
    decay: float  # the fastest rate at which it slows a turn
    damping_torque: Vector = output("N m", "damping torque")

    @classmethod
    def build(cls, keys: Keys, setup: Setup) -> Self | None:
        aero = setup.scenario.aero
        if not (aero and aero.reference_length and keys.damping):
            return None
        size = aero.reference_area * aero.reference_length**2 / 4
        return cls(coefficients=times(size, keys.damping))

    def loads(self, data: Data) -> None:
        x, inertia = data.state, data.coefficients.inertia
        density = data.density_ratio * air_at(data.model.atmosphere, x.position[0]).density
        p, q, r = times(density * norm(sub(x.velocity, data.wind)), self.coefficients)
        self.damping_torque = p * x.rate[0], q * x.rate[1], r * x.rate[2]
        self.decay = max(abs(p) / inertia[0][0], abs(q) / inertia[1][1], abs(r) / inertia[2][2])
        data.torque = add(data.torque, self.damping_torque)

    def update(self, data: Data) -> None:
        if self.decay:
            data.longest_step = min(
                data.longest_step, max(STEP / self.decay, 1e-3 * data.longest_step)
            )
