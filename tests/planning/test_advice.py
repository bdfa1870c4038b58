"""A scenario without a plan is told why, and the advice works when it is followed."""

import re

import pytest

import simlab


def status(name, settings):
    return simlab.solve(simlab.load(name, settings)).attrs["status"]


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("mars", {"vehicle.dry_mass": 1800}),
        ("hop", {"vehicle.dry_mass": 77.5}),
        ("paper-flight", {"vehicle.dry_mass": 1.97, "planner.nodes": 12}),
    ],
)
def test_the_propellant_asked_for_is_enough_and_no_more(name, settings):
    scenario = simlab.load(name, settings)
    plan, wet = simlab.solve(scenario), scenario.vehicle.wet_mass
    assert plan.attrs["status"] == "needs_more_propellant"
    pattern = (
        r"needs about (\S+) .* raise vehicle.wet_mass by that, or lower vehicle.dry_mass to (\S+)"
    )
    extra, dry = map(float, re.fullmatch(pattern, plan.attrs["message"]).groups())
    assert status(name, settings | {"vehicle.wet_mass": wet + extra}) == "converged"
    assert status(name, settings | {"vehicle.dry_mass": dry}) == "converged"
    assert status(name, settings | {"vehicle.wet_mass": wet + 0.8 * extra}) != "converged"


@pytest.mark.parametrize(
    ("name", "key", "value", "words"),
    [
        ("mars", "engine.max_thrust", 7500, "too little thrust to stop"),
        ("flip", "engine.max_gimbal_rate_deg", 0.1, "found no plan"),
    ],
)
def test_the_limit_asked_for_is_enough(name, key, value, words):
    plan = simlab.solve(simlab.load(name, {key: value}))
    assert plan.attrs["status"] == "infeasible"
    assert words in plan.attrs["message"]
    advice = dict(re.findall(r"with (\S+) = ([\d.e+]+)", plan.attrs["message"]))
    assert key in advice
    for each, number in advice.items():
        assert status(name, {key: value, each: float(number)}) == "converged"


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"limits.approach_cone_deg": 15}, "starts outside the approach cone"),
        ({"limits.max_speed": 30}, "starts beyond the speed limit"),
        (
            {"phases": [{"name": "slow", "limits": {"max_descent_speed": 30}}]},
            "of phase 'slow': change the start, or widen phases.slow.limits.max_descent_speed",
        ),
    ],
)
def test_a_start_outside_a_limit_is_named(settings, words):
    plan = simlab.solve(simlab.load("mars", settings))
    assert plan.attrs["status"] == "starts_outside_limits"
    assert words in plan.attrs["message"]


def test_an_impossible_phase_is_named():
    plan = simlab.solve(simlab.load("flip-phased", {"phases.flip.until.speed": 500}))
    assert plan.attrs["status"] == "infeasible"
    assert "phase 'flip' ends at a speed of" in plan.attrs["message"]
    assert "without phases.flip.until" in plan.attrs["message"]


def test_a_waypoint_outside_the_next_cone_is_named():
    settings = {"phases.climb.until.position": [20, 30, 20], "planner.nodes": 12}
    plan = simlab.solve(simlab.load("hop-phased", settings))
    assert plan.attrs["status"] == "infeasible"
    assert "phase 'climb' misses the position of its waypoint" in plan.attrs["message"]
    cone = re.search(r"phases.descend.limits.approach_cone_deg = ([\d.]+)", plan.attrs["message"])
    assert 61 < float(cone[1]) < 70  # the waypoint is 61° from the vertical


@pytest.mark.parametrize(
    "settings",
    [
        {"vehicle.dry_mass": 1490},
        {"vehicle.dry_mass": 1400},
        {"limits.max_rate_deg": None},
        {"limits.max_tilt_deg": 70, "limits.max_speed": 130},
    ],
)
def test_a_limit_that_is_not_active_does_not_move_the_optimum(settings):
    plan = simlab.solve(simlab.load("overshoot", settings))
    assert float(plan["propellant_used"]) == pytest.approx(406.0, rel=1e-3)
