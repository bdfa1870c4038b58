"""Figures of an explanation, of a sweep and of a rare-event estimate."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from simlab.analysis.answers import error_counts
from simlab.report.style import (
    BLUE,
    GREEN,
    INK,
    LIMIT,
    ORANGE,
    RED,
    SKY,
    label,
    nothing_to_draw,
    one_legend,
    panels,
    plain,
    styled,
)
from simlab.results.storage import scenario_of

MOST_SOURCES = 8
_VERDICTS: dict[str, dict[str, Any]] = {
    "met": {"marker": "o", "color": "white", "edgecolor": INK},
    "inconclusive": {"marker": "^", "color": ORANGE, "edgecolor": INK},
    "failed": {"marker": "x", "color": RED},
}


@styled
def effects(explanation: xr.Dataset) -> Figure:
    """Draw how far removing each source of error moves each failed run, the strongest first."""
    found = explanation.isel(run=explanation["fails_again"].values, source=slice(MOST_SOURCES))
    if not found["effect"].size:
        return nothing_to_draw("No failed run has a source of error to remove.")
    effect, cured = found["effect"].values, found["cured"].values
    rows = np.arange(effect.shape[1])
    figure, (axes,) = panels(1, height=1.0 + 0.3 * len(rows))
    axes.barh(rows, effect.mean(axis=0), height=0.6, color=SKY, label="Mean")
    heights = rows + np.linspace(-0.2, 0.2, len(effect) + 2)[1:-1, None]
    for chosen, marker, color, words in (
        (cured, "o", BLUE, "A run that then lands"),
        (~cured, "x", RED, "A run that still fails"),
    ):
        if chosen.any():
            axes.plot(
                effect[chosen], heights[chosen], marker, color=color, markersize=4, label=words
            )
    axes.axvline(0, color=INK, linewidth=0.8)
    axes.set_yticks(rows, [plain(name, 44) for name in found["source"].values])
    axes.set(ylim=(len(rows) - 0.4, -0.6), xlabel="Effect of its removal on the failed metric (–)")
    one_legend(figure)
    return figure


def _along(sweep: xr.Dataset, key: str) -> str:
    unit = sweep[key].attrs["units"]
    return plain(key, 50) + (f" ({plain(unit)})" if unit != "1" else "")


@styled
def sweep_figure(sweep: xr.Dataset) -> Figure:
    """Draw the probability of success and the propellant: as curves along one key, or maps over
    two."""
    spent = "impulse" if "impulse" in sweep else "propellant_used"
    keys = [str(key) for key in sweep["verdict"].dims]
    figure = _curves(sweep, keys[0], spent) if len(keys) == 1 else _maps(sweep, keys, spent)
    one_legend(figure)
    return figure


def _curves(sweep: xr.Dataset, key: str, spent: str) -> Figure:
    requirements, at = scenario_of(sweep).requirements, sweep[key]
    figure, (success, cost) = panels(2, height=3.4)
    success.fill_between(
        at,
        sweep["probability_lower_bound"],
        sweep["probability_upper_bound"],
        color=SKY,
        alpha=0.4,
        linewidth=0,
        label=f"Bounds at {100 * requirements.confidence:g}% confidence",
    )
    success.plot(
        at, sweep["probability"], "o-", color=BLUE, markersize=4, label="Share of successes"
    )
    if (errors := error_counts(sweep) / sweep.sizes["run"]).any():
        success.plot(at, errors.where(errors > 0), "D", color=RED, label="Share that are errors")
    success.axhline(requirements.probability, **LIMIT, label="Required")
    success.yaxis.set_major_formatter(PercentFormatter(1.0))
    success.set(xlabel=_along(sweep, key), ylabel="Probability of success")
    cost.plot(at, sweep[spent], "^-", color=GREEN, markersize=4, label="Median")
    cost.plot(at, sweep[f"high_{spent}"], "s:", color=ORANGE, markersize=4, label="90th percentile")
    cost.set(xlabel=_along(sweep, key), ylabel=label(sweep[spent]), xlim=success.get_xlim())
    return figure


def _maps(sweep: xr.Dataset, keys: list[str], spent: str) -> Figure:
    figure, axes = panels(4, most_columns=2, height=3.9)
    confidence, (x, y) = 100 * scenario_of(sweep).requirements.confidence, keys
    shares = {"vmin": 0, "vmax": 100, "cmap": "Blues"}
    for panel, (values, words, style) in zip(
        axes,
        (
            (100 * sweep["probability"], "Probability of success (%)", shares),
            (sweep[spent], label(sweep[spent], f"median {sweep[spent].long_name}"), {}),
            (100 * sweep["probability_lower_bound"], f"At least, at {confidence:g}% (%)", shares),
            (100 * sweep["probability_upper_bound"], f"At most, at {confidence:g}% (%)", shares),
        ),
        strict=True,
    ):
        mesh = panel.pcolormesh(sweep[x], sweep[y], values.T, **{"cmap": "viridis"} | style)
        figure.colorbar(mesh, ax=panel)
        panel.set(xlabel=_along(sweep, x), ylabel=_along(sweep, y), title=words)
        panel.grid(False)
        if x.rpartition(".")[0] == y.rpartition(".")[0] and sweep[x].units == sweep[y].units:
            ratio = np.ptp(sweep[y].values) / np.ptp(sweep[x].values)
            panel.set_box_aspect(np.clip(ratio, 0.5, 2.0))
    places = np.meshgrid(sweep[x], sweep[y], indexing="ij")
    size = min(30.0, 6000 / sweep["verdict"].size)
    for verdict, style in _VERDICTS.items():
        if (chosen := sweep["verdict"].values == verdict).any():
            at = (each[chosen] for each in places)
            axes[0].scatter(*at, s=size, linewidth=0.9, label=verdict.capitalize(), **style)
    if (erred := error_counts(sweep).values > 0).any():
        ring: dict[str, Any] = {
            "marker": "D",
            "facecolor": "none",
            "edgecolor": RED,
            "s": 3.5 * size,
        }
        axes[0].scatter(*(each[erred] for each in places), label="Has errors", **ring)
    return figure


@styled
def tail(estimate: xr.Dataset) -> Figure:
    """Draw the probability that a run has less than some share of its usual margin left."""
    scores, reached = np.sort(estimate["score"].values), estimate["level_probability"].values
    curve = reached[:, None] * np.arange(1, scores.shape[1] + 1) / scores.shape[1]
    # Each level draws the part above the next one's threshold.
    own = scores > np.append(estimate["threshold"].values[1:], -np.inf)[:, None]
    order = np.argsort(curve[own])
    figure, (axes,) = panels(1, height=3.6)
    axes.plot(scores[own][order], curve[own][order], color=BLUE, label="Subset simulation")
    axes.plot(estimate["threshold"][1:], reached[1:], "o", color=BLUE, markersize=5, label="Levels")
    axes.axvline(0, **LIMIT, label="Failure")
    if middle := float(estimate["failure_probability"]):
        ends = [[middle - float(estimate["lower"])], [float(estimate["upper"]) - middle]]
        words = f"{100 * estimate.attrs['confidence']:g}% interval"
        axes.errorbar(0, middle, ends, fmt="s", color=RED, capsize=5, zorder=5, label=words)
    if "plain_upper_bound" in estimate:
        words = "Upper bound from the plain runs"
        axes.plot(0, estimate["plain_upper_bound"], "v", color=INK, zorder=6, label=words)
    axes.xaxis.set_major_formatter(PercentFormatter(1.0))
    axes.set(
        yscale="log", xlabel="Share of the usual margin that is left", ylabel="Probability of less"
    )
    axes.set_xlim(max(axes.get_xlim()[0], -1.1), None)
    one_legend(figure)
    return figure
