"""Smoothing the navigated position with the velocity, and the navigated mass with the mass flow.

Each is carried forward by its rate, and pulled toward the navigated value. A position error that
shrinks with the range gives itself away as it does so, and has a Kalman filter of its own.
"""

import math
from typing import NamedTuple

import numpy as np

from simlab.guidance.navigation.accuracy import Navigation
from simlab.guidance.tuning import Tuning
from simlab.model.ground import range_to_site
from simlab.model.planet import local_frame
from simlab.model.state import State
from simlab.numerics.compiled import inner, large
from simlab.numerics.vectors import ZERO, Vector, blend, read, write
from simlab.support.arrays import Array, Array2D, Array3D

# That filter's states on each axis: the position, and three errors in units of their sigmas
POSITION, OF_VELOCITY, STEADY, OF_RANGE = range(4)
ROUGHNESS = 1e-4  # of the range, over the burn: what integrating even a perfect velocity misses
FLOW_DOUBT = 0.03  # of the mass flow: the errors of the thrust and of the specific impulse


class Smoother(NamedTuple):
    """The state of the filters of the position and the mass."""

    states: Array2D  # axes × 4
    covariance: Array3D  # axes × 4 × 4
    last_velocity: Array
    target: Array
    mass: Array  # and its variance


def empty_smoother() -> Smoother:
    """Return a smoother that has yet to be started."""
    return Smoother(np.zeros((3, 4)), np.zeros((3, 4, 4)), np.zeros(3), np.zeros(3), np.zeros(2))


@inner
def _sensed(
    navigation: Navigation, axis: int, distance: float
) -> tuple[float, float, float, float]:
    """The navigated position, as a row on the filter's states."""
    return 1.0, 0.0, navigation.position[axis], navigation.range_share * distance


@large
def start(navigation: Navigation, smoother: Smoother, navigated: State, airborne: bool) -> None:
    """Start the smoother from the first navigation solution."""
    write(smoother.last_velocity, 0, navigated.velocity)
    write(smoother.states[:, POSITION], 0, navigated.position)
    smoother.mass[0], smoother.mass[1] = navigated.mass, navigation.mass**2
    for axis in range(3):
        row, P = (
            _sensed(
                navigation, axis, range_to_site(navigated.position, ZERO, navigation.site_radius)
            ),
            smoother.covariance[axis],
        )
        P[POSITION, POSITION] = row[STEADY] ** 2 + row[OF_RANGE] ** 2
        for j in range(OF_VELOCITY, len(row)):
            P[j, j], P[POSITION, j], P[j, POSITION] = 1.0, -row[j], -row[j]
    if not (airborne or navigation.filtered):  # its height is then known
        smoother.states[0, POSITION], P = 0.0, smoother.covariance[0]
        for j in range(len(P)):
            P[POSITION, j] = P[j, POSITION] = 0.0


@inner
def _pull(navigation: Navigation, span: float) -> float:
    """Its rate k minimizes the variance that is left, (σ_r² k τ + σ_v² τ / k) / (1 + k τ)."""
    if not max(navigation.position):
        return 1.0
    ratio, time = max(navigation.velocity) / max(navigation.position), navigation.time
    rate = max(ratio * (ratio * time + math.hypot(1.0, ratio * time)), 0.5 / time)
    return -math.expm1(-rate * span)


@inner
def _carry(x: Array, P: Array, drift: float, kept: float) -> None:
    """The position has gone wrong by `drift` for a unit error in the velocity, and the errors
    have wandered."""
    x[POSITION] -= drift * x[OF_VELOCITY]
    for j in range(len(x)):
        P[POSITION, j] -= drift * P[OF_VELOCITY, j]
    for j in range(len(x)):
        P[j, POSITION] -= drift * P[j, OF_VELOCITY]
    for i in range(OF_VELOCITY, len(x)):
        x[i] *= kept
        for j in range(len(x)):
            P[i, j] *= kept
            P[j, i] *= kept
        P[i, i] += 1.0 - kept**2


@inner
def _correct(x: Array, P: Array, row: tuple[float, float, float, float], measured: float) -> None:
    gain = (_times(P[0], row), _times(P[1], row), _times(P[2], row), _times(P[3], row))
    variance, innovation = _times(gain, row) + 1e-300, measured - _times(x, row)
    for i in range(len(x)):
        x[i] += gain[i] * innovation / variance
        for j in range(len(x)):
            P[i, j] -= gain[i] * gain[j] / variance


@inner
def _times(a: Array | tuple[float, ...], b: tuple[float, float, float, float]) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3]


@large
def smooth(tuning: Tuning, smoother: Smoother, navigated: State, flow: float, span: float) -> float:
    """Take in one step. Returns the factor by which that has corrected the mass."""
    navigation, (states, covariance, last_velocity, target, mass) = tuning.navigation, smoother
    velocity: Vector = blend(read(last_velocity, 0), navigated.velocity, 0.5)
    if tuning.model.planet:
        velocity = local_frame(tuning.model.planet, navigated.position, velocity).position_rate
    distance = range_to_site(navigated.position, read(target, 0), navigation.site_radius)
    write(last_velocity, 0, navigated.velocity)
    pull = _pull(navigation, span)
    for axis in range(3):
        x, P, measured = states[axis], covariance[axis], navigated.position[axis]
        x[POSITION] += span * velocity[axis]
        if navigation.filtered:
            x[POSITION] = measured
        elif navigation.range_share:
            _carry(x, P, span * navigation.velocity[axis], math.exp(-span / navigation.time))
            P[POSITION, POSITION] += (ROUGHNESS * tuning.reach) ** 2 * span / tuning.burn_time
            _correct(x, P, _sensed(navigation, axis, distance), measured)
        else:
            x[POSITION] += pull * (measured - x[POSITION])

    if not navigation.mass:
        mass[0] = navigated.mass
        return 1.0
    # An error of variance σ² that wanders over a time τ counts as white noise of density 2σ²τ.
    carried, variance = mass[0] - flow * span, mass[1]
    variance += (FLOW_DOUBT * flow) ** 2 * tuning.burn_time * span
    gain = variance / (variance + 2 * navigation.mass**2 * navigation.time / span)
    mass[0], mass[1] = carried + gain * (navigated.mass - carried), (1 - gain) * variance
    return float(mass[0] / carried)


@inner
def smoothed(smoother: Smoother, navigated: State) -> State:
    """Return the navigation solution with the smoothed position and mass in place of its own."""
    mass, position = smoother.mass[0], read(smoother.states[:, POSITION], 0)
    return State(mass, position, navigated.velocity, navigated.attitude, navigated.rate)
