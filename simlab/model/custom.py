"""Users' own constraints, as limits."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar, cast

import numpy as np

from simlab.constraints.catalogue import BY_MARGIN
from simlab.model.cones import OWN, Cone
from simlab.model.geometry import length
from simlab.model.limits import Limit, Triggered
from simlab.model.own_function import Air, Function, OwnFunction
from simlab.model.state import POINT, TIME, VELOCITY
from simlab.scenario import Scenario
from simlab.scenario.phases import in_phases, value_of
from simlab.support.arrays import Array
from simlab.support.errors import InputError
from simlab.support.imports import named_object

AnyLimit = TypeVar("AnyLimit", bound=Limit | Triggered)

LEAST_SIZE = 0.1  # of a function's spread over a landing: the size of a limit whose bound is 0
_KINDS = "a simlab.Constraint or a simlab.TriggeredConstraint"
# Constraints could have these names before the limits were built in, and still may without them.
_TAKEN = BY_MARGIN.keys() - {
    "margin_speed",
    "margin_descent_speed",
    "margin_gimbal_rate_deg",
    "margin_throttle_rate",
    "margin_torque",
}


def _check_labels(name: str, unit: str) -> None:
    if (
        not (isinstance(name, str) and re.fullmatch(r"\w+", name, re.ASCII))
        or f"margin_{name}" in _TAKEN
    ):
        raise InputError(
            f"A constraint cannot be named {name!r}. Use letters, digits and underscores, "
            "and not the name of a built-in limit."
        )
    if not (isinstance(unit, str) and unit.isprintable() and len(unit) <= 40):
        raise InputError(f"The unit of the constraint {name!r} must be short text, as 'm/s'.")


@dataclass(frozen=True)
class Constraint:
    """function(point) ≤ 0, throughout the burn

    A point has `mass`, `position`, `velocity`, `attitude`, `rate`, `thrust`, `time`, `airspeed` and
    `dynamic_pressure`. The function returns one number, never a comparison, and should be smooth:
    it is differentiated numerically. Results report the margin as `margin_<name>`, in `unit`.
    """

    function: Function
    name: str = "custom"
    unit: str = "1"

    def __post_init__(self) -> None:
        _check_labels(self.name, self.unit)
        if not callable(self.function):
            raise InputError(f"The constraint {self.name!r} needs a function of a point.")


@dataclass(frozen=True)
class TriggeredConstraint:
    """trigger(point) < 0  ⇒  constraint(point) ≤ 0

    Each function is written as for `Constraint`. With a list of triggers, the constraint applies
    where all of them are below 0. Results report the margin as `margin_<name>`, in `unit`.
    """

    trigger: Function | Sequence[Function]
    constraint: Function
    name: str = "custom"
    unit: str = "1"

    def __post_init__(self) -> None:
        _check_labels(self.name, self.unit)
        if not self._conditions or not all(map(callable, (*self._conditions, self.constraint))):
            raise InputError(
                f"The constraint {self.name!r} needs a function of a point as its constraint, and "
                "one such function, or a list of them, as its trigger."
            )

    @property
    def _conditions(self) -> Sequence[Function]:
        return self.trigger if isinstance(self.trigger, Sequence) else [self.trigger]


AnyConstraint = Constraint | TriggeredConstraint


def constraints_of(scenario: Scenario, more: Sequence[AnyConstraint] = ()) -> list[AnyConstraint]:
    """Return the constraints that `limits.custom` names, after any `more`."""
    every = list(more)
    if wrong := [each for each in every if not isinstance(each, AnyConstraint)]:
        raise InputError(f"constraints: {wrong[0]!r} must be {_KINDS}.")
    for name in scenario.limits.custom:
        found = named_object(name, "limits.custom")
        if not isinstance(found, AnyConstraint):
            raise InputError(f"limits.custom: {name!r} must be {_KINDS}.")
        every.append(found)
    if len({each.name for each in every}) < len(every):
        raise InputError("Two constraints have the same name. Give each its own `name`.")
    for each in every:
        built_in = BY_MARGIN.get(f"margin_{each.name}")
        if built_in and value_of(scenario, built_in.key) is not None:
            raise InputError(
                f"The constraint {each.name!r} has the name of {built_in.key}. Rename it."
            )
    return every


def with_units(
    scenario: Scenario, more: Sequence[AnyConstraint] = (), others: Mapping[str, str] = {}
) -> Scenario:
    """Return the scenario with its constraints' units, so that its results need not import them."""
    every = [each for phase in in_phases(scenario) for each in constraints_of(phase, more)]
    units = {f"margin_{each.name}": each.unit or "1" for each in every} | dict(others)
    if units == scenario.loaded.units:
        return scenario
    return scenario.model_copy(
        update={"loaded": scenario.loaded.model_copy(update={"units": units})}
    )


def own_limits(
    constraints: Sequence[AnyConstraint], air: Air, typical: Array, scale: Array
) -> tuple[list[Limit], list[Triggered]]:
    """Return the user's constraints as the limits that always apply, and the triggered ones.

    The inputs at some `typical` instants, and the `scale` of each, size the functions to order one.
    """
    always, triggered = [], []

    def limit(name: str, function: Function, is_trigger: bool) -> Limit:
        part, meaning = (
            ("trigger", "the constraint applies") if is_trigger else ("function", "it is met")
        )
        advice = (
            f"Return a number that is below 0 where {meaning}: for `a < b` write `a - b`, and for "
            "`a > b` write `b - a`. For several conditions together, give a list of triggers."
        )
        called, sign = f"The {part} of the constraint {name!r}", 1.0 if is_trigger else -1.0
        return _limit(
            f"margin_{name}", OwnFunction(function, called, advice, air, scale, sign), typical
        )

    for each in constraints:
        if isinstance(each, Constraint):
            always.append(limit(each.name, each.function, False))
        else:
            triggers = tuple(limit(each.name, trigger, True) for trigger in each._conditions)
            triggered.append(Triggered(triggers, limit(each.name, each.constraint, False)))
    return always, triggered


def _limit(name: str, own: OwnFunction, typical: Array) -> Limit:
    at = typical[:, :POINT], typical[:, TIME]
    values, slopes = own.values(*at), own.gradient(*at)
    spreads = np.maximum(length(slopes * own.scale), np.abs(values))
    if not np.isfinite(spreads).all():
        raise InputError(f"{own.called} returns NaN or infinity. Return a finite number.")
    spread = float(np.median(spreads)) or 1.0
    # The limit itself, such as the 35 of speed − 35, is what its tangent leaves at the origin.
    bound = float(np.median(np.abs(values - np.vecdot(slopes, typical))))
    size = min(max(bound, LEAST_SIZE * spread), spread)
    windier = replace(own, air=own.air._replace(wind=own.air.wind + 0.1 * own.scale[VELOCITY]))
    reads_air = (windier.values(*at) != values).any()
    cone = Cone(OWN, VELOCITY.start if reads_air else 0, 0, 1 / spread, 0.0)
    return Limit(name, own.values, size, cone, own=own)


def in_air(limit: AnyLimit, air: Air) -> AnyLimit:
    """Return one of the user's limits with its airspeed and dynamic pressure from another air."""
    if isinstance(limit, Triggered):
        *triggers, constraint = (in_air(side, air) for side in limit.sides)
        return cast(AnyLimit, Triggered(tuple(triggers), constraint))
    assert limit.own is not None
    own = replace(limit.own, air=air)
    return cast(AnyLimit, limit._replace(own=own, margin=own.values))
