"""Fly a trajectory through the nonlinear model, apart from the discretization that made it."""

from itertools import accumulate
from typing import NamedTuple

import numpy as np

from simlab.model.geometry import attitude_difference, length
from simlab.model.limits import Limit, Triggered
from simlab.model.state import CONTROL, POSITION, STATE
from simlab.model.vehicle import with_propulsion
from simlab.planning.problem import Problem
from simlab.planning.propagation.integration import fly_through
from simlab.planning.trajectory import Trajectory
from simlab.support.arrays import Array

# Against a limit on a rate, a step takes this share of its phase. Only rounding is that small.
INSTANT = 1e-4


class Margins(NamedTuple):
    """To one limit, over its phase."""

    limit: Limit | Triggered
    at_nodes: Array  # of the trajectory as it is given
    flown: Array  # at and between the nodes


def flown_accurately(problem: Problem, given: Trajectory, samples: int) -> Trajectory:
    """Fly a trajectory by single shooting, with the step halved until no scaled state moves by
    1e-8.

    There are so many `samples` in each interval, the first of them on its node.
    """
    points, times, state = [], [], given.points[0, STATE]
    for phase, nodes in zip(problem.phases, given.phases, strict=True):
        own = given.points[nodes].copy()
        own[0, STATE] = state
        shot = (with_propulsion(problem.model, *phase.propulsion), given.times[nodes], own, samples)
        flown = fly_through(*shot, 1)
        for steps in (2, 4, 8, 16, 32, 64, 128):
            coarse, flown = flown, fly_through(*shot, steps)
            change = np.abs((flown - coarse) / problem.scale).max()
            if change <= 15e-8:  # the error is 1/15 of it. Too long a step gives NaN.
                break
        for node in np.flatnonzero(np.diff(shot[1]) == 0):  # a step takes no value in between
            flown[node * samples + 1 : (node + 1) * samples, CONTROL] = own[node + 1, CONTROL]
        points.append(flown)
        times.append(np.interp(np.arange(len(flown)) / samples, np.arange(len(own)), shot[1]))
        state = flown[-1, STATE]
    firsts = tuple(accumulate(map(len, points[:-1]), initial=0))
    return Trajectory(np.concatenate(points), np.concatenate(times), given.coast_time, firsts)


def errors(flown: Array, points: Array) -> tuple[Array, Array]:
    """Return the position error and the attitude error in degrees, at each node."""
    return (
        length(flown[:, POSITION] - points[:, POSITION]),
        np.degrees(attitude_difference(flown, points)),
    )


def margins_to(
    limit: Limit | Triggered, given: Trajectory, flown: Trajectory, start_time: float = 0.0
) -> Margins:
    """Return the margins to a limit, of a trajectory whose coast begins at `start_time`."""
    return Margins(limit, _along(limit, given, start_time), _along(limit, flown, start_time))


def _along(limit: Limit | Triggered, trajectory: Trajectory, start_time: float) -> Array:
    nodes = trajectory.phases[limit.phase]
    times = trajectory.times[nodes]
    if limit.own:
        times = times + start_time + trajectory.coast_time
    elif isinstance(limit, Limit) and limit.on_a_rate:
        steps = np.cumsum(np.append(False, times[1:] == times[:-1]))
        times = times + INSTANT * (times[-1] - times[0]) * steps
    return limit.along(times, trajectory.points[nodes])
