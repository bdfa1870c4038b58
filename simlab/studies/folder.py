"""A study's folder: which study it is for, and the keeping of its earlier results."""

import json
import warnings
from itertools import count
from pathlib import Path
from typing import NamedTuple

import xarray as xr

from simlab.campaign.folder import MANIFEST, SUBJECT, require_same_scenario, require_unused
from simlab.campaign.recovery import readable
from simlab.results.storage import FORMAT_VERSION, require_known_format, scenario_of, write_bytes
from simlab.scenario import Scenario
from simlab.support.errors import InputError

_FILES = {
    "sweep": ("sweep.nc", "sweep.csv", "sweep.html", "sweep.png", "sweep.pdf"),
    "rare": ("rare.nc", "summary.json", "rare.html", "tail.png", "tail.pdf"),
    "sensitivity": tuple(f"sensitivity.{end}" for end in ("nc", "csv", "html", "png", "pdf")),
    "stability": (
        *(f"stability.{end}" for end in ("nc", "csv", "html")),
        *(f"{plot}.{end}" for plot in ("bode", "nichols") for end in ("png", "pdf")),
    ),
    "bench": tuple(f"bench.{end}" for end in ("nc", "csv", "tex", "html", "png", "pdf")),
}


class Subject(NamedTuple):
    """What a study's folder holds results of."""

    kind: str  # the name of the command
    scenario: Scenario | None = None  # the benchmark has its own
    varied: tuple[str, ...] = ()  # the keys of a sweep


def require_fit(folder: Path, subject: Subject) -> None:
    """Refuse, without touching it, a folder that holds another study.

    A sensitivity study may share the folder of a campaign, with which it has no file in common.
    """
    kind, scenario, varied = subject
    if (folder / SUBJECT).exists():
        held = _read_subject(folder / SUBJECT)
        if held.kind != kind:
            raise InputError(
                f"{folder} holds the results of simlab {held.kind}. Choose another --out."
            )
        if scenario and held.scenario:
            require_same_scenario(folder, held.scenario, scenario)
    elif kind != "sensitivity":
        require_unused(folder, (MANIFEST, *(name for each in _FILES.values() for name in each)))
    if scenario is None or (earlier := readable(folder / f"{kind}.nc")) is None:
        return
    require_same_scenario(folder, scenario_of(earlier), scenario)
    if varied and set(keys := earlier["verdict"].dims) != set(varied):
        raise InputError(
            f"{folder} holds a sweep of {' and '.join(map(str, keys))}. Choose another --out."
        )


def _read_subject(path: Path) -> Subject:
    try:
        about = json.loads(path.read_bytes())
        require_known_format(about["format_version"], path)
        is_bench = about["kind"] == "bench"
        return Subject(
            about["kind"], None if is_bench else Scenario.model_validate(about["scenario"])
        )
    except InputError:
        raise
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged. Restore it, or choose another --out.") from error


def claim(folder: Path, subject: Subject) -> None:
    """Check a folder again now that it is locked, and record a study that needs it alone."""
    require_fit(folder, subject)
    if subject.kind != "sensitivity":
        scenario = subject.scenario and subject.scenario.model_dump(mode="json", exclude_none=True)
        about = {"format_version": FORMAT_VERSION, "kind": subject.kind, "scenario": scenario}
        write_bytes(folder / SUBJECT, json.dumps(about, indent=1).encode())


def keep_earlier(folder: Path, found: xr.Dataset) -> None:
    """Move the study's result files to a new subfolder, unless they hold the values of `found`."""
    kind = found.attrs["kind"]
    names = [name for name in _FILES[kind] if (folder / name).exists()]
    earlier = readable(folder / f"{kind}.nc")
    if not names or (earlier is not None and earlier.equals(found)):
        return
    places = (folder / f"earlier-{number}" for number in count(1))
    place = next(each for each in places if not each.exists())
    place.mkdir()
    for name in reversed(names):  # the dataset goes last, so that a second try still sees it
        (folder / name).rename(place / name)
    warnings.warn(f"The earlier results in {folder} differ, and are now in {place}.", stacklevel=3)
