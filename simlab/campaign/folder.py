"""A campaign folder: whose it is, who may write to it, and what it holds."""

import json
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr

from simlab._version import __version__
from simlab.analysis.verdicts import has_crashed, summary_of
from simlab.campaign.datasets import histories_dataset, runs_dataset
from simlab.campaign.journal import JOURNAL, Journal, opened_journal
from simlab.campaign.own_code import changed
from simlab.campaign.recovery import gather, journal_fault, readable, restore_journal
from simlab.results.quantities import EXPLANATION, REPLAYS
from simlab.results.storage import (
    FORMAT_VERSION,
    flattened,
    read_dataset,
    require_known_format,
    scenario_of,
    write_bytes,
    write_dataset,
    write_each,
    write_table,
)
from simlab.scenario import Scenario
from simlab.support.errors import Damaged, InputError
from simlab.support.paths import expanded

SUBJECT = "study.json"  # in the place of the manifest, in the folder of most studies
MANIFEST = "campaign.json"
_OURS = (
    "runs.nc",
    "runs.csv",
    "histories.nc",
    "summary.json",
    "report.html",
    "figures",
    REPLAYS,
    JOURNAL,
)


class Manifest(NamedTuple):
    """What `campaign.json` holds: the scenario, the digests of the user's code, and the state."""

    scenario: Scenario  # with the planned runs and the seed
    own_code: dict[str, str]  # the digest of each of the user's modules
    complete: bool = False  # every planned run is in runs.nc and histories.nc
    version: str = __version__


def read_manifest(folder: Path) -> Manifest:
    """Read a campaign folder's `campaign.json`."""
    path = folder / MANIFEST
    if not path.is_file():
        raise InputError(
            f"{folder} is not a campaign folder: it has no {MANIFEST}. Make one with simlab run."
        )
    try:
        data = json.loads(path.read_bytes())
        require_known_format(data["format_version"], path)
        scenario, code = Scenario.model_validate(data["scenario"]), dict(data.get("own_code", {}))
        return Manifest(scenario, code, data["complete"], data["simlab_version"])
    except InputError:
        raise
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{path} is damaged. Restore it, or run the campaign into a new folder."
        ) from error


def write_manifest(folder: Path, manifest: Manifest) -> None:
    """Write a campaign folder's `campaign.json`."""
    data = {
        "format_version": FORMAT_VERSION,
        "simlab_version": manifest.version,
        "complete": manifest.complete,
        "own_code": manifest.own_code,
        "scenario": manifest.scenario.model_dump(mode="json", exclude_none=True),
    }
    write_bytes(folder / MANIFEST, json.dumps(data, indent=1).encode())


def require_fit(folder: Path, manifest: Manifest) -> None:
    """Refuse, without touching it, a folder that holds anything but this campaign."""
    if not (folder / MANIFEST).exists():
        require_unused(folder, (EXPLANATION, SUBJECT))
        return
    held = read_manifest(folder)
    # Versions that differ only in their last number fly alike, but for rounding.
    if held.version.split(".")[:2] != __version__.split(".")[:2]:
        raise InputError(
            f"{folder} was flown by simlab {held.version}, and runs of {__version__} may differ. "
            "It still opens, and simlab report works on it; to fly, choose another --out."
        )
    require_same_scenario(folder, held.scenario, manifest.scenario)
    if (modules := changed(held.own_code, manifest.own_code)) and _has_runs(folder):
        raise InputError(
            f"{folder} was flown with other code in {', '.join(modules)}, and one campaign cannot "
            "mix the two. Restore that code, or choose another --out."
        )


def require_unused(folder: Path, more: tuple[str, ...]) -> None:
    """Refuse a folder that has any of a campaign's results, or any of these other files."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give --out a folder.")
    if taken := [name for name in (*_OURS, *more) if (folder / name).exists()]:
        raise InputError(
            f"{folder} already holds {taken[0]}, from something else. Choose another --out."
        )


def _has_runs(folder: Path) -> bool:
    if (runs := readable(folder / "runs.nc")) is not None and runs.sizes["run"]:
        return True
    try:
        if (folder / JOURNAL).exists():
            with opened_journal(folder, writes=False) as journal:
                journal.verify()
                return bool(journal.finished())
    except Damaged:
        return True
    return False


def require_same_scenario(folder: Path, held: Scenario, scenario: Scenario) -> None:
    """Refuse to add runs of one scenario to a folder that holds those of another."""
    free = {"campaign.run_timeout_seconds"}
    if scenario.campaign.sampling != "latin-hypercube":  # its design depends on its size
        free.add("campaign.runs")
    # These change nothing that is flown.
    words: Any = {"loaded": {"wind": {"__all__": {"source"}}, "paths": True}}
    before, now = (
        dict(_leaves(each.model_dump(mode="json", exclude_none=True, exclude=words)))
        for each in (held, scenario)
    )
    keys = sorted(
        key for key in (before.keys() | now.keys()) - free if before.get(key) != now.get(key)
    )
    keys.sort(key=lambda key: key.endswith((".known", ".relative")))
    if keys:
        details = [
            f"{key} is {str(before.get(key, 'absent'))[:60]} there and "
            f"{str(now.get(key, 'absent'))[:60]} here"
            for key in keys
        ]
        hint = " A Latin hypercube cannot be extended." if keys == ["campaign.runs"] else ""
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


def restore_runs(folder: Path) -> None:
    """Make sure that the journal of a locked folder has every run that the folder holds."""
    held, published = read_manifest(folder).scenario, readable(folder / "runs.nc")
    if published is not None:
        require_same_scenario(folder / "runs.nc", scenario_of(published), held)
    restore_journal(folder, held, published)


def results_in(folder: Path, manifest: Manifest, journal: Journal) -> tuple[xr.Dataset, xr.Dataset]:
    """Return the runs and the histories, from the journal."""
    runs = runs_dataset(manifest.scenario, journal.entries(), _earlier_libraries(folder, journal))
    runs.attrs |= {"simlab_version": manifest.version, "own_code": json.dumps(manifest.own_code)}
    return runs, histories_dataset(manifest.scenario, runs, journal.histories())


def _earlier_libraries(folder: Path, journal: Journal) -> str:
    """An older journal has no versions, and those of its runs are only in `runs.nc`."""
    first = next(journal.entries(), None)
    with suppress(InputError, KeyError):
        if first is not None and not first.libraries:
            return str(read_dataset(folder / "runs.nc").attrs["libraries"]).split("\n")[0]
    return "libraries that were not recorded"


def publish(folder: Path, manifest: Manifest, runs: xr.Dataset, histories: xr.Dataset) -> None:
    """Write the result files. One that is locked keeps no other from being written."""
    complete = bool(runs.attrs["complete"])

    def write_datasets() -> None:
        write_each(
            partial(write_dataset, runs, folder / "runs.nc"),
            partial(write_dataset, histories, folder / "histories.nc"),
        )
        if complete:  # until it says so, readers go by the journal
            write_manifest(folder, manifest._replace(complete=True))

    summary = json.dumps(summary_of(runs), indent=1, allow_nan=False).encode()
    table = flattened(runs, "run").assign(crashed=has_crashed(runs), campaign_complete=complete)
    write_each(
        partial(write_bytes, folder / "summary.json", summary),
        partial(write_table, table, folder / "runs.csv"),
        write_datasets,
    )


def open_campaign(folder: Path) -> tuple[xr.Dataset, xr.Dataset]:
    """Return the runs and the histories. They come from the journal if the campaign was cut short,
    or if a result file is missing or damaged."""
    is_bare = (folder / "runs.nc").is_file() and not (folder / MANIFEST).exists()
    manifest = None if is_bare else read_manifest(folder)
    if manifest is None or not (folder / JOURNAL).exists():
        return read_dataset(folder / "runs.nc"), read_dataset(folder / "histories.nc")
    runs, unreadable = readable(folder / "runs.nc"), []
    if manifest.complete:
        histories = readable(folder / "histories.nc")
        if runs is not None and histories is not None:
            return runs, histories
        unreadable = [f"{folder / ('runs.nc' if runs is None else 'histories.nc')} cannot be read"]
    with ExitStack() as stack:
        if fault := journal_fault(folder, manifest.scenario, runs):
            unreadable.append(f"{folder / JOURNAL} {fault}")
            journal = stack.enter_context(closing(Journal(":memory:")))
            gather(folder, manifest.scenario, runs, journal)
        else:
            journal = stack.enter_context(opened_journal(folder, writes=False))
        results = results_in(folder, manifest, journal)
    if unreadable:
        count, faults = results[0].sizes["run"], ", and ".join(unreadable)
        if not count:
            raise Damaged(f"{faults}. No run is left: restore the folder, or fly it again.")
        warnings.warn(
            f"{faults}. {count:,} of {manifest.scenario.campaign.runs:,} runs were read from the "
            "other files. The command that flew the campaign repairs the folder.",
            stacklevel=3,
        )
    return results


def open_results(path: str | Path) -> xr.Dataset:
    """Open the results in a folder, or in any one result file. Nothing named in them is imported.

    The attribute `complete` is 0 for a campaign with runs still to fly.
    """
    path = expanded(path)
    if (path / SUBJECT).exists():
        found = [
            path / name for name in ("sweep.nc", "rare.nc", "bench.nc") if (path / name).exists()
        ]
        if not found:
            raise InputError(f"{path} holds a study that was cut short. Its command resumes it.")
        path = found[0]
    elif (path / "stability.nc").exists() and not (path / MANIFEST).exists():
        path = path / "stability.nc"
    return open_campaign(path)[0] if path.is_dir() else read_dataset(path)
