"""The whole records of the few runs that a campaign's report lets its reader watch."""

import warnings
from contextlib import closing
from pathlib import Path

import numpy as np
import xarray as xr

from simlab.campaign.dispatch import Dispatcher
from simlab.campaign.recovery import readable
from simlab.flight.runs import Tasks
from simlab.report.watched import replay_path, runs_to_watch
from simlab.results.quantities import REPLAYS
from simlab.results.storage import scenario_of, write_dataset
from simlab.scenario.sampling import Sampler


def keep_replays(folder: Path, dispatcher: Dispatcher, runs: xr.Dataset) -> None:
    """Fly again those that the folder lacks, and remove those that are no longer wanted."""
    scenario = scenario_of(runs)
    wanted = {replay_path(folder, run): run for run in runs_to_watch(runs)}
    for path in set((folder / REPLAYS).glob("run-*.nc")) - set(wanted):
        path.unlink()
    lacking = [run for path, run in wanted.items() if readable(path) is None]
    if not lacking:
        return
    sampler, tasks = Sampler(scenario), Tasks(scenario)
    again = (tasks.make(run, sampler.values(run), run)._replace(in_full=True) for run in lacking)
    with closing(dispatcher.results(again)) as results:
        for result in results:
            stored = runs.sel(run=result.run)
            if result.record is not None and _agree(result.record, stored):
                record = result.record.assign_attrs(run=result.run)
                write_dataset(record, replay_path(folder, result.run))
            else:
                warnings.warn(
                    f"Run {result.run} did not fly the same again, so the report does not show it.",
                    stacklevel=1,
                )


def _agree(record: xr.Dataset, stored: xr.Dataset) -> bool:
    """A user's code may have a randomness of its own."""
    again, first = (
        [float(each[name]) for name in ("flight_time", "miss_distance")]
        for each in (record, stored)
    )
    is_close = np.allclose(again, first, rtol=1e-6, atol=0.0, equal_nan=True)
    return is_close and record.attrs["outcome"] == stored["outcome"].item()
