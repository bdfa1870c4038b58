"""A flight under commands that are each held for a step, as flight software gives them."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import boolean, float64

from simlab.flight.in_progress import PATIENCE_WITHOUT, Flight, FlightInProgress
from simlab.flight.readings import Navigation, Readings, latest_sample
from simlab.flight.recorder import Recorder
from simlab.flight.stepping import fly_command, record_or_halt
from simlab.model.phase_ends import NEVER, PhaseEnd, has_ended, is_switched, phase_ends_of
from simlab.model.signals import ActuatorCommand
from simlab.model.state import STATES, Control, pack, with_thrust
from simlab.model.timescales import timescales_of
from simlab.numerics.compiled import inner, jit
from simlab.numerics.structs import Struct
from simlab.numerics.vectors import ZERO
from simlab.plant.data import Data
from simlab.plant.noise import Randomness
from simlab.plant.plant import Plant, Rig
from simlab.scenario import Scenario
from simlab.scenario.schema import takes_torque
from simlab.support.arrays import Array
from simlab.support.errors import InputError, OwnCodeError
from simlab.support.imports import described

SHORTEST = 1e-9  # of a step: what is left after that counts as nothing

# The thrust, the torque, the fins, and whether the engine is lit
Held = tuple[float, float, float, float, float, float, float, float, bool]


class Stepper(Struct):
    """All that one compiled call needs, so that Python passes it a single object."""

    data: Data
    recorder: Recorder
    phase_end: PhaseEnd
    phase_deadline: float  # the time at which its duration is over
    phase_has_ended: bool
    time_limit: float
    readings: Array  # the navigation solution


@inner
def hold(stepper: Stepper, lit: bool, held: Control, until: float) -> bool:
    """Hold a command until a time. Return whether there is an event that Python must handle."""
    data = stepper.data
    before, deadline = data.navigation, stepper.phase_deadline
    if is_switched(stepper.phase_end, data.lit, lit) and not data.touched_down:
        stepper.phase_has_ended = True
        return True
    if not data.model.powered:
        lit, held = False, with_thrust(held, ZERO)
    rounding = SHORTEST * (until - data.time)
    until = deadline if deadline < until - rounding and not data.touched_down else until
    fly_command(data, stepper.recorder, ActuatorCommand(lit, held, held, until - data.time))
    record_or_halt(data, stepper.recorder)
    stepper.phase_has_ended = has_ended(stepper.phase_end, before, data.navigation, data.target)
    stepper.phase_has_ended |= data.time >= deadline - rounding
    over = data.landed or data.halted or until >= stepper.time_limit
    return over or stepper.phase_has_ended or data.divert_due or data.cuts_command


@jit
def _step(
    stepper: Stepper,
    x: float,
    y: float,
    z: float,
    roll: float,
    pitch: float,
    yaw: float,
    fin_y: float,
    fin_z: float,
    lit: bool,
    until: float,
) -> bool:
    has_event = hold(
        stepper, lit, Control((x, y, z), (roll, pitch, yaw), (0.0, fin_y, fin_z)), until
    )
    pack(stepper.data.navigation, stepper.readings)
    return has_event


def require_phase_ends(scenario: Scenario, flier: str) -> None:
    """Refuse a phase that only a plan could end."""
    for phase, end in zip(scenario.phases[:-1], phase_ends_of(scenario), strict=False):
        if end.kind == NEVER:
            raise InputError(
                f"{flier} has no plan to say when phase {phase.name!r} ends. Give "
                f"phases.{phase.name}.until."
            )


class SteppedFlight(FlightInProgress):
    """It starts upright if the scenario leaves the attitude free. Each phase ends when the
    navigation solution reaches its `until`, or without one when the engine is switched."""

    def __init__(
        self, truth: Scenario, known: Scenario, randomness: Randomness, rig: Rig | None = None
    ) -> None:
        self.burn_time, *_, period = timescales_of(known)
        super().__init__(Plant(truth, period, randomness), {}, rig)
        self.has_torque, self._phase_ends = takes_torque(truth), phase_ends_of(truth)
        self._sensors = {
            name: getattr(self.data.sensors, name) for name, keys in truth.sensors or () if keys
        }
        # With sensors, the readings have a navigation solution only at the start.
        self.is_navigated = not self._sensors
        self.time, self.limit = 0.0, self.time_limit(self.burn_time, PATIENCE_WITHOUT)
        self._numbers, self._noise, self._room = np.zeros(STATES), self.plant.noise, 0
        self._target = np.zeros(3)
        self.stepper = Stepper(
            data=self.data,
            recorder=self.recorder,
            phase_end=self._phase_ends[0],
            phase_deadline=self._phase_ends[0].duration,
            time_limit=self.limit,
            readings=self._numbers,
        )
        self.fault: tuple[str, str] | None = None
        self.done = False

    def start(self) -> None:
        """Take the first measurements, and record the first row."""
        self._guarded(self.restart)
        self._look_for_divert()
        pack(self.data.navigation, self._numbers)

    def advance(self, command: Held, until: float) -> None:
        """Hold a command until a time, or until the flight ends."""
        least, until = SHORTEST * (until - self.time), min(until, self.limit)
        if until > self._noise.drawn_until:
            self._noise.draw_until(until)
        while True:
            if self._room < 1:
                self._room = self.recorder.reserve(1)
            self._room -= 1
            if not _step(self.stepper, *command, until):
                self.time = until
                return
            self.handle_event()
            if self.done or until - self.time <= least:
                return

    def settle(self) -> None:
        """After a touchdown on legs, fly on with the engine off until the flight ends."""
        while not self.done:
            self.advance((*ZERO, *ZERO, 0.0, 0.0, False), self.time + self._noise.period)

    def load_step(self) -> None:
        """Compile or load the code of `advance` now, and not at its first call."""
        dispatcher: Any = _step
        dispatcher.compile((Stepper._numba_type_, *[float64] * 8, boolean, float64))

    def handle_event(self) -> None:
        """Follow whatever has made `hold` return True."""
        self._guarded(self._after_event)

    def fail(self, reason: str) -> None:
        """End the flight as an `error`."""
        self.fault, self.done = ("error", reason), True

    def result(self) -> Flight:
        """Return the flight so far. One that is not `done` is a timeout."""
        when = (
            f"at plant.time_limit = {self.limit:.3g}" if self.done else "when its result was taken"
        )
        return self.finish(when, self.fault, final=self.done)

    def readings(self) -> Readings:
        """Return what a controller can know at this instant."""
        navigation, phase = Navigation(self._numbers.copy()), self.plant.phase
        if not self._sensors:
            return Readings(self.time, navigation, self._target.copy(), phase)
        samples: Any = {name: latest_sample(name, each) for name, each in self._sensors.items()}
        given = navigation if self.is_navigated or not self.time else None
        return Readings(self.time, given, self._target.copy(), phase, **samples)

    def command_of(self, controls: Any) -> Held:
        """Return the numbers of some `Controls`. Raise `InputError` if they cannot be flown."""
        try:
            thrust, torque, fins, lit = controls
            x, y, z = thrust.tolist() if type(thrust) is np.ndarray else thrust
            roll, pitch, yaw = ZERO if torque is None else torque
            fin_y, fin_z = (0.0, 0.0) if fins is None else map(float, fins)
            numbers = (
                float(x),
                float(y),
                float(z),
                float(roll),
                float(pitch),
                float(yaw),
                fin_y,
                fin_z,
            )
        except (TypeError, ValueError) as error:
            raise InputError(
                f"step needs simlab.Controls with 3 numbers for the thrust, and for any torque, "
                f"and 2 for any fins. It was given {controls!r}."
            ) from error
        if not math.isfinite(sum(numbers)):
            raise InputError(f"The controls must be finite, but are {controls!r}.")
        lacks_fins = fins is not None and self.truth.fins is None
        if lacks_fins or (not self.has_torque and (roll or pitch or yaw)):
            lacking = "fins" if lacks_fins else "rcs.max_torque"
            raise InputError(f"{controls!r} needs {lacking}, but the scenario has none.")
        return (*numbers, True) if lit else (*ZERO, *numbers[3:], False)

    def _look_for_divert(self) -> None:
        if self.move_target():
            self._target = np.array(self.data.target)

    def _after_event(self) -> None:
        data = self.data
        self.time = data.time
        self.plant.check()
        self._look_for_divert()
        if data.touched_down:  # on legs it now has as long as it needs to come to rest
            self.limit = self.stepper.time_limit = self.truth.plant.time_limit or math.inf
        self.done = data.landed or data.time >= (1 - SHORTEST) * self.limit
        if self.stepper.phase_has_ended and not data.touched_down:
            self.next_phase()
            self.stepper.phase_end = end = self._phase_ends[self.plant.phase]
            self.stepper.phase_deadline = data.time + end.duration

    def _guarded(self, action: Callable[[], None]) -> None:
        """End the flight as an `error` if a user's effect fails or the state diverges."""
        try:
            action()
        except (OwnCodeError, FloatingPointError) as error:
            self.fail(str(error) if isinstance(error, OwnCodeError) else described(error))
