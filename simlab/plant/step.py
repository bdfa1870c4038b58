"""The plant's step: fourth-order Runge-Kutta, with events located by bisection."""

import math

from simlab.model.dynamics import aero_force, rigid_body
from simlab.model.planet import planet_terms, support
from simlab.model.signals import ActuatorCommand, Measurements
from simlab.model.state import (
    OFF,
    STILL,
    Control,
    State,
    euler_step,
    interpolate_control,
    scaled_difference,
    with_thrust,
    with_unit_attitude,
)
from simlab.model.variation import coefficients_at
from simlab.numerics.addresses import call, pinned
from simlab.numerics.compiled import inner, large
from simlab.numerics.rotations import conjugate, rotate
from simlab.numerics.runge_kutta import STAGES, WEIGHTS
from simlab.numerics.vectors import UP, ZERO, add, apply, read, sub, times, write
from simlab.plant.data import (
    ACTUATORS,
    AIR,
    COUPLE,
    EVENT,
    LOADS,
    RATES,
    RECEIVE,
    SENSE,
    THRUST,
    UPDATE,
    Data,
    is_airborne,
    on_the_ground,
    propellant_mass,
)
from simlab.support.arrays import Array2D

ROUNDING = 1e-9  # of a step or a command's duration: what is left after that counts as nothing
BEFORE, STAGE_RATE, MEAN_RATE = range(3)  # the columns of `Data.scratch`
LOAD = 6  # the column after the mass matrix, for the right-hand side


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
    data.force, data.torque, data.mass_rate = ZERO, ZERO, 0.0
    if data.model.first_hook[LOADS] < data.model.first_hook[EVENT]:
        data.coefficients = here
        _run(data, LOADS)
    d = rigid_body(here, x, with_thrust(data.setting, data.thrust), data.aero_force)
    acceleration = add(d.velocity, times(1.0 / x.mass, rotate(x.attitude, data.force)))
    turning = add(d.rate, apply(here.inverse_inertia, data.torque))
    data.specific_force = times(1.0 / x.mass, add(add(data.thrust, data.aero_force), data.force))
    data.angular_acceleration = ZERO if data.holds_attitude else turning
    is_borne = data.grounded and acceleration[0] <= 0.0
    if is_borne:  # by the ground, which takes whatever weight the thrust does not
        weight = rotate(conjugate(x.attitude), support(vehicle.planet, here.gravity, x.position))
        data.specific_force, data.angular_acceleration = weight, ZERO
    if data.model.first_hook[COUPLE] < data.model.first_hook[EVENT]:
        _couple(data, is_borne)
        if not is_borne:
            acceleration = sub(rotate(x.attitude, data.specific_force), times(here.gravity, UP))
            turning = data.angular_acceleration
    d = State(d.mass + data.mass_rate, d.position, acceleration, d.attitude, turning)
    if vehicle.planet:
        d = euler_step(d, 1.0, planet_terms(vehicle.planet, vehicle.gravity, x))
    return State(d.mass, d.position, d.velocity, STILL.attitude, ZERO) if data.holds_attitude else d


@large
def _couple(data: Data, is_borne: bool) -> None:
    """Solve again for the accelerations, with the parts that move inside the vehicle.

    This is back-substitution: each part adds to the rigid body's mass matrix and loads, and then
    finds its own rates from the body's accelerations.
    """
    matrix, mass, inertia = data.mass_matrix, data.state.mass, data.coefficients.inertia
    for i in range(3):
        for j in range(3):
            matrix[i, j], matrix[3 + i, 3 + j] = mass * (i == j), inertia[i][j]
            matrix[i, 3 + j] = matrix[3 + i, j] = 0.0
    others = data.force, data.torque
    data.force = times(mass, data.specific_force)
    data.torque = apply(inertia, data.angular_acceleration)
    _run(data, COUPLE)
    write(matrix[:, LOAD], 0, data.force)
    write(matrix[:, LOAD], 3, data.torque)
    for i in range(3 if data.holds_attitude else 0):  # whatever holds it bears the torque
        write(matrix[i], 3, ZERO)
    if not is_borne:
        _solve(matrix)
        data.specific_force = read(matrix[:, LOAD], 0)
        data.angular_acceleration = ZERO if data.holds_attitude else read(matrix[:, LOAD], 3)
    data.force, data.torque = others
    _run(data, RATES)


@inner
def _solve(matrix: Array2D) -> None:
    """Replace the last column by the solution, by Gaussian elimination. A mass matrix is positive
    definite, and so needs no pivoting."""
    for k in range(LOAD):
        for i in range(k + 1, LOAD):
            factor = matrix[i, k] / matrix[k, k]
            for j in range(k + 1, LOAD + 1):
                matrix[i, j] -= factor * matrix[k, j]
    for k in range(LOAD - 1, -1, -1):
        for j in range(k + 1, LOAD):
            matrix[k, LOAD] -= matrix[k, j] * matrix[j, LOAD]
        matrix[k, LOAD] /= matrix[k, k]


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
    if (
        on_the_ground(data, x) and min(after.position[0], after.velocity[0]) <= 0.0
    ):  # it bears the load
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
        is_down = data.state.position[0] <= 0.0 and not data.model.has_legs
        data.landed = is_down and not on_the_ground(data, x)
        empty = propellant_mass(data, data.model.dry_mass) <= 0.0
        empty &= not (data.out_of_propellant or data.touched_down)
        data.triggered = data.landed or empty
        _run(data, EVENT)
        if not data.triggered and share == 1.0:
            return share
        if data.triggered and share - clear < data.model.event_tolerance:
            if empty and not data.landed:
                data.out_of_propellant = data.cuts_command = True
                data.height_when_empty = data.state.position[0]
            return share
        clear, past = (clear, share) if data.triggered else (share, past)
        share = past if past - clear < data.model.event_tolerance else (clear + past) / 2


@large
def accept(data: Data) -> None:
    """Make the present instant the start of the next step."""
    data.earlier_command, data.elapsed = data.command, 0.0
    data.highest = max(data.highest, data.state.position[0])
    data.next_stop, data.longest_step = math.inf, data.model.longest_step
    data.touched_down |= data.landed
    data.grounded = on_the_ground(data, data.state) and not data.landed
    _run(data, UPDATE)


@large
def observe(data: Data) -> None:
    """Bring the loads, the effects' outputs and the measurements up to the present instant."""
    derivative(data)
    sense(data)


@inner
def sense(data: Data) -> None:
    """Bring the measurements up to the present instant, with the loads as they were last found."""
    data.navigation, data.measured_force, data.sample_due = data.state, data.specific_force, False
    _run(data, SENSE)


@inner
def measurements(data: Data) -> Measurements:
    """Return what `observe` last measured."""
    return Measurements(
        data.time,
        data.navigation,
        data.measured_force,
        is_airborne(data),
        data.touched_down,
        data.out_of_propellant,
        data.sensors,
    )


@inner
def receive(data: Data, command: ActuatorCommand) -> ActuatorCommand:
    """Give a command to the actuators, and return it as they take it.

    After a touchdown all is off. With no propellant, only thrusters with their own tank still work.
    """
    if data.touched_down or (data.out_of_propellant and not data.thrusters_have_a_tank):
        command = ActuatorCommand(False, OFF, OFF, command.duration)
    elif data.out_of_propellant:
        first, last = with_thrust(command.first, ZERO), with_thrust(command.last, ZERO)
        command = ActuatorCommand(False, first, last, command.duration)
    data.lit, data.holds_attitude = command.lit, data.holds_attitude and not command.lit
    data.command = data.earlier_command = command.first
    data.command_rate = scaled_difference(command.first, command.last, 1.0 / command.duration)
    data.mean_command = interpolate_control(command.first, command.last, 0.5)
    data.last_command = command.last
    _run(data, RECEIVE)
    return ActuatorCommand(command.lit, data.command, data.last_command, command.duration)


@inner
def advance(data: Data, command: ActuatorCommand) -> None:
    """Fly the command that was last received, and observe the instant at which it ends."""
    integrate(data, command)
    if not data.halted:
        observe(data)


@large
def integrate(data: Data, command: ActuatorCommand) -> None:
    """Fly the command that was last received.

    It lasts its whole duration, unless the vehicle lands, its tanks run dry or an effect ends it.
    """
    start, flown, data.cuts_command = data.time, 0.0, False
    while flown < command.duration and not (data.landed or data.cuts_command):
        left = command.duration - flown
        h = left / max(math.ceil(left / data.longest_step - ROUNDING), 1)
        if data.next_stop - data.time < (1.0 - ROUNDING) * h:
            h = max(data.next_stop - data.time, ROUNDING * h)
        last = interpolate_control(command.first, command.last, (flown + h) / command.duration)
        taken = h * _step_to_event(data, last, h)
        if data.halted:
            return
        flown = command.duration if taken == left else flown + taken
        data.time = start + flown
        accept(data)
        if data.sample_due and flown < command.duration:
            observe(data)
