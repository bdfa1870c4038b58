"""How firmly a step is held near its reference trajectory."""

import numpy as np

from simlab.model.dynamics import light_flow
from simlab.model.state import (
    ATTITUDE,
    AXIAL_THRUST,
    DURATION,
    FINS,
    MASS,
    POINT,
    RATE,
    SIDE_THRUST,
    TORQUE,
    VELOCITY,
    control_of,
    thrust_of,
    unpack,
)
from simlab.model.variation import coefficients_at
from simlab.model.vehicle import (
    Model,
    angular_acceleration_per_force,
    angular_acceleration_per_torque,
)
from simlab.numerics.compiled import allocating, jit, large
from simlab.numerics.packs import zeros
from simlab.numerics.vectors import norm, sub
from simlab.support.arrays import Array

# The trust weights of the components that enter almost linearly, and are held only lightly
_LIGHT = np.full(POINT, 1e-3)
_LIGHT[VELOCITY], _LIGHT[RATE], _LIGHT[AXIAL_THRUST] = 0.05, 0.01, 0.05
_LIGHT[TORQUE] = _LIGHT[FINS] = 0.01

# The least share of the mean thrust, and of an even interval, that a node is weighted for
LEAST_THRUST, LEAST_INTERVAL = 0.2, 0.3
# With its ends held, an angular acceleration α at one node bends the attitude by this times α Δt².
SWING = 0.05
LIFT_SHARE = 0.25  # drag rises with a turn, which makes up for most of its curvature
TIME_TRUST = 0.3  # the weight on the whole burn's duration, at a stiffness of 1
# Shares of its duration by which a segment may shrink and grow in one step
MOST_SHRINKING, MOST_GROWTH = 0.3, 0.5
SHORTEST = 2e-3  # of the time scale: a segment that is not wanted at all ends up this long
LEAST_SHARE = 0.1  # of the burn, that a segment's duration is weighted for


@jit
def trust_region(
    model: Model, intervals: Array, durations: Array, scales: tuple[Array, float], stiffness: float
) -> tuple[Array, Array, Array]:
    """Return the weights on the points, those on the segments' durations, and the least and the
    greatest change of each duration."""
    (scale, time_scale), whole = scales, 0.0
    weights, bounds = zeros(durations.shape), zeros((2, len(durations)))
    for duration in durations:
        whole += duration / time_scale
    for i in range(len(durations)):
        own = durations[i] / time_scale
        weighted = max(own, LEAST_SHARE * whole)
        weights[i] = TIME_TRUST * stiffness * whole / weighted
        bounds[0, i] = -min(MOST_SHRINKING * own, max(own - SHORTEST, 0.0))
        bounds[1, i] = MOST_GROWTH * weighted
    return _point_weights(model, intervals, scale, stiffness), weights, bounds


@large
def _of_the_fins(model: Model, interval: Array, bend: float) -> tuple[float, float]:
    """Return the air's force for a radian of angle of attack, as far as it counts beside a thrust,
    and how far a radian of the fins swings the body between two nodes, which is to its trim."""
    x = unpack(interval)
    here, speed = coefficients_at(model, model.wind, x), norm(sub(x.velocity, model.wind))
    torque = here.surfaces.normal * speed**2 * abs(here.surfaces.station)
    return LIFT_SHARE * here.drag[1] * speed**2, min(
        bend * torque * angular_acceleration_per_torque(here), 1.0
    )


@allocating
def _point_weights(model: Model, intervals: Array, scale: Array, stiffness: float) -> Array:
    """Return the trust region's weights, in the shape of the true curvature.

    Turning a thrust T by a small angle θ, with the body or with the gimbal, wastes T θ²/2 of it.
    Between two nodes, whose own attitudes do not show it, steering swings the body too. The
    thrusters' flow γ|M| has the curvature γ/|M| of the parabola that lies just above it.
    """
    nodes, mean, spans = len(intervals), 0.0, 0.0
    for k in range(nodes):
        mean += norm(thrust_of(intervals[k])) / nodes
        spans += intervals[k, DURATION]
    trust, mean = zeros((nodes, POINT)), max(mean, 0.01 * scale[AXIAL_THRUST])
    for k in range(nodes):
        thrust = max(norm(thrust_of(intervals[k])), LEAST_THRUST * mean)
        firmness = stiffness * max(intervals[k, DURATION] / spans, LEAST_INTERVAL / nodes)
        bend = SWING * intervals[k, DURATION] ** 2
        swing = bend * thrust * angular_acceleration_per_force(model)
        for j in range(TORQUE.start, TORQUE.stop):
            axis, flow = j - TORQUE.start, model.flow_per_torque * scale[j]
            weight = thrust / mean * (bend * scale[j] / model.inertia[axis][axis]) ** 2
            firing = max(
                model.flow_per_torque * abs(intervals[k, j]),
                light_flow(model, intervals[k, MASS], control_of(intervals[k])),
            )
            kink = flow**2 / firing * intervals[k, DURATION] / scale[MASS]
            trust[k, j] = firmness * (_LIGHT[j] + weight) + kink
        lift, turn = (
            _of_the_fins(model, intervals[k], bend) if model.surfaces.normal else (0.0, 0.0)
        )
        for j in range(FINS.start, FINS.stop):
            trust[k, j] = firmness * (_LIGHT[j] + (thrust + lift) / mean * (turn * scale[j]) ** 2)
        for j in range(TORQUE.start):
            weight = _LIGHT[j]
            if ATTITUDE.start <= j < ATTITUDE.stop:
                weight = (thrust + lift) / mean
            elif SIDE_THRUST.start <= j < SIDE_THRUST.stop:
                weight = scale[j] ** 2 / mean / thrust * (1 + swing**2)
            trust[k, j] = firmness * weight
    return trust
