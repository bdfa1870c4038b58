"""Going from one phase to the next: when, and what it does to the engine's setting."""

import math
from collections.abc import Sequence

from simlab.guidance.control.autopilot import LoadedCommand, knot_before, predict
from simlab.guidance.protocol import Command
from simlab.guidance.tuning import Tuning
from simlab.model.engine import into_new_range, saturated
from simlab.model.parameters import THRUST_SCALE
from simlab.model.state import THRUST, thrust_of
from simlab.numerics.vectors import ZERO, Vector, as_vector, norm
from simlab.support.arrays import Array


def planned_end(command: Command, phase: int) -> float:
    """Return the time at which a command ends a phase, or infinity if it does not."""
    return command.phase_ends[phase] if phase < len(command.phase_ends) else math.inf


def thrust_after(
    tunings: Sequence[Tuning], command: Command, phase: int, learned: Array
) -> float | None:
    """Return the setting that a plan's thrust steps to at the end of a phase.

    It is None where the engine's range stays the same, or the command has no planned thrust.
    """
    old, new = (tuning.actuators[:2] for tuning in tunings[phase : phase + 2])
    schedule, end = command.schedule, planned_end(command, phase)
    if old == new or not tunings[phase + 1].powered or not len(schedule.gains) or end == math.inf:
        return None
    after = min(knot_before(schedule, end) + 1, len(schedule.times) - 1)
    return norm(thrust_of(schedule.points[after])) / learned.item(THRUST_SCALE)


def switch_time(tunings: Sequence[Tuning], command: Command, phase: int) -> float:
    """Return when to light the engine, or to shut it down, so that its impulse is as if it had
    switched at once at the planned end of a phase. It is infinite if the engine stays as it is."""
    if phase + 1 == len(tunings) or tunings[phase].powered == tunings[phase + 1].powered:
        return math.inf
    lags = tunings[phase].lags
    return planned_end(command, phase) - (lags.shutdown if tunings[phase].powered else lags.relight)


def engine_switch(tunings: Sequence[Tuning], command: Command, phase: int) -> tuple[float, Vector]:
    """Return `switch_time`, and the first thrust of the next phase."""
    time, schedule = switch_time(tunings, command, phase), command.schedule
    if time == math.inf:
        return time, ZERO
    after = min(knot_before(schedule, planned_end(command, phase)) + 1, len(schedule.times) - 1)
    thrust = thrust_of(schedule.points[after]) if len(schedule.gains) or schedule.direct else ZERO
    return time, saturated(tunings[phase + 1].actuators, as_vector(thrust))


def predicted(
    loaded: LoadedCommand,
    tunings: Sequence[Tuning],
    phase: int,
    command: Command,
    learned: Array,
    span: tuple[float, float],
    point: Array,
    holds_attitude: bool,
) -> tuple[int, Vector]:
    """Run `autopilot.predict` across the planned ends of phases, and return the last phase too.

    The command is left in `loaded`.
    """
    time, until = span
    while (end := planned_end(command, phase)) <= until and phase + 1 < len(tunings):
        predict(loaded.load(tunings[phase], command), learned, time, end, point, holds_attitude)
        thrust = thrust_after(tunings, command, phase, learned)
        point[THRUST] = into_new_range(
            tunings[phase + 1].actuators, as_vector(point[THRUST]), thrust
        )
        time, phase = max(time, end), phase + 1
    return phase, predict(
        loaded.load(tunings[phase], command), learned, time, until, point, holds_attitude
    )
