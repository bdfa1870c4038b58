"""Algorithm 1 with the paper's weights and its linearized product form."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from simlab.model.geometry import length
from simlab.model.state import (
    ATTITUDE,
    MASS,
    POINT,
    POSITION,
    RATE,
    ROLL_RATE,
    THRUST,
    TORQUE,
    TWIST,
    VELOCITY,
)
from simlab.planning.phases import retimed
from simlab.planning.placement import Places, places_in
from simlab.planning.problem import Problem
from simlab.planning.scvx.guesses import from_point_mass, printed_straight_line
from simlab.planning.scvx.search import Search
from simlab.planning.subproblem.data import (
    Cones,
    Linearization,
    Solver,
    Subproblem,
    Weights,
    cones_at,
    linearize,
    residuals_of,
    stepped,
)
from simlab.planning.trajectory import Trajectory, segments_of
from simlab.planning.validation.check import Attempt, check_plan
from simlab.scenario.schema import has_constant_mass
from simlab.support.arrays import Array, joined

W_VIRTUAL_CONTROL = 1e4
W_TRUST = 0.5
PAPERS_PROPELLANT = 0.04
EPSILON_TRUST = 5e-4
EPSILON_VIRTUAL_CONTROL = 1e-6  # unweighted: the printed 1e-8 is below the solvers' accuracy


def in_paper_units(problem: Problem, burn_time_guess: float) -> Problem:
    """Scale so that the wet mass is 2, gravity 1 and the guess 5, as the paper's weights assume."""
    mass, time = problem.start[MASS] / 2, burn_time_guess / 5
    acceleration = problem.model.gravity or problem.scenario.engine.max_thrust / (6.5 * mass)
    scale = np.ones(POINT)
    scale[MASS], scale[THRUST], scale[RATE] = mass, mass * acceleration, 1 / time
    scale[POSITION], scale[VELOCITY] = acceleration * time**2, acceleration * time
    scale[TORQUE] = mass * acceleration * scale[POSITION]
    if has_constant_mass(problem.scenario):  # its impulse counts as much as the paper's propellant
        scale[MASS] = problem.scale[MASS] / PAPERS_PROPELLANT
    end_weight = problem.end_weight.copy()
    end_weight[ATTITUDE.start] = end_weight[TWIST]
    end_weight[ROLL_RATE] = max(end_weight[ROLL_RATE], end_weight[TWIST])
    return replace(problem, scale=scale, time_scale=time, end_weight=end_weight, balanced=False)


def _cones(problem: Problem, about: Linearization) -> Cones:
    """A triggered limit is h = −min(g, 0) c ≤ 0, linearized where g < 0 and absent elsewhere.
    Each further condition of its trigger is one more factor of −min(g, 0)."""
    at_nodes = about.residuals.placement.at_nodes
    _, cones = cones_at(problem, about, places_in(at_nodes[: problem.always]))
    for rows in problem.choices:
        nodes = np.flatnonzero(at_nodes[rows[-1]])
        sides = (
            cones_at(problem, about, Places(np.full_like(nodes, row), nodes))[1] for row in rows
        )
        *conditions, (h, dh) = map(_excess_and_gradient, sides)
        active = np.all([minus_g > 0 for minus_g, _ in conditions], axis=0)
        for minus_g, dminus_g in conditions:
            h, dh = minus_g * h, minus_g * dh + h * dminus_g
        value, jacobian = (
            np.zeros((len(nodes), *cones.value.shape[1:])),
            np.zeros((len(nodes), *cones.jacobian.shape[1:])),
        )
        value[:, :1], jacobian[:, 0] = np.where(active, -h, 1.0), -dh * active
        cones = joined(cones, Cones(nodes, nodes, value, jacobian))
    return cones


def _excess_and_gradient(cones: Cones) -> tuple[Array, Array]:
    value, radius = cones.value, length(cones.value[:, 1:])[:, None]
    direction = np.hstack([-np.ones_like(radius), value[:, 1:] / np.maximum(radius, 1e-300)])
    return radius - value[:, :1], (direction[:, None] @ cones.jacobian)[:, 0]


class Iteration(NamedTuple):
    """One iterate of Algorithm 1."""

    trajectory: Trajectory
    virtual_control: float
    converged: bool  # by the paper's two criteria


def first_guess(original: Problem) -> Trajectory:
    """Return the initialization that `planner.initialization` asks for, as the paper states it."""
    settings = original.scenario.planner
    nodes, guess = settings.nodes, settings.burn_time_guess or original.time_scale
    problem = in_paper_units(original, guess)
    reference = (
        from_point_mass(problem, nodes, guess) if settings.initialization == "3dof" else None
    )
    return reference or printed_straight_line(problem, nodes, guess)


def iterations(problem: Problem, solver: Solver, reference: Trajectory) -> Iterator[Iteration]:
    """Yield the iterates of Algorithm 1 on a problem in the paper's units, for as long as its
    subproblems have solutions and `planner.max_iterations` allows."""
    # Every δz_k of the paper holds both times, so they count once for each node.
    nodes, reference = len(reference.times), retimed(problem.phases, reference)
    trust, time_trust = np.full((nodes, POINT), 2 * W_TRUST), 2 * W_TRUST * nodes
    durations = np.full(len(problem.phases), time_trust)
    weights = Weights(1.0, trust, durations, time_trust, 0.0, W_VIRTUAL_CONTROL, None)
    for _ in range(problem.scenario.planner.max_iterations):
        segments = segments_of(reference, reference.firsts)
        about = linearize(problem, residuals_of(problem, reference), segments)
        bounds = np.outer([-0.99, 100.0], segments.durations / problem.time_scale)  # only above 0
        step = solver.solve(
            Subproblem(problem, about, _cones(problem, about), weights, bounds), 1e-8
        )
        if solver.tally.history is not None:
            reached = reference if step is None else stepped(problem, about, step)
            Search(problem, solver).log(
                Search(problem, solver).begin(reached), step, step is not None
            )
        if step is None:
            return
        reference, virtual = stepped(problem, about, step), step.virtual_control
        converged = virtual < EPSILON_VIRTUAL_CONTROL and weights.trust_cost(step) < EPSILON_TRUST
        yield Iteration(reference, virtual, converged)


def algorithm_1(original: Problem, solver: Solver, given: Trajectory | None = None) -> Attempt:
    """Iterate until the paper's criteria are met and the separate integration agrees."""
    now, before = (
        Iteration(given or first_guess(original), math.inf, False),
        solver.tally.subproblems,
    )
    guess = original.scenario.planner.burn_time_guess or original.time_scale
    problem = in_paper_units(original, guess).approached_as(now.trajectory)
    for now in iterations(problem, solver, now.trajectory):  # noqa: B020
        if now.converged and not check_plan(original, now.trajectory).faults:
            break
    count = solver.tally.subproblems - before
    return Attempt(now.trajectory, check_plan(original, now.trajectory), count, now.virtual_control)
