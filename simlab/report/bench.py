"""The benchmark's tables, figure and page."""

import json
import math
import re
from functools import partial
from itertools import cycle
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from simlab.analysis.binomial import lower_bound, upper_bound
from simlab.report.rendering import placed, write_page
from simlab.report.style import blank_figure, one_legend, plain, styled
from simlab.results.formats import Table, number
from simlab.results.storage import write_bytes, write_dataset, write_each, write_table

_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "–": "--",
}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}"}
_LATEX |= {each: f"\\{each}" for each in "&%$#_{}"}


def _share(value: float) -> str:
    return "–" if math.isnan(value) else f"{100 * value:.1f}%"


def _interval(lower: float, upper: float) -> str:
    """Rounded outward."""
    return f"{math.floor(1000 * lower) / 10:g}% to {math.ceil(round(1000 * upper, 6)) / 10:g}%"


def summary_table(bench: xr.Dataset) -> Table:
    """Return a row for each law, over all the scenarios."""
    rows, runs = [], bench.sizes["scenario"] * bench.sizes["run"]
    for law in bench["law"].values:
        its = bench.sel(law=law)
        count, excess = int(its["successes"].sum()), its["propellant_excess"].dropna("scenario")
        bounds = (
            bound(count, runs, bench.attrs["confidence"]) for bound in (lower_bound, upper_bound)
        )
        solves = its["solve_seconds"].dropna("scenario")
        rows.append(
            [
                str(law),
                f"{count:,} of {runs:,}",
                _interval(*bounds),
                _share(float(its["within_limits"].mean())),
                f"{_share(float(excess.mean()))} on {excess.size}" if excess.size else "–",
                number(1e3 * float(solves.median()), 2) if solves.size else "–",
            ]
        )
    header = ["Law", "Successes", "Probability", "Limits kept", "Mean excess, on scenarios"]
    return Table([*header, "Re-solve (ms)"], rows)


def result_table(bench: xr.Dataset) -> Table:
    """Return a row for each law on each scenario."""
    rows = []
    for name in bench["scenario"].values:
        for place, law in enumerate(bench["law"].values):
            cell = bench.sel(scenario=name, law=law)
            rows.append(
                [
                    "" if place else str(name),
                    str(law),
                    f"{int(cell['successes']):,}",
                    _interval(
                        *(float(cell[f"probability_{end}_bound"]) for end in ("lower", "upper"))
                    ),
                    _share(float(cell["within_limits"])),
                    number(float(cell["miss_distance"]), 2),
                    _share(float(cell["propellant_excess"])),
                    number(1e3 * float(cell["solve_seconds"]), 2),
                ]
            )
    header = [
        "Scenario",
        "Law",
        f"Successes of {bench.sizes['run']:,}",
        "Probability",
        "Limits kept",
    ]
    return Table([*header, "Miss", "Excess propellant", "Re-solve (ms)"], rows)


def citation(bench: xr.Dataset) -> str:
    """Return what a reader needs to repeat the results."""
    about = bench.attrs
    words = (
        f"simlab {about['simlab_version']}, suite {about['suite_version']} "
        f"({about['suite_digest']}), {bench.sizes['run']:,} runs of each scenario"
    )
    seeds = ", ".join(f"{name} {seed}" for name, seed in json.loads(about["seeds"]).items())
    other = f" This is not the whole suite on its own seeds. The seeds are: {seeds}."
    return f"{words}.{other * (not about['is_standard'])}"


def notes(bench: xr.Dataset) -> list[str]:
    """Say which runs ended in an error, and which draws have no optimum."""
    lines = []
    for law in bench["law"].values:
        its = bench.sel(law=law)
        if count := int(its["error_runs"].sum()):
            first = its.isel(scenario=int(np.flatnonzero(its["error_runs"].values)[0]))
            example = f"On {first['scenario'].item()}: {first['first_error'].item()[:300]}"
            lines.append(f"Under {law}, {count:,} of the runs ended in an error. {example}")
    lacking = bench["optimal_propellant"].isnull().sum("run").to_series()
    if counts := [f"{count:,} of {name}" for name, count in lacking.items() if count]:
        lines.append(
            f"No optimum was found for some draws, so no law's propellant counts on them: "
            f"{', '.join(counts)}."
        )
    return lines


def latex_table(bench: xr.Dataset) -> str:
    """Return the results as a `tabular`, which needs the package booktabs."""

    def line(cells: list[str]) -> str:
        texts = ("".join(_LATEX.get(c, c) for c in re.sub(r"\s", " ", cell)) for cell in cells)
        return " & ".join(texts) + r" \\"

    table = result_table(bench)
    lines = [f"% {citation(bench)}", r"\begin{tabular}{llrrrrrr}", r"\toprule", line(table.header)]
    for row in table.rows:
        lines += [r"\midrule"] * bool(row[0]) + [line(row)]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])


@styled
def bench_figure(bench: xr.Dataset) -> Figure:
    """Draw each law's probability of success with its bounds, and its propellant."""
    count, laws = bench.sizes["scenario"], bench["law"].values
    figure = blank_figure(1.3 + count * max(0.3, 0.12 * len(laws)))
    success, propellant = figure.subplots(1, 2, sharey=True)
    for place, (law, marker) in enumerate(zip(laws, cycle("osD^v<>"), strict=False)):
        its, rows = 100 * bench.sel(law=law).drop_vars(["outcome", "first_error"]), np.arange(count)
        at = rows + 0.7 * ((place + 0.5) / len(laws) - 0.5)
        style = {"color": f"C{place}", "marker": marker, "markersize": 4.5, "linestyle": ""}
        success.hlines(
            at, its["probability_lower_bound"], its["probability_upper_bound"], f"C{place}"
        )
        success.plot(its["probability"], at, label=f" {plain(law)}", **style)
        propellant.plot(its["propellant_excess"], at, **style)
    success.set(xlabel="Probability of success (%)", xlim=(-2, 102), ylim=(count - 0.5, -0.5))
    success.set_yticks(range(count), bench["scenario"].values)
    propellant.set_xlabel("Median propellant over the optimum (%)")
    propellant.axvline(0, color="none")
    for panel in (success, propellant):
        panel.grid(False, axis="y")
        for row in range(0, count, 2):
            panel.axhspan(row - 0.5, row + 0.5, color="#F4F4F4", zorder=0)
    one_legend(figure)
    return figure


def write_bench(bench: xr.Dataset, folder: Path) -> None:
    """Write the benchmark's files, its figure and its page."""

    def page() -> None:
        write_page(
            folder / "bench.html",
            "bench.html",
            title="Landing benchmark",
            citation=citation(bench),
            confidence=f"{100 * bench.attrs['confidence']:g}",
            notes=notes(bench),
            summary=summary_table(bench),
            results=result_table(bench),
            figure=placed(bench_figure(bench), folder / "bench"),
            own_code=json.loads(bench.attrs["own_code"]),
        )

    table = bench.drop_dims("run").to_dataframe().reset_index().assign(runs=bench.sizes["run"])
    write_each(
        partial(write_dataset, bench, folder / "bench.nc"),
        partial(write_table, table, folder / "bench.csv"),
        partial(write_bytes, folder / "bench.tex", latex_table(bench).encode()),
        page,
    )
