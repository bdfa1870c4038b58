"""A plan that was made in flight, and whether it is acceptable."""

import math
from functools import lru_cache

import numpy as np

from simlab.guidance.descent import Descent
from simlab.guidance.laws.formulation import GuidanceProblem
from simlab.guidance.margin_rules import COMMANDED
from simlab.guidance.settings import SETTINGS
from simlab.guidance.spread import AT_THE_GATE
from simlab.model.cones import excess, excesses
from simlab.model.state import CLIMB, DURATION, GROUND_TRACK, HEIGHT, MASS, POINT, ROLL_RATE, STATES
from simlab.numerics.compiled import jit
from simlab.numerics.vectors import Vector, add
from simlab.planning.phases import WAYPOINT
from simlab.planning.placement import Outline
from simlab.planning.problem import DRY_MASS
from simlab.planning.scvx.search import Iterate
from simlab.support.arrays import Array, Indices, Mask
from simlab.support.memo import cached

JUDGED_APART = (COMMANDED, WAYPOINT)  # a preference, and what `gate_error` covers
_NO_WAYPOINTS: Array = np.zeros((0, POINT))


@lru_cache(maxsize=256)
def _counted(outline: Outline) -> Mask:
    """Return the rows whose violations count against a plan."""
    return np.array([row.soft and row.name not in JUDGED_APART for row in outline.rows])


def gate_error(formulation: GuidanceProblem, ends: Array) -> float:
    """Return how far the last points of the phases are from their waypoints and from the gate, in
    tolerances.

    Infinite if the last of them lacks propellant.
    """
    problem, waypoints = formulation.problem, _NO_WAYPOINTS
    if len(ends) > 1:
        waypoints = ends.copy()
        for limit in (each for each in problem.limits if each.name == WAYPOINT):
            waypoints[limit.phase, limit.cone.at : limit.cone.at + 3] = limit.cone.origin
    goal = problem.end, problem.end_weight, problem.scale, formulation.least_mass
    return _in_tolerances(ends, waypoints, goal, formulation.spread)


@jit
def _in_tolerances(
    ends: Array, waypoints: Array, goal: tuple[Array, Array, Array, float], spread: Array
) -> float:
    """Return the largest of the waypoints' misses and the gate's, each over its tolerance."""
    (end, weight, scale, least_mass), largest = goal, 0.0
    for phase in range(len(ends)):
        for j in range(STATES):
            aim = end[j] if phase == len(ends) - 1 else waypoints[phase, j]
            if phase < len(ends) - 1 or (weight[j] > 0 and j != ROLL_RATE):
                tolerance = max(AT_THE_GATE * spread[phase, j], SETTINGS.miss * scale[j])
                largest = np.maximum(largest, abs(ends[phase, j] - aim) / tolerance)
    return largest if ends[-1, MASS] > least_mass else math.inf


@jit
def _lowest(intervals: Array) -> float:
    """Return the least height between the ends, allowing for how far a path sags between nodes."""
    lowest = math.inf
    for k in range(1, len(intervals) - 1):
        sag = abs(intervals[k, CLIMB]) * intervals[k, DURATION] / 3
        lowest = np.minimum(lowest, intervals[k, HEIGHT] - sag)
    return lowest


@jit
def _largest(limits: Array, depths: Array, counted: Mask, row: Indices, node: Indices) -> float:
    """Return the largest excess at these places, beyond the part of its margin that has a price."""
    largest = -math.inf
    for c in range(len(row)):
        if counted[row[c]]:
            beyond = excess(limits[row[c], node[c]]) - depths[row[c], node[c], -1]
            largest = np.maximum(largest, beyond)
    return largest


class Plan:
    """The solution of a guidance problem, and whether it is acceptable."""

    def __init__(self, formulation: GuidanceProblem, iterate: Iterate) -> None:
        self.formulation, self.iterate, self.trajectory = formulation, iterate, iterate.trajectory
        self.ignition = formulation.time + self.trajectory.coast_time

    @property
    def descent(self) -> Descent:
        """From wherever over the ground the plan ends."""
        point = self.formulation.descent.point.copy()
        point[GROUND_TRACK] = self.trajectory.points[-1, GROUND_TRACK]
        return self.formulation.descent._replace(point=point)

    @cached
    def site(self) -> Vector:
        """Where it aims. That is the target, unless it may land anywhere and ends far from it."""
        formulation, miss = self.formulation, self.iterate.residuals.miss[GROUND_TRACK]
        if not formulation.anywhere or math.hypot(*miss) < SETTINGS.miss:
            return formulation.target
        east, north = (miss * formulation.problem.scale[GROUND_TRACK]).tolist()
        return add(formulation.target, (0.0, east, north))

    @cached
    def gate_error(self) -> float:
        """How far it ends from the gate, in tolerances."""
        return gate_error(self.formulation, self.trajectory.at_the_ends(self.trajectory.points))

    @cached
    def arrives(self) -> bool:
        """Whether it leads to the gate. It may cut into the limits, but not into the ground."""
        problem = self.formulation.problem
        lowest = min(problem.start.item(HEIGHT), problem.end.item(HEIGHT))
        floor = SETTINGS.lowest * lowest - 1e-6 * problem.scale.item(HEIGHT)
        clear = _lowest(self.iterate.residuals.intervals) >= floor
        return clear and self.converged and self.gate_error < 1

    @cached
    def largest_violation(self) -> float:
        """Its largest violation of a soft limit."""
        problem, now = self.formulation.problem, self.iterate
        assert problem.backoff is not None
        depths = problem.backoff.along(self.trajectory).depths
        counted = _counted(problem.outline)
        worst = _largest(now.residuals.limits, depths, counted, *now.enforced.places)
        if not problem.some_throughout:
            return worst
        # The user's limits are scaled by the whole landing, where a keep-out zone is small.
        own = _largest(now.residuals.limits, depths, problem.own_rows, *now.enforced.places)
        between = excesses(now.sampled.values) - depths[now.samples.row, now.samples.node, -1]
        between[problem.own_rows[now.samples.row]] *= SETTINGS.own_strictness
        return max(worst, SETTINGS.own_strictness * own, float(between.max(initial=-math.inf)))

    @cached
    def acceptable(self) -> bool:
        """Whether it leads to the gate, and keeps the limits."""
        return self.arrives and self.largest_violation < SETTINGS.violation

    @property
    def converged(self) -> bool:
        """Whether its intervals join up, as far as the tracker needs."""
        return self.iterate.defect < SETTINGS.defect

    @property
    def is_a_guess(self) -> bool:
        """Whether its intervals join up well enough for another solve to start from it."""
        return self.iterate.defect < SETTINGS.usable_defect

    @property
    def is_short(self) -> bool:
        """Whether it uses the propellant's margin, where a finer grid might save some."""
        rows = self.formulation.problem.outline.rows
        row = next(index for index, limit in enumerate(rows) if limit.name == DRY_MASS)
        return self.iterate.residuals.limits.item(row, -1, 0) < 0

    @property
    def nearly_feasible(self) -> bool:
        """Whether a finer grid or a lower gate might remove its violations."""
        return self.converged and self.iterate.violation < SETTINGS.removable_violation

    @property
    def nearly_lands(self) -> bool:
        """Whether it nearly keeps the limits, and ends near the gate."""
        return self.converged and self.iterate.violation < SETTINGS.violation_without_the_site

    @property
    def lands(self) -> bool:
        """Whether it leads to the gate, and nearly keeps the limits."""
        return self.arrives and self.nearly_lands
