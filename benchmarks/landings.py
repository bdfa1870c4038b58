"""The closed loop's figures.

python benchmarks/landings.py shipped [SEED [NAME ...]]   each shipped campaign, 1,000 runs
python benchmarks/landings.py rare [SEED]                 20,000 Mars runs, and `rare` beside them
python benchmarks/landings.py risk [SEED]                 success and propellant, by `guidance.risk`
python benchmarks/landings.py parts                       each part and each law, on the same draws
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

import simlab
from simlab import analysis
from simlab.analysis.binomial import lower_bound, upper_bound
from simlab.report.style import one_legend, panels, rendered, styled
from simlab.results.formats import Table, limit_sentence, markdown, number
from simlab.scenario.files import shipped_names

SEED = 7001  # guidance is never tuned on it
# The first has no closed loop, the second has a report, and the third cannot always reach its pad.
LEFT_OUT = ("paper", "booster-descent", "retalt1")
RISKS = (1e-5, 1e-4, 1e-3, 1e-2, 1e-1)
RISK_FIGURE = Path(__file__).parents[1] / "docs" / "images" / "risk.png"
PLAIN_RUNS, TIGHT_MISS = 20_000, 0.92  # about one run in a thousand misses by more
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


def shipped(seed, names, count=1000):
    """Returns the last campaign."""
    rows, notes, subproblems, fallbacks = [], [], 0, 0
    for name in names:
        scenario, runs = simlab.load(name), campaign(name, count, seed)
        used = float(analysis.percentiles(runs, "propellant_used", [0.5])["value"][0])
        as_flown = {"planner.coast": "air"} if scenario.initial.max_coast else {}
        plan = simlab.solve(simlab.load(name, as_flown))
        over = used / float(plan["propellant_used"]) - 1
        rows.append(
            [
                f"`{name}`",
                "free" if scenario.initial.given_attitude is None else "given",
                f"{int(runs['success'].sum()):,}",
                f"{int((runs['within_limits'] == 1).sum()):,}",
                spread(runs, "miss_distance", (0.5, 1)),
                f"{number(used)} ({over:+.1%})",
                f"{int(runs['failed_solves'].sum())}/{int((runs['solves'] - 1).sum()):,}",
            ]
        )
        subproblems += int(runs["subproblems"].sum())
        fallbacks += int(runs["solver_fallbacks"].sum())
        summary = analysis.summary_of(runs)
        if summary["runs_beyond_limits"]:
            notes.append(f"{name}: {limit_sentence(summary)}")
        for metric, each in summary["requirements"].items():
            if failed := count - each["successes"]:
                notes.append(f"{name}: {failed} fail {metric}, at worst {number(each['worst'])}.")
    header = [
        "Campaign",
        "Starting attitude",
        f"Successes of {count:,}",
        "Within limits",
        "Miss: median, worst",
        "Median propellant",
        "Failed re-solves",
    ]
    notes.append(f"{fallbacks:,} of {subproblems:,} subproblems fell back to a second solver.")
    print(markdown(Table(header, rows)), *notes, sep="\n", flush=True)
    return runs


def rare(seed):
    """Guidance is not told the miss limit, so the plain runs can be judged by a tighter one."""
    plain = shipped(seed, ["mars"], PLAIN_RUNS)
    failures = int((~plain["success"] | (plain["miss_distance"] > TIGHT_MISS)).sum())
    low, high = (bound(failures, PLAIN_RUNS, 0.95) for bound in (lower_bound, upper_bound))
    print(f"With a miss limit of {TIGHT_MISS} m, {failures} fail: {low:.2g} to {high:.2g} at 90%.")
    tight = simlab.load("mars", {"requirements.miss_distance.max": TIGHT_MISS})
    estimate = simlab.rare(tight, seed=seed)
    print(estimate.answer, estimate.doubts)


def risk(seed, count=250):
    found = {}
    for name in ("hop", "booster", "agile", "paper-flight"):
        as_flown = {"planner.coast": "air"} if simlab.load(name).initial.max_coast else {}
        least = float(simlab.solve(simlab.load(name, as_flown))["propellant_used"])
        excess, failures = [], []
        for each in RISKS:
            runs = campaign(name, count, seed, {"guidance.risk": each})
            used = float(analysis.percentiles(runs, "propellant_used", [0.5])["value"][0])
            excess.append(100 * (used / least - 1))
            failures.append(count - int((runs["success"] & (runs["within_limits"] == 1)).sum()))
        print(name, np.round(excess, 1), failures, flush=True)
        found[name] = excess, failures
    draw_risk(found, count)


@styled
def draw_risk(found, count):
    figure, (of_propellant, of_failures) = panels(2, height=3.0)
    for (name, (excess, failures)), marker in zip(found.items(), "os^D", strict=True):
        of_propellant.semilogx(RISKS, excess, marker=marker, label=name)
        of_failures.semilogx(RISKS, failures, marker=marker)
    of_propellant.set(xlabel="guidance.risk", ylabel="Excess propellant (%)", ylim=(0, None))
    of_failures.set(xlabel="guidance.risk", ylabel=f"Failures in {count} runs")
    one_legend(figure)
    RISK_FIGURE.write_bytes(rendered(figure, "png", dpi=90))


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
    what, seed = sys.argv[1], int(sys.argv[2]) if sys.argv[2:] else SEED
    if what == "parts":
        parts()
    elif what == "risk":
        risk(seed)
    elif what == "rare":
        rare(seed + 1)
    else:
        shipped(seed, sys.argv[3:] or [name for name in shipped_names() if name not in LEFT_OUT])
