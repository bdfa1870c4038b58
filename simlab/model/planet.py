"""Flight over a round, turning planet, in the frame of the local vertical.

The position is the height, and the azimuthal equidistant map of the ground about the pad: its
length is the distance along a great circle. The local frame is the pad's, carried along that
circle. So a flight straight at the pad keeps its heading, and a pole is a place like any other.
The velocity is relative to the ground, and the body rate stays inertial. With r = R + h,

    v̇ = F/m − (GM / r²) up − (2 Ω + ω_t) × v − Ω × (Ω × r up)
    q̇ = ½ q ⊗ ω − ½ (Ω + ω_t) ⊗ q

where ω_t, the transport rate, is how fast the local frame turns as it moves over the ground.
"""

import math
from typing import NamedTuple

from simlab.model.state import State
from simlab.numerics.addresses import pin, pinned
from simlab.numerics.compiled import inner, large
from simlab.numerics.rotations import conjugate, multiply, rotate
from simlab.numerics.vectors import UP, ZERO, Vector, add, cross, dot, norm, read, sub, times, unit


class LocalFrame(NamedTuple):
    """What the planet does to a point that moves in the local frame."""

    position_rate: Vector
    acceleration: Vector  # in free fall
    rate: Vector  # of the frame itself, Ω + ω_t


def pin_planet(sphere: tuple[float, float, float], latitude_deg: float) -> int:
    """Return an address at which compiled code can read a planet's radius, GM and rotation."""
    (radius, parameter, rate), latitude = sphere, math.radians(latitude_deg)
    return pin([radius, parameter, rate * math.sin(latitude), 0.0, rate * math.cos(latitude)])


@large
def local_frame(planet: int, position: Vector, velocity: Vector) -> LocalFrame:
    """Return the motion of a point in free fall, and of its frame, over the pinned planet."""
    numbers = pinned(planet)
    radius, track = numbers[0], (0.0, position[1], position[2])
    distance, angle, across = radius + position[0], norm(track) / radius, cross(UP, unit(track))
    cos, sin = math.cos(angle / 2), math.sin(angle / 2)
    spin = rotate((cos, 0.0, -sin * across[1], -sin * across[2]), read(numbers, 2))
    sideways = dot(velocity, across)
    stretch = angle / (2 * sin * cos) - 1.0 if angle else 0.0  # of the map, across the track
    _, east, north = times(radius / distance, add(velocity, times(stretch * sideways, across)))
    twist = times(sin / cos * sideways, UP)
    rate = add(spin, times(1.0 / distance, sub(cross(UP, velocity), twist)))
    apparent = add(cross(add(spin, rate), velocity), cross(spin, cross(spin, times(distance, UP))))
    falling = sub(times(-numbers[1] / distance**2, UP), apparent)
    return LocalFrame((velocity[0], east, north), falling, rate)


@large
def planet_terms(planet: int, gravity: float, x: State) -> State:
    """Return what a planet adds to the ẋ of flight over a flat ground with this gravity."""
    position_rate, acceleration, (up, east, north) = local_frame(planet, x.position, x.velocity)
    return State(
        0.0,
        sub(position_rate, x.velocity),
        add(acceleration, times(gravity, UP)),
        multiply((0.0, -up / 2, -east / 2, -north / 2), x.attitude),
        ZERO,
    )


@inner
def rate_over_ground(planet: int, x: State) -> Vector:
    """Return the body rate less the rotation of any planet."""
    if not planet:
        return x.rate
    return sub(x.rate, rotate(conjugate(x.attitude), local_frame(planet, x.position, ZERO).rate))


@inner
def support(planet: int, gravity: float, position: Vector) -> Vector:
    """Return the specific force of a body at rest, which is upward over a flat ground."""
    if not planet:
        return times(gravity, UP)
    return times(-1.0, local_frame(planet, position, ZERO).acceleration)
