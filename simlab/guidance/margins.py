"""How far inside each limit a plan stays, at each instant: so many sigmas of the spread there."""

import math
from collections.abc import Sequence

import numpy as np

from simlab.constraints.catalogue import (
    BY_MARGIN,
    NONE,
    OF_ITS_SIZE,
    STATE,
    THROTTLE,
    Rule,
)
from simlab.guidance.control.allocation import angular_acceleration_per_correction
from simlab.guidance.control.guards import most_rate, most_tilt
from simlab.guidance.descent import Gate
from simlab.guidance.risk import priced
from simlab.guidance.settings import SETTINGS
from simlab.guidance.spread import AIR_VELOCITY, AT_THE_GATE, still_borne
from simlab.guidance.tuning import Tuning
from simlab.model.cones import AIRFLOW, ROWS, SPECIFIC_FORCE, excess
from simlab.model.geometry import length, tilt_deg
from simlab.model.limits import Limit
from simlab.model.series import aero_forces
from simlab.model.state import (
    AXIAL_THRUST,
    FINS,
    GROUND_TRACK,
    INPUTS,
    MASS,
    POINT,
    STEERING,
    VELOCITY,
)
from simlab.numerics.compiled import jit
from simlab.numerics.packs import zeros
from simlab.numerics.vectors import read
from simlab.planning.backoff import Backoff
from simlab.planning.phases import BOUNDARIES, SITE
from simlab.planning.placement import placement_of
from simlab.planning.problem import DRY_MASS, Problem
from simlab.planning.trajectory import Trajectory
from simlab.scenario import Scenario
from simlab.scenario.schema import FIXED_MARGINS
from simlab.support.arrays import Array
from simlab.support.memo import for_last_object

CONE, TILT, RATE = "margin_approach_cone", "margin_tilt_deg", "margin_rate_deg"
PATH_LIMITS = (CONE, *(name for name, each in BY_MARGIN.items() if each.in_flight is STATE))
COMMANDED = "margin_commanded_thrust"  # of guidance's own
RULES = {name: each.in_flight for name, each in BY_MARGIN.items()}
RULES |= {COMMANDED: NONE, "untriggered": STATE} | dict.fromkeys(BOUNDARIES, NONE)
RULES[SITE] = OF_ITS_SIZE._replace(most=0.5)


def fixed_share(scenario: Scenario, key: str | None) -> float | None:
    """Return the share that the user has set for a margin key, if any."""
    return _fixed_shares(scenario).get(key)


@for_last_object
def _fixed_shares(scenario: Scenario) -> dict[str | None, float]:
    guidance = scenario.guidance
    return {
        key: getattr(guidance, key) for key in FIXED_MARGINS if key in guidance.model_fields_set
    }


def thrust_range(scenario: Scenario, thrust_scale: float, share: float) -> tuple[float, float]:
    """Return the least and greatest thrust to plan with, holding back `share` of
    `thrust_margin`."""
    engine = scenario.engine
    held = share * scenario.guidance.thrust_margin * (engine.max_thrust - engine.min_thrust)
    return thrust_scale * (engine.min_thrust + held), thrust_scale * (engine.max_thrust - held)


def throttle_margin(scenario: Scenario, sigma: float) -> float:
    """Return the thrust to hold back at an end of the throttle, where its spread is `sigma`."""
    room = scenario.engine.max_thrust - scenario.engine.min_thrust
    return min(max(THROTTLE.sigmas * sigma, THROTTLE.least * room), THROTTLE.most * room)


def backoffs(
    problem: Problem,
    tunings: Sequence[Tuning],
    guess: Trajectory,
    intervals: Array,
    spread: Array,
    gate: Gate,
    fixed: float,
    drag_sigma: float,
    reserve: tuple[float, float],
) -> Backoff:
    """Return the margins of `problem.rows` at each node, in the cones' units, with their prices.

    `fixed` is how much of the user's fixed shares may be given up for the site. `drag_sigma` is
    that of the learned factor on the air's force, and `reserve` the propellant's margin, with the
    part of it that is kept until last.
    """
    limits, elapsed = problem.rows, guess.times
    share, rules = float(problem.scenario.guidance.margins), [_rule_of(each) for each in limits]
    whole, beyond, narrowed = _by_rule(problem, rules, guess, intervals, spread)
    backoff = share * whole
    # What is left of each margin when it is given up only for the site, and then at the very least
    kept, least = np.zeros(whole.shape), -fixed * narrowed
    weights = np.full(len(limits), 1 / len(elapsed))
    weights[problem.always :] = SETTINGS.chances_at_a_triggered_node
    guarded = share and fixed_share(problem.scenario, STATE.key) is None
    for row, limit in enumerate(limits[: problem.always]):
        name, cone, tuning, own = limit.name, limit.cone, tunings[limit.phase], backoff[row]
        inside = -beyond.item(row, 0) if limit.phase == 0 else math.inf
        if cone.measure == SPECIFIC_FORCE and tuning.powered and problem.outline.free_thrust:
            inside = math.inf  # the plan chooses its first acceleration
        if name == CONE:
            lifts = _spare_lift(problem, tunings[-1]), _spare_lift(problem, tuning)
            shape = gate.height, gate.speed, *lifts, tuning.throttle_bandwidth
            leeway = cone.across * AT_THE_GATE * max(spread[-1, GROUND_TRACK].tolist())
            needed = own.copy()
            if legs := problem.scenario.legs:  # a tilt lowers a foot
                needed += (
                    cone.along
                    * legs.radius
                    * np.sin(np.radians(tilt_deg(guess.points).clip(max=90)))
                )
            _above_the_cone(own, needed, elapsed, share, cone.along, shape, leeway, inside)
            kept[row] = least[row] = SETTINGS.kept_clearance * (gate.height > 0) * own
        elif name in (TILT, RATE) and guarded:
            guard = (
                most_tilt(tuning) / tuning.max_tilt
                if name == TILT
                else most_rate(tuning, 0.0) / tuning.max_rate
            )
            kept[row] = 1 - guard + SETTINGS.clear_of_the_guard
            np.maximum(own, kept[row], out=own)
            if name == RATE and tunings[0].powered and not problem.fixed_at_start[AXIAL_THRUST]:
                np.maximum(own, share * _kick_at_ignition(tuning, spread, elapsed), out=own)
        elif cone.measure == SPECIFIC_FORCE and guarded:  # the spread has the thrust's part alone
            borne = np.array([still_borne(time, tuning.period) for time in elapsed.tolist()])
            drag = length(aero_forces(problem.model, guess.points)) / guess.points[:, MASS]
            of_drag = np.minimum(STATE.sigmas * drag_sigma * borne * cone.across * drag, STATE.most)
            np.hypot(own, share * of_drag, out=own)
        elif name == "margin_max_thrust":
            kept[row] = SETTINGS.kept_thrust_margin * own
        elif name == DRY_MASS:
            own[:], kept[row] = (share * each * cone.along for each in reserve)
            least[row] = SETTINGS.kept_reserve * kept[row]
            rules[row], weights[row] = STATE, 1.0
        elif name == SITE:
            weights[row] = 1.0
        weights[row] /= 1 + (limit.twin is not None)  # its two rows share one risk
        if name in PATH_LIMITS or limit.own:
            weights[row] *= (
                SETTINGS.chances_with_fins if problem.scenario.fins else SETTINGS.chances
            )
            _ease(own, elapsed, inside, bool(share or name == CONE))
            if name != CONE and inside < least[row, 0] + SETTINGS.leeway:
                least[row] = np.minimum(least[row], inside - SETTINGS.leeway * (inside < 0))
            if name != CONE and cone.lead < 0 and limit.phase == 0:
                least[row, 1] -= SETTINGS.first_interval
    # A trigger is crossed between two nodes. Moved by a whole interval's change, it is crossed
    # while its constraint still holds.
    for *conditions, _ in problem.choices if guarded else ():
        step = np.abs(np.diff(beyond[conditions]))
        step = np.maximum(np.hstack([step[:, :1], step]), np.hstack([step, step[:, -1:]]))
        kept[conditions] = np.minimum(step, SETTINGS.longest_trigger_step)
        backoff[conditions] += kept[conditions]
    return priced(
        backoff, kept, least, rules, weights, problem.scenario.guidance.risk, guess.phases
    )


def _rule_of(limit: Limit) -> Rule:
    return OF_ITS_SIZE if limit.own else RULES[limit.name]


def _by_rule(
    problem: Problem, rules: Sequence[Rule], guess: Trajectory, intervals: Array, spread: Array
) -> tuple[Array, Array, Array]:
    """Each row's whole margin at each node, and its excess there. A limit whose share the user has
    fixed gets no margin here: the last array has what that share has taken from it."""
    numbers = []
    for row, (limit, rule) in enumerate(zip(problem.rows, rules, strict=True)):
        cone, fixed = limit.cone, fixed_share(problem.scenario, rule.key)
        room = math.nan if cone.width else 1.0
        if rule.key == THROTTLE.key:
            engine = problem.phases[limit.phase].scenario.engine
            room = (engine.max_thrust - engine.min_thrust) * abs(cone.along or cone.across)
        in_air = (row >= problem.always or cone.measure >= AIRFLOW) and cone.at == VELOCITY.start
        numbers += [*(rule if fixed is None else NONE)[:3], room, in_air, fixed or 0.0]
    table, sizes = problem.cones.at_the_nodes(), np.zeros((len(intervals), INPUTS))
    every = placement_of(problem.outline, guess.firsts, len(intervals)).every
    sizes[:, :POINT] = problem.present
    linearized = table.values(intervals, *every), table.jacobians(intervals, *every, sizes)
    return _in_sigmas(
        *linearized, spread, np.array(numbers, dtype=float).reshape(len(problem.rows), -1)
    )


@jit
def _in_sigmas(
    values: Array, jacobians: Array, spread: Array, rules: Array
) -> tuple[Array, Array, Array]:
    """The sigma of ‖y‖ − t is from the spread of t, and from that of y along itself.

    A row of `rules` has a `Rule`'s three numbers, the room that its shares are of (NaN for t),
    whether the limit is on the velocity through the air, and the user's fixed share.
    """
    margin, beyond = zeros((len(rules), len(spread))), zeros((len(rules), len(spread)))
    narrowed = zeros(margin.shape)
    for c in range(len(values)):
        row, k = divmod(c, len(spread))
        (sigmas, least, most), room = read(rules[row], 0), rules[row, 3]
        of_t, of_y, weights = 0.0, 0.0, 1e-300
        for i in range(ROWS):
            variance = 0.0
            for j in range(POINT):
                in_air = rules[row, 4] and VELOCITY.start <= j < VELOCITY.stop
                sigma = spread[k, j + AIR_VELOCITY.start - VELOCITY.start if in_air else j]
                variance += (jacobians[c, i, j] * sigma) ** 2
            if i == 0:
                of_t = variance
            else:  # on the axis, y has no direction of its own
                weight = values[c, i] ** 2 + 1e-12 * (variance > 0)
                of_y, weights = of_y + weight * variance, weights + weight
        room = abs(values[c, 0]) if math.isnan(room) else room
        wanted = sigmas * math.sqrt(of_t + of_y / weights)
        margin[row, k], beyond[row, k] = (
            min(max(wanted, least * room), most * room),
            excess(values[c]),
        )
        narrowed[row, k] = rules[row, 5] * room
    return margin, beyond, narrowed


@jit
def _above_the_cone(
    out: Array,
    needed: Array,
    elapsed: Array,
    kept: float,
    per_height: float,
    shape: tuple[float, float, float, float, float],
    leeway: float,
    inside: float,
) -> None:
    """The apex is at the gate, so the gate's height is margin already. A clearance is added, which
    builds up over about as long as the throttle takes to correct an error in height. The last two
    nodes may be outside the cone by `leeway`."""
    gate_height, gate_speed, last_lift, lift, bandwidth = shape
    for k in range(len(out)):
        near = min(elapsed[-1] - elapsed[k], 2 / bandwidth)
        clearance = (
            SETTINGS.sinking * gate_speed * near + SETTINGS.flaring * last_lift * near**2 / 2
        )
        wanted = max(needed[k] - per_height * gate_height, 0.0) + kept * per_height * clearance
        climbed = per_height * SETTINGS.climbing * lift * elapsed[k] ** 2 / 2
        out[k] = min(wanted if k < len(out) - 2 else -leeway, inside + climbed)


@jit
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


def _kick_at_ignition(tuning: Tuning, spread: Array, elapsed: Array) -> Array:
    """The share of the rate limit that a wrong trim may use up before it is learned."""
    bandwidth = tuning.attitude_bandwidth
    sigma = spread[0, STEERING.start : FINS.start].max() * angular_acceleration_per_correction(
        tuning.steering, tuning.model
    )
    sigma *= SETTINGS.learning / bandwidth
    fading = np.exp(-np.maximum(elapsed - elapsed[1], 0.0) * bandwidth / SETTINGS.kick_fades)
    return np.asarray(min(STATE.sigmas * sigma / tuning.max_rate, SETTINGS.largest_kick) * fading)


def _spare_lift(problem: Problem, tuning: Tuning) -> float:
    """The upward acceleration at full thrust."""
    return max(tuning.actuators.max_thrust / problem.start.item(MASS) - problem.model.gravity, 0.0)
