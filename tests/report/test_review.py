"""What a reviewer must find in a report: what was modelled, and figures that stay readable."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import made_up_runs

import simlab
from simlab import analysis, report
from simlab.campaign.datasets import histories_dataset
from simlab.report.hardware_figures import navigation_errors, tip_over_boundary
from simlab.report.modelled import modelled_and_not
from simlab.report.pages import write_report
from simlab.report.tables import outcome_table
from simlab.results.storage import scenario_of


def lacks(name, settings=None):
    return " | ".join(modelled_and_not(simlab.load(name, settings))[1])


def test_what_is_not_modelled_follows_from_the_scenario():
    for words in ("gimbal's servo", "Slosh", "Legs", "Sensors", "Start-up", "throttle valve"):
        assert words in lacks("booster") and words not in lacks("booster-hardware")
    assert "is a first-order lag alone" in lacks("booster")
    ideal = lacks("booster", {"plant": {}, "dispersions": {}, "navigation": {}})
    assert all(each in ideal for each in ("without lag", "is perfect", "misalignment", "Gusts"))
    drawn = {"plant": {}, "dispersions": {"plant.misalignment_deg": {"sigma": 0.1}}}
    assert "misalignment" not in lacks("booster", drawn)
    assert "Air: there is no drag" in lacks("lunar")


def test_a_requirement_carries_its_identifier_and_says_that_it_is_at_touchdown(no_figures):
    runs = made_up_runs(5, settings={"requirements.tilt_deg.id": "GNC<12>"})
    histories = histories_dataset(scenario_of(runs), runs, {})
    page = write_report(runs, histories, Path("out")).read_text("utf-8")
    row = next(line for line in page.splitlines() if "GNC&lt;12&gt;</td>" in line)
    assert "tilt at touchdown" in row
    assert analysis.summary_of(runs)["requirements"]["tilt_deg"]["id"] == "GNC<12>"


def test_the_page_and_the_files_count_crashes_alike(here):
    scenario = simlab.load(
        "mars", {"dispersions": {"plant.thrust_scale": {"min": 0.5, "max": 0.9}}}
    )
    runs = simlab.run_campaign(scenario, "out", runs=12, report=False)
    summary, table = json.loads(Path("out/summary.json").read_text()), pd.read_csv("out/runs.csv")
    rows = outcome_table(runs, summary).rows
    assert [int(row[1]) for row in rows] == list(summary["outcomes"].values())
    assert int(rows[0][1]) == (table["outcome"] == "touchdown").sum()
    assert sum(int(row[3]) for row in rows) == table["crashed"].sum() == summary["crashes"]["runs"]
    assert table["crashed"].any()


def with_crashes(count):
    runs = made_up_runs(100)
    runs["miss_distance"][:count] = runs["miss_east"][:count] = np.linspace(200, 900, count)
    runs["descent_speed"][:count], runs["success"][:count] = 60.0, False
    return runs


def test_even_a_majority_of_crashes_leaves_the_good_landings_in_view():
    wide, close = report.footprint(with_crashes(60)).axes
    assert wide.get_xlim()[1] > 900 > 5 > close.get_xlim()[1]
    assert all(each.width < 10 for each in close.patches[:3])
    miss = report.distributions(with_crashes(60)).axes[0]
    assert miss.get_xlim()[1] < 10
    assert miss.get_title() == "60 more off the scale, as far as 900"


def test_no_histogram_of_a_size_runs_below_zero():
    miss = report.distributions(made_up_runs(40, miss=np.linspace(0.001, 1.7, 40))).axes[0]
    assert miss.get_xlim()[0] >= 0 and min(bar.get_x() for bar in miss.patches) >= 0


def test_results_that_nothing_goes_with_are_one_sentence():
    runs = made_up_runs(60, miss=np.random.default_rng(5).uniform(0, 1, 60))
    figure = report.driver_ranking(runs)
    assert [each.get_title() for each in figure.axes] == ["Propellant left"]
    assert figure.get_suptitle() == "No input goes by more than chance with: miss distance."


def test_the_tip_over_boundary_is_that_of_a_rocking_block():
    """Housner's block of half-width b and half-height h has I = 4/3 m R² about its corner."""
    mass, b, h, g = simlab.load("lunar-hardware").vehicle.wet_mass, 2.0, 3.0, 3.71
    settings = {
        "vehicle.inertia": [mass, *[mass * (b**2 + h**2) / 3] * 2],
        "vehicle.dry_inertia": None,
        "environment.gravity": g,
        "legs.count": 4,
        "legs.radius": b * np.sqrt(2),
        "legs.height": h,
    }
    tilts, speeds = tip_over_boundary(simlab.load("lunar-hardware", settings), mass, 0.0)
    reach = np.hypot(b, h)
    assert speeds[0] == pytest.approx(np.sqrt(8 * g * reach**2 * (reach - h) / 3) / h)
    assert (tilts[-1], speeds[-1]) == pytest.approx((np.degrees(np.arctan(b / h)), 0))


def test_navigation_errors_are_drawn_against_the_filters_own_sigma():
    flight = simlab.fly("hop-hardware")
    error, bound, _ = navigation_errors([flight]).axes[1].lines
    aloft = flight.sel(time=slice(float(flight["touchdown_time"])), axis="east")
    np.testing.assert_allclose(error.get_ydata(), aloft["estimated_position"] - aloft["position"])
    np.testing.assert_allclose(bound.get_ydata(), 3 * aloft["estimated_position_sigma"])
