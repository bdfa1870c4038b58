import numpy as np
import pytest
from judge import assert_lands
from support import FLEET, actuator_rates, needs_qoco, turn

import simlab
from simlab.model.building import model_of
from simlab.planning import planner
from simlab.planning.point_mass import PointMass, best_duration
from simlab.planning.subproblem.sparse import conic
from simlab.planning.subproblem.stagewise import solver as stagewise
from simlab.studies.reproduction import PUBLISHED, case

# The lowest valid plans at 20 nodes, in % of the wet mass. With the limits at the nodes they are
# from IPOPT and a separate SCvx prototype, and with the limits throughout from IPOPT.
BEST_KNOWN = {
    "B": {"nodes": 1.8898, "throughout": 1.8916},
    "B+SA": {"nodes": 1.7392, "throughout": 1.7565},
    "B+EA": {"nodes": 1.7556, "throughout": 1.7756},
    "B+EA+FI": {"nodes": 1.6562, "throughout": 1.6574},
    "B+EA+ST": {"nodes": 2.1387, "throughout": 2.1662},
    "B+ST+FI": {"nodes": 1.9366, "throughout": 1.9598},
    "B+EA+ST+FI": {"nodes": 1.7831, "throughout": 1.8198},
}


@pytest.mark.parametrize("name", PUBLISHED)
def test_paper_cases_hold_throughout_and_are_near_the_best_known(name):
    plan, best = simlab.solve(case(name)), BEST_KNOWN[name.replace("+3I", "")]["throughout"]
    assert_lands(case(name), plan)
    assert plan.sizes["node"] == 20
    assert 50 * float(plan["propellant_used"]) == pytest.approx(
        best, rel=0.015 if "ST" in name else 0.005
    )


@pytest.mark.parametrize("name", BEST_KNOWN)
def test_paper_cases_with_limits_at_the_nodes_alone(name):
    scenario = case(name, {"planner.enforce": "nodes"})
    plan = simlab.solve(scenario)
    assert_lands(scenario, plan)
    assert np.ptp(np.diff(plan["time"])) < 1e-12
    assert 50 * float(plan["propellant_used"]) == pytest.approx(BEST_KNOWN[name]["nodes"], rel=0.01)


@pytest.mark.parametrize(("name", "best"), [("mars", 147.01), ("booster", 3149.8)])
def test_shipped_vehicles_are_valid_and_near_the_best_known(name, best):
    plan = simlab.solve(name)
    assert_lands(simlab.load(name), plan)
    assert float(plan["propellant_used"]) == pytest.approx(best, rel=0.005)


@pytest.mark.parametrize(
    "settings",
    [
        {"environment.wind": [0, 30, -20], "environment.density": 0.2},
        {"initial.attitude": [0.7, 0.7, 0.1, -0.1], "initial.rate_deg": [4, 1, -1]},
        {"initial.position": [800, 0, 0], "initial.velocity": [0, 0, 0]},
        {"limits.line_of_sight": {"beyond_range": 300, "max_deg": 20}, "initial.max_coast": 5},
        {
            "engine.max_gimbal_deg": 0.5,
            "vehicle.inertia": [[2400, 90, 50], [90, 1900, -80], [50, -80, 1700]],
        },
        {"planner.nodes": 60, "planner.solver": "clarabel"},
        {"planner.solver": "ecos"},
        {"planner.method": "paper"},
    ],
    ids=lambda settings: ",".join(settings),
)
def test_features(settings):
    scenario = simlab.load("mars", settings)
    plan = simlab.solve(scenario)
    assert_lands(scenario, plan)
    if scenario.initial.attitude:
        assert (
            turn(plan["attitude"][0]).inv() * turn(scenario.initial.attitude)
        ).magnitude() < 1e-6


@pytest.mark.parametrize("name", FLEET)
def test_the_fleet_has_plans_that_hold_throughout(name):
    scenario = simlab.load(name)
    assert_lands(scenario, simlab.solve(scenario))


@pytest.mark.parametrize("settings", [{}, {"engine.min_thrust": 0}, {"planner.solver": "qoco"}])
def test_rate_limits_that_bind_hold_at_every_instant(settings, mars_plan):
    rates = {"engine.max_gimbal_rate_deg": 0.3, "engine.max_throttle_rate": 600.0}
    scenario = simlab.load("mars", rates | settings)
    plan = simlab.solve(scenario)
    assert_lands(scenario, plan)
    gimbal, throttle = actuator_rates(plan["time"].values, plan["thrust"].values)
    assert (gimbal.max(), throttle.max()) == pytest.approx((0.3, 600.0), rel=0.01)
    assert plan["propellant_used"] > mars_plan["propellant_used"]
    faults = simlab.validate(scenario, mars_plan).attrs["message"]
    assert "margin_gimbal_rate_deg is -" in faults
    assert "margin_throttle_rate is -" in faults


def test_minimum_time_of_a_vertical_landing_is_bang_bang():
    """With a huge exhaust speed the mass is constant, and the answer has a closed form."""
    start = {
        "initial.position": [1000, 0, 0],
        "initial.velocity": [0, 0, 0],
        "environment.density": 0,
    }
    rest = {"engine.specific_impulse": 1e7, "target.descent_speed": 0, "planner.objective": "time"}
    narrow = {"engine.max_gimbal_deg": 1, "limits.max_tilt_deg": 1, "planner.nodes": 40}
    falling, braking = 3.7114 - 4972 / 1905, 13260 / 1905 - 3.7114
    plan = simlab.solve(simlab.load("mars", start | rest | narrow))
    assert float(plan["burn_time"]) == pytest.approx(
        (2000 * (1 / falling + 1 / braking)) ** 0.5, rel=1e-3
    )


def test_free_ignition_starts_on_the_ballistic_path():
    scenario = case("B+EA+FI")
    plan, initial = simlab.solve(scenario), scenario.initial
    coast, gravity = float(plan["coast_time"]), np.array([-1, 0, 0])
    assert coast == pytest.approx(0.34, abs=0.05)
    expected = initial.position + coast * np.array(initial.velocity) + gravity * coast**2 / 2
    np.testing.assert_allclose(plan["position"][0], expected, atol=1e-6)
    np.testing.assert_allclose(plan["velocity"][0], initial.velocity + coast * gravity, atol=1e-6)


def test_algorithm_as_printed_matches_a_separate_prototype():
    plan = simlab.solve(case("B", {"planner.method": "paper"}))
    assert_lands(case("B", {"planner.method": "paper"}), plan)
    assert int(plan["iterations"]) == 4
    assert 50 * float(plan["propellant_used"]) == pytest.approx(2.219, rel=0.015)
    assert float(plan["burn_time"]) == pytest.approx(5.28, rel=0.015)


def test_other_units_give_the_same_plan():
    kg, m, s = 1e-3, 3.28084, 1 / 60  # tonnes, feet and minutes
    factors = {
        "vehicle.wet_mass": kg,
        "vehicle.dry_mass": kg,
        "vehicle.inertia": kg * m**2,
        "vehicle.gimbal_point": m,
        "vehicle.center_of_pressure": m,
        "engine.specific_impulse": s,
        "engine.nozzle_area": m**2,
        "engine.min_thrust": kg * m / s**2,
        "engine.max_thrust": kg * m / s**2,
        "aero.reference_area": m**2,
        "environment.gravity": m / s**2,
        "environment.standard_gravity": m / s**2,
        "environment.density": kg / m**3,
        "environment.pressure": kg / m / s**2,
        "initial.position": m,
        "initial.velocity": m / s,
        "target.descent_speed": m / s,
        "limits.max_rate_deg": 1 / s,
    }
    data = simlab.load("booster").model_dump()
    converted = {
        key: np.multiply(data[key.split(".")[0]][key.split(".")[1]], k)
        for key, k in factors.items()
    }
    si, other = simlab.solve("booster"), simlab.solve(simlab.load("booster", converted))
    assert other["iterations"] == si["iterations"]
    np.testing.assert_allclose(other["position"] / m, si["position"], atol=1e-3)
    np.testing.assert_allclose(other["thrust"] * s**2 / kg / m, si["thrust"], atol=1.0)


@pytest.mark.parametrize(("cone", "published"), [(None, 387.9), (np.radians(86), 399.5)])
def test_point_mass_planner_matches_acikmese_and_ploen(cone, published):
    model = model_of(simlab.load("mars", {"engine.specific_impulse": 225 * np.cos(np.radians(27))}))
    start = np.array([1500.0, 0, 2000]), np.array([-75.0, 0, 100])
    task = PointMass(
        model, 1905.0, *start, np.zeros(3), 4972.0, 13260.0, lambda t: np.pi + 0 * t, cone
    )
    plan = best_duration(task, 100, 30, 150, precision=0.005)
    assert 1905 - plan.mass[-1] == pytest.approx(published, rel=0.005)
    thrust = plan.mass * np.linalg.norm(plan.acceleration, axis=1)
    assert 4972 * 0.999 < thrust.min() < thrust.max() < 13260 * 1.001  # the relaxation is lossless


def test_a_solver_that_finds_nothing_falls_back_and_is_counted(monkeypatch, mars_plan):
    assert mars_plan["solver_fallbacks"] == 0
    monkeypatch.setattr(stagewise, "solved", lambda *_: None)
    monkeypatch.setattr(conic, "_qoco", lambda *_: None)
    plan = simlab.solve("mars")
    assert float(plan["propellant_used"]) == pytest.approx(
        float(mars_plan["propellant_used"]), rel=1e-3
    )
    assert plan["solver_fallbacks"] == plan["iterations"]
    monkeypatch.setattr(conic, "_clarabel", lambda *_: None)
    assert simlab.solve("mars").attrs["status"] == "not_converged"


@needs_qoco
def test_a_broken_solver_is_not_hidden(monkeypatch):
    monkeypatch.delattr("qoco.QOCO.setup")
    with pytest.raises(AttributeError, match="setup"):
        simlab.solve(simlab.load("mars", {"planner.solver": "qoco", "planner.nodes": 7}))


def test_a_limit_violated_between_nodes_is_said():
    plan = simlab.solve(case("B+EA+ST", {"planner.enforce": "nodes"}))
    excess = -float(plan["between_nodes_margin_angle_of_attack_deg"])
    assert f"violates angle_of_attack_deg by {excess:.4g} deg between" in plan.attrs["message"]


@pytest.mark.parametrize("solver", ["qoco", "ecos"])
def test_an_absent_solver_is_named_and_clarabel_takes_its_place(solver, monkeypatch, mars_plan):
    for module in (conic, planner):
        monkeypatch.setattr(module, "is_installed", lambda name: False)
    monkeypatch.setattr(conic, "_qoco", None)
    with pytest.warns(UserWarning, match=f"Clarabel is used .* `pip install {solver}`"):
        plan = simlab.solve(simlab.load("mars", {"planner.solver": solver, "planner.nodes": 8}))
    assert plan.status == "converged"
    assert plan["propellant_used"] == pytest.approx(float(mars_plan["propellant_used"]), rel=0.02)


@pytest.mark.parametrize("nodes", range(17, 27))
def test_short_phases_after_a_long_one_get_their_time_on_any_grid(nodes):
    plan = simlab.solve(simlab.load("chandrayaan3", {"planner.nodes": nodes}))
    assert plan.status == "converged" and "not be an optimum" not in plan.message
    assert plan["propellant_used"] == pytest.approx(215, rel=0.05)


def test_the_quickest_of_those_descents_converges_too():
    quickest, cheapest = (
        simlab.solve(simlab.load("chandrayaan3", {"planner.objective": objective}))
        for objective in ("time", "fuel")
    )
    assert quickest.status == "converged" and "not be an optimum" not in quickest.message
    assert quickest["burn_time"] <= cheapest["burn_time"]


def test_a_plan_whose_cost_had_not_settled_is_not_called_an_optimum():
    with pytest.warns(UserWarning, match="not be an optimum"):
        plan = simlab.solve(simlab.load("booster", {"planner.max_iterations": 1}))
    assert plan.status == "converged" and "raise that" in plan.message
    assert plan["propellant_used"] > 1.002 * simlab.solve("booster")["propellant_used"]


@pytest.mark.parametrize(
    ("trigger", "constraint", "part"),
    [
        (lambda p: p.position[0] < 400, lambda p: -p.velocity[0] - 25, "trigger"),
        (lambda p: p.position[0] - 400, lambda p: bool(p.velocity[0] > -25), "function"),
        ([lambda p: -1.0, lambda p: np.array(p.mass > 0)], lambda p: 0.0, "trigger"),
    ],
)
def test_a_comparison_in_a_users_constraint_is_refused(trigger, constraint, part):
    rule = simlab.TriggeredConstraint(trigger, constraint, name="sink")
    with pytest.raises(simlab.InputError, match=f"The {part} of .*'sink'.* write `a - b`"):
        simlab.solve("mars", constraints=[rule])
