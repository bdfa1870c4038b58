"""Apollo's guidance (Klumpp, 1974): a thrust acceleration that is quadratic in time.

Its three coefficients meet the position, the velocity and a target acceleration at the gate. A
vehicle cannot point at once, so a cubic turn joins the quadratic to the present attitude, and
another joins it to the upright one at the gate.

The law itself knows no limits. *Targeting* chooses the target acceleration, the time to go and the
lengths of the turns so that the path keeps them, and saves propellant.
"""

import math
from typing import NamedTuple

import numpy as np

from simlab.guidance.laws.approach import Approach, Path, above_cone, air_effect, clearance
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
    limit_norm,
    norm,
    read,
    sub,
    times,
    unit,
    write,
)
from simlab.support.arrays import Array

# The parameters: the quadratic's three Bézier points, and the logarithms of the three spans
FIRST, MIDDLE, TARGET, SPANS, PARAMETERS = 0, 3, 6, 9, 12
SOLVED = TARGET  # so many of them are solved for, to meet as many conditions at the gate
STEPS = 10  # in each span
KNOTS, LIMITS = 3 * STEPS + 1, 9
OVERALL = 5  # residuals of the whole path: two of its propellant, and one for each span
RESIDUALS = SOLVED + OVERALL + LIMITS * KNOTS
COLUMNS = 11  # of a knot's row: the parts of a `Path`

OVERDRIVE = 0.1

PROPELLANT_WEIGHT = 0.15  # against the limits, whose excesses are shares of themselves
TURNING_WEIGHT = 0.3  # a moment's excess of angular acceleration only makes the attitude late
CLEARANCE_WEIGHT = 10.0
THRUST_WEIGHT = 3.0
DIFFERENCE_STEP = 1e-6
MISS = 1e-5  # of the problem's scales: the gate is met when it is this near
MOST_CORRECTIONS, MOST_JACOBIANS = 10, 10
LEAST_GAIN = 0.01  # of the cost: targeting stops when a step gains less
LARGEST_STEP = 0.5


class Quadratic(NamedTuple):
    """A path that meets the gate."""

    parameters: Array
    residuals: Array  # the miss, the propellant, and the excesses over the limits
    path: Path

    @property
    def cost(self) -> float:
        """What targeting minimizes. It is infinite for a path that misses the gate."""
        meets = np.abs(self.residuals[:SOLVED]).max() < 100 * MISS
        return float(self.residuals @ self.residuals) if meets else math.inf

    @property
    def excess(self) -> float:
        """The part of the cost that is from the limits."""
        return self.cost - self.residuals.item(SOLVED) ** 2


class Scales(NamedTuple):
    """The sizes that make a problem's parameters and residuals of order one."""

    acceleration: float
    duration: float
    shortest: float
    lacking: float
    fuel: float
    low: float


def first_guess(approach: Approach, scales: Scales, duration: float) -> Array:
    """Return Apollo's closed form, which knows neither the air nor the turns."""
    aim, gravity = approach.aim, np.array([approach.model.gravity, 0.0, 0.0])
    gained = np.subtract(aim.velocity, approach.velocity) / duration
    offset = (
        np.subtract(aim.position, approach.position) / duration - approach.velocity
    ) / duration
    target = np.array([aim.thrust, 0.0, 0.0]) - gravity
    first = 12 * offset - 6 * gained + target
    points = np.array([first, 3 * gained - first - target, target]) + gravity
    turn = min(2 * scales.shortest, duration / 3)
    return np.append(points / scales.acceleration, np.log([turn, duration - 2 * turn, turn]))


def rest_of(parameters: Array, elapsed: float, shortest: float) -> Array | None:
    """Return the parameters of what is left after a time, or None if that is little but turns."""
    turn_in, between, turn_out = np.exp(parameters[SPANS:]).tolist()
    duration = turn_in + between + turn_out
    turn_in = max(turn_in - elapsed, shortest)
    between = duration - elapsed - turn_in - turn_out
    if between < 0.25 * shortest:
        return None
    s, points = elapsed / duration, parameters[:SPANS].reshape(3, 3)
    split = np.array([[(1 - s) ** 2, 2 * s * (1 - s), s**2], [0.0, 1 - s, s], [0.0, 0.0, 1.0]])
    return np.append(split @ points, np.log([turn_in, between, turn_out]))


def guided(approach: Approach, scales: Scales, parameters: Array) -> Quadratic:
    """Return the path to the gate with these targets, by Newton's method."""
    for _ in range(MOST_JACOBIANS):
        jacobian = _jacobian(approach, scales, parameters, SOLVED)[:SOLVED]
        found = _corrected(approach, scales, parameters, np.linalg.inv(jacobian))
        if found.cost < math.inf:
            break
        parameters = found.parameters
    return found


def targeted(approach: Approach, scales: Scales, start: Quadratic, iterations: int) -> Quadratic:
    """Return the path with better targets, by Levenberg and Marquardt's method."""
    best, damping = start, 1e-2
    for _ in range(iterations if start.cost < math.inf else 0):
        jacobian = _jacobian(approach, scales, best.parameters, PARAMETERS)
        inverse = np.linalg.inv(jacobian[:SOLVED, :SOLVED])
        # A change of the targets, with the change of the coefficients that still meets the gate
        along = np.vstack([-inverse @ jacobian[:SOLVED, SOLVED:], np.eye(PARAMETERS - SOLVED)])
        slopes, cost = jacobian @ along, best.cost
        curvature, gradient = slopes.T @ slopes, slopes.T @ best.residuals
        for _ in range(6):
            step = np.linalg.solve(curvature + damping * np.eye(len(gradient)), -gradient)
            step *= min(1.0, LARGEST_STEP / (np.abs(step).max() + 1e-300))
            trial = _corrected(approach, scales, best.parameters + along @ step, inverse)
            if trial.cost < cost:
                best, damping = trial, damping / 4
                break
            damping *= 6
        if not best.cost < (1 - LEAST_GAIN) * cost:
            break
    return best


def _corrected(approach: Approach, scales: Scales, parameters: Array, inverse: Array) -> Quadratic:
    """Return the path that comes nearest to the gate, by steps with a fixed inverse Jacobian."""
    parameters = parameters.copy()
    residuals, rows = _chord_steps(approach, scales, parameters, inverse)
    path = Path(rows[:, 0], rows[:, 1:4], rows[:, 4:7], rows[:, 7:10], rows[:, 10])
    return Quadratic(parameters, residuals, path)


@jit
def _chord_steps(
    approach: Approach, scales: Scales, parameters: Array, inverse: Array
) -> tuple[Array, Array]:
    """Move the parameters towards the gate, and return their residuals and rows. Half of a step
    that misses by more is taken back."""
    residuals, rows, step = zeros((RESIDUALS,)), zeros((KNOTS, COLUMNS)), zeros((SOLVED,))
    least = math.inf
    for attempt in range(MOST_CORRECTIONS + 1):
        _fly(approach, scales, parameters, residuals, rows)
        miss = norm(read(residuals, 0)) + norm(read(residuals, 3))
        if attempt == MOST_CORRECTIONS or miss < MISS:
            break
        for i in range(SOLVED):
            if miss < least:
                step[i] = -dot(read(inverse[i], 0), read(residuals, 0))
                step[i] -= dot(read(inverse[i], 3), read(residuals, 3))
                parameters[i] += step[i]
            else:
                step[i] /= 2
                parameters[i] -= step[i]
        least = min(least, miss)
    return residuals, rows


@jit
def _jacobian(approach: Approach, scales: Scales, parameters: Array, columns: int) -> Array:
    """Return the residuals' derivatives by the first so many parameters."""
    here, there, rows = zeros((RESIDUALS,)), zeros((RESIDUALS,)), zeros((KNOTS, COLUMNS))
    jacobian = zeros((RESIDUALS, columns))
    _fly(approach, scales, parameters, here, rows)
    for j in range(columns):
        kept = parameters[j]
        parameters[j] += DIFFERENCE_STEP
        _fly(approach, scales, parameters, there, rows)
        parameters[j] = kept
        for i in range(RESIDUALS):
            jacobian[i, j] = (there[i] - here[i]) / DIFFERENCE_STEP
    return jacobian


class _Profile(NamedTuple):
    """The thrust acceleration as a function of time."""

    points: tuple[Vector, Vector, Vector]
    duration: float
    turn_in: float
    turn_out: float
    first: tuple[Vector, Vector]  # what the turn adds at the start, to the value and its rate
    last: tuple[Vector, Vector]  # likewise at the end, with time running backward


@inner
def _profile(approach: Approach, scale: float, parameters: Array) -> _Profile:
    a, b = times(scale, read(parameters, FIRST)), times(scale, read(parameters, MIDDLE))
    c = times(scale, read(parameters, TARGET))
    turn_in, turn_out = math.exp(parameters[SPANS]), math.exp(parameters[SPANS + 2])
    duration = turn_in + math.exp(parameters[SPANS + 1]) + turn_out
    # The throttle is quick, so the turn starts at the quadratic's own magnitude.
    axis = unit(a) if approach.axis == ZERO else approach.axis
    slope = times(2 / duration, sub(b, a))
    rate = add(times(dot(slope, unit(a)), axis), times(norm(a), cross(approach.rate, axis)))
    first = sub(times(norm(a), axis), a), sub(rate, slope)
    last = sub(times(approach.aim.thrust, UP), c), times(2 / duration, sub(c, b))
    return _Profile((a, b, c), duration, turn_in, turn_out, first, last)


@inner
def _turn(added: tuple[Vector, Vector], span: float, time: float) -> tuple[Vector, Vector]:
    """Return the cubic that starts with a value and a rate and fades within a span, and its
    rate."""
    s = min(time / span, 1.0)
    value = add(times(1 + 2 * s, added[0]), times(span * s, added[1]))
    rate = add(times(-6 * s / span, added[0]), times(1 - 3 * s, added[1]))
    return times((1 - s) ** 2, value), times(1 - s, rate)


@inner
def _thrust_at(profile: _Profile, time: float) -> tuple[Vector, Vector]:
    """Return the thrust acceleration and its rate of change."""
    (a, b, c), s = profile.points, time / profile.duration
    early, late = blend(a, b, s), blend(b, c, s)
    first, first_rate = _turn(profile.first, profile.turn_in, time)
    last, last_rate = _turn(profile.last, profile.turn_out, profile.duration - time)
    return (
        add(blend(early, late, s), add(first, last)),
        add(times(2 / profile.duration, sub(late, early)), sub(first_rate, last_rate)),
    )


@inner
def _throttled(approach: Approach, mass: float, command: Vector) -> Vector:
    """Return a commanded acceleration with the throttle all but saturated.

    A little of any excess is left, so that the gate can always be met, and the excess be judged.
    """
    return blend(limit_norm(command, approach.bounds.max_thrust / mass), command, OVERDRIVE)


class _Knot(NamedTuple):
    time: float
    mass: float
    position: Vector
    velocity: Vector
    thrust: Vector  # as an acceleration
    rate: Vector
    air: Vector
    air_turning: Vector


@inner
def _knot(
    approach: Approach, profile: _Profile, time: float, mass: float, r: Vector, v: Vector
) -> _Knot:
    command, jerk = _thrust_at(profile, time)
    rate = times(1.0 / dot(command, command), cross(command, jerk))
    air, turning = air_effect(approach.model, approach.by_torque, mass, r, v, unit(command))
    return _Knot(time, mass, r, v, _throttled(approach, mass, command), rate, air, turning)


@inner
def _after(approach: Approach, profile: _Profile, a: _Knot, h: float) -> _Knot:
    """Return the next knot, by Simpson's rule for the thrust and Heun's for the air."""
    model = approach.model
    flow = model.flow_per_thrust * norm(a.thrust) + model.flow_of_back_pressure / a.mass
    mass = a.mass * math.exp(-h * flow)
    halfway = _throttled(approach, (a.mass + mass) / 2, _thrust_at(profile, a.time + h / 2)[0])
    other = sub(a.air, times(model.gravity, UP))
    early = add(blend(a.thrust, halfway, 2 / 3), other)
    r = add(a.position, times(h, add(a.velocity, times(h / 2, early))))
    v = add(a.velocity, times(h, add(halfway, other)))
    b = _knot(approach, profile, a.time + h, mass, r, v)
    more, bend = sub(b.air, a.air), sub(add(a.thrust, b.thrust), times(2.0, halfway))
    r, v = add(r, times(h**2 / 6, more)), add(v, add(times(h / 2, more), times(h / 6, bend)))
    return _Knot(b.time, mass, r, v, b.thrust, b.rate, b.air, b.air_turning)


@inner
def _excesses(
    approach: Approach, scales: Scales, duration: float, x: _Knot, swing: float, turning: Vector, span: float
) -> tuple[float, ...]:
    """Return how far a knot is beyond each limit, within a span of this length."""
    bounds, force = approach.bounds, x.mass * norm(x.thrust)
    airflow = sub(approach.model.wind, x.velocity)
    center = sub(x.position, times(approach.arm, sub(unit(x.thrust), UP)))
    low = clearance(approach, x.time, duration)[0] - above_cone(bounds, center)
    # A cubic turn reverses its angular acceleration, and starts and ends with the greatest.
    most = (
        (bounds.turning + bounds.turning_per_thrust * force) * span / max(span, 4 * bounds.reversal)
    )
    fast = norm(airflow) > bounds.attack_above
    return (
        THRUST_WEIGHT * (force / bounds.max_thrust - 1.0),
        scales.low * (min(bounds.min_thrust, x.mass * approach.aim.thrust) - force) / (x.mass * approach.aim.thrust),
        angle_between(UP, x.thrust) / bounds.tilt - 1.0,
        max(norm(x.rate), swing) / bounds.rate - 1.0,
        TURNING_WEIGHT * (norm(sub(turning, x.air_turning)) / most - 1.0),
        CLEARANCE_WEIGHT * low * approach.mass / (bounds.max_thrust * bounds.flare_time**2),
        norm(x.velocity) / bounds.speed - 1.0,
        -x.velocity[0] / bounds.descent_speed - 1.0,
        angle_between(x.thrust, airflow) / bounds.attack - 1.0 if fast else 0.0,
    )


@large
def _fly(
    approach: Approach, scales: Scales, parameters: Array, residuals: Array, rows: Array
) -> None:
    """Integrate a path, and write its residuals and a row for each knot."""
    aim, profile = approach.aim, _profile(approach, scales.acceleration, parameters)
    spans = profile.turn_in, profile.duration - profile.turn_in - profile.turn_out, profile.turn_out
    position = approach.position
    if approach.axis == ZERO:
        position = add(position, times(approach.arm, sub(unit(profile.points[0]), UP)))
    x = _knot(approach, profile, 0.0, approach.mass, position, approach.velocity)
    swing, turning, spent = 0.0, x.air_turning, 0.0
    for k in range(KNOTS):
        span = spans[max(k - 1, 0) // STEPS]
        if k:
            before, x = x, _after(approach, profile, x, span / STEPS)
            turning = times(STEPS / span, sub(x.rate, before.rate))
            swing = STEPS / span * angle_between(before.thrust, x.thrust)
            spent += span / STEPS * (norm(before.thrust) + norm(x.thrust)) / 2
        rows[k, 0], rows[k, 10] = x.time, x.mass
        write(rows[k], 1, x.position)
        write(rows[k], 4, x.velocity)
        write(rows[k], 7, x.thrust)
        excesses = _excesses(approach, scales, profile.duration, x, swing, turning, span)
        for i in range(LIMITS):
            residuals[SOLVED + OVERALL + LIMITS * k + i] = max(excesses[i], 0.0)
    speed = scales.acceleration * scales.duration
    write(residuals, 0, times(1.0 / (speed * scales.duration), sub(x.position, aim.position)))
    write(residuals, 3, times(1.0 / speed, sub(x.velocity, aim.velocity)))
    lacking = max(aim.least_mass - x.mass, 0.0) / (approach.mass - x.mass)
    residuals[SOLVED] = scales.fuel * spent / speed
    residuals[SOLVED + 1] = scales.lacking * lacking
    for i in range(3):
        residuals[SOLVED + 2 + i] = max(math.log(scales.shortest / spans[i]), 0.0) * (
            0.1 if i == 1 else 1.0
        )
