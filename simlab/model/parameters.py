"""The errors of the nominal model that guidance learns in flight, and the model that they make."""

from simlab.model.dynamics import aero_force
from simlab.model.state import State
from simlab.model.surfaces import scaled_surfaces
from simlab.model.variation import coefficients_at
from simlab.model.vehicle import Model, in_wind
from simlab.numerics.compiled import inner
from simlab.numerics.vectors import Vector, add, cross, read, sub, times
from simlab.support.arrays import Array

# Where each parameter starts
THRUST_SCALE = 0
MISALIGNMENT = 1  # about body y and z
LAG = 3
DRAG_SCALE = 4
INERTIA_SCALE = 5
GIMBAL_SHIFT = 6  # of the gimbal point along body y and z: the centre of mass, moved the other way
PRESSURE_SHIFT = 8  # of the centre of pressure
WIND = 11  # the mean
GUST = 14
PARAMETERS = 17

NAMES = (
    "thrust_scale",
    "misalignment_y",
    "misalignment_z",
    "actuator_lag",
    "drag_scale",
    "inertia_scale",
    "gimbal_shift_y",
    "gimbal_shift_z",
    *(f"center_of_pressure_shift_{axis}" for axis in "xyz"),
    *(f"{air}_{axis}" for air in ("wind", "gust") for axis in ("up", "east", "north")),
)


@inner
def learned_model(model: Model, learned: Array) -> Model:
    """Return the nominal model with what is learned of it, in the mean wind."""
    heavier, inertia, inverse = learned[INERTIA_SCALE], model.inertia, model.inverse_inertia
    lighter = 1.0 / heavier
    return Model(
        model.flow_per_thrust,
        model.flow_of_back_pressure,
        model.flow_per_torque,
        model.gravity,
        (times(heavier, inertia[0]), times(heavier, inertia[1]), times(heavier, inertia[2])),
        (times(lighter, inverse[0]), times(lighter, inverse[1]), times(lighter, inverse[2])),
        add(model.gimbal_point, (0.0, learned[GIMBAL_SHIFT], learned[GIMBAL_SHIFT + 1])),
        add(model.center_of_pressure, read(learned, PRESSURE_SHIFT)),
        times(learned[DRAG_SCALE], model.drag),
        read(learned, WIND),
        scaled_surfaces(model.surfaces, learned[DRAG_SCALE], 1.0, 0.0),
        model.planet,
        model.variation,
    )


@inner
def model_with_gust(model: Model, learned: Array, x: State) -> tuple[Model, Vector]:
    """Return the learned model of this instant, and its aerodynamic force, with the present
    gust."""
    wind = add(read(learned, WIND), read(learned, GUST))
    believed = coefficients_at(in_wind(learned_model(model, learned), wind), wind, x)
    return believed, aero_force(believed.drag, wind, x)


@inner
def expected_thrust(learned: Array, setting: Vector) -> Vector:
    """Return the thrust that a setting should give, with the learned scale and misalignment."""
    turn = (0.0, learned[MISALIGNMENT], learned[MISALIGNMENT + 1])
    return times(learned[THRUST_SCALE], add(setting, cross(turn, setting)))


@inner
def setting_for(learned: Array, thrust: Vector) -> Vector:
    """Return the inverse of `expected_thrust`, to first order in the misalignment."""
    turn = (0.0, learned[MISALIGNMENT], learned[MISALIGNMENT + 1])
    return times(1.0 / learned[THRUST_SCALE], sub(thrust, cross(turn, thrust)))
