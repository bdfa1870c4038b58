"""The keys of real vehicles, and aerodynamic tables as people save them."""

import json
from pathlib import Path

import numpy as np
import pytest

import simlab
from simlab.flight.runs import Tasks
from simlab.scenario.writing import as_toml

CLEAN = "mach,angle_of_attack_deg,axial,normal,center_of_pressure\n"
CLEAN += "0,0,0.8,0,3.048\n0,90,0,9,3.048\n1.5,0,1.5,0,0\n1.5,90,0,9.5,0\n"
ELECTRIC = {"engine.specific_impulse": np.inf, "requirements": None, "dispersions": None}


def with_table(text, encoding="utf-8", settings=None):
    Path("table.csv").write_bytes(text.encode(encoding))
    return simlab.load("booster", {"aero.table": "table.csv"} | (settings or {}))


def test_a_spreadsheets_table_gives_the_clean_ones():
    saved = "Wind tunnel;;;;\r\n\r\nC_N;Mach;Alpha (rad);C_A;Xcp [ft]\r\n"
    saved += "9,5;1,5;1,570796326794897;0;0\r\n"
    saved += "0;0;0;0,8;10\r\n9;0;1,570796326794897;0;10\r\n0;1,5;0;1,5;0\r\n;;;;\r\n"
    rows = (
        with_table(*each).loaded.aero["table.csv"].rows for each in ((saved, "utf-16"), (CLEAN,))
    )
    np.testing.assert_allclose(*rows)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (CLEAN.replace("normal", "lift"), "lacks the column normal"),
        (CLEAN + "0,0,0.9,0,3\n", "line 6: a second, different row"),
        (CLEAN + "2,0,,0,3\n", "line 6, column axial"),
        (CLEAN + "2,200,1,0,3\n", "within 180"),
        (CLEAN.replace("_deg", " (grad)"), "unit must be one of"),
        (
            CLEAN.replace(",0,0.8", ",180,0.8").replace(",0,1.5", ",180,1.5").replace("90", "170"),
            "engine first",
        ),
    ],
)
def test_a_bad_table_is_refused(text, words):
    with pytest.raises(simlab.InputError, match=words):
        with_table(text)


@pytest.mark.parametrize(
    ("text", "settings", "words"),
    [
        (CLEAN + "0,-10,0.8,-1,3\n", {}, "negative angles"),
        (CLEAN + "0,180,0.8,0,3\n", {}, "speed the vehicle up"),
        (CLEAN + "2,0,1,0.5,3\n", {}, "no direction"),
        (CLEAN.replace("center_of_pressure", "centre"), {}, "'centre' is not used"),
        (CLEAN, {"dispersions": {"aero.axial": {"sigma": 0.1}}}, "aero.axial has no effect"),
        (CLEAN, {"environment.pad_elevation": 900}, "pad_elevation has no effect"),
    ],
)
def test_a_doubt_is_told(text, settings, words):
    with pytest.warns(UserWarning, match=words):
        with_table(text, settings=settings)


def test_tables_travel_with_their_runs_and_guidance_keeps_the_nominal_one():
    Path("other.csv").write_text(CLEAN.replace("0.8", "0.9"))
    scenario = with_table(
        CLEAN, settings={"dispersions": {"aero.table": {"choice": ["other.csv"]}}}
    )
    for file in Path().glob("*.csv"):
        file.unlink()
    truth, known = Tasks(scenario).make(0, {"aero.table": "other.csv"}, 0).scenarios()
    assert truth.loaded.aero[truth.aero.table].rows[0][2] == 0.9
    assert [table.rows[0][2] for table in known.loaded.aero.values()] == [0.8]
    _, told = (
        Tasks(scenario)
        .make(0, {"aero.table": "other.csv"}, 0)
        ._replace(known=("aero.table",))
        .scenarios()
    )
    assert told.loaded.aero[told.aero.table].rows[0][2] == 0.9


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"engine.max_gimbal_deg": 0}, "Add rcs.max_torque"),
        ({"engine.max_gimbal_deg": 0, "rcs.max_torque": [1, 0, 1]}, "y and z must be above 0"),
        (
            {
                "rcs.max_torque": 1,
                "phases": [{"name": "a", "engine": {"max_gimbal_deg": 0}}, {"name": "b"}],
            },
            "every phase or in none",
        ),
        (
            {
                "engine.max_gimbal_deg": 0,
                "vehicle.gimbal_point": [0, 0, 0],
                "rcs": {"max_torque": 1, "specific_impulse": 60},
            },
            "rcs.arm is missing",
        ),
        ({"engine.specific_impulse": np.inf}, "has impulse, and any other has propellant"),
        ({"engine.specific_impulse": -np.inf}, "above 0, or inf"),
        (ELECTRIC | {"rcs": {"max_torque": 1, "specific_impulse": 60}}, "keeps the mass constant"),
        ({"vehicle.dry_inertia": [1, -1, 1]}, "positive definite"),
        ({"vehicle.dry_center_of_mass": [-1.3, 0, 0]}, "beyond the gimbal"),
        ({"aero.axial": None}, "or else aero.table"),
        ({"environment.atmosphere": "standard", "units": "nondimensional"}, "is in SI"),
        ({"environment.atmosphere": "standard", "plant.density_scale_height": 9e3}, "Remove one"),
        ({"failure.thrust_scale": 0.5}, "exactly one of height and time"),
        ({"requirements.torque_saturated": {"max": 0.1}}, "only with rcs.max_torque"),
    ],
)
def test_a_mistake_is_named(settings, words):
    with pytest.raises(simlab.InputError, match=words):
        simlab.load("mars", settings)


def test_an_infinite_impulse_survives_every_format():
    scenario = simlab.load("mars", ELECTRIC | {"vehicle.dry_mass": 1905})
    Path("again.toml").write_text(as_toml(scenario), "utf-8")
    stored = json.loads(scenario.model_dump_json(), parse_constant=pytest.fail)
    for again in (simlab.load("again.toml"), simlab.Scenario.model_validate(stored)):
        assert again.engine.specific_impulse == np.inf


def test_results_of_constant_mass_speak_of_impulse(run):
    electric = ("--set", "engine.specific_impulse=inf")
    for line in ("solve drone", "fly drone"):
        status, said = run(line, *electric)
        assert (status, "impulse" in said.lower(), "propellant" in said.lower()) == (0, True, False)
