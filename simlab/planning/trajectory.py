"""An iterate of the planner."""

from typing import NamedTuple

import numpy as np

from simlab.arrays import Array
from simlab.model.dynamics import Model
from simlab.model.state import MASS, POINT
from simlab.planning.propagation.batches import resample


class Trajectory(NamedTuple):
    points: Array  # nodes × 17, evenly spaced over the burn
    burn_time: float
    coast_time: float = 0.0

    @property
    def times(self) -> Array:
        """From ignition."""
        return np.arange(len(self.points)) * (self.burn_time / (len(self.points) - 1))

    @property
    def propellant(self) -> float:
        return self.points.item(0, MASS) - self.points.item(-1, MASS)

    def resampled(self, model: Model, nodes: int, since: float = 0.0) -> "Trajectory":
        """The burn from time `since` on, over another number of nodes."""
        points = np.empty((nodes, POINT))
        resample(model, self.points, self.burn_time, since, points)
        return Trajectory(points, self.burn_time - since, self.coast_time)
