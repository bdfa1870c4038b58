"""The actuators' lags, servos and delays, as linear blocks in series."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from simlab.scenario import Scenario
from simlab.support.arrays import Array


class Block(NamedTuple):
    """ẋ = A x + b u and y = c · x + d u. Each state's name follows that of the actuator."""

    names: tuple[str, ...]
    A: Array
    b: Array
    c: Array
    d: float = 0.0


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
    by_engines = cluster and cluster.differential and actuator in ("torque_y", "torque_z")
    if throttle and (actuator == "thrust" or by_engines):
        return [*_delay(throttle.delay), *_lag(throttle.lag)]
    return [*_lag(scenario.plant.actuator_lag)]
