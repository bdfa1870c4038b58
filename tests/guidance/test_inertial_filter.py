"""The navigation filter: its covariance against closed forms and against its own errors."""

import math

import numpy as np
import pytest
from scipy.stats import chi2
from support import on_a_stand, turn

import simlab
from simlab.flight.runs import conditions_of
from simlab.flight.scheduler import _Scheduler

G0 = 9.80665


class Hover:
    """Gives the weight of `on_a_stand`, whatever the estimate."""

    def __init__(self, scenario):
        pass

    def update(self, estimate):
        return simlab.actuate(0.0, [1000 * G0, 0, 0]) if estimate.time == 0 else None


class Weave(Hover):
    """Leans to and fro by about 20°, and changes its thrust."""

    def update(self, estimate):
        times = np.linspace(0, 10, 101)
        thrust = [1e4 + 3e3 * np.sin(times), 400 * np.cos(1.5 * times), 500 * np.cos(2 * times)]
        return simlab.actuate(times, np.transpose(thrust)) if estimate.time == 0 else None


def hovering(duration, imu, run=None, **sensors):
    scenario = on_a_stand(
        initial={"position": [100.0, 0, 0], "attitude": [1.0, 0, 0, 0], "thrust": 1000 * G0},
        guidance={"control_period": 0.1, "estimation": False, "period": 100.0},
        plant={"time_limit": float(duration)},
        sensors={"imu": {"rate": 50.0} | imu, **sensors},
    )
    return simlab.fly(scenario, Hover, run)


@pytest.mark.parametrize(
    ("imu", "drift"),
    [
        ({"accelerometer_bias": 1e-3 * G0}, 17.652),  # b t² / 2
        ({"gyro_bias_deg": 1 / 3600}, 1.7116),  # g b t³ / 6
        ({"gyro_noise_deg": 0.15 / 60}, 2.668),  # g N t^2.5 / √20
        ({"accelerometer_noise": 0.07 / 60}, 0.3130),  # N t^1.5 / √3
    ],
)
def test_unaided_for_a_minute_its_sigma_is_the_closed_form(imu, drift):
    assert hovering(60, imu)["estimated_position_sigma"][-1, 1] == pytest.approx(drift, rel=2e-3)


def test_a_bias_moves_the_solution_by_half_of_itself_times_the_time_squared():
    end = hovering(60, {"accelerometer_bias": 0.01}).isel(time=-1)
    bias = end["imu_acceleration"].values - [G0, 0, 0]
    assert (end["estimated_position"] - end["position"]).values == pytest.approx(bias * 60**2 / 2)


def test_with_fixes_it_settles_where_the_riccati_equation_does():
    fix = {"rate": 10.0, "position_sigma": 1.0, "velocity_sigma": 1e6}
    end = hovering(80, {"accelerometer_noise": 0.01}, fix=fix).isel(time=-1)
    assert end["estimated_position_sigma"][0] == pytest.approx(0.15759, rel=1e-3)
    assert end["estimated_velocity_sigma"][0] == pytest.approx(0.028112, rel=1e-3)


def weaving(**changes):
    imu = {
        "rate": 100.0,
        "position": [1.5, 0.2, -0.1],
        "gyro_noise_deg": 0.014,
        "gyro_bias_deg": 0.05,
    }
    imu |= {"accelerometer_noise": 0.002, "accelerometer_bias": 0.03, "scale_error": 1e-3}
    fix = {
        "rate": 4.0,
        "position": [2.0, -0.5, 0],
        "delay": 0.33,
        "position_sigma": 0.2,
        "velocity_sigma": 0.05,
        "range_share": 0.002,
    }
    altimeter = {"rate": 15.0, "position": [-1.5, 0.3, 0], "delay": 0.04, "sigma": 0.1}
    on_a_stand(
        initial={
            "position": [100.0, 60, 0],
            "velocity": [-5.0, -8, 0],
            "attitude": [1.0, 0, 0, 0],
            "thrust": 1e4,
        },
        guidance={"control_period": 0.05, "estimation": False, "period": 100.0},
        plant={"time_limit": 6.0},
        navigation={
            "position_sigma": 1.0,
            "velocity_sigma": 0.2,
            "attitude_sigma_deg": 0.5,
            "rate_sigma_deg": 0.2,
        },
        legs={
            "count": 4,
            "radius": 2.0,
            "height": 2.0,
            "stiffness": 1e5,
            "damping": 1e3,
            "friction": 1.0,
        },
        ground={"slope_deg": [1.0, 0]},
        sensors={"imu": imu, "fix": fix, "altimeter": altimeter},
        dispersions={"ground.slope_deg": {"sigma": 2.0}},
    )
    return simlab.load("stand.toml", changes)


def errors_at_the_end(scenario, run):
    """The errors of the position, the velocity and the attitude, and the filter."""
    scheduler = _Scheduler(*conditions_of(scenario, run))
    scheduler.run(Weave)
    truth, found = scheduler.data.state, scheduler.autopilot.estimate
    turned = (turn(truth.attitude) * turn(found.attitude).inv()).as_rotvec()
    moved = np.subtract((*truth.position, *truth.velocity), (*found.position, *found.velocity))
    return np.append(moved, turned), scheduler.computer.filter


def mean_squared_error(scenario, runs):
    """The mean of eᵀ P⁻¹ e over the nine states."""
    ends = [errors_at_the_end(scenario, run) for run in range(runs)]
    return np.mean([e @ np.linalg.solve(each.solution_covariance, e) for e, each in ends])


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {
            "sensors.fix.outlier_share": 0.1,
            "sensors.altimeter.outlier_share": 0.1,
            "sensors.fix.outage": [3, 5],
        },
    ],
    ids=["late samples", "outliers and an outage"],
)
def test_its_covariance_is_honest(changes):
    low, high = chi2.ppf([0.025, 0.975], 900) / 100
    assert (low, high) == pytest.approx((8.19, 9.85), abs=0.005)
    assert low < mean_squared_error(weaving(**changes), 100) < high


def test_it_counts_the_outliers_that_it_rejects_and_learns_the_slope():
    scenario = weaving(**{"sensors.altimeter.outlier_share": 0.2})
    _, found = errors_at_the_end(scenario, 1)
    assert 10 < found.rejected < 30  # of 89 ranges
    assert errors_at_the_end(weaving(), 1)[1].rejected == 0
    true = conditions_of(scenario, 1)[0].ground.slope_deg[0]
    assert abs(true - 1) > 0.5 and 1 + math.degrees(found.constants[21]) == pytest.approx(
        true, abs=0.2
    )


def test_after_a_jump_that_it_was_not_told_of_it_believes_the_fixes_again():
    scenario = weaving(
        **{"dispersions.navigation.position_sigma": {"choice": [50.0]}, "plant.time_limit": 8}
    )
    errors, found = errors_at_the_end(scenario, 0)
    assert found.rejected >= 5 and np.linalg.norm(errors[:3]) < 1


def test_it_goes_by_the_times_of_the_samples_and_not_by_the_stated_rate():
    errors, _ = errors_at_the_end(
        weaving(**{"dispersions.sensors.imu.rate": {"choice": [77.0]}}), 0
    )
    assert np.linalg.norm(errors[:3]) < 0.5


def test_a_law_needs_an_imu():
    with pytest.raises(simlab.InputError, match=r"needs sensors\.imu"):
        simlab.fly(on_a_stand(sensors={"fix": {"rate": 1.0}}))
