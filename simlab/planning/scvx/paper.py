"""Algorithm 1 with the paper's weights and its linearized product form."""

import math
from dataclasses import replace

import numpy as np

from simlab.model.state import (
    ATTITUDE,
    MASS,
    POINT,
    POSITION,
    RATE,
    ROLL_RATE,
    THRUST,
    TWIST,
    VELOCITY,
)
from simlab.planning.problem import Problem
from simlab.planning.scvx.guesses import from_point_mass, printed_straight_line
from simlab.planning.scvx.triggers import product_cones
from simlab.planning.subproblem.data import (
    Solver,
    Subproblem,
    Weights,
    linearize,
    residuals_of,
    stepped,
)
from simlab.planning.validation.check import Attempt, check_plan

W_VIRTUAL_CONTROL = 1e4
W_TRUST = 0.5
EPSILON_TRUST = 5e-4
EPSILON_VIRTUAL_CONTROL = 1e-6  # unweighted: the printed 1e-8 is below the solvers' accuracy


def in_paper_units(problem: Problem, burn_time_guess: float) -> Problem:
    """Scale so that the wet mass is 2, gravity 1 and the guess 5, as the paper's weights assume."""
    mass, time = problem.start[MASS] / 2, burn_time_guess / 5
    acceleration = problem.model.gravity or problem.scenario.engine.max_thrust / (6.5 * mass)
    scale = np.ones(POINT)
    scale[MASS], scale[THRUST], scale[RATE] = mass, mass * acceleration, 1 / time
    scale[POSITION], scale[VELOCITY] = acceleration * time**2, acceleration * time
    end_weight = problem.end_weight.copy()
    end_weight[ROLL_RATE] = end_weight[ATTITUDE.start] = end_weight[TWIST]
    return replace(problem, scale=scale, time_scale=time, end_weight=end_weight, balanced=False)


def algorithm_1(original: Problem, solver: Solver) -> Attempt:
    """Iterate until the paper's criteria are met and the separate integration agrees."""
    settings = original.scenario.planner
    nodes, guess = settings.nodes, settings.burn_time_guess or original.time_scale
    problem = in_paper_units(original, guess)
    reference = (
        from_point_mass(problem, nodes, guess) if settings.initialization == "3dof" else None
    )
    reference = reference or printed_straight_line(problem, nodes, guess)
    # Every δz_k of the paper holds both times, so they count once for each node.
    trust, time_trust = np.full((nodes, POINT), 2 * W_TRUST), 2 * W_TRUST * nodes
    weights = Weights(1.0, trust, time_trust, time_trust, 0.0, W_VIRTUAL_CONTROL, None)

    iterations, virtual_control = 0, math.inf
    while iterations < settings.max_iterations:
        iterations += 1
        residuals = residuals_of(problem, reference)
        about = linearize(problem, residuals, product_cones(problem, residuals))
        burn = reference.burn_time / problem.time_scale
        step = solver.solve(Subproblem(problem, about, weights, (-0.99 * burn, 100 * burn)), 1e-8)
        if step is None:
            break
        reference, virtual_control = stepped(problem, reference, step), step.virtual_control
        met = virtual_control < EPSILON_VIRTUAL_CONTROL and weights.trust_cost(step) < EPSILON_TRUST
        if met and not check_plan(original, reference).faults:
            break
    return Attempt(reference, check_plan(original, reference), iterations, virtual_control)
