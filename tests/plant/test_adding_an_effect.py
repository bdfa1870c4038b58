"""The manual's steps for adding an effect, taken in a copy of the package."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

from support import ENVIRONMENT, QUICK, ROOT, flown

import simlab

TRIAL = """
import numba.core.event
import numpy as np

import simlab
from simlab import report
from simlab.studies.sources import Sources

settings = {"guidance.law": "polynomial", "wheel": {"momentum": 30.0, "decay": 0.2}}
scenario = simlab.load("mars", settings | {'dispersions."wheel.decay"': {"sigma": 0.01}})
with numba.core.event.install_recorder("numba:compile") as compiles:
    flight = simlab.fly(scenario, run=2)
ours = [event.data["dispatcher"].py_func for _, event in compiles.buffer]
assert {f.__qualname__ for f in ours if str(f.__module__).startswith("simlab")} <= {"Wheel.loads"}

decay = float(simlab.draw(scenario, runs=3)["wheel.decay"][2])
np.testing.assert_allclose(flight.wheel_momentum, 30 * np.exp(-decay * flight.time), rtol=1e-7)
assert "Wheel torque (N m)" in [each.get_ylabel() for each in report.flight_figure(flight).axes]
sources = Sources(scenario)
assert {"wheel", "wheel.decay"} <= set(sources.names) and decay != 0.2
assert sources.task(2, ["wheel"]).scenarios()[0].wheel is None
print(flight.wind.values[0].tolist(), float(flight.mass[0]))
"""


def test_it_takes_one_file_and_one_line_and_recompiles_nothing_else():
    flown("mars", QUICK)  # so that everything else is in the cache
    plain = simlab.fly(simlab.load("mars", QUICK), run=2)
    manual = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    effect = re.search(r"```python\n# file: wheel.py\n(.*?)```", manual, re.DOTALL)[1]
    importing, line = re.findall(r"^\+(.*\n)", manual, re.MULTILINE)
    shutil.copytree(ROOT / "simlab", "simlab")
    shutil.copytree(ROOT / "campaigns", "campaigns")
    Path("simlab/plant/effects/wheel.py").write_text(effect, "utf-8")
    schema = Path("simlab/scenario/schema.py")
    text = schema.read_text("utf-8").replace("import math\n", f"import math\n{importing}", 1)
    schema.write_text(
        text.replace("    campaign: Campaign", f"{line}    campaign: Campaign"), "utf-8"
    )
    environment = ENVIRONMENT | {"PYTHONPATH": "."}
    done = subprocess.run(
        [sys.executable, "-c", TRIAL], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.strip() == f"{plain.wind.values[0].tolist()} {float(plain.mass[0])}"
