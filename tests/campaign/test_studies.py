"""`sweep`, `rare` and `draw`, and the kept flights that every study resumes from."""

import json
import os
import sqlite3
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support import QUICK, QUICKEST, SIMLAB, same_results, started, wait_until

import simlab
from simlab.analysis.sobol import sobol_table
from simlab.flight.runs import Tasks
from simlab.plant.noise import Noise, Randomness
from simlab.report.study_tables import failure_count, sensitivity_table
from simlab.studies.sensitivity import sensitivity

# A drawn key can be required too, which gives a flight a probability of failure in closed form.
MASS = QUICKEST | {"dispersions": {"vehicle.wet_mass": {"sigma": 10.0}}}


def lighter_than(most, **more):
    return simlab.load("mars", MASS | {"requirements": {"vehicle.wet_mass": {"max": most}}} | more)


def test_a_sweep_is_a_campaign_at_each_point(run, here):
    line = "sweep mars --vary navigation.position_sigma=0:30:3 --runs 4 --out out"
    status, said = run(line, "--set", "guidance.law=polynomial")
    found = xr.load_dataset("out/sweep.nc")
    assert found["probability"].dims == ("navigation.position_sigma",)
    assert (status, found["probability"].values.tolist()) == (0, [1, 0, 0])
    assert "falls below 99% between 0 and 15" in " ".join(said.split())
    assert found["probability_lower_bound"][0] == pytest.approx(0.1**0.25)
    assert found["probability_upper_bound"][1] == pytest.approx(1 - 0.1**0.25)
    assert all(Path("out", name).exists() for name in ("sweep.html", "sweep.png", "sweep.csv"))

    point = simlab.load("mars", QUICK | {"navigation.position_sigma": 0.0})
    runs = simlab.run_campaign(point, "point", runs=4, report=False)
    assert found["propellant_used"][0] == np.sort(runs["propellant_used"])[1]

    before = here.flown
    with pytest.warns(UserWarning, match="are now in out.earlier-1"):
        simlab.sweep(
            simlab.load("mars", QUICK), {"navigation.position_sigma": [0, 5, 15]}, "out", runs=5
        )
    same_results(xr.load_dataset("out/earlier-1/sweep.nc"), found)
    assert here.flown - before == 5 + 2


def test_a_sweep_over_two_components_shares_its_draws(here):
    vary = {"initial.position.east": [-2, 2], "vehicle.wet_mass": [1850, 1905, 1960]}
    found = simlab.sweep(lighter_than(1905.0), vary, "out", runs=6)
    drawn = simlab.draw(lighter_than(1905.0), runs=6)["vehicle.wet_mass"].values
    expected = drawn - 1905 + np.array(vary["vehicle.wet_mass"])[:, None] <= 1905
    assert found["success"].dims == (*vary, "run")
    assert (found["success"].values == expected).all()
    assert 0 < expected[1].sum() < 6
    same_results(simlab.open_results("out"), found)


def test_rare_finds_a_closed_form_and_keeps_cases_that_replay(here, run):
    exact = 2e-3
    scenario = lighter_than(1905 + 10 * stats.norm.isf(exact))
    found = simlab.rare(scenario, "out", samples=150)
    summary = json.loads(Path("out/summary.json").read_text())
    assert summary["lower"] < exact < summary["upper"] < 0.03
    assert summary["failure_probability"] == found["failure_probability"]
    assert summary["flights"] == here.flown < 2 / exact
    assert "verdict" not in summary
    plain = stats.binomtest(int((found["score"][0] < 0).sum()), 150, alternative="less")
    assert summary["plain_upper_bound"] == pytest.approx(plain.proportion_ci(0.9).high)
    assert "that proves it is at most" in found.answer and "assumes that" in found.answer
    assert "an estimate, and no verdict" in Path("out/rare.html").read_text("utf-8")

    flight = simlab.replay("out", 1)
    assert flight["miss_distance"] == found["miss_distance"][1]
    assert flight["mass"][0] == found["vehicle.wet_mass"][1] > 1905 + 10 * stats.norm.isf(exact)
    assert run("replay out 99")[0] == 2


def test_rare_follows_sensor_errors_with_no_dispersion(here):
    settings = {"dispersions": {}, "requirements": {"miss_distance": {"max": 0.9}}}
    found = simlab.rare(simlab.load("mars", MASS | settings), samples=100)
    assert found.sizes["level"] > 1
    assert 0 < found["failure_probability"] < 0.05
    assert (found["miss_distance"] > 0.9).all()


def test_rare_says_when_it_cannot_be_trusted(here):
    steady = {"dispersions": {}, "navigation": {}, "plant": {}}
    found = simlab.rare(simlab.load("mars", MASS | steady), "out", samples=100)
    assert (float(found["failure_probability"]), found.sizes["run"]) == (0, 0)
    assert json.loads(Path("out/summary.json").read_text())["trusted"] is False
    assert "Do not trust it. The margins stopped" in Path("out/rare.html").read_text("utf-8")


def test_a_mixture_of_noise_keeps_its_size_and_stays_near_its_parent():
    def drawn(*streams):
        noise = Noise(Randomness(streams), 1.0)
        process = noise.process("any", 0.2, 5.0)
        noise.draw_until(20_000)
        return process.table[:, 0]

    a, b = np.random.SeedSequence(0).spawn(2)
    parent, mixed = drawn((1.0, a)), drawn((0.8, a), (0.6, b))
    assert mixed.std() == pytest.approx(0.2, rel=0.05)
    assert np.corrcoef(parent, mixed)[0, 1] == pytest.approx(0.8, abs=0.03)


def test_drawn_cases_fly_as_the_campaign_does(run, here):
    assert run("draw hop --runs 3 --out cases.csv")[0] == 0
    assert here.flown == 0
    drawn = simlab.run_campaign(simlab.load("hop", QUICK), "drawn", runs=3, report=False)
    cases = simlab.load("hop", QUICK | {"dispersions": {}, "campaign": {"cases": "cases.csv"}})
    given = simlab.run_campaign(cases, "given", runs=3, report=False)
    for key in simlab.load("hop").dispersions:
        assert given[key].values == pytest.approx(drawn[key].values, rel=1e-14)


def test_sensitivity_counts_every_failure_and_resumes(here):
    scenario = lighter_than(1905.0)
    first, flown = sensitivity(scenario, 8, folder=Path("out")), here.flown
    same_results(sensitivity(scenario, 8, folder=Path("out")), first)
    assert (here.flown, list(Path("out").glob("earlier*"))) == (flown, [])
    assert failure_count(first) == "16 of 32 runs failed."  # a Sobol design halves each axis


def test_a_failure_outside_the_first_two_blocks_is_not_called_constant():
    success = np.ones((4, 8))
    success[3, 5] = 0
    table = sensitivity_table(sobol_table({"success": success}, ["a", "b"], 0.9, 0))
    assert "never varies" not in table.rows[0][1]
    assert "1 run" in table.rows[0][1]


def test_known_dispersions_share_one_warm_start():
    known = {"dispersions.vehicle.wet_mass": {"sigma": 20.0, "known": True}}
    tasks = Tasks(simlab.load("mars", known))
    a, b = (tasks.make(0, {"vehicle.wet_mass": mass}, 0).scenarios()[1] for mass in (1890, 1920))
    assert (a.vehicle.wet_mass, b.vehicle.wet_mass) == (1890, 1920)
    assert a.usual == b.usual
    assert json.loads(a.usual)["vehicle"]["wet_mass"] == 1905


def kept(folder):
    with (
        suppress(sqlite3.Error),
        closing(sqlite3.connect(f"file:{folder}/flights.sqlite?mode=ro", uri=True)) as database,
    ):
        return database.execute("SELECT count(*) FROM flights").fetchone()[0]
    return 0


@pytest.mark.skipif(os.name != "posix", reason="kills a process")
def test_a_killed_study_resumes(here, tmp_path):
    gate, vary = tmp_path / "gate", {"initial.position.up": [1400, 1800]}
    Path("gated.toml").write_text(
        'extends = "mars"\n[guidance]\nlaw = "own_laws:Gated"\n'
        f'options = {{ above = 1600, gate = "{gate.as_posix()}" }}\n'
    )
    gate.touch()
    words = "sweep gated.toml --vary initial.position.up=1400:1800:2 --runs 3 --jobs 1 --out out"
    try:
        with started(*SIMLAB, *words.split()):
            wait_until(lambda: kept("out") == 3)
    finally:
        gate.unlink()
    with pytest.raises(simlab.InputError, match="cut short"):
        simlab.open_results("out")
    resumed = simlab.sweep("gated.toml", vary, "out", runs=3)
    assert here.flown == 3
    same_results(resumed, simlab.sweep("gated.toml", vary, runs=3))


def test_a_folder_serves_one_study(here):
    scenario, vary = lighter_than(1905.0), {"vehicle.wet_mass": [1900, 1910]}
    simlab.run_campaign(scenario, "campaign", runs=1, report=False)
    simlab.sweep(scenario, vary, "sweep", runs=1)
    sensitivity(scenario, 8, folder=Path("sobol"))
    before = {path: path.read_bytes() for path in Path().glob("*/*")}
    for call, words in (
        (lambda: simlab.rare(scenario, "campaign"), "already holds"),
        (lambda: simlab.rare(scenario, "sweep"), "results of simlab sweep"),
        (lambda: simlab.run_campaign(scenario, "sweep"), "already holds"),
        (lambda: simlab.sweep(scenario, vary, "sweep", seed=5), "campaign.seed"),
        (lambda: simlab.sweep(scenario, {"plant.gust_sigma": [0, 1]}, "sweep"), "sweep of vehicle"),
        (lambda: sensitivity(scenario, 8, folder=Path("sweep")), "results of simlab sweep"),
        (lambda: sensitivity(lighter_than(1.0), 8, folder=Path("sobol")), "requirements.vehicle"),
        (lambda: simlab.sweep(scenario, vary, "sobol"), "already holds sensitivity.nc"),
        (lambda: simlab.rare(scenario, "sobol"), "already holds sensitivity.nc"),
    ):
        with pytest.raises(simlab.InputError, match=words):
            call()
    assert {path: path.read_bytes() for path in Path().glob("*/*")} == before


@pytest.mark.parametrize(
    ("line", "named"),
    [
        ("sweep mars --vary plant.gust_sigma=0:8", "KEY=FROM:TO:COUNT"),
        ("sweep mars --vary plant.gust_sigma=0:nan:3", "finite"),
        ("sweep mars --vary plant.gust_sgma=0:8:2", "gust_sigma"),
        ("sweep mars --vary vehicle.wet_mass=-1:2000:2", "At vehicle.wet_mass = -1"),
        ("sweep mars --vary initial.position=0:8:2", "initial.position.east"),
        ("sweep mars --vary divert.offset.east=0:8:2", "no divert"),
        ("sweep mars --vary campaign.seed=0:8:2", "cannot be swept"),
        ("sweep mars --vary a=0:1:2 --vary b=0:1:2 --vary c=0:1:2", "one key or two"),
        ("rare mars --samples 5", "--samples 5"),
        ("draw mars", ".csv"),
    ],
)
def test_bad_input_is_exit_2_and_writes_nothing(run, line, named):
    status, said = run(f"{line} --out out")
    assert (status, named in said) == (2, True), said
    assert not list(Path().iterdir())
