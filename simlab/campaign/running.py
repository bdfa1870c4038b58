"""`run_campaign`: fly what a folder still lacks, and publish what it then holds."""

import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial
from itertools import product
from pathlib import Path
from time import perf_counter

import xarray as xr

from simlab.analysis.verdicts import succeeds
from simlab.campaign import folder as folders
from simlab.campaign.answers import SetupError
from simlab.campaign.dispatch import Dispatcher, dispatcher_for
from simlab.campaign.folder import Manifest
from simlab.campaign.journal import Journal, opened_journal
from simlab.campaign.locking import locked
from simlab.campaign.own_code import OwnCode
from simlab.campaign.preflight import preflight
from simlab.campaign.recovery import readable
from simlab.flight.own_metrics import with_own_units
from simlab.flight.runs import Tasks
from simlab.results.quantities import EXPLANATION, HISTORY_FIGURES, OTHER_FIGURES, RUN_FIGURES
from simlab.results.storage import write_each
from simlab.scenario import Scenario, as_scenario
from simlab.scenario.loading import sized
from simlab.scenario.sampling import Sampler
from simlab.studies.first_failures import explain_first_few
from simlab.studies.study import Progress
from simlab.support.errors import Locked, hung_sooner
from simlab.support.paths import expanded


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

    The same call resumes a campaign that was cut short, a larger `runs` extends it, and a longer
    timeout flies hung runs again. `jobs` defaults to every core; `scheduler` is the address of a
    Dask scheduler to use instead. With a `report`, the first few failures are explained too.
    """
    started, scenario = perf_counter(), sized(scenario, runs, seed)
    folder, code = expanded(out), preflight(scenario)
    manifest = Manifest(with_own_units(scenario), code.digests)
    folders.require_fit(folder, manifest)
    with closing(dispatcher_for(code, jobs, scheduler)) as dispatcher, locked(folder):
        folders.require_fit(folder, manifest)  # again, now that nobody else can write
        if not (folder / folders.MANIFEST).exists():
            folders.write_manifest(folder, manifest)
        folders.restore_runs(folder)
        with opened_journal(folder) as journal:
            manifest = _with_every_finished_run(manifest, journal)
            _reopen_hung_runs(folder, manifest, journal)
            if len(journal.finished()) < manifest.scenario.campaign.runs:
                _mark_partial(folder, manifest, journal)
                with _publishing_if_stopped(folder, manifest, journal):
                    _fly(manifest.scenario, journal, dispatcher, progress)
            results = folders.results_in(folder, manifest, journal)
        writers = [partial(folders.publish, folder, manifest, *results)]
        if report:
            writers += [partial(_report, folder, dispatcher, code, started, *results)]
        try:
            write_each(*writers)
        except Locked as error:
            raise Locked(f"{error} Every run is kept, and none will be flown again.") from error
    return results[0]


def _with_every_finished_run(manifest: Manifest, journal: Journal) -> Manifest:
    """A smaller campaign drops none."""
    needed = max(journal.finished(), default=-1) + 1
    if needed <= manifest.scenario.campaign.runs:
        return manifest
    return manifest._replace(scenario=as_scenario(manifest.scenario, {"campaign.runs": needed}))


def _reopen_hung_runs(folder: Path, manifest: Manifest, journal: Journal) -> None:
    """Remove the runs that hung under a shorter timeout, and any explanation of them."""
    timeout = manifest.scenario.campaign.run_timeout_seconds
    hung = [each.run for each in journal.entries() if hung_sooner(each.reason, timeout)]
    if not hung:
        return
    folders.write_manifest(folder, manifest)  # as incomplete, before it is so
    journal.remove_hung(hung)
    explanation = readable(folder / EXPLANATION)
    if explanation is not None and explanation["run"].isin(hung).any():
        (folder / EXPLANATION).unlink()


def _mark_partial(folder: Path, manifest: Manifest, journal: Journal) -> None:
    """From here on nothing in the folder claims to be complete, however this process ends.

    A locked file is the exception. It may be free by the end, so it stops nothing.
    """
    folders.write_manifest(folder, manifest)
    figures = product(RUN_FIGURES + HISTORY_FIGURES + OTHER_FIGURES, ("png", "pdf"))
    for name in ("report.html", *(f"figures/{stem}.{suffix}" for stem, suffix in figures)):
        try:
            (folder / name).unlink(missing_ok=True)
        except OSError as error:
            warnings.warn(f"{folder / name} is out of date: {error.strerror}.", stacklevel=3)
    try:
        folders.publish(folder, manifest, *folders.results_in(folder, manifest, journal))
    except Locked as error:
        warnings.warn(f"{error} Close it before the campaign ends.", stacklevel=3)


@contextmanager
def _publishing_if_stopped(folder: Path, manifest: Manifest, journal: Journal) -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        with suppress(Exception):  # a full disk, most likely; the journal is whole
            folders.publish(folder, manifest, *folders.results_in(folder, manifest, journal))
        if isinstance(error, SetupError):
            kept = f"{len(journal.finished()):,} of {manifest.scenario.campaign.runs:,} runs"
            raise SetupError(
                f"{error} No run failed by it. {folder} has {kept}, and the same command resumes."
            ) from error
        raise


def _report(
    folder: Path,
    dispatcher: Dispatcher,
    code: OwnCode,
    started: float,
    runs: xr.Dataset,
    histories: xr.Dataset,
) -> None:
    from simlab.campaign.replays import keep_replays
    from simlab.report.pages import campaign_figures, write_campaign

    figures = campaign_figures(runs, histories, folder)
    explain_first_few(folder, dispatcher, code, runs, perf_counter() - started)
    keep_replays(folder, dispatcher, runs)
    write_campaign(runs, histories, figures, folder)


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
