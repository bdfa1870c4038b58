"""Result files: their common attributes, atomic writing and reading."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import xarray as xr

from simlab._version import __version__
from simlab.errors import InputError
from simlab.scenario import Scenario

FORMAT_VERSION = 1


def provenance(kind: str, scenario: Scenario) -> dict[str, str | int]:
    """The attributes that every result file carries."""
    return {
        "kind": kind,
        "format_version": FORMAT_VERSION,
        "simlab_version": __version__,
        "scenario": scenario.model_dump_json(exclude_none=True),
    }


def scenario_of(dataset: xr.Dataset) -> Scenario:
    """The resolved scenario that a result came from. Imports and reads nothing that it names."""
    return Scenario.model_validate_json(dataset.attrs["scenario"])


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` only once it is written in full."""
    scratch = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def write_dataset(dataset: xr.Dataset, path: Path) -> None:
    with replacing(path) as scratch:
        dataset.to_netcdf(scratch, engine="h5netcdf")


def read_dataset(path: Path) -> xr.Dataset:
    try:
        dataset = xr.load_dataset(path, engine="h5netcdf", decode_timedelta=False)
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read as a NetCDF-4 file: {error}") from error
    if dataset.attrs.get("format_version", FORMAT_VERSION) > FORMAT_VERSION:
        raise InputError(f"{path} was written by a newer simlab. Upgrade simlab to open it.")
    return dataset
