"""Lengths and angles along an array of points."""

import numpy as np

from simlab.arrays import Array
from simlab.model.compiled import jit
from simlab.model.rotations import between, conjugate, rotate
from simlab.model.state import ATTITUDE, TILT, TWIST, unpack
from simlab.model.vectors import norm, read, write


def length(vectors: Array) -> Array:
    return np.asarray(np.sqrt(np.vecdot(vectors, vectors)))


def off_axis_deg(vectors: Array) -> Array:
    """The angle between each vector and the first axis; zero for a zero vector."""
    return np.asarray(np.degrees(np.arctan2(length(vectors[:, 1:]), vectors[:, 0] + 0.0)))


def tilt_deg(points: Array) -> Array:
    upright_part = length(points[:, ATTITUDE.start : TWIST + 1])
    return np.degrees(2.0 * np.arctan2(length(points[:, TILT]), upright_part))


@jit
def in_body(points: Array, vectors: Array) -> Array:
    """Rᵀ a, for an inertial vector a at each point."""
    out = np.empty((len(points), 3))
    for k in range(len(points)):
        write(out[k], 0, rotate(conjugate(unpack(points[k]).attitude), read(vectors[k], 0)))
    return out


@jit
def attitude_difference(points: Array, others: Array) -> Array:
    """The angle of the rotation between each pair of attitudes."""
    out = np.empty(len(points))
    for k in range(len(points)):
        out[k] = norm(between(unpack(points[k]).attitude, unpack(others[k]).attitude))
    return out
