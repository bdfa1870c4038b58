"""The paper's equations of motion and their analytic derivatives."""

from typing import NamedTuple

from simlab.model.state import State
from simlab.numerics.compiled import inner
from simlab.numerics.rotations import conjugate, plus, rotate, rotate_change, turning
from simlab.numerics.vectors import (
    UP,
    ZERO,
    Matrix,
    Vector,
    add,
    apply,
    as_vector,
    cross,
    dot,
    each,
    inverse,
    norm,
    sub,
    times,
    unit,
)
from simlab.scenario import Scenario


class Model(NamedTuple):
    flow_per_thrust: float  # α = 1 / (Isp g₀)
    flow_of_back_pressure: float  # β = α P A_nozzle
    gravity: float
    inertia: Matrix  # J
    inverse_inertia: Matrix
    gimbal_point: Vector  # r_T
    center_of_pressure: Vector  # r_cp
    drag: Vector  # ½ ρ S diag(C_A)
    wind: Vector


def model_of(scenario: Scenario) -> Model:
    vehicle, engine, air, aero = (
        scenario.vehicle,
        scenario.engine,
        scenario.environment,
        scenario.aero,
    )
    flow = 1.0 / (engine.specific_impulse * air.standard_gravity)
    inertia = inertia_of(scenario)
    drag = ZERO
    if aero is not None:
        coefficients = (aero.axial, aero.lateral, aero.lateral)
        drag = times(0.5 * air.density * aero.reference_area, coefficients)
    return Model(
        flow_per_thrust=flow,
        flow_of_back_pressure=flow * air.pressure * engine.nozzle_area,
        gravity=air.gravity,
        inertia=inertia,
        inverse_inertia=inverse(inertia),
        gimbal_point=vehicle.gimbal_point,
        center_of_pressure=vehicle.center_of_pressure,
        drag=drag,
        wind=air.wind,
    )


def inertia_of(scenario: Scenario) -> Matrix:
    x, y, z = scenario.vehicle.inertia
    if isinstance(x, tuple):
        return x, as_vector(y), as_vector(z)
    x, y, z = as_vector(scenario.vehicle.inertia)
    return (x, 0.0, 0.0), (0.0, y, 0.0), (0.0, 0.0, z)


@inner
def without_air(m: Model) -> Model:
    return Model(m[0], m[1], m[2], m[3], m[4], m[5], m[6], ZERO, m.wind)


@inner
def with_flows(m: Model, per_thrust: float, of_back_pressure: float) -> Model:
    """The same vehicle with another engine."""
    return Model(per_thrust, of_back_pressure, m[2], m[3], m[4], m[5], m[6], m[7], m[8])


@inner
def turning_per_force(model: Model) -> float:
    """The angular acceleration from a unit side thrust, about the slower axis."""
    return abs(model.gimbal_point[0]) / max(model.inertia[1][1], model.inertia[2][2])


@inner
def aero_force(drag: Vector, wind: Vector, x: State) -> Vector:
    """A = −½ ρ S ‖v − w‖ C_A Rᵀ (v − w), in the body frame."""
    air = sub(x.velocity, wind)
    return times(-norm(air), each(drag, rotate(conjugate(x.attitude), air)))


@inner
def motion(model: Model, x: State, thrust: Vector, aero: Vector) -> State:
    """ẋ under a thrust T and an aerodynamic force A, both in the body frame.

    ṁ = −α‖T‖ − β,  ṙ = v,  v̇ = R (T + A) / m + g,  q̇ = ½ q ⊗ ω,
    J ω̇ = r_T × T + r_cp × A − ω × J ω.  An engine that is off uses no propellant.
    """
    magnitude = norm(thrust)
    flow = model.flow_per_thrust * magnitude + model.flow_of_back_pressure if magnitude else 0.0
    force = rotate(x.attitude, add(thrust, aero))
    torque = add(cross(model.gimbal_point, thrust), cross(model.center_of_pressure, aero))
    gyroscopic = cross(x.rate, apply(model.inertia, x.rate))
    return State(
        -flow,
        x.velocity,
        sub(times(1.0 / x.mass, force), times(model.gravity, UP)),
        turning(x.attitude, x.rate),
        apply(model.inverse_inertia, sub(torque, gyroscopic)),
    )


@inner
def slope(model: Model, x: State, thrust: Vector) -> State:
    """ẋ = f(x, T), in the model's own constant air."""
    return motion(model, x, thrust, aero_force(model.drag, model.wind, x))


@inner
def slope_change(model: Model, x: State, thrust: Vector, dx: State, dthrust: Vector) -> State:
    """(∂f/∂x) dx + (∂f/∂T) dT: the Jacobians of `slope`, applied to one direction."""
    air = sub(x.velocity, model.wind)
    to_body, dto_body = conjugate(x.attitude), conjugate(dx.attitude)
    body_air = rotate(to_body, air)
    dbody_air = rotate_change(to_body, air, dto_body, dx.velocity)
    speed, dspeed = norm(air), dot(unit(air), dx.velocity)
    aero = times(-speed, each(model.drag, body_air))
    daero = each(model.drag, sub(times(-dspeed, body_air), times(speed, dbody_air)))

    force = rotate(x.attitude, add(thrust, aero))
    dforce = rotate_change(x.attitude, add(thrust, aero), dx.attitude, add(dthrust, daero))
    dtorque = add(cross(model.gimbal_point, dthrust), cross(model.center_of_pressure, daero))
    dgyroscopic = add(
        cross(dx.rate, apply(model.inertia, x.rate)), cross(x.rate, apply(model.inertia, dx.rate))
    )
    per_mass = 1.0 / x.mass
    return State(
        -model.flow_per_thrust * dot(unit(thrust), dthrust),
        dx.velocity,
        times(per_mass, sub(dforce, times(dx.mass * per_mass, force))),
        plus(turning(dx.attitude, x.rate), 1.0, turning(x.attitude, dx.rate)),
        apply(model.inverse_inertia, sub(dtorque, dgyroscopic)),
    )
