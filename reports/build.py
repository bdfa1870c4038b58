"""Rebuild the reports: all, or those named, of paper, mars, footprint and benchmark."""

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
from simlab.report.style import rendered
from simlab.report.tables import limit_table, percentile_table
from simlab.results.formats import headline, limit_sentence, markdown, plain_name, verdict_table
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


def mars(folder):
    with tempfile.TemporaryDirectory() as scratch:
        runs = simlab.run_campaign("mars", scratch, report=False)
        histories = simlab.open_results(Path(scratch, "histories.nc"))
    summary = analysis.summary_of(runs)
    folder.mkdir(exist_ok=True)
    for draw, data in (
        (report.footprint, runs),
        (report.trajectories, histories),
        (report.envelopes, histories),
    ):
        (folder / f"{draw.__name__}.png").write_bytes(rendered(draw(data), "png", dpi=90))
    page = PAGE.format(
        version=simlab.__version__,
        seed=summary["seed"],
        headline=headline(summary),
        beyond=limit_sentence(summary),
        verdicts=markdown(
            verdict_table(summary, {name: runs[name].units for name in runs}, plain_name)
        ),
        percentiles=markdown(percentile_table(runs)),
        limits=markdown(limit_table(runs, summary)),
    )
    (folder / "mars.md").write_text(page, "utf-8")


def footprint(folder):
    scenario = simlab.load("mars-divert", {"requirements.probability": PROBABILITY})
    vary = {"divert.offset.east": np.linspace(*EAST), "divert.offset.north": np.linspace(*NORTH)}
    found = simlab.sweep(scenario, vary, runs=RUNS)
    folder.mkdir(exist_ok=True)
    (folder / "footprint.png").write_bytes(rendered(sweep_figure(found), "png", dpi=90))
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
    folder.mkdir(exist_ok=True)
    (folder / "bench.png").write_bytes(rendered(bench_pages.bench_figure(found), "png", dpi=90))
    page = BENCHMARK.format(
        runs=BENCHMARK_RUNS,
        citation=bench_pages.citation(found),
        notes="".join(f" {each}" for each in bench_pages.notes(found)),
        summary=markdown(bench_pages.summary_table(found)),
        results=markdown(bench_pages.result_table(found)),
    )
    (folder / "benchmark.md").write_text(page, "utf-8")


def paper(folder):
    reproduce(folder, repeats=10)


if __name__ == "__main__":
    builders = {each.__name__: each for each in (paper, mars, footprint, benchmark)}
    for name in (names := sys.argv[1:] or builders):
        builders[name](HERE / name)
    for extra in (*HERE.glob("paper/*.csv"), *HERE.glob("paper/figures/*.pdf")):
        extra.unlink()
    for picture in (each for name in names for each in (HERE / name).rglob("*.png")):
        Image.open(picture).convert("RGB").quantize(256, Image.Quantize.FASTOCTREE).save(
            picture, optimize=True
        )
