"""Lengths and angles along an array of points."""

import numpy as np

from simlab.model.state import ATTITUDE, THRUST, TILT, TWIST, unpack
from simlab.numerics.compiled import jit
from simlab.numerics.packs import zeros
from simlab.numerics.rotations import conjugate, rotate, rotation_between
from simlab.numerics.vectors import norm, read, write
from simlab.support.arrays import Array


def length(vectors: Array) -> Array:
    """Return the Euclidean norm of each vector."""
    return np.asarray(np.sqrt(np.vecdot(vectors, vectors)))


def off_axis_deg(vectors: Array) -> Array:
    """Return the angle between each vector and the first axis; zero for a zero vector."""
    return np.asarray(np.degrees(np.arctan2(length(vectors[:, 1:]), vectors[:, 0] + 0.0)))


def tilt_deg(points: Array) -> Array:
    """Return the angle between the long axis and the vertical, at each point."""
    upright_part = length(points[:, ATTITUDE.start : TWIST + 1])
    return np.degrees(2.0 * np.arctan2(length(points[:, TILT]), upright_part))


def gimbal_rates_deg(times: Array, points: Array) -> Array:
    """Return the fastest turn of a thrust T that is linear from a to b: ‖a × b‖ / (Δt min ‖T‖²).

    Each point has that of the interval after it, and the last that of the interval before.
    """
    a, change = points[:-1, THRUST], np.diff(points[:, THRUST], axis=0)
    nearest = -np.vecdot(a, change) / np.maximum(np.vecdot(change, change), 1e-300)
    least = length(a + np.clip(nearest, 0.0, 1.0)[:, None] * change)
    rates = length(np.cross(a, change)) / np.maximum(np.diff(times) * least**2, 1e-300)
    return np.degrees(np.append(rates, rates[-1]))


def throttle_rates(times: Array, points: Array) -> Array:
    """Return the fastest change in ‖T‖ over each interval, which is at one of its ends."""
    thrust = points[:, THRUST]
    direction, change = (
        thrust / np.maximum(length(thrust), 1e-300)[:, None],
        np.diff(thrust, axis=0),
    )
    fastest = np.maximum(-np.vecdot(direction[:-1], change), np.vecdot(direction[1:], change))
    rates = fastest / np.diff(times)
    return np.append(rates, rates[-1])


@jit
def in_body(points: Array, vectors: Array) -> Array:
    """Return Rᵀ a, for an inertial vector a at each point."""
    out = zeros((len(points), 3))
    for k in range(len(points)):
        write(out[k], 0, rotate(conjugate(unpack(points[k]).attitude), read(vectors[k], 0)))
    return out


@jit
def attitude_difference(points: Array, others: Array) -> Array:
    """Return the angle of the rotation between each pair of attitudes."""
    out = zeros((len(points),))
    for k in range(len(points)):
        out[k] = norm(rotation_between(unpack(points[k]).attitude, unpack(others[k]).attitude))
    return out
