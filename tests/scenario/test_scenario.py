import tomllib
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT

import simlab
from simlab.scenario.files import SHIPPED, parse_setting, shipped_names
from simlab.scenario.keys import fields
from simlab.scenario.tables import text
from simlab.scenario.writing import as_toml

MARS = (ROOT / "campaigns" / "mars.toml").read_text()


def mistakes(settings):
    with pytest.raises(simlab.InputError) as caught:
        simlab.load("mars", settings)
    return str(caught.value)


def test_all_mistakes_come_in_one_message():
    message = mistakes(
        {
            "vehicle.wet_mas": 5,
            "vehicle.dry_mass": 2000,
            "vehicle.inertia": [1, -1, 1],
            "engine.max_thrust": float("nan"),
            "initial.position": [1, 2],
            "planner.nodes": 10**6,
            "planner.objective": "fule",
            "guidance.law": "polynomal",
            "guidance.thrust_scale": 1.0,
            "target.descent_speed": None,
            "dispersions.initial.positon": {"sigma": 1},
            "dispersions.initial.velocity": {"sigm": 1},
            "requirements.mis_distance": {"max": 1},
        }
    )
    for expected in (
        "13 mistakes",
        "vehicle.wet_mas = 5: no such key. Did you mean wet_mass?",
        "vehicle.dry_mass = 2000: must be below vehicle.wet_mass = 1905",
        "vehicle.inertia = [1, -1, 1]: must be symmetric and positive definite",
        "engine.max_thrust = nan: must be a number above 0",
        "initial.position = [1, 2]: must be 3 finite numbers",
        "planner.nodes = 1000000: must be a whole number, 4 to 1,000",
        'must be "fuel" or "time". Did you mean fuel?',
        "Did you mean polynomial?",
        "Did you mean plant.thrust_scale?",
        "target.descent_speed is missing",
        "Did you mean initial.position?",
        "Did you mean sigma?",
        "Did you mean miss_distance?",
    ):
        assert expected in message


@pytest.mark.parametrize(
    ("key", "value", "expected"),
    [
        ("vehicle.wet_mass", "1905", "must be a number"),
        ("vehicle.wet_mass", True, "must be a number"),
        ("vehicle", 3, "must be a table"),
        ("campaign.runs", 10**7, "1 to 1,000,000"),
        ("initial.position", [0, 10, 10], "height"),
        ("initial.attitude", [1, 1, 0, 0], "norm 1"),
        ("divert", {"offset": [1, 2]}, "exactly one of height and time"),
        ("plant.wind_file", "absent.csv", "Cannot read absent.csv"),
        ("requirements.tilt_deg", 3, "must be a table"),
        ("requirements.tilt_deg", {"min": 3, "max": 1}, "min at most max"),
        ("requirements.margin_angle_of_attack_deg", {"min": 0}, "only with limits.angle_of_attack"),
        ("dispersions.initial.position", {"sigma": [1, 2]}, "or 3 to match"),
        ("dispersions.initial.position", {"sigma": 1, "half_width": 1}, "exactly one of"),
        ("dispersions.environment.wind", {"sigma": 0.1, "relative": True}, "disperses nothing"),
        ("dispersions.initial.attitude", {"cone_deg": 2}, "needs a nominal value"),
        ("dispersions.vehicle.dry_mass", {"sigma": 1, "min": -3, "max": 3}, "must enclose 1505"),
        ("dispersions.planner.nodes", {"sigma": 1}, "use choice"),
        ("dispersions.planner.nodes", {"choice": [10, 2]}, "4 to 1,000"),
        ("dispersions.plant.gust_sigma", {"sigma": 1, "known": True}, "guidance cannot use"),
        (
            "dispersions.pair",
            {"keys": ["vehicle.dry_mass", "engine.max_thrust"], "covariance": [[1, 2], [2, 1]]},
            "semidefinite",
        ),
        ("dispersions.again", {"keys": ["vehicle.wet_mass"], "covariance": [[1]]}, "already set"),
    ],
)
def test_a_mistake_is_explained(key, value, expected):
    assert expected in mistakes({key: value})


def test_extends_merges_tables_and_replaces_dispersions():
    Path("base").mkdir()
    Path("base/wind.csv").write_text("height,wind_u,wind_v\n0,1,2\n")
    Path("base/a.toml").write_text('extends = "mars"\nplant.wind_file = "wind.csv"\n')
    Path("b.toml").write_text(
        'extends = "base/a.toml"\nengine.max_thrust = 14000\n[dispersions]\n'
        'initial.position = { half_width = 5 }\n"initial.velocity" = "none"\n'
    )
    scenario = simlab.load("b.toml")
    assert (scenario.engine.max_thrust, scenario.engine.min_thrust) == (14000, 4972)
    assert scenario.dispersions["initial.position"].forms == ["half_width"]
    assert "initial.velocity" not in scenario.dispersions
    assert scenario.loaded.wind["wind.csv"].rows == ((0, 1, 2),)


def test_a_cycle_in_extends():
    Path("a.toml").write_text('extends = "b.toml"')
    Path("b.toml").write_text('extends = "a.toml"')
    with pytest.raises(simlab.InputError, match=r"cycle: a.toml -> b.toml -> a.toml"):
        simlab.load("a.toml")


def test_settings_are_toml_or_bare_words():
    settings = [
        "guidance.law=3dof",
        "initial.position=[1e3, 0, 5]",
        "guidance.tracking=false",
        'dispersions."initial.position".sigma=7',
        "plant.actuator_lag=none",
    ]
    scenario = simlab.load("mars", dict(map(parse_setting, settings)))
    assert (scenario.guidance.law, scenario.guidance.tracking) == ("3dof", False)
    assert (scenario.initial.position, scenario.plant.actuator_lag) == ((1000, 0, 5), 0)
    assert scenario.dispersions["initial.position"].sigma == 7


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_files_as_people_save_them(encoding, newline):
    Path("saved.toml").write_bytes(
        f"# 15° für Açikmese\n{MARS}".replace("\n", newline).encode(encoding)
    )
    assert simlab.load("saved.toml") == simlab.load("mars")


def test_a_code_page_that_matters_is_never_guessed_in_silence():
    Path("west.toml").write_bytes(MARS.replace("Mars lander", "Fusée").encode("cp1252"))
    with pytest.warns(UserWarning, match="Windows-1252"):
        assert simlab.load("west.toml").name == "Fusée"
    Path("east.toml").write_bytes(MARS.replace("Mars lander", "Ракета").encode("cp1251"))
    with pytest.raises(simlab.InputError, match="Save the file as UTF-8"):
        simlab.load("east.toml")


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("a = 1,5", "decimal point"),
        ("a = “b”", "straight quotes"),
        (r'a = "C:\winds"', "forward slashes"),
    ],
)
def test_bad_toml_gets_a_hint(line, hint):
    Path("bad.toml").write_text(line, encoding="utf-8")
    with pytest.raises(simlab.InputError, match=hint):
        simlab.load("bad.toml")


def test_an_oversized_file_is_refused():
    with Path("big.toml").open("wb") as file:
        file.truncate(text.MOST_BYTES + 1)
    with pytest.raises(simlab.InputError, match="over 64 MB"):
        simlab.load("big.toml")


@pytest.mark.parametrize("name", shipped_names())
@pytest.mark.parametrize("commented", [False, True])
def test_a_written_scenario_loads_as_itself(name, commented):
    scenario = simlab.load(name, {"name": 'A "quoted"\nname', "guidance.options": {"a b": 1}})
    Path("copy.toml").write_text(as_toml(scenario, commented), encoding="utf-8")
    for table in scenario.loaded.aero:
        Path(table).write_bytes((SHIPPED / table).read_bytes())
    assert simlab.load("copy.toml") == scenario


leaves = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5)
words = st.sampled_from(
    ["sigma", "min", "max", "choice", "keys", "covariance", "relative", "cone_deg", "x"]
)
anything = st.recursive(
    leaves,
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(words, inner, max_size=3),
    max_leaves=8,
)
keys = sorted(
    {
        *fields(),
        *tomllib.loads(MARS),
        "loaded",
        "loaded.wind",
        "loaded.cases",
        "requirements.tilt_deg",
    }
)


@given(
    st.dictionaries(
        st.sampled_from(keys + [f"dispersions.{key}" for key in fields()]),
        anything,
        min_size=1,
        max_size=4,
    )
)
def test_any_values_give_a_scenario_or_an_input_error(settings):
    try:
        scenario = simlab.load("mars", settings)
    except simlab.InputError as error:
        assert any(key.split(".")[0] in str(error) for key in settings) or "dispersions" in str(
            error
        )
    else:
        assert simlab.Scenario.model_validate_json(scenario.model_dump_json()) == scenario


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@given(st.integers(0, len(MARS)), st.integers(0, 30), st.binary(max_size=6))
def test_any_damage_gives_a_scenario_or_an_input_error(start, length, junk):
    Path("damaged.toml").write_bytes(MARS.encode()[:start] + junk + MARS.encode()[start + length :])
    with suppress(simlab.InputError):
        assert simlab.load("damaged.toml").vehicle.wet_mass > 0
