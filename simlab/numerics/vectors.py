"""Three-vectors as tuples, which compiled code keeps in registers."""

import math
from typing import Any

import numpy as np

from simlab.numerics.compiled import inner
from simlab.support.arrays import Array

Vector = tuple[float, float, float]
Matrix = tuple[Vector, Vector, Vector]

ZERO = (0.0, 0.0, 0.0)
UP = (1.0, 0.0, 0.0)  # inertial; also the body's long axis


def as_vector(values: Any) -> Vector:
    """Return a vector from a sequence of three numbers, or from one number for all three."""
    if isinstance(values, np.ndarray):
        values = values.tolist()
    x, y, z = (values,) * 3 if isinstance(values, (float, int)) else values
    return float(x), float(y), float(z)


@inner
def read(array: Array, at: int) -> Vector:
    """Return the vector that starts at an index of an array."""
    return array[at], array[at + 1], array[at + 2]


@inner
def write(array: Array, at: int, a: Vector) -> None:
    """Write a vector into an array, from an index on."""
    array[at], array[at + 1], array[at + 2] = a


@inner
def add(a: Vector, b: Vector) -> Vector:
    """Return a + b."""
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@inner
def sub(a: Vector, b: Vector) -> Vector:
    """Return a − b."""
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inner
def times(k: float, a: Vector) -> Vector:
    """Return k a."""
    return k * a[0], k * a[1], k * a[2]


@inner
def blend(a: Vector, b: Vector, share: float) -> Vector:
    """Return the linear interpolation a + share (b − a)."""
    return add(a, times(share, sub(b, a)))


@inner
def dot(a: Vector, b: Vector) -> float:
    """Return a · b."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inner
def cross(a: Vector, b: Vector) -> Vector:
    """Return a × b."""
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inner
def norm(a: Vector) -> float:
    """Return ‖a‖."""
    return math.sqrt(dot(a, a))


@inner
def unit(a: Vector) -> Vector:
    """Return a / ‖a‖, and zero for a zero vector."""
    length = norm(a)
    return times(1.0 / length if length > 0.0 else 0.0, a)


@inner
def unit_differential(a: Vector, da: Vector) -> Vector:
    """Return the derivative of `unit` along da."""
    length, direction = norm(a), unit(a)
    across = sub(da, times(dot(direction, da), direction))
    return times(1.0 / length if length > 0.0 else 0.0, across)


@inner
def angle_between(a: Vector, b: Vector) -> float:
    """Return the angle between two vectors, in radians."""
    return math.atan2(norm(cross(a, b)), dot(a, b))


@inner
def limit_norm(a: Vector, most: float) -> Vector:
    """Return a, shortened to the length `most` if it is longer."""
    length = norm(a)
    return times(most / length, a) if length > most else a


@inner
def clipped(a: Vector, most: Vector) -> Vector:
    """Return a, with each component clipped to plus or minus its own limit."""
    x, y, z = most
    return min(max(a[0], -x), x), min(max(a[1], -y), y), min(max(a[2], -z), z)


def off_axis(a: Vector) -> float:
    """Return the angle from the first axis."""
    return math.atan2(math.hypot(a[1], a[2]), a[0])


@inner
def apply(matrix: Matrix, a: Vector) -> Vector:
    """Return the product of a matrix and a vector."""
    return dot(matrix[0], a), dot(matrix[1], a), dot(matrix[2], a)


@inner
def inverse(symmetric: Matrix) -> Matrix:
    """Return the inverse of a symmetric matrix, by Cramer's rule."""
    a, b, c = symmetric
    factor = 1.0 / dot(a, cross(b, c))
    return times(factor, cross(b, c)), times(factor, cross(c, a)), times(factor, cross(a, b))
