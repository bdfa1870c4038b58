"""A real flight over a campaign's envelopes: when it left them, and by how much."""

import math
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from simlab.report.flight_log import FlightLog
from simlab.report.history_figures import draw_envelope, representative, resampled
from simlab.report.style import INK, RED, label, one_legend, panels, styled
from simlab.results.formats import Table, with_unit
from simlab.support.arrays import Array, Mask
from simlab.support.errors import InputError

# Of a series' span over the campaign: a log that is no further outside the range is not counted,
# since the runs may all start alike
NEGLIGIBLE = 1e-3
LIFTED = 0.1  # of the greatest height: where a take-off's clocks are matched
DOWN = 0.002  # of the greatest height: how near its last height a flight has landed
MOST_SPANS = 3  # that are listed for a series


class Departure(NamedTuple):
    """One series of a log, at the campaign's times."""

    name: str
    values: Array
    excess: Array  # above the range of the runs, or below it if negative; NaN where not compared

    @property
    def outside(self) -> Mask:
        """Where it is outside the range."""
        return np.asarray(np.nan_to_num(self.excess) != 0)


class Comparison(NamedTuple):
    """A log, on the clock of a campaign's runs."""

    log: FlightLog
    flown: xr.Dataset  # the runs that make the envelopes
    times: Array
    departures: list[Departure]
    clock: str  # how the clocks were matched


def compared(log: FlightLog, histories: xr.Dataset, start: float | None = None) -> Comparison:
    """Compare a log with the range of the runs, for as long as half of them are in the air.

    `start` is the log's time at the scenario's start. Without it, the heights match the clocks.
    """
    flown = representative(histories)
    if not flown.sizes["run"]:
        raise InputError("No run of the campaign flew, so there is nothing to compare a log with.")
    unit, ends = flown["time"].attrs["units"], flown["time"].values[:, -1]
    start, how = (start, "as given") if start is not None else _matched(log, flown)
    times, last = log.times - start, float(np.median(ends))
    shown = (times >= 0) & (times <= 1.25 * ends.max())
    if np.sum(shown & (times <= last)) < 2:
        raise InputError(
            f"{log.name} runs from {log.times[0]:.10g} to {log.times[-1]:.10g} {unit}. From "
            f"{start:.10g} {unit} ({how}), it has under two rows in the {last:.3g} {unit} that the "
            "runs fly. Give the log's time at the scenario's start with --log-start, and check the "
            "unit of its times."
        )
    times, departures = times[shown], []
    for name, values in log.series.items():
        rows = resampled(flown, name, np.minimum(times, last))
        least, most = np.nanmin(rows, axis=0), np.nanmax(rows, axis=0)
        excess = values[shown] - np.clip(values[shown], least, most)
        excess[np.abs(excess) <= NEGLIGIBLE * np.ptp(flown[name].values)] = 0.0
        departures.append(Departure(name, values[shown], np.where(times <= last, excess, np.nan)))
    clock = f"The scenario's start is at {start:.10g} {unit} by the log's clock, {how}."
    return Comparison(log, flown, times, departures, clock)


def _matched(log: FlightLog, flown: xr.Dataset) -> tuple[float, str]:
    """The log and the median run pass one height at the same time: as early a height as can be."""
    if "height" not in log.series:
        return log.times.item(0), "its first row, since it has no height to match"
    known = np.isfinite(log.series["height"])
    times, heights = log.times[known], log.series["height"][known]
    grid = np.linspace(0.0, np.median(flown["time"].values[:, -1]), 500)
    median = np.nanmedian(resampled(flown, "height", grid), axis=0)
    takes_off = median[0] < LIFTED * median.max()
    if rising := takes_off and heights[0] < LIFTED * median.max():
        level = LIFTED * median.max()
    else:
        level = min(median.max() if takes_off else median[0], heights.max())
    theirs, ours = _passing(times, heights, level, rising), _passing(grid, median, level, rising)
    height = with_unit(level, flown["height"].attrs["units"])
    if math.isnan(theirs + ours):
        raise InputError(
            f"{log.name} never passes a height of {height}, by which its clock is matched. Its "
            "heights must be above the pad, or have msl in their name, and a unit other than "
            "metres must be stated. Or else give its time at the scenario's start with --log-start."
        )
    return round(theirs - ours, 3), f"so that it passes {height} when the median run does"


def _passing(times: Array, heights: Array, level: float, rising: bool) -> float:
    """The time of the first crossing upward, or of the first downward after the highest point."""
    over = (heights - level) * (-1 if rising else 1)
    crossings = np.flatnonzero((over[:-1] >= 0) & (over[1:] < 0))
    crossings = crossings if rising else crossings[crossings >= heights.argmax()]
    if not len(crossings):
        return math.nan
    k = crossings[0]
    return float(times[k] + (times[k + 1] - times[k]) * over[k] / (over[k] - over[k + 1]))


def findings(comparison: Comparison) -> list[str]:
    """Say whether the log left the envelopes, and how it was read."""
    log, flown, times, departures, clock = comparison
    count, unit = flown.sizes["run"], flown["time"].attrs["units"]
    left = [each for each in departures if each.outside.any()]
    answer = f"{log.name} stayed within the range of {count} runs in all that it logs."
    if left:
        first = min(left, key=lambda each: each.outside.argmax())
        answer = (
            f"{log.name} left the range of {count} runs in {len(left)} of {len(departures)} "
            f"series, first in {flown[first.name].attrs['long_name']} at "
            f"{with_unit(times[first.outside.argmax()], unit, 3)}."
        )
    compared_at = times[np.isfinite([each.excess for each in departures]).any(axis=0)]
    span = f" from {compared_at[0]:.3g} to {compared_at[-1]:.3g} {unit}" if len(compared_at) else ""
    chance = (
        f"It is compared{span}, while half of the runs or more are in the air. Another run of the "
        f"campaign would be outside that range {2 / (count + 1):.1%} of the time."
    )
    return [answer, *_landing(comparison), clock, chance, *log.notes]


def _landing(comparison: Comparison) -> list[str]:
    """When the log reaches the ground, if it does, beside when the runs do."""
    flown, times = comparison.flown, comparison.times
    heights = next((each.values for each in comparison.departures if each.name == "height"), None)
    if heights is None or not np.isfinite(heights).any():
        return []
    near, unit = DOWN * float(flown["height"].max()), flown["time"].attrs["units"]
    ours = [
        _passing(its, height, near, False)
        for its, height in zip(flown["time"].values, flown["height"].values, strict=True)
    ]
    known = np.isfinite(heights)
    theirs, level = (
        _passing(times[known], heights[known], near, False),
        flown["height"].attrs["units"],
    )
    if not np.isfinite(ours).any():
        return []
    when = f"at {theirs:.3g} {unit}" if math.isfinite(theirs) else f"not by {times[-1]:.3g} {unit}"
    return [
        f"The runs come within {with_unit(near, level, 2)} of the ground from "
        f"{np.nanmin(ours):.3g} to {np.nanmax(ours):.3g} {unit}, and the log {when}."
    ]


def departure_table(comparison: Comparison) -> Table:
    """Return a table of when each series is outside the range of the runs, and how far."""
    times, unit, rows = comparison.times, comparison.flown["time"].attrs["units"], []
    for each in comparison.departures:
        about, outside = comparison.flown[each.name].attrs, each.outside
        if not outside.any():
            was_compared = np.isfinite(each.excess).any()
            rows.append([about["long_name"], "never" if was_compared else "no values", "", ""])
            continue
        known = np.isfinite(each.excess)  # a row without a value does not end a span
        edges = np.flatnonzero(np.diff(outside[known], prepend=False, append=False)).reshape(-1, 2)
        spans = [
            " to ".join(dict.fromkeys(f"{time:.3g}" for time in times[known][[first, after - 1]]))
            for first, after in edges
        ]
        more = f", and {len(spans) - MOST_SPANS} more" * (len(spans) > MOST_SPANS)
        worst = int(np.nanargmax(np.abs(each.excess)))
        amount = with_unit(abs(each.excess[worst]), about["units"], 3)
        rows.append(
            [
                about["long_name"],
                f"{', '.join(spans[:MOST_SPANS])} {unit}{more}",
                f"{outside[known].mean():.0%}",
                f"{amount} {'above' if each.excess[worst] > 0 else 'below'}, at "
                f"{times[worst]:.3g} {unit}",
            ]
        )
    return Table(["Series", "Outside the range", "Of its rows", "Furthest"], rows)


@styled
def log_figure(comparison: Comparison) -> Figure:
    """Draw each series of the log over its envelope."""
    flown, times = comparison.flown, comparison.times
    figure, axes = panels(len(comparison.departures))
    for each, panel in zip(comparison.departures, axes, strict=True):
        draw_envelope(panel, flown, each.name)
        known = np.isfinite(each.values)
        panel.plot(times[known], each.values[known], color=INK, label="The flight log")
        if (outside := each.outside).any():
            style = {"color": RED, "markersize": 4, "label": "Outside the range"}
            panel.plot(times[outside], each.values[outside], "o", **style)
        panel.set(xlabel=label(flown["time"]), ylabel=label(flown[each.name]))
    one_legend(figure)
    return figure
