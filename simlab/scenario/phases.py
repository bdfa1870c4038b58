"""A scenario as it stands in each of its phases."""

import math
from collections.abc import Mapping
from typing import Any

from simlab.scenario.schema import Engine, Limits, Scenario, Until

REPLACEABLE = ("engine", "limits")


def replaced(table: Mapping[str, Any], by: Mapping[str, Any]) -> dict[str, Any]:
    """Return a table with some of its keys replaced, as with `extends`."""
    result = dict(table)
    for name, value in by.items():
        if isinstance(value, Mapping) and isinstance(result.get(name), Mapping):
            result[name] = replaced(result[name], value)
        elif value == "none":
            result.pop(name, None)
        else:
            result[name] = value
    return result


def in_phases(scenario: Scenario) -> list[Scenario]:
    """Return the scenario with each phase's engine and limits in place. Without phases there is
    one."""

    def during(engine: Mapping[str, Any], limits: Mapping[str, Any]) -> Scenario:
        tables = {
            "engine": Engine.model_validate(replaced(scenario.engine.model_dump(), engine)),
            "limits": Limits.model_validate(replaced(scenario.limits.model_dump(), limits)),
        }
        return scenario.model_copy(update=tables | {"phases": ()})

    return [during(phase.engine, phase.limits) for phase in scenario.phases] or [scenario]


def untils_of(scenario: Scenario) -> list[Until | None]:
    """Return the `until` of each of `in_phases`."""
    return [phase.until for phase in scenario.phases] or [None]


def has_waypoints(scenario: Scenario) -> bool:
    """Return whether any phase ends at a waypoint."""
    return any(until and until.position for until in untils_of(scenario))


def value_of(scenario: Scenario, key: str) -> Any:
    """Return the value at a key of two parts, such as "limits.max_speed"."""
    table, _, name = key.partition(".")
    return getattr(getattr(scenario, table), name, None)


def distance_asked(until: Until | None) -> float:
    """Return how far from the pad the end of a phase must at least be."""
    if until is None:
        return 0.0
    return math.hypot(*until.position) if until.position else until.height or until.range or 0.0


def landing_range(scenario: Scenario) -> float:
    """Return the starting range, unless a phase takes the vehicle further off."""
    return max(math.hypot(*scenario.initial.position), *map(distance_asked, untils_of(scenario)))
