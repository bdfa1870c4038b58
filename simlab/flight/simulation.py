"""`Simulation`: the plant alone, stepped by the caller's own controller."""

import math
import warnings
from pathlib import Path
from typing import NoReturn

import xarray as xr

from simlab.flight.dataset import dataset_of
from simlab.flight.readings import Controls, Readings
from simlab.flight.runs import conditions_of
from simlab.flight.stepped import SteppedFlight, require_phase_ends
from simlab.plant.truth import TrueState, true_state
from simlab.scenario import Scenario, as_scenario
from simlab.support.errors import InputError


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
        require_phase_ends(self._scenario, "A Simulation")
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
        self._flight = flight = SteppedFlight(*conditions_of(self._scenario, run))
        flight.recorder.add({"estimate": flight.data.addresses_of("navigation")})
        flight.start()
        self._run, self.done = run, False
        if flight.done:
            self._end()
        return flight.readings()

    def step(self, controls: Controls, dt: float) -> Readings:
        """Hold the controls for `dt`, or until the flight ends, and return the readings then.

        The plant takes as many integration steps as it needs, so `dt` may be long.
        """
        if self.done:
            raise InputError("The flight is over. Call reset() to start another.")
        flight = self._flight
        command = flight.command_of(controls)
        if not 0 < dt < math.inf:
            raise InputError(f"dt = {dt!r}: must be a number above 0.")
        flight.advance(command, flight.time + dt)
        if flight.done:
            self._end()
        return flight.readings()

    @property
    def state(self) -> TrueState:
        """The truth at this instant."""
        return true_state(self._flight.data)

    def result(self) -> xr.Dataset:
        """Return the flight so far, as `simlab.fly` does. One that is not `done` is a timeout."""
        record = dataset_of(self._flight.result())
        return record if self._run is None else record.assign_attrs(run=int(self._run))

    def _end(self) -> None:
        self.done = True
        if fault := self._flight.fault:
            warnings.warn(f"The flight ended in an error: {fault[1]}.", stacklevel=3)
