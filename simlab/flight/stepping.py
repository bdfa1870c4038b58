"""Between two guidance solves: sense, estimate, command and fly, all compiled."""

from simlab.guidance.control.autopilot import control, interval, knot_before, must_cut_off
from simlab.guidance.navigation import estimator as filtering
from simlab.guidance.navigation.estimator import Estimator
from simlab.guidance.navigation.parameters import PARAMETERS
from simlab.guidance.protocol import Schedule
from simlab.guidance.tuning import Tuning
from simlab.model.engine import at_ignition
from simlab.model.state import (
    OFF,
    POINT,
    STATES,
    THRUST,
    TORQUE,
    Control,
    State,
    pack,
    read_control,
    unpack,
    write_control,
)
from simlab.model.vehicle import Model
from simlab.numerics.compiled import inner, jit, large
from simlab.numerics.holding import Held
from simlab.numerics.packs import zeros
from simlab.numerics.vectors import Vector, add, read, write
from simlab.plant.sensors import accelerometer, navigated
from simlab.plant.truth import (
    EMPTY,
    FAILING,
    TOUCHDOWN,
    Burn,
    Plant,
    advance,
    delivered,
    on_the_ground,
    true_air,
)
from simlab.support.arrays import Array

# A row of the log. The last row is all that carries over from one stretch to the next.
TRUTH = slice(0, POINT)  # with the thrust and the torque that act on the vehicle
ESTIMATE = slice(TRUTH.stop, TRUTH.stop + STATES)
LEARNED = slice(ESTIMATE.stop, ESTIMATE.stop + PARAMETERS)
COMMAND = slice(LEARNED.stop, LEARNED.stop + 3)
TORQUE_COMMAND = slice(COMMAND.stop, COMMAND.stop + 3)
# Of the engine, before scale and misalignment
SETTING = slice(TORQUE_COMMAND.stop, TORQUE_COMMAND.stop + 3)
WIND = slice(SETTING.stop, SETTING.stop + 3)
AERO = slice(WIND.stop, WIND.stop + 3)
TIME, ENGINE, PHASE, LANDED, COLUMNS = range(AERO.stop, AERO.stop + 5)

UNLIT, BURNING, CUT_OFF, STARVED = 0.0, 1.0, 2.0, 3.0  # the values of ENGINE


@inner
def believed_setting(tuning: Tuning, estimator: Estimator, row: Array) -> Control:
    """The filter's copy of the actuators, or without a filter the last command."""
    if tuning.estimation:
        return read_control(estimator.memory[filtering.SETTING], 0)
    return read_control(row, COMMAND.start)


@inner
def _write_actuators(row: Array, command: Control, setting: Control) -> None:
    write_control(row, COMMAND.start, command)
    write(row, SETTING.start, setting.thrust)
    write(row, TORQUE.start, setting.torque)


@large
def _sensed(plant: Plant, noise: Array, row: Array) -> tuple[State, Vector]:
    """Complete the truth in a row of the log. Returns the navigated state and the accelerometer."""
    time, x, period = row[TIME], unpack(row), plant.noise_period
    wind, _, aero = true_air(plant, noise, time, x)
    thrust = delivered(plant, read(row, SETTING.start))
    write(row, THRUST.start, thrust)
    write(row, WIND.start, wind)
    write(row, AERO.start, aero)
    force = accelerometer(noise, period, time, add(thrust, aero), x.mass)
    return navigated(noise, period, time, x, plant.target), force


@inner
def _write_estimate(tuning: Tuning, estimator: Estimator, solution: State, row: Array) -> None:
    pack(filtering.estimated(tuning, estimator, solution), row[ESTIMATE.start :])
    for j in range(PARAMETERS):
        row[LEARNED.start + j] = estimator.parameter_estimate.learned[j]


@jit
def start(parts: Held, noise: Array, row: Array) -> None:
    """Complete the first row of the log, and start the estimator from it."""
    plant, tuning, estimator = parts.value
    solution, _ = _sensed(plant, noise, row)
    filtering.start(tuning, estimator, solution, not on_the_ground(unpack(row)))
    _write_estimate(tuning, estimator, solution, row)


@jit
def fly_until(
    parts: Held,
    model: Model,
    schedule: Schedule,
    noise: Array,
    row: Array,
    until: float,
    holds_attitude: bool,
) -> Array:
    """The rows of the log after `row`, up to `until` or to touchdown. They stop short where the
    thrust fails, and where the filter has seen it jump.

    `parts` holds the plant, the tuning and the estimator.
    """
    plant, tuning, estimator = parts.value
    jumps = filtering.thrust_jumps(estimator)
    corners = knot_before(schedule, until) - knot_before(schedule, row[TIME])
    most = int((until - row[TIME]) / tuning.control_period) + corners + 5
    log, count = zeros((most, COLUMNS)), 0
    while until - row[TIME] > 1e-6 * tuning.control_period and not row[LANDED]:
        time, engine = row[TIME], row[ENGINE]
        setting = Control(read(row, SETTING.start), read(row, TORQUE.start))
        estimate, learned = unpack(row[ESTIMATE.start :]), estimator.parameter_estimate.learned
        k, span = interval(tuning, schedule, time, until)
        if engine == BURNING and must_cut_off(tuning, schedule, learned, time, estimate):
            engine = CUT_OFF
        burn = Burn(False, OFF, OFF, holds_attitude and engine == UNLIT)
        if engine == BURNING or (engine == UNLIT and k >= 0):
            believed = believed_setting(tuning, estimator, row)
            first, last = control(
                tuning, model, schedule, max(k, 0), learned, time, span, estimate, believed
            )
            burn = Burn(True, first, last, False)
            if engine == UNLIT:  # the engine lights at its first command
                engine, setting = BURNING, at_ignition(plant.actuators, first)
                filtering.ignite(estimator, at_ignition(tuning.actuators, first))
                _write_actuators(row, first, setting)
                write(row, THRUST.start, delivered(plant, setting.thrust))
        span, x, setting, event = advance(plant, noise, time, unpack(row), setting, burn, span)

        log[count, PHASE] = row[PHASE]
        row, count = log[count], count + 1
        pack(x, row)
        _write_actuators(row, burn.last, setting)
        row[TIME], row[LANDED] = time + span, event == TOUCHDOWN
        row[ENGINE] = STARVED if event == EMPTY else engine
        solution, force = _sensed(plant, noise, row)
        if tuning.estimation:
            airborne, first, last = not on_the_ground(x), burn.first, burn.last
            filtering.learn(tuning, estimator, solution, force, airborne, first, last, span)
        _write_estimate(tuning, estimator, solution, row)
        if event == FAILING or filtering.thrust_jumps(estimator) > jumps:
            break
    return log[:count]
