"""Two limits on the thrust that only plans in flight have."""

import numpy as np

from simlab.guidance.margins import COMMANDED, PREFERRED
from simlab.model.cones import COMMAND, PLAIN, Cone
from simlab.model.limits import Limit
from simlab.model.state import AXIAL_THRUST
from simlab.support.arrays import Array


def preferred_thrust(most: float, weight: float) -> Limit:
    """Return the limit T_x ≤ most, made soft: a share of excess costs `weight` times a state
    limit's."""
    cone = Cone(PLAIN, AXIAL_THRUST, width=0, along=-weight / most, constant=weight)
    return Limit(PREFERRED, lambda points: most - points[:, AXIAL_THRUST], most, cone)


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
