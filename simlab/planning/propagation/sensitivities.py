"""The derivatives of a Runge-Kutta integration, for all the inputs of an interval at once."""

from simlab.arrays import Array
from simlab.model.dynamics import Model, slope, slope_change
from simlab.model.state import (
    DURATION,
    INPUTS,
    NEXT_THRUST,
    STATES,
    State,
    moved,
    pack,
    thrust_of,
    unpack,
)
from simlab.numerics.compiled import LANES, inner
from simlab.numerics.runge_kutta import STAGES, WEIGHTS
from simlab.numerics.vectors import Vector, blend, read

# The derivatives after the step so far, at its start, and of the last slope. Each input has a
# column. Below the state, the second has the derivatives of the thrusts and the duration.
WORK = (3, INPUTS, LANES)


@inner
def sensitivities(
    model: Model, x: State, first: Vector, last: Vector, span: float, steps: int, work: Array
) -> None:
    """Fill column j of `work[0]` with the derivative of the end state with respect to input j.

    These are the columns of the paper's A, B⁻, B⁺ and S. Carrying them through the Runge-Kutta
    stages needs no inverse of the transition matrix. `work` has the shape `WORK`.
    """
    for i in range(INPUTS):
        for j in range(LANES):
            work[0, i, j] = work[1, i, j] = work[2, i, j] = i == j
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
            for j in range(LANES):
                dafter, dinputs, dk = work[0, :, j], work[1, :, j], work[2, :, j]
                dh = dinputs[DURATION] / steps
                dhere = moved(moved(unpack(dinputs), ahead * h, unpack(dk)), ahead * dh, before)
                dthrust = blend(thrust_of(dinputs), read(dinputs, NEXT_THRUST.start), share)
                change = slope_change(model, here, thrust, dhere, dthrust)
                pack(change, dk)
                pack(moved(moved(unpack(dafter), weight * h, change), weight * dh, k), dafter)
        x = after
        for i in range(STATES):
            for j in range(LANES):
                work[1, i, j] = work[0, i, j]
