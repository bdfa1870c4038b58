"""Trajectories from any tool: a CSV, a NetCDF file, a dataset or a DataFrame."""

from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from simlab.model.geometry import length
from simlab.model.state import ATTITUDE, CONTROL, FINS, MASS, POINT, RATE, TORQUE
from simlab.planning.validation.frames import from_dataframe, from_dataset
from simlab.planning.validation.row_phases import Labels
from simlab.planning.validation.trajectory_columns import COLUMNS, roles_of
from simlab.results.storage import read_dataset
from simlab.scenario import Scenario
from simlab.scenario.keys import did_you_mean
from simlab.scenario.tables.columns import Columns, Role, columns_for, read_column
from simlab.scenario.tables.sheets import read_sheet
from simlab.support.arrays import Array
from simlab.support.errors import InputError
from simlab.support.paths import expanded

Source: TypeAlias = xr.Dataset | pd.DataFrame | str | Path

MOST_ROWS = 100_000

_ALWAYS = COLUMNS[: 1 + TORQUE.start]
_TORQUE, _FINS = (COLUMNS[1:][part] for part in (TORQUE, FINS))


class Rows(NamedTuple):
    """As the source has them, in the scenario's units and with unit quaternions."""

    source: str
    times: Array
    points: Array
    labels: Labels


def read_rows(source: Source, scenario: Scenario, hold: str) -> Rows:
    """Read a trajectory's rows from a file, a dataset or a DataFrame, in simlab's own units."""
    optional = ((_TORQUE, scenario.rcs is not None), (_FINS, scenario.fins is not None))
    own = [*_ALWAYS, *(name for names, has in optional if has for name in names)]
    expected = f"The columns are {', '.join(own)}."
    table = _opened(source, scenario, expected)
    found = _found(table.header, scenario)
    needed = [*_ALWAYS]
    needed += [
        name for names, has in optional if has or found.keys() >= set(names) for name in names
    ]
    if missing := [column for column in needed if column not in found]:
        used = {name for role, _ in found.values() for name in columns_for(table.header, role)}
        spare = [name for name in table.header if name not in used]
        hint = did_you_mean(missing[0], spare).replace("Did you mean", "Is it the column")
        unused = f" It has {', '.join(spare)}, which are not used." if any(spare) else ""
        raise InputError(
            f"{table.path} lacks the columns {', '.join(missing)}.{hint}{unused} {expected}"
        )
    # A zero-order hold never applies the last row's control, so that may be left out.
    may_lack = ("thrust", "torque", "fins") if hold == "zero" else ()
    values = np.column_stack(
        [_values(table, *found[column], column.startswith(may_lack)) for column in needed]
    )
    if not 2 <= len(values) <= MOST_ROWS:
        raise InputError(f"{table.path} has {len(values):,} rows. It needs 2 to {MOST_ROWS:,}.")
    times, points = values[:, 0].copy(), np.zeros((len(values), POINT))
    points[:, [COLUMNS.index(column) - 1 for column in needed[1:]]] = values[:, 1:]
    if may_lack:
        points[-1, CONTROL] = np.nan_to_num(points[-1, CONTROL])
    _require_sense(table.path, times, points)
    points[:, ATTITUDE] /= length(points[:, ATTITUDE])[:, None]
    points[:, RATE], points[:, FINS] = np.radians(points[:, RATE]), np.radians(points[:, FINS])
    labels = table.texts("phase") if "phase" in table.header else None
    return Rows(str(table.path), times, points, labels)


def _opened(source: Source, scenario: Scenario, expected: str) -> Columns:
    phases = [phase.name for phase in scenario.phases]
    if isinstance(source, pd.DataFrame):
        return from_dataframe(source)
    if isinstance(source, xr.Dataset):
        return from_dataset(source, "The trajectory", phases)
    path = expanded(source)
    if path.suffix.lower() in (".nc", ".nc4", ".h5"):
        return from_dataset(read_dataset(path), str(path), phases)
    sheet = read_sheet(path, lambda row: len(_found(row, scenario)) >= 2, expected, phases)
    sheet.warn_of_commented_rows()
    return sheet


def _found(header: list[str], scenario: Scenario) -> dict[str, tuple[Role, float]]:
    """For each of `COLUMNS` that the header has, the role that finds it, and its sign."""
    return {
        column: ways[0]
        for column, options in roles_of(scenario.units).items()
        if (ways := [(role, sign) for role, sign in options if columns_for(header, role)])
    }


def _values(table: Columns, role: Role, sign: float, blanks: bool) -> Array:
    column = read_column(table, role, blanks)
    if (
        (unit := column.unit.name) in ("deg/s", "deg")
        and not column.stated
        and "deg" not in column.name
    ):
        raise InputError(
            f"{table.path}: the column {column.name} does not give its unit. Name it "
            f"{column.name} ({unit.replace('deg', 'rad')}) or {column.name} ({unit}), or give it a "
            "units attribute."
        )
    return sign * column.values + 0.0


def _require_sense(source: object, times: Array, points: Array) -> None:
    steps = np.diff(times, prepend=-np.inf)
    wrong = {
        "every value must be a finite number": ~np.isfinite(points.sum(axis=1) + times),
        "time must rise from row to row, or repeat at a step": (steps < 0) | (np.ptp(times) == 0),
        "mass must be above 0": points[:, MASS] <= 0,
        "attitude must be a quaternion of norm 1": np.abs(length(points[:, ATTITUDE]) - 1) > 0.01,
    }
    for rule, rows in wrong.items():
        if rows.any():
            row = int(rows.argmax())
            raise InputError(f"{source}, row {row + 1} of the data (time {times[row]:g}): {rule}.")
