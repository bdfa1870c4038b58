"""The runs that a report lets its reader watch, or pick from the footprint."""

import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from simlab.analysis.verdicts import judged_metrics
from simlab.report import tables
from simlab.report.viewer.events import events_of
from simlab.report.viewer.replay import can_be_watched
from simlab.report.viewer.scene import cloud_of, result_in_words, scene_of
from simlab.results.formats import Table, plain_name, with_unit
from simlab.results.quantities import FLAGS, REPLAYS
from simlab.results.storage import read_dataset, scenario_of
from simlab.support.errors import InputError

FAILURES = 3
MOST_SUCCESSES = 10_000  # that can be picked from the footprint, besides every failure


def runs_to_watch(runs: xr.Dataset) -> list[int]:
    """Return the worst failures that flew, and the success with the median miss distance."""
    flew = ~runs["outcome"].isin(["error", "no_plan"]).values
    failed = [k for k in tables.worst_first(runs)[0] if flew[k] and not runs["success"].values[k]]
    good = np.flatnonzero(runs["success"].values)
    good = good[np.argsort(runs["miss_distance"].values[good], kind="stable")]
    chosen = [*failed[:FAILURES], *good[len(good) // 2 :][:1]]
    return [runs["run"].item(k) for k in chosen]


def replay_path(folder: Path, run: int) -> Path:
    """Return where a campaign keeps the whole record of a run."""
    return folder / REPLAYS / f"run-{run}.nc"


def flights_in(folder: Path, runs: xr.Dataset) -> list[xr.Dataset]:
    """Return those of the runs to watch whose records the folder has."""
    flights = []
    for path in filter(Path.exists, (replay_path(folder, run) for run in runs_to_watch(runs))):
        try:
            flights.append(read_dataset(path))
        except InputError:
            warnings.warn(f"{path} is damaged. simlab run writes it again.", stacklevel=1)
    return list(filter(can_be_watched, flights))


def _title(flight: xr.Dataset) -> str:
    is_good = flight.attrs["outcome"] == "touchdown" and not flight.attrs["unmet_requirements"]
    return f"Run {flight.attrs['run']}, {'a typical success' if is_good else 'a failure'}"


def scenes_of(flights: list[xr.Dataset], histories: xr.Dataset) -> dict[str, Any]:
    """Return what the replay's script reads."""
    scenes = [scene_of(each, _title(each)) for each in flights]
    return {"flights": scenes, "cloud": cloud_of(histories) if flights else []}


def watched_table(flights: list[xr.Dataset]) -> Table:
    """Return what happened in each flight, for a reader who cannot watch it."""

    def story(flight: xr.Dataset) -> str:
        unit = flight["time"].attrs["units"]
        return ". ".join(
            each.words + f", at {with_unit(round(each.time, 2), unit)}" * math.isfinite(each.time)
            for each in events_of(flight)
        )

    rows = [[_title(each), result_in_words(each), story(each)] for each in flights]
    return Table(["Run", "Result", "Events"], rows)


def touchdowns_of(
    runs: xr.Dataset, folder: Path, panels: list[list[float]], flights: list[xr.Dataset]
) -> dict[str, Any]:
    """Return the figures of each point of the footprint, with its `panels` from `placed`."""
    names = [name for name in judged_metrics(scenario_of(runs)) if name not in FLAGS]
    success, results = runs["success"].values, tables.results_in_words(runs)
    chosen = np.isfinite(runs["miss_east"].values) & (
        ~success | (success.cumsum() <= MOST_SUCCESSES)
    )
    kinds = sorted(set(results))
    columns = [runs[name].values for name in ("miss_east", "miss_north", *names)]

    def row(k: int) -> list[float | None]:
        east, north, *values = (
            float(f"{each[k]:.6g}") if math.isfinite(each[k]) else None for each in columns
        )
        return [runs["run"].item(k), east, north, kinds.index(results[k]), *values]

    path = tables.for_the_shell(folder)
    return {
        "panels": panels,
        "runs": [row(k) for k in np.flatnonzero(chosen).tolist()],
        "results": kinds,
        "metrics": [
            [plain_name(name), "" if (unit := runs[name].attrs["units"]) == "1" else unit]
            for name in names
        ],
        "commands": [[f"simlab replay {path} ", " --out flight.nc"], [f"simlab view {path} ", ""]],
        "watched": [int(each.attrs["run"]) for each in flights],
    }
