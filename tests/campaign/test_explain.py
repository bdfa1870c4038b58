"""`explain`, on faults that are planted."""

import html
import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from support import QUICK, same_results

import simlab
from simlab.analysis.answers import _sources
from simlab.campaign.worker import fly_task
from simlab.planning.validation.hindsight import plan_for
from simlab.studies import first_failures
from simlab.studies.sources import Sources

pytestmark = pytest.mark.usefixtures("here", "no_figures")

FEW_ERRORS = QUICK | {
    "dispersions": {"initial.velocity": {"sigma": 2.0}, "vehicle.wet_mass": {"sigma": 10.0}},
    "navigation": {"position_sigma": 0.1},
}


def campaign(settings, runs=3, report=False):
    scenario = simlab.load("mars", FEW_ERRORS | settings)
    return simlab.run_campaign(scenario, "out", runs=runs, report=report)


def why():
    page = Path("out/report.html").read_text("utf-8")
    return html.unescape(re.sub("<.*?>", "", page.partition("Why?")[2])).strip()


def test_a_fault_that_every_run_shares_is_named_and_opens_the_report(run):
    runs = campaign({"plant.max_gimbal_rate_deg": 0.3})
    assert not runs["success"].any()
    status, said = run("explain out")
    sentence = "3 of 3 failures land without `plant.max_gimbal_rate_deg`."
    assert (status, said.startswith(sentence)) == (0, True), said
    assert why().startswith(sentence.replace("`", ""))
    assert Path("out/figures/effects.png").exists()

    found = simlab.open_results("out/explanation.nc")
    assert found["as_flown"][0] == runs[found["broken_metric"].item(0)][0]
    assert found["effect"].mean("run").argmax("source") == 0


def test_a_campaign_explains_what_it_has_time_for(monkeypatch):
    monkeypatch.setattr(first_failures, "TIME_SHARE", 0.0)
    monkeypatch.setattr(first_failures, "SECONDS_FOR_ONE", 0.0)
    fault = {"navigation.position_sigma": 30.0}
    assert not campaign(fault, 7, report=True)["success"].any()
    assert why().startswith("simlab explain out finds the causes")

    monkeypatch.setattr(first_failures, "SECONDS_FOR_ONE", np.inf)
    campaign(fault, 7, report=True)
    assert why().startswith("It lands without navigation.position_sigma.")

    monkeypatch.setattr(first_failures, "TIME_SHARE", np.inf)
    campaign(fault, 7, report=True)
    assert why().startswith("5 of 5 failures land without navigation.position_sigma.")
    assert "That is from 5 of the 7 failures" in why()


def test_two_faults_are_found_together():
    campaign({"plant.max_gimbal_rate_deg": 0.05, "navigation.position_sigma": 30.0}, 1)
    found = simlab.explain("out", 0, report=False)
    assert not found["cured"].any()
    cure = set(found["source"].values[found["in_cure"].values[0]])
    assert cure == {"plant.max_gimbal_rate_deg", "navigation.position_sigma"}
    assert "only without several together" in found.answer
    assert "the vehicle could have landed and guidance did not find how" in found.answer


def test_a_vehicle_that_cannot_is_told_from_guidance_that_did_not():
    campaign({"vehicle.dry_mass": 1800.0}, 1)
    found = simlab.explain("out", report=False)
    assert found["plan"].item() == "none found"
    assert "fails even without any source of error" in found.answer
    assert "short of propellant" in found.answer


def test_a_shortage_that_a_finer_grid_removes_is_none():
    coarse, fine = (
        simlab.solve(simlab.load("mars", {"planner.nodes": nodes}))["propellant_used"].item()
        for nodes in (8, 80)
    )
    assert fine < coarse - 0.2

    def with_propellant(amount):
        dry = simlab.load("mars").vehicle.wet_mass - amount
        settings = {"planner.nodes": 8, "vehicle.dry_mass": dry, "requirements": {}}
        return plan_for(simlab.load("mars", settings))

    kind, _, found = with_propellant((coarse + fine) / 2)
    assert kind == "found"
    assert found["propellant_used"] == pytest.approx(fine, abs=0.05)
    assert with_propellant(fine - (coarse - fine) / 20)[0] == "open"
    kind, why, _ = with_propellant(fine - 5.0)
    assert kind == "none found"
    assert float(why.split()[-2]) == pytest.approx(5.0, abs=0.05)


@pytest.mark.parametrize(
    ("cures", "said", "blamed"),
    [
        (
            [[1, 1, 1]],
            "It was marginal, against `miss_distance`: it lands without any one of 3",
            "",
        ),
        ([[1, 1, 1], [0, 1, 0]], "1 of 2 failures was marginal", "b"),
        ([[1, 0, 0]], "It lands without `a`.", "a"),
    ],
)
def test_no_source_is_blamed_for_a_marginal_run(cures, said, blamed):
    cured, by = np.array(cures, dtype=bool), ("run", "source")
    found = xr.Dataset(
        {
            "cured": (by, cured),
            "in_cure": (by, np.zeros_like(cured)),
            "effect": (by, cured * [3.0, 1.0, 1.0]),
            "fails_again": ("run", [True] * len(cures)),
            "broken_metric": ("run", ["miss_distance"] * len(cures)),
            "outcome": ("run", ["touchdown"] * len(cures)),
        },
        {"source": list("abc"), "run": range(len(cures))},
    )
    answer = " ".join(_sources(found, len(cures)))
    assert said in answer
    assert "".join(re.findall("without `(.)`", answer)) == blamed


def test_hindsight_knows_the_true_thrust():
    assert plan_for(simlab.load("mars", {"plant.thrust_scale": 0.98}))[0] == "found"
    # Stopping from 55 m/s in 1,500 m takes 1,905 kg × (3.71 + 1.01) m/s² = 9.0 kN.
    assert plan_for(simlab.load("mars", {"plant.thrust_scale": 0.55}))[0] == "none found"


def test_a_marginal_run_is_ranked_by_what_moves_it():
    settings = {"navigation.position_sigma": 1.0, "plant.gust_sigma": 0.01}
    loose = simlab.load(
        "mars", FEW_ERRORS | settings | {"requirements": {"miss_distance": {"max": 50.0}}}
    )
    miss = simlab.run_campaign(loose, "free", runs=1, report=False)["miss_distance"].item()
    campaign(settings | {"requirements": {"miss_distance": {"max": miss * (1 - 1e-9)}}}, 6)
    found = simlab.explain("out", 0, report=False)
    assert found["cured"].sum() > 1
    assert found["source"][0] == "navigation.position_sigma"


def test_every_kind_of_error_is_a_source_and_can_be_removed():
    given = {
        "engine.max_gimbal_rate_deg": 20.0,
        "engine.max_throttle_rate": 9000.0,
        "failure": {"height": 500.0, "thrust_scale": 0.9},
    }
    scenario = simlab.load("mars", given)
    sources = Sources(scenario)
    navigation = ("position_sigma", "velocity_sigma", "attitude_sigma_deg", "rate_sigma_deg")
    assert set(sources.names) == {
        *scenario.dispersions,
        *(f"navigation.{name}" for name in navigation),
        *("plant.gust_sigma", "plant.actuator_lag", "guidance.latency", "failure.thrust_scale"),
        *("engine.max_gimbal_rate_deg", "engine.max_throttle_rate"),
    }
    usual, bare = sources.task(4), sources.task(4, sources.names)
    assert sources.task(4, ["environment.wind"]).values == {
        key: value for key, value in usual.values.items() if key != "environment.wind"
    }
    truth = bare.scenarios()[0]
    assert (bare.values, truth.engine.max_throttle_rate, truth.guidance.latency) == ({}, None, 0)
    misses = [fly_task(sources.task(run, sources.names)).metrics["miss_distance"] for run in (0, 1)]
    assert misses[0] == misses[1] < 0.05


def test_it_is_repeatable_and_flies_nothing_twice(here):
    campaign({"navigation.position_sigma": 30.0}, 2)
    first, flown = simlab.explain("out", report=False), here.flown
    same_results(simlab.explain("out", report=False), first)
    assert here.flown == flown
    Path("out/flights.sqlite").unlink()
    same_results(simlab.explain("out", report=False), first)


def test_there_must_be_a_failure_to_explain(run):
    campaign({}, 1)
    assert run("explain out")[1].startswith("No run failed")
    for words, named in (("out 0", "succeeded"), ("out 9", "not among"), ("no", "not a campaign")):
        status, said = run(f"explain {words}")
        assert (status, named in said) == (2, True), said
