"""`bench`: several laws over the frozen suite, each on the same draws."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from simlab._version import __version__
from simlab.analysis.binomial import lower_bound, upper_bound
from simlab.analysis.verdicts import succeeds
from simlab.campaign.answers import Result, first_internal_error
from simlab.campaign.dispatch import dispatcher_for
from simlab.campaign.locking import locked
from simlab.campaign.own_code import OwnCode
from simlab.campaign.preflight import preflight
from simlab.flight.runs import Task
from simlab.results.criteria import pad_radius
from simlab.results.quantities import Quantity, describe
from simlab.results.storage import FORMAT_VERSION
from simlab.scenario import Scenario
from simlab.scenario.sampling import Sampler
from simlab.studies import suite
from simlab.studies.folder import Subject, claim, keep_earlier, require_fit
from simlab.studies.study import Progress, Study, kept_flights, tasks_of
from simlab.support.arrays import Array
from simlab.support.errors import InputError
from simlab.support.key_types import MOST_RUNS

CONFIDENCE = 0.95  # of each bound, so that the two together are a 90% interval

_QUANTITIES = {
    "successes": Quantity("1", "runs that landed, and met every requirement and limit"),
    "probability": Quantity("1", "share of the runs that succeeded"),
    "probability_lower_bound": Quantity("1", "lower bound on the probability of success"),
    "probability_upper_bound": Quantity("1", "upper bound on the probability of success"),
    "within_limits": Quantity("1", "share of the runs that kept every limit"),
    "miss_distance": Quantity("m or UL", "median miss distance"),
    "miss_share": Quantity("1", "median miss distance, over the greatest that is allowed"),
    "propellant_excess": Quantity("1", "median propellant over the draw's own optimum, less 1"),
    "solve_seconds": Quantity("wall", "median wall time of a re-solve"),
    "max_solve_seconds": Quantity("wall", "longest wall time of any solve"),
    "error_runs": Quantity("1", "runs that ended in an error"),
    "first_error": Quantity("1", "reason of the first that ended in an error"),
    "success": Quantity("1", "whether the run succeeded"),
    "outcome": Quantity("1", "how the flight ended"),
    "propellant_used": Quantity("kg or UM", "propellant used"),
    "optimal_propellant": Quantity("kg or UM", "propellant of the best plan for the true vehicle"),
}


def bench(
    laws: Sequence[str],
    folder: Path,
    runs: int,
    scenarios: Sequence[str] = (),
    seed: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Fly each law over the suite, or over some of its scenarios, and write the results.

    The same call resumes, and more laws or more runs fly only what is new.
    """
    if not 1 <= runs <= MOST_RUNS:
        raise InputError(f"--runs {runs}: must be from 1 to {MOST_RUNS:,}.")
    laws, names = list(dict.fromkeys(laws or suite.USUAL_LAWS)), suite.chosen(scenarios)
    entered = {law: [suite.scenario_under(law, name, seed) for name in names] for law in laws}
    codes = {law: [*map(preflight, each)][-1] for law, each in entered.items()}
    plain = [suite.scenario_under("scvx", name, seed) for name in names]
    work = [(OwnCode(("scvx",), (), {}, {}), list(_tasks(plain, runs, plans_only=True)))]
    work += [(codes[law], list(_tasks(entered[law], runs))) for law in laws]
    require_fit(folder, subject := Subject("bench"))
    with locked(folder):
        claim(folder, subject)
        optima, *flown = _fly(work, folder, jobs, scheduler, progress)
        best = np.reshape(
            [each.metrics.get("propellant_used", math.nan) for each in optima], (-1, runs)
        )
        cells = [
            [
                _figures(scenario, results[k * runs : (k + 1) * runs], best[k])
                for k, scenario in enumerate(plain)
            ]
            for results in flown
        ]
        seeds = {name: each.campaign.seed for name, each in zip(names, plain, strict=True)}
        digests = {f"{law}, {k}": v for law in laws for k, v in codes[law].digests.items()}
        found = _dataset(laws, names, cells, best).assign_attrs(
            seeds=json.dumps(seeds),
            own_code=json.dumps(digests),
            is_standard=int(seed is None and len(names) == len(suite.SCENARIOS)),
            internal_error=first_internal_error(
                r.reason for each in (optima, *flown) for r in each
            ),
        )
        from simlab.report.bench import write_bench

        keep_earlier(folder, found)
        write_bench(found, folder)
    return found


def _tasks(scenarios: Sequence[Scenario], runs: int, plans_only: bool = False) -> Iterator[Task]:
    for scenario in scenarios:
        sampler, maker = Sampler(scenario), tasks_of(scenario)
        for run in range(runs):
            yield maker.make(run, sampler.values(run), run)._replace(plans_only=plans_only)


def _fly(
    work: Sequence[tuple[OwnCode, list[Task]]],
    folder: Path,
    jobs: int | None,
    scheduler: str | None,
    progress: Progress | None,
) -> list[list[Result]]:
    """Each law has worker processes of its own, which are bound to one version of its code."""
    found: list[list[Result]] = []

    def tell(flights: int, _: int) -> None:
        if progress:
            progress(sum(map(len, found)) + flights, sum(len(tasks) for _, tasks in work))

    with kept_flights(folder) as kept:
        for code, tasks in work:
            with closing(dispatcher_for(code, jobs, scheduler)) as dispatcher:
                found.append(list(Study(dispatcher, code, kept, tell).results(tasks)))
    return found


def _figures(scenario: Scenario, results: Sequence[Result], best: Array) -> dict[str, Any]:
    """Return the figures of one law on one scenario. `best` is each run's optimum, or NaN."""

    def column(name: str) -> Array:
        return np.array([each.metrics.get(name, math.nan) for each in results])

    success = np.array([succeeds(scenario, each.outcome, each.metrics) for each in results])
    successes, runs, used = int(success.sum()), len(results), column("propellant_used")
    errors = [each.reason for each in results if each.outcome == "error"]
    miss, solves = _median(column("miss_distance")), column("median_resolve_seconds")
    longest = np.fmax(column("max_resolve_seconds"), column("first_solve_seconds"))
    return {
        "successes": successes,
        "probability": successes / runs,
        "probability_lower_bound": lower_bound(successes, runs, CONFIDENCE),
        "probability_upper_bound": upper_bound(successes, runs, CONFIDENCE),
        "within_limits": np.mean((column("within_limits") == 1) & ~np.isnan(used)),
        "miss_distance": miss,
        "miss_share": miss / pad_radius(scenario),
        # A crash saves propellant, so a run that fails counts as using the most.
        "propellant_excess": _median(np.where(success, used / best - 1, np.nan)[np.isfinite(best)]),
        "solve_seconds": _median(solves[np.isfinite(solves)]),
        "max_solve_seconds": np.fmax.reduce(longest),
        "error_runs": len(errors),
        "first_error": errors[0].encode("unicode_escape").decode() if errors else "",
        "success": success,
        "outcome": [each.outcome for each in results],
        "propellant_used": used,
    }


def _median(values: Array) -> float:
    """NaN ranks as the greatest, and is the result if over half of the values are NaN."""
    return float(np.sort(values)[(len(values) - 1) // 2]) if len(values) else math.nan


def _dataset(
    laws: Sequence[str],
    names: Sequence[str],
    cells: Sequence[Sequence[Mapping[str, Any]]],
    best: Array,
) -> xr.Dataset:
    columns = {
        name: np.array([[cell[name] for cell in row] for row in cells]) for name in cells[0][0]
    }
    variables = {
        name: (("law", "scenario", "run")[: values.ndim], values, describe(_QUANTITIES[name], "SI"))
        for name, values in columns.items()
    }
    optimal = describe(_QUANTITIES["optimal_propellant"], "SI")
    labels = {"law": list(laws), "scenario": list(names), "run": list(range(best.shape[1]))}
    return xr.Dataset(
        variables | {"optimal_propellant": (("scenario", "run"), best, optimal)},
        {name: (name, each, {"units": "1", "long_name": name}) for name, each in labels.items()},
        {
            "kind": "bench",
            "suite_version": suite.VERSION,
            "suite_digest": suite.digest(),
            "confidence": CONFIDENCE,
            "format_version": FORMAT_VERSION,
            "simlab_version": __version__,
        },
    )
