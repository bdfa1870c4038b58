"""The profiles of the wind files, as they were read."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from simlab.report.style import BLUE, INK, nothing_to_draw, one_legend, panels, plain, styled
from simlab.results.quantities import unit_label
from simlab.results.storage import scenario_of
from simlab.scenario import Scenario
from simlab.scenario.phases import landing_range
from simlab.scenario.schema import wind_profile
from simlab.scenario.winds import winds_flown
from simlab.support.arrays import Array

HEADROOM = 1.25  # times the landing's range: how far up a profile is drawn
MOST_NAMED = 6  # files, which is the number of colours
MOST_MARKED = 60  # rows
SAMPLES = 200  # between the rows, where the speed is not linear


@styled
def wind_profiles(result: xr.Dataset) -> Figure:
    """Draw the speed and the components in each wind file of a flight or a campaign, by height."""
    scenario = scenario_of(result)
    names = winds_flown(scenario, result.attrs["kind"])
    if not names:
        return nothing_to_draw("No wind file was flown.")
    figure, axes = panels(3, height=3.6)
    axes[2].sharex(axes[1])
    for index, name in enumerate(names):
        style: dict[str, Any] = {
            "label": plain(name).lstrip("_"),
            "linestyle": ("-", "--", "-.")[index % 3],
        }
        if len(names) > MOST_NAMED:
            style = {"label": f"Each of {len(names):,} files", "color": BLUE, "alpha": 0.35}
        heights, east, north, rows = _sampled(scenario, name)
        for panel, values in zip(axes, (np.hypot(east, north), east, north), strict=True):
            marks = rows if len(names) <= MOST_NAMED else []
            panel.plot(values, heights, marker="o", markersize=3.5, markevery=marks, **style)
    for panel, words in zip(axes, ("Speed", "Toward the east", "Toward the north"), strict=True):
        _label(panel, scenario, words)
        start = scenario.initial.position[0]
        panel.axhline(start, color=INK, linestyle=":", linewidth=1.0, label="Starting height")
    axes[0].set_xlim(0, None)
    one_legend(figure)
    return figure


def draw_wind_file(panel: Any, scenario: Scenario) -> None:
    """Draw the wind speed in a flight's own wind file, by height."""
    heights, east, north, rows = _sampled(scenario, scenario.plant.wind_file)
    panel.plot(np.hypot(east, north), heights, "o-", color=BLUE, markersize=3.5, markevery=rows)
    _label(panel, scenario, "Speed in the wind file")
    panel.set_xlim(0, None)


def _sampled(scenario: Scenario, name: str | None) -> tuple[Array, Array, Array, list[int]]:
    """Heights, the two components, and which of them are the file's own rows."""
    own, *components = np.array(wind_profile(scenario, name)).T
    top = HEADROOM * landing_range(scenario)
    heights = np.union1d(np.linspace(0.0, top, SAMPLES), own[(own >= 0) & (own <= top)])
    east, north = (np.interp(heights, own, each).round(9) for each in components)
    rows = np.flatnonzero(np.isin(heights, own)).tolist()
    return heights, east, north, rows if len(rows) <= MOST_MARKED else []


def _label(panel: Any, scenario: Scenario, words: str) -> None:
    speed, length = (unit_label(unit, scenario.units) for unit in ("m/s", "m"))
    panel.set(xlabel=f"{words} ({speed})", ylabel=f"Height above the pad ({length})")
