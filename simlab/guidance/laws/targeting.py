"""Choosing the parameters of a quadratic path.

*Guidance* solves for six coefficients, so that the path meets the gate's position and velocity. It
knows no limits. *Targeting* chooses what guidance holds fixed: the quadratic's last value, the time
to go and the lengths of the turns. It keeps the limits as well as it can, and saves propellant.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from simlab.guidance.laws.approach import Approach, ApproachPath
from simlab.guidance.laws.quadratic_path import (
    LACKING,
    MISSES,
    PARAMETERS,
    RESIDUALS,
    SPANS,
    Scales,
    flown,
)
from simlab.support.arrays import Array

STRETCHES = (1.0, 1.4, 0.75, 2.0)  # of a guess of the time to go, tried until one keeps the limits
TOLERATED = 0.02  # a sum of squared excesses that the margins cover
# A path that has come to exceed the limits by more than these two is worse than tracking the last.
MOST_EXCESS, MOST_GROWTH = 0.1, 2.0
SHORTEST_BETWEEN = 0.25  # of the shortest turn: with less, the coefficients have too little effect

MET, NEARLY_MET = 1e-5, 1e-3  # misses, in the problem's scales. Feedback closes the second.
NEWTON_STEPS, HALVINGS = 10, 5
# Targeting weighs the miss lightly at first, which lets it take long steps.
LOOSE_WEIGHT, TIGHT_WEIGHT = 10.0, 100.0
COLD_STEPS, WARM_STEPS, TRIALS = 30, 4, 8
FIRST_DAMPING, LARGEST_STEP = 0.1, 0.5
LEAST_GAIN = 0.01  # of the cost: targeting stops after a step that gains less


class Quadratic(NamedTuple):
    """A quadratic path, with what it was made from."""

    parameters: Array
    residuals: Array
    path: ApproachPath

    @property
    def excess(self) -> float:
        """The sum of the squared excesses over the limits, or infinity if it misses the gate."""
        beyond = self.residuals[LACKING:]
        return float(beyond @ beyond) if _miss(self.residuals) < NEARLY_MET else math.inf


def first_quadratic(approach: Approach, scales: Scales) -> Quadratic | None:
    """Return the path that keeps the limits best, or None if none meets the gate."""
    found = []
    for stretch, guess in product(STRETCHES, (_closed_form, _steady)):
        parameters = guess(approach, scales, stretch * scales.duration)
        for weight in (LOOSE_WEIGHT, TIGHT_WEIGHT):
            parameters = _targeted(approach, scales, parameters, weight, COLD_STEPS)
        found.append(_guided(approach, scales, parameters))
        if found[-1].excess < TOLERATED:
            break
    best = min(found, key=lambda each: each.excess)
    return best if best.excess < math.inf else None


def next_quadratic(
    approach: Approach, scales: Scales, last: Quadratic, elapsed: float
) -> Quadratic | None:
    """Return the path to the last one's targets, or to new ones if it would exceed the limits.

    Return None where the last path is better kept.
    """
    if (rest := _rest(last.parameters, elapsed, scales.shortest)) is None:
        return None
    found = _guided(approach, scales, rest)
    if found.excess > TOLERATED:
        rest = _targeted(approach, scales, rest, TIGHT_WEIGHT, WARM_STEPS)
        found = _guided(approach, scales, rest)
    return found if found.excess < max(MOST_EXCESS, MOST_GROWTH * last.excess) else None


def _miss(residuals: Array) -> float:
    return math.hypot(*residuals[:MISSES].tolist())


def _closed_form(approach: Approach, scales: Scales, duration: float) -> Array:
    """Return Apollo's parameters, which are exact without the air, the turns and saturation."""
    aim, gravity = approach.aim, np.array([approach.model.gravity, 0.0, 0.0])
    gained = np.subtract(aim.velocity, approach.velocity) / duration
    ahead = np.subtract(aim.position, approach.position) / duration - approach.velocity
    last = np.array([aim.thrust, 0.0, 0.0]) - gravity
    first = 12 * ahead / duration - 6 * gained + last
    points = np.array([first, 3 * gained - first - last, last]) + gravity
    return _with_turns(points, scales, duration)


def _steady(approach: Approach, scales: Scales, duration: float) -> Array:
    """Return parameters that only hold the vehicle up. They miss the gate, but keep the limits even
    where the air outweighs the thrust."""
    return _with_turns(np.tile([approach.aim.thrust, 0.0, 0.0], (3, 1)), scales, duration)


def _with_turns(points: Array, scales: Scales, duration: float) -> Array:
    """Return the parameters of these Bézier points, with unhurried turns."""
    turn = min(2 * scales.shortest, duration / 3)
    return np.append(points / scales.acceleration, np.log([turn, duration - 2 * turn, turn]))


def _rest(parameters: Array, elapsed: float, shortest: float) -> Array | None:
    """Return the parameters of what is left after a time, or None if that is little but turns."""
    first, between, last = np.exp(parameters[SPANS:]).tolist()
    duration, first = first + between + last, max(first - elapsed, shortest)
    if (between := duration - elapsed - first - last) < SHORTEST_BETWEEN * shortest:
        return None
    s, points = elapsed / duration, parameters[:SPANS].reshape(3, 3)
    split = np.array([[(1 - s) ** 2, 2 * s * (1 - s), s**2], [0.0, 1 - s, s], [0.0, 0.0, 1.0]])
    return np.append(split @ points, np.log([first, between, last]))


def _solved(matrix: Array, vector: Array) -> Array:
    """Return the solution of a linear system, or no step at all if it is singular."""
    try:
        return np.linalg.solve(matrix, vector)
    except np.linalg.LinAlgError:
        return np.zeros_like(vector)


def _guided(approach: Approach, scales: Scales, parameters: Array) -> Quadratic:
    """Return the path to the gate with these targets, by Newton's method."""
    for _ in range(NEWTON_STEPS):
        here, rows = flown(approach, scales, parameters, MISSES)
        residuals, step = here[0], np.zeros(PARAMETERS)
        step[:MISSES] = _solved(here[1:, :MISSES].T, -residuals[:MISSES])
        for _ in range(HALVINGS):
            (trial,), trial_rows = flown(approach, scales, parameters + step, 0)
            if _miss(trial) < _miss(residuals):
                parameters, residuals, rows = parameters + step, trial, trial_rows
                break
            step /= 2
        else:
            break
        if _miss(residuals) < MET:
            break
    parts = rows[:, 0], rows[:, 1:4], rows[:, 4:7], rows[:, 7:10], rows[:, 10]
    return Quadratic(parameters, residuals, ApproachPath(*(each.copy() for each in parts)))


def _targeted(
    approach: Approach, scales: Scales, parameters: Array, miss_weight: float, steps: int
) -> Array:
    """Return parameters with smaller residuals, by Levenberg and Marquardt's method."""
    weights, damping, identity = np.ones(RESIDUALS), FIRST_DAMPING, np.eye(PARAMETERS)
    weights[:MISSES] = miss_weight
    for _ in range(steps):
        here = weights * flown(approach, scales, parameters, PARAMETERS)[0]
        products = here @ here.T
        cost, gradient, curvature = products[0, 0], products[1:, 0], products[1:, 1:]
        for _ in range(TRIALS):
            step = _solved(curvature + damping * identity, -gradient)
            step *= LARGEST_STEP / max(np.abs(step).max(), LARGEST_STEP)
            trial = weights * flown(approach, scales, parameters + step, 0)[0][0]
            if (gain := 1 - trial @ trial / cost) > 0:
                parameters, damping = parameters + step, damping / 4
                break
            damping *= 6
        if not gain > LEAST_GAIN:
            break
    return parameters
