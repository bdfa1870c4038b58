"""Lengths and angles along an array of points."""

import math

import numpy as np

from simlab.arrays import Array
from simlab.model.compiled import jit
from simlab.model.rotations import Quaternion, between, conjugate, rotate, rotate_change
from simlab.model.state import ATTITUDE, POINT, TILT, TWIST, unpack
from simlab.model.vectors import norm, read, write


def length(vectors: Array) -> Array:
    return np.asarray(np.sqrt(np.vecdot(vectors, vectors)))


def off_axis_deg(vectors: Array) -> Array:
    """The angle between each vector and the first axis; zero for a zero vector."""
    return np.asarray(np.degrees(np.arctan2(length(vectors[:, 1:]), vectors[:, 0] + 0.0)))


def tilt_deg(points: Array) -> Array:
    upright_part = length(points[:, ATTITUDE.start : TWIST + 1])
    return np.degrees(2.0 * np.arctan2(length(points[:, TILT]), upright_part))


def roll_of(point: Array) -> Quaternion:
    """Upright, with the point's roll angle."""
    half = math.atan2(point[TWIST], point[ATTITUDE.start])
    return math.cos(half), math.sin(half), 0.0, 0.0


@jit
def in_body(points: Array, vectors: Array) -> Array:
    """Rᵀ a, for an inertial vector a at each point."""
    out = np.empty((len(points), 3))
    for k in range(len(points)):
        write(out[k], 0, rotate(conjugate(unpack(points[k]).attitude), read(vectors[k], 0)))
    return out


@jit
def in_body_jacobian(points: Array, vectors: Array, at: int) -> Array:
    """∂(Rᵀ a)/∂point, where a is the three columns from `at`, less a constant."""
    out = np.zeros((len(points), 3, POINT))
    seeds = np.eye(POINT)
    for k in range(len(points)):
        inverse, a = conjugate(unpack(points[k]).attitude), read(vectors[k], 0)
        for j in range(POINT):
            dinverse = conjugate(unpack(seeds[j]).attitude)
            out[k, 0, j], out[k, 1, j], out[k, 2, j] = rotate_change(
                inverse, a, dinverse, read(seeds[j], at)
            )
    return out


@jit
def attitude_difference(points: Array, others: Array) -> Array:
    """The angle of the rotation between each pair of attitudes."""
    out = np.empty(len(points))
    for k in range(len(points)):
        out[k] = norm(between(unpack(points[k]).attitude, unpack(others[k]).attitude))
    return out
