"""The protocol by which an effect plugs into the plant. `docs/architecture.md` has an example."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self, get_args

import numpy as np

from simlab.numerics.compiled import address_of
from simlab.numerics.structs import Struct, addresses_in
from simlab.plant.data import HOOKS, Data
from simlab.plant.noise import Noise
from simlab.support.errors import InputError
from simlab.support.key_types import Table

if TYPE_CHECKING:  # the schema imports every effect, for its keys
    from simlab.scenario import Scenario

SHORTEST_STEP = 1e-4  # of the control period, that stiff hardware may ask for
_BY_KEYS: dict[type[Table], type["Effect"]] = {}


class Declared(NamedTuple):
    """What `output` and `state` say of a field."""

    unit: str
    long_name: str
    dimension: str  # that its components lie along in a result file, if it has several
    derivative: str = ""


def output(unit: str, long_name: str, dimension: str = "body_axis") -> Any:
    """Declare a field that hooks compute, and that is recorded and drawn."""
    return Declared(unit, long_name, dimension)


def state(unit: str, long_name: str, derivative: str, dimension: str = "body_axis") -> Any:
    """Declare a field that is integrated and recorded. The field `derivative` is its rate."""
    return Declared(unit, long_name, dimension, derivative)


def unrecorded_state(derivative: str) -> Any:
    """Declare a field that is integrated, and is of no interest in the record."""
    return Declared("", "", "", derivative)


class Channel(NamedTuple):
    """A recorded series of an effect."""

    name: str
    addresses: Sequence[int]
    declared: Declared


class Coordinate(NamedTuple):
    """One of an effect's states in a linear model."""

    name: str
    unit: str
    address: int
    rate: int  # the address of its derivative


class Setup(NamedTuple):
    """What an effect is built from, besides its own keys."""

    scenario: "Scenario"  # with the values of this run
    name: str  # of its table, such as "failure" or "effects.tether"
    noise: Noise
    control_period: float
    lit_engines: Sequence[tuple[int, ...]] = ()  # of a cluster, in each phase

    def require_step(self, key: str, step: float) -> float:
        """Return the integration step that a key calls for, unless no flight could afford it."""
        if step < (shortest := SHORTEST_STEP * self.control_period):
            raise InputError(
                f"{self.name}.{key} needs an integration step of {step:.2g}, and this landing "
                f"allows no less than {shortest:.2g}. Check its value and its unit."
            )
        return step


class Effect(Struct):
    """A plug-in of the plant. Its fields are its parameters, its states and its outputs.

    `Keys` is its table in a scenario. Any method with the name of a hook is compiled, alone, and
    takes the plant's `Data`:

    receive    A new command has arrived, in `data.lit` and `data.command`.
    actuators  Set `data.setting` from the command.
    thrust     Change `data.thrust`, which starts as the setting's.
    air        Add to `data.wind`, and multiply `data.density_ratio`.
    loads      Add to `data.force` and `data.torque`, and set the rates of the effect's states.
    couple     Add a moving part to `data.mass_matrix`, and its reaction to the force and torque.
    rates      Set its rates, from `data.specific_force` and `data.angular_acceleration`.
    event      Set `data.triggered` if a step should have ended by now. Bisection finds the instant.
    update     A step was accepted, or the flight starts. Change any discrete state, and lower
               `data.next_stop` or `data.longest_step` for the next step.
    sense      Add errors to `data.navigation` and `data.measured_force`, or take a sample.

    Those from `actuators` to `event` also run in trial steps, so they must remember nothing.
    """

    Keys: ClassVar[type[Table]]
    is_source: ClassVar[bool] = True  # whether `explain` tries a run without its optional table
    rank: ClassVar[int] = 0  # hooks run in order of this, and then in the order of the schema
    _declared: ClassVar[dict[str, Declared]]

    def __init_subclass__(cls) -> None:
        cls._declared = {n: each for n, each in vars(cls).items() if isinstance(each, Declared)}
        if hasattr(cls, "Keys"):  # one without them is added to a plant by `Plant.add`
            _BY_KEYS[cls.Keys] = cls
        super().__init_subclass__()

    @classmethod
    def build(cls, keys: Any, setup: Setup) -> Self | None:
        """Return the effect for one flight, or None if these keys make it do nothing.

        By default each key goes into the field of the same name.
        """
        return cls(**{name: getattr(keys, name) for name in cls.Keys.model_fields})

    def hooks(self, data: Data) -> Mapping[int, int]:
        """Return the address of each compiled hook, by its place in `HOOKS`."""
        kind: Any = type(self)
        return _compiled_hooks(kind)

    def channels(self, prefix: str) -> list[Channel]:
        """Return the outputs and the states, each named after the effect and the field."""
        return [
            Channel(f"{prefix}_{name}", self._numbers_of(name), declared)
            for name, declared in self._declared.items()
            if declared.long_name
        ]

    def _numbers_of(self, name: str) -> range:
        given = self._given.get(name)
        return addresses_in(given) if isinstance(given, np.ndarray) else self.addresses_of(name)

    def states(self) -> Iterator[tuple[int, int]]:
        """Yield the address of each number that is integrated, and that of its derivative."""
        for name, declared in self._declared.items():
            if declared.derivative:
                rates = self._numbers_of(declared.derivative)
                yield from zip(self._numbers_of(name), rates, strict=True)

    def coordinates(self, prefix: str) -> list[Coordinate]:
        """Return its states in a linear model, which by default are those that are recorded."""
        rates = dict(self.states())
        return [
            Coordinate(
                name + f"_{k}" * (len(addresses) > 1), declared.unit, address, rates[address]
            )
            for name, addresses, declared in self.channels(prefix)
            for k, address in enumerate(addresses)
            if address in rates
        ]

    def constrain(self) -> None:
        """Set any states that follow from its `coordinates`, after those have been changed."""

    def start(self, data: Data) -> None:
        """Change `data` before the flight, once its model and its starting state are there."""

    def enter_phase(self, data: Data, thrust: float | None) -> None:
        """Follow a change of `data.model`. The engine is to step to any `thrust` given."""

    def check(self, data: Data) -> None:
        """Raise an error that says why, if this effect has set `data.halted`."""

    def results(self) -> dict[str, float]:
        """Return the effect's metrics and other single numbers, once the flight is over."""
        return {}


@cache
def _compiled_hooks(kind: Any) -> dict[int, int]:
    return {
        index: address_of(getattr(kind, name), kind._numba_type_, Data._numba_type_)
        for index, name in enumerate(HOOKS)
        if callable(getattr(kind, name, None))
    }


def declared_in(table: Table, path: str = "") -> Iterator[tuple[type[Effect], Table, str]]:
    """Yield each effect that a scenario has keys for, with its table and that table's name."""
    kinds, holders = _contents(type(table))
    for kind in kinds:
        yield kind, table, path.removesuffix(".")
    for name in holders:
        value = getattr(table, name)
        if isinstance(value, tuple):
            value = {each.name: each for each in value}
        entries = value.items() if isinstance(value, Mapping) else [("", value)]
        for entry, inner in entries:
            if inner is not None:
                yield from declared_in(inner, f"{path}{name}.{entry}{'.' if entry else ''}")


@cache
def _contents(table: type[Table]) -> tuple[list[type[Effect]], list[str]]:
    """Return the effects whose keys a table has, and its fields that hold the tables of more."""

    def holds_effects(hint: Any) -> bool:
        if isinstance(hint, type) and not get_args(hint) and issubclass(hint, Table):
            return any(_contents(hint))
        return any(map(holds_effects, get_args(hint)))

    kinds = [_BY_KEYS[base] for base in reversed(table.__mro__) if base in _BY_KEYS]
    return kinds, [
        name for name, field in table.model_fields.items() if holds_effects(field.annotation)
    ]
