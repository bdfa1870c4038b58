"""Rules that refuse impossible hardware."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from simlab.model.atmosphere import standard_air
from simlab.model.cluster import mixing_of
from simlab.model.slosh import Cylinder, pendulum_of
from simlab.scenario.checking import shown
from simlab.scenario.keys import entries_in
from simlab.scenario.vehicle_rules import Get
from simlab.support.key_types import is_infinite

FILLS = (1.0, 0.7, 0.4, 0.2, 0.1)  # of the propellant, at which the slosh masses are checked
ROUNDING = 1e-9


def hardware_mistakes(data: Mapping[str, Any], get: Get, stages: Sequence[str]) -> Iterator[str]:
    """Yield a message for each piece of hardware that could not be built or flown."""
    if any(map(data.get, ("gimbal", "ignition", "cluster", "failure"))):
        yield from _actuator_mistakes(data, get, stages[0])
    yield from _thrust_mistakes(get, stages[0])
    if data.get("tanks"):
        yield from _tank_mistakes(data, get)
    if (tank := get("rcs.propellant")) is not None:
        if data["rcs"].get("specific_impulse") is None:
            yield "rcs.specific_impulse is missing, and rcs.propellant needs it to be used up."
        if tank >= (dry := get("vehicle.dry_mass") or np.inf):
            yield (
                f"rcs.propellant = {tank}: must be below vehicle.dry_mass = {dry}, which holds it."
            )
    if (stroke := get("legs.stroke") or 0.0) > (height := get("legs.height") or np.inf):
        yield f"legs.stroke = {stroke}: must be at most legs.height = {height}."
    if get("aero.damping") is not None and data["aero"].get("reference_length") is None:
        yield "aero.reference_length is missing, and aero.damping needs it."
    if get("turbulence.wind_speed") and data.get("units") == "nondimensional":
        yield 'turbulence has its scales in SI units. Use plant.gust_sigma, or units = "SI".'
    for sensor in ("imu", "fix", "altimeter") if data.get("sensors") else ():
        if (outage := get(key := f"sensors.{sensor}.outage")) and outage[0] > outage[1]:
            yield f"{key} = {shown(outage)}: must be from an earlier time to a later one."


def _thrust_mistakes(get: Get, first: str) -> Iterator[str]:
    rated, running = get(f"{first}engine.rated_pressure"), get("initial.thrust")
    if rated is None and running is None:
        return
    least, most = get(f"{first}engine.min_thrust"), get(f"{first}engine.max_thrust")
    area = get(f"{first}engine.nozzle_area") or 0.0
    heights = 0.0, (get("initial.position") or (0.0,))[0]
    pad, start = (0.0 if rated is None else _pressure_at(get, height) for height in heights)
    if rated is not None and most and most + area * (rated - pad) <= 0:
        yield (
            f"engine.rated_pressure = {rated}: with engine.nozzle_area = {area}, the pressure at "
            "the pad leaves no thrust at all. Check both."
        )
    if running is not None and None not in (least, most):
        least, most = (
            each + (0 if rated is None else area * (rated - start)) for each in (least, most)
        )
        if not least <= running <= most:
            yield (
                f"initial.thrust = {running}: must be in the engine's range, {least:g} to {most:g}."
            )
        if get("initial.max_coast"):
            yield (
                "initial.thrust and initial.max_coast are both given, but a running engine "
                "cannot coast. Remove one."
            )


def _pressure_at(get: Get, height: float) -> float:
    kind, pressure = get("environment.atmosphere"), get("environment.pressure") or 0.0
    if kind == "standard":
        return standard_air((get("environment.pad_elevation") or 0.0) + height).pressure
    scale_height = get("environment.scale_height") if kind == "exponential" else None
    return pressure * math.exp(-max(height, 0.0) / (scale_height or math.inf))


def _actuator_mistakes(data: Mapping[str, Any], get: Get, first: str) -> Iterator[str]:
    if get("ignition.starts") == 0 and get("initial.thrust") is None:
        yield "ignition.starts = 0: the engine could never burn. Raise it, or give initial.thrust."
    play, widest = get("gimbal.backlash_deg"), get(f"{first}engine.max_gimbal_deg")
    if play and widest and play >= 2 * widest:
        yield (
            f"gimbal.backlash_deg = {play}: must be below the gimbal's whole travel, {2 * widest}."
        )
    positions, lost = get("cluster.positions"), get("failure.engine")
    if lost is not None and data.get("cluster") is None:
        yield f"failure.engine = {lost}: there is no cluster. Remove it, or give cluster.positions."
    if not positions:
        return
    where, places = f"cluster.positions = {shown(positions)}", tuple(map(tuple, positions))
    if lost is not None and lost >= len(places):
        yield f"failure.engine = {lost}: the cluster has engines 0 to {len(places) - 1}."
    if len(set(places)) < len(places):
        yield f"{where}: two engines are in the same place."
    elif get("cluster.differential") and not mixing_of(places).per_torque.any():
        yield (
            f"{where}: throttling these apart cannot turn the vehicle about body y or z alone. "
            "Move them, or remove cluster.differential."
        )


def _tank_mistakes(data: Mapping[str, Any], get: Get) -> Iterator[str]:
    names = [name for name in entries_in(data, "tanks") if "." not in name]
    for name in names:
        if (
            sum(isinstance(each, Mapping) and each.get("name") == name for each in data["tanks"])
            > 1
        ):
            yield f"Two tanks are named {shown(name)}. Give each its own name."
    tanks = [Cylinder(*(get(f"tanks.{name}.{key}") for key in Cylinder._fields)) for name in names]
    wet, dry, inertia = (get(f"vehicle.{key}") for key in ("wet_mass", "dry_mass", "inertia"))
    if (total := sum(tank.share or 0.0 for tank in tanks)) > 1 + ROUNDING:
        shares = " + ".join(f"tanks.{name}.share" for name in names)
        yield f"{shares} = {total:g}: the shares of the propellant must add up to at most 1."
        return
    if None in (wet, dry, inertia) or any(None in tank for tank in tanks):
        return
    constant = is_infinite(get("engine.specific_impulse"))
    if constant and dry >= wet:
        yield (
            f"vehicle.dry_mass = {dry}: the tanks hold the mass above it, so it must be below "
            "vehicle.wet_mass."
        )
    full, empty = (_least_across(each) for each in (inertia, get("vehicle.dry_inertia") or inertia))
    moved = (get("vehicle.dry_center_of_mass") or (0.0,))[0]
    for fill in FILLS[: 1 if constant else None]:
        masses, stations = np.reshape(
            [pendulum_of(t, fill * (wet - dry))[:2] for t in tanks], (-1, 2)
        ).T
        arms, rest = stations - (1 - fill) * moved, dry + fill * (wet - dry) - masses.sum()
        needed, stated = (
            masses @ arms**2 + (masses @ arms) ** 2 / rest,
            empty + fill * (full - empty),
        )
        if 0 < stated <= needed:
            key = f"tanks.{names[np.argmax(masses * arms**2)]}.floor"
            yield (
                f"{key} = {get(key)}: the slosh masses alone would have more inertia "
                f"({needed:.3g}) "
                f"than the whole vehicle ({stated:.3g}). Measure it from the starting centre of "
                "mass, and check the tank's radius and vehicle.inertia."
            )
            return


def _least_across(inertia: Any) -> float:
    """Return the lesser of the moments of inertia about body y and z."""
    return float(min((np.diag(inertia) if np.ndim(inertia) == 2 else inertia)[1:]))
