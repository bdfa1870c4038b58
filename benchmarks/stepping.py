"""Steps a second from Python beside JSBSim's, the cost of own effects, and the size of a record."""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import jsbsim
import numba
import numpy as np

import simlab
from simlab.results.formats import Table, markdown
from simlab.results.storage import write_dataset

STEPS, ROUNDS, DT = 20_000, 5, 0.001


def simlab_rate(settings=None):
    """Each step sets the controls and reads the navigated height."""
    sim = simlab.Simulation(simlab.load("mars", settings))
    steps = STEPS // 20 if settings else STEPS
    sim.step(simlab.Controls([9000.0, 0.0, 0.0]), DT)
    started = time.perf_counter()
    for _ in range(steps):
        height = sim.step(simlab.Controls([9000.0, 0.0, 0.0]), DT).navigation.position[0]
    assert height > 0 and not sim.done
    return steps / (time.perf_counter() - started)


def jsbsim_rate():
    """Each step of its own J-246 launcher sets a throttle and reads the height."""
    jsbsim.FGJSBBase().debug_lvl = 0
    with tempfile.TemporaryDirectory() as folder:
        fdm = jsbsim.FGFDMExec(None)
        fdm.set_output_path(folder)
        fdm.load_model("J246")
        fdm.disable_output()
        fdm.set_dt(DT)
        fdm["ic/h-agl-ft"], fdm["ic/theta-deg"] = 20_000, 90
        fdm.run_ic()
        started = time.perf_counter()
        for _ in range(STEPS):
            fdm["fcs/throttle-cmd-norm"] = 1.0
            fdm.run()
            height = fdm["position/h-agl-ft"]
        assert np.isfinite(height)
        return STEPS / (time.perf_counter() - started)


def drag(time, state, coefficient):
    return -coefficient * state.velocity @ state.rotation, np.zeros(3)


compiled_drag = numba.njit(drag)


class Hover:
    def __init__(self, scenario):
        self.gravity = scenario.environment.gravity

    def update(self, estimate):
        return simlab.actuate(estimate.time, [estimate.mass * self.gravity, 0.0, 0.0])


def hover(seconds):
    """Print the size of the file, and the peak memory, of a hover under a law at 200 Hz."""
    settings = {
        "initial.velocity": [0, 0, 0],
        "engine.specific_impulse": 1e6,
        "guidance": {"period": 0.005, "control_period": 0.005},
        "plant": {"time_limit": seconds},
        "navigation": {},
    }
    flight = simlab.fly(simlab.load("mars", settings), Hover)
    with tempfile.TemporaryDirectory() as folder:
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
        write_dataset(flight, file := Path(folder, "flight.nc"))
        size = file.stat().st_size / 1e6
    print(f"{flight.sizes['time']:,} rows: a file of {size:.1f} MB, {peak:.0f} MB of memory")


def main():
    cases = {
        "simlab, `mars` with its gusts and sensor errors": simlab_rate,
        "JSBSim, J-246": jsbsim_rate,
        **{
            f"simlab, with an effect {words}": lambda name=name: simlab_rate(
                {"effects.drag": {"model": f"__main__:{name}", "coefficient": 1.0}}
            )
            for name, words in (
                ("compiled_drag", "under `numba.njit`"),
                ("drag", "in plain Python"),
            )
        },
    }
    rates = np.median([[rate() for rate in cases.values()] for _ in range(ROUNDS)], axis=0)
    rows = [
        [name, f"{rate:,.0f}", f"{rate / rates[1]:.2f}×"]
        for name, rate in zip(cases, rates, strict=True)
    ]
    print(markdown(Table(["Simulator", "Steps a second", "Against JSBSim"], rows)), flush=True)
    for seconds in ("26", "2000"):
        subprocess.run([sys.executable, __file__, seconds], check=True)


if __name__ == "__main__":
    hover(float(sys.argv[1])) if sys.argv[1:] else main()
