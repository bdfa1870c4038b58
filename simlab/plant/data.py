"""The plant's constant model, and the data that a step changes. Every effect's hooks see both."""

from simlab.model.atmosphere import Atmosphere
from simlab.model.engine import ActuatorLimits
from simlab.model.ground import Ground
from simlab.model.signals import Sensors
from simlab.model.state import Control, State
from simlab.model.vehicle import Model
from simlab.numerics.compiled import inner
from simlab.numerics.structs import Struct
from simlab.numerics.vectors import Vector
from simlab.support.arrays import Array2D, Indices, Indices2D

# The hooks, as `Effect` describes them
HOOKS = (
    "receive", "actuators", "thrust", "air", "loads", "couple", "rates", "event", "update", "sense"
)  # fmt: skip
RECEIVE, ACTUATORS, THRUST, AIR, LOADS, COUPLE, RATES, EVENT, UPDATE, SENSE = range(len(HOOKS))

DUE = 1e-8  # of the longest step: an instant that is no further off than this has come


class PlantModel(Struct):
    """What stays constant throughout one phase of a flight."""

    vehicle: Model
    phase: int
    powered: bool  # whether the engine may burn in it
    limits: ActuatorLimits  # as they are rated
    nozzle_area: float
    rated_pressure: float  # NaN if the limits hold at every pressure
    atmosphere: Atmosphere
    ground: Ground
    site_radius: float  # `target.radius`
    has_legs: bool  # which then say when the vehicle has landed
    dry_mass: float
    longest_step: float
    event_tolerance: float  # of a step
    climb_ahead: bool  # whether this phase or a later one takes the vehicle above its start
    hooks: Indices2D  # rows of a function's address and its effect's, in the order of HOOKS
    first_hook: Indices  # the row at which each kind of hook starts, and then the number of rows
    states: Indices2D  # rows of the address of an effect's state, and that of its derivative

    def changing_parts(self) -> None:
        """Compiled code only reads it."""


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
    command_rate: Control
    mean_command: Control  # over its whole duration
    last_command: Control  # at the end of that
    differential: Vector  # the part of its torque that a cluster gives, and the thrusters do not

    # Hooks fill these in, in this order.
    limits: ActuatorLimits
    setting: Control  # of the actuators, before any error of the engine
    thrust: Vector  # as it acts on the vehicle
    wind: Vector  # inertial
    density_ratio: float  # the true density over the model's
    coefficients: Model  # of this instant, for `loads` and the hooks after it
    aero_force: Vector
    force: Vector  # the sum of all other loads
    torque: Vector
    mass_rate: float  # besides that of the thrust and the torque
    mass_matrix: Array2D  # M in M (specific force, ω̇) = (force, torque)
    specific_force: Vector  # of the centre of mass
    angular_acceleration: Vector
    navigation: State
    measured_force: Vector  # the specific force, as the navigation solution has it
    sensors: Sensors

    # By these, hooks control the step.
    triggered: bool  # an event has happened by this instant
    next_stop: float  # no step goes beyond this time
    longest_step: float
    cuts_command: bool  # the command ends at this instant, which is then recorded
    sample_due: bool  # a sensor needs the `sense` hooks to run at this instant
    halted: bool  # the flight cannot go on, and `Effect.check` says why

    target: Vector
    next_target: Vector
    divert_due: bool  # whoever flies the vehicle has yet to hear of `next_target`
    highest: float  # the greatest height so far
    holds_attitude: bool  # until ignition, as if by thrusters that are not modelled
    out_of_propellant: bool
    height_when_empty: float
    thruster_propellant_used: float  # from a tank of their own, which is part of the dry mass
    thrusters_have_a_tank: bool
    lost_engine: int  # of a cluster,
    lost_share: float  # and the share of its thrust that is gone
    grounded: bool  # without legs, it had yet to take off when the step began
    standing: bool  # on its legs, before a take-off
    touched_down: bool
    landed: bool  # the flight is over, which with legs is some time after the touchdown
    scratch: Array2D  # for each state of an effect: its value before the step, and its mean rate


@inner
def on_the_ground(data: Data, x: State) -> bool:
    """Return whether a vehicle without legs has yet to take off."""
    return x.position[0] == 0.0 and x.velocity[0] <= 0.0 and not data.model.has_legs


@inner
def is_airborne(data: Data) -> bool:
    """Return whether the vehicle is between any take-off and its touchdown."""
    return not (data.standing or data.touched_down or on_the_ground(data, data.state))


@inner
def has_come(data: Data, time: float) -> bool:
    """Return whether an instant has come. If it has not, no step will go beyond it."""
    if time - data.time <= DUE * data.model.longest_step:
        return True
    data.next_stop = min(data.next_stop, time)
    return False


@inner
def propellant_mass(data: Data, dry_mass: float) -> float:
    """Return the mass of what is in the engine's tanks."""
    return data.state.mass + data.thruster_propellant_used - dry_mass


@inner
def has_fallen_to(data: Data, height: float) -> bool:
    """Return whether the vehicle is on its way down, at or below a height.

    One that starts below the height, and is to climb first, has not yet fallen to it.
    """
    falling = data.state.position[0] <= height and data.state.velocity[0] < 0.0
    return falling and (data.highest > height or not data.model.climb_ahead)
