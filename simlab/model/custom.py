"""Users' own state-triggered constraints."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from simlab.constraints.catalogue import BY_MARGIN
from simlab.model.cones import OWN, Cone
from simlab.model.geometry import length
from simlab.model.limits import Limit, Triggered
from simlab.model.state import ATTITUDE, MASS, POINT, POSITION, RATE, THRUST, VELOCITY
from simlab.scenario import Scenario
from simlab.scenario.phases import in_phases, value_of
from simlab.support.arrays import Array
from simlab.support.errors import InputError
from simlab.support.imports import described, named_object

LEAST_SIZE = 0.1  # of a function's spread over a landing: the size of a limit whose bound is 0
_FLOATS = (float, np.float64)
# Constraints could have these names before the limits were built in, and still may without them.
_TAKEN = BY_MARGIN.keys() - {
    "margin_speed",
    "margin_descent_speed",
    "margin_gimbal_rate_deg",
    "margin_throttle_rate",
    "margin_torque",
}


class Point(NamedTuple):
    """What a trigger or constraint function sees. Angles are in radians."""

    mass: float
    position: Array  # up, east, north, from the pad
    velocity: Array
    attitude: Array  # quaternion, scalar first
    rate: Array  # body frame
    thrust: Array  # body frame


Function = Callable[[Point], float]


@dataclass(frozen=True)
class TriggeredConstraint:
    """trigger(point) < 0  ⇒  constraint(point) ≤ 0

    Each function takes a point, with `mass`, `position`, `velocity`, `attitude`, `rate` and
    `thrust`, and returns one number, never a comparison. They should be smooth: they are
    differentiated numerically. With a list of triggers, the constraint applies where all of them
    are below 0. Results report the margin as `margin_<name>`, in `unit`.
    """

    trigger: Function | Sequence[Function]
    constraint: Function
    name: str = "custom"
    unit: str = "1"

    def __post_init__(self) -> None:
        if not re.fullmatch(r"\w+", self.name, re.ASCII) or f"margin_{self.name}" in _TAKEN:
            raise InputError(
                f"A constraint cannot be named {self.name!r}. Use letters, digits and underscores, "
                "and not the name of a built-in limit."
            )
        if not self._conditions or not all(map(callable, (*self._conditions, self.constraint))):
            raise InputError(
                f"The constraint {self.name!r} needs a function of a point as its constraint, and "
                "one such function, or a list of them, as its trigger."
            )
        if not (isinstance(self.unit, str) and self.unit.isprintable() and len(self.unit) <= 40):
            raise InputError(
                f"The unit of the constraint {self.name!r} must be short text, as 'm/s'."
            )

    @property
    def _conditions(self) -> Sequence[Function]:
        return self.trigger if isinstance(self.trigger, Sequence) else [self.trigger]


def constraints_of(
    scenario: Scenario, more: Sequence[TriggeredConstraint] = ()
) -> list[TriggeredConstraint]:
    """Those that `limits.custom` names, after any `more`."""
    every = list(more)
    for name in scenario.limits.custom:
        found = named_object(name, "limits.custom")
        if not isinstance(found, TriggeredConstraint):
            raise InputError(f"limits.custom: {name!r} must be a simlab.TriggeredConstraint.")
        every.append(found)
    if len({each.name for each in every}) < len(every):
        raise InputError("Two triggered constraints have the same name. Give each its own `name`.")
    for each in every:
        built_in = BY_MARGIN.get(f"margin_{each.name}")
        if built_in and value_of(scenario, built_in.key) is not None:
            raise InputError(
                f"The constraint {each.name!r} has the name of {built_in.key}. Rename it."
            )
    return every


def with_units(
    scenario: Scenario, more: Sequence[TriggeredConstraint] = (), others: Mapping[str, str] = {}
) -> Scenario:
    """The scenario with its constraints' units, so that its results need not import them."""
    every = [each for phase in in_phases(scenario) for each in constraints_of(phase, more)]
    units = {f"margin_{each.name}": each.unit or "1" for each in every} | dict(others)
    if units == scenario.loaded.units:
        return scenario
    return scenario.model_copy(
        update={"loaded": scenario.loaded.model_copy(update={"units": units})}
    )


def as_triggered(custom: TriggeredConstraint, typical: Array, scale: Array) -> Triggered:
    """Some `typical` points, and the `scale` of a point, size the functions to order one."""
    name = f"margin_{custom.name}"
    return Triggered(
        tuple(_limit(name, each, 1.0, typical, scale) for each in custom._conditions),
        _limit(name, custom.constraint, -1.0, typical, scale),
    )


def _not_a_comparison(name: str, is_trigger: bool) -> str:
    part = "trigger" if is_trigger else "function"
    meaning = "the constraint applies" if is_trigger else "it is met"
    return (
        f"The {part} of the constraint {name!r} returned True or False, which has no gradient. "
        f"Return a number that is below 0 where {meaning}: for `a < b` write `a - b`, and for "
        "`a > b` write `b - a`. For several conditions together, give a list of triggers."
    )


def _limit(name: str, function: Function, sign: float, typical: Array, scale: Array) -> Limit:
    own_name = name.removeprefix("margin_")

    def margin(points: Array) -> Array:
        parts = (MASS, POSITION, VELOCITY, ATTITUDE, RATE, THRUST)
        columns = [points[:, part].copy() for part in parts]
        try:
            returned = [function(Point(*row)) for row in zip(*columns, strict=True)]
            values = np.array([float(each) for each in returned])
        except Exception as error:
            raise InputError(
                f"A function of the constraint {own_name!r} failed: {described(error)}. "
                f"It must return one number, from a point with {', '.join(Point._fields)}."
            ) from error
        if any(np.asarray(each).dtype == bool for each in returned if type(each) not in _FLOATS):
            raise InputError(_not_a_comparison(own_name, is_trigger=sign > 0))
        return np.asarray(sign * values)

    def gradient(points: Array) -> Array:
        steps = 1e-6 * scale
        probes = points[:, None, None] + np.stack([np.diag(steps), -np.diag(steps)])
        ahead, behind = margin(probes.reshape(-1, POINT)).reshape(-1, 2, POINT).swapaxes(0, 1)
        return np.asarray((ahead - behind) / (2 * steps))

    values, slopes = margin(typical), gradient(typical)
    spreads = np.maximum(length(slopes * scale), np.abs(values))
    if not np.isfinite(spreads).all():
        raise InputError(f"A function of {name} returns NaN or infinity. Return a finite number.")
    spread = float(np.median(spreads)) or 1.0
    # The limit itself, such as the 35 of speed − 35, is what its tangent leaves at the origin.
    bound = float(np.median(np.abs(values - np.vecdot(slopes, typical))))
    size = min(max(bound, LEAST_SIZE * spread), spread)
    return Limit(name, margin, size, Cone(OWN, 0, 0, 1 / spread, 0.0), gradient=gradient)
