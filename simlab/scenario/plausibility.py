"""Values that can be flown, but that no real vehicle has."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from simlab.scenario.checking import shown
from simlab.scenario.vehicle_rules import Get

ROUNDING = 0.01  # a flat plate is on the triangle inequality's edge, and its moments are rounded
TAIL = 0.25  # of the vehicle's length: how far fins or legs may reach behind the gimbal


def extent_of(get: Get) -> tuple[float, float]:
    """Return the least and greatest body x at which any part of the vehicle could be.

    Its length is at least that of a uniform rod of its inertia, twice its gimbal's arm, and its
    diameter. Without `aero.nose`, all of that length may be ahead of the centre of mass.
    """
    inertia, mass = get("vehicle.inertia"), get("vehicle.wet_mass")
    if not (inertia and mass and (gimbal := get("vehicle.gimbal_point"))):
        return -math.inf, math.inf
    rod = math.sqrt(12 * np.abs(inertia).max() / mass)
    diameter = math.sqrt(4 * (get("aero.reference_area") or 0.0) / math.pi)
    length = max(rod, 2 * abs(gimbal[0]), diameter)
    aft = gimbal[0] - max(TAIL * length, diameter) if gimbal[0] < 0 else -length
    return aft, get("aero.nose") or length


def implausible_values(get: Get, tanks: Iterable[str]) -> Iterator[str]:
    """Yield a warning for each value that no real vehicle has."""
    for key in ("vehicle.inertia", "vehicle.dry_inertia"):
        if (inertia := get(key)) is None:
            continue
        moments = np.sort(inertia) if np.ndim(inertia) == 1 else np.linalg.eigvalsh(inertia)
        if moments[2] > (1 + ROUNDING) * (moments[0] + moments[1]):
            yield (
                f"{key} = {shown(inertia)}: no body has this inertia, since its greatest principal "
                f"moment, {moments[2]:.4g}, exceeds the sum of the other two, "
                f"{moments[0] + moments[1]:.4g}. Check each entry and its unit."
            )
    (aft, fore), center = extent_of(get), get("vehicle.center_of_pressure")
    if get("aero.reference_area") and not aft <= center[0] <= fore:
        yield (
            f"vehicle.center_of_pressure = {shown(center)} cannot lie on the vehicle, which is "
            f"within about x = {aft:.3g} to {fore:.3g}. Measure it from the centre of mass, toward "
            "the nose."
        )
    if (damping := get("aero.damping")) and max(damping) > 0:
        yield (
            f"aero.damping = {shown(damping)}: a positive coefficient speeds a turn up. Negative "
            "ones damp."
        )
    for name in tanks:
        radius, floor, density, share = (
            get(f"tanks.{name}.{key}") for key in ("radius", "floor", "density", "share")
        )
        liquid = share * (get("vehicle.wet_mass") - get("vehicle.dry_mass"))
        surface = floor + liquid / (density * math.pi * radius**2)
        if not (aft <= floor and surface <= fore and 2 * radius <= fore - aft):
            yield (
                f"tanks.{name} is {2 * radius:.3g} wide, with liquid from x = {floor:.3g} to "
                f"{surface:.3g}. That cannot fit in the vehicle, which is within about x = "
                f"{aft:.3g} to {fore:.3g}. Check its radius, floor and density."
            )
    if count := get("legs.count"):
        yield from _implausible_legs(get, count)


def _implausible_legs(get: Get, count: int) -> Iterator[str]:
    load = get("vehicle.dry_mass") * get("environment.gravity") / count
    stiffness, height, crush = get("legs.stiffness"), get("legs.height"), get("legs.crush_force")
    if load / stiffness > (get("legs.stroke") or height):
        yield (
            f"legs.stiffness = {stiffness:g}: the empty vehicle's weight alone compresses each leg "
            f"by {load / stiffness:.3g}, which is beyond its stroke."
        )
    if crush and crush < load:
        yield (
            f"legs.crush_force = {crush:g}: the empty vehicle's weight alone puts {load:.3g} on "
            "each leg."
        )
    if (place := get("sensors.altimeter.position")) and place[0] < -height:
        yield (
            f"sensors.altimeter.position = {shown(place)} is below the feet, at x = {-height:g}. "
            "Measure it from the centre of mass."
        )
