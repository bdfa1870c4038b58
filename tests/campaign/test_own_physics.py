"""Users' own effects, metrics and options in campaigns and studies."""

from pathlib import Path

import numpy as np
import pytest
from support import QUICK

import simlab

PUSHED = QUICK | {
    "effects.side": {"model": "own_physics:push", "force": 1000.0},
    "metrics.drift": "own_physics:drift",
    "dispersions": {"effects.side.force": {"sigma": 50.0}},
    "guidance.control_period": 0.2,
    "plant.step": 0.2,
}


def test_they_are_dispersed_required_reported_and_explained(run, here, no_figures):
    scenario = simlab.load("mars", PUSHED | {"requirements.drift": {"max": 1e4}})
    runs = simlab.run_campaign(scenario, "out", runs=3)
    again = simlab.replay("out", 1)
    assert np.linalg.norm(again["side_force"][5]) == pytest.approx(
        float(runs["effects.side.force"][1])
    )
    assert again["drift"] == runs["drift"][1] > 100 and runs["drift"].attrs["units"] == "m"
    assert not runs["success"].any() and "drift" in Path("out/report.html").read_text("utf-8")
    explained = simlab.explain("out", report=False)
    assert explained["source"][0] == "effects.side" and explained["cured"][:, 0].all()
    assert "effects.side.force" in explained["source"]
    Path("out/journal.sqlite").unlink()
    with pytest.warns(UserWarning, match="journal"):
        assert (
            simlab.run_campaign(scenario, "out", runs=3, report=False)["drift"] == runs["drift"]
        ).all()
    cases = simlab.load(
        "mars", PUSHED | {"dispersions": None, "campaign": {"cases": "out/runs.csv"}}
    )
    assert (simlab.draw(cases)["effects.side.force"] == runs["effects.side.force"]).all()


def test_an_option_of_an_effect_is_swept(here):
    scenario = simlab.load("mars", PUSHED | {"dispersions": None})
    assert simlab.sweep(scenario, {"effects.side.force": [0, 1000]}, runs=2)[
        "probability"
    ].values.tolist() == [1, 0]


def test_a_faulty_metric_fails_its_own_run(here):
    Path("cases.csv").write_text("initial.position.up\n1500\n1501\n1502\n1503\n1504\n")
    settings = {
        "dispersions": None,
        "campaign": {"cases": "cases.csv"},
        "metrics.odd": "own_physics:faulty_metric",
    }
    runs = simlab.run_campaign(simlab.load("mars", QUICK | settings), "out", report=False)
    assert runs["outcome"].values.tolist() == ["touchdown", *["error"] * 4]
    words = (
        "returned nan",
        "values. It must return one number",
        "returned None",
        "ZeroDivisionError",
    )
    for reason, expected in zip(runs["reason"].values[1:], words, strict=True):
        assert reason.startswith("metrics.odd ") and expected in reason
    assert runs["odd"][0] == -0.25 and runs["success"].sum() == 1


def test_a_laws_options_take_lists_and_draws_and_it_has_its_own_stream(here):
    settings = {
        "guidance": {
            "law": "own_physics:Gains",
            "options": {"gains": [1, 2, 3, 4, 5], "mode": "a"},
        },
        'dispersions."guidance.options.gains"': {"sigma": 0.1},
        'dispersions."guidance.options.mode"': {"choice": ["b"]},
    }
    runs = simlab.run_campaign(simlab.load("mars", settings), "out", runs=2, report=False)
    for reason, gains in zip(
        runs["reason"].values, runs["guidance.options.gains"].values, strict=True
    ):
        assert reason.startswith(f"{tuple(gains.tolist())} b 0.")
    assert len({reason.split()[-1] for reason in runs["reason"].values}) == 2
    assert simlab.replay("out", 1).attrs["reason"] == runs["reason"][1]
    assert "guidance.options.gains.4" in Path("out/runs.csv").read_text("utf-8")


@pytest.mark.parametrize(
    "settings", [{"effects.e.model": "mine:f"}, {"metrics.m": "mine:g"}, {"planner.cost": "mine:c"}]
)
def test_their_code_is_part_of_the_digest(own_module, here, settings):
    code = "import simlab\nf = lambda t, x: ([0] * 3, [0] * 3)\ng = lambda flight: 1\n"
    file = own_module("mine", code + "c = simlab.Cost(final=lambda point: -point.mass)\n")
    scenario = simlab.load("mars", QUICK | settings | {"plant.time_limit": 1})
    simlab.run_campaign(scenario, "out", runs=1, report=False)
    file.write_text(file.read_text() + "# changed\n")
    with pytest.raises(simlab.InputError, match="mine"):
        simlab.run_campaign(scenario, "out", runs=2, report=False)
