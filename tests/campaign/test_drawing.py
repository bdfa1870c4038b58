from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support import turn

import simlab
from simlab.campaign.worker import fly_task
from simlab.flight.runs import Tasks
from simlab.scenario.sampling import Sampler


def draws(dispersions, key, runs=2000, **settings):
    sampler = Sampler(
        simlab.load("mars", {"dispersions": dispersions, "campaign.runs": runs} | settings)
    )
    return np.array([sampler.values(run)[key] for run in range(runs)])


@pytest.mark.parametrize(
    ("dispersion", "expected"),
    [
        ({"sigma": 10}, stats.norm(1905, 10)),
        ({"sigma": 0.01, "relative": True}, stats.norm(1905, 19.05)),
        ({"sigma": 10, "min": 1900, "max": 1925}, stats.truncnorm(-0.5, 2, 1905, 10)),
        ({"sigma": 10, "max": 1905}, stats.truncnorm(-np.inf, 0, 1905, 10)),
        ({"half_width": 5}, stats.uniform(1900, 10)),
        ({"min": 1800, "max": 2000}, stats.uniform(1800, 200)),
        ({"log_sigma": 0.3}, stats.lognorm(0.3, scale=1905)),
    ],
)
def test_distributions(dispersion, expected):
    values = draws({"vehicle.wet_mass": dispersion}, "vehicle.wet_mass")
    assert stats.kstest(values, expected.cdf).pvalue > 0.01
    assert len(set(values)) == len(values)  # nothing is clipped


def test_a_scalar_applies_to_each_component_on_its_own():
    values = draws({"initial.position": {"sigma": 50}}, "initial.position")
    np.testing.assert_allclose(np.cov(values.T) / 2500, np.eye(3), atol=0.1)


def test_a_correlated_group():
    covariance = np.array([[4, 0, 0, 30], [0, 1, -1, 0], [0, -1, 1, 0], [30, 0, 0, 400]])
    group = {"entry": {"keys": ["initial.velocity", "vehicle.wet_mass"], "covariance": covariance}}
    values = np.column_stack([draws(group, key) for key in group["entry"]["keys"]])
    spread = np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
    np.testing.assert_allclose(np.cov(values.T) / spread, covariance / spread, atol=0.1)
    np.testing.assert_allclose(values.mean(axis=0), [-55, -30, 8, 1905], atol=1)


def relative_velocities(covariance, runs):
    """Return draws of the velocity of `mars`, whose nominal is (−55, −30, 8)."""
    group = {"keys": ["initial.velocity"], "covariance": covariance, "relative": True}
    return draws({"entry": group}, "initial.velocity", runs)


def test_a_relative_covariance_is_that_of_the_ratios_to_the_nominals():
    correlation = np.array([[1, 0.5, 0.8], [0.5, 1, 0.3], [0.8, 0.3, 1]])
    ratios = relative_velocities(1e-4 * correlation, 1000) / [-55, -30, 8]
    np.testing.assert_allclose(np.cov(ratios.T) / 1e-4, correlation, atol=0.12)


@pytest.mark.parametrize("between_the_negative_ones", [0, 0.5])
def test_a_relative_covariance_within_one_sign_draws_as_an_absolute_one(between_the_negative_ones):
    covariance = 1e-4 * np.eye(3)
    covariance[0, 1] = covariance[1, 0] = 1e-4 * between_the_negative_ones
    absolute = covariance * np.outer([55, 30, 8], [55, 30, 8])
    group = {"entry": {"keys": ["initial.velocity"], "covariance": absolute}}
    np.testing.assert_allclose(
        relative_velocities(covariance, 5), draws(group, "initial.velocity", 5), rtol=1e-12
    )


def test_an_attitude_cone_is_uniform_in_solid_angle():
    nominal = [0.8, 0.0, 0.0, 0.6]
    values = draws(
        {"initial.attitude": {"cone_deg": 20}}, "initial.attitude", **{"initial.attitude": nominal}
    )
    nose, least = (turn(nominal).inv() * turn(values)).apply([1, 0, 0]), np.cos(np.radians(20))
    assert stats.kstest(nose[:, 0], stats.uniform(least, 1 - least).cdf).pvalue > 0.01
    assert (
        stats.kstest(
            np.arctan2(nose[:, 1], nose[:, 2]), stats.uniform(-np.pi, 2 * np.pi).cdf
        ).pvalue
        > 0.01
    )


def test_a_choice_of_wind_files_travels_with_the_task():
    for name, speed in (("calm.csv", 0), ("gale.csv", 25)):
        Path(name).write_text(f"height,wind_u,wind_v\n0,{speed},0\n")
    choice = {"plant.wind_file": {"choice": ["calm.csv", "gale.csv"]}}
    assert np.mean(draws(choice, "plant.wind_file") == "gale.csv") == pytest.approx(0.5, abs=0.04)
    scenario = simlab.load("mars", {"dispersions": choice})
    Path("gale.csv").unlink()
    truth, known = Tasks(scenario).make(0, {"plant.wind_file": "gale.csv"}, 0).scenarios()
    assert truth.loaded.wind["gale.csv"].rows == ((0, 25, 0),)
    assert known.loaded.wind == {}


def test_a_draw_depends_only_on_the_seed_the_run_and_the_name():
    mass, speed = {"vehicle.wet_mass": {"sigma": 10}}, {"initial.velocity": {"sigma": 1}}
    alone = draws(mass, "vehicle.wet_mass", 20)
    for others, runs in ((speed | mass, 20), (mass | speed, 50)):
        np.testing.assert_array_equal(draws(others, "vehicle.wet_mass", runs)[:20], alone)
    assert not np.isin(draws(mass, "vehicle.wet_mass", 20, **{"campaign.seed": 2}), alone).any()
    twin = draws({"vehicle.dry_mass": {"sigma": 10}}, "vehicle.dry_mass", 20)
    assert not np.isclose(twin - 1505, alone - 1905).any()


@pytest.mark.parametrize("sampling", ["latin-hypercube", "sobol"])
def test_designs_put_one_run_in_each_stratum(sampling):
    box = {"initial.position": {"min": 0.0, "max": 64.0}}
    values = draws(box, "initial.position", 64, **{"campaign.sampling": sampling})
    assert (np.arange(64) == np.sort(values.astype(int), axis=0).T).all()
    longer = draws(box, "initial.position", 100, **{"campaign.sampling": sampling})
    assert np.array_equal(longer[:64], values) == (sampling == "sobol")


def test_cases_from_a_spreadsheet():
    Path("cases.csv").write_text(
        "My cases\n\nVehicle.Wet_Mass;initial.position.east\n1900,5;10\n1910;-20,25\n"
    )
    settings = {"campaign": {"cases": "cases.csv"}, "dispersions": {}}
    scenario = simlab.load("mars", settings)
    assert scenario.campaign.runs == 2
    assert Sampler(scenario).values(1) == {
        "vehicle.wet_mass": 1910,
        "initial.position": [1500, -20.25, 150],
    }
    with pytest.raises(simlab.InputError, match="2 cases, fewer than"):
        simlab.load("mars", settings | {"campaign.runs": 3})
    Path("cases.csv").write_text("vehicle.wet_mas\n1900\n")
    with pytest.raises(simlab.InputError, match=r"Did you mean vehicle\.wet_mass"):
        simlab.load("mars", settings)


def test_an_impossible_draw_is_reported():
    result = fly_task(Tasks(simlab.load("mars")).make(0, {"vehicle.wet_mass": -3.0}, 0))
    assert result.outcome == "error"
    assert result.reason.startswith("impossible draw: vehicle.wet_mass = -3.0")


def test_what_guidance_is_told():
    told = {
        "plant.thrust_scale": {"sigma": 0.01, "known": True},
        "guidance.latency": {"half_width": 0.1},
    }
    scenario = simlab.load("mars", {"dispersions": told | {"engine.max_thrust": {"sigma": 99}}})
    values = Sampler(scenario).values(0)
    truth, known = Tasks(scenario).make(0, values, 0).scenarios()
    assert known.plant.thrust_scale == truth.plant.thrust_scale == values["plant.thrust_scale"]
    assert known.guidance.latency == values["guidance.latency"]
    assert known.engine.max_thrust == 13260 != truth.engine.max_thrust
