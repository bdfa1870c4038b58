"""Limits as second-order cones: vectors (t, y) of order one, with ‖y‖ ≤ t where a limit holds.

Each is affine in three numbers q that are measured at a point. So a limit is a row of a table, and
one compiled loop evaluates all of them at all nodes.
"""

from typing import Any, NamedTuple

import numpy as np

from simlab.arrays import Array
from simlab.model.compiled import inner, jit
from simlab.model.dynamics import Model, slope, slope_change
from simlab.model.rotations import conjugate, rotate, rotate_change
from simlab.model.state import ATTITUDE, POINT, RATE, THRUST, VELOCITY, thrust_of, unpack
from simlab.model.vectors import ZERO, Vector, add, dot, norm, read, sub, times, unit

# What q measures, where a is three components of the point, less an origin:
PLAIN = 0  # a. The limit is convex, and its linearization exact.
MAGNITUDE = 1  # (‖a‖, 0, 0)
IN_BODY = 2  # Rᵀ a
POSITION_AHEAD = 3  # a + lead × velocity
RATE_AHEAD = 4  # a + lead × ω̇
OWN = 5  # a user's function, which the table leaves at zero

ROWS = 4  # of the longest (t, y). Shorter ones end in zeros.


class Cone(NamedTuple):
    """t = along q₀ + constant − taper × the share of the burn that is left;  y = across q[−width:]

    A width of 0 gives a half-space, 2 a cone about the first axis, and 3 a ball.
    """

    measure: int
    at: int  # where a starts in the point
    width: int
    along: float
    constant: float
    across: float = 0.0
    origin: Vector = ZERO
    lead: float = 0.0
    taper: float = 0.0


RECORD = np.dtype(
    [
        (name, {int: "i8", float: "f8", Vector: "3f8"}[kind])
        for name, kind in Cone.__annotations__.items()
    ]
)

Reads = tuple[frozenset[int], ...]  # for each of a cone's rows, the components that can move it


def reads_of(measure: int, at: int, width: int, t_varies: bool, aero_torque: bool) -> Reads:
    if measure == OWN:
        return (frozenset(range(POINT)),)
    a = slice(at, at + 3)
    shared = {
        MAGNITUDE: (a,),
        IN_BODY: (a, ATTITUDE),
        RATE_AHEAD: (RATE, THRUST, VELOCITY, ATTITUDE) if aero_torque else (RATE, THRUST),
    }
    q = [{at + i} for i in range(3)]
    for i, components in enumerate(q):
        components.update(*(range(POINT)[part] for part in shared.get(measure, ())))
        if measure == POSITION_AHEAD:
            components.add(VELOCITY.start + i)
    return tuple(map(frozenset, [q[0] if t_varies else set(), *q[3 - width :]]))


@inner
def _measured(model: Model, cone: Any, point: Array) -> Vector:
    x, a = unpack(point), sub(read(point, cone.at), read(cone.origin, 0))
    if cone.measure == MAGNITUDE:
        return norm(a), 0.0, 0.0
    if cone.measure == IN_BODY:
        return rotate(conjugate(x.attitude), a)
    if cone.measure == POSITION_AHEAD:
        return add(a, times(cone.lead, x.velocity))
    if cone.measure == RATE_AHEAD:
        return add(a, times(cone.lead, slope(model, x, thrust_of(point)).rate))
    return a


@inner
def _measured_change(model: Model, cone: Any, point: Array, dpoint: Array) -> Vector:
    x, a = unpack(point), sub(read(point, cone.at), read(cone.origin, 0))
    dx, da = unpack(dpoint), read(dpoint, cone.at)
    if cone.measure == MAGNITUDE:
        return dot(unit(a), da), 0.0, 0.0
    if cone.measure == IN_BODY:
        return rotate_change(conjugate(x.attitude), a, conjugate(dx.attitude), da)
    if cone.measure == POSITION_AHEAD:
        return add(da, times(cone.lead, dx.velocity))
    if cone.measure == RATE_AHEAD:
        change = slope_change(model, x, thrust_of(point), dx, thrust_of(dpoint))
        return add(da, times(cone.lead, change.rate))
    return da


@inner
def _linear_part(cone: Any, q: Vector, out: Array) -> None:
    out[0] = cone.along * q[0]
    if cone.width == 2:
        _, out[1], out[2] = times(cone.across, q)
    elif cone.width == 3:
        out[1], out[2], out[3] = times(cone.across, q)


@jit
def values(model: Model, table: Any, points: Array) -> Array:
    """(t, y) for each cone of the table, at each node of a trajectory."""
    out = np.zeros((len(table), len(points), ROWS))
    for c in range(len(table)):
        cone = table[c]
        for k in range(len(points)):
            _linear_part(cone, _measured(model, cone, points[k]), out[c, k])
            out[c, k, 0] += cone.constant - cone.taper * (1.0 - k / (len(points) - 1))
    return out


@jit
def jacobians(model: Model, table: Any, points: Array, scale: Array) -> Array:
    """Of `values`, with respect to each node's point in units of `scale`."""
    out, seed = np.zeros((len(table), len(points), ROWS, POINT)), np.zeros(POINT)
    for c in range(len(table)):
        cone = table[c]
        for j in range(cone.at, cone.at + 3) if cone.measure <= MAGNITUDE else range(POINT):
            seed[j] = scale[j]
            for k in range(len(points)):
                _linear_part(cone, _measured_change(model, cone, points[k], seed), out[c, k, :, j])
            seed[j] = 0.0
    return out


@inner
def excess(cone: Array) -> float:
    """‖y‖ − t: negative inside the cone."""
    return norm(read(cone, 1)) - float(cone[0])


@jit
def excesses(cones: Array) -> Array:
    out = np.empty(cones.shape[:2])
    for c in range(len(cones)):
        for k in range(cones.shape[1]):
            out[c, k] = excess(cones[c, k])
    return out
