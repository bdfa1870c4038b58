"""Open each kind of page in headless Chromium: all images must load, and none scroll sideways.

python tests/check_browser.py FOLDER    leaves a screenshot of each page there to look at
"""

import sys
import tempfile
from pathlib import Path

from chromium import opened_browser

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
    with opened_browser() as browser:
        tab, errors = browser.new_page(), []
        tab.on("pageerror", errors.append)
        tab.on("dialog", errors.append)
        for page in pages(scratch):
            name = page.parent.name
            tab.goto(page.as_uri())
            for width in (500, 1100):
                tab.set_viewport_size({"width": width, "height": 900})
                wide = tab.evaluate("document.documentElement.scrollWidth")
                assert wide <= width, f"{name} scrolls sideways at {width} px"
            images = tab.evaluate("[...document.images].map(image => image.naturalWidth)")
            assert min(images) > 0, f"{name} has a broken image"
            assert not errors, f"{name}: {errors}"
            tab.screenshot(path=shots / f"{name}.png", full_page=True)
            print(f"{name}: {len(images)} figures; see {shots / name}.png")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(sys.argv[1]).resolve(), Path(folder))
