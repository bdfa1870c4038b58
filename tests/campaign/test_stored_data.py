"""Files of every released format version keep opening. Never regenerate what is in `stored/`."""

import json
import shutil
import sys
import warnings
from pathlib import Path

import pytest
import xarray as xr
from support import QUICK, ROOT

import simlab
from simlab import analysis, report
from simlab.campaign.folder import open_campaign
from simlab.report.pages import write_report
from simlab.results.storage import scenario_of

STORED = ROOT / "tests" / "stored" / "1"
every_format = pytest.mark.parametrize(
    "stored", sorted(STORED.parent.iterdir()), ids=lambda folder: folder.name
)


@every_format
def test_a_plan_opens_and_still_flies(stored):
    plan = simlab.open_results(stored / "plan.nc")
    assert plan.attrs["format_version"] == int(stored.name)
    assert float(plan["propellant_used"]) == pytest.approx(147.01, rel=0.01)
    assert simlab.validate(scenario_of(plan), stored / "plan.nc").attrs["status"] == "valid"


@every_format
def test_a_flight_opens_and_is_drawn(stored):
    flight = simlab.open_results(stored / "flight.nc")
    assert (flight.attrs["outcome"], scenario_of(flight).name) == ("touchdown", "Mars lander")
    assert report.flight_figure(flight).axes


@every_format
def test_a_campaign_opens_and_reports(stored):
    shutil.copytree(stored / "campaign", "copy")
    before = json.loads(Path("copy/summary.json").read_text())
    summary = analysis.summary_of(simlab.open_results("copy"))
    assert summary["probability_lower_bound"] == pytest.approx(before["probability_lower_bound"])
    assert (summary["runs"], summary["successes"], summary["runs_beyond_limits"]) == (3, 3, 0)
    if stored != STORED:  # format 1 has its report drawn below, from what release 0.1.1 wrote
        assert write_report(*open_campaign(Path("copy")), Path("copy")).exists()


def test_results_with_phases_a_torque_a_table_and_constant_mass_open():
    shutil.copytree(STORED.parent / "2" / "real", "copy")
    runs, histories = open_campaign(Path("copy"))
    assert runs["success"].all()
    assert (runs["impulse"] > 0).all()
    assert {"phase", "torque"} <= set(histories)
    assert simlab.validate(scenario_of(runs), "copy/plan.nc").attrs["status"] == "valid"


def test_studies_open_and_their_failures_replay(no_figures):
    shutil.copytree(STORED.parent / "2" / "studies", ".", dirs_exist_ok=True)
    page = write_report(*open_campaign(Path("explained")), Path("explained")).read_text("utf-8")
    assert "2 of 2 failures land without" in page
    assert simlab.open_results("sweep")["probability"].values.tolist() == [1, 0]
    stored = simlab.open_results("rare")
    assert stored["lower"] < stored["failure_probability"] < stored["upper"]
    with warnings.catch_warnings(action="ignore"):  # that another version's law flew the stored run
        again = simlab.replay("rare", 0)
    assert again.outcome == "touchdown"
    for name in ("position", "velocity"):
        assert again[name][0].values == pytest.approx(stored[f"initial.{name}"][0].values)


def test_an_old_campaign_replays_with_the_margins_that_it_had():
    stored = simlab.open_results(STORED / "campaign")
    with pytest.warns(UserWarning, match="differs from the stored run"):
        again = simlab.replay(STORED / "campaign", 1)
    assert float(again["planned_thrust_magnitude"][0].max()) == pytest.approx(12431.2, rel=1e-3)
    assert float(again["propellant_used"]) == pytest.approx(
        float(stored["propellant_used"][1]), rel=0.03
    )


def test_campaigns_of_two_formats_compare_either_way():
    old, new = (simlab.open_results(STORED.parent / name / "campaign") for name in "12")
    assert "within_limits" in scenario_of(new).requirements.bounds
    for first, second in ((old, new), (new, old)):
        assert float(analysis.compare(first, second)["difference"].sel(metric="success")) == 0


def test_a_campaign_goes_on_under_a_later_patch(here):
    first = simlab.run_campaign(simlab.load("mars", QUICK), "copy", runs=1, report=False)
    earlier = simlab.__version__.rpartition(".")[0] + ".0rc1"
    manifest = json.loads(Path("copy/campaign.json").read_text()) | {"simlab_version": earlier}
    Path("copy/campaign.json").write_text(json.dumps(manifest))
    longer = simlab.run_campaign(scenario_of(first), "copy", runs=2, jobs=1, report=False)
    xr.testing.assert_equal(longer["miss_distance"][:1], first["miss_distance"])
    assert longer.sizes["run"] == 2


def test_a_campaign_of_another_minor_version_is_not_mixed_with_new_runs():
    shutil.copytree(STORED / "campaign", "copy")
    with pytest.raises(simlab.InputError, match=r"flown by simlab 0\.1\.0.*still opens"):
        simlab.run_campaign("mars", "copy", runs=4)


def test_a_journal_opens_and_imports_nothing_that_it_names():
    shutil.copytree(STORED / "campaign", "copy")
    Path("planted.py").write_text("raise SystemExit")
    manifest = json.loads(Path("copy/campaign.json").read_text())
    manifest["complete"], manifest["scenario"]["guidance"]["law"] = False, "planted:Law"
    Path("copy/campaign.json").write_text(json.dumps(manifest))
    runs = simlab.open_results("copy")
    xr.testing.assert_equal(runs["miss_distance"], xr.load_dataset("copy/runs.nc")["miss_distance"])
    assert analysis.summary_of(runs)["runs"] == 3
    assert "planted" not in sys.modules


def test_all_that_release_0_1_1_wrote_opens_reports_compares_and_replays(run):
    """It had two wind files and a table of cases. `killed` was ended after two runs of three."""
    shutil.copytree(STORED / "0.1.1", ".", dirs_exist_ok=True)
    for name in ("plan.nc", "flight.nc", "campaign/runs.nc", "campaign/histories.nc"):
        xr.testing.assert_identical(simlab.open_results(name), xr.load_dataset(name))
    plan, flight = simlab.open_results("plan.nc"), simlab.open_results("flight.nc")
    for name in ("plan.nc", "plan.csv"):
        assert simlab.validate(scenario_of(plan), name).attrs["status"] == "valid"
    assert any("wind file" in each.get_xlabel() for each in report.flight_figure(flight).axes)
    again = simlab.fly(scenario_of(flight))
    assert float(again["propellant_used"]) == pytest.approx(float(flight["propellant_used"]), 0.03)

    killed = simlab.open_results("killed")
    assert (killed.sizes["run"], killed.attrs["simlab_version"]) == (2, "0.1.1")
    assert killed.attrs["libraries"] == xr.load_dataset("killed/runs.nc").attrs["libraries"]
    status, said = run("report campaign")
    page = Path("campaign/report.html").read_text("utf-8")
    wind = "the pad is at 1,400 m, by plant.pad_altitude; 3 rows used; peak 25 m/s, 1,500 m above"
    assert (status, "3 of 3 runs" in said, wind in said, wind in page) == (0, True, True, True)
    assert Path("campaign/figures/wind_profiles.png").exists()
    status, said = run("compare campaign killed")
    assert (status, "paired on 2 common draws" in said) == (0, True)

    stored = simlab.open_results("campaign").sel(run=1)
    with pytest.warns(UserWarning, match=r"differs from the stored run.*simlab 0\.1\.1"):
        again = simlab.replay("campaign", 1)
    assert scenario_of(again).plant.wind_file == stored["plant.wind_file"]
    assert float(again["propellant_used"]) == pytest.approx(float(stored["propellant_used"]), 0.03)


def test_a_newer_format_asks_for_an_upgrade():
    xr.load_dataset(STORED / "plan.nc").assign_attrs(format_version=99).to_netcdf(
        "new.nc", engine="h5netcdf"
    )
    with pytest.raises(simlab.InputError, match="Upgrade simlab"):
        simlab.open_results("new.nc")


def test_a_campaign_with_own_effects_and_metrics_opens_and_reports_without_their_code():
    shutil.copytree(STORED.parent / "3" / "own", "copy")
    runs, histories = open_campaign(Path("copy"))
    assert runs["peak_tension"].attrs["units"] == "N"
    assert (runs["peak_tension"] > 0).all()
    assert "peak_tension = 28.2 N" in write_report(runs, histories, Path("copy")).read_text("utf-8")
