"""Linear models, against closed forms and against the nonlinear flight."""

import control
import numpy as np
import pytest
from scipy.linalg import expm
from support import on_a_stand, stepped

import simlab
from simlab.model.slosh import Cylinder, pendulum_of


def system(model):
    return control.ss(model.A, model.B, model.C, model.D)


def test_the_reference_loop_has_its_margins_in_python_control():
    stand = on_a_stand(
        vehicle={"inertia": [400.0, *[9806.65 * 2 / 1.96875] * 2]},
        initial={"thrust": 9806.65},
        gimbal={"frequency": 4.0, "delay": 0.05},
    )
    model = simlab.linearize(stand)
    assert model["input"].values.tolist() == ["thrust", "gimbal_y", "gimbal_z"]
    gains = 2.0 * (model["state"] == "attitude_y") + 1.4 * (model["state"] == "rate_y")
    frequency = np.geomspace(0.3, 60, 2000)
    response = gains.values @ system(model)(1j * frequency)[:, 2]
    gain, phase, *_ = control.margin(control.frd(response, frequency))
    assert (20 * np.log10(gain), phase) == pytest.approx((13.897, 46.375), abs=0.005)


@pytest.mark.parametrize(("above", "coupled"), [(0, 4.346558), (8, 4.709467), (-8, 4.628123)])
def test_slosh_has_the_coupled_frequency(above, coupled):
    liquid = 1141 * np.pi * 1.83**3
    sloshing, station, *_ = pendulum_of(Cylinder(1.83, 0.0, 1141.0, 1.0), liquid)
    mass = 30_000 + sloshing
    inertia, place = 3e6 + 30_000 * sloshing / mass * above**2, above * 30_000 / mass
    stand = on_a_stand(
        vehicle={"wet_mass": mass, "dry_mass": mass - liquid, "inertia": [1e5, inertia, inertia]},
        engine={"max_thrust": 20 * mass},
        initial={"thrust": 15 * mass},
        tanks=[{"name": "lox", "radius": 1.83, "floor": place - station, "density": 1141.0}],
    )
    model = simlab.linearize(stand)
    assert "lox_slosh_velocity_z" in model["state"]
    assert np.sort(system(model).poles().imag)[-2:] == pytest.approx([coupled] * 2, abs=2e-6)


@pytest.mark.parametrize(
    ("name", "thrust", "input", "change"),
    [
        ("booster-hardware", 4e5, "gimbal_z", [0, 0, 40.0, 0, 0, 0]),
        ("booster-hardware", 4e5, "thrust", [400.0, 0, 0, 0, 0, 0]),
        ("lunar-hardware", 3000.0, "torque_y", [0, 0, 0, 0, 1.0, 0]),
    ],
)
def test_a_small_step_moves_the_nonlinear_vehicle_as_the_model_says(name, thrust, input, change):
    """The vehicle slows as it flies, so the model holds for a short while only."""
    steady = {"initial.thrust": thrust, "turbulence": None, "rcs.min_pulse": None}
    scenario = simlab.load(name, steady | {"gimbal.backlash_deg": None})
    model, size = simlab.linearize(scenario), max(change) / (thrust if "gimbal" in input else 1)
    ends = [
        stepped(scenario, simlab.Controls(u[:3], u[3:]), 0.4).isel(time=-1)
        for u in (np.add([thrust, 0, 0, 0, 0, 0], k * np.array(change)) for k in (0, 1))
    ]
    whole = np.zeros((model.sizes["state"] + 1,) * 2)
    whole[:-1, :-1], whole[:-1, -1] = model.A, size * model.B.sel(input=input)
    linear = dict(zip(model["state"].values, expm(0.4 * whole)[:-1, -1], strict=True))
    names = ["velocity", "rate_deg", "mass", "fuel_slosh_deg"]
    moved = ends[1][names] - ends[0][names]
    if input == "thrust":
        flown = {"velocity_up": moved["velocity"][0], "mass": moved["mass"]}
    else:
        flown = {"rate_y": np.radians(moved["rate_deg"][1])}
        flown["fuel_slosh_z"] = np.radians(moved["fuel_slosh_deg"][1])
    for state, value in flown.items():
        assert linear[state] == pytest.approx(float(value), rel=0.02), state


def test_it_is_about_the_nominal_flight_at_a_time(mars_flight):
    model, then = simlab.linearize("mars", 20.0), mars_flight.interp(time=20.0)
    assert model["nominal_state"].sel(state="position_up") == pytest.approx(then["position"][0])
    thrust, mass = float(then["thrust_magnitude"]), float(then["mass"])
    assert model["nominal_input"].sel(input="thrust") == pytest.approx(thrust)
    assert model.A.sel(derivative="rate_y", state="gimbal_z") == pytest.approx(
        thrust * 1.2 / 1900, rel=1e-3
    )
    by_thrust = model.A.sel(derivative=["velocity_up", "velocity_east", "velocity_north"])
    assert np.linalg.norm(by_thrust.sel(state="thrust")) == pytest.approx(1 / mass)
    assert model.B.sel(derivative="thrust", input="thrust") == pytest.approx(1 / 0.05)
    with pytest.raises(simlab.InputError, match=r"ends at time 3.* Give an earlier time"):
        simlab.linearize("mars", 100)


def test_the_states_of_an_effect_of_your_own_are_in_it():
    wheel = {"model": "own_physics:Flywheel", "first": 30.0, "decay": 0.2}
    model = simlab.linearize(on_a_stand(initial={"thrust": 9000.0}, effects={"wheel": wheel}))
    assert model.A.sel(derivative="wheel_momentum", state="wheel_momentum") == pytest.approx(-0.2)
    assert model.A.sel(derivative="rate_x", state="wheel_momentum") == pytest.approx(0.2 / 400)
