"""The flight computer beneath every law: the filters, the autopilot and the sequence of phases.

It is given measurements, and gives back actuator commands. It knows nothing else of the plant.
"""

import math
from collections import deque

import numpy as np

from simlab.guidance.control import phasing
from simlab.guidance.control.autopilot import LoadedCommand, control, interval, must_cut_off
from simlab.guidance.control.reference import with_gains
from simlab.guidance.navigation import estimator as filtering
from simlab.guidance.navigation.estimator import Estimator
from simlab.guidance.protocol import Command
from simlab.guidance.tuning import tunings_of
from simlab.model.engine import at_ignition, into_new_range
from simlab.model.estimate import Estimate, estimate_of
from simlab.model.phase_ends import PhaseEnd, has_ended, phase_end_of
from simlab.model.signals import ActuatorCommand, Measurements
from simlab.model.state import OFF, THRUST, TORQUE, Control, State, point_of, read_control
from simlab.numerics.compiled import inner, large
from simlab.numerics.structs import Struct
from simlab.numerics.vectors import ZERO, Vector, as_vector
from simlab.scenario import Scenario
from simlab.scenario.phases import untils_of

UNLIT, BURNING, CUT_OFF, OUT_OF_PROPELLANT = range(4)  # the states of the engine


class Autopilot(Struct):
    """What the compiled part of the flight computer keeps from one step to the next."""

    in_force: LoadedCommand
    estimator: Estimator
    phase_end: PhaseEnd  # if the command does not time it
    target: Vector
    time: float
    estimate: State
    setting: Control  # of the actuators: the filter's copy of them, or without one the last command
    engine: int
    phase_has_ended: bool
    thrust_jumps: int


@inner
def start(autopilot: Autopilot, measured: Measurements) -> None:
    """Start the filters from the first measurements."""
    tuning, estimator = autopilot.in_force.tuning, autopilot.estimator
    filtering.start(tuning, estimator, measured.navigation, measured.airborne)
    autopilot.estimate = filtering.estimated(tuning, estimator, measured.navigation)


@large
def next_command(autopilot: Autopilot, until: float) -> ActuatorCommand:
    """Return the command for one control step, which ends no later than `until`."""
    tuning, schedule, time, x = (
        autopilot.in_force.tuning,
        autopilot.in_force.schedule,
        autopilot.time,
        autopilot.estimate,
    )
    learned = autopilot.estimator.parameter_estimate.learned
    k, span = interval(tuning, schedule, time, until)
    if autopilot.engine == BURNING and must_cut_off(tuning, schedule, learned, time, x):
        autopilot.engine = CUT_OFF
    if not (autopilot.engine == BURNING or (autopilot.engine == UNLIT and k >= 0)):
        return ActuatorCommand(False, OFF, OFF, span)
    setting = autopilot.setting
    first, last = control(
        tuning, autopilot.in_force.model, schedule, max(k, 0), learned, time, span, x, setting
    )
    if autopilot.engine == UNLIT:  # the engine lights at its first command
        autopilot.engine = BURNING
        filtering.ignite(autopilot.estimator, at_ignition(tuning.actuators, first))
    return ActuatorCommand(True, first, last, span)


@large
def take_in(autopilot: Autopilot, command: ActuatorCommand, measured: Measurements) -> None:
    """Update the estimate with the measurements at the end of a step under this command."""
    tuning, estimator, before = autopilot.in_force.tuning, autopilot.estimator, autopilot.estimate
    span, autopilot.time = measured.time - autopilot.time, measured.time
    if measured.out_of_propellant:
        autopilot.engine = OUT_OF_PROPELLANT
    if tuning.estimation and span > 0.0:
        filtering.learn(tuning, estimator, measured, command.first, command.last, span)
    autopilot.estimate = filtering.estimated(tuning, estimator, measured.navigation)
    copy = read_control(estimator.memory[filtering.SETTING], 0)
    autopilot.setting = copy if tuning.estimation else command.last
    autopilot.thrust_jumps = filtering.thrust_jumps(estimator)
    autopilot.phase_has_ended = has_ended(
        autopilot.phase_end, before, autopilot.estimate, autopilot.target
    )


class FlightComputer:
    """The commands in force and waiting, the phase, and the `autopilot` that flies them."""

    def __init__(self, known: Scenario) -> None:
        self.known, self.tunings, self.phase = known, tunings_of(known), 0
        self._phase_ends = [phase_end_of(until) for until in untils_of(known)]
        self.estimator = filtering.estimator_of(known, self.tunings[-1])
        self.learned = self.estimator.parameter_estimate.learned
        self.autopilot = Autopilot(
            in_force=LoadedCommand(tuning=self.tunings[0]), estimator=self.estimator
        )
        self.commands: deque[tuple[float, Command]] = deque()  # with the time each takes effect

    def accept(self, command: Command, estimate: Estimate) -> Command:
        """Queue a law's command for the time of its estimate, and return it as it will be flown."""
        if not isinstance(command, Command):
            raise TypeError(
                "update() must return simlab.steer(...), simlab.actuate(...), simlab.track(...) "
                "or None"
            )
        schedule = command.schedule
        if schedule.direct and self.known.rcs is None and schedule.points[:, TORQUE].any():
            raise ValueError("actuate was given a torque, but there is no rcs.max_torque")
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
        autopilot.in_force.load(self.tunings[self.phase], self.commands[0][1])
        if len(self.tunings) > 1:
            timed = self.planned_end < math.inf
            autopilot.phase_end = PhaseEnd() if timed else self._phase_ends[self.phase]

    @property
    def planned_end(self) -> float:
        """The time at which the command in force ends this phase, or infinity."""
        is_last = self.phase == len(self.tunings) - 1
        return math.inf if is_last else phasing.planned_end(self.commands[0][1], self.phase)

    def next_phase(self) -> float | None:
        """Start the next phase. Return any planned thrust that the engine is to step to."""
        autopilot = self.autopilot
        thrust = phasing.thrust_after(self.tunings, self.commands[0][1], self.phase, self.learned)
        self.phase += 1
        autopilot.phase_has_ended = False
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
        autopilot, thrust, phase = self.autopilot, ZERO, self.phase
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
        return estimate_of(at, point, *known, phase=phase, events=events, random=random)
