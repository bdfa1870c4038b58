"""Guidance with fins, relights, hovers, planets and limits on the loads."""

import numpy as np
import pytest
from support import assert_succeeds

import simlab
from simlab import report


def during(flight, phase):
    return flight.isel(time=flight["phase"].values == phase)


def test_the_relight_is_chosen_again_in_flight():
    def flight(drag):
        one = {"dispersions": {"aero.reference_area": {"choice": [drag]}}}
        return simlab.fly(simlab.load("booster-fins", one), run=0)

    slick, draggy = flight(9.4), flight(11.6)
    for each in (slick, draggy):
        assert_succeeds(each)
        before = each.sel(time=slice(float(each["relight_time"][0]) - 1e-6))
        assert not before["thrust"].any() and abs(before["fins_deg"]).max() > 1
    assert draggy["relight_time"][0] > slick["relight_time"][0] + 0.5


@pytest.mark.parametrize("name", ["lunar-descent", "mars-retro"])
def test_a_descent_over_a_planet_succeeds(name):
    flight = simlab.fly(name, run=1)
    assert_succeeds(flight)
    assert "Close up" in {axes.get_title() for axes in report.flight_figure(flight).axes}


def test_the_whole_booster_burns_twice_on_the_engines_that_its_phases_name():
    flight = simlab.fly("booster-descent", run=0)
    assert_succeeds(flight)
    assert flight.sizes["relight"] == 2
    for phase, lit in enumerate([[], [0, 1, 5], [], [0]]):
        thrusts = during(flight, phase)["cluster_thrust_of_each"].median("time").values
        assert np.flatnonzero(thrusts > 1e3).tolist() == lit
    assert flight["dynamic_pressure"].max() < 85e3 and flight["acceleration"].max() < 50


def test_a_hover_lasts_its_time_in_its_place():
    phases = [
        {"name": "climb", "until": {"height": 30.0}},
        {"name": "hover", "velocity": [0, 0, 0], "until": {"duration": 10.0}},
        {"name": "land"},
    ]
    flight = simlab.fly(simlab.load("hop", {"phases": phases}), run=0)
    assert_succeeds(flight)
    hover = during(flight, 1)
    assert np.ptp(hover["time"].values) == pytest.approx(10, abs=0.1)
    assert np.ptp(hover["position"].values, axis=0).max() < 1


def test_a_last_phase_holds_its_velocity_down_to_the_ground():
    phases = [
        {"name": "climb", "until": {"height": 10.0}},
        {"name": "across"},
        {"name": "down", "velocity": [-0.5, 0, 0], "until": {"duration": 4.0}},
    ]
    flight = simlab.fly(simlab.load("hop", {"phases": phases}), run=0)
    assert_succeeds(flight)
    assert during(flight, 2)["velocity"].values[:, 0] == pytest.approx(-0.5, abs=0.2)


def test_the_miss_is_measured_from_the_rim_of_the_site():
    flight = simlab.fly(simlab.load("mars", {"target.radius": 100.0}), run=0)
    assert_succeeds(flight)
    reach = np.hypot(*flight["position"].values[-1, 1:])
    assert reach > 80 and flight["miss_distance"] == pytest.approx(max(reach - 100, 0), abs=1e-6)


def test_a_limit_on_the_acceleration_holds_in_flight(mars_flight):
    most = 0.93 * float((mars_flight["thrust_magnitude"] / mars_flight["mass"]).max())
    flight = simlab.fly(simlab.load("mars", {"limits.max_acceleration": most}))
    assert_succeeds(flight)
    assert 0.9 * most < (flight["thrust_magnitude"] / flight["mass"]).max() < 1.01 * most


def test_a_late_correction_of_the_position_settles_before_touchdown():
    """In this run, the navigation error that shrinks with the range leaves metres to correct at the
    gate."""
    flight = simlab.fly(simlab.load("mars-retro", {"campaign.seed": 11}), run=258)
    assert_succeeds(flight)
    assert flight["lateral_speed"] < 1.0
