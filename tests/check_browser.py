"""Open reports in headless Chromium: every image must load, and nothing may scroll sideways.

    python tests/check_browser.py FOLDER    leaves a screenshot of each report there to look at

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


def main(shots, scratch):
    shots.mkdir(parents=True, exist_ok=True)
    for name, (runs, settings) in CAMPAIGNS.items():
        simlab.run_campaign(simlab.load("mars", settings), scratch / name, runs=runs)
        page, probed = scratch / name / "report.html", scratch / "probed.html"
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
