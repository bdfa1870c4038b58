"""A DataFrame or a dataset as plain columns, by its own labels and units."""

import re
import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from simlab.planning.validation.row_phases import comparable
from simlab.planning.validation.trajectory_columns import LABELS, VECTORS, roles_of
from simlab.results.quantities import component_dimension
from simlab.scenario.tables.columns import Role, columns_for
from simlab.scenario.tables.headers import column_name
from simlab.scenario.tables.text import in_code_page
from simlab.scenario.tables.units import PURE
from simlab.support.arrays import Array
from simlab.support.errors import InputError


@dataclass
class Frame:
    """What `read_column` needs of a table that is already in memory."""

    path: str
    phases: Sequence[str] = ()  # their names, which show the code page of labels that are bytes
    columns: dict[str, Any] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @property
    def header(self) -> list[str]:
        """The names of the columns."""
        return list(self.columns)

    def add(self, label: str, values: Any, unit: str = "") -> None:
        """Add a column, with any unit that it states."""
        name = column_name(label)
        if name in self.columns:
            raise InputError(f"{self.path} has two columns named {name!r}. Remove one.")
        if values.dtype.kind in "mM" and len(values):
            values, unit = (values - values[0]) / np.timedelta64(1, "s"), "s"
        self.columns[name], self.units[name] = values, unit.partition(" since ")[0]

    def numbers(self, name: str, blanks: bool = False) -> Array:
        """Return a column as numbers."""
        try:
            return np.asarray(self.columns[name], dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError(f"{self.path}: {name} must hold numbers ({error}).") from error

    def texts(self, name: str) -> list[str]:
        """Return a column as text."""
        return [_text(each, self.phases) for each in self.columns[name]]


def _text(value: Any, words: Sequence[str] = ()) -> str:
    raw = value if isinstance(value, bytes) else str(value).encode(errors="surrogateescape")
    return in_code_page(raw, words)


def from_dataframe(table: pd.DataFrame) -> Frame:
    """Return a DataFrame's columns.

    A named index is a column too, and so is one of times. Levels of labels are joined.
    """
    frame = Frame("The trajectory")
    for label, column in table.items():
        levels = map(str, label if isinstance(label, tuple) else [label])
        frame.add(" ".join(x for x in levels if not x.startswith("Unnamed:")), column.values)
    is_time = table.index.values.dtype.kind in "mM"
    name = column_name(str(table.index.name or "time" * is_time))
    if name and name not in frame.columns:
        frame.add(name, table.index.values)
    return frame


def from_dataset(dataset: xr.Dataset, source: str, phases: Sequence[str]) -> Frame:
    """Return a dataset's series as columns, one for each component."""
    frame, variables = Frame(source, phases), {column_name(str(n)): n for n in dataset.variables}
    times = list(columns_for(list(variables), roles_of("SI")["time"][0][0]))
    if not times or dataset[variables[times[0]]].squeeze().ndim != 1:
        raise InputError(f"{source} needs a variable named time, with a value for each row.")
    ((along, rows),) = dataset[variables[times[0]]].squeeze().sizes.items()
    for name, key in variables.items():
        variable = dataset[key].squeeze()
        unit = _text(variable.attrs.get("units", variable.attrs.get("unit", "")))
        if name == "phase" and variable.shape == (rows,):
            frame.add(name, _phase_labels(variable, phases))
        elif variable.shape == (rows,) and (along in variable.dims or key not in variable.dims):
            frame.add(name, variable.values, unit)
        elif variable.ndim == 2 and rows in variable.shape and (vector := _vector_named(name)):
            is_turned = variable.dims[1] == along or variable.shape[0] != rows
            variable = variable.T if is_turned else variable
            labels = _component_labels(variable, component_dimension(vector), source)
            for label, values in zip(labels, variable.values.T, strict=True):
                frame.add(f"{name}.{label}", values, unit)
    return frame


def _phase_labels(variable: xr.DataArray, phases: Sequence[str]) -> Any:
    """By the CF conventions, attributes may say what each number stands for."""
    meanings = _text(variable.attrs.get("flag_meanings", ""), phases).split()
    named = dict(zip(np.ravel(variable.attrs.get("flag_values", [])), meanings, strict=False))
    if set(map(comparable, named.values())) != set(map(comparable, phases)):
        return variable.values
    return np.array([named.get(value, value) for value in variable.values], dtype=object)


def _vector_named(name: str) -> str | None:
    return next((v for v, names in VECTORS.items() if columns_for([name], Role(names, PURE))), None)


def _component_labels(variable: xr.DataArray, kind: str, source: str) -> list[str]:
    """Its own where they name the components, and otherwise the usual ones in their order."""
    usual, dimension = list(LABELS[kind]), variable.dims[1]
    if variable.sizes[dimension] != len(usual):
        raise InputError(f"{source}: {variable.name} needs the components {', '.join(usual)}.")
    own = _labels_along(variable, dimension)
    patterns = ["|".join(each).replace(" ", "[ _]?") for each in LABELS[kind].values()]
    named = [sum(bool(re.fullmatch(pattern, label)) for label in own) for pattern in patterns]
    if named == [1] * len(usual):
        return own
    words = f"{source}: the components of {variable.name} are labelled {', '.join(own)}"
    if any(named):
        raise InputError(f"{words}. Label them {', '.join(usual)}, in any order.")
    if own:
        warnings.warn(f"{words}, and were taken as {', '.join(usual)}.", stacklevel=2)
    return usual


def _labels_along(variable: xr.DataArray, dimension: Hashable) -> list[str]:
    for labels in variable.coords.values():
        if labels.dims == (dimension,) and labels.dtype.kind in "OSUT":
            return [column_name(_text(label)) for label in labels.values]
    return []
