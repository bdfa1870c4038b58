import numpy as np
import own_laws
import pytest
from support import FLEET, actuator_rates, integrated, points_of, turn

import simlab
from simlab.model.dynamics import model_of
from simlab.planning.point_mass import PointMass, best_duration
from simlab.planning.subproblem.sparse import conic
from simlab.planning.subproblem.stagewise import solver as stagewise
from simlab.reproduction import PUBLISHED, case

# The lowest valid plans at 20 nodes from IPOPT and from a separate SCvx prototype, in % of wet mass
BEST_KNOWN = {
    "B": 1.8898,
    "B+SA": 1.7392,
    "B+EA": 1.7556,
    "B+EA+FI": 1.6562,
    "B+EA+ST": 2.1387,
    "B+ST+FI": 1.9366,
    "B+EA+ST+FI": 1.7831,
}


def angle_deg(vectors, axes):
    cosine = np.vecdot(vectors, axes) / np.linalg.norm(vectors, axis=1)
    return np.degrees(np.arccos(np.clip(cosine, -1, 1)))


def assert_lands(scenario, plan):
    """Judged by scipy and by the limits as the paper states them, without simlab's checks."""
    assert plan.attrs["status"] == "converged", plan.attrs["message"]
    points, limits, engine = points_of(plan), scenario.limits, scenario.engine
    states, distance = (
        integrated(scenario, plan["time"].values, points),
        np.linalg.norm(scenario.initial.position),
    )
    e_pos = np.linalg.norm(states[:, 1:4] - points[:, 1:4], axis=1).max()
    e_att = np.degrees((turn(states[:, 7:11]).inv() * turn(points[:, 7:11])).magnitude()).max()
    assert e_pos < 1e-4 * distance
    assert e_att < 0.01
    assert float(plan["e_pos"]) == pytest.approx(e_pos, abs=1e-7 * distance)
    assert float(plan["e_att_deg"]) == pytest.approx(e_att, abs=1e-5)
    np.testing.assert_allclose(
        points[-1, 1:7], [0, 0, 0, -scenario.target.descent_speed, 0, 0], atol=1e-5 * distance
    )

    nose, thrust, up, room = (
        turn(points[:, 7:11]).apply([1, 0, 0]),
        points[:, 14:],
        np.array([1, 0, 0]),
        1 + 2e-4,
    )
    position, air = points[:, 1:4], points[:, 4:7] - scenario.environment.wind
    assert angle_deg(nose, up)[-1] < 0.01
    assert points[-1, 0] >= scenario.vehicle.dry_mass
    assert angle_deg(position[:-1], up).max() <= limits.approach_cone_deg * room
    assert angle_deg(nose, up).max() <= limits.max_tilt_deg * room
    assert np.linalg.norm(plan["rate_deg"], axis=1).max() <= limits.max_rate_deg * room
    assert angle_deg(thrust, up).max() <= engine.max_gimbal_deg * room
    assert engine.min_thrust / room <= np.linalg.norm(thrust, axis=1).min()
    assert np.linalg.norm(thrust, axis=1).max() <= engine.max_thrust * room
    gimbal_rate, throttle_rate = actuator_rates(plan["time"].values, thrust)
    assert gimbal_rate.max() <= (engine.max_gimbal_rate_deg or np.inf) * room
    assert throttle_rate.max() <= (engine.max_throttle_rate or np.inf) * room
    if attack := limits.angle_of_attack:
        fast = np.linalg.norm(air, axis=1) > attack.above_speed * room
        assert angle_deg(-air[fast], nose[fast]).max() <= attack.max_deg * room
    if sight := limits.line_of_sight:
        far = np.linalg.norm(position, axis=1) > sight.beyond_range * room
        assert angle_deg(position[far], nose[far]).max() <= sight.max_deg * room


@pytest.mark.parametrize("name", PUBLISHED)
def test_paper_cases_are_valid_and_near_the_best_known(name):
    plan = simlab.solve(case(name))
    assert_lands(case(name), plan)
    best = BEST_KNOWN[name.replace("+3I", "")]
    assert 50 * float(plan["propellant_used"]) == pytest.approx(
        best, rel=0.02 if "ST" in name else 0.01
    )


@pytest.mark.parametrize(("name", "best"), [("mars", 147.01), ("booster", 3149.2)])
def test_shipped_vehicles_are_valid_and_near_the_best_known(name, best):
    plan = simlab.solve(name)
    assert_lands(simlab.load(name), plan)
    assert float(plan["propellant_used"]) == pytest.approx(best, rel=0.01)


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
def test_the_fleet_has_plans_within_its_gimbal_rates(name):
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


def test_a_gimbal_too_slow_for_any_plan_is_named():
    plan = simlab.solve(simlab.load("flip", {"engine.max_gimbal_rate_deg": 0.1}))
    assert plan.attrs["status"] == "infeasible"
    assert "with engine.max_gimbal_rate_deg = " in plan.attrs["message"]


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
    assert_lands(case("B"), plan)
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


def test_a_users_triggered_constraint(mars_plan):
    def fastest_when_low(plan):
        return float(-plan["velocity"].values[plan["position"].values[:, 0] < 399.9, 0].min())

    plan = simlab.solve("mars", [own_laws.slow_when_low])
    assert_lands(simlab.load("mars"), plan)
    assert fastest_when_low(mars_plan) > 40
    assert fastest_when_low(plan) < 35.01
    assert simlab.validate("mars", mars_plan, [own_laws.slow_when_low]).attrs["status"] == "invalid"
    named = simlab.solve(simlab.load("mars", {"limits.custom": ["own_laws:slow_when_low"]}))
    assert named["margin_sink_rate"] == plan["margin_sink_rate"]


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


def test_the_propellant_asked_for_is_enough():
    plan = simlab.solve(simlab.load("mars", {"vehicle.dry_mass": 1800}))
    assert plan.attrs["status"] == "needs_more_propellant"
    extra = float(plan.attrs["message"].split()[2])
    for share, status in ((1.1, "converged"), (0.9, "needs_more_propellant")):
        heavier = {"vehicle.dry_mass": 1800, "vehicle.wet_mass": 1905 + share * extra}
        assert simlab.solve(simlab.load("mars", heavier)).attrs["status"] == status


def test_the_thrust_asked_for_is_enough():
    plan = simlab.solve(simlab.load("mars", {"engine.max_thrust": 7500}))
    assert plan.attrs["status"] == "infeasible"
    assert "too little thrust to stop" in plan.attrs["message"]
    needed = float(plan.attrs["message"].split("engine.max_thrust = ")[1].split(",")[0])
    assert (
        simlab.solve(simlab.load("mars", {"engine.max_thrust": needed})).attrs["status"]
        == "converged"
    )


def test_a_start_outside_the_cone_is_named():
    plan = simlab.solve(simlab.load("mars", {"limits.approach_cone_deg": 15}))
    assert plan.attrs["status"] == "starts_outside_limits"
    assert "starts outside the approach cone" in plan.attrs["message"]


def test_a_failing_solver_falls_back_and_never_raises(monkeypatch, mars_plan):
    def broken(*_):
        raise RuntimeError("inside the solver")

    monkeypatch.setattr(stagewise, "solved", lambda *_: None)
    monkeypatch.setattr(conic, "_qoco", broken)
    assert float(simlab.solve("mars")["propellant_used"]) == pytest.approx(
        float(mars_plan["propellant_used"]), rel=1e-3
    )
    monkeypatch.setattr(conic, "_clarabel", broken)
    assert simlab.solve("mars").attrs["status"] == "not_converged"


def test_a_limit_passed_between_nodes_is_said():
    plan = simlab.solve(case("B+EA+ST"))
    excess = -float(plan["between_nodes_margin_angle_of_attack_deg"])
    assert f"passes angle_of_attack_deg by {excess:.4g} deg between" in plan.attrs["message"]
