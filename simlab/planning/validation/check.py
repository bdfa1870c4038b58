"""Whether a trajectory is valid: it flies as given, from the start to the pad, within limits."""

import math
from typing import NamedTuple

import numpy as np

from simlab.model.limits import Limit, Triggered
from simlab.model.state import ATTITUDE, MASS, POSITION
from simlab.planning.phases import BOUNDARIES
from simlab.planning.problem import Problem, as_it_flies
from simlab.planning.propagation.discretization import ignition
from simlab.planning.trajectory import Trajectory
from simlab.planning.validation.faults import (
    absent_controls,
    differences,
    told,
    violated_limits,
    wrong_endings,
)
from simlab.planning.validation.flying import Margins, errors, flown_accurately, margins_to
from simlab.scenario.phases import distance_asked
from simlab.scenario.schema import has_constant_mass
from simlab.support.arrays import Array

# A plan keeps its limits to 0.1% at every instant. This much is allowed at the check's samples,
# which leaves the rest for what lies between those.
THROUGHOUT = 4e-4
SAMPLES, MOST_IN_AN_INTERVAL = 640, 32


class Tolerances(NamedTuple):
    """How far a valid trajectory may be from its own separate integration, and beyond its
    limits."""

    position: float = 1e-4  # share of the starting range; other states get ten times it
    attitude_deg: float = 0.01
    limits: float = 1e-4  # share of each limit's size, at the nodes
    between: float = math.inf  # and between them


class Check(NamedTuple):
    """What a separate integration found of a trajectory."""

    flown: Trajectory  # at the nodes, and at samples between them
    position_error: Array  # at each node
    attitude_error_deg: Array
    margins: list[Margins]
    faults: list[str]  # empty for a valid trajectory

    def with_margin_to(self, limit: Limit, given: Trajectory) -> "Check":
        """Return the check with one limit's margins replaced by those to another of the same
        name."""
        new = margins_to(limit, given, self.flown)
        margins = [new if each.limit.name == limit.name else each for each in self.margins]
        return self._replace(margins=margins)

    @property
    def e_pos(self) -> float:
        """The greatest position error at a node."""
        return float(self.position_error.max())

    @property
    def e_att_deg(self) -> float:
        """The greatest attitude error at a node."""
        return float(self.attitude_error_deg.max())


class Attempt(NamedTuple):
    """Where a method ended, whether or not that is a valid plan."""

    trajectory: Trajectory
    check: Check
    iterations: int
    shortfall: float  # the scaled defects and violations that remain
    cut_short: bool = False  # whether the iterations ran out before its cost had settled


def check(problem: Problem, given: Trajectory, tolerances: Tolerances) -> Check:
    """Fly a trajectory's controls from its first node, and list every way in which it is not
    valid."""
    points = given.points
    samples = min(2 * math.ceil(SAMPLES / 2 / len(points)), MOST_IN_AN_INTERVAL)
    flown = flown_accurately(problem, given, samples)
    at_nodes = np.concatenate([flown.points[phase][::samples] for phase in flown.phases])
    position_error, attitude_error = errors(at_nodes, points)
    every: list[Limit | Triggered] = [*problem.limits, *problem.triggered]
    margins = [
        margins_to(each, given, flown, problem.start_time)
        for each in every
        if each.name not in BOUNDARIES
    ]

    faults = list(wrong_endings(problem, given, flown, tolerances.limits))
    asked = (distance_asked(phase.until) for phase in problem.phases)
    reach = max(math.dist(problem.start[POSITION], problem.end[POSITION]), *asked)
    e_pos, allowed = position_error.max(), tolerances.position * reach
    if not e_pos <= allowed:
        faults.append(f"e_pos is {told(problem, e_pos, 'm')}, over {told(problem, allowed, 'm')}")
    if not attitude_error.max() <= tolerances.attitude_deg:
        faults.append(f"e_att is {attitude_error.max():.3g}°, over {tolerances.attitude_deg:g}°")
    drift = np.abs(at_nodes - points).max(axis=0)
    drift[POSITION] = drift[ATTITUDE] = 0.0
    faults += differences(problem, drift, 10 * tolerances.position, "departs from the flown one")
    faults += violated_limits(problem, given, margins, tolerances.limits, tolerances.between)
    faults += absent_controls(problem, given)
    start = ignition(problem, points[0], given.coast_time)[0]
    first = points[0].copy()
    first[ATTITUDE] *= math.copysign(1.0, first[ATTITUDE] @ start[ATTITUDE])
    start_error = (first - start) * problem.fixed_at_start
    end_error = (points[-1] - problem.end) * (problem.end_weight > 0)
    faults += differences(problem, start_error, tolerances.position, "misses the starting state")
    faults += differences(problem, end_error, tolerances.position, "misses the final condition")
    return Check(flown, position_error, attitude_error, margins, faults)


def with_true_mass(problem: Problem, plan: Trajectory) -> Trajectory:
    """Return a plan of the planner's own, to go with `as_it_flies`."""
    if not has_constant_mass(problem.scenario):
        return plan
    points = plan.points.copy()
    points[:, MASS] = problem.start[MASS]
    return plan._replace(points=points)


def check_plan(problem: Problem, plan: Trajectory, strictness: float = 1.0) -> Check:
    """Check one of the planner's own plans, with the default tolerances divided by `strictness`."""
    problem, plan = as_it_flies(problem), with_true_mass(problem, plan)
    tolerances = Tolerances(*(tolerance / strictness for tolerance in Tolerances()))
    between = THROUGHOUT if problem.throughout else math.inf
    return check(problem, plan, tolerances._replace(between=between))
