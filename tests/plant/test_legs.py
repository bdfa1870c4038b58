"""Legs against closed forms, and against figures from MuJoCo."""

import math

import numpy as np
import pytest
from support import ENGINE_OFF, on_a_stand, stepped, turn

import simlab
from simlab.plant.effects.legs import GRIP

G0, M, J, H, B, K, C = 9.80665, 27e3, 3e6, 14.0, 7.0, 4e5, 4e4
ROLLED = [math.cos(math.pi / 8), math.sin(math.pi / 8), 0.0, 0.0]  # the feet are at (±b, ±b)


def lander(velocity=(-2.0, 0.0, 0.0), start=(), tables=(), **keys):
    legs = {
        "count": 4,
        "radius": B * math.sqrt(2),
        "height": H,
        "stiffness": K,
        "damping": C,
        "friction": 1.0,
    }
    return on_a_stand(
        vehicle={"wet_mass": M, "inertia": [3e5, J, J], "gimbal_point": [-12.0, 0, 0]},
        engine={"max_thrust": 5e5},
        initial={"position": [1e-9, 0, 0], "velocity": list(velocity), "attitude": ROLLED}
        | dict(start),
        legs=legs | keys,
        guidance={"control_period": 0.05},
        **dict(tables),
    )


def dropped(scenario, duration=60, dt=0.05):
    return stepped(scenario, ENGINE_OFF, duration, dt)


def test_a_level_drop_has_the_stroke_and_the_force_of_a_damped_spring_and_comes_to_rest():
    flight = dropped(lander())
    assert flight["peak_stroke"] == pytest.approx(0.28101, rel=5e-4)
    assert 4 * flight["peak_leg_force"] == pytest.approx(521.77e3, rel=5e-4)
    assert flight["position"][-1, 0] == pytest.approx(-M * G0 / (4 * K), rel=5e-4)
    assert (flight.attrs["outcome"], flight.attrs["unmet_requirements"]) == ("touchdown", "")
    assert (flight["descent_speed"], flight["flight_time"]) == pytest.approx((2, 0), abs=1e-6)
    assert flight["time"][-1] < 6 and flight["slide"] < 1e-9 and flight["rest_tilt_deg"] < 1e-9


def test_undamped_legs_never_come_to_rest_and_that_fails_the_run():
    flight = dropped(lander(damping=0.0), 200, 1.0)
    assert flight["peak_stroke"] == pytest.approx(0.47352, rel=1e-3)
    assert flight.attrs["unmet_requirements"] == "not_at_rest"
    assert flight.attrs["reason"] == "did not come to rest"


def test_crush_cores_cap_the_force_and_keep_their_set():
    flight = dropped(lander(stiffness=2e9, damping=3e6, crush_force=150e3, stroke=0.15))
    assert flight["peak_stroke"] == pytest.approx(0.16109, rel=5e-4)
    assert flight["position"][-1, 0] == pytest.approx(-0.16109, rel=1e-3)
    assert flight["peak_leg_force"] == 150e3
    assert flight.attrs["unmet_requirements"] == "stroke_exceeded"


@pytest.mark.parametrize(
    ("sideways", "friction", "tilt", "travel"),
    [(2, 0.3, 1.372, None), (4, 0.3, 2.103, 1.815), (4, 1.0, 3.231, None), (6, 1.0, 7.777, 0.482)],
)
def test_oblique_landings_agree_with_mujoco(sideways, friction, tilt, travel):
    flight = dropped(lander((-2.0, sideways, 0.0), friction=friction), 12, 0.02)
    assert flight["tilt_deg"].max() == pytest.approx(tilt, rel=0.03)
    assert travel is None or flight["position"][-1, 1] == pytest.approx(travel, rel=0.03)


@pytest.mark.parametrize(("sideways", "tips"), [(8.3, False), (8.7, True)])
def test_it_tips_over_from_the_speed_that_mujoco_finds(sideways, tips):
    flight = dropped(lander((-2.0, sideways, 0.0)), 100, 0.5)
    assert flight["tipped_over"] == tips
    assert flight.attrs["unmet_requirements"] == "tipped_over" * tips
    assert ("tipped over" in flight.attrs["reason"]) == tips


@pytest.mark.parametrize(("degrees", "tips"), [(26.4, False), (26.7, True)])
def test_rigid_legs_tip_where_the_centre_of_mass_is_over_two_feet(degrees, tips):
    angle = math.radians(degrees)
    attitude = (turn([math.cos(angle / 2), 0, 0, math.sin(angle / 2)]) * turn(ROLLED)).as_quat(
        scalar_first=True
    )
    start = {
        "position": [H * math.cos(angle) + B * math.sin(angle) - H, 0, 0],
        "attitude": attitude.tolist(),
    }
    flight = dropped(lander((0.0, 0.0, 0.0), start, stiffness=1e8, damping=1e6), 10, 0.5)
    assert flight["tipped_over"] == tips


@pytest.mark.parametrize("friction", [0.2, 0.1])
def test_on_a_slope_it_sticks_or_slides_as_coulomb_says(friction):
    slope, ground = math.radians(8), {"ground": {"slope_deg": [8.0, 0.0]}}
    start = {"position": [1.2, 0, 0]}
    flight = dropped(lander((0.0, 0.0, 0.0), start, ground, friction=friction), 40, 0.5)
    speed = np.linalg.norm(flight["velocity"], axis=1)
    if friction > math.tan(slope):
        assert flight["not_at_rest"] == 0 and speed[-1] < 0.036
        assert 8 < flight["rest_tilt_deg"] < 8.5 and flight["position"][-1, 1] < 0
    else:
        gained = (speed[-1] - speed[-11]) / float(flight["time"][-1] - flight["time"][-11])
        assert gained == pytest.approx(
            G0 * (math.sin(slope) - friction * math.cos(slope)), rel=1e-3
        )
        assert flight["not_at_rest"] == 1 and flight["slide"] > 100


@pytest.mark.parametrize("seed", range(4))
def test_legs_never_add_energy(seed):
    """The springs of the feet's grip are left out, so the energy may rise by what they can hold."""
    rng = np.random.default_rng(seed)
    start = {
        "position": [3.0, 0, 0],
        "rate_deg": rng.normal(0, 4, 3).tolist(),
        "attitude": [1.0, *rng.normal(0, 0.02, 3)],
    }
    ground = {"ground": {"slope_deg": rng.normal(0, 3, 2).tolist()}}
    keys = {"count": 3 + seed, "damping": C * (seed % 2), "friction": 0.6 * (seed > 0)}
    flight = dropped(lander((0.0, *rng.normal(0, 1.5, 2)), start, ground, **keys), 6, 0.01)
    rate, compression = np.radians(flight["rate_deg"].values), flight["legs_compression"].values
    energy = M * (
        (flight["velocity"].values ** 2).sum(axis=1) / 2 + G0 * flight["position"].values[:, 0]
    )
    energy += rate**2 @ [3e5, J, J] / 2 + K * (compression**2).sum(axis=1) / 2
    held = ((keys["friction"] * flight["legs_force"].values) ** 2).sum(axis=1).max() / (
        2 * GRIP * K
    )
    assert compression.max() > 0.3
    assert (energy - np.minimum.accumulate(energy)).max() < held + 1e-5 * energy[0]
    assert energy.max() < (1 + 1e-5) * energy[0]
    assert seed or energy[-1] == pytest.approx(energy[0], rel=1e-5)  # nothing dissipates it


def test_a_take_off_starts_at_rest_and_only_a_later_contact_is_the_touchdown():
    scenario = lander(
        (0.0, 0.0, 0.0), {"position": [0.0, 60, 0]}, {"ground": {"slope_deg": [3.0, 0]}}
    )

    def hop(t):
        return simlab.Controls(
            [M * G0 * (0.0 if t < 1 else 1.3 if t < 2.5 else 0.8), 0, 0], lit=t > 1
        )

    flight = stepped(scenario, hop, 30, 0.05)
    standing = flight.sel(time=slice(0, 1))
    assert standing["position"].values[:, 0] == pytest.approx(-M * G0 / (4 * K))
    assert 1 < flight["liftoff_time"] < 2.5 < flight["flight_time"] < flight["time"][-1]
    assert (
        flight["thrust_magnitude"].sel(time=slice(float(flight["flight_time"]) + 1e-6, None)) == 0
    ).all()
    assert flight["position"].sel(time=flight["flight_time"])[0] == pytest.approx(0, abs=1e-9)
    assert flight.attrs["unmet_requirements"] == "" and flight["margin_approach_cone"] >= 0
