"""Times of whichever simlab is installed, through its public interface alone, as JSON."""

import json
import os
import subprocess
import sys
import tempfile
import time

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

import simlab

RUNS = 200
IDEAL = {"hop-hardware": "hop", "booster-hardware": "booster", "lunar-hardware": "lunar-thrusters"}


def timed(function, repeats=1):
    """The median time and the last result."""
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = function()
        seconds.append(time.perf_counter() - started)
    return float(np.median(seconds)), result


def plan_seconds(scenario, repeats=15):
    simlab.solve(scenario)
    return timed(lambda: simlab.solve(scenario), repeats)


def run_seconds(name, jobs=1, runs=RUNS):
    """From the first finished run to the last, storage included."""
    ends = []
    with tempfile.TemporaryDirectory() as folder:
        options = {"report": False, "progress": lambda *_: ends.append(time.perf_counter())}
        simlab.run_campaign(name, folder, runs=runs, jobs=jobs, **options)
    return (ends[-1] - ends[jobs + 1]) / (len(ends) - jobs - 2)


def command_seconds(*words, python=sys.executable, repeats=5, **environment):
    command, environment = [python, "-P", "-m", "simlab", *words], os.environ | environment
    options = {"env": environment, "capture_output": True, "check": True}
    return timed(lambda: subprocess.run(command, **options), repeats)[0]


if __name__ == "__main__":
    plans = {
        f"A plan of `{name}`": plan_seconds(simlab.load(name))[0]
        for name in ("mars", "paper-flight")
    }
    runs = {"A `mars` run on one core, storage included": run_seconds("mars")}
    for name, ideal in IDEAL.items():
        flown = ideal if simlab.__version__ == "0.3.0" else name
        runs[f"A `{name}` run, against `{ideal}`"] = run_seconds(flown, runs=60)
    print(json.dumps(plans | runs))
