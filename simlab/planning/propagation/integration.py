"""Runge-Kutta integration under a first-order hold of the thrust."""

import numpy as np

from simlab.arrays import Array
from simlab.model.dynamics import Model, slope
from simlab.model.state import (
    POINT,
    THRUST,
    State,
    moved,
    pack,
    thrust_of,
    unpack,
    with_unit_attitude,
)
from simlab.numerics.compiled import inner, jit
from simlab.numerics.vectors import Vector, blend, write


@inner
def runge_kutta(model: Model, x: State, first: Vector, last: Vector, h: float) -> State:
    """The state after one step, while the thrust moves linearly from `first` to `last`."""
    middle = blend(first, last, 0.5)
    k1 = slope(model, x, first)
    k2 = slope(model, moved(x, h / 2, k1), middle)
    k3 = slope(model, moved(x, h / 2, k2), middle)
    k4 = slope(model, moved(x, h, k3), last)
    return moved(moved(moved(moved(x, h / 6, k1), h / 3, k2), h / 3, k3), h / 6, k4)


@jit
def propagate(model: Model, x: State, first: Vector, last: Vector, span: float) -> State:
    """`runge_kutta`, compiled once for the callers that need not have it inside their loops."""
    return runge_kutta(model, x, first, last, span)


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
            for step in range(steps):
                first = blend(thrust_of(out[row]), thrust, step / steps)
                last = blend(thrust_of(out[row]), thrust, (step + 1) / steps)
                x = propagate(model, x, first, last, span / steps)
            x = with_unit_attitude(x)
            pack(x, out[row + 1])
            write(out[row + 1], THRUST.start, thrust)
    return out
