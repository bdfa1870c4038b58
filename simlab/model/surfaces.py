"""The aerodynamic loads that depend on the body rate: those of the fins, and damping.

    F = ½ ρ S C V (V δ − v⊥)   across the body, at the fins' station
    M = ¼ ρ V S ℓ² C ω         about each axis

v⊥ is the cross-flow at that station, which the body rate adds to.
"""

from typing import NamedTuple

from simlab.model.state import State
from simlab.numerics.compiled import inner
from simlab.numerics.rotations import conjugate, rotate, rotate_differential
from simlab.numerics.vectors import UP, Vector, add, cross, dot, norm, sub, times, unit


class Surfaces(NamedTuple):
    """The coefficients of the fins and of damping."""

    present: bool  # whether the vehicle has either
    normal: float  # ½ ρ S C
    station: float
    damping: Vector  # ¼ ρ S ℓ² (C_lp, C_mq, C_nr)


@inner
def scaled_surfaces(surfaces: Surfaces, density: float, normal: float, shift: float) -> Surfaces:
    """Return them with factors on the density and on the fins' coefficient, and with the centre
    of mass moved by `shift` along body x."""
    return Surfaces(
        surfaces.present,
        density * normal * surfaces.normal,
        surfaces.station - shift,
        times(density, surfaces.damping),
    )


@inner
def _cross_flow(surfaces: Surfaces, air: Vector, rate: Vector) -> Vector:
    return 0.0, air[1] + surfaces.station * rate[2], air[2] - surfaces.station * rate[1]


@inner
def fin_force(surfaces: Surfaces, air: Vector, rate: Vector, angles: Vector) -> Vector:
    """Return the fins' force, for a velocity through the `air` in the body frame."""
    speed = norm(air)
    incidence = sub(times(speed, angles), _cross_flow(surfaces, air, rate))
    return times(surfaces.normal * speed, incidence)


@inner
def _torque(surfaces: Surfaces, force: Vector, rate_by_speed: Vector) -> Vector:
    (x, y, z), (p, q, r) = surfaces.damping, rate_by_speed
    return add(cross(times(surfaces.station, UP), force), (x * p, y * q, z * r))


@inner
def surface_loads(
    surfaces: Surfaces, wind: Vector, x: State, angles: Vector
) -> tuple[Vector, Vector]:
    """Return the force and the torque, in the body frame."""
    air = rotate(conjugate(x.attitude), sub(x.velocity, wind))
    force = fin_force(surfaces, air, x.rate, angles)
    return force, _torque(surfaces, force, times(norm(air), x.rate))


@inner
def surface_loads_differential(
    surfaces: Surfaces, wind: Vector, x: State, angles: Vector, dx: State, dangles: Vector
) -> tuple[Vector, Vector]:
    """Return the derivative of `surface_loads` along (dx, dangles)."""
    to_body, through = conjugate(x.attitude), sub(x.velocity, wind)
    air = rotate(to_body, through)
    dair = rotate_differential(to_body, through, conjugate(dx.attitude), dx.velocity)
    speed, dspeed = norm(air), dot(unit(air), dair)
    by_speed = sub(times(2 * speed, angles), _cross_flow(surfaces, air, x.rate))
    by_flow = sub(times(speed, dangles), _cross_flow(surfaces, dair, dx.rate))
    dforce = times(surfaces.normal, add(times(dspeed, by_speed), times(speed, by_flow)))
    return dforce, _torque(surfaces, dforce, add(times(dspeed, x.rate), times(speed, dx.rate)))
