"""Every speed figure, with ratios measured in one run.

python benchmarks/speed.py PYTHON_OF_THE_OPENSCVX_ENVIRONMENT PYTHON_OF_RELEASE_0_3_0
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import peer_ipopt
import phases
from one_release import command_seconds, plan_seconds, run_seconds, timed

from simlab.model.state import POINT
from simlab.planning.building import problem_of
from simlab.planning.scvx import search
from simlab.planning.scvx.guesses import straight_line
from simlab.planning.subproblem.stagewise.solver import StagewiseSolver
from simlab.planning.trajectory import Trajectory
from simlab.planning.validation.check import Tolerances, check
from simlab.results.formats import Table, markdown
from simlab.studies.reproduction import PUBLISHED, case

BEST_KNOWN = 1.8898  # percent of wet mass, for case (B) with its limits at the nodes alone
FLEET = ("agile", "barely-hovers", "drone", "flip", "hop", "lunar", "overshoot")
ROUNDS = 3  # the two releases are timed in turn, since a shared machine's speed drifts


def ours(scenario, repeats=9):
    seconds, plan = plan_seconds(scenario, repeats)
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
    given = Trajectory(np.pad(points, [(0, 0), (0, POINT - points.shape[1])]), np.array(times))
    verdict = check(problem_of(case("B")), given, Tolerances())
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


def iteration_seconds(nodes):
    problem = problem_of(case("B", {"planner.nodes": nodes}))
    solver = search.Search(problem, StagewiseSolver())
    first = solver.begin(straight_line(problem, nodes, 5.0))
    return timed(lambda: solver.descend(first, 8, 1e-4, defect=0.0), 3)[0] / 8


def against_release(python):
    pythons, script = (sys.executable, python), Path(__file__).with_name("one_release.py")
    cold, found = {}, [[], []]
    for words in (("fly", "mars"), ("run", "mars", "--out")):
        for each in pythons:
            with tempfile.TemporaryDirectory() as cache:
                line = (*words, f"{cache}/out") if "--out" in words else words
                seconds = command_seconds(*line, python=each, repeats=1, NUMBA_CACHE_DIR=cache)
            cold.setdefault(f"A first `simlab {words[0]} mars`, compiling", []).append(seconds)
    with tempfile.TemporaryDirectory() as cache:
        for _ in range(ROUNDS):
            for each, results in zip(pythons, found, strict=True):
                environment = os.environ | {"NUMBA_CACHE_DIR": cache}
                results.append(json.loads(subprocess.check_output([each, script], env=environment)))
    rows = []
    for name in found[0][0]:
        now, then = (np.median([each[name] for each in results]) for results in found)
        rows.append([name, f"{1e3 * now:.1f} ms", f"{1e3 * then:.1f} ms", f"{now / then:.2f}"])
    for name, (now, then) in cold.items():
        rows.append([name, f"{now:.0f} s", f"{then:.0f} s", f"{now / then:.2f}"])
    return Table(["Measure", "Now", "Release 0.3.0", "Ratio"], rows)


def others():
    runs = {name: run_seconds(name, runs=60) for name in ("mars", *FLEET)}
    slowest, one, two = max(runs, key=runs.get), run_seconds("mars"), run_seconds("mars", jobs=2)
    growth = np.median([iteration_seconds(200) / iteration_seconds(20) for _ in range(9)])
    rows = [
        [
            f"A run of the slowest fleet vehicle, `{slowest}`",
            f"{runs[slowest] / runs['mars']:.1f}× a `mars` run",
        ],
        ["Two jobs against one", f"{one / two:.2f}×"],
        ["An iteration at 200 nodes against 20", f"{growth:.1f}×"],
        ["`simlab --help`", f"{command_seconds('--help'):.2f} s"],
        ["`simlab solve paper`", f"{command_seconds('solve', 'paper'):.1f} s"],
    ]
    return Table(["Measure", "Measured"], rows)


if __name__ == "__main__":
    of_openscvx, of_release = (Path(each).absolute() for each in sys.argv[1:])
    for table in (
        lambda: plans(openscvx(of_openscvx)),
        lambda: against_release(of_release),
        others,
        phases.profile,
    ):
        print(markdown(table()), end="\n\n", flush=True)
