"""stability and bench."""

from pathlib import Path
from typing import Annotated

import typer

from simlab.cli.arguments import (
    Jobs,
    ScenarioName,
    Scheduler,
    Seed,
    Settings,
    require_writable,
    scenario_from,
)
from simlab.cli.outputs import exit_on_internal_error
from simlab.cli.studies import resumable
from simlab.cli.terminal import progress_bar, say, show
from simlab.support.errors import InputError


def stability(
    scenario: ScenarioName,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write the data, the plots and a page here.")
    ] = None,
    runs: Annotated[
        int | None, typer.Option(help="Dispersed draws, besides the nominal vehicle. Default: 20.")
    ] = None,
    propellant: Annotated[
        float, typer.Option(metavar="SHARE", help="The share of the propellant that is left.")
    ] = 1.0,
    seed: Seed = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    settings: Settings = None,
) -> None:
    """Measure any controller's gain, phase and delay margins, in a hover."""
    loaded = scenario_from(scenario, settings, seed=seed)
    require_writable(out)
    from simlab.report.stability import findings, margin_table, write_stability
    from simlab.studies import stability as study
    from simlab.studies.folder import keep_earlier

    with progress_bar() as progress:
        found = study.stability(loaded, runs, propellant, jobs, scheduler, progress)
    if out is not None:
        keep_earlier(out, found)
        write_stability(found, out)
    show(margin_table(found))
    say(f"\n{found.attrs['condition']}")
    for line in findings(found):
        say(line)
    if out is not None:
        say(f"Report: {out / 'stability.html'}")
    exit_on_internal_error(found.attrs["internal_error"])
    statuses = {*found["status"].values.flat, *found["drawn_status"].values.flat}
    raise typer.Exit(0 if "measured" in statuses and statuses <= {"measured", "no feedback"} else 1)


def bench(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The benchmark's folder.")],
    more: Annotated[list[str] | None, typer.Argument(metavar="", hidden=True)] = None,
    law: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME ...",
            help="scvx, paper, 3dof, polynomial, open-loop, module:Class, or a .toml file with the "
            "tables guidance, planner or software. Default: the first four.",
        ),
    ] = None,
    runs: Annotated[int, typer.Option(help="Of each scenario, under each law.")] = 100,
    scenario: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Only this scenario of the suite; may be repeated."),
    ] = None,
    seed: Annotated[
        int | None, typer.Option(help="Other draws than the suite's own, to tune a law on.")
    ] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Compare laws on a frozen suite of vehicles. The same command resumes or extends it."""
    if more and not law:
        raise InputError(f"{more[0]}: name a law with --law, or a scenario with --scenario.")
    from simlab.report.bench import citation, notes, result_table, summary_table
    from simlab.studies import bench as study

    laws = [*(law or ()), *(more or ())]
    with resumable(out) as progress:
        found = study.bench(laws, out, runs, scenario or (), seed, jobs, scheduler, progress)
    show(result_table(found))
    say()
    show(summary_table(found))
    say(f"\n{citation(found)}")
    for line in notes(found):
        say(line)
    say(f"Report: {out / 'bench.html'}")
    exit_on_internal_error(found.attrs["internal_error"])
