"""Campaigns and studies show missed waypoints, and why a touchdown before the last phase fails."""

from pathlib import Path

import numpy as np
from support import INPUTS

import simlab
from simlab.analysis import summary_of
from simlab.campaign.answers import Result
from simlab.report import study_tables, tables
from simlab.studies import rare_events
from simlab.studies.study import Study

NEVER_CLIMBS = INPUTS / "hop-never-climbs.toml"


def test_every_verdict_shows_the_waypoint_miss(run, here, no_figures):
    said = " ".join(run("run hop-phased --runs 2 --out out")[1].split())
    misses = [float(simlab.replay("out", each)["waypoint_miss"]) for each in range(2)]
    worst = f"{max(misses):.3g} m"
    assert f"missed by up to {worst}" in said
    assert f"missed by up to {worst}" in Path("out/report.html").read_text("utf-8")

    gusts = simlab.load("hop-phased").plant.gust_sigma
    found = simlab.sweep("hop-phased", {"plant.gust_sigma": [0, gusts]}, runs=2)
    assert study_tables.sweep_table(found).rows[1][-1] == worst


def test_the_report_gives_the_reason_of_an_early_touchdown(here):
    quick = {"failure.time": 0.05, "dispersions": {}, "navigation": {}}
    runs = simlab.run_campaign(simlab.load(NEVER_CLIMBS, quick), "out", runs=1, report=False)
    touchdowns = tables.outcome_table(runs, summary_of(runs)).rows[0]
    assert touchdowns == ["touchdown", "1", "0", "0", "1 phase unfinished"]
    for table in (tables.reason_table(runs), tables.worst_runs(runs, Path("out"))):
        assert "phase unfinished" in table.rows[0] and "phase `up`" in table.rows[0][2]
    explained = study_tables.explained_runs(simlab.explain("out", report=False))
    assert explained.rows[0][1] == "unfinished phases 1"


def test_rare_fails_an_early_touchdown_and_names_why(here, monkeypatch):
    early = Result(0, "touchdown", "", {"phases_unfinished": 1.0})
    monkeypatch.setattr(Study, "results", lambda _, tasks: [early] * len(tasks))
    found = rare_events.rare(simlab.load(NEVER_CLIMBS, {"requirements": {}}), samples=100)
    assert found["failure_probability"] == 1
    assert np.all(found["unmet_requirements"] == "phases_unfinished")
