"""The plant's constant model, and the data that a step changes. Every effect's hooks see both."""

from simlab.model.engine import ActuatorLimits
from simlab.model.state import Control, State
from simlab.model.vehicle import Model
from simlab.numerics.compiled import inner
from simlab.numerics.structs import Struct
from simlab.numerics.vectors import Vector
from simlab.support.arrays import Array2D, Indices, Indices2D

# The hooks, as `Effect` describes them
HOOKS = ("receive", "actuators", "thrust", "air", "loads", "event", "update", "sense")
RECEIVE, ACTUATORS, THRUST, AIR, LOADS, EVENT, UPDATE, SENSE = range(len(HOOKS))


class PlantModel(Struct):
    """What stays constant throughout one phase of a flight."""

    vehicle: Model
    limits: ActuatorLimits
    dry_mass: float
    longest_step: float
    climb_ahead: bool  # whether this phase or a later one takes the vehicle above its start
    hooks: Indices2D  # rows of a function's address and its effect's, in the order of HOOKS
    first_hook: Indices  # the row at which each kind of hook starts, and then the number of rows
    states: Indices2D  # rows of the address of an effect's state, and that of its derivative


class Data(Struct):
    """The truth at one instant, which during a step is that of a Runge-Kutta stage.

    Forces and torques are in the body frame, about the centre of mass.
    """

    model: PlantModel
    time: float
    state: State

    # The command is linear in time: it was `earlier_command` when the step began, `elapsed` ago.
    lit: bool
    command: Control
    earlier_command: Control
    elapsed: float

    # Hooks fill these in, in this order.
    setting: Control  # of the actuators, before any error of the engine
    thrust: Vector  # as it acts on the vehicle
    wind: Vector  # inertial
    density_ratio: float  # the true density over the model's
    aero_force: Vector
    force: Vector  # the sum of all other loads
    torque: Vector
    navigation: State
    specific_force: Vector

    # By these, hooks control the step.
    triggered: bool  # an event has happened by this instant
    next_stop: float  # no step goes beyond this time
    longest_step: float
    cuts_command: bool  # the command ends at this instant, which is then recorded
    halted: bool  # the flight cannot go on, and `Effect.check` says why

    target: Vector
    next_target: Vector
    divert_due: bool  # whoever flies the vehicle has yet to hear of `next_target`
    highest: float  # the greatest height so far
    holds_attitude: bool  # until ignition, as if by thrusters that are not modelled
    out_of_propellant: bool
    height_when_empty: float
    landed: bool
    scratch: Array2D  # for each state of an effect: its value before the step, and its mean rate


@inner
def on_the_ground(x: State) -> bool:
    """Return whether the vehicle has yet to take off. Any later contact ends the flight."""
    return x.position[0] == 0.0 and x.velocity[0] <= 0.0


@inner
def has_fallen_to(data: Data, height: float) -> bool:
    """Return whether the vehicle is on its way down, at or below a height.

    One that starts below the height, and is to climb first, has not yet fallen to it.
    """
    falling = data.state.position[0] <= height and data.state.velocity[0] < 0.0
    return falling and (data.highest > height or not data.model.climb_ahead)
