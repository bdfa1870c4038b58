"""Calling a user's model of an effect: a function, or a class with states of its own.

Each function takes the time and the true state. It also takes, by name, whichever of the model's
states and of the table's options it asks for.
"""

import inspect
import math
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import is_jitted

from simlab.numerics.vectors import Vector
from simlab.plant.data import Data
from simlab.plant.truth import TrueState, true_state
from simlab.support.arrays import Array
from simlab.support.errors import InputError, OwnCodeError
from simlab.support.imports import described, named_object
from simlab.support.interrupts import reraise_interrupt

_NO_RATES = ()
_NUMERIC = (int, float, np.ndarray)  # the types of option that compiled code reads from memory


class _Call(NamedTuple):
    function: Callable[..., Any]
    names: tuple[str, ...]  # of its arguments after the first two


class OwnModel:
    """One flight's instance of the model that a table such as `effects.tether` names."""

    def __init__(
        self, name: str, model: str, options: Mapping[str, Any], random: np.random.Generator
    ) -> None:
        self.name, self._model, self._used = name, model, set[str]()
        self.options = {option: _as_argument(value) for option, value in options.items()}
        found: Any = named_object(model, f"{name}.model")
        if inspect.isclass(found):
            given = {"random": random, **self.options}
            arguments = {each: given[each] for each in self._asked_for(found, 0, given)}
            found = self._guarded("at its start", lambda: found(**arguments))
        self.states = self._states_of(found)
        self.units: Mapping[str, str] = getattr(found, "units", {})
        functions = [getattr(found, "loads", found)]
        functions += [getattr(found, "rates", None)] if self.states else []
        known = {**self.options, **self.states}
        self.calls = tuple(_Call(each, self._asked_for(each, 2, known)) for each in functions)
        if unused := [option for option in options if option not in self._used]:
            raise InputError(
                f"{name}.{unused[0]} has no effect, since {model} takes no such argument. Remove "
                "it, or check its spelling."
            )
        self.is_compiled = all(is_jitted(each) for each in functions)

    def _states_of(self, model: object) -> dict[str, float]:
        try:
            states = {name: float(value) for name, value in getattr(model, "states", {}).items()}
            if all(name.isidentifier() and name not in self.options for name in states):
                return states
        except (AttributeError, TypeError, ValueError):
            pass
        raise InputError(
            f"{self.name}.model: `states` of {self._model} must be a dict from each state's name "
            "to its first value, one number. No option may have the same name."
        )

    def _asked_for(self, function: Any, skipped: int, known: Mapping[str, Any]) -> tuple[str, ...]:
        """Return the names in `known` that a function takes after its `skipped` arguments."""
        try:
            signature = inspect.signature(getattr(function, "py_func", function))
            signature.bind_partial(*range(skipped))
        except (TypeError, ValueError) as error:
            raise InputError(
                f"{self.name}.model: {self._model} must be a function of (time, state), or a class "
                "with loads(self, time, state), and with rates(self, time, state) if it has states."
            ) from error
        names = []
        for each in list(signature.parameters.values())[skipped:]:
            if each.kind is each.VAR_KEYWORD:
                names += [name for name in known if name != "random" and name not in names]
            elif each.name in known:
                names.append(each.name)
            elif each.default is each.empty and each.kind is not each.VAR_POSITIONAL:
                raise InputError(f"{self.name}.{each.name} is missing, and {self._model} needs it.")
        self._used.update(names)
        return tuple(names)

    def _guarded(self, when: str, action: Callable[[], Any]) -> Any:
        try:
            return action()
        except (Exception, SystemExit) as error:
            reraise_interrupt(error)
            raise OwnCodeError(f"{self.name} failed {when}: {described(error)}") from error

    def evaluate(self, state: TrueState, values: Array) -> tuple[Vector, Vector, Any]:
        """Return the force, the torque and the rates of the model's states, all checked."""
        known = self.options | dict(zip(self.states, values.tolist(), strict=True))
        when = f"at time {state.time:.4g}"
        loads, *rates = [
            self._guarded(when, lambda: function(state.time, state, **{n: known[n] for n in names}))  # noqa: B023
            for function, names in self.calls
        ]
        force, torque = self._checked(
            loads, (2, 3), when, "a force and a torque, of 3 numbers each"
        )
        if not rates:
            return force, torque, _NO_RATES
        wanted = f"a rate for each of its states, {', '.join(self.states)}"
        rate = [rates[0]] if np.isscalar(rates[0]) else rates[0]
        return force, torque, self._checked(rate, (len(values),), when, wanted)

    def _checked(self, returned: Any, shape: tuple[int, ...], when: str, wanted: str) -> Any:
        try:
            numbers = np.array(returned, dtype=float)
        except (TypeError, ValueError):
            numbers = np.zeros(0)
        if numbers.shape == shape and math.isfinite(numbers.sum()):
            return numbers.tolist()
        fault = "a number that is not finite" if numbers.shape == shape else "the wrong shape"
        shown = " ".join(repr(returned).split())[:200]
        raise OwnCodeError(f"{self.name} returned {fault} {when}: {shown}. It must return {wanted}")

    def numbers(self) -> Array:
        """Return the options that can differ between runs, one after another."""
        parts = [np.ravel(each) for each in self.options.values() if type(each) in _NUMERIC]
        return np.concatenate([np.zeros(0), *parts])


def _as_argument(value: Any) -> Any:
    """Return a list of numbers as an array, and any other value as it is."""
    numeric = isinstance(value, tuple) and not any(isinstance(each, str | bool) for each in value)
    is_ragged = numeric and len({np.shape(each) for each in value}) > 1
    return np.array(value, dtype=float) if numeric and not is_ragged else value


def compiled_callback(model: OwnModel, effect_type: Any) -> int:
    """Return the address of compiled code that calls a model's `numba.njit` functions.

    It is 0 if they are plain Python, or do not compile. Python then calls them, and says why not.
    """
    if not model.is_compiled:
        return 0
    sources, first = {name: f"own.values[{i}]" for i, name in enumerate(model.states)}, 0
    for name, value in model.options.items():
        if isinstance(value, np.ndarray):
            sources[name] = f"own.numbers[{first}:{first + value.size}].reshape({value.shape})"
        elif type(value) in _NUMERIC:
            sources[name] = f"{type(value).__name__}(own.numbers[{first}])"
        else:
            sources[name] = repr(value)
        first += np.size(value) if type(value) in _NUMERIC else 0
    arguments = [
        "".join(f", {name}={sources[name]}" for name in call.names) for call in model.calls
    ]
    functions = tuple(call.function for call in model.calls)
    callback = _compile(functions, tuple(arguments), len(model.states), effect_type)
    return callback.address if callback else 0


_CALLBACK = """
def callback(own, data):
    try:
        state = true_state(data)
        force, torque = loads_of(state.time, state{arguments[0]})
        rates = {rates}
        if len(force) == 3 and len(torque) == 3 and len(rates) == {count}:
            own.force = force[0], force[1], force[2]
            own.torque = torque[0], torque[1], torque[2]
{stores}
            own.succeeded = True
    except Exception:
        pass
"""


@cache
def _compile(functions: tuple[Any, ...], arguments: tuple[str, ...], count: int, kind: Any) -> Any:
    """Compile a callback from text, since numba cannot pass keywords whose names are data."""
    rates = f"rates_of(state.time, state{arguments[1]})" if count else "()"
    stores = "".join(f"            own.rates[{i}] = rates[{i}]\n" for i in range(count))
    source = _CALLBACK.format(arguments=arguments, rates=rates, count=count, stores=stores)
    names = {"true_state": true_state, "loads_of": functions[0], "rates_of": functions[-1]}
    exec(source, names)
    try:
        return numba.cfunc(numba.void(kind, Data._numba_type_))(names["callback"])
    except numba.NumbaError:
        return None
