"""A point mass's path whose thrust acceleration is a quadratic B-spline.

The thrust's direction then has a continuous rate, and a convex limit on the control points holds
at every instant.
"""

from typing import NamedTuple

import numpy as np

from simlab.guidance.laws.approach import ApproachPath
from simlab.support.arrays import Array

SAMPLES = 5  # in each interval, between which the controller takes the thrust as linear


class Spline(NamedTuple):
    """A path on evenly spaced nodes. Positions are from the target."""

    duration: float
    points: Array  # the control points: each node's thrust is the mean of the two beside it
    position: Array
    velocity: Array
    mass: Array

    @property
    def thrust(self) -> Array:
        """The thrust acceleration at the nodes."""
        return np.asarray((self.points[:-1] + self.points[1:]) / 2)


def spline_near(path: ApproachPath, since: float, nodes: int) -> Spline:
    """Return a spline near what is left of a path after a time."""
    at = np.linspace(since, path.times[-1], nodes)

    def sampled(rows: Array, instants: Array) -> Array:
        return np.column_stack([np.interp(instants, path.times, column) for column in rows.T])

    return Spline(
        at.item(-1) - since,
        sampled(path.acceleration, np.append(at - (at[1] - at[0]) / 2, at[-1])),
        sampled(path.position, at),
        sampled(path.velocity, at),
        np.interp(at, path.times, path.mass),
    )


def path_of(spline: Spline) -> ApproachPath:
    """Return a spline at `SAMPLES` instants in each interval."""
    intervals = len(spline.mass) - 1
    at = np.linspace(0.0, intervals, SAMPLES * intervals + 1)
    k, h = np.minimum(at.astype(int), intervals - 1), spline.duration / intervals
    s, c = (at - k)[:, None], spline.points
    bend = c[k] - 2 * c[k + 1] + c[k + 2]
    thrust = spline.thrust[k] + s * (c[k + 1] - c[k]) + s**2 / 2 * bend
    # The quartic through the nodes' positions and velocities that has the thrust's curvature
    r, v, moved = spline.position[k], h * spline.velocity, np.diff(spline.position, axis=0)[k]
    square, cube = 3 * moved - 2 * v[k] - v[k + 1], v[k] + v[k + 1] - 2 * moved
    quartic = h**2 / 24 * bend
    position = r + s * v[k] + s**2 * square + s**3 * cube + (s * (1 - s)) ** 2 * quartic
    velocity = v[k] + 2 * s * square + 3 * s**2 * cube + 2 * s * (1 - s) * (1 - 2 * s) * quartic
    mass = np.interp(at, np.arange(intervals + 1), spline.mass)
    return ApproachPath(h * at, position, velocity / h, thrust, mass)
