"""A scenario's vehicle and air, as the numbers that the equations of motion take."""

import math
from typing import Any, NamedTuple

import numpy as np

from simlab.model.aero_table import ROUNDING, grid_of
from simlab.model.atmosphere import Ambient, standard_air
from simlab.numerics.compiled import inner
from simlab.numerics.holding import pin, pinned
from simlab.numerics.vectors import ZERO, Matrix, Vector, as_vector, inverse, read, sub, times
from simlab.scenario import Scenario
from simlab.scenario.schema import aero_table, has_constant_mass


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


def _address_of(variation: Variation) -> int:
    return pin(np.concatenate([np.ravel(each) for each in variation]))


@inner
def variation_at(address: int) -> Variation:
    n = pinned(address)
    inertia, air = (read(n, 2), read(n, 5), read(n, 8)), Ambient(n[15], n[16], n[17])
    return Variation(
        n[0], n[1], inertia, read(n, 11), n[14], air, int(n[18]), n[19], read(n, 20), n[23]
    )


class Model(NamedTuple):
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


def model_of(scenario: Scenario, rounding: float = ROUNDING) -> Model:
    vehicle, engine, rcs, aero = scenario.vehicle, scenario.engine, scenario.rcs, scenario.aero
    environment, variation = scenario.environment, _variation_of(scenario, rounding)
    varies = variation.per_propellant or variation.table or environment.atmosphere == "standard"
    flow, air = 1.0 / (engine.specific_impulse * environment.standard_gravity), variation.at_pad
    per_torque, drag, center = 0.0, ZERO, vehicle.center_of_pressure
    if rcs and rcs.specific_impulse:
        arm = rcs.arm or abs(vehicle.gimbal_point[0])
        per_torque = 1.0 / (arm * rcs.specific_impulse * environment.standard_gravity)
    if aero:
        own = variation.typical[:2] if variation.table else (aero.axial or 0.0, aero.lateral or 0.0)
        if (table := aero_table(scenario)) and table.drag_only:
            own = own[0], own[1] * (aero.lateral or 0.0)
        drag = times(0.5 * air.density * aero.reference_area, (own[0], own[1], 0.0))
    if variation.arm_share:
        center = variation.typical[2], center[1], center[2]
    inertia = matrix_of(vehicle.inertia)
    return Model(
        flow_per_thrust=flow,
        flow_of_back_pressure=flow * air.pressure * engine.nozzle_area,
        flow_per_torque=per_torque,
        gravity=environment.gravity,
        inertia=inertia,
        inverse_inertia=inverse(inertia),
        gimbal_point=vehicle.gimbal_point,
        center_of_pressure=center,
        drag=drag,
        wind=environment.wind,
        variation=_address_of(variation) if varies else 0,
    )


def _variation_of(scenario: Scenario, rounding: float) -> Variation:
    vehicle, air, table = scenario.vehicle, scenario.environment, aero_table(scenario)
    standard, grid = air.atmosphere == "standard", table and grid_of(table)
    shifts = bool(vehicle.dry_inertia or any(vehicle.dry_center_of_mass))
    shifts &= not has_constant_mass(scenario)
    full, empty = matrix_of(vehicle.inertia), matrix_of(vehicle.dry_inertia or vehicle.inertia)
    constant = Ambient(air.density, air.pressure, air.speed_of_sound)
    axial, lateral, center = grid.typical if grid else ZERO
    return Variation(
        wet_mass=vehicle.wet_mass,
        per_propellant=1.0 / (vehicle.wet_mass - vehicle.dry_mass) if shifts else 0.0,
        inertia=(sub(empty[0], full[0]), sub(empty[1], full[1]), sub(empty[2], full[2])),
        center_of_mass=vehicle.dry_center_of_mass,
        pad_elevation=air.pad_elevation if standard else math.nan,
        at_pad=standard_air(air.pad_elevation) if standard else constant,
        table=grid.address if grid else 0,
        rounding=rounding,
        typical=(axial or 1e-9, lateral or 1e-9, center),
        arm_share=float(grid.has_center) if grid else 0.0,
    )


def matrix_of(inertia: Any) -> Matrix:
    """From three rows, or from the diagonal."""
    x, y, z = inertia
    if isinstance(x, tuple):
        return as_vector(x), as_vector(y), as_vector(z)
    return (x, 0.0, 0.0), (0.0, y, 0.0), (0.0, 0.0, z)


def with_aero_torque(model: Model, share: float) -> Model:
    """With a share of it. At 0 it has none, wherever the centre of mass goes."""
    model = model._replace(center_of_pressure=times(share, model.center_of_pressure))
    if not model.variation:
        return model
    old = variation_at(model.variation)
    moved = old.center_of_mass if share else ZERO
    variation = old._replace(arm_share=share * old.arm_share, center_of_mass=moved)
    return model._replace(variation=_address_of(variation))


@inner
def with_flows(m: Model, per_thrust: float, of_back_pressure: float) -> Model:
    """The same vehicle with another engine."""
    return Model(
        per_thrust, of_back_pressure, m[2], m[3], m[4], m[5], m[6], m[7], m[8], m[9], m[10]
    )


@inner
def turning_per_torque(model: Model) -> float:
    """The angular acceleration from a unit torque, about the slower of pitch and yaw."""
    return 1.0 / max(model.inertia[1][1], model.inertia[2][2])


@inner
def turning_per_force(model: Model) -> float:
    """Likewise from a unit side thrust."""
    return abs(model.gimbal_point[0]) * turning_per_torque(model)
