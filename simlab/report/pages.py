"""Offline HTML pages, with their figures inside them and beside them."""

import warnings
from collections.abc import Mapping
from pathlib import Path

import xarray as xr

from simlab import report
from simlab.analysis.verdicts import summary_of
from simlab.report import beside_a_log, experiment_figures, study_tables, tables, watched
from simlab.report.beside_a_log import Comparison
from simlab.report.hardware_figures import navigation_errors
from simlab.report.modelled import modelled_and_not
from simlab.report.rendering import Placed, placed, write_page
from simlab.report.scenery import airflow
from simlab.report.study_figures import comparison_figure, sensitivity_figure
from simlab.report.style import nothing_to_draw
from simlab.results.formats import (
    crash_sentence,
    headline,
    limit_sentence,
    plain_name,
    verdict_table,
    waypoint_sentence,
    with_unit,
)
from simlab.results.quantities import EXPLANATION, HISTORY_FIGURES, RUN_FIGURES
from simlab.results.storage import read_dataset, scenario_of
from simlab.scenario.winds import wind_lines
from simlab.scenario.writing import as_toml
from simlab.support.errors import Damaged


def explanation_in(folder: Path) -> xr.Dataset | None:
    """Return a campaign folder's explanation, or None if it has none that can be read."""
    try:
        return read_dataset(folder / EXPLANATION) if (folder / EXPLANATION).exists() else None
    except Damaged:
        warnings.warn(
            f"{folder / EXPLANATION} is damaged, and is left out. simlab explain writes it again.",
            stacklevel=1,
        )
        return None


def why(runs: xr.Dataset, explanation: xr.Dataset | None, folder: Path) -> str:
    """Say what experiments have shown of a campaign's failures, and how to have more."""
    failures = int((~runs["success"]).sum())
    command = f"`simlab explain {tables.for_the_shell(folder)}`"
    if explanation is None:
        return f"{command} finds the causes by experiment." if failures else ""
    explained = explanation.sizes["run"]
    which = f"run {explanation['run'].item(0)}, one" if explained == 1 else f"{explained:,}"
    more = f" That is from {which} of the {failures:,} failures; {command} takes more."
    return str(explanation.attrs["answer"]) + more * (explained < failures)


def write_report(
    runs: xr.Dataset, histories: xr.Dataset, folder: Path, log: Comparison | None = None
) -> Path:
    """Write a campaign's figures and its report, and return the report's path."""
    return write_campaign(runs, histories, campaign_figures(runs, histories, folder), folder, log)


def campaign_figures(runs: xr.Dataset, histories: xr.Dataset, folder: Path) -> dict[str, Placed]:
    """Draw and write each of a campaign's figures."""
    drawn = {name: getattr(report, name)(runs) for name in RUN_FIGURES}
    drawn |= {name: getattr(report, name)(histories) for name in HISTORY_FIGURES}
    return {name: placed(figure, folder / "figures" / name) for name, figure in drawn.items()}


def write_campaign(
    runs: xr.Dataset,
    histories: xr.Dataset,
    figures: dict[str, Placed],
    folder: Path,
    log: Comparison | None = None,
) -> Path:
    """Write a campaign's report around figures that are already drawn."""
    if (explanation := explanation_in(folder)) is not None:
        effects = experiment_figures.effects(explanation)
        figures = figures | {"effects": placed(effects, folder / "figures" / "effects")}
    summary, scenario, flights = (
        summary_of(runs),
        scenario_of(runs),
        watched.flights_in(folder, runs),
    )
    others = {
        "navigation_errors": navigation_errors(flights),
        "flight_log": beside_a_log.log_figure(log) if log else nothing_to_draw(""),
    }
    figures = figures | {
        name: placed(each, folder / "figures" / name) for name, each in others.items()
    }
    modelled, not_modelled = modelled_and_not(scenario)
    units = {str(name): variable.attrs["units"] for name, variable in runs.data_vars.items()}
    return write_page(
        folder / "report.html",
        "campaign.html",
        title=scenario.name,
        summary=summary,
        has_air=bool(airflow(scenario)),
        headline=headline(summary),
        crashes=crash_sentence(summary),
        waypoints=waypoint_sentence(summary),
        beyond=limit_sentence(summary),
        about=tables.about_table(runs),
        modelled=modelled,
        not_modelled=not_modelled,
        has_legs=scenario.legs is not None,
        has_sensors=scenario.sensors is not None,
        scenes=watched.scenes_of(flights, histories),
        watched=watched.watched_table(flights),
        touchdowns=watched.touchdowns_of(runs, folder, figures["footprint"]["panels"], flights),
        folder=tables.for_the_shell(folder),
        log=log and (beside_a_log.findings(log), beside_a_log.departure_table(log)),
        outcomes=tables.outcome_table(runs, summary),
        verdicts=verdict_table(summary, units, plain_name),
        cep=with_unit(summary["cep"], units["miss_distance"]),
        out_of_reach=int((runs["pad_out_of_reach"] > 0).sum()),
        percentiles=tables.percentile_table(runs),
        limits=tables.limit_table(runs, summary),
        saturation=tables.saturation_table(runs),
        reasons=tables.reason_table(runs),
        worst=tables.worst_runs(runs, folder),
        why=why(runs, explanation, folder),
        explained=None if explanation is None else study_tables.explained_runs(explanation),
        causes=tables.cause_sentence(runs),
        figures=figures,
        scenario=as_toml(scenario),
        libraries=tables.library_lines(runs),
    )


def write_comparison(first: str, comparisons: Mapping[str, xr.Dataset], folder: Path) -> Path:
    """Write the page and the figure that compare campaigns."""
    figure = placed(comparison_figure(comparisons), folder / "comparison")
    parts = [
        (
            name,
            each.attrs,
            tables.comparison_sentence(each),
            tables.comparison_table(each, plain_name),
        )
        for name, each in comparisons.items()
    ]
    return write_page(
        folder / "comparison.html",
        "comparison.html",
        title=f"Compared with {first}",
        parts=parts,
        figure=figure,
    )


def write_sensitivity(indices: xr.Dataset, folder: Path) -> Path:
    """Write the page and the figure of a sensitivity study."""
    return write_page(
        folder / "sensitivity.html",
        "sensitivity.html",
        title=f"{scenario_of(indices).name}: sensitivity",
        study=indices.attrs,
        winds=wind_lines(scenario_of(indices), "sensitivity"),
        wind_figure=placed(report.wind_profiles(indices), folder / "wind_profiles"),
        caveat=study_tables.sensitivity_caveat(indices, plain_name),
        failures=study_tables.failure_count(indices),
        indices=study_tables.sensitivity_table(indices, plain_name),
        figure=placed(sensitivity_figure(indices), folder / "sensitivity"),
    )
