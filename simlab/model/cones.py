"""Limits as second-order cones: vectors (t, y) of order one, with ‖y‖ ≤ t where a limit holds.

Each is affine in three numbers q that are measured at a node. So a limit is a row of a table, and
one compiled loop evaluates all of them at all nodes. A measure reads the inputs of the interval
that starts at its node: the point, the next thrust and the duration Δt.
"""

from typing import Any, NamedTuple

import numpy as np

from simlab.arrays import Array
from simlab.model.dynamics import Model, slope, slope_change
from simlab.model.engine import swing, swing_change
from simlab.model.state import (
    ATTITUDE,
    DURATION,
    INPUTS,
    NEXT_THRUST,
    POINT,
    RATE,
    THRUST,
    VELOCITY,
    input_scale,
    thrust_of,
    unpack,
)
from simlab.numerics.compiled import inner, jit, large
from simlab.numerics.rotations import conjugate, imaginary, rotate, rotate_change, turning
from simlab.numerics.vectors import (
    ZERO,
    Vector,
    add,
    dot,
    norm,
    read,
    sub,
    times,
    unit,
    unit_change,
    write,
)

# What q measures, where a is three of the inputs, less an origin:
PLAIN = 0  # a. The limit is convex, and its linearization exact.
MAGNITUDE = 1  # (‖a‖, 0, 0)
IN_BODY = 2  # Rᵀ a
POSITION_AHEAD = 3  # a + lead Δt ȧ, for the position,
TILT_AHEAD = 4  # for the quaternion's vector part,
RATE_AHEAD = 5  # and for the body rate
# In these three, a is the thrust at one end of the interval, and b the thrust at the other:
SWING = 6  # (‖a‖ Δt, `engine.swing` from a to b)
THROTTLE = 7  # (a · (b − a) / (‖a‖ Δt), 0, 0)
COMMAND = 8  # (b₀ + lead (b₀ − a₀) / Δt, 0, 0): what an engine with a lag of `lead` is told
OWN = 9  # a user's function, which the table leaves at zero

ROWS = 4  # of the longest (t, y). Shorter ones end in zeros.


class Cone(NamedTuple):
    """t = along q₀ + constant;  y = across q[−width:]

    A width of 0 gives a half-space, 2 a cone about the first axis, and 3 a ball.
    """

    measure: int
    at: int  # where a starts among the inputs
    width: int
    along: float
    constant: float
    across: float = 0.0
    origin: Vector = ZERO
    lead: float = 0.0


RECORD = np.dtype(
    [
        (name, {int: "i8", float: "f8", Vector: "3f8"}[kind])
        for name, kind in Cone.__annotations__.items()
    ]
)

Reads = tuple[frozenset[int], ...]  # for each of a cone's rows, the inputs that can move it


def reads_of(measure: int, at: int, width: int, t_varies: bool, aero_torque: bool) -> Reads:
    if measure == OWN:
        return (frozenset(range(POINT)),)
    a, span = slice(at, at + 3), slice(DURATION, INPUTS)
    shared = {
        MAGNITUDE: (a,),
        IN_BODY: (a, ATTITUDE),
        POSITION_AHEAD: (span,),
        TILT_AHEAD: (ATTITUDE, RATE, span),
        RATE_AHEAD: (RATE, THRUST, span, *[VELOCITY, ATTITUDE] * aero_torque),
        SWING: (THRUST, NEXT_THRUST, span),
        THROTTLE: (THRUST, NEXT_THRUST, span),
    }
    if measure == COMMAND:
        return (frozenset((at, NEXT_THRUST.start, DURATION)),)
    q = [{at + i} for i in range(3)]
    for i, inputs in enumerate(q):
        inputs.update(*(range(INPUTS)[part] for part in shared.get(measure, ())))
        if measure == POSITION_AHEAD:
            inputs.add(VELOCITY.start + i)
    return tuple(map(frozenset, [q[0] if t_varies else set(), *q[3 - width :]]))


@inner
def _other_thrust(cone: Any, inputs: Array) -> Vector:
    return read(inputs, THRUST.start + NEXT_THRUST.start - cone.at)


@large
def _slope_of(model: Model, cone: Any, inputs: Array) -> Vector:
    """ȧ, for the measures that look ahead."""
    x = unpack(inputs)
    if cone.measure == POSITION_AHEAD:
        return x.velocity
    if cone.measure == TILT_AHEAD:
        return imaginary(turning(x.attitude, x.rate))
    return slope(model, x, thrust_of(inputs)).rate


@inner
def _slope_change(model: Model, cone: Any, inputs: Array, dinputs: Array) -> Vector:
    x, dx = unpack(inputs), unpack(dinputs)
    if cone.measure == POSITION_AHEAD:
        return dx.velocity
    if cone.measure == TILT_AHEAD:
        return add(imaginary(turning(dx.attitude, x.rate)), imaginary(turning(x.attitude, dx.rate)))
    return slope_change(model, x, thrust_of(inputs), dx, thrust_of(dinputs)).rate


@inner
def _measured(model: Model, cone: Any, inputs: Array) -> Vector:
    a, span = sub(read(inputs, cone.at), read(cone.origin, 0)), inputs[DURATION]
    if cone.measure == MAGNITUDE:
        return norm(a), 0.0, 0.0
    if cone.measure == IN_BODY:
        return rotate(conjugate(unpack(inputs).attitude), a)
    if POSITION_AHEAD <= cone.measure <= RATE_AHEAD:
        return add(a, times(cone.lead * span, _slope_of(model, cone, inputs)))
    if cone.measure == SWING:
        _, y, z = swing(a, _other_thrust(cone, inputs))
        return norm(a) * span, y, z
    if cone.measure == THROTTLE:
        return dot(unit(a), sub(_other_thrust(cone, inputs), a)) / span, 0.0, 0.0
    if cone.measure == COMMAND:
        b = inputs[NEXT_THRUST.start]
        return b + cone.lead * (b - a[0]) / span, 0.0, 0.0
    return a


@inner
def _measured_change(model: Model, cone: Any, inputs: Array, dinputs: Array) -> Vector:
    a, da = sub(read(inputs, cone.at), read(cone.origin, 0)), read(dinputs, cone.at)
    span, dspan = inputs[DURATION], dinputs[DURATION]
    if cone.measure == MAGNITUDE:
        return dot(unit(a), da), 0.0, 0.0
    if cone.measure == IN_BODY:
        q, dq = unpack(inputs).attitude, unpack(dinputs).attitude
        return rotate_change(conjugate(q), a, conjugate(dq), da)
    if POSITION_AHEAD <= cone.measure <= RATE_AHEAD:
        if dspan:
            da = add(da, times(cone.lead * dspan, _slope_of(model, cone, inputs)))
        return add(da, times(cone.lead * span, _slope_change(model, cone, inputs, dinputs)))
    if SWING <= cone.measure <= THROTTLE:
        b, db = _other_thrust(cone, inputs), _other_thrust(cone, dinputs)
        if cone.measure == SWING:
            _, dy, dz = swing_change(a, b, da, db)
            return dot(unit(a), da) * span + norm(a) * dspan, dy, dz
        rise = dot(unit_change(a, da), b) + dot(unit(a), sub(db, da))
        return (rise - dot(unit(a), sub(b, a)) * dspan / span) / span, 0.0, 0.0
    if cone.measure == COMMAND:
        rise, db = inputs[NEXT_THRUST.start] - a[0], dinputs[NEXT_THRUST.start]
        return db + cone.lead * (db - da[0] - rise * dspan / span) / span, 0.0, 0.0
    return da


@inner
def _linear_part(cone: Any, q: Vector, out: Array) -> None:
    out[0] = cone.along * q[0]
    if cone.width == 2:
        _, out[1], out[2] = times(cone.across, q)
    elif cone.width == 3:
        out[1], out[2], out[3] = times(cone.across, q)


@inner
def _gather(points: Array, k: int, burn_time: float, inputs: Array) -> None:
    """The inputs at node k. The last node's next thrust is its own."""
    for j in range(POINT):
        inputs[j] = points[k, j]
    write(inputs, NEXT_THRUST.start, thrust_of(points[min(k + 1, len(points) - 1)]))
    inputs[DURATION] = burn_time / (len(points) - 1)


@jit
def values(model: Model, table: Any, points: Array, burn_time: float) -> Array:
    """(t, y) for each cone of the table, at each node of a trajectory."""
    out, inputs = np.zeros((len(table), len(points), ROWS)), np.empty(INPUTS)
    for k in range(len(points)):
        _gather(points, k, burn_time, inputs)
        for c in range(len(table)):
            _linear_part(table[c], _measured(model, table[c], inputs), out[c, k])
            out[c, k, 0] += table[c].constant
    return out


@jit
def jacobians(
    model: Model, table: Any, points: Array, burn_time: float, scale: Array, time_scale: float
) -> Array:
    """Of `values`, with respect to each node's scaled inputs."""
    out = np.zeros((len(table), len(points), ROWS, INPUTS))
    inputs, seed = np.empty(INPUTS), np.zeros(INPUTS)
    sizes = input_scale(scale, time_scale / (len(points) - 1))
    for k in range(len(points)):
        _gather(points, k, burn_time, inputs)
        for c in range(len(table)):
            cone = table[c]
            for j in range(cone.at, cone.at + 3) if cone.measure <= MAGNITUDE else range(INPUTS):
                seed[j] = sizes[j]
                _linear_part(cone, _measured_change(model, cone, inputs, seed), out[c, k, :, j])
                seed[j] = 0.0
    return out


@jit
def back_off(cones: Array, backoff: Array) -> None:
    """Lower each cone's t by its row of `backoff`, stretched over the nodes."""
    last = backoff.shape[1] - 1
    for k in range(cones.shape[1]):
        at = k * last / (cones.shape[1] - 1)
        i = min(int(at), last - 1)
        for c in range(len(cones)):
            cones[c, k, 0] -= backoff[c, i] + (at - i) * (backoff[c, i + 1] - backoff[c, i])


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
