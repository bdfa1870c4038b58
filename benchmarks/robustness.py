"""The planner on 300 feasible problems, with no guess and no weights.

python benchmarks/robustness.py [FIRST_SEED]
"""

import sys

import joblib
import pandas as pd
from feasible_problems import feasible_problem

import simlab
from simlab.planning.problem import problem_of
from simlab.planning.validation.check import Tolerances, check
from simlab.wording import Table, markdown


def attempt(seed):
    kind, scenario, times, witness = feasible_problem(seed)
    faults = check(problem_of(scenario), times, witness, 0.0, Tolerances()).faults
    assert not faults, f"problem {seed} has no valid witness: {faults}"
    plan = simlab.solve(scenario)
    return {
        "seed": seed,
        "kind": kind,
        "converged": plan.attrs["status"] == "converged",
        "iterations": int(plan["iterations"]),
        "against_witness": float(plan["propellant_used"]) / (witness[0, 0] - witness[-1, 0]),
    }


def main(first):
    results = pd.DataFrame(
        joblib.Parallel(-1)(joblib.delayed(attempt)(seed) for seed in range(first, first + 300))
    )
    rows = [
        [
            kind,
            f"{each.converged.sum()}/{len(each)}",
            f"{each.iterations.median():.0f}",
            str(each.iterations.max()),
            f"{each.against_witness.max():.3f}",
        ]
        for kind, each in (*results.groupby("kind"), ("all", results))
    ]
    print(
        markdown(
            Table(
                [
                    "Kind",
                    "Converged",
                    "Median iterations",
                    "Most",
                    "Worst propellant over the witness's",
                ],
                rows,
            )
        )
    )
    if not results.converged.all():
        print("Not converged:", results.seed[~results.converged].tolist())


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 0)
