"""The paper's equations of motion with a control torque, and their analytic derivatives.

Fins, damping and a round planet add *further terms* to those of the rigid body. Loops that are
vectorized leave them out, and add them afterwards where a model has any.

They take a model's coefficients as constant. `variation.coefficients_at` gives those of an instant.
"""

from simlab.model.planet import planet_terms
from simlab.model.state import STILL, Control, State, euler_step
from simlab.model.surfaces import surface_loads, surface_loads_differential
from simlab.model.vehicle import Model
from simlab.numerics.compiled import inner, large
from simlab.numerics.rotations import (
    add_scaled,
    conjugate,
    quaternion_derivative,
    rotate,
    rotate_differential,
)
from simlab.numerics.vectors import UP, ZERO, Vector, add, apply, cross, dot, norm, sub, times, unit

# Of the thrust: the thrusters' force over which the kink in their mass flow is rounded, in slopes
LIGHT_FIRING = 1e-3


@inner
def _force_over_airspeed(drag: Vector, air: Vector, speed: float) -> Vector:
    """The force over the airspeed, for a velocity through the `air` in the body frame."""
    return drag[2] * speed - drag[0] * air[0], -drag[1] * air[1], -drag[1] * air[2]


@inner
def aero_force(drag: Vector, wind: Vector, x: State) -> Vector:
    """Return a = −½ ρ S ‖v − w‖ C_A Rᵀ (v − w), in the body frame."""
    air = sub(x.velocity, wind)
    return times(
        norm(air), _force_over_airspeed(drag, rotate(conjugate(x.attitude), air), norm(air))
    )


@inner
def rigid_body(model: Model, x: State, u: Control, aero: Vector) -> State:
    """Return ẋ under a thrust T, a torque M and an aerodynamic force A, all in the body frame.

    ṁ = −α‖T‖ − β − γ‖M‖₁,  ṙ = v,  v̇ = R (T + A) / m + g,  q̇ = ½ q ⊗ ω,
    J ω̇ = r_T × T + M + r_cp × A − ω × J ω.  An engine that is off uses no propellant.
    """
    magnitude, firing = norm(u.thrust), abs(u.torque[0]) + abs(u.torque[1]) + abs(u.torque[2])
    flow = model.flow_per_thrust * magnitude + model.flow_of_back_pressure if magnitude else 0.0
    force = rotate(x.attitude, add(u.thrust, aero))
    torque = add(cross(model.gimbal_point, u.thrust), cross(model.center_of_pressure, aero))
    gyroscopic = cross(x.rate, apply(model.inertia, x.rate))
    return State(
        -flow - model.flow_per_torque * firing,
        x.velocity,
        sub(times(1.0 / x.mass, force), times(model.gravity, UP)),
        quaternion_derivative(x.attitude, x.rate),
        apply(model.inverse_inertia, sub(add(torque, u.torque), gyroscopic)),
    )


@inner
def _from_loads(model: Model, x: State, force: Vector, torque: Vector) -> State:
    """Return the part of ẋ that comes from a force and a torque in the body frame."""
    acceleration = times(1.0 / x.mass, rotate(x.attitude, force))
    return State(0.0, ZERO, acceleration, STILL.attitude, apply(model.inverse_inertia, torque))


@large
def _further_terms(model: Model, x: State, fins: Vector) -> State:
    terms = planet_terms(model.planet, model.gravity, x) if model.planet else STILL
    if not model.surfaces.present:
        return terms
    force, torque = surface_loads(model.surfaces, model.wind, x, fins)
    return euler_step(terms, 1.0, _from_loads(model, x, force, torque))


@inner
def equations_of_motion(model: Model, x: State, u: Control, aero: Vector) -> State:
    """Return the rigid body's ẋ, with any further terms."""
    derivative = rigid_body(model, x, u, aero)
    if model.planet or model.surfaces.present:
        return euler_step(derivative, 1.0, _further_terms(model, x, u.fins))
    return derivative


@large
def surfaces_differential(model: Model, x: State, fins: Vector, dx: State, dfins: Vector) -> State:
    """Return what the fins and damping add to `derivative_differential`."""
    force = surface_loads(model.surfaces, model.wind, x, fins)[0]
    dforce, dtorque = surface_loads_differential(model.surfaces, model.wind, x, fins, dx, dfins)
    turned = rotate_differential(
        x.attitude, force, dx.attitude, sub(dforce, times(dx.mass / x.mass, force))
    )
    turning = apply(model.inverse_inertia, dtorque)
    return State(0.0, ZERO, times(1.0 / x.mass, turned), STILL.attitude, turning)


@inner
def specific_force(model: Model, x: State, u: Control) -> Vector:
    """Return what an accelerometer at the centre of mass reads, in the body frame."""
    force = add(u.thrust, aero_force(model.drag, model.wind, x))
    if model.surfaces.present:
        force = add(force, surface_loads(model.surfaces, model.wind, x, u.fins)[0])
    return times(1.0 / x.mass, force)


@inner
def state_derivative(model: Model, x: State, u: Control) -> State:
    """Return ẋ = f(x, u), in the model's own wind."""
    return equations_of_motion(model, x, u, aero_force(model.drag, model.wind, x))


@inner
def light_flow(model: Model, mass: float, u: Control) -> float:
    """Return the mass flow below which the thrusters count as hardly firing. With the engine off,
    the weight stands in for the thrust."""
    thrust = norm(u.thrust)
    return (
        LIGHT_FIRING * model.flow_per_thrust * (thrust if thrust else mass * model.gravity) + 1e-300
    )


@inner
def _flow_gradient(model: Model, mass: float, u: Control) -> Vector:
    """Of γ‖M‖₁. At a kink the true slope would flip from one iterate to the next."""
    (x, y, z), light = times(model.flow_per_torque, u.torque), light_flow(model, mass, u)
    signs = x / max(abs(x), light), y / max(abs(y), light), z / max(abs(z), light)
    return times(model.flow_per_torque, signs)


@inner
def derivative_differential(model: Model, x: State, u: Control, dx: State, du: Control) -> State:
    """Return (∂f/∂x) dx + (∂f/∂u) du: the Jacobians of `rigid_body`, applied to one
    direction."""
    air = sub(x.velocity, model.wind)
    to_body, dto_body = conjugate(x.attitude), conjugate(dx.attitude)
    body_air = rotate(to_body, air)
    dbody_air = rotate_differential(to_body, air, dto_body, dx.velocity)
    speed, dspeed = norm(air), dot(unit(air), dx.velocity)
    pushed = _force_over_airspeed(model.drag, body_air, speed)
    aero = times(speed, pushed)
    daero = add(
        times(dspeed, pushed), times(speed, _force_over_airspeed(model.drag, dbody_air, dspeed))
    )

    force = rotate(x.attitude, add(u.thrust, aero))
    dforce = rotate_differential(
        x.attitude, add(u.thrust, aero), dx.attitude, add(du.thrust, daero)
    )
    dtorque = add(cross(model.gimbal_point, du.thrust), cross(model.center_of_pressure, daero))
    dgyroscopic = add(
        cross(dx.rate, apply(model.inertia, x.rate)), cross(x.rate, apply(model.inertia, dx.rate))
    )
    dflow = model.flow_per_thrust * dot(unit(u.thrust), du.thrust)
    per_mass = 1.0 / x.mass
    return State(
        -dflow - dot(_flow_gradient(model, x.mass, u), du.torque),
        dx.velocity,
        times(per_mass, sub(dforce, times(dx.mass * per_mass, force))),
        add_scaled(
            quaternion_derivative(dx.attitude, x.rate),
            1.0,
            quaternion_derivative(x.attitude, dx.rate),
        ),
        apply(model.inverse_inertia, sub(add(dtorque, du.torque), dgyroscopic)),
    )
