"""What an iterate costs."""

from typing import NamedTuple

import numpy as np

from simlab.model.cones import excess
from simlab.model.state import (
    MASS,
    POINT,
    RATE,
    STEERING,
    VELOCITY,
)
from simlab.model.vehicle import Model
from simlab.numerics.compiled import inner, jit
from simlab.numerics.packs import zeros
from simlab.numerics.vectors import norm, read
from simlab.planning.backoff import margin_cost
from simlab.planning.cost import smooth_miss
from simlab.planning.placement import Places
from simlab.planning.problem import Problem
from simlab.planning.subproblem.data import Residuals
from simlab.planning.trajectory import Trajectory
from simlab.scenario.schema import has_constant_mass
from simlab.support.arrays import Array, Indices, Mask

LEAST_PRICE = 1.0  # of a violation, since a limit that was not active may become so
AT_THE_PENALTY = 0.9  # a price, as a share of the penalty, that shows slack in use
_NO_TIERS = np.zeros((0, 0, 0))


class Measures(NamedTuple):
    """The terms of the merit function."""

    cost: float  # the objective and the smoothing term
    defect: float  # the sum of the scaled defects
    violation: float  # of the final conditions and the state limits
    slacks: Array  # the part of that at each node
    margins: float  # the cost of the margins that are given up


def cost_in_units(problem: Problem, trajectory: Trajectory) -> float:
    """Return what is minimized, unscaled: propellant, impulse, time, or the user's own cost."""
    if problem.objective:
        return problem.objective.total(trajectory.points, problem.flight_times(trajectory))
    if problem.minimum_time:
        return trajectory.burn_time
    if has_constant_mass(problem.scenario):
        return trajectory.propellant / problem.model.flow_per_thrust
    return trajectory.propellant


def measures(
    problem: Problem, residuals: Residuals, places: Places, sampled: tuple[Array, Indices, Indices]
) -> Measures:
    """Return the terms of the merit, with the limits at `places`. Of those that are `sampled`
    between nodes it is given the (t, y), the rows and the nodes."""
    reference = residuals.reference
    if problem.objective:
        objective = problem.objective.scaled(reference.points, problem.flight_times(reference))
    elif problem.minimum_time:
        objective = reference.burn_time / problem.time_scale
    else:
        used = problem.start.item(MASS) - reference.points.item(-1, MASS)
        objective = used / problem.scale.item(MASS)
    if problem.miss_price:
        objective += problem.miss_price * smooth_miss(residuals.miss)
    tiers = problem.backoff.along(reference)[1:3] if problem.backoff else (_NO_TIERS, _NO_TIERS)
    roughness, defect, violation, slacks, margins = merit_sums(
        (reference.points, problem.scale, residuals.defect, problem.rate_defect_weight),
        (residuals.miss, problem.end_weight),
        (residuals.limits, residuals.placement.soft, *places),
        sampled,
        tiers,
    )
    return Measures(objective + problem.smoothing * roughness, defect, violation, slacks, margins)


@jit
def merit_sums(
    path: tuple[Array, Array, Array, float],
    end: tuple[Array, Array],
    at_nodes: tuple[Array, Mask, Indices, Indices],
    between: tuple[Array, Indices, Indices],
    tiers: tuple[Array, Array],
) -> tuple[float, float, float, Array, float]:
    """Return the controls' roughness, and the later fields of `Measures`. The slacks are those that
    a subproblem would need for no step at all."""
    (points, scale, defect, of_rates), (miss, weight) = path, end
    limits, soft, row, node = at_nodes
    (sampled, sampled_row, after), (depths, prices) = between, tiers
    slacks, violation, margins = zeros((len(points),)), 0.0, 0.0
    for c in range(len(row) + len(after)):
        if c < len(row):
            i, k = row[c], node[c]
            beyond = excess(limits[i, k])
        else:
            i, k = sampled_row[c - len(row)], after[c - len(row)]
            beyond = excess(sampled[c - len(row)])
        if len(depths):
            margins += margin_cost(depths[i, k], prices[i, k], beyond)
            beyond -= depths[i, k, -1]
        if soft[i] or c >= len(row):
            slacks[k] = np.maximum(slacks[k], beyond)
    for k in range(len(points)):
        violation += slacks[k]
    for j in range(POINT):
        violation += weight[j] * abs(miss[j])
    total = _total(defect) - (1 - of_rates) * _total(defect[:, RATE.start : RATE.stop])
    return _roughness(points, scale), total, violation, slacks, margins


@jit
def primer_size(model: Model, start: Array, scale: Array, costates: Array) -> float:
    """Return the mean length of the primer vector, which is the velocity's costate, over its length
    where only the propellant counts. The curvature of turning the thrust grows with it."""
    total, flow = 0.0, model.flow_per_thrust * start[MASS]
    for k in range(len(costates)):
        total += norm(read(costates[k], VELOCITY.start))
    return float(total / len(costates) * scale[MASS] / (flow * scale[VELOCITY.start]))


@jit
def mending_prices(multipliers: Array, firsts: Indices, penalty: float) -> Array:
    """Return what mending a violation at each node will cost.

    It is the penalty only where slack is in use. Elsewhere that would look like curvature, and keep
    every step along a curved limit tiny (the Maratos effect). The multipliers of the equalities
    that end a phase are not unique.
    """
    prices = zeros(multipliers.shape)
    for k in range(len(prices)):
        prices[k] = max(multipliers[k], LEAST_PRICE)
        for first in firsts:
            prices[k] = LEAST_PRICE if k == first - 1 else prices[k]
        prices[k] = penalty if multipliers[k] > AT_THE_PENALTY * penalty else prices[k]
    return prices


@jit
def merits(
    terms: tuple[float, float, float, Array],
    defect: Array,
    costates: Array,
    prices: Array,
    penalty: float,
) -> tuple[float, float]:
    """Return the cost once the defects are closed and the violations mended, to first order.

    And the same with the whole penalty on every violation, as a subproblem would start. The `terms`
    are the cost, the margins, the violation and the slacks of `Measures`.
    """
    cost, margins, violation, slacks = terms
    closing, saved = 0.0, 0.0
    for k in range(len(defect)):
        for j in range(defect.shape[1]):
            closing += costates[k, j] * defect[k, j]
    for k in range(len(slacks)):
        saved += (penalty - prices[k]) * slacks[k]
    penalized = cost + margins + closing + penalty * violation
    return penalized - saved, penalized


@inner
def _roughness(points: Array, scale: Array) -> float:
    """½ ∫ ‖d(side thrust, torque)/dτ‖² dτ, for τ from 0 to 1"""
    total = 0.0
    for k in range(len(points) - 1):
        for j in range(STEERING.start, STEERING.stop):
            total += ((points[k + 1, j] - points[k, j]) / scale[j]) ** 2
    return total * (len(points) - 1) / 2


@inner
def _total(table: Array) -> float:
    total = 0.0
    for k in range(len(table)):
        for i in range(table.shape[1]):
            total += abs(table[k, i])
    return total
