"""The coefficients of the equations of motion: the vehicle's, and the air's."""

from typing import NamedTuple

import numpy as np

from simlab.model.atmosphere import Ambient
from simlab.numerics.addresses import pin, pinned
from simlab.numerics.compiled import inner
from simlab.numerics.vectors import ZERO, Matrix, Vector, read, times


class Variation(NamedTuple):
    """How a model's coefficients change from those of a full vehicle at the pad's height."""

    wet_mass: float
    per_propellant: float  # one over all of it; 0 if burning it moves nothing
    inertia: Matrix  # its change by the time that the tanks are empty
    center_of_mass: Vector  # likewise
    pad_elevation: float  # in the standard atmosphere; NaN in a constant one
    at_pad: Ambient
    table: int  # the address of an `aero_table.Grid`, or 0
    rounding: float  # of its corners
    typical: Vector  # its values that `drag` and `center_of_pressure` stand for
    arm_share: float  # the share of its centre of pressure's travel that acts


def pin_variation(variation: Variation) -> int:
    """Return an address at which compiled code can read a variation."""
    return pin(np.concatenate([np.ravel(each) for each in variation]))


@inner
def variation_at(address: int) -> Variation:
    """Return the variation that `pin_variation` has put at an address."""
    n = pinned(address)
    inertia, air = (read(n, 2), read(n, 5), read(n, 8)), Ambient(n[15], n[16], n[17])
    return Variation(
        n[0], n[1], inertia, read(n, 11), n[14], air, int(n[18]), n[19], read(n, 20), n[23]
    )


class Model(NamedTuple):
    """The coefficients of the equations of motion."""

    flow_per_thrust: float  # α = 1 / (Isp g₀)
    flow_of_back_pressure: float  # β = α P A_nozzle
    flow_per_torque: float  # γ = 1 / (arm Isp g₀), for the thrusters
    gravity: float
    inertia: Matrix  # J
    inverse_inertia: Matrix
    gimbal_point: Vector  # r_T
    center_of_pressure: Vector  # r_cp
    drag: Vector  # ½ ρ S × (axial, lateral, and an axial coefficient that no angle changes)
    wind: Vector
    variation: int  # the address of its `Variation`, or 0 if all of these are constant


def with_aero_torque(model: Model, share: float) -> Model:
    """Return the model with a share of its aerodynamic torque. At 0 it has none at any mass."""
    model = model._replace(center_of_pressure=times(share, model.center_of_pressure))
    if not model.variation:
        return model
    old = variation_at(model.variation)
    moved = old.center_of_mass if share else ZERO
    variation = old._replace(arm_share=share * old.arm_share, center_of_mass=moved)
    return model._replace(variation=pin_variation(variation))


@inner
def with_flows(m: Model, per_thrust: float, of_back_pressure: float) -> Model:
    """Return the same vehicle with another engine."""
    return Model(
        per_thrust, of_back_pressure, m[2], m[3], m[4], m[5], m[6], m[7], m[8], m[9], m[10]
    )


@inner
def angular_acceleration_per_torque(model: Model) -> float:
    """Return the angular acceleration from a unit torque, about the slower of pitch and yaw."""
    return 1.0 / max(model.inertia[1][1], model.inertia[2][2])


@inner
def angular_acceleration_per_force(model: Model) -> float:
    """Return the angular acceleration from a unit side thrust, about the slower of pitch and
    yaw."""
    return abs(model.gimbal_point[0]) * angular_acceleration_per_torque(model)
