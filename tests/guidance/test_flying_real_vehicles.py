"""Thrusters, a loss of thrust and poor navigation, in closed loop."""

from pathlib import Path

import numpy as np
import pytest
from support import assert_succeeds, drawn, flown

import simlab
from simlab import analysis, report

G = 3.7114


def test_thrusters_stop_a_roll_that_a_gimbal_alone_keeps():
    rolling = {"initial.rate_deg": [8, 0, 0]}
    alone, helped = (flown("mars", rolling | rcs) for rcs in ({}, {"rcs.max_torque": [60, 0, 0]}))
    assert_succeeds(helped)
    assert alone["rate_deg"][-1, 0] > 7 > 0.1 > abs(helped["rate_deg"][-1, 0])


@pytest.mark.parametrize("rate", [7, 8, 10])
def test_a_roll_that_they_cannot_stop_costs_no_landing_and_little_propellant(rate):
    flight = flown("mars", {"initial.rate_deg": [rate, 0, 0], "rcs.max_torque": [1, 0, 0]})
    assert_succeeds(flight)
    assert flight["propellant_used"] < 165


def test_a_quick_gimbal_leaves_the_thrusters_nearly_idle():
    flight = flown("mars", {"rcs": {"max_torque": 200, "specific_impulse": 60}})
    assert_succeeds(flight)
    assert abs(flight["torque"]).mean() < 0.05 * 1.2 * abs(flight["thrust"][:, 1:]).mean()


def test_a_slow_gimbal_takes_over_an_offset_that_was_not_known():
    trim = {"engine.max_gimbal_deg": 4, "engine.max_gimbal_rate_deg": 0.3}
    flight = drawn("lunar-thrusters", {"vehicle.gimbal_point": [-1, 0.03, 0]}, trim)
    assert_succeeds(flight)
    assert float(flight["gimbal_deg"][-1]) == pytest.approx(np.degrees(0.03 / 1.02), abs=0.3)
    assert abs(flight["torque"][-100:, 2].mean()) < 20  # of the 65 that the offset gives


def test_a_fixed_engines_misalignment_is_held_by_the_torque():
    flight = flown("lunar-thrusters", {"plant.misalignment_deg": [0, 1.0]})
    assert_succeeds(flight)
    end = flight.isel(time=slice(-20, None))
    expected = 1.025 * end["thrust_magnitude"].mean() * np.radians(1.0)
    assert float(end["torque"][:, 2].mean()) == pytest.approx(float(expected), rel=0.2)


@pytest.mark.parametrize("law", ["3dof", "polynomial"])
def test_point_mass_laws_steer_by_torque_and_with_constant_mass(law):
    fixed = {"engine.max_gimbal_deg": 0, "rcs.max_torque": 1500, "guidance.law": law}
    constant = {"engine.specific_impulse": np.inf, "requirements.propellant_left": None}
    assert_succeeds(flown("mars", fixed | constant | {"dispersions": None}))


def test_the_filters_beat_the_navigation():
    errors = {name: [] for name in (True, False)}
    for noise in range(4):
        for filtered, found in errors.items():
            flight = drawn("lunar-thrusters", {}, {"guidance.estimation": filtered}, noise)
            late = flight.sel(time=slice(15, 25))
            found.append(
                [abs(late[f"estimated_{n}"] - late[n]).mean() for n in ("mass", "position")]
            )
    assert (np.mean(errors[True], axis=0) < [0.6, 0.9] * np.mean(errors[False], axis=0)).all()


def test_a_loss_of_thrust_is_seen_at_once_and_planned_around():
    flight = flown("mars", {"failure": {"time": 2.5, "thrust_scale": 0.85}})
    assert_succeeds(flight)
    scale = flight["estimated_thrust_scale"].interp(time=[2.4, 3.2])
    np.testing.assert_allclose(scale, [1, 0.85], atol=0.02)
    assert 2.5 < flight["solve_time"][2] < 3.2
    assert flight["planned_thrust_magnitude"][3].max() < 0.86 * 13260


def test_guidance_is_not_told_of_it():
    failing, sound = (
        flown("mars", {"failure": f}) for f in ({"time": 9, "thrust_scale": 0.9}, None)
    )
    before = slice(0, 8.9)
    np.testing.assert_array_equal(*(f["thrust"].sel(time=before) for f in (failing, sound)))


@pytest.mark.parametrize("left", [0.85, 0.6])
def test_with_no_landing_left_it_falls_nearly_as_slowly_as_can_be(left):
    down = {"initial.position": [1500, 0, 0], "initial.velocity": [-55, 0, 0], "aero": None}
    flight = flown(
        "mars", down | {"failure": {"height": 400, "thrust_scale": left}, "dispersions": None}
    )
    at = flight.sel(time=flight["failure_time"])
    braking = left * 13260 / float(at["mass"] + flight["mass"][-1]) * 2 - G
    slowest = np.sqrt(float(at["velocity"][0]) ** 2 - 2 * braking * 400)
    assert float(flight["impact_speed"]) == pytest.approx(slowest, rel=0.05)
    assert flight["tilt_deg"][-1] < 3
    assert "crashed" in flight.attrs["reason"]


def test_it_gives_up_the_pad_before_a_soft_landing():
    far = {"initial.velocity": [-55, 40, 0], "vehicle.dry_mass": 1720}
    flight = flown("mars", far | {"failure": {"time": 1, "thrust_scale": 0.85}})
    assert flight["pad_out_of_reach"] == 1
    assert flight["impact_speed"] < 2


def test_a_law_may_run_at_the_control_period():
    fast = {"law": "polynomial", "control_period": 0.02, "period": 0.02}
    assert flown("mars", {"guidance": fast, "plant.time_limit": 1})["solves"] == 50
    with pytest.raises(simlab.InputError, match=r"lower guidance\.control_period"):
        flown("mars", {"guidance.period": 0.01})


def test_a_campaign_keeps_the_torque_and_the_table_and_says_when_that_was_left():
    Path("narrow.csv").write_text("mach,alpha,axial,normal\n0,0,0.7,0\n0,20,0.7,0.7\n")
    settings = {
        "engine": {
            "specific_impulse": np.inf,
            "min_thrust": 9,
            "max_thrust": 19,
            "max_gimbal_deg": 0,
        }
    }
    settings |= {"rcs.max_torque": 0.6, "aero.table": "narrow.csv", "dispersions": None}
    runs = simlab.run_campaign(simlab.load("drone", settings), "out", runs=2, jobs=1, report=False)
    Path("narrow.csv").unlink()
    assert runs["success"].all()
    assert simlab.replay("out", 1)["impulse"] == runs["impulse"][1]
    assert "2 of 2 runs left aero.table" in analysis.summary_of(runs)["notes"][0]
    labels = [
        each.get_ylabel() for each in report.envelopes(simlab.open_results("out/histories.nc")).axes
    ]
    assert "Torque used (%)" in labels and "Gimbal angle (deg)" not in labels
