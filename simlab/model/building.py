"""From a scenario to the numbers that the compiled model takes."""

import math
from typing import Any

import numpy as np

from simlab.model.aero_table import ROUNDING, grid_of
from simlab.model.atmosphere import Ambient, Atmosphere, standard_air
from simlab.model.engine import NO_THRUST, ActuatorLimits
from simlab.model.ground import SAME_PAD, Ground
from simlab.model.state import ATTITUDE, AXIAL_THRUST, MASS, POINT, POSITION, RATE, VELOCITY
from simlab.model.vehicle import Model, Variation, pin_variation
from simlab.numerics.rotations import UPRIGHT, normalized
from simlab.numerics.vectors import ZERO, Matrix, as_vector, inverse, sub, times
from simlab.scenario import Scenario
from simlab.scenario.schema import aero_table, has_constant_mass
from simlab.support.arrays import Array
from simlab.support.memo import for_last_object


def model_of(scenario: Scenario, rounding: float = ROUNDING) -> Model:
    """Return a scenario's model. `rounding` smooths the corners of any aerodynamic table."""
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
        variation=pin_variation(variation) if varies else 0,
    )


def atmosphere_of(scenario: Scenario) -> Atmosphere:
    """Return the air above a scenario's pad."""
    air = scenario.environment
    if air.atmosphere == "standard":
        return Atmosphere(air.pad_elevation, standard_air(air.pad_elevation))
    return Atmosphere(math.nan, Ambient(air.density, air.pressure, air.speed_of_sound))


def ground_of(scenario: Scenario) -> Ground:
    """Return the ground beneath a scenario's legs. Without legs it is level, at height 0."""
    legs, (height, *start) = scenario.legs, scenario.initial.position
    if legs is None:
        return Ground(0.0, ZERO, math.inf)
    east, north = np.tan(np.radians(scenario.ground.slope_deg if scenario.ground else (0.0, 0.0)))
    apart = math.hypot(*start)
    has_own_pad = height == 0 and apart > SAME_PAD * legs.radius
    return Ground(legs.height, as_vector((0.0, east, north)), apart if has_own_pad else math.inf)


def _variation_of(scenario: Scenario, rounding: float) -> Variation:
    vehicle, air, table = scenario.vehicle, atmosphere_of(scenario), aero_table(scenario)
    grid = table and grid_of(table)
    shifts = bool(vehicle.dry_inertia or any(vehicle.dry_center_of_mass))
    shifts &= not has_constant_mass(scenario)
    full, empty = matrix_of(vehicle.inertia), matrix_of(vehicle.dry_inertia or vehicle.inertia)
    axial, lateral, center = grid.typical if grid else ZERO
    return Variation(
        wet_mass=vehicle.wet_mass,
        per_propellant=1.0 / (vehicle.wet_mass - vehicle.dry_mass) if shifts else 0.0,
        inertia=(sub(empty[0], full[0]), sub(empty[1], full[1]), sub(empty[2], full[2])),
        center_of_mass=vehicle.dry_center_of_mass,
        pad_elevation=air.pad_elevation,
        at_pad=air.at_pad,
        table=grid.address if grid else 0,
        rounding=rounding,
        typical=(axial or 1e-9, lateral or 1e-9, center),
        arm_share=float(grid.has_center) if grid else 0.0,
    )


def matrix_of(inertia: Any) -> Matrix:
    """Return an inertia matrix, from three rows or from the diagonal."""
    x, y, z = inertia
    if isinstance(x, tuple):
        return as_vector(x), as_vector(y), as_vector(z)
    return (x, 0.0, 0.0), (0.0, y, 0.0), (0.0, 0.0, z)


@for_last_object
def actuator_limits_of(scenario: Scenario) -> ActuatorLimits:
    """Return the stated limits of the engine and the thrusters."""
    engine = scenario.engine
    return ActuatorLimits(
        max(engine.min_thrust, NO_THRUST * engine.max_thrust),
        engine.max_thrust,
        math.radians(engine.max_gimbal_deg),
        math.radians(engine.max_gimbal_rate_deg or math.inf),
        engine.max_throttle_rate or math.inf,
        as_vector(scenario.rcs.max_torque if scenario.rcs else 0.0),
    )


def starting_point(scenario: Scenario) -> Array:
    """Return the first point. It is upright if the attitude is left free."""
    initial, point = scenario.initial, np.zeros(POINT)
    attitude = normalized(initial.given_attitude or UPRIGHT)
    point[MASS], point[RATE] = scenario.vehicle.wet_mass, np.radians(initial.rate_deg)
    point[POSITION], point[VELOCITY] = initial.position, initial.velocity
    point[ATTITUDE] = np.copysign(1.0, attitude[0]) * np.array(attitude)
    point[AXIAL_THRUST] = initial.thrust or 0.0
    return point
