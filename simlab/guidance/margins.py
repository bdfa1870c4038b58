"""The planning problem in flight: from an estimate, to the gate, inside the limits."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple, TypeVar

from simlab.guidance.descent import Gate, gate_of
from simlab.guidance.laws.protocol import Estimate
from simlab.guidance.tuning import Tuning
from simlab.model import limits
from simlab.model.rotations import Quaternion, conjugate, multiply, pointing_along, roll_of, tilt_of
from simlab.model.state import MASS, POSITION, THRUST, TWIST, State, point_of
from simlab.model.vectors import ZERO, Vector, as_vector, norm, off_axis, sub, times, unit
from simlab.planning.problem import Problem, coast_of, given, scale_of
from simlab.scenario import Scenario

SMOOTHING = 0.03  # more than an open-loop plan's: a real gimbal has to follow
PRICE = 0.1  # of thrust inside the margin: above what it saves in propellant, below any miss
SHALLOW_DEG = 82.0  # a path in a wider cone could touch the ground between its nodes
RESERVE = 0.03  # of the propellant still to burn


class Caution(NamedTuple):
    margins: float  # the share of each that is held back
    gate: float  # the share of its height


CONCESSIONS = tuple(
    Caution(*shares) for shares in ((1, 1), (0.4, 1), (0.3, 0.4), (0.15, 0.15), (0, 1), (0, 0))
)
Found = TypeVar("Found")


def first_that_works(
    attempt: Callable[[Caution], Found | None], concessions: Sequence[Caution]
) -> tuple[Caution, Found] | None:
    """The last is tried second: if even that fails, so will those between."""
    first, *between, last = concessions
    if found := attempt(first):
        return first, found
    if not (fallback := attempt(last)):
        return None
    for caution in between:
        if found := attempt(caution):
            return caution, found
    return last, fallback


def thrust_range(scenario: Scenario, thrust_scale: float, share: float) -> tuple[float, float]:
    """The least and greatest thrust to plan with, holding `share` of the margin back."""
    engine = scenario.engine
    held = share * scenario.guidance.thrust_margin * (engine.max_thrust - engine.min_thrust)
    return thrust_scale * (engine.min_thrust + held), thrust_scale * (engine.max_thrust - held)


def _thrust_limits(
    scenario: Scenario, thrust_scale: float, share: float, spare: bool, nodes: int
) -> list[limits.Limit]:
    """With thrust to `spare`, a plan may use most of the margin where it must, but not to save
    propellant. Braking at full thrust, a re-solve has no other way to make up for a small error."""
    least, most = thrust_range(scenario, thrust_scale, share)
    gimbal_deg = scenario.engine.max_gimbal_deg * (1 - share * scenario.guidance.gimbal_margin)
    ceiling = thrust_range(scenario, thrust_scale, share / 4)[1] if spare else most
    held = [
        limits.min_thrust(least, most),
        limits.max_thrust(ceiling),
        limits.gimbal(gimbal_deg, most),
    ]
    return [*held, limits.preferred_thrust(most, PRICE / nodes)] if spare else held


@lru_cache(maxsize=8)
def _trim(gimbal_point: Vector) -> tuple[Vector, Quaternion]:
    """The thrust's direction through the centre of mass, and the turn that makes it vertical."""
    direction = times(math.copysign(1.0, gimbal_point[0]), unit(gimbal_point))
    return direction, conjugate(pointing_along(direction))


def cone_for(scenario: Scenario, estimate: Estimate, caution: Caution) -> float:
    """The approach cone. From outside it, as after a divert, one that keeps clear of the ground."""
    cone = scenario.limits.approach_cone_deg
    bearing = math.degrees(off_axis(as_vector(estimate.position - estimate.target)))
    return cone if bearing <= cone else 90.0 - 0.5 * caution.margins * max(90.0 - bearing, 0.0)


def in_flight(
    base: Problem,
    tuning: Tuning,
    estimate: Estimate,
    *,
    site: Vector,
    cone_deg: float,
    time_to_go: float,
    nodes: int,
    landing_mass: float,
    share: float,
    gate_share: float,
    spare: bool,
) -> tuple[Problem, Gate]:
    """The problem from `estimate` to the gate above `site`, with `share` of every margin."""
    scenario = base.scenario
    drag = times(estimate.drag_scale, base.model.drag)
    model = base.model._replace(drag=drag, wind=as_vector(estimate.wind))
    least, most = thrust_range(scenario, estimate.thrust_scale, share)
    gate = gate_of(scenario, tuning, least / landing_mass, gate_share)
    hover = min(max(landing_mass * (model.gravity + gate.braking), 1e-6 * most), most)

    x = State(
        estimate.mass,
        as_vector(estimate.position),
        as_vector(estimate.velocity),
        tuple(estimate.attitude.tolist()),
        as_vector(estimate.rate),
    )
    thrust, apex = as_vector(estimate.thrust), gate.position(site)
    # It descends in trim, with the thrust through the centre of mass and the roll that it has.
    trim, lean = _trim(model.gimbal_point)
    attitude = multiply(roll_of(x.attitude), lean)
    weight = base.end_weight.copy()
    weight[TWIST] = estimate.time == 0 and weight[TWIST]
    weight[THRUST] = 0.1 * (gate.height > 0)
    # Scaled by the starting range, a late plan could aim metres off at no cost.
    offset = sub(x.position, apex)
    scale = scale_of(scenario, model, offset, x.velocity, time_to_go)

    def inside(limit_deg: float, now: float) -> float:
        """A limit less its margin, but never so tight that the present state breaks it."""
        return max(
            limit_deg * (1 - share * scenario.guidance.limit_margin), 1.02 * math.degrees(now)
        )

    distance, interval = scale.item(POSITION.start), time_to_go / (nodes - 1)
    cone = min(max(cone_deg, math.degrees(off_axis(offset))), 90.0)
    descent = (model.flow_per_thrust * hover + model.flow_of_back_pressure) * gate.duration
    reserve = 1.3 * descent + share * RESERVE * (estimate.mass - landing_mass)
    rate_deg = inside(scenario.limits.max_rate_deg, norm(x.rate))
    held = [
        limits.dry_mass(scenario.vehicle.dry_mass + reserve, scale.item(MASS)),
        limits.approach_cone(cone, distance, apex),
        limits.tilt(min(inside(scenario.limits.max_tilt_deg, tilt_of(x.attitude)), 180.0)),
        limits.body_rate_throughout(rate_deg, interval),
        *_thrust_limits(scenario, estimate.thrust_scale, share, spare, nodes),
    ]
    if cone_deg > SHALLOW_DEG:
        height = max(x.position[0], gate.height, 1e-3 * distance)
        rise = min(0.3 * gate.speed * time_to_go, 0.9 * height)
        for name, lead in (("arriving", -interval / 3), ("leaving", interval / 3)):
            held.append(
                limits.clearance(name, gate.height / 2, rise, lead, min(4 * height, distance))
            )
    narrower = 1 - share * scenario.guidance.limit_margin
    triggered = limits.triggered_of(scenario, model.wind, as_vector(estimate.target), narrower)
    lit = thrust != ZERO
    longest = 0.0 if lit else scenario.initial.max_coast - estimate.time
    problem = Problem(
        scenario=scenario,
        model=model,
        start=point_of(*x, thrust),
        fixed_at_start=given(estimate.time > 0 or not base.free_attitude, lit),
        end=point_of(0.0, apex, gate.velocity, attitude, ZERO, times(hover, trim)),
        end_weight=weight,
        coast=coast_of(model, longest, base.free_attitude),
        limits={limit.name: limit for limit in held},
        triggered=(*triggered, *base.triggered[len(triggered) :]),
        minimum_time=base.minimum_time,
        scale=scale,
        time_scale=time_to_go,
        aero_frequency=base.aero_frequency,
        smoothing=SMOOTHING,
        balanced=False,  # it would move every run of a stored campaign; see docs/performance.md
    )
    return problem, gate
