"""Finished runs as the datasets of `runs.nc` and `histories.nc`."""

import math
from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from simlab.campaign.journal import FIRST_RUNS, Entry
from simlab.constraints.catalogue import DEFINITIONS
from simlab.results.criteria import kept_series
from simlab.results.quantities import (
    HISTORY_SAMPLES,
    METRICS,
    NEEDS,
    Quantity,
    describe,
    is_metric,
)
from simlab.results.storage import labelled, result_dataset, scenario_of
from simlab.scenario import Scenario
from simlab.scenario.keys import components, field_of, has_key
from simlab.scenario.phases import has_waypoints, in_phases, value_of
from simlab.scenario.schema import has_constant_mass
from simlab.support.key_types import unit_of

_COUNTS = ("solves", "failed_solves")


def metric_names(scenario: Scenario, custom: Iterable[str]) -> list[str]:
    """Return the metrics that a scenario's runs have, in their order in `runs.nc`."""
    phases = in_phases(scenario)
    constant_mass, data = has_constant_mass(scenario), scenario.model_dump(exclude={"loaded"})
    only_with = {
        "waypoint_miss": has_waypoints(scenario),
        "phases_unfinished": len(phases) > 1,
        "diverted": scenario.divert,
        "thrust_failed": scenario.failure,
        **{name: has_key(data, key) for name, key in NEEDS.items()},
        "impulse": constant_mass,
        "margin_dry_mass": not constant_mass,
    }
    absent = [name for name, has in only_with.items() if not has] + [
        each.margin
        for each in DEFINITIONS
        if all(value_of(phase, each.key) is None for phase in phases)
        and each.margin not in scenario.loaded.units
    ]
    return [name for name in METRICS if name not in absent] + sorted(
        {*custom, *scenario.metrics} - set(METRICS)
    )


def runs_dataset(scenario: Scenario, entries: Iterable[Entry], libraries: str) -> xr.Dataset:
    """Return the dataset of `runs.nc`. It gathers by column, so memory holds numbers and not
    records.

    `libraries` are those of any entry that does not have its own.
    """
    sets: dict[str, int] = {}
    flown_with = array("q")
    plain: dict[str, list[Any]] = {name: [] for name in ("run", "outcome", "reason", "success")}
    metrics: dict[str, array[float]] = {name: array("d") for name in METRICS}
    inputs: dict[str, list[Any]] = defaultdict(list)
    for count, entry in enumerate(entries):
        flown_with.append(sets.setdefault(entry.libraries or libraries, len(sets)))
        for name, column in plain.items():
            column.append(getattr(entry, name))
        for name in entry.metrics.keys() - metrics.keys():
            metrics[name] = array("d", [math.nan] * count)
        for name, numbers in metrics.items():
            numbers.append(entry.metrics.get(name, 0 if name in _COUNTS else math.nan))
        _gather(inputs, entry.values)

    bounded = [name for name in scenario.requirements.bounds if name.startswith("margin_")]
    missing = np.full(len(plain["run"]), np.nan)
    columns = {
        "run": np.array(plain["run"], dtype=np.int64),
        "outcome": np.array(plain["outcome"], dtype=str),
        "reason": np.array(plain["reason"], dtype=object if plain["run"] else str),
        "success": np.array(plain["success"], dtype=bool),
        **{
            name: np.array(metrics.get(name, missing), dtype=np.int64 if name in _COUNTS else float)
            for name in metric_names(scenario, [*metrics, *bounded])
        },
        "library_set": np.array(flown_with, dtype=np.int64),
    }
    campaign = scenario.campaign
    state = {
        "seed": campaign.seed,
        "planned_runs": campaign.runs,
        "complete": int(len(missing) == campaign.runs),
        "libraries": "\n".join(sets),
    }
    dataset = result_dataset("runs", scenario, {"run": columns}, {}, **state)
    return _with_columns(dataset, scenario, inputs)


def entries_of(runs: xr.Dataset) -> Iterator[Entry]:
    """Yield the entries from which `runs_dataset` would make these runs again."""
    columns = {str(name): each.values for name, each in runs.data_vars.items()}
    own = scenario_of(runs).metrics
    metrics = [name for name in columns if is_metric(name, own)]
    drawn = [name for name in columns if runs[name].attrs["long_name"].startswith("drawn ")]
    sets = runs.attrs.get("libraries", "").split("\n")
    for index, run in enumerate(runs["run"].values.tolist()):
        row = {name: np.asarray(column[index]).tolist() for name, column in columns.items()}
        numbers, values = ({name: row[name] for name in names} for names in (metrics, drawn))
        ending = row["success"], row["outcome"], row["reason"]
        yield Entry(run, *ending, numbers, values, sets[row.get("library_set", 0)])


def with_inputs(
    dataset: xr.Dataset, scenario: Scenario, draws: Iterable[Mapping[str, Any]]
) -> xr.Dataset:
    """Return the dataset with each run's drawn values added, by their keys."""
    inputs: dict[str, list[Any]] = defaultdict(list)
    for values in draws:
        _gather(inputs, values)
    return _with_columns(dataset, scenario, inputs)


def _gather(inputs: Mapping[str, list[Any]], values: Mapping[str, Any]) -> None:
    for key, value in values.items():
        inputs[key].append(np.ravel(value) if isinstance(value, list) else value)


def _with_columns(
    dataset: xr.Dataset, scenario: Scenario, inputs: Mapping[str, list[Any]]
) -> xr.Dataset:
    columns = {key: _input(scenario, key, inputs[key]) for key in sorted(inputs)}
    return labelled(dataset.assign(columns))


def _input(scenario: Scenario, key: str, drawn: list[Any]) -> xr.DataArray:
    values, field = np.array(drawn), field_of(key)
    dimensions = ("run", components(key, values.shape[1])[0]) if values.ndim > 1 else ("run",)
    quantity = Quantity(unit_of(field) or "1", f"drawn {key}: {field.description}")
    return xr.DataArray(values, dims=dimensions, attrs=describe(quantity, scenario.units))


def histories_dataset(
    scenario: Scenario, runs: xr.Dataset, kept: Mapping[int, bytes]
) -> xr.Dataset:
    """Return the dataset of `histories.nc`, with the failures first."""
    chosen = runs[["success", "outcome"]].sel(
        run=np.intersect1d(list(kept), runs["run"]).astype(int)
    )
    chosen = chosen.isel(run=np.argsort(chosen["success"].values, kind="stable"))
    numbers, names = chosen["run"].values, kept_series(scenario)
    widths = [{"position": 3, "velocity": 3, "torque": 3, "fins_deg": 2}.get(n, 1) for n in names]
    flat = np.frombuffer(b"".join(kept[run] for run in numbers), dtype="<f4")
    table = flat.reshape(len(numbers), HISTORY_SAMPLES, sum(widths))
    parts = np.split(table, np.cumsum(widths)[:-1], axis=-1)
    series = {
        name: part if part.shape[-1] > 1 else part[..., 0]
        for name, part in zip(names, parts, strict=True)
    }
    by_run = {name: chosen[name].values for name in ("run", "success", "outcome")}
    along = {"run": by_run | {"representative": numbers < FIRST_RUNS}, ("run", "sample"): series}
    state = {name: runs.attrs[name] for name in ("seed", "planned_runs", "complete")}
    return result_dataset("histories", scenario, along, {}, **state)


def history_rows(scenario: Scenario, histories: xr.Dataset) -> dict[int, bytes]:
    """Return the rows from which `histories_dataset` would make these histories again."""
    names = kept_series(scenario)
    table = np.dstack([histories[name].values for name in names]).astype("<f4")
    return dict(zip(histories["run"].values.tolist(), map(np.ndarray.tobytes, table), strict=True))
