"""Time-varying LQR about a plan, with feedforward of the accelerations that the plan lacks.

The ten errors are position, velocity, pitch and yaw, and their rates; roll cannot be controlled.
The five disturbances are a linear and a pitch and yaw acceleration, taken as constant.
"""

import numpy as np

from simlab.arrays import Array
from simlab.guidance.estimator import LAG, angular_bias, expected_aero
from simlab.guidance.laws.protocol import Schedule
from simlab.guidance.tuning import Tuning
from simlab.model.compiled import LANES, inner, jit
from simlab.model.dynamics import Model, aero_force, motion, slope_change, without_air
from simlab.model.integration import propagate
from simlab.model.rotations import conjugate, multiply, roll_of, rotate, turning
from simlab.model.state import State, thrust_of, unpack
from simlab.model.vectors import (
    UP,
    ZERO,
    Vector,
    add,
    apply,
    blend,
    cross,
    dot,
    inverse,
    read,
    sub,
    times,
    write,
)

R, V, ANGLE, SPIN = 0, 3, 6, 8  # where each error starts
ERRORS, DISTURBANCES = 10, 5
INPUTS = ERRORS + DISTURBANCES


@jit
def weights(tuning: Tuning, mass: float, lag: float) -> tuple[Array, Array]:
    """The diagonals of Q and R, by Bryson's rule from the bandwidths, for an error of a radian."""
    slower = min(1.0, 0.3 / max(lag * tuning.attitude_bandwidth, 1e-9))
    attitude, position = slower * tuning.attitude_bandwidth, slower * tuning.position_bandwidth
    envelope, model = tuning.envelope, tuning.model
    acceleration = max(model.gravity, envelope.min_thrust / mass, 0.3 * envelope.max_thrust / mass)
    arm_per_inertia = -model.gimbal_point[0] / max(model.inertia[1][1], model.inertia[2][2])
    q, r = np.empty(ERRORS), np.empty(3)
    for i in range(3):
        q[R + i], q[V + i] = (position**2 / acceleration) ** 2, (position / acceleration) ** 2
    for i in range(2):
        q[ANGLE + i], q[SPIN + i] = 1.0, (0.7 / attitude) ** 2
    r[0] = (0.4 / (mass * acceleration)) ** 2
    r[1] = r[2] = (arm_per_inertia / attitude**2) ** 2
    return q, r


@inner
def _product(a: Array, b: Array, out: Array) -> None:
    """out = a b, where b has a row for each error."""
    for i in range(len(out)):
        for j in range(LANES):
            total = 0.0
            for k in range(ERRORS):
                total += a[i, k] * b[k, j]
            out[i, j] = total


@inner
def _error_dynamics(model: Model, point: Array, h: float, work: Array) -> None:
    """h [A E B]: how errors, disturbances and thrust drive the errors.

    It goes into `work[1]`, and `work[0]` is the identity.
    """
    x, thrust = unpack(point), thrust_of(point)
    for j in range(LANES):
        seed, out = work[0, :, j], work[1, :, j]
        angle, spin = (0.0, seed[ANGLE], seed[ANGLE + 1]), (0.0, seed[SPIN], seed[SPIN + 1])
        dx = State(0.0, ZERO, read(seed, V), turning(x.attitude, angle), spin)
        change = slope_change(model, x, thrust, dx, read(seed, INPUTS))
        acceleration = add(change.velocity, read(seed, ERRORS))
        swing = sub(spin, cross(x.rate, angle))
        twist = add(change.rate, (0.0, seed[ERRORS + 3], seed[ERRORS + 4]))
        write(out, R, times(h, change.position))
        write(out, V, times(h, acceleration))
        _, out[ANGLE], out[ANGLE + 1] = times(h, swing)
        _, out[SPIN], out[SPIN + 1] = times(h, twist)


@jit
def gains_along(
    model: Model, knots: Array, points: Array, gate_time: float, q: Array, r: Array
) -> Array:
    """The Riccati recursion, backwards. Thrust correction = gains[k] · (errors, disturbances)."""
    gains, work = np.zeros((len(knots), 3, INPUTS)), np.zeros((2, LANES, LANES))
    seeds, rates = work[0], work[1]
    for j in range(LANES):
        seeds[j, j] = 1.0
    square, step = np.zeros((ERRORS, ERRORS)), np.zeros((ERRORS, LANES))
    ahead, both = np.zeros((ERRORS, LANES)), np.zeros((INPUTS + 3, LANES))
    # The cost to go is eᵀ cost e + 2 eᵀ coupling d, for errors e and disturbances d.
    cost, coupling = np.zeros((ERRORS, ERRORS)), np.zeros((ERRORS, DISTURBANCES))
    for k in range(len(knots) - 2, -1, -1):
        h = knots[k + 1] - knots[k]
        _error_dynamics(model if knots[k] < gate_time else without_air(model), points[k], h, work)
        for i in range(ERRORS):
            for j in range(ERRORS):
                square[i, j] = seeds[i, j] + rates[i, j] / 2
        _product(square, rates, step)  # the step's transition, to second order
        for i in range(ERRORS):
            step[i, i] += 1.0
            cost[i, i] += h * q[i]
        _product(cost, step, ahead)
        for i in range(ERRORS):
            for j in range(DISTURBANCES):
                ahead[i, ERRORS + j] += coupling[i, j]
        _product(step.T, ahead, both)
        for i in range(3):
            both[INPUTS + i, INPUTS + i] += h * r[i]
        _minimize(both, gains[k], cost, coupling)
    return gains


@inner
def _minimize(both: Array, gains: Array, cost: Array, coupling: Array) -> None:
    """Solve (R + BᵀPB) gains = −BᵀP [A E], and find the cost that is left."""
    curvature = (
        read(both[INPUTS], INPUTS),
        read(both[INPUTS + 1], INPUTS),
        read(both[INPUTS + 2], INPUTS),
    )
    inverted = inverse(curvature)
    for j in range(INPUTS):
        gain = times(-1.0, apply(inverted, read(both[:, j], INPUTS)))
        write(gains[:, j], 0, gain)
        for i in range(min(j + 1, ERRORS)):
            value = both[i, j] + dot(read(both[i], INPUTS), gain)
            if j < ERRORS:
                cost[i, j] = cost[j, i] = value
            else:
                coupling[i, j - ERRORS] = value


@inner
def track(
    tuning: Tuning,
    model: Model,
    schedule: Schedule,
    k: int,
    learned: Array,
    time: float,
    span: float,
    x: State,
) -> tuple[Vector, Vector]:
    """The thrust wanted now and after `span`, both inside interval k of the schedule."""
    start, length = schedule.times[k], schedule.times[k + 1] - schedule.times[k]
    at_start, at_end = thrust_of(schedule.points[k]), thrust_of(schedule.points[k + 1])
    since = min(time - start, length)
    first = blend(at_start, at_end, since / length)
    last = blend(at_start, at_end, min((since + span) / length, 1.0))
    if not tuning.tracking:
        return first, last
    if start >= schedule.gate_time:
        model = without_air(model)
    path = propagate(model, unpack(schedule.points[k]), at_start, first, since)

    # Work in the path's body frame, as if the vehicle had the path's roll angle.
    relative = multiply(conjugate(path.attitude), x.attitude)
    roll = roll_of(relative)
    angle = cross(UP, rotate(relative, UP))
    spin = sub(rotate(roll, x.rate), path.rate)

    planned = motion(model, path, first, aero_force(model.drag, model.wind, path))
    weighed = State(x.mass, path.position, path.velocity, path.attitude, path.rate)
    expected = motion(model, weighed, first, expected_aero(tuning.model, learned, path))
    twist = add(sub(expected.rate, planned.rate), rotate(roll, angular_bias(learned)))
    inputs = (
        *sub(x.position, path.position),
        *sub(x.velocity, path.velocity),
        *(angle[1], angle[2], spin[1], spin[2]),
        *sub(expected.velocity, planned.velocity),
        *(twist[1], twist[2]),
    )
    gains = schedule.gains[k]
    correction = ZERO
    for j in range(INPUTS):
        correction = add(correction, times(inputs[j], (gains[0, j], gains[1, j], gains[2, j])))
    # Leading the plan's ramp by the lag cancels the lag.
    correction = add(correction, times(learned[LAG] / length, sub(at_end, at_start)))
    unroll = conjugate(roll)
    return rotate(unroll, add(first, correction)), rotate(unroll, add(last, correction))
