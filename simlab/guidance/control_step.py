"""The compiled part of the flight computer: one step's command, and then its measurements."""

from simlab.guidance.control.allocation import across_backlash, remaining_lag
from simlab.guidance.control.autopilot import LoadedCommand, control, interval, must_cut_off
from simlab.guidance.control.gains import attitude_bandwidth
from simlab.guidance.navigation import estimator as filtering
from simlab.guidance.navigation.estimator import Estimator, Sensed
from simlab.guidance.navigation.inertial import InertialFilter
from simlab.guidance.navigation.unmodelled import UnmodelledLoads
from simlab.model.engine import at_ignition
from simlab.model.lags import RISEN
from simlab.model.parameters import LAG, WIND, setting_for
from simlab.model.phase_ends import PhaseEnd, has_ended
from simlab.model.signals import ActuatorCommand, Measurements
from simlab.model.state import (
    OFF,
    Control,
    State,
    add_controls,
    control_of,
    read_control,
    with_thrust,
)
from simlab.model.variation import center_of_mass_at
from simlab.numerics.addresses import call
from simlab.numerics.compiled import inner, large
from simlab.numerics.structs import Struct
from simlab.numerics.vectors import ZERO, Vector, add, cross, norm, read, sub, times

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
    # Ahead of the next phase, the engine is lit or shut down at this time, and lit at this thrust.
    switch_at: float
    next_thrust: Vector
    in_doubt_until: float  # the thrust is still rising or decaying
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
    ahead = 0.0 if schedule.direct or not tuning.powered else tuning.lags.start_up
    wait = schedule.times[0] - ahead - time
    instant = 1e-6 * tuning.control_period
    if tuning.powered and autopilot.engine == UNLIT and k < 0 and wait > instant:
        return ActuatorCommand(False, OFF, OFF, min(span, wait))
    if autopilot.engine > BURNING:
        return ActuatorCommand(False, OFF, OFF, span)
    has_switched = autopilot.switch_at - time <= instant
    span = span if has_switched else min(span, autopilot.switch_at - time)
    lit = tuning.powered != has_switched
    if lit and autopilot.engine == UNLIT:
        autopilot.lit_at, autopilot.in_doubt_until = time, time + tuning.lags.starting
    if k < 0 and len(schedule.gains) and time < autopilot.lit_at + ahead:
        planned = control_of(schedule.points[0])
        first = last = with_thrust(planned, setting_for(learned, planned.thrust))
    else:
        model, setting = autopilot.in_force.model, autopilot.setting
        first, last = control(
            tuning, model, schedule, max(k, 0), learned, time, span, x, setting, autopilot.to_cancel
        )
    if not (lit and tuning.powered):
        thrust = setting_for(learned, autopilot.next_thrust) if lit else ZERO
        first, last = with_thrust(first, thrust), with_thrust(last, thrust)
    if not lit:
        if autopilot.engine == BURNING:
            autopilot.engine, autopilot.play = UNLIT, ZERO
            autopilot.in_doubt_until = time + RISEN * tuning.lags.shutdown
        return ActuatorCommand(False, first, last, span)
    if autopilot.engine == UNLIT:  # the engine lights at its first command
        autopilot.engine, fins = BURNING, autopilot.setting.fins
        filtering.ignite(autopilot.estimator, at_ignition(tuning.actuators, first, fins))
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
    more = Control(times(first.thrust[0], autopilot.play), ZERO, ZERO)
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
    """Return the accelerations of a step, less what slosh has added to them."""
    tuning, arm = autopilot.in_force.tuning, ZERO
    force, usable = measured.specific_force, span >= 0.3 * tuning.control_period
    turning = times(1.0 / span, sub(x.rate, autopilot.estimate.rate))
    if tuning.navigation.filtered:  # its means are between samples, as whole steps are
        inertial = autopilot.filter
        force, arm = inertial.mean_force, inertial.arm
        usable = inertial.has_means and span > 0.999 * tuning.control_period
        turning = inertial.angular_acceleration
    usable &= measured.airborne and measured.time >= autopilot.in_doubt_until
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
