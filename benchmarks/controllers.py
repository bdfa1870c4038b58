"""The figures of flight software, stability margins and the Gymnasium environment.

python benchmarks/controllers.py [software] [margins] [environment]
"""

import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import chdir

import gymnasium
import numpy as np

import simlab
import simlab.gym
from simlab.results.formats import Table, markdown
from simlab.studies.stability import stability

SEED, RUNS = 7001, 1000  # the example was not tuned on it
TIMED_RUNS, ROUNDS = 200, 3
HARDWARE, DRAWS = ("hop-hardware", "booster-hardware", "lunar-hardware"), 50
BATCH = 256


def campaign(scenario, runs, jobs=None):
    """Returns the runs, and the time of each but the first, which waits for the worker to start."""
    times = []
    with tempfile.TemporaryDirectory() as folder:
        settings = {"runs": runs, "seed": SEED, "jobs": jobs, "report": False}
        found = simlab.run_campaign(
            scenario, folder, **settings, progress=lambda *_: times.append(time.perf_counter())
        )
    return found, (times[-1] - times[1]) / (runs - 1)


def software():
    rows = []
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for name, under_scvx in (("hop", "hop"), ("mine", None), ("hop-hardware", "hop-hardware")):
            words = [sys.executable, "-m", "simlab", "init", name, "--software", "c"]
            subprocess.run(words, check=True, stdout=subprocess.DEVNULL)
            subprocess.run(["make", "--silent"], check=True)
            in_c = simlab.load(f"{name}.toml")
            runs = campaign(in_c, RUNS)[0]
            row = [name, f"{int(runs['success'].sum()):,}", f"{runs['flight_time'].median():.1f}"]
            if under_scvx:
                pair = in_c, simlab.load(under_scvx)
                rounds = [
                    [campaign(each, TIMED_RUNS, 1)[1] for each in pair] for _ in range(ROUNDS)
                ]
                row += [f"{1e3 * each:.0f}" for each in np.median(rounds, axis=0)]
            rows.append(row + [""] * (5 - len(row)))
    header = ["Scenario", f"Successes of {RUNS:,}", "Flight (s)", "ms a run", "Under scvx"]
    print(markdown(Table(header, rows)))


def margins():
    rows, names = [], ("gain_margin_db", "phase_margin_deg", "delay_margin")
    for name in HARDWARE:
        found = stability(simlab.load(name, {"campaign.seed": SEED}), DRAWS)
        assert not found["drawn_remark"].values.any(), set(found["drawn_remark"].values.flat)
        for loop in found["loop"].values:
            its = found.sel(loop=loop)
            cells = [f"{its[each]:.3g}, {its[f'worst_{each}']:.3g}" for each in names]
            rows.append([f"`{name}`", loop, *cells])
    print(markdown(Table(["Vehicle", "Loop", "Gain (dB)", "Phase (°)", "Delay (s)"], rows)))


def lunar_lander_rate(steps=20_000):
    env = gymnasium.make("LunarLander-v3")
    env.reset(seed=0)
    actions, started = np.random.default_rng(0).integers(4, size=steps), time.perf_counter()
    for action in actions:
        if any(env.step(action)[2:4]):
            env.reset()
    return steps / (time.perf_counter() - started)


def batch_rate(envs, seconds=2.0):
    actions = np.random.default_rng(0).uniform(-1, 1, (100, *envs.action_space.shape))
    steps, started = 0, time.perf_counter()
    while time.perf_counter() - started < seconds:
        envs.step(actions[steps % len(actions)])
        steps += 1
    return steps * envs.num_envs / (time.perf_counter() - started)


def environment():
    rows = []
    cases = [(name, BATCH, True) for name in ("hop", "drone", "mars", "booster", *HARDWARE)]
    for name, count, reuses in [*cases, ("hop", 32, True), ("hop", BATCH, False)]:
        envs = gymnasium.make_vec("simlab/Landing-v0", count, scenario=name, reuse_draws=reuses)
        envs.reset(seed=0)
        batch_rate(envs, 0.5)
        rounds = [(batch_rate(envs), lunar_lander_rate()) for _ in range(5)]
        rate, other = map(statistics.median, zip(*rounds, strict=True))
        case = f"`{name}`, {count} at once" + ", with new draws for every episode" * (not reuses)
        rows.append([case, f"{rate:,.0f}", f"{other:,.0f}", f"{rate / other:.1f}×"])
    print(markdown(Table(["Batch", "Steps a second", "LunarLander", "Ratio"], rows)))


if __name__ == "__main__":
    parts = {each.__name__: each for each in (software, margins, environment)}
    for part in sys.argv[1:] or parts:
        parts[part]()
