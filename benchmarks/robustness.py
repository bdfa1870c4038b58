"""The planner on 300 feasible problems and 100 harder ones, with no guess and no weights.

python benchmarks/robustness.py [FIRST_SEED]
"""

import sys

import joblib
import pandas as pd
from feasible_problems import feasible_problem
from harder_problems import harder_problem

import simlab
from simlab.planning.building import problem_of
from simlab.planning.validation.check import check_plan
from simlab.results.formats import Table, markdown


def attempt(make, seed):
    kind, scenario, witness = make(seed)
    faults = check_plan(problem_of(scenario), witness).faults
    assert not faults, f"problem {seed} has no valid witness: {faults}"
    plan = simlab.solve(scenario)
    return {
        "seed": seed,
        "kind": kind,
        "converged": plan.attrs["status"] == "converged",
        "iterations": int(plan["iterations"]),
        "against_witness": float(plan["propellant_used"]) / witness.propellant,
    }


def main(make, seeds):
    results = pd.DataFrame(
        joblib.Parallel(-1)(joblib.delayed(attempt)(make, seed) for seed in seeds)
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
    first = int(sys.argv[1]) if len(sys.argv) > 1 else 0
    main(feasible_problem, range(first, first + 300))
    main(harder_problem, range(first, first + 100))
