"""A force and a torque from the user's own Python, which may be compiled with `numba.njit`."""

import ctypes
import math
from collections.abc import Iterator, Mapping
from typing import Any, Self

import numpy as np
from pydantic import ConfigDict, Field

from simlab.numerics.addresses import call
from simlab.numerics.structs import addresses_in
from simlab.numerics.vectors import ZERO, Vector, add
from simlab.plant.data import Data
from simlab.plant.effect import Channel, Declared, Effect, Setup, output
from simlab.plant.own_model import OwnModel, compiled_callback
from simlab.plant.truth import true_state
from simlab.support.arrays import Array
from simlab.support.errors import OwnCodeError
from simlab.support.key_types import ObjectName, Option, Table, key

_Callback = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)


class OwnEffect(Effect):
    """Its hook calls back the user's model, and halts the flight if that does not succeed."""

    class Keys(Table):
        """Every further key is an argument of the model."""

        model_config = ConfigDict(extra="allow")
        __pydantic_extra__: dict[str, Option] = Field(init=False)

        model: ObjectName = key("", "a function or a class that gives a force and a torque")

    force: Vector = output("N", "force")
    torque: Vector = output("N m", "torque")
    values: Array  # of the model's own states
    rates: Array
    numbers: Array  # of its options, for a compiled callback
    callback: int
    own_address: int
    succeeded: bool

    _model: OwnModel
    _python: Any  # the callback into Python, which lives as long as this does
    _error: BaseException | None

    @classmethod
    def build(cls, keys: Keys, setup: Setup) -> Self:
        random = setup.noise.randomness.generator(setup.name)
        model = OwnModel(setup.name, keys.model, keys.__pydantic_extra__, random)
        values = np.array([*model.states.values()], dtype=float)
        effect = cls(values=values, rates=np.zeros(len(values)), numbers=model.numbers())
        effect.own_address, effect.succeeded = effect.address, True
        effect._model, effect._error = model, None
        return effect

    def hooks(self, data: Data) -> Mapping[int, int]:
        self._python = _Callback(lambda *_: self._call_in_python(data))
        in_python = ctypes.cast(self._python, ctypes.c_void_p).value
        self.callback = compiled_callback(self._model, self._numba_type_) or in_python or 0
        return super().hooks(data)

    def loads(self, data: Data) -> None:
        if data.halted:
            return
        self.succeeded = False
        call(self.callback, self.own_address, data)
        total = sum(self.force) + sum(self.torque)
        for index in range(len(self.rates)):
            total += self.rates[index]
        if not (self.succeeded and math.isfinite(total)):
            self.succeeded, self.force, self.torque, data.halted = False, ZERO, ZERO, True
        data.force, data.torque = add(data.force, self.force), add(data.torque, self.torque)

    def _call_in_python(self, data: Data) -> None:
        try:
            self.force, self.torque, self.rates[:] = self._model.evaluate(
                true_state(data), self.values
            )
            self.succeeded = True
        except BaseException as error:  # nothing can be raised through compiled code
            self._error = error

    def check(self, data: Data) -> None:
        diverged = not np.isfinite(np.hstack(true_state(data)[:6])).all()
        if self.succeeded or diverged:
            return
        if self._error is None and not self._model.is_compiled:
            raise KeyboardInterrupt  # nothing else keeps the callback from running at all
        if self._error is None:  # compiled code keeps no message, so Python repeats the call
            self._call_in_python(data)
        raise self._error or OwnCodeError(f"{self._model.name} failed at time {data.time:.4g}")

    def channels(self, prefix: str) -> list[Channel]:
        units = self._model.units
        return super().channels(prefix) + [
            Channel(
                f"{prefix}_{name}",
                [address],
                Declared(units.get(name, "1"), name.replace("_", " "), ""),
            )
            for name, address in zip(self._model.states, addresses_in(self.values), strict=True)
        ]

    def states(self) -> Iterator[tuple[int, int]]:
        return zip(addresses_in(self.values), addresses_in(self.rates), strict=True)
