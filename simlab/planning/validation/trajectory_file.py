"""Trajectories from any tool, as a dataset, a NetCDF file or a CSV."""

from pathlib import Path

import numpy as np
import xarray as xr

from simlab.arrays import Array
from simlab.errors import InputError
from simlab.model.geometry import length
from simlab.model.state import ATTITUDE, MASS, RATE
from simlab.quantities import COMPONENTS, component_dimension
from simlab.scenario.keys import did_you_mean
from simlab.scenario.tables.sheets import read_sheet
from simlab.storage import read_dataset

MOST_ROWS = 100_000

_VECTORS = ("position", "velocity", "attitude", "rate_deg", "thrust")
COLUMNS = (
    "time",
    "mass",
    *(f"{name}.{label}" for name in _VECTORS for label in COMPONENTS[component_dimension(name)]),
)
_EXPECTED = f"The columns are {', '.join(COLUMNS)}."


def read_trajectory(source: xr.Dataset | str | Path) -> tuple[Array, Array]:
    """The times and the points, with unit quaternions."""
    if isinstance(source, xr.Dataset):
        table = _from_dataset(source, "The trajectory")
        source = "The trajectory"
    elif Path(source).suffix.lower() in (".nc", ".nc4", ".h5"):
        table = _from_dataset(read_dataset(Path(source)), source)
    else:
        table = _from_csv(Path(source))
    if not 2 <= len(table) <= MOST_ROWS:
        raise InputError(f"{source} has {len(table):,} rows. It needs 2 to {MOST_ROWS:,}.")
    times, points = table[:, 0].copy(), table[:, 1:].copy()
    norms = length(points[:, ATTITUDE])
    wrong = {
        "every value must be a finite number": ~np.isfinite(table).all(axis=1),
        "time must rise from row to row": np.diff(times, prepend=-np.inf) <= 0,
        "mass must be above 0": points[:, MASS] <= 0,
        "attitude must be a quaternion of norm 1": np.abs(norms - 1) > 0.01,
    }
    for rule, rows in wrong.items():
        if rows.any():
            row = int(rows.argmax())
            raise InputError(f"{source}, row {row + 1} of the data (time {times[row]:g}): {rule}.")
    points[:, ATTITUDE] /= norms[:, None]
    points[:, RATE] = np.radians(points[:, RATE])
    return times, points


def _from_dataset(dataset: xr.Dataset, source: object) -> Array:
    names = ("time", "mass", *_VECTORS)
    try:
        table = np.column_stack([dataset[name].values for name in names]).astype(float)
    except (KeyError, ValueError, TypeError):
        table = np.empty((0, 0))
    if table.shape[1] != len(COLUMNS):
        raise InputError(f"{source} needs the variables {', '.join(names)}, each with time first.")
    return table


def _from_csv(path: Path) -> Array:
    def spelt(name: str) -> str:
        return name.replace("_", ".").replace(" ", ".")

    wanted = {spelt(column): column for column in COLUMNS}
    sheet = read_sheet(path, lambda row: len(wanted.keys() & map(spelt, row)) >= 2, _EXPECTED)
    found = {wanted[spelt(name)]: name for name in sheet.header if spelt(name) in wanted}
    spare = [name for name in sheet.header if name not in found.values()]
    if missing := [column for column in COLUMNS if column not in found]:
        hint = did_you_mean(missing[0], spare).replace("Did you mean", "Is it the column")
        raise InputError(f"{path} lacks the columns {', '.join(missing)}.{hint} {_EXPECTED}")
    return np.column_stack([sheet.numbers(found[column]) for column in COLUMNS])
