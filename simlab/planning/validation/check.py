"""Fly a trajectory through the nonlinear model, apart from the discretization that made it."""

import math
from typing import NamedTuple, SupportsFloat

import numpy as np

from simlab.arrays import Array
from simlab.model.geometry import attitude_difference, length
from simlab.model.limits import Limit, Triggered
from simlab.model.state import ATTITUDE, MASS, POSITION, RATE, THRUST, VELOCITY
from simlab.planning.problem import Problem
from simlab.planning.propagation.discretization import ignition
from simlab.planning.propagation.integration import fly_through
from simlab.planning.trajectory import Trajectory
from simlab.quantities import quantity, unit_label
from simlab.wording import with_unit

_PARTS = {  # with the unit that a difference is told in, and the factor to it
    "mass": (slice(MASS, MASS + 1), "kg", 1.0),
    "position": (POSITION, "m", 1.0),
    "velocity": (VELOCITY, "m/s", 1.0),
    "attitude": (ATTITUDE, "deg", math.degrees(2.0)),
    "body rate": (RATE, "deg/s", math.degrees(1.0)),
    "thrust": (THRUST, "N", 1.0),
}


class Tolerances(NamedTuple):
    position: float = 1e-4  # share of the starting range; other states get ten times it
    attitude_deg: float = 0.01
    limits: float = 1e-4  # share of each limit's size


class Margins(NamedTuple):
    at_nodes: Array  # of the trajectory as it is given
    flown: Array  # at and between the nodes
    size: float


class Check(NamedTuple):
    times: Array  # of the samples; every `samples`-th is a node
    flown: Array
    samples: int
    position_error: Array  # at each node
    attitude_error_deg: Array
    margins: dict[str, Margins]
    faults: list[str]  # empty for a valid trajectory

    def with_margin_to(self, limit: Limit, points: Array) -> "Check":
        margins = Margins(limit.margin(points), limit.margin(self.flown), limit.size)
        return self._replace(margins=self.margins | {limit.name: margins})

    @property
    def e_pos(self) -> float:
        return float(self.position_error.max())

    @property
    def e_att_deg(self) -> float:
        return float(self.attitude_error_deg.max())


class Attempt(NamedTuple):
    """Where a method ended, whether or not that is a valid plan."""

    trajectory: Trajectory
    check: Check
    iterations: int
    shortfall: float  # the scaled defects and violations that remain


def flown_accurately(problem: Problem, times: Array, points: Array, samples: int) -> Array:
    """Single shooting, with the step halved until no scaled state moves by 1e-8."""
    flown = fly_through(problem.model, times, points, samples, 1)
    for steps in (2, 4, 8, 16, 32, 64, 128):
        coarse, flown = flown, fly_through(problem.model, times, points, samples, steps)
        if not np.abs((flown - coarse) / problem.scale).max() > 15e-8:  # the error is 1/15 of it
            break
    return flown


def errors(flown_nodes: Array, points: Array) -> tuple[Array, Array]:
    """The position error and the attitude error in degrees, at each node."""
    return (
        length(flown_nodes[:, POSITION] - points[:, POSITION]),
        np.degrees(attitude_difference(flown_nodes, points)),
    )


def check(
    problem: Problem, times: Array, points: Array, coast_time: float, tolerances: Tolerances
) -> Check:
    samples = min(max(400 // len(times), 2), 10)
    flown = flown_accurately(problem, times, points, samples)
    position_error, attitude_error = errors(flown[::samples], points)
    every: list[Limit | Triggered] = [*problem.limits.values(), *problem.triggered]
    dense = np.interp(np.arange(len(flown)) / samples, np.arange(len(times)), times)
    margins = {
        each.name: Margins(each.along(times, points), each.along(dense, flown), each.size)
        for each in every
    }

    faults = []
    allowed = tolerances.position * math.dist(problem.start[POSITION], problem.end[POSITION])
    if not position_error.max() <= allowed:
        faults.append(
            f"e_pos is {_in(problem, position_error.max(), 'm')}, over {_in(problem, allowed, 'm')}"
        )
    if not attitude_error.max() <= tolerances.attitude_deg:
        faults.append(f"e_att is {attitude_error.max():.3g}°, over {tolerances.attitude_deg:g}°")
    drift = np.abs(flown[::samples] - points).max(axis=0)
    drift[POSITION] = drift[ATTITUDE] = 0.0
    faults += _differences(problem, drift, 10 * tolerances.position, "departs from the flown one")
    for name, (at_nodes, _, size) in margins.items():
        if not at_nodes.min() >= -tolerances.limits * size:
            least = _in(problem, at_nodes.min(), quantity(name).unit).replace("–", "NaN")
            faults.append(f"{name} is {least} at node {np.argmin(at_nodes)}")
    start = ignition(problem, Trajectory(points, 1.0, coast_time))[0]
    first = points[0].copy()
    first[ATTITUDE] *= math.copysign(1.0, first[ATTITUDE] @ start[ATTITUDE])
    start_error = (first - start) * problem.fixed_at_start
    end_error = (points[-1] - problem.end) * (problem.end_weight > 0)
    faults += _differences(problem, start_error, tolerances.position, "misses the starting state")
    faults += _differences(problem, end_error, tolerances.position, "misses the final condition")
    return Check(dense, flown, samples, position_error, attitude_error, margins, faults)


def check_plan(problem: Problem, plan: Trajectory, strictness: float = 1.0) -> Check:
    tolerances = Tolerances(*(tolerance / strictness for tolerance in Tolerances()))
    return check(problem, plan.times, plan.points, plan.coast_time, tolerances)


def _differences(problem: Problem, error: Array, tolerance: float, what: str) -> list[str]:
    if np.abs(error / problem.scale).max() <= tolerance:
        return []
    return [
        f"the {name} {what} by {_in(problem, factor * float(length(error[part])), unit)}"
        for name, (part, unit, factor) in _PARTS.items()
        if not np.abs(error[part] / problem.scale[part]).max() <= tolerance
    ]


def _in(problem: Problem, value: SupportsFloat, unit: str) -> str:
    return with_unit(float(value), unit_label(unit, problem.scenario.units))


def between_nodes(problem: Problem, verdict: Check) -> str:
    """A remark on the limit that is passed by most between the nodes, if by over 1%."""
    name = min(
        verdict.margins, key=lambda n: verdict.margins[n].flown.min() / verdict.margins[n].size
    )
    excess = -float(verdict.margins[name].flown.min())
    if not excess > 0.01 * verdict.margins[name].size:
        return ""
    amount = _in(problem, excess, quantity(name).unit)
    limit = name.removeprefix("margin_")
    return f", but passes {limit} by {amount} between them; more nodes lessen that"
