"""Limits between the nodes, the speed limits, the boresight, and users' own constraints."""

import numpy as np
import own_laws
import pytest
from judge import assert_lands, flown_densely, shares_used
from support import turn

import simlab
from simlab.studies.reproduction import case


def flown_points(scenario, plan):
    return np.vstack([flown for *_, flown in flown_densely(scenario, plan)])


def test_a_wide_gimbal_cannot_throttle_under_the_least_thrust_by_swinging():
    wide = {"engine.max_gimbal_deg": 80, "engine.min_thrust": 2.4}
    cheating = case("B", wide | {"planner.enforce": "nodes"})
    (flown,) = flown_densely(cheating, simlab.solve(cheating))
    assert shares_used(*flown, 1.0)["least thrust"] > 1.1
    assert assert_lands(case("B", wide), simlab.solve(case("B", wide)))[0]["least thrust"] > 0.999


def test_a_trigger_is_crossed_at_a_node_of_an_uneven_grid():
    plan = simlab.solve(case("B+ST+FI"))
    steps = np.diff(plan["time"])
    switch = 1 + np.flatnonzero(np.abs(np.diff(steps)) > 1e-9)[0]
    assert plan["airspeed"][:switch].min() > 2 > plan["airspeed"][switch:].max()
    assert float(plan["airspeed"][switch]) == pytest.approx(2 * 0.998, rel=2e-4)
    assert float(plan["angle_of_attack_deg"][switch]) < 3.001


def test_a_fine_grid_holds_throughout_too():
    scenario = case("B+EA+ST+FI", {"planner.nodes": 50})
    plan = simlab.solve(scenario)
    assert_lands(scenario, plan)
    assert plan.sizes["node"] == 50


def test_speed_limits_bind_at_the_closed_forms_time():
    """From rest, with a constant mass: fall at the least thrust, cruise at the limit, and brake."""
    start = {
        "initial.position": [1000, 0, 0],
        "initial.velocity": [0, 0, 0],
        "environment.density": 0,
    }
    rest = {"engine.specific_impulse": 1e7, "target.descent_speed": 0, "planner.objective": "time"}
    narrow = {"engine.max_gimbal_deg": 1, "limits.max_tilt_deg": 1, "planner.nodes": 80}
    falling, braking = 3.7114 - 4972 / 1905, 13260 / 1905 - 3.7114
    for key in ("limits.max_speed", "limits.max_descent_speed"):
        plan = simlab.solve(simlab.load("mars", start | rest | narrow | {key: 25}))
        shortest = 1000 / 25 + 25 / 2 * (1 / falling + 1 / braking)
        assert float(plan["burn_time"]) == pytest.approx(shortest, rel=2e-3)


def test_speed_limits_are_over_the_ground():
    limits = {"max_speed": 2, "max_descent_speed": 1, "approach_cone_deg": 80, "max_tilt_deg": 30}
    scenario = simlab.load(
        "hop", {"limits": limits, "environment.wind": [0, 3, 0], "initial.position": [8, 5, 0]}
    )
    plan = simlab.solve(scenario)
    used = assert_lands(scenario, plan)[0]
    assert used["descent speed"] > 0.999
    assert plan["airspeed"].max() > 3
    assert "margin_rate_deg" not in plan


@pytest.mark.parametrize("boresight", [[-1, 0, 0], [-2, 1, 0], [-1, 0, 1]])
def test_a_boresight(boresight):
    sight = {"beyond_range": 600, "max_deg": 10, "boresight": boresight}
    scenario = simlab.load("mars", {"limits.line_of_sight": sight})
    assert assert_lands(scenario, simlab.solve(scenario))[0]["line of sight"] > 0.99


@pytest.mark.parametrize("pointing", [[0, -2, 0], [3, 1, -2], [1, 0, 0]])
def test_a_start_by_its_pointing(pointing):
    plan = simlab.solve(
        simlab.load("flip", {"initial.attitude": None, "initial.pointing": pointing})
    )
    nose = turn(plan["attitude"][0]).apply([1, 0, 0])
    np.testing.assert_allclose(nose, pointing / np.linalg.norm(pointing), atol=1e-6)
    assert abs(plan["attitude"][0, 1]) < 1e-6  # no roll


def test_a_users_constraint_holds_throughout_in_its_unit(mars_plan):
    def fastest_when_low(plan):
        points = flown_points(simlab.load("mars"), plan)
        return -points[points[:, 1] < 400, 4].min()

    plan = simlab.solve("mars", [own_laws.slow_when_low])
    assert_lands(simlab.load("mars"), plan)
    assert fastest_when_low(mars_plan) > 40
    assert fastest_when_low(plan) == pytest.approx(35, rel=1e-3)
    assert plan["margin_sink_rate"].units == plan["between_nodes_margin_sink_rate"].units == "m/s"
    assert " m/s at node" in simlab.validate("mars", mars_plan, [own_laws.slow_when_low]).message
    named = simlab.solve(simlab.load("mars", {"limits.custom": ["own_laws:slow_when_low"]}))
    assert named["margin_sink_rate"] == plan["margin_sink_rate"]


@pytest.mark.parametrize("method", ["adaptive", "paper"])
def test_a_trigger_of_two_conditions_applies_only_where_both_hold(method):
    band = simlab.TriggeredConstraint(
        [lambda p: p.position[0] - 1250, lambda p: 950 - p.position[0]],
        lambda p: -p.velocity[0] - 50,
        name="band",
    )
    scenario = simlab.load("mars", {"planner.method": method})
    plan = simlab.solve(scenario, [band])
    assert_lands(scenario, plan)
    if method == "paper":
        height, sink = plan["position"].values[:, 0], -plan["velocity"].values[:, 0]
    else:
        height, sink = flown_points(scenario, plan)[:, [1, 4]].T * [[1], [-1]]
        assert sink[height < 950].max() > 55
    assert sink[(height < 1249.99) & (height > 950.01)].max() < 50.05
    assert sink[height > 1250].max() > 54


def test_a_constraint_may_keep_a_name_that_is_now_built_in():
    speed = simlab.TriggeredConstraint(
        lambda p: -1.0, lambda p: -p.velocity[0] - 90, "speed", "ft/s"
    )
    assert simlab.solve("mars", [speed])["margin_speed"].units == "ft/s"
    with pytest.raises(simlab.InputError, match=r"name of limits\.max_speed"):
        simlab.solve(simlab.load("mars", {"limits.max_speed": 200}), [speed])
    torque = simlab.TriggeredConstraint(lambda p: -1.0, lambda p: p.thrust[1] - 3000, "torque")
    assert float(simlab.solve("mars", [torque])["margin_torque"]) > 0
    with pytest.raises(simlab.InputError, match=r"name of rcs\.max_torque"):
        simlab.solve("lunar-thrusters", [torque])


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"trigger": []}, "or a list of them"),
        ({"trigger": [3]}, "a function"),
        ({"unit": "a\nb"}, "short text"),
    ],
)
def test_a_malformed_constraint_is_refused(given, words):
    with pytest.raises(simlab.InputError, match=words):
        simlab.TriggeredConstraint(**{"trigger": abs, "constraint": abs} | given)
