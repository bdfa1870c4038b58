"""Limits violated, time on the stops, crashes and a pad given up: each is said wherever it is."""

import json
from pathlib import Path

import numpy as np
import pytest
from support import PERFECT, drawn, flown, made_up_runs

from simlab import analysis
from simlab.report.tables import reason_table, worst_runs
from simlab.results.formats import crash_sentence, limit_sentence, outcome_sentence

FALLING = {"guidance.law": "own_laws:Steady", "guidance.options": {"up": 0.0}}
TILTED = {"initial.attitude": [0.8, 0, 0, 0.6]}  # 73.7°, against a limit of 60°


def test_a_limit_violated_fails_a_run_only_where_that_is_required():
    flight = flown("mars", TILTED)
    assert (flight["within_limits"], flight.attrs["unmet_requirements"]) == (0, "")
    strict = flown("mars", TILTED | {"requirements.within_limits": {"min": 1}})
    assert strict.attrs["unmet_requirements"] == "within_limits"


def test_every_verdict_names_the_limit_violated(run, here, no_figures):
    tilted = "--set initial.attitude=[0.8,0,0,0.6]"
    assert "It violated the tilt limit by 13.7 deg." in run(f"fly mars {tilted}")[1]
    assert "It kept every limit." in run("fly mars")[1]
    said = run(f"run mars --runs 2 --jobs 1 --out out {tilted}")[1]
    sentence = "2 of 2 runs violated a limit: the tilt limit in 2, by up to 13.7 deg"
    assert sentence in " ".join(said.split())
    assert sentence in Path("out/report.html").read_text("utf-8")
    summary = json.loads(Path("out/summary.json").read_text())
    tilt = summary["limits"]["margin_tilt_deg"]
    assert (summary["successes"], summary["runs_beyond_limits"], tilt["runs_beyond"]) == (2, 2, 2)
    assert tilt["worst_excess"] == pytest.approx(np.degrees(2 * np.arcsin(0.6)) - 60, abs=0.05)


def test_limits_are_counted_by_run_and_by_limit():
    runs = made_up_runs(10)
    assert limit_sentence(analysis.summary_of(runs)) == "No run violated a limit."
    runs["margin_rate_deg"][:3], runs["margin_approach_cone"][2] = [-1.0, -2.0, -6.0], -0.5
    assert limit_sentence(analysis.summary_of(runs)) == (
        "3 of 10 runs violated a limit: the approach cone limit in 1, by 0.5 m; "
        "the body rate limit in 3, by up to 6 deg/s (median 2)."
    )


def test_the_cone_does_not_count_within_the_required_miss():
    rough = {"navigation.position_sigma": 0.05}
    flight = flown("drone", rough)
    assert 0.005 < flight["miss_distance"] < 0.3
    assert flight["within_limits"] == 1
    tighter = flown("drone", rough | {"requirements.miss_distance": {"max": 0.001}})
    assert tighter["within_limits"] == 0
    assert float(tighter["margin_approach_cone"]) == pytest.approx(
        -float(flight["miss_distance"]) * np.cos(np.radians(80)), rel=0.01
    )


def test_time_on_each_stop(mars_flight):
    names = ("gimbal_saturated", "gimbal_rate_saturated", "thrust_saturated")
    assert [float(mars_flight[name]) for name in names] == pytest.approx([0, 0, 0], abs=0.05)
    flat_out = {"guidance.options": {"up": 50.0}, "plant.time_limit": 5}
    assert flown("mars", FALLING | flat_out)["thrust_saturated"] == pytest.approx(1)
    # Told to right itself from far over, a narrow gimbal stays on its stop.
    righting = PERFECT | FALLING | TILTED | {"plant.time_limit": 0.5}
    narrow = drawn("mars", {"engine.max_gimbal_deg": 0.1}, righting)
    assert (narrow["gimbal_saturated"], narrow["gimbal_rate_saturated"]) == pytest.approx((1, 0))
    slow = flown("mars", righting | {"plant.max_gimbal_rate_deg": 0.01, "plant.time_limit": 3})
    moving = abs(slow["gimbal_deg"].diff("time") / slow["time"].diff("time")) > 0.009
    assert float(slow["gimbal_rate_saturated"]) == pytest.approx(float(moving.mean()), abs=0.02)
    assert slow["gimbal_rate_saturated"] > 0.5


def test_a_crash_is_called_one_with_its_speed(run):
    flight = flown("mars", FALLING)
    words = f"crashed at {np.linalg.norm(flight['velocity'][-1]):.3g} m/s"
    assert (flight.attrs["outcome"], flight.attrs["reason"]) == ("touchdown", words)
    falling = "--set guidance.law=own_laws:Steady --set guidance.options.up=0.0"
    status, said = run(f"fly mars {falling}")
    assert (status, said.startswith(words), "touchdown" in said) == (1, True, False)
    dry = flown("mars", FALLING | {"vehicle.dry_mass": 1895})
    assert dry.attrs["outcome"] == "out_of_propellant"
    assert dry.attrs["reason"].endswith(f"and it crashed at {float(dry['impact_speed']):.3g} m/s")
    assert flown("mars", FALLING | {"requirements": None}).attrs["reason"] == words


def test_crashes_are_counted_apart_even_where_only_the_speeds_were_stored():
    runs = made_up_runs(5).drop_vars("impact_speed")
    runs["descent_speed"][:2], runs["success"][:2] = [146.0, 2.5], False
    summary = analysis.summary_of(runs)
    assert outcome_sentence(summary) == "Outcomes: 5 touchdown (1 of them crashed)"
    assert crash_sentence(summary).startswith("1 of 5 runs crashed, at up to 146 m/s.")
    assert reason_table(runs).rows == [["crash", "1", "Run 0: crashed at 146 m/s"]]
    assert [row[1] for row in worst_runs(runs, Path("out")).rows[:2]] == [
        "crash",
        "failed touchdown",
    ]


def test_a_site_moved_within_the_required_miss_is_not_out_of_reach():
    far = {"initial.position": [1500, 4000, 3000], "vehicle.dry_mass": 1700}
    wide = flown("mars", far | {"requirements.miss_distance": {"max": 6000}})
    assert wide["miss_distance"] > 100
    assert wide["pad_out_of_reach"] == 0
