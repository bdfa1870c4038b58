"""Default guidance with real hardware, and what flights and verdicts say of it."""

import numpy as np
import pytest
from support import assert_succeeds, flown, stepped

import simlab
from simlab.analysis import summary_of


@pytest.mark.parametrize(
    ("name", "thrust", "height"),
    [("booster-hardware", 2.9e5, 12), ("hop-hardware", 730, 1), ("lunar-hardware", 2100, 3)],
)
def test_no_result_depends_on_the_step(name, thrust, height):
    """The commands are rough enough to meet the gimbal's rate limit, and feed nothing back."""
    start = {"position": [height, 0, 0], "velocity": [-1, 0.5, 0], "thrust": thrust}
    settings, gimballed = {"initial": start, "dispersions": None}, name != "lunar-hardware"
    roll = simlab.load(name).rcs.max_torque[0]

    def controls(t):
        force = thrust * np.array([1 + 0.1 * np.sin(5 * t), 0.05 * np.cos(25 * t) * gimballed, 0])
        return simlab.Controls(
            force, [0.3 * roll * np.cos(2 * t), 40 * np.cos(3 * t) * (not gimballed), 0]
        )

    usual, fine = (
        stepped(simlab.load(name, settings | {"plant.step": step}), controls, 40, 0.1)
        for step in (None, 3e-4)
    )
    for metric in ("flight_time", "miss_east", "descent_speed", "peak_leg_force", "peak_stroke"):
        assert float(usual[metric]) == pytest.approx(float(fine[metric]), rel=1e-3), metric
    assert float(usual["slide"]) == pytest.approx(float(fine["slide"]), abs=1e-3)


def test_the_touchdown_metrics_are_those_of_the_first_contact():
    flight = flown("lunar-hardware", {"ground.slope_deg": [6.0, 0.0]})
    contact = flight.sel(time=flight["flight_time"])
    assert contact["position"][0] > 0.1 and flight["rest_tilt_deg"] == pytest.approx(6, abs=0.2)
    assert flight["descent_speed"] == -contact["velocity"][0] and contact["tilt_deg"] < 1
    assert (flight["legs_force"].sel(time=slice(None, float(contact["time"]) - 1e-9)) == 0).all()
    assert abs(flight["estimated_position"] - flight["position"])[-1].max() < 0.3


def test_the_engine_is_lit_ahead_of_its_planned_ignition_by_its_start_up():
    settings = {
        "initial.max_coast": 4.0,
        "initial.position": [2300, 450, 60],
        "guidance.resolving": False,
    }
    flight = flown("booster-hardware", settings)
    assert flight["coast_time"] > 0.5
    assert flight["planned_time"][0, 0] - flight["coast_time"] == pytest.approx(0.4 + 0.3)


def test_an_engine_that_starts_after_the_ground_has_come_leaves_no_plan():
    flight = flown("booster-hardware", {"ignition.delay": 30.0, "dispersions": None})
    assert flight.outcome == "no_plan" and "before its engine had started" in flight.reason


def test_plans_start_from_the_running_engine_and_keep_the_least_thrust_of_each_height():
    assert simlab.solve("lunar-hardware")["thrust"][0].values == pytest.approx([3500, 0, 0])
    plan = simlab.solve("booster-hardware")
    pressure = 101325 * (1 - 2.25577e-5 * plan["position"][:, 0]) ** 5.25588
    spare = plan["thrust_magnitude"] - 230e3 - 0.66 * (101325 - pressure)
    assert plan.status == "converged" and abs(spare.min()) < 1e-3 * 650e3
    assert plan["thrust_magnitude"].min() > 235e3


def test_engines_that_throttle_apart_land_without_thrusters():
    flight = simlab.fly(simlab.load("lunar-hardware", {"rcs": None, "dispersions": None}))
    assert_succeeds(flight)
    assert np.ptp(flight["cluster_thrust_of_each"].values, axis=1).max() > 20


def test_a_lost_engine_of_six_is_trimmed_out():
    ring = 0.5 * np.array([[np.cos(a), np.sin(a)] for a in np.arange(6) * np.pi / 3])
    flight = flown(
        "mars",
        {"cluster.positions": ring, "failure": {"time": 1.0, "thrust_scale": 0.0, "engine": 0}},
    )
    assert_succeeds(flight)
    late = flight.sel(time=15, method="nearest")
    assert late["gimbal_deg"] == pytest.approx(np.degrees(np.arctan(0.1 / 1.0)), abs=1)


def test_slosh_in_a_bare_tank_is_damped_by_the_autopilot():
    tank = {
        "name": "fuel",
        "radius": 0.5,
        "floor": 0.3,
        "density": 1000.0,
        "initial_slosh_deg": [8, 0],
    }
    flight = flown("mars", {"tanks": [tank]})
    swing = np.hypot(*flight["fuel_slosh_deg"].sel(time=slice(22, 27)).values.T)
    assert_succeeds(flight)
    assert swing.max() < 6  # it lies where an attitude loop alone would feed it, to 14°


def test_slosh_that_the_attitude_loop_feeds_strongly_stays_small():
    """A short arm puts the centre of percussion 17 m up, so that steering shakes the tank hard."""
    tank = {"name": "fuel", "radius": 0.74, "floor": 0.6, "density": 1000.0, "damping": 0.01}
    servo = {"frequency": 3.0, "damping": 0.8, "delay": 0.04}
    flight = flown("lunar", {"tanks": [tank | {"initial_slosh_deg": [2, 0]}], "gimbal": servo})
    assert_succeeds(flight)
    assert np.hypot(*flight["fuel_slosh_deg"].values.T).max() < 20


def test_a_verdict_counts_tip_overs_and_explain_names_the_legs(here):
    on_stilts = {"legs.radius": 0.4, "ground.slope_deg": [12.0, 0.0], "guidance.law": "polynomial"}
    on_stilts |= {
        "sensors": None,
        "dispersions": None,
        "navigation": {},
        "requirements": {"peak_stroke": {"max": 1.5}, "slide": {"max": 9}},
    }
    runs = simlab.run_campaign(
        simlab.load("lunar-hardware", on_stilts), "out", runs=2, report=False
    )
    assert not runs["success"].any() and set(runs["reason"].values) == {"tipped over"}
    assert "2 of 2 runs tipped over, and count as failures." in summary_of(runs)["notes"]
    found = simlab.explain("out", most=1, report=False)
    assert found["source"][0] == "legs" and found["cured"].sel(source="ground.slope_deg").all()
    assert "tanks.fuel" in found["source"] and "with ideal hardware" in found.answer


def test_a_verdict_says_when_the_slosh_model_did_not_hold(here):
    runs = simlab.run_campaign("booster-hardware", "out", runs=2, report=False)
    (note,) = summary_of(runs)["notes"]
    assert note.startswith("2 of 2 runs had slosh waves higher than") and runs["success"].all()
