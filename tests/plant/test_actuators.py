"""The gimbal, the throttle, the start-up, clusters and pulsed thrusters, against closed forms."""

import math

import numpy as np
import pytest
from support import ENGINE_OFF, on_a_stand, stepped

import simlab
from simlab import Controls

G0, T = 9.80665, 1e4
HEAVY = {"inertia": [1e9, 1e9, 1e9]}  # so that it does not turn


def aimed(degrees, thrust=T):
    angle = math.radians(degrees)
    return Controls([thrust * math.cos(angle), thrust * math.sin(angle), 0])


def servo(engine=(), **keys):
    gimbal = {"frequency": 4.0, "damping": 0.7} | keys
    return on_a_stand(vehicle=HEAVY, engine=dict(engine), gimbal=gimbal)


def deflection(flight):
    return np.degrees(np.arctan2(flight["thrust"][:, 1], flight["thrust"][:, 0])).values


@pytest.mark.parametrize("delay", [0.0, 0.0237])
def test_the_servo_follows_the_step_response_of_a_second_order_system(delay):
    flight = stepped(servo(delay=delay), aimed(2), 0.5, 0.01)
    since, frequency = np.maximum(flight["time"].values - delay, 0), 8 * np.pi
    damped = frequency * math.sqrt(1 - 0.7**2)
    ringing = np.cos(damped * since) + 0.7 * frequency / damped * np.sin(damped * since)
    expected = 2 * (1 - np.exp(-0.7 * frequency * since) * ringing)
    assert deflection(flight) == pytest.approx(expected, abs=1e-4)
    assert expected.max() == pytest.approx(2 * 1.04599, rel=1e-3)


def test_a_sine_of_one_hertz_lags_by_the_servos_phase():
    dt = 0.002  # each command is that of the middle of its step
    flight = stepped(servo(), lambda t: aimed(math.sin(2 * math.pi * (t + dt / 2))), 3, dt)
    time, angle = flight["time"].values[-500:], deflection(flight)[-500:]
    response = 2j * np.mean(angle * np.exp(-2j * np.pi * time))
    assert abs(response) == pytest.approx(0.99930, abs=2e-5)
    assert np.degrees(np.angle(response)) == pytest.approx(-20.472, abs=2e-3)


def test_the_servo_keeps_to_its_stop_and_its_rate_limit_and_does_not_wind_up():
    slow = servo({"max_gimbal_deg": 5.0, "max_gimbal_rate_deg": 20.0}, damping=0.2)
    angle = deflection(stepped(slow, lambda t: aimed(30 if t < 0.5 else -30), 1.2))
    rates = np.diff(angle) / 0.01
    assert (angle.max(), angle.min()) == pytest.approx((5, -5), abs=1e-6)
    assert abs(rates).max() == pytest.approx(20, abs=0.01)
    assert rates[52] == pytest.approx(-20, abs=0.01)


def test_backlash_leaves_the_nozzle_half_its_width_behind_in_each_direction():
    loose = servo(damping=1.0, backlash_deg=0.4)
    angle = deflection(stepped(loose, lambda t: aimed([2, 1.7, 1][int(t)]), 3))
    assert angle[[100, 200, 300]] == pytest.approx([1.8, 1.8, 1.2], abs=1e-6)


def test_a_stiff_servo_shortens_the_step_and_an_absurd_one_is_refused():
    assert deflection(stepped(servo(frequency=800.0), aimed(2), 0.1, 0.1))[-1] == pytest.approx(2)
    with pytest.raises(simlab.InputError, match=r"gimbal\.frequency needs an integration step"):
        simlab.Simulation(servo(frequency=1e9))


def test_the_throttle_has_its_own_delay_and_lag_and_leaves_the_gimbal_alone():
    scenario = on_a_stand(vehicle=HEAVY, throttle={"lag": 0.15, "delay": 0.033})
    flight = stepped(scenario, lambda t: aimed(0) if t < 0.1 else aimed(3, 2 * T), 1)
    since = np.maximum(flight["time"].values - 0.133, 0)
    assert flight["thrust_magnitude"].values == pytest.approx(T * (2 - np.exp(-since / 0.15)))
    assert deflection(flight)[11] == pytest.approx(3)


def test_the_throttles_rate_limit_and_range_hold():
    engine = {"max_throttle_rate": 5e4, "max_thrust": 2.5e4}
    scenario = on_a_stand(engine=engine, throttle={"delay": 0.02}, initial={"thrust": T})
    flight = stepped(scenario, aimed(0, 9e4), 0.5)
    expected = np.clip(T + 5e4 * (flight["time"].values - 0.02), T, 2.5e4)
    assert flight["thrust_magnitude"].values == pytest.approx(expected)


def test_the_stopping_distance_with_a_start_up():
    """v D + g D²/2 + (v + g D)²/2(a − g) − a τ²/2, for D = t_d + τ"""
    start = {"velocity": [-150.0, 0.0, 0.0]}
    scenario = on_a_stand(initial=start, ignition={"delay": 0.5, "lag": 0.4})
    flight = stepped(scenario, aimed(0, 3e4), 9, 0.02)
    assert 5e4 - float(flight["position"][:, 0].min()) == pytest.approx(761.18, abs=0.005)


def test_a_shutdown_adds_its_impulse_and_a_relight_needs_a_start():
    def burns(starts):
        ignition = {"delay": 0.21, "lag": 0.05, "shutdown_lag": 0.08, "starts": starts}
        scenario = on_a_stand(environment={"gravity": 0.0}, ignition=ignition)
        return stepped(scenario, lambda t: aimed(0) if t < 1 or 2 < t < 3 else ENGINE_OFF, 5, 0.1)

    once, twice = burns(1), burns(2)
    each = T / 1000 * (1 - 0.21 - 0.05 + 0.08)
    speeds = [float(flight["velocity"][-1, 0]) for flight in (once, twice)]
    assert speeds == pytest.approx([each, 2 * each], rel=1e-6)
    assert once["starts_refused"] == 1 and "ignition.starts" in once.attrs["cautions"]
    assert twice["starts_refused"] == 0 and "cautions" not in twice.attrs


def test_the_thrust_limits_move_with_the_ambient_pressure_and_the_flow_does_not():
    engine = {
        "specific_impulse": 300.0,
        "min_thrust": T,
        "nozzle_area": 0.1,
        "rated_pressure": 101325.0,
    }
    for command, rated in ((1e6, 4e4), (1.0, T)):
        scenario = on_a_stand(
            engine=engine,
            environment={"atmosphere": "standard"},
            initial={"position": [11019.1, 0.0, 0.0]},  # where the pressure is 22,632 Pa
        )
        flight = stepped(scenario, aimed(0, command), 0.1)
        assert flight["thrust_magnitude"][1] == pytest.approx(
            rated + 0.1 * (101325 - 22632), abs=0.2
        )
        assert 1000 - flight["mass"][-1] == pytest.approx(
            0.1 * (rated + 10132.5) / 300 / G0, rel=1e-5
        )
        assert flight["margin_min_thrust"] >= 0 and flight["margin_max_thrust"] >= 0


SQUARE = [[0.5, 0.5], [-0.5, 0.5], [-0.5, -0.5], [0.5, -0.5]]


def test_a_symmetric_cluster_flies_as_one_engine():
    def controls(t):
        return Controls([T, 300 * math.sin(3 * t), 200])

    one = stepped(on_a_stand(), controls, 2)
    four = stepped(on_a_stand(cluster={"positions": SQUARE}), controls, 2)
    for name in ("position", "attitude"):
        assert four[name].values == pytest.approx(one[name].values, abs=1e-9)
    assert four["cluster_thrust_of_each"].sum("engine").values == pytest.approx(
        one["thrust_magnitude"].values
    )


def test_with_one_engine_out_the_rest_trim_along_the_line_through_their_centroid():
    failure = {"time": 0.0, "thrust_scale": 0.0, "engine": 0}
    scenario = on_a_stand(cluster={"positions": SQUARE}, failure=failure)
    through = np.array([2.0, 1 / 6, 1 / 6])  # from that centroid to the centre of mass
    flight = stepped(scenario, Controls(T * through / np.linalg.norm(through)), 1)
    assert abs(flight["rate_deg"]).max() < 1e-9
    assert flight["thrust_magnitude"][-1] == pytest.approx(0.75 * T)
    untrimmed = stepped(scenario, aimed(0), 0.1)
    assert np.radians(untrimmed["rate_deg"][-1].values) == pytest.approx(
        0.1 * T / 8 / 2000 * np.array([0, -1, 1])
    )


def test_throttling_apart_gives_the_torque_and_uses_up_thrust_range():
    cluster = {"positions": SQUARE, "differential": True}
    scenario = on_a_stand(engine={"max_gimbal_deg": 0.0, "min_thrust": 8e3}, cluster=cluster)
    for thrust, expected in ((2e4, 2e4), (4e4, 4e4 - 3000), (8e3, 8e3 + 3000)):
        flight = stepped(scenario, Controls([thrust, 0, 0], [0, 1000, -500]), 0.1)
        assert np.radians(flight["rate_deg"][-1].values) == pytest.approx([0, 0.05, -0.025])
        assert flight["thrust_magnitude"][-1] == pytest.approx(expected)
    each = stepped(scenario, Controls([2e4, 0, 0], [0, 1e6, 1e5]), 0.1)["cluster_thrust_of_each"][
        -1
    ]
    assert (each.min(), each.max()) == pytest.approx((2e3, 1e4))


def pulsed(**keys):
    rcs = {"max_torque": 100.0, "min_pulse": 0.05} | keys
    return on_a_stand(engine={"specific_impulse": 300.0}, rcs=rcs)


@pytest.mark.parametrize("duty", [0.07, -0.4, 0.85])
def test_pulses_are_whole_and_long_enough_and_give_the_commanded_impulse(duty):
    controls = Controls([0, 0, 0], [100 * duty, 0, 0], lit=False)
    flight = stepped(pulsed(), controls, 3, 0.002)
    torque = flight["torque"].values[:, 0]
    assert set(torque) == {0, math.copysign(100, duty)}
    assert np.diff(flight["time"].values[1:][np.diff(torque) != 0]).min() > 0.05 - 0.0021
    impulse = 400 * np.radians(flight["rate_deg"].values[:, 0])
    assert abs(impulse - 100 * duty * flight["time"].values).max() <= 100 * 0.05
    coarse = stepped(pulsed(), controls, 3, 1.5)
    assert coarse["rate_deg"][-1, 0] == pytest.approx(float(flight["rate_deg"][-1, 0]), rel=1e-5)


def test_a_short_command_gives_one_least_pulse():
    def tap(t):
        return Controls([0, 0, 0], [100 * (0.013 < t < 0.019), 0, 0], lit=False)

    flight = stepped(pulsed(), tap, 0.3, 0.002)
    assert 400 * np.radians(flight["rate_deg"][-1, 0]) == pytest.approx(100 * 0.05)


def test_the_thrusters_own_tank_runs_dry_and_spares_the_engines():
    scenario = pulsed(specific_impulse=60.0, arm=1.0, propellant=0.2)
    flight = stepped(scenario, Controls([0, 0, 0], [100, 0, 0], lit=False), 2, 0.1)
    assert 400 * np.radians(flight["rate_deg"][-1, 0]) == pytest.approx(0.2 * 60 * G0)
    assert flight["mass"][-1] == pytest.approx(999.8) and flight["rcs_propellant_left"] == 0
    assert "emptied the thrusters' tank" in flight.attrs["cautions"]
    burning = stepped(scenario, Controls([4e4, 0, 0], [100, 0, 0]), 40, 0.5)
    assert burning.attrs["outcome"] == "out_of_propellant"
    assert burning["mass"][-1] == pytest.approx(500 - 0.2)
