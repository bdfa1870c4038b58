"""How the planner's iterations went."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from simlab.report.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    RED,
    label,
    nothing_to_draw,
    one_legend,
    panels,
    styled,
)

FLOOR = 1e-12  # a logarithmic axis cannot show a zero


@styled
def convergence_figure(plan: xr.Dataset) -> Figure:
    """Draw a plan's cost, its defects and violations, and the size of each step, by iteration."""
    if "iteration" not in plan.dims:
        return nothing_to_draw("This plan was stored without its convergence history.")
    figure, (cost, residuals, steps) = panels(3, height=3.0)
    count, taken = plan["iteration"].values, plan["iteration_accepted"].values.astype(bool)
    for panel, name, color, marker, words in (
        (cost, "cost", BLUE, "o", "Step taken"),
        (residuals, "defect", GREEN, "s", "Defects"),
        (residuals, "violation", ORANGE, "^", "Violations of limits and final conditions"),
        (steps, "step", BLUE, "o", "Step taken"),
    ):
        values = plan[f"iteration_{name}"].values
        values = values if panel is cost else np.maximum(values, FLOOR)
        panel.plot(
            count[taken], values[taken], color=color, marker=marker, markersize=3.5, label=words
        )
        if not taken.all():
            panel.plot(count[~taken], values[~taken], "x", color=RED, label="Step rejected")
    cost.set(ylabel=label(plan["iteration_cost"]))
    residuals.set(ylabel="Sum, scaled", yscale="log")
    steps.set(ylabel="Largest scaled change", yscale="log")
    for panel in (cost, residuals, steps):
        for change in count[1:][np.diff(plan["iteration_nodes"].values) != 0]:
            panel.axvline(change - 0.5, color=GREY, linestyle=":", label="Another number of nodes")
        panel.set_xlabel("Iteration")
        panel.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    one_legend(figure)
    return figure
