"""Successive convexification with a trust weight that follows the problem's curvature."""

import math
from typing import NamedTuple

import numpy as np

from simlab.arrays import Array, Mask
from simlab.planning.problem import Problem
from simlab.planning.scvx.merit import measures, trust_weights
from simlab.planning.scvx.triggers import either_or_cones, released
from simlab.planning.subproblem.data import (
    Residuals,
    Solver,
    Step,
    Subproblem,
    Weights,
    linearize,
    residuals_of,
    stepped,
)
from simlab.planning.trajectory import Trajectory

PENALTY = 30.0  # on slack, against a cost of order one


class Iterate(NamedTuple):
    residuals: Residuals
    sides: Mask  # triggered limits × nodes: True where the constraint is enforced
    stiffness: float  # multiplies the trust weights
    penalty: float
    costates: Array  # from the subproblem that led here
    cost: float  # the objective and the smoothing term
    defect: float  # the sum of the scaled defects
    violation: float  # of the final conditions and the state limits

    @property
    def trajectory(self) -> Trajectory:
        return self.residuals.reference

    @property
    def merit(self) -> float:
        """The cost once the defects are closed, to first order, with the penalty on violations."""
        closing = float(np.vdot(self.costates, self.residuals.defect))
        return self.cost + closing + self.penalty * self.violation


class Search:
    """The iterations on one problem, counted."""

    def __init__(
        self,
        problem: Problem,
        solver: Solver,
        virtual_control: bool = False,
        softest: float = 0.02,
        objective: float = 1.0,
    ) -> None:
        self.problem, self.solver, self.virtual_control = problem, solver, virtual_control
        self.softest = softest  # the least stiffness
        self.objective = objective  # its weight; at 0 a descent only mends what is broken
        self.iterations = 0

    def begin(self, guess: Trajectory, sides: Mask, penalty: float = PENALTY) -> Iterate:
        residuals, stiffness = residuals_of(self.problem, guess), max(1.0, self.softest)
        costates, found = np.zeros(residuals.defect.shape), measures(self.problem, residuals, sides)
        return Iterate(residuals, sides, stiffness, penalty, costates, *found)

    def descend(
        self, now: Iterate, most: int, enough: float, defect: float = 0.05, rival: float = math.inf
    ) -> Iterate:
        """Iterate until a step gains less than `enough` and leaves less than `defect`, or until
        the merit of a `rival` is plainly out of reach.

        A step promises a merit. What the nonlinear model falls short of it is the curvature along
        the step, and the trust weight is moved to match, as if it were the Hessian.
        """
        for _ in range(most):
            weights = self._weights(now, self.objective)
            step = self._solve(now, weights, min(enough / 20, 1e-3))
            if step is None:
                if now.stiffness > 100:
                    break
                now = now._replace(stiffness=10 * now.stiffness)
                continue
            trajectory = stepped(self.problem, now.trajectory, step)
            sides = released(self.problem, trajectory, now.sides)
            after = self.begin(trajectory, sides, now.penalty)
            same_sides = sides.tobytes() == now.sides.tobytes()
            if enough == math.inf and same_sides and after.defect < defect:
                return after  # any gain would do, so none is worked out
            after = after._replace(costates=step.costates)
            promised = after.cost + now.penalty * (step.slack + step.virtual_control)
            gain = abs(now._replace(costates=step.costates).merit - promised)
            curvature = after.merit - promised
            wild = curvature > 8 * gain and after.defect > max(now.defect, 0.1)
            if wild or not math.isfinite(after.defect):
                now = now._replace(stiffness=4 * now.stiffness)
                continue
            # A stiff trust region makes every gain small, so it proves less.
            gain *= min(max(now.stiffness, 1.0), 10.0)
            settled = gain < enough * max(promised, 1.0) and same_sides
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
        cones = either_or_cones(self.problem, now.residuals, now.sides)
        about = linearize(self.problem, now.residuals, cones)
        subproblem = Subproblem(self.problem, about, weights, (-0.3 * burn, 0.5 * burn))
        return self.solver.solve(subproblem, tolerance)

    def _weights(self, now: Iterate, objective: float) -> Weights:
        points = now.trajectory.points
        return Weights(
            objective=objective,
            trust=trust_weights(points, self.problem.scale, now.stiffness),
            burn_trust=0.3 * now.stiffness,
            coast_trust=0.3 * now.stiffness,
            smoothing=self.problem.smoothing * (len(points) - 1),
            virtual_control=now.penalty if self.virtual_control else None,
            slack=now.penalty,
        )
