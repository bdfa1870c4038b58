"""The benchmark."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import InThisProcess

import simlab
from simlab.report import bench as pages
from simlab.report.style import nothing_to_draw
from simlab.scenario.sampling import Sampler
from simlab.studies import bench, suite


@pytest.fixture
def here(monkeypatch):
    dispatcher = InThisProcess()
    monkeypatch.setattr(bench, "dispatcher_for", lambda *_: dispatcher)
    return dispatcher


def test_the_suite_is_frozen_and_leaves_no_law_its_starting_attitude():
    assert (suite.VERSION, suite.digest()) == (1, "c54e8c6dcc0814ea")
    assert {path.stem for path in suite.FOLDER.iterdir()} == set(suite.SCENARIOS)
    for name in suite.SCENARIOS:
        scenario = simlab.load(f"suite-1/{name}")
        assert scenario.initial.given_attitude and "within_limits" in scenario.requirements.bounds


def test_its_figures_are_those_of_single_flights_and_plans_and_it_resumes(run, here, monkeypatch):
    line = "bench --scenario mars --out out --law scvx open-loop --runs"
    assert run(line, "3")[0] == 0 and here.flown == 9
    found = simlab.open_results("out")
    assert found["probability"].dims == found["propellant_excess"].dims == ("law", "scenario")
    mars, flights = (
        simlab.load("suite-1/mars"),
        [simlab.fly("suite-1/mars", run=k) for k in range(3)],
    )
    assert (simlab.fly(mars, "3dof", run=2)["attitude"][0] == flights[2]["attitude"][0]).all()
    optima = []
    for values in map(Sampler(mars).values, range(3)):
        scale = values.pop("plant.thrust_scale")
        thrusts = {"engine.min_thrust": 4972 * scale, "engine.max_thrust": 13260 * scale}
        optima.append(
            float(simlab.solve(simlab.load("suite-1/mars", values | thrusts)).propellant_used)
        )
    scvx, blind = (found.sel(law=law, scenario="mars") for law in ("scvx", "open-loop"))
    used, misses = (
        [float(f[name]) for f in flights] for name in ("propellant_used", "miss_distance")
    )
    assert scvx["propellant_excess"] == pytest.approx(
        np.median(np.divide(used, optima)) - 1, abs=1e-4
    )
    assert scvx["miss_distance"] == np.median(misses) and scvx["within_limits"] == 1
    assert scvx["probability_lower_bound"] == pytest.approx(stats.beta.ppf(0.05, 3, 1))
    # The open loop crashes, with less propellant than the optimum. That is no saving.
    assert blind["probability"] == 0 and np.isnan(blind["propellant_excess"])
    assert pd.read_csv("out/bench.csv")["successes"].tolist() == [3, 0]

    monkeypatch.setattr(pages, "bench_figure", lambda _: nothing_to_draw("Left out."))
    status, said = run(line, "4")
    assert (status, here.flown) == (0, 12) and "not the whole suite" in said
    assert simlab.open_results("out/earlier-1/bench.nc").sizes["run"] == 3
    assert "suite-1/lunar" in run("replay out 0")[1]


def test_a_file_enters_software_whose_name_stays_text(run, here, monkeypatch):
    monkeypatch.setattr(pages, "bench_figure", lambda _: nothing_to_draw("Left out."))
    name = "=my_<b>&%.toml"
    Path(name).write_text(
        '[software]\npython = "own_software:Probe"\nrate = 20\noptions.fault = "raise"'
    )
    status, said = run("bench --scenario drone --runs 1 --out out --law paper --law", name)
    assert status == 0 and f"Under {name}, 1 of the runs ended in an error. On drone: " in said
    assert simlab.open_results("out")["successes"].values.tolist() == [[1], [0]]
    assert "own_software (" in (page := Path("out/bench.html").read_text("utf-8"))
    assert "<b>" not in page and f"'{name}" in Path("out/bench.csv").read_text("utf-8")
    latex = Path("out/bench.tex").read_text("utf-8")
    assert r"=my\_\textless{}b\textgreater{}\&\%.toml" in latex
    assert {len(re.findall(r"(?<!\\)&", row)) for row in latex.splitlines() if r"\\" in row} == {7}


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--law scvz", "Did you mean scvx?"),
        ("--law nowhere:Law", "cannot load"),
        ("--scenario luna", "Did you mean lunar?"),
        ("--runs 0", "must be from 1"),
        ("--law easier.toml", "the suite is frozen"),
        ("--law empty.toml", "sets nothing"),
        ("--law sooner.toml", "guidance.latency, which is the same for every law"),
    ],
)
def test_mistakes_are_refused_before_anything_flies(run, arguments, words):
    Path("easier.toml").write_text("[requirements]\nmiss_distance = {max = 100}")
    Path("empty.toml").touch()
    Path("sooner.toml").write_text("[guidance]\nlatency = 0.0")
    status, said = run(f"bench --out out {arguments}")
    assert status == 2 and words in said and not Path("out").exists()
