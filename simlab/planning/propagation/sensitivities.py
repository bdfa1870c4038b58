"""The derivatives of a Runge-Kutta integration, for many inputs of an interval at once."""

from simlab.model.dynamics import derivative_differential, state_derivative, surfaces_differential
from simlab.model.planet import planet_terms
from simlab.model.state import (
    DURATION,
    INPUTS,
    STATES,
    STILL,
    Control,
    State,
    euler_step,
    pack,
    unpack,
)
from simlab.model.variation import coefficients_at, conditions_differential, derivative_by_condition
from simlab.model.vehicle import Model
from simlab.numerics.compiled import LANES, inner, large
from simlab.numerics.runge_kutta import STAGES, WEIGHTS
from simlab.numerics.vectors import Vector
from simlab.planning.propagation.batches import STEPS, control_in
from simlab.support.arrays import Array

# The derivatives after the step so far, at its start, of the last slope, and of the point at which
# that was taken. Each direction has a column. Below the state, the second has the derivatives of
# the controls and the duration.
WORK = (4, INPUTS, LANES)

PLANET_STEP = 1e-7  # of a direction, for the finite difference of a planet's terms


@inner
def sensitivities(model: Model, interval: Array, work: Array, used: int) -> None:
    """Fill column j of `work[0]` with the derivative of the end state along that of `work[1]`.

    For unit directions these are the columns of the paper's A, B⁻, B⁺ and S. Carrying them through
    the Runge-Kutta stages needs no inverse of the transition matrix. `work` has the shape `WORK`,
    and only its first `used` columns count.
    """
    for i in range(STATES):
        for j in range(LANES):
            work[0, i, j] = work[2, i, j] = work[1, i, j]
    x, steps = unpack(interval), int(interval[STEPS])
    h = interval[DURATION] / steps
    for step in range(steps):
        k, after = x, x
        for stage in range(4):
            ahead, weight = STAGES[stage], WEIGHTS[stage]
            share = (step + ahead) / steps
            u = control_in(interval, share)
            here, before = euler_step(x, ahead * h, k), k
            now = coefficients_at(model, model.wind, here)
            k = state_derivative(now, here, u)
            after = euler_step(after, weight * h, k)
            for j in range(LANES):
                dafter, dinputs, dk = work[0, :, j], work[1, :, j], work[2, :, j]
                dh = dinputs[DURATION] / steps
                dhere = euler_step(
                    euler_step(unpack(dinputs), ahead * h, unpack(dk)), ahead * dh, before
                )
                change = derivative_differential(now, here, u, dhere, control_in(dinputs, share))
                pack(dhere, work[3, :, j])
                pack(change, dk)
                pack(
                    euler_step(euler_step(unpack(dafter), weight * h, change), weight * dh, k),
                    dafter,
                )
            if model.variation:
                _add_variation(model, here, u, k, weight * h, work, used)
            if model.planet or model.surfaces.present:
                _add_further_terms(now, here, u.fins, share, weight * h, work, used)
        x = after
        for i in range(STATES):
            for j in range(LANES):
                work[1, i, j] = work[0, i, j]


@inner
def _add_variation(
    model: Model, x: State, u: Control, k: State, h: float, work: Array, used: int
) -> None:
    """The part of a slope's derivatives that comes through the model's coefficients."""
    mass, height = (
        derivative_by_condition(model, x, u, k, 0),
        derivative_by_condition(model, x, u, k, 1),
    )
    speed, angle = (
        derivative_by_condition(model, x, u, k, 2),
        derivative_by_condition(model, x, u, k, 3),
    )
    for j in range(used):
        a, b, c, d = conditions_differential(model.wind, x, unpack(work[3, :, j]))
        change = euler_step(
            euler_step(euler_step(euler_step(STILL, a, mass), b, height), c, speed), d, angle
        )
        pack(euler_step(unpack(work[2, :, j]), 1.0, change), work[2, :, j])
        pack(euler_step(unpack(work[0, :, j]), h, change), work[0, :, j])


@large
def _add_further_terms(
    now: Model, x: State, fins: Vector, share: float, h: float, work: Array, used: int
) -> None:
    """The part of a slope's derivatives that comes through the fins, damping and a planet."""
    here = planet_terms(now.planet, now.gravity, x) if now.planet else STILL
    for j in range(used):
        dx, change = unpack(work[3, :, j]), STILL
        if now.surfaces.present:
            change = surfaces_differential(now, x, fins, dx, control_in(work[1, :, j], share).fins)
        if now.planet:
            moved = planet_terms(now.planet, now.gravity, euler_step(x, PLANET_STEP, dx))
            change = euler_step(change, 1.0 / PLANET_STEP, euler_step(moved, -1.0, here))
        pack(euler_step(unpack(work[2, :, j]), 1.0, change), work[2, :, j])
        pack(euler_step(unpack(work[0, :, j]), h, change), work[0, :, j])
