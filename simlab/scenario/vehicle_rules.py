"""Rules on how a vehicle steers, what it burns, and the air that it flies in."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from simlab.model.cluster import mixing_of
from simlab.scenario.checking import shown
from simlab.support.key_types import is_infinite

Get = Callable[[str], Any]  # a key's value, or None if it is absent or of the wrong kind
# `stages` are the prefixes of the keys in force: none, or else each phase's.

ON_PROPELLANT = ("propellant_used", "propellant_left", "margin_dry_mass")


def steering_mistakes(data: Mapping[str, Any], get: Get, stages: Sequence[str]) -> Iterator[str]:
    """Yield a message for each reason that the vehicle could not steer."""
    angles = {key: get(key) for stage in stages if get(key := f"{stage}engine.max_gimbal_deg") == 0}
    torque, point = get("rcs.max_torque"), get("vehicle.gimbal_point")
    no_arm = point is not None and abs(point[0]) < 1e-12
    if no_arm and not angles:
        yield f"vehicle.gimbal_point = {shown(point)}: x must not be 0, or the gimbal cannot steer."
    elif no_arm and get("rcs.specific_impulse") and not get("rcs.arm"):
        yield "rcs.arm is missing, and vehicle.gimbal_point has no arm to stand in for it. Give it."
    if not angles:
        return
    key = next(iter(angles))
    if any(get(f"{stage}engine.max_gimbal_deg") for stage in stages):
        yield f"{key} = 0: an engine is fixed in every phase or in none. Give a small angle here."
    if get("cluster.differential") and (positions := get("cluster.positions")):
        own = mixing_of(tuple(map(tuple, positions))).torques(1.0, together=False)
        if not (np.broadcast_to(torque or 0.0, 3)[1:] + own).all():
            yield (
                f"cluster.positions = {shown(positions)}: these fixed engines cannot steer about "
                "both body y and z. Add an engine off their line, rcs.max_torque, or a gimbal "
                "angle."
            )
    elif data.get("rcs") is None:
        yield f"{key} = 0: a fixed engine cannot steer. Add rcs.max_torque, or give a gimbal angle."
    elif torque is not None and not np.broadcast_to(torque, 3)[1:].all():
        yield f"rcs.max_torque = {shown(torque)}: with a fixed engine, y and z must be above 0."


def mass_mistakes(data: Mapping[str, Any], get: Get, stages: Sequence[str]) -> Iterator[str]:
    """Yield a message for each mistake in the masses."""
    if not is_infinite(get("engine.specific_impulse")):
        dry, wet = get("vehicle.dry_mass"), get("vehicle.wet_mass")
        if dry is not None and wet is not None and dry >= wet:
            yield f"vehicle.dry_mass = {dry}: must be below vehicle.wet_mass = {wet}."
    elif get("rcs.specific_impulse"):
        yield (
            "rcs.specific_impulse is given, but engine.specific_impulse = inf keeps the mass "
            "constant. Remove the first, or make the second finite."
        )
    for stage in filter(None, stages):
        own, whole = get(f"{stage}engine.specific_impulse"), get("engine.specific_impulse")
        if None not in (own, whole) and is_infinite(own) != is_infinite(whole):
            yield f"{stage}engine.specific_impulse: the mass is constant in every phase or in none."
    point, moved = get("vehicle.gimbal_point"), get("vehicle.dry_center_of_mass")
    gimballed = any(get(f"{stage}engine.max_gimbal_deg") for stage in stages)
    if gimballed and point and moved and point[0] and (point[0] - moved[0]) / point[0] < 1e-6:
        yield (
            f"vehicle.dry_center_of_mass = {shown(moved)}: this is at or beyond the gimbal, which "
            "then cannot steer. Measure it from the starting centre of mass."
        )


def air_mistakes(data: Mapping[str, Any], get: Get) -> Iterator[str]:
    """Yield a message for each mistake in the air and the aerodynamics."""
    aero = data.get("aero")
    if isinstance(aero, Mapping) and aero.get("table") is None:
        for name in ("axial", "lateral"):
            if aero.get(name) is None:
                yield f"aero.{name} is missing. Give a number, 0 or more, or else aero.table."
    kind = get("environment.atmosphere")
    if kind == "exponential" and data["environment"].get("scale_height") is None:
        yield 'environment.scale_height is missing, and the "exponential" atmosphere needs it.'
    if kind == "standard" and data.get("units") == "nondimensional":
        yield 'environment.atmosphere = "standard" is in SI units. Use "constant", or units = "SI".'
    if kind in ("standard", "exponential") and get("plant.density_scale_height"):
        yield f'plant.density_scale_height does not go with the "{kind}" atmosphere. Remove one.'
