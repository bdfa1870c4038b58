"""How far a flight will stray from a path: the covariance of the linearized closed loop.

    P[k+1] = Φ[k] P[k] Φ[k]ᵀ + Q

Its state is the tracker's errors, and the errors of the learned parameters in units of their
sigmas. A gust is a Gauss-Markov process, and the others last. The tracker sees the wandering of the
navigation errors as noise on its own errors. Ridderhof and Tsiotras (JGCD 2021) size a throttle
margin in this way.
"""

import math

from simlab.guidance.control.allocation import Effectors, as_correction, effectors_at
from simlab.guidance.control.gains import (
    ANGLE,
    BIAS,
    ERRORS,
    GUST_ACCELERATION,
    INPUTS,
    SPIN,
    R,
    V,
    feedback_along,
)
from simlab.guidance.control.knots import Knots, knots_of
from simlab.guidance.control.tracker import matched
from simlab.guidance.tuning import Tuning
from simlab.model.parameters import (
    DRAG_SCALE,
    GUST,
    LAG,
    MISALIGNMENT,
    PARAMETERS,
    THRUST_SCALE,
    WIND,
    model_with_gust,
)
from simlab.model.state import (
    ATTITUDE,
    AXIAL_THRUST,
    FINS,
    POINT,
    POSITION,
    RATE,
    SIDE_THRUST,
    TORQUE,
    VELOCITY,
    control_of,
    scaled_difference,
    unpack,
)
from simlab.model.variation import coefficients_at, varying_derivative
from simlab.model.vehicle import Model
from simlab.numerics.compiled import LANES, allocating, inner, jit, large
from simlab.numerics.kernel import dot, multiply
from simlab.numerics.packs import zeros
from simlab.numerics.vectors import norm, read, sub, write
from simlab.planning.propagation.batches import intervals_between
from simlab.support.arrays import Array

# The parameters from DRAG_SCALE on follow the errors in the state. Those before it belong to the
# engine, whose setting makes up for them without moving the vehicle.
_SHIFT = ERRORS - DRAG_SCALE
_SIZE = PARAMETERS + _SHIFT

LEFT_TO_BEAR = 0.3  # the share of a lasting error's effect that later plans need room for
AT_THE_GATE = 1.5  # sigmas: a plan that ends this near the gate is as good as one that ends on it

AIR_VELOCITY = slice(POINT, POINT + 3)  # after a point's components, in a row of the spread


@inner
def still_borne(time: float, period: float) -> float:
    """Return the share of a lasting error that counts at a time ahead. The tracker bears it alone
    until the next re-solve has planned for it."""
    return min(max(math.exp(1.0 - time / period), LEFT_TO_BEAR), 1.0)


@large
def _effects(
    tuning: Tuning, model: Model, learned: Array, sigma: Array, point: Array, out: Array
) -> Effectors:
    """What one sigma of each parameter does: rows for the feedback's inputs, and then for the
    thrust that keeps the path's turning. Returns how that thrust is shared out."""
    x, u, steering = unpack(point), control_of(point), tuning.steering
    planned = varying_derivative(model, x, u)
    effectors = effectors_at(steering, coefficients_at(model, model.wind, x), x, u.thrust[0])
    for j in range(DRAG_SCALE, PARAMETERS):
        kept, column = learned[j], out[:, j + _SHIFT]
        learned[j] += sigma[j]
        believed, aero = model_with_gust(tuning.model, learned, x)
        trimmed, acceleration = matched(steering, believed, x, aero, u, planned.rate)
        learned[j] = kept
        write(column, BIAS if j < GUST else GUST_ACCELERATION, sub(acceleration, planned.velocity))
        write(column, INPUTS, as_correction(effectors, scaled_difference(u, trimmed, 1.0)))
    return effectors


@jit
def spread_along(
    tuning: Tuning,
    model: Model,
    parameter_estimate: tuple[Array, Array, Array],
    guess: tuple[Array, Array, float],
    motion: tuple[Array, float],
) -> tuple[Array, Array]:
    """Return the intervals of a plan, and the predicted sigmas of the closed loop along it.

    The `guess` and its `motion` are as `intervals_between` takes them. Each node has the greatest
    sigma near it of each component, and of the velocity through the air. The thrust is the engine's
    setting, in units of the believed thrust.
    """
    intervals = intervals_between(model, guess[0], guess[1], motion[0], motion[1], guess[2])
    knots, lag = knots_of(tuning, model, guess[1], intervals), parameter_estimate[0][LAG]
    feedback = feedback_along(tuning, model, knots.times, knots.points, knots.times[-1], lag, True)
    return intervals, _spread(tuning, model, parameter_estimate, feedback, knots)


@allocating
def _spread(
    tuning: Tuning,
    model: Model,
    parameter_estimate: tuple[Array, Array, Array],
    feedback: tuple[Array, Array],
    knots: Knots,
) -> Array:
    (gains, transitions), (mean, covariance, drift) = feedback, parameter_estimate
    navigation, points, nodes = tuning.navigation, knots.points, knots.node[-1] + 1
    learned, sigma = zeros((PARAMETERS,)), zeros((PARAMETERS,))
    for j in range(GUST):
        learned[j], sigma[j] = mean[j], math.sqrt(covariance[j, j] + drift[j] * knots.times[-1] / 2)
    for j in range(GUST, PARAMETERS):
        sigma[j] = math.sqrt(drift[j] * tuning.gust_time / 2)
    out, variance = zeros((nodes, AIR_VELOCITY.stop)), zeros((AIR_VELOCITY.stop,))
    work, sensed = zeros((6, LANES, LANES)), zeros((ERRORS,))
    P, transition, moved, effects = work[0], work[1], work[2], work[3]
    thrust, zero = work[4], work[5]
    faded, by_torque = zeros((PARAMETERS,)), tuning.steering.by_torque
    lever = model.gimbal_point[0] if by_torque else 1.0
    write(sensed, V, navigation.velocity)
    for i in range(2):
        sensed[ANGLE + i], sensed[SPIN + i] = navigation.attitude, navigation.rate
    for i in range(ERRORS):
        effects[i, i] = 1.0
    for i in range(ERRORS, _SIZE):
        P[i, i] = 1.0
    effectors = Effectors(0.0, 0.0, 0.0, 0.0, 0.0, 0.0)

    for k in range(len(points)):
        borne = still_borne(knots.times[k], tuning.period)
        for j in range(PARAMETERS):
            faded[j] = sigma[j] * (borne if j < GUST else 1.0)
        far = navigation.range_share * norm(
            sub(read(points[k], POSITION.start), read(points[-1], POSITION.start))
        )
        for i in range(3):
            before, sensed[R + i] = sensed[R + i], math.hypot(navigation.position[i], far)
            if k:  # as the error shrinks, the estimate moves by as much
                P[R + i, R + i] += max(before**2 - sensed[R + i] ** 2, 0.0)
        if knots.share[k] == 0 or model.surfaces.present:  # they change slowly, but for fins
            effectors = _effects(tuning, model, learned, faded, points[k], effects)
        multiply(thrust, effects[INPUTS:], gains[k], effects, 3, INPUTS)
        multiply(moved, zero, thrust, P, 3, _SIZE)
        for i in range(3):
            engine = (
                sigma[MISALIGNMENT] * lever if i else sigma[THRUST_SCALE] / learned[THRUST_SCALE]
            )
            variance[AXIAL_THRUST + i] = dot(moved, i, thrust, i)
            variance[AXIAL_THRUST + i] += (engine * points[k, AXIAL_THRUST]) ** 2
            variance[POSITION.start + i] = P[R + i, R + i] + sensed[R + i] ** 2
            variance[VELOCITY.start + i] = P[V + i, V + i] + sensed[V + i] ** 2
            wind = faded[WIND + i] ** 2 + sigma[GUST + i] ** 2
            variance[AIR_VELOCITY.start + i] = variance[VELOCITY.start + i] + wind
        # Limits on these are round, so each takes its widest axis.
        angle = max(P[ANGLE, ANGLE], P[ANGLE + 1, ANGLE + 1]) + sensed[ANGLE] ** 2
        spin = max(P[SPIN, SPIN], P[SPIN + 1, SPIN + 1]) + sensed[SPIN] ** 2
        side = max(variance[SIDE_THRUST.start], variance[SIDE_THRUST.start + 1])
        for j in range(ATTITUDE.start, RATE.stop):
            variance[j] = angle / 4 if j < RATE.start else spin
        for i in range(2):
            variance[SIDE_THRUST.start + i] = side * effectors.side**2
            variance[TORQUE.start + 1 + i] = side * effectors.torque**2
            variance[FINS.start + i] = side * effectors.fins**2
        for node in range(knots.node[k], knots.node[k] + 1 + (knots.share[k] > 0)):
            for j in range(len(variance)):
                out[node, j] = max(out[node, j], math.sqrt(variance[j]))

        h = knots.times[min(k + 1, len(points) - 1)] - knots.times[k]
        # Only the errors' rows of Φ are full. A parameter keeps its variance of 1.
        multiply(transition, zero, transitions[k], effects, ERRORS, INPUTS)
        multiply(moved, zero, transition, P, ERRORS, _SIZE)
        lasting = math.exp(-h / tuning.gust_time)
        for i in range(ERRORS):
            for j in range(i + 1):
                P[i, j] = P[j, i] = dot(moved, i, transition, j)
            for j in range(ERRORS, _SIZE):
                P[i, j] = P[j, i] = moved[i, j] * (1.0 if j - _SHIFT < GUST else lasting)
        wandered = -2 * math.expm1(-h / navigation.time)
        for i in range(ERRORS):
            P[i, i] += wandered * sensed[i] ** 2
    return out
