"""Slosh in one tank: a spherical pendulum that is fully coupled to the body."""

import math
from typing import Self

from simlab.model.slosh import WAVE_PER_ANGLE, XI, Cylinder, Pendulum, pendulum_of
from simlab.model.variation import center_of_mass_at
from simlab.numerics.compiled import inner
from simlab.numerics.vectors import UP, ZERO, Vector, add, cross, dot, norm, sub, times, unit
from simlab.plant.data import Data, propellant_mass
from simlab.plant.effect import Coordinate, Effect, Setup, output, unrecorded_state
from simlab.support.arrays import Array2D
from simlab.support.key_types import (
    Angles,
    Fraction,
    Name,
    NonNegative,
    Number,
    Positive,
    Table,
    key,
)

PHASE_PER_STEP = 0.15  # radians of the pendulum's swing, in one integration step
# The model holds while the acceleration along the axis is at least this share of that of full
# thrust on the full vehicle, and the wave at the wall is no higher than this share of the radius.
LEAST_ACCELERATION, HIGHEST_WAVE = 0.01, 0.25
NEGLIGIBLE_MASS = 0.01  # of the vehicle's. A wave of any more must also leave the floor covered.


class Slosh(Effect):
    """The slosh mass m hangs at r = hinge + L n, and moves through the tank at u = L ṅ.

    The rod gives it only a force along n. So it adds m g gᵀ to the mass matrix, with g = (n, r ×
    n), in the place of the point at rest that the vehicle's stated mass and inertia hold. The mass,
    the hinge and L follow the fill level as if that changed slowly.
    """

    class Keys(Table):
        name: Name = key("", "by which keys and results refer to it")
        radius: Positive = key("m", "of an upright cylinder on body x")
        floor: Number = key("m", "body x of its floor")
        density: Positive = key("kg/m^3", "of the liquid")
        share: Fraction = key("1", "of the mass above vehicle.dry_mass that is in it", 1.0)
        damping: NonNegative = key("1", "damping ratio of the first mode", 0.0)
        initial_slosh_deg: Angles = key("deg", "its swing toward body y and z", (0.0, 0.0))

    tank: Cylinder
    damping: float
    dry_mass: float
    least_acceleration: float
    direction: Vector = unrecorded_state("direction_rate")  # n
    direction_rate: Vector
    velocity: Vector = unrecorded_state("acceleration")  # u
    acceleration: Vector

    # `couple` leaves these for the later hooks.
    pendulum: Pendulum
    place: Vector  # r
    inertial: Vector  # the centripetal and Coriolis accelerations, less the damping's
    frequency: float  # no motion of it is faster

    checked: float  # the time up to which the next two are summed
    time_in_free_fall: float
    time_with_large_waves: float
    slosh_deg: tuple[float, float] = output("deg", "slosh angle", "body_yz")

    @classmethod
    def build(cls, keys: Keys, setup: Setup) -> Self:
        vehicle, (y, z) = setup.scenario.vehicle, map(math.radians, keys.initial_slosh_deg)
        angle, full = math.hypot(y, z), setup.scenario.engine.max_thrust / vehicle.wet_mass
        fastest = math.sqrt(XI * full / keys.radius) * max(2 * keys.damping, 1.0)
        setup.require_step("damping" if keys.damping > 1 else "radius", PHASE_PER_STEP / fastest)
        return cls(
            tank=Cylinder(keys.radius, keys.floor, keys.density, keys.share),
            damping=keys.damping,
            frequency=fastest,
            dry_mass=vehicle.dry_mass,
            least_acceleration=LEAST_ACCELERATION * full,
            direction=sub(times(math.sin(angle), unit((0.0, y, z))), times(math.cos(angle), UP)),
        )

    def coordinates(self, prefix: str) -> list[Coordinate]:
        """The y and z of n, which are the angles of a small swing, and those of u."""
        parts = (
            ("", "rad", "direction", "direction_rate"),
            ("_velocity", "m/s", "velocity", "acceleration"),
        )
        return [
            Coordinate(
                f"{prefix}_slosh{ending}_{axis}",
                unit,
                *(self.addresses_of(each)[k] for each in fields),
            )
            for ending, unit, *fields in parts
            for k, axis in ((1, "y"), (2, "z"))
        ]

    def constrain(self) -> None:
        (_, y, z), (_, u_y, u_z) = self.direction, self.velocity
        down = math.sqrt(1.0 - y**2 - z**2)
        self.direction, self.velocity = (-down, y, z), ((y * u_y + z * u_z) / down, u_y, u_z)

    def couple(self, data: Data) -> None:
        self.pendulum = pendulum_of(self.tank, propellant_mass(data, self.dry_mass))
        mass, station, length, _ = self.pendulum
        n, u, rate = unit(self.direction), self.velocity, data.state.rate
        rate = ZERO if data.holds_attitude else rate
        rest = sub(times(station, UP), center_of_mass_at(data.model.vehicle, data.state.mass))
        self.place = r = add(rest, times(length, add(n, UP)))
        natural = math.sqrt(max(data.specific_force[0], 0.0) / length)
        self.frequency = math.sqrt(norm(data.specific_force) / length) * max(2 * self.damping, 1.0)
        self.frequency += norm(u) / length + norm(rate)
        drag = times(2 * self.damping * natural, u)
        self.inertial = add(cross(rate, add(cross(rate, r), times(2.0, u))), drag)

        _add_pendulum(data.mass_matrix, mass, rest, n, cross(r, n))
        at_rest = times(mass, cross(rate, cross(rate, rest)))
        along = dot(u, u) / length - dot(n, self.inertial)
        reaction = times(mass, add(times(along, n), drag))
        data.force = add(data.force, add(at_rest, reaction))
        data.torque = add(data.torque, add(cross(rest, at_rest), cross(r, reaction)))

    def rates(self, data: Data) -> None:
        n, u, length = unit(self.direction), self.velocity, self.pendulum.length
        carried = add(data.specific_force, cross(data.angular_acceleration, self.place))
        carried = add(carried, self.inertial)
        self.acceleration = sub(times(dot(n, carried) - dot(u, u) / length, n), carried)
        self.direction_rate = times(1.0 / length, u)

    def sense(self, data: Data) -> None:
        n = self.direction
        across = (0.0, n[1], n[2])
        _, y, z = times(math.degrees(math.atan2(norm(across), -n[0])), unit(across))
        self.slosh_deg = y, z

    def update(self, data: Data) -> None:
        n = self.direction = unit(self.direction)
        self.velocity = sub(self.velocity, times(dot(n, self.velocity), n))
        span, self.checked = data.time - self.checked, data.time
        if self.pendulum.mass and not data.touched_down:
            wave = WAVE_PER_ANGLE * math.atan2(math.hypot(n[1], n[2]), -n[0])
            matters = self.pendulum.mass > NEGLIGIBLE_MASS * data.state.mass
            bares_floor = matters and wave * self.tank.radius > self.pendulum.depth
            self.time_with_large_waves += span * (wave > HIGHEST_WAVE or bares_floor)
            self.time_in_free_fall += span * (data.specific_force[0] < self.least_acceleration)
        if self.frequency * data.longest_step > PHASE_PER_STEP:
            data.longest_step = max(PHASE_PER_STEP / self.frequency, 1e-4 * data.longest_step)

    def results(self) -> dict[str, float]:
        return {
            "slosh_free_fall_time": self.time_in_free_fall,
            "slosh_large_wave_time": self.time_with_large_waves,
        }


@inner
def _add_pendulum(matrix: Array2D, mass: float, rest: Vector, n: Vector, moment: Vector) -> None:
    """Add m g gᵀ for g = (n, moment), and take away the mass matrix of a point at `rest`."""
    (x, y, z), square = rest, dot(rest, rest)
    skew = ((0.0, -z, y), (z, 0.0, -x), (-y, x, 0.0))
    for i in range(3):
        for j in range(3):
            coupling = mass * (moment[i] * n[j] - skew[i][j])
            matrix[3 + i, j] += coupling
            matrix[j, 3 + i] += coupling
            matrix[i, j] += mass * (n[i] * n[j] - (i == j))
            matrix[3 + i, 3 + j] += mass * (
                moment[i] * moment[j] + rest[i] * rest[j] - square * (i == j)
            )
