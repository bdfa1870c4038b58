"""The closed loop's figures.

python benchmarks/landings.py shipped [SEED ...]   each shipped campaign, 1,000 runs a seed
python benchmarks/landings.py parts                each part and each law, on the same draws
"""

import sys
import tempfile

import numpy as np

import simlab
from simlab import analysis
from simlab.wording import Table, markdown, number

# The least propellant of any known valid plan, without margins
BEST_KNOWN = {"mars": 147.01, "booster": 3149.2, "mars-divert": 147.01, "paper-flight": 0.035662}
VARIANTS = {
    "`scvx`, whole": {},
    **{
        f"without `{part}`": {f"guidance.{part}": False}
        for part in ("resolving", "tracking", "estimation", "margins", "final_descent")
    },
    **{f"`{law}`": {"guidance.law": law} for law in ("open-loop", "3dof", "polynomial")},
}


def campaign(name, runs, seed, settings=None):
    with tempfile.TemporaryDirectory() as folder:
        return simlab.run_campaign(
            simlab.load(name, settings), folder, runs=runs, seed=seed, report=False
        )


def spread(runs, metric, shares):
    values = analysis.percentiles(runs, metric, shares)["value"].values
    return ", ".join(number(value, 2) if np.isfinite(value) else "none" for value in values)


def shipped(seeds):
    rows, notes = [], []
    for name, best in BEST_KNOWN.items():
        for seed in seeds:
            runs = campaign(name, 1000, seed)
            used = float(analysis.percentiles(runs, "propellant_used", [0.5])["value"][0])
            failed = f"{int(runs['failed_solves'].sum())}/{int((runs['solves'] - 1).sum()):,}"
            succeeded = f"{int(runs['success'].sum())}/1000"
            rows.append(
                [
                    f"`{name}`",
                    str(seed),
                    succeeded,
                    spread(runs, "miss_distance", (0.5, 1)),
                    failed,
                    f"{number(used)} ({used / best - 1:+.1%})",
                ]
            )
            for limit in ("angle_of_attack", "tilt", "rate"):
                excess = -runs.get(f"margin_{limit}_deg", runs["solves"]).values
                if np.nanmax(excess) > 0:
                    median, high, most = np.nanpercentile(excess, [50, 95, 100])
                    notes.append(
                        f"{name}, seed {seed}: {limit} passes its limit in "
                        f"{np.mean(excess > 0):.1%} of runs; excess {median:.1f} median, "
                        f"{high:.1f} at the 95th percentile, {most:.1f} worst"
                    )
    header = [
        "Campaign",
        "Seed",
        "Successes",
        "Miss: median, worst",
        "Failed re-solves",
        "Median propellant",
    ]
    print(markdown(Table(header, rows)), *notes, sep="\n")


def parts():
    for name in ("mars", "booster"):
        rows = []
        for words, settings in VARIANTS.items():
            runs = campaign(name, 200, 1, settings)
            spreads = (
                spread(runs, metric, (0.5, 0.95))
                for metric in ("miss_distance", "descent_speed", "tilt_deg")
            )
            used = float(analysis.percentiles(runs, "propellant_used", [0.5])["value"][0])
            rows.append([words, str(int(runs["success"].sum())), *spreads, number(used)])
        header = [
            f"`{name}`",
            "Successes of 200",
            "Miss (m)",
            "Descent (m/s)",
            "Tilt (°)",
            "Propellant (kg)",
        ]
        print(markdown(Table(header, rows)), end="\n\n", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["parts"]:
        parts()
    else:
        shipped([int(seed) for seed in sys.argv[2:]] or [7001, 7002])
