"""Where the time of a Mars run goes."""

import tempfile
import time
from collections import Counter
from contextlib import ExitStack, contextmanager
from pathlib import Path
from unittest import mock

import simlab
from simlab.analysis.verdicts import succeeds
from simlab.campaign import worker
from simlab.campaign.folder import opened_journal
from simlab.flight import closed_loop, scheduler
from simlab.flight.runs import Tasks
from simlab.guidance import computer, margins
from simlab.guidance.laws import formulation, scvx
from simlab.planning.scvx import search
from simlab.results.formats import Table
from simlab.scenario.sampling import Sampler

PHASES = [
    (search.Search, "descend_from", "Descents: Jacobians, the stage-wise solver and defects"),
    (search.Search, "project", "Closing the first plan's defects"),
    (worker, "fly_task", "Scenario, noise, metrics and history"),
    (formulation, "spread_along", "Predicted spread"),
    (margins, "backoffs", "Margins"),
    (formulation.ProblemBuilder, "build", "Building problems"),
    (computer, "with_gains", "Tracker gains"),
    (closed_loop, "fly_until", "Plant, estimator and tracker"),
    (scvx.Scvx, "update", "Warm starts, and judging plans"),
    (scheduler._Scheduler, "_call_law", "Predicting over the latency"),
]


@contextmanager
def metered():
    """Time calls while it lasts. Yields the seconds of each phase, less those of phases in it."""
    spent, stack = Counter(), [0.0]

    def meter(function, phase):
        def timing(*arguments, **options):
            stack.append(0.0)
            started = time.perf_counter()
            try:
                return function(*arguments, **options)
            finally:
                seconds = time.perf_counter() - started
                spent[phase] += seconds - stack.pop()
                stack[-1] += seconds

        return timing

    with ExitStack() as patches:
        for owner, name, phase in PHASES:
            patches.enter_context(
                mock.patch.object(owner, name, meter(getattr(owner, name), phase))
            )
        yield spent


def profile(runs=200):
    """Draw, fly and store runs as a campaign does, but in this process and under meters."""
    scenario = simlab.load("mars")
    sampler, tasks = Sampler(scenario), Tasks(scenario)

    def run(number, journal):
        values = sampler.values(number)
        result = worker.fly_task(tasks.make(number, values, number))
        assert result.outcome == "touchdown"
        journal.add(result, succeeds(scenario, result.outcome, result.metrics | values), values)

    with tempfile.TemporaryDirectory() as folder, opened_journal(Path(folder)) as journal:
        run(runs, journal)  # to load the code
        with metered() as spent:
            started = time.perf_counter()
            for number in range(runs):
                run(number, journal)
            total = time.perf_counter() - started
    spent["Drawing and storing"] = total - spent.total()
    rows = [
        [phase, f"{1e3 * seconds / runs:.1f}", f"{seconds / total:.0%}"]
        for phase, seconds in spent.most_common()
    ]
    return Table(["Phase", "ms a run", "Share"], rows)
