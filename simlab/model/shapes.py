"""The mathematics of the limits: from a definition and its value to a margin and its cones."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from simlab.constraints.catalogue import DEFINITIONS, Definition
from simlab.model.atmosphere import Atmosphere, air_along
from simlab.model.building import atmosphere_of
from simlab.model.cones import (
    AIRFLOW,
    AT_THE_PAD,
    FIN_RATE,
    IN_BODY,
    MAGNITUDE,
    PLAIN,
    POSITION_AHEAD,
    RATE_AHEAD,
    SPECIFIC_FORCE,
    SWING,
    THROTTLE,
    TILT_AHEAD,
    VELOCITY_AHEAD,
    Cone,
)
from simlab.model.geometry import (
    gimbal_rates_deg,
    in_body,
    length,
    off_axis_deg,
    throttle_rates,
    tilt_deg,
)
from simlab.model.limits import Limit, Triggered
from simlab.model.own_function import Air, air_of
from simlab.model.series import accelerations
from simlab.model.state import (
    FINS,
    GROUND_TRACK,
    HEIGHT,
    MASS,
    NEXT_THRUST,
    POSITION,
    RATE,
    THRUST,
    TORQUE,
    TWIST,
    VELOCITY,
)
from simlab.model.vehicle import Model
from simlab.numerics.rotations import UPRIGHT, Quaternion, conjugate, rotate
from simlab.numerics.vectors import ZERO, Vector, as_vector, times
from simlab.scenario import Scenario
from simlab.scenario.phases import is_powered, value_of
from simlab.scenario.schema import AngleOfAttack, Engine, LineOfSight, attitude_along, empty_mass
from simlab.support.arrays import Array
from simlab.support.memo import for_last_object

PARTS = {
    "position": POSITION,
    "velocity": VELOCITY,
    "rate": RATE,
    "thrust": THRUST,
    "torque": TORQUE,
}
# By where a limit's quantity starts: the measure of its control point, and that point's lead
_AHEAD = {
    HEIGHT: (POSITION_AHEAD, 1 / 3),
    VELOCITY.start: (VELOCITY_AHEAD, 1 / 3),
    TWIST: (TILT_AHEAD, 1 / 3),
    RATE.start: (RATE_AHEAD, 1 / 2),
}


LEAST_TRIGGER = 0.25  # of the landing's speed: a slower trigger would scale its cone far too large


class Nozzle(NamedTuple):
    """A nozzle whose thrust limits rise with height."""

    area: float
    atmosphere: Atmosphere

    def thrust_gained(self, heights: Array) -> Array:
        """Return how far the limits are above those at the pad, at each height."""
        return self.area * (
            self.atmosphere.at_pad.pressure - air_along(self.atmosphere, heights)[1]
        )


class Setting(NamedTuple):
    """What a shape needs besides its own value: typical sizes, and where things are."""

    mass: float
    distance: float
    thrust: float
    side_thrust: float
    wind: Vector = ZERO
    target: Vector = ZERO
    apex: Vector = ZERO  # of the approach cone
    as_printed: bool = False  # whether the pointing cones have the paper's form
    nozzle: Nozzle | None = None
    speed: float = 0.0
    model: Model | None = None  # only a limit on the acceleration needs it
    air: Air | None = None  # and only one on the dynamic pressure this
    site_radius: float = 0.0  # of the ground from whose rim the approach cone rises


def side_thrust_size(engine: Engine) -> float:
    """Return the greatest side thrust. A fixed engine has none, and is measured against a
    degree's."""
    return engine.max_thrust * math.sin(math.radians(engine.max_gimbal_deg or 1.0))


def setting_of(scenario: Scenario, distance: float) -> Setting:
    """Return the sizes that a scenario's limits are scaled by, in a landing over this distance."""
    engine = scenario.engine
    rises = engine.rated_pressure is not None and scenario.environment.atmosphere != "constant"
    return Setting(
        mass=scenario.vehicle.wet_mass - empty_mass(scenario),
        distance=distance,
        thrust=engine.max_thrust,
        side_thrust=side_thrust_size(engine) / 2,
        wind=scenario.environment.wind,
        as_printed=scenario.planner.method == "paper",
        nozzle=Nozzle(engine.nozzle_area, atmosphere_of(scenario)) if rises else None,
        air=air_of(scenario) if scenario.limits.max_dynamic_pressure else None,
        site_radius=scenario.target.radius or 0.0,
    )


def limits_of(
    scenario: Scenario, setting: Setting, instead: Mapping[str, Any] = {}
) -> tuple[list[Limit], list[Triggered]]:
    """Return the built-in limits that always apply, and the triggered ones.

    Some keys may have other values `instead` of the scenario's.
    """
    always: list[Limit] = []
    triggered: list[Triggered] = []
    for definition, shape, stated in _stated_limits(scenario):
        if (value := instead.get(definition.key, stated)) is not None:
            made = shape(definition, value, setting)
            if isinstance(made, Triggered):
                triggered.append(made)
            else:
                always += made if isinstance(made, list) else [made]
    return always, triggered


@for_last_object
def _stated_limits(scenario: Scenario) -> list[tuple[Definition, Any, Any]]:
    """Return each definition, with the function of its shape and its value in the scenario. An
    engine that is off has no limits."""
    return [
        (each, globals()[each.shape], value)
        for each in DEFINITIONS
        if (value := value_of(scenario, each.key)) is not None
        and (is_powered(scenario) or not each.key.startswith("engine."))
    ]


def on_control_points(limit: Limit) -> Limit:
    """Return a convex limit on the state, made to hold between the nodes too. Others stay as they
    are.

    Under a first-order hold the body rate is nearly a quadratic spline, and the other states cubic
    ones. A spline stays within the hull of its control points, so the limit is put on those.
    """
    if limit.cone.at not in _AHEAD or limit.cone.measure != PLAIN:
        return limit
    measure, lead = _AHEAD[limit.cone.at]
    middle = limit.cone[1:7]
    twin = None if measure == RATE_AHEAD else Cone(measure, *middle, -lead)
    return Limit(*limit[:3], Cone(measure, *middle, lead), limit.soft, twin=twin)


def _within(
    name: str, part: slice, radius: float, centre: Vector = ZERO, to_unit: float = 1.0
) -> Limit:
    return Limit(
        name,
        lambda points: to_unit * (radius - length(points[:, part] - centre)),
        to_unit * radius,
        Cone(PLAIN, part.start, width=3, along=0.0, constant=1.0, across=1 / radius, origin=centre),
        soft=part != THRUST,
    )


def ball(definition: Definition, most: float, _: Setting) -> Limit:
    """Return the limit ‖a‖ ≤ most."""
    to_unit = math.degrees(1.0) if definition.unit.startswith("deg") else 1.0
    return _within(definition.margin, PARTS[definition.of], most / to_unit, to_unit=to_unit)


def box(definition: Definition, most: float | Vector, _: Setting) -> list[Limit]:
    """Return the limits |a_i| ≤ most_i, for each axis of a control.

    The solvers leave out an axis that has none.
    """
    sizes, first = as_vector(most), PARTS[definition.of].start

    def on_axis(at: int, size: float) -> Limit:
        cone = Cone(PLAIN, at, width=1, along=0.0, constant=1.0, across=1 / size)
        return Limit(definition.margin, lambda p: size - np.abs(p[:, at]), size, cone, soft=False)

    return [on_axis(first + axis, size) for axis, size in enumerate(sizes) if size]


def downward(definition: Definition, most: float, _: Setting) -> Limit:
    """Return the limit −a_up ≤ most."""
    up = PARTS[definition.of].start
    cone = Cone(PLAIN, up, width=0, along=1 / most, constant=1.0)
    return Limit(definition.margin, lambda points: most + points[:, up], most, cone)


def dry_mass(definition: Definition, least: float, setting: Setting) -> Limit:
    """Return the limit m ≥ m_dry."""
    cone = Cone(PLAIN, MASS, width=0, along=1 / setting.mass, constant=-least / setting.mass)
    return Limit(definition.margin, lambda points: points[:, MASS] - least, setting.mass, cone)


def approach_cone(definition: Definition, half_angle_deg: float, setting: Setting) -> list[Limit]:
    """Return the limit cos γ (‖r_east,north‖ − radius) ≤ sin γ r_up, or within a radius the ground.

    The margin is the distance to the cone's wall. A site without bounds has only the ground.
    """
    size, apex, radius = setting.distance, setting.apex, setting.site_radius

    def wall(angle_deg: float, radius: float) -> Limit:
        sin, cos = math.sin(math.radians(angle_deg)), math.cos(math.radians(angle_deg))

        def margin(points: Array) -> Array:
            across = length(points[:, GROUND_TRACK] - apex[1:]) - radius
            return np.asarray(sin * (points[:, HEIGHT] - apex[0]) - cos * across)

        cone = Cone(PLAIN, HEIGHT, 2, sin / size, cos * radius / size, cos / size, apex)
        return Limit(definition.margin, margin, size, cone)

    if radius == 0:
        return [wall(half_angle_deg, 0.0)]
    ground = wall(90.0, 0.0)
    return [ground, wall(half_angle_deg, radius)] if radius < math.inf else [ground]


def tilt(definition: Definition, max_deg: float, _: Setting) -> Limit:
    """Return the limit ‖(q_y, q_z)‖ ≤ sin(θ_max / 2)."""
    radius = math.sin(math.radians(max_deg) / 2)
    cone = Cone(PLAIN, TWIST, width=2, along=0.0, constant=1.0, across=1 / radius)
    return Limit(definition.margin, lambda points: max_deg - tilt_deg(points), max_deg, cone)


def min_thrust(definition: Definition, least: float, setting: Setting) -> Limit:
    """Return the limit ‖T‖ ≥ T_min. It is not convex; its tangent plane lies inside it."""
    most, nozzle = setting.thrust, setting.nozzle
    area = nozzle.area if nozzle else 0.0

    def margin(points: Array) -> Array:
        above = length(points[:, THRUST]) - least
        return above - nozzle.thrust_gained(points[:, HEIGHT]) if nozzle else above

    measure = AT_THE_PAD if area else MAGNITUDE
    cone = Cone(measure, THRUST.start, width=0, along=1 / most, constant=-least / most, lead=area)
    size = max(least, most / 20)  # a share of no thrust at all would be no tolerance
    return Limit(definition.margin, margin, size, cone, soft=False)


def gimbal(definition: Definition, max_deg: float, setting: Setting) -> Limit:
    """Return the limit ‖(T_y, T_z)‖ ≤ tan δ_max T_x.

    The solvers leave out a fixed engine's T_y and T_z.
    """
    along = 1 / setting.thrust
    across = along / math.tan(math.radians(max_deg)) if max_deg else 0.0
    return Limit(
        definition.margin,
        lambda points: max_deg - off_axis_deg(points[:, THRUST]),
        max_deg or 1.0,
        Cone(PLAIN, THRUST.start, width=2, along=along, constant=0.0, across=across),
        soft=False,
    )


def gimbal_rate(definition: Definition, max_deg: float, setting: Setting) -> Limit:
    """Return the limit on how fast the thrust's direction turns; see `engine.gimbal_travel`."""
    along, across = math.radians(max_deg) / setting.side_thrust, 1 / setting.side_thrust
    cone = Cone(SWING, THRUST.start, width=2, along=along, constant=0.0, across=across)
    return Limit(
        definition.margin,
        lambda points, times: max_deg - gimbal_rates_deg(times, points),
        max_deg,
        cone,
        twin=cone._replace(at=NEXT_THRUST.start),
    )


def throttle_rate(definition: Definition, most: float, _: Setting) -> Limit:
    """Return the limit |d‖T‖/dt| ≤ most.

    ‖T‖ is convex over an interval, so it falls fastest at the start of one, and rises fastest at
    the end.
    """
    cone = Cone(THROTTLE, THRUST.start, width=0, along=1 / most, constant=1.0)
    return Limit(
        definition.margin,
        lambda points, times: most - throttle_rates(times, points),
        most,
        cone,
        twin=cone._replace(at=NEXT_THRUST.start),
    )


def fin_angle(definition: Definition, max_deg: float, _: Setting) -> list[Limit]:
    """Return the limits |δ| ≤ δ_max, in each of the fins' two planes."""

    def in_plane(at: int) -> Limit:
        cone = Cone(PLAIN, at, width=1, along=0.0, constant=1.0, across=1 / math.radians(max_deg))
        return Limit(
            definition.margin,
            lambda p: max_deg - np.degrees(np.abs(p[:, at])),
            max_deg,
            cone,
            False,
        )

    return [in_plane(at) for at in range(FINS.start, FINS.stop)]


def fin_rate(definition: Definition, max_deg: float, _: Setting) -> list[Limit]:
    """Return the limits |δ̇| ≤ δ̇_max, in each of the fins' two planes."""

    def in_plane(at: int) -> Limit:
        def margin(points: Array, times: Array) -> Array:
            rates = np.degrees(np.abs(np.diff(points[:, at])) / np.diff(times))
            return np.asarray(max_deg - np.append(rates, rates[-1]))

        cone = Cone(
            FIN_RATE, at, width=1, along=0.0, constant=1.0, across=1 / math.radians(max_deg)
        )
        return Limit(definition.margin, margin, max_deg, cone)

    return [in_plane(at) for at in range(FINS.start, FINS.stop)]


def acceleration(definition: Definition, most: float, setting: Setting) -> Limit:
    """Return the limit ‖T + A‖ / m ≤ most, where A is all of the air's force."""

    def margin(points: Array) -> Array:
        assert setting.model is not None
        return most - accelerations(setting.model, np.ascontiguousarray(points))

    cone = Cone(SPECIFIC_FORCE, MASS, width=3, along=0.0, constant=1.0, across=1 / most)
    return Limit(definition.margin, margin, most, cone)


def dynamic_pressure(definition: Definition, most: float, setting: Setting) -> Limit:
    """Return the limit ½ ρ ‖v − w‖² ≤ most. Its cone is on the square root of each side."""
    assert setting.air is not None
    air = setting.air._replace(wind=setting.wind)
    across = math.sqrt(air.atmosphere.at_pad.density / (2 * most))
    cone = Cone(AIRFLOW, VELOCITY.start, 3, 0.0, 1.0, across, origin=setting.wind)
    return Limit(definition.margin, lambda points: most - air.flow_at(points)[1], most, cone)


def _pointing(
    name: str,
    untriggered: Limit,
    sign: float,
    max_deg: float,
    as_printed: bool,
    frame: Quaternion = UPRIGHT,
    typical: float = 0.0,
) -> Triggered:
    """Where a leaves the ball `untriggered`, b = sign Rᵀ a is within `max_deg` of the frame's x.

    The cone is ‖(b_y, b_z)‖ ≤ tan α b_x on the linearized b, which keeps its curvature.
    As printed it is cos α ‖b‖ ≤ b_x. It is scaled by the ball, or by a larger `typical` size of a.
    """
    angle, per_size = math.radians(max_deg), sign / max(untriggered.size, typical)
    at, origin = untriggered.cone.at, untriggered.cone.origin
    width, along = (3, per_size) if as_printed else (2, per_size * math.sin(angle))
    cone = Cone(IN_BODY, at, width, along, 0.0, per_size * math.cos(angle), origin, frame=frame)

    def margin(points: Array) -> Array:
        turned = np.array([rotate(frame, as_vector(axis)) for axis in np.eye(3)])
        return max_deg - off_axis_deg(
            sign * in_body(points, points[:, at : at + 3] - origin) @ turned
        )

    return Triggered((untriggered,), Limit(name, margin, max_deg, cone))


def angle_of_attack(definition: Definition, given: AngleOfAttack, setting: Setting) -> Triggered:
    """Return the limit that, above an airspeed, the vehicle moves through the air engine first."""
    slow = _within("untriggered", VELOCITY, given.above_speed, setting.wind)
    return _pointing(
        definition.margin,
        slow,
        -1.0,
        given.max_deg,
        setting.as_printed,
        typical=LEAST_TRIGGER * setting.speed,
    )


def line_of_sight(definition: Definition, given: LineOfSight, setting: Setting) -> Triggered:
    """Return the limit that, beyond a range, a camera along the boresight sees the target."""
    near = _within("untriggered", POSITION, given.beyond_range, setting.target)
    frame = conjugate(attitude_along(times(-1.0, given.boresight)))
    return _pointing(definition.margin, near, 1.0, given.max_deg, setting.as_printed, frame)
