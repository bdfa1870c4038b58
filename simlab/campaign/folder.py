"""A campaign folder: whose it is, who may write to it, and what it holds."""

import json
import platform
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr
from filelock import FileLock, Timeout

from simlab._version import __version__
from simlab.analysis.verdicts import summary_of
from simlab.campaign.datasets import histories_dataset, runs_dataset
from simlab.campaign.journal import Journal
from simlab.errors import InputError
from simlab.scenario import Scenario
from simlab.storage import (
    FORMAT_VERSION,
    flattened,
    read_dataset,
    require_known_format,
    write_bytes,
    write_dataset,
    write_table,
)

MANIFEST, JOURNAL, LOCK = "campaign.json", "journal.sqlite", ".lock"
_OURS = ("runs.nc", "runs.csv", "histories.nc", "summary.json", "report.html", "figures", JOURNAL)


class Manifest(NamedTuple):
    scenario: Scenario  # with the planned runs and the seed
    version: str
    complete: bool  # every planned run is in the result files


def read_manifest(folder: Path) -> Manifest:
    path = folder / MANIFEST
    if not path.is_file():
        raise InputError(
            f"{folder} is not a campaign folder: it has no {MANIFEST}. Make one with simlab run."
        )
    try:
        data = json.loads(path.read_bytes())
        require_known_format(data["format_version"], path)
        return Manifest(
            Scenario.model_validate(data["scenario"]), data["simlab_version"], data["complete"]
        )
    except InputError:
        raise
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{path} is damaged. Restore it, or run the campaign into a new folder."
        ) from error


def write_manifest(folder: Path, scenario: Scenario, complete: bool) -> None:
    data = {
        "format_version": FORMAT_VERSION,
        "simlab_version": __version__,
        "complete": complete,
        "scenario": scenario.model_dump(mode="json", exclude_none=True),
    }
    write_bytes(folder / MANIFEST, json.dumps(data, indent=1).encode())


def require_fit(folder: Path, scenario: Scenario) -> None:
    """Refuse, without touching it, a folder that holds anything but this campaign."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give --out a folder.")
    if not (folder / MANIFEST).exists():
        if taken := [name for name in _OURS if (folder / name).exists()]:
            raise InputError(
                f"{folder} already holds {taken[0]}, from something else. Choose another --out."
            )
        return
    held = read_manifest(folder)
    # Versions that differ only in their last number fly alike, but for rounding.
    if held.version.split(".")[:2] != __version__.split(".")[:2]:
        raise InputError(
            f"{folder} was flown by simlab {held.version}, and runs of {__version__} may differ. "
            "It still opens, and simlab report works on it; to fly, choose another --out."
        )
    free = {"campaign.run_timeout_seconds"}
    if scenario.campaign.sampling != "latin-hypercube":  # its design depends on its size
        free.add("campaign.runs")
    before, now = (
        dict(_leaves(each.model_dump(mode="json", exclude_none=True)))
        for each in (held.scenario, scenario)
    )
    changed = sorted(
        key for key in (before.keys() | now.keys()) - free if before.get(key) != now.get(key)
    )
    changed.sort(key=lambda key: key.endswith((".known", ".relative")))
    if changed:
        details = [
            f"{key} is {str(before.get(key, 'absent'))[:60]} there and "
            f"{str(now.get(key, 'absent'))[:60]} here"
            for key in changed
        ]
        hint = " A Latin hypercube cannot be extended." if changed == ["campaign.runs"] else ""
        raise InputError(
            f"{folder} holds a different campaign: {'; '.join(details[:5])}.{hint} Choose another "
            "--out."
        )


def _leaves(data: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in data.items():
        if isinstance(value, dict):
            yield from _leaves(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """The operating system holds the lock, so it ends with the process however that ends."""
    folder.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(folder / LOCK).acquire(timeout=0)
    except Timeout as error:
        raise InputError(
            f"Another process is writing to {folder}. Wait for it, or choose another --out."
        ) from error
    with lock:
        yield


@contextmanager
def opened_journal(folder: Path) -> Iterator[Journal]:
    try:
        with closing(Journal(folder / JOURNAL)) as journal:
            yield journal
    except sqlite3.OperationalError as error:
        raise OSError(f"{folder / JOURNAL}: {error}") from error
    except sqlite3.DatabaseError as error:
        raise InputError(
            f"{folder / JOURNAL} is damaged ({error}). Delete it to fly the runs again."
        ) from error


def _libraries() -> str:
    """The versions that a flight's last digits depend on."""
    names = ("numpy", "scipy", "numba", "qoco", "clarabel")
    return ", ".join(
        [f"Python {platform.python_version()}", *(f"{name} {version(name)}" for name in names)]
    )


def publish(folder: Path, scenario: Scenario, journal: Journal) -> tuple[xr.Dataset, xr.Dataset]:
    """Write the result files from the journal. Returns the runs and the histories."""
    runs = runs_dataset(scenario, journal.entries(), _libraries())
    histories = histories_dataset(scenario, runs, journal.histories())
    write_bytes(
        folder / "summary.json", json.dumps(summary_of(runs), indent=1, allow_nan=False).encode()
    )
    write_dataset(runs, folder / "runs.nc")
    write_dataset(histories, folder / "histories.nc")
    table = flattened(runs, "run")
    write_table(table.assign(campaign_complete=bool(runs.attrs["complete"])), folder / "runs.csv")
    return runs, histories


def open_campaign(folder: Path) -> tuple[xr.Dataset, xr.Dataset]:
    """The runs and the histories. Those of a campaign that was cut short come from its journal."""
    is_bare = (folder / "runs.nc").is_file() and not (folder / MANIFEST).exists()
    if is_bare or (manifest := read_manifest(folder)).complete or not (folder / JOURNAL).exists():
        return read_dataset(folder / "runs.nc"), read_dataset(folder / "histories.nc")
    with opened_journal(folder) as journal:
        runs = runs_dataset(manifest.scenario, journal.entries(), _libraries())
        return runs, histories_dataset(manifest.scenario, runs, journal.histories())


def open_results(path: str | Path) -> xr.Dataset:
    """The runs of a campaign folder, or any one result file. Nothing named in them is imported.

    The attribute `complete` is 0 for a campaign with runs still to fly.
    """
    path = Path(path)
    return open_campaign(path)[0] if path.is_dir() else read_dataset(path)
