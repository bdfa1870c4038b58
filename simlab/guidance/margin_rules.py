"""The rule by which each row of a problem in flight gets its margin, as a table."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from simlab.constraints.catalogue import BY_MARGIN, NONE, OF_ITS_SIZE, STATE, THROTTLE
from simlab.guidance.control.allocation import angular_acceleration_per_correction
from simlab.guidance.control.guards import most_rate, most_tilt
from simlab.guidance.settings import SETTINGS
from simlab.guidance.tuning import Tuning
from simlab.model.cones import AIRFLOW, OWN, SPECIFIC_FORCE
from simlab.model.state import VELOCITY
from simlab.planning.phases import BOUNDARIES, SITE, Phase
from simlab.planning.placement import Outline
from simlab.planning.problem import DRY_MASS
from simlab.scenario import Scenario
from simlab.scenario.schema import FIXED_MARGINS
from simlab.support.memo import for_last_object

CONE, TILT, RATE = "margin_approach_cone", "margin_tilt_deg", "margin_rate_deg"
PATH_LIMITS = (CONE, *(name for name, each in BY_MARGIN.items() if each.in_flight is STATE))
COMMANDED = "margin_commanded_thrust"  # of guidance's own
RULES = {name: each.in_flight for name, each in BY_MARGIN.items()}
RULES |= {COMMANDED: NONE, "untriggered": STATE} | dict.fromkeys(BOUNDARIES, NONE)
RULES[SITE] = OF_ITS_SIZE._replace(most=0.5)

# What a row's margin has besides its sigmas
(
    NOTHING_MORE,
    CLEARANCE,  # of the ground
    GUARD,  # room for the tracker's own limit
    DRAG,  # the error of the air's force, which the spread leaves out
    THRUST_KEPT,  # a share that is kept until last
    RESERVE,  # of propellant, in their place
    TRIGGER,  # the change over an interval
) = range(7)


class MarginRule(NamedTuple):
    """How one row gets its margin, and the price of that."""

    sigmas: float
    least: float  # as in a `Rule`
    most: float
    throttle_range: float  # if the shares are of that, or else NaN
    fixed: float  # the user's own share
    in_air: bool  # whether it limits the velocity through the air
    kind: int
    guard: float  # the share of the limit that is beyond the tracker's guard
    kick: float  # the share of a rate limit for a unit error in the trim at ignition
    max_thrust: float  # of its phase
    is_eased: bool  # whether a start may be inside the margin, and gets time to leave it
    from_the_start: bool  # whether the start is given, and is bound by the limit
    in_first_phase: bool
    risk_sigmas: float
    worth: float  # of a sure failure, in the landing's propellant
    chances: float  # of exceeding it, in the whole flight or else at each node
    at_each_node: bool


def as_records(rules: Sequence[MarginRule]) -> Any:
    """Return some rules as an array, which compiled code reads by the same names."""
    return np.array(rules, np.dtype(list(MarginRule.__annotations__.items()), align=True))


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


def rules_for(
    outline: Outline, scenario: Scenario, phases: Sequence[Phase], tunings: Sequence[Tuning]
) -> Any:
    """Return a `MarginRule` for each row of a problem with these phases, as an array of records."""
    rows = range(len(outline.rows))
    return as_records([_rule_of(outline, row, scenario, phases, tunings) for row in rows])


def _rule_of(
    outline: Outline,
    index: int,
    scenario: Scenario,
    phases: Sequence[Phase],
    tunings: Sequence[Tuning],
) -> MarginRule:
    row = outline.rows[index]
    name, tuning, always = row.name, tunings[row.phase], index < outline.always
    rule = OF_ITS_SIZE if row.measure == OWN else RULES[name]
    fixed, engine = fixed_share(scenario, rule.key), phases[row.phase].scenario.engine
    is_eased = always and (name in PATH_LIMITS or row.measure == OWN)
    chances = 1 / (1 + row.paired)  # its two rows share one risk
    if is_eased:
        chances *= SETTINGS.chances_with_fins if scenario.fins else SETTINGS.chances
    kind, priced_by = _kind_of(scenario, outline, index), STATE if name == DRY_MASS else rule
    is_lit_by_the_plan = tuning.powered and outline.free_thrust
    kicks = kind == GUARD and name == RATE and tunings[0].powered and outline.free_thrust
    per_trim = angular_acceleration_per_correction(tuning.steering, tuning.model)
    return MarginRule(
        *(rule if fixed is None else NONE)[:3],
        throttle_range=engine.max_thrust - engine.min_thrust
        if rule.key == THROTTLE.key
        else math.nan,
        fixed=fixed or 0.0,
        in_air=(not always or row.measure >= AIRFLOW) and row.at == VELOCITY.start,
        kind=kind,
        guard=_beyond_the_guard(tuning, name) if kind == GUARD else 0.0,
        kick=per_trim / tuning.max_rate if kicks else 0.0,
        max_thrust=tuning.actuators.max_thrust,
        is_eased=is_eased,
        from_the_start=row.phase == 0
        and not (row.measure == SPECIFIC_FORCE and is_lit_by_the_plan),
        in_first_phase=row.phase == 0,
        risk_sigmas=priced_by.sigmas,
        worth=SETTINGS.propellant_share / scenario.guidance.risk * priced_by.severity,
        chances=chances if always else SETTINGS.chances_at_a_triggered_node,
        at_each_node=not always or name in (DRY_MASS, SITE),
    )


def _kind_of(scenario: Scenario, outline: Outline, index: int) -> int:
    row = outline.rows[index]
    guarded = scenario.guidance.margins and fixed_share(scenario, STATE.key) is None
    if index >= outline.always:
        is_condition = all(index != rows[-1] for rows in outline.choices)
        return TRIGGER if guarded and is_condition else NOTHING_MORE
    if guarded and row.name in (TILT, RATE):
        return GUARD
    if guarded and row.measure == SPECIFIC_FORCE:
        return DRAG
    by_name = {CONE: CLEARANCE, "margin_max_thrust": THRUST_KEPT, DRY_MASS: RESERVE}
    return by_name.get(row.name, NOTHING_MORE)


def _beyond_the_guard(tuning: Tuning, name: str) -> float:
    if name == TILT:
        return 1 - most_tilt(tuning) / tuning.max_tilt + SETTINGS.clear_of_the_guard
    return 1 - most_rate(tuning, 0.0) / tuning.max_rate + SETTINGS.clear_of_the_guard
