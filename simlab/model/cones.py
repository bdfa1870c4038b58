"""Limits as second-order cones: vectors (t, y) of order one, with ‖y‖ ≤ t where a limit holds.

Each is affine in three numbers q that are measured at an instant. So a limit is a row of a table,
and one compiled loop evaluates all of them. A measure reads the inputs of the interval that starts
there: the point, the next control and the duration Δt.
"""

import math
import struct
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from simlab.model.atmosphere import GRAVITY, air_at
from simlab.model.dynamics import derivative_differential, specific_force, surfaces_differential
from simlab.model.engine import gimbal_travel, gimbal_travel_differential
from simlab.model.state import (
    ATTITUDE,
    DURATION,
    FINS,
    HEIGHT,
    INPUTS,
    MASS,
    NEXT_FINS,
    NEXT_THRUST,
    OFF,
    POINT,
    RATE,
    THRUST,
    TIME,
    VELOCITY,
    add_controls,
    control_of,
    euler_step,
    scaled_difference,
    unpack,
)
from simlab.model.variation import coefficients_at, varying_derivative
from simlab.model.vehicle import Model, variation_at
from simlab.numerics.compiled import allocating, inner, jit, large
from simlab.numerics.packs import zeros
from simlab.numerics.rotations import (
    UPRIGHT,
    Quaternion,
    conjugate,
    imaginary,
    quaternion_derivative,
    rotate,
    rotate_differential,
)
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
    unit_differential,
)
from simlab.support.arrays import Array, Indices

# What q measures, where a is three of the inputs, less an origin:
PLAIN = 0  # a. The limit is convex, and its linearization exact.
MAGNITUDE = 1  # (‖a‖, 0, 0)
LEAN = 2  # (‖(a₁, a₂)‖, 0, 0)
IN_BODY = 3  # Rᵀ a, in a frame that is fixed in the body
POSITION_AHEAD = 4  # a + lead Δt ȧ, for the position,
VELOCITY_AHEAD = 5  # for the velocity,
TILT_AHEAD = 6  # for the quaternion's vector part,
RATE_AHEAD = 7  # and for the body rate
# In these five, a is the thrust at one end of the interval, and b the thrust at the other:
SWING = 8  # (‖a‖ Δt, `engine.gimbal_travel` from a to b)
THROTTLE = 9  # (a · (b − a) / (‖a‖ Δt), 0, 0)
COMMAND = 10  # (b₀ + lead (b₀ − a₀) / Δt, 0, 0): what an engine with a lag of `lead` is told
FIN_RATE = 11  # ((b₀ − a₀) / Δt, 0, 0), where these are one fin angle instead
JUMP = 12  # b − a
# (‖a‖ − lead (P_pad − P), 0, 0): the thrust that a nozzle of area `lead` would give at the pad
AT_THE_PAD = 13
# These two are differentiated numerically:
AIRFLOW = 14  # √(ρ / ρ_pad) a
SPECIFIC_FORCE = 15  # what an accelerometer reads
OWN = 16  # a user's function, which compiled code leaves out

CENTRAL_STEP = 1e-5  # of an input's size, for a central difference
ROWS = 4  # of the longest (t, y). Shorter ones end in zeros.

# For each measure, the inputs that it reads besides a
_READS = np.zeros((OWN, INPUTS), dtype=np.uint8)
_READS[POSITION_AHEAD:JUMP, DURATION] = _READS[POSITION_AHEAD, VELOCITY] = 1
_READS[[IN_BODY, TILT_AHEAD], ATTITUDE] = _READS[TILT_AHEAD, RATE] = 1
_READS[[VELOCITY_AHEAD, RATE_AHEAD], VELOCITY.start : POINT] = _READS[VELOCITY_AHEAD, MASS] = 1
_READS[SWING:AT_THE_PAD, THRUST] = _READS[SWING:AT_THE_PAD, NEXT_THRUST] = 1
_READS[FIN_RATE] = 0
_READS[FIN_RATE, NEXT_FINS.start : TIME] = 1
_READS[[AT_THE_PAD, AIRFLOW], HEIGHT] = _READS[SPECIFIC_FORCE, :POINT] = 1


class Cone(NamedTuple):
    """t = along q₀ + constant;  y = across q[−width:]

    A width of 0 gives a half-space, 2 a cone about the first axis, and 3 a ball. With 1, y is
    `across` q₀.
    """

    measure: int
    at: int  # where a starts among the inputs
    width: int
    along: float
    constant: float
    across: float = 0.0
    origin: Vector = ZERO
    lead: float = 0.0
    frame: Quaternion = UPRIGHT  # turns body vectors into the frame of IN_BODY


RECORD = np.dtype(
    [
        (name, {int: "i8", float: "f8", Vector: "3f8", Quaternion: "4f8"}[kind])
        for name, kind in Cone.__annotations__.items()
    ]
)
_PACKED = struct.Struct("=3q11d")


def records_of(cones: Iterable[Cone]) -> Any:
    """Return the cones as an array of `RECORD`. numpy's own conversion takes four times as long."""
    rows = [_PACKED.pack(*each[:6], *each.origin, each.lead, *each.frame) for each in cones]
    return np.frombuffer(bytearray().join(rows), RECORD)


@inner
def _in_frame(cone: Any, a: Vector) -> Vector:
    return rotate((cone.frame[0], cone.frame[1], cone.frame[2], cone.frame[3]), a)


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
        return imaginary(quaternion_derivative(x.attitude, x.rate))
    whole = varying_derivative(model, x, control_of(inputs))
    return whole.rate if cone.measure == RATE_AHEAD else whole.velocity


@inner
def _slope_change(model: Model, cone: Any, inputs: Array, dinputs: Array) -> Vector:
    """With the coefficients held at those of the local `model`, which is near enough for these."""
    x, dx = unpack(inputs), unpack(dinputs)
    if cone.measure == POSITION_AHEAD:
        return dx.velocity
    if cone.measure == TILT_AHEAD:
        return add(
            imaginary(quaternion_derivative(dx.attitude, x.rate)),
            imaginary(quaternion_derivative(x.attitude, dx.rate)),
        )
    u, du = control_of(inputs), control_of(dinputs)
    whole = derivative_differential(model, x, u, dx, du)
    if model.surfaces.present:
        whole = euler_step(whole, 1.0, surfaces_differential(model, x, u.fins, dx, du.fins))
    return whole.rate if cone.measure == RATE_AHEAD else whole.velocity


@large
def _thinner_air(variation: int, height: float) -> tuple[float, float]:
    """Return how far the pressure is below the pad's, and the derivative of that, which is ρ g
    in the standard atmosphere."""
    air = variation_at(variation).air
    here = air_at(air, height)
    slope = air.per_height * here.pressure if air.per_height else GRAVITY * here.density
    return air.at_pad.pressure - here.pressure, slope


@large
def _of_the_air(model: Model, cone: Any, inputs: Array, dinputs: Array, step: float) -> Vector:
    """Return AIRFLOW or SPECIFIC_FORCE, at the inputs moved by `step` along `dinputs`."""
    x = euler_step(unpack(inputs), step, unpack(dinputs))
    if cone.measure == SPECIFIC_FORCE:
        u = add_controls(control_of(inputs), scaled_difference(OFF, control_of(dinputs), step))
        return specific_force(coefficients_at(model, model.wind, x), x, u)
    thinner = 1.0
    if model.variation:
        air = variation_at(model.variation).air
        thinner = air_at(air, x.position[0]).density / max(air.at_pad.density, 1e-300)
    return times(math.sqrt(thinner), sub(x.velocity, read(cone.origin, 0)))


@inner
def _fin_change(cone: Any, inputs: Array) -> float:
    return float(inputs[cone.at + NEXT_FINS.start - FINS.start] - inputs[cone.at])


@inner
def _measured(model: Model, cone: Any, inputs: Array) -> Vector:
    a, span = sub(read(inputs, cone.at), read(cone.origin, 0)), inputs[DURATION]
    if cone.measure == MAGNITUDE:
        return norm(a), 0.0, 0.0
    if cone.measure == LEAN:
        return norm((0.0, a[1], a[2])), 0.0, 0.0
    if cone.measure == IN_BODY:
        return _in_frame(cone, rotate(conjugate(unpack(inputs).attitude), a))
    if POSITION_AHEAD <= cone.measure <= RATE_AHEAD:
        return add(a, times(cone.lead * span, _slope_of(model, cone, inputs)))
    if cone.measure == SWING:
        _, y, z = gimbal_travel(a, _other_thrust(cone, inputs))
        return norm(a) * span, y, z
    if cone.measure == THROTTLE:
        return dot(unit(a), sub(_other_thrust(cone, inputs), a)) / span, 0.0, 0.0
    if cone.measure == COMMAND:
        b = inputs[NEXT_THRUST.start]
        return b + cone.lead * (b - a[0]) / span, 0.0, 0.0
    if cone.measure == JUMP:
        return sub(_other_thrust(cone, inputs), a)
    if cone.measure == AT_THE_PAD:
        return norm(a) - cone.lead * _thinner_air(model.variation, inputs[HEIGHT])[0], 0.0, 0.0
    if cone.measure == FIN_RATE:
        return _fin_change(cone, inputs) / span, 0.0, 0.0
    if cone.measure >= AIRFLOW:
        return _of_the_air(model, cone, inputs, inputs, 0.0)
    return a


@inner
def _measured_change(model: Model, here: Model, cone: Any, inputs: Array, dinputs: Array) -> Vector:
    a, da = sub(read(inputs, cone.at), read(cone.origin, 0)), read(dinputs, cone.at)
    span, dspan = inputs[DURATION], dinputs[DURATION]
    if cone.measure == MAGNITUDE:
        return dot(unit(a), da), 0.0, 0.0
    if cone.measure == LEAN:
        return dot(unit((0.0, a[1], a[2])), da), 0.0, 0.0
    if cone.measure == IN_BODY:
        q, dq = unpack(inputs).attitude, unpack(dinputs).attitude
        return _in_frame(cone, rotate_differential(conjugate(q), a, conjugate(dq), da))
    if POSITION_AHEAD <= cone.measure <= RATE_AHEAD:
        if dspan:
            da = add(da, times(cone.lead * dspan, _slope_of(model, cone, inputs)))
        return add(da, times(cone.lead * span, _slope_change(here, cone, inputs, dinputs)))
    if SWING <= cone.measure <= THROTTLE:
        b, db = _other_thrust(cone, inputs), _other_thrust(cone, dinputs)
        if cone.measure == SWING:
            _, dy, dz = gimbal_travel_differential(a, b, da, db)
            return dot(unit(a), da) * span + norm(a) * dspan, dy, dz
        rise = dot(unit_differential(a, da), b) + dot(unit(a), sub(db, da))
        return (rise - dot(unit(a), sub(b, a)) * dspan / span) / span, 0.0, 0.0
    if cone.measure == COMMAND:
        rise, db = inputs[NEXT_THRUST.start] - a[0], dinputs[NEXT_THRUST.start]
        return db + cone.lead * (db - da[0] - rise * dspan / span) / span, 0.0, 0.0
    if cone.measure == JUMP:
        return sub(_other_thrust(cone, dinputs), da)
    if cone.measure == AT_THE_PAD:
        slope = _thinner_air(model.variation, inputs[HEIGHT])[1]
        return dot(unit(a), da) - cone.lead * slope * dinputs[HEIGHT], 0.0, 0.0
    if cone.measure == FIN_RATE:
        change = _fin_change(cone, dinputs) - _fin_change(cone, inputs) * dspan / span
        return change / span, 0.0, 0.0
    if cone.measure >= AIRFLOW:
        ahead = _of_the_air(model, cone, inputs, dinputs, CENTRAL_STEP)
        behind = _of_the_air(model, cone, inputs, dinputs, -CENTRAL_STEP)
        return times(0.5 / CENTRAL_STEP, sub(ahead, behind))
    return da


@inner
def _linear_part(cone: Any, q: Vector, out: Array) -> None:
    out[0] = cone.along * q[0]
    if cone.width == 1:
        out[1] = cone.across * q[0]
    elif cone.width == 2:
        _, out[1], out[2] = times(cone.across, q)
    elif cone.width == 3:
        out[1], out[2], out[3] = times(cone.across, q)


@jit
def values(model: Model, table: Any, inputs: Array, rows: Indices, at: Indices) -> Array:
    """Return (t, y) for each cone table[rows[c]], at inputs[at[c]]."""
    out = zeros((len(rows), ROWS))
    _values(model, table, inputs, rows, at, out)
    return out


@large
def _values(
    model: Model, table: Any, inputs: Array, rows: Indices, at: Indices, out: Array
) -> None:
    for c in range(len(rows)):
        cone = table[rows[c]]
        if cone.measure != OWN:
            _linear_part(cone, _measured(model, cone, inputs[at[c]]), out[c])
        out[c, 0] += cone.constant


@jit
def jacobians(
    model: Model, table: Any, inputs: Array, rows: Indices, at: Indices, sizes: Array
) -> Array:
    """Return the Jacobians of `values`, with respect to the inputs in units of their `sizes`."""
    out = zeros((len(rows), ROWS, INPUTS))
    _jacobians(model, table, inputs, (rows, at), sizes, zeros((INPUTS,)), out)
    return out


@large
def _jacobians(
    model: Model,
    table: Any,
    inputs: Array,
    places: tuple[Indices, Indices],
    sizes: Array,
    seed: Array,
    out: Array,
) -> None:
    for c in range(len(out)):
        cone, k = table[places[0][c]], places[1][c]
        if cone.measure == OWN:
            continue
        forces = cone.measure == VELOCITY_AHEAD or cone.measure == RATE_AHEAD
        here = coefficients_at(model, model.wind, unpack(inputs[k])) if forces else model
        for j in range(cone.at, cone.at + 3) if cone.measure <= LEAN else range(INPUTS):
            if sizes[k, j] and (cone.at <= j < cone.at + 3 or _READS[cone.measure, j]):
                seed[j] = sizes[k, j]
                change = _measured_change(model, here, cone, inputs[k], seed)
                _linear_part(cone, change, out[c, :, j])
                seed[j] = 0.0


@allocating
def without_leads(table: Any) -> Any:
    """Return a copy of a table of cones, with each limit on its point and not on a control
    point."""
    out = table.copy()
    for row in range(len(out)):
        if POSITION_AHEAD <= out[row].measure <= RATE_AHEAD:
            out[row].measure = PLAIN
    return out


@inner
def excess(cone: Array) -> float:
    """Return ‖y‖ − t: negative inside the cone."""
    return norm(read(cone, 1)) - float(cone[0])


def excesses(cones: Array) -> Array:
    """Return `excess` for each of an array of cones."""
    y = cones[..., 1:]
    return np.asarray(np.sqrt(np.vecdot(y, y)) - cones[..., 0])
