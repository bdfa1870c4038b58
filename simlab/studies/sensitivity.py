"""Fly the design that Sobol indices need."""

from pathlib import Path

import numpy as np
import xarray as xr

from simlab.analysis.sobol import pick_and_freeze, sobol_table
from simlab.analysis.verdicts import judged_metrics, succeeds
from simlab.campaign.preflight import preflight
from simlab.flight.own_metrics import with_own_units
from simlab.flight.runs import Task
from simlab.results.storage import result_dataset
from simlab.scenario import Scenario
from simlab.scenario.sampling import Sampler
from simlab.studies.folder import Subject, keep_earlier
from simlab.studies.study import Progress, opened_study, tasks_of
from simlab.support.arrays import Array
from simlab.support.errors import InputError

NOISE = "gusts and sensor errors"
MOST_SAMPLES = 2**14


def sensitivity(
    scenario: Scenario,
    samples: int,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    folder: Path | None = None,
) -> xr.Dataset:
    """Estimate the Sobol indices of each metric.

    Each dispersion is one factor, and the noise is one more: samples × (factors + 2) runs.

    With a `folder` for the flights and the results, the same call resumes.
    """
    if not 8 <= samples <= MOST_SAMPLES or samples & (samples - 1):
        raise InputError(f"--samples {samples}: must be a power of two from 8 to {MOST_SAMPLES}.")
    if not scenario.dispersions or scenario.loaded.cases:
        raise InputError("Sobol indices need [dispersions] to draw from, and no campaign.cases.")
    code = preflight(scenario)
    scenario = with_own_units(scenario)
    sampler, tasks = Sampler(scenario), tasks_of(scenario)
    sizes = sampler.sizes | {NOISE: 1}
    design = pick_and_freeze(list(sizes.values()), samples, scenario.campaign.seed)
    rows = design.reshape(-1, design.shape[-1])

    def task(run: int) -> Task:
        return tasks.make(
            run, sampler.values_from(sampler.split(rows[run])), int(rows[run, -1] * 2**30)
        )

    names = [*judged_metrics(scenario), "success"]
    outputs = np.full((len(names), len(rows)), np.nan)
    subject, errors = Subject("sensitivity", scenario), []
    with opened_study(code, folder, jobs, scheduler, progress, subject) as study:
        study.expect(len(rows))
        for result in study.results(map(task, range(len(rows)))):
            numbers = result.metrics | task(result.run).values
            numbers["success"] = succeeds(scenario, result.outcome, numbers)
            outputs[:, result.run] = [numbers.get(name, np.nan) for name in names]
            errors += [result.reason] * (result.outcome == "error")
        shaped = dict(zip(names, outputs.reshape(len(names), *design.shape[:2]), strict=True))
        indices = _dataset(scenario, shaped, list(sizes), errors)
        indices.attrs["internal_error"] = study.internal_error
        if folder:
            from simlab.report.study_pages import write_indices

            keep_earlier(folder, indices)
            write_indices(indices, folder)
    return indices


def _dataset(
    scenario: Scenario, outputs: dict[str, Array], factors: list[str], errors: list[str]
) -> xr.Dataset:
    confidence = scenario.requirements.confidence
    table = sobol_table(outputs, factors, confidence, scenario.campaign.seed)
    about = {
        "runs": outputs["success"].size,
        "failures": int(np.sum(outputs["success"] == 0)),
        "error_runs": len(errors),
        "first_error": errors[0] if errors else "",
        "confidence": confidence,
    }
    return table.assign_attrs(result_dataset("sensitivity", scenario, {}, {}, **about).attrs)
