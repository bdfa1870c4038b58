"""Tables of cases, aerodynamic tables, words and paths, as users write them."""

from pathlib import Path

import numpy as np
import pytest
from support import INPUTS

import simlab
from simlab.scenario.files import parse_setting

pytestmark = pytest.mark.filterwarnings("error")

AERO = "mach,alpha,CA,CN\n{}0,0,0.8,0\n0,1.2,0.3,4\n"


def cases(content, encoding="utf-8", settings=None):
    path = Path("cases.csv") if "\n" in content else INPUTS / content
    if not path.is_absolute():
        path.write_bytes(content.encode(encoding))
    settings = {"campaign": {"cases": path}, "dispersions": {}} | (settings or {})
    return simlab.load("mars", settings).loaded.cases


def aero(content):
    Path("aero.csv").write_text(content)
    return simlab.load("booster", {"aero.table": "aero.csv"}).loaded.aero["aero.csv"].rows


@pytest.mark.parametrize(
    ("content", "masses"),
    [
        ("cases-hash-labels.csv", [1880, 1905, 1930]),
        ("case,vehicle.wet_mass\n#1,1880\n# the heavy one, for later\n#2,1930\n", [1880, 1930]),
        ("# vehicle.wet_mass engine.max_thrust\n1880 13000\n1930 13100\n", [1880, 1930]),
        ("Cases of vehicle.wet_mass\nvehicle.wet_mass\n# vehicle.wet_mass, again\n1880\n", [1880]),
        ("label,vehicle.wet_mass (t)\nmin,1.88\nnominal,1.9\n3 sigma,1.93\n", [1880, 1900, 1930]),
        ("engine.max_thrust;vehicle.wet_mass\nN;lb\n13000;4000\n", [1814.36948]),
    ],
)
def test_cases_give_their_right_values(content, masses):
    assert cases(content)["vehicle.wet_mass"] == pytest.approx(masses)


@pytest.mark.parametrize(
    ("rows", "words"),
    [("#1 light,\n", "line 3, column vehicle.wet_mass"), ("Total,3810\n", "'total' is no case")],
)
def test_a_row_that_is_no_case_is_not_skipped(rows, words):
    with pytest.raises(simlab.InputError, match=words):
        cases(f"case,vehicle.wet_mass\nnominal,1905\n{rows}")


def test_unknown_columns_are_named_beside_those_wanted():
    file, found = INPUTS / "unknown-names-a.csv", "Altitude, WindX, WindY, WindZ"
    with pytest.raises(simlab.InputError, match=f"{found}.* vehicle.wet_mass"):
        cases(file.name)
    with pytest.raises(simlab.InputError, match=f"{found}.* mach, angle_of_attack_deg"):
        aero(file.read_text())
    with pytest.raises(simlab.InputError, match=f"(?i){found}.* time"):
        simlab.validate("mars", file)


@pytest.mark.parametrize("name", ["=calm.csv", "+5.csv", "-5.csv", "@pad.csv", "'tis.csv"])
def test_a_drawn_file_name_that_looks_like_a_formula_reads_back(run, name):
    Path(name).write_text("alt,speed,dir\n0,4,270\n")
    choice = f'dispersions={{"plant.wind_file"={{choice=["{name}"]}}}}'
    assert run("draw mars --runs 2 --out drawn.csv --set", choice)[0] == 0
    assert cases(Path("drawn.csv").read_text()) == {"plant.wind_file": (name, name)}


def test_a_comment_that_names_a_key_is_no_header():
    assert cases("cases-comment.csv") == {
        "initial.position.east": (500, 520),
        "initial.position.north": (100, 90),
    }


@pytest.mark.parametrize(
    ("rows", "words", "count"),
    [
        ("light,1880\n# heavy,1930\n", "1 of its rows is left out as commented, from line 3", 1),
        ("1,1880\n#2,1930\n", "left out", 1),
        ("light,1880\n#heavy,1930\n", "read as the label of a case", 2),
        ("a,1880\nb,1930\nAverage,1905\n", "'average' is flown as a case", 3),
        ("a,1880\nb,-9999\n", "missing value", 2),
    ],
)
def test_a_doubtful_case_is_told(rows, words, count):
    with pytest.warns(UserWarning, match=words):
        assert len(cases(f"case,vehicle.wet_mass\n{rows}")["vehicle.wet_mass"]) == count


@pytest.mark.parametrize(
    "content",
    [
        "cases-mean-std.csv",
        ",vehicle.wet_mass\ncount,9\nmean,1905\nstd,20\nmin,1880\n",
        "case,vehicle.wet_mass\nNominal,1905\nStd. Dev.,20\n",
        "case,vehicle.wet_mass\nmean,1905\n1-sigma,20\n",
        "vehicle.wet_mass_mean,vehicle.wet_mass_std\n1905,20\n",
        "key,mean,sigma\nvehicle.wet_mass,1905,20\n",
    ],
)
def test_statistics_are_no_cases(content):
    with pytest.raises(simlab.InputError, match=r"under \[dispersions\]"):
        cases(content)


@pytest.mark.parametrize(("name", "encoding"), [("Посадка", "cp1251"), ("着陸能", "cp932")])
def test_cases_name_a_phase_and_a_file_in_any_code_page(name, encoding):
    Path(f"{name}.csv").write_text("alt,u,v\n0,4,0\n")
    content = f"phases.{name}.engine.max_thrust,plant.wind_file\n12000,{name}.csv\n"
    assert cases(content, encoding, {"phases": [{"name": name}]}) == {
        f"phases.{name}.engine.max_thrust": (12000,),
        "plant.wind_file": (f"{name}.csv",),
    }


@pytest.mark.parametrize("units", ["-,rad,-,-\n", "# [-], [rad], [-], [-]\n", "# alpha in rad\n"])
def test_an_aerodynamic_table_has_its_units_under_its_header(units):
    assert aero(AERO.format(units))[1] == pytest.approx((0, np.degrees(1.2), 0.3, 4))


def test_an_aerodynamic_table_flies_no_missing_value_and_no_radians_in_silence():
    with pytest.raises(simlab.InputError, match="line 2, column cn: -999 is a code"):
        aero(AERO.format("0,45,0.5,-999\n"))
    with pytest.warns(UserWarning, match="covers only"), pytest.warns(match="look like radians"):
        aero(AERO.format(""))


def test_words_are_case_blind_but_names_are_not():
    Path("loud.toml").write_text(
        'extends = "MARS"\nname = "None"\nunits = "si"\nplant.actuator_lag = "None"\n'
        'guidance = { law = "Open-Loop", options = { mode = "NONE" } }\n'
        'dispersions."planner.objective" = { choice = ["Time", "FUEL"] }\n'
        '[[phases]]\nname = "NONE"\nlimits = { max_rate_deg = "None" }\n'
    )
    settings = ("environment.atmosphere=Standard", "guidance.tracking=False", "rcs=NONE")
    with pytest.warns(UserWarning, match="has no effect"):
        scenario = simlab.load("loud.toml", dict(map(parse_setting, settings)))
    assert (scenario.units, scenario.environment.atmosphere) == ("SI", "standard")
    assert (scenario.guidance.law, scenario.guidance.tracking) == ("open-loop", False)
    assert scenario.dispersions["planner.objective"].choice == ("time", "fuel")
    assert (scenario.plant.actuator_lag, scenario.phases[0].limits) == (0, {"max_rate_deg": "none"})
    assert (scenario.name, scenario.phases[0].name) == ("None", "NONE")
    assert scenario.guidance.options == {"mode": "NONE"}


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("engine.specific_impulse", 1e99, "1e+99: is too large"),
        ("vehicle.wet_mass", 10**400, "is too large"),
        ("vehicle.wet_mass", np.inf, "is too large"),
        ("vehicle.inertia", [1, 1e20, 1], "is too large"),
        ("initial.velocity", [-1e20, 0, 0], "is too large"),
        ("dispersions.vehicle.wet_mass.sigma", 1e20, "is too large"),
        ("vehicle.wet_mass", 1e-20, "is too small"),
        ("vehicle.wet_mass", -1e99, "must be a number above 0"),
        ("limits.max_tilt_deg", 1e99, "up to 180"),
        ("name", "x" * 2000, "is too long"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_value_that_is_refused_for_its_size_says_so(key, value, words):
    with pytest.raises(simlab.InputError) as refusal:
        simlab.load("mars", {key: value})
    assert words in str(refusal.value)


def test_a_tilde_is_the_home_folder_in_every_path_of_a_scenario(home):
    (home / "wind.csv").write_text("alt,u,v\n0,4,0\n")
    (home / "cases.csv").write_text("plant.wind_file\n~/wind.csv\n")
    (home / "base.toml").write_text(
        'extends = "mars"\ncampaign = { cases = "~/cases.csv", runs = 1 }'
    )
    (home / "mine.toml").write_text('extends = "~/base.toml"\n')
    assert simlab.load("~/mine.toml").loaded.wind["~/wind.csv"].rows == ((0, 4, 0),)
    Path("~nobody by this name.toml").write_text('extends = "mars"')
    assert simlab.load("~nobody by this name.toml") == simlab.load("mars")
