"""The compiled loop that calls `simlab_step`. Its structs are laid out as those of `simlab.h`."""

import math
from typing import NamedTuple

from simlab.flight.recorder import record
from simlab.flight.stepped import SHORTEST, Stepper, hold
from simlab.model.signals import FIRST, SAMPLE_TIME, SECOND, VALID, Samples, row_of
from simlab.model.state import Control, State
from simlab.numerics.addresses import call_for_status
from simlab.numerics.compiled import inner, jit
from simlab.numerics.structs import Struct
from simlab.numerics.vectors import ZERO, Vector, add, read
from simlab.support.arrays import Array, Indices

NAN = (math.nan, math.nan, math.nan)
UNKNOWN = State(math.nan, NAN, NAN, (math.nan, *NAN), NAN)
CHANNEL_COUNT, REFUSED = 0, 3  # of the words that `simlab_telemetry` starts with

# Why the loop has returned
NEEDS_ROOM, EVENT, NEW_TELEMETRY, ERROR_CODE, NOT_FINITE, NO_TORQUE, NO_FINS, STOPPED = range(8)


class Sample(NamedTuple):
    """Of the IMU or the fix."""

    valid: int
    time: float
    first: Vector
    second: Vector


class CReadings(Struct):
    """`simlab_readings`."""

    time: float
    target: Vector
    phase: int
    navigation_valid: int
    navigation: State
    imu: Sample
    fix: Sample
    altimeter: tuple[int, float, float]


class CControls(Struct):
    """`simlab_controls`."""

    thrust: Vector
    torque: Vector
    lit: int
    estimate: State
    telemetry: int  # its address
    fins: tuple[float, float]


class Loop(Struct):
    """All that the loop keeps between two returns to Python."""

    stepper: Stepper
    step: int  # the address of `simlab_step`
    readings: CReadings
    controls: CControls
    telemetry: Indices  # the first words of `simlab_telemetry`
    channels: int  # how many of those the recorder has
    rate: float
    is_navigated: bool
    has_torque: bool
    has_fins: bool
    calls: int  # so far
    most_calls: int
    status: int  # of the last
    noise_until: float
    calling: Array  # the number of the call that is under way, or −1. It outlives a crash.


@inner
def _latest(samples: Samples) -> Sample:
    if not samples.delivered:
        return Sample(0, math.nan, NAN, NAN)
    row = samples.rows[row_of(samples, samples.delivered - 1)]
    if not row[VALID]:
        return Sample(0, row[SAMPLE_TIME], NAN, NAN)
    return Sample(1, row[SAMPLE_TIME], read(row, FIRST), read(row, SECOND))


@inner
def _call(loop: Loop) -> None:
    data, readings = loop.stepper.data, loop.readings
    readings.time, readings.target = loop.calls / loop.rate, data.target
    readings.navigation_valid = loop.is_navigated or loop.calls == 0
    readings.navigation = data.navigation if readings.navigation_valid else UNKNOWN
    readings.imu, readings.fix = _latest(data.sensors.imu), _latest(data.sensors.fix)
    altimeter = _latest(data.sensors.altimeter)
    readings.altimeter = altimeter.valid, altimeter.time, altimeter.first[0]
    loop.calling[0] = loop.calls
    loop.status = call_for_status(loop.step, readings, loop.controls)
    loop.calling[0] = -1
    loop.calls += 1
    record(loop.stepper.recorder, True)  # with the estimate and the telemetry of this instant


@jit
def run(loop: Loop) -> int:
    """Call the software and fly its commands, until Python is needed. Return why it is."""
    stepper, controls = loop.stepper, loop.controls
    data, recorder = stepper.data, stepper.recorder
    while True:
        if loop.calls / loop.rate - data.time <= SHORTEST / loop.rate:
            if loop.calls == loop.most_calls:
                return STOPPED
            _call(loop)
            if loop.status:
                return ERROR_CODE
            if loop.telemetry[CHANNEL_COUNT] != loop.channels or loop.telemetry[REFUSED]:
                return NEW_TELEMETRY
        fins = (0.0, controls.fins[0], controls.fins[1])
        if not math.isfinite(sum(add(add(controls.thrust, controls.torque), fins))):
            return NOT_FINITE
        if controls.torque != ZERO and not loop.has_torque:
            return NO_TORQUE
        if fins != ZERO and not loop.has_fins:
            return NO_FINS
        until, lit = min(loop.calls / loop.rate, stepper.time_limit), controls.lit != 0
        if until > loop.noise_until or recorder.count == len(recorder.rows):
            return NEEDS_ROOM
        held = Control(controls.thrust if lit else ZERO, controls.torque, fins)
        if hold(stepper, lit, held, until) or data.touched_down:
            return EVENT
