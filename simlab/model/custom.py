"""Users' own state-triggered constraints."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from simlab.arrays import Array
from simlab.errors import InputError
from simlab.imports import described
from simlab.model.cones import OWN, Cone
from simlab.model.geometry import length
from simlab.model.limits import Limit, Triggered
from simlab.model.state import ATTITUDE, AXIAL_THRUST, MASS, POINT, POSITION, RATE, THRUST, VELOCITY
from simlab.quantities import MARGINS


class Point(NamedTuple):
    """What a trigger or constraint function sees. Angles are in radians."""

    mass: float
    position: Array  # up, east, north, from the pad
    velocity: Array
    attitude: Array  # quaternion, scalar first
    rate: Array  # body frame
    thrust: Array  # body frame


@dataclass(frozen=True)
class TriggeredConstraint:
    """trigger(point) < 0  ⇒  constraint(point) ≤ 0

    Each function takes a point, with `mass`, `position`, `velocity`, `attitude`, `rate` and
    `thrust`, and returns one number. They should be smooth: they are differentiated numerically.
    Results report the margin as `margin_<name>`.
    """

    trigger: Callable[[Point], float]
    constraint: Callable[[Point], float]
    name: str = "custom"

    def __post_init__(self) -> None:
        if not re.fullmatch(r"\w+", self.name, re.ASCII) or f"margin_{self.name}" in MARGINS:
            raise InputError(
                f"A constraint cannot be named {self.name!r}. Use letters, digits and underscores, "
                "and not the name of a built-in limit."
            )


def as_triggered(custom: TriggeredConstraint, start: Array, end: Array, scale: Array) -> Triggered:
    """Points from `start` to `end`, and the `scale` of a point, size the functions to order one."""
    typical = np.linspace(start, end, 7)[:-1]
    typical[:, MASS], typical[:, AXIAL_THRUST] = start[MASS], scale[AXIAL_THRUST]
    name = f"margin_{custom.name}"
    return Triggered(
        _limit(name, custom.trigger, 1.0, typical, scale),
        _limit(name, custom.constraint, -1.0, typical, scale),
    )


def _limit(
    name: str, function: Callable[[Point], float], sign: float, typical: Array, scale: Array
) -> Limit:
    def margin(points: Array) -> Array:
        parts = (MASS, POSITION, VELOCITY, ATTITUDE, RATE, THRUST)
        columns = [points[:, part].copy() for part in parts]
        try:
            values = [sign * float(function(Point(*row))) for row in zip(*columns, strict=True)]
        except Exception as error:
            raise InputError(
                f"A function of the constraint {name.removeprefix('margin_')!r} failed: "
                f"{described(error)}. "
                f"It must return one number, from a point with {', '.join(Point._fields)}."
            ) from error
        return np.array(values)

    def gradient(points: Array) -> Array:
        steps = 1e-6 * scale
        probes = points[:, None, None] + np.stack([np.diag(steps), -np.diag(steps)])
        ahead, behind = margin(probes.reshape(-1, POINT)).reshape(-1, 2, POINT).swapaxes(0, 1)
        return np.asarray((ahead - behind) / (2 * steps))

    sizes = np.maximum(length(gradient(typical) * scale), np.abs(margin(typical)))
    if not np.isfinite(sizes).all():
        raise InputError(f"A function of {name} returns NaN or infinity. Return a finite number.")
    size = float(np.median(sizes)) or 1.0
    return Limit(name, margin, size, Cone(OWN, 0, 0, 0.0, 0.0), gradient=gradient)
