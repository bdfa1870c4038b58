"""Runge-Kutta integration under a first-order hold of the thrust, with its sensitivities."""

import numpy as np

from simlab.arrays import Array
from simlab.model.compiled import inner, jit
from simlab.model.dynamics import Model, aero_force, slope, slope_change
from simlab.model.state import (
    POINT,
    STATES,
    THRUST,
    State,
    moved,
    pack,
    thrust_of,
    unpack,
    with_unit_attitude,
)
from simlab.model.vectors import Vector, blend, read, write

# An interval's end depends on its first point, the thrust at its end, and its duration.
NEXT_THRUST = slice(POINT, POINT + 3)
DURATION = POINT + 3
INPUTS = POINT + 4

# The classical fourth-order rule: where each stage sits in the step, and its weight.
STAGES = (0.0, 0.5, 0.5, 1.0)
WEIGHTS = (1 / 6, 1 / 3, 1 / 3, 1 / 6)


@jit
def propagate(
    model: Model, x: State, first: Vector, last: Vector, span: float, steps: int
) -> State:
    """The state after `span`, while the thrust moves linearly from `first` to `last`."""
    h = span / steps
    for step in range(steps):
        k, after = x, x
        for stage in range(4):
            thrust = blend(first, last, (step + STAGES[stage]) / steps)
            k = slope(model, moved(x, STAGES[stage] * h, k), thrust)
            after = moved(after, WEIGHTS[stage] * h, k)
        x = after
    return x


@inner
def sensitivities(
    model: Model, x: State, first: Vector, last: Vector, span: float, steps: int, out: Array
) -> None:
    """Fill `out[j]` with the derivative of `propagate` with respect to input j.

    These are the columns of the paper's A, B⁻, B⁺ and S. Carrying them through the Runge-Kutta
    stages needs no inverse of the transition matrix.
    """
    seeds = np.eye(INPUTS)
    out[:] = 0.0
    for j in range(STATES):
        out[j, j] = 1.0
    dk = np.zeros((INPUTS, STATES))
    dafter = np.zeros((INPUTS, STATES))
    h = span / steps
    for step in range(steps):
        k, after = x, x
        for stage in range(4):
            ahead, weight = STAGES[stage], WEIGHTS[stage]
            share = (step + ahead) / steps
            thrust = blend(first, last, share)
            here, before = moved(x, ahead * h, k), k
            k = slope(model, here, thrust)
            after = moved(after, weight * h, k)
            for j in range(INPUTS):
                dh = seeds[j, DURATION] / steps
                dx = unpack(out[j])
                dhere = moved(moved(dx, ahead * h, unpack(dk[j])), ahead * dh, before)
                dthrust = blend(thrust_of(seeds[j]), read(seeds[j], NEXT_THRUST.start), share)
                change = slope_change(model, here, thrust, dhere, dthrust)
                pack(change, dk[j])
                total = unpack(dafter[j]) if stage else dx
                total = moved(moved(total, weight * h, change), weight * dh, k)
                pack(total, out[j] if stage == 3 else dafter[j])
        x = after


@jit
def fly_through(model: Model, times: Array, points: Array, samples: int, steps: int) -> Array:
    """Integrate from the first point alone, under the thrust at all of them.

    Returns `samples` points for each interval and then the last, so the nodes are every
    `samples`-th row.
    """
    out = np.empty(((len(times) - 1) * samples + 1, POINT))
    x = with_unit_attitude(unpack(points[0]))
    pack(x, out[0])
    write(out[0], THRUST.start, thrust_of(points[0]))
    for k in range(len(times) - 1):
        span = (times[k + 1] - times[k]) / samples
        for j in range(samples):
            row = k * samples + j
            thrust = blend(thrust_of(points[k]), thrust_of(points[k + 1]), (j + 1) / samples)
            x = with_unit_attitude(propagate(model, x, thrust_of(out[row]), thrust, span, steps))
            pack(x, out[row + 1])
            write(out[row + 1], THRUST.start, thrust)
    return out


@jit
def states_at(model: Model, times: Array, points: Array, wanted: Array) -> Array:
    """The points at rising times `wanted`, each integrated from the node before it."""
    out = np.empty((len(wanted), POINT))
    k = 0
    for row in range(len(wanted)):
        while k < len(times) - 2 and wanted[row] >= times[k + 1]:
            k += 1
        span, first = wanted[row] - times[k], thrust_of(points[k])
        last = blend(first, thrust_of(points[k + 1]), span / (times[k + 1] - times[k]))
        x = propagate(model, unpack(points[k]), first, last, span, 3)
        pack(with_unit_attitude(x), out[row])
        write(out[row], THRUST.start, last)
    return out


@jit
def rate_ahead(model: Model, points: Array, span: float) -> tuple[Array, Array]:
    """ω + span ω̇ at each point, and its Jacobian."""
    value, jacobian = np.empty((len(points), 3)), np.empty((len(points), 3, POINT))
    seeds = np.eye(POINT)
    for k in range(len(points)):
        x, thrust = unpack(points[k]), thrust_of(points[k])
        write(value[k], 0, moved(x, span, slope(model, x, thrust)).rate)
        for j in range(POINT):
            dx = unpack(seeds[j])
            change = moved(dx, span, slope_change(model, x, thrust, dx, thrust_of(seeds[j])))
            jacobian[k, 0, j], jacobian[k, 1, j], jacobian[k, 2, j] = change.rate
    return value, jacobian


@jit
def aero_forces(model: Model, points: Array) -> Array:
    out = np.empty((len(points), 3))
    for k in range(len(points)):
        write(out[k], 0, aero_force(model.drag, model.wind, unpack(points[k])))
    return out
