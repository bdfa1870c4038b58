"""How far a flight got through the phases of its scenario."""

import math
from collections.abc import Iterator

import numpy as np

from simlab.flight.recorder import Log
from simlab.model.geometry import length
from simlab.model.phase_ends import WAY_LEFT
from simlab.model.state import POINT, POSITION, VELOCITY
from simlab.numerics.vectors import Vector, as_vector
from simlab.planning.phases import end_condition_of, speed_scale
from simlab.results.formats import with_unit
from simlab.results.quantities import unit_label
from simlab.scenario import Scenario
from simlab.scenario.phases import in_phases
from simlab.support.arrays import Array

# A planned phase ends at its planned time, wherever the vehicle then is. It is unfinished if more
# than `WAY_LEFT` of the way to its `until` was left. This share, of the value itself, keeps a phase
# that starts close to its end from being judged by the tracking error.
VALUE_LEFT = 0.25


def unfinished_phases(scenario: Scenario, log: Log, target: Array) -> list[str]:
    """Return a description of each phase, before the last, whose end the flight did not reach,
    and of each whose velocity it did not hold."""
    found, last = [], int(log["phase"][-1])
    for index, phase in enumerate(scenario.phases[:-1]):
        first, end = np.searchsorted(log["phase"], [index, index + 1])
        points = log["point"][first : end + 1]
        if index >= last:
            found.append(f"touched down in phase `{phase.name}`, before its last")
        elif waypoint := phase.until and phase.until.position:
            gaps = length(points[:, POSITION] - waypoint)
            if gaps.min() > max(WAY_LEFT * gaps[0], VALUE_LEFT * math.hypot(*waypoint)):
                away = with_unit(gaps[-1], unit_label("m", scenario.units), 3)
                found.append(f"ended phase `{phase.name}` {away} from its waypoint")
        elif condition := end_condition_of(phase.until, np.ones(POINT), as_vector(target)):
            readings = condition.read(points.copy())
            gaps = np.abs(readings - condition.value)
            if gaps.min() > max(WAY_LEFT * gaps[0], VALUE_LEFT * condition.value):
                unit = unit_label(condition.unit, scenario.units)
                got, asked = (with_unit(each, unit, 3) for each in (readings[-1], condition.value))
                found.append(
                    f"ended phase `{phase.name}` at a {condition.words} of {got}, not {asked}"
                )
    return found + list(_unheld_velocities(scenario, log))


def velocity_errors(log: Log, phase: int, held: Vector) -> Array:
    """Return how far the velocity is from one that is to be held, at each instant of a phase."""
    return length(log["point"][log["phase"] == phase, VELOCITY] - held)


def _unheld_velocities(scenario: Scenario, log: Log) -> Iterator[str]:
    for index, phase in enumerate(scenario.phases):
        if (held := phase.velocity) is not None and len(
            errors := velocity_errors(log, index, held)
        ):
            error = float(np.median(errors))
            if error > WAY_LEFT * speed_scale(in_phases(scenario)[index], held):
                off = with_unit(error, unit_label("m/s", scenario.units))
                yield f"was off the velocity of phase `{phase.name}` by over {off} for half of it"
