"""A point mass that falls engine first: the rough flight of a descent up to its last ignition.

Each row of a fall has the time, and then the mass, the position and the velocity.
"""

import math
from bisect import bisect_left

import numpy as np

from simlab.model.building import model_of
from simlab.model.dynamics import specific_force
from simlab.model.geometry import length
from simlab.model.state import OFF, State, with_thrust
from simlab.model.variation import coefficients_at, varying_derivative
from simlab.model.vehicle import Model
from simlab.numerics.compiled import jit
from simlab.numerics.packs import zeros
from simlab.numerics.rotations import pointing_along
from simlab.numerics.vectors import UP, ZERO, add, norm, read, sub, times, write
from simlab.scenario import Scenario
from simlab.scenario.schema import Until
from simlab.support.arrays import Array

ELAPSED, MASS, HEIGHT, CLIMB, PLACE, MOTION = 0, 1, 2, 5, slice(2, 5), slice(5, 8)
STEPS = 200
FREE_SHARE = 0.15  # of the time to the ground, for a phase whose end the planner chooses
LONGEST_SHARE = 0.85  # and the most for one whose `until` is not reached
HORIZON = 3.0  # times the time that a fall would take in vacuum over a flat ground
LIGHTEST = 0.3  # of the mass at its start
STEEP = 0.5  # the least speed downward, over that across, of a fall that braking alone can land


def fall_of(phase: Scenario, start: Array, thrust: float, duration: float | None = None) -> Array:
    """Return the rows of a fall from one row on, under a braking thrust.

    It lasts for any `duration`, and ends sooner at the ground.
    """
    model, (height, climb) = model_of(phase), start[[HEIGHT, CLIMB]].tolist()
    gravity = max(model.gravity, 0.01 * phase.engine.max_thrust / start[MASS])
    falling = (climb + math.sqrt(climb**2 + 2 * gravity * max(height, 0.0))) / gravity
    closing = math.hypot(*start[PLACE]) / max(math.hypot(*start[MOTION]), gravity * falling, 1e-300)
    rows = _fall(model, start, thrust, (duration or HORIZON * max(falling, closing)) / STEPS)
    return rows[: max(np.append(rows[1:, HEIGHT] > 0, False).argmin() + 1, 2)]


@jit
def _fall(model: Model, start: Array, thrust: float, h: float) -> Array:
    rows, mass = zeros((STEPS + 1, MOTION.stop)), start[MASS]
    position, velocity = read(start, PLACE.start), read(start, MOTION.start)
    for k in range(STEPS + 1):
        rows[k, ELAPSED], rows[k, MASS] = k * h, mass
        write(rows[k], PLACE.start, position)
        write(rows[k], MOTION.start, velocity)
        airflow = sub(model.wind, velocity)
        x = State(mass, position, velocity, pointing_along(airflow), ZERO)
        slope = varying_derivative(model, x, with_thrust(OFF, times(thrust, UP)))
        # The step is implicit in the drag, which could stop a light vehicle within it.
        drag = norm(specific_force(coefficients_at(model, model.wind, x), x, OFF))
        gained = times(h / (1.0 + h * drag / (norm(airflow) + 1e-300)), slope.velocity)
        position = add(position, times(h, add(slope.position, times(0.5, gained))))
        mass, velocity = max(mass + h * slope.mass, LIGHTEST * start[MASS]), add(velocity, gained)
    return rows


def end_of_phase(rows: Array, until: Until | None) -> int:
    """Return the row at which a fall reaches the end of its phase."""
    last = len(rows) - 1
    if until and until.duration:
        return last
    if until and until.position:
        gaps: Array = np.vecdot(until.position - rows[:, PLACE], rows[:, MOTION])
    elif until and until.speed is not None:
        gaps = length(rows[:, MOTION]) - until.speed
    elif until and (value := until.height or until.range):
        gaps = (rows[:, HEIGHT] if until.height else length(rows[:, PLACE])) - value
    else:
        return max(round(FREE_SHARE * last), 1)
    if len(crossed := np.flatnonzero(gaps[1:] * gaps[0] <= 0)):
        return int(crossed[0]) + 1
    return max(min(int(np.abs(gaps).argmin()), round(LONGEST_SHARE * last)), 1)


def is_steep(row: Array) -> bool:
    """Return whether braking against the velocity would bring a fall straight down."""
    return bool(-row[CLIMB] > STEEP * math.hypot(*row[MOTION][1:]))


def braking_from(burn: Scenario, start: Array, thrust: float) -> Array | None:
    """Return the row at which this thrust has stopped a fall, or None if the ground comes first."""
    rows = fall_of(burn, start, thrust)
    stopped = np.flatnonzero(rows[1:, CLIMB] >= 0)
    return rows[stopped[0] + 1] if len(stopped) and rows[stopped[0] + 1, HEIGHT] > 0 else None


def latest_ignition(burn: Scenario, rows: Array, thrust: float) -> int:
    """Return the last row of a fall from which this thrust would still stop it above the ground.
    A flat one must stop before the pad instead."""

    def is_too_late(index: int) -> bool:
        row = rows[index]
        if is_steep(rows[-1]):
            return bool(row[CLIMB] < 0 and braking_from(burn, row, thrust) is None)
        (_, *place), (_, *drift) = row[PLACE], row[MOTION]
        braking = np.dot(drift, drift) * row[MASS] / (2 * thrust)
        return bool(np.dot(place, drift) > 0 or braking > math.hypot(*place))

    latest = bisect_left(range(len(rows)), True, key=is_too_late) - 1
    return max(latest, round(FREE_SHARE * len(rows) / 2), 1)
