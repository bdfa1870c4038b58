"""From a scenario to the numbers that the compiled model takes."""

import math
from typing import Any

import numpy as np

from simlab.model.aero_table import ROUNDING, grid_of, pin_curve
from simlab.model.atmosphere import Ambient, Atmosphere, standard_air
from simlab.model.engine import NO_FINS, NO_THRUST, ActuatorLimits, FinLimits
from simlab.model.ground import SAME_PAD, Ground
from simlab.model.planet import pin_planet
from simlab.model.state import ATTITUDE, AXIAL_THRUST, MASS, POINT, POSITION, RATE, VELOCITY
from simlab.model.surfaces import Surfaces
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
    surfaces, planet = _surfaces_of(scenario, variation.air.at_pad.density), planet_of(scenario)
    varies = variation.per_propellant or variation.table or variation.air.varies
    flow, air = 1.0 / (engine.specific_impulse * environment.standard_gravity), variation.air.at_pad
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
        surfaces=surfaces,
        planet=planet,
        variation=pin_variation(variation) if varies or surfaces.present or planet else 0,
    )


def planet_of(scenario: Scenario) -> int:
    """Return the address of a scenario's round planet, or 0 over a flat ground."""
    if (planet := scenario.planet) is None:
        return 0
    return pin_planet(
        planet.through_the_pad(scenario.environment.pad_elevation), planet.latitude_deg
    )


def _surfaces_of(scenario: Scenario, density: float) -> Surfaces:
    aero, fins, normal, damping = scenario.aero, scenario.fins, 0.0, ZERO
    if aero and fins:
        normal = fins.scale * (fins.normal if isinstance(fins.normal, float) else 1.0)
        normal *= density * aero.reference_area / 2
    if aero and aero.damping and aero.reference_length:
        damping = times(density * aero.reference_area * aero.reference_length**2 / 4, aero.damping)
    return Surfaces(bool(fins) or any(damping), normal, fins.station if fins else 0.0, damping)


def atmosphere_of(scenario: Scenario) -> Atmosphere:
    """Return the air above a scenario's pad."""
    air = scenario.environment
    if air.atmosphere == "standard":
        return Atmosphere(air.pad_elevation, 0.0, standard_air(air.pad_elevation))
    per_height = (
        1.0 / air.scale_height if air.atmosphere == "exponential" and air.scale_height else 0.0
    )
    return Atmosphere(math.nan, per_height, Ambient(air.density, air.pressure, air.speed_of_sound))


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
    grid, fins = table and grid_of(table), scenario.fins
    shifts = bool(vehicle.dry_inertia or any(vehicle.dry_center_of_mass))
    shifts &= not has_constant_mass(scenario)
    full, empty = matrix_of(vehicle.inertia), matrix_of(vehicle.dry_inertia or vehicle.inertia)
    axial, lateral, center = grid.typical if grid else ZERO
    return Variation(
        wet_mass=vehicle.wet_mass,
        per_propellant=1.0 / (vehicle.wet_mass - vehicle.dry_mass) if shifts else 0.0,
        inertia=(sub(empty[0], full[0]), sub(empty[1], full[1]), sub(empty[2], full[2])),
        center_of_mass=vehicle.dry_center_of_mass,
        air=air,
        table=grid.address if grid else 0,
        rounding=rounding,
        typical=(axial or 1e-9, lateral or 1e-9, center),
        arm_share=float(grid.has_center) if grid else 0.0,
        fin_curve=pin_curve(fins.normal) if fins and isinstance(fins.normal, tuple) else 0,
    )


def matrix_of(inertia: Any) -> Matrix:
    """Return an inertia matrix, from three rows or from the diagonal."""
    x, y, z = inertia
    if isinstance(x, tuple):
        return as_vector(x), as_vector(y), as_vector(z)
    return (x, 0.0, 0.0), (0.0, y, 0.0), (0.0, 0.0, z)


@for_last_object
def actuator_limits_of(scenario: Scenario) -> ActuatorLimits:
    """Return the stated limits of the engine, the thrusters and the fins."""
    engine, fins = scenario.engine, scenario.fins
    return ActuatorLimits(
        max(engine.min_thrust, NO_THRUST * engine.max_thrust),
        engine.max_thrust,
        math.radians(engine.max_gimbal_deg),
        math.radians(engine.max_gimbal_rate_deg or math.inf),
        engine.max_throttle_rate or math.inf,
        as_vector(scenario.rcs.max_torque if scenario.rcs else 0.0),
        FinLimits(math.radians(fins.max_deg), math.radians(fins.max_rate_deg or math.inf), fins.lag)
        if fins
        else NO_FINS,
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
