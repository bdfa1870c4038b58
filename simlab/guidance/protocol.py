"""What a guidance law is given, and what it gives back."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from simlab.guidance.descent import Gate
from simlab.model.estimate import Estimate
from simlab.model.state import FINS, POINT, POSITION, THRUST, TORQUE, VELOCITY
from simlab.model.vehicle import Model
from simlab.planning.given_plan import GivenPlan, read_plan
from simlab.scenario import Scenario
from simlab.support.arrays import Array, Array2D, Array3D

_NO_GAINS = np.zeros((0, 0, 0))
# What `Estimate.events` can hold, and `Law.wake_on` can name
EVENTS = ("thrust_jump", "divert", "phase")


class Schedule(NamedTuple):
    """A command as the autopilot reads it. With `gains` it is a 6-DoF path to track; without,
    the thrust columns of `points` hold an inertial acceleration to steer along."""

    times: Array  # the first is the ignition, if the engine is not yet lit
    points: Array2D  # times × 22
    gains: Array3D
    has_path: bool  # whether the positions and velocities of `points` are to be followed
    gate_time: float  # from here on the path is the final descent
    direct: bool = False  # whether the controls of `points` go straight to the actuators instead


@dataclass(frozen=True)
class Command:
    """What to fly until the next command. Make one with `steer`, `actuate` or `track`.

    `dataclasses.replace` can then set `report` and `phase_ends`.
    """

    schedule: Schedule
    model: Model | None = None  # that the path was planned with
    report: dict[str, float] = field(default_factory=dict)  # iterations, e_pos, and the like
    # When each of the scenario's phases ends. One without a time ends when its `until` is reached.
    phase_ends: tuple[float, ...] = ()
    # From `track`, until the tracker has worked out the rest of the schedule
    tracked: tuple[GivenPlan, bool | Gate] | None = field(default=None, repr=False)


class NoSolution(Exception):
    """Raised by a law that finds no command. The last one stays, and the failure is counted."""


class Law(Protocol):
    """A guidance law. One is made for each flight.

    It may have any of these attributes:

    wake_on       Events that call `update` at once, between periods: any of "thrust_jump",
                  "divert" and "phase".
    open_loop     True switches off the tracker's feedback and the estimator.
    times_phases  True if its commands have `phase_ends`, so that a phase needs no `until`.
    totals        A mapping that is read when the flight is over, for the metrics `subproblems`
                  and `solver_fallbacks`.
    """

    def __init__(self, scenario: Scenario) -> None:
        """`scenario` holds the nominal values, and nothing that only the truth has."""

    def update(self, estimate: Estimate) -> Command | None:
        """Return a new command, or None to keep the last, once in each `guidance.period`."""


def steer(
    time: ArrayLike,
    acceleration: ArrayLike,
    position: ArrayLike | None = None,
    velocity: ArrayLike | None = None,
    *,
    gate_time: float = math.inf,
) -> Command:
    """Have the attitude controller point and throttle for an inertial thrust acceleration.

    Give one time and one vector, or rising times with a row for each: the command is linear between
    them and held after the last. The engine lights at the first command's first time. With
    `position` and `velocity`, errors from that path are fed back too. From `gate_time` on, the path
    is a final descent: an engine that cannot throttle down to a hover is cut off if the descent
    stops.
    """
    times = np.atleast_1d(np.array(time, dtype=float))
    points = np.zeros((len(times), POINT))
    points[:, THRUST] = acceleration
    if (position is None) != (velocity is None):
        raise ValueError("steer needs both position and velocity, or neither")
    if position is not None:
        points[:, POSITION], points[:, VELOCITY] = position, velocity
    return _command(
        "steer", Schedule(times, points, _NO_GAINS, position is not None, float(gate_time))
    )


def actuate(
    time: ArrayLike,
    thrust: ArrayLike,
    torque: ArrayLike | None = None,
    fins: ArrayLike | None = None,
) -> Command:
    """Send a body-frame thrust and torque, and fin angles in radians, straight to the actuators.

    Times and rows are as for `steer`. Nothing is added: the actuators saturate, lag and are limited
    in rate, and that is all. Once lit, the engine gives at least its least thrust.
    """
    times = np.atleast_1d(np.array(time, dtype=float))
    points = np.zeros((len(times), POINT))
    for part, given in ((THRUST, thrust), (TORQUE, (0.0, 0.0, 0.0) if torque is None else torque)):
        rows = np.array(given, dtype=float, ndmin=2)
        if rows.shape[1:] != (3,) or len(rows) not in (1, len(times)):
            raise ValueError(
                "actuate needs a thrust and any torque as 3 numbers, or 3 for each time"
            )
        points[:, part] = rows
    if fins is not None:
        rows = np.array(fins, dtype=float, ndmin=2)
        if rows.shape[1:] != (2,) or len(rows) not in (1, len(times)):
            raise ValueError("actuate needs the fins as 2 numbers, or 2 for each time")
        points[:, FINS] = rows
    points[:, THRUST.start] = np.maximum(points[:, THRUST.start], 1e-100)  # zero would mean "off"
    return _command("actuate", Schedule(times, points, _NO_GAINS, False, np.inf, direct=True))


def track(trajectory: Mapping[Any, Any], final_descent: bool | Gate = True) -> Command:
    """Hand a 6-DoF trajectory to the time-varying LQR tracker that `scvx` uses.

    `trajectory` is a plan from `simlab.solve`, or a mapping with the same names and a row for each
    `time`: `mass`, `position`, `velocity`, `attitude`, `rate_deg`, `thrust`, and any `torque`,
    `fins_deg` and `phase`. The engine lights at the first time, to which any `start_time` and
    `coast_time` add.

    With `final_descent` the vehicle goes straight down from the trajectory's end until it lands. An
    end that is too low for that is first raised to the gate, gradually over the whole trajectory.
    A `simlab.laws.Gate` sets the descent yourself. With False, the last point is held.
    """
    plan = read_plan(trajectory)
    times, firsts = plan.ignition + plan.trajectory.times, plan.trajectory.firsts
    ends: tuple[float, ...] = ()
    if plan.first_phase is not None:
        ends = (*[-math.inf] * plan.first_phase, *(times.item(first) for first in firsts[1:]))
    gate_time = times.item(-1) if final_descent else math.inf
    schedule = Schedule(times, plan.trajectory.points, _NO_GAINS, True, gate_time)
    return Command(schedule, phase_ends=ends, tracked=(plan, final_descent))


def _command(maker: str, schedule: Schedule) -> Command:
    times, points = schedule.times, schedule.points
    if not (np.isfinite(points).all() and np.isfinite(times).all() and (np.diff(times) > 0).all()):
        raise ValueError(f"{maker} needs finite values at rising times")
    return Command(schedule)
