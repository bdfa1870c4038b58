"""The coefficients of the equations of motion: the vehicle's, and the air's."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from simlab.model.atmosphere import Ambient, Atmosphere
from simlab.model.surfaces import Surfaces, scaled_surfaces
from simlab.numerics.addresses import pin, pinned
from simlab.numerics.compiled import inner
from simlab.numerics.vectors import ZERO, Matrix, Vector, add, norm, read, sub, times


class Variation(NamedTuple):
    """How a model's coefficients change from those of a full vehicle at the pad's height."""

    wet_mass: float
    per_propellant: float  # one over all of it; 0 if burning it moves nothing
    inertia: Matrix  # its change by the time that the tanks are empty
    center_of_mass: Vector  # likewise
    air: Atmosphere
    table: int  # the address of an `aero_table.Grid`, or 0
    rounding: float  # of its corners
    typical: Vector  # its values that `drag` and `center_of_pressure` stand for
    arm_share: float  # the share of its centre of pressure's travel that acts
    fin_curve: int  # the address of the fins' coefficient over Mach number, or 0


def pin_variation(variation: Variation) -> int:
    """Return an address at which compiled code can read a variation."""
    return pin(
        np.concatenate(
            [np.hstack(each) if isinstance(each, tuple) else [each] for each in variation]
        )
    )


@inner
def variation_at(address: int) -> Variation:
    """Return the variation that `pin_variation` has put at an address."""
    n = pinned(address)
    inertia = read(n, 2), read(n, 5), read(n, 8)
    air = Atmosphere(n[14], n[15], Ambient(n[16], n[17], n[18]))
    return Variation(
        n[0], n[1], inertia, read(n, 11), air, int(n[19]), n[20], read(n, 21), n[24], int(n[25])
    )


class Model(NamedTuple):
    """The coefficients of the equations of motion."""

    flow_per_thrust: float  # α = 1 / (Isp g₀)
    flow_of_back_pressure: float  # β = α P A_nozzle
    flow_per_torque: float  # γ = 1 / (arm Isp g₀), for the thrusters
    gravity: float  # at the pad
    inertia: Matrix  # J
    inverse_inertia: Matrix
    gimbal_point: Vector  # r_T
    center_of_pressure: Vector  # r_cp
    drag: Vector  # ½ ρ S × (axial, lateral, and an axial coefficient that no angle changes)
    wind: Vector
    surfaces: Surfaces
    planet: int  # the address of a round one, or 0
    # The address of its `Variation`. It is 0 if these are constant, with no surfaces or planet.
    variation: int


class Propulsion(NamedTuple):
    """What a phase's engine changes in a model."""

    flow_per_thrust: float
    flow_of_back_pressure: float
    # Of its gimbal point from the last phase's, where other engines of a cluster are lit
    offset_y: float = 0.0
    offset_z: float = 0.0


def propulsions_of(models: Sequence[Model]) -> list[Propulsion]:
    """Return what the model of each phase has in the place of the last one's."""
    last = models[-1].gimbal_point
    return [Propulsion(*each[:2], *sub(each.gimbal_point, last)[1:]) for each in models]


def with_aero_torque(model: Model, share: float) -> Model:
    """Return the model with a share of its aerodynamic torque. At 0 it has none at any mass."""
    present, normal, station, damping = model.surfaces
    surfaces = Surfaces(present, normal, share * station, times(share, damping))
    center = times(share, model.center_of_pressure)
    model = model._replace(center_of_pressure=center, surfaces=surfaces)
    if not model.variation:
        return model
    old = variation_at(model.variation)
    moved = old.center_of_mass if share else ZERO
    variation = old._replace(arm_share=share * old.arm_share, center_of_mass=moved)
    return model._replace(variation=pin_variation(variation))


def without_air(model: Model) -> Model:
    """Return the model in vacuum."""
    return model._replace(drag=ZERO, surfaces=scaled_surfaces(model.surfaces, 0.0, 1.0, 0.0))


@inner
def aero_frequency(model: Model, mass: float, speed: float) -> float:
    """Return the rate of the fastest aerodynamic motion: weathercocking, and slowing by drag and
    by damping."""
    speed += norm(model.wind)
    drag, (_, fins, station, damping) = max(model.drag), model.surfaces
    stiffness = (drag * norm(model.center_of_pressure) + fins * abs(station)) * speed**2
    inverse = model.inverse_inertia
    per_inertia = max(inverse[1][1], inverse[2][2])
    slowing = (fins * station**2 - min(damping[1], damping[2])) * per_inertia
    slowing = max(slowing, -damping[0] * inverse[0][0]) + 2 * drag / mass
    return math.sqrt(stiffness * per_inertia) + slowing * speed


@inner
def with_propulsion(m: Model, per_thrust: float, back_pressure: float, y: float, z: float) -> Model:
    """Return the same vehicle with another engine, which has the numbers of a `Propulsion`."""
    point = add(m.gimbal_point, (0.0, y, z))
    return Model(
        per_thrust,
        back_pressure,
        m[2],
        m[3],
        m[4],
        m[5],
        point,
        m[7],
        m[8],
        m[9],
        m[10],
        m[11],
        m[12],
    )


@inner
def in_wind(m: Model, wind: Vector) -> Model:
    """Return the same model in another wind."""
    return Model(m[0], m[1], m[2], m[3], m[4], m[5], m[6], m[7], m[8], wind, m[10], m[11], m[12])


@inner
def angular_acceleration_per_torque(model: Model) -> float:
    """Return the angular acceleration from a unit torque, about the slower of pitch and yaw."""
    return 1.0 / max(model.inertia[1][1], model.inertia[2][2])


@inner
def angular_acceleration_per_force(model: Model) -> float:
    """Return the angular acceleration from a unit side thrust, about the slower of pitch and
    yaw."""
    return abs(model.gimbal_point[0]) * angular_acceleration_per_torque(model)
