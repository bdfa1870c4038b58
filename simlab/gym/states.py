"""What a user's own observation, action and reward are given, and what they give back."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from simlab.gym.stepping import FINS_AT, IS_LIT, PHASE, TARGET, TIME
from simlab.model.state import ATTITUDE, MASS, POSITION, RATE, VELOCITY
from simlab.scenario import Scenario
from simlab.scenario.schema import takes_torque
from simlab.support.arrays import Array, Indices
from simlab.support.errors import InputError


class States(NamedTuple):
    """Each part has a row for each episode. Vectors are as in `Readings`."""

    time: Array
    mass: Array
    position: Array
    velocity: Array
    attitude: Array
    rate: Array
    target: Array
    phase: Indices

    @classmethod
    def of(cls, table: Array) -> "States":
        """Return a copy of `Batch.known` or `Batch.true`."""
        rows = table.copy()
        parts = TIME, MASS, POSITION, VELOCITY, ATTITUDE, RATE, slice(TARGET, TIME)
        return cls._make([*(rows[:, part] for part in parts), rows[:, PHASE].astype(np.intp)])


Observation = Callable[[States], Any]
Action = Callable[[Any, States], Any]
Reward = Callable[[States, Any, States, dict[str, Any]], Any]


def observations_from(function: Observation, known: Array) -> Any:
    """Return what a user's function observes of `Batch.known`."""
    found = np.array(function(States.of(known)), dtype=np.float32)
    if found.ndim < 2 or len(found) != len(known):
        raise InputError(
            f"observation must return a row for each of the {len(known)} episodes, but its result "
            f"has the shape {found.shape}."
        )
    return found


def commands_from(function: Action, actions: Any, known: Array, scenario: Scenario) -> Array:
    """Return the rows of `Batch.commands`, from the `Controls` that a user's function gives."""
    given, commands = function(actions, States.of(known)), np.zeros((len(known), IS_LIT + 1))
    try:
        thrust, torque, fins, commands[:, IS_LIT] = given
        commands[:, :3], commands[:, 3:FINS_AT] = thrust, 0.0 if torque is None else torque
        commands[:, FINS_AT:IS_LIT] = 0.0 if fins is None else fins
    except (TypeError, ValueError) as error:
        raise InputError(
            "action must return simlab.Controls, with a row of 3 numbers for each episode in its "
            f"thrust and in any torque, and of 2 in any fins: {error}."
        ) from error
    if not np.isfinite(commands).all():
        raise InputError("action must return finite Controls.")
    if not takes_torque(scenario) and commands[:, 3:FINS_AT].any():
        raise InputError("action has returned a torque, but the scenario has no rcs.max_torque.")
    if not scenario.fins and commands[:, FINS_AT:IS_LIT].any():
        raise InputError("action has returned fin angles, but the scenario has no fins.")
    return commands
