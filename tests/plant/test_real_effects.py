"""Thrusters, shifting mass, real air, a loss of thrust and navigation, against closed forms."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import RegularGridInterpolator
from support import QUICK, flown, scripted, turn

import simlab
from simlab.model.aero_table import ROUNDING, coefficients, grid_of
from simlab.model.atmosphere import standard_air
from simlab.scenario.files import SHIPPED
from simlab.scenario.schema import aero_table

G, MASS, EXHAUST = 3.7114, 1905.0, 225 * 9.80665
UP = [8000.0, 0.0, 0.0]


def for_a_time(seconds, settings, thrust=UP, torque=None):
    still = {"initial.position": [1000, 0, 0], "initial.velocity": [0, 0, 0]}
    vacuum = {"environment.density": 0, "plant.time_limit": seconds}
    return scripted("mars", still | vacuum | settings, 0.0, thrust, torque)


def last(flight, name):
    return flight[name].values[-1]


@pytest.mark.parametrize(("axis", "inertia"), [(0, 2400), (1, 1900), (2, 1900)])
def test_a_torque_saturates_on_its_own_axis_and_turns_the_vehicle(axis, inertia):
    most = [10, 20, 30]
    flight = for_a_time(2, {"rcs.max_torque": most}, torque=-100 * np.eye(3)[axis])
    expected = -most[axis] * 2 / inertia * np.eye(3)[axis]
    np.testing.assert_allclose(np.radians(last(flight, "rate_deg")), expected, atol=1e-12)
    assert last(flight, "mass") == pytest.approx(MASS - 16000 / EXHAUST, rel=1e-12)
    assert (flight["torque_saturated"], flight["margin_torque"]) == (pytest.approx(1), 0)


@pytest.mark.parametrize(("given", "arm"), [({}, 1.2), ({"arm": 2.0}, 2.0)])
def test_thrusters_burn_for_each_axis(given, arm):
    rcs = {"max_torque": 50, "specific_impulse": 60} | given
    flight = for_a_time(2, {"rcs": rcs}, torque=[10, -20, 30])
    burned = MASS - 16000 / EXHAUST - last(flight, "mass")
    assert burned == pytest.approx(60 / arm * 2 / (60 * 9.80665))


def test_the_torque_has_the_engines_lag():
    settings = {"rcs.max_torque": 50, "plant": {"actuator_lag": 0.5, "time_limit": 1.5}}
    flight = scripted("mars", settings, [0, 1, 1 + 1e-6], UP, [[0, 0, 0], [0, 0, 0], [40, 0, 0]])
    assert last(flight, "torque")[0] == pytest.approx(40 * (1 - 1 / np.e), rel=1e-5)


def test_a_fixed_engine_ignores_a_side_thrust():
    flight = for_a_time(1, {"engine.max_gimbal_deg": 0, "rcs.max_torque": 9}, [6000, 0, 8000])
    np.testing.assert_allclose(last(flight, "thrust"), [10000, 0, 0])
    assert flight["gimbal_saturated"] == 0


def test_a_falling_inertia_and_a_moving_centre_of_mass():
    """With J = J₀ − k t, a torque M gives ω = (M/k) ln(J₀/J). An offset c t gives T c t²/(2 J)."""
    per_second = 8000 / EXHAUST / 400  # of the propellant
    lighter = {"vehicle.dry_inertia": [1200, 1900, 1900], "rcs.max_torque": 50}
    k, flight = 1200 * per_second, for_a_time(20, lighter, torque=[10, 0, 0])
    roll = np.radians(last(flight, "rate_deg")[0])
    assert roll == pytest.approx(10 / k * np.log(2400 / (2400 - 20 * k)), rel=1e-9)
    flight = for_a_time(4, {"vehicle.dry_center_of_mass": [0.3, 0.02, 0]})
    yaw = 8000 * 0.02 * per_second * 4**2 / (2 * 1900)
    np.testing.assert_allclose(np.radians(last(flight, "rate_deg")), [0, 0, yaw], atol=1e-12)


def test_constant_mass():
    flight = for_a_time(
        10, {"engine.specific_impulse": np.inf, "requirements": None, "dispersions": None}
    )
    assert (flight["mass"] == MASS).all()
    assert last(flight, "velocity")[0] == pytest.approx(10 * (8000 / MASS - G))


def test_the_standard_atmosphere_has_the_published_pressures_at_the_bases_of_its_layers():
    for height, pressure in (
        (11e3, 22632.06),
        (20e3, 5474.889),
        (32e3, 868.0187),
        (47e3, 110.9063),
    ):
        altitude = height / (1 - height / 6356766)
        assert standard_air(altitude).pressure == pytest.approx(pressure, rel=1e-6)
    assert standard_air(0.0) == pytest.approx((1.225, 101325, 340.294), rel=1e-5)


def test_drag_and_back_pressure_are_those_of_the_altitude():
    air = {"environment.atmosphere": "standard", "environment.pad_elevation": 4000}
    flight = for_a_time(1e-3, air | {"initial.velocity": [-50, 0, 0], "engine.nozzle_area": 0.1})
    assert float(flight["aero_force"][0, 0]) == pytest.approx(0.73643 / 2 * 8 * 50**2, rel=1e-4)
    assert (MASS - last(flight, "mass")) * EXHAUST / 1e-3 == pytest.approx(8000 + 5404.8, rel=1e-4)


def test_the_truth_is_linear_between_the_rows_of_a_table():
    rows = pd.read_csv(SHIPPED / "booster-aero.csv", comment="#")
    machs, angles = rows["mach"].unique(), rows["angle_of_attack_deg"].unique()
    lookup = RegularGridInterpolator((machs, angles), rows.values[:, 2:].reshape(8, 8, 3))
    flight = simlab.fly("booster-transonic")
    air = turn(flight["attitude"]).inv().apply((flight["velocity"] - flight["wind"]).values)
    ambient = np.array([standard_air(100 + up) for up in flight["position"].values[:, 0]])
    speed, across = np.linalg.norm(air, axis=1), air * [0, 1, 1]
    axial, normal, _ = lookup((speed / ambient[:, 2], flight["angle_of_attack_deg"].values)).T
    per_pressure = axial[:, None] * [1, 0, 0]
    per_pressure -= normal[:, None] * across / np.linalg.norm(across, axis=1, keepdims=True)
    expected = (ambient[:, 0] / 2 * speed**2 * 10.5)[:, None] * per_pressure
    np.testing.assert_allclose(flight["aero_force"], expected, rtol=1e-6, atol=1e-3)
    np.testing.assert_allclose(flight["mach"], speed / ambient[:, 2])
    assert flight["mach"][0] > 1.25
    assert flight["outside_aero_table"] == 0


def test_the_fit_is_smooth_and_near_the_table():
    address = grid_of(aero_table(simlab.load("booster-transonic"))).address
    machs = np.linspace(0, 2.5, 2001)
    linear, fit = (
        np.array([coefficients(address, rounding, mach, 0.1)[0] for mach in machs])
        for rounding in (0.0, ROUNDING)
    )
    assert np.abs(fit / linear - 1).max() < 0.02
    assert np.abs(np.diff(fit, 2)).max() < 0.06 * np.abs(np.diff(linear, 2)).max()


NARROW = "mach,angle_of_attack_deg,axial,normal,center_of_pressure\n0,0,1,0,2\n0,20,1,2,2\n"
NARROW += "0.1,0,2,0,4\n0.1,20,2,4,4\n"


@pytest.mark.parametrize(
    ("speed", "angle", "expected", "outside"),
    [
        (17, 10, (1.5, 1.5, 3), 0),
        (60, 10, (2, 2, 4), 1),
        (17, 50, (1.5, 3, 3), 1),
        (17, 180, (-1.5, 0, 3), 1),
    ],
)
def test_a_tables_force_and_torque_inside_it_and_beyond(speed, angle, expected, outside):
    Path("narrow.csv").write_text(NARROW)
    velocity = [-speed * np.cos(np.radians(angle)), speed * np.sin(np.radians(angle)), 0]
    air = {
        "environment.density": 1.0,
        "environment.speed_of_sound": 340,
        "aero.table": "narrow.csv",
    }
    flight = for_a_time(1e-6, air | {"initial.velocity": velocity})
    axial, normal = np.array(expected[:2]) * speed**2 / 2 * 8
    np.testing.assert_allclose(flight["aero_force"][0], [axial, -normal, 0], rtol=1e-5, atol=1e-6)
    yaw = np.radians(last(flight, "rate_deg")[2])
    assert yaw == pytest.approx(-normal * expected[2] / 1900 * 1e-6, rel=1e-3, abs=1e-12)
    assert flight["outside_aero_table"] == outside


def test_a_failure_comes_at_its_instant_on_top_of_the_thrust_scale():
    constant = {"engine.specific_impulse": np.inf, "requirements": None, "dispersions": None}
    constant["plant.thrust_scale"] = 0.8
    falling = G - 6400 / MASS
    for when, time in (({"time": 1.2345}, 1.2345), ({"height": 999}, np.sqrt(2 / falling))):
        flight = for_a_time(5, constant | {"failure": when | {"thrust_scale": 0.5}})
        assert float(flight["failure_time"]) == pytest.approx(time, abs=1e-7)
        sink = falling * time + (G - 3200 / MASS) * (5 - time)
        assert -last(flight, "velocity")[0] == pytest.approx(sink)


def test_a_take_off_fails_only_on_its_way_down():
    flight = flown("hop-phased", {"failure": {"height": 20, "thrust_scale": 0.95}})
    at = flight.sel(time=flight["failure_time"])
    assert (int(at["phase"]), float(at["position"][0])) == (1, pytest.approx(20))


def test_the_errors_of_the_navigated_mass_and_of_a_far_position():
    navigation = {"mass_sigma": 20, "range_share": 0.002, "correlation_time": 0.05}

    def at_ticks(settings):
        """Between the ticks of the control clock, noise is interpolated and so a little smaller."""
        flight = flown("mars", QUICK | {"guidance.control_period": 0.05} | settings)
        return flight.sel(time=np.arange(0.0, flight["time"][-1], 0.05), method="nearest")

    flight = at_ticks({"navigation": navigation, "guidance.estimation": False})
    assert float((flight["estimated_mass"] - flight["mass"]).std()) == pytest.approx(20, rel=0.1)
    share = (flight["estimated_position"] - flight["position"]).values
    share /= np.linalg.norm(flight["position"], axis=1, keepdims=True)
    np.testing.assert_allclose(share.std(axis=0), 0.002, rtol=0.1)
    same_gusts = at_ticks({})
    np.testing.assert_array_equal(flight["wind"][:20], same_gusts["wind"][:20])


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ((0, [1, 2]), "3 numbers"),
        ((0, [np.nan, 0, 0]), "finite"),
        (([1, 0], UP), "rising"),
        ((0, UP, [1, 0, 0]), "no rcs.max_torque"),
    ],
)
def test_a_bad_command_ends_the_flight_with_its_reason(rows, words):
    flight = scripted("mars", {}, *rows)
    assert flight.attrs["outcome"] == "error"
    assert words in flight.attrs["reason"]
