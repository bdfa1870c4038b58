"""The figures, the table and the page of a stability study."""

import json
import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.patches import Polygon

from simlab.report.rendering import placed, write_page
from simlab.report.style import (
    BLUE,
    GREY,
    INK,
    LIMIT,
    RED,
    blank_figure,
    label,
    nothing_to_draw,
    one_legend,
    styled,
)
from simlab.results.formats import Table, with_unit
from simlab.results.storage import scenario_of, write_dataset, write_each, write_table
from simlab.scenario.writing import as_toml
from simlab.support.arrays import Array

CUSTOMARY_DB, CUSTOMARY_DEG = 6.0, 30.0  # the margins that launch vehicles are usually held to
SHOWN_DB = 40.0  # to either side of 0, beyond which a response is not measured well
_MARGINS = ("gain_increase_db", "gain_decrease_db", "phase_margin_deg", "delay_margin")
_NOMINAL: dict[str, Any] = {"color": BLUE, "label": "Nominal", "zorder": 3}
_DRAWN: dict[str, Any] = {"color": GREY, "linewidth": 0.5, "alpha": 0.6, "label": "Each draw"}


def _curves(loop: xr.Dataset) -> Iterator[tuple[Array, Array, Array, dict[str, Any]]]:
    """Yield the frequency, the gain, the phase and the style of each measured response.

    The phase is continuous, and between −360° and 0 where the gain is nearest to 1.
    """
    for prefix, style in (("drawn_", _DRAWN), ("", _NOMINAL)):
        parts = (
            np.atleast_2d(loop[prefix + name]) for name in ("frequency", "gain_db", "phase_deg")
        )
        for frequency, gain, phase in zip(*parts, strict=True):
            if not (inside := np.abs(gain) < SHOWN_DB).any():
                continue
            nearest = np.nanargmin(np.abs(gain))
            outside = np.flatnonzero(~inside)
            first = outside[outside < nearest].max(initial=-1) + 1
            last = outside[(outside > nearest) & (frequency[outside] > 3 * frequency[nearest])]
            kept = slice(first, last.min(initial=len(gain)))
            whole = np.unwrap(phase[kept], period=360)
            yield (
                frequency[kept],
                gain[kept],
                whole + phase[nearest] - whole[nearest - first],
                style,
            )


def _measured(study: xr.Dataset) -> list[xr.Dataset]:
    loops = [study.sel(loop=name) for name in study["loop"].values]
    return [loop for loop in loops if any(True for _ in _curves(loop))]


def _title(loop: xr.Dataset) -> str:
    name, actuator = str(loop["loop"].item()), str(loop["actuator"].item())
    return name.capitalize() + f", at the {actuator}" * (actuator not in ("", name))


@styled
def bode_figure(study: xr.Dataset) -> Figure:
    """Draw each loop's gain and phase against frequency."""
    if not (loops := _measured(study)):
        return nothing_to_draw("No loop was measured.")
    figure = blank_figure(5.6)
    axes = figure.subplots(2, len(loops), sharex="col", sharey="row", squeeze=False)
    for loop, (above, below) in zip(loops, axes.T, strict=True):
        for frequency, gain, phase, style in _curves(loop):
            above.semilogx(frequency, gain, **style)
            below.semilogx(frequency, phase, **style)
        above.axhline(0, **LIMIT)
        below.axhline(-180, **LIMIT)
        if np.isfinite(crossover := float(loop["crossover_frequency"])):
            for panel in (above, below):
                panel.axvline(crossover, color=RED, linestyle=":", label="Gain crossover")
        above.set(title=_title(loop), ylim=(-SHOWN_DB, SHOWN_DB))
        below.set(xlabel=label(loop["frequency"]), ylim=(-365, 5), yticks=range(-360, 1, 90))
    axes[0, 0].set_ylabel("Gain (dB)")
    axes[1, 0].set_ylabel("Phase (deg)")
    one_legend(figure)
    return figure


@styled
def nichols_figure(study: xr.Dataset) -> Figure:
    """Draw each loop's gain against its phase, about the critical point."""
    if not (loops := _measured(study)):
        return nothing_to_draw("No loop was measured.")
    figure = blank_figure(4.2)
    axes = figure.subplots(1, len(loops), sharey=True, squeeze=False)[0]
    corners = np.array([(-1, 0), (0, 1), (1, 0), (0, -1)]) * (CUSTOMARY_DEG, CUSTOMARY_DB) - (
        180,
        0,
    )
    for loop, panel in zip(loops, axes, strict=True):
        for _, gain, phase, style in _curves(loop):
            panel.plot(phase, gain, **style)
        words = f"{CUSTOMARY_DB:g} dB and {CUSTOMARY_DEG:g}°"
        panel.add_patch(Polygon(corners, color=RED, alpha=0.2, linewidth=0, label=words))
        panel.plot(-180, 0, "+", color=INK, markersize=10, label="Critical point")
        panel.set(title=_title(loop), xlabel="Phase (deg)", xlim=(-300, -60), ylim=(-30, 30))
        panel.set_xticks(range(-270, -89, 45))
    axes[0].set_ylabel("Gain (dB)")
    one_legend(figure)
    return figure


def margin_table(study: xr.Dataset) -> Table:
    """Return each loop's nominal margins, and the least over the draws where there are any."""

    def cell(values: xr.DataArray) -> str:
        value, unit = float(values), values.attrs["units"]
        if math.isinf(value):
            return f"over {SHOWN_DB:g} dB" if unit == "dB" else "no crossover"
        return "–" if math.isnan(value) else with_unit(value, unit, 3)

    rows, draws = [], study.sizes["run"]
    for name in study["loop"].values:
        loop = study.sel(loop=name)
        nominal = [cell(loop[each]) for each in (*_MARGINS, "crossover_frequency")]
        rows.append([_title(loop), "nominal", *nominal])
        if draws:
            worst = [cell(loop[f"worst_{each}"]) for each in _MARGINS]
            rows.append(["", f"worst of {draws + 1:,}", *worst, ""])
    return Table(["Loop", "Vehicle", "Gain up", "Gain down", "Phase", "Delay", "Crossover"], rows)


def findings(study: xr.Dataset) -> list[str]:
    """Say which loops have no margins or doubtful ones, and how the others compare with custom."""
    lines = []
    for name in study["loop"].values:
        loop = study.sel(loop=name)
        if remark := loop["remark"].item():
            lines.append(f"The nominal {name} loop {_STATES[loop['status'].item()]}: {remark}.")
        drawn = list(zip(loop["drawn_status"].values, loop["drawn_remark"].values, strict=True))
        for status in dict.fromkeys(status for status, why in drawn if why):
            runs = [run for run, each in enumerate(drawn) if each[0] == status and each[1]]
            lines.append(
                f"In {len(runs):,} of {len(drawn):,} draws the {name} loop {_STATES[status]}. In "
                f"run {runs[0]}, {drawn[runs[0]][1]}."
            )
    if "no hover" in study["status"].values and "unstable" not in study["status"].values:
        lines.append(
            "The test puts the target above the ground, and the controller should hover there, or "
            "sink steadily."
        )
    gain, phase = (study[f"worst_{name}"] for name in ("gain_margin_db", "phase_margin_deg"))
    short = study["loop"].values[((gain < CUSTOMARY_DB) | (phase < CUSTOMARY_DEG)).values]
    custom = f"the customary {CUSTOMARY_DB:g} dB and {CUSTOMARY_DEG:g} deg"
    if len(short):
        lines.append(f"Short of {custom}: {', '.join(short)}.")
    elif not lines:
        lines.append(f"Every loop has {custom}.")
    return lines


_STATES = {
    "measured": "is in doubt",
    "unstable": "is unstable",
    "no feedback": "has no feedback",
    "no hover": "could not be measured",
}


def write_stability(study: xr.Dataset, folder: Path) -> None:
    """Write a stability study's files, its figures and its page."""
    scenario = scenario_of(study)

    def page() -> None:
        write_page(
            folder / "stability.html",
            "stability.html",
            title=f"{scenario.name}: stability margins",
            condition=study.attrs["condition"],
            findings=findings(study),
            margins=margin_table(study),
            bode=placed(bode_figure(study), folder / "bode"),
            nichols=placed(nichols_figure(study), folder / "nichols"),
            own_code=json.loads(study.attrs["own_code"]),
            scenario=as_toml(scenario),
        )

    table = study.drop_dims(["run", "sample"]).to_dataframe().reset_index()
    write_each(
        partial(write_dataset, study, folder / "stability.nc"),
        partial(write_table, table, folder / "stability.csv"),
        page,
    )
