"""Going from one phase to the next: when, and what it does to the engine's setting."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from simlab.guidance.control.autopilot import knot_before, predict
from simlab.guidance.navigation.parameters import THRUST_SCALE
from simlab.guidance.protocol import Command
from simlab.guidance.tuning import Tuning
from simlab.model.engine import saturated
from simlab.model.state import POINT, POSITION, THRUST, VELOCITY, thrust_of
from simlab.numerics.vectors import ZERO, Vector, as_vector, norm, times
from simlab.planning.phases import end_condition_of
from simlab.scenario import Scenario
from simlab.scenario.schema import Until
from simlab.support.arrays import Array
from simlab.support.errors import InputError

PLANNING_LAWS = ("scvx", "open-loop")  # those that plan when each phase ends


def require_endings(scenario: Scenario) -> None:
    law = scenario.guidance.law
    for phase in scenario.phases[:-1] if law not in PLANNING_LAWS else ():
        if phase.until is None:
            raise InputError(
                f'guidance.law = "{law}" does not plan when phase {phase.name!r} ends. Give '
                f'phases.{phase.name}.until, or use "scvx".'
            )


def planned_end(command: Command, phase: int) -> float:
    return command._phase_ends[phase] if command._phase_ends else math.inf


def has_reached(until: Until, before: Array, after: Array, target: Array) -> bool:
    """Between two states. A waypoint is reached where the vehicle stops closing on it."""
    both = np.array([before, after])
    if condition := end_condition_of(until, np.ones(POINT), as_vector(target)):
        return bool(np.prod(condition.read(both) - condition.value) <= 0)
    closing = np.vecdot(np.array(until.position) - both[:, POSITION], both[:, VELOCITY])
    return bool(closing[0] > 0 >= closing[1])


def changeover(
    tunings: Sequence[Tuning], command: Command, phase: int, learned: Array
) -> Callable[[Array], Vector]:
    """What the end of a phase does to a setting of the engine. `tunings` are its and the next's.

    Where the engine range changes, the thrust steps at once: to the plan's if there is one, and
    otherwise just into the new range. The gimbal stays where it is.
    """
    old, new = (tuning.actuators for tuning in tunings)
    schedule, planned = command.schedule, None
    if old[:2] != new[:2] and command._phase_ends:
        after = knot_before(schedule, planned_end(command, phase)) + 1
        planned = norm(thrust_of(schedule.points[after])) / learned.item(THRUST_SCALE)

    def change(setting: Array) -> Vector:
        now = as_vector(setting)
        if now == ZERO:
            return now
        return saturated(new, times(planned / norm(now), now) if planned else now)

    return change


def predicted(
    tunings: Sequence[Tuning],
    phase: int,
    command: Command,
    learned: Array,
    span: tuple[float, float],
    point: Array,
    holds_attitude: bool,
) -> tuple[int, Vector]:
    """`autopilot.predict` across the planned ends of phases. Returns the last phase too."""
    time, until = span
    flown = (command.model or tunings[phase].model, command.schedule, learned)
    while (end := planned_end(command, phase)) <= until:
        predict(tunings[phase], *flown, time, end, point, holds_attitude)
        change = changeover(tunings[phase : phase + 2], command, phase, learned)
        point[THRUST] = change(point[THRUST])
        time, phase = max(time, end), phase + 1
    return phase, predict(tunings[phase], *flown, time, until, point, holds_attitude)
