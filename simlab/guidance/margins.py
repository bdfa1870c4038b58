"""How far inside each limit a plan stays, at each instant: so many sigmas of the spread there."""

import math
from collections.abc import Sequence

import numpy as np

from simlab.arrays import Array
from simlab.guidance.control.allocation import turning_per_correction
from simlab.guidance.control.guards import most_rate, most_tilt
from simlab.guidance.descent import Gate
from simlab.guidance.spread import AIR_VELOCITY, AT_THE_GATE
from simlab.guidance.tuning import Tuning
from simlab.limit_definitions import BY_MARGIN, NONE, OF_ITS_SIZE, STATE, THROTTLE
from simlab.model.cones import ROWS, excesses
from simlab.model.limits import Limit, Table
from simlab.model.state import (
    AXIAL_THRUST,
    GROUND_TRACK,
    INPUTS,
    MASS,
    POINT,
    STATES,
    STEERING,
    VELOCITY,
)
from simlab.planning.phases import BOUNDARIES
from simlab.planning.placement import placement_of
from simlab.planning.problem import Backoff, Problem
from simlab.planning.propagation.discretization import legs_of
from simlab.planning.trajectory import Trajectory
from simlab.scenario import Scenario

CONE, TILT, RATE = "margin_approach_cone", "margin_tilt_deg", "margin_rate_deg"
PATH_LIMITS = (CONE, *(name for name, each in BY_MARGIN.items() if each.in_flight is STATE))
PREFERRED, COMMANDED = "margin_preferred_thrust", "margin_commanded_thrust"  # of guidance's own
RULES = {name: each.in_flight for name, each in BY_MARGIN.items()}
RULES |= {PREFERRED: THROTTLE, COMMANDED: NONE, "untriggered": STATE} | dict.fromkeys(
    BOUNDARIES, NONE
)

KEPT_THRUST_MARGIN = 0.25  # the share of the upper one that a re-solve may never use
KEPT_CLEARANCE = 0.4  # and of the cone's, which is also the ground's, while there is a gate
CLEAR_OF_THE_GUARD = 0.005  # of the limit: a plan that touched a guard would fight the tracker
LONGEST_TRIGGER_STEP = 0.3  # of a trigger's size
# Fuel alone would skim the ground. So the cone's apex sinks to the gate at a share of the descent
# speed, and flares with a share of the braking that full thrust has.
SINKING, FLARING = 0.3, 0.1
# A start inside a margin gets a share of the time to go to leave it, and is asked to climb with no
# more than a share of what full thrust can lift.
RECOVERY, CLIMBING = 0.2, 0.2
# In radians of the attitude bandwidth: how long a wrong trim acts, and how long its kick lasts
LEARNING, KICK_FADES = 0.6, 4.0
LARGEST_KICK = 0.75  # of the rate limit
LEEWAY = 0.03  # of a limit that the start is beyond: with no margins, the room left to steer in


def fixed_share(scenario: Scenario, key: str | None) -> float | None:
    """The share that the user has set for a margin key, if any."""
    guidance = scenario.guidance
    return getattr(guidance, key) if key in guidance.model_fields_set else None


def thrust_range(scenario: Scenario, thrust_scale: float, share: float) -> tuple[float, float]:
    """The least and greatest thrust to plan with, holding back `share` of `thrust_margin`."""
    engine = scenario.engine
    held = share * scenario.guidance.thrust_margin * (engine.max_thrust - engine.min_thrust)
    return thrust_scale * (engine.min_thrust + held), thrust_scale * (engine.max_thrust - held)


def throttle_margin(scenario: Scenario, sigma: float) -> float:
    """The thrust to hold back at an end of the throttle, where its spread is `sigma`."""
    room = scenario.engine.max_thrust - scenario.engine.min_thrust
    return min(max(THROTTLE.sigmas * sigma, THROTTLE.least * room), THROTTLE.most * room)


def backoffs(
    problem: Problem,
    tunings: Sequence[Tuning],
    guess: Trajectory,
    spread: Array,
    gate: Gate,
    share: float,
) -> Backoff:
    """A `share` of the margins of `problem.rows` at each node, in the cones' units."""
    limits = problem.rows
    values, jacobians = _linearized(problem, guess)
    sigma, excess = _excess_sigma(problem, values, jacobians, spread), excesses(values)
    whole = _by_rule(problem, values, sigma)
    backoff = share * whole

    guarded = share and fixed_share(problem.scenario, STATE.key) is None
    elapsed, lift = guess.times, _spare_lift(problem, tunings[-1])
    recovered = np.minimum(elapsed / max(RECOVERY * guess.burn_time, 2 * elapsed[1]), 1.0) ** 2
    for row, limit in enumerate(limits[: problem.always]):
        name, cone, tuning = limit.name, limit.cone, tunings[limit.phase]
        inside = -excess.item(row, 0) if limit.phase == 0 else math.inf
        if name == CONE:
            # The apex is at the gate, so the gate's height is margin already.
            kept = max(
                share, KEPT_CLEARANCE * problem.scenario.guidance.margins * (gate.height > 0)
            )
            backoff[row] = np.maximum(kept * whole[row] - cone.along * gate.height, 0.0)
            backoff[row] += (
                kept * cone.along * _clearance(tuning, gate, lift, elapsed[-1] - elapsed)
            )
            backoff[row, -2:] = -cone.across * AT_THE_GATE * spread[-1, GROUND_TRACK].max()
            climbed = cone.along * CLIMBING * _spare_lift(problem, tuning) * elapsed**2 / 2
            backoff[row] = np.minimum(backoff[row], inside + climbed)
        elif name in (TILT, RATE) and guarded:
            guard = (
                most_tilt(tuning) / tuning.max_tilt
                if name == TILT
                else most_rate(tuning, 0.0) / tuning.max_rate
            )
            backoff[row] = np.maximum(backoff[row], 1 - guard + CLEAR_OF_THE_GUARD)
            if name == RATE and not problem.fixed_at_start[AXIAL_THRUST]:
                kick = _kick_at_ignition(tuning, spread, elapsed)
                backoff[row] = np.maximum(backoff[row], share * kick)
        elif name == "margin_max_thrust" and any(each.name == PREFERRED for each in limits):
            backoff[row] *= KEPT_THRUST_MARGIN
        if name in PATH_LIMITS and inside < backoff[row].max():
            eased = inside + (backoff[row] - inside) * recovered
            if not share and name != CONE:
                eased = inside - LEEWAY
            backoff[row] = np.minimum(backoff[row], eased)
    # A trigger is crossed between two nodes. Moved by a whole interval's change, it is crossed
    # while its constraint still holds.
    for *conditions, _ in problem.choices if guarded else ():
        step = np.abs(np.diff(excess[conditions]))
        step = np.maximum(np.hstack([step[:, :1], step]), np.hstack([step, step[:, -1:]]))
        backoff[conditions] += share * np.minimum(step, LONGEST_TRIGGER_STEP)
    return Backoff(backoff, guess.phases)


def _linearized(problem: Problem, guess: Trajectory) -> tuple[Array, Array]:
    """Every row's (t, y) and its Jacobian at the nodes themselves, from the true start on."""
    legs, shape = legs_of(problem, guess), (len(problem.rows), len(guess.times), ROWS)
    legs[0, :STATES] = problem.start[:STATES]
    table = Table(problem.model, [_at_the_node(limit) for limit in problem.rows])
    every = placement_of(problem.outline, guess.firsts, len(legs)).every
    sizes = np.zeros((len(legs), INPUTS))
    sizes[:, :POINT] = problem.step_sizes
    jacobians = table.jacobians(legs, *every, sizes)
    return table.values(legs, *every).reshape(shape), jacobians.reshape(*shape, INPUTS)


def _at_the_node(limit: Limit) -> Limit:
    return limit._replace(cone=limit.cone._replace(lead=0.0)) if limit.cone.lead else limit


def _excess_sigma(problem: Problem, values: Array, jacobians: Array, spread: Array) -> Array:
    """Of ‖y‖ − t, for each cone and node: the spread of t, and that of y along itself."""
    sigma = np.repeat(spread[None, :, :POINT], len(values), axis=0)
    through_air = [
        row >= problem.always and limit.cone.at == VELOCITY.start
        for row, limit in enumerate(problem.rows)
    ]
    sigma[through_air, :, VELOCITY] = spread[:, AIR_VELOCITY]
    variance = np.vecdot(jacobians[..., :POINT] ** 2, (sigma / problem.scale)[:, :, None] ** 2)
    along = values[..., 1:] ** 2 + 1e-12 * (variance[..., 1:] > 0)
    along /= along.sum(axis=2, keepdims=True) + 1e-300
    return np.asarray(np.sqrt(variance[..., 0] + np.vecdot(along, variance[..., 1:])))


def _by_rule(problem: Problem, values: Array, sigma: Array) -> Array:
    """A limit whose share the user has fixed gets nothing here."""
    room, rules = np.abs(values[..., 0]), np.zeros((3, len(values), 1))
    for row, limit in enumerate(problem.rows):
        rule, cone = OF_ITS_SIZE if limit.gradient else RULES[limit.name], limit.cone
        if rule is THROTTLE:
            engine = problem.phases[limit.phase].scenario.engine
            room[row] = (engine.max_thrust - engine.min_thrust) * abs(cone.along or cone.across)
        elif not cone.width:
            room[row] = 1.0
        if fixed_share(problem.scenario, rule.key) is None:
            rules[:, row, 0] = rule[:3]
    sigmas, least, most = rules
    return np.asarray(np.minimum(np.maximum(sigmas * sigma, least * room), most * room))


def _kick_at_ignition(tuning: Tuning, spread: Array, elapsed: Array) -> Array:
    """The share of the rate limit that a wrong trim may use up before it is learned."""
    bandwidth = tuning.attitude_bandwidth
    sigma = spread[0, STEERING].max() * turning_per_correction(tuning.means, tuning.model)
    sigma *= LEARNING / bandwidth
    fading = np.exp(-np.maximum(elapsed - elapsed[1], 0.0) * bandwidth / KICK_FADES)
    return np.asarray(min(STATE.sigmas * sigma / tuning.max_rate, LARGEST_KICK) * fading)


def _spare_lift(problem: Problem, tuning: Tuning) -> float:
    """The upward acceleration at full thrust."""
    return max(tuning.envelope.max_thrust / problem.start.item(MASS) - problem.model.gravity, 0.0)


def _clearance(tuning: Tuning, gate: Gate, lift: float, to_go: Array) -> Array:
    """It builds up over about as long as the throttle takes to correct an error in height."""
    near = np.minimum(to_go, 2 / tuning.throttle_bandwidth)
    return np.asarray(SINKING * gate.speed * near + FLARING * lift * near**2 / 2)
