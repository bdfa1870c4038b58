"""The data of the paper's Problem 2, in scaled deviations from a reference trajectory.

Each of the three solvers takes a `Subproblem` and returns a `Step`.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from simlab.model import cones
from simlab.model.cones import ROWS
from simlab.model.state import ATTITUDE, DURATION, POINT, TIME, pack, unpack, with_unit_attitude
from simlab.model.vehicle import Model
from simlab.numerics.compiled import jit
from simlab.numerics.packs import zeros
from simlab.planning.backoff import Backoff, with_prices
from simlab.planning.cost import Gradient, with_priced_miss
from simlab.planning.placement import Placement, Places, placement_of
from simlab.planning.problem import Problem
from simlab.planning.propagation.batches import intervals_between
from simlab.planning.propagation.discretization import (
    defects,
    ignition,
    input_sizes,
    jacobians,
)
from simlab.planning.trajectory import Segments, Trajectory
from simlab.support.arrays import Array, Indices, Mask

_NO_MARGINS = np.zeros((0, 0))


class Residuals(NamedTuple):
    """How far a trajectory is from meeting each constraint. Judging it needs no Jacobian."""

    reference: Trajectory
    placement: Placement
    intervals: Array
    defect: Array  # intervals × 14
    miss: Array  # of the last node from `Problem.end`
    limits: Array  # `Problem.rows` × nodes × (t, y)


class Cones(NamedTuple):
    """(t, y) = value[c] + jacobian[c] · (δz[k], δu[k+1], δs, δt[k]) needs ‖y‖ ≤ t, for k = node[c].

    A soft one may be loosened by a slack, which is added to t. The first slacks are the nodes' own,
    and each later one is the cost of one margin.
    """

    node: Indices
    slack: Indices  # −1 for none
    value: Array
    jacobian: Array

    @property
    def soft(self) -> Mask:
        """Which have a slack."""
        return self.slack >= 0

    def slack_count(self, nodes: int) -> int:
        """Return how many slacks they have."""
        return max(int(self.slack.max(initial=0)) + 1, nodes)


class Linearization(NamedTuple):
    """The dynamics, the starting conditions and any own cost, linearized about a reference."""

    residuals: Residuals
    segments: Segments
    sizes: Array  # see `input_sizes`
    dynamics: Array  # intervals × 14 × inputs
    start: Array  # start · (δz[0], δt_c) + start_miss = 0, in `Problem.start_rows`
    start_miss: Array
    # δt[k+1] = δt[k] + clock[k] δs, from δt[0] = δt_c. It is all zeros where nothing reads the
    # time.
    clock: Array
    gradient: Gradient | None  # of a user's own cost, and of the price of a miss


class Weights(NamedTuple):
    """The cost, besides the objective."""

    objective: float
    trust: Array  # nodes × 20: ½ Σ trust δz²
    duration_trust: Array  # for each segment
    coast_trust: float
    smoothing: float  # ½ smoothing Σ ‖change in side thrust and torque from node to node‖²
    virtual_control: float | None  # on ‖ν‖₁ in every interval; None leaves ν out
    slack: float | None  # on missed final conditions and state limits; None makes them hard

    def trust_cost(self, step: "Step") -> float:
        """Return the trust region's penalty on a step."""
        squares = weighted_squares(self.trust, self.duration_trust, step.points, step.durations)
        return (squares + self.coast_trust * step.coast**2) / 2


@jit
def weighted_squares(of_points: Array, of_times: Array, points: Array, times: Array) -> float:
    """Return the sum of the squares of a step's points and durations, each with its weight."""
    total = 0.0
    for k in range(len(points)):
        for j in range(POINT):
            total += of_points[k, j] * points[k, j] ** 2
    for i in range(len(times)):
        total += of_times[i] * times[i] ** 2
    return total


class Subproblem(NamedTuple):
    """One convex subproblem."""

    problem: Problem
    about: Linearization
    cones: Cones
    weights: Weights
    duration_bounds: Array  # 2 × segments: the least and the greatest δs

    @property
    def coast_bounds(self) -> tuple[float, float]:
        """The least and the greatest scaled change in the coast's time."""
        longest = self.problem.coast.longest if self.problem.coast else 0.0
        coast, scale = self.about.residuals.reference.coast_time, self.problem.time_scale
        return -coast / scale, (longest - coast) / scale


class Step(NamedTuple):
    """The solution of a subproblem, with its multipliers."""

    points: Array  # δz, nodes × 20
    durations: Array  # δs, for each segment
    coast: float  # δt_c
    virtual_control: float  # Σ ‖ν‖₁, unweighted
    slack: float  # Σ of the slacks, weighted only by `Problem.end_weight`
    costates: Array  # intervals × 14: how the cost grows with each defect
    prices: Array  # for each node: how it grows with a violation there. At most that of slack.


class Progress(NamedTuple):
    """Where one subproblem led. Its numbers are NaN if it had no solution."""

    cost: float  # the propellant, the burn time, or the user's own
    defect: float
    violation: float
    step: float  # the largest scaled change in any variable
    accepted: bool
    nodes: int


@dataclass
class Tally:
    """Of a solver's work so far."""

    seconds: float = 0.0  # inside conic solvers
    subproblems: int = 0
    fallbacks: int = 0  # the subproblems that its first choice of solver did not solve
    history: list["Progress"] | None = None  # if it is wanted, a row for each subproblem


class Solver(Protocol):
    """What the search needs of a subproblem solver."""

    tally: Tally

    def solve(self, subproblem: Subproblem, tolerance: float) -> Step | None:
        """Return the subproblem's solution, or None if none is found."""


def residuals_of(problem: Problem, reference: Trajectory) -> Residuals:
    """Return a trajectory's defects, its final miss, and the values of its limits."""
    (points, times, coast_time, firsts), table, backoff = reference, problem.cones, problem.backoff
    placement = placement_of(problem.outline, firsts, len(times))
    intervals, defect, miss, limits = residual_arrays(
        problem.model,
        (points, times, problem.start_time + coast_time),
        (problem.propulsions, problem.aero_frequency),
        (problem.end, problem.scale),
        (table.records, *placement.every),
        backoff.along(reference).amounts if backoff else _NO_MARGINS,
    )
    if table.own:
        table.add_own_values(limits.reshape(-1, ROWS), intervals, *placement.every)
    return Residuals(reference, placement, intervals, defect, miss, limits)


@jit
def residual_arrays(
    model: Model,
    path: tuple[Array, Array, float],
    motion: tuple[Array, float],
    goal: tuple[Array, Array],
    limits: tuple[Any, Indices, Indices],
    margins: Array,
) -> tuple[Array, Array, Array, Array]:
    """Return the arrays of `Residuals`, without the user's own limits."""
    (points, times, start), (table, row, node) = path, limits
    intervals = intervals_between(model, points, times, motion[0], motion[1], start)
    values = cones.values(model, table, intervals, row, node)
    for c in range(len(values) if len(margins) else 0):
        values[c, 0] -= margins[row[c], node[c]]
    defect, miss = defects(model, intervals, goal[0], goal[1])
    return intervals, defect, miss, values.reshape((len(values) // len(times), len(times), ROWS))


def linearize(problem: Problem, residuals: Residuals, segments: Segments) -> Linearization:
    """Linearize a problem about a trajectory."""
    reference = residuals.reference
    sizes, dynamics, start, start_miss, clock = linearization_arrays(
        problem.model,
        (residuals.intervals, reference.times, problem.start),
        (problem.scale, problem.time_scale),
        (problem.present, problem.free_inputs(reference), problem.reads_time),
        problem.free_attitude,
        segments[1:],
    )
    if problem.coast:
        reached, jacobian = ignition(problem, reference.points[0], reference.coast_time)
        start, start_miss = start - jacobian, (reference.points[0] - reached) / problem.scale
    gradient = None
    if own := problem.objective:
        gradient = own.gradient(reference.points, residuals.intervals[:, TIME], problem.present)
    if problem.miss_price:
        gradient = with_priced_miss(gradient, len(sizes), problem.miss_price, residuals.miss)
    return Linearization(residuals, segments, sizes, dynamics, start, start_miss, clock, gradient)


@jit
def linearization_arrays(
    model: Model,
    reference: tuple[Array, Array, Array],
    scales: tuple[Array, float],
    free: tuple[Mask, Mask, bool],
    free_attitude: bool,
    segments: tuple[Indices, Array],
) -> tuple[Array, Array, Array, Array, Array]:
    """Return the arrays of a `Linearization`, as they are without a coast."""
    (intervals, times, given), (scale, time_scale), reads_time = reference, scales, free[2]
    sizes = input_sizes(intervals, scales, free[0], free[1], segments)
    start, start_miss, clock = zeros((POINT, POINT + 1)), zeros((POINT,)), zeros((len(times) - 1,))
    for j in range(POINT):
        if free_attitude and ATTITUDE.start <= j < ATTITUDE.stop:
            start[j, j], start[ATTITUDE.start, j] = 1.0, intervals[0, j] * scale[j]
        else:
            start[j, j], start_miss[j] = 1.0, (intervals[0, j] - given[j]) / scale[j]
    for k in range(len(clock) if reads_time else 0):
        clock[k] = sizes[k, DURATION] / time_scale * (times[k + 1] > times[k])
    return sizes, jacobians(model, intervals[:-1], sizes), start, start_miss, clock


def cones_at(
    problem: Problem, about: Linearization, places: Places, far: float = math.inf
) -> tuple[Indices, Cones]:
    """Return the rows of the limits at some places, and their linearized cones. Soft ones that are
    more than `far` from binding are left out."""
    residuals, table = about.residuals, problem.cones
    row, node, slack, value, jacobian = cone_arrays(
        problem.model,
        table.records,
        (residuals.intervals, residuals.limits, about.sizes),
        (residuals.placement.soft, *places),
        far,
    )
    if table.own:
        table.add_own_jacobians(jacobian, residuals.intervals, row, node, about.sizes)
    return row, Cones(node, slack, value, jacobian)


@jit
def cone_arrays(
    model: Model,
    table: Any,
    about: tuple[Array, Array, Array],
    places: tuple[Mask, Indices, Indices],
    far: float,
) -> tuple[Indices, Indices, Indices, Array, Array]:
    """Return the rows of `cones_at` and the arrays of its cones, without the user's own limits."""
    (intervals, limits, sizes), (soft, rows, nodes) = about, places
    kept, value, count = np.zeros((3, len(rows)), np.intp), zeros((len(rows), ROWS)), 0
    for c in range(len(rows)):
        i, k = rows[c], nodes[c]
        kept[0, count], kept[1, count], kept[2, count] = i, k, k if soft[i] else -1
        for j in range(ROWS):
            value[count, j] = limits[i, k, j]
        count += not (soft[i] and cones.excess(limits[i, k]) < -far)
    row, node = kept[0][:count], kept[1][:count]
    jacobian = cones.jacobians(model, table, intervals, row, node, sizes)
    return row, node, kept[2][:count], value[:count], jacobian


def priced(plain: Cones, row: Indices, backoff: Backoff, worth: float, in_need: bool) -> Cones:
    """Return the cones with the pieces of their margins' prices."""
    return Cones(*with_prices(backoff[1:3], row, plain[:], worth, in_need))


def stepped(problem: Problem, about: Linearization, step: Step) -> Trajectory:
    """Return the reference trajectory after a step."""
    points, times, coast_time, firsts = about.residuals.reference
    longest = problem.coast.longest if problem.coast else 0.0
    coast_time = min(max(coast_time + step.coast * problem.time_scale, 0.0), longest)
    moved = moved_by(
        points, times, step.points, step.durations, about.sizes, about.segments.of_node
    )
    return Trajectory(*moved, coast_time, firsts)


@jit
def moved_by(
    points: Array, times: Array, step: Array, durations: Array, sizes: Array, segment: Indices
) -> tuple[Array, Array]:
    """Return the points and the times after a scaled step."""
    out, later = zeros(points.shape), zeros(times.shape)
    for k in range(len(points)):
        for j in range(POINT):
            out[k, j] = points[k, j] + step[k, j] * sizes[k, j]
        pack(with_unit_attitude(unpack(out[k])), out[k])
    for k in range(len(points) - 1):
        span = times[k + 1] - times[k]
        later[k + 1] = later[k] + (span and span + durations[segment[k]] * sizes[k, DURATION])
    return out, later
