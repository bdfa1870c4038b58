"""Aerodynamic files of each tool, against values that are worked out from the files themselves."""

import math
import re
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from support import INPUTS, QUICK

import simlab
from simlab.scenario.aero_lines import aero_lines

INCH, FOOT = 0.0254, 0.3048
BRIEFLY = QUICK | {"plant.time_limit": 2.0}
DATCOM_KEYS = {"angle_from": "nose", "reference_length": 3.7}

# Made-up numbers, in the layout of Missile DATCOM's for006.dat
PAGE = """\
1         ***** THE USAF AUTOMATED MISSILE DATCOM * REV 3/99 *****     CASE   1
                  STATIC AERODYNAMICS FOR {part}

       ******* FLIGHT CONDITIONS AND REFERENCE QUANTITIES *******
     MACH NO  =       {mach}                REYNOLDS NO = 1.000E+07 /FT
     SIDESLIP =        .00 DEG                   ROLL =       .00 DEG
     REF AREA =    113.000 FT**2        MOMENT CENTER =    70.000 FT
     REF LENGTH =    12.00 FT          LAT REF LENGTH =     12.00 FT

                   ----- LONGITUDINAL -----     -- LATERAL DIRECTIONAL --
         ALPHA       CN        CM        CA        CY       CLN       CLL

           .00      .000      .000      {ca}      .000      .000      .000
         20.00     4.000    -6.000      .380      .000      .000      .000
        160.00     5.000    -2.500     -.900      .000      .000      .000
        180.00      .000      .000    -1.100      .000      .000      .000

         ALPHA       CL        CD      CL/CD     X-C.P.

           .00      .000      {ca}      .000    -1.600
         20.00     3.629     1.725     2.104    -1.500
        160.00    -4.391     2.556    -1.718     -.500
        180.00      .000     1.100      .000   *******

    X-C.P. MEAS. FROM MOMENT CENTER IN REF. LENGTHS, NEG. AFT OF MOMENT CENTER
"""
LISTING = "".join(
    PAGE.format(part=part, mach=mach, ca=ca)
    for mach in (" .30", "1.50")
    for part, ca in (("BODY ALONE", ".250"), ("BODY-FIN SET 1", ".400"))
)
# An ascent in which CN is 0.2 a degree, and then a fall under a parachute
FLIGHT = """\
# Simulation 1 (Up to date)
# Time (s),Altitude (m),Angle of attack (°),CP location (cm),Mach number (\u200b),\
Drag coefficient (CD),Axial drag coefficient (CA),Normal force coefficient (CN)
# Event LAUNCH occurred at t=0 seconds
0,0,NaN,NaN,0,NaN,NaN,NaN
1,40,5,2400,0.3,0.58,0.5,1.0
2,300,1,2500,1.3,0.71,0.7,0.2
5,900,2,2400,0.3,0.52,0.5,0.4
# Event APOGEE occurred at t=9 seconds
9,1200,80,1000,0.02,3,3,9
20,600,2,1000,0.3,9,9,9
"""


def read(content, base="booster-transonic", others=None, **aero):
    """Return the scenario and its warnings. `content` is a file's, or the name of an input."""
    path = Path("aero.txt") if "\n" in content else INPUTS / content
    if not path.is_absolute():
        path.write_text(content, "utf-8")
    settings = {f"aero.{name}": value for name, value in (aero | {"table": path}).items()}
    with warnings.catch_warnings(record=True, action="always") as caught:
        scenario = simlab.load(base, settings | (others or {}))
    return scenario, "\n".join(str(each.message) for each in caught)


def row(scenario, mach, angle):
    """Return the axial and normal coefficients and any centre, at an angle from engine first."""
    rows = scenario.loaded.aero[scenario.aero.table].rows
    (found,) = (each[2:] for each in rows if each[:2] == (mach, angle))
    return pytest.approx(found, abs=1e-3)


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        ("aero-convention-a.csv", ["angle_from", "reference_length"]),
        ("aero-rasaero-a.csv", ["nose"]),
        ("aero-drag-curve-a.csv", ["lateral"]),
        (FLIGHT, ["nose"]),
        ("Mach,Alpha,CL,CD\n0.3,0,0,0.5\n0.3,30,1,1\n", ["angle_from"]),
    ],
)
def test_a_convention_that_the_file_does_not_show_is_asked_for(content, keys):
    with pytest.raises(simlab.InputError, match=".*".join(f"aero.{key}" for key in keys)):
        read(content)


@pytest.mark.parametrize("columns", [slice(None), slice(-1)])
def test_datcoms_centre_is_its_moment_over_its_normal_force(columns):
    lines = (INPUTS / "aero-convention-a.csv").read_text().splitlines()
    content = "\n".join(",".join(line.split(",")[columns]) for line in lines)
    scenario, _ = read(content, **DATCOM_KEYS)
    assert row(scenario, 0.3, 168) == (-0.41, 2.7, 3.7 * -4.86 / 2.7)
    assert row(scenario, 1.5, 180) == (-0.66, 0, 3.7 * -1.5)


def test_a_datcom_listing_gives_the_whole_vehicle_in_its_own_units():
    scenario, warned = read(LISTING, nose=25)
    moment_center, length = 25 - 70 * FOOT, 12 * FOOT
    assert row(scenario, 0.3, 180) == (-0.4, 0, moment_center - 1.6 * length)
    assert row(scenario, 1.5, 20) == (0.9, 5, moment_center - 0.5 * length)
    assert row(scenario, 1.5, 0) == (1.1, 0, moment_center - 0.5 * length)
    assert not warned
    assert "21.34 m aft of the nose, was taken as the starting centre of mass" in read(LISTING)[1]
    assert "reference area is 10.5 m^2" in read(LISTING, nose=25, reference_area=5)[1]


def test_datcoms_table_is_read_at_its_least_sideslip():
    content = (
        "'CASE','MACH','ALPHA','BETA','CN','CM','CA'\n"
        "1,0.3,10,5,9,-9,9\n1,0.3,0,0,0,0,0.4\n1,0.3,10,0,2,-3,0.39\n2,0.3,10,0,7,-7,7\n"
    )
    scenario, warned = read(content, **DATCOM_KEYS)
    assert row(scenario, 0.3, 170) == (-0.39, 2, -1.5 * 3.7)
    assert "2 of its rows are for other cases" in warned


def test_rasaeros_centre_is_in_inches_aft_of_the_nose():
    scenario, warned = read("aero-rasaero-a.csv", nose=5)
    assert row(scenario, 0.1, 178) == (-0.5, 0.3142, 5 - 70 * INCH)
    assert row(scenario, 1.2, 176) == (-0.7, 0.7679, 5 - 76 * INCH)
    assert "only nose-first flight up to 4°" in warned
    assert "cannot lie" not in warned


def test_a_centre_of_pressure_that_is_off_the_vehicle_is_doubted():
    inches = "mach,alpha,axial,normal,CP\n0.1,0,0.5,0,70\n1.3,0,0.5,0,76\n"
    assert "x = 76 m cannot lie on the vehicle" in read(inches)[1]
    assert "x = -51 m cannot lie on the vehicle" in read(inches, nose=25)[1]
    with pytest.warns(UserWarning, match="center_of_pressure .* cannot lie on the vehicle"):
        simlab.load("booster", {"vehicle.center_of_pressure": [70, 0, 0]})


def test_openrockets_table_has_its_axial_drag_coefficient():
    scenario, _ = read("aero-openrocket-a.csv")
    assert row(scenario, 0.2, 175) == (-0.52, 0.9)
    assert row(scenario, 1.1, 180) == (-0.7, 0)


def test_openrockets_flight_is_fitted_up_to_its_apogee():
    scenario, _ = read(FLIGHT, nose=26)
    assert row(scenario, 0.3, 175) == (-0.5, 1.0, 2)
    assert row(scenario, 1.3, 175) == (-0.7, 1.0, 1)
    assert "a fit to the ascent" in aero_lines(scenario, "flight")[0]


def test_lift_and_drag_are_turned_into_body_axes():
    content = "Mach,Alpha,CL,CD\n0.3,0,0,0.5\n0.3,45,1,3\n0.3,90,-0.1,5\n"
    scenario, _ = read(content, angle_from="engine")
    assert row(scenario, 0.3, 45) == (math.sqrt(2), 2 * math.sqrt(2))
    assert row(scenario, 0.3, 90) == (0.1, 5)


@pytest.mark.parametrize(
    "content",
    [
        "aero-drag-curve-a.csv",
        "0.1,0.82\n0.8,0.9\n1.1,1.3\n2.0,1.15\n",
        "0,1;0,82\n0,8;0,9\n1,1;1,3\n2,0;1,15\n",
        "Drag of stage 1\n0.1,0.82\n0.8,0.9\n1.1,1.3\n2.0,1.15\n",
        "# From the wind tunnel\n2.0 1.15\n1.1 1.3\n0.8 0.9\n0.1 0.82\n0.1 0.82\n",
    ],
)
def test_a_drag_curve_needs_no_header(content):
    scenario, warned = read(content, lateral=4)
    rows = scenario.loaded.aero[scenario.aero.table].rows
    assert [each[::2] for each in rows] == [(0.1, 0.82), (0.8, 0.9), (1.1, 1.3), (2.0, 1.15)]
    assert not warned


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("0,0\n0.1,1500\n3,0\n", "line 2: a drag curve has"),
        ("n/a,0.8\n0.8,0.9\n1.1,1.3\n", "line 1, column mach: 'n/a'"),
        ("time,thrust\n0,0.5\n1,0.6\n", "has the columns time, thrust"),
        ("1  AUTOMATED STABILITY AND CONTROL METHODS PER APRIL 1976\n", "Digital DATCOM"),
        (LISTING.replace("    -6.000", ""), "6 values under 7"),
    ],
)
def test_a_file_of_something_else_is_refused(content, words):
    with pytest.raises(simlab.InputError, match=words):
        read(content, lateral=4)


@pytest.mark.parametrize(("axial", "lateral"), [(0.8, 4.0), (0.3, 0.0), (0.0, 2.0)])
def test_a_flat_drag_curve_gives_the_force_of_constant_coefficients(axial, lateral):
    across = BRIEFLY | {"environment.wind": [0, 60, 0], "aero.lateral": lateral}
    across["initial.pointing"] = [0.974, 0.227, 0.0]  # a law would choose it by the air's model
    curve = simlab.fly(read(f"0,{axial}\n2,{axial}\n", "booster", across)[0])
    constant = simlab.fly(simlab.load("booster", across | {"aero.axial": axial}))
    force = constant["aero_force"].values[0]
    assert curve["aero_force"].values[0] == pytest.approx(force, abs=5e-3 * np.abs(force).max())


def test_a_table_from_the_nose_is_doubted_until_the_key_turns_it_round():
    def table(*rows):
        lines = [f"{mach},{each}\n" for mach in (0, 2) for each in rows]
        return "".join(["mach,alpha,axial,normal,center_of_pressure\n", *lines])

    from_nose = table("0,0.4,0,6", "90,0,9,5", "170,-1.1,0.7,4", "180,-1.2,0,3")
    from_engine = table("0,1.2,0,3", "10,1.1,0.7,4", "90,0,9,5", "180,-0.4,0,6")
    assert re.search("back to front.* aero.angle_from", read(from_nose)[1])
    turned, warned = read(from_nose, others=BRIEFLY, angle_from="nose")
    plain, also_warned = read(from_engine, others=BRIEFLY)
    np.testing.assert_allclose(*(simlab.fly(each)["position"] for each in (turned, plain)))
    assert not warned + also_warned


def test_a_table_of_nose_first_flight_alone_still_slows_a_fall_engine_first():
    head_on = {"initial.velocity": [-400, 0, 0], "initial.pointing": [1, 0, 0]}
    calm = BRIEFLY | head_on | {"plant.gust_sigma": 0, "environment.pad_elevation": 0}
    flight = simlab.fly(read("aero-rasaero-a.csv", others=calm, nose=5)[0])
    # The standard atmosphere has 0.6243 kg/m³ at 6,500 m, where 400 m/s is beyond Mach 1.2.
    drag = 0.5 * 0.6243 * 400**2 * 10.5 * 0.7
    assert flight["aero_force"].values[0] == pytest.approx([drag, 0, 0], rel=2e-3, abs=10)


def test_commands_say_how_the_table_was_read(run, here, no_figures):
    Path("a.csv").write_bytes((INPUTS / "aero-drag-curve-a.csv").read_bytes())
    said = (
        "Aerodynamic table a.csv: a drag curve; Mach 0.1 to 2; the same drag at either end, and "
        "aero.lateral across the body; 4 rows."
    )
    for command in (
        "fly booster --set guidance.law=polynomial",
        "run booster --set guidance.law=polynomial --runs 1 --out out --no-report",
        "replay out 0",
        "solve booster --set planner.nodes=8",
    ):
        table = " --set aero.table=a.csv" * ("booster" in command)
        assert " ".join(run(command + table)[1].split()).count(said) == 1, command


def test_a_plain_table_is_stored_as_it_was_before_there_were_conventions():
    data = simlab.load("booster-transonic").model_dump(mode="json")
    assert list(data["aero"]) == ["reference_area", "axial", "lateral", "table"]
    assert list(data["loaded"]["aero"]["booster-aero.csv"]) == ["rows"]


def test_a_stored_scenario_keeps_its_tables_conventions():
    scenario, _ = read("aero-rasaero-a.csv", nose=5)
    assert type(scenario).model_validate_json(scenario.model_dump_json()) == scenario


@pytest.mark.parametrize(
    "content", [LISTING, FLIGHT, "aero-rasaero-a.csv", "aero-convention-a.csv", "0,1\n1,2\n2,1\n"]
)
def test_any_damage_gives_a_table_or_an_input_error(content):
    content = content if "\n" in content else (INPUTS / content).read_text()
    rng, count = np.random.default_rng(0), 0
    for start in rng.integers(len(content), size=40):
        junk = "".join(rng.choice(list("09-.,e \"#\n*'"), rng.integers(3)))
        damaged = f"{content[:start]}{junk}{content[start + rng.integers(9) :]}\n"
        with suppress(simlab.InputError):
            scenario, _ = read(damaged, nose=25, lateral=4, **DATCOM_KEYS)
            assert aero_lines(scenario, "flight")
            count += 1
    assert 0 < count < 40
