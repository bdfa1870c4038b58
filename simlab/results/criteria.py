"""What counts as beyond a limit, as on the pad, and as a crash. Flights and verdicts share it."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from simlab.results.quantities import HISTORY
from simlab.scenario import Scenario
from simlab.scenario.phases import has_unpowered_phase, landing_range, shown_loads
from simlab.support.arrays import Array

ROUNDING = 1e-6  # a margin no further below zero than this is on its limit, not beyond it
PAD_SHARE = 0.02  # of the starting range: the pad's radius where no miss distance is required
# Where no descent speed is required, a landing may have twice the target's, or this share of the
# speed that the start and a fall from it stand for.
LANDING_SHARE = 0.025
LONG = 1000.0  # pad radii: figures of a descent from further off have a close-up,
CLOSE_UP = 0.05  # of this last share of its time
CRASH = 2.0  # times the speed of a landing, and so four times the energy
# How a landing on legs can fail, and the words for each
ON_LEGS = {
    "tipped_over": "tipped over",
    "stroke_exceeded": "exceeded a leg's stroke",
    "not_at_rest": "did not come to rest",
}
# A run with more than 0 of any of these metrics fails, whatever the requirements.
MUST_BE_ZERO = ("phases_unfinished", *ON_LEGS)


def unmet_requirements(scenario: Scenario, numbers: Mapping[str, Any]) -> list[str]:
    """Return the metrics that fail a run: those that violate a requirement or lack a number for
    it, and those that must be zero and are not."""
    always = [name for name in MUST_BE_ZERO if numbers.get(name, 0) > 0]
    return list(dict.fromkeys([*always, *scenario.requirements.unmet(numbers)]))


def _required(scenario: Scenario, metric: str) -> float | None:
    bound = scenario.requirements.bounds.get(metric)
    return None if bound is None else bound.max


def pad_radius(scenario: Scenario) -> float:
    """Return the required miss distance, or else a share of the landing's range."""
    required = _required(scenario, "miss_distance")
    return PAD_SHARE * landing_range(scenario) if required is None else required


def crash_speed(scenario: Scenario) -> float:
    """Return the speed above which meeting the ground is a crash."""
    initial, descent = scenario.initial, _required(scenario, "descent_speed")
    if descent is None:
        falling = math.sqrt(scenario.environment.gravity * landing_range(scenario))
        natural = max(math.hypot(*initial.velocity), falling)
        descent = max(2 * scenario.target.descent_speed, LANDING_SHARE * natural)
    return CRASH * math.hypot(descent, _required(scenario, "lateral_speed") or 0.0)


def impact_speeds(runs: Mapping[Any, Any]) -> Array:
    """Return each run's speed on meeting the ground, or NaN. Format 1 has those of touchdowns
    alone."""
    at_touchdown = np.hypot(runs["descent_speed"].values, runs["lateral_speed"].values)
    stored = runs["impact_speed"].values if "impact_speed" in runs else np.nan
    return np.asarray(np.fmax(stored, at_touchdown))


def is_long_descent(scenario: Scenario) -> bool:
    """Return whether the end of a flight would be lost in a figure of the whole of it."""
    is_far = landing_range(scenario) > LONG * pad_radius(scenario) > 0
    return is_far or scenario.planet is not None or has_unpowered_phase(scenario)


def kept_series(scenario: Scenario) -> tuple[str, ...]:
    """Return the series that a campaign keeps for its sample of runs."""
    has = bool(scenario.phases), bool(scenario.rcs), bool(scenario.fins)
    optional = [
        name for name, kept in zip(("phase", "torque", "fins_deg"), has, strict=True) if kept
    ]
    return (*HISTORY, *optional, *shown_loads(scenario))
