"""Finished runs from a folder whose journal is missing, behind `runs.nc`, or damaged.

A run is stored twice: in the journal, and in `runs.nc` with `histories.nc`. Either restores the
other, and a run that neither has is flown again.
"""

import warnings
from collections.abc import Collection, Iterator
from contextlib import closing, suppress
from itertools import count
from pathlib import Path

import pandas as pd
import xarray as xr

from simlab.campaign.database import naming_errors
from simlab.campaign.datasets import entries_of, history_rows
from simlab.campaign.journal import JOURNAL, Entry, Journal, opened_journal
from simlab.results.quantities import OUTCOMES, is_metric
from simlab.results.storage import read_dataset
from simlab.scenario import Scenario
from simlab.scenario.sampling import Sampler
from simlab.support.errors import Damaged

_SUFFIXES = ("", "-wal", "-shm", "-journal")  # of the files that make up one SQLite database


def readable(path: Path) -> xr.Dataset | None:
    """Return a result file's dataset, or None if it is missing or damaged."""
    with suppress(Damaged):
        return read_dataset(path) if path.exists() else None
    return None


def journal_fault(folder: Path, scenario: Scenario, published: xr.Dataset | None) -> str:
    """Say what is wrong with the journal, or return "" if it is sound and has all `published`."""
    finished, keys = set(), Sampler(scenario).values(0).keys()
    if (folder / JOURNAL).exists():
        try:
            with opened_journal(folder, writes=False) as journal:
                journal.verify()
                for entry in journal.entries():
                    if entry.values.keys() != keys or not _has_known_names(entry, scenario.metrics):
                        return "is damaged"
                    finished.add(entry.run)
        except Damaged:
            return "is damaged"
    if published is not None and (lacking := set(published["run"].values.tolist()) - finished):
        return f"lacks {len(lacking):,} finished {'run' if len(lacking) == 1 else 'runs'}"
    return ""


def _has_known_names(entry: Entry, own: Collection[str]) -> bool:
    """Check an entry for damage that only a checksum would show, which older journals lack."""
    return entry.outcome in OUTCOMES and all(is_metric(name, own) for name in entry.metrics)


def gather(folder: Path, scenario: Scenario, published: xr.Dataset | None, into: Journal) -> None:
    """Add every run that can be read from the folder's journal, or else from its result files."""
    from_files = {} if published is None else {each.run: each for each in entries_of(published)}
    histories = readable(folder / "histories.nc")
    rows = {} if histories is None else history_rows(scenario, histories)
    keys = Sampler(scenario).values(0).keys()
    for entry, history in _salvaged(folder, scenario.campaign.runs):
        if entry.values.keys() == keys and _has_known_names(entry, scenario.metrics):
            from_files.pop(entry.run, None)
            into.add_entry(entry, history or rows.get(entry.run, b""))
    for run, entry in from_files.items():
        into.add_entry(entry, rows.get(run, b""))


def _salvaged(folder: Path, planned: int) -> Iterator[tuple[Entry, bytes]]:
    if (folder / JOURNAL).exists():
        with suppress(Damaged), opened_journal(folder, writes=False) as journal:
            yield from journal.salvage(planned)


def restore_journal(folder: Path, scenario: Scenario, published: xr.Dataset | None) -> None:
    """Give a locked folder a sound journal with every run that can be read. The old one is kept."""
    path, scratch = folder / JOURNAL, folder / f".{JOURNAL}.tmp"
    if not (fault := journal_fault(folder, scenario, published)):
        if published is None:
            _require_no_loss(folder, _finished(folder))
        return
    try:
        _delete(scratch)
        with naming_errors(scratch, "Delete it."), closing(Journal(scratch)) as journal:
            gather(folder, scenario, published, journal)
            kept = len(journal.finished())
        if published is None:
            _require_no_loss(folder, kept)
        names = (f"journal.damaged-{number}.sqlite" for number in count(1))
        old = next(name for name in names if not (folder / name).exists())
        for suffix in _SUFFIXES:
            with suppress(FileNotFoundError):
                (folder / f"{JOURNAL}{suffix}").rename(folder / f"{old}{suffix}")
        scratch.replace(path)
    finally:
        _delete(scratch)
    moved = f" The old file is now {old}." if (folder / old).exists() else ""
    warnings.warn(
        f"{path} {fault}. It was rebuilt with the {kept:,} runs that could be read from it and "
        f"from runs.nc, and any others are flown again.{moved}",
        stacklevel=3,
    )


def _finished(folder: Path) -> int:
    if not (folder / JOURNAL).exists():
        return 0
    with opened_journal(folder, writes=False) as journal:
        return len(journal.finished())


def _delete(database: Path) -> None:
    for suffix in _SUFFIXES:
        database.with_name(database.name + suffix).unlink(missing_ok=True)


def _require_no_loss(folder: Path, kept: int) -> None:
    """Refuse, where `runs.nc` cannot be read, to replace what may be the last copy of some runs."""
    listed = 0
    with suppress(OSError, ValueError):
        listed = len(pd.read_csv(folder / "runs.csv", usecols=[0], encoding_errors="replace"))
    if listed > kept or (not kept and (folder / "runs.nc").exists()):
        raise Damaged(
            f"{folder / JOURNAL} has only {kept:,} readable runs, and runs.nc is damaged or "
            "missing, so going on could overwrite the last copy of others. Restore either file, or "
            "move runs.nc and runs.csv elsewhere to fly those runs again."
        )
