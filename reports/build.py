"""Rebuild the paper's reproduction and the Mars campaign's summary."""

import tempfile
from pathlib import Path

from PIL import Image

import simlab
from simlab import analysis, report
from simlab.report.style import rendered
from simlab.report.tables import limit_table, percentile_table
from simlab.reproduction import reproduce
from simlab.wording import headline, limit_sentence, markdown, plain_name, verdict_table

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


if __name__ == "__main__":
    reproduce(HERE / "paper", repeats=10)
    mars(HERE / "mars")
    for extra in (*HERE.glob("paper/*.csv"), *HERE.glob("paper/figures/*.pdf")):
        extra.unlink()
    for picture in HERE.rglob("*.png"):
        Image.open(picture).convert("RGB").quantize(256, Image.Quantize.FASTOCTREE).save(
            picture, optimize=True
        )
