"""Trajectories from any tool, as a dataset, a NetCDF file or a CSV."""

from pathlib import Path

import numpy as np
import xarray as xr

from simlab.arrays import Array, Indices
from simlab.errors import InputError
from simlab.model.geometry import length
from simlab.model.state import ATTITUDE, MASS, POINT, RATE
from simlab.planning.problem import Problem
from simlab.planning.trajectory import Trajectory
from simlab.planning.validation.row_phases import Labels, in_its_phases
from simlab.quantities import COMPONENTS, component_dimension
from simlab.scenario.keys import did_you_mean
from simlab.scenario.tables.sheets import read_sheet
from simlab.storage import read_dataset

MOST_ROWS = 100_000

_VECTORS = ("position", "velocity", "attitude", "rate_deg", "thrust", "torque")
COLUMNS = (
    "time",
    "mass",
    *(f"{name}.{label}" for name in _VECTORS for label in COMPONENTS[component_dimension(name)]),
)
_WITHOUT_TORQUE = COLUMNS[:-3]


def read_trajectory(
    source: xr.Dataset | str | Path, problem: Problem
) -> tuple[Trajectory, Indices]:
    """With unit quaternions, and with its phases apart. Also returns the node of each row."""
    torqued = problem.scenario.rcs is not None
    if isinstance(source, xr.Dataset):
        table, labels = _from_dataset(source, "The trajectory", torqued)
        source = "The trajectory"
    elif Path(source).suffix.lower() in (".nc", ".nc4", ".h5"):
        table, labels = _from_dataset(read_dataset(Path(source)), source, torqued)
    else:
        table, labels = _from_csv(Path(source), torqued, phased=len(problem.phases) > 1)
    if not 2 <= len(table) <= MOST_ROWS:
        raise InputError(f"{source} has {len(table):,} rows. It needs 2 to {MOST_ROWS:,}.")
    times, points = table[:, 0].copy(), np.zeros((len(table), POINT))
    points[:, : table.shape[1] - 1] = table[:, 1:]
    norms = length(points[:, ATTITUDE])
    steps = np.diff(times, prepend=-np.inf)
    wrong = {
        "every value must be a finite number": ~np.isfinite(table).all(axis=1),
        "time must rise from row to row": steps < 0 if len(problem.phases) > 1 else steps <= 0,
        "mass must be above 0": points[:, MASS] <= 0,
        "attitude must be a quaternion of norm 1": np.abs(norms - 1) > 0.01,
    }
    for rule, rows in wrong.items():
        if rows.any():
            row = int(rows.argmax())
            raise InputError(f"{source}, row {row + 1} of the data (time {times[row]:g}): {rule}.")
    points[:, ATTITUDE] /= norms[:, None]
    points[:, RATE] = np.radians(points[:, RATE])
    return in_its_phases(problem, times, points, labels, str(source))


def _from_dataset(dataset: xr.Dataset, source: object, torqued: bool) -> tuple[Array, Labels]:
    torqued = torqued or "torque" in dataset
    names = ("time", "mass", *(_VECTORS if torqued else _VECTORS[:-1]))
    try:
        table = np.column_stack([dataset[name].values for name in names]).astype(float)
    except (KeyError, ValueError, TypeError):
        table = np.empty((0, 0))
    if table.shape[1] != len(COLUMNS if torqued else _WITHOUT_TORQUE):
        raise InputError(f"{source} needs the variables {', '.join(names)}, each with time first.")
    return table, list(map(str, np.ravel(dataset["phase"].values))) if "phase" in dataset else None


def _from_csv(path: Path, torqued: bool, phased: bool) -> tuple[Array, Labels]:
    def spelt(name: str) -> str:
        return name.replace("_", ".").replace(" ", ".")

    wanted = {spelt(column): column for column in COLUMNS}
    expected = f"The columns are {', '.join(COLUMNS if torqued else _WITHOUT_TORQUE)}."
    sheet = read_sheet(path, lambda row: len(wanted.keys() & map(spelt, row)) >= 2, expected)
    found = {wanted[spelt(name)]: name for name in sheet.header if spelt(name) in wanted}
    spare = [name for name in sheet.header if name not in found.values()]
    needed = COLUMNS if torqued or found.keys() >= set(COLUMNS) else _WITHOUT_TORQUE
    if missing := [column for column in needed if column not in found]:
        hint = did_you_mean(missing[0], spare).replace("Did you mean", "Is it the column")
        raise InputError(f"{path} lacks the columns {', '.join(missing)}.{hint} {expected}")
    table = np.column_stack([sheet.numbers(found[column]) for column in needed])
    return table, sheet.texts("phase") if "phase" in sheet.header and phased else None
