"""Compiled steps of the plant together with its record, for `Simulation` and the closed loop."""

from simlab.flight.recorder import Recorder, record
from simlab.model.signals import ActuatorCommand
from simlab.numerics.compiled import inner, jit, large
from simlab.plant import step
from simlab.plant.data import Data


@large
def fly_command(data: Data, recorder: Recorder, command: ActuatorCommand) -> None:
    """Fly one command. The caller records the instant at which it ends."""
    was_lit = data.lit
    command = step.receive(data, command)
    if data.lit and not was_lit:  # the last row is the instant of ignition
        step.observe(data)
        record(recorder, True)
    step.advance(data, command)


@inner
def record_or_halt(data: Data, recorder: Recorder) -> None:
    """Record the present instant, or halt the flight if it has diverged."""
    data.halted = data.halted or not record(recorder, False)


@jit
def record_again(recorder: Recorder) -> None:
    """Bring the last row up to date with what Python has written since."""
    record(recorder, True)


@jit
def restart(data: Data, recorder: Recorder) -> None:
    """Record the present instant, after Python has set it or changed it."""
    step.accept(data)
    step.observe(data)
    record(recorder, recorder.count > 0)
