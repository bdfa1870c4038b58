"""`Simulation`: the plant alone, stepped by the caller's own controller."""

import math
import warnings
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from simlab.flight.dataset import dataset_of
from simlab.flight.in_progress import PATIENCE_WITHOUT, FlightInProgress
from simlab.flight.readings import Navigation, Readings, latest_sample
from simlab.flight.recorder import Recorder
from simlab.flight.runs import conditions_of
from simlab.flight.stepping import fly_command, record_or_halt
from simlab.model.phase_ends import PhaseEnd, has_ended, phase_end_of
from simlab.model.signals import ActuatorCommand
from simlab.model.state import STATES, Control, pack
from simlab.model.timescales import timescales_of
from simlab.numerics.compiled import jit
from simlab.numerics.structs import Struct
from simlab.numerics.vectors import ZERO
from simlab.plant.data import Data
from simlab.plant.plant import Plant
from simlab.plant.truth import TrueState, true_state
from simlab.scenario import Scenario, as_scenario
from simlab.scenario.phases import untils_of
from simlab.scenario.schema import takes_torque
from simlab.support.arrays import Array
from simlab.support.errors import InputError, OwnCodeError
from simlab.support.imports import described

SHORTEST = 1e-9  # of a step: what is left after that counts as nothing


class Controls(NamedTuple):
    """Commands in the body frame, which are held for one step.

    The actuators saturate, lag and are limited in rate. While it is `lit`, the engine gives at
    least its least thrust. `fins` must be None, since no scenario has any.
    """

    thrust: ArrayLike
    torque: ArrayLike | None = None
    fins: ArrayLike | None = None
    lit: bool = True


class _Stepper(Struct):
    """All that one compiled call needs, so that Python passes it a single object."""

    data: Data
    recorder: Recorder
    phase_end: PhaseEnd
    phase_has_ended: bool
    time_limit: float
    readings: Array  # the navigation solution


@jit
def _step(
    stepper: _Stepper,
    x: float,
    y: float,
    z: float,
    roll: float,
    pitch: float,
    yaw: float,
    lit: bool,
    until: float,
) -> bool:
    """Hold a command until a time. Return whether there is an event that Python must handle."""
    data, held = stepper.data, Control((x, y, z), (roll, pitch, yaw))
    before = data.navigation
    fly_command(data, stepper.recorder, ActuatorCommand(lit, held, held, until - data.time))
    record_or_halt(data, stepper.recorder)
    stepper.phase_has_ended = has_ended(stepper.phase_end, before, data.navigation, data.target)
    pack(data.navigation, stepper.readings)
    over = data.landed or data.halted or until >= stepper.time_limit
    return over or stepper.phase_has_ended or data.divert_due or data.cuts_command


class Simulation:
    """The true vehicle of a scenario, with no plan and no guidance.

    >>> sim = simlab.Simulation(scenario)
    >>> readings = sim.reset(run=3)
    >>> while not sim.done:
    ...     readings = sim.step(simlab.Controls(thrust=[9000, 0, 0]), 0.01)
    >>> flight = sim.result()

    A scenario that leaves the attitude free starts upright. Each phase ends when the navigation
    solution reaches its `until`.
    """

    done: bool  # after touchdown, or on legs at rest; an error, or `plant.time_limit`

    def __init__(self, scenario: Scenario | str | Path) -> None:
        self._scenario = as_scenario(scenario)
        for phase in self._scenario.phases[:-1]:
            if phase.until is None:
                raise InputError(
                    f"A Simulation has no plan to say when phase {phase.name!r} ends. Give "
                    f"phases.{phase.name}.until."
                )
        self.reset()

    def __reduce__(self) -> NoReturn:
        """Refuse to be copied, since a copy would step the original through its addresses."""
        raise TypeError(
            "A Simulation cannot be copied or pickled. Make another from the same scenario: with "
            "the same run and the same controls, it flies the same flight."
        )

    def reset(self, run: int | None = None) -> Readings:
        """Start a flight, and return its first readings.

        `run` has the draws, gusts and sensor errors of that run of the scenario's campaign. None is
        the nominal vehicle, with the gusts and sensor errors of `simlab.fly`.
        """
        truth, known, randomness = conditions_of(self._scenario, run)
        burn_time, *_, period = timescales_of(known)
        plant = Plant(truth, period, randomness)
        self._flight = flight = FlightInProgress(
            plant, {"estimate": plant.data.addresses_of("navigation")}
        )
        self._run, self._has_torque, self._untils = run, takes_torque(truth), untils_of(truth)
        self._sensors = {
            name: getattr(plant.data.sensors, name) for name, keys in truth.sensors or () if keys
        }
        self._limit, self._time, self._room = flight.time_limit(burn_time, PATIENCE_WITHOUT), 0.0, 0
        self._numbers, self._noise = np.zeros(STATES), plant.noise
        self._target = np.zeros(3)
        self._stepper = _Stepper(
            data=flight.data,
            recorder=flight.recorder,
            phase_end=phase_end_of(self._untils[0]),
            time_limit=self._limit,
            readings=self._numbers,
        )
        self._fault: tuple[str, str] | None = None
        self.done = False
        self._guarded(flight.restart)
        pack(flight.data.navigation, self._numbers)
        return self._readings()

    def step(self, controls: Controls, dt: float) -> Readings:
        """Hold the controls for `dt`, or until the flight ends, and return the readings then.

        The plant takes as many integration steps as it needs, so `dt` may be long.
        """
        if self.done:
            raise InputError("The flight is over. Call reset() to start another.")
        command = self._numbers_of(controls)
        if not 0 < dt < math.inf:
            raise InputError(f"dt = {dt!r}: must be a number above 0.")
        until = min(self._time + dt, self._limit)
        if until > self._noise.drawn_until:
            self._noise.draw_until(until)
        while True:
            if self._room < 1:
                self._room = self._flight.recorder.reserve(1)
            self._room -= 1
            if not _step(self._stepper, *command, until):
                self._time = until
                break
            self._guarded(self._after_event)
            if self.done or until - self._time <= SHORTEST * dt:
                break
        return self._readings()

    @property
    def state(self) -> TrueState:
        """The truth at this instant."""
        return true_state(self._flight.data)

    def result(self) -> xr.Dataset:
        """Return the flight so far, as `simlab.fly` does. One that is not `done` is a timeout."""
        when = (
            f"at plant.time_limit = {self._limit:.3g}" if self.done else "when its result was taken"
        )
        record = dataset_of(self._flight.finish(when, self._fault, final=self.done))
        return record if self._run is None else record.assign_attrs(run=int(self._run))

    def _numbers_of(self, controls: Any) -> tuple[float, float, float, float, float, float, bool]:
        try:
            thrust, torque, fins, lit = controls
            x, y, z = thrust.tolist() if type(thrust) is np.ndarray else thrust
            roll, pitch, yaw = ZERO if torque is None else torque
            numbers = float(x), float(y), float(z), float(roll), float(pitch), float(yaw)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"step needs simlab.Controls with 3 numbers for the thrust, and for any torque. It "
                f"was given {controls!r}."
            ) from error
        if not math.isfinite(sum(numbers)):
            raise InputError(f"The controls must be finite, but are {controls!r}.")
        if fins is not None or (not self._has_torque and (roll or pitch or yaw)):
            lacking = "fins" if fins is not None else "rcs.max_torque"
            raise InputError(f"{controls!r} needs {lacking}, but the scenario has none.")
        return (*numbers, True) if lit else (*ZERO, *numbers[3:], False)

    def _after_event(self) -> None:
        flight, data = self._flight, self._flight.data
        self._time = data.time
        flight.plant.check()
        if flight.move_target():
            self._target = np.array(data.target)
        if data.touched_down:  # on legs it now has as long as it needs to come to rest
            self._limit = self._stepper.time_limit = flight.truth.plant.time_limit or math.inf
        self.done = data.landed or data.time >= (1 - SHORTEST) * self._limit
        if self._stepper.phase_has_ended and not data.touched_down:
            flight.next_phase()
            self._stepper.phase_end = phase_end_of(self._untils[flight.plant.phase])

    def _guarded(self, action: Any) -> None:
        """End the flight as an `error` if a user's effect fails or the state diverges."""
        try:
            action()
        except (OwnCodeError, FloatingPointError) as error:
            reason = str(error) if isinstance(error, OwnCodeError) else described(error)
            self._fault, self.done = ("error", reason), True
            warnings.warn(f"The flight ended in an error: {reason}.", stacklevel=3)

    def _readings(self) -> Readings:
        navigation, phase = Navigation(self._numbers.copy()), self._flight.plant.phase
        if not self._sensors:
            return Readings(self._time, navigation, self._target.copy(), phase)
        samples: Any = {name: latest_sample(name, each) for name, each in self._sensors.items()}
        at_start = None if self._time else navigation
        return Readings(self._time, at_start, self._target.copy(), phase, **samples)
