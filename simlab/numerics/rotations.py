"""Scalar-first quaternions. An attitude q turns body vectors into inertial ones."""

import math

from simlab.numerics.compiled import inner
from simlab.numerics.vectors import Vector, add, cross, dot, norm, times, unit

Quaternion = tuple[float, float, float, float]

UPRIGHT = (1.0, 0.0, 0.0, 0.0)


@inner
def imaginary(q: Quaternion) -> Vector:
    """Return a quaternion's vector part."""
    return q[1], q[2], q[3]


@inner
def conjugate(q: Quaternion) -> Quaternion:
    """Return the conjugate, which for a unit quaternion is the inverse rotation."""
    return q[0], -q[1], -q[2], -q[3]


@inner
def add_scaled(q: Quaternion, k: float, p: Quaternion) -> Quaternion:
    """Return q + k p."""
    return q[0] + k * p[0], q[1] + k * p[1], q[2] + k * p[2], q[3] + k * p[3]


@inner
def normalized(q: Quaternion) -> Quaternion:
    """Return q / ‖q‖."""
    u = imaginary(q)
    return add_scaled((0.0, 0.0, 0.0, 0.0), 1.0 / math.sqrt(q[0] * q[0] + dot(u, u)), q)


@inner
def multiply(p: Quaternion, q: Quaternion) -> Quaternion:
    """Return the Hamilton product p ⊗ q."""
    a, b = imaginary(p), imaginary(q)
    x, y, z = add(add(times(p[0], b), times(q[0], a)), cross(a, b))
    return p[0] * q[0] - dot(a, b), x, y, z


@inner
def quaternion_derivative(q: Quaternion, rate: Vector) -> Quaternion:
    """Return q̇ = ½ q ⊗ (0, ω)."""
    return multiply(q, (0.0, 0.5 * rate[0], 0.5 * rate[1], 0.5 * rate[2]))


@inner
def rotate(q: Quaternion, a: Vector) -> Vector:
    """Return R(q) a = a + 2 u × (w a + u × a), for q = (w, u)."""
    u = imaginary(q)
    return add(a, times(2.0, cross(u, add(times(q[0], a), cross(u, a)))))


@inner
def rotate_differential(q: Quaternion, a: Vector, dq: Quaternion, da: Vector) -> Vector:
    """Return the derivative of `rotate` along (dq, da)."""
    u, du = imaginary(q), imaginary(dq)
    through_outer = cross(du, add(times(q[0], a), cross(u, a)))
    through_inner = cross(u, add(times(dq[0], a), cross(du, a)))
    return add(rotate(q, da), times(2.0, add(through_outer, through_inner)))


@inner
def from_rotation_vector(a: Vector) -> Quaternion:
    """Return the quaternion that turns by ‖a‖ radians about a."""
    half = 0.5 * norm(a)
    x, y, z = times(math.sin(half), unit(a))
    return math.cos(half), x, y, z


@inner
def rotation_between(p: Quaternion, q: Quaternion) -> Vector:
    """Return the rotation vector from p to q in p's body frame, the same for q and −q."""
    relative = multiply(conjugate(p), q)
    u = imaginary(relative)
    angle = 2.0 * math.atan2(norm(u), abs(relative[0]))
    return times(math.copysign(angle, relative[0]), unit(u))


@inner
def roll_part(q: Quaternion) -> Quaternion:
    """Return the upright attitude that has the roll angle of q."""
    half = math.atan2(q[1], q[0])
    return math.cos(half), math.sin(half), 0.0, 0.0


@inner
def pointing_along(direction: Vector) -> Quaternion:
    """Return the shortest turn from upright that lays the long axis along `direction`."""
    up, east, north = unit(direction)
    return normalized((1.0 + up + 1e-12, 0.0, -north, east))
