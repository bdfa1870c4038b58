"""What every flight has, whoever flies it: the plant, its record, the target, and how it ended."""

import math
from collections.abc import Mapping, Sequence
from time import perf_counter
from typing import NamedTuple

import numpy as np

from simlab.flight import stepping
from simlab.flight.phases import unfinished_phases
from simlab.flight.recorder import Log, Recorder
from simlab.model.sizing import burn_time_estimate
from simlab.model.state import HEIGHT, VELOCITY
from simlab.model.vehicle import Model
from simlab.plant.effect import Channel
from simlab.plant.plant import Plant, Rig
from simlab.results.criteria import ON_LEGS, crash_speed
from simlab.results.formats import crashed_at, with_unit
from simlab.results.quantities import unit_label
from simlab.scenario import Scenario
from simlab.support.arrays import Array

# Times the estimated burn that a flight may last. A controller that plans nothing takes longer.
PATIENCE_WITH_A_PLAN, PATIENCE_WITHOUT = 5, 30


class Path(NamedTuple):
    """The path that a command gave the autopilot to follow, down to the gate."""

    times: Array
    points: Array
    gate_time: float
    model: Model | None  # that it was planned with, if it has all six degrees of freedom


class Solve(NamedTuple):
    """One call of a law that gave a command, or failed to."""

    time: float  # of the estimate
    effective: float
    report: Mapping[str, float] | None  # None if it failed
    path: Path | None
    message: str
    seconds: float


class Flight(NamedTuple):
    """A flight that is over, before it becomes metrics and a dataset."""

    truth: Scenario
    outcome: str
    reason: str
    log: Log
    channels: Mapping[str, tuple[str, Channel]]  # of the effects, with their tables' names
    numbers: Mapping[str, float]  # that the effects, the law and the flight itself report
    solves: Sequence[Solve]
    target: Array  # at the end
    moved_at: float  # when a divert moved it

    def until_touchdown(self) -> "Flight":
        """Return the flight without what its record has of the settling on its legs."""
        return self._replace(log=_until_touchdown(self.log, self.numbers))


def _until_touchdown(log: Log, numbers: Mapping[str, float]) -> Log:
    if math.isnan(time := numbers.get("touchdown_time", math.nan)):
        return log
    rows = np.searchsorted(log["time"], time, side="right")
    return {name: each[:rows] for name, each in log.items()}


class FlightInProgress:
    """The plant and its record, between steps."""

    def __init__(
        self, plant: Plant, onboard_channels: Mapping[str, Sequence[int]], rig: Rig | None = None
    ) -> None:
        self._started, self.moved_at = perf_counter(), math.inf
        if rig:
            rig(plant)
        plant.connect()
        self.plant, self.data, self.truth = plant, plant.data, plant.scenario
        self.recorder = Recorder(plant, onboard_channels)

    def restart(self) -> None:
        """Bring the plant and its record up to date with a change from outside the step."""
        stepping.restart(self.data, self.recorder)
        self.plant.check()

    def next_phase(self, thrust: float | None = None) -> None:
        """Start the next phase. The last row of the record becomes its first."""
        self.plant.next_phase(thrust)
        self.recorder.phase = self.plant.phase
        self.restart()

    def move_target(self) -> bool:
        """Move the target if a divert is due, and return whether one was."""
        data = self.data
        if due := data.divert_due:
            data.target, data.divert_due, self.moved_at = data.next_target, False, data.time
        return due

    def time_limit(self, burn_time: float, patience: float, planned: float = 0.0) -> float:
        """Return the time at which a flight times out, whose first command lasts to `planned`."""
        truth = self.truth
        if truth.divert is not None:
            offset = np.subtract(truth.initial.position, (0.0, *truth.divert.offset))
            burn_time += burn_time_estimate(truth, offset, np.zeros(3))
        return truth.plant.time_limit or planned + patience * burn_time

    def finish(
        self,
        when: str,
        fault: tuple[str, str] | None = None,
        solves: Sequence[Solve] = (),
        numbers: Mapping[str, float] = {},
        final: bool = True,
    ) -> Flight:
        """Return the flight so far, which may go on unless this is `final`.

        `when` ends the reason of a timeout. A `fault` is an outcome and a reason that stopped it.
        """
        data, log, target = self.data, self.recorder.log(final), np.array(self.data.target)
        found = {**numbers, **self.plant.results()}
        flown = _until_touchdown(log, found)
        impact = math.hypot(*flown["point"][-1, VELOCITY]) if data.touched_down else math.nan
        found["impact_speed"] = impact
        ending = fault or self._judged(flown, target, found, when)
        if self.truth.divert:
            moved = self.moved_at < math.inf
            found |= {"diverted": moved, "divert_time": self.moved_at if moved else math.nan}
        found["run_seconds"] = perf_counter() - self._started
        return Flight(
            self.truth, *ending, log, self.plant.channels, found, solves, target, self.moved_at
        )

    def _judged(
        self, log: Log, target: Array, found: Mapping[str, float], when: str
    ) -> tuple[str, str]:
        truth, data, impact = self.truth, self.data, found["impact_speed"]
        crash, metres = "", unit_label("m", truth.units)
        if impact > crash_speed(truth):
            crash = crashed_at(impact, unit_label("m/s", truth.units))
        if data.out_of_propellant:
            reason = f"the tanks ran dry at a height of {with_unit(data.height_when_empty, metres)}"
            return "out_of_propellant", f"{reason}, and it {crash}" if crash else reason
        if data.touched_down:
            undone = [words for name, words in ON_LEGS.items() if found.get(name)][:1]
            undone += unfinished_phases(truth, log, target)[:1]
            return "touchdown", ", and ".join(filter(None, [crash, *undone]))
        return (
            "timeout",
            f"still at a height of {with_unit(log['point'][-1, HEIGHT], metres)} {when}",
        )
