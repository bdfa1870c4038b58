"""The sparse path: the subproblem as fixed-pattern sparse arrays, straight into a conic solver."""

import numpy as np

from simlab.planning.subproblem.data import Step, Subproblem
from simlab.planning.subproblem.sparse.conic import ConicSolver, Solution
from simlab.planning.subproblem.sparse.layout import Numbers, Scalars, layout_of, sparsity_of
from simlab.planning.subproblem.sparse.program import Program


class SparseSolver:
    """Solves subproblems as general sparse cone programs."""

    def __init__(self, first: str = "qoco") -> None:
        self._conic = ConicSolver(first)
        self.tally = self._conic.tally

    def solve(self, subproblem: Subproblem, tolerance: float) -> Step | None:
        """Return the subproblem's solution, or None if none is found."""
        problem, about, _, weights, _ = subproblem
        cost_scale, slack_scale = _balance(subproblem) if problem.balanced else (1.0, 1.0)
        numbers = _numbers(subproblem, slack_scale)
        at, structure = layout_of(sparsity_of(subproblem, numbers))
        program = structure.filled(numbers)
        if program is None:
            return None
        solution = self._solved(program, cost_scale, tolerance)
        if solution is None:
            return None
        x, defect = solution.x, about.residuals.defect
        nodes = len(weights.trust)
        slacks = slice(at.node_slack.item(0), None)
        return Step(
            x[at.points] * problem.present,
            x[at.durations],
            x.item(at.coast.item()) if problem.coast else 0.0,
            0.0 if weights.virtual_control is None else float(x[at.virtual_control].sum()),
            float(program.c[slacks].dot(x[slacks])) / weights.slack if weights.slack else 0.0,
            solution.multipliers[: defect.size].reshape(defect.shape),
            weights.slack - slack_scale * solution.z[:nodes] if weights.slack else np.zeros(nodes),
        )

    def _solved(self, program: Program, cost_scale: float, tolerance: float) -> Solution | None:
        if cost_scale == 1:
            return self._conic.solve(program, tolerance)
        scaled = program._replace(P=cost_scale * program.P, c=cost_scale * program.c)
        solution = self._conic.solve(scaled, tolerance)
        return solution and Solution(
            solution.x, solution.multipliers / cost_scale, solution.z / cost_scale
        )


def _balance(subproblem: Subproblem) -> tuple[float, float]:
    """Factors on the cost and on the slacks' own rows. They leave the minimizer where it is.

    They bring the multipliers to order one on any grid. An interior-point method then starts near
    its central path, and takes about as many steps for 200 nodes as for 20.
    """
    weights = subproblem.weights
    cost = len(weights.trust) / 2
    return cost, 3 * cost * (weights.slack or 1.0)


def _numbers(subproblem: Subproblem, slack_scale: float) -> Numbers:
    problem, about, cones, weights, duration_bounds = subproblem
    scalars = Scalars(
        0.0,
        1.0,
        slack_scale,
        weights.objective,
        weights.coast_trust,
        weights.smoothing,
        weights.virtual_control or 0.0,
        weights.slack or 0.0,
        *subproblem.coast_bounds,
    )
    own = about.gradient[:2] if about.gradient else (np.zeros(1), np.zeros(1))
    smoothing = weights.objective * weights.smoothing
    return Numbers(
        np.fromiter(scalars, float),
        weights.trust,
        weights.duration_trust,
        duration_bounds,
        smoothing / problem.scale * about.residuals.reference.points,
        scalars.slack * problem.end_weight,
        about.dynamics,
        about.residuals.defect,
        about.start,
        about.start_miss,
        about.residuals.miss if slack_scale == 1 else slack_scale * about.residuals.miss,
        cones.jacobian,
        cones.value,
        about.clock,
        *(weights.objective * part for part in own),
    )
