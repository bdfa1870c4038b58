"""Result files: their datasets, atomic writing, and reading."""

import json
import os
import zlib
from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from simlab._version import __version__
from simlab.results.quantities import COMPONENTS, component_dimension, describe, quantity
from simlab.scenario import Scenario
from simlab.scenario.winds import wind_lines
from simlab.support.errors import Damaged, InputError, Locked

FORMAT_VERSION = 3
# A NetCDF file ends with these words and the CRC-32 of all before them. HDF5 ignores what follows
# its own end, and drops it if a program edits the file.
_CHECKSUM, _DIGITS = b"\nsimlab crc32 ", 8


def result_dataset(
    kind: str,
    scenario: Scenario,
    along: Mapping[Any, Mapping[str, Any]],
    scalars: Mapping[str, Any],
    **attributes: Any,
) -> xr.Dataset:
    """Return a result's dataset, with units, descriptions and the scenario.

    `along` maps a dimension, or a tuple of them, to the arrays that start with it.
    """
    variables = {}
    for leading, arrays in {**along, (): scalars}.items():
        for name, values in arrays.items():
            dimensions = (leading,) if isinstance(leading, str) else leading
            if np.ndim(values) > len(dimensions):
                dimensions = (*dimensions, component_dimension(name))
            variables[name] = xr.Variable(
                dimensions, _storable(values), attributes_of(name, scenario)
            )
    attributes = {
        "kind": kind,
        **{name: _storable(value) for name, value in attributes.items()},
        **({"wind_files": "\n".join(winds)} if (winds := wind_lines(scenario, kind)) else {}),
        "format_version": FORMAT_VERSION,
        "simlab_version": __version__,
        "scenario": scenario.model_dump_json(exclude_none=True),
    }
    dimensions = dict.fromkeys(name for each in variables.values() for name in each.dims)
    return xr.Dataset(variables, _labels(tuple(dimensions)), attributes)


def _storable(values: Any) -> Any:
    """NetCDF holds no NUL and no lone surrogate, so text has them as Python would write them."""
    if isinstance(values, str):
        return values.replace("\0", "\\x00").encode(errors="backslashreplace").decode()
    if isinstance(values, np.ndarray) and values.dtype.kind in "OU" and values.size:
        texts = list(map(_storable, values.ravel().tolist()))
        return np.array(texts, dtype=values.dtype.kind).reshape(values.shape)
    return values


def attributes_of(name: str, scenario: Scenario) -> dict[str, Any]:
    """Return the unit and the long name of a variable in this scenario's results."""
    attributes: dict[str, Any] = describe(quantity(name), scenario.units)
    if unit := scenario.loaded.units.get(name.removeprefix("between_nodes_")):
        attributes["units"] = unit
    if name == "phase":  # its names, by the CF conventions
        names = [phase.name.replace(" ", "_") for phase in scenario.phases]
        attributes |= {"flag_values": np.arange(len(names)), "flag_meanings": " ".join(names)}
    return attributes


def labelled(dataset: xr.Dataset) -> xr.Dataset:
    """Return the dataset with the names of the components along each vector dimension."""
    return dataset.assign_coords(_labels(tuple(dataset.dims)))


@cache  # making their indexes takes a quarter as long as a plan
def _labels(dimensions: tuple[Hashable, ...]) -> xr.Coordinates:
    attributes = {"units": "1", "long_name": "component"}
    names = [name for name in map(str, dimensions) if name in COMPONENTS]
    return xr.Coordinates({name: (name, list(COMPONENTS[name]), attributes) for name in names})


def scenario_of(dataset: xr.Dataset) -> Scenario:
    """Return the resolved scenario that a result came from. Nothing that it names is imported or
    read."""
    return Scenario.model_validate_json(dataset.attrs["scenario"])


def write_bytes(path: Path, content: bytes) -> None:
    """Write a file atomically: it holds its old content or all of the new, whenever the writing
    stops.

    Windows does not replace a file that a program has open. The content then goes beside it.
    """
    scratch = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    pending = path.with_name(f"{path.stem}.pending{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with scratch.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        try:
            scratch.replace(path)
        except OSError as error:
            scratch.replace(pending)
            raise Locked(
                f"{path} is out of date, since it cannot be replaced ({error.strerror or error}). "
                f"Its new content is in {pending.name}."
            ) from error
        with suppress(OSError):
            pending.unlink()
    finally:
        if scratch.is_file():
            scratch.unlink()


def write_each(*writers: Callable[[], object]) -> None:
    """Call them all, so that a locked file keeps no other from being written."""
    locked = []
    for write in writers:
        try:
            write()
        except Locked as error:
            locked.append(str(error))
    if locked:
        raise Locked(" ".join(locked))


def write_dataset(dataset: xr.Dataset, path: Path) -> None:
    """Write a dataset as NetCDF, atomically and with a checksum."""
    # HDF5 copes badly with a full disk, so it writes to memory and never sees one.
    content = bytes(dataset.to_netcdf(engine="h5netcdf"))
    write_bytes(path, content + _CHECKSUM + _digits(content))


def _digits(content: bytes | memoryview) -> bytes:
    return f"{zlib.crc32(content):0{_DIGITS}x}".encode()


def _fails_its_checksum(content: bytes) -> bool:
    """Return False for a file that has none."""
    end = len(content) - len(_CHECKSUM) - _DIGITS
    has_one = content[end:-_DIGITS] == _CHECKSUM
    return has_one and content[-_DIGITS:] != _digits(memoryview(content)[:end])


def flattened(dataset: xr.Dataset, dimension: str) -> pd.DataFrame:
    """Return the variables along one dimension, with a column such as position.up for each
    component."""
    columns = {}
    for name, variable in dataset.variables.items():
        if variable.dims == (dimension,):
            columns[name] = variable.values
        elif variable.ndim == 2 and variable.dims[0] == dimension:
            for index, label in enumerate(dataset[variable.dims[1]].values):
                columns[f"{name}.{label}"] = variable.values[:, index]
    first = [name for name in (dimension, "time") if name in columns]
    return pd.DataFrame({name: columns[name] for name in (*first, *columns)})


def write_table(table: pd.DataFrame, path: Path) -> None:
    """Write a table as CSV in which a spreadsheet finds no formula."""

    def as_text(cell: Any) -> Any:
        is_formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{cell}" if is_formula else cell

    texts = [name for name in table if not pd.api.types.is_numeric_dtype(table[name])]
    safe = table.assign(**{name: table[name].map(as_text) for name in texts})
    text = safe.to_csv(index=False, lineterminator="\n")
    write_bytes(path, text.encode("utf-8" if text.isascii() else "utf-8-sig"))


def read_dataset(path: Path) -> xr.Dataset:
    """Read a NetCDF file. Its checksum comes first, since damage can crash or hang HDF5."""
    if not path.is_file():
        raise InputError(f"Cannot read {path}: there is no such file.")
    remedy = "Restore it, or write it again with the command that made it."
    if _fails_its_checksum(path.read_bytes()):
        raise Damaged(f"Cannot read {path}: it is damaged, and fails its checksum. {remedy}")
    try:
        dataset = xr.load_dataset(path, decode_timedelta=False, decode_times=False)
        if {"format_version", "scenario"} <= dataset.attrs.keys():
            json.loads(dataset.attrs["scenario"].encode())
    except Exception as error:  # HDF5 and its wrappers raise errors of every kind on damage
        raise Damaged(f"Cannot read {path}: it is not a whole NetCDF file. {remedy}") from error
    require_known_format(dataset.attrs.get("format_version"), path)
    return dataset


def require_known_format(version: object, path: Path) -> None:
    """Refuse a file whose format is newer than this release knows."""
    if isinstance(version, int | np.integer) and version > FORMAT_VERSION:
        raise InputError(f"{path} has format version {version}. Upgrade simlab to open it.")
