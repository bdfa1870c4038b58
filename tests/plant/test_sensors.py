"""What the IMU, the fix and the altimeter read, and when."""

import math

import numpy as np
import pytest
from support import ENGINE_OFF, on_a_stand, turn

import simlab

G0 = 9.80665


def readings_of(scenario, controls, count, dt, run=None):
    sim = simlab.Simulation(scenario)
    sim.reset(run)
    return [(sim.step(controls, dt), sim.state) for _ in range(count)]


def test_an_accelerometer_reads_g_at_rest_and_nothing_in_free_fall():
    imu = {"imu": {"rate": 100.0}}
    legs = {
        "count": 3,
        "radius": 2.0,
        "height": 2.0,
        "stiffness": 1e5,
        "damping": 1e3,
        "friction": 1.0,
    }
    on_the_pad = {"position": [0.0, 50, 0]}
    for tables, expected in (
        ({}, 0),
        ({"initial": on_the_pad}, G0),
        ({"initial": on_the_pad, "legs": legs}, G0),
    ):
        ((readings, _),) = readings_of(on_a_stand(sensors=imu, **tables), ENGINE_OFF, 1, 0.1)
        assert readings.imu.acceleration == pytest.approx([expected, 0, 0], abs=1e-9)
        assert (readings.navigation, readings.fix, readings.altimeter) == (None, None, None)


def test_an_imu_away_from_the_centre_of_mass_reads_the_acceleration_of_its_own_place():
    place, dt = np.array([3.0, -0.5, 0.8]), 0.001
    scenario = on_a_stand(
        initial={"rate_deg": [40.0, -20, 30]},
        sensors={"imu": {"rate": 1 / dt, "position": place.tolist()}},
    )
    before, (readings, state), after = readings_of(
        scenario, simlab.Controls([1e4, 500, -300]), 3, dt
    )
    first, last = (
        s.velocity + turn(s.attitude).apply(np.cross(s.rate, place)) for _, s in (before, after)
    )
    expected = turn(state.attitude).inv().apply((last - first) / (2 * dt) + [G0, 0, 0])
    assert readings.imu.acceleration == pytest.approx(expected, abs=1e-5)
    assert readings.imu.rate == pytest.approx(state.rate)


def test_the_imus_noise_is_a_density_and_its_bias_and_scale_are_drawn_once_a_run():
    noisy = {"rate": 400.0, "gyro_noise_deg": 0.014, "accelerometer_noise": 0.002}
    samples = [
        each.imu
        for each, _ in readings_of(on_a_stand(sensors={"imu": noisy}), ENGINE_OFF, 3000, 1 / 400)
    ]
    assert np.std([each.rate for each in samples]) == pytest.approx(
        math.radians(0.014) * 20, rel=0.03
    )
    assert np.std([each.acceleration for each in samples]) == pytest.approx(0.002 * 20, rel=0.03)
    biased = {"rate": 10.0, "accelerometer_bias": 0.03, "scale_error": 0.01}
    scenario, errors = on_a_stand(sensors={"imu": biased}), []
    for run in range(100):
        first, second = readings_of(scenario, simlab.Controls([1e4, 0, 0]), 2, 0.1, run)
        assert first[0].imu.acceleration == pytest.approx(second[0].imu.acceleration)
        errors.append(first[0].imu.acceleration - [10, 0, 0])
    assert np.std(errors, axis=0) == pytest.approx([math.hypot(0.03, 0.1), 0.03, 0.03], rel=0.2)


def test_a_gyro_beyond_its_full_scale_says_so():
    scenario = on_a_stand(
        initial={"rate_deg": [50.0, 0, 0]}, sensors={"imu": {"rate": 100.0, "max_rate_deg": 30.0}}
    )
    sim = simlab.Simulation(scenario)
    assert np.degrees(sim.step(ENGINE_OFF, 1).imu.rate) == pytest.approx([30, 0, 0])
    assert "IMU at its full scale, for 1 s" in sim.result().attrs["cautions"]


def test_a_fix_is_of_its_antenna_and_arrives_late_but_not_in_an_outage():
    fix = {"rate": 8.0, "position": [2.0, 1.0, 0.0], "delay": 0.2, "outage": [0.6, 0.8]}
    scenario = on_a_stand(initial={"rate_deg": [90.0, 0, 0]}, sensors={"fix": fix})
    for readings, _ in readings_of(scenario, ENGINE_OFF, 40, 0.031):
        t = math.floor((readings.time - 0.2) * 8) / 8
        assert readings.fix.valid == (t >= 0 and not 0.6 <= t < 0.8)
        assert readings.fix.time == t or t < 0
        if not readings.fix.valid:
            assert np.isnan(readings.fix.position).all()
            continue
        cos, sin = math.cos(math.pi / 2 * t), math.sin(math.pi / 2 * t)
        assert readings.fix.position == pytest.approx([5e4 + 2 - G0 * t**2 / 2, cos, sin], abs=1e-8)
        assert readings.fix.velocity == pytest.approx(
            [-G0 * t, -math.pi / 2 * sin, math.pi / 2 * cos], abs=1e-8
        )


def test_a_fix_has_its_stated_errors_and_outliers_whatever_the_step():
    fix = {
        "rate": 100.0,
        "position_sigma": 3.0,
        "range_share": 8e-5,
        "velocity_sigma": 0.2,
        "outlier_share": 0.1,
        "outlier_sigma": 1e5,
    }
    scenario = on_a_stand(environment={"gravity": 0.0}, sensors={"fix": fix})
    samples = [each.fix for each, _ in readings_of(scenario, ENGINE_OFF, 2000, 0.01)]
    errors = np.array([each.position for each in samples]) - [5e4, 0, 0]
    wild = np.linalg.norm(errors, axis=1) > 100
    assert (wild.mean(), errors[~wild].std()) == pytest.approx((0.1, 5), rel=0.1)
    assert np.std([each.velocity for each in samples]) == pytest.approx(0.2, rel=0.03)
    assert (
        readings_of(scenario, ENGINE_OFF, 1, 20)[0][0].fix.position == samples[-1].position
    ).all()


@pytest.mark.parametrize(
    ("limits", "valid"),
    [({}, True), ({"max_range": 100.0}, False), ({"max_tilt_deg": 19.0}, False)],
)
def test_an_altimeter_measures_along_the_body_to_the_sloping_ground(limits, valid):
    tilt, slope = math.radians(20), math.radians(5)
    scenario = on_a_stand(
        initial={"position": [100.0, 30, 0], "pointing": [math.cos(tilt), math.sin(tilt), 0]},
        legs={
            "count": 4,
            "radius": 2.0,
            "height": 3.0,
            "stiffness": 1e5,
            "damping": 1e3,
            "friction": 1.0,
        },
        ground={"slope_deg": [5.0, 0]},
        sensors={"altimeter": {"rate": 10.0, "position": [-2.0, 0, 0], **limits}},
    )
    readings = simlab.Simulation(scenario).reset()
    assert readings.altimeter.valid == valid and readings.navigation.position[0] == 100
    if valid:
        along = readings.altimeter.range + 2
        assert 100 - along * math.cos(tilt) == pytest.approx(
            -3 + math.tan(slope) * (30 - along * math.sin(tilt))
        )
