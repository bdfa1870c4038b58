"""What the onboard filters know at one instant, as a law or a re-solve is given it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from simlab.model.parameters import (
    DRAG_SCALE,
    GUST,
    INERTIA_SCALE,
    LAG,
    NAMES,
    PARAMETERS,
    THRUST_SCALE,
    WIND,
)
from simlab.model.state import ATTITUDE, FINS, MASS, POSITION, RATE, THRUST, VELOCITY
from simlab.numerics.vectors import ZERO
from simlab.support.arrays import Array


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
    # All that the filter has learned, by name, and the covariance of those in the same order
    parameters: Mapping[str, float] = field(default_factory=dict, repr=False)
    covariance: Array | None = field(default=None, repr=False)
    events: tuple[str, ...] = ()  # since the law was last called
    random: np.random.Generator | None = field(default=None, repr=False)  # the run's own stream
    fins: Array = field(default_factory=lambda: np.zeros(2), repr=False)  # their two angles
    phase_time: float = 0.0  # how long the phase has lasted by `time`


def estimate_of(
    time: float, point: Array, target: Array, learned: Array, covariance: Array, **more: Any
) -> Estimate:
    """Return the estimate at a point. It has its own copy of the parameters."""
    values = learned.tolist()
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
        values[DRAG_SCALE],
        values[THRUST_SCALE],
        values[LAG],
        parameters=dict(zip(NAMES, values, strict=True)),
        covariance=covariance[:, :PARAMETERS].copy(),
        fins=point[FINS],
        **more,
    )


def point_in(estimate: Estimate) -> Array:
    """Return the estimate as a point, with no torque."""
    parts = estimate.position, estimate.velocity, estimate.attitude, estimate.rate, estimate.thrust
    return np.concatenate([[estimate.mass], *parts, ZERO, estimate.fins])


def learned_in(estimate: Estimate) -> Array:
    """Return the parameters as an array. The four that are attributes too take those values."""
    if estimate.parameters:
        learned = np.array([estimate.parameters[name] for name in NAMES], dtype=float)
    else:
        learned = np.zeros(PARAMETERS)
        learned[INERTIA_SCALE] = 1.0
    learned[THRUST_SCALE], learned[LAG] = estimate.thrust_scale, estimate.actuator_lag
    learned[DRAG_SCALE], learned[WIND:GUST] = estimate.drag_scale, estimate.wind
    return learned
