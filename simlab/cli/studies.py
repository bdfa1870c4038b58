"""explain, sweep, rare, sensitivity and draw."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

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
from simlab.support.errors import InputError

StudyFolder = Annotated[Path, typer.Option(metavar="DIR", help="The study's folder.")]
MOST_VALUES = 10_000


@contextmanager
def resumable(folder: Path | None) -> Iterator[Callable[[int, int], None]]:
    """Show a study's progress, and after an interrupt say how it resumes."""
    require_writable(folder)
    try:
        with progress_bar() as progress:
            yield progress
    except KeyboardInterrupt:
        kept = f" The flights so far are in {folder}; the same command resumes." * bool(folder)
        complain(f"Interrupted.{kept}")
        raise typer.Exit(130) from None


def explain(
    folder: Folder,
    run: Annotated[
        int | None, typer.Argument(metavar="[RUN]", help="One failed run. Default: the first ones.")
    ] = None,
    most: Annotated[int, typer.Option(help="How many failed runs to explain.")] = 20,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Find why runs failed, by flying them again without each source of error."""
    from simlab.report.study_tables import explained_runs, source_table
    from simlab.studies import explain as explaining

    with resumable(folder) as progress:
        found = explaining.explain(
            folder, run, most=most, jobs=jobs, scheduler=scheduler, progress=progress
        )
    say(found.attrs["answer"])
    for table in (source_table(found), explained_runs(found)):
        if table.rows:
            say()
            show(table)
    if run is None and (left := found.attrs["failures"] - found.sizes["run"]):
        say(f"\nLater failures not explained: {left:,}. --most takes more.")
    say(f"Report: {folder / 'report.html'}")
    exit_on_internal_error(found.attrs["internal_error"])


def _ranges(settings: list[str]) -> dict[str, list[float]]:
    ranges = {}
    for setting in settings:
        key, _, text = (part.strip() for part in setting.partition("="))
        try:
            start, end, number = text.split(":")
            first, last, count = float(start), float(end), int(number)
        except ValueError:
            count = 0
        if not (key and 2 <= count <= MOST_VALUES) or key in ranges:
            raise InputError(
                f"--vary {setting}: write it as KEY=FROM:TO:COUNT, once for each key and with a "
                f"count from 2 to {MOST_VALUES:,}, such as plant.gust_sigma=0:8:5."
            )
        ranges[key] = [first + (last - first) * i / (count - 1) for i in range(count)]
    return ranges


def sweep(
    scenario: ScenarioName,
    vary: Annotated[
        list[str],
        typer.Option(
            metavar="KEY=FROM:TO:COUNT",
            help="A key, or a component such as divert.offset.east. Give one or two.",
        ),
    ],
    out: StudyFolder,
    runs: Runs = None,
    seed: Seed = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    settings: Settings = None,
) -> None:
    """Vary one or two keys on common draws, and find where the requirement stops being met."""
    ranges, loaded = _ranges(vary), scenario_from(scenario, settings, runs=runs, seed=seed)
    preview_winds(loaded)
    from simlab.report.study_tables import sweep_table
    from simlab.studies import sweep as sweeping

    with resumable(out) as progress:
        found = sweeping.sweep(
            loaded, ranges, out, jobs=jobs, scheduler=scheduler, progress=progress
        )
    show(sweep_table(found))
    say(f"\n{found.attrs['answer']}")
    say_winds(found.attrs.get("wind_files", "").splitlines())
    say(f"Report: {out / 'sweep.html'}")
    exit_on_internal_error(found.attrs["internal_error"])


def rare(
    scenario: ScenarioName,
    out: StudyFolder,
    samples: Annotated[int, typer.Option(help="Flights for each factor of ten.")] = 1000,
    seed: Seed = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    settings: Settings = None,
) -> None:
    """Estimate a probability of failure too small for a campaign to see. It gives no verdict."""
    loaded = scenario_from(scenario, settings, seed=seed)
    preview_winds(loaded)
    from simlab.report.study_tables import level_table
    from simlab.report.tables import replay_command
    from simlab.studies import rare_events

    with resumable(out) as progress:
        found = rare_events.rare(
            loaded, out, samples=samples, jobs=jobs, scheduler=scheduler, progress=progress
        )
    show(level_table(found))
    say(f"\n{found.attrs['answer']}")
    for doubt in found.attrs["doubts"].splitlines():
        say(f"Do not trust it. {doubt}")
    if cases := found.sizes["run"]:
        say(f"Failing cases kept: {cases}. The first: {replay_command(out, 0)}")
    say_winds(found.attrs.get("wind_files", "").splitlines())
    say(f"Report: {out / 'rare.html'}")
    exit_on_internal_error(found.attrs["internal_error"])


def draw(
    scenario: ScenarioName,
    out: Annotated[Path, typer.Option(metavar="FILE", help="A .csv file.")],
    runs: Runs = None,
    seed: Seed = None,
    settings: Settings = None,
) -> None:
    """Write a campaign's draws as a table of cases, and fly nothing."""
    loaded = scenario_from(scenario, settings, runs=runs, seed=seed)
    require_writable(out, ".csv")
    from simlab.campaign import draws

    found = draws.draw(loaded, out)
    say(f"Wrote {found.sizes['run']:,} draws of {len(found.data_vars)} keys to {out}.")


def sensitivity(
    scenario: ScenarioName,
    out: PageFolder = None,
    samples: Annotated[
        int,
        typer.Option(help="A power of two. It takes this many runs times the dispersions plus 3."),
    ] = 128,
    seed: Seed = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    settings: Settings = None,
) -> None:
    """Estimate Sobol indices: the share of each metric's variance that each dispersion causes."""
    loaded = scenario_from(scenario, settings, seed=seed)
    preview_winds(loaded)
    from simlab.studies import sensitivity as study

    with resumable(out) as progress:
        indices = study.sensitivity(loaded, samples, jobs, scheduler, progress, out)
    from simlab.report.study_tables import failure_count, sensitivity_caveat, sensitivity_table

    show(sensitivity_table(indices))
    say(f"{failure_count(indices)} {sensitivity_caveat(indices)}".strip())
    say_winds(indices.attrs.get("wind_files", "").splitlines())
    if out is not None:
        say(f"Report: {out / 'sensitivity.html'}")
    exit_on_internal_error(indices.attrs["internal_error"])
