"""The actuators' lags, servos and delays, as linear blocks in series."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from simlab.scenario import Scenario
from simlab.support.arrays import Array


class Variable(NamedTuple):
    """A state or an input of a linear model, with the value that the model is linear about."""

    name: str
    unit: str
    value: float


class Block(NamedTuple):
    """ẋ = A x + b u and y = c · x + d u. Each state's name follows that of the actuator."""

    names: tuple[str, ...]
    A: Array
    b: Array
    c: Array
    d: float = 0.0


def driven_through(block: Block, A: Array, B: Array, column: int) -> tuple[Array, Array]:
    """Return A and B with a block ahead of one of the inputs. Its states come last."""
    count, driven = len(A), B[:, column]
    A, B = block_diag(A, block.A), np.vstack([B, np.zeros((len(block.b), B.shape[1]))])
    A[:count, count:] = np.outer(driven, block.c)
    B[:, column] = np.append(driven * block.d, block.b)
    return A, B


def states_of(block: Block, command: Variable) -> list[Variable]:
    """Return a block's states, at rest under a command."""
    return [
        Variable(command.name + name, f"{command.unit}/s", 0.0)
        if name.endswith("_rate")
        else command._replace(name=command.name + name)
        for name in block.names
    ]


def _lag(time_constant: float) -> Iterator[Block]:
    if time_constant:
        yield Block(
            ("",), np.array([[-1 / time_constant]]), np.array([1 / time_constant]), np.ones(1)
        )


def _second_order(frequency: float, damping: float) -> tuple[Array, Array]:
    A = np.array([[0.0, 1.0], [-(frequency**2), -2 * damping * frequency]])
    return A, np.array([0.0, frequency**2])


def _delay(time: float) -> Iterator[Block]:
    """Padé's approximation (1 − sT/2 + s²T²/12) / (1 + sT/2 + s²T²/12) = 1 − sT / (its divisor).

    Its phase is right to 1° for ωT up to 1.7.
    """
    if time:
        A, b = _second_order(math.sqrt(12) / time, math.sqrt(3) / 2)
        yield Block(("_delay", "_delay_rate"), A, b, np.array([0.0, -time]), 1.0)


def blocks_of(scenario: Scenario, actuator: str) -> list[Block]:
    """Return what lies between the command of one of the inputs and its effect, in that order."""
    gimbal, throttle, cluster = scenario.gimbal, scenario.throttle, scenario.cluster
    if gimbal and actuator.startswith("gimbal"):
        A, b = _second_order(2 * math.pi * gimbal.frequency, gimbal.damping)
        return [*_delay(gimbal.delay), Block(("", "_rate"), A, b, np.array([1.0, 0.0]))]
    if scenario.fins and actuator.startswith("fin"):
        return [*_lag(scenario.fins.lag)]
    by_engines = cluster and cluster.differential and actuator in ("torque_y", "torque_z")
    if throttle and (actuator == "thrust" or by_engines):
        return [*_delay(throttle.delay), *_lag(throttle.lag)]
    return [*_lag(scenario.plant.actuator_lag)]
