"""Figures from the runs of a campaign."""

import math
import textwrap
from typing import Any

import numpy as np
import seaborn as sns
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Ellipse
from matplotlib.ticker import MaxNLocator

from simlab.analysis.binomial import lower_bound, upper_bound
from simlab.analysis.drivers import FEWEST_RUNS, drivers
from simlab.analysis.spread import ellipses, order_statistic
from simlab.analysis.verdicts import has_crashed, judged_metrics
from simlab.report.style import (
    BLUE,
    GREEN,
    GREY,
    INK,
    LIMIT,
    ORANGE,
    PURPLE,
    RED,
    SKY,
    label,
    nothing_to_draw,
    one_legend,
    panels,
    plain,
    styled,
    title_of,
    with_its_unit,
)
from simlab.results.formats import number, plain_name
from simlab.results.quantities import FLAGS, unit_label
from simlab.results.storage import scenario_of
from simlab.support.arrays import Array, Mask

_OF_THE_MISS = ("miss_distance", "miss_east", "miss_north")
FAR_OFF = 2.0  # times the span of the good landings and the requirement


def _known(variable: xr.DataArray) -> Array:
    return np.asarray(variable.values[np.isfinite(variable.values)], dtype=float)


def _landings(runs: xr.Dataset) -> Mask:
    """The runs that a figure's scale must suit: the successes, or else the touchdowns that were no
    crash, or else all."""
    soft = ~has_crashed(runs)
    landed = np.isfinite(runs["miss_distance"].values)
    choices = (runs["success"].values & landed, soft & landed)
    return next((each for each in choices if each.any()), np.full(len(landed), True))


def _in_view(runs: xr.Dataset, name: str, levels: list[float]) -> tuple[float, float]:
    """The range of a histogram. It leaves out failures so far off that they would hide the rest."""
    usual = [*_known(runs[name][_landings(runs)]), *levels]
    room = FAR_OFF * float(np.ptp(usual)) if len(usual) > len(levels) else 0.0
    return (min(usual) - room, max(usual) + room) if room else (-math.inf, math.inf)


def _histogram(axes: Any, values: Array, also: list[float], **style: Any) -> None:
    """Bins fine enough for the values, yet visible on an axis that reaches `also`."""
    low, high = values.min(), values.max()
    whole = np.ptp([low, high, *also]) or abs(high) or 1.0
    width = max((high - low) / min(2 * len(values) ** (1 / 3) + 4, 40), whole / 80)
    low -= (low - also[0]) % width if also else 0.0  # no bin lies across the limit
    bins = low + width * np.arange((high - low) // width + 2)
    bins[0] = max(bins[0], 0.0) if values.min() >= 0 else bins[0]
    sns.histplot(x=values, bins=bins, ax=axes, **{"color": SKY, "linewidth": 0} | style)
    axes.set_ylabel("Runs")
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))


@styled
def footprint(runs: xr.Dataset) -> Figure:
    """Draw touchdown points, their probability ellipses, and the required circle."""
    if not len(_known(runs["miss_distance"])):
        return nothing_to_draw("No run touched down, so there is no footprint.")
    bound = scenario_of(runs).requirements.bounds.get("miss_distance")
    distances = (runs["miss_east"] ** 2 + runs["miss_north"] ** 2) ** 0.5
    misses, of_landings = _known(distances), _known(distances[_landings(runs)])
    required = ((bound and bound.max) or 0.0) + (scenario_of(runs).target.radius or 0.0)
    required, usual = (
        required if required < math.inf else 0.0,
        2 * float(np.percentile(of_landings, 75)),
    )
    # Where a wide circle or a few far misses dwarf the cloud, a second panel shows it close up.
    close_up = len(misses) >= 5 and 0 < 5 * usual < max(required, float(misses.max()))
    figure, axes = panels(1 + close_up, height=5.2)
    for panel in axes:
        _footprint(panel, runs, required)
    if close_up:
        reach = (
            (-usual, usual)
            if required > 3 * usual
            else np.multiply((-1, 1), max(usual, 1.1 * required))
        )
        axes[1].set(xlim=reach, ylim=reach, title="Close up", adjustable="box")
    one_legend(figure)
    return figure


def _footprint(axes: Any, runs: xr.Dataset, required: float) -> None:
    dots = {"s": 14 if runs.sizes["run"] < 2000 else 4, "linewidth": 0, "alpha": 0.6, "color": BLUE}
    for success, words, style in (
        (True, "Success", dots),
        (False, "Failure", {"marker": "x", "s": 22, "color": RED}),
    ):
        chosen = runs.isel(run=(runs["success"] == success) & np.isfinite(runs["miss_distance"]))
        if count := chosen.sizes["run"]:
            axes.scatter(
                chosen["miss_east"],
                chosen["miss_north"],
                label=f"{words} ({count:,})",
                rasterized=count > 2000,
                **style,
            )
    soft = ~has_crashed(runs)  # one crash would stretch the ellipses over all the rest
    found = ellipses(runs.assign({name: runs[name].where(soft) for name in _OF_THE_MISS}))
    for probability, color, dashes in zip(
        found["probability"].values, (GREEN, ORANGE, PURPLE), ("-", "-.", ":"), strict=False
    ):
        row = {name: float(value) for name, value in found.sel(probability=probability).items()}
        words = f"{probability:.0%} normal ellipse: holds {row['observed']:.1%} of runs"
        size = 2 * row["semi_major"], 2 * row["semi_minor"]
        axes.add_patch(
            Ellipse(
                (row["east"], row["north"]),
                *size,
                angle=row["angle_deg"],
                fill=False,
                color=color,
                linestyle=dashes,
                linewidth=2,
                label=words,
            )
        )
    if required:
        axes.add_patch(
            Circle((0, 0), required, fill=False, label="Required miss distance", **LIMIT)
        )
    if scenario_of(runs).target.radius != math.inf:  # a free site may be far from the pad
        axes.plot(0, 0, "+", color=INK, markersize=12, label="Target")
    axes.set(
        xlabel=label(runs["miss_east"], "east of the target"),
        ylabel=label(runs["miss_north"], "north of the target"),
    )
    axes.set_aspect("equal", adjustable="datalim")


@styled
def distributions(runs: xr.Dataset) -> Figure:
    """Draw each judged metric's histogram and distribution curve, against its limit."""
    scenario = scenario_of(runs)
    names = [name for name in judged_metrics(scenario) if len(_known(runs[name]))]
    names = [name for name in names if name not in FLAGS]
    if not names:
        return nothing_to_draw("No run has a value of any metric to draw.")
    figure, axes = panels(len(names))
    for name, panel in zip(names, axes, strict=True):
        values, bound = np.sort(_known(runs[name])), scenario.requirements.bounds.get(name)
        levels = [each for each in (bound.min, bound.max) if each is not None] if bound else []
        low, high = _in_view(runs, name, levels)
        below, beyond = int(np.sum(values < low)), values[(values < low) | (values > high)]
        values = values[(values >= low) & (values <= high)]
        _histogram(panel, values, levels, label="Runs")
        if len(beyond):
            furthest = number(beyond[np.abs(beyond - values[0]).argmax()], 3)
            panel.set_title(f"{len(beyond):,} more off the scale, as far as {furthest}", size=9)
        for level in levels:
            panel.axvline(level, **LIMIT, label="Requirement")
        panel.set_xlabel(with_its_unit(title_of(name), runs[name]))
        panel.xaxis.set_major_locator(MaxNLocator(5))
        curve = panel.twinx()
        share = 100 * (below + np.arange(len(values) + 1)) / runs.sizes["run"]
        curve.step(
            [values[0], *values],
            share,
            where="post",
            color=BLUE,
            label="Share of all runs at or below",
        )
        curve.set(ylim=(0, 103), ylabel="Share of runs (%)")
        curve.grid(False)
        if min([values[0], *levels]) >= 0 > panel.get_xlim()[0]:
            panel.set_xlim(left=0)
    one_legend(figure)
    return figure


@styled
def plan_errors(runs: xr.Dataset) -> Figure:
    """Draw how far each first plan is from its own separate integration."""
    if not len(_known(runs["e_pos"])):
        return nothing_to_draw("No run has a 6-DoF first plan, so there is no plan error.")
    figure, axes = panels(2)
    for name, panel in zip(("e_pos", "e_att_deg"), axes, strict=True):
        values = np.maximum(_known(runs[name]), 1e-15)
        decades = np.floor(np.log10(values.min())), np.floor(np.log10(values.max())) + 1
        sns.histplot(
            x=values, bins=25, binrange=decades, log_scale=True, color=SKY, linewidth=0, ax=panel
        )
        panel.set(xlabel=label(runs[name], plain_name(name)), ylabel="Runs")
        panel.tick_params(axis="x", which="minor", labelbottom=False)
        panel.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    return figure


@styled
def solve_times(runs: xr.Dataset) -> Figure:
    """Draw wall times of the solves, against the guidance period where that is in seconds."""
    series = {
        "median_resolve_seconds": ("Median re-solve of a run", BLUE, "-"),
        "max_resolve_seconds": ("Longest re-solve of a run", RED, "-."),
        "first_solve_seconds": ("First plan", GREEN, ":"),
    }
    if scenario_of(runs).software:
        return nothing_to_draw("Flight software is not timed. Its commands take effect at once.")
    if not len(_known(runs["first_solve_seconds"])):
        return nothing_to_draw("No run reached its first solve.")
    figure, (axes,) = panels(1, height=3.0)
    for name, (words, color, dashes) in series.items():
        if len(values := _known(runs[name])):
            sns.ecdfplot(
                x=1e3 * values,
                stat="percent",
                color=color,
                linestyle=dashes,
                linewidth=2,
                label=words,
                ax=axes,
            )
    scenario = scenario_of(runs)
    if scenario.units == "SI":
        axes.axvline(1e3 * _known(runs["guidance_period"]).min(), **LIMIT, label="Guidance period")
        if scenario.guidance.latency:
            axes.axvline(1e3 * scenario.guidance.latency, color=GREY, label="Latency")
    axes.set(xscale="log", xlabel="Wall time (ms)", ylabel="Share of runs (%)", ylim=(0, 103))
    one_legend(figure)
    return figure


@styled
def driver_ranking(runs: xr.Dataset) -> Figure:
    """Draw the inputs that go most with failure, and with each judged metric. Results that no input
    goes with by more than chance get one sentence."""
    names = ["failure", *(name for name in judged_metrics(scenario_of(runs)) if "." not in name)]
    ranked = {name: found for name in names if (found := drivers(runs, name)).sizes["input"]}
    if not ranked:
        return nothing_to_draw(
            f"Ranking causes takes dispersions, {FEWEST_RUNS} runs or more, and results that vary."
        )
    unexplained = [name for name, found in ranked.items() if not found["significant"].any()]
    ranked = {name: found for name, found in ranked.items() if name not in unexplained}
    sentence = f"No input goes by more than chance with: {', '.join(map(plain_name, unexplained))}."
    if not ranked:
        return nothing_to_draw(sentence)
    figure, axes = panels(len(ranked), most_columns=2, height=2.1)
    if unexplained:
        figure.suptitle(textwrap.fill(plain(sentence, 1000), 130), size=9.5)
    for (name, found), panel in zip(ranked.items(), axes, strict=True):
        # A rare choice can correlate more by chance than a real cause does.
        top = found.isel(input=np.argsort(~found["significant"].values, kind="stable")[:5])
        for row, (value, real) in enumerate(
            zip(top["correlation"].values, top["significant"].values, strict=True)
        ):
            style = (
                {"color": BLUE, "label": "More than chance"}
                if real
                else {
                    "color": "white",
                    "edgecolor": GREY,
                    "hatch": "///",
                    "label": "Could be chance",
                }
            )
            panel.barh(row, value, **style)
        ways = zip(top["input"].values, top["through"].values, strict=True)
        words = [
            f"|Δ {plain(key, 32)}|" if way == "deviation" else plain(key, 36) for key, way in ways
        ]
        panel.set_yticks(range(len(words)), words)
        panel.axvline(0, color=INK, linewidth=0.8)
        panel.set(
            xlim=(-1, 1), ylim=(4.6, -0.6), xlabel="Rank correlation (–)", title=title_of(name)
        )
    one_legend(figure)
    return figure


@styled
def settling(runs: xr.Dataset) -> Figure:
    """Draw how the probability of success and the CEP settle as runs are added."""
    count, scenario = runs.sizes["run"], scenario_of(runs)
    if count < 2:
        return nothing_to_draw("Estimates can settle only over two runs or more.")
    confidence = scenario.requirements.confidence
    sizes = np.unique(np.linspace(1, count, 250).astype(int))
    successes = np.cumsum(runs["success"].values)[sizes - 1]
    misses = np.nan_to_num(runs["miss_distance"].values, nan=np.inf)
    cep = np.array([order_statistic(misses[:size], 0.5, confidence) for size in sizes])
    figure, axes = panels(2 if np.isfinite(cep[:, 0]).sum() > 1 else 1, height=3.0)
    low, high = (
        100 * np.array([bound(*pair, confidence) for pair in zip(successes, sizes, strict=True)])
        for bound in (lower_bound, upper_bound)
    )
    band = {
        "color": SKY,
        "alpha": 0.4,
        "linewidth": 0,
        "label": f"Bounds at {100 * confidence:g}% confidence",
    }
    required = 100 * scenario.requirements.probability
    axes[0].fill_between(sizes, low, high, **band)
    axes[0].plot(sizes, 100 * successes / sizes, color=BLUE, label="Estimate")
    axes[0].axhline(required, **LIMIT, label="Required")
    floor = min(low[len(low) // 8 :].min(), required - 1)
    axes[0].set(
        ylabel="Probability of success (%)",
        ylim=(floor - 0.03 * (100 - floor), 100 + 0.03 * (100 - floor)),
    )
    for panel in axes[1:]:
        shown = np.where(np.isfinite(cep), cep, np.nan)
        panel.fill_between(sizes, shown[:, 1], shown[:, 2], **band)
        panel.plot(sizes, shown[:, 0], color=BLUE)
        panel.set(
            ylabel=f"CEP, the median miss ({unit_label('m', scenario.units)})", ylim=(0, None)
        )
    for panel in axes:
        panel.set_xlabel("Runs")
        panel.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    one_legend(figure)
    return figure
