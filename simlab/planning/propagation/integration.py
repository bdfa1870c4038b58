"""Runge-Kutta integration under a first-order hold of the control."""

from simlab.model.dynamics import aero_force, rigid_body
from simlab.model.state import (
    CONTROL,
    POINT,
    Control,
    State,
    control_of,
    euler_step,
    interpolate_control,
    pack,
    unpack,
    with_unit_attitude,
    write_control,
)
from simlab.model.variation import varying_derivative
from simlab.model.vehicle import Model
from simlab.numerics.compiled import inner, jit, large
from simlab.numerics.packs import zeros
from simlab.support.arrays import Array


@inner
def _slope(model: Model, x: State, u: Control, varies: bool) -> State:
    return (
        varying_derivative(model, x, u)
        if varies
        else rigid_body(model, x, u, aero_force(model.drag, model.wind, x))
    )


@inner
def runge_kutta(
    model: Model, x: State, first: Control, last: Control, h: float, varies: bool
) -> State:
    """Return the state after one step, while the control moves linearly from `first` to `last`.

    A loop of these is vectorized only where the compiler can see that nothing `varies`.
    """
    middle = interpolate_control(first, last, 0.5)
    k1 = _slope(model, x, first, varies)
    k2 = _slope(model, euler_step(x, h / 2, k1), middle, varies)
    k3 = _slope(model, euler_step(x, h / 2, k2), middle, varies)
    k4 = _slope(model, euler_step(x, h, k3), last, varies)
    return euler_step(
        euler_step(euler_step(euler_step(x, h / 6, k1), h / 3, k2), h / 3, k3), h / 6, k4
    )


@large
def propagate(model: Model, x: State, first: Control, last: Control, span: float) -> State:
    """Take the step of `runge_kutta`, compiled once for callers that need not have it inlined."""
    return runge_kutta(model, x, first, last, span, model.variation != 0)


@jit
def fly_through(model: Model, times: Array, points: Array, samples: int, steps: int) -> Array:
    """Integrate from the first point alone, under the control at all of them.

    Returns `samples` points for each interval and then the last, so the nodes are every
    `samples`-th row.
    """
    out = zeros(((len(times) - 1) * samples + 1, POINT))
    x = with_unit_attitude(unpack(points[0]))
    pack(x, out[0])
    write_control(out[0], CONTROL.start, control_of(points[0]))
    for k in range(len(times) - 1):
        span = (times[k + 1] - times[k]) / samples
        for j in range(samples):
            row = k * samples + j
            u = interpolate_control(
                control_of(points[k]), control_of(points[k + 1]), (j + 1) / samples
            )
            for step in range(steps):
                first = interpolate_control(control_of(out[row]), u, step / steps)
                last = interpolate_control(control_of(out[row]), u, (step + 1) / steps)
                x = propagate(model, x, first, last, span / steps)
            x = with_unit_attitude(x)
            pack(x, out[row + 1])
            write_control(out[row + 1], CONTROL.start, u)
    return out
