"""Plans with fins, relights, hovers, planets and limits on the loads."""

import numpy as np
import pytest
from support import needs_qoco

import simlab

HOVER = [
    {"name": "climb", "until": {"height": 30.0}},
    {"name": "hover", "velocity": [0, 0, 0], "until": {"duration": 10.0}},
    {"name": "across"},
    {"name": "down", "velocity": [-0.5, 0, 0], "until": {"duration": 4.0}},
]


def solved(name, settings=None):
    scenario = simlab.load(name, settings)
    plan = simlab.solve(scenario)
    assert plan.status == "converged", plan.message
    assert simlab.validate(scenario, plan).status == "valid"
    return plan


def during(plan, phase):
    return plan.isel(node=plan["phase"].values == phase)


@pytest.fixture(scope="module")
def on_fins():
    return solved("booster-fins")


def test_the_lunar_descent_of_ramanan_and_lal():
    """144.63 kg is IPOPT's, and their point mass needs 144.60."""
    plan = solved(
        "lunar-descent", {"engine.max_thrust": 440, "initial.position": [15e3, -869810, 0]}
    )
    assert plan["propellant_used"] == pytest.approx(144.63, rel=0.005)
    assert plan["position"][:, 0].max() == pytest.approx(20.45e3, rel=0.1)


def test_the_booster_on_fins_relights_as_ipopts_does(on_fins):
    glide = during(on_fins, 0)
    assert on_fins["propellant_used"] == pytest.approx(3926, rel=0.02)
    assert glide["time"][-1] == pytest.approx(23.97, abs=0.5)
    assert not glide["thrust"].any() and glide["mass"].values == pytest.approx(32000)
    assert 5 < abs(on_fins["fins_deg"]).max() <= 20.001
    assert abs(during(on_fins, 1)["fins_deg"]).max() > 1


def test_the_validator_sees_weaker_fins_and_thrust_in_an_unpowered_phase(on_fins):
    for change in ({"fins.normal": 0.5}, {"fins.max_deg": 3.0}, {"fins.max_rate_deg": 0.3}):
        assert simlab.validate(simlab.load("booster-fins", change), on_fins).status == "invalid"
    lit = on_fins.copy(deep=True)
    lit["thrust"][2, 0] = 3e5
    assert simlab.validate("booster-fins", lit).status == "invalid"


def test_a_hover_burns_what_the_rocket_equation_says():
    plan = solved("hop", {"phases": HOVER})
    hover, down, scenario = during(plan, 1), during(plan, 3), simlab.load("hop")
    assert (np.ptp(hover["time"].values), np.ptp(down["time"].values)) == pytest.approx((10, 4))
    assert hover["position"].values[:, 0] == pytest.approx(30, abs=0.5)
    assert down["position"][0, 0] == pytest.approx(2, abs=0.3)
    exhaust_speed = scenario.engine.specific_impulse * 9.80665
    burned = np.log(hover["mass"][0] / hover["mass"][-1])
    assert burned == pytest.approx(10 * scenario.environment.gravity / exhaust_speed, rel=0.02)


def test_a_timed_last_phase_fixes_the_time_of_flight(mars_plan):
    plan = solved("mars", {"phases": [{"name": "all", "until": {"duration": 40.0}}]})
    assert plan["time"][-1] == pytest.approx(40)
    assert plan["propellant_used"] > mars_plan["propellant_used"]


def test_a_wider_site_costs_less(mars_plan):
    near, free = (solved("mars", {"target.radius": radius}) for radius in (100.0, "inf"))
    assert np.hypot(*near["position"].values[-1, 1:]) == pytest.approx(99.5, abs=0.5)
    assert free["propellant_used"] < near["propellant_used"] < mars_plan["propellant_used"]


def test_the_limits_on_the_loads_bind():
    unlimited = {"limits.max_acceleration": None}
    free = solved("mars-retro", unlimited)

    def sensed(plan):
        force = plan["thrust"].values + plan["aero_force"].values
        return (np.linalg.norm(force, axis=1) / plan["mass"].values).max()

    most = 0.9 * sensed(free)
    assert sensed(solved("mars-retro", {"limits.max_acceleration": most})) == pytest.approx(
        most, rel=0.01
    )
    plan = solved("booster-fins", {"limits.max_dynamic_pressure": 50e3})
    density = 1.225 * np.exp(-plan["position"][:, 0] / 8500)
    assert (density * (plan["velocity"] ** 2).sum("axis") / 2).max() == pytest.approx(
        50e3, rel=0.01
    )


def test_a_running_engine_starts_at_its_thrust():
    plan = solved("mars", {"initial.thrust": 7000.0})
    assert plan["thrust"].values[0] == pytest.approx([7000, 0, 0], abs=1)


@pytest.mark.parametrize("solver", ["clarabel", pytest.param("qoco", marks=needs_qoco)])
def test_other_solvers_find_the_same_glide(solver, on_fins):
    plan = solved("booster-fins", {"planner.solver": solver})
    assert plan["propellant_used"] == pytest.approx(float(on_fins["propellant_used"]), rel=0.005)


def test_even_samples_of_a_stiff_glide_end_on_the_pad():
    samples = simlab.solve("booster-descent", rate=2)
    assert samples["position"].values[-1] == pytest.approx(0, abs=0.01)
