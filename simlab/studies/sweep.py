"""`sweep`: the same draws at each point of a grid over one or two keys."""

import math
import warnings
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice, product, tee
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from simlab.analysis.answers import boundary
from simlab.analysis.verdicts import succeeds, verdict_of
from simlab.campaign.preflight import preflight
from simlab.flight.own_metrics import with_own_units
from simlab.flight.runs import Task
from simlab.results.quantities import OUTCOMES, Quantity, describe
from simlab.results.storage import result_dataset
from simlab.scenario import Scenario, as_scenario
from simlab.scenario.inert import warn_of_inert_sweep
from simlab.scenario.keys import dispersible, field_of, nominal_at
from simlab.scenario.loading import sized
from simlab.scenario.phases import has_waypoints
from simlab.scenario.sampling import Sampler
from simlab.scenario.schema import has_constant_mass
from simlab.scenario.tables.cases import columns_of
from simlab.studies.folder import Subject, keep_earlier
from simlab.studies.study import Progress, Study, opened_study, tasks_of
from simlab.support.errors import InputError
from simlab.support.key_types import unit_of
from simlab.support.paths import expanded

MOST_POINTS = 10_000
_RESULTS = ("successes", "verdict", "probability_lower_bound", "probability_upper_bound")


def sweep(
    scenario: Scenario | str | Path,
    vary: Mapping[str, Iterable[float]],
    out: str | Path | None = None,
    *,
    runs: int | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Return the probability of success and the propellant, over the values that `vary` gives its
    keys.

    A key may name a component, as "divert.offset.east" does. With a folder `out`, the same call
    resumes, and a finer grid or more `runs` fly only what is new.
    """
    scenario = sized(scenario, runs, seed)
    grid = _grid(scenario, vary)
    columns = columns_of(scenario.model_dump(mode="json", exclude={"loaded"}))
    warn_of_inert_sweep(scenario, {columns.get(key, (key,))[0]: None for key in grid})
    code, scenario = preflight(scenario), with_own_units(scenario)
    points = [_at(scenario, dict(zip(grid, each, strict=True))) for each in product(*grid.values())]
    folder = expanded(out) if out else None
    subject = Subject("sweep", scenario, tuple(grid))
    with opened_study(code, folder, jobs, scheduler, progress, subject) as study:
        study.expect(len(points) * scenario.campaign.runs)
        found = _dataset(scenario, grid, list(_flown(study, points)))
        found.attrs["internal_error"] = study.internal_error
        if folder:
            from simlab.report.study_pages import write_sweep

            keep_earlier(folder, found)
            write_sweep(found, folder)
    return found


def _grid(scenario: Scenario, vary: Mapping[str, Iterable[float]]) -> dict[str, list[float]]:
    if not 1 <= len(vary) <= 2:
        raise InputError(f"A sweep varies one key or two, and not {len(vary)}.")
    data, grid = scenario.model_dump(mode="json", exclude={"loaded"}), {}
    columns = columns_of(data)
    overruled = {columns[column][0] for column in scenario.loaded.cases} | {
        key
        for key, each in scenario.dispersions.items()
        if each.forms in (["min and max"], ["choice"])
    }
    for key, given in vary.items():
        try:
            grid[key] = sorted({float(f"{float(each):.12g}") for each in given})
        except (TypeError, ValueError) as error:
            raise InputError(f"{key}: give a list of the numbers to try.") from error
        whole = columns.get(key, (key,))[0]
        if len(grid[key]) < 2 or not all(map(math.isfinite, grid[key])):
            raise InputError(f"{key}: a sweep needs two different, finite values or more.")
        if key.startswith("campaign.") or key in (
            "requirements.probability",
            "requirements.confidence",
        ):
            raise InputError(f"{key} cannot be swept: it is the same for every point.")
        if key.startswith("divert.") and scenario.divert is None:
            raise InputError(
                f"{key}: the scenario has no divert. Add one, as with --set "
                "divert.offset=[0,0] --set divert.height=800."
            )
        if whole in overruled:
            raise InputError(
                f"{key}: every run draws its own value, whatever the scenario's is. Remove that "
                "dispersion or column, or make it a sigma or a half_width."
            )
    if math.prod(map(len, grid.values())) > MOST_POINTS:
        raise InputError(f"The grid has more than {MOST_POINTS:,} points. Make it coarser.")
    return grid


def _at(scenario: Scenario, point: Mapping[str, float]) -> Scenario:
    data = scenario.model_dump(mode="json", exclude={"loaded"})
    columns = columns_of(data)
    values: dict[str, Any] = {}
    for name, number in point.items():
        key, index = columns.get(name, (name, None))
        if index is None:
            values[key] = int(number) if number.is_integer() else number
        else:
            vector = np.array(values.get(key, nominal_at(data, key)), dtype=float)
            vector.flat[index] = number
            values[key] = vector.tolist()
    try:
        with warnings.catch_warnings(action="ignore"):  # the scenario itself has given them
            changed = as_scenario(scenario, values)
            preflight(changed)
    except InputError as error:
        place = " and ".join(f"{key} = {value:g}" for key, value in point.items())
        parts = [name for name, (key, at) in columns.items() if key in point and at is not None]
        hint = f"\nA vector is varied by a component: {', '.join(parts)}." if parts else ""
        raise InputError(f"At {place}: {error}{hint}") from error
    return changed


def _flown(study: Study, points: list[Scenario]) -> Iterator[dict[str, Any]]:
    def tasks() -> Iterator[Task]:
        for point in points:
            sampler, maker = Sampler(point), tasks_of(point)
            yield from (maker.make(i, sampler.values(i), i) for i in range(point.campaign.runs))

    asked, judged = tee(tasks())
    flights = zip(judged, study.results(asked), strict=True)
    for point in points:
        spent = "impulse" if has_constant_mass(point) else "propellant_used"
        success, used, misses, outcomes, errors = [], [], [], [], []
        for task, result in islice(flights, point.campaign.runs):
            success.append(succeeds(point, result.outcome, result.metrics | task.values))
            used.append(result.metrics.get(spent, math.nan))
            misses.append(result.metrics.get("waypoint_miss", math.nan))
            outcomes.append(result.outcome)
            errors += [result.reason] * (result.outcome == "error")
        verdict = verdict_of(sum(success), len(success), point.requirements, complete=True)
        # A run with no touchdown ranks as the worst, as it does in a campaign.
        ranked = np.nan_to_num(used, nan=np.inf)
        median, high = np.quantile(ranked, [0.5, 0.9], method="inverted_cdf")
        yield {
            "success": success,
            "probability": sum(success) / len(success),
            **{name: verdict[name] for name in _RESULTS},
            spent: median if median < np.inf else np.nan,
            f"high_{spent}": high if high < np.inf else np.nan,
            **({"waypoint_miss": np.fmax.reduce(misses)} if has_waypoints(point) else {}),
            **{f"{name}_runs": outcomes.count(name) for name in OUTCOMES},
            "first_error": errors[0] if errors else "",
        }


def _dataset(
    scenario: Scenario, grid: Mapping[str, list[float]], points: list[dict[str, Any]]
) -> xr.Dataset:
    shape, keys = tuple(map(len, grid.values())), tuple(grid)
    columns = {name: np.array([each[name] for each in points]) for name in points[0]}
    success = columns.pop("success").reshape(*shape, -1)
    along = {
        keys: {name: column.reshape(shape) for name, column in columns.items()},
        (*keys, "run"): {"success": success},
        "run": {"run": np.arange(success.shape[-1])},
    }
    found = result_dataset("sweep", scenario, along, {}, seed=scenario.campaign.seed)
    found = found.assign_coords({key: (key, grid[key], _described(scenario, key)) for key in keys})
    return found.assign_attrs(answer=" ".join(boundary(found)))


def _described(scenario: Scenario, name: str) -> dict[str, str]:
    data = scenario.model_dump(mode="json", exclude={"loaded"})
    key = columns_of(data).get(name, (name,))[0]
    unit = unit_of(field_of(key)) if key in dispersible(data) else ""
    return describe(Quantity(unit or "1", name), scenario.units)
