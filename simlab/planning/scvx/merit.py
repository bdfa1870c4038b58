"""What an iterate costs, and how firmly the next step is held near it."""

import numpy as np

from simlab.arrays import Array, Mask
from simlab.model.cones import excess
from simlab.model.state import (
    ATTITUDE,
    AXIAL_THRUST,
    MASS,
    POINT,
    RATE,
    SIDE_THRUST,
    STATES,
    VELOCITY,
    thrust_of,
)
from simlab.numerics.compiled import inner, jit
from simlab.numerics.vectors import norm
from simlab.planning.form import soft_limits
from simlab.planning.problem import Problem
from simlab.planning.scvx.triggers import enforced
from simlab.planning.subproblem.data import Residuals

# The trust weights of the components that enter almost linearly, and are held only lightly
_LIGHT = np.full(POINT, 1e-3)
_LIGHT[VELOCITY], _LIGHT[RATE], _LIGHT[AXIAL_THRUST] = 0.05, 0.01, 0.05


def measures(problem: Problem, residuals: Residuals, sides: Mask) -> tuple[float, float, float]:
    """The objective with the smoothing term, the sum of the defects, and the violation."""
    (points, burn_time, _), defect, miss, limits = residuals
    if problem.minimum_time:
        objective = burn_time / problem.time_scale
    else:
        objective = (problem.start.item(MASS) - points.item(-1, MASS)) / problem.scale.item(MASS)
    limits, soft = enforced(limits, sides), soft_limits(problem.form, len(points))
    roughness, defects, violation = _sums(
        points, problem.scale, defect, limits, soft, miss, problem.end_weight
    )
    return objective + problem.smoothing * roughness, defects, violation


@jit
def _sums(
    points: Array,
    scale: Array,
    defect: Array,
    limits: Array,
    soft: Mask,
    miss: Array,
    end_weight: Array,
) -> tuple[float, float, float]:
    return _roughness(points, scale), _total(defect), _violation(limits, soft, miss, end_weight)


@inner
def _roughness(points: Array, scale: Array) -> float:
    """½ ∫ ‖d(side thrust)/dτ‖² dτ, for τ from 0 to 1"""
    total = 0.0
    for k in range(len(points) - 1):
        for j in range(SIDE_THRUST.start, SIDE_THRUST.stop):
            total += ((points[k + 1, j] - points[k, j]) / scale[j]) ** 2
    return total * (len(points) - 1) / 2


@inner
def _total(defect: Array) -> float:
    total = 0.0
    for k in range(len(defect)):
        for i in range(STATES):
            total += abs(defect[k, i])
    return total


@inner
def _violation(limits: Array, soft: Mask, miss: Array, end_weight: Array) -> float:
    """The slack that a subproblem would need for no step at all: one for each node and miss."""
    total = 0.0
    for k in range(limits.shape[1]):
        worst = 0.0
        for c in range(len(limits)):
            if soft[c, k]:
                worst = np.maximum(worst, excess(limits[c, k]))
        total += worst
    for j in range(POINT):
        total += end_weight[j] * abs(miss[j])
    return total


@jit
def trust_weights(points: Array, scale: Array, stiffness: float) -> Array:
    """Weights in the shape of the true curvature.

    Turning a thrust T by a small angle θ, with the body or with the gimbal, wastes T θ²/2 of it.
    """
    trust, mean, firmness = np.empty(points.shape), 0.0, stiffness / len(points)
    for k in range(len(points)):
        mean += norm(thrust_of(points[k])) / len(points)
    mean = max(mean, 0.01 * scale[AXIAL_THRUST])
    for k in range(len(points)):
        thrust = max(norm(thrust_of(points[k])), 0.2 * mean)
        for j in range(POINT):
            weight = _LIGHT[j]
            if ATTITUDE.start <= j < ATTITUDE.stop:
                weight = thrust / mean
            elif SIDE_THRUST.start <= j < SIDE_THRUST.stop:
                weight = scale[j] ** 2 / mean / thrust
            trust[k, j] = firmness * weight
    return trust
