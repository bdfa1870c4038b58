"""One run of a campaign again, in full detail."""

import json
import math
import warnings
from pathlib import Path

import xarray as xr
from threadpoolctl import threadpool_limits

from simlab.campaign.drawing import Sampler
from simlab.campaign.folder import open_results
from simlab.campaign.own_code import changed, own_code
from simlab.campaign.task import Tasks
from simlab.errors import InputError
from simlab.flight.loop import simulate
from simlab.flight.metrics import metrics_of
from simlab.flight.record import record_of
from simlab.storage import scenario_of


def replay(folder: str | Path, run: int) -> xr.Dataset:
    """Flying a run imports the law and the constraints that its scenario names."""
    runs = open_results(folder)
    scenario = scenario_of(runs)
    if not 0 <= run < scenario.campaign.runs:
        raise InputError(
            f"{folder} has no run {run}. Its runs are 0 to {scenario.campaign.runs - 1}."
        )
    task = Tasks(scenario).make(run, Sampler(scenario).values(run), run)
    with threadpool_limits(1):
        flight = simulate(*task.scenarios(), task.noise)
    _warn_of_other_code(runs)
    if run in runs["run"].values:
        stored, metrics = runs.sel(run=run), metrics_of(flight)
        differing = [
            name
            for name, value in metrics.items()
            if name in stored and not name.endswith("_seconds")
            if value != (before := float(stored[name]))
            and not (math.isnan(value) and math.isnan(before))
        ]
        if differing:
            sets = runs.attrs["libraries"].split("\n")
            warnings.warn(
                f"This replay differs from the stored run in {differing[0]}. A replay is exact on "
                f"the same machine and versions. The campaign is of simlab "
                f"{runs.attrs['simlab_version']}, and the run was flown with "
                f"{sets[int(stored.get('library_set', 0))]}.",
                stacklevel=2,
            )
    return record_of(flight).assign_attrs(run=run)


def _warn_of_other_code(runs: xr.Dataset) -> None:
    if "own_code" in runs.attrs:
        now = own_code(scenario_of(runs)).digests
        if modules := changed(json.loads(runs.attrs["own_code"]), now):
            warnings.warn(
                f"The campaign was flown with other code in {', '.join(modules)}. This replay "
                "flies the present code.",
                stacklevel=3,
            )
