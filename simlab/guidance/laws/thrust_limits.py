"""A limit on the thrust that only plans in flight have."""

import numpy as np

from simlab.guidance.margin_rules import COMMANDED
from simlab.model.cones import COMMAND, Cone
from simlab.model.limits import Limit
from simlab.model.state import AXIAL_THRUST
from simlab.support.arrays import Array


def commanded_thrust(least: float, most: float, lag: float) -> Limit:
    """Return the limit least ≤ T_x + lag dT_x/dt ≤ most, which a lagging engine's command must
    keep."""

    def margin(points: Array, times: Array) -> Array:
        axial = points[:, AXIAL_THRUST]
        command = np.append(axial[1:] + lag * np.diff(axial) / np.diff(times), axial[-1])
        return np.asarray(np.minimum(command - least, most - command))

    above = Cone(COMMAND, AXIAL_THRUST, width=0, along=1 / most, constant=-least / most, lead=lag)
    below = above._replace(along=-1 / most, constant=1.0)
    return Limit(COMMANDED, margin, most, above, twin=below)
