"""Wind files of each form, and of each kind that was once misread, against their right values."""

import json
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from support import INPUTS

import simlab
from simlab.flight.runs import Tasks
from simlab.scenario.files import parse_setting
from simlab.scenario.schema import wind_profile
from simlab.scenario.tables.wind import read_wind
from simlab.scenario.tables.wind.levels import Settings
from simlab.scenario.winds import wind_lines

pytestmark = pytest.mark.filterwarnings("error")

KNOT = 1852 / 3600

# Made-up numbers, in the columns of each archive's description of its format
IGRA = """\
#XXM00000001 2025 03 01 00 2315    6 ncdc-gts ncdc-gts  500000   100000
10 -9999 100000   120 -9999 -9999 -9999 -9999 -9999
21     0  95500B  500   120B-9999    80   270    40
20 -9999  92700 -9999   100B-9999    70   270    80
10   140  90000  1000B   80B-9999    60   270   120
30   230  -9999  1200 -9999 -9999 -9999 -8888 -8888
30   320  -9999  1500 -9999 -9999 -9999   180   200
#XXM00000001 2025 03 01 12 1110    2 ncdc-gts ncdc-gts  500000   100000
21     0  95600B  500   130B-9999    80    90    30
10   140  90000  1000B   90B-9999    60    90    70
"""
GSD = """\
   RAOB sounding valid at:
   RAOB     12      1      MAR    2025
   CAPE  99999    CIN  99999  Helic  99999     PW  99999
      1  99999      1  50.00 -10.00    500   1110
      2   1000   2500   2000      9  99999      3
      3           XYZ                99999     kt   HHMM bearing  range
      9   9550    500    120     40  99999  99999   1110      0      0
      4  10000    120  99999  99999  99999  99999   1110      0      0
      4   9000   1000     80     20    270     10   1112     90      1
      6  99999   1500  99999  99999    180     40   1114     90      2
"""
FORECAST = {
    "time": ("iso8601", ["2025-03-01T00:00", "2025-03-01T01:00"]),
    "wind_speed_10m": ("km/h", [36.0, 7.2]),
    "wind_direction_10m": ("°", [90, 270]),
    "wind_gusts_10m": ("km/h", [80.0, 80.0]),
    "wind_speed_80m": ("km/h", [36.0, None]),
    "wind_direction_80m": ("°", [90, None]),
    "wind_speed_1000hPa": ("km/h", [36.0, 90.0]),
    "wind_direction_1000hPa": ("°", [90, 90]),
    "geopotential_height_1000hPa": ("m", [110.0, 120.0]),
    "wind_speed_900hPa": ("km/h", [36.0, 43.2]),
    "wind_direction_900hPa": ("°", [90, 270]),
    "geopotential_height_900hPa": ("m", [990.0, 1000.0]),
}
FORECAST_JSON = json.dumps(
    {
        "utc_offset_seconds": 3600,
        "elevation": 500.0,
        "hourly_units": {name: unit for name, (unit, _) in FORECAST.items()},
        "hourly": {name: values for name, (_, values) in FORECAST.items()},
    }
)
FORECAST_CSV = (
    "\n".join(
        [
            "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation",
            "50.0,10.0,500.0,3600,Europe/Berlin,GMT+1\n",
            ",".join(f"{name} ({unit})" for name, (unit, _) in FORECAST.items()),
            *(",".join(str(values[hour]) for _, values in FORECAST.values()) for hour in (0, 1)),
            "\ntime,wind_speed_10m_max (km/h)\n2025-03-01,50.0\n",
        ]
    )
    .replace("time (iso8601)", "time")
    .replace("None", "NaN")
)
SOUNDING = "pressure (hPa),height (m),wind direction (deg),wind speed (m/s)\n"


@pytest.fixture
def no_low_wind():
    """Some of the soundings have no wind at the surface, which has its own test."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*its lowest wind is")
        yield


def loaded(content, others=None, **plant):
    """`content` is that of a file, or the name of one among the inputs."""
    path = Path("wind") if "\n" in content or "{" in content else INPUTS / content
    if not path.is_absolute():
        path.write_text(content, "utf-8")
    return simlab.load("mars", {"plant": {"wind_file": path, **plant}} | (others or {}))


def eastward(scenario, height=500):
    heights, east, _ = np.array(wind_profile(scenario)).T
    return np.interp(height, heights, east)


def line(scenario):
    (only,) = wind_lines(scenario, "flight")
    return only.partition(": ")[2]


@pytest.mark.parametrize(
    ("content", "height", "right"),
    [
        ("wind-savetxt.txt", 500, 8),
        ("wind-two-speeds.csv", 400, 6),
        ("wind-units-in-comment.csv", 0, 10 * KNOT),
        ("wind-short-names.csv", 500, 6.5),
        ("wind-agl.csv", 500, 6.5),
        ("wind-speed-ms.csv", 500, 6.5),
        ("wind-far-last-row.csv", 500, 5),
        ("# altitude,speed,direction\n0 4 270\n1e3 9 270\n", 500, 6.5),
        ("#\tz\tu\tv\n0\t4\t0\n1000\t9\t0\n", 500, 6.5),
        ("# alt speed dir\n1 0 4 270\n2 1000 9 270\n", 500, 6.5),
        ("% alt (km)  speed (m s-1)  dir\n0\t 4  270\n1  9  270\n", 500, 6.5),
        ("# altitude, speed, direction\ndirection,speed,altitude\n270,4,0\n270,9,1000\n", 500, 6.5),
        ("altitude;speed;direction\n[km];[km/h];[°]\n-----\n0;14,4;270\n1;32,4;270\n", 500, 6.5),
        ("# ft,kt,deg\naltitude,speed,direction\n0,10,270\n1000,20,270\n", 304.8, 20 * KNOT),
        ("# Heights in feet, and speeds in knots\nalt,spd,dir\n0,10,W\n1000,20,W\n", 0, 10 * KNOT),
        ("Ft Worth, at 35 kt and 900 ft\nalt,speed,dir\n0,4,270\n1000,9,270\n", 500, 6.5),
        ("```csv\nalt,speed,dir\n0 ft,10 kt,270°\n1000 ft,２０ kt,270°\n```\n", 304.8, 20 * KNOT),
        ("alt,speed,speed_unit,dir (° true)\n0,36,km/h,270\n", 500, 10),
        ("# Speeds in tenths of m/s\nalt,speed,dir\n0,65,270\n", 500, 6.5),
        (
            "time,p,alt (m),ws (m/s),wd\n0,990,0,4,270\n1,990,2,4,270\n2,990,0,4,270\n"
            "3,880,1000,9,270\n",
            501,
            6.5,
        ),
        ("height_m_agl,WindSpeed_mph,wind_to_direction\n100,10,90\n", 500, 4.4704),
        ("alt,speed_sigma,gust speed,speed,dir\n0,1,20,4,270\n", 500, 4),
        ("alt,u,v,wind speed,wind dir\n0,90,0,4,270\n", 500, 4),
        ("alt (m),speed (kt),speed (m/s),dir\n0,10,5.1,270\n", 0, 10 * KNOT),
        ("altitude MSL,altitude AGL,speed,dir\n900,0,4,270\n1900,1000,9,270\n", 500, 6.5),
        ("# Site elevation: 1400 m\nalt,speed,dir\n1400,4,270\n2400,9,270\n", 500, 6.5),
        ("alt,speed,dir,elevation\n0,4,270,1400\n1000,9,270,1400\n", 500, 6.5),
        ("alt,speed,dir\n0,0,\n1000,9,270\n1e30,9,270\n", 500, 4.5),
        (SOUNDING + "840,0,270,4\n745,1000,270,9\n", 500, 6.5),
        (
            SOUNDING + "990,0,270,4\n880,1000,270,9\n930,510,90,9\n930,512,90,9\n980,90,90,9\n",
            500,
            6.5,
        ),
    ],
)
def test_a_file_gives_its_right_wind_and_no_warning(content, height, right):
    assert eastward(loaded(content), height) == pytest.approx(right)


@pytest.mark.parametrize(
    ("content", "gap", "right"),
    [
        ("no-low-wind-a.json", 450, 30 * KNOT * np.cos(np.radians(10))),
        ("wind-no-surface-wind.txt", 500, 10 * KNOT),
        (GSD, 500, 10 * KNOT),
        (IGRA.split("\n#")[0].replace("270    40", "-9999 -9999"), 251, 8),
        ("alt (m AGL),speed,dir\n300,4,270\n900,9,270\n", 300, 4),
        (
            "pressure_hPa,geopotential height_m,temperature,wind direction_degree,wind speed_m/s\n"
            "1000,120,,,\n955,500,12,,\n900,1000,8,270,5\n850,1500,5,270,20\n",
            500,
            5,
        ),
    ],
)
def test_a_lowest_wind_far_above_the_pad_is_flown_with_a_warning(content, gap, right):
    with pytest.warns(UserWarning, match=f"lowest wind is {gap} m above the pad"):
        assert eastward(loaded(content), 0) == pytest.approx(right)


@pytest.mark.parametrize(
    ("name", "unit", "right"),
    [("wind-high-station.csv", "m/s", 12), ("wind-unlabelled-knots.csv", "KT", 30 * KNOT)],
)
def test_a_sounding_without_a_unit_is_refused_until_the_key_gives_it(name, unit, right):
    with pytest.raises(simlab.InputError, match=r"plant\.wind_speed_unit"):
        loaded(name)
    assert eastward(loaded(name, wind_speed_unit=unit)) == pytest.approx(right)


@pytest.mark.parametrize(
    ("content", "key", "value", "right"),
    [
        ("wind-above-sea-level.csv", "pad_altitude", 1400, 2 + 8 * 5 / 6),
        ("altitude (m MSL),speed,dir\n900,4,270\n1900,9,270\n", "pad_altitude", 1400, 9),
        (SOUNDING + "840,1600,270,2\n792,2100,270,12\n", "pad_altitude", 1600, 12),
        ("alt (ft),speed,dir\n0,10,270\n", "wind_speed_unit", "mph", 4.4704),
        ("alt,speed (kt),dir\n0,0,270\n5000,36,270\n", "wind_height_unit", "feet", 18.52 / 3.048),
        ("alt,speed,dir\n0,4,270\n1,9,270\n", "wind_height_unit", "km", 6.5),
    ],
)
def test_a_doubt_names_the_key_that_settles_it(content, key, value, right):
    with pytest.warns(UserWarning, match=f"plant.{key}"):
        loaded(content)
    assert eastward(loaded(content, **{key: value})) == pytest.approx(right)


@pytest.mark.parametrize(
    ("content", "plant", "words"),
    [
        ("wind-agl.csv", {"pad_altitude": 900}, "puts the pad in the air"),
        ("wind-agl.csv", {"wind_speed_unit": "knots"}, "gives its speeds in m/s"),
        ("# dir is where it blows to\nalt,speed,dir\n0,4,90\n", {}, "wind to direction"),
        ("alt,speed,dir\n0,4,4.71\n900,9,4.8\n", {}, "look like radians"),
        ("alt,speed,dir\n0,4,270\n900,9,270\n5,4,90\n950,9,90\n", {}, "covered twice"),
        ("p,alt,speed (m/s),dir\n1010,0,4,270\n900,3200,9,270\n", {}, "wind_height_unit"),
        (IGRA[: IGRA.index("30   320")], {}, "promises 6 levels"),
        (GSD, {"wind_time": "2025-03-02T12:00"}, "is for 2025-03-01T12:00"),
    ],
)
@pytest.mark.usefixtures("no_low_wind")
def test_other_doubts_are_told(content, plant, words):
    with pytest.warns(UserWarning, match=words):
        loaded(content, **plant)


def test_a_pad_high_above_the_sea_casts_doubt_on_heights_from_zero():
    high = {"environment.atmosphere": "standard", "environment.pad_elevation": 1400}
    with pytest.warns(UserWarning, match="may be above sea level"):
        loaded("wind-short-names.csv", high)
    assert eastward(loaded("wind-agl.csv", high)) == pytest.approx(6.5)


@pytest.mark.parametrize(
    "content",
    [
        "wind-missing-code.csv",
        *(
            f"alt,speed,dir,temperature\n0,3,270,-999\n{row},5\n800,6,270,5\n"
            for row in ("400,-999,270", "400,9,-9999.0", "-9999,9,90", "400,9,999", "400,nan,nan")
        ),
        "alt,u,v\n0,3,0\n# 400,90,0\n800,6,0\n",
    ],
)
def test_a_row_without_a_value_is_skipped_and_counted(content):
    with pytest.warns(UserWarning, match="1 of its rows was skipped"):
        scenario = loaded(content)
    assert eastward(scenario, 400) == pytest.approx(4.5)
    assert "rows used, 1 skipped" in line(scenario)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("wind-two-soundings.csv", "holds 2 soundings"),
        (SOUNDING + "990,200,270,9\n850,1450,270,9\n991,205,90,9\n850,1470,90,9\n", "2 soundings"),
        ("time,alt,speed,dir\n0,0,4,270\n6,0,4,90\n0,900,4,270\n6,910,4,90\n", "2 soundings"),
        ("alt,speed,dir\n0,4,270\n500,270,8\n", "line 3: a speed of 270 m/s, which no wind has"),
        ("alt,strength,dir (from)\n0,4,270\n", "no column for the speed, among alt, strength"),
        ("alt,u,v\n0,4,1e300\n", "line 2: a speed of 1e.300"),
        ("alt,wind speed,windspeed,dir\n0,4,9,270\n", "could mean the same"),
        ("alt (m),speed,dir\nft,kt,deg\n0,4,270\n", "both ft and m"),
        ("alt,speed,dir\nm,beaufort,deg\n0,4,270\n", "not 'beaufort'"),
        ("alt speed dir sigma\n0 4 270 1\n500 270 1\n", "line 3: 3 cells under 4"),
        ('alt,speed,dir,note\n0,4,270,"gusty\n900,9,270,\n', "quote on line 2 is never closed"),
        (IGRA, r'2 soundings .*plant\.wind_time = "2025-03-01T00:00"'),
        (GSD + GSD, "their times do not tell them apart"),
        (GSD.replace("270     10", "270"), "line 9: this is not a level in the GSD format"),
        ("igra-derived-a.txt", "derived parameters.* Take ZZM00099001-data.txt"),
        ("unknown-names-a.csv", "columns Altitude, WindX, WindY, WindZ.* altitude, speed"),
        ("Altitude,Altitude MSL,speed,dir\n0,600,3,270\n900,700,3,270\n", "could mean the same"),
        (FORECAST_JSON, "holds 2 hours"),
        (FORECAST_JSON[:-9], "not valid JSON"),
        ("time,wind_speed_10m,wind_direction_10m\n2025-03-01,9,270\n", "plant.wind_speed_unit"),
    ],
)
def test_a_file_that_could_fly_a_wrong_wind_is_refused(content, words):
    with pytest.raises(simlab.InputError, match=words):
        loaded(content)


@pytest.mark.usefixtures("no_low_wind")
def test_the_time_chooses_among_soundings():
    page = (INPUTS / "wind-no-surface-wind.txt").read_text()
    pages = page + page.replace("00Z", "12Z").replace(" 270 ", "  90 ")
    noon = dict([parse_setting("plant.wind_time=2025-03-01T12:00:00")])
    for content, right in (("wind-two-soundings.csv", -10), (IGRA, -7), (pages, -10 * KNOT)):
        assert eastward(loaded(content, noon)) == pytest.approx(right)
    with pytest.raises(simlab.InputError, match="none is for 2025-03-02"):
        loaded(IGRA, wind_time="2025-03-02")


def test_igra():
    scenario = loaded(IGRA, wind_time="2025-03-01")
    between = 500 * np.log(955 / 927) / np.log(955 / 900)
    rows = [[0, 4, 0], [between, 8, 0], [500, 12, 0], [1000, 0, 20]]
    np.testing.assert_allclose(wind_profile(scenario), rows, atol=1e-9)
    assert line(scenario) == (
        "the IGRA sounding of 2025-03-01T00:00, in m and tenths of m/s; the pad is at 500 m, the "
        "sounding's surface level; 4 rows used, 2 skipped; peak 20 m/s, 1,000 m above the pad."
    )


def test_igra_without_a_surface_height_has_it_from_the_temperatures():
    (profile,) = loaded("igra-surface-a.txt").loaded.wind.values()
    assert profile.pad_altitude == pytest.approx(120, abs=1)
    assert [row[0] for row in profile.rows[:4]] == pytest.approx([120, 293, 525, 809], abs=1)


@pytest.mark.parametrize("celsius", [-30, 35])
def test_a_surface_far_below_the_first_stated_height_is_placed_with_a_warning(celsius):
    """The pressures are those of the barometric formula, at a constant lapse rate."""
    heights, kelvin = np.array([300, 1000, 3000, 6000, 9000]), celsius + 273.15
    temperatures = kelvin - 0.0065 * (heights - 300)
    pascals = 97_000 * (temperatures / kelvin) ** 5.25588
    levels = [
        f"2{int(z == 300)} -9999 {p:6.0f} {z if z == 9000 else -9999:5} {10 * (t - 273.15):5.0f} "
        "-9999 -9999   270    50"
        for z, p, t in zip(heights, pascals, temperatures, strict=True)
    ]
    content = "\n".join([IGRA.splitlines()[0].replace("   6", "   5"), *levels])
    with pytest.warns(UserWarning, match="no height for the surface"):
        (profile,) = loaded(content).loaded.wind.values()
    assert [row[0] for row in profile.rows] == pytest.approx(heights, abs=5)
    assert profile.pad_altitude == profile.rows[0][0]


def from_bearing(height, speed, degrees):
    return [height, -speed * np.sin(np.radians(degrees)), -speed * np.cos(np.radians(degrees))]


def test_open_meteo_skips_a_level_that_its_model_lacks():
    scenario = loaded("meteo-undefined-a.json")
    rows = [from_bearing(260 - 250, 3.056, 200), from_bearing(1490 - 250, 11.11, 240)]
    np.testing.assert_allclose(wind_profile(scenario), rows, atol=2e-3)
    assert "in m and km/h; the pad is at 250 m" in line(scenario)


def test_openrockets_two_altitudes_differ_by_the_pads():
    rows = wind_profile(loaded("openrocket-altitudes-a.csv"))
    right = [from_bearing(0, 3, 270), from_bearing(200, 5, 272)]
    np.testing.assert_allclose(rows[:2], right, atol=1e-9)


@pytest.mark.usefixtures("no_low_wind")
def test_gsd_in_both_of_its_units_and_codes():
    rows = np.array([[500, 10, 0], [1000, 0, 40]])
    np.testing.assert_allclose(wind_profile(loaded(GSD)), rows * [1, KNOT, KNOT], atol=1e-9)
    original = GSD.replace("kt", "ms").replace("99999", "32767").replace("   RAOB  ", "    254  ")
    np.testing.assert_allclose(wind_profile(loaded(original)), rows * [1, 0.1, 0.1], atol=1e-9)


@pytest.mark.parametrize("content", [FORECAST_JSON, FORECAST_CSV])
@pytest.mark.parametrize("time", ["2025-03-01 01:00", "2025-03-01T00:00Z"])
def test_open_meteo_joins_both_kinds_of_level_and_drops_those_underground(content, time):
    scenario = loaded(content, wind_time=time)
    np.testing.assert_allclose(wind_profile(scenario), [[10, 2, 0], [500, 12, 0]], atol=1e-9)
    assert "in m and km/h; the pad is at 500 m, the forecast's elevation; 2 rows" in line(scenario)


def test_guidance_is_told_the_pads_height_with_a_known_wind_file():
    name = str(INPUTS / "wind-above-sea-level.csv")
    known = {"dispersions": {"plant.wind_file": {"choice": [name], "known": True}}}
    scenario = simlab.load("mars", known | {"plant.pad_altitude": 1400})
    truth, told = Tasks(scenario).make(0, {"plant.wind_file": name}, 0).scenarios()
    assert eastward(truth, 1500) == eastward(told, 1500) == pytest.approx(25)


@pytest.mark.parametrize("content", [IGRA, GSD, FORECAST_JSON, FORECAST_CSV])
def test_any_damage_gives_a_profile_or_an_input_error(content):
    rng, read = np.random.default_rng(0), 0
    for start in rng.integers(len(content), size=100):
        junk = "".join(rng.choice(list('09-.,e "#\n:['), rng.integers(3)))
        Path("wind").write_text(
            content[:start] + junk + content[start + rng.integers(9) :], "utf-8"
        )
        with warnings.catch_warnings(action="ignore"), suppress(simlab.InputError):
            rows = read_wind(Path("wind"), Settings(wind_time="2025-03-01")).rows
            read += bool(np.isfinite(rows).all())
    assert 10 < read < 100
