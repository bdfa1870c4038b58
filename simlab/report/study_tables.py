"""The tables of an explanation, a sweep, a rare-event estimate and a sensitivity study."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import xarray as xr

from simlab.analysis.answers import (
    LEAST_EFFECT,
    MOST_QUOTED,
    error_counts,
    error_sentence,
    stretches,
)
from simlab.report.tables import replay_command
from simlab.results.criteria import ON_LEGS
from simlab.results.formats import Table, number, percent, plain_name, with_unit
from simlab.results.quantities import OUTCOMES, quantity, unit_label
from simlab.results.storage import scenario_of


def source_table(explanation: xr.Dataset, most: int = 6) -> Table:
    """Return a table of the strongest sources of error."""
    found, rows = explanation.isel(run=explanation["fails_again"].values), []
    for index in range(min(most, found.sizes["source"]) if found.sizes["run"] else 0):
        source = found.isel(source=index)
        cured = f"{int(source['cured'].sum())} of {found.sizes['run']}"
        rows.append([source["source"].item(), f"{float(source['effect'].mean()):+.2f}", cured])
    return Table(["Without", "Mean effect", "Failures that land"], rows)


def explained_runs(explanation: xr.Dataset) -> Table:
    """Return a table of each run's strongest cause. Of those as good as equal, it has the
    campaign's."""
    found, rows = explanation.isel(run=explanation["fails_again"].values), []
    units = scenario_of(explanation).units
    for index in range(found.sizes["run"]):
        run = found.isel(run=index)
        metric, sources = run["broken_metric"].item(), run["source"].values
        unit = "1" if "." in metric else unit_label(quantity(metric).unit, units)
        what, cure, then = plain_name(run["outcome"].item()), "none found", ""
        if metric in ON_LEGS:
            what, metric = ON_LEGS[metric], ""
        if metric:
            what = f"{plain_name(metric)} {with_unit(float(run['as_flown']), unit, 3)}"
        if run["cured"].any():
            effects = np.where(run["cured"], run["effect"], -np.inf)
            best = int(np.argmax(effects >= effects.max() - LEAST_EFFECT))
            cure = sources[best]
            then = with_unit(float(run["without"][best]), unit, 3) if metric else "success"
        elif run["in_cure"].any():
            cure = " and ".join(sources[run["in_cure"].values])
        plan = ": ".join(filter(None, (run["plan"].item(), run["plan_obstacle"].item()[:200])))
        rows.append([str(int(run["run"])), what, str(cure), then, plan])
    header = ["Run", "Failed by", "Source whose removal cures it", "Value without that source"]
    return Table([*header, "Plan for the true vehicle"], rows)


def sweep_table(sweep: xr.Dataset) -> Table:
    """Return a table with a row for each value of the first key."""
    key, *others = map(str, sweep["verdict"].dims)
    rows = [sweep.isel({key: index}) for index in range(sweep.sizes[key])]
    if others:
        cells = [[number(float(row[key])), stretches(row), *_flights(row).values()] for row in rows]
        return Table([key, f"Along {others[0]}", *_flights(sweep)], cells)
    spent = sweep["impulse" if "impulse" in sweep else "propellant_used"]
    cells = [
        [
            number(float(row[key])),
            f"{int(row['successes']):,}/{sweep.sizes['run']:,}",
            percent(float(row["probability_lower_bound"])),
            percent(float(row["probability_upper_bound"]), np.ceil),
            row["verdict"].item(),
            with_unit(float(row[spent.name]), spent.attrs["units"]),
            *_flights(row).values(),
        ]
        for row in rows
    ]
    median = "Median impulse" if spent.name == "impulse" else "Median propellant"
    return Table([key, "Passed", "At least", "At most", "Verdict", median, *_flights(sweep)], cells)


def _flights(points: xr.Dataset) -> dict[str, str]:
    """Return the cells, by their headings, that say how the runs at some points of a sweep went."""
    cells = {"Outcomes": _outcomes(points)}
    if (miss := points.get("waypoint_miss")) is not None:
        worst = np.fmax.reduce(miss.values.ravel())
        cells["Worst waypoint miss"] = with_unit(worst, miss.attrs["units"], 3)
    return cells


def _outcomes(points: xr.Dataset) -> str:
    """Count the outcomes over some points of a sweep. Older sweeps do not have them."""
    counts = {name: int(np.sum(points.get(f"{name}_runs", 0))) for name in OUTCOMES}
    return ", ".join(f"{count:,} {plain_name(name)}" for name, count in counts.items() if count)


def error_table(sweep: xr.Dataset, most: int = 20) -> Table:
    """List the first points of a sweep at which runs ended in an error."""
    keys, rows = list(map(str, sweep["verdict"].dims)), []
    for place in np.argwhere(error_counts(sweep).values)[:most]:
        point = sweep.isel(dict(zip(keys, place, strict=True)))
        values = (number(float(point[key])) for key in keys)
        rows.append([*values, _outcomes(point), point["first_error"].item()[:MOST_QUOTED]])
    return Table([*keys, "Outcomes", "First error"], rows)


def level_table(estimate: xr.Dataset) -> Table:
    """Return a table of the levels of subset simulation."""
    rows = []
    for index in range(estimate.sizes["level"]):
        level = estimate.isel(level=index)
        rows.append(
            [
                str(index),
                f"{float(level['threshold']):.0%}" if index else "any",
                f"{float(level['level_probability']):.2g}",
                f"{float(level['acceptance']):.0%}" if index else "–",
                f"{int((level['score'] < 0).sum()):,} of {estimate.sizes['sample']:,}",
            ]
        )
    return Table(
        ["Level", "Usual margin left, at most", "Probability", "Moves taken", "Fail"], rows
    )


def case_table(estimate: xr.Dataset, folder: Path) -> Table:
    """Return a table of the failing cases, each with the command that replays it."""
    rows = []
    for index in range(estimate.sizes["run"]):
        case = estimate.isel(run=index)
        unmet = [
            f"{plain_name(name)} {with_unit(float(case[name]), case[name].attrs['units'])}"
            for name in case["unmet_requirements"].item().split(", ")
            if name in case and case["outcome"] == "touchdown"
        ]
        ending = f"{plain_name(case['outcome'].item())}: {case['reason'].item()[:200]}"
        what = "; ".join(unmet) or ending
        rows.append([str(index), what, replay_command(folder, index)])
    return Table(["Case", "Failed by", "Replay"], rows)


def failure_count(indices: xr.Dataset) -> str:
    """Say how many runs failed, and how many by an error. Older studies do not have the counts."""
    if "failures" not in indices.attrs:
        return ""
    failed = f"{indices.attrs['failures']:,} of {indices.attrs['runs']:,} runs failed."
    if errors := indices.attrs.get("error_runs"):
        return f"{failed} {error_sentence(errors, 'them', indices.attrs['first_error'])}"
    return failed


def sensitivity_caveat(indices: xr.Dataset, named: Callable[[str], str] = str) -> str:
    """Return a warning where the estimates are too rough to rank by, or nothing."""
    widths = [
        indices[f"{order}_upper"] - indices[f"{order}_lower"]
        for order in ("first_order", "total_order")
    ]
    # The true total indices of a metric add up to 1 or more.
    rough = (xr.concat(widths, "factor").max("factor") > 0.5) | (
        indices["total_order"].sum("factor", min_count=1) < 0.7
    )
    names = ", ".join(map(named, indices["metric"].values[rough.values]))
    return (
        f"The indices of {names} are rough. Raise --samples before relying on them."
        if names
        else ""
    )


def _why_no_index(metric: xr.Dataset) -> str:
    if missing := int(metric["missing"]):
        return f"missing in {missing} runs"
    if unusual := int(metric.get("unusual", 0)):
        return f"differs in only {unusual} {'run' if unusual == 1 else 'runs'}: too few for indices"
    return "never varies"


def sensitivity_table(
    indices: xr.Dataset, named: Callable[[str], str] = str, most: int = 4
) -> Table:
    """Return a table of the factors that matter most to each metric."""
    rows = []
    for metric in indices["metric"].values:
        table = indices.sel(metric=metric)
        if table["total_order"].isnull().all():
            rows.append([named(metric), _why_no_index(table), "", ""])
            continue
        for rank, index in enumerate(np.argsort(-table["total_order"].values)[:most]):
            row = table.isel(factor=index)
            cells = [
                "{:.2f} ({:.2f} to {:.2f})".format(
                    *(float(row[order + end]) for end in ("", "_lower", "_upper"))
                )
                for order in ("total_order", "first_order")
            ]
            rows.append(["" if rank else named(metric), str(row["factor"].values), *cells])
    return Table(["Metric", "Factor", "Total index", "First-order index"], rows)
