"""First guesses: the paper's straight line, and its 3-DoF plan."""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from simlab.model.geometry import length, tilt_deg
from simlab.model.sizing import BRAKING, landing_site
from simlab.model.state import (
    ATTITUDE,
    AXIAL_THRUST,
    CONTROL,
    GROUND_TRACK,
    MASS,
    POINT,
    POSITION,
    RATE,
    THRUST,
    TORQUE,
    VELOCITY,
    unpack,
)
from simlab.model.variation import gimbal_point_at
from simlab.model.vehicle import with_propulsion
from simlab.numerics.rotations import multiply, pointing_along, roll_part, rotation_between
from simlab.numerics.vectors import UP, ZERO, add, as_vector, cross, limit_norm, times
from simlab.planning.phases import Phase, end_condition_of, retimed, route_through
from simlab.planning.point_mass import PointMass, best_duration
from simlab.planning.problem import Problem
from simlab.planning.trajectory import Trajectory, even_grid
from simlab.scenario.schema import has_constant_mass
from simlab.support.arrays import Array

LIGHTEST = 0.3  # of the starting mass, however long the guess burns
EARLIEST = 0.1  # the least share of a stretch that a guess gives to one phase in it


def straight_line(problem: Problem, nodes: int, burn_time: float) -> Trajectory:
    """Return a guess in which every state moves evenly from start to end, under an even, upright
    thrust.

    With phases, the position goes by way of the places that they must reach.
    """
    model, start, end = problem.model, problem.start, problem.end.copy()
    if not problem.end_weight[GROUND_TRACK].any():
        here = as_vector(start[POSITION]), as_vector(start[VELOCITY])
        end[GROUND_TRACK] = landing_site(problem.phases[-1].scenario, *here)[1:]
    engines = [phase.scenario.engine for phase in problem.phases]
    change = (end[VELOCITY] - start[VELOCITY]) / burn_time + [model.gravity, 0.0, 0.0]
    thrusts = [
        min(max(start[MASS] * math.hypot(*change), e.min_thrust), e.max_thrust) for e in engines
    ]
    if any(phase.switches for phase in problem.phases):  # its burns are then short, and hard
        thrusts = [
            max(BRAKING * e.max_thrust, e.min_thrust) * (e.lit is not False) for e in engines
        ]
    burned = (model.flow_per_thrust * thrusts[-1] + model.flow_of_back_pressure) * burn_time
    end[MASS] = max(start[MASS] - burned, LIGHTEST * start[MASS])
    end[ATTITUDE] = roll_part(unpack(start).attitude)

    shares, corners, edges = _corners(problem, start, end)

    def line(at: Array) -> Array:
        points = np.column_stack([np.interp(at, shares, column) for column in corners.T])
        points[:, ATTITUDE] /= length(points[:, ATTITUDE])[:, None]
        points[:, CONTROL] = 0.0
        return points

    for index, phase in enumerate(problem.phases[:-1]):
        if index + 1 not in edges:
            following = min(edge for edge in edges if edge > index)
            edges[index + 1] = _end_of(
                problem, phase, line, edges[index], edges[following], following - index
            )
    starts = np.array([edges[i] for i in sorted(edges)], dtype=float)
    at, firsts = even_grid(starts, np.arange(len(engines)), nodes, problem.finest / burn_time)
    guess = Trajectory(line(at), burn_time * at, 0.0, tuple(firsts.tolist()))
    guess.points[:, AXIAL_THRUST] = np.array(thrusts)[guess.phase_of_node]
    for phase, its in zip(problem.phases, guess.phases, strict=True):
        if phase.until and phase.until.tilt_deg and not tilt_deg(guess.points[its]).any():
            _lean(guess.points[its.stop - 1 : its.stop + 1], phase.until.tilt_deg)
        if phase.velocity is not None:
            guess.points[its, AXIAL_THRUST] = guess.points[its, MASS] * model.gravity
    return retimed(problem.phases, _trimmed(problem, guess))


def _trimmed(problem: Problem, guess: Trajectory) -> Trajectory:
    """A thrust that missed the centre of mass would tumble the guess between its nodes. The gimbal
    aims at that as far as it can, and a torque holds the rest."""
    model, points = problem.model, guess.points
    if not (model.variation or any(model.gimbal_point[1:]) or problem.propulsions[:, 2:].any()):
        return guess
    widest = math.tan(math.radians(problem.phases[-1].scenario.engine.max_gimbal_deg))
    for point, phase in zip(points, guess.phase_of_node, strict=True):
        arm = gimbal_point_at(
            with_propulsion(model, *problem.phases[phase].propulsion), point.item(MASS)
        )
        aim = limit_norm(times(1.0 / arm[0], (0.0, arm[1], arm[2])), widest) if widest else ZERO
        thrust = times(point.item(AXIAL_THRUST), add(UP, aim))
        point[THRUST], point[TORQUE] = (
            thrust,
            cross(thrust, arm) * problem.free_in_phases[phase, TORQUE],
        )
    return guess


def _corners(problem: Problem, start: Array, end: Array) -> tuple[Array, Array, dict[int, float]]:
    """The shares of the burn at the route's corners, their points, and the same shares by the
    phase that starts there."""
    if len(problem.phases) == 1:
        return np.array([0.0, 1.0]), np.array([start, end]), {0: 0.0, 1: 1.0}
    segments = route_through(problem.phases, start[POSITION], start[VELOCITY], start.item(MASS))
    durations = np.array([segment.duration for segment in segments])
    known = [each.engine_first or problem.phases[each.last_phase].duration for each in segments]
    least = EARLIEST * durations.sum() * np.logical_not(np.array(known, dtype=bool))
    times = np.cumsum([0.0, *np.maximum(durations, least)])
    corners = start + (times / times[-1])[:, None] * (end - start)
    corners[1:-1, POSITION] = np.reshape([segment.to for segment in segments[:-1]], (-1, 3))
    for k, segment in enumerate(segments[:-1], 1):
        through = (corners[k + 1, POSITION] - corners[k - 1, POSITION]) / (
            times[k + 1] - times[k - 1]
        )
        corners[k, VELOCITY] = segment.velocity or through
        airflow = problem.model.wind - corners[k, VELOCITY]
        if segment.engine_first and airflow[0] > 0:
            roll = roll_part(unpack(start).attitude)
            corners[k, ATTITUDE] = multiply(pointing_along(as_vector(airflow)), roll)
    if not problem.end_weight[GROUND_TRACK].any():
        corners[-1, GROUND_TRACK] = segments[-1].to[1:]
    if problem.free_attitude and segments[0].engine_first:
        corners[0, ATTITUDE] = corners[1, ATTITUDE]
    shares = (times / times[-1]).tolist()
    phases = [0, *(segment.last_phase + 1 for segment in segments)]
    return np.array(shares), corners, dict(zip(phases, shares, strict=True))


def _end_of(
    problem: Problem,
    phase: Phase,
    line: Callable[[Array], Array],
    first: float,
    last: float,
    phases: int,
) -> float:
    """Where the line first reaches the phase's end condition, or else an even share of what so many
    `phases` have between them."""
    if condition := end_condition_of(phase.until, problem.scale):
        at = np.linspace(first, last, 50)
        crossed = np.flatnonzero(np.diff(condition.read(line(at)) > condition.value))
        if len(crossed):
            spare = EARLIEST * (last - first)
            return float(np.clip(at[crossed[0]], first + spare, last - spare))
    return first + (last - first) / phases


def _lean(points: Array, tilt_deg: float) -> None:
    """Toward the pad. Upright, the tilt has no slope to follow."""
    _, east, north = points[0, POSITION]
    bearing, angle = math.atan2(-north, -east), math.radians(tilt_deg)
    nose = (
        math.cos(angle),
        math.sin(angle) * math.cos(bearing),
        math.sin(angle) * math.sin(bearing),
    )
    points[:, ATTITUDE] = multiply(pointing_along(nose), unpack(points[0]).attitude)


def printed_straight_line(problem: Problem, nodes: int, burn_time: float) -> Trajectory:
    """Return the paper's guess: the mass runs down to the dry mass, and the thrust balances
    weight."""
    guess = straight_line(problem, nodes, burn_time)
    points, masses = guess.points, (problem.start[MASS], problem.scenario.vehicle.dry_mass)
    if not has_constant_mass(problem.scenario):
        points[:, MASS] = np.interp(guess.times, (0.0, burn_time), masses)
    points[:, AXIAL_THRUST] = (
        points[:, MASS] * problem.model.gravity * (points[:, AXIAL_THRUST] > 0)
    )
    return guess


def from_point_mass(problem: Problem, nodes: int, burn_time: float) -> Trajectory | None:
    """Return the best 3-DoF plan near `burn_time`, with the vehicle laid along its thrust.

    It knows of no phases, so there is none for a landing that has several.
    """
    if len(problem.phases) > 1:
        return None
    engine, limits = problem.phases[0].scenario.engine, problem.phases[0].scenario.limits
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
    roll = roll_part(unpack(problem.start).attitude)
    attitudes = [multiply(pointing_along(tuple(u)), roll) for u in plan.acceleration.tolist()]
    turns = np.array([rotation_between(p, q) for p, q in pairwise(attitudes)])
    points = np.zeros((nodes, POINT))
    points[:, MASS], points[:, POSITION] = plan.mass, plan.position + problem.end[POSITION]
    points[:, VELOCITY], points[:, ATTITUDE] = plan.velocity, attitudes
    points[1:-1, RATE] = (turns[:-1] + turns[1:]) / (2 * plan.times[1])
    points[:, AXIAL_THRUST] = np.maximum(plan.mass * length(plan.acceleration), engine.min_thrust)
    return _trimmed(problem, Trajectory(points, plan.times))
