"""Each effect in the truth, against a hand calculation."""

from pathlib import Path

import numpy as np
import pytest
from support import PERFECT, QUICK, flown, turn

import simlab

G, MASS, EXHAUST = 3.7114, 1905.0, 225 * 9.80665
STILL = PERFECT | {"initial.position": [1000, 0, 0], "initial.velocity": [0, 0, 0]}
VACUUM = STILL | {"environment.density": 0}
UP, OFF = (8000.0, 0.0, 0.0), (0.0, 0.0, 0.0)


def step(settings, span, command=UP, setting=UP):
    """Hold a command, from an engine that is already at `setting`. Return the time, the state, the
    thrust and whether the flight is over."""
    sim = simlab.Simulation(simlab.load("mars", {"guidance.control_period": 0.02} | settings))
    if command != setting:
        sim.step(simlab.Controls(setting), 1e-12)
    sim.step(simlab.Controls(command, lit=command != OFF), span)
    return sim.state.time, sim.state, sim.state.thrust, sim.done


def test_thrust_scale():
    _, x, _, _ = step(VACUUM | {"plant.thrust_scale": 0.9}, 5.0)
    assert x.mass == pytest.approx(MASS - 7200 * 5 / EXHAUST)
    assert x.velocity[0] == pytest.approx(EXHAUST * np.log(MASS / x.mass) - 5 * G)


def test_misalignment_makes_a_torque():
    spin = 1.2 * 8000 * np.sin(np.radians(0.5)) / 1900 * 0.1
    assert step(VACUUM | {"plant.misalignment_deg": [0.5, 0]}, 0.1)[1].rate == pytest.approx(
        (0, -spin, 0)
    )
    assert step(VACUUM | {"plant.misalignment_deg": [0, 0.5]}, 0.1)[1].rate == pytest.approx(
        (0, 0, -spin)
    )


def test_actuator_lag():
    _, x, setting, _ = step(VACUUM | {"plant.actuator_lag": 0.2}, 0.2, (12000.0, 0.0, 0.0))
    assert setting[0] == pytest.approx(12000 - 4000 / np.e)
    assert (MASS - x.mass) * EXHAUST == pytest.approx(12000 * 0.2 - 4000 * 0.2 * (1 - 1 / np.e))


def test_gimbal_rate_limit():
    _, _, setting, _ = step(VACUUM | {"plant.max_gimbal_rate_deg": 10}, 0.3, (8000.0, 1500.0, 0.0))
    assert np.degrees(np.arctan2(setting[1], setting[0])) == pytest.approx(3.0)


def test_the_truth_has_the_engines_gimbal_rate_unless_it_has_its_own():
    for settings, degrees in (({}, 6.0), ({"plant.max_gimbal_rate_deg": 30}, 9.0)):
        rates = VACUUM | {"engine.max_gimbal_rate_deg": 20} | settings
        setting = step(rates, 0.3, (8000.0, 1500.0, 0.0))[2]
        assert np.degrees(np.arctan2(setting[1], setting[0])) == pytest.approx(degrees)


@pytest.mark.parametrize(("command", "slope"), [(12000.0, 2000.0), (5000.0, -2000.0)])
def test_throttle_rate_limit(command, slope):
    _, x, setting, _ = step(VACUUM | {"engine.max_throttle_rate": 2000}, 0.5, (command, 0.0, 0.0))
    assert setting[0] == pytest.approx(8000 + 0.5 * slope)
    assert (MASS - x.mass) * EXHAUST == pytest.approx(8000 * 0.5 + slope * 0.5**2 / 2)


GROUNDED = VACUUM | {"initial.position": [0, 30, 0]}


def test_the_ground_holds_a_vehicle_until_it_has_burned_itself_light_enough():
    thrust = (7000.0, 0.0, 0.0)
    lifts_at = (MASS - 7000 / G) * EXHAUST / 7000
    time, x, _, done = step(GROUNDED, lifts_at - 0.05, thrust, thrust)
    assert (done, *x.position, *x.velocity) == (False, 0, 30, 0, 0, 0, 0)
    assert x.mass == pytest.approx(MASS - 7000 * time / EXHAUST)
    _, x, _, done = step(GROUNDED, lifts_at + 2, thrust, thrust)
    assert not done
    assert x.velocity[0] == pytest.approx(EXHAUST * np.log(7000 / G / x.mass) - 2 * G, rel=1e-3)


def test_a_grounded_vehicle_is_not_turned_by_its_gimbal():
    thrust = (6000.0, 500.0, 0.0)
    x = step(GROUNDED, 1.0, thrust, thrust)[1]
    assert (*x.attitude, *x.rate) == (1, 0, 0, 0, 0, 0, 0)


def test_only_a_later_contact_is_a_touchdown():
    time, _, _, done = step(GROUNDED | {"initial.velocity": [5, 0, 0]}, 60.0, OFF, OFF)
    assert (done, time) == (True, pytest.approx(10 / G))


def test_saturation():
    _, _, setting, _ = step(VACUUM, 0.01, (3e4, 0.0, 3e4))
    assert setting == pytest.approx(
        13260 * np.array([np.cos(np.radians(15)), 0, np.sin(np.radians(15))])
    )
    assert step(VACUUM, 0.01, (10.0, 0.0, 0.0))[2] == pytest.approx((4972, 0, 0))


def side_force(settings):
    """On a vehicle at rest, over an instant."""
    return np.array(step(STILL | settings, 1e-5, OFF, OFF)[1].velocity[1:]) * MASS / 1e-5


def test_mean_wind_and_density_with_height():
    force = 0.5 * 0.02 * 8 * 1.2 * 50 * np.array([30, -40])
    assert side_force({"environment.wind": [0, 30, -40]}) == pytest.approx(force, rel=1e-4)
    thin = {"environment.wind": [0, 30, -40], "plant.density_scale_height": 500}
    assert side_force(thin) == pytest.approx(force * np.exp(-2), rel=1e-4)


def test_wind_profile_above_a_raised_pad():
    Path("wind.csv").write_text("height,wind_u,wind_v\n0,0,0\n1000,10,0\n2000,30,0\n")
    settings = {
        "plant.wind_file": "wind.csv",
        "plant.pad_altitude": 250,
        "environment.wind": [0, 5, 0],
    }
    assert side_force(settings) == pytest.approx([0.096 * 20**2, 0], rel=1e-4)
    above = settings | {"initial.position": [5000, 0, 0]}
    assert side_force(above) == pytest.approx([0.096 * 35**2, 0], rel=1e-4)


def test_terminal_speed():
    _, x, _, _ = step(STILL | {"environment.density": 2.0}, 10.0, OFF, OFF)
    terminal = np.sqrt(MASS * G / 8.0)
    assert x.velocity[0] == pytest.approx(-terminal * np.tanh(G * 10 / terminal))


def test_touchdown_instant():
    time, x, _, done = step(VACUUM, 60.0, OFF, OFF)
    assert done
    assert time == pytest.approx(np.sqrt(2000 / G), abs=1e-10)
    assert abs(x.position[0]) < 1e-9


def test_the_engine_stops_with_the_propellant():
    _, x, thrust, _ = step(VACUUM | {"vehicle.dry_mass": 1895}, 10.0)
    assert (x.mass, *thrust) == pytest.approx((1895, 0, 0, 0))
    assert x.velocity[0] == pytest.approx(EXHAUST * np.log(MASS / 1895) - 10 * G)
    hover = {
        "guidance.law": "own_laws:Steady",
        "guidance.options": {"up": G},
        "vehicle.dry_mass": 1895,
    }
    flight = flown("mars", VACUUM | hover)
    assert flight.attrs["outcome"] == "out_of_propellant"
    assert float(flight["mass"][-1]) == pytest.approx(1895)
    assert float(flight["velocity"][-1, 0]) == pytest.approx(-np.sqrt(2000 * G), rel=1e-3)
    assert np.isnan(flight["miss_distance"])


def test_gusts_and_sensor_errors_have_their_spread_and_memory():
    settings = {
        "plant.gust_sigma": [0.5, 2, 3],
        "plant.time_limit": 1e5,
        "guidance.control_period": 0.5,
        "initial.position": [0, 30, 0],
        "initial.velocity": [0, 0, 0],
    }
    sim = simlab.Simulation(simlab.load("mars", settings))
    for _ in range(80_000):
        sim.step(simlab.Controls(OFF, lit=False), 0.5)
    still = sim.result()
    errors = np.column_stack(
        [
            still["wind"],
            still["estimated_position"] - still["position"],
            still["estimated_velocity"],
            np.degrees(turn(still["estimated_attitude"]).as_rotvec()),
            still["estimated_rate_deg"],
        ]
    )
    sigma = np.repeat([0.2, 0.03, 0.05, 0.02], 3)
    np.testing.assert_allclose(errors.std(axis=0), [0.5, 2, 3, *sigma], rtol=0.04)
    after_two = (errors[4:] * errors[:-4]).mean(axis=0) / errors.var(axis=0)
    np.testing.assert_allclose(after_two, [np.exp(-1)] * 3 + [np.exp(-2 / 5)] * 12, atol=0.03)


def test_gusts_reach_the_vehicle_and_depend_on_the_seed_alone(mars_flight):
    assert 1 < mars_flight["wind"].std() < 3
    other_law, other_seed = flown("mars", QUICK), flown("mars", {"campaign.seed": 2})
    ticks = np.intersect1d(other_law["time"], mars_flight["time"])
    assert len(ticks) > 100
    np.testing.assert_array_equal(
        other_law["wind"].sel(time=ticks), mars_flight["wind"].sel(time=ticks)
    )
    assert not np.allclose(other_seed["wind"][0], mars_flight["wind"][0])


def test_the_coast_is_flown_through_the_air():
    flight = simlab.fly("paper-flight")
    coasting = flight.isel(time=flight["thrust_magnitude"].values == 0)
    end, time = coasting.isel(time=-1), float(coasting["time"][-1])
    assert time > 0.3
    assert end["mass"] == 2.0
    drag = turn(coasting["attitude"]).apply(coasting["aero_force"].values) / 2.0
    slowed = np.trapezoid(drag, coasting["time"], axis=0)
    assert np.linalg.norm(slowed) > 0.2
    np.testing.assert_allclose(
        end["velocity"], slowed + np.array([-0.5 - time, -2.5, 0.25]), atol=1e-3
    )


@pytest.mark.parametrize("name", ["mars", "booster"])
def test_halving_the_step_keeps_the_touchdown(name):
    usual = {"guidance.control_period": 0.04, "plant.max_gimbal_rate_deg": 30}
    coarse, fine = (
        flown(name, usual | {"plant.step": step}).isel(time=-1) for step in (0.02, 0.01)
    )
    assert not np.array_equal(coarse["position"], fine["position"])
    np.testing.assert_allclose(coarse["position"], fine["position"], atol=0.01)
    np.testing.assert_allclose(coarse["velocity"], fine["velocity"], atol=0.005)
    assert abs(coarse["tilt_deg"] - fine["tilt_deg"]) < 0.02
    assert float(coarse["propellant_used"]) == pytest.approx(
        float(fine["propellant_used"]), rel=1e-3
    )
