"""A scenario as it stands in each of its phases."""

import math
from collections.abc import Mapping
from typing import Any

from simlab.scenario.schema import Engine, Limits, Phase, Scenario, Until

REPLACEABLE = ("engine", "limits")
SHARED_BY_ENGINES = ("min_thrust", "max_thrust", "max_throttle_rate", "nozzle_area")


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


class PlannedPhase(Phase):
    """A phase that replaces whole tables too, as those of `model.planned.as_planned` do."""

    tables: dict[str, Any]


def in_phases(scenario: Scenario) -> list[Scenario]:
    """Return the scenario with each phase's engine and limits in place. Without phases there is
    one.

    An unpowered phase has the engine of the next burn, which starts up before that phase ends.
    """
    if not scenario.phases:
        return [scenario]
    found, whole = [], scenario.engine.model_dump()
    positions = scenario.cluster and scenario.cluster.positions
    for phase, burn in zip(scenario.phases, burns_of(scenario), strict=True):
        engine = replaced(lit_share(whole, positions, burn.engine.get("lit")), burn.engine)
        if phase.engine.get("lit") is False:
            engine["lit"] = False
        tables = {
            "engine": Engine.model_validate(engine),
            "limits": Limits.model_validate(replaced(scenario.limits.model_dump(), phase.limits)),
            **(phase.tables if isinstance(phase, PlannedPhase) else {}),
        }
        found.append(scenario.model_copy(update=tables | {"phases": ()}))
    return found


def as_whole_flight(scenario: Scenario, phase: int) -> Scenario:
    """Return one of `in_phases` as a scenario of its own. Its cluster has only the engines that
    are lit, and any that has failed among the others is left out with them."""
    own, lit = in_phases(scenario)[phase], lit_engines(scenario)[phase]
    tables: dict[str, Any] = {"engine": own.engine.model_copy(update={"lit": None})}
    if own.cluster:
        positions = tuple(own.cluster.positions[engine] for engine in lit)
        tables["cluster"] = own.cluster.model_copy(update={"positions": positions})
    if own.failure and (lost := own.failure.engine) is not None:
        tables["failure"] = (
            own.failure.model_copy(update={"engine": lit.index(lost)}) if lost in lit else None
        )
    return own.model_copy(update=tables)


def burns_of(scenario: Scenario) -> list[Phase]:
    """Return, for each phase, the first from it on in which the engine burns, or else the last."""
    phases = scenario.phases
    burns = [i for i, phase in enumerate(phases) if phase.engine.get("lit") is not False]
    return [phases[next((b for b in burns if b >= i), burns[-1])] for i in range(len(phases))]


def lit_engines(scenario: Scenario) -> list[tuple[int, ...]]:
    """Return the engines of the cluster that burn in each of `in_phases`, or are to burn next."""
    every = tuple(range(len(scenario.cluster.positions) if scenario.cluster else 1))
    chosen = [burn.engine.get("lit") for burn in burns_of(scenario)] or [None]
    return [tuple(lit) if isinstance(lit, list | tuple) else every for lit in chosen]


def lit_share(engine: Mapping[str, Any], positions: Any, lit: Any) -> dict[str, Any]:
    """Return the keys of `engine` for those engines of a cluster that are `lit`. Values of the
    wrong kind are left as they are."""
    if not (isinstance(lit, list | tuple) and isinstance(positions, list | tuple) and positions):
        return dict(engine)
    shared = [name for name in SHARED_BY_ENGINES if isinstance(engine.get(name), int | float)]
    return {**engine, **{name: engine[name] * len(lit) / len(positions) for name in shared}}


def is_powered(phase: Scenario) -> bool:
    """Return whether the engine burns in one of `in_phases`."""
    return phase.engine.lit is not False


def has_unpowered_phase(scenario: Scenario) -> bool:
    """Return whether the engine is off in any phase."""
    return any(phase.engine.get("lit") is False for phase in scenario.phases)


def velocities_of(scenario: Scenario) -> list[tuple[float, float, float] | None]:
    """Return the velocity that each of `in_phases` holds, if it holds one."""
    return [phase.velocity for phase in scenario.phases] or [None]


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


def shown_loads(scenario: Scenario) -> list[str]:
    """Return which of the series "acceleration" and "dynamic_pressure" results have. Each comes
    with its limit, and both with fins."""
    limits = [phase.limits for phase in in_phases(scenario)]
    return [
        name
        for name in ("acceleration", "dynamic_pressure")
        if scenario.fins or any(getattr(each, f"max_{name}") for each in limits)
    ]
