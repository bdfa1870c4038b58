"""How the engines of a cluster throttle apart to give a torque in pitch and yaw."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from simlab.support.arrays import Array

Positions = tuple[tuple[float, float], ...]


class Mixing(NamedTuple):
    """The changes of thrust that give a unit torque about body y and about body z."""

    per_torque: Array  # engines × 2. Each column adds up to zero.

    def torques(self, spread: float, together: bool) -> tuple[float, float]:
        """Return the greatest torque about each axis, where no engine changes by over `spread`.

        With `together`, both can be given at once. An axis that cannot be steered alone has none.
        """
        sizes = np.abs(self.per_torque)
        most = np.divide(1.0, sizes.max(axis=0), out=np.zeros(2), where=sizes.any(axis=0))
        y, z = spread * most / (max((sizes @ most).max(), 1.0) if together else 1.0)
        return float(y), float(z)


@lru_cache(maxsize=8)
def mixing_of(positions: Positions) -> Mixing:
    """Return the least changes δT for which Σ δT = 0, and Σ z δT or −Σ y δT is a unit torque."""
    y, z = np.transpose(positions)
    size = np.abs(positions).max() or 1.0
    effect, wanted = np.array([np.ones(len(y)), z / size, -y / size]), np.eye(3)[:, 1:]
    changes = np.linalg.pinv(effect, rcond=1e-9) @ wanted
    reached = np.abs(effect @ changes - wanted).max(axis=0) < 1e-6
    return Mixing(np.ascontiguousarray(changes * reached / size))
