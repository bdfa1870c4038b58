"""`explain`: fly failed runs again, each time without one source of error."""

import json
import math
from collections.abc import Collection, Generator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from simlab.analysis.answers import causes
from simlab.analysis.closeness import margins_of, shares_left, usual_sizes
from simlab.analysis.verdicts import succeeds
from simlab.campaign.answers import Result
from simlab.campaign.folder import open_campaign
from simlab.campaign.preflight import preflight
from simlab.campaign.replay import warn_of_other_code
from simlab.flight.runs import Task
from simlab.results.criteria import MUST_BE_ZERO, ON_LEGS
from simlab.results.quantities import EXPLANATION, NEEDS
from simlab.results.storage import read_dataset, result_dataset, scenario_of, write_dataset
from simlab.scenario import Scenario
from simlab.scenario.keys import has_key, value_at
from simlab.studies.sources import Sources
from simlab.studies.study import Progress, Study, opened_study
from simlab.support.errors import InputError
from simlab.support.paths import expanded

MOST_RUNS = 20
USUAL_RUNS = 1000  # of a campaign, which say what margins are usual
NO_LANDING = -30.0  # the share of its usual margin that a run without a touchdown counts as having


class Trial(NamedTuple):
    """One flight of a run, without some of its sources of error."""

    success: bool
    shares: dict[str, float]  # see `shares_left`; none without a touchdown
    result: Result


class Finding(NamedTuple):
    """Of one run."""

    as_flown: Trial
    metric: str  # the one whose requirement it missed by the most, if it touched down
    singles: list[Trial]  # without each source
    effects: list[float]
    cure: Collection[str]  # a small set whose removal cures it, where no single one does
    plan: Result
    errors: Sequence[str] = ()  # the reasons of its flights that ended in one


# Each step of an inquiry asks for some sets of sources to be removed, and is sent their trials.
Inquiry = Generator[list[tuple[str, ...]], list[Trial], Collection[str]]


def explain(
    folder: str | Path,
    run: int | None = None,
    *,
    most: int = MOST_RUNS,
    jobs: int | None = None,
    scheduler: str | None = None,
    report: bool = True,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Find why one failed run of a campaign failed, or else its first `most`. The report gains
    them.

    The sources of error are ranked, the strongest first, and the attribute `answer` says it in
    words. The same call resumes one that was cut short.
    """
    folder = expanded(folder)
    runs, histories = open_campaign(folder)
    failed = runs["run"].values[~runs["success"].values].tolist()
    if most < 1:
        raise InputError(f"--most {most}: must be 1 or more.")
    if run is not None and run not in failed:
        how = "succeeded" if run in runs["run"].values else "is not among its finished runs"
        advice = f"Its first failure is run {failed[0]}." if failed else "It has no failure."
        raise InputError(f"Run {run} of {folder} {how}. {advice}")
    code = preflight(scenario_of(runs))
    warn_of_other_code(runs, "explanation")
    with opened_study(code, folder, jobs, scheduler, progress) as study:
        found = add_explanation(folder, study, runs, failed[:most] if run is None else [run])
        if report and runs.sizes["run"]:
            from simlab.report.pages import write_report

            write_report(runs, histories, folder)
    return found.assign_attrs(internal_error=study.internal_error)


def add_explanation(folder: Path, study: Study, runs: xr.Dataset, chosen: list[int]) -> xr.Dataset:
    """Return the explanation of the `chosen` runs. The folder's keeps those that it had, too."""
    earlier = []
    with suppress(InputError, KeyError):
        held = read_dataset(folder / EXPLANATION)["run"].values
        earlier = np.intersect1d(held, runs["run"].values[~runs["success"].values]).tolist()
    sources = Sources(scenario_of(runs))
    findings = _findings(study, sources, runs, sorted({*chosen, *earlier}))
    if findings:
        write_dataset(_dataset(runs, sources.names, findings), folder / EXPLANATION)
    return _dataset(runs, sources.names, {run: findings[run] for run in chosen})


def _findings(
    study: Study, sources: Sources, runs: xr.Dataset, chosen: list[int]
) -> dict[int, Finding]:
    scenario, names = scenario_of(runs), sources.names
    columns = {str(k): v.values for k, v in runs.data_vars.items() if v.dims == ("run",)}
    count = min(runs.sizes["run"], USUAL_RUNS)
    rows = ({name: each[i] for name, each in columns.items()} for i in range(count))
    sizes = usual_sizes(margins_of(scenario, row) for row in rows)

    errors: dict[int, list[str]] = {run: [] for run in chosen}

    def tried(wanted: Mapping[int, Sequence[tuple[str, ...]]]) -> dict[int, list[Trial]]:
        tasks = [sources.task(run, each) for run, sets in wanted.items() for each in sets]
        trials: dict[int, list[Trial]] = {run: [] for run in wanted}
        for task, result in zip(tasks, study.results(tasks), strict=True):
            trials[task.run].append(_trial(scenario, task, result, sizes))
            errors[task.run] += [result.reason] * (result.outcome == "error")
        return trials

    study.expect(len(chosen) * (len(names) + 2))
    first = tried(dict.fromkeys(chosen, ((), *((name,) for name in names))))
    plans = study.results([sources.task(run)._replace(plans_only=True) for run in chosen])
    findings = {run: _finding(first[run], plan) for run, plan in zip(chosen, plans, strict=True)}

    inquiries = {
        run: _small_cure([names[i] for i in np.argsort(-np.array(each.effects), kind="stable")])
        for run, each in findings.items()
        if len(names) > 1 and not any(trial.success for trial in first[run])
    }
    wanted = {run: next(inquiry) for run, inquiry in inquiries.items()}
    while wanted:
        for run, trials in tried(wanted).items():
            try:
                wanted[run] = inquiries[run].send(trials)
            except StopIteration as end:
                findings[run] = findings[run]._replace(cure=end.value)
                del wanted[run]
    return {run: each._replace(errors=errors[run]) for run, each in findings.items()}


def _trial(scenario: Scenario, task: Task, result: Result, sizes: Mapping[str, float]) -> Trial:
    """A requirement on a drawn key that is no longer drawn holds of its nominal value."""
    numbers = result.metrics | task.values
    if bounded := [name for name in scenario.requirements.bounds if "." in name]:
        data = scenario.model_dump(mode="json", exclude={"loaded"})
        numbers = {key: value_at(data, key) for key in bounded} | numbers
    # One on a metric of hardware that has been removed, such as the legs, counts as met.
    truth = json.loads(task.scenario)
    for name, bound in scenario.requirements.bounds.items():
        if name in NEEDS and not has_key(truth, NEEDS[name]):
            numbers[name] = 0.0 if bound.margin(0.0) >= 0 else bound.min or bound.max or 0.0
    landed = result.outcome == "touchdown"
    shares = shares_left(margins_of(scenario, numbers), sizes) if landed else {}
    return Trial(succeeds(scenario, result.outcome, numbers), shares, result)


def _finding(trials: list[Trial], plan: Result) -> Finding:
    """Return the effect of each source: how far its removal moves the run's worst margin.

    It is on a scale that is linear near the requirement and logarithmic far from it. So one wild
    run does not outweigh the others, and a marginal run that flips shows next to nothing.
    """
    as_flown, *singles = trials
    unmet = [name for name, share in as_flown.shares.items() if share < 0]

    def standing(trial: Trial) -> float:
        judged = [each for name, each in trial.shares.items() if name in unmet or each < 0]
        least = min(judged if unmet else trial.shares.values(), default=1.0)
        if trial.result.outcome != "touchdown":
            least = NO_LANDING
        elif not trial.success:  # perhaps by a flag, which has no margin
            least = min(least, 0.0)
        return math.asinh(max(least, NO_LANDING))

    effects = [standing(each) - standing(as_flown) for each in singles]
    metric = min(unmet, key=as_flown.shares.__getitem__, default="")
    if as_flown.result.outcome == "touchdown":
        numbers = as_flown.result.metrics
        flags = [name for name in MUST_BE_ZERO if not (unmet and name in ON_LEGS)]
        metric = next((name for name in flags if numbers.get(name, 0) > 0), metric)
        if metric in ON_LEGS:  # it met every margin, so only a cure says anything
            effects = [float(each.success) for each in singles]
    return Finding(as_flown, metric, singles, effects, (), plan)


def _small_cure(ranked: list[str]) -> Inquiry:
    """Remove ever more of the strongest until the run succeeds. Then put back, one at a time, those
    that it can bear. The set is empty if it fails even without them all."""
    size = 1
    while size < len(ranked):
        size = min(2 * size, len(ranked))
        if (yield [tuple(ranked[:size])])[0].success:
            break
    else:
        return ()
    cure = ranked[:size]
    for name in reversed(ranked[:size]):
        fewer = [each for each in cure if each != name]
        if len(fewer) > 1 and (yield [tuple(fewer)])[0].success:
            cure = fewer
    return cure


def _dataset(runs: xr.Dataset, names: list[str], findings: Mapping[int, Finding]) -> xr.Dataset:
    every, shape = list(findings.values()), (len(findings), len(names))

    def table(rows: list[Any], kind: type) -> Any:
        return np.array(rows, dtype=kind).reshape(shape)

    def value(trial: Trial, metric: str) -> float:
        return trial.result.metrics.get(metric, math.nan)

    by_run = {
        "run": np.array(list(findings), dtype=np.int64),
        "fails_again": np.array([not each.as_flown.success for each in every], dtype=bool),
        "outcome": np.array([each.as_flown.result.outcome for each in every], dtype=str),
        "broken_metric": np.array([each.metric for each in every], dtype=str),
        "as_flown": np.array([value(each.as_flown, each.metric) for each in every]),
        "plan": np.array([each.plan.outcome for each in every], dtype=str),
        "plan_obstacle": np.array([each.plan.reason for each in every], dtype=str),
        "error_runs": np.array([len(each.errors) for each in every], dtype=np.int64),
        "first_error": np.array([next(iter(each.errors), "") for each in every], dtype=str),
    }
    by_source = {
        "effect": table([each.effects for each in every], float),
        "cured": table([[trial.success for trial in each.singles] for each in every], bool),
        "without": table([[value(t, each.metric) for t in each.singles] for each in every], float),
        "in_cure": table([[name in each.cure for name in names] for each in every], bool),
    }
    along = {"run": by_run, "source": {"source": np.array(names, dtype=str)}}
    failures = int((~runs["success"]).sum())
    found = result_dataset(
        "explanation",
        scenario_of(runs),
        along | {("run", "source"): by_source},
        {},
        failures=failures,
    )
    strength = by_source["effect"][by_run["fails_again"]].sum(axis=0)
    found = found.isel(source=np.argsort(-strength, kind="stable"))
    return found.assign_attrs(answer=" ".join(causes(found)))
