"""Wind files and the CSV reader beneath every table."""

from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import simlab
from simlab.scenario.schema import wind_profile
from simlab.scenario.tables.wind import read_wind

# The doubts that files raise are tested in test_wind_files.py.
pytestmark = pytest.mark.filterwarnings("ignore:wind")

# Four levels of the University of Wyoming's sounding at Norman, 4 May 1999, in its two forms
WYOMING_TEXT = """72357 OUN Norman Observations at 00Z 04 May 1999

---------------------------------------------------------------
   PRES   HGHT   TEMP   DWPT   RELH   MIXR   DRCT   SKNT   THTA
    hPa     m      C      C      %    g/kg    deg   knot     K
---------------------------------------------------------------
 1000.0     -7
  959.0    345   22.2   19.0     82  14.64    160     18  298.9
  931.3    610   20.2                         165     40  299.4
  251.0  10505  -52.5  -56.7     60   0.07                327.5
</PRE><H3>Station information and sounding indices</H3><PRE>
                          Station elevation: 345.0
"""
WYOMING_CSV = """time,pressure_hPa,geopotential height_m,wind direction_degree,wind speed_m/s
1999-05-03 23:02:00, 959.0,  345,160, 9.3
1999-05-03 23:02:00, 931.3,  610,165,20.6
1999-05-03 23:02:00, 251.0,10505,   ,
"""


def profile(content, encoding="utf-8", **plant):
    Path("wind").write_bytes(content.encode(encoding))
    return np.array(wind_profile(simlab.load("mars", {"plant": {"wind_file": "wind", **plant}})))


def test_both_wyoming_forms_agree_and_blow_from_the_south():
    expected = [[0, -3.181, 8.739], [265, -5.332, 19.898]]
    np.testing.assert_allclose(profile(WYOMING_CSV), expected, atol=1e-3)
    np.testing.assert_allclose(profile(WYOMING_TEXT), expected, atol=0.05)  # rounded to 0.1 m/s
    assert profile(WYOMING_TEXT, pad_altitude=400)[:, 0].tolist() == [-55, 210]


def test_newer_text_pages_are_in_metres_per_second():
    newer = (
        WYOMING_TEXT.replace("SKNT", "SPED")
        .replace("knot", " m/s")
        .replace("     18", "    9.3")
        .replace("     40", "   20.6")
    )
    np.testing.assert_allclose(profile(newer), profile(WYOMING_CSV))
    with pytest.warns(UserWarning, match="SPED is in m/s, and was read so, but 'knot'"):
        profile(newer.replace(" m/s", "knot"))


def test_openrocket_and_component_tables():
    west_then_north = [[0, 5, 0], [1000, 0, -8]]
    np.testing.assert_allclose(
        profile("altitude,speed,direction,stddev\n1000,8,0,1\n0,5,270,0.5\n"),
        west_then_north,
        atol=1e-12,
    )
    np.testing.assert_allclose(profile("height,wind_u,wind_v\n0,5,0\n1000,0,-8\n"), west_then_north)
    np.testing.assert_allclose(
        profile("Altitude (ft),Speed (kt),Direction (°)\n1000,36,270\n"),
        [[304.8, 18.52, 0]],
        atol=1e-12,
    )


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("height;wind_u;wind_v\n1.500;2;3\n", "ambiguous"),
        ("height;wind_u;wind_v\n1,500;2;3\n", "ambiguous"),
        ("height;wind_u;wind_v\n1.500;2,5;3.5\n", "line 2, column height: '1.500' is ambiguous"),
        ("height,wind_u,wind_v\n#N/A,1,1\n5,1,1\n", "'#N/A' is not a finite number"),
        ("height,wind_u,wind_v\n,1,1\n5,1,1\n", "line 2: a height"),
        ("height,wind_u,wind_v\n0,2,5,3,5\n", "5 cells under 3"),
        ("height,wind_u,wind_v\n0,nan,1\n", "not a finite number"),
        ("height,wind_u,wind_v\n0,,1\n", "missing"),
        ("height,wind_u,wind_v\n0,1,1\n0,2,2\n", "second, different wind"),
        ("height,wind_u,wind_v\n", "no rows"),
        ("altitude,speed (furlongs),direction\n0,1,1\n", "unit must be one of"),
        ("altitude,speed,direction\n0,-1,1\n", "0 or more"),
        ("a,b,c\n1,2,3\n", "has the columns a, b, c, and not those wanted"),
        ("1,2,3\n4,5,6\n", "no header row"),
        (WYOMING_TEXT + WYOMING_TEXT, "2 soundings"),
    ],
)
def test_doubtful_files_are_refused(content, expected):
    with pytest.raises(simlab.InputError, match=expected):
        profile(content)


def test_thousands_separators_where_the_file_shows_its_decimal_mark():
    assert profile("height;wind_u;wind_v\n1.500;2,5;−3\n").tolist() == [[1500, 2.5, -3]]
    assert profile('height,wind_u,wind_v\n"1,500",2.5,-3\n').tolist() == [[1500, 2.5, -3]]


@given(
    winds=st.lists(
        st.tuples(st.integers(-9999, 9999), st.integers(-9999, 9999)), min_size=1, max_size=5
    ),
    delimiter=st.sampled_from([",", ";", "\t", ", "]),
    decimal=st.sampled_from(".,"),
    quoted=st.booleans(),
    case=st.sampled_from([str.lower, str.upper, str.title]),
    title=st.sampled_from(["", "Vent à 10 m\n\n", "sep=;\n", "# a, comment; here\n"]),
    gap=st.sampled_from(["", "\n", "{0}{0}\n"]),
    newline=st.sampled_from(["\n", "\r\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_any_way_of_saving_gives_the_clean_result(
    winds, delimiter, decimal, quoted, case, title, gap, newline, encoding
):
    rows = [(100.5 * index, u / 100, v / 100) for index, (u, v) in enumerate(winds)]
    cell = '"{}"' if quoted or decimal in delimiter else "{}"
    lines = [
        delimiter.join(cell.format(str(x).replace(".", decimal)) for x in row) + "\n"
        for row in rows
    ]
    header = case(delimiter.join(["height", "wind_u", "wind_v"])) + "\n"
    content = title + gap.format(delimiter).join([header, *lines, ""])
    Path("wind").write_bytes(content.replace("\n", newline).encode(encoding))
    assert read_wind(Path("wind")).rows == tuple(rows)


@given(
    st.sampled_from([WYOMING_TEXT, WYOMING_CSV]),
    st.integers(0, 500),
    st.integers(0, 9),
    st.binary(max_size=4),
)
def test_any_damage_gives_a_profile_or_an_input_error(content, start, length, junk):
    Path("wind").write_bytes(content.encode()[:start] + junk + content.encode()[start + length :])
    with suppress(simlab.InputError):
        assert np.isfinite(read_wind(Path("wind")).rows).all()
