"""One run of a campaign again, or a failing case of `rare`, in full detail."""

import json
import math
import warnings
from pathlib import Path

import xarray as xr
from threadpoolctl import threadpool_limits

from simlab.campaign.folder import open_results
from simlab.campaign.own_code import changed, own_code
from simlab.campaign.worker import simulate
from simlab.flight.dataset import dataset_of
from simlab.flight.metrics import metrics_of
from simlab.flight.runs import Task, Tasks
from simlab.results.storage import scenario_of
from simlab.scenario.sampling import Sampler
from simlab.support.errors import InputError


def replay(folder: str | Path, run: int) -> xr.Dataset:
    """Fly one run of a campaign again, and return its record. Any code it names is imported."""
    runs = open_results(folder)
    task = _task_of(runs, run, folder)
    with threadpool_limits(1):
        flight = simulate(task)
    warn_of_other_code(runs, "replay")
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
            sets = runs.attrs.get("libraries", "other libraries").split("\n")
            warnings.warn(
                f"This replay differs from the stored run in {differing[0]}. A replay is exact on "
                f"the same machine and versions. The campaign is of simlab "
                f"{runs.attrs['simlab_version']}, and the run was flown with "
                f"{sets[int(stored.get('library_set', 0))]}.",
                stacklevel=2,
            )
    return dataset_of(flight).assign_attrs(run=run)


def _task_of(runs: xr.Dataset, run: int, folder: str | Path) -> Task:
    if (kind := runs.attrs["kind"]) == "bench":
        raise InputError(
            f"{folder} holds a benchmark. Fly one of its runs again as in: simlab fly "
            f"suite-{runs.attrs['suite_version']}/lunar --set guidance.law=3dof --run {run}"
        )
    scenario = scenario_of(runs)
    if kind in ("sweep", "explanation", "stability"):
        raise InputError(
            f"{folder} keeps no runs to replay. Fly a campaign with simlab run, and replay those."
        )
    count = runs.sizes["run"] if kind == "rare" else scenario.campaign.runs
    if not 0 <= run < count:
        which = f"Its runs are 0 to {count - 1}." if count else "It reached no failure."
        raise InputError(f"{folder} has no run {run}. {which}")
    if kind != "rare":
        return Tasks(scenario).make(run, Sampler(scenario).values(run), run)
    values, mixture = json.loads(runs["recipe"].values[run])
    return Tasks(scenario).make(run, values, 0)._replace(mixture=tuple(map(tuple, mixture)))


def warn_of_other_code(runs: xr.Dataset, what: str) -> None:
    """Warn if the user's modules have changed since these runs were flown."""
    if "own_code" in runs.attrs:
        now = own_code(scenario_of(runs)).digests
        if modules := changed(json.loads(runs.attrs["own_code"]), now):
            warnings.warn(
                f"The campaign was flown with other code in {', '.join(modules)}. This {what} "
                "flies the present code.",
                stacklevel=3,
            )
