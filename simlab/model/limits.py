"""Every limit, defined once for the solvers, the validator, the flight record and the figures."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from simlab.arrays import Array
from simlab.model import cones
from simlab.model.cones import (
    COMMAND,
    IN_BODY,
    MAGNITUDE,
    PLAIN,
    POSITION_AHEAD,
    RATE_AHEAD,
    SWING,
    THROTTLE,
    TILT_AHEAD,
    Cone,
)
from simlab.model.dynamics import Model
from simlab.model.geometry import (
    gimbal_rates_deg,
    in_body,
    length,
    off_axis_deg,
    throttle_rates,
    tilt_deg,
)
from simlab.model.state import (
    AXIAL_THRUST,
    GROUND_TRACK,
    HEIGHT,
    MASS,
    NEXT_THRUST,
    POINT,
    POSITION,
    RATE,
    THRUST,
    TWIST,
    VELOCITY,
)
from simlab.numerics.vectors import ZERO, Vector
from simlab.scenario import Scenario


class Limit(NamedTuple):
    """A constraint along a trajectory, as a margin and as second-order cones."""

    name: str  # of the margin, in result files
    # From points: positive inside the limit, in the unit of the name. A rate limit takes times too.
    margin: Callable[..., Array]
    size: float  # a typical value in that unit; tolerances are shares of it
    cone: Cone
    soft: bool = True  # whether a subproblem may pass it at a price
    gradient: Callable[[Array], Array] | None = None  # of a user's margin, whose t is margin / size
    twin: Cone | None = None  # a second cone, for the other end of an interval

    @property
    def on_a_rate(self) -> bool:
        return self.cone.measure in (SWING, THROTTLE, COMMAND)

    def along(self, times: Array, points: Array) -> Array:
        """The margin at each point."""
        return self.margin(points, times) if self.on_a_rate else self.margin(points)

    def split(self) -> tuple["Limit", ...]:
        """As limits of one cone each."""
        return (self,) if self.twin is None else (self, self._replace(cone=self.twin))


class Triggered(NamedTuple):
    """An either-or: wherever `untriggered` is broken, `constraint` must hold."""

    untriggered: Limit
    constraint: Limit

    @property
    def name(self) -> str:
        return self.constraint.name

    @property
    def size(self) -> float:
        return self.constraint.size

    def margin(self, points: Array, tolerance: float = 1e-5) -> Array:
        """The constraint's margin where it is triggered, and its full size elsewhere."""
        triggered = self.untriggered.margin(points) < -tolerance * self.untriggered.size
        return np.where(triggered, self.constraint.margin(points), self.size)

    def along(self, times: Array, points: Array) -> Array:
        return self.margin(points)


class Table:
    """The cones of some limits, to be evaluated together along a trajectory."""

    def __init__(self, model: Model, limits: Sequence[Limit]) -> None:
        self._model = model
        self.records = np.array([limit.cone for limit in limits], cones.RECORD)
        self._own = [(row, each, each.gradient) for row, each in enumerate(limits) if each.gradient]

    def values(self, points: Array, burn_time: float) -> Array:
        """limits × nodes × (t, y)"""
        values = cones.values(self._model, self.records, points, burn_time)
        for row, limit, _ in self._own:
            values[row, :, 0] = limit.margin(points) / limit.size
        return values

    def jacobians(self, points: Array, burn_time: float, scale: Array, time_scale: float) -> Array:
        """limits × nodes × (t, y) × the scaled inputs of an interval"""
        jacobians = cones.jacobians(self._model, self.records, points, burn_time, scale, time_scale)
        for row, limit, gradient in self._own:
            jacobians[row, :, 0, :POINT] = gradient(points) * (scale / limit.size)
        return jacobians


def _ball(
    name: str, part: slice, radius: float, centre: Vector = ZERO, to_unit: float = 1.0
) -> Limit:
    """‖point[part] − centre‖ ≤ radius"""
    return Limit(
        name,
        lambda points: to_unit * (radius - length(points[:, part] - centre)),
        to_unit * radius,
        Cone(PLAIN, part.start, width=3, along=0.0, constant=1.0, across=1 / radius, origin=centre),
        soft=part != THRUST,
    )


def dry_mass(least: float, size: float) -> Limit:
    """m ≥ m_dry"""
    cone = Cone(PLAIN, MASS, width=0, along=1 / size, constant=-least / size)
    return Limit("margin_dry_mass", lambda points: points[:, MASS] - least, size, cone)


def approach_cone(half_angle_deg: float, size: float, apex: Vector = ZERO) -> Limit:
    """cos γ ‖r_east,north‖ ≤ sin γ r_up. The margin is the distance to the cone's wall."""
    sin, cos = math.sin(math.radians(half_angle_deg)), math.cos(math.radians(half_angle_deg))

    def margin(points: Array) -> Array:
        across = length(points[:, GROUND_TRACK] - apex[1:])
        return np.asarray(sin * (points[:, HEIGHT] - apex[0]) - cos * across)

    cone = Cone(PLAIN, HEIGHT, 2, along=sin / size, constant=0.0, across=cos / size, origin=apex)
    return Limit("margin_approach_cone", margin, size, cone)


def tilt(max_deg: float) -> Limit:
    """‖(q_y, q_z)‖ ≤ sin(θ_max / 2)"""
    radius = math.sin(math.radians(max_deg) / 2)
    cone = Cone(PLAIN, TWIST, width=2, along=0.0, constant=1.0, across=1 / radius)
    return Limit("margin_tilt_deg", lambda points: max_deg - tilt_deg(points), max_deg, cone)


def body_rate(max_deg: float) -> Limit:
    """‖ω‖ ≤ ω_max"""
    return _ball("margin_rate_deg", RATE, math.radians(max_deg), to_unit=math.degrees(1.0))


def throughout(limit: Limit) -> Limit:
    """A convex limit on the position, the tilt or the body rate, held between the nodes too.

    Under a first-order hold the first two are nearly cubic splines, and the rate a quadratic one.
    A spline stays within the hull of its control points, so the limit is put on those.
    """
    if limit.cone.at == RATE.start:
        return limit._replace(cone=limit.cone._replace(measure=RATE_AHEAD, lead=1 / 2))
    measure = TILT_AHEAD if limit.cone.at == TWIST else POSITION_AHEAD
    leaving = limit.cone._replace(measure=measure, lead=1 / 3)
    return limit._replace(cone=leaving, twin=leaving._replace(lead=-1 / 3))


def max_thrust(most: float) -> Limit:
    """‖T‖ ≤ T_max"""
    return _ball("margin_max_thrust", THRUST, most)


def min_thrust(least: float, size: float) -> Limit:
    """‖T‖ ≥ T_min. It is not convex; its tangent plane lies inside it."""
    return Limit(
        "margin_min_thrust",
        lambda points: length(points[:, THRUST]) - least,
        size,
        Cone(MAGNITUDE, THRUST.start, width=0, along=1 / size, constant=-least / size),
        soft=False,
    )


def preferred_thrust(most: float, weight: float) -> Limit:
    """T_x ≤ most, but softly: a share of excess costs `weight` times a state limit's."""
    cone = Cone(PLAIN, AXIAL_THRUST, width=0, along=-weight / most, constant=weight)
    name = "margin_preferred_thrust"
    return Limit(name, lambda points: most - points[:, AXIAL_THRUST], most, cone)


def gimbal(max_deg: float, thrust_size: float) -> Limit:
    """‖(T_y, T_z)‖ ≤ tan δ_max T_x"""
    across = 1 / (thrust_size * math.tan(math.radians(max_deg)))
    return Limit(
        "margin_gimbal_deg",
        lambda points: max_deg - off_axis_deg(points[:, THRUST]),
        max_deg,
        Cone(PLAIN, THRUST.start, width=2, along=1 / thrust_size, constant=0.0, across=across),
        soft=False,
    )


def gimbal_rate(max_deg: float, side_thrust: float) -> Limit:
    """The thrust's direction turns no faster than this at any instant; see `engine.swing`."""
    along, across = math.radians(max_deg) / side_thrust, 1 / side_thrust
    cone = Cone(SWING, THRUST.start, width=2, along=along, constant=0.0, across=across)
    return Limit(
        "margin_gimbal_rate_deg",
        lambda points, times: max_deg - gimbal_rates_deg(times, points),
        max_deg,
        cone,
        twin=cone._replace(at=NEXT_THRUST.start),
    )


def throttle_rate(most: float) -> Limit:
    """|d‖T‖/dt| ≤ most. ‖T‖ is convex over an interval, so it falls fastest at the start of one,
    and rises fastest at the end."""
    cone = Cone(THROTTLE, THRUST.start, width=0, along=1 / most, constant=1.0)
    return Limit(
        "margin_throttle_rate",
        lambda points, times: most - throttle_rates(times, points),
        most,
        cone,
        twin=cone._replace(at=NEXT_THRUST.start),
    )


def commanded_thrust(least: float, most: float, lag: float) -> Limit:
    """least ≤ T_x + lag dT_x/dt ≤ most: a lagging engine follows only if it can be told that."""

    def margin(points: Array, times: Array) -> Array:
        axial = points[:, AXIAL_THRUST]
        command = np.append(axial[1:] + lag * np.diff(axial) / np.diff(times), axial[-1])
        return np.asarray(np.minimum(command - least, most - command))

    above = Cone(COMMAND, AXIAL_THRUST, width=0, along=1 / most, constant=-least / most, lead=lag)
    below = above._replace(along=-1 / most, constant=1.0)
    return Limit("margin_commanded_thrust", margin, most, above, twin=below)


def actuator_rates(scenario: Scenario) -> list[Limit]:
    """Those that the engine has."""
    engine, found = scenario.engine, []
    if engine.max_gimbal_rate_deg is not None:
        side_thrust = engine.max_thrust / 2 * math.sin(math.radians(engine.max_gimbal_deg))
        found.append(gimbal_rate(engine.max_gimbal_rate_deg, side_thrust))
    if engine.max_throttle_rate is not None:
        found.append(throttle_rate(engine.max_throttle_rate))
    return found


def _pointing(
    name: str,
    part: slice,
    origin: Vector,
    sign: float,
    threshold: float,
    max_deg: float,
    size: float,
    as_printed: bool,
) -> Triggered:
    """‖a‖ > threshold ⇒ b = sign Rᵀ a is within `max_deg` of body x; a = point[part] − origin.

    The cone is ‖(b_y, b_z)‖ ≤ tan α b_x on the linearized b, which keeps its curvature.
    As printed it is cos α ‖b‖ ≤ b_x.
    """
    angle = math.radians(max_deg)
    width, along = (3, 1.0) if as_printed else (2, math.sin(angle))
    across = math.cos(angle)
    cone = Cone(IN_BODY, part.start, width, sign * along / size, 0.0, sign * across / size, origin)

    def margin(points: Array) -> Array:
        return max_deg - off_axis_deg(sign * in_body(points, points[:, part] - origin))

    within = _ball("untriggered", part, threshold, origin)
    return Triggered(within, Limit(name, margin, max_deg, cone))


def angle_of_attack(
    above_speed: float, max_deg: float, wind: Vector = ZERO, as_printed: bool = False
) -> Triggered:
    """Above an airspeed, the vehicle moves through the air engine first."""
    name = "margin_angle_of_attack_deg"
    return _pointing(name, VELOCITY, wind, -1.0, above_speed, max_deg, above_speed, as_printed)


def line_of_sight(
    beyond_range: float, max_deg: float, pad: Vector = ZERO, as_printed: bool = False
) -> Triggered:
    """Beyond a range, a camera that looks out past the engine sees the pad."""
    name = "margin_line_of_sight_deg"
    return _pointing(name, POSITION, pad, 1.0, beyond_range, max_deg, beyond_range, as_printed)


def limits_of(scenario: Scenario, distance: float) -> dict[str, Limit]:
    """The scenario's limits that always apply, by name. `distance` is a typical length."""
    vehicle, engine, limits = scenario.vehicle, scenario.engine, scenario.limits
    every = (
        dry_mass(vehicle.dry_mass, vehicle.wet_mass - vehicle.dry_mass),
        approach_cone(limits.approach_cone_deg, distance),
        tilt(limits.max_tilt_deg),
        body_rate(limits.max_rate_deg),
        min_thrust(engine.min_thrust, engine.max_thrust),
        max_thrust(engine.max_thrust),
        gimbal(engine.max_gimbal_deg, engine.max_thrust),
        *actuator_rates(scenario),
    )
    return {limit.name: limit for limit in every}


def triggered_of(
    scenario: Scenario, wind: Vector, pad: Vector = ZERO, narrower: float = 1.0
) -> list[Triggered]:
    """The built-in triggered limits, with their thresholds and angles times `narrower`."""
    found, as_printed = [], scenario.planner.method == "paper"
    if attack := scenario.limits.angle_of_attack:
        found.append(
            angle_of_attack(
                narrower * attack.above_speed, narrower * attack.max_deg, wind, as_printed
            )
        )
    if sight := scenario.limits.line_of_sight:
        found.append(
            line_of_sight(narrower * sight.beyond_range, narrower * sight.max_deg, pad, as_printed)
        )
    return found
