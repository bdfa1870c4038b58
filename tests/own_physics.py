"""Effects, metrics and laws with options, as a user might write them, well and badly."""

import math

import numba
import numpy as np

import simlab
from simlab.numerics.rotations import conjugate, rotate

NO_TORQUE = (0.0, 0.0, 0.0)


def spring(time, state, stiffness, rest):
    """Toward a point, through the centre of mass."""
    return -stiffness * (state.position - rest) @ state.rotation, NO_TORQUE


@numba.njit
def compiled_spring(time, state, stiffness, rest):
    return rotate(conjugate(state.attitude), -stiffness * (state.position - rest)), NO_TORQUE


def push(time, state, force):
    return np.array([0.0, force, 0.0]) @ state.rotation, NO_TORQUE


class Flywheel:
    """Friction hands its angular momentum to the body."""

    def __init__(self, first):
        self.states, self.units = {"momentum": first}, {"momentum": "N m s"}

    def loads(self, time, state, momentum, decay):
        return NO_TORQUE, (decay * momentum, 0.0, 0.0)

    def rates(self, time, state, momentum, decay):
        return [-decay * momentum]


class CompiledFlywheel(Flywheel):
    loads = staticmethod(
        numba.njit(lambda t, x, momentum, decay: (NO_TORQUE, (decay * momentum, 0.0, 0.0)))
    )
    rates = staticmethod(numba.njit(lambda t, x, momentum, decay: (-decay * momentum,)))


class RandomPush:
    def __init__(self, random):
        self.force = random.normal(size=3)

    def loads(self, time, state):
        return self.force, NO_TORQUE


def faulty(time, state, fault):
    if time > 1.0:
        if fault == 1:
            raise ValueError("snapped")
        if fault == 2:
            return np.full(3, np.nan), np.zeros(3)
        if fault == 3:
            return np.zeros(2), np.zeros(3)
    return np.zeros(3), np.zeros(3)


compiled_faulty = numba.njit(faulty)


def interrupted(time, state):
    raise KeyboardInterrupt


def drift(flight):
    return abs(flight.position.sel(axis="east") - flight.position[0, 1]).max()


drift.unit = "m"


def faulty_metric(flight):
    """Fails as the starting height says."""
    height = round(float(flight.position[0, 0]))
    return {1501: math.nan, 1502: flight.mass, 1503: None}.get(height, 1 / (height - 1504))


class Same(simlab.laws.Scvx):
    pass


class Gains(simlab.laws.Polynomial):
    """Gives up at once, with its options and a random number as the reason."""

    def update(self, estimate):
        options = self.scenario.guidance.options
        raise simlab.NoSolution(f"{options['gains']} {options['mode']} {estimate.random.random()}")


def _inside_the_sphere(point):
    return 60.0 - np.linalg.norm(point.position - SPHERE)


SPHERE = np.array([490.0, 170.0, 95.0])
keep_out = simlab.Constraint(_inside_the_sphere, "keep_out", "m")
keep_out_by_trigger = simlab.TriggeredConstraint(
    lambda point: -1.0, _inside_the_sphere, "keep_out", "m"
)
quick = simlab.Cost(running=lambda point: 1.0)


@numba.njit
def toppling(time, state, stiffness):
    """A torque that grows with the tilt, as the air's does on a vehicle that is unstable in it."""
    return np.zeros(3), 2 * stiffness * state.attitude[1:] * np.array([0.0, 1.0, 1.0])
