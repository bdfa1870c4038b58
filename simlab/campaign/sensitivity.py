"""Fly the design that Sobol indices need."""

from contextlib import closing

import numpy as np
import xarray as xr

from simlab.analysis.sobol import pick_and_freeze, sobol_table
from simlab.analysis.verdicts import judged_metrics, succeeds
from simlab.campaign.dispatch import dispatcher_for
from simlab.campaign.drawing import Sampler
from simlab.campaign.preflight import preflight
from simlab.campaign.running import Progress
from simlab.campaign.task import Task, Tasks
from simlab.errors import InputError
from simlab.model.custom import with_units
from simlab.scenario import Scenario
from simlab.storage import result_dataset

NOISE = "gusts and sensor errors"
MOST_SAMPLES = 2**14


def sensitivity(
    scenario: Scenario,
    samples: int,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Each dispersion is one factor, and the noise is one more: samples × (factors + 2) runs."""
    if not 8 <= samples <= MOST_SAMPLES or samples & (samples - 1):
        raise InputError(f"--samples {samples}: must be a power of two from 8 to {MOST_SAMPLES}.")
    if not scenario.dispersions or scenario.loaded.cases:
        raise InputError("Sobol indices need [dispersions] to draw from, and no campaign.cases.")
    code = preflight(scenario)
    scenario = with_units(scenario)
    sampler, tasks = Sampler(scenario), Tasks(scenario)
    sizes = sampler.sizes | {NOISE: 1}
    design = pick_and_freeze(list(sizes.values()), samples, scenario.campaign.seed)
    rows = design.reshape(-1, design.shape[-1])

    def task(run: int) -> Task:
        return tasks.make(
            run, sampler.values_from(sampler.split(rows[run])), int(rows[run, -1] * 2**30)
        )

    names = [*judged_metrics(scenario), "success"]
    outputs = np.full((len(names), len(rows)), np.nan)
    with closing(dispatcher_for(code, jobs, scheduler)) as dispatcher:
        for count, result in enumerate(dispatcher.results(map(task, range(len(rows)))), 1):
            numbers = result.metrics | task(result.run).values
            numbers["success"] = succeeds(scenario, result.outcome, numbers)
            outputs[:, result.run] = [numbers.get(name, np.nan) for name in names]
            if progress:
                progress(count, len(rows))
    shaped = dict(zip(names, outputs.reshape(len(names), *design.shape[:2]), strict=True))
    confidence = scenario.requirements.confidence
    table = sobol_table(shaped, list(sizes), confidence, scenario.campaign.seed)
    attributes = result_dataset(
        "sensitivity", scenario, {}, {}, runs=len(rows), confidence=confidence
    ).attrs
    return table.assign_attrs(attributes)
