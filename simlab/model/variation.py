"""A model's coefficients at one instant. They depend on the state through four *conditions*: the
mass, the height, the airspeed and the angle of attack."""

import math

from simlab.model.aero_table import coefficients, curve_at
from simlab.model.atmosphere import Ambient, air_at
from simlab.model.dynamics import state_derivative
from simlab.model.state import STILL, Control, State, euler_step
from simlab.model.surfaces import scaled_surfaces
from simlab.model.vehicle import Model, Variation, variation_at
from simlab.numerics.compiled import inner, large
from simlab.numerics.rotations import add_scaled, conjugate, rotate, rotate_differential
from simlab.numerics.vectors import UP, ZERO, Vector, add, dot, inverse, norm, sub, times, unit

Conditions = tuple[float, float, float, float]

FULLEST = -0.2  # of the propellant burned: a vehicle may be heavier than its nominal self
LEAST_ANGLE = 1e-6  # from 0° and 180°, where the normal coefficient over the sine is 0/0
DIFFERENCE_STEP = 1e-7  # of a condition's size, for its finite difference


@inner
def ambient(variation: Variation, height: float) -> Ambient:
    """Return the air at a height above the pad."""
    return air_at(variation.air, height)


@inner
def conditions(wind: Vector, x: State) -> Conditions:
    """Return the mass, the height, the airspeed and the angle of attack."""
    air = rotate(conjugate(x.attitude), sub(x.velocity, wind))
    return x.mass, x.position[0], norm(air), math.atan2(norm((0.0, air[1], air[2])), -air[0])


@inner
def conditions_differential(wind: Vector, x: State, dx: State) -> Conditions:
    """Return the derivative of `conditions` along dx."""
    to_body, through = conjugate(x.attitude), sub(x.velocity, wind)
    air = rotate(to_body, through)
    dair = rotate_differential(to_body, through, conjugate(dx.attitude), dx.velocity)
    across = (0.0, air[1], air[2])
    turned = norm(across) * dair[0] - air[0] * dot(unit(across), dair)
    return dx.mass, dx.position[0], dot(unit(air), dair), turned / (dot(air, air) + 1e-300)


@inner
def _burned(variation: Variation, mass: float) -> float:
    return min(max((variation.wet_mass - mass) * variation.per_propellant, FULLEST), 1.0)


@inner
def center_of_mass_at(model: Model, mass: float) -> Vector:
    """Return the centre of mass from the starting one. It moves as propellant burns."""
    if not model.variation:
        return ZERO
    v = variation_at(model.variation)
    return times(_burned(v, mass), v.center_of_mass)


@inner
def gimbal_point_at(model: Model, mass: float) -> Vector:
    """Return the gimbal point from the present centre of mass."""
    return sub(model.gimbal_point, center_of_mass_at(model, mass))


@large
def _coefficients_under(model: Model, given: Conditions) -> Model:
    (mass, height, speed, angle), v = given, variation_at(model.variation)
    burned = _burned(v, mass)
    shift, (a, b, c) = times(burned, v.center_of_mass), model.inertia
    inertia = (
        add(a, times(burned, v.inertia[0])),
        add(b, times(burned, v.inertia[1])),
        add(c, times(burned, v.inertia[2])),
    )
    air, drag, center = ambient(v, height), model.drag, sub(model.center_of_pressure, shift)
    if v.table:
        angle = min(max(angle, LEAST_ANGLE), math.pi - LEAST_ANGLE)
        axial, normal, arm = coefficients(v.table, v.rounding, speed / air.speed_of_sound, angle)
        lateral = normal / math.sin(angle)
        drag = 0.0, drag[1] * lateral / v.typical[1], drag[0] * axial / v.typical[0]
        center = add(center, times(v.arm_share * (arm - v.typical[2]), UP))
    (pad_density, pad_pressure, _), mach = v.air.at_pad, speed / air.speed_of_sound
    thinner = air.density / pad_density if pad_density else 1.0
    normal = curve_at(v.fin_curve, v.rounding, mach) if v.fin_curve else 1.0
    return Model(
        model.flow_per_thrust,
        model.flow_of_back_pressure * (air.pressure / pad_pressure if pad_pressure else 1.0),
        model.flow_per_torque,
        model.gravity,
        inertia,
        inverse(inertia),
        sub(model.gimbal_point, shift),
        center,
        times(thinner, drag),
        model.wind,
        scaled_surfaces(model.surfaces, thinner, normal, shift[0]),
        model.planet,
        model.variation,
    )


@inner
def coefficients_at(model: Model, wind: Vector, x: State) -> Model:
    """Return the model with its coefficients at one state. They cannot be varied a second time."""
    if not model.variation:
        return model
    v = variation_at(model.variation)
    has_table = v.table != 0 or v.fin_curve != 0  # nothing else reads the airflow
    return _coefficients_under(
        model, conditions(wind, x) if has_table else (x.mass, x.position[0], 0.0, 0.0)
    )


@large
def varying_derivative(model: Model, x: State, u: Control) -> State:
    """Return ẋ, with the model's coefficients taken at x."""
    return state_derivative(coefficients_at(model, model.wind, x), x, u)


@large
def derivative_by_condition(model: Model, x: State, u: Control, now: State, which: int) -> State:
    """Return how ẋ, which is `now`, changes as one condition changes the coefficients alone."""
    v = variation_at(model.variation)
    has_air = v.air.per_height != 0.0 or not math.isnan(v.air.pad_elevation)
    if not (v.per_propellant != 0.0, has_air, v.table != 0 or v.fin_curve != 0, v.table != 0)[
        which
    ]:
        return STILL
    given = conditions(model.wind, x)
    sound = v.air.at_pad.speed_of_sound
    step = DIFFERENCE_STEP * (v.wet_mass, 1e4, sound, 1.0)[which]  # heights matter only in SI units
    direction = (1.0 * (which == 0), 1.0 * (which == 1), 1.0 * (which == 2), 1.0 * (which == 3))
    change = euler_step(
        state_derivative(_coefficients_under(model, add_scaled(given, step, direction)), x, u),
        -1.0,
        now,
    )
    return euler_step(change, 1.0 / step - 1.0, change)
