"""Many short integrations at once. The processor does several of them side by side.

An interval is one row of numbers: its inputs, the four of its `Propulsion`, and the
number of Runge-Kutta steps that its fastest motion calls for. With no steps it stays where it is.
"""

from simlab.model.state import (
    CONTROL,
    DURATION,
    INPUTS,
    NEXT_CONTROL,
    POINT,
    TIME,
    Control,
    control_of,
    interpolate_control,
    pack,
    read_control,
    unpack,
    with_unit_attitude,
    write_control,
)
from simlab.model.variation import coefficients_at, varying_derivative
from simlab.model.vehicle import Model, aero_frequency, variation_at, with_propulsion
from simlab.numerics.compiled import inner, jit, large
from simlab.numerics.packs import WIDTH, zeros
from simlab.numerics.vectors import add, blend, norm, sub, times
from simlab.planning.propagation.integration import propagate, runge_kutta
from simlab.support.arrays import Array, Indices

PROPULSION, STEPS, INTERVAL = INPUTS, INPUTS + 4, INPUTS + 5

TURN_PER_STEP = 0.6  # radians of the fastest motion in one of those steps
BULGE = 3.0  # how much more a swing of the body rate inside an interval counts than a steady turn
MOST_STEPS = 21  # only an iterate that has diverged turns faster


@large
def _fastest_turn(model: Model, points: Array, span: float) -> float:
    """The body rate is nearly a parabola between the first two points. Its bulge takes more steps
    than a steady turn, since the attitude is then a cubic and the position a quintic."""
    x, after = unpack(points[0]), unpack(points[1])
    middle = add(x.rate, times(span / 2, varying_derivative(model, x, control_of(points[0])).rate))
    bulge = norm(sub(middle, blend(x.rate, after.rate, 0.5)))
    return max(norm(x.rate), norm(after.rate)) + BULGE * bulge


@large
def _local_frequency(model: Model, points: Array, frequency: float) -> float:
    """Return the greater of the aerodynamic frequencies at the first two points. Air that thins
    with height, or surfaces, can make them far from the landing's usual `frequency`."""
    if not (model.surfaces.present or variation_at(model.variation).air.per_height):
        return frequency
    fastest = 0.0
    for k in range(2):
        x = unpack(points[k])
        here = coefficients_at(model, model.wind, x)
        fastest = max(fastest, aero_frequency(here, x.mass, norm(x.velocity)))
    return fastest


@jit
def intervals_between(
    model: Model, points: Array, nodes: Array, propulsions: Array, frequency: float, start: float
) -> Array:
    """Return the interval from each node to the next.

    `nodes` has their times since the flight's time `start`, and `propulsions` a row for each phase.
    `frequency` is that of the fastest aerodynamic motion, unless `_local_frequency` has a better
    one.

    The last node of a phase goes nowhere. It keeps the duration of the interval before it, for
    the limits that look back from there.
    """
    intervals, last, phase = zeros((len(points), INTERVAL)), len(points) - 1, 0
    for k in range(len(points)):
        for j in range(POINT):
            intervals[k, j] = points[k, j]
        write_control(intervals[k], NEXT_CONTROL.start, control_of(points[min(k + 1, last)]))
        for j in range(PROPULSION, STEPS):
            intervals[k, j] = propulsions[phase, j - PROPULSION]
        span, intervals[k, TIME] = nodes[min(k + 1, last)] - nodes[k], start + nodes[k]
        intervals[k, DURATION] = span if span or k == 0 else intervals[k - 1, DURATION]
        if span or k == 0:
            own = _fastest_turn(model_on(model, intervals[k]), points[k:], span)
            own += _local_frequency(model, points[k:], frequency) if model.variation else frequency
            steps = own * span / TURN_PER_STEP
            intervals[k, STEPS] = 1 + int(steps) if 0 <= steps < MOST_STEPS else MOST_STEPS
        else:
            phase = min(phase + 1, len(propulsions) - 1)
    return intervals


@jit
def shortened(intervals: Array, at: Indices, shares: Array) -> Array:
    """Return the first shares[i] of intervals[at[i]]."""
    out = zeros((len(at), INTERVAL))
    for i in range(len(at)):
        shorten(intervals[at[i]], shares[i], out[i])
    return out


@inner
def shorten(interval: Array, share: float, out: Array) -> None:
    """Write the first share of an interval into `out`."""
    for j in range(INTERVAL):
        out[j] = interval[j]
    write_control(out, NEXT_CONTROL.start, control_in(interval, share))
    out[DURATION] *= share


@inner
def control_in(inputs: Array, share: float) -> Control:
    """Return the control at a share of the way through an interval."""
    return interpolate_control(control_of(inputs), read_control(inputs, NEXT_CONTROL.start), share)


@inner
def model_on(model: Model, interval: Array) -> Model:
    """Return the model with an interval's own propulsion."""
    at = PROPULSION
    return with_propulsion(
        model, interval[at], interval[at + 1], interval[at + 2], interval[at + 3]
    )


@jit
def ends_of(model: Model, intervals: Array, refinement: int, parts: int) -> Array:
    """Return the point at the end of each of so many equal `parts` of each interval.

    Every part has `refinement` times the interval's steps. The attitudes are normalized: otherwise
    drift in the norm would be a defect that never closes.
    """
    work, out = zeros((INTERVAL, WIDTH)), zeros((len(intervals) * parts, POINT))
    for start in range(0, len(intervals), WIDTH):
        count, most = min(WIDTH, len(intervals) - start), 0
        for j in range(count):
            for i in range(INTERVAL):
                work[i, j] = intervals[start + j, i]
            work[STEPS, j] *= refinement
            most = max(most, int(work[STEPS, j]))
        for part in range(parts):
            if model.variation:
                _sequential(model, work, count, part, parts)
            else:
                _vectorized(model, work, most, part, parts)
            for j in range(count):
                interval, point = intervals[start + j], out[(start + j) * parts + part]
                pack(with_unit_attitude(unpack(work[:, j])), point)
                write_control(point, CONTROL.start, control_in(interval, (part + 1) / parts))
    return out


@inner
def _step_of(interval: Array, step: int, part: int, parts: int) -> tuple[Control, Control, float]:
    """The control at both ends of a step, and its length. One after the last has none."""
    share = 1.0 / (max(interval[STEPS], 1.0) * parts)
    done = part / parts + step * share
    h = interval[DURATION] * share if step < interval[STEPS] else 0.0
    return control_in(interval, done), control_in(interval, done + share), h


@inner
def _vectorized(model: Model, work: Array, most: int, part: int, parts: int) -> None:
    """Each column is an interval."""
    for step in range(most):
        for j in range(WIDTH):
            interval = work[:, j]
            first, last, h = _step_of(interval, step, part, parts)
            pack(
                runge_kutta(model_on(model, interval), unpack(interval), first, last, h, False),
                interval,
            )


@large
def _sequential(model: Model, work: Array, count: int, part: int, parts: int) -> None:
    """The same, one interval after another."""
    for j in range(count):
        interval = work[:, j]
        for step in range(int(interval[STEPS])):
            first, last, h = _step_of(interval, step, part, parts)
            pack(propagate(model_on(model, interval), unpack(interval), first, last, h), interval)
