"""What an engine does with a thrust command."""

import math
from typing import NamedTuple

from simlab.model.compiled import inner
from simlab.model.vectors import Vector, add, norm, sub, times
from simlab.scenario import Scenario


class Envelope(NamedTuple):
    min_thrust: float
    max_thrust: float
    max_gimbal: float


def envelope_of(scenario: Scenario) -> Envelope:
    engine = scenario.engine
    least = max(engine.min_thrust, 1e-6 * engine.max_thrust)  # no thrust at all means "off"
    return Envelope(least, engine.max_thrust, math.radians(engine.max_gimbal_deg))


@inner
def saturated(envelope: Envelope, command: Vector) -> Vector:
    """The command with its magnitude and its gimbal angle each held to their limits."""
    length, side = norm(command), math.sqrt(command[1] ** 2 + command[2] ** 2)
    magnitude = min(max(length, envelope.min_thrust), envelope.max_thrust)
    if side == 0.0:
        return magnitude, 0.0, 0.0
    if command[0] >= length * math.cos(envelope.max_gimbal):
        return times(magnitude / length, command)
    across = magnitude * math.sin(envelope.max_gimbal) / side
    return magnitude * math.cos(envelope.max_gimbal), across * command[1], across * command[2]


@inner
def lagged(output: Vector, first: Vector, last: Vector, span: float, lag: float) -> Vector:
    """The exact output of τ u̇ = c − u after `span`, while c moves linearly from first to last."""
    if lag <= 0.0:
        return last
    if span <= 0.0:
        return output
    closed = -math.expm1(-span / lag)
    behind_ramp = times(lag * closed / span, sub(last, first))
    return add(sub(last, behind_ramp), times(1.0 - closed, sub(output, first)))
