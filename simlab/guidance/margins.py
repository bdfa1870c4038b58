"""How far inside each limit a plan stays, at each instant: so many sigmas of the spread there."""

from typing import NamedTuple

import numpy as np

from simlab.arrays import Array
from simlab.guidance.control.allocation import turning_per_force
from simlab.guidance.control.guards import most_rate, most_tilt
from simlab.guidance.descent import Gate
from simlab.guidance.spread import AIR_VELOCITY, AT_THE_GATE
from simlab.guidance.tuning import Tuning
from simlab.model.cones import excesses
from simlab.model.limits import Limit, Table
from simlab.model.state import (
    AXIAL_THRUST,
    GROUND_TRACK,
    MASS,
    POINT,
    SIDE_THRUST,
    STATES,
    VELOCITY,
)
from simlab.planning.problem import Problem
from simlab.planning.trajectory import Trajectory
from simlab.scenario import Scenario


class Rule(NamedTuple):
    sigmas: float
    least: float  # share of the limit, for what the spread leaves out
    most: float  # share of the limit. Beyond this, a linear spread overstates what is needed.
    key: str | None = None  # of `guidance`: a fixed share that a user may set instead


# Passing a limit on the state fails a flight. Meeting an actuator's stop for a moment does not.
STATE = Rule(4.0, 0.03, 0.35, "limit_margin")
THROTTLE = Rule(3.5, 0.02, 0.25, "thrust_margin")  # its shares are of the throttle's range
ACTUATOR_RATE = Rule(2.0, 0.25, 0.5)  # the true rate may be a fifth under the stated one
POINTING = STATE._replace(most=0.6)  # gusts alone can take much of a narrow limit
OF_ITS_SIZE = Rule(STATE.sigmas, 0.0, 0.1)  # for limits with no width to take a share of
NONE = Rule(0.0, 0.0, 0.0)
CONE, TILT, RATE = PATH_LIMITS = ("margin_approach_cone", "margin_tilt_deg", "margin_rate_deg")
RULES = {
    "margin_dry_mass": NONE,  # it has a reserve instead
    TILT: STATE,
    RATE: STATE,
    "margin_min_thrust": THROTTLE,
    "margin_max_thrust": THROTTLE,
    "margin_preferred_thrust": THROTTLE,
    "margin_commanded_thrust": NONE,
    "margin_gimbal_deg": Rule(3.0, 0.05, 0.5, "gimbal_margin"),
    "margin_gimbal_rate_deg": ACTUATOR_RATE,
    "margin_throttle_rate": ACTUATOR_RATE,
    "margin_angle_of_attack_deg": POINTING,
    "margin_line_of_sight_deg": POINTING,
    "untriggered": STATE,
}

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
    problem: Problem, tuning: Tuning, guess: Trajectory, spread: Array, gate: Gate, share: float
) -> Array:
    """A `share` of the margins of `problem.every_limit` at each node, in the cones' units."""
    limits, points = problem.every_limit, guess.points.copy()
    points[0, :STATES] = problem.start[:STATES]
    table = Table(problem.model, [_at_the_node(limit) for limit in limits])
    values = table.values(points, guess.burn_time)
    jacobians = table.jacobians(points, guess.burn_time, problem.scale, problem.time_scale)
    sigma, excess = _excess_sigma(problem, values, jacobians, spread), excesses(values)
    whole = _by_rule(problem, values, sigma)
    backoff = share * whole

    guards = {
        TILT: 1 - most_tilt(tuning) / tuning.max_tilt,
        RATE: 1 - most_rate(tuning, 0.0) / tuning.max_rate,
    }
    guarded = share and fixed_share(problem.scenario, STATE.key) is None
    elapsed, lift = guess.times, _spare_lift(problem, tuning)
    recovered = np.minimum(elapsed / max(RECOVERY * guess.burn_time, 2 * elapsed[1]), 1.0) ** 2
    for row, (name, _, _, cone, *_) in enumerate(limits[: problem.always]):
        inside = -excess.item(row, 0)
        if name == CONE:
            # The apex is at the gate, so the gate's height is margin already.
            kept = max(
                share, KEPT_CLEARANCE * problem.scenario.guidance.margins * (gate.height > 0)
            )
            backoff[row] = np.maximum(kept * whole[row] - cone.along * gate.height, 0.0)
            backoff[row] += kept * cone.along * _clearance(tuning, gate, lift, elapsed[::-1])
            backoff[row, -2:] = -cone.across * AT_THE_GATE * spread[-1, GROUND_TRACK].max()
            climbed = cone.along * CLIMBING * lift * elapsed**2 / 2
            backoff[row] = np.minimum(backoff[row], inside + climbed)
        elif name in guards and guarded:
            backoff[row] = np.maximum(backoff[row], guards[name] + CLEAR_OF_THE_GUARD)
            if name == RATE and not problem.fixed_at_start[AXIAL_THRUST]:
                kick = _kick_at_ignition(tuning, spread, elapsed)
                backoff[row] = np.maximum(backoff[row], share * kick)
        elif name == "margin_max_thrust" and "margin_preferred_thrust" in problem.limits:
            backoff[row] *= KEPT_THRUST_MARGIN
        if name in PATH_LIMITS and inside < backoff[row].max():
            eased = inside + (backoff[row] - inside) * recovered
            if not share and name != CONE:
                eased = inside - LEEWAY
            backoff[row] = np.minimum(backoff[row], eased)
    # A trigger is crossed between two nodes. Moved by a whole interval's change, it is crossed
    # while its constraint still holds.
    step = np.abs(np.diff(excess[problem.always :: 2]))
    step = np.maximum(np.hstack([step[:, :1], step]), np.hstack([step, step[:, -1:]]))
    backoff[problem.always :: 2] += guarded and share * np.minimum(step, LONGEST_TRIGGER_STEP)
    return backoff


def _at_the_node(limit: Limit) -> Limit:
    return limit._replace(cone=limit.cone._replace(lead=0.0)) if limit.cone.lead else limit


def _excess_sigma(problem: Problem, values: Array, jacobians: Array, spread: Array) -> Array:
    """Of ‖y‖ − t, for each cone and node: the spread of t, and that of y along itself."""
    sigma = np.repeat(spread[None, :, :POINT], len(values), axis=0)
    through_air = [limit.cone.at == VELOCITY.start for limit in problem.every_limit]
    sigma[through_air, :, VELOCITY] = spread[:, AIR_VELOCITY]
    variance = np.vecdot(jacobians[..., :POINT] ** 2, (sigma / problem.scale)[:, :, None] ** 2)
    along = values[..., 1:] ** 2 + 1e-12 * (variance[..., 1:] > 0)
    along /= along.sum(axis=2, keepdims=True) + 1e-300
    return np.asarray(np.sqrt(variance[..., 0] + np.vecdot(along, variance[..., 1:])))


def _by_rule(problem: Problem, values: Array, sigma: Array) -> Array:
    """A limit whose share the user has fixed gets nothing here."""
    engine, room = problem.scenario.engine, np.abs(values[..., 0])
    rules = np.zeros((3, len(values), 1))
    for row, limit in enumerate(problem.every_limit):
        rule, cone = RULES.get(limit.name, OF_ITS_SIZE), limit.cone
        if rule is THROTTLE:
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
    sigma = spread[0, SIDE_THRUST].max() * turning_per_force(tuning.model) * LEARNING / bandwidth
    fading = np.exp(-np.maximum(elapsed - elapsed[1], 0.0) * bandwidth / KICK_FADES)
    return np.asarray(min(STATE.sigmas * sigma / tuning.max_rate, LARGEST_KICK) * fading)


def _spare_lift(problem: Problem, tuning: Tuning) -> float:
    """The upward acceleration at full thrust."""
    return max(tuning.envelope.max_thrust / problem.start.item(MASS) - problem.model.gravity, 0.0)


def _clearance(tuning: Tuning, gate: Gate, lift: float, to_go: Array) -> Array:
    """It builds up over about as long as the throttle takes to correct an error in height."""
    near = np.minimum(to_go, 2 / tuning.throttle_bandwidth)
    return np.asarray(SINKING * gate.speed * near + FLARING * lift * near**2 / 2)
