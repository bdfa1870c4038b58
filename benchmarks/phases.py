"""Where the time of a Mars run goes."""

import multiprocessing
import tempfile
import time
from collections import Counter, defaultdict
from contextlib import ExitStack, contextmanager
from pathlib import Path
from unittest import mock

import numpy as np

import simlab
from simlab.analysis.verdicts import succeeds
from simlab.campaign import worker
from simlab.campaign.drawing import Sampler
from simlab.campaign.folder import opened_journal
from simlab.campaign.task import Tasks
from simlab.flight import loop, stepping
from simlab.guidance.laws import scvx
from simlab.planning.scvx import adaptive, search
from simlab.planning.subproblem.sparse import conic
from simlab.planning.subproblem.sparse import solver as tuned
from simlab.wording import Table

SOLVER, CYCLE, STORING = "Conic solver", "Predicting over the latency", "Drawing and storing"
PHASES = [
    (conic.ConicSolver, "solve", SOLVER),
    (worker, "fly_task", "Scenario, noise, metrics and history"),
    (tuned.SparseSolver, "solve", "Filling the sparse arrays"),
    (search.Search, "begin", "Defects, and the limits' values"),
    (search.Search, "_solve", "Jacobians"),
    (adaptive, "check_plan", "Checking the first plan"),
    (scvx, "schedule_for", "Tracker gains"),
    (stepping, "fly_until", "Plant, estimator and tracker"),
    (scvx.Scvx, "update", "Posing problems, and the SCvx loop"),
    (loop._Loop, "_solve", CYCLE),
]
NOTES = {
    SOLVER: lambda _, __, p, ___: (len(p.c), len(p.b), len(p.h), len(p.A) + len(p.G)),
    # The seconds of a cycle that made a re-solve
    CYCLE: lambda seconds, flight, *_: (
        len(flight.solves) > 1 and flight.solves[-1].time == flight.row[stepping.TIME] and seconds
    ),
}


@contextmanager
def metered(phases):
    """Time calls while it lasts. Yields the seconds of each phase, less those of phases inside it,
    and every call's seconds and arguments."""
    spent, calls, stack = Counter(), defaultdict(list), [0.0]

    def meter(function, phase, note):
        def timing(*arguments, **options):
            stack.append(0.0)
            started = time.perf_counter()
            try:
                return function(*arguments, **options)
            finally:
                seconds = time.perf_counter() - started
                spent[phase] += seconds - stack.pop()
                stack[-1] += seconds
                if note:
                    calls[phase].append(note(seconds, *arguments))

        return timing

    with ExitStack() as patches:
        for owner, name, phase in phases:
            timing = meter(getattr(owner, name), phase, NOTES.get(phase))
            patches.enter_context(mock.patch.object(owner, name, timing))
        yield spent, calls


def mars_runs(runs, phases):
    """Draw, fly and store runs as a campaign does, but in this process and under meters."""
    scenario = simlab.load("mars")
    sampler, tasks = Sampler(scenario), Tasks(scenario)

    def run(number, journal):
        values = sampler.values(number)
        result = worker.fly_task(tasks.make(number, values, number))
        assert result.outcome == "touchdown"
        journal.add(result, succeeds(scenario, result.outcome, result.metrics | values), values)

    with tempfile.TemporaryDirectory() as folder, opened_journal(Path(folder)) as journal:
        for number in range(runs, runs + 30):  # to load the code and lay out the programs
            run(number, journal)
        with metered(phases) as (spent, calls):
            started = time.perf_counter()
            for number in range(runs):
                run(number, journal)
            total = time.perf_counter() - started
    spent[STORING] = total - spent.total()
    return spent, calls


def _shares(runs):
    spent, _ = mars_runs(runs, PHASES[:2])
    return 1 - spent[SOLVER] / (spent.total() - spent[STORING]), 1 - spent[SOLVER] / spent.total()


def shares(processes=7, runs=100):
    """Outside the conic solver: of flying a run, and with drawing and storing it too.

    Each is given for several new processes in turn, since it differs from one to the next.
    """
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        return np.transpose(pool.map(_shares, [runs] * processes, chunksize=1))


def profile(runs=300):
    """Where a Mars run's time goes, its subproblems' sizes, and the times of its re-solves."""
    spent, calls = mars_runs(runs, PHASES)
    rows = [
        [phase, f"{1e3 * seconds / runs:.1f}", f"{seconds / spent.total():.0%}"]
        for phase, seconds in spent.most_common()
    ]
    sizes = calls[SOLVER]
    ranges = (
        f"{low} to {high}" for low, high in zip(np.min(sizes, 0), np.max(sizes, 0), strict=True)
    )
    words = (
        "{:.1f} subproblems a run, of {} variables, {} equalities, {} cone rows and {} nonzeros."
    )
    return (
        Table(["Phase", "ms a run", "Share"], rows),
        words.format(len(sizes) / runs, *ranges),
        np.percentile([seconds for seconds in calls[CYCLE] if seconds], 99),
    )
