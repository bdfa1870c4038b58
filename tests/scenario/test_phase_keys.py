"""Phases and the starting direction as scenario keys."""

from pathlib import Path

import numpy as np
import pytest
from support import PHASED, turn

import simlab
from simlab.flight.runs import Tasks
from simlab.scenario.phases import in_phases
from simlab.scenario.sampling import Sampler
from simlab.scenario.writing import as_toml

LAND = {"name": "land"}
POINTED = {"initial.attitude": None, "initial.pointing": [0, -1, 0]}


def thrust_ranges(scenario):
    return [(each.engine.min_thrust, each.engine.max_thrust) for each in in_phases(scenario)]


def test_a_phase_replaces_only_its_own_keys_while_it_lasts():
    assert thrust_ranges(simlab.load("flip-phased")) == [(2.64e6, 6.63e6), (0.88e6, 2.2e6)]
    settings = {"phases.flip.engine.max_thrust": 6e6, "engine.min_thrust": 1e6}
    assert thrust_ranges(simlab.load("flip-phased", settings)) == [(2.64e6, 6e6), (1e6, 2.2e6)]


def test_a_file_reaches_a_phase_of_the_one_it_extends_by_name():
    Path("mine.toml").write_text(
        'extends = "flip-phased"\n[phases.land.engine]\nmax_thrust = 2e6\n'
    )
    assert thrust_ranges(simlab.load("mine.toml")) == [(2.64e6, 6.63e6), (0.88e6, 2e6)]


def test_none_removes_a_phase_or_its_key_or_lifts_a_limit():
    assert not simlab.load("flip-phased", {"phases": None}).phases
    assert [p.name for p in simlab.load("flip-phased", {"phases.flip": None}).phases] == ["land"]
    lifted = {
        "phases.climb.limits.max_rate_deg": "none",
        "phases.descend.limits.approach_cone_deg": None,
    }
    climb, descend = (each.limits for each in in_phases(simlab.load("hop-phased", lifted)))
    assert (climb.max_rate_deg, descend.max_rate_deg, descend.approach_cone_deg) == (None, 30, 90)


@pytest.mark.parametrize("name", PHASED)
@pytest.mark.parametrize("commented", [False, True])
def test_phases_are_written_as_they_are_read(name, commented):
    Path("copy.toml").write_text(as_toml(simlab.load(name), commented), "utf-8")
    assert simlab.load("copy.toml") == simlab.load(name)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"phases": [{"name": "a", "until": {"position": [0, 5, 0]}}, LAND]}, "must be above 0"),
        ({"phases": [{"name": "a", "until": {"speed": 3}}]}, "the last phase ends at touchdown"),
        ({"phases": [LAND, {"name": "Land"}]}, "Two phases are named"),
        ({"phases": [{"name": "a", "until": {"speed": 3, "height": 4}}, LAND]}, "exactly one of"),
        ({"phases": [{"name": "a", "until": {}}, LAND]}, "exactly one of"),
        (
            {"phases": [{"name": "a", "until": {"speed": 3, "velocity": [0, 0, 0]}}, LAND]},
            "goes with a position",
        ),
        ({"phases": [{"name": "a", "until": {"sped": 3}}, LAND]}, "Did you mean speed?"),
        (
            {"phases": [LAND | {"engine": {"max_thrst": 3}}]},
            "phases.land.engine.max_thrst = 3: no such",
        ),
        (
            {"phases": [LAND | {"engine": {"min_thrust": 2e4}}]},
            "below phases.land.engine.max_thrust",
        ),
        (
            {"phases": [LAND | {"limits": {"max_tilt_deg": "none"}}]},
            "phases.land.limits.max_tilt_deg is missing",
        ),
        ({"phases": [LAND | {"limits": {"max_speed": 0.5}}]}, "at least target.descent_speed"),
        ({"phases": [{"name": "a.b"}]}, "letters, digits"),
        ({"phases": [{}, 3]}, "phases.1.name is missing"),
        ({"phases": LAND}, "Head each with [[phases]]"),
        ({"phases": [LAND], "phases.lnd.engine.max_thrust": 3}, "Did you mean land?"),
        (
            {"phases": [LAND], "dispersions.phases.lnd.engine.max_thrust": {"sigma": 1}},
            "Did you mean phases.land.",
        ),
        ({"requirements.waypoint_miss": {"max": 1}}, "exists only with until.position"),
        ({"requirements.margin_speed": {"min": 1}}, "exists only with limits.max_speed"),
        ({"initial.pointing": [0, 0, 0]}, "must be a direction"),
        ({"initial.pointing": [1, 0, 0], "initial.attitude": [1, 0, 0, 0]}, "both given"),
    ],
)
def test_mistakes_are_named(settings, words):
    with pytest.raises(simlab.InputError) as refusal:
        simlab.load("mars", settings)
    assert words in str(refusal.value)


def test_a_malformed_phase_is_exit_2(run):
    status, printed = run("solve flip-phased --set phases.flip.until.speed=fast")
    assert (status, "phases.flip.until.speed" in printed) == (2, True)


def test_cases_reach_a_phase_whatever_its_spelling():
    Path("cases.csv").write_text("phases.Final Burn.engine.max_thrust\n12000\n12500\n")
    settings = {"phases": [{"name": "Final Burn"}], "campaign": {"cases": "cases.csv"}}
    scenario = simlab.load("mars", settings)
    truth, known = Tasks(scenario).make(1, Sampler(scenario).values(1), 0).scenarios()
    assert (thrust_ranges(truth), thrust_ranges(known)) == ([(4972, 12500)], [(4972, 13260)])


@pytest.mark.parametrize("key", ["initial.attitude", "initial.pointing"])
def test_a_pointing_is_dispersed_in_a_cone_by_either_key(key):
    scenario = simlab.load("flip", POINTED | {"dispersions": {key: {"cone_deg": 5}}})
    sampler, tasks = Sampler(scenario), Tasks(scenario)
    starts = [tasks.make(run, sampler.values(run), 0).scenarios()[0].initial for run in range(60)]
    west = -turn([each.given_attitude for each in starts]).apply([1, 0, 0])[:, 1]
    assert 4.7 < np.degrees(np.arccos(west)).max() <= 5
