"""A trained policy as flight software."""

from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from simlab.flight.readings import Controls, Readings
from simlab.gym.states import Action, Observation, commands_from, observations_from
from simlab.gym.stepping import FINS_AT, IS_LIT, TARGET
from simlab.gym.task import OBSERVATIONS, Task, command_of, observe, task_of
from simlab.model.state import Control, unpack
from simlab.numerics.compiled import jit
from simlab.numerics.vectors import read
from simlab.scenario import Scenario, as_scenario
from simlab.scenario.onboard import OnboardConfiguration, for_guidance
from simlab.support.arrays import Array
from simlab.support.errors import InputError


class Policy(ABC):
    """Subclass it, give it `act`, and name the class in `software.python`.

    It observes and acts as the environment does. If that had an `observation` or an `action` of
    your own, set the same function here, as a `staticmethod`. The default ones are scaled by the
    scenario that is flown, without its draws. `trained_on` names another to scale them by.
    """

    trained_on: ClassVar[Scenario | str | Path | None] = None
    observation: ClassVar[Observation | None] = None
    action: ClassVar[Action | None] = None

    def __init__(self, scenario: Scenario) -> None:
        if scenario.sensors and not (scenario.software and scenario.software.navigation):
            raise InputError(
                "With [sensors], a policy observes simlab's filter. Set software.navigation = true."
            )
        trained_on, usual = self.trained_on, for_guidance(scenario).usual
        if trained_on is None:
            trained_on = OnboardConfiguration.model_validate_json(usual) if usual else scenario
        self._task, self._scenario = task_of(as_scenario(trained_on)), scenario
        self._count = len(self._task.action_names)

    @abstractmethod
    def act(self, observation: Any) -> Any:
        """Return the action for one observation."""

    def step(self, readings: Readings) -> Controls:
        """Return the controls for some readings."""
        x = readings.navigation
        assert x is not None
        parts = [x.mass], x.position, x.velocity, x.attitude, x.rate, readings.target
        known, kind = np.concatenate([*parts, [readings.time, readings.phase]])[None], type(self)
        if kind.observation:
            action = self.act(observations_from(kind.observation, known)[0])
        else:
            _observe(self._task, known[0], observed := np.empty(OBSERVATIONS))
            action = self.act(observed.astype(np.float32))
        if kind.action:
            row = commands_from(kind.action, np.asarray(action)[None], known, self._scenario)[0]
            fins = row[FINS_AT:IS_LIT] if self._scenario.fins else None
            return Controls(row[:3], row[3:FINS_AT], fins, bool(row[IS_LIT]))
        numbers = np.array(action, dtype=float)
        if numbers.shape != (self._count,) or np.isnan(numbers).any():
            names = ", ".join(self._task.action_names)
            raise InputError(f"act must return the numbers {names}, and has returned {action!r}.")
        lit, (thrust, torque, angles) = _command_of(self._task, readings.phase, numbers)
        return Controls(thrust, torque, angles[1:] if self._scenario.fins else None, lit)


@jit
def _observe(task: Task, known: Array, out: Array) -> None:
    observe(task, unpack(known), read(known, TARGET), out)


@jit
def _command_of(task: Task, phase: int, action: Array) -> tuple[bool, Control]:
    return command_of(task, phase, action)
