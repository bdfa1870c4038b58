"""Requirements into verdicts at a stated confidence."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from simlab.analysis.binomial import lower_bound, runs_to_show, upper_bound
from simlab.analysis.spread import order_statistic
from simlab.results.cautions import cautions_in
from simlab.results.criteria import (
    ON_LEGS,
    ROUNDING,
    crash_speed,
    impact_speeds,
    unmet_requirements,
)
from simlab.results.quantities import OUTCOMES
from simlab.results.storage import scenario_of
from simlab.scenario import Scenario
from simlab.scenario.schema import Requirements, has_constant_mass
from simlab.scenario.winds import wind_lines
from simlab.support.arrays import Mask

_USUAL = ("miss_distance", "descent_speed", "lateral_speed", "tilt_deg")
_UNDONE = {
    "early_touchdowns": "touched down with a phase unfinished, and count as failures.",
    "never_diverted": "ended before the divert happened, so they did not test it. To count them "
    "as failures, require diverted = { min = 1 }.",
    "never_failed": "ended before the thrust failure happened, so they did not test it. To count "
    "them as failures, require thrust_failed = { min = 1 }.",
    **{name: f"{words}, and count as failures." for name, words in ON_LEGS.items()},
}


def judged_metrics(scenario: Scenario) -> list[str]:
    """Return the metrics with requirements, or the usual ones if there are none."""
    spent = "impulse" if has_constant_mass(scenario) else "propellant_left"
    return list(scenario.requirements.bounds or (*_USUAL, spent))


def succeeds(scenario: Scenario, outcome: str, numbers: Mapping[str, Any]) -> bool:
    """Return whether a run touched down and met every requirement."""
    return outcome == "touchdown" and not unmet_requirements(scenario, numbers)


def verdict_of(
    successes: int, runs: int, requirements: Requirements, complete: bool
) -> dict[str, Any]:
    """Return the verdict on a count of successes, with its confidence bounds."""
    probability, confidence = requirements.probability, requirements.confidence
    lower, upper = (
        lower_bound(successes, runs, confidence),
        upper_bound(successes, runs, confidence),
    )
    verdict = "met" if lower >= probability else "failed" if upper < probability else "inconclusive"
    needed = max(runs_to_show(probability, confidence, runs - successes) - runs, 0)
    verdict = verdict if complete else "inconclusive"
    return {
        "runs": runs,
        "successes": successes,
        "complete": complete,
        "verdict": verdict,
        "probability_lower_bound": lower,
        "probability_upper_bound": upper,
        "runs_needed": needed if verdict == "inconclusive" else None,  # more, if none of them fails
    }


def summary_of(runs: xr.Dataset) -> dict[str, Any]:
    """Return the content of `summary.json`. A run with no touchdown fails every requirement."""
    scenario, count, complete = scenario_of(runs), runs.sizes["run"], bool(runs.attrs["complete"])
    requirements, landed = scenario.requirements, runs["outcome"].values == "touchdown"
    each = {}
    for name, bound in requirements.bounds.items():
        values = np.where(landed, runs[name].values, np.nan) if count else np.empty(0)
        margins = bound.margin(values)
        worst = np.nanargmin(margins) if np.isfinite(margins).any() else None
        each[name] = {
            **bound.model_dump(exclude_none=True),
            **verdict_of(int(np.sum(margins >= 0)), count, requirements, complete),
            "worst": None if worst is None else float(values[worst]),
            "worst_margin": None if worst is None else float(margins[worst]),
        }
    cep = order_statistic(
        np.where(landed, runs["miss_distance"].values, np.inf), 0.5, requirements.confidence
    )
    return {
        "name": scenario.name,
        **verdict_of(int(runs["success"].sum()), count, requirements, complete),
        "planned_runs": scenario.campaign.runs,
        "probability": requirements.probability,
        "confidence": requirements.confidence,
        "notes": _notes(scenario, runs),
        "outcomes": {name: int(np.sum(runs["outcome"].values == name)) for name in OUTCOMES},
        "crashes": _crashes(scenario, runs),
        **_limits(runs),
        **_waypoints(runs),
        **_counts(runs),
        "solves": int(runs["solves"].sum()),
        "failed_solves": int(runs["failed_solves"].sum()),
        "cep": cep[0] if math.isfinite(cep[0]) else None,
        "requirements": each,
        "wind_files": wind_lines(scenario, "runs"),
        "seed": scenario.campaign.seed,
        "sampling": scenario.campaign.sampling,
        "simlab_version": runs.attrs["simlab_version"],
        "format_version": int(runs.attrs["format_version"]),
    }


def has_crashed(runs: xr.Dataset) -> Mask:
    """Return which runs met the ground fast enough to count as a crash."""
    return impact_speeds(runs) > crash_speed(scenario_of(runs))


def _crashes(scenario: Scenario, runs: xr.Dataset) -> dict[str, Any]:
    speeds, above = impact_speeds(runs), crash_speed(scenario)
    crashed = speeds > above
    return {
        "runs": int(crashed.sum()),
        "touchdowns": int(np.sum(crashed & (runs["outcome"].values == "touchdown"))),
        "worst_speed": float(speeds[crashed].max()) if crashed.any() else None,
        "above": above,
        "units": runs["descent_speed"].attrs["units"],
    }


def _limits(runs: xr.Dataset) -> dict[str, Any]:
    """From the margins, which campaigns of every format have."""
    limits, beyond_any = {}, np.zeros(runs.sizes["run"], dtype=bool)
    for name in (str(name) for name in runs.data_vars if str(name).startswith("margin_")):
        beyond = runs[name].values < -ROUNDING
        excess, beyond_any = -runs[name].values[beyond], beyond_any | beyond
        limits[name] = {
            "runs_beyond": len(excess),
            "median_excess": float(np.median(excess)) if len(excess) else None,
            "worst_excess": float(excess.max()) if len(excess) else None,
            "units": runs[name].attrs["units"],
        }
    return {"runs_beyond_limits": int(beyond_any.sum()), "limits": limits}


def _waypoints(runs: xr.Dataset) -> dict[str, Any]:
    """Summarize the waypoint miss, over the runs that got as far as the last waypoint."""
    if "waypoint_miss" not in runs:
        return {}
    misses = runs["waypoint_miss"].dropna("run")
    found = {
        "runs": misses.size,
        "median": float(misses.median()) if misses.size else None,
        "worst": float(misses.max()) if misses.size else None,
        "units": misses.attrs["units"],
    }
    return {"waypoint_miss": found}


def _counts(runs: xr.Dataset) -> dict[str, int]:
    """Count the runs that did not do what the scenario says, for each way that it allows."""
    counts = {
        count: int((runs[metric] == 0).sum())
        for count, metric in (("never_diverted", "diverted"), ("never_failed", "thrust_failed"))
        if metric in runs
    }
    if "phases_unfinished" in runs:
        landed = runs["outcome"] == "touchdown"
        counts["early_touchdowns"] = int(((runs["phases_unfinished"] > 0) & landed).sum())
    return counts | {name: int((runs[name] > 0).sum()) for name in ON_LEGS if name in runs}


def _notes(scenario: Scenario, runs: xr.Dataset) -> list[str]:
    """Whatever weakens the verdict."""
    campaign, count, notes = scenario.campaign, runs.sizes["run"], []
    if not runs.attrs["complete"]:
        notes.append(
            f"Partial campaign: {count} of {campaign.runs} runs. It is inconclusive until the "
            "same command has flown the rest."
        )
    if campaign.sampling != "random":
        notes.append(
            f"The draws of a {campaign.sampling} design are not independent. The bounds assume "
            "that they are, so they are approximate."
        )
    if campaign.sampling == "sobol" and count & (count - 1):
        notes.append("A Sobol design is balanced only when its number of runs is a power of two.")
    if campaign.cases is not None:
        notes.append(
            "The cases came from a file. The bounds hold only if its rows are independent draws "
            "of what will be flown."
        )
    if impossible := sum(
        str(reason).startswith("impossible draw") for reason in runs["reason"].values
    ):
        notes.append(
            f"{impossible} of the draws were impossible and count as failures. Truncate their "
            "dispersion with min and max."
        )
    notes += [
        f"{number:,} of {count:,} runs {_UNDONE[name]}"
        for name, number in _counts(runs).items()
        if number
    ]
    notes += [f"{number:,} of {count:,} runs {words}" for number, words in cautions_in(runs)]
    if (sets := runs.attrs.get("libraries", "").count("\n") + 1) > 1:
        notes.append(
            f"The runs were flown with {sets} sets of library versions, which may differ in "
            "rounding. The variable library_set says which flew each."
        )
    if not scenario.requirements.bounds:
        notes.append("The scenario bounds no metric, so any touchdown is a success, even a crash.")
    return notes
