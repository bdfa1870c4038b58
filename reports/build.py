"""Rebuild the reports: all, or those named, of paper, mars, booster-descent, footprint,
benchmark and landing."""

import io
import sys
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image

import simlab
from simlab import analysis, report
from simlab.report import bench as bench_pages
from simlab.report.experiment_figures import sweep_figure
from simlab.report.study_tables import sweep_table
from simlab.report.style import BLUE, INK, SKY, one_legend, panels, rendered, styled
from simlab.report.tables import limit_table, percentile_table
from simlab.results.formats import (
    Table,
    headline,
    limit_sentence,
    markdown,
    plain_name,
    verdict_table,
)
from simlab.studies.bench import bench
from simlab.studies.reproduction import reproduce

HERE = Path(__file__).parent

PAGE = """# The Mars campaign

`simlab run mars`, with simlab {version} and seed {seed}. The full report has more.

**{headline}** {beyond}

{verdicts}

![The landing footprint](footprint.png)

Percentiles, with their 90% intervals:

{percentiles}

![The trajectories](trajectories.png)
![Envelopes over time](envelopes.png)

{limits}
"""

DESCENT = """# A booster's whole descent

`simlab run booster-descent`, with simlab {version} and seed {seed}. It coasts from 61 km, makes an
entry burn on three of nine engines, glides on fins through the transonic range, and lands on one
engine. It has slosh, sensors and legs.

**{headline}** {beyond}

{verdicts}

## Beside Falcon 9

![Speed and height against time, and against each other](falcon.png)

{events}

The flight is CRS-12, of 14 August 2017, as read from its webcast (shahar603/Telemetry-Data,
Unlicense). That shows heights in steps of 100 m, a second or two late. Times count from 360 s after
lift-off.

**This shows that the descent is of the right kind, and does not validate a model of Falcon 9.** The
start, the height at which the entry burn starts and the speed at which it ends are taken from that
flight. The masses, the thrust and the aerodynamic table are notional, and were chosen to be near
it. Guidance chooses the thrust, the glide and the second relight.

## The campaign

![The trajectories](trajectories.png)
![Envelopes over time](envelopes.png)

{percentiles}

{limits}

{notes}
"""
# Falcon 9's CRS-12: the time, the speed and the height, and what happened then
CRS_12 = (
    (0, 1144, 60_800, ""),
    (10, 1229, 49_800, "The entry burn starts"),
    (24, 863, 35_900, "The entry burn ends"),
    (36, 917, 25_800, ""),
    (48, 784, 15_800, ""),
    (56, 560, 10_800, ""),
    (64, 396, 7_500, ""),
    (73, 318, 4_700, "The landing burn starts"),
    (88, 153, 1_200, ""),
    (96, 74, 300, ""),
    (106, 2, 0, "Touchdown"),
)

FOOTPRINT = """# How far the Mars lander can divert

At a height of 800 m it is told of a new target. It started east of the pad, and is moving west.
With simlab {version}:

```sh
simlab sweep mars-divert --set requirements.probability={probability} --runs {runs} \\
    --vary divert.offset.east={east} --vary divert.offset.north={north} --out out/footprint
```

**{answer}**

![The probability of success, its bounds and the propellant, for each new target](footprint.png)

{points}
"""
BENCHMARK = """# The shipped laws on the benchmark

`simlab bench --runs {runs}`: {citation}
[The manual](../../docs/benchmark.md) says what each figure is.
Solve times are from two cores of a shared machine.{notes}

{summary}

![Each law's probability of success and propellant, on each scenario](bench.png)

{results}
"""
BENCHMARK_RUNS = 50  # `paper` takes seconds a run, and most of the time
# From, to and count. 22 runs are the fewest that can show 90%.
EAST, NORTH, RUNS, PROBABILITY = (-5000, 3000, 9), (-4000, 4000, 9), 22, 0.9


def save(figure, path):
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(rendered(figure, "png", dpi=90))


def campaign(folder):
    """Returns the runs, the histories and a page's text, for the scenario of the folder's name."""
    with tempfile.TemporaryDirectory() as scratch:
        runs = simlab.run_campaign(folder.name, scratch, report=False)
        histories = simlab.open_results(Path(scratch, "histories.nc"))
    summary = analysis.summary_of(runs)
    for draw in (report.trajectories, report.envelopes):
        save(draw(histories), folder / f"{draw.__name__}.png")
    text = {
        "version": simlab.__version__,
        "seed": summary["seed"],
        "headline": headline(summary),
        "beyond": limit_sentence(summary),
        "verdicts": markdown(
            verdict_table(summary, {name: runs[name].units for name in runs}, plain_name)
        ),
        "percentiles": markdown(percentile_table(runs)),
        "limits": markdown(limit_table(runs, summary)),
        "notes": "\n".join(f"- {note}" for note in summary["notes"]),
    }
    return runs, histories, text


def mars(folder):
    runs, _, text = campaign(folder)
    save(report.footprint(runs), folder / "footprint.png")
    (folder / "mars.md").write_text(PAGE.format(**text), "utf-8")


def time_speed_and_height(flights):
    speed = np.linalg.norm(flights["velocity"].values, axis=-1)
    return np.array([flights["time"].values, speed, flights["position"].values[..., 0]])


@styled
def beside_falcon(nominal, dispersed):
    figure, axes = panels(3, height=3.2)
    labels, falcon = ("time (s)", "speed (m/s)", "height (m)"), np.array([r[:3] for r in CRS_12]).T
    for panel, (x, y) in zip(axes, ((0, 1), (0, 2), (1, 2)), strict=True):
        runs = panel.plot(dispersed[x].T, dispersed[y].T, color=SKY, linewidth=0.6)
        runs[0].set_label(f"{len(runs)} dispersed runs")
        panel.plot(nominal[x], nominal[y], color=BLUE, label="Nominal vehicle")
        panel.plot(falcon[x], falcon[y], "o", color=INK, markersize=4, label="Falcon 9, CRS-12")
        panel.set(xlabel=labels[x], ylabel=labels[y])
    one_legend(figure)
    return figure


def booster_descent(folder):
    _, histories, text = campaign(folder)
    flight = simlab.fly(folder.name)
    flight = flight.sel(time=slice(float(flight["touchdown_time"])))
    nominal = time_speed_and_height(flight)
    save(beside_falcon(nominal, time_speed_and_height(histories)), folder / "falcon.png")
    events = nominal.T[[*np.searchsorted(flight["phase"], [1, 2, 3]), -1]]
    rows = [
        [real[3], *(f"{abs(ours):,.0f}, {its:,}" for ours, its in zip(event, real, strict=False))]
        for event, real in zip(events, (row for row in CRS_12 if row[3]), strict=True)
    ]
    header = ["The nominal vehicle, and CRS-12", "Time (s)", "Speed (m/s)", "Height (m)"]
    page = DESCENT.format(events=markdown(Table(header, rows)), **text)
    (folder / f"{folder.name}.md").write_text(page, "utf-8")


def footprint(folder):
    scenario = simlab.load("mars-divert", {"requirements.probability": PROBABILITY})
    vary = {"divert.offset.east": np.linspace(*EAST), "divert.offset.north": np.linspace(*NORTH)}
    found = simlab.sweep(scenario, vary, runs=RUNS)
    save(sweep_figure(found), folder / "footprint.png")
    page = FOOTPRINT.format(
        version=simlab.__version__,
        probability=PROBABILITY,
        runs=RUNS,
        east=":".join(map(str, EAST)),
        north=":".join(map(str, NORTH)),
        answer=found.answer,
        points=markdown(sweep_table(found)),
    )
    (folder / "footprint.md").write_text(page, "utf-8")


def benchmark(folder):
    """Its flights stay in out/benchmark, from which it resumes."""
    found = bench((), HERE.parent / "out" / "benchmark", BENCHMARK_RUNS)
    save(bench_pages.bench_figure(found), folder / "bench.png")
    page = BENCHMARK.format(
        runs=BENCHMARK_RUNS,
        citation=bench_pages.citation(found),
        notes="".join(f" {each}" for each in bench_pages.notes(found)),
        summary=markdown(bench_pages.summary_table(found)),
        results=markdown(bench_pages.result_table(found)),
    )
    (folder / "benchmark.md").write_text(page, "utf-8")


def landing(folder):
    """The README's moving picture: the end of one run in the 3-D replay, at twice its speed."""
    sys.path.append(str(HERE.parent / "tests"))
    from chromium import opened_browser

    flight, frames = simlab.fly("booster-hardware", run=0), []
    contact = float(flight["touchdown_time"])
    with tempfile.TemporaryDirectory() as scratch, opened_browser() as browser:
        report.view(flight).save(page := Path(scratch, "flight.html"))
        tab = browser.new_page(viewport={"width": 900, "height": 900})
        tab.goto(page.as_uri())
        tab.evaluate("document.querySelector('[data-part=picture]').style.height = '440px'")
        tab.evaluate("player.aim.zoom = 0.8")
        for time in np.arange(contact - 11, contact + 1.2, 0.16):
            tab.evaluate("time => player.seek(time)", time)
            frames.append(Image.open(io.BytesIO(tab.locator(".stage").screenshot())).convert("RGB"))
    both = Image.fromarray(np.vstack([frames[len(frames) // 2], frames[-9]]))
    palette = both.quantize(96, Image.Quantize.FASTOCTREE)
    first, *later = (each.quantize(palette=palette, dither=Image.Dither.NONE) for each in frames)
    folder.mkdir(exist_ok=True)
    pauses = [80] * len(later) + [1500]
    first.save(folder / "landing.gif", save_all=True, append_images=later, duration=pauses, loop=0)


def paper(folder):
    reproduce(folder, repeats=10)


if __name__ == "__main__":
    builders = {
        each.__name__.replace("_", "-"): each
        for each in (paper, mars, booster_descent, footprint, benchmark, landing)
    }
    for name in (names := sys.argv[1:] or builders):
        builders[name](HERE / name)
    for extra in (*HERE.glob("paper/*.csv"), *HERE.glob("paper/figures/*.pdf")):
        extra.unlink()
    for picture in (each for name in names for each in (HERE / name).rglob("*.png")):
        Image.open(picture).convert("RGB").quantize(256, Image.Quantize.FASTOCTREE).save(
            picture, optimize=True
        )
