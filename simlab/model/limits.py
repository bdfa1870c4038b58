"""Every limit, defined once for the solvers, the validator, the flight record and the figures."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from simlab.arrays import Array, Mask
from simlab.model.dynamics import Model
from simlab.model.geometry import in_body, in_body_jacobian, length, off_axis_deg, tilt_deg
from simlab.model.integration import rate_ahead
from simlab.model.state import (
    ATTITUDE,
    AXIAL_THRUST,
    CLIMB,
    GROUND_TRACK,
    HEIGHT,
    MASS,
    POINT,
    POSITION,
    RATE,
    THRUST,
    TILT,
    VELOCITY,
)
from simlab.model.vectors import ZERO, Vector
from simlab.scenario import Scenario

_PICK = np.eye(POINT)


class Limit(NamedTuple):
    """A constraint on a point, as a margin and as a second-order cone.

    `cone(points)` gives vectors (t, y) of order one with ‖y‖ ≤ t where the limit holds, and their
    Jacobian. For a convex limit they are affine in the point, so the linearization is exact.
    """

    name: str  # of the margin, in result files
    margin: Callable[[Array], Array]  # positive inside the limit, in the unit of the name
    size: float  # a typical value in that unit; tolerances are shares of it
    cone: Callable[[Array], tuple[Array, Array]]
    pattern: Mask  # where the Jacobian can be nonzero
    on_state: bool = True  # otherwise on the thrust alone
    taper: float = 0.0  # what plans hold in hand of t at ignition, falling evenly to 0 at the end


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


def _convex(
    name: str,
    margin: Callable[[Array], Array],
    size: float,
    matrix: Array,
    offset: Array,
    on_state: bool = True,
) -> Limit:
    def cone(points: Array) -> tuple[Array, Array]:
        return points @ matrix.T + offset, matrix

    return Limit(name, margin, size, cone, matrix != 0, on_state)


def _ball(
    name: str, part: slice, radius: float, centre: Vector = ZERO, to_unit: float = 1.0
) -> Limit:
    """‖point[part] − centre‖ ≤ radius"""
    return _convex(
        name,
        lambda points: to_unit * (radius - length(points[:, part] - centre)),
        to_unit * radius,
        np.vstack([np.zeros(POINT), _PICK[part] / radius]),
        np.array([radius, -centre[0], -centre[1], -centre[2]]) / radius,
        on_state=part != THRUST,
    )


def dry_mass(least: float, size: float) -> Limit:
    """m ≥ m_dry"""
    return _convex(
        "margin_dry_mass",
        lambda points: points[:, MASS] - least,
        size,
        _PICK[[MASS]] / size,
        np.array([-least / size]),
    )


def approach_cone(half_angle_deg: float, size: float, apex: Vector = ZERO) -> Limit:
    """cos γ ‖r_east,north‖ ≤ sin γ r_up. The margin is the distance to the cone's wall."""
    sin, cos = math.sin(math.radians(half_angle_deg)), math.cos(math.radians(half_angle_deg))
    weights = np.array([sin, cos, cos]) / size

    def margin(points: Array) -> Array:
        across = length(points[:, GROUND_TRACK] - apex[1:])
        return np.asarray(sin * (points[:, HEIGHT] - apex[0]) - cos * across)

    matrix = weights[:, None] * _PICK[POSITION]
    return _convex("margin_approach_cone", margin, size, matrix, -weights * apex)


def clearance(name: str, floor: float, rise: float, lead: float, size: float) -> Limit:
    """height + lead × climb ≥ floor + rise × the share of the burn that is left

    With leads of ±Δt/3 these are the control points of the cubic between two nodes.
    """
    row = _PICK[HEIGHT] + lead * _PICK[CLIMB]
    limit = _convex(
        name, lambda points: points @ row - floor, size, row[None] / size, np.array([-floor / size])
    )
    return limit._replace(taper=rise / size)


def tilt(max_deg: float) -> Limit:
    """‖(q_y, q_z)‖ ≤ sin(θ_max / 2)"""
    radius = math.sin(math.radians(max_deg) / 2)
    return _convex(
        "margin_tilt_deg",
        lambda points: max_deg - tilt_deg(points),
        max_deg,
        np.vstack([np.zeros(POINT), _PICK[TILT] / radius]),
        np.array([1.0, 0.0, 0.0]),
    )


def body_rate(max_deg: float) -> Limit:
    """‖ω‖ ≤ ω_max"""
    return _ball("margin_rate_deg", RATE, math.radians(max_deg), to_unit=math.degrees(1.0))


def body_rate_throughout(max_deg: float, model: Model, interval: float) -> Limit:
    """‖ω + ω̇ Δt/2‖ ≤ ω_max at each node, which holds the rate between nodes too.

    Under a first-order hold ω is nearly a quadratic spline, and these are its control points.
    """
    limit, radius = body_rate(max_deg), math.radians(max_deg)

    def cone(points: Array) -> tuple[Array, Array]:
        value, jacobian = np.ones((len(points), 4)), np.zeros((len(points), 4, POINT))
        ahead, change = rate_ahead(model, points, interval / 2)
        value[:, 1:], jacobian[:, 1:] = ahead / radius, change / radius
        return value, jacobian

    pattern = limit.pattern.copy()
    pattern[1:, RATE] = pattern[1:, THRUST] = True
    pattern[1:, VELOCITY] = pattern[1:, ATTITUDE] = any(model.drag) and any(
        model.center_of_pressure
    )
    return limit._replace(cone=cone, pattern=pattern)


def max_thrust(most: float) -> Limit:
    """‖T‖ ≤ T_max"""
    return _ball("margin_max_thrust", THRUST, most)


def min_thrust(least: float, size: float) -> Limit:
    """‖T‖ ≥ T_min. It is not convex; its tangent plane lies inside it."""

    def cone(points: Array) -> tuple[Array, Array]:
        magnitude = length(points[:, THRUST])[:, None]
        jacobian = np.zeros((len(points), 1, POINT))
        jacobian[:, 0, THRUST] = points[:, THRUST] / (size * np.maximum(magnitude, 1e-12 * size))
        return (magnitude - least) / size, jacobian

    return Limit(
        "margin_min_thrust",
        lambda points: length(points[:, THRUST]) - least,
        size,
        cone,
        _PICK[THRUST].sum(axis=0, keepdims=True) > 0,
        on_state=False,
    )


def preferred_thrust(most: float, weight: float) -> Limit:
    """T_x ≤ most, but softly: a share of excess costs `weight` times a state limit's."""
    return _convex(
        "margin_preferred_thrust",
        lambda points: most - points[:, AXIAL_THRUST],
        most,
        -weight / most * _PICK[[AXIAL_THRUST]],
        np.array([weight]),
    )


def gimbal(max_deg: float, thrust_size: float) -> Limit:
    """‖(T_y, T_z)‖ ≤ tan δ_max T_x"""
    across = 1.0 / math.tan(math.radians(max_deg))
    return _convex(
        "margin_gimbal_deg",
        lambda points: max_deg - off_axis_deg(points[:, THRUST]),
        max_deg,
        np.array([[1.0], [across], [across]]) * _PICK[THRUST] / thrust_size,
        np.zeros(3),
        on_state=False,
    )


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
    if as_printed:
        rows = np.vstack([np.eye(3)[0], math.cos(angle) * np.eye(3)])
    else:
        rows = np.diag([math.sin(angle), math.cos(angle), math.cos(angle)])
    rows *= sign / size

    def cone(points: Array) -> tuple[Array, Array]:
        vectors = points[:, part] - origin
        jacobian = in_body_jacobian(points, vectors, part.start)
        return in_body(points, vectors) @ rows.T, rows @ jacobian

    def margin(points: Array) -> Array:
        return max_deg - off_axis_deg(sign * in_body(points, points[:, part] - origin))

    pattern = np.zeros((len(rows), POINT), dtype=bool)
    pattern[:, part] = pattern[:, ATTITUDE] = True
    within = _ball("untriggered", part, threshold, origin)
    return Triggered(within, Limit(name, margin, max_deg, cone, pattern))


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
