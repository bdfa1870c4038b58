"""Between two calls of the law: command, fly, measure and estimate, all compiled."""

from simlab.flight.recorder import Recorder, record
from simlab.flight.stepping import fly_command, record_or_halt
from simlab.guidance import control_step
from simlab.guidance.control_step import Autopilot
from simlab.numerics.compiled import jit
from simlab.plant.data import Data
from simlab.plant.step import measurements

INSTANT = 1e-6  # of the control period: too short to take a step in


@jit
def start(data: Data, autopilot: Autopilot, recorder: Recorder) -> None:
    """Start the filters, and put their estimate in the first row of the record."""
    control_step.start(autopilot, measurements(data))
    record(recorder, True)


@jit
def fly_until(
    data: Data, autopilot: Autopilot, recorder: Recorder, until: float, wake_on: tuple[bool, bool]
) -> None:
    """Fly to a time, or until the touchdown, the end of the flight or its phase, or a full record.

    `wake_on` says whether to stop too when the filter sees the thrust jump, and at a divert.
    """
    jumps, least = autopilot.thrust_jumps, INSTANT * autopilot.in_force.tuning.control_period
    was_down = data.touched_down
    while until - data.time > least and recorder.count < len(recorder.rows):
        command = control_step.next_command(autopilot, until)
        fly_command(data, recorder, control_step.with_play(autopilot, command))
        if not data.halted:
            control_step.take_in(autopilot, command, measurements(data))
        record_or_halt(data, recorder)
        woken = (wake_on[0] and autopilot.thrust_jumps > jumps) or (wake_on[1] and data.divert_due)
        over = data.landed or data.halted or data.touched_down != was_down
        if over or (not was_down and (woken or autopilot.phase_has_ended)):
            return
