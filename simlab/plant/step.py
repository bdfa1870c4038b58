"""The plant's step: fourth-order Runge-Kutta, with events located by bisection."""

import math

from simlab.model.dynamics import aero_force, equations_of_motion
from simlab.model.signals import ActuatorCommand, Measurements
from simlab.model.state import (
    OFF,
    Control,
    State,
    euler_step,
    interpolate_control,
    with_unit_attitude,
)
from simlab.model.variation import coefficients_at
from simlab.numerics.addresses import call, pinned
from simlab.numerics.compiled import inner, large
from simlab.numerics.rotations import rotate
from simlab.numerics.runge_kutta import STAGES, WEIGHTS
from simlab.numerics.vectors import ZERO, add, apply, times
from simlab.plant.data import (
    ACTUATORS,
    AIR,
    EVENT,
    LOADS,
    RECEIVE,
    SENSE,
    THRUST,
    UPDATE,
    Data,
    on_the_ground,
)

EVENT_TOLERANCE = 1e-12  # of a step
ROUNDING = 1e-9  # of a step or a command's duration: what is left after that counts as nothing
BEFORE, STAGE_RATE, MEAN_RATE = range(3)  # the columns of `Data.scratch`


@inner
def _run(data: Data, hook: int) -> None:
    model = data.model
    for row in range(model.first_hook[hook], model.first_hook[hook + 1]):
        call(model.hooks[row, 0], model.hooks[row, 1], data)


@large
def derivative(data: Data) -> State:
    """Run the hooks that give the loads at `data.state`, and return the rigid body's ẋ."""
    x, vehicle = data.state, data.model.vehicle
    _run(data, ACTUATORS)
    data.thrust = data.setting.thrust
    _run(data, THRUST)
    data.wind, data.density_ratio = vehicle.wind, 1.0
    _run(data, AIR)
    here = coefficients_at(vehicle, data.wind, x)
    data.aero_force = aero_force(times(data.density_ratio, here.drag), data.wind, x)
    data.force = data.torque = ZERO
    _run(data, LOADS)
    d = equations_of_motion(here, x, Control(data.thrust, data.setting.torque), data.aero_force)
    acceleration = add(d.velocity, times(1.0 / x.mass, rotate(x.attitude, data.force)))
    if data.holds_attitude:
        return State(d.mass, d.position, acceleration, (0.0, 0.0, 0.0, 0.0), ZERO)
    turning = add(d.rate, apply(here.inverse_inertia, data.torque))
    return State(d.mass, d.position, acceleration, d.attitude, turning)


@inner
def _move_states(data: Data, h: float, rate: int) -> None:
    """Set the effects' states to those before the step, plus h times a column of `Data.scratch`."""
    for i in range(len(data.scratch)):
        pinned(data.model.states[i, 0])[0] = data.scratch[i, BEFORE] + h * data.scratch[i, rate]


@large
def _runge_kutta(data: Data, time: float, x: State, last: Control, h: float) -> None:
    """Take one step from x, while the command goes from `data.earlier_command` to `last`."""
    k, after, scratch = x, x, data.scratch
    for stage in range(4):
        data.elapsed = STAGES[stage] * h
        data.time, data.state = time + data.elapsed, euler_step(x, data.elapsed, k)
        data.command = interpolate_control(data.earlier_command, last, STAGES[stage])
        _move_states(data, data.elapsed, STAGE_RATE)
        k = derivative(data)
        if data.halted:
            return
        after = euler_step(after, WEIGHTS[stage] * h, k)
        for i in range(len(scratch)):
            scratch[i, STAGE_RATE] = pinned(data.model.states[i, 1])[0]
            so_far = scratch[i, MEAN_RATE] if stage else 0.0
            scratch[i, MEAN_RATE] = so_far + WEIGHTS[stage] * scratch[i, STAGE_RATE]
    _move_states(data, h, MEAN_RATE)
    if on_the_ground(x) and min(after.position[0], after.velocity[0]) <= 0.0:  # it bears the load
        data.state = State(after.mass, x.position, x.velocity, x.attitude, x.rate)
    else:
        data.state = with_unit_attitude(after)


@inner
def _step_to_event(data: Data, last: Control, h: float) -> float:
    """Take a step of h, or up to the first event within it. Return the share of h that it took."""
    time, x = data.time, data.state
    for i in range(len(data.scratch)):
        data.scratch[i, BEFORE] = pinned(data.model.states[i, 0])[0]
    clear, past, share = 0.0, 1.0, 1.0  # the event is between the first two
    while True:
        _runge_kutta(
            data, time, x, interpolate_control(data.earlier_command, last, share), share * h
        )
        if data.halted:
            return share
        data.landed = data.state.position[0] <= 0.0 and not on_the_ground(x)
        empty = data.state.mass <= data.model.dry_mass and not data.out_of_propellant
        data.triggered = data.landed or empty
        _run(data, EVENT)
        if not data.triggered and share == 1.0:
            return share
        if data.triggered and share - clear < EVENT_TOLERANCE:
            if empty and not data.landed:
                data.out_of_propellant = data.cuts_command = True
                data.height_when_empty = data.state.position[0]
            return share
        clear, past = (clear, share) if data.triggered else (share, past)
        share = past if past - clear < EVENT_TOLERANCE else (clear + past) / 2


@large
def accept(data: Data) -> None:
    """Make the present instant the start of the next step."""
    data.earlier_command, data.elapsed = data.command, 0.0
    data.highest = max(data.highest, data.state.position[0])
    data.next_stop, data.longest_step = math.inf, data.model.longest_step
    _run(data, UPDATE)


@large
def observe(data: Data) -> None:
    """Bring the loads, the effects' outputs and the measurements up to the present instant."""
    derivative(data)
    force = add(add(data.thrust, data.aero_force), data.force)
    data.navigation, data.specific_force = data.state, times(1.0 / data.state.mass, force)
    _run(data, SENSE)


@inner
def measurements(data: Data) -> Measurements:
    """Return what `observe` last measured."""
    airborne = not on_the_ground(data.state)
    return Measurements(
        data.time, data.navigation, data.specific_force, airborne, data.out_of_propellant
    )


@inner
def receive(data: Data, command: ActuatorCommand) -> ActuatorCommand:
    """Give a command to the actuators. Return it as they take it: off, with no propellant."""
    if data.out_of_propellant:
        command = ActuatorCommand(False, OFF, OFF, command.duration)
    data.lit, data.holds_attitude = command.lit, data.holds_attitude and not command.lit
    data.command = data.earlier_command = command.first
    _run(data, RECEIVE)
    return command


@large
def advance(data: Data, command: ActuatorCommand) -> None:
    """Fly the command that was last received.

    It lasts its whole duration, unless the vehicle lands, its tanks run dry or an effect ends it.
    """
    start, flown, data.cuts_command = data.time, 0.0, False
    while flown < command.duration and not (data.landed or data.cuts_command):
        left = command.duration - flown
        h = left / max(math.ceil(left / data.longest_step - ROUNDING), 1)
        h = min(h, max(data.next_stop - data.time, ROUNDING * h))
        last = interpolate_control(command.first, command.last, (flown + h) / command.duration)
        taken = h * _step_to_event(data, last, h)
        if data.halted:
            return
        flown = command.duration if taken == left else flown + taken
        data.time = start + flown
        accept(data)
    observe(data)
