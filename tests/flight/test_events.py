"""A flight must do what its scenario says: its phases, its divert and its failure."""

import numpy as np
import pytest
from support import INPUTS, PERFECT, QUICK, assert_succeeds, flown

import simlab
from simlab import analysis
from simlab.results.formats import waypoint_sentence

NEVER_CLIMBS = INPUTS / "hop-never-climbs.toml"


def height_at(flight, time):
    return float(flight["position"].sel(axis="up").interp(time=float(time)))


def test_a_touchdown_before_the_last_phase_fails_with_the_reason(run):
    status, printed = run("fly", str(NEVER_CLIMBS))
    assert status == 1 and "touched down in phase `up`" in printed
    assert "meets every requirement" not in printed and "waypoint was never reached" in printed


def test_a_campaign_counts_early_touchdowns_as_failures(here):
    runs = simlab.run_campaign(NEVER_CLIMBS, "out", runs=3, report=False)
    summary = analysis.summary_of(runs)
    assert (runs["outcome"] == "touchdown").all() and not runs["success"].any()
    assert summary["early_touchdowns"] == 3
    assert waypoint_sentence(summary) == "No run got as far as the last waypoint."


def test_a_planned_phase_that_ends_far_from_its_condition_is_unfinished():
    phases = [{"name": "up", "until": {"height": 60.0}}, {"name": "down"}]
    settings = PERFECT | {"phases": phases, "guidance.law": "open-loop"}
    assert flown("hop", settings)["phases_unfinished"] == 0
    weak = flown("hop", settings | {"failure": {"thrust_scale": 0.85, "time": 1.0}})
    assert "phases_unfinished" in weak.unmet_requirements and "phase `up`" in weak.reason
    assert weak["position"].sel(axis="up").max() < 30


def test_a_planned_phase_that_ends_far_from_its_waypoint_is_unfinished():
    settings = PERFECT | {"guidance.law": "open-loop", "initial.position": [5, 0, 0]}
    settings["phases"] = [{"name": "up", "until": {"position": [60, 0, 0]}}, {"name": "down"}]
    assert flown("hop", settings)["phases_unfinished"] == 0
    weak = flown("hop", settings | {"failure": {"thrust_scale": 0.85, "time": 1.0}})
    assert "phases_unfinished" in weak.unmet_requirements and "from its waypoint" in weak.reason


def test_a_verdict_gives_the_waypoint_miss(here):
    runs = simlab.run_campaign("hop-phased", "out", runs=3, report=False)
    summary = analysis.summary_of(runs)
    assert summary["waypoint_miss"]["worst"] == runs["waypoint_miss"].max() > 0
    assert f"up to {float(runs['waypoint_miss'].max()):.3g} m" in waypoint_sentence(summary)


def test_a_divert_on_a_take_off_happens_on_the_way_down():
    flight = flown("hop-phased", {"divert": {"offset": [0, 8], "height": 35}})
    top = flight["position"].sel(axis="up").idxmax()
    assert flight["divert_time"] > top and 25 < height_at(flight, flight["divert_time"]) <= 35
    first_plan = flight["planned_position"].isel(solve=0).dropna("plan_sample")
    assert abs(first_plan.sel(axis="north")[-1]) < 0.5
    assert flight["position"].sel(axis="north")[-1] == pytest.approx(8, abs=0.5)


def test_a_failure_at_a_height_waits_for_the_way_down_too():
    flight = flown("hop-phased", {"failure": {"thrust_scale": 0.98, "height": 35}})
    assert flight["failure_time"] > flight["position"].sel(axis="up").idxmax()
    assert height_at(flight, flight["failure_time"]) == pytest.approx(35, abs=0.05)


def test_a_divert_or_failure_that_never_happened_is_counted(here, run):
    late = {"divert": {"offset": [0, 8], "time": 900}, "failure": {"thrust_scale": 0, "time": 900}}
    runs = simlab.run_campaign(simlab.load("mars", QUICK | late), "out", runs=2, report=False)
    summary = analysis.summary_of(runs)
    assert (summary["never_diverted"], summary["never_failed"]) == (2, 2)
    assert sum("2 of 2 runs ended before" in note for note in summary["notes"]) == 2
    _, printed = run("fly mars --set divert={offset=[0,8],time=900}")
    assert "The divert never happened" in printed


def test_guidance_flies_the_papers_method():
    """Algorithm 1 stops well short of the optimum, in flight as in a plan."""
    paper, adaptive = (flown("mars", {"planner.method": each}) for each in ("paper", "adaptive"))
    assert_succeeds(paper)
    assert 1.03 < paper["propellant_used"] / adaptive["propellant_used"] < 1.3


def test_a_limit_on_the_descent_speed_is_flown():
    flight = flown("lunar-thrusters", {"limits.max_descent_speed": 30})
    assert_succeeds(flight)
    assert np.max(-flight["velocity"].sel(axis="up")) <= 30
