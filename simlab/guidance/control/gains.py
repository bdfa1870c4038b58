"""Time-varying LQR about a path, with feedforward of the accelerations that the path lacks.

The ten errors are position, velocity, pitch and yaw, and their rates; roll is not among them.
The six disturbances are two linear accelerations: a lasting one, and a gust's, which dies away.
"""

import math

import numpy as np

from simlab.guidance.control.allocation import (
    angular_acceleration_per_correction,
    as_control,
    effectors_at,
    remaining_lag,
    remaining_throttle_lag,
    steering_at,
)
from simlab.guidance.tuning import LEAST_TIME_TO_REPLAN, SteeringMode, Tuning
from simlab.model.dynamics import derivative_differential, surfaces_differential
from simlab.model.state import AXIAL_THRUST, MASS, POSITION, State, control_of, unpack
from simlab.model.timescales import MOST_PHASE_LAG
from simlab.model.variation import coefficients_at
from simlab.model.vehicle import Model
from simlab.numerics.compiled import LANES, allocating, inner, jit
from simlab.numerics.kernel import mirror, multiply
from simlab.numerics.packs import zeros
from simlab.numerics.rotations import quaternion_derivative
from simlab.numerics.vectors import (
    ZERO,
    Vector,
    add,
    apply,
    cross,
    dot,
    inverse,
    norm,
    read,
    sub,
    times,
    write,
)
from simlab.support.arrays import Array

R, V, ANGLE, SPIN = 0, 3, 6, 8  # where each error starts
ERRORS = 10
BIAS, GUST_ACCELERATION = 10, 13  # and each disturbance
INPUTS = 16  # of the feedback. In a row of the error dynamics the thrust comes after them.

HEIGHT_WEIGHT = 2.5  # an error in height counts for more than one across: the ground is there
REPLANNED_IN = 1.5  # guidance periods
# Far out, the position is known poorly. Its gain is lowered until a sigma of that error asks for no
# more lean than this, in radians, and the rest is left to the re-solves.
MOST_CHASING = 0.02
# Of the weight on the position and the velocity, with the engine off. Nothing could then close an
# error along the path.
UNPOWERED_WEIGHT = 1e-2
WEAKEST = 100.0  # the most that weak steering in such a phase multiplies its own weight's root by
SETTLING = 30  # steps of the recursion at the last point, as if the path went on from there


@inner
def attitude_bandwidth(tuning: Tuning, lag: float) -> float:
    """Return the attitude bandwidth that an engine with this lag allows."""
    lag = max(remaining_lag(tuning, lag), 1e-9 * tuning.control_period)
    return min(tuning.attitude_bandwidth, MOST_PHASE_LAG / lag)


@allocating
def weights(tuning: Tuning, mass: float, lag: float) -> tuple[Array, Array]:
    """Return the diagonals of Q and R, by Bryson's rule from the bandwidths, for an error of a
    radian."""
    attitude = attitude_bandwidth(tuning, lag)
    position = tuning.position_bandwidth * attitude / tuning.attitude_bandwidth
    throttle = min(
        tuning.throttle_bandwidth,
        MOST_PHASE_LAG / 2 / max(remaining_throttle_lag(tuning, lag), 1e-300),
    )
    actuators, model = tuning.actuators, tuning.model
    acceleration = max(
        model.gravity, actuators.min_thrust / mass, 0.3 * actuators.max_thrust / mass
    )
    q, r = np.zeros(ERRORS), np.zeros(3)
    for i in range(3):
        q[R + i], q[V + i] = (position**2 / acceleration) ** 2, (position / acceleration) ** 2
    for i in range(2):
        q[ANGLE + i], q[SPIN + i] = 1.0, (0.7 / attitude) ** 2
    q[R], q[V] = HEIGHT_WEIGHT**2 * q[R], HEIGHT_WEIGHT**2 * q[V]
    r[0] = (HEIGHT_WEIGHT * (position / throttle) ** 2 / (mass * acceleration)) ** 2
    r[1] = r[2] = (angular_acceleration_per_correction(tuning.steering, model) / attitude**2) ** 2
    return q, r


@inner
def _as_state(x: State, errors: Array) -> tuple[Vector, State]:
    """Return the angle among some errors, and the change of the state that they stand for."""
    angle, spin = (0.0, errors[ANGLE], errors[ANGLE + 1]), (0.0, errors[SPIN], errors[SPIN + 1])
    return angle, State(0.0, ZERO, read(errors, V), quaternion_derivative(x.attitude, angle), spin)


@inner
def _error_dynamics(
    steering: SteeringMode, model: Model, point: Array, h: float, work: Array
) -> None:
    """h [A E B]: how errors, disturbances and thrust drive the errors.

    It goes into `work[1]`, and `work[0]` is the identity.
    """
    x, u = unpack(point), control_of(point)
    effectors = effectors_at(steering, model, x, u.thrust[0])
    for j in range(LANES):
        seed, out = work[0, :, j], work[1, :, j]
        (angle, dx), du = _as_state(x, seed), as_control(effectors, read(seed, INPUTS))
        change, spin = derivative_differential(model, x, u, dx, du), dx.rate
        acceleration = add(change.velocity, add(read(seed, BIAS), read(seed, GUST_ACCELERATION)))
        write(out, R, times(h, change.position))
        write(out, V, times(h, acceleration))
        _, out[ANGLE], out[ANGLE + 1] = times(h, sub(spin, cross(x.rate, angle)))
        _, out[SPIN], out[SPIN + 1] = times(h, change.rate)
    for j in range(LANES if model.surfaces.present else 0):
        seed, out = work[0, :, j], work[1, :, j]
        dx, du = _as_state(x, seed)[1], as_control(effectors, read(seed, INPUTS))
        change = surfaces_differential(model, x, u.fins, dx, du.fins)
        write(out, V, add(read(out, V), times(h, change.velocity)))
        out[SPIN] += h * change.rate[1]
        out[SPIN + 1] += h * change.rate[2]


@inner
def _against_lift(model: Model, point: Array) -> float:
    """Return the share of the position's weight that keeps its bandwidth, where a lean gives more
    lift than the weight."""
    x = unpack(point)
    air = sub(x.velocity, model.wind)
    lift, weight = model.drag[1] * dot(air, air), x.mass * model.gravity
    return (weight / lift) ** 2 if lift > weight else 1.0


@jit
def feedback_along(
    tuning: Tuning,
    model: Model,
    knots: Array,
    points: Array,
    gate_time: float,
    lag: float,
    closed_loop: bool,
) -> tuple[Array, Array]:
    """Run the Riccati recursion backwards, on the errors and the disturbances together.

    Returns the gains, knots × 3 × `LANES`, which give the thrust correction from those. And, if the
    `closed_loop` is asked for, the transitions, knots × `ERRORS` × `LANES`, which give the next
    errors from them in closed loop.

    The next re-solve plans for a lasting disturbance. So while one is due, the tracker
    counts on that disturbance dying away too, and does not strain to hold the old path against it.
    With the engine off it leaves its errors in position and velocity to the re-solves likewise.
    """
    last_solve = gate_time - LEAST_TIME_TO_REPLAN / tuning.attitude_bandwidth - tuning.period
    replanned_until = min(knots[0] + 2 * tuning.period, last_solve)
    last, nimbler, loose, (q, r) = len(knots) - 1, 1.0, 1.0, weights(tuning, points[-1, MASS], lag)
    gains, transitions = (
        zeros((last + 1, 3, LANES)),
        zeros(((last + 1) * closed_loop, ERRORS, LANES)),
    )
    work, more = zeros((2, LANES, LANES)), zeros((6, LANES, LANES))
    identity, rates, halved, zero = work[0], work[1], more[0], more[1]
    step, cost, ahead, both = more[2], more[3], more[4], more[5]  # the cost to go is zᵀ cost z
    for j in range(LANES):
        identity[j, j] = 1.0
    for count in range(last + SETTLING, -1, -1):
        k = min(count, last)
        h = knots[min(k + 1, last)] - knots[min(k, last - 1)]
        if count < last or count == last + SETTLING:
            here = coefficients_at(model, model.wind, unpack(points[k]))
            _error_dynamics(tuning.steering, here, points[k], h, work)
            # The bandwidth stays as the inertia and the arm change.
            nimbler = angular_acceleration_per_correction(tuning.steering, here)
            nimbler /= angular_acceleration_per_correction(tuning.steering, model)
            loose = _against_lift(here, points[k]) if here.surfaces.normal else 1.0
            if not points[k, AXIAL_THRUST]:  # and falls with what is left to steer with
                loose *= UNPOWERED_WEIGHT
                authority = steering_at(tuning, here, unpack(points[k]), 0.0)[0]
                nimbler *= min(max(tuning.authority / (authority + 1e-300), 1.0), WEAKEST)
            for i in range(ERRORS):  # the step's transition, to second order
                for j in range(ERRORS):
                    halved[i, j] = identity[i, j] + rates[i, j] / 2
            multiply(step, identity, halved, rates, ERRORS, ERRORS)
            is_unpowered = not points[k, AXIAL_THRUST]
            is_replanned = is_unpowered or knots[k] < replanned_until
            lasts = REPLANNED_IN * tuning.period if is_replanned else math.inf
            bias_decay, gust_decay = math.exp(-h / lasts), math.exp(-h / tuning.gust_time)
            for i in range(ANGLE if is_unpowered else 0):
                step[i, i] *= bias_decay
            for i in range(3):
                step[BIAS + i, BIAS + i], step[GUST_ACCELERATION + i, GUST_ACCELERATION + i] = (
                    bias_decay,
                    gust_decay,
                )
        offset = sub(read(points[k], POSITION.start), read(points[last], POSITION.start))
        doubt = tuning.navigation.range_share * norm(offset) / MOST_CHASING
        for i in range(ERRORS):
            cost[i, i] += (
                h * (loose if i < ANGLE else 1.0) * q[i] / (1.0 + q[i] * doubt**2 * (i < V))
            )
        # No gain depends on the disturbances' own rows of the cost, so those are left out.
        multiply(ahead, zero, cost, step, ERRORS, INPUTS)
        multiply(both, zero, step.T, ahead, ERRORS, ERRORS)
        multiply(both[INPUTS:], zero, step.T[INPUTS:], ahead, 3, ERRORS)
        for i in range(3):
            both[INPUTS + i, INPUTS + i] += h * r[i] * (nimbler**2 if i else 1.0)
        _minimize(both, gains[k], cost)
        if closed_loop and count <= last:
            multiply(transitions[k], step, step[:, INPUTS:], gains[k], ERRORS, 3)
    return gains, transitions


@inner
def _minimize(both: Array, gains: Array, cost: Array) -> None:
    """Solve (R + BᵀPB) gains = −BᵀP [A E], and find the cost that is left."""
    curvature = (
        read(both[INPUTS], INPUTS),
        read(both[INPUTS + 1], INPUTS),
        read(both[INPUTS + 2], INPUTS),
    )
    inverted = inverse(curvature)
    for j in range(INPUTS):
        write(gains[:, j], 0, times(-1.0, apply(inverted, read(both[:, j], INPUTS))))
    multiply(cost, both, both[:, INPUTS:], gains, ERRORS, 3)
    mirror(cost, ERRORS)
