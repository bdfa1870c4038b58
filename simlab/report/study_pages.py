"""The files of a sweep, a rare-event estimate and a sensitivity study: data, and then a page."""

import json
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr

from simlab.report import experiment_figures, study_tables
from simlab.report.pages import write_sensitivity
from simlab.report.rendering import placed, write_page
from simlab.report.wind_figures import wind_profiles
from simlab.results.storage import scenario_of, write_bytes, write_dataset, write_each, write_table
from simlab.scenario.writing import as_toml

_RARE_NUMBERS = (
    "failure_probability",
    "lower",
    "upper",
    "plain_failures",
    "plain_upper_bound",
    "flights",
)


def _about(study: xr.Dataset, folder: Path, words: str) -> dict[str, Any]:
    scenario = scenario_of(study)
    return {
        "title": f"{scenario.name}: {words}",
        "study": study.attrs,
        "confidence": f"{100 * scenario.requirements.confidence:g}",
        "winds": study.attrs.get("wind_files", "").splitlines(),
        "wind_figure": placed(wind_profiles(study), folder / "wind_profiles"),
        "scenario": as_toml(scenario),
    }


def write_sweep(sweep: xr.Dataset, folder: Path) -> None:
    """Write a sweep's files, its figure and its page."""

    def page() -> None:
        write_page(
            folder / "sweep.html",
            "sweep.html",
            runs=sweep.sizes["run"],
            figure=placed(experiment_figures.sweep_figure(sweep), folder / "sweep"),
            points=study_tables.sweep_table(sweep),
            errors=study_tables.error_table(sweep),
            **_about(sweep, folder, "sweep"),
        )

    table = sweep.drop_dims("run").to_dataframe().reset_index()
    write_each(
        partial(write_dataset, sweep, folder / "sweep.nc"),
        partial(write_table, table, folder / "sweep.csv"),
        page,
    )


def write_rare(estimate: xr.Dataset, folder: Path) -> None:
    """Write a rare-event estimate's files, its figure and its page."""

    def page() -> None:
        write_page(
            folder / "rare.html",
            "rare.html",
            doubts=doubts,
            figure=placed(experiment_figures.tail(estimate), folder / "tail"),
            levels=study_tables.level_table(estimate),
            cases=study_tables.case_table(estimate, folder),
            **_about(estimate, folder, "rare failures"),
        )

    about, doubts = estimate.attrs, estimate.attrs["doubts"].splitlines()
    summary = {
        "name": scenario_of(estimate).name,
        **{name: estimate[name].item() for name in _RARE_NUMBERS},
        "confidence": about["confidence"],
        "trusted": not doubts,
        "doubts": doubts,
        "failing_cases": estimate.sizes["run"],
        **{name: about[name] for name in ("seed", "simlab_version", "format_version")},
    }
    write_each(
        partial(write_dataset, estimate, folder / "rare.nc"),
        partial(write_bytes, folder / "summary.json", json.dumps(summary, indent=1).encode()),
        page,
    )


def write_indices(indices: xr.Dataset, folder: Path) -> None:
    """Write a sensitivity study's files, its figure and its page."""
    write_each(
        partial(write_dataset, indices, folder / "sensitivity.nc"),
        partial(write_table, indices.to_dataframe().reset_index(), folder / "sensitivity.csv"),
        partial(write_sensitivity, indices, folder),
    )
