"""Margins from the predicted spread, the actuators in closed loop, and the final descent."""

import numpy as np
import pytest
from support import PERFECT, assert_succeeds, drawn, flown

import simlab
from simlab.guidance.laws import formulation
from simlab.scenario import Scenario, as_scenario
from simlab.scenario.writing import as_toml


def test_the_predicted_spread_is_that_of_flights_in_gusts(monkeypatch):
    """One plan under the tracker, with gusts as the only error that is stated or drawn."""
    settings = PERFECT | {"plant.gust_sigma": 3.0, "guidance.resolving": False, "dispersions": None}
    settings |= {"environment.density": 0.1, "guidance.latency": 0}
    predicted, spread_along = [], formulation.spread_along

    def of_gusts_alone(tuning, model, parameter_estimate, guess, motion):
        learned, covariance, drift = parameter_estimate
        certain = learned, 0 * covariance, np.append(0 * drift[:-3], drift[-3:])
        predicted.append((guess[1], spread_along(tuning, model, certain, guess, motion)[1]))
        return spread_along(tuning, model, parameter_estimate, guess, motion)

    monkeypatch.setattr(formulation, "spread_along", of_gusts_alone)
    flights = [drawn("mars", {}, settings, noise) for noise in range(40)]
    times, spread = predicted[-1]
    middle = slice(4, -4)
    flown = np.array([each["velocity"].interp(time=times[middle]) for each in flights])
    ratio = flown.std(axis=0).mean(axis=0) / spread[middle, 4:7].mean(axis=0)
    np.testing.assert_allclose(ratio, 1, atol=0.35)


def test_margins_follow_the_stated_error_and_shrink_as_it_is_learned(mars_flight):
    def held_back(flight, solve):
        scale = flight["estimated_thrust_scale"].interp(time=flight["solve_time"][solve])
        return float(13260 * scale - flight["planned_thrust_magnitude"][solve].max())

    doubtful = flown("mars", {"dispersions.plant.thrust_scale.sigma": 0.03})
    assert held_back(doubtful, 0) > 1.6 * held_back(mars_flight, 0)
    assert held_back(mars_flight, 0) > 3 * 0.015 * 12000
    assert held_back(mars_flight, 10) < held_back(mars_flight, 0) / 2


def test_fixed_shares_keep_their_meaning():
    shares = {"gimbal_margin": 0.49, "limit_margin": 0.1}
    flight = flown("mars", {"guidance.thrust_margin": 0.1})
    thrust = flight["planned_thrust_magnitude"][0]
    assert (thrust.min(), thrust.max()) == pytest.approx((4972 + 828.8, 13260 - 828.8), rel=1e-3)
    first = flown("agile", {"guidance": shares, "plant.time_limit": 0.01}).isel(solve=0)
    assert float(first["planned_gimbal_deg"].max()) == pytest.approx(10.2, rel=0.02)
    assert float(first["planned_rate_magnitude_deg"].max()) == pytest.approx(0.9 * 21.5, rel=0.01)


def test_an_unset_share_stays_unset_wherever_a_scenario_goes():
    scenario = simlab.load("mars", {"guidance.gimbal_margin": 0.2})
    for copy in (
        Scenario.model_validate_json(scenario.model_dump_json(exclude_none=True)),
        as_scenario(scenario, {"campaign.runs": 3}),
    ):
        assert {"thrust_margin", "gimbal_margin"} & copy.guidance.model_fields_set == {
            "gimbal_margin"
        }
        assert copy.guidance.thrust_margin == 0.1
    assert "gimbal_margin" in as_toml(scenario)
    assert "thrust_margin" not in as_toml(scenario)


@pytest.mark.parametrize("name", ["agile", "drone", "flip", "hop"])
def test_a_gimbal_a_fifth_slower_than_stated_still_lands(name):
    stated = simlab.load(name).engine.max_gimbal_rate_deg
    assert_succeeds(flown(name, {"plant.max_gimbal_rate_deg": 0.8 * stated}))


@pytest.mark.parametrize("rates", [{"max_gimbal_rate_deg": 1.0}, {"max_throttle_rate": 500.0}])
def test_a_slow_actuator_lands_once_guidance_knows_of_it(rates):
    flight = flown("mars", {f"engine.{key}": value for key, value in rates.items()})
    assert_succeeds(flight)
    assert flight["within_limits"] == 1


def test_a_lag_as_long_as_the_attitude_loop_is_made_up_for():
    assert_succeeds(flown("hop", {"plant.actuator_lag": 0.25}))


def test_the_tracker_keeps_the_tilt_limit_in_a_wind_that_the_plan_lacked():
    flight = drawn("hop", {"environment.wind": [0, 4.5, 8.0]})
    assert_succeeds(flight)
    assert flight["tilt_deg"].max() > 13


@pytest.mark.parametrize("share", [0.85, 0.97, 0.99, 1.0, 1.01, 1.03, 1.1])
def test_the_least_thrust_swept_through_the_landing_weight(share):
    for noise in range(3):
        flight = drawn("barely-hovers", {}, {"engine.min_thrust": share * 21900 * 9.81}, noise)
        assert_succeeds(flight)
        assert flight["velocity"].sel(axis="up").max() < 0.05


def test_one_that_stops_short_and_cannot_sink_drops():
    """Its height reads a metre low, which it has no reason to suspect."""
    settings = {"engine.min_thrust": 230e3, "navigation.position_sigma": 0}
    values = {"navigation.position_sigma": 1.0, "navigation.correlation_time": 1e4}
    flights = [drawn("barely-hovers", values, settings, noise) for noise in range(5)]
    assert any(flight["thrust_magnitude"][-1] == 0 for flight in flights)
    for flight in flights:
        assert flight.attrs["outcome"] == "touchdown"
        assert flight["velocity"].sel(axis="up").max() < 0.2


def test_short_of_propellant_it_descends_faster():
    plenty, short = (flown("barely-hovers", {"vehicle.dry_mass": mass}) for mass in (21000, 21800))
    assert_succeeds(short)
    assert short["descent_speed"] > 1.5 * plenty["descent_speed"]


@pytest.mark.parametrize("settings", [{}, {"plant.thrust_scale": 0.84}, {"initial.max_coast": 1}])
def test_a_take_off(settings):
    flight = flown("hop", settings)
    assert_succeeds(flight)
    height = flight["position"].sel(axis="up").values
    assert height[0] == 0 == pytest.approx(height.min(), abs=1e-9)
    assert height.max() > 1
    assert (height[2] == 0) == ("plant.thrust_scale" in settings)


@pytest.mark.parametrize(
    ("start", "words"),
    [
        ({"position": [-1, 10, 20]}, "must be 0 or more"),
        ({"velocity": [-3, 0, 0]}, "is downward"),
        ({"position": [0, 0, 0]}, "this is the pad"),
    ],
)
def test_an_impossible_take_off_is_refused(start, words):
    with pytest.raises(simlab.InputError, match=words):
        simlab.load("hop", {f"initial.{key}": value for key, value in start.items()})
