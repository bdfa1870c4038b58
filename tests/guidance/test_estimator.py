"""What guidance learns in flight, and what it is told beforehand."""

from pathlib import Path

import numpy as np
import pytest
from support import assert_succeeds, drawn

import simlab
from simlab.scenario.sampling import Sampler


def test_it_finds_what_the_plant_has():
    values = {
        "plant.thrust_scale": 0.97,
        "plant.misalignment_deg": [0.2, -0.3],
        "environment.wind": [0, 6, -4],
        "aero.reference_area": 12.6,
        "plant.gust_sigma": 0,
    }
    late = drawn("booster", values).sel(time=12, method="nearest")
    assert float(late["estimated_thrust_scale"]) == pytest.approx(0.97, abs=0.003)
    assert float(late["estimated_drag_scale"]) == pytest.approx(1.2, abs=0.05)
    assert float(late["estimated_actuator_lag"]) == pytest.approx(0.05, abs=0.01)
    np.testing.assert_allclose(late["estimated_misalignment_deg"], [0.2, -0.3], atol=0.05)
    np.testing.assert_allclose(late["estimated_wind"], [0, 6, -4], atol=1.0)


@pytest.mark.parametrize("wind", [[0, 25, 0], [0, -18, 17], [0, 0, -25]])
def test_a_gale_is_not_taken_for_thrust(wind):
    flight = drawn("mars", {"environment.wind": wind, "aero.reference_area": 9.0})
    assert_succeeds(flight)
    assert abs(flight["estimated_thrust_scale"].sel(time=slice(2, None)) - 1).max() < 0.02


def test_a_centre_of_mass_offset_is_learned_at_once_and_planned_with():
    flight = drawn("overshoot", {"vehicle.gimbal_point": [-1.0, 0.025, -0.02]})
    assert_succeeds(flight)
    # A misaligned engine turns the vehicle as an offset does. Their sum is known first.
    early, later = (flight.sel(time=time, method="nearest") for time in (2, 20))
    about_y, about_z = np.radians(early["estimated_misalignment_deg"].values)
    turning = early["estimated_gimbal_shift"].values + np.array([about_z, -about_y])
    np.testing.assert_allclose(turning, [0.025, -0.02], rtol=0.1)
    np.testing.assert_allclose(later["estimated_gimbal_shift"], [0.025, -0.02], atol=0.002)
    trim_deg = np.degrees(np.arctan(np.hypot(0.025, 0.02)))
    assert float(flight["planned_gimbal_deg"][2].median()) == pytest.approx(trim_deg, abs=0.2)


def test_it_lands_upright_where_the_trim_alone_would_lean_too_far():
    assert np.degrees(np.arctan(0.016 / 0.25)) > 3.5
    flight = drawn("lunar", {"vehicle.gimbal_point": [-0.25, 0.016, 0.0]})
    assert_succeeds(flight)
    assert flight["tilt_deg"][-1] < 1.5


def test_the_roll_that_an_offset_causes_stays_inside_the_rate_limit():
    flight = drawn("agile", {"vehicle.gimbal_point": [-0.25, 0.001, -0.0008]})
    assert_succeeds(flight)
    assert abs(flight["rate_deg"].sel(body_axis="x")).max() > 5


@pytest.mark.parametrize(
    "dispersion",
    [
        {"sigma": [0, 3, 5]},
        {"half_width": [0, 3, 5]},
        {"min": [0, -1, 0], "max": [0, 6, 4]},
        {"choice": [[0, 1, 2], [0, -7, 3]]},
        {"keys": ["environment.wind"], "covariance": [[1, 0, 0], [0, 9, 6], [0, 6, 25]]},
    ],
    ids=lambda entry: next(iter(entry)),
)
def test_a_stated_size_is_that_of_the_draws(dispersion):
    scenario = simlab.load("mars", {"dispersions": {"environment.wind": dispersion}})
    sampler = Sampler(scenario)
    winds = np.array([sampler.values(run)["environment.wind"] for run in range(1500)])
    stated = scenario.errors.of("environment.wind")
    np.testing.assert_allclose(stated, np.sqrt(np.mean(winds**2, axis=0)), rtol=0.06)


def test_cases_state_a_size_and_a_known_dispersion_has_none():
    Path("cases.csv").write_text("plant.thrust_scale\n1.03\n0.96\n")
    cased = {"dispersions": None, "campaign": {"cases": "cases.csv"}}
    stated = simlab.load("mars", cased).errors.of("plant.thrust_scale")
    assert stated == pytest.approx(np.sqrt((0.03**2 + 0.04**2) / 2))
    known = simlab.load("mars", {"dispersions.environment.wind.known": True})
    assert not known.errors.of("environment.wind").any()
