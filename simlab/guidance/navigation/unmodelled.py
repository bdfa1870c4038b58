"""The loads that the data sheet tells of, and that plans leave out: those of slosh.

Each tank has a linear pendulum, which the measured accelerations drive. The estimator then does not
take its force for a gust, and the autopilot cancels its torque and damps it.
"""

import math

import numpy as np

from simlab.model.building import model_of
from simlab.model.slosh import Cylinder, pendulum_of
from simlab.model.state import State
from simlab.model.variation import center_of_mass_at, coefficients_at
from simlab.model.vehicle import Model
from simlab.numerics.compiled import address_of, inner
from simlab.numerics.structs import Struct
from simlab.numerics.vectors import (
    UP,
    ZERO,
    Vector,
    add,
    apply,
    cross,
    norm,
    read,
    sub,
    times,
    write,
)
from simlab.scenario import Scenario
from simlab.support.arrays import Array, Array2D

# The columns of a tank's row: its `Cylinder`, its damping ratio, the displacement of its slosh mass
# and the velocity of that, and the sigma of the swing that it started with, as that dies away
DAMPING, DISPLACEMENT, VELOCITY, UNKNOWN, COLUMNS = 4, 5, 8, 11, 12
DOUBT = 0.5  # the share of these loads that counts as noise: their models' errors last
# Times the attitude bandwidth. Faster slosh hardly turns the vehicle, and cancelling its torque
# late would feed it.
CANCELLED_BELOW = 2.0
CANCELLED_COUPLING = 0.1  # above it, the side force that cancels the torque drives the liquid
ADDED_DAMPING = 0.025  # to the damping ratio of each tank. More costs attitude near the ground.
RESTORED = 2.0  # times the damping that the attitude loop takes, as the actuator's lag takes more
COUPLED_LEAD = 0.5  # radians, at most: strongly coupled slosh is faster than the tank's own
LOOP_DAMPING = 1.7  # twice the damping ratio of the attitude loop
NEGLIGIBLE_MASS = 0.005  # of the vehicle's: a slosh mass that is not worth damping
PHASE_PER_STEP, MOST_STEPS = 0.2, 50  # radians of a pendulum's swing, in a step of its integration


class Drive(Struct):
    """What was measured over one control step."""

    state: State  # at its end
    wind: Vector
    specific_force: Vector  # of the centre of mass
    angular_acceleration: Vector
    span: float


class UnmodelledLoads(Struct):
    """The function at `follow` takes in a `Drive`, and gives what those loads add."""

    follow: int
    own_address: int
    drive: Drive
    model: Model
    dry_mass: float
    tanks: Array2D

    specific_force: Vector  # their mean over the step,
    angular_acceleration: Vector
    force_sigma: float  # how far each may be wrong,
    turning_sigma: float
    to_cancel: Vector  # and the angular acceleration that they will give after `lead`
    lead: float
    bandwidth: float  # of the attitude loop
    by_torque: bool


def unmodelled_loads_of(known: Scenario) -> UnmodelledLoads | None:
    """Return the follower of a vehicle's slosh, or None if it has no tanks."""
    if not known.tanks:
        return None
    rows, propellant = (
        np.zeros((len(known.tanks), COLUMNS)),
        known.vehicle.wet_mass - known.vehicle.dry_mass,
    )
    for row, tank in zip(rows, known.tanks, strict=True):
        cylinder = Cylinder(tank.radius, tank.floor, tank.density, tank.share)
        swing = pendulum_of(cylinder, propellant).length * np.sin(
            np.radians(tank.initial_slosh_deg)
        )
        row[:VELOCITY] = *cylinder, tank.damping, 0.0, *swing
        row[UNKNOWN] = math.radians(known.errors.of(f"tanks.{tank.name}.initial_slosh_deg").max())
    loads = UnmodelledLoads(
        follow=address_of(follow, UnmodelledLoads._numba_type_, Drive._numba_type_),
        drive=Drive(),
        model=model_of(known),
        dry_mass=known.vehicle.dry_mass,
        tanks=rows,
    )
    loads.own_address = loads.address
    return loads


def follow(loads: UnmodelledLoads, drive: Drive) -> None:
    """Move each pendulum through a step, and sum the loads."""
    x, along = drive.state, max(drive.specific_force[0], 0.0)
    here = coefficients_at(loads.model, drive.wind, x)
    per_inertia, damping = here.inverse_inertia, ZERO
    force, torque, coming, force_sigma, torque_sigma = ZERO, ZERO, ZERO, 0.0, 0.0
    for i in range(len(loads.tanks)):
        row = loads.tanks[i]
        mass, station, length, _ = pendulum_of(
            Cylinder(row[0], row[1], row[2], row[3]), x.mass - loads.dry_mass
        )
        place = sub(times(station, UP), center_of_mass_at(loads.model, x.mass))
        _, y, z = add(drive.specific_force, cross(drive.angular_acceleration, place))
        before, frequency = (
            (read(row, DISPLACEMENT), read(row, VELOCITY)),
            math.sqrt(along / length),
        )
        _swing(row, frequency, length, (0.0, y, z), drive.span)
        moved, velocity = read(row, DISPLACEMENT), read(row, VELOCITY)
        reaction = times(-mass / drive.span, sub(velocity, before[1]))
        weight = times(-mass * along, UP)
        own = add(cross(place, reaction), cross(times(0.5, add(before[0], moved)), weight))
        force, torque = add(force, reaction), add(torque, own)
        steady = cross(times(-length * mass, UP), drive.specific_force)
        swinging = add(times(frequency**2, moved), (0.0, y, z))  # ω² x, less its steady part
        ahead = add(swinging, times(loads.lead * frequency**2, velocity))
        # A gimbal turns the vehicle about its centre of percussion, and a torque about its centre
        # of mass. The coupling is the tank's acceleration from cancelling a unit of the liquid's.
        gyration2 = here.inertia[1][1] / x.mass
        arm = place[0] if loads.by_torque else place[0] + gyration2 / here.gimbal_point[0]
        coupling = arm * (place[0] + length) * mass * per_inertia[1][1]
        share = 1.0 / (1.0 + (frequency / (CANCELLED_BELOW * loads.bandwidth)) ** 4)
        share /= 1.0 + (coupling / CANCELLED_COUPLING) ** 2
        coming = add(
            coming, add(steady, cross(add(place, times(length, UP)), times(share * mass, ahead)))
        )
        if mass > NEGLIGIBLE_MASS * x.mass and frequency:
            wanted = _damping(loads, (1.0 - share) * coupling, frequency, swinging, velocity)
            damping = add(damping, cross(UP, times(arm / (arm**2 + gyration2 / 4), wanted)))
        amplitude = math.hypot(frequency**2 * norm(moved), frequency * norm(velocity))
        doubt = mass * (DOUBT * amplitude + along * row[UNKNOWN])
        force_sigma += doubt
        torque_sigma += doubt * max(abs(place[0] + length), abs(place[0]))
    loads.specific_force, loads.force_sigma = times(1.0 / x.mass, force), force_sigma / x.mass
    loads.angular_acceleration, loads.to_cancel = (
        apply(per_inertia, torque),
        sub(apply(per_inertia, coming), damping),
    )
    loads.turning_sigma = torque_sigma * max(per_inertia[1][1], per_inertia[2][2])


@inner
def _damping(
    loads: UnmodelledLoads, coupling: float, frequency: float, swinging: Vector, velocity: Vector
) -> Vector:
    """Return the acceleration that moves a tank with its liquid, and so damps the slosh.

    The attitude loop opposes the slosh's torque late. With a negative coupling, as between the
    centres of mass and of percussion, that takes damping away, which is given back. The phase
    makes up for the actuator's lag, and for the loop's reaction.
    """
    ratio = loads.bandwidth / frequency
    real, imaginary = 1.0 - ratio**2, LOOP_DAMPING * ratio
    taken = max(-coupling, 0.0) * imaginary / (real**2 + imaginary**2) / 2
    lead = frequency * loads.lead - math.atan2(imaginary, real)
    lead += COUPLED_LEAD * taken / (taken + ADDED_DAMPING)
    phased = sub(times(frequency * math.cos(lead), velocity), times(math.sin(lead), swinging))
    return times(2 * (ADDED_DAMPING + RESTORED * taken), phased)


@inner
def _swing(row: Array, frequency: float, length: float, across: Vector, span: float) -> None:
    """Integrate ẍ + 2 ζ ω ẋ + ω² x = −a by the leapfrog rule, with the damping taken implicitly."""
    x, v, decay = read(row, DISPLACEMENT), read(row, VELOCITY), row[DAMPING] * frequency
    steps = min(int(frequency * span / PHASE_PER_STEP) + 1, MOST_STEPS)
    h = span / steps
    for _ in range(steps):
        x = add(x, times(h / 2, v))
        pull = add(across, times(frequency**2, x))
        v = times(1.0 / (1.0 + decay * h), sub(times(1.0 - decay * h, v), times(h, pull)))
        x = add(x, times(h / 2, v))
    within = min(length / (norm(x) + 1e-300), 1.0)  # in free fall it would drift without end
    write(row, DISPLACEMENT, times(within, x))
    write(row, VELOCITY, times(within, v))
    row[UNKNOWN] *= math.exp(-decay * span)
