"""Files of every released format version keep opening. Never regenerate what is in `stored/`."""

import json
import shutil
import sys
import warnings
from pathlib import Path

import pytest
import xarray as xr
from support import ROOT, command

import simlab
from simlab import analysis
from simlab.storage import scenario_of

STORED = ROOT / "tests" / "stored" / "1"


def test_a_plan_opens_and_still_flies():
    plan = simlab.open_results(STORED / "plan.nc")
    assert float(plan["propellant_used"]) == pytest.approx(147.01, rel=0.01)
    assert simlab.validate(scenario_of(plan), STORED / "plan.nc").attrs["status"] == "valid"


def test_a_flight_opens():
    flight = simlab.open_results(STORED / "flight.nc")
    assert (flight.attrs["outcome"], scenario_of(flight).name) == ("touchdown", "Mars lander")


def test_a_campaign_opens_and_reports():
    shutil.copytree(STORED / "campaign", "copy")
    stored = json.loads(Path("copy/summary.json").read_text())
    summary = analysis.summary_of(simlab.open_results("copy"))
    assert summary["probability_lower_bound"] == pytest.approx(stored["probability_lower_bound"])
    assert (summary["runs"], summary["successes"]) == (3, 3)
    assert command("report", "copy").returncode == 0


def test_a_campaign_goes_on_under_a_later_patch_and_its_runs_fly_alike():
    shutil.copytree(STORED / "campaign", "copy")
    stored = simlab.open_results("copy")
    longer = simlab.run_campaign(scenario_of(stored), "copy", runs=4, jobs=1, report=False)
    assert longer["success"].values.tolist() == [True] * 4
    xr.testing.assert_equal(longer["miss_distance"][:3], stored["miss_distance"])
    with warnings.catch_warnings(action="ignore"):  # of the last digits
        again = simlab.replay("copy", 1)
    for name in ("propellant_used", "miss_distance"):
        assert float(again[name]) == pytest.approx(float(stored[name][1]), rel=1e-4)


def test_a_campaign_of_another_minor_version_is_not_mixed_with_new_runs():
    shutil.copytree(STORED / "campaign", "copy")
    manifest = json.loads(Path("copy/campaign.json").read_text()) | {"simlab_version": "0.0.1"}
    Path("copy/campaign.json").write_text(json.dumps(manifest))
    with pytest.raises(simlab.InputError, match=r"flown by simlab 0\.0\.1"):
        simlab.run_campaign(scenario_of(simlab.open_results("copy")), "copy", runs=4)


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


def test_a_newer_format_asks_for_an_upgrade():
    xr.load_dataset(STORED / "plan.nc").assign_attrs(format_version=99).to_netcdf(
        "new.nc", engine="h5netcdf"
    )
    with pytest.raises(simlab.InputError, match="Upgrade simlab"):
        simlab.open_results("new.nc")
