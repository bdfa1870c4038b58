"""What an engine, its thrusters and its fins do with a command."""

import math
from typing import NamedTuple

from simlab.model.state import Control
from simlab.numerics.compiled import inner, large
from simlab.numerics.rotations import from_rotation_vector, rotate
from simlab.numerics.vectors import (
    UP,
    ZERO,
    Vector,
    add,
    angle_between,
    clipped,
    cross,
    dot,
    norm,
    sub,
    times,
    unit,
    unit_differential,
)

NO_THRUST = 1e-6  # of the greatest: the least of a lit engine, since none at all means "off"


class FinLimits(NamedTuple):
    """The limits of the fins in each of their two planes, and their lag."""

    max_angle: float
    max_rate: float
    lag: float


NO_FINS = FinLimits(0.0, math.inf, 0.0)


class ActuatorLimits(NamedTuple):
    """The limits of the throttle, the gimbal, the thrusters and the fins."""

    min_thrust: float
    max_thrust: float
    max_gimbal: float
    max_gimbal_rate: float  # infinite where there is no limit
    max_throttle_rate: float
    max_torque: Vector  # about each body axis
    fins: FinLimits


@inner
def saturated(actuators: ActuatorLimits, command: Vector) -> Vector:
    """Return the command with its magnitude and its gimbal angle each held to their limits."""
    length, side = norm(command), math.sqrt(command[1] ** 2 + command[2] ** 2)
    magnitude = min(max(length, actuators.min_thrust), actuators.max_thrust)
    if side == 0.0:
        return magnitude, 0.0, 0.0
    is_well_inside = side <= actuators.max_gimbal * command[0]  # which saves a cosine
    if is_well_inside or command[0] >= length * math.cos(actuators.max_gimbal):
        return times(magnitude / length, command)
    across = magnitude * math.sin(actuators.max_gimbal) / side
    return magnitude * math.cos(actuators.max_gimbal), across * command[1], across * command[2]


@inner
def first_order_lag(output: Vector, first: Vector, last: Vector, span: float, lag: float) -> Vector:
    """Return the exact output of τ u̇ = c − u after `span`, while c moves linearly from first to
    last."""
    if lag <= 0.0:
        return last
    if span <= 0.0:
        return output
    closed = -math.expm1(-span / lag)
    behind_ramp = times(lag * closed / span, sub(last, first))
    return add(sub(last, behind_ramp), times(1.0 - closed, sub(output, first)))


@inner
def throttle_response(
    actuators: ActuatorLimits, lag: float, thrust: float, first: float, last: float, span: float
) -> float:
    """Return the thrust's magnitude after `span`: saturation, then lag, then the rate limit."""
    least, most = actuators.min_thrust, actuators.max_thrust
    first, last = min(max(first, least), most), min(max(last, least), most)
    wanted = first_order_lag(times(thrust, UP), times(first, UP), times(last, UP), span, lag)[0]
    if math.isfinite(actuators.max_throttle_rate):
        reach = actuators.max_throttle_rate * span
        wanted = min(max(wanted, thrust - reach), thrust + reach)
    return min(max(wanted, least), most)


@large
def _engine_after(
    actuators: ActuatorLimits, lag: float, setting: Vector, first: Vector, last: Vector, span: float
) -> Vector:
    """Saturation, then lag, then the two rate limits."""
    first, last = saturated(actuators, first), saturated(actuators, last)
    wanted = saturated(actuators, first_order_lag(setting, first, last, span, lag))
    magnitude, direction, before = norm(wanted), unit(wanted), norm(setting)
    if math.isfinite(actuators.max_throttle_rate):
        reach = actuators.max_throttle_rate * span
        magnitude = min(max(magnitude, before - reach), before + reach)
    if math.isfinite(actuators.max_gimbal_rate):
        reach = actuators.max_gimbal_rate * span
        if angle_between(setting, wanted) > reach:
            turn = from_rotation_vector(times(reach, unit(cross(setting, wanted))))
            direction = rotate(turn, unit(setting))
    return times(magnitude, direction)


@inner
def within_stops(fins: FinLimits, angles: Vector) -> Vector:
    """Return the fins' angles, each held to their limit."""
    return clipped(angles, (0.0, fins.max_angle, fins.max_angle))


@large
def fin_response(
    fins: FinLimits, angles: Vector, first: Vector, last: Vector, span: float
) -> Vector:
    """Return the fins' angles after `span`: saturation, then lag, then the rate limit."""
    wanted = first_order_lag(
        angles, within_stops(fins, first), within_stops(fins, last), span, fins.lag
    )
    if math.isinf(fins.max_rate):
        return wanted
    reach = fins.max_rate * span
    return add(angles, clipped(sub(wanted, angles), (0.0, reach, reach)))


@inner
def actuator_response(
    actuators: ActuatorLimits,
    lag: float,
    setting: Control,
    first: Control,
    last: Control,
    span: float,
) -> Control:
    """Return the setting after `span`.

    The torque saturates on each axis, and has the engine's lag.
    """
    thrust = _engine_after(actuators, lag, setting.thrust, first.thrust, last.thrust, span)
    most, fins = actuators.max_torque, ZERO
    if actuators.fins.max_angle:
        fins = fin_response(actuators.fins, setting.fins, first.fins, last.fins, span)
    if most == ZERO:
        return Control(thrust, ZERO, fins)
    ends = clipped(first.torque, most), clipped(last.torque, most)
    return Control(thrust, first_order_lag(setting.torque, ends[0], ends[1], span, lag), fins)


@inner
def at_ignition(actuators: ActuatorLimits, command: Control, fins: Vector) -> Control:
    """Return the setting that the actuators start at, which is their first command, saturated.
    The `fins` stay where they are."""
    return Control(
        saturated(actuators, command.thrust), clipped(command.torque, actuators.max_torque), fins
    )


def into_new_range(limits: ActuatorLimits, setting: Vector, thrust: float | None) -> Vector:
    """Return the engine's setting after a change of phase.

    The thrust steps at once: to `thrust` if that is given, and otherwise just into the new range.
    The gimbal stays where it is, and an engine that is off stays off.
    """
    if setting == ZERO:
        return setting
    return saturated(limits, times(thrust / norm(setting), setting) if thrust else setting)


@inner
def with_thrust_shift(limits: ActuatorLimits, shift: float) -> ActuatorLimits:
    """Return the limits with both ends of the throttle's range moved by `shift`."""
    least, most, angle, gimbal_rate, throttle_rate, torque, fins = limits
    floor = NO_THRUST * most
    return ActuatorLimits(
        max(least + shift, floor),
        max(most + shift, floor),
        angle,
        gimbal_rate,
        throttle_rate,
        torque,
        fins,
    )


@inner
def gimbal_travel(a: Vector, b: Vector) -> Vector:
    """Return a vector in the y-z plane of length 2 ‖b‖ tan(δ/2), for an angle δ between a and b.

    It is the part of b across a, turned as a would turn onto body x, over cos²(δ/2). While the
    thrust moves linearly from the smaller a to b in a time Δt, its direction turns at
    ‖a × b‖ / (‖T‖² Δt), and ‖T‖ ≥ ‖a‖ cos(δ/2). So ‖swing‖ / (‖a‖ Δt) bounds the gimbal rate.
    """
    middle = add(unit(a), UP)
    across = sub(b, times(dot(b, middle) / middle[0], middle))
    return times(2.0 / (1.0 + dot(unit(a), unit(b))), (0.0, across[1], across[2]))


@inner
def gimbal_travel_differential(a: Vector, b: Vector, da: Vector, db: Vector) -> Vector:
    """Return the derivative of `gimbal_travel` along (da, db)."""
    middle, dmiddle = add(unit(a), UP), unit_differential(a, da)
    along = dot(b, middle) / middle[0]
    dalong = (dot(db, middle) + dot(b, dmiddle) - along * dmiddle[0]) / middle[0]
    dacross = sub(db, add(times(dalong, middle), times(along, dmiddle)))
    dcosine = dot(dmiddle, unit(b)) + dot(unit(a), unit_differential(b, db))
    change = sub(times(2.0, (0.0, dacross[1], dacross[2])), times(dcosine, gimbal_travel(a, b)))
    return times(1.0 / (1.0 + dot(unit(a), unit(b))), change)
