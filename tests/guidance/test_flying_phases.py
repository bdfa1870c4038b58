"""Phases, speed limits and users' constraints in closed loop."""

import numpy as np
import own_laws
import pytest
from support import assert_succeeds, drawn, flown

import simlab
from simlab import report

STAGED = [
    {"name": "brake", "until": {"height": 200}},
    {"name": "land", "engine": {"min_thrust": 3000, "max_thrust": 11500}},
]


def first_of(flight, phase):
    return flight.isel(time=int(np.argmax(flight["phase"].values == phase)))


@pytest.mark.parametrize("latency", [0, 0.3])
def test_the_truths_engine_follows_and_no_phase_comes_back(latency):
    flight = drawn("flip-phased", {"initial.velocity": [-88, 2, 0]}, {"guidance.latency": latency})
    assert_succeeds(flight)
    phase, thrust = flight["phase"].values, flight["thrust_magnitude"].values
    assert np.array_equal(np.diff(phase)[np.diff(phase) != 0], [1])
    assert thrust[phase == 0].min() >= 2.64e6 * (1 - 1e-9)
    assert thrust[phase == 1].max() <= 2.2e6 * (1 + 1e-9)
    change = first_of(flight, 1)
    assert np.linalg.norm(change["velocity"]) == pytest.approx(35, abs=0.5)
    assert (
        (flight["solve_time"] < change["time"]).sum()
        > 3
        < (flight["solve_time"] > change["time"]).sum()
    )


def test_a_phases_own_error_reaches_only_the_truth():
    flight = drawn("flip-phased", {"phases.land.engine.max_thrust": 2.0e6})
    landing = flight.isel(time=flight["phase"].values == 1)
    assert float(landing["thrust_magnitude"].max()) == pytest.approx(2.0e6, rel=1e-4)
    assert landing["commanded_thrust"].max() > 2.1e6


def test_a_waypoint_is_met_in_a_wind_and_its_miss_is_measured():
    flight = drawn("hop-phased", {"environment.wind": [0, 4, -3], "plant.thrust_scale": 0.97})
    assert_succeeds(flight)
    miss = np.linalg.norm(first_of(flight, 1)["position"] - [50, 10, 20])
    assert float(flight["waypoint_miss"]) == pytest.approx(miss)
    assert miss < 0.5
    sink = -flight["velocity"].values[flight["phase"].values == 1, 0].min()
    assert float(flight["margin_descent_speed"]) == pytest.approx(5 - sink)
    assert 4.5 < sink < 5


def test_a_plan_that_is_kept_across_a_boundary_keeps_its_phases(monkeypatch):
    monkeypatch.setattr(
        "simlab.guidance.laws.ranking.warm_solve", lambda _, __, flying, *more: flying.plan
    )
    phases = [STAGED[0], {"name": "approach", "until": {"height": 50}}, {"name": "land"}]
    flight = flown("mars", {"phases": phases})
    assert_succeeds(flight)
    assert float(first_of(flight, 2)["position"][0]) == pytest.approx(50, abs=2)


def test_under_another_law_a_phase_ends_when_its_gauge_is_reached():
    flight = flown("mars", {"phases": STAGED, "guidance.law": "own_laws:Spy"})
    assert flight.attrs["outcome"] == "touchdown"
    assert 195 < first_of(flight, 1)["estimated_position"][0] <= 200
    assert flight["thrust_magnitude"].values[flight["phase"].values == 1].max() <= 11500.001
    assert {estimate.phase for estimate in own_laws.Spy.seen["estimates"]} == {0, 1}
    with pytest.raises(simlab.InputError, match="does not plan when phase 'brake' ends"):
        flown("mars", {"phases": STAGED, "guidance.law": "3dof", "phases.brake.until": None})


def test_speed_limits_hold_in_flight_without_a_rate_limit():
    limits = {"limits.max_speed": 2, "limits.max_descent_speed": 1, "limits.max_rate_deg": None}
    flight = drawn("drone", {"environment.wind": [0, 1, 1]}, limits)
    assert_succeeds(flight)
    assert 0.8 < -flight["velocity"].sel(axis="up").min() < 1
    assert "margin_rate_deg" not in flight


def test_a_campaign_keeps_phases_units_and_drawn_phase_keys(here):
    settings = {
        "phases": STAGED,
        "phases.land.limits.custom": ["own_laws:slow_when_low"],
        "dispersions.phases.land.engine.max_thrust": {"sigma": 10},
        "dispersions.phases.brake.until.height": {"half_width": 50},
    }
    runs = simlab.run_campaign(simlab.load("mars", settings), "out", runs=2, jobs=1, report=False)
    assert report.envelopes(simlab.open_results("out/histories.nc")).axes
    assert runs["success"].all()
    assert (runs["margin_sink_rate"] > 0).all()
    assert simlab.open_results("out")["margin_sink_rate"].units == "m/s"
    assert runs["phases.land.engine.max_thrust"].units == "N"
    assert set(simlab.open_results("out/histories.nc")["phase"].values.ravel()) == {0, 1}
    height = first_of(simlab.replay("out", 1), 1)["position"][0]
    assert float(height) == pytest.approx(float(runs["phases.brake.until.height"][1]), abs=1.5)
