"""How far inside each limit a plan stays, at each instant: so many sigmas of the spread there."""

import math
from typing import Any, NamedTuple

import numpy as np

from simlab.constraints.catalogue import STATE, THROTTLE
from simlab.guidance import margin_rules
from simlab.guidance.descent import Gate
from simlab.guidance.risk import priced_tiers
from simlab.guidance.settings import SETTINGS
from simlab.guidance.spread import AIR_VELOCITY, AT_THE_GATE, still_borne
from simlab.guidance.tuning import Tuning
from simlab.model import cones
from simlab.model.cones import OWN, ROWS, excess
from simlab.model.dynamics import aero_force
from simlab.model.state import (
    FINS,
    GROUND_TRACK,
    INPUTS,
    POINT,
    STEERING,
    VELOCITY,
    unpack,
)
from simlab.model.variation import coefficients_at
from simlab.model.vehicle import Model
from simlab.numerics.compiled import inner, jit, large
from simlab.numerics.packs import zeros
from simlab.numerics.vectors import norm
from simlab.planning.backoff import Backoff
from simlab.planning.placement import placement_of
from simlab.planning.problem import Problem
from simlab.planning.trajectory import Trajectory
from simlab.support.arrays import Array, Mask

_NO_OWN_ROWS: tuple[Array, Array] = np.zeros((0, ROWS)), np.zeros((0, ROWS, INPUTS))
WHOLE, KEPT, LEAST, BEYOND = range(4)  # the rows of `_backoffs`' table for one limit


class Allowances(NamedTuple):
    """What the margins allow for, besides the spread."""

    share: float  # of the margins: 1, or 0 where they are switched off
    gate: Gate
    fixed: float  # how much of the user's fixed shares may be given up for the site
    drag_sigma: float  # of the learned factor on the air's force
    reserve: float  # of propellant
    last_reserve: float  # the part of that which is kept until last
    foot_radius: float
    mass: float  # at the start


@inner
def throttle_margin(throttle_range: float, sigma: float) -> float:
    """Return the thrust to hold back at an end of the throttle, where its spread is `sigma`."""
    least, most = THROTTLE.least * throttle_range, THROTTLE.most * throttle_range
    return min(max(THROTTLE.sigmas * sigma, least), most)


def backoffs(
    problem: Problem,
    tuning: Tuning,
    rules: Any,
    guess: Trajectory,
    intervals: Array,
    spread: Array,
    allowances: Allowances,
) -> Backoff:
    """Return the margins of `problem.rows` at each node, in the cones' units, with their prices.

    `rules` has a `MarginRule` for each of them.
    """
    table, own = problem.cones, _NO_OWN_ROWS
    if table.own:
        every = placement_of(problem.outline, guess.firsts, len(intervals)).every
        sizes = np.zeros((len(intervals), INPUTS))
        sizes[:, :POINT] = problem.present
        own = table.values(intervals, *every), table.jacobians(intervals, *every, sizes)
    rows = table.records, rules
    path = guess.points, guess.times, intervals, spread
    found = _backoffs(tuning, problem.model, allowances, rows, own, path, problem.present)
    return Backoff(*found, guess.phases)


@jit
def _backoffs(
    tuning: Tuning,
    model: Model,
    allowances: Allowances,
    rows: tuple[Any, Any],
    own: tuple[Array, Array],
    path: tuple[Array, Array, Array, Array],
    present: Mask,
) -> tuple[Array, Array, Array]:
    """For each limit it finds, at each node: the `WHOLE` margin, what is `KEPT` of that when it is
    given up only for the site, what is left at the very `LEAST`, and how far the guess is `BEYOND`
    the limit."""
    (table, rules), (_, elapsed, intervals, spread) = rows, path
    nodes, on_points = len(elapsed), cones.without_leads(table)
    found, sizes = zeros((4, len(table), nodes)), zeros((nodes, INPUTS))
    row, node = np.zeros(nodes, np.intp), np.zeros(nodes, np.intp)
    for k in range(nodes):
        node[k] = k
        for j in range(POINT):
            sizes[k, j] = present[j]
    for i in range(len(table)):
        for k in range(nodes):
            row[k] = i
        if table[i].measure == OWN:
            values, jacobians = own[0][i * nodes :], own[1][i * nodes :]
        else:
            values = cones.values(model, on_points, intervals, row, node)
            jacobians = cones.jacobians(model, on_points, intervals, row, node, sizes)
        _in_sigmas(table[i], rules[i], allowances, values, jacobians, spread, found[:, i])
        _add_by_kind(tuning, model, allowances, table[i], rules[i], path, found[:, i])
    depths, prices = priced_tiers(found[WHOLE], found[KEPT], found[LEAST], rules)
    return found[WHOLE], depths, prices


@large
def _in_sigmas(
    cone: Any,
    rule: Any,
    allowances: Allowances,
    values: Array,
    jacobians: Array,
    spread: Array,
    out: Array,
) -> None:
    """The sigma of ‖y‖ − t is from the spread of t, and from that of y along itself.

    A limit whose share the user has fixed gets no margin, but may give up some of that share.
    """
    for k in range(len(spread)):
        of_t, of_y, weights = 0.0, 0.0, 1e-300
        for i in range(1 + cone.width):
            variance = 0.0
            for j in range(POINT):
                if jacobians[k, i, j]:
                    in_air = rule.in_air and VELOCITY.start <= j < VELOCITY.stop
                    sigma = spread[k, j + AIR_VELOCITY.start - VELOCITY.start if in_air else j]
                    variance += (jacobians[k, i, j] * sigma) ** 2
            if i == 0:
                of_t = variance
            else:  # on the axis, y has no direction of its own
                weight = values[k, i] ** 2 + 1e-12 * (variance > 0)
                of_y, weights = of_y + weight * variance, weights + weight
        room = abs(values[k, 0]) if cone.width else 1.0
        if not math.isnan(rule.throttle_range):
            room = rule.throttle_range * abs(cone.along or cone.across)
        wanted = rule.sigmas * math.sqrt(of_t + of_y / weights)
        out[WHOLE, k] = allowances.share * min(max(wanted, rule.least * room), rule.most * room)
        out[LEAST, k], out[BEYOND, k] = -allowances.fixed * rule.fixed * room, excess(values[k])


@large
def _add_by_kind(
    tuning: Tuning,
    model: Model,
    allowances: Allowances,
    cone: Any,
    rule: Any,
    path: tuple[Array, Array, Array, Array],
    out: Array,
) -> None:
    """Add what one kind of limit needs besides its sigmas, and ease the margin from the start."""
    (points, elapsed, _, spread), share, kind = path, allowances.share, rule.kind
    inside = -out[BEYOND, 0] if rule.from_the_start else math.inf
    if kind == margin_rules.CLEARANCE:
        _above_the_cone(tuning, model, allowances, cone, rule, path, inside, out[WHOLE])
    for k in range(len(elapsed)):
        whole, kept, least = out[WHOLE, k], 0.0, out[LEAST, k]
        if kind == margin_rules.CLEARANCE:
            kept = least = SETTINGS.kept_clearance * (allowances.gate.height > 0) * whole
        elif kind == margin_rules.GUARD:
            kick = _kick_at_ignition(tuning, rule, spread, elapsed[k] - elapsed[1])
            whole, kept = max(max(whole, rule.guard), share * kick), rule.guard
        elif kind == margin_rules.DRAG:
            of_drag = STATE.sigmas * allowances.drag_sigma * still_borne(elapsed[k], tuning.period)
            of_drag *= cone.across * _drag_acceleration(model, points[k])
            whole = math.hypot(whole, share * min(of_drag, STATE.most))
        elif kind == margin_rules.THRUST_KEPT:
            kept = SETTINGS.kept_thrust_margin * whole
        elif kind == margin_rules.RESERVE:
            whole = share * allowances.reserve * cone.along
            kept = share * allowances.last_reserve * cone.along
            least = SETTINGS.kept_reserve * kept
        elif kind == margin_rules.TRIGGER:
            kept = min(_largest_step(out[BEYOND], k), SETTINGS.longest_trigger_step)
            whole += kept
        out[WHOLE, k], out[KEPT, k], out[LEAST, k] = whole, kept, least
    if rule.is_eased:
        _ease(out[WHOLE], elapsed, inside, share > 0 or kind == margin_rules.CLEARANCE)
    if rule.is_eased and kind != margin_rules.CLEARANCE:
        for k in range(len(elapsed) if inside < out[LEAST, 0] + SETTINGS.leeway else 0):
            out[LEAST, k] = min(out[LEAST, k], inside - SETTINGS.leeway * (inside < 0))
        if cone.lead < 0 and rule.in_first_phase:
            out[LEAST, 1] -= SETTINGS.first_interval


@inner
def _above_the_cone(
    tuning: Tuning,
    model: Model,
    allowances: Allowances,
    cone: Any,
    rule: Any,
    path: tuple[Array, Array, Array, Array],
    inside: float,
    out: Array,
) -> None:
    """The apex is at the gate, so the gate's height is margin already. A clearance is added, which
    builds up over about as long as the throttle takes to correct an error in height. The last two
    nodes may be outside the cone by as much as a plan may miss the gate."""
    (points, elapsed, _, spread), gate, per_height = path, allowances.gate, cone.along
    last_lift = max(tuning.actuators.max_thrust / allowances.mass - model.gravity, 0.0)
    lift = max(rule.max_thrust / allowances.mass - model.gravity, 0.0)
    across = max(spread[-1, GROUND_TRACK.start], spread[-1, GROUND_TRACK.start + 1])
    for k in range(len(out)):
        near = min(elapsed[-1] - elapsed[k], 2 / tuning.throttle_bandwidth)
        clearance = (
            SETTINGS.sinking * gate.speed * near + SETTINGS.flaring * last_lift * near**2 / 2
        )
        needed = out[k] + per_height * allowances.foot_radius * _lean(points[k])  # it lowers a foot
        wanted = max(needed - per_height * gate.height, 0.0)
        wanted += allowances.share * per_height * clearance
        if k >= len(out) - 2:
            wanted = -cone.across * AT_THE_GATE * across
        out[k] = min(wanted, inside + per_height * SETTINGS.climbing * lift * elapsed[k] ** 2 / 2)


@inner
def _lean(point: Array) -> float:
    """Return the sine of the tilt, or 1 beyond a right angle."""
    w, x, y, z = unpack(point).attitude
    upright, tilted = w * w + x * x, y * y + z * z
    return 2 * math.sqrt(upright * tilted) / (upright + tilted) if tilted < upright else 1.0


@large
def _drag_acceleration(model: Model, point: Array) -> float:
    x = unpack(point)
    return norm(aero_force(coefficients_at(model, model.wind, x).drag, model.wind, x)) / x.mass


@inner
def _largest_step(beyond: Array, k: int) -> float:
    """A trigger is crossed between two nodes. Moved by a whole interval's change, it is crossed
    while its constraint still holds."""
    before, after = beyond[max(k - 1, 0)], beyond[min(k + 1, len(beyond) - 1)]
    return float(max(abs(beyond[k] - before), abs(after - beyond[k])))


@inner
def _ease(out: Array, elapsed: Array, inside: float, recovers: bool) -> None:
    """From a start that is only so far `inside` the limit, which is less than the margin."""
    short = False
    for k in range(len(out)):
        short |= inside < out[k]
    for k in range(len(out) if short else 0):
        recovered = min(elapsed[k] / max(SETTINGS.recovery * elapsed[-1], 2 * elapsed[1]), 1.0) ** 2
        out[k] = min(
            out[k], inside + (out[k] - inside) * recovered if recovers else inside - SETTINGS.leeway
        )


@inner
def _kick_at_ignition(tuning: Tuning, rule: Any, spread: Array, since: float) -> float:
    """The share of the rate limit that a wrong trim may use up before it is learned, at a time
    `since` the first interval."""
    if not rule.kick:
        return 0.0
    sigma, bandwidth = 0.0, tuning.attitude_bandwidth
    for j in range(STEERING.start, FINS.start):
        sigma = max(sigma, spread[0, j])
    share = STATE.sigmas * sigma * rule.kick * SETTINGS.learning / bandwidth
    fading = math.exp(-max(since, 0.0) * bandwidth / SETTINGS.kick_fades)
    return float(min(share, SETTINGS.largest_kick) * fading)
