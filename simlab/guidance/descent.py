"""The final descent: straight down from a gate above the target.

Braking to the very ground would turn a small error in height into a hard landing.
"""

from typing import Any, NamedTuple

import numpy as np

from simlab.arrays import Array
from simlab.guidance.tuning import Tuning
from simlab.model.compiled import inner
from simlab.model.vectors import Vector, as_vector
from simlab.scenario import Scenario


class Gate(NamedTuple):
    height: float
    speed: float  # downward
    braking: float  # zero, unless the engine cannot throttle down to a hover
    duration: float  # from the gate to the ground

    def position(self, site: Array | Vector) -> Vector:
        return site[0] + self.height, site[1], site[2]

    @property
    def velocity(self) -> Vector:
        return -self.speed, 0.0, 0.0


@inner
def descent_path(gate: Gate, since: Any) -> tuple[Any, Any]:
    """The change in height and the rate of climb, at a time or times after the gate."""
    return (gate.braking * since / 2 - gate.speed) * since, gate.braking * since - gate.speed


def gate_of(
    scenario: Scenario, tuning: Tuning, least_acceleration: float, share: float = 1.0
) -> Gate:
    """`least_acceleration` is from the least thrust to be planned, at the landing mass."""
    gravity, navigation = tuning.model.gravity, scenario.navigation
    braking = max(least_acceleration - gravity, 0.0)
    if not scenario.guidance.final_descent or share == 0:
        return Gate(0.0, scenario.target.descent_speed, braking, 0.0)
    # A descent slower than the error in its speed might never arrive.
    slowest = max(0.002 * gravity * tuning.burn_time, 3 * as_vector(navigation.velocity_sigma)[0])
    speed = max(scenario.target.descent_speed, slowest)
    height = scenario.guidance.gate_height
    if height is None:
        height = 0.03 * tuning.burn_time * speed + 3 * as_vector(navigation.position_sigma)[0]
    height = min(share * height, 0.3 * scenario.initial.position[0])
    at_gate = (speed**2 + 2 * braking * height) ** 0.5
    return Gate(height, at_gate, braking, 2 * height / (speed + at_gate))


def descent_times(gate: Gate, tuning: Tuning) -> Array:
    """Times after the gate, running on below the ground in case that is lower than it seems."""
    step = 0.5 / tuning.attitude_bandwidth
    return np.arange(0.0, 3 * gate.duration + 12 * step, step)
