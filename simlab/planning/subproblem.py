"""The data of the paper's Problem 2, in scaled deviations from a reference trajectory.

Both solver paths take this and return a `Step`.
"""

from typing import NamedTuple, Protocol

import numpy as np

from simlab.arrays import Array, Indices, Mask
from simlab.model.geometry import length
from simlab.model.limits import Limit
from simlab.model.state import ATTITUDE, MASS, POINT, SIDE_THRUST, THRUST
from simlab.planning.discretization import Discretized, discretize, ignition
from simlab.planning.problem import Problem
from simlab.planning.trajectory import Trajectory

_FIRST_NODE = np.eye(POINT, POINT + 1)


def excess_of(value: Array) -> Array:
    """‖y‖ − t for each row (t, y): negative inside the cone."""
    return length(value[:, 1:]) - value[:, 0]


class Cone(NamedTuple):
    """(t, y) = value[k] + jacobian[k] · δz[first + k] must have ‖y‖ ≤ t."""

    first: int  # node
    value: Array  # n × d
    jacobian: Array  # n × d × 17, or d × 17 for all nodes alike
    pattern: Mask  # d × 17
    on_state: bool

    def excess(self) -> Array:
        return excess_of(self.value)


class Linearization(NamedTuple):
    reference: Trajectory
    dynamics: Discretized
    start: Array  # start · (δz[0], δt_c, 1) = 0
    end: Indices  # the components that have a final condition
    miss: Array  # each one's distance from its target
    cones: list[Cone]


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
        return (float(np.vdot(self.trust, step.points**2)) + times) / 2


class Subproblem(NamedTuple):
    problem: Problem
    about: Linearization
    weights: Weights
    burn_bounds: tuple[float, float]  # on δs

    @property
    def coast_bounds(self) -> tuple[float, float]:
        longest = self.problem.coast.longest if self.problem.coast else 0.0
        coast, scale = self.about.reference.coast_time, self.problem.time_scale
        return -coast / scale, (longest - coast) / scale

    @property
    def side_thrust(self) -> Array:
        return self.about.reference.points[:, SIDE_THRUST] / self.problem.scale[SIDE_THRUST]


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


def linearize(problem: Problem, reference: Trajectory, triggered: list[Cone]) -> Linearization:
    """The propagation step. The method at hand supplies the cones of the triggered limits."""
    end = problem.end_weight.nonzero()[0]
    miss = ((reference.points[-1] - problem.end) / problem.scale)[end]
    cones = [_cone(problem, limit, reference.points) for limit in problem.limits.values()]
    dynamics = discretize(problem, reference)
    return Linearization(
        reference, dynamics, _start(problem, reference), end, miss, cones + triggered
    )


def _cone(problem: Problem, limit: Limit, points: Array) -> Cone:
    first, last = problem.first_limited_node(limit), len(points)
    if limit.pattern[0, MASS]:  # mass only falls
        first = last - 1
    elif limit.on_state or problem.end_weight[THRUST.start]:
        last -= 1  # the final conditions meet it, and a cone's apex troubles solvers
    value, jacobian = limit.cone(points[first:last])
    if limit.taper:
        value[:, 0] -= limit.taper * np.linspace(1.0, 0.0, len(points))[first:last]
    return Cone(first, value, jacobian * problem.scale, limit.pattern, limit.on_state)


def _start(problem: Problem, reference: Trajectory) -> Array:
    reached, jacobian = ignition(problem, reference)
    rows = np.empty((POINT, POINT + 2))
    rows[:, :-1] = _FIRST_NODE - jacobian
    rows[:, -1] = (reference.points[0] - reached) / problem.scale
    used = problem.fixed_at_start.copy()
    if problem.free_attitude:  # the step is tangent to the unit sphere
        rows[ATTITUDE.start, ATTITUDE] = reference.points[0, ATTITUDE] * problem.scale[ATTITUDE]
        used[ATTITUDE.start] = True
    return rows[used]


def stepped(problem: Problem, reference: Trajectory, step: Step) -> Trajectory:
    points = reference.points + step.points * problem.scale
    points[:, ATTITUDE] /= length(points[:, ATTITUDE])[:, None]
    longest = problem.coast.longest if problem.coast else 0.0
    return Trajectory(
        points,
        reference.burn_time + step.burn * problem.time_scale,
        min(max(reference.coast_time + step.coast * problem.time_scale, 0.0), longest),
    )
