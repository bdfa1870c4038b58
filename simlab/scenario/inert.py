"""Warnings of keys that are set, swept, dispersed or given in cases, and can have no effect."""

import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

from simlab.scenario.dispersions import Dispersion, always_known
from simlab.scenario.inert_rules import DRAG_ONLY, HAS_CENTER, NOT_IN_A_PLAN, RULES, Use
from simlab.scenario.keys import field_of, fields, phases_in, value_at
from simlab.scenario.phases import REPLACEABLE, has_unpowered_phase
from simlab.scenario.schema import Scenario
from simlab.scenario.tables.cases import columns_of
from simlab.support.key_types import is_infinite

Data = Mapping[str, Any]

_CENTER = "vehicle.center_of_pressure"  # the one vector of which a part alone can be inert
_OPTIONAL_TABLES = ("gimbal.", "turbulence.", "fins.")  # whose required keys can be idle
_SOME_NUMBER = 0.5  # stands for the draws of a continuous dispersion: finite, and neither 0 nor 1


class Reason(NamedTuple):
    """Why a key has no effect."""

    why: str
    causes: Collection[str]  # the keys whose values make it so


class Variety:
    """Every value that each key of a scenario takes, in any phase, run or point of a sweep."""

    def __init__(self, scenario: Scenario, swept: Iterable[str] = ()) -> None:
        self.scenario = scenario
        self.data = scenario.model_dump(mode="json", exclude={"loaded"})
        self._columns = columns_of(self.data)
        self._others: dict[str, Sequence[Any]] = {}  # besides the nominal value
        for name, dispersion in scenario.dispersions.items():
            for key in dispersion.keys or (name,):
                if not is_infinite(value_at(self.data, key)):  # no draw about it is a number
                    self._others[key] = dispersion.choice or [_SOME_NUMBER]
        for column, cells in scenario.loaded.cases.items():
            key = self.key_of(column)
            self._others[key] = [*self._others.get(key, ()), *set(cells)]
        self._others |= {self.key_of(name): [_SOME_NUMBER] for name in swept}

    def key_of(self, name: str) -> str:
        """Return the key that a name such as "environment.wind.east" is a component of."""
        return self._columns.get(name, (name,))[0]

    def values(self, key: str) -> list[Any]:
        """Return every value that a key takes."""
        if key in ("dispersions", "tanks"):
            return [list(self.data[key])]
        if key in (DRAG_ONLY, HAS_CENTER):
            return [getattr(t, key.partition(":")[2]) for t in self.scenario.loaded.aero.values()]
        keys = self._in_phases(key)
        others = [value for each in (key, *keys) for value in self._others.get(each, ())]
        return [*(value_at(self.data, each) for each in keys or [key]), *others]

    def _in_phases(self, key: str) -> list[str]:
        phases = phases_in(self.data) if key.startswith(REPLACEABLE) else ()
        return [f"phases.{phase}.{key}" for phase in phases]

    def reason(self, name: str, use: Use) -> Reason | None:
        """Return why a key, or a component of one, has no effect in this use. None if it may."""
        key = self.key_of(name)
        own = key.split(".", 2)[-1] if key.startswith("phases.") else key
        switch = key.removesuffix(own) + "engine.lit"
        if own.startswith("engine.") and key != switch and value_at(self.data, switch) is False:
            return Reason("the engine is off in that phase", [switch])
        for rule in RULES:
            patterns = rule.keys.split()
            if (
                rule.use <= use
                and any(fnmatchcase(each, pattern) for each in (name, own) for pattern in patterns)
                and all(all(map(test, self.values(cause))) for cause, test in rule.when.items())
            ):
                return Reason(rule.why, [cause.partition(":")[0] for cause in rule.when])
        phases = self.scenario.phases if key.startswith(REPLACEABLE) else ()
        if phases and all(_replaces(phase.model_dump(), key) for phase in phases):
            return Reason(f"every phase replaces it. Use {self._in_phases(key)[0]}", ["phases"])
        return None


def _replaces(phase: Any, key: str) -> bool:
    for name in key.split("."):
        if phase == "none":
            return True
        phase = phase.get(name) if isinstance(phase, Mapping) else None
    return phase is not None


def inert_settings(scenario: Scenario, layers: Sequence[Data], first: int = 0) -> Iterator[str]:
    """Yield a message for each key that is set and can have no effect.

    `layers` holds the data after each file and after the overrides, and those before `first` have
    been checked. A later layer may switch off what an earlier one set, which is no mistake.
    """
    variety = Variety(scenario)

    def last_change(key: str) -> int:
        values = [_value(layer, key) for layer in layers]
        return max((n for n in range(1, len(values)) if values[n] != values[n - 1]), default=0)

    in_phases = [
        f"phases.{name}.{own}"
        for name, phase in phases_in(variety.data).items()
        for own in fields()
        if own.startswith(REPLACEABLE) and _replaces(phase, own)
    ]
    for key in (*fields(), *in_phases):
        value, field = _value(layers[-1], key), field_of(key)
        # A required key has to be written once, whether or not it has an effect.
        given = [each for layer in layers if (each := _value(layer, key)) is not None]
        needed = field.is_required() and not key.startswith(_OPTIONAL_TABLES)
        needed &= key != "environment.gravity"  # which a planet gives
        if value is None or value == _plain(given[0] if needed else field.default):
            continue
        name, reason = key, variety.reason(key, Use.SET)
        if key == _CENTER and value[0] and not reason:
            name, reason = f"{key}.x", variety.reason(f"{key}.x", Use.SET)
        if reason and last_change(key) >= max([first, *map(last_change, reason.causes)]):
            yield f"{name} has no effect, since {reason.why}."


def _value(data: Data, key: str) -> Any:
    return data.get(key) if "." not in key else _plain(value_at(data, key))


def _plain(value: Any) -> Any:
    return list(value) if isinstance(value, tuple) else value


def inert_draws(scenario: Scenario) -> Iterator[str]:
    """Yield a message for each dispersion and each column of cases that can have no effect."""
    variety = Variety(scenario)
    for name, dispersion in scenario.dispersions.items():
        for key, why in _inert_keys(variety, name, dispersion).items():
            yield f"dispersing {key} has no effect, since {why}."
    for column in scenario.loaded.cases:
        if reason := variety.reason(column, Use.VARIED if always_known(column) else Use.DRAWN):
            yield f"the cases' column {column} has no effect, since {reason.why}."


def _inert_keys(variety: Variety, name: str, dispersion: Dispersion) -> dict[str, str]:
    found = {}
    spread = dispersion.sigma or dispersion.half_width or dispersion.log_sigma
    for key in dispersion.keys or (name,):
        use = Use.VARIED if dispersion.known or always_known(key) else Use.DRAWN
        moves_x = key == _CENTER and not (isinstance(spread, tuple) and spread[0] == 0)
        for each in (key, f"{key}.x")[: 1 + moves_x]:
            if reason := variety.reason(each, use):
                found[each] = reason.why
                break
    return found


def warn_of_inert_sweep(scenario: Scenario, swept: Collection[str]) -> None:
    """Warn of each swept key that gives the same flights at every value."""
    variety = Variety(scenario, swept)
    for name in swept:
        if reason := variety.reason(name, Use.VARIED):
            _warn(f"Sweeping {name} has no effect, since {reason.why}.")


def warn_of_unused_overrides(scenario: Scenario, keys: Iterable[str], flies: bool) -> None:
    """Warn of keys that matter to a flight or to a plan, but are set for a command of the other."""
    variety = Variety(scenario)
    for key in keys:
        if key not in fields() or variety.reason(key, Use.SET):  # `load` warns of the second
            continue
        if flies and (reason := variety.reason(key, Use.FLOWN)):
            _warn(f"{key} has no effect here, since {reason.why}.")
        elif not flies and (
            key.startswith(NOT_IN_A_PLAN)
            or (key.startswith("ignition.") and not has_unpowered_phase(scenario))
        ):
            _warn(f"{key} has no effect on a plan. It is for simlab fly and simlab run.")


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=4)
