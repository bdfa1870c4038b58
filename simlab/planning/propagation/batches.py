"""Many short integrations at once. The processor does several of them side by side.

A *leg* is one row of numbers: an interval's inputs, the engine's two mass flow constants, and the
number of Runge-Kutta steps that its fastest motion calls for. With no steps it stays where it is.
"""

import numpy as np

from simlab.arrays import Array, Indices
from simlab.model.state import (
    CONTROL,
    DURATION,
    INPUTS,
    NEXT_CONTROL,
    POINT,
    Control,
    control_of,
    held,
    pack,
    read_control,
    unpack,
    with_unit_attitude,
    write_control,
)
from simlab.model.variation import local_slope
from simlab.model.vehicle import Model, with_flows
from simlab.numerics.compiled import LANES, inner, jit, large
from simlab.numerics.vectors import add, blend, norm, sub, times
from simlab.planning.propagation.integration import propagate, runge_kutta

FLOWS, STEPS, LEG = INPUTS, INPUTS + 2, INPUTS + 3

TURN_PER_STEP = 0.6  # radians of the fastest motion in one of those steps
BULGE = 3.0  # how much more a swing of the body rate inside an interval counts than a steady turn
MOST_STEPS = 21  # only an iterate that has diverged turns faster


@large
def _fastest_turn(model: Model, points: Array, span: float) -> float:
    """The body rate is nearly a parabola between the first two points. Its bulge takes more steps
    than a steady turn, since the attitude is then a cubic and the position a quintic."""
    x, after = unpack(points[0]), unpack(points[1])
    middle = add(x.rate, times(span / 2, local_slope(model, x, control_of(points[0])).rate))
    bulge = norm(sub(middle, blend(x.rate, after.rate, 0.5)))
    return max(norm(x.rate), norm(after.rate)) + BULGE * bulge


@jit
def legs_between(
    model: Model, points: Array, nodes: Array, flows: Array, aero_frequency: float
) -> Array:
    """From each node to the next. `nodes` has their times, and `flows` a row for each.

    The last node of a phase goes nowhere. It keeps the duration of the interval before it, for
    the limits that look back from there.
    """
    legs, last = np.zeros((len(points), LEG)), len(points) - 1
    for k in range(len(points)):
        for j in range(POINT):
            legs[k, j] = points[k, j]
        write_control(legs[k], NEXT_CONTROL.start, control_of(points[min(k + 1, last)]))
        legs[k, FLOWS], legs[k, FLOWS + 1] = flows[k, 0], flows[k, 1]
        span = nodes[min(k + 1, last)] - nodes[k]
        legs[k, DURATION] = span if span or k == 0 else legs[k - 1, DURATION]
        if span or k == 0:
            steps = (aero_frequency + _fastest_turn(model, points[k:], span)) * span / TURN_PER_STEP
            legs[k, STEPS] = 1 + int(steps) if 0 <= steps < MOST_STEPS else MOST_STEPS
    return legs


@jit
def shortened(legs: Array, at: Indices, shares: Array) -> Array:
    """The first shares[i] of legs[at[i]]."""
    out = np.empty((len(at), LEG))
    for i in range(len(at)):
        leg = legs[at[i]]
        for j in range(LEG):
            out[i, j] = leg[j]
        write_control(out[i], NEXT_CONTROL.start, control_in(leg, shares[i]))
        out[i, DURATION] *= shares[i]
    return out


@inner
def control_in(inputs: Array, share: float) -> Control:
    return held(control_of(inputs), read_control(inputs, NEXT_CONTROL.start), share)


@inner
def model_on(model: Model, leg: Array) -> Model:
    return with_flows(model, leg[FLOWS], leg[FLOWS + 1])


@jit
def ends_of(model: Model, legs: Array, refinement: int) -> Array:
    """The point at the end of each, by `refinement` times its steps. Its attitude is normalized:
    otherwise drift in the norm would be a defect that never closes."""
    work, out = np.zeros((LEG, LANES)), np.empty((len(legs), POINT))
    for start in range(0, len(legs), LANES):
        batch, most = legs[start : start + LANES], 0
        for j in range(len(batch)):
            for i in range(LEG):
                work[i, j] = batch[j, i]
            work[STEPS, j] *= refinement
            most = max(most, int(work[STEPS, j]))
        if model.variation:
            _in_turn(model, work, len(batch))
        else:
            _abreast(model, work, most)
        for j in range(len(batch)):
            pack(with_unit_attitude(unpack(work[:, j])), out[start + j])
            write_control(out[start + j], CONTROL.start, read_control(batch[j], NEXT_CONTROL.start))
    return out


@inner
def _abreast(model: Model, work: Array, most: int) -> None:
    """Each column is a leg. One that has had its steps goes on with steps of no length."""
    for step in range(most):
        for j in range(LANES):
            leg = work[:, j]
            share = 1.0 / max(leg[STEPS], 1.0)
            first, last = control_in(leg, step * share), control_in(leg, (step + 1) * share)
            h = leg[DURATION] * share if step < leg[STEPS] else 0.0
            pack(runge_kutta(model_on(model, leg), unpack(leg), first, last, h, False), leg)


@large
def _in_turn(model: Model, work: Array, count: int) -> None:
    """The same, one leg after another."""
    for j in range(count):
        leg = work[:, j]
        for step in range(int(leg[STEPS])):
            share = 1.0 / leg[STEPS]
            first, last = control_in(leg, step * share), control_in(leg, (step + 1) * share)
            x = propagate(model_on(model, leg), unpack(leg), first, last, leg[DURATION] * share)
            pack(x, leg)
