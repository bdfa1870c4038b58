"""How far a flight got through the phases of its scenario."""

import numpy as np

from simlab.flight.recorder import Log
from simlab.model.phase_ends import WAY_LEFT
from simlab.model.state import POINT
from simlab.numerics.vectors import as_vector
from simlab.planning.phases import end_condition_of
from simlab.results.formats import with_unit
from simlab.results.quantities import unit_label
from simlab.scenario import Scenario
from simlab.support.arrays import Array

# A planned phase ends at its planned time, wherever the vehicle then is. It is unfinished if more
# than `WAY_LEFT` of the way to its `until` was left. This share, of the value itself, keeps a phase
# that starts close to its end from being judged by the tracking error.
VALUE_LEFT = 0.25


def unfinished_phases(scenario: Scenario, log: Log, target: Array) -> list[str]:
    """Return a description of each phase, before the last, whose end the flight did not reach."""
    found, last = [], int(log["phase"][-1])
    for index, phase in enumerate(scenario.phases[:-1]):
        if index >= last:
            found.append(f"touched down in phase `{phase.name}`, before its last")
        elif condition := end_condition_of(phase.until, np.ones(POINT), as_vector(target)):
            first, end = np.searchsorted(log["phase"], [index, index + 1])
            readings = condition.read(log["point"][first : end + 1].copy())
            gaps = np.abs(readings - condition.value)
            if gaps.min() > max(WAY_LEFT * gaps[0], VALUE_LEFT * condition.value):
                unit = unit_label(condition.unit, scenario.units)
                got, asked = (with_unit(each, unit, 3) for each in (readings[-1], condition.value))
                found.append(
                    f"ended phase `{phase.name}` at a {condition.words} of {got}, not {asked}"
                )
    return found
