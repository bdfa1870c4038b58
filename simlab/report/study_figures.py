"""Figures of a sensitivity study and of a comparison."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from simlab.report.style import (
    BLUE,
    INK,
    ORANGE,
    nothing_to_draw,
    one_legend,
    panels,
    plain,
    styled,
    title_of,
)
from simlab.results.formats import plain_name


@styled
def sensitivity_figure(indices: xr.Dataset) -> Figure:
    """Draw first-order and total Sobol indices with their intervals, for each metric that has
    them."""
    known = indices.dropna("metric", how="all", subset=["total_order"])
    if not known.sizes["metric"]:
        return nothing_to_draw("No metric both varies and exists in every run.")
    rows = np.arange(known.sizes["factor"])
    figure, axes = panels(known.sizes["metric"], most_columns=2, height=0.9 + 0.24 * len(rows))
    for metric, panel in zip(known["metric"].values, axes, strict=True):
        table = known.sel(metric=metric)
        table = table.sortby(-table["total_order"])
        for order, shift, color, marker in (
            ("total_order", -0.15, BLUE, "o"),
            ("first_order", 0.15, ORANGE, "s"),
        ):
            panel.hlines(
                rows + shift, table[f"{order}_lower"], table[f"{order}_upper"], color=color
            )
            panel.plot(
                table[order],
                rows + shift,
                marker,
                color=color,
                markersize=4,
                label=order.replace("_", " ").capitalize(),
            )
        panel.set_yticks(rows, [plain(name, 30) for name in table["factor"].values])
        panel.set(
            ylim=(len(rows) - 0.4, -0.6), xlabel="Share of the variance (–)", title=title_of(metric)
        )
    one_legend(figure)
    return figure


@styled
def comparison_figure(comparisons: xr.Dataset | Mapping[str, xr.Dataset]) -> Figure:
    """Draw differences from the first campaign with their intervals, for one comparison or
    several."""
    named = {"second": comparisons} if isinstance(comparisons, xr.Dataset) else comparisons
    tables = xr.concat([each.reset_coords() for each in named.values()], "campaign", join="inner")
    tables = tables.dropna("metric", how="all", subset=["difference"])
    rows = np.arange(len(named))
    figure, axes = panels(tables.sizes["metric"], most_columns=2, height=0.9 + 0.25 * len(rows))
    for metric, panel in zip(tables["metric"].values, axes, strict=True):
        table = tables.sel(metric=metric)
        unit = str(table["units"].values[0])
        panel.hlines(rows, table["lower"], table["upper"], color=BLUE)
        panel.plot(table["difference"], rows, "o", color=BLUE)
        panel.axvline(0, color=INK, linewidth=0.8)
        panel.set_yticks(rows, [plain(name, 24) for name in named])
        panel.set(
            ylim=(len(rows) - 0.4, -0.6),
            xlabel=f"Change in {plain(plain_name(metric))} ({'–' if unit == '1' else plain(unit)})",
        )
        panel.xaxis.set_major_locator(MaxNLocator(5))
    return figure
