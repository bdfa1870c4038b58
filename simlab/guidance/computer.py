"""The flight computer beneath every law: the filters, the autopilot and the sequence of phases.

It is given measurements, and gives back actuator commands. It knows nothing else of the plant.
"""

import math
from collections import deque
from typing import Any

import numpy as np

from simlab.guidance.control import phasing
from simlab.guidance.control.autopilot import LoadedCommand
from simlab.guidance.control.reference import with_gains
from simlab.guidance.control_step import BURNING, Autopilot
from simlab.guidance.navigation import estimator as filtering
from simlab.guidance.navigation.inertial_filter import inertial_filter_of
from simlab.guidance.navigation.unmodelled import unmodelled_loads_of
from simlab.guidance.protocol import Command
from simlab.guidance.tuning import Tuning, tunings_of
from simlab.model.engine import into_new_range, with_thrust_shift
from simlab.model.estimate import Estimate, estimate_of
from simlab.model.phase_ends import PhaseEnd, phase_ends_of
from simlab.model.shapes import setting_of
from simlab.model.state import (
    FINS,
    THRUST,
    TORQUE,
    Control,
    point_of,
)
from simlab.numerics.vectors import ZERO, Vector, as_vector
from simlab.scenario import Scenario
from simlab.scenario.phases import in_phases
from simlab.scenario.schema import takes_torque


class FlightComputer:
    """The commands in force and waiting, the phase, and the `autopilot` that flies them."""

    def __init__(self, known: Scenario) -> None:
        self.known, self.tunings, self.phase = known, tunings_of(known), 0
        self._phase_ends, self._phase_start = phase_ends_of(known), 0.0
        self._nozzles = [setting_of(phase, 0.0).nozzle for phase in in_phases(known)]
        self.estimator = filtering.estimator_of(known)
        self.learned = self.estimator.parameter_estimate.learned
        self.autopilot = Autopilot(
            in_force=LoadedCommand(tuning=self.tunings[0]),
            estimator=self.estimator,
            lit_at=-math.inf,
            switch_at=math.inf,
        )
        self.filter = inertial_filter_of(known) if self.tunings[0].navigation.filtered else None
        if self.filter:
            self.autopilot.filter = self.filter
        if loads := unmodelled_loads_of(known):
            self.autopilot.loads, self.autopilot.has_loads = loads, True
        if running := known.initial.thrust:
            self.autopilot.engine, self.autopilot.setting = (
                BURNING,
                Control((running, 0.0, 0.0), ZERO, ZERO),
            )
            filtering.ignite(self.estimator, self.autopilot.setting)
        self.commands: deque[tuple[float, Command]] = deque()  # with the time each takes effect

    def accept(self, command: Command, estimate: Estimate) -> Command:
        """Queue a law's command for the time of its estimate, and return it as it will be flown."""
        if not isinstance(command, Command):
            raise TypeError(
                "update() must return simlab.steer(...), simlab.actuate(...), simlab.track(...) "
                "or None"
            )
        schedule = command.schedule
        if schedule.direct and not takes_torque(self.known) and schedule.points[:, TORQUE].any():
            raise ValueError("actuate was given a torque, but there is no rcs.max_torque")
        if schedule.direct and not self.known.fins and schedule.points[:, FINS].any():
            raise ValueError("actuate was given fin angles, but the scenario has no fins")
        command = with_gains(command, self.known, self.tunings, estimate)
        self.commands.append((estimate.time, command))
        if len(self.commands) == 1:
            self._load()
        return command

    @property
    def next_change(self) -> float:
        """The time at which the next command takes effect."""
        return self.commands[1][0] if len(self.commands) > 1 else math.inf

    def change_command(self) -> None:
        """Put the next command in force."""
        self.commands.popleft()
        self._load()

    def _load(self) -> None:
        autopilot = self.autopilot
        autopilot.in_force.load(self._at_this_height(self.tunings[self.phase]), self.commands[0][1])
        if len(self.tunings) > 1:
            timed = self.planned_end < math.inf
            autopilot.phase_end = PhaseEnd() if timed else self._phase_ends[self.phase]
            if autopilot.switch_at > autopilot.time:  # one that has been made stays so
                switch = phasing.engine_switch(self.tunings, self.commands[0][1], self.phase)
                autopilot.switch_at, autopilot.next_thrust = switch

    def _at_this_height(self, tuning: Tuning) -> Tuning:
        """Return a tuning, whose thrust limits are those at the pad, with those of this height."""
        if not (nozzle := self._nozzles[self.phase]):
            return tuning
        gained = nozzle.thrust_gained(np.array(self.autopilot.estimate.position[:1])).item()
        return tuning._replace(actuators=with_thrust_shift(tuning.actuators, gained))

    @property
    def planned_end(self) -> float:
        """The time at which the command in force ends this phase, or else its duration does.
        It is infinite if neither does."""
        if self.phase == len(self.tunings) - 1:
            return math.inf
        end = phasing.planned_end(self.commands[0][1], self.phase)
        return end if end < math.inf else self._phase_start + self._phase_ends[self.phase].duration

    def next_phase(self) -> float | None:
        """Start the next phase. Return any planned thrust that the engine is to step to."""
        autopilot = self.autopilot
        thrust = phasing.thrust_after(self.tunings, self.commands[0][1], self.phase, self.learned)
        self.phase, self._phase_start = self.phase + 1, autopilot.time
        autopilot.phase_has_ended, autopilot.switch_at = False, math.inf
        limits, last = self.tunings[self.phase].actuators, autopilot.setting
        autopilot.setting = last._replace(thrust=into_new_range(limits, last.thrust, thrust))
        for setting in filtering.settings_of(self.estimator):
            setting[:] = into_new_range(limits, as_vector(setting), thrust)
        self._load()
        return thrust

    def move_target(self, target: Vector) -> None:
        """Take in a divert."""
        self.autopilot.target = self.estimator.smoother.target[:] = target

    def estimate(
        self, at: float, holds_attitude: bool, events: tuple[str, ...], random: np.random.Generator
    ) -> Estimate:
        """Predict the state at a time, through the commands that have already been given."""
        autopilot, phase = self.autopilot, self.phase
        thrust = autopilot.setting.thrust  # before any command, that of a running engine
        point, time = point_of(*autopilot.estimate, *autopilot.setting), autopilot.time
        changes = [*[change for change, _ in self.commands], at][1:]
        for (_, command), until in zip(self.commands, changes, strict=False):
            flown = (command, self.learned, (time, until), point, holds_attitude)
            phase, thrust = phasing.predicted(autopilot.in_force, self.tunings, phase, *flown)
            time = until
        if len(self.commands) > 1 or phase != self.phase:  # the prediction has loaded another
            self._load()
        point[THRUST] = thrust
        known = (
            np.array(autopilot.target),
            self.learned,
            self.estimator.parameter_estimate.covariance,
        )
        began = self._phase_start
        if phase != self.phase:
            began = min(phasing.planned_end(self.commands[-1][1], phase - 1), at)
        more: dict[str, Any] = {
            "phase": phase,
            "phase_time": at - began,
            "events": events,
            "random": random,
        }
        return estimate_of(at, point, *known, **more)
