"""The vehicle's outline, from what a scenario says of it. Stations are body x, as elsewhere."""

import math
from typing import Any

import numpy as np

from simlab.scenario import Scenario
from simlab.scenario.phases import in_phases
from simlab.scenario.schema import has_constant_mass

STUBBIEST = 1.0  # the least length, in radii: the inertia of a flat frame would give none
NOSE_BEYOND = 1.08  # times the station of the highest part that the body must hold


def shape_of(scenario: Scenario) -> dict[str, Any]:
    """Return the sizes that the replay draws the vehicle with.

    A scenario has no outline. The body is the uniform cylinder that has its inertia, made large
    enough for its gimbal point, tanks and fins. Its legs, tanks and engines are where it puts them.
    """
    vehicle, fins, legs = scenario.vehicle, scenario.fins, scenario.legs
    inertia = np.array(vehicle.inertia)
    roll, *across = (np.diag(inertia) if inertia.ndim > 1 else inertia) / vehicle.wet_mass
    radius = max([math.sqrt(2 * roll), *(1.02 * tank.radius for tank in scenario.tanks)])
    length = math.sqrt(max(12 * np.mean(across) - 3 * radius**2, (STUBBIEST * radius) ** 2))
    tail = min(vehicle.gimbal_point[0], 0.0) or -length / 2
    tanks = [
        {"floor": tank.floor, "radius": tank.radius, "depthPerMass": depth}
        for tank in scenario.tanks
        for depth in [tank.share / (tank.density * math.pi * tank.radius**2)]
    ]
    propellant = 0.0 if has_constant_mass(scenario) else vehicle.wet_mass - vehicle.dry_mass
    parts = [each["floor"] + each["depthPerMass"] * propellant for each in tanks]
    parts += [fins.station] if fins else []
    nose = max(tail + length, length / 4, *(NOSE_BEYOND * each for each in parts))
    engines = scenario.cluster.positions if scenario.cluster else [(0.0, 0.0)]
    spacing = min((math.dist(a, b) for a in engines for b in engines if a != b), default=math.inf)
    nozzle = min(0.4 * radius, 0.45 * spacing, 0.12 * (nose - tail))
    if legs:  # it must not reach below the feet
        nozzle = min(nozzle, max((legs.height + tail) / 2, nozzle / 3))
    return {
        "radius": radius,
        "tail": tail,
        "nose": nose,
        "nozzle": nozzle,
        "engines": [np.add(each, vehicle.gimbal_point[1:]).tolist() for each in engines],
        # Height 0 is that of the centre of mass of a vehicle that stands on the ground.
        "ground": -legs.height if legs else tail - 1.6 * nozzle,
        "legs": legs and {"count": legs.count, "radius": legs.radius, "height": legs.height},
        "fins": fins and fins.station,
        "tanks": tanks,
        "mostThrust": max(each.engine.max_thrust for each in in_phases(scenario)),
        "mostTorque": np.broadcast_to(scenario.rcs.max_torque, 3).tolist()
        if scenario.rcs
        else None,
        "wetMass": vehicle.wet_mass,
        "dryMass": vehicle.wet_mass - propellant,
        "dryCenter": list(vehicle.dry_center_of_mass or (0.0, 0.0, 0.0)),
    }
