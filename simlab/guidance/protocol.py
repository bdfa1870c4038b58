"""What a guidance law is given, and what it gives back."""

from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from simlab.guidance.navigation.parameters import (
    DRAG_SCALE,
    GUST,
    LAG,
    THRUST_SCALE,
    WIND,
    ParameterEstimate,
)
from simlab.model.state import ATTITUDE, MASS, POINT, POSITION, RATE, THRUST, TORQUE, VELOCITY
from simlab.model.vehicle import Model
from simlab.numerics.vectors import ZERO
from simlab.scenario import Scenario
from simlab.support.arrays import Array

_NO_GAINS = np.zeros((0, 0, 0))


@dataclass(frozen=True)
class Estimate:
    """The navigated state, carried forward to `time`, when a new command would take effect."""

    time: float
    mass: float
    position: Array  # up, east, north
    velocity: Array
    attitude: Array  # quaternion, scalar first
    rate: Array  # body frame, in radians
    thrust: Array  # body frame; zero before ignition
    target: Array  # where to land; a divert moves it
    wind: Array
    drag_scale: float = 1.0  # true over nominal aerodynamic force
    thrust_scale: float = 1.0  # true over commanded thrust
    actuator_lag: float = 0.0
    phase: int = 0  # of the scenario's phases, counted from 0
    # For the shipped laws: all that is learned, and how often the thrust was seen to jump
    _parameter_estimate: ParameterEstimate | None = field(default=None, repr=False)
    _thrust_jumps: int = field(default=0, repr=False)


def estimate_of(
    time: float,
    point: Array,
    target: Array,
    parameter_estimate: ParameterEstimate,
    phase: int = 0,
    jumps: int = 0,
) -> Estimate:
    learned = parameter_estimate.learned
    return Estimate(
        time,
        point.item(MASS),
        point[POSITION],
        point[VELOCITY],
        point[ATTITUDE],
        point[RATE],
        point[THRUST],
        target,
        learned[WIND:GUST].copy(),
        learned.item(DRAG_SCALE),
        learned.item(THRUST_SCALE),
        learned.item(LAG),
        phase,
        ParameterEstimate(
            learned.copy(), parameter_estimate.covariance.copy(), parameter_estimate.drift
        ),
        jumps,
    )


def point_in(estimate: Estimate) -> Array:
    """With no torque."""
    parts = estimate.position, estimate.velocity, estimate.attitude, estimate.rate, estimate.thrust
    return np.concatenate([[estimate.mass], *parts, ZERO])


class Schedule(NamedTuple):
    """A command as the autopilot reads it. With `gains` it is a 6-DoF path to track; without,
    the thrust columns of `points` hold an inertial acceleration to steer along."""

    times: Array  # the first is the ignition, if the engine is not yet lit
    points: Array  # times × 20
    gains: Array
    has_path: bool  # whether the positions and velocities of `points` are to be followed
    gate_time: float  # from here on the path is the final descent
    direct: bool = False  # whether the controls of `points` go straight to the actuators instead


@dataclass(frozen=True)
class Command:
    """What to fly until the next command. Make one with `simlab.steer` or `simlab.actuate`."""

    schedule: Schedule
    model: Model | None = None  # that the path was planned with
    report: dict[str, float] = field(default_factory=dict)  # iterations, e_pos, and the like
    # When each of the scenario's phases ends. Without these, each ends when its `until` is reached.
    _phase_ends: tuple[float, ...] = field(default=(), repr=False)


class NoSolution(Exception):
    """Raised by a law that finds no command. The last one stays, and the failure is counted."""


class Law(Protocol):
    """A guidance law. One is made for each flight."""

    def __init__(self, scenario: Scenario) -> None:
        """`scenario` holds the nominal values, and nothing that only the truth has."""

    def update(self, estimate: Estimate) -> Command | None:
        """Called at time 0 and then every `guidance.period`. None keeps the last command."""


def steer(
    time: ArrayLike,
    acceleration: ArrayLike,
    position: ArrayLike | None = None,
    velocity: ArrayLike | None = None,
) -> Command:
    """Have the attitude controller point and throttle for an inertial thrust acceleration.

    Give one time and one vector, or rising times with a row for each: the command is linear between
    them and held after the last. The engine lights at the first command's first time. With
    `position` and `velocity`, errors from that path are fed back too.
    """
    times = np.atleast_1d(np.array(time, dtype=float))
    points = np.zeros((len(times), POINT))
    points[:, THRUST] = acceleration
    if (position is None) != (velocity is None):
        raise ValueError("steer needs both position and velocity, or neither")
    if position is not None:
        points[:, POSITION], points[:, VELOCITY] = position, velocity
    return _command("steer", Schedule(times, points, _NO_GAINS, position is not None, np.inf))


def actuate(time: ArrayLike, thrust: ArrayLike, torque: ArrayLike | None = None) -> Command:
    """Send a thrust and a torque, both in the body frame, straight to the actuators.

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
    points[:, THRUST.start] = np.maximum(points[:, THRUST.start], 1e-100)  # zero would mean "off"
    return _command("actuate", Schedule(times, points, _NO_GAINS, False, np.inf, direct=True))


def _command(maker: str, schedule: Schedule) -> Command:
    times, points = schedule.times, schedule.points
    if not (np.isfinite(points).all() and np.isfinite(times).all() and (np.diff(times) > 0).all()):
        raise ValueError(f"{maker} needs finite values at rising times")
    return Command(schedule)
