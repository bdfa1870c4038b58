"""Successive convexification with a trust weight that follows the problem's curvature."""

import math
from typing import NamedTuple

import numpy as np

from simlab.arrays import Array, Mask
from simlab.model.geometry import length
from simlab.model.state import ATTITUDE, AXIAL_THRUST, MASS, RATE, SIDE_THRUST, THRUST, VELOCITY
from simlab.planning.problem import Problem
from simlab.planning.sides import either_or_cones, released
from simlab.planning.subproblem import (
    Linearization,
    Solver,
    Step,
    Subproblem,
    Weights,
    linearize,
    stepped,
)
from simlab.planning.trajectory import Trajectory

PENALTY = 30.0  # on slack, against a cost of order one


class Iterate(NamedTuple):
    about: Linearization
    sides: Mask  # triggered limits × nodes: True where the constraint is enforced
    stiffness: float  # multiplies the trust weights
    penalty: float
    costates: Array  # from the subproblem that led here
    cost: float  # the objective and the smoothing term
    defect: float  # the sum of the scaled defects
    violation: float  # of the final conditions and the state limits

    @property
    def trajectory(self) -> Trajectory:
        return self.about.reference

    @property
    def merit(self) -> float:
        """The cost once the defects are closed, to first order, with the penalty on violations."""
        closing = float(np.vdot(self.costates, self.about.dynamics.defect))
        return self.cost + closing + self.penalty * self.violation


class Search:
    """The iterations on one problem, counted."""

    def __init__(
        self, problem: Problem, solver: Solver, virtual_control: bool = False, softest: float = 0.02
    ) -> None:
        self.problem, self.solver, self.virtual_control = problem, solver, virtual_control
        self.softest = softest  # the least stiffness
        self.iterations = 0

    def begin(self, guess: Trajectory, sides: Mask, penalty: float = PENALTY) -> Iterate:
        cones = either_or_cones(self.problem, guess.points, sides)
        about = linearize(self.problem, guess, cones)
        defect = about.dynamics.defect
        measures = self._cost(guess), float(np.abs(defect).sum()), self._violation(about)
        return Iterate(
            about, sides, max(1.0, self.softest), penalty, np.zeros(defect.shape), *measures
        )

    def descend(
        self, now: Iterate, most: int, enough: float, defect: float = 0.05, rival: float = math.inf
    ) -> Iterate:
        """Iterate until a step gains less than `enough` and leaves less than `defect`, or until
        the merit of a `rival` is plainly out of reach.

        A step promises a merit. What the nonlinear model falls short of it is the curvature along
        the step, and the trust weight is moved to match, as if it were the Hessian.
        """
        for _ in range(most):
            weights = self._weights(now, objective=1.0)
            step = self._solve(now, weights, min(enough / 20, 1e-3))
            if step is None:
                if now.stiffness > 100:
                    break
                now = now._replace(stiffness=10 * now.stiffness)
                continue
            trajectory = stepped(self.problem, now.trajectory, step)
            sides = released(self.problem, trajectory.points, now.sides)
            after = self.begin(trajectory, sides, now.penalty)._replace(costates=step.costates)
            promised = after.cost + now.penalty * (step.slack + step.virtual_control)
            gain = abs(now._replace(costates=step.costates).merit - promised)
            curvature = after.merit - promised
            wild = curvature > 8 * gain and after.defect > max(now.defect, 0.1)
            if wild or not np.isfinite(after.defect):
                now = now._replace(stiffness=4 * now.stiffness)
                continue
            # A stiff trust region makes every gain small, so it proves less.
            gain *= min(max(now.stiffness, 1.0), 10.0)
            settled = gain < enough * max(promised, 1.0) and (sides == now.sides).all()
            factor = min(max(1.2 * curvature / max(weights.trust_cost(step), 1e-12), 0.4), 4.0)
            if after.defect > max(0.8 * now.defect, 10.0):  # too far out to trust the costates
                factor = 4.0
            now = after._replace(stiffness=min(max(factor * now.stiffness, self.softest), 1e6))
            settled |= promised - 3 * gain > rival
            if (settled and now.defect < defect) or now.defect > 1e4:
                break
        return now

    def project(self, now: Iterate) -> Iterate:
        """One Newton step onto the constraints, with no regard to the objective."""
        step = self._solve(now, self._weights(now._replace(stiffness=10.0), objective=0.0), 1e-7)
        if step is None:
            return now
        return self.begin(stepped(self.problem, now.trajectory, step), now.sides, now.penalty)

    def _solve(self, now: Iterate, weights: Weights, tolerance: float) -> Step | None:
        self.iterations += 1
        burn = now.trajectory.burn_time / self.problem.time_scale
        subproblem = Subproblem(self.problem, now.about, weights, (-0.3 * burn, 0.5 * burn))
        return self.solver.solve(subproblem, tolerance)

    def _weights(self, now: Iterate, objective: float) -> Weights:
        """Trust weights in the shape of the true curvature.

        Turning a thrust T by a small angle θ, with the body or with the gimbal, wastes T θ²/2 of
        it. The other variables enter almost linearly, and are held only lightly.
        """
        points, scale = now.trajectory.points, self.problem.scale
        thrust = length(points[:, THRUST])[:, None]
        mean = max(thrust.sum() / len(points), 0.01 * scale[AXIAL_THRUST])
        thrust = np.maximum(thrust, 0.2 * mean)
        trust = np.full(points.shape, 1e-3)
        trust[:, VELOCITY], trust[:, RATE], trust[:, AXIAL_THRUST] = 0.05, 0.01, 0.05
        trust[:, ATTITUDE] = thrust / mean
        trust[:, SIDE_THRUST] = scale[SIDE_THRUST.start] ** 2 / mean / thrust
        return Weights(
            objective=objective,
            trust=trust * (now.stiffness / len(points)),
            burn_trust=0.3 * now.stiffness,
            coast_trust=0.3 * now.stiffness,
            smoothing=self.problem.smoothing * (len(points) - 1),
            virtual_control=now.penalty if self.virtual_control else None,
            slack=now.penalty,
        )

    def _cost(self, trajectory: Trajectory) -> float:
        problem, points = self.problem, trajectory.points
        change = (points[1:, SIDE_THRUST] - points[:-1, SIDE_THRUST]) / problem.scale[SIDE_THRUST]
        roughness = problem.smoothing * len(change) * float(np.vdot(change, change)) / 2
        if problem.minimum_time:
            return trajectory.burn_time / problem.time_scale + roughness
        return float((problem.start[MASS] - points[-1, MASS]) / problem.scale[MASS]) + roughness

    def _violation(self, about: Linearization) -> float:
        worst = np.zeros(len(about.reference.points))
        for cone in about.cones:
            if cone.on_state:
                span = worst[cone.first : cone.first + len(cone.value)]
                np.maximum(span, cone.excess(), out=span)
        return float(worst.sum() + np.abs(about.miss) @ self.problem.end_weight[about.end])
