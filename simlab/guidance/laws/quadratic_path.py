"""The path of Apollo's guidance: a commanded acceleration that is quadratic in time.

A vehicle cannot point at once, so a cubic turn joins the quadratic to the present attitude, and
another joins it to the upright one at the gate. The throttle saturates. A path's *residuals* say
how far it misses the gate, what it burns, and how far it exceeds each limit.
"""

import math
from typing import NamedTuple

from simlab.guidance.laws.approach import Approach, above_cone, air_effect, clearance
from simlab.numerics.compiled import inner, jit, large
from simlab.numerics.packs import zeros
from simlab.numerics.vectors import (
    UP,
    ZERO,
    Vector,
    add,
    angle_between,
    blend,
    cross,
    dot,
    norm,
    read,
    sub,
    times,
    unit,
    write,
)
from simlab.support.arrays import Array

# The parameters: the quadratic's three Bézier points, and the logarithms of three spans of time.
# Those are the first turn, the time between the turns, and the last turn.
FIRST, MIDDLE, LAST, SPANS, PARAMETERS = 0, 3, 6, 9, 12
STEPS = 14  # in each span. With fewer, the controller strays from a brisk turn.
KNOTS, LIMITS = 3 * STEPS + 1, 9
# The residuals: six of the miss, the propellant used and lacking, one for each span that is too
# short, and then each step's excesses.
MISSES, USED, LACKING, SHORT, EXCESSES = 6, 6, 7, 8, 11
RESIDUALS = EXCESSES + LIMITS * (KNOTS - 1)

# The share of a command beyond the throttle's range that a path keeps. So the gate can always be
# met, and the excess judged.
OVERDRIVE = 0.1
# The residuals' weights, against an excess of tilt or rate as a share of its limit. A moment's
# excess of angular acceleration only makes the attitude late, but a lack of thrust is not made up.
USED_WEIGHT, LACKING_WEIGHT, THRUST_WEIGHT, TURNING_WEIGHT, CONE_WEIGHT = 0.5, 10.0, 3.0, 0.3, 10.0
BETWEEN_WEIGHT = 0.1  # a short time between the turns is harmless, until it vanishes
KEPT_PROPELLANT = 0.04  # of what a path burns: less than this left at the gate counts as lacking
REVERSALS = 4.0  # of the gimbal in a cubic turn: out, right across, and back
DIFFERENCE_STEP = 1e-6


class Scales(NamedTuple):
    """The sizes that make a problem's parameters and residuals of order one."""

    acceleration: float
    duration: float
    shortest: float  # of a turn


class _Command(NamedTuple):
    """The commanded acceleration, as a function of time."""

    points: tuple[Vector, Vector, Vector]
    spans: Vector
    duration: float
    first: tuple[Vector, Vector]  # what the turn adds at the start, to the value and its rate
    last: tuple[Vector, Vector]  # likewise at the end, with time running backward


class _Knot(NamedTuple):
    """One instant of a path."""

    time: float
    mass: float
    position: Vector
    velocity: Vector
    thrust: Vector  # as an acceleration
    rate: Vector
    air: Vector
    air_turning: Vector


@inner
def _command_of(approach: Approach, scale: float, parameters: Array) -> _Command:
    """Return the command whose turns meet the attitude and its rate at both ends."""
    a, b = times(scale, read(parameters, FIRST)), times(scale, read(parameters, MIDDLE))
    c, logs = times(scale, read(parameters, LAST)), read(parameters, SPANS)
    spans = math.exp(logs[0]), math.exp(logs[1]), math.exp(logs[2])
    duration = spans[0] + spans[1] + spans[2]
    # The throttle is quick, so the first turn starts at the quadratic's own magnitude.
    axis = unit(a) if approach.axis == ZERO else approach.axis
    slope = times(2 / duration, sub(b, a))
    rate = add(times(dot(slope, unit(a)), axis), times(norm(a), cross(approach.rate, axis)))
    first = sub(times(norm(a), axis), a), sub(rate, slope)
    last = sub(times(approach.aim.thrust, UP), c), times(2 / duration, sub(c, b))
    return _Command((a, b, c), spans, duration, first, last)


@inner
def _turn(added: tuple[Vector, Vector], span: float, time: float) -> tuple[Vector, Vector]:
    """Return the value and the rate of a cubic that starts with `added`, and fades in a span."""
    s = min(time / span, 1.0)
    value = add(times(1 + 2 * s, added[0]), times(span * s, added[1]))
    rate = add(times(-6 * s / span, added[0]), times(1 - 3 * s, added[1]))
    return times((1 - s) ** 2, value), times(1 - s, rate)


@inner
def _command_at(command: _Command, time: float) -> tuple[Vector, Vector]:
    """Return the commanded acceleration and its rate of change."""
    (a, b, c), s = command.points, time / command.duration
    early, late = blend(a, b, s), blend(b, c, s)
    first, first_rate = _turn(command.first, command.spans[0], time)
    last, last_rate = _turn(command.last, command.spans[2], command.duration - time)
    return (
        add(blend(early, late, s), add(first, last)),
        add(times(2 / command.duration, sub(late, early)), sub(first_rate, last_rate)),
    )


@inner
def _least(approach: Approach, mass: float) -> float:
    """Return the least acceleration to plan with, which is never above that of the descent."""
    return min(approach.bounds.min_thrust / mass, approach.aim.thrust)


@inner
def _throttled(approach: Approach, mass: float, wanted: Vector) -> Vector:
    """Return an acceleration with the throttle all but saturated."""
    size = min(max(norm(wanted), _least(approach, mass)), approach.bounds.max_thrust / mass)
    return blend(times(size, unit(wanted)), wanted, OVERDRIVE)


@inner
def _knot(
    approach: Approach, command: _Command, time: float, mass: float, r: Vector, v: Vector
) -> _Knot:
    """Return a state with the thrust and the air that act on it."""
    wanted, jerk = _command_at(command, time)
    rate = times(1.0 / dot(wanted, wanted), cross(wanted, jerk))
    air, turning = air_effect(approach.model, approach.by_torque, mass, r, v, unit(wanted))
    return _Knot(time, mass, r, v, _throttled(approach, mass, wanted), rate, air, turning)


@inner
def _after(approach: Approach, command: _Command, a: _Knot, h: float) -> _Knot:
    """Return the next knot, by Simpson's rule for the thrust and Heun's for the air."""
    model = approach.model
    flow = model.flow_per_thrust * norm(a.thrust) + model.flow_of_back_pressure / a.mass
    mass = a.mass * math.exp(-h * flow)
    halfway = _throttled(approach, (a.mass + mass) / 2, _command_at(command, a.time + h / 2)[0])
    other = sub(a.air, times(model.gravity, UP))
    early = add(blend(a.thrust, halfway, 2 / 3), other)
    r = add(a.position, times(h, add(a.velocity, times(h / 2, early))))
    v = add(a.velocity, times(h, add(halfway, other)))
    b = _knot(approach, command, a.time + h, mass, r, v)
    more, bend = sub(b.air, a.air), sub(add(a.thrust, b.thrust), times(2.0, halfway))
    r, v = add(r, times(h**2 / 6, more)), add(v, add(times(h / 2, more), times(h / 6, bend)))
    return _Knot(b.time, mass, r, v, b.thrust, b.rate, b.air, b.air_turning)


@inner
def _excesses(
    approach: Approach, duration: float, span: float, before: _Knot, x: _Knot
) -> tuple[float, ...]:
    """Return how far a step of a span ends beyond each limit."""
    bounds, size, h = approach.bounds, norm(x.thrust), span / STEPS
    axis, airflow = unit(x.thrust), sub(approach.model.wind, x.velocity)
    center = sub(x.position, times(approach.arm, sub(axis, UP)))
    low = clearance(bounds, x.time, duration) - above_cone(bounds.cone, center)
    swing = norm(sub(axis, unit(before.thrust))) / h  # which shows a turn between the knots
    turning = sub(times(1 / h, sub(x.rate, before.rate)), x.air_turning)
    most_turning = bounds.turning + bounds.turning_per_thrust * x.mass * size
    most_turning *= span / max(span, REVERSALS * bounds.reversal)
    fast = norm(airflow) > bounds.attack_above
    return (
        THRUST_WEIGHT * (x.mass * size / bounds.max_thrust - 1.0),
        THRUST_WEIGHT * (_least(approach, x.mass) - size) / approach.aim.thrust,
        norm(sub(axis, UP)) / (2 * math.sin(bounds.tilt / 2)) - 1.0,
        max(norm(x.rate), swing) / bounds.rate - 1.0,
        TURNING_WEIGHT * (norm(turning) / most_turning - 1.0),
        CONE_WEIGHT * low * approach.mass / (bounds.max_thrust * bounds.flare_time**2),
        norm(x.velocity) / bounds.speed - 1.0,
        -x.velocity[0] / bounds.descent_speed - 1.0,
        angle_between(axis, airflow) / bounds.attack - 1.0 if fast else 0.0,
    )


@inner
def _write(row: Array, x: _Knot) -> None:
    """Write a knot as the parts of an `ApproachPath`."""
    row[0], row[10] = x.time, x.mass
    write(row, 1, x.position)
    write(row, 4, x.velocity)
    write(row, 7, x.thrust)


@large
def _fly(
    approach: Approach, scales: Scales, parameters: Array, residuals: Array, rows: Array
) -> None:
    """Integrate a path, and write its residuals and a row for each knot."""
    aim, command = approach.aim, _command_of(approach, scales.acceleration, parameters)
    position, added = approach.position, 0.0
    if approach.axis == ZERO:
        position = add(position, times(approach.arm, sub(unit(command.points[0]), UP)))
    x = _knot(approach, command, 0.0, approach.mass, position, approach.velocity)
    _write(rows[0], x)
    for k in range(1, KNOTS):
        span = command.spans[(k - 1) // STEPS]
        before, x = x, _after(approach, command, x, span / STEPS)
        added += span / STEPS * (norm(before.thrust) + norm(x.thrust)) / 2
        _write(rows[k], x)
        excesses = _excesses(approach, command.duration, span, before, x)
        for i in range(LIMITS):
            residuals[EXCESSES + LIMITS * (k - 1) + i] = max(excesses[i], 0.0)
    speed = scales.acceleration * scales.duration
    write(residuals, 0, times(1.0 / (speed * scales.duration), sub(x.position, aim.position)))
    write(residuals, 3, times(1.0 / speed, sub(x.velocity, aim.velocity)))
    lacking = aim.least_mass + KEPT_PROPELLANT * (approach.mass - x.mass) - x.mass
    residuals[USED] = USED_WEIGHT * added / speed
    residuals[LACKING] = LACKING_WEIGHT * max(lacking, 0.0) / (approach.mass - x.mass)
    for i in range(3):
        short = max(math.log(scales.shortest / command.spans[i]), 0.0)
        residuals[SHORT + i] = short * (BETWEEN_WEIGHT if i == 1 else 1.0)


@jit
def flown(
    approach: Approach, scales: Scales, parameters: Array, varied: int
) -> tuple[Array, Array]:
    """Return a path's residuals, with a row under them for their derivative by each of the first
    `varied` parameters, and the rows of its knots."""
    residuals, rows = zeros((1 + varied, RESIDUALS)), zeros((KNOTS, 11))
    for j in range(varied):
        kept = parameters[j]
        parameters[j] += DIFFERENCE_STEP
        _fly(approach, scales, parameters, residuals[1 + j], rows)
        parameters[j] = kept
    _fly(approach, scales, parameters, residuals[0], rows)
    for j in range(varied):
        for i in range(RESIDUALS):
            residuals[1 + j, i] = (residuals[1 + j, i] - residuals[0, i]) / DIFFERENCE_STEP
    return residuals, rows
