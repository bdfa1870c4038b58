"""What an iterate costs, and how firmly the next step is held near it."""

from typing import NamedTuple

import numpy as np

from simlab.model.cones import excess
from simlab.model.dynamics import light_flow
from simlab.model.state import (
    ATTITUDE,
    AXIAL_THRUST,
    DURATION,
    FINS,
    MASS,
    POINT,
    RATE,
    SIDE_THRUST,
    STEERING,
    TORQUE,
    VELOCITY,
    control_of,
    thrust_of,
    unpack,
)
from simlab.model.variation import coefficients_at
from simlab.model.vehicle import (
    Model,
    angular_acceleration_per_force,
    angular_acceleration_per_torque,
)
from simlab.numerics.compiled import inner, jit, large
from simlab.numerics.packs import zeros
from simlab.numerics.vectors import norm, read, sub
from simlab.planning.backoff import margin_cost
from simlab.planning.cost import smooth_miss
from simlab.planning.placement import Places
from simlab.planning.problem import Problem
from simlab.planning.subproblem.data import Residuals
from simlab.planning.trajectory import Trajectory
from simlab.scenario.schema import has_constant_mass
from simlab.support.arrays import Array, Indices, Mask

# The trust weights of the components that enter almost linearly, and are held only lightly
_LIGHT = np.full(POINT, 1e-3)
_LIGHT[VELOCITY], _LIGHT[RATE], _LIGHT[AXIAL_THRUST] = 0.05, 0.01, 0.05
_LIGHT[TORQUE] = _LIGHT[FINS] = 0.01
_NO_TIERS = np.zeros((0, 0, 0))

# The least share of the mean thrust, and of an even interval, that a node is weighted for
LEAST_THRUST, LEAST_INTERVAL = 0.2, 0.3
# With its ends held, an angular acceleration α at one node bends the attitude by this times α Δt².
SWING = 0.05
LIFT_SHARE = 0.25  # drag rises with a turn, which makes up for most of its curvature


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
    problem: Problem, residuals: Residuals, places: Places, sampled_at: Places, sampled: Array
) -> Measures:
    """Return the terms of the merit, with the limits at `places` and the (t, y) `sampled` between
    nodes."""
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
    roughness, defect, violation, slacks, margins = _sums(
        (reference.points, problem.scale, residuals.defect, problem.rate_defect_weight),
        (residuals.miss, problem.end_weight),
        (residuals.limits, residuals.placement.soft, *places),
        (sampled, *sampled_at),
        tiers,
    )
    return Measures(objective + problem.smoothing * roughness, defect, violation, slacks, margins)


@jit
def _sums(
    path: tuple[Array, Array, Array, float],
    end: tuple[Array, Array],
    at_nodes: tuple[Array, Mask, Indices, Indices],
    between: tuple[Array, Indices, Indices],
    tiers: tuple[Array, Array],
) -> tuple[float, float, float, Array, float]:
    """The slacks are those that a subproblem would need for no step at all."""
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
def near_places(
    limits: Array, soft: Mask, row: Indices, node: Indices, far: float
) -> tuple[Indices, Indices]:
    """Return the places without those of the soft limits that are more than `far` from binding."""
    rows, nodes, count = row.copy(), node.copy(), 0
    for c in range(len(row)):
        rows[count], nodes[count] = row[c], node[c]
        count += not (soft[row[c]] and excess(limits[row[c], node[c]]) < -far)
    return rows[:count], nodes[:count]


def primer_size(problem: Problem, costates: Array) -> float:
    """Return the mean length of the primer vector, which is the velocity's costate, over its length
    where only the propellant counts. The curvature of turning the thrust grows with it."""
    scale, flow = problem.scale, problem.model.flow_per_thrust * problem.start.item(MASS)
    return _mean_length(costates) * scale.item(MASS) / (flow * scale.item(VELOCITY.start))


@jit
def _mean_length(costates: Array) -> float:
    total = 0.0
    for k in range(len(costates)):
        total += norm(read(costates[k], VELOCITY.start))
    return total / len(costates)


@jit
def repairs(
    costates: Array, defect: Array, penalty: float, prices: Array, slacks: Array
) -> tuple[float, float]:
    """Return what closing the defects costs, and what mending the slacks saves on their penalty."""
    closing, saved = 0.0, 0.0
    for k in range(len(defect)):
        for j in range(defect.shape[1]):
            closing += costates[k, j] * defect[k, j]
    for k in range(len(slacks)):
        saved += (penalty - prices[k]) * slacks[k]
    return closing, saved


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


@large
def _of_the_fins(model: Model, interval: Array, bend: float) -> tuple[float, float]:
    """Return the air's force for a radian of angle of attack, as far as it counts beside a thrust,
    and how far a radian of the fins swings the body between two nodes, which is to its trim."""
    x = unpack(interval)
    here, speed = coefficients_at(model, model.wind, x), norm(sub(x.velocity, model.wind))
    torque = here.surfaces.normal * speed**2 * abs(here.surfaces.station)
    return LIFT_SHARE * here.drag[1] * speed**2, min(
        bend * torque * angular_acceleration_per_torque(here), 1.0
    )


@jit
def trust_weights(model: Model, intervals: Array, scale: Array, stiffness: float) -> Array:
    """Return the trust region's weights, in the shape of the true curvature.

    Turning a thrust T by a small angle θ, with the body or with the gimbal, wastes T θ²/2 of it.
    Between two nodes, whose own attitudes do not show it, steering swings the body too. The
    thrusters' flow γ|M| has the curvature γ/|M| of the parabola that lies just above it.
    """
    nodes, mean, spans = len(intervals), 0.0, 0.0
    for k in range(nodes):
        mean += norm(thrust_of(intervals[k])) / nodes
        spans += intervals[k, DURATION]
    trust, mean = zeros((nodes, POINT)), max(mean, 0.01 * scale[AXIAL_THRUST])
    for k in range(nodes):
        thrust = max(norm(thrust_of(intervals[k])), LEAST_THRUST * mean)
        firmness = stiffness * max(intervals[k, DURATION] / spans, LEAST_INTERVAL / nodes)
        bend = SWING * intervals[k, DURATION] ** 2
        swing = bend * thrust * angular_acceleration_per_force(model)
        for j in range(TORQUE.start, TORQUE.stop):
            axis, flow = j - TORQUE.start, model.flow_per_torque * scale[j]
            weight = thrust / mean * (bend * scale[j] / model.inertia[axis][axis]) ** 2
            firing = max(
                model.flow_per_torque * abs(intervals[k, j]),
                light_flow(model, intervals[k, MASS], control_of(intervals[k])),
            )
            kink = flow**2 / firing * intervals[k, DURATION] / scale[MASS]
            trust[k, j] = firmness * (_LIGHT[j] + weight) + kink
        lift, turn = (
            _of_the_fins(model, intervals[k], bend) if model.surfaces.normal else (0.0, 0.0)
        )
        for j in range(FINS.start, FINS.stop):
            trust[k, j] = firmness * (_LIGHT[j] + (thrust + lift) / mean * (turn * scale[j]) ** 2)
        for j in range(TORQUE.start):
            weight = _LIGHT[j]
            if ATTITUDE.start <= j < ATTITUDE.stop:
                weight = (thrust + lift) / mean
            elif SIDE_THRUST.start <= j < SIDE_THRUST.stop:
                weight = scale[j] ** 2 / mean / thrust * (1 + swing**2)
            trust[k, j] = firmness * weight
    return trust
