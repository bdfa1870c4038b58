"""A flight log beside a campaign."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import simlab
from simlab.report.beside_a_log import compared, departure_table, findings
from simlab.report.flight_log import read_log
from simlab.results.storage import flattened, scenario_of

FOOT = 0.3048


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    made = tmp_path_factory.mktemp("log") / "out"
    simlab.run_campaign("hop-phased", made, runs=6, report=False, jobs=1)
    return made


@pytest.fixture(scope="module")
def histories(folder):
    return simlab.open_results(folder / "histories.nc")


@pytest.fixture(scope="module")
def one(histories):
    """The time, height and tilt of one of the runs."""
    run = histories.isel(run=0)
    return run["time"].values, run["position"].values[:, 0], run["tilt_deg"].values


def read(histories, columns, **options):
    pd.DataFrame(columns).to_csv("log.csv", index=False, **options)
    return read_log(Path("log.csv"), scenario_of(histories))


def test_a_run_of_the_campaign_stays_inside_in_other_units_and_on_another_clock(histories, one):
    time, height, tilt = one
    columns = {"MET (ms)": 1e3 * (time + 500.0), "Altitude [ft]": height / FOOT}
    log = read(
        histories, columns | {"tilt_rad": np.radians(tilt), "volts": 12}, sep=";", decimal=","
    )
    lines = findings(compared(log, histories, 500.0))
    assert lines[0] == "log.csv stayed within the range of 6 runs in all that it logs."
    assert "These columns are not compared: volts." in lines
    assert log.times[0] - compared(log, histories).times[0] == pytest.approx(500, abs=0.3)


def test_it_says_when_and_how_far_a_log_left_the_range(histories, one):
    time, _, tilt = one
    during = (time > 4) & (time < 6)
    log = read(histories, {"time": time, "tilt": np.where(during, 80.0, tilt)})
    comparison = compared(log, histories)
    ((_, when, _, furthest),) = departure_table(comparison).rows
    assert when == f"{time[during][0]:.3g} to {time[during][-1]:.3g} s"
    highest = [
        max(
            np.interp(t, *each)
            for each in zip(histories["time"], histories["tilt_deg"], strict=True)
        )
        for t in time[during]
    ]
    assert furthest.startswith(f"{80 - min(highest):.3g} deg above")
    assert any("read as: time in s, tilt in deg" in line for line in findings(comparison))


@pytest.mark.parametrize("stamp", ["%H:%M:%S.%f", "%Y-%m-%dT%H:%M:%S.%fZ"])
def test_times_of_day_go_on_past_midnight(histories, stamp):
    times = pd.Timestamp("2020-10-13 23:59:59") + pd.to_timedelta([0, 0.5, 1.5], "s")
    log = read(histories, {"utc": times.strftime(stamp), "v_down_m_s": [1, None, -9999]})
    assert list(log.times) == [0, 0.5, 1.5]
    np.testing.assert_array_equal(log.series["vertical_speed"], [-1, np.nan, np.nan])


def test_simlabs_own_table_of_a_flight_is_a_log(histories):
    flight = simlab.fly("hop-phased")
    log = read(histories, flattened(flight, "time"))
    for name in ("tilt_deg", "thrust_magnitude", "mass", "rate_magnitude_deg"):
        np.testing.assert_allclose(log.series[name], flight[name])
    np.testing.assert_allclose(log.series["speed"], np.linalg.norm(flight["velocity"], axis=1))


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"time": [0, 1], "volts": [1, 2]}, "not those wanted"),
        ({"time": [0, 1], "height (furlongs)": [1, 2]}, "the unit must be one of"),
        ({"time": [*range(20), *range(20)], "height": 1}, "line 22: the time starts again"),
        ({"time": [0, 1, 2], "height": [900, 950, 920]}, "never passes a height"),
        ({"time": [0, 1e3, 2e3], "tilt": 1}, "under two rows"),
    ],
)
def test_a_log_that_cannot_be_compared_says_why(histories, columns, words):
    with pytest.raises(simlab.InputError, match=words):
        compared(read(histories, columns), histories)


def test_the_command_adds_the_log_to_the_report(folder, histories, one, run, no_figures):
    read(histories, {"time": one[0], "height": 1.5 * one[1]})
    _, printed = run("report", str(folder), "--log", "log.csv", "--log-start", "0")
    assert "left the range of 6 runs in 1 of 1 series" in printed
    assert "Beside a real flight" in (folder / "report.html").read_text("utf-8")
    assert run("report", str(folder), "--log-start", "0")[0] == 2
    run("report", str(folder))
    assert not (folder / "figures" / "flight_log.png").exists()
