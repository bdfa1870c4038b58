"""`run_campaign`: fly what a folder still lacks, and publish what it then holds."""

from collections.abc import Callable
from contextlib import closing, suppress
from itertools import product
from pathlib import Path

import xarray as xr

from simlab.analysis.verdicts import succeeds
from simlab.campaign import folder as folders
from simlab.campaign.dispatch import Dispatcher
from simlab.campaign.drawing import Sampler
from simlab.campaign.journal import Journal
from simlab.campaign.preflight import preflight
from simlab.campaign.task import Tasks
from simlab.model.custom import with_units
from simlab.quantities import HISTORY_FIGURES, RUN_FIGURES
from simlab.scenario import Scenario, as_scenario

Progress = Callable[[int, int], None]  # the runs finished, and the runs planned


def run_campaign(
    scenario: Scenario | str | Path,
    out: str | Path,
    *,
    runs: int | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    report: bool = True,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Fly a campaign into the folder `out`, and return its runs.

    The same call resumes a campaign that was cut short, and a larger `runs` extends it. `jobs`
    defaults to every core; `scheduler` is the address of a Dask scheduler to use instead.
    """
    settings = {"campaign.runs": runs, "campaign.seed": seed}
    scenario = as_scenario(
        scenario, {key: value for key, value in settings.items() if value is not None}
    )
    folder = Path(out)
    preflight(scenario)
    scenario = with_units(scenario)
    folders.require_fit(folder, scenario)
    with closing(Dispatcher(jobs, scheduler)) as dispatcher, folders.locked(folder):
        folders.require_fit(folder, scenario)  # again, now that nobody else can write
        if not (folder / folders.MANIFEST).exists():
            folders.write_manifest(folder, scenario, complete=False)
        with folders.opened_journal(folder) as journal:
            finished = journal.finished()
            if finished and finished[-1] >= scenario.campaign.runs:  # no finished run is dropped
                scenario = as_scenario(scenario, {"campaign.runs": finished[-1] + 1})
            if len(finished) < scenario.campaign.runs:
                _mark_partial(folder, scenario, journal)
                try:
                    _fly(scenario, journal, dispatcher, progress)
                except BaseException:
                    with suppress(Exception):  # a full disk, most likely; the journal is whole
                        folders.publish(folder, scenario, journal)
                    raise
            results = folders.publish(folder, scenario, journal)
        folders.write_manifest(folder, scenario, complete=True)
        if report:
            from simlab.report.pages import write_report

            write_report(*results, folder)
    return results[0]


def _mark_partial(folder: Path, scenario: Scenario, journal: Journal) -> None:
    """From here on nothing in the folder claims to be complete, however this process ends."""
    folders.write_manifest(folder, scenario, complete=False)
    (folder / "report.html").unlink(missing_ok=True)
    for name, suffix in product(RUN_FIGURES + HISTORY_FIGURES, ("png", "pdf")):
        (folder / "figures" / f"{name}.{suffix}").unlink(missing_ok=True)
    folders.publish(folder, scenario, journal)


def _fly(
    scenario: Scenario, journal: Journal, dispatcher: Dispatcher, progress: Progress | None
) -> None:
    sampler, tasks, planned = Sampler(scenario), Tasks(scenario), scenario.campaign.runs
    finished, flying = set(journal.finished()), {}

    def draw(run: int) -> dict[str, object]:
        flying[run] = sampler.values(run)
        return flying[run]

    lacking = (tasks.make(run, draw(run), run) for run in range(planned) if run not in finished)
    if progress:
        progress(len(finished), planned)
    with closing(dispatcher.results(lacking)) as results:
        for count, result in enumerate(results, len(finished) + 1):
            values = flying.pop(result.run)
            journal.add(result, succeeds(scenario, result.outcome, result.metrics | values), values)
            if progress:
                progress(count, planned)
