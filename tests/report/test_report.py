import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from PIL import Image
from support import made_up_runs

import simlab
from simlab import analysis, report
from simlab.campaign.datasets import histories_dataset
from simlab.report.flight_figures import write_animation
from simlab.report.pages import write_comparison, write_report
from simlab.report.style import rendered
from simlab.report.tables import comparison_table, worst_runs
from simlab.results.quantities import METRICS, OUTCOMES
from simlab.results.storage import scenario_of, write_table

HOSTILE = "=1+1 <script>alert('$\\frac$')</script>"


def page_for(runs):
    histories = histories_dataset(scenario_of(runs), runs, {})
    return write_report(runs, histories, Path("my out")).read_text(encoding="utf-8")


def test_users_text_stays_text():
    runs = made_up_runs(30, settings={"name": HOSTILE}, miss=[np.nan] * 15 + [1.0] * 15)
    runs["reason"].values[:15] = HOSTILE
    runs["plant.wind_file"] = (
        "run",
        ["$\\bad{$"] * 15 + ["_calm"] * 15,
        {"units": "1", "long_name": "file"},
    )
    page = page_for(runs)
    assert "<script>alert" not in page
    assert page.count("<script") == page.count("</script>") == 2  # simlab's own, and its data
    assert page.count("&lt;script&gt;") > 3
    assert "simlab replay &#39;my out&#39; 0 --out" in page
    assert not re.search(r'(src|href)="(?!data:)', page)
    write_table(
        pd.DataFrame({"reason": [HOSTILE, "@x", "fine"], "number": [-1, -2, 3]}), Path("t.csv")
    )
    table = pd.read_csv("t.csv")
    assert (table["reason"].tolist(), table["number"].tolist()) == (
        [f"'{HOSTILE}", "'@x", "fine"],
        [-1, -2, 3],
    )


def test_one_run():
    page = page_for(made_up_runs(1))
    assert "Inconclusive: 1 of 1" in page
    assert {"footprint.png", "footprint.pdf"} <= {
        path.name for path in Path("my out/figures").iterdir()
    }


def test_no_touchdown_leaves_no_empty_panel():
    page = page_for(made_up_runs(12, miss=[np.nan] * 12))
    assert "Failed: 0 of 12" in page
    assert "No run touched down" in page
    assert not Path("my out/figures/footprint.png").exists()


def test_a_partial_campaign_says_so(no_figures):
    runs = made_up_runs(240, miss=[1.0] * 240)
    planned = simlab.load("mars", {"campaign.runs": 500}).model_dump_json()
    page = page_for(runs.assign_attrs(complete=0, scenario=planned))
    assert "Partial campaign: 240 of 500" in page
    assert "Met:" not in page


def assert_labelled(figure):
    assert isinstance(figure, Figure)
    assert rendered(figure, "png").startswith(b"\x89PNG")
    for axes in figure.axes:
        assert axes.has_data()
        for text in (axes.get_xlabel(), axes.get_ylabel()):
            assert text in ("", "Runs", "Subproblems in a solve") or text.endswith(")")


@pytest.mark.parametrize(
    "name",
    ["footprint", "distributions", "driver_ranking", "plan_errors", "settling", "solve_times"],
)
def test_run_figures_have_data_and_units(name):
    figure = getattr(report, name)(made_up_runs(60))
    assert figure.axes
    assert_labelled(figure)


def test_the_footprint_shows_every_touchdown_and_the_requirement():
    runs = made_up_runs(300)
    axes = report.footprint(runs).axes[0]
    assert sum(len(dots.get_offsets()) for dots in axes.collections) == 300
    assert axes.patches[-1].radius == 2.0


def test_a_cloud_dwarfed_by_one_miss_gets_a_close_up():
    runs = made_up_runs(100)
    runs["miss_distance"][0] = runs["miss_east"][0] = 500.0
    wide, close = report.footprint(runs).axes
    assert wide.get_xlim()[1] > 500 > 5 > close.get_xlim()[1]


def test_plan_and_flight_figures(mars_plan, mars_flight):
    assert_labelled(report.plan_figure(mars_plan))
    assert_labelled(report.validation_figure(simlab.validate("mars", mars_plan)))
    assert_labelled(report.flight_figure(mars_flight))
    write_animation(mars_flight, Path("landing.gif"), frames=8)
    with Image.open("landing.gif") as gif:
        assert gif.n_frames == 8


def test_a_limit_that_was_kept_makes_no_run_the_worst_and_one_that_was_violated_is_named():
    runs = made_up_runs(
        5, settings={"requirements": {"miss_distance": {"max": 9}, "within_limits": {"min": 1}}}
    )
    runs["within_limits"][:], runs["margin_tilt_deg"][3] = [1, 1, 1, 0, 1], -2.0
    runs["success"][:] = runs["within_limits"] == 1
    nearest = [row[2] for row in worst_runs(runs, Path("out")).rows]
    assert nearest[0] == "margin to the tilt limit = -2 deg"
    assert all(each.startswith("miss distance") for each in nearest[1:])


def test_pages_and_figures_give_plain_names_and_keep_the_scenarios_keys():
    runs = made_up_runs(40, settings={"requirements.within_limits.min": 0})
    difference = analysis.compare(runs, runs)
    report_page, _, scenario = page_for(runs).partition("<pre>")
    pages = report_page + write_comparison("a", {"b": difference}, Path()).read_text("utf-8")
    figures = [report.driver_ranking(runs), report.plan_errors(runs)]
    figures.append(report.comparison_figure(difference))
    words = re.sub(r"<code>.*?</code>|<img.*?>", "", pages)
    words += " ".join(text.get_text() for each in figures for text in each.findobj(Text))
    assert [name for name in (*METRICS, *OUTCOMES) if "_" in name and name in words] == []
    assert all(each in words for each in ("miss distance", "Miss distance", "vehicle.wet_mass"))
    assert "miss_distance" in scenario
    assert comparison_table(difference).rows[1][0] == "miss_distance (m)"  # as the terminal has it
