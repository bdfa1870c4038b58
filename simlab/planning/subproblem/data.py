"""The data of the paper's Problem 2, in scaled deviations from a reference trajectory.

Both solver paths take this and return a `Step`.
"""

from typing import NamedTuple, Protocol

import numpy as np

from simlab.arrays import Array
from simlab.model.state import ATTITUDE, POINT, pack, unpack, with_unit_attitude
from simlab.numerics.compiled import jit
from simlab.planning.form import Place
from simlab.planning.problem import Problem
from simlab.planning.propagation.discretization import defects, ignition, jacobians
from simlab.planning.trajectory import Trajectory

_FIRST_NODE = np.eye(POINT, POINT + 1)


class Residuals(NamedTuple):
    """How far a trajectory is from meeting each constraint. Judging it needs no Jacobian."""

    reference: Trajectory
    defect: Array  # intervals × 14
    miss: Array  # of the last node from `Problem.end`
    limits: Array  # `Problem.every_limit` × nodes × (t, y)


class Cones(NamedTuple):
    """(t, y) = value[c, k] + jacobian[c, k] · (δz[k], δu[k+1], δs) must have ‖y‖ ≤ t, at the
    nodes k of places[c]."""

    value: Array
    jacobian: Array
    places: tuple[Place, ...]


class Linearization(NamedTuple):
    residuals: Residuals
    dynamics: Array  # intervals × 14 × 21
    start: Array  # start · (δz[0], δt_c) + start_miss = 0, in `Form.start_rows`
    start_miss: Array
    cones: Cones


class Weights(NamedTuple):
    """The cost, besides the objective."""

    objective: float
    trust: Array  # nodes × 17: ½ Σ trust δz²
    burn_trust: float
    coast_trust: float
    smoothing: float  # ½ smoothing Σ ‖change in side thrust from node to node‖²
    virtual_control: float | None  # on ‖ν‖₁ in every interval; None leaves ν out
    slack: float | None  # on missed final conditions and state limits; None makes them hard

    def trust_cost(self, step: "Step") -> float:
        times = self.burn_trust * step.burn**2 + self.coast_trust * step.coast**2
        return (float(np.vdot(self.trust, step.points * step.points)) + times) / 2


class Subproblem(NamedTuple):
    problem: Problem
    about: Linearization
    weights: Weights
    burn_bounds: tuple[float, float]  # on δs

    @property
    def coast_bounds(self) -> tuple[float, float]:
        longest = self.problem.coast.longest if self.problem.coast else 0.0
        coast, scale = self.about.residuals.reference.coast_time, self.problem.time_scale
        return -coast / scale, (longest - coast) / scale


class Step(NamedTuple):
    points: Array  # δz, nodes × 17
    burn: float  # δs
    coast: float  # δt_c
    virtual_control: float  # Σ ‖ν‖₁, unweighted
    slack: float  # Σ of the slacks, weighted only by `Problem.end_weight`
    costates: Array  # intervals × 14: how the cost grows with each defect


class Solver(Protocol):
    @property
    def seconds(self) -> float:
        """The time spent inside conic solvers so far."""

    def solve(self, subproblem: Subproblem, tolerance: float) -> Step | None: ...


def residuals_of(problem: Problem, reference: Trajectory) -> Residuals:
    (points, burn_time, _), scale = reference, problem.scale
    defect = defects(problem.model, points, burn_time, problem.aero_frequency, scale)
    miss = _scaled_difference(points[-1], problem.end, scale)
    return Residuals(reference, defect, miss, problem.cone_values(reference))


@jit
def _scaled_difference(point: Array, other: Array, scale: Array) -> Array:
    difference = np.empty(POINT)
    for j in range(POINT):
        difference[j] = (point[j] - other[j]) / scale[j]
    return difference


def linearize(problem: Problem, residuals: Residuals, cones: Cones) -> Linearization:
    """The method at hand supplies the cones, since each treats triggered limits in its own way."""
    reference = residuals.reference
    first, reached, start = reference.points[0], problem.start, _FIRST_NODE
    if problem.coast or problem.free_attitude:
        reached, jacobian = ignition(problem, reference)
        start = _FIRST_NODE - jacobian
    if problem.free_attitude:
        start[ATTITUDE.start, ATTITUDE] = first[ATTITUDE] * problem.scale[ATTITUDE]
    start_miss = _scaled_difference(first, reached, problem.scale)
    return Linearization(residuals, jacobians(problem, reference), start, start_miss, cones)


def stepped(problem: Problem, reference: Trajectory, step: Step) -> Trajectory:
    longest = problem.coast.longest if problem.coast else 0.0
    return Trajectory(
        _moved(reference.points, step.points, problem.scale),
        reference.burn_time + step.burn * problem.time_scale,
        min(max(reference.coast_time + step.coast * problem.time_scale, 0.0), longest),
    )


@jit
def _moved(points: Array, step: Array, scale: Array) -> Array:
    out = np.empty(points.shape)
    for k in range(len(points)):
        for j in range(POINT):
            out[k, j] = points[k, j] + step[k, j] * scale[j]
        pack(with_unit_attitude(unpack(out[k])), out[k])
    return out
