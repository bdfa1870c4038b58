"""The reference path: the subproblem in cvxpy, to be read beside the paper's Problem 2."""

import warnings

import cvxpy as cp
import numpy as np

from simlab.model.state import (
    DURATION,
    MASS,
    NEXT_THRUST,
    POINT,
    SIDE_THRUST,
    STATE,
    STATES,
    THRUST,
)
from simlab.planning.subproblem.data import Step, Subproblem


class ReferenceSolver:
    """ECOS where it is installed, then Clarabel."""

    def __init__(self) -> None:
        self.seconds = 0.0

    def solve(self, subproblem: Subproblem, tolerance: float) -> Step | None:
        problem, about, weights, _ = subproblem
        nodes = len(weights.trust)
        first, last = problem.form.start_rows, np.flatnonzero(problem.form.fixed_at_end)

        # Every variable is a scaled deviation from the reference trajectory.
        z = cp.Variable((nodes, POINT))
        x, u = z[:, STATE], z[:, THRUST]
        s, t_c = cp.Variable(), cp.Variable()
        nu = cp.Constant(np.zeros((nodes - 1, STATES)))
        if weights.virtual_control is not None:
            nu = cp.Variable((nodes - 1, STATES))
        slack = cp.Constant(np.zeros(nodes))
        if weights.slack is not None:
            slack = cp.Variable(nodes, nonneg=True)

        # Boundary conditions
        start = about.start[first]
        constraints = [
            subproblem.burn_bounds[0] <= s,
            s <= subproblem.burn_bounds[1],
            start[:, :POINT] @ z[0] + start[:, POINT] * t_c + about.start_miss[first] == 0,
        ]
        if problem.coast is None:
            constraints.append(t_c == 0)
        else:
            constraints += [subproblem.coast_bounds[0] <= t_c, t_c <= subproblem.coast_bounds[1]]
        miss = about.residuals.miss[last] + z[-1, last]
        if weights.slack is None:
            constraints.append(miss == 0)

        # Dynamics
        dynamics = []
        for k, jacobian in enumerate(about.dynamics):
            A, B_minus = jacobian[:, STATE], jacobian[:, THRUST]
            B_plus, S = jacobian[:, NEXT_THRUST], jacobian[:, DURATION]
            defect = about.residuals.defect[k]
            dynamics.append(
                A @ x[k] + B_minus @ u[k] + B_plus @ u[k + 1] + S * s + defect + nu[k] == x[k + 1]
            )

        # State, control and state-triggered constraints, as simlab.model.limits defines them
        inputs = [cp.hstack([z[k], u[min(k + 1, nodes - 1)], s]) for k in range(nodes)]
        for h, H, place in zip(*about.cones, strict=True):
            rows = len(place.reads)
            for k in place.nodes:
                row = h[k, :rows] + H[k, :rows] @ inputs[k]
                room = row[0] + slack[k] if place.soft else row[0]
                constraints.append(cp.SOC(room, row[1:]) if rows > 1 else room >= 0)

        # Cost
        objective = s if problem.minimum_time else -x[-1, MASS]
        J_vc = cp.sum(cp.abs(nu))
        J_slack = cp.sum(slack) + problem.end_weight[last] @ cp.abs(miss)
        J_tr = (
            cp.sum_squares(cp.multiply(np.sqrt(weights.trust), z))
            + weights.burn_trust * cp.square(s)
            + weights.coast_trust * cp.square(t_c)
        ) / 2
        reference = about.residuals.reference.points / problem.scale
        side_thrust = (weights.objective * reference + z)[:, SIDE_THRUST]
        J_smooth = weights.smoothing * cp.sum_squares(cp.diff(side_thrust, axis=0)) / 2
        cost = (
            weights.objective * objective
            + (weights.virtual_control or 0.0) * J_vc
            + (weights.slack or 0.0) * J_slack
            + J_tr
            + J_smooth
        )

        if not self._minimize(cp.Problem(cp.Minimize(cost), dynamics + constraints)):
            return None
        burn, coast, virtual_control, missed = (float(v.value) for v in (s, t_c, J_vc, J_slack))
        costates = np.array([row.dual_value for row in dynamics])
        return Step(z.value, burn, coast, virtual_control, missed, costates)

    def _minimize(self, program: cp.Problem) -> bool:
        for solver in (cp.ECOS, cp.CLARABEL):
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")  # of inaccuracy, which the defects will show
                    program.solve(solver=solver)
            except (cp.SolverError, ValueError):
                continue
            self.seconds += program.solver_stats.solve_time or 0.0
            if program.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
                return True
        return False
