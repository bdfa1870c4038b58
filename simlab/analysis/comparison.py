"""Differences between two campaigns, paired run by run where they share their draws."""

import math

import numpy as np
import xarray as xr
from scipy import stats

from simlab.analysis.proportions import Difference, paired_difference, unpaired_difference
from simlab.analysis.verdicts import judged_metrics
from simlab.results.storage import scenario_of
from simlab.scenario import Scenario
from simlab.support.arrays import Array, Mask
from simlab.support.errors import InputError


def compare(first: xr.Dataset, second: xr.Dataset) -> xr.Dataset:
    """Return the second campaign less the first, in the probability of success and each metric's
    mean.

    Intervals are two-sided at the first campaign's confidence. A metric's mean is over the runs
    that have it (in both, when paired); `first_runs` and `second_runs` count them. The attribute
    `verdict` is "better" or "worse" if the interval for success excludes zero, and otherwise
    "inconclusive". `p_value` is that of the exact test, which agrees with it.
    """
    scenario, other = scenario_of(first), scenario_of(second)
    if scenario.units != other.units:
        raise InputError("The campaigns are in different units, so they cannot be compared.")
    confidence, notes = scenario.requirements.confidence, []
    if not (first.attrs["complete"] and second.attrs["complete"]):
        notes.append("One of the campaigns is partial.")
    if scenario.requirements.bounds != other.requirements.bounds:
        notes.append("Each campaign's success is by its own requirements.")
    tables = [name for name in Scenario.model_fields if name not in ("name", "loaded", "campaign")]
    if changed := [name for name in tables if getattr(scenario, name) != getattr(other, name)]:
        notes.append(f"The scenarios differ in {', '.join(changed)}.")
    codes = [each.attrs.get("own_code") for each in (first, second)]
    if scenario.guidance.law == other.guidance.law and None not in codes and len(set(codes)) > 1:
        notes.append("The user's own code differs between them.")
    a, b = xr.align(first, second, join="inner")
    paired = _share_draws(a, b)
    if not paired:
        a, b = first, second
        notes.append(
            "The campaigns do not share their draws, so they are not paired. Use one seed for "
            "narrower intervals."
        )
    if 0 in (a.sizes["run"], b.sizes["run"]):
        raise InputError("A campaign has no finished run to compare. Resume it first.")
    spent = "impulse" if "impulse" in a else "propellant_used"
    names = [name for name in dict.fromkeys([*judged_metrics(scenario), spent]) if name in b]
    x, y = a["success"].values, b["success"].values
    lower, upper, p_value = _change_in_success(x, y, paired, confidence)
    rows: list[tuple[float, ...]]
    rows = [(x.mean(), y.mean(), y.mean() - x.mean(), lower, upper, len(x), len(y))]
    rows += [_means(a[name].values, b[name].values, paired, confidence) for name in names]
    columns = ("first", "second", "difference", "lower", "upper", "first_runs", "second_runs")
    return xr.Dataset(
        {name: ("metric", [row[i] for row in rows]) for i, name in enumerate(columns)},
        {
            "metric": ["success", *names],
            "units": ("metric", ["1", *(a[name].attrs["units"] for name in names)]),
        },
        {
            "verdict": "better" if lower > 0 else "worse" if upper < 0 else "inconclusive",
            "p_value": p_value,
            "paired": int(paired),
            "confidence": confidence,
            "runs": a.sizes["run"],
            "notes": " ".join(notes),
        },
    )


def _share_draws(a: xr.Dataset, b: xr.Dataset) -> bool:
    """Whether run i has the same underlying random numbers in both."""
    first, second = scenario_of(a), scenario_of(b)
    x, y = first.campaign, second.campaign
    same_design = x.sampling == "random" or (
        first.dispersions.keys() == second.dispersions.keys()
        and (x.sampling == "sobol" or x.runs == y.runs)
    )
    same_source = (x.seed, x.sampling, first.loaded.cases) == (
        y.seed,
        y.sampling,
        second.loaded.cases,
    )
    return same_source and same_design and a.sizes["run"] > 0


def _change_in_success(a: Mask, b: Mask, paired: bool, confidence: float) -> Difference:
    if paired:
        return paired_difference(int(np.sum(b & ~a)), int(np.sum(a & ~b)), len(a), confidence)
    return unpaired_difference((int(a.sum()), len(a)), (int(b.sum()), len(b)), confidence)


def _means(a: Array, b: Array, paired: bool, confidence: float) -> tuple[float, ...]:
    a, b = (
        (a[np.isfinite(a + b)], b[np.isfinite(a + b)])
        if paired
        else (a[np.isfinite(a)], b[np.isfinite(b)])
    )
    if min(len(a), len(b)) == 0:
        return *[math.nan] * 5, len(a), len(b)
    difference, half = b.mean() - a.mean(), math.inf
    if min(len(a), len(b)) > 1:
        variance = (
            np.var(b - a, ddof=1) / len(a)
            if paired
            else np.var(a, ddof=1) / len(a) + np.var(b, ddof=1) / len(b)
        )
        half = stats.t.isf((1 - confidence) / 2, min(len(a), len(b)) - 1) * math.sqrt(variance)
    row = a.mean(), b.mean(), difference, difference - half, difference + half
    return *map(float, row), len(a), len(b)
