"""A study counts the runs that end in an error, and never gives them as a physical finding."""

from pathlib import Path

import pandas as pd
import xarray as xr
from scipy import stats
from support import QUICKEST

import simlab
from simlab.report.study_tables import failure_count, sweep_table
from simlab.studies.sensitivity import sensitivity

LAG = "plant.actuator_lag"


def lagging(nominal, **more):
    """Return a scenario in which a negative draw of the lag is the only way to fail."""
    settings = {LAG: nominal, "dispersions": {LAG: {"sigma": 0.01}}, "requirements": {}}
    return simlab.load("mars", QUICKEST | settings | more)


def test_a_sweep_counts_its_errors_and_finds_no_boundary_in_them(run, here):
    negative = int((simlab.draw(lagging(0.0), runs=10)[LAG] < 0).sum())
    found = simlab.sweep(lagging(0.05), {LAG: [0, 0.05, 0.1]}, "out", runs=10)
    table = pd.read_csv("out/sweep.csv")
    assert 0 < negative < 10
    assert table["error_runs"].tolist() == [negative, 0, 0]
    assert (
        table["touchdown_runs"].tolist() == table["successes"].tolist() == [10 - negative, 10, 10]
    )
    assert xr.load_dataset("out/sweep.nc")["first_error"].item(0).startswith("impossible draw")
    assert found.answer.startswith(f"{negative} of 10 runs at `{LAG}` = 0 ended in an error")
    assert "failed with errors at 0" in found.answer and "rises to" not in found.answer
    assert sweep_table(found).rows[0][-1] == f"{10 - negative} touchdown, {negative} error"
    assert Path("out/sweep.html").read_text("utf-8").count("impossible draw") == 2


def test_a_sweep_over_two_keys_counts_its_errors(here):
    vary = {"plant.gust_sigma": [0, 1], LAG: [0, 0.1]}
    found = simlab.sweep(lagging(0.05), vary, runs=4)
    negative = int((simlab.draw(lagging(0.0), runs=4)[LAG] < 0).sum())
    assert found["error_runs"].values.tolist() == [[negative, 0]] * 2
    assert "at 2 of 4 points" in found.answer and "0 failed, 2 failed with errors" in found.answer


def test_sensitivity_counts_its_errors(here):
    said = failure_count(sensitivity(lagging(0.0), 8))  # a Sobol design halves each axis
    assert "16 of them ended in an error" in said and "impossible draw" in said


def test_explain_does_not_blame_the_vehicle_for_a_law_that_raises(here):
    scenario = lagging(0.05, **{"guidance.law": "own_laws:Garbles"})
    simlab.run_campaign(scenario, "out", runs=1, report=False)
    found = simlab.explain("out", report=False)
    assert found["error_runs"].item() > found.sizes["source"]
    assert "ValueError: before" in found.answer and "look to the vehicle" not in found.answer


def test_rare_finds_and_names_errors_of_which_no_margin_warns(here):
    still = {"navigation": {}, "plant.gust_sigma": 0.0, "dispersions": {LAG: {"sigma": 0.01}}}
    found = simlab.rare(lagging(0.035, **still, requirements={LAG: {"max": 0.085}}), samples=100)
    assert found["subset_probability"] < found["lower"] < stats.norm.sf(3.5) < found["upper"]
    assert (found[LAG] < 0).all()
    assert "scaling up all errors found" in found.doubts and "impossible draw" in found.doubts
