"""Every speed figure, with ratios measured in one run.

python benchmarks/speed.py PYTHON_OF_THE_OPENSCVX_ENVIRONMENT
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter, defaultdict
from contextlib import ExitStack, contextmanager
from pathlib import Path
from unittest import mock

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import peer_ipopt

import simlab
from simlab.analysis.verdicts import succeeds
from simlab.campaign import worker
from simlab.campaign.drawing import Sampler
from simlab.campaign.folder import opened_journal
from simlab.campaign.task import Tasks
from simlab.flight import loop, stepping
from simlab.guidance import scvx
from simlab.planning import adaptive, conic, search, tuned
from simlab.planning.check import Tolerances, check
from simlab.planning.problem import problem_of
from simlab.reproduction import PUBLISHED, case
from simlab.wording import Table, markdown

BEST_KNOWN = 1.8898  # percent of wet mass, for case (B)
RUNS = 1000

SOLVER, CYCLE, STORING = "Conic solver", "Predicting over the latency", "Drawing and storing"
PHASES = [
    (conic.ConicSolver, "solve", SOLVER),
    (worker, "fly_task", "Scenario, noise, metrics and history"),
    (tuned.TunedSolver, "solve", "Filling the sparse arrays"),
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


def timed(function, repeats=1):
    """The median time and the last result."""
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = function()
        seconds.append(time.perf_counter() - started)
    return float(np.median(seconds)), result


def ours(scenario, repeats=9):
    simlab.solve(scenario)
    seconds, plan = timed(lambda: simlab.solve(scenario), repeats)
    assert plan.attrs["status"] == "converged"
    return (
        seconds,
        int(plan["iterations"]),
        50 * float(plan["propellant_used"]),
        float(plan["e_pos"]),
    )


def judged(seconds, iterations, times, points):
    """A peer's row of the table, with e_pos from simlab's own check."""
    points = np.array(points)
    verdict = check(problem_of(case("B")), np.array(times), points, 0.0, Tolerances())
    return seconds, iterations, 50 * (2 - points[-1, 0]), verdict.e_pos


def openscvx(python):
    """Its soonest iterate within 1% of the best known, at the best of its weights."""
    script = Path(__file__).with_name("peer_openscvx.py")
    with tempfile.TemporaryDirectory() as folder:
        output = subprocess.run(
            [Path(python).absolute(), script.absolute()],
            cwd=folder,
            capture_output=True,
            check=True,
        ).stdout
    candidates = [
        judged(each["seconds"], count, each["times"], each["points"])
        for iterates in json.loads(output).values()
        for count, each in enumerate(iterates, 1)
    ]
    # Its e_pos settles near 0.02. An early iterate with more is not yet a trajectory.
    return min(row for row in candidates if abs(row[2] / BEST_KNOWN - 1) < 0.01 and row[3] < 0.03)


def plans(peer):
    rows = {
        "OpenSCvx 0.5.2, (B)": peer,
        "CasADi and IPOPT, (B)": judged(*peer_ipopt.solve(5)),
        "simlab with cvxpy and ECOS, (B)": ours(case("B", {"planner.solver": "ecos"}), 3),
        **{f"simlab, {name}": ours(case(name)) for name in PUBLISHED},
    }
    cells = [
        [
            name,
            f"{1e3 * seconds:.0f}",
            f"{peer[0] / seconds:.1f}×",
            str(iterations),
            f"{propellant:.4f}",
            f"{e_pos:.0e}",
        ]
        for name, (seconds, iterations, propellant, e_pos) in rows.items()
    ]
    return Table(["Plan", "ms", "Against OpenSCvx", "Iterations", "Propellant (%)", "e_pos"], cells)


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
        for number in range(runs, runs + 20):
            run(number, journal)
        with metered(phases) as (spent, calls):
            total = timed(lambda: [run(number, journal) for number in range(runs)])[0]
    spent[STORING] = total - spent.total()
    return spent, calls


def shares(runs=300):
    """Outside the conic solver: of flying a run, and with drawing and storing it too."""
    spent, _ = mars_runs(runs, PHASES[:2])
    return 1 - spent[SOLVER] / (spent.total() - spent[STORING]), 1 - spent[SOLVER] / spent.total()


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


def campaign_seconds(jobs):
    with tempfile.TemporaryDirectory() as folder:
        return timed(
            lambda: simlab.run_campaign("mars", folder, runs=RUNS, jobs=jobs, report=False)
        )[0]


def iteration_seconds(nodes):
    problem = problem_of(case("B", {"planner.nodes": nodes}))
    solver = search.Search(problem, tuned.TunedSolver())
    first = solver.begin(
        adaptive.straight_line(problem, nodes, 5.0), np.zeros((0, nodes), dtype=bool)
    )
    return timed(lambda: solver.descend(first, 8, 1e-4, defect=0.0), 7)[0] / 8


def command_seconds(*words, repeats=5, **environment):
    def run():
        subprocess.run(
            [sys.executable, "-m", "simlab", *words],
            env=os.environ | environment,
            capture_output=True,
            check=True,
        )

    return timed(run, repeats)[0]


def main(python):
    peer = openscvx(python)
    print(markdown(plans(peer)), end="\n\n", flush=True)
    one, two = campaign_seconds(1), campaign_seconds(2)
    growth = iteration_seconds(200) / iteration_seconds(20)
    with tempfile.TemporaryDirectory() as cache:
        cold = command_seconds("fly", "mars", repeats=1, NUMBA_CACHE_DIR=cache)
    phases, sizes, slowest = profile()
    flying, in_all = shares()
    rows = [
        [
            "A Mars run on one core, storage included",
            f"{1e3 * one / RUNS:.0f} ms, 1/{peer[0] * RUNS / one:.1f} of the OpenSCvx plan",
            "1/5",
        ],
        [
            "A warm re-solve, 99th percentile",
            f"{1e3 * slowest:.1f} ms, 1/{peer[0] / slowest:.0f} of it",
            "1/30",
        ],
        ["Share of a run outside the conic solver", f"{flying:.1%}", "under 25%"],
        ["The same, with drawing and storage", f"{in_all:.1%}", ""],
        [f"Two jobs against one, {RUNS:,} runs", f"{one / two:.2f}× ({two:.0f} s)", "1.8×"],
        ["An iteration at 200 nodes against 20", f"{growth:.1f}×", "under 13×"],
        ["`simlab --help`", f"{command_seconds('--help'):.2f} s", "under 0.5 s"],
        ["`simlab solve paper`", f"{command_seconds('solve', 'paper'):.1f} s", "under 3 s"],
        ["A first `simlab fly`, compiling", f"{cold:.0f} s", "under 40 s"],
    ]
    print(
        markdown(Table(["Measure", "Measured", "Aim"], rows)), markdown(phases), sizes, sep="\n\n"
    )


if __name__ == "__main__":
    main(sys.argv[1])
