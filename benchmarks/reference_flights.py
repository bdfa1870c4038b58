"""Check that a change to the code leaves the flights as they were.

python benchmarks/reference_flights.py store FILE.npz     before the change
python benchmarks/reference_flights.py compare FILE.npz   after it

Each case is a few dispersed runs. A comparison prints the largest relative change in any metric,
and exits with 1 if any is more than rounding would explain.
"""

import sys
import tempfile
import warnings

import numpy as np

import simlab
from simlab.scenario.files import shipped_names

RUNS, SEED = 8, 11
ROUNDING = 1e-6  # after a closed loop has amplified it
CASES = {name: (name, {}) for name in shipped_names() if not name.startswith(("paper", "footpr"))}
CASES |= {
    "paper-flight": ("paper-flight", {}),
    "divert": ("mars", {"divert": {"offset": [150, -100], "height": 700}}),
    "thrust loss": ("booster", {"failure": {"thrust_scale": 0.9, "height": 900}}),
    **{law: ("mars", {"guidance.law": law}) for law in ("open-loop", "3dof", "polynomial")},
    "phases by estimate": ("flip-phased", {"guidance.law": "polynomial"}),
}


def metrics_of(name, settings):
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        scenario = simlab.load(name, settings)
        runs = simlab.run_campaign(scenario, folder, runs=RUNS, seed=SEED, report=False)
    return {
        key: each.values.astype(float)
        for key, each in runs.data_vars.items()
        if each.dtype.kind in "fib" and not key.endswith("_seconds")
    }


def largest_change(before, after):
    """Return it as a share of the metric's largest size, and the metric's name."""
    changes = {}
    for name, old in before.items():
        new = after.get(name, np.full_like(old, np.inf))
        same = (old == new) | (np.isnan(old) & np.isnan(new))
        change = np.nan_to_num(np.where(same, 0.0, np.abs(new - old)), nan=np.inf)
        changes[name] = change.max() / (np.nan_to_num(np.abs(old)).max() or 1.0)
    name = max(changes, key=changes.get)
    return changes[name], name


def main(action, file):
    flown = {case: metrics_of(*each) for case, each in CASES.items()}
    if action == "store":
        np.savez(file, **{f"{c}/{k}": v for c, each in flown.items() for k, v in each.items()})
        return 0
    stored, worst = np.load(file), 0.0
    for case, after in flown.items():
        before = {k.partition("/")[2]: stored[k] for k in stored if k.startswith(f"{case}/")}
        change, name = largest_change(before, after)
        counts = f"{before['success'].sum():.0f} then {after['success'].sum():.0f} successes"
        print(f"{case:20} {counts}, " + (f"{change:.1e} in {name}" if change else "identical"))
        worst = max(worst, change)
    return int(worst > ROUNDING)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
