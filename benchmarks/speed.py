"""Every speed figure, with ratios measured in one run.

python benchmarks/speed.py PYTHON_OF_THE_OPENSCVX_ENVIRONMENT
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import peer_ipopt
import phases

import simlab
from simlab.planning.problem import problem_of
from simlab.planning.scvx import adaptive, search
from simlab.planning.subproblem.sparse import solver as tuned
from simlab.planning.validation.check import Tolerances, check
from simlab.reproduction import PUBLISHED, case
from simlab.wording import Table, markdown

BEST_KNOWN = 1.8898  # percent of wet mass, for case (B)
RUNS = 1000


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


def campaign_seconds(jobs):
    """Of the whole campaign, and of its mean flight."""
    with tempfile.TemporaryDirectory() as folder:
        seconds, runs = timed(
            lambda: simlab.run_campaign("mars", folder, runs=RUNS, jobs=jobs, report=False)
        )
    return seconds, float(runs["run_seconds"].mean())


def iteration_seconds(nodes):
    problem = problem_of(case("B", {"planner.nodes": nodes}))
    solver = search.Search(problem, tuned.SparseSolver())
    first = solver.begin(
        adaptive.straight_line(problem, nodes, 5.0), np.zeros((0, nodes), dtype=bool)
    )
    return timed(lambda: solver.descend(first, 8, 1e-4, defect=0.0), 3)[0] / 8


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
    # Both sides of a ratio are timed in turn, since a shared machine's speed drifts.
    seconds = [campaign_seconds(jobs) for jobs in (1, 2, 2, 1)]
    (one, alone), (two, beside) = np.mean(seconds[::3], 0), np.mean(seconds[1:3], 0)
    growth = np.median([iteration_seconds(200) / iteration_seconds(20) for _ in range(9)])
    with tempfile.TemporaryDirectory() as cache:
        cold = command_seconds("fly", "mars", repeats=1, NUMBA_CACHE_DIR=cache)
    table, sizes, slowest = phases.profile()
    flying, in_all = (
        f"{np.median(each):.1%} ({each.min():.1%} to {each.max():.1%})" for each in phases.shares()
    )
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
        ["Share of a run outside the conic solver", flying, "under 25%"],
        ["The same, with drawing and storage", in_all, ""],
        [f"Two jobs against one, {RUNS:,} runs", f"{one / two:.2f}× ({two:.0f} s)", "1.8×"],
        ["A flight's time with both cores busy, against one", f"{beside / alone:.2f}×", ""],
        ["An iteration at 200 nodes against 20", f"{growth:.1f}×", "under 13×"],
        ["`simlab --help`", f"{command_seconds('--help'):.2f} s", "under 0.5 s"],
        ["`simlab solve paper`", f"{command_seconds('solve', 'paper'):.1f} s", "under 3 s"],
        ["A first `simlab fly`, compiling", f"{cold:.0f} s", "under 40 s"],
    ]
    print(markdown(Table(["Measure", "Measured", "Aim"], rows)), markdown(table), sizes, sep="\n\n")


if __name__ == "__main__":
    main(sys.argv[1])
