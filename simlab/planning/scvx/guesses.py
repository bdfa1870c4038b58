"""First guesses: the paper's straight line, and its 3-DoF plan."""

import math
from itertools import pairwise

import numpy as np

from simlab.model.geometry import length
from simlab.model.state import (
    ATTITUDE,
    AXIAL_THRUST,
    MASS,
    POINT,
    POSITION,
    RATE,
    STATE,
    VELOCITY,
    unpack,
)
from simlab.numerics.rotations import between, multiply, pointing_along, roll_of
from simlab.planning.point_mass import PointMass, best_duration
from simlab.planning.problem import Problem
from simlab.planning.trajectory import Trajectory


def straight_line(problem: Problem, nodes: int, burn_time: float) -> Trajectory:
    """Every state moves evenly from the start to the end, under an even, upright thrust."""
    engine, model = problem.scenario.engine, problem.model
    start, end = problem.start, problem.end.copy()
    change = (end[VELOCITY] - start[VELOCITY]) / burn_time + [model.gravity, 0.0, 0.0]
    thrust = min(max(start[MASS] * math.hypot(*change), engine.min_thrust), engine.max_thrust)
    burned = (model.flow_per_thrust * thrust + model.flow_of_back_pressure) * burn_time
    end[MASS], end[ATTITUDE] = (
        max(start[MASS] - burned, 0.3 * start[MASS]),
        roll_of(unpack(problem.start).attitude),
    )
    points = np.zeros((nodes, POINT))
    points[:, STATE] = np.linspace(start[STATE], end[STATE], nodes)
    points[:, ATTITUDE] /= length(points[:, ATTITUDE])[:, None]
    points[:, AXIAL_THRUST] = thrust
    return Trajectory(points, burn_time)


def printed_straight_line(problem: Problem, nodes: int, burn_time: float) -> Trajectory:
    """As the paper has it: the mass runs down to the dry mass, and the thrust balances weight."""
    points = straight_line(problem, nodes, burn_time).points
    points[:, MASS] = np.linspace(problem.start[MASS], problem.scenario.vehicle.dry_mass, nodes)
    points[:, AXIAL_THRUST] = points[:, MASS] * problem.model.gravity
    return Trajectory(points, burn_time)


def from_point_mass(problem: Problem, nodes: int, burn_time: float) -> Trajectory | None:
    """The best 3-DoF plan near `burn_time`, with the vehicle laid along its thrust."""
    engine, limits = problem.scenario.engine, problem.scenario.limits
    task = PointMass(
        problem.model,
        problem.start[MASS],
        problem.start[POSITION] - problem.end[POSITION],
        problem.start[VELOCITY],
        problem.end[VELOCITY],
        engine.min_thrust,
        engine.max_thrust,
        lambda to_go: np.full_like(to_go, math.radians(min(limits.max_tilt_deg, 90.0))),
        math.radians(limits.approach_cone_deg),
    )
    plan = best_duration(task, nodes, burn_time / 2.5, burn_time * 2.5, precision=0.04)
    if plan is None:
        return None
    roll = roll_of(unpack(problem.start).attitude)
    attitudes = [multiply(pointing_along(tuple(u)), roll) for u in plan.acceleration.tolist()]
    turns = np.array([between(p, q) for p, q in pairwise(attitudes)])
    points = np.zeros((nodes, POINT))
    points[:, MASS], points[:, POSITION] = plan.mass, plan.position + problem.end[POSITION]
    points[:, VELOCITY], points[:, ATTITUDE] = plan.velocity, attitudes
    points[1:-1, RATE] = (turns[:-1] + turns[1:]) / (2 * plan.times[1])
    points[:, AXIAL_THRUST] = np.maximum(plan.mass * length(plan.acceleration), engine.min_thrust)
    return Trajectory(points, float(plan.times[-1]))
