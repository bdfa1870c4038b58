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

from simlab.guidance.laws.approach import Approach, Path, above_cone, air_acceleration, clearance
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

# The parameters: the quadratic's three Bézier points, and the logarithms of the three spans
FIRST, MIDDLE, TARGET, SPANS, PARAMETERS = 0, 3, 6, 9, 12
SOLVED = TARGET  # so many of them are solved for, to meet as many conditions at the gate
STEPS = 10  # in each span
KNOTS, LIMITS = 3 * STEPS + 1, 9
RESIDUALS = SOLVED + 4 + LIMITS * KNOTS

PROPELLANT_WEIGHT = 0.15  # against the limits, whose excesses are shares of themselves
TURNING_WEIGHT = 0.3  # a moment's excess of angular acceleration only makes the attitude late
CLEARANCE_WEIGHT = 1.0
DIFFERENCE_STEP = 1e-6
MISS = 1e-5  # of the problem's scales: the gate is met when it is this near
MOST_CORRECTIONS = 6
LEAST_GAIN = 0.01  # of the cost: targeting stops when a step gains less
LARGEST_STEP = 0.5


class Quadratic(NamedTuple):
    """A path that meets the gate."""

    parameters: Array
    residuals: Array  # the miss, the propellant, and the excesses over the limits
    path: Path
    end_mass: float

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
    shortest: float  # of a turn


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
    """Return the path to the gate with these targets. Without air, one Newton step finds it."""
    jacobian = _jacobian(approach, scales, parameters, SOLVED)
    return _corrected(approach, scales, parameters, np.linalg.inv(jacobian[:SOLVED]))


def targeted(approach: Approach, scales: Scales, start: Quadratic, iterations: int) -> Quadratic:
    """Return the path with better targets, by Levenberg and Marquardt's method."""
    best, damping = start, 1e-2
    for _ in range(iterations):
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
    """Return the path that meets the gate, by Newton's method with a fixed inverse Jacobian."""
    parameters, residuals, rows, end_mass = _newton(approach, scales, parameters.copy(), inverse)
    path = Path(rows[:, 0], rows[:, 1:4], rows[:, 4:7], rows[:, 7:])
    return Quadratic(parameters, residuals, path, end_mass)


@jit
def _newton(
    approach: Approach, scales: Scales, parameters: Array, inverse: Array
) -> tuple[Array, Array, Array, float]:
    residuals, rows = zeros((RESIDUALS,)), zeros((KNOTS, 10))
    for attempt in range(MOST_CORRECTIONS + 1):
        end_mass = _fly(approach, scales, parameters, residuals, rows)
        if (
            attempt == MOST_CORRECTIONS
            or norm(read(residuals, 0)) + norm(read(residuals, 3)) < MISS
        ):
            break
        for i in range(SOLVED):
            for j in range(SOLVED):
                parameters[i] -= inverse[i, j] * residuals[j]
    return parameters, residuals, rows, end_mass


@jit
def _jacobian(approach: Approach, scales: Scales, parameters: Array, columns: int) -> Array:
    """Return the residuals' derivatives by the first so many parameters."""
    here, there, rows = zeros((RESIDUALS,)), zeros((RESIDUALS,)), zeros((KNOTS, 10))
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


@large
def _fly(
    approach: Approach, scales: Scales, parameters: Array, residuals: Array, rows: Array
) -> float:
    """Integrate a path by Simpson's rule, write its rows and residuals, and return its end mass."""
    model, bounds, aim = approach.model, approach.bounds, approach.aim
    profile, weight = _profile(approach, scales.acceleration, parameters), model.gravity
    between = profile.duration - profile.turn_in - profile.turn_out
    time, mass, position, velocity = 0.0, approach.mass, approach.position, approach.velocity
    thrust, jerk = _thrust_at(profile, 0.0)
    if approach.axis == ZERO:
        position = add(position, times(approach.arm, sub(unit(thrust), UP)))
    air = air_acceleration(model, approach.by_torque, mass, position, velocity, unit(thrust))
    rate, turning, spent = times(1.0 / dot(thrust, thrust), cross(thrust, jerk)), 0.0, 0.0
    for k in range(KNOTS):
        span = (profile.turn_in, between, profile.turn_out)[max(k - 1, 0) // STEPS]
        if k:
            h, before, air_before, rate_before = span / STEPS, thrust, air, rate
            halfway, _ = _thrust_at(profile, time + h / 2)
            time += h
            thrust, jerk = _thrust_at(profile, time)
            mean = times(1 / 6, add(add(before, thrust), times(4.0, halfway)))
            early = add(times(1 / 3, add(before, times(2.0, halfway))), air_before)
            position = add(
                position, times(h, add(velocity, times(h / 2, sub(early, times(weight, UP)))))
            )
            velocity = add(velocity, times(h, sub(add(mean, air_before), times(weight, UP))))
            mass *= math.exp(
                -h * (model.flow_per_thrust * norm(mean) + model.flow_of_back_pressure / mass)
            )
            air = air_acceleration(
                model, approach.by_torque, mass, position, velocity, unit(thrust)
            )
            position = add(position, times(h**2 / 6, sub(air, air_before)))
            velocity = add(velocity, times(h / 2, sub(air, air_before)))
            rate = times(1.0 / dot(thrust, thrust), cross(thrust, jerk))
            turning, spent = norm(sub(rate, rate_before)) / h, spent + h * norm(mean)
        rows[k, 0] = time
        write(rows[k], 1, sub(position, aim.position))
        write(rows[k], 4, velocity)
        write(rows[k], 7, thrust)

        force, airflow = mass * norm(thrust), sub(model.wind, velocity)
        center = sub(position, times(approach.arm, sub(unit(thrust), UP)))
        most_turning = bounds.turning + bounds.turning_per_thrust * force
        most_turning *= span / max(span, 4 * bounds.reversal)
        wanted = clearance(approach, time, profile.duration)
        fast = norm(airflow) > bounds.attack_above
        excesses = (
            force / bounds.max_thrust - 1.0,
            (min(bounds.min_thrust, mass * aim.thrust) - force) / bounds.max_thrust,
            angle_between(UP, thrust) / bounds.tilt - 1.0,
            norm(rate) / bounds.rate - 1.0,
            TURNING_WEIGHT * (turning / most_turning - 1.0),
            CLEARANCE_WEIGHT
            * (wanted - above_cone(bounds, center))
            / (scales.acceleration * bounds.flare_time**2 * 0.1),
            norm(velocity) / bounds.speed - 1.0,
            -velocity[0] / bounds.descent_speed - 1.0,
            angle_between(thrust, airflow) - bounds.attack if fast else 0.0,
        )
        for i in range(LIMITS):
            residuals[SOLVED + 4 + LIMITS * k + i] = max(excesses[i], 0.0)
    speed = scales.acceleration * scales.duration
    write(residuals, 0, times(1.0 / (speed * scales.duration), sub(position, aim.position)))
    write(residuals, 3, times(1.0 / speed, sub(velocity, aim.velocity)))
    residuals[SOLVED] = PROPELLANT_WEIGHT * spent / speed
    for i in range(3):
        residuals[SOLVED + 1 + i] = max(math.log(scales.shortest) - parameters[SPANS + i], 0.0) * (
            0.1 if i == 1 else 1.0
        )
    return mass
