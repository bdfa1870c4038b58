"""The ground as legs and an altimeter meet it: a plane through the point beneath the target."""

import math
from typing import NamedTuple

from simlab.numerics.compiled import inner
from simlab.numerics.vectors import UP, Vector, norm, sub, times

SAME_PAD = 4.0  # leg radii: a take-off no further than this from the target stands on its slope
# A take-off from further off has a level pad. The slope is whole within the first share of the
# distance from the target to that pad, and has faded away at the second.
WHOLE_SLOPE, NO_SLOPE = 0.5, 0.75


class Ground(NamedTuple):
    """The ground near the target."""

    depth: float  # below height 0
    gradient: Vector  # zero, and then the rise per unit of distance toward the east and the north
    level_pad: float  # the distance from the target to a level take-off pad, or infinity


@inner
def slope_share(ground: Ground, target: Vector, position: Vector) -> float:
    """Return the share of the slope that the ground has beneath a position."""
    way = math.hypot(position[1] - target[1], position[2] - target[2]) / ground.level_pad
    return min(max((NO_SLOPE - way) / (NO_SLOPE - WHOLE_SLOPE), 0.0), 1.0)


@inner
def plane_beneath(ground: Ground, target: Vector, position: Vector) -> tuple[Vector, Vector]:
    """Return a point of the ground's plane, and its normal, whose upward component is 1."""
    normal = sub(UP, times(slope_share(ground, target, position), ground.gradient))
    return (-ground.depth, target[1], target[2]), normal


@inner
def range_to_site(position: Vector, target: Vector, radius: float) -> float:
    """Return the distance to the nearest point within a radius of the target."""
    offset = sub(position, target)
    if not radius:
        return norm(offset)
    return math.hypot(offset[0], max(math.hypot(offset[1], offset[2]) - radius, 0.0))
