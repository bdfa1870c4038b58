"""The tables of the pages."""

import hashlib
import json
import math
import os
import shlex
import subprocess
from collections import Counter
from collections.abc import Callable, Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from simlab.analysis.drivers import drivers
from simlab.analysis.spread import low_is_bad, percentiles
from simlab.analysis.verdicts import has_crashed, judged_metrics
from simlab.results.criteria import ON_LEGS, impact_speeds
from simlab.results.formats import (
    Table,
    crashed_at,
    limit_name,
    number,
    plain_name,
    with_unit,
)
from simlab.results.quantities import FLAGS
from simlab.results.storage import scenario_of

_UNFINISHED = "phase unfinished"  # the ending of a touchdown that left one so


def _interval(value: float, lower: float, upper: float) -> str:
    if not math.isfinite(value):
        return "no touchdown"
    low, high = number(lower, 3), number(upper, 3)
    match math.isfinite(lower), math.isfinite(upper):
        case True, True:
            interval = f"{low} to {high}"
        case True, False:
            interval = f"at least {low}"
        case False, True:
            interval = f"at most {high}"
        case _:
            interval = "too few runs for bounds"
    return f"{number(value, 3)} ({interval})"


def percentile_table(runs: xr.Dataset) -> Table:
    """Return a table of the percentiles of each judged metric."""
    requirements, rows = scenario_of(runs).requirements, []
    for name in (name for name in judged_metrics(scenario_of(runs)) if name not in FLAGS):
        bound = requirements.bounds.get(name)
        shares = (0.5, 0.1, 0.01) if low_is_bad(runs, name) else (0.5, 0.9, 0.99)
        found = percentiles(runs, name, shares, requirements.confidence)
        cells = [_interval(*row) for row in found.to_dataarray().values.T]
        margins = bound.margin(runs[name].values) if bound else np.empty(0)
        least = np.nanmin(margins) if np.isfinite(margins).any() else None
        unit = runs[name].attrs["units"].replace("1", "–")
        rows.append([plain_name(name), unit, *cells, number(least, 3)])
    return Table(
        ["Metric", "Unit", "Median", "Worst 10% beyond", "Worst 1% beyond", "Least margin"], rows
    )


def limit_table(runs: xr.Dataset, summary: Mapping[str, Any]) -> Table:
    """Return a table of the margins to each limit in flight."""
    rows = []
    for name, limit in summary["limits"].items():
        if np.isfinite(values := runs[name].values).any():
            median, least = (
                with_unit(round(f(values), 6) + 0.0, limit["units"])
                for f in (np.nanmedian, np.nanmin)
            )
            words = limit_name(name).removeprefix("the ")
            rows.append([words, median, least, f"{limit['runs_beyond']:,}"])
    return Table(["Limit in flight", "Median margin", "Least margin", "Runs beyond it"], rows)


def saturation_table(runs: xr.Dataset) -> Table:
    """Return a table of the share of the burn that each actuator spends on a limit."""
    rows = [
        [plain_name(name), *(f"{f(runs[name].values):.1%}" for f in (np.nanmedian, np.nanmax))]
        for name in map(str, runs.data_vars)
        if name.endswith("_saturated") and np.isfinite(runs[name].values).any()
    ]
    return Table(["Of the burn", "Median", "Most"], rows)


def _endings(runs: xr.Dataset) -> tuple[list[str], list[str]]:
    """Return each run's outcome and reason. A touchdown that was a crash, left a phase
    unfinished or failed on its legs, is called that."""
    outcomes, reasons = (list(map(str, runs[name].values)) for name in ("outcome", "reason"))
    speeds, unit = impact_speeds(runs), runs["descent_speed"].attrs["units"]
    for index in np.flatnonzero(has_crashed(runs)):
        if outcomes[index] == "touchdown":
            outcomes[index] = "crash"
            reasons[index] = reasons[index] or crashed_at(speeds[index], unit)
    for index in np.flatnonzero(np.asarray(runs.get("phases_unfinished", 0)) > 0):
        if outcomes[index] == "touchdown":
            outcomes[index] = _UNFINISHED
    for name, words in ON_LEGS.items():
        for index in np.flatnonzero(np.asarray(runs.get(name, 0)) > 0):
            if outcomes[index] == "touchdown":
                outcomes[index] = words
    return outcomes, reasons


def outcome_table(runs: xr.Dataset, summary: Mapping[str, Any]) -> Table:
    """Return a table of the outcomes as the files have them, with what went wrong among each."""
    rows, words = [], np.array(_endings(runs)[0])
    crashed = has_crashed(runs)
    for outcome, count in summary["outcomes"].items():
        its = runs["outcome"].values == outcome
        others = Counter(words[its & ~crashed & (words != outcome)].tolist())
        rows.append(
            [
                plain_name(outcome),
                *(
                    f"{int(each):,}"
                    for each in (count, (its & runs["success"]).sum(), (its & crashed).sum())
                ),
                ", ".join(f"{number:,} {name}" for name, number in others.items()),
            ]
        )
    return Table(["Outcome", "Runs", "Successes among them", "Crashes among them", "Also"], rows)


def reason_table(runs: xr.Dataset) -> Table:
    """Return the commonest reasons for no landing; those that differ only in numbers count as
    one."""
    counts: Counter[tuple[str, str]] = Counter()
    examples: dict[tuple[str, str], tuple[int, str]] = {}
    for run, outcome, reason in zip(runs["run"].values, *_endings(runs), strict=True):
        if outcome == "touchdown":
            continue
        kind = outcome, "".join(c for c in reason if c not in "0123456789.,+-e")
        counts[kind] += 1
        examples.setdefault(kind, (run, str(reason)[:400]))
    rows = [
        [plain_name(kind[0]), f"{count:,}", f"Run {examples[kind][0]}: {examples[kind][1]}"]
        for kind, count in counts.most_common(6)
    ]
    return Table(["Outcome", "Runs", "For example"], rows)


def for_the_shell(folder: Path) -> str:
    """Return a path quoted for this platform's shell."""
    return subprocess.list2cmdline([str(folder)]) if os.name == "nt" else shlex.quote(str(folder))


def replay_command(folder: Path, run: int) -> str:
    """Return the command that replays a run."""
    return f"simlab replay {for_the_shell(folder)} {run} --out flight.nc"


def worst_first(runs: xr.Dataset) -> tuple[list[int], list[str]]:
    """Return the places of the runs, failures first, by how much of a usual margin they use up.

    With them, for each place, is the metric that is nearest to its bound, or furthest beyond.
    """
    bounds = scenario_of(runs).requirements.bounds
    names = list(bounds) or ["miss_distance"]
    scores = np.full((len(names), runs.sizes["run"]), -np.inf)
    for score, name in zip(scores, names, strict=True):
        margins = bounds[name].margin(runs[name].values) if bounds else -runs[name].values
        known = np.isfinite(margins)
        if name in FLAGS:
            score[known] = np.where(margins[known] < 0, -1.0, np.inf)
        elif known.any():
            score[known] = margins[known] / (np.median(np.abs(margins[known])) or 1.0)
    order = np.lexsort((scores.min(axis=0), runs["success"].values))
    return order.tolist(), [names[k] for k in scores.argmin(axis=0)]


def results_in_words(runs: xr.Dataset) -> list[str]:
    """Return how each run ended, in a word or two."""
    return [
        plain_name(ending) if ending != "touchdown" else "success" if good else "failed touchdown"
        for ending, good in zip(_endings(runs)[0], runs["success"].values, strict=True)
    ]


def worst_runs(runs: xr.Dataset, folder: Path, most: int = 10) -> Table:
    """Return a table of the worst runs."""
    (order, nearest), results, reasons = (
        worst_first(runs),
        results_in_words(runs),
        _endings(runs)[1],
    )
    rows = []
    for index in order[:most]:
        run, name = runs.isel(run=index), nearest[index]
        if name == "within_limits":
            beyond = (
                str(each) for each in run if str(each).startswith("margin_") and run[each] < 0
            )
            name = next(beyond, name)
        what = (
            reasons[index][:200]
            or f"{plain_name(name)} = {with_unit(float(run[name]), run[name].attrs['units'])}"
        )
        number = int(run["run"])
        rows.append([str(number), results[index], what, replay_command(folder, number)])
    return Table(["Run", "Result", "Nearest to its limit, or beyond", "Replay"], rows)


def about_table(runs: xr.Dataset) -> Table:
    """Return a table of what identifies a campaign: its date, its controller and its scenario."""
    scenario, own = scenario_of(runs), json.loads(runs.attrs.get("own_code", "{}"))
    controller = f"the guidance law {scenario.guidance.law}"
    if software := scenario.software:
        controller = f"the flight software {software.python or Path(software.library or '').name}"
    digest = hashlib.sha256(runs.attrs["scenario"].encode()).hexdigest()[:16]
    rows = [
        ["Report written", f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC"],
        ["Flown by", f"{controller}, in simlab {runs.attrs['simlab_version']}"],
        *([f"SHA-256 of {name}", f"{each}…"] for name, each in own.items()),
        ["SHA-256 of the stored scenario", f"{digest}…"],
        ["Draws", f"seed {scenario.campaign.seed}, {scenario.campaign.sampling} sampling"],
    ]
    return Table(["The campaign", ""], rows)


def library_lines(runs: xr.Dataset) -> list[str]:
    """Say which runs each set of library versions flew."""
    sets = runs.attrs["libraries"].split("\n")
    if len(sets) == 1:  # older results do not list simlab among them
        own = "" if sets[0].startswith("simlab") else f"simlab {runs.attrs['simlab_version']}, "
        return [f"Flown with {own}{sets[0]}."]
    flown = (runs["run"].values[runs["library_set"].values == index] for index in range(len(sets)))
    return [
        f"Flown with {libraries}: {len(its):,} of the runs from {its[0]} to {its[-1]}."
        for libraries, its in zip(sets, flown, strict=True)
    ]


def cause_sentence(runs: xr.Dataset) -> str:
    """Say which inputs go with failure."""
    if runs["success"].all() or not runs["success"].any():
        return "Every run had the same result, so no input separates failures from successes."
    found = drivers(runs, "failure")
    real = found.isel(input=found["significant"].values).isel(input=slice(3))
    words = {
        ("value", True): "a high",
        ("value", False): "a low",
        ("deviation", True): "a large deviation in",
        ("deviation", False): "a small deviation in",
    }
    causes = [
        f"{words[way, bool(value > 0)]} {name}"
        for name, way, value in zip(
            *(real[each].values for each in ("input", "through", "correlation")), strict=True
        )
    ]
    return (
        f"Failures go with {', and with '.join(causes)}."
        if causes
        else "No input separates failures from successes by more than chance."
    )


def comparison_sentence(comparison: xr.Dataset) -> str:
    """Say whether the probability of success is shown to have changed."""
    finding = {
        "better": "Better: the second campaign succeeds more often than the first",
        "worse": "Worse: the second campaign succeeds less often than the first",
        "inconclusive": "Inconclusive: neither campaign is shown to succeed more often",
    }[comparison.attrs["verdict"]]
    test = "McNemar's" if comparison.attrs["paired"] else "Fisher's"
    return f"{finding} (p = {comparison.attrs['p_value']:.2g} by {test} exact test)."


def comparison_table(comparison: xr.Dataset, named: Callable[[str], str] = str) -> Table:
    """Return a table of the differences between two campaigns. `named` is as in `verdict_table`."""
    rows = []
    for name in comparison["metric"].values:
        row = {
            key: value.item() for key, value in comparison.sel(metric=name).reset_coords().items()
        }
        rows.append(
            [
                named(str(name)) + (f" ({row['units']})" if row["units"] != "1" else ""),
                *(number(row[key]) for key in ("first", "second", "difference")),
                f"{number(row['lower'], 3)} to {number(row['upper'], 3)}"
                if row["first_runs"] and row["second_runs"]
                else "–",
                f"{row['first_runs']:,}, {row['second_runs']:,}",
            ]
        )
    return Table(["Mean of", "First", "Second", "Change", "Interval", "Runs"], rows)
