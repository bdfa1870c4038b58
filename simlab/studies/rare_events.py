"""`rare`: subset simulation over a scenario's dispersions, gusts and sensor errors."""

import json
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import special

from simlab.analysis.answers import error_sentence, rarity
from simlab.analysis.closeness import margins_of, shares_left, usual_sizes
from simlab.analysis.scaled_sigma import Checked, checked_estimate
from simlab.analysis.subset import ACCEPTANCE, SMALLEST, Estimate, Sample
from simlab.analysis.verdicts import succeeds
from simlab.campaign.answers import Result
from simlab.campaign.datasets import with_inputs
from simlab.campaign.preflight import preflight
from simlab.flight.own_metrics import with_own_units
from simlab.flight.runs import Task
from simlab.results.criteria import unmet_requirements
from simlab.results.storage import result_dataset
from simlab.scenario import Scenario
from simlab.scenario.loading import sized
from simlab.scenario.sampling import Sampler
from simlab.studies.folder import Subject, keep_earlier
from simlab.studies.study import Progress, Study, opened_study, tasks_of
from simlab.support.arrays import Array
from simlab.support.errors import InputError
from simlab.support.paths import expanded

SAMPLES, FEWEST_SAMPLES, MOST_SAMPLES = 1000, 100, 100_000  # in a level
KEPT_CASES = 20
# Below these the estimate is in doubt: unrelated failures, and a share of the usual acceptance
FEWEST_ANCESTORS, LEAST_ACCEPTANCE = 3.0, 0.25
SUDDEN = -1.0  # the score of a failure that no margin shows: a whole usual margin beyond
FAINT = 1e-6  # the weight below which a stream of noise is dropped from a mixture


class Point(NamedTuple):
    """A run as subset simulation sees it: its standard normal draws, and its noise."""

    normals: Array  # behind the draws
    mixture: tuple[tuple[float, int], ...]  # of the gusts and the sensor errors; see `Randomness`


class _Flights:
    """A scenario's flights as a `ScalableSpace`. A score is the least share of a usual margin that
    the flight has left, and the first level says what is usual."""

    def __init__(self, scenario: Scenario, study: Study) -> None:
        self._scenario, self._study = scenario, study
        self._sampler, self._tasks = Sampler(scenario), tasks_of(scenario)
        self._sizes: dict[str, float] | None = None
        self.errors: list[str] = []  # their reasons

    def drawn(self, generator: np.random.Generator) -> Point:
        normals = generator.standard_normal(sum(self._sampler.sizes.values()))
        return Point(normals, ((1.0, int(generator.integers(2**62))),))

    def mixed(self, point: Point, other: Point, step: float) -> Point:
        rest = math.sqrt(1.0 - step**2)
        old = [(rest * weight, each) for weight, each in point.mixture if rest * weight > FAINT]
        new = [(step * weight, each) for weight, each in other.mixture]
        return Point(rest * point.normals + step * other.normals, (*old, *new))

    def flown(self, points: Sequence[Point]) -> list[tuple[Task, Result]]:
        tasks = []
        for run, (normals, mixture) in enumerate(points):
            values = self._sampler.values_from(self._sampler.split(special.ndtr(normals)))
            tasks.append(self._tasks.make(run, values, 0)._replace(mixture=mixture))
        return list(zip(tasks, self._study.results(tasks), strict=True))

    def scores(self, points: Sequence[Point]) -> list[float]:
        scenario, flown, scores = self._scenario, self.flown(points), []
        numbers = [result.metrics | task.values for task, result in flown]
        margins = [margins_of(scenario, each) for each in numbers]
        self._sizes = usual_sizes(margins) if self._sizes is None else self._sizes
        for (_, result), its, margin in zip(flown, numbers, margins, strict=True):
            least = min(shares_left(margin, self._sizes).values(), default=1.0)
            if succeeds(scenario, result.outcome, its):
                scores.append(max(least, 0.0))
            else:
                scores.append(least if least < 0 and result.outcome == "touchdown" else SUDDEN)
        self._note_errors(flown)
        return scores

    def fail(self, points: Sequence[Point], scale: float) -> list[bool]:
        scaled = [
            Point(scale * normals, tuple((scale * weight, each) for weight, each in mixture))
            for normals, mixture in points
        ]
        flown = self.flown(scaled)
        if scale == 1:  # at a larger one, an impossible draw is no fault of the scenario
            self._note_errors(flown)
        return [not succeeds(self._scenario, r.outcome, r.metrics | t.values) for t, r in flown]

    def _note_errors(self, flown: list[tuple[Task, Result]]) -> None:
        self.errors += [result.reason for _, result in flown if result.outcome == "error"]


def rare(
    scenario: Scenario | str | Path,
    out: str | Path | None = None,
    *,
    samples: int = SAMPLES,
    seed: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Estimate a small probability of failure, with about `samples` flights for each factor of ten.

    Only `plain_upper_bound` holds whatever the ways to fail are. The attribute `doubts` has a line
    for each reason not to trust the estimate. With a folder `out`, the same call resumes,
    and `replay` flies the failures that lie along `run`.
    """
    scenario = sized(scenario, None, seed)
    if not FEWEST_SAMPLES <= samples <= MOST_SAMPLES:
        raise InputError(f"--samples {samples}: must be from {FEWEST_SAMPLES} to {MOST_SAMPLES:,}.")
    if scenario.loaded.cases:
        raise InputError(
            "A table of cases has no tails to follow. Replace campaign.cases with [dispersions]."
        )
    code, scenario, folder = (
        preflight(scenario),
        with_own_units(scenario),
        expanded(out) if out else None,
    )
    with opened_study(code, folder, jobs, scheduler, progress, Subject("rare", scenario)) as study:
        flights, confidence = _Flights(scenario, study), scenario.requirements.confidence
        checked = checked_estimate(
            flights, samples, confidence, scenario.campaign.seed, study.expect
        )
        count = study.flights
        cases = flights.flown([each.point for each in _varied(checked.estimate.failures)])
        doubts = list(_doubts(checked, flights.errors, count))
        found = _dataset(scenario, checked, count, cases, doubts)
        found.attrs.update(own_code=json.dumps(code.digests), internal_error=study.internal_error)
        if folder:
            from simlab.report.study_pages import write_rare

            keep_earlier(folder, found)
            write_rare(found, folder)
    return found


def _varied(failures: Sequence[Sample[Point]]) -> list[Sample[Point]]:
    """One from each ancestor first."""
    distinct = {each.point.mixture: each for each in failures}.values()
    seen: Counter[int] = Counter()
    ranks = []
    for each in distinct:
        ranks.append(seen[each.ancestor])
        seen[each.ancestor] += 1
    return [each for _, each in sorted(zip(ranks, distinct, strict=True), key=lambda p: p[0])][
        :KEPT_CASES
    ]


def _doubts(checked: Checked[Point], errors: list[str], flights: int) -> Iterator[str]:
    if checked.replaced:
        followed = checked.unchecked.probability
        yield (
            f"Following the margins gave {f'only {followed:.2g}' if followed else 'no failure'}, "
            "but scaling up all errors found failures of which the margins give no warning. The "
            "estimate is from those, and is rough. Replay them, and confirm it with a campaign."
        )
    else:
        yield from _doubts_of_levels(checked.unchecked)
    if errors:
        yield error_sentence(len(errors), f"{flights:,} flights", errors[0])


def _doubts_of_levels(estimate: Estimate[Point]) -> Iterator[str]:
    levels, failures = estimate.levels, estimate.failures
    if estimate.stalled:
        yield (
            "The margins stopped shrinking before failure became common, so little is known of "
            "what lies beyond. Bound a metric that varies from run to run."
        )
    elif min(levels[-1].scores) >= 0 or len(failures) < len(levels[-1].scores) / 100:
        yield f"It stopped at a probability near {SMALLEST:g}, before failure became common."
    if len(levels) > 1 and failures:
        if estimate.ancestors < FEWEST_ANCESTORS:
            yield (
                f"The failures amount to only {estimate.ancestors:.1f} unrelated ones, so another "
                "way to fail may have been missed. Raise --samples."
            )
        if sum(each.score == SUDDEN for each in failures) > len(failures) / 2:
            yield (
                "Most failures came suddenly, with no margin shrinking toward them. The chains "
                "find those only by chance, so the estimate may be too low."
            )
    if any(level.acceptance < LEAST_ACCEPTANCE * ACCEPTANCE for level in levels):
        yield "The chains hardly moved in some level: the result changes too abruptly to follow."


def _dataset(
    scenario: Scenario,
    checked: Checked[Point],
    flights: int,
    cases: list[tuple[Task, Result]],
    doubts: list[str],
) -> xr.Dataset:
    estimate = checked.estimate
    levels, results = estimate.levels, [result for _, result in cases]
    unmet = [unmet_requirements(scenario, result.metrics | task.values) for task, result in cases]
    names = dict.fromkeys(n for each in results for n in each.metrics if not n.endswith("_seconds"))
    along = {
        "level": {
            "threshold": np.array([level.threshold for level in levels]),
            "level_probability": np.array([level.probability for level in levels]),
            "acceptance": np.array([level.acceptance for level in levels]),
        },
        ("level", "sample"): {"score": np.array([level.scores for level in levels])},
        "run": {
            "run": np.arange(len(cases)),
            "outcome": np.array([each.outcome for each in results], dtype=str),
            "reason": np.array([each.reason for each in results], dtype=str),
            "unmet_requirements": np.array([", ".join(each) for each in unmet], dtype=str),
            **{n: np.array([each.metrics.get(n, np.nan) for each in results]) for n in names},
            "recipe": np.array([json.dumps([t.values, t.mixture]) for t, _ in cases], dtype=str),
        },
    }
    scalars = {
        "failure_probability": estimate.probability,
        "lower": estimate.lower,
        "upper": estimate.upper,
        "plain_failures": checked.plain_failures,
        "plain_upper_bound": checked.plain_bound,
        "subset_probability": checked.unchecked.probability,
        "flights": flights,
        "ancestors": estimate.ancestors,
    }
    about = {"confidence": scenario.requirements.confidence, "seed": scenario.campaign.seed}
    found = result_dataset("rare", scenario, along, scalars, doubts="\n".join(doubts), **about)
    found = with_inputs(found, scenario, [task.values for task, _ in cases])
    return found.assign_attrs(answer=rarity(found))
