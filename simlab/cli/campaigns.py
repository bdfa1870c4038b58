"""run, report and compare."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from simlab.cli.arguments import (
    Folder,
    Jobs,
    PageFolder,
    Runs,
    ScenarioName,
    Scheduler,
    Seed,
    Settings,
    require_writable,
    scenario_from,
)
from simlab.cli.outputs import exit_on_internal_error, preview_winds, say_winds
from simlab.cli.terminal import complain, progress_bar, say, show
from simlab.results.formats import (
    crash_sentence,
    headline,
    limit_sentence,
    outcome_sentence,
    verdict_table,
    waypoint_sentence,
)
from simlab.support.errors import InputError

if TYPE_CHECKING:
    import xarray as xr


def run(
    scenario: ScenarioName,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The campaign's folder.")],
    runs: Runs = None,
    seed: Seed = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    report: Annotated[
        bool, typer.Option(help="Explain the first failures, and draw the report.")
    ] = True,
    strict: Annotated[
        bool, typer.Option("--strict", help="Exit with 1 unless the verdict is met.")
    ] = False,
    settings: Settings = None,
) -> None:
    """Fly a campaign and report on it. The same command resumes or extends it."""
    loaded = scenario_from(scenario, settings, runs=runs, seed=seed)
    require_writable(out)
    preview_winds(loaded)
    from simlab.campaign.running import run_campaign

    try:
        with progress_bar() as progress:
            results = run_campaign(
                loaded, out, jobs=jobs, scheduler=scheduler, report=report, progress=progress
            )
    except KeyboardInterrupt:
        complain(f"Interrupted. The campaign in {out} is partial; the same command resumes it.")
        raise typer.Exit(130) from None
    _conclude(results, out, report, strict)


def report(
    folder: Folder,
    log: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A real flight, to draw over the envelopes.")
    ] = None,
    log_start: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS",
            help="The log's time at the scenario's start. Default: matched by the height.",
        ),
    ] = None,
) -> None:
    """Print a campaign's verdicts and write its report again. Flies nothing."""
    if log_start is not None and log is None:
        raise InputError("--log-start has no effect without --log.")
    from simlab.campaign.folder import open_campaign

    runs, histories = open_campaign(folder)
    if not runs.sizes["run"]:
        raise InputError(
            f"{folder} is a partial campaign with no finished run. Resume it with simlab run."
        )
    from simlab.report import beside_a_log
    from simlab.report.flight_log import read_log
    from simlab.report.pages import write_report
    from simlab.results.storage import scenario_of

    found = None
    if log is not None:
        found = beside_a_log.compared(read_log(log, scenario_of(runs)), histories, log_start)
    write_report(runs, histories, folder, found)
    if found:
        answer, *notes = beside_a_log.findings(found)
        say(f"{answer}\n")
        show(beside_a_log.departure_table(found))
        say("\n".join(["", *notes, ""]))
    _conclude(runs, folder, has_page=True)


def _conclude(runs: "xr.Dataset", folder: Path, has_page: bool, strict: bool = False) -> None:
    from simlab.analysis.verdicts import summary_of
    from simlab.campaign.answers import first_internal_error

    summary = summary_of(runs)
    say(f"{summary['name']}\n")
    show(
        verdict_table(
            summary, {name: runs[name].attrs["units"] for name in summary["requirements"]}
        )
    )
    say(f"\n{outcome_sentence(summary)}")
    if lost := [
        (run, reason)
        for run, reason in zip(runs["run"].values, runs["reason"].values, strict=True)
        if reason
    ]:
        say(f"Run {lost[0][0]}, for example: {lost[0][1][:300]}")
    sentences = (headline, crash_sentence, waypoint_sentence, limit_sentence)
    for line in filter(None, [*(each(summary) for each in sentences), *summary["notes"]]):
        say(line)
    say_winds(summary["wind_files"])
    if has_page:
        from simlab.report.pages import explanation_in, why

        if summary["successes"] < summary["runs"]:
            say(f"Why: {why(runs, explanation_in(folder), folder)}")
        say(f"Report: {folder / 'report.html'}")
    exit_on_internal_error(first_internal_error(runs["reason"].values))
    if strict and summary["verdict"] == "inconclusive":
        say("The exit status is 1, since --strict accepts only the verdict met.")
        raise typer.Exit(1)
    raise typer.Exit(1 if summary["verdict"] == "failed" else 0)


def compare(
    folders: Annotated[
        list[Path], typer.Argument(metavar="DIR DIR...", help="The first is the baseline.")
    ],
    out: PageFolder = None,
    fail_if_worse: Annotated[
        bool,
        typer.Option(
            "--fail-if-worse",
            help="Exit with 1 if a campaign is shown to succeed less often than the baseline.",
        ),
    ] = False,
) -> None:
    """Show the differences between campaigns, paired on their common draws, with intervals."""
    if len(folders) < 2:
        raise InputError("Give two campaign folders or more.")
    require_writable(out)
    import pandas as pd

    from simlab import analysis
    from simlab.campaign.answers import first_internal_error
    from simlab.campaign.folder import open_campaign
    from simlab.report.pages import write_comparison
    from simlab.report.tables import comparison_sentence, comparison_table
    from simlab.results.storage import write_each, write_table

    runs = {folder: open_campaign(folder)[0] for folder in folders}
    found = {str(each): analysis.compare(runs[folders[0]], runs[each]) for each in folders[1:]}
    if out is not None:
        frames = {name: each.to_dataframe() for name, each in found.items()}
        table = pd.concat(frames, names=["campaign"]).reset_index()
        write_each(
            partial(write_table, table, out / "comparison.csv"),
            partial(write_comparison, str(folders[0]), found, out),
        )
    for name, each in found.items():
        how = f"paired on {each.attrs['runs']} common draws" if each.attrs["paired"] else "unpaired"
        say(
            f"{folders[0]} (first) and {name} (second), {how}, at "
            f"{100 * each.attrs['confidence']:g}% confidence"
        )
        show(comparison_table(each))
        say(comparison_sentence(each))
        say(each.attrs["notes"])
    if out is not None:
        say(f"Report: {out / 'comparison.html'}")
    for each in runs.values():
        exit_on_internal_error(first_internal_error(each["reason"].values))
    if fail_if_worse and any(each.attrs["verdict"] == "worse" for each in found.values()):
        raise typer.Exit(1)
