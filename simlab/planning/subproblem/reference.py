"""The reference path: the subproblem in cvxpy, to be read beside the paper's Problem 2."""

import warnings

import cvxpy as cp
import numpy as np

from simlab.model.cones import ROWS
from simlab.model.state import (
    CONTROL,
    DURATION,
    MASS,
    NEXT_CONTROL,
    POINT,
    STATE,
    STATES,
    STEERING,
)
from simlab.planning.subproblem.data import Step, Subproblem, Tally


class ReferenceSolver:
    """ECOS where it is installed, then Clarabel."""

    def __init__(self) -> None:
        self.tally = Tally()

    def solve(self, subproblem: Subproblem, tolerance: float) -> Step | None:
        """Return the subproblem's solution, or None if none is found."""
        problem, about, cones, weights, (least, most) = subproblem
        nodes = len(weights.trust)
        first, last = problem.start_rows, np.flatnonzero(problem.end_weight)

        # Every variable is a scaled deviation from the reference trajectory.
        z = cp.Variable((nodes, POINT))
        x, u = z[:, STATE], z[:, CONTROL]
        s, t_c = cp.Variable(len(least)), cp.Variable()  # the segments' durations, and the coast
        s_k = s[about.segments.of_node]
        t_k = t_c + np.tri(nodes, nodes - 1, -1) @ cp.multiply(about.clock, s_k[:-1])
        nu = cp.Constant(np.zeros((nodes - 1, STATES)))
        if weights.virtual_control is not None:
            nu = cp.Variable((nodes - 1, STATES))
        slack = cp.Variable(cones.slack_count(nodes))
        sign = slack == 0 if weights.slack is None else slack >= 0

        # Boundary conditions. A control that the vehicle lacks acts on nothing, and stays at 0.
        start = about.start[first]
        constraints = [
            least <= s,
            s <= most,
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
            A, B_minus = jacobian[:, STATE], jacobian[:, CONTROL]
            B_plus, S = jacobian[:, NEXT_CONTROL], jacobian[:, DURATION]
            defect = about.residuals.defect[k]
            dynamics.append(
                A @ x[k] + B_minus @ u[k] + B_plus @ u[k + 1] + S * s_k[k] + defect + nu[k]
                == x[k + 1]
            )

        # Every limit, at its nodes and at samples between them, and the ends of the phases
        inputs = cp.hstack(
            [z, u[np.minimum(np.arange(nodes) + 1, nodes - 1)], s_k[:, None], t_k[:, None]]
        )
        t, *y = (
            cones.value[:, i]
            + cp.sum(cp.multiply(cones.jacobian[:, i], inputs[cones.node]), axis=1)
            for i in range(ROWS)
        )
        constraints.append(cp.SOC(t + cp.multiply(cones.soft, slack[cones.slack]), cp.vstack(y)))

        # Cost
        objective = cp.sum(s) if problem.minimum_time else -x[-1, MASS]
        if problem.cost:
            objective = cp.Constant(0.0)
        if own := about.gradient:
            objective += cp.sum(cp.multiply(own.points, z)) + own.times @ t_k
        J_vc = cp.sum(cp.abs(nu))
        J_slack = cp.sum(slack) + problem.end_weight[last] @ cp.abs(miss)
        J_tr = (
            cp.sum_squares(cp.multiply(np.sqrt(weights.trust), z))
            + weights.duration_trust @ cp.square(s)
            + weights.coast_trust * cp.square(t_c)
        ) / 2
        reference = about.residuals.reference.points / problem.scale
        steering = (weights.objective * reference + z)[:, STEERING]
        J_smooth = weights.smoothing * cp.sum_squares(cp.diff(steering, axis=0)) / 2
        cost = (
            weights.objective * objective
            + (weights.virtual_control or 0.0) * J_vc
            + (weights.slack or 0.0) * J_slack
            + J_tr
            + J_smooth
        )

        if not self._minimize(cp.Problem(cp.Minimize(cost), [*dynamics, *constraints, sign])):
            return None
        coast, virtual_control, missed = (float(v.value) for v in (t_c, J_vc, J_slack))
        costates = np.array([row.dual_value for row in dynamics])
        prices = (
            np.zeros(nodes) if weights.slack is None else weights.slack - sign.dual_value[:nodes]
        )
        return Step(z.value, s.value, coast, virtual_control, missed, costates, prices)

    def _minimize(self, program: cp.Problem) -> bool:
        solvers = [each for each in (cp.ECOS, cp.CLARABEL) if each in cp.installed_solvers()]
        self.tally.subproblems += 1
        for solver in solvers:
            self.tally.fallbacks += solver != solvers[0]
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")  # of inaccuracy, which the defects will show
                    program.solve(solver=solver)
            except (cp.SolverError, ValueError):
                continue
            self.tally.seconds += program.solver_stats.solve_time or 0.0
            if program.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
                return True
        return False
