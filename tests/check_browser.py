"""Open each kind of page in headless Chromium: all images must load, and none scroll sideways.

    python tests/check_browser.py FOLDER    leaves a screenshot of each page there to look at

Chromium is found on PATH, or by the variable CHROMIUM.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import simlab
from simlab.report.pages import write_sensitivity
from simlab.report.stability import write_stability
from simlab.studies.bench import bench
from simlab.studies.sensitivity import sensitivity
from simlab.studies.stability import stability

CAMPAIGNS = {
    "usual": (40, {}),
    "one-run": (1, {}),
    "mixed": (
        60,
        {
            "dispersions.plant.thrust_scale.sigma": 0.15,
            "dispersions.vehicle.dry_mass": {"sigma": 200},
        },
    ),
    "no-touchdown": (
        4,
        {"plant.time_limit": 10, "name": "<script>alert(1)</script> " + "long" * 60},
    ),
}
# The page forbids scripts, so a copy without that policy is measured.
PROBE = """<script>addEventListener("load", () => {
  const page = document.documentElement;
  document.title = JSON.stringify({
    overflow: page.scrollWidth - page.clientWidth,
    height: page.scrollHeight,
    images: [...document.images].map(image => image.naturalWidth),
    scripts: document.scripts.length,
  });
});</script>"""


def chromium(page, *flags):
    names = (os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome")
    program = next(filter(None, map(shutil.which, names)), None) or sys.exit(
        "Install Chromium, or set CHROMIUM."
    )
    quiet = [
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
    ]
    quiet += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    with tempfile.TemporaryDirectory() as profile:
        words = [program, "--headless", *quiet, f"--user-data-dir={profile}", *flags, page.as_uri()]
        return subprocess.run(words, capture_output=True, text=True, check=True, timeout=120).stdout


def pages(scratch):
    for name, (runs, settings) in CAMPAIGNS.items():
        simlab.run_campaign(simlab.load("mars", settings), scratch / name, runs=runs)
        if name == "mixed":
            simlab.explain(scratch / name, most=4)
        yield scratch / name / "report.html"
    quick = simlab.load("mars", {"guidance.law": "polynomial"})
    errors, start = {"navigation.position_sigma": [0, 0.4, 0.8, 1.2]}, [-4000, -2000, 0, 2000, 4000]
    for name, vary in (("curves", errors), ("maps", errors | {"initial.position.east": start})):
        simlab.sweep(quick, vary, scratch / name, runs=20)
        yield scratch / name / "sweep.html"
    simlab.rare(quick, scratch / "rare", samples=200)
    yield scratch / "rare" / "rare.html"
    yield write_sensitivity(sensitivity(quick, 16, folder=scratch / "sobol"), scratch / "sobol")
    (scratch / "margins").mkdir()
    write_stability(stability(simlab.load("hop-hardware"), 4), scratch / "margins")
    yield scratch / "margins" / "stability.html"
    bench(["scvx", "polynomial"], scratch / "bench", 10, ["hop", "lunar", "booster-hardware"])
    yield scratch / "bench" / "bench.html"


def main(shots, scratch):
    shots.mkdir(parents=True, exist_ok=True)
    for page in pages(scratch):
        name, probed = page.parent.name, scratch / "probed.html"
        probed.write_text(
            re.sub(r"<meta http-equiv.*", "", page.read_text("utf-8")) + PROBE, "utf-8"
        )
        for width in (500, 1100):
            title = re.search(
                r"<title>(.*)</title>", chromium(probed, f"--window-size={width},900", "--dump-dom")
            )
            seen = json.loads(title[1])
            assert seen["overflow"] == 0, f"{name} scrolls sideways at {width} px"
            assert min(seen["images"]) > 0, f"{name} has a broken image"
            assert seen["scripts"] == 1, f"{name} has a script of its own"
        chromium(
            page,
            f"--window-size=1100,{seen['height']}",
            "--hide-scrollbars",
            f"--screenshot={shots / name}.png",
        )
        print(f"{name}: {len(seen['images'])} figures; see {shots / name}.png")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(sys.argv[1]).resolve(), Path(folder))
