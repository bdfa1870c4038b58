"""Plans through phases, and their validation."""

import numpy as np
import pytest
from judge import angle_deg, assert_lands
from support import points_of, turn

import simlab
from simlab.results.storage import flattened

LAND = {"name": "land"}
READINGS = {
    "speed": lambda points: np.linalg.norm(points[:, 4:7], axis=1),
    "height": lambda points: points[:, 1],
    "range": lambda points: np.linalg.norm(points[:, 1:4], axis=1),
    "tilt_deg": lambda points: angle_deg(turn(points[:, 7:11]).apply([1, 0, 0]), [1, 0, 0]),
}


def boundaries(plan):
    """The two points at each."""
    points, after = points_of(plan), 1 + np.flatnonzero(np.diff(plan["phase"]))
    assert np.array_equal(plan["time"][after], plan["time"][after - 1])
    np.testing.assert_allclose(points[after, :14], points[after - 1, :14], atol=1e-4)
    return [points[k - 1 : k + 1] for k in after]


@pytest.fixture(scope="module")
def flip():
    return simlab.solve("flip-phased")


def test_an_engine_change_is_a_step_in_thrust_with_the_gimbal_where_it_was(flip):
    assert_lands(simlab.load("flip-phased"), flip)
    ((before, after),) = boundaries(flip)
    assert np.linalg.norm(before[14:17]) >= 2.64e6 * 0.9999 > 2.21e6 > np.linalg.norm(after[14:17])
    assert angle_deg(before[None, 14:17], after[14:17]) < 1e-3
    assert np.linalg.norm(before[4:7]) == pytest.approx(35, abs=0.01)
    assert (flip.sizes["node"], flip["phase"].flag_meanings) == (20, "flip land")


@pytest.mark.parametrize("velocity", [None, [0, -1, -2]])
def test_a_waypoint_is_met_with_the_thrust_unbroken(velocity):
    scenario = simlab.load("hop-phased", velocity and {"phases.climb.until.velocity": velocity})
    plan = simlab.solve(scenario)
    assert assert_lands(scenario, plan)[1]["descent speed"] > 0.999
    ((before, after),) = boundaries(plan)
    np.testing.assert_allclose(before[1:4], [50, 10, 20], atol=1e-3)
    np.testing.assert_allclose(before[14:17], after[14:17], atol=0.02)
    np.testing.assert_allclose(before[4:7], velocity or before[4:7], atol=1e-3)


@pytest.mark.parametrize(
    ("name", "gauge", "value"),
    [
        ("mars", "speed", 40),
        ("mars", "speed", 0),
        ("mars", "height", 200),
        ("mars", "range", 500),
        ("flip", "tilt_deg", 20),
    ],
)
def test_a_phase_ends_where_its_gauge_is_first_reached(name, gauge, value):
    first = {"name": "first", "until": {gauge: value}}
    scenario = simlab.load(name, {"phases": [first, LAND | {"limits": {"max_speed": 90}}]})
    plan = simlab.solve(scenario)
    assert_lands(scenario, plan)
    readings = READINGS[gauge](points_of(plan)[plan["phase"].values == 0])
    assert readings[-1] == pytest.approx(value, abs=0.02)
    assert readings.min() > value - 0.02


def test_the_planner_chooses_the_instant_of_the_closed_form():
    """A vertical landing of a constant mass in the least time, on one narrow engine and then
    another: fall on the first at its least, and brake on the second at its greatest."""
    start = {
        "initial.position": [1000, 0, 0],
        "initial.velocity": [0, 0, 0],
        "environment.density": 0,
    }
    rest = {"engine.specific_impulse": 1e7, "target.descent_speed": 0, "planner.objective": "time"}
    phases = [
        {"name": "fall", "engine": {"min_thrust": 2000, "max_thrust": 2100}},
        {"name": "brake", "engine": {"min_thrust": 19000, "max_thrust": 20000}},
    ]
    narrow = {"engine.max_gimbal_deg": 1, "limits.max_tilt_deg": 1, "phases": phases}
    plan = simlab.solve(simlab.load("mars", start | rest | narrow))
    falling, braking = 3.7114 - 2000 / 1905, 20000 / 1905 - 3.7114
    fastest = (2000 / (1 / falling + 1 / braking)) ** 0.5
    assert float(plan["time"][plan["phase"] == 1][0]) == pytest.approx(fastest / falling, rel=1e-3)
    assert float(plan["burn_time"]) == pytest.approx(
        fastest / falling + fastest / braking, rel=1e-3
    )


def test_three_phases_each_with_its_own_engine_and_limits():
    sight = {"line_of_sight": {"beyond_range": 50, "max_deg": 30}}
    phases = [
        {"name": "brake", "until": {"height": 200}, "engine": {"specific_impulse": 300}},
        {"name": "approach", "limits": sight | {"max_descent_speed": 25}},
        LAND | {"engine": {"max_throttle_rate": 1000.0}, "limits": {"max_tilt_deg": 5}},
    ]
    scenario = simlab.load("mars", {"phases": phases, "planner.nodes": 30})
    assert assert_lands(scenario, simlab.solve(scenario))[1]["descent speed"] > 0.999


def test_phases_that_change_nothing_cost_nothing(mars_plan):
    plan = simlab.solve(simlab.load("mars", {"phases": [{"name": "first"}, LAND]}))
    assert float(plan["propellant_used"]) == pytest.approx(
        float(mars_plan["propellant_used"]), rel=2e-3
    )


def test_a_hop_from_the_pad_and_back():
    settings = {
        "initial.position": [0, 0, 0],
        "phases": [{"name": "up", "until": {"height": 30}}, LAND],
    }
    scenario = simlab.load("hop", settings)
    plan = simlab.solve(scenario)
    assert_lands(scenario, plan)
    assert float(plan["position"].max()) == pytest.approx(30, abs=0.1)


@pytest.mark.parametrize(
    "change",
    [
        lambda table: table,
        lambda table: table.drop(columns="phase"),
        lambda table: table.assign(phase=table["phase"].map({0: "Flip", 1: "land"})),
    ],
)
def test_a_phased_csv_validates_with_or_without_its_phase_column(flip, change):
    change(flattened(flip, "node")).to_csv("plan.csv", index=False)
    result = simlab.validate("flip-phased", "plan.csv")
    assert result.status == "valid", result.message
    assert result.sizes["node"] == 20


def test_one_row_may_serve_both_sides_of_a_waypoint():
    table = flattened(simlab.solve("hop-phased"), "node").drop_duplicates("time")
    table.drop(columns="phase").to_csv("plan.csv", index=False)
    result = simlab.validate("hop-phased", "plan.csv")
    assert (result.status, result.sizes["node"]) == ("valid", 19)
    moved = simlab.load("hop-phased", {"phases.climb.until.position": [50.5, 10, 20]})
    assert (
        "phase 'climb' misses the position of its waypoint by 0.5"
        in simlab.validate(moved, "plan.csv").message
    )


@pytest.mark.parametrize(
    ("settings", "fault"),
    [
        ({"phases.flip.until.speed": 30}, "phase 'flip' ends at a speed of 35 m/s, not 30 m/s"),
        ({"phases.land.engine.max_thrust": 2e6}, "in phase 'land'"),
        ({"phases.flip.engine": {}, "phases.land.engine": {}}, "the thrust jumps by"),
    ],
)
def test_faults_name_their_phase(flip, settings, fault):
    assert fault in simlab.validate(simlab.load("flip-phased", settings), flip).message


def test_rows_whose_phases_cannot_be_told_are_refused(flip, mars_plan):
    free = simlab.load("mars", {"phases": [{"name": "first"}, LAND]})
    with pytest.raises(simlab.InputError, match="does not show where phase 'first' ends"):
        simlab.validate(free, mars_plan)
    flattened(flip, "node").assign(phase="cruise").to_csv("plan.csv", index=False)
    with pytest.raises(simlab.InputError, match="must go through flip, land"):
        simlab.validate("flip-phased", "plan.csv")
