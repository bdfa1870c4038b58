"""Many short integrations side by side, which the processor does several at a time."""

import numpy as np

from simlab.arrays import Array
from simlab.model.dynamics import Model
from simlab.model.state import (
    DURATION,
    INPUTS,
    NEXT_THRUST,
    POINT,
    THRUST,
    pack,
    thrust_of,
    unpack,
    with_unit_attitude,
)
from simlab.numerics.compiled import LANES, inner, jit
from simlab.numerics.vectors import Vector, blend, read, write
from simlab.planning.propagation.integration import runge_kutta

# A leg has the inputs of an interval, and then its number of steps.
STEPS, LEG = INPUTS, INPUTS + 1


@jit
def propagate_each(model: Model, legs: Array) -> None:
    """Carry the state in each row of `legs` to its end, with its attitude normalized."""
    work = np.zeros((LEG, LANES))
    for start in range(0, len(legs), LANES):
        batch, most = legs[start : start + LANES], 0
        for j in range(len(batch)):
            most = max(most, int(batch[j, STEPS]))
            for i in range(LEG):
                work[i, j] = batch[j, i]
        _abreast(model, work, most)
        for j in range(len(batch)):
            pack(with_unit_attitude(unpack(work[:, j])), batch[j])


@inner
def _abreast(model: Model, work: Array, most: int) -> None:
    """Each column is a leg. One that has had its steps goes on with steps of no length."""
    for step in range(most):
        for j in range(LANES):
            leg = work[:, j]
            first, last, share = thrust_of(leg), read(leg, NEXT_THRUST.start), 1.0 / leg[STEPS]
            hold = blend(first, last, step * share), blend(first, last, (step + 1) * share)
            h = leg[DURATION] * share if step < leg[STEPS] else 0.0
            pack(runge_kutta(model, unpack(leg), hold[0], hold[1], h), leg)


@inner
def set_leg(leg: Array, point: Array, last: Vector, span: float, steps: int) -> None:
    for i in range(POINT):
        leg[i] = point[i]
    write(leg, NEXT_THRUST.start, last)
    leg[DURATION], leg[STEPS] = span, steps


@jit
def resample(model: Model, points: Array, duration: float, since: float, out: Array) -> None:
    """Fill `out` with evenly spaced points from time `since` to the end.

    `points` are evenly spaced over `duration`. Each new one is integrated from the one before it.
    """
    interval, step = duration / (len(points) - 1), (duration - since) / (len(out) - 1)
    legs = np.empty((len(out), LEG))
    for row in range(len(out)):
        time = since + row * step
        k = min(max(int(time / interval + 1e-9), 0), len(points) - 2)
        span = time - k * interval
        last = blend(thrust_of(points[k]), thrust_of(points[k + 1]), span / interval)
        set_leg(legs[row], points[k], last, span, 3)
        write(out[row], THRUST.start, last)
    propagate_each(model, legs)
    for row in range(len(out)):
        pack(unpack(legs[row]), out[row])
