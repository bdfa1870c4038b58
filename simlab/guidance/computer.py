"""The flight computer beneath every law: the filters, the autopilot and the sequence of phases.

It is given measurements, and gives back actuator commands. It knows nothing else of the plant.
"""

import math
from collections import deque

import numpy as np

from simlab.guidance.control import phasing
from simlab.guidance.control.allocation import across_backlash, remaining_lag
from simlab.guidance.control.autopilot import LoadedCommand, control, interval, must_cut_off
from simlab.guidance.control.gains import attitude_bandwidth
from simlab.guidance.control.reference import with_gains
from simlab.guidance.navigation import estimator as filtering
from simlab.guidance.navigation.estimator import Estimator, Sensed
from simlab.guidance.navigation.inertial import InertialFilter
from simlab.guidance.navigation.inertial_filter import inertial_filter_of
from simlab.guidance.navigation.unmodelled import UnmodelledLoads, unmodelled_loads_of
from simlab.guidance.protocol import Command
from simlab.guidance.tuning import Tuning, tunings_of
from simlab.model.atmosphere import standard_air
from simlab.model.engine import at_ignition, into_new_range, with_thrust_shift
from simlab.model.estimate import Estimate, estimate_of
from simlab.model.parameters import LAG, WIND, setting_for
from simlab.model.phase_ends import PhaseEnd, has_ended, phase_end_of
from simlab.model.shapes import setting_of
from simlab.model.signals import ActuatorCommand, Measurements
from simlab.model.state import (
    OFF,
    THRUST,
    TORQUE,
    Control,
    State,
    add_controls,
    control_of,
    point_of,
    read_control,
)
from simlab.model.variation import center_of_mass_at
from simlab.numerics.addresses import call
from simlab.numerics.compiled import inner, large
from simlab.numerics.structs import Struct
from simlab.numerics.vectors import ZERO, Vector, add, as_vector, cross, norm, read, sub, times
from simlab.scenario import Scenario
from simlab.scenario.phases import in_phases, untils_of
from simlab.scenario.schema import takes_torque

UNLIT, BURNING, CUT_OFF, OUT_OF_PROPELLANT = range(4)  # the states of the engine


class Autopilot(Struct):
    """What the compiled part of the flight computer keeps from one step to the next."""

    in_force: LoadedCommand
    estimator: Estimator
    filter: InertialFilter  # only with sensors
    has_loads: bool
    loads: UnmodelledLoads
    to_cancel: Vector  # their angular acceleration
    phase_end: PhaseEnd  # if the command does not time it
    target: Vector
    time: float
    estimate: State
    setting: Control  # of the actuators: the filter's copy of them, or without one the last command
    engine: int
    lit_at: float
    is_down: bool  # nothing is learned after the step that ends in the touchdown
    aimed: Vector  # the last thrust that was commanded,
    play: Vector  # and the angle that was added to it against backlash
    phase_has_ended: bool
    thrust_jumps: int


@inner
def start(autopilot: Autopilot, measured: Measurements) -> None:
    """Start the filters from the first measurements."""
    tuning, estimator = autopilot.in_force.tuning, autopilot.estimator
    navigated = _navigated(autopilot, measured)
    filtering.start(tuning, estimator, navigated, measured.airborne)
    autopilot.estimate = filtering.estimated(tuning, estimator, navigated)


@inner
def _navigated(autopilot: Autopilot, measured: Measurements) -> State:
    """Return the navigation solution as it is given, or else run the filter on the sensors."""
    tuning = autopilot.in_force.tuning
    if not tuning.navigation.filtered:
        return measured.navigation
    inertial = autopilot.filter
    inertial.now, inertial.target, inertial.airborne = (
        measured.time,
        autopilot.target,
        measured.airborne,
    )
    inertial.center_of_mass = center_of_mass_at(tuning.model, measured.navigation.mass)
    if measured.time == 0.0:
        inertial.solution = measured.navigation
    call(inertial.navigate, inertial.own_address, measured.sensors)
    _, position, velocity, attitude, rate = inertial.solution
    return State(measured.navigation.mass, position, velocity, attitude, rate)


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
    # It is lit ahead of the schedule by its start-up, and until then has the first control.
    ahead = 0.0 if schedule.direct else tuning.lags.start_up
    wait = schedule.times[0] - ahead - time
    if autopilot.engine == UNLIT and k < 0 and wait > 1e-6 * tuning.control_period:
        return ActuatorCommand(False, OFF, OFF, min(span, wait))
    if autopilot.engine > BURNING:
        return ActuatorCommand(False, OFF, OFF, span)
    if autopilot.engine == UNLIT:
        autopilot.lit_at = time
    if k < 0 and len(schedule.gains) and time < autopilot.lit_at + ahead:
        planned = control_of(schedule.points[0])
        first = last = Control(setting_for(learned, planned.thrust), planned.torque)
    else:
        model, setting = autopilot.in_force.model, autopilot.setting
        first, last = control(
            tuning, model, schedule, max(k, 0), learned, time, span, x, setting, autopilot.to_cancel
        )
    if autopilot.engine == UNLIT:  # the engine lights at its first command
        autopilot.engine = BURNING
        filtering.ignite(autopilot.estimator, at_ignition(tuning.actuators, first))
    if tuning.backlash and not schedule.direct:
        autopilot.play = across_backlash(tuning, autopilot.play, autopilot.aimed, first.thrust)
        autopilot.aimed = first.thrust
    return ActuatorCommand(True, first, last, span)


@inner
def with_play(autopilot: Autopilot, command: ActuatorCommand) -> ActuatorCommand:
    """Return a command as the servo needs it, which must first cross the gimbal's backlash."""
    if autopilot.play == ZERO:
        return command
    lit, first, last, span = command
    more = Control(times(first.thrust[0], autopilot.play), ZERO)
    return ActuatorCommand(lit, add_controls(first, more), add_controls(last, more), span)


@large
def take_in(autopilot: Autopilot, command: ActuatorCommand, measured: Measurements) -> None:
    """Update the estimate with the measurements at the end of a step under this command."""
    tuning, estimator, before = autopilot.in_force.tuning, autopilot.estimator, autopilot.estimate
    span, autopilot.time = measured.time - autopilot.time, measured.time
    if measured.out_of_propellant:
        autopilot.engine = OUT_OF_PROPELLANT
    elif measured.touched_down:
        autopilot.engine = CUT_OFF
    navigated = _navigated(autopilot, measured)
    if tuning.estimation and span > 0.0 and not autopilot.is_down:
        sensed = _sensed(autopilot, measured, navigated, span)
        filtering.learn(tuning, estimator, sensed, command.first, command.last, span)
    autopilot.estimate = (
        navigated if autopilot.is_down else filtering.estimated(tuning, estimator, navigated)
    )
    autopilot.is_down = measured.touched_down
    copy = read_control(estimator.memory[filtering.SETTING], 0)
    autopilot.setting = copy if tuning.estimation else command.last
    autopilot.thrust_jumps = filtering.thrust_jumps(estimator)
    autopilot.phase_has_ended = has_ended(
        autopilot.phase_end, before, autopilot.estimate, autopilot.target
    )


@inner
def _sensed(autopilot: Autopilot, measured: Measurements, x: State, span: float) -> Sensed:
    """Return the accelerations of a step, less what slosh and damping have added to them."""
    tuning, arm = autopilot.in_force.tuning, ZERO
    force, usable = measured.specific_force, span >= 0.3 * tuning.control_period
    turning = times(1.0 / span, sub(x.rate, autopilot.estimate.rate))
    if tuning.navigation.filtered:  # its means are between samples, as whole steps are
        inertial = autopilot.filter
        force, arm = inertial.mean_force, inertial.arm
        usable = inertial.has_means and span > 0.999 * tuning.control_period
        turning = inertial.angular_acceleration
    starting = (
        autopilot.engine == BURNING and measured.time < autopilot.lit_at + tuning.lags.starting
    )
    usable &= measured.airborne and not starting
    if not autopilot.has_loads:
        return Sensed(x, force, turning, usable, 0.0, 0.0)
    loads, learned = autopilot.loads, autopilot.estimator.parameter_estimate.learned
    drive, loads.lead = loads.drive, remaining_lag(tuning, learned[LAG])
    loads.bandwidth, loads.by_torque = (
        attitude_bandwidth(tuning, learned[LAG]),
        tuning.steering.by_torque,
    )
    drive.state, drive.wind, drive.span = x, read(learned, WIND), span
    drive.specific_force = sub(force, add(cross(turning, arm), cross(x.rate, cross(x.rate, arm))))
    drive.angular_acceleration = turning
    call(loads.follow, loads.own_address, drive)
    autopilot.to_cancel = loads.to_cancel
    force = sub(force, add(loads.specific_force, cross(loads.angular_acceleration, arm)))
    sigma = loads.force_sigma + loads.turning_sigma * norm(arm)
    return Sensed(
        x, force, sub(turning, loads.angular_acceleration), usable, sigma, loads.turning_sigma
    )


class FlightComputer:
    """The commands in force and waiting, the phase, and the `autopilot` that flies them."""

    def __init__(self, known: Scenario) -> None:
        self.known, self.tunings, self.phase = known, tunings_of(known), 0
        self._phase_ends = [phase_end_of(until) for until in untils_of(known)]
        self._nozzles = [setting_of(phase, 0.0).nozzle for phase in in_phases(known)]
        self.estimator = filtering.estimator_of(known, self.tunings[-1])
        self.learned = self.estimator.parameter_estimate.learned
        self.autopilot = Autopilot(
            in_force=LoadedCommand(tuning=self.tunings[0]), estimator=self.estimator
        )
        self.filter = inertial_filter_of(known) if self.tunings[0].navigation.filtered else None
        if self.filter:
            self.autopilot.filter = self.filter
        if loads := unmodelled_loads_of(known):
            self.autopilot.loads, self.autopilot.has_loads = loads, True
        if running := known.initial.thrust:
            self.autopilot.engine, self.autopilot.setting = (
                BURNING,
                Control((running, 0.0, 0.0), ZERO),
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

    def _at_this_height(self, tuning: Tuning) -> Tuning:
        """Return a tuning, whose thrust limits are those at the pad, with those of this height."""
        if not (nozzle := self._nozzles[self.phase]):
            return tuning
        area, elevation = nozzle
        pad, here = (
            standard_air(elevation + h).pressure for h in (0.0, self.autopilot.estimate.position[0])
        )
        return tuning._replace(actuators=with_thrust_shift(tuning.actuators, area * (pad - here)))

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
