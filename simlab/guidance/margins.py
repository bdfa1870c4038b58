"""The planning problem in flight: from an estimate, to the gate, inside the limits."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from simlab.arrays import Array
from simlab.guidance.descent import Gate, gate_of
from simlab.guidance.protocol import Estimate
from simlab.guidance.tuning import Tuning
from simlab.model import limits
from simlab.model.geometry import roll_of, tilt_deg
from simlab.model.rotations import conjugate, multiply, pointing_along
from simlab.model.state import (
    ATTITUDE,
    MASS,
    POSITION,
    THRUST,
    TWIST,
    VELOCITY,
)
from simlab.model.vectors import as_vector, times, unit
from simlab.planning.problem import Problem, coast_of, scale_of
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


def with_thrust_to_spare(problem: Problem, estimate: Estimate, share: float, nodes: int) -> Problem:
    """Let a re-solve use most of the thrust margin where it must, but not to save propellant.

    Braking at full thrust, a plan has no other way to make up for a small error.
    """
    scenario, scale = problem.scenario, estimate.thrust_scale
    share *= scenario.guidance.margins
    preferred = limits.preferred_thrust(thrust_range(scenario, scale, share)[1], PRICE / nodes)
    return problem.with_limits(
        preferred, limits.max_thrust(thrust_range(scenario, scale, share / 4)[1])
    )


def _bearing_deg(offset: Array) -> float:
    return math.degrees(math.atan2(math.hypot(offset[1], offset[2]), offset[0]))


def cone_for(scenario: Scenario, estimate: Estimate, caution: Caution) -> float:
    """The approach cone. From outside it, as after a divert, one that keeps clear of the ground."""
    given, bearing = (
        scenario.limits.approach_cone_deg,
        _bearing_deg(estimate.position - estimate.target),
    )
    return given if bearing <= given else 90.0 - 0.5 * caution.margins * max(90.0 - bearing, 0.0)


def in_flight(
    base: Problem,
    tuning: Tuning,
    estimate: Estimate,
    *,
    site: Array,
    cone_deg: float,
    time_to_go: float,
    nodes: int,
    landing_mass: float,
    share: float,
    gate_share: float,
) -> tuple[Problem, Gate]:
    """The problem from `estimate` to the gate above `site`, with `share` of every margin."""
    scenario = base.scenario
    drag = times(estimate.drag_scale, base.model.drag)
    model = base.model._replace(drag=drag, wind=as_vector(estimate.wind))
    least, most = thrust_range(scenario, estimate.thrust_scale, share)
    gate = gate_of(scenario, tuning, least / landing_mass, gate_share)
    hover = min(max(landing_mass * (model.gravity + gate.braking), 1e-6 * most), most)

    parts = (
        estimate.position,
        estimate.velocity,
        estimate.attitude,
        estimate.rate,
        estimate.thrust,
    )
    start = np.concatenate([[estimate.mass], *parts])
    fixed, lit = base.fixed_at_start.copy(), bool(estimate.thrust.any())
    fixed[ATTITUDE] |= estimate.time > 0
    fixed[THRUST] = lit
    end, weight = base.end.copy(), base.end_weight.copy()
    end[POSITION], end[VELOCITY] = gate.position(site), gate.velocity
    # It descends in trim, with the thrust through the centre of mass and the roll that it has.
    trim = times(math.copysign(1.0, model.gimbal_point[0]), unit(model.gimbal_point))
    end[THRUST] = times(hover, trim)
    end[ATTITUDE] = multiply(roll_of(start), conjugate(pointing_along(trim)))
    weight[TWIST] *= estimate.time == 0
    weight[THRUST] = 0.1 * (gate.height > 0)
    # Scaled by the starting range, a late plan could aim metres off at no cost.
    offset = start[POSITION] - end[POSITION]
    scale = scale_of(scenario, model, offset, estimate.velocity, time_to_go)

    def inside(limit_deg: float, now_deg: float) -> float:
        """A limit less its margin, but never so tight that the present state breaks it."""
        return max(limit_deg * (1 - share * scenario.guidance.limit_margin), 1.02 * now_deg)

    given = scenario.limits
    distance, interval = scale[POSITION.start], time_to_go / (nodes - 1)
    cone = min(max(cone_deg, _bearing_deg(offset)), 90.0)
    descent = (model.flow_per_thrust * hover + model.flow_of_back_pressure) * gate.duration
    reserve = 1.3 * descent + share * RESERVE * (estimate.mass - landing_mass)
    gimbal_deg = scenario.engine.max_gimbal_deg * (1 - share * scenario.guidance.gimbal_margin)
    rate_deg = inside(given.max_rate_deg, math.degrees(math.hypot(*estimate.rate)))
    held = [
        limits.dry_mass(scenario.vehicle.dry_mass + reserve, scale[MASS]),
        limits.approach_cone(cone, distance, as_vector(end[POSITION])),
        limits.tilt(min(inside(given.max_tilt_deg, tilt_deg(start[None])[0]), 180.0)),
        limits.body_rate_throughout(rate_deg, model, interval),
        limits.min_thrust(least, most),
        limits.max_thrust(most),
        limits.gimbal(gimbal_deg, most),
    ]
    if cone_deg > SHALLOW_DEG:
        height = max(estimate.position[0], gate.height, 1e-3 * distance)
        rise = min(0.3 * gate.speed * time_to_go, 0.9 * height)
        for name, lead in (("arriving", -interval / 3), ("leaving", interval / 3)):
            held.append(
                limits.clearance(name, gate.height / 2, rise, lead, min(4 * height, distance))
            )
    narrower = 1 - share * scenario.guidance.limit_margin
    triggered = limits.triggered_of(scenario, model.wind, as_vector(estimate.target), narrower)
    longest = 0.0 if lit else scenario.initial.max_coast - estimate.time
    problem = replace(
        base,
        model=model,
        start=start,
        fixed_at_start=fixed,
        end=end,
        end_weight=weight,
        coast=coast_of(model, longest, base.free_attitude),
        limits={limit.name: limit for limit in held},
        triggered=(*triggered, *base.triggered[len(triggered) :]),
        scale=scale,
        time_scale=time_to_go,
        smoothing=SMOOTHING,
    )
    return problem, gate
