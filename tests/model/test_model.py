import numba
import numpy as np
import pytest
from support import actuator_rates, integrated, paper_dynamics, turn

import simlab
from simlab.constraints.catalogue import BY_MARGIN, DEFINITIONS
from simlab.guidance.laws.thrust_limits import commanded_thrust
from simlab.model import shapes
from simlab.model.building import model_of
from simlab.model.cones import excesses
from simlab.model.dynamics import derivative_differential, state_derivative
from simlab.model.geometry import attitude_difference, gimbal_rates_deg, throttle_rates
from simlab.model.limits import Table
from simlab.model.shapes import Setting
from simlab.model.state import ATTITUDE, CONTROL, FINS, POINT, RATE, THRUST, control_of, unpack
from simlab.planning.building import problem_of
from simlab.planning.phases import end_condition_of
from simlab.planning.problem import Backoff
from simlab.planning.propagation.batches import ends_of, intervals_between
from simlab.planning.propagation.discretization import resampled
from simlab.planning.propagation.integration import fly_through
from simlab.planning.scvx import samples
from simlab.planning.subproblem.data import Step, linearize, residuals_of, stepped
from simlab.planning.trajectory import Trajectory, segments_of
from simlab.scenario.files import SHIPPED
from simlab.scenario.schema import AngleOfAttack, LineOfSight, Until

AWKWARD = {
    "vehicle.inertia": [[0.1, 0.01, -0.02], [0.01, 0.17, 0.015], [-0.02, 0.015, 0.15]],
    "vehicle.gimbal_point": [-0.25, 0.01, -0.02],
    "vehicle.center_of_pressure": [0.05, -0.01, 0.02],
    "aero": {"reference_area": 0.5, "axial": 0.5, "lateral": 1.0},
    "environment.wind": [0.1, -0.4, 0.3],
    "environment.pressure": 2.0,
    "engine.nozzle_area": 0.1,
    "rcs": {"max_torque": [0.1, 0.2, 0.3]},
}
VARYING = {
    "units": "SI",
    "vehicle.dry_inertia": [0.05, 0.1, 0.12],
    "vehicle.dry_center_of_mass": [0.1, 0.02, -0.01],
    "environment.atmosphere": "standard",
    "engine.nozzle_area": 1e-5,
    "aero.table": SHIPPED / "booster-aero.csv",
}

WHOLE = {
    "fins": {"station": 0.3, "normal": [[0, 1], [9, 0.5]], "max_deg": 20, "max_rate_deg": 90},
    "aero.damping": [-1.0, -2.0, -3.0],
    "aero.reference_length": 0.5,
    "planet": {"radius": 30, "gravitational_parameter": 900, "rotation_rate": 0.05},
    "planet.latitude_deg": 40,
    "environment.gravity": None,
    "environment.atmosphere": "exponential",
    "environment.scale_height": 5.0,
    "environment.speed_of_sound": 1.0,
    "limits.max_acceleration": 2.5,
    "limits.max_dynamic_pressure": 1.2,
}


@pytest.fixture(scope="module")
def scenario():
    return simlab.load("paper", AWKWARD)


def random_points(count, seed=0, fins=0.0):
    rng = np.random.default_rng(seed)
    points = np.pad(rng.normal(size=(count, FINS.start)), ((0, 0), (0, 2)))
    points[:, 0], points[:, 14] = rng.uniform(1.5, 2, count), rng.uniform(2, 6, count)
    points[:, ATTITUDE] /= np.linalg.norm(points[:, ATTITUDE], axis=1, keepdims=True)
    points[:, RATE] *= 0.3
    points[:, 15:] *= 0.2
    points[:, FINS] = fins * rng.normal(size=(count, 2))
    return points


def f(model, point):
    return np.hstack(state_derivative(model, unpack(point), control_of(point)))


def test_dynamics_match_a_separate_statement_of_the_paper(scenario):
    for point in random_points(10):
        expected = paper_dynamics(scenario, point[:14], point[14:20])
        np.testing.assert_allclose(f(model_of(scenario), point), expected, atol=1e-12)


def test_jacobians_match_central_differences(scenario):
    model = model_of(scenario)
    for point in random_points(5):
        for d in np.eye(POINT):
            analytic = derivative_differential(
                model, unpack(point), control_of(point), unpack(d), control_of(d)
            )
            numerical = (f(model, point + 1e-6 * d) - f(model, point - 1e-6 * d)) / 2e-6
            np.testing.assert_allclose(np.hstack(analytic), numerical, atol=1e-7)


@pytest.mark.parametrize(
    ("firsts", "more"), [((0,), {}), ((0, 3), {}), ((0,), VARYING), ((0, 3), WHOLE)]
)
def test_the_linearization_predicts_the_defects_and_the_limits_between_nodes(firsts, more):
    phases = [{"name": "a"}, {"name": "b", "engine": {"specific_impulse": 10.0}}][: len(firsts)]
    problem, points = (
        problem_of(simlab.load("paper", AWKWARD | more | {"phases": phases})),
        random_points(6, fins=(fins := 0.2 * ("fins" in more))),
    )
    times = np.cumsum([0, 0.03, 0.02, 0.04 * (len(firsts) == 1), 0.02, 0.03])
    reference, rng = Trajectory(points, times, 0.0, firsts), np.random.default_rng(1)
    about = linearize(problem, residuals_of(problem, reference), segments_of(reference, (0, 1, 3)))
    moved, longer = (
        1e-6 * rng.normal(size=points.shape) * np.where(np.arange(POINT) < FINS.start, 1, fins),
        1e-7 * rng.normal(size=3),
    )
    moved[:, ATTITUDE] -= (
        points[:, ATTITUDE] * np.vecdot(points[:, ATTITUDE], moved[:, ATTITUDE])[:, None]
    )
    ahead, behind = (
        residuals_of(problem, stepped(problem, about, Step(s * moved, s * longer, *[0] * 5)))
        for s in (1, -1)
    )
    inputs = np.column_stack([moved[:-1], moved[1:, CONTROL], longer[[0, 1, 1, 2, 2]], np.zeros(5)])
    predicted = np.einsum("kij,kj->ki", about.dynamics, inputs) - moved[1:, :14]
    np.testing.assert_allclose((ahead.defect - behind.defect) / 2, predicted, rtol=1e-4, atol=1e-9)

    at = samples.Samples(
        np.array([1, 2, 3, 4]), np.array([0, 1, 3, 4]), np.array([0.2, 0.5, 0.9, 0.4])
    )
    after, before, here = (
        samples.evaluated(problem, each, at) for each in (ahead, behind, about[0])
    )
    change = (after.values - before.values) / 2
    jacobian = samples.cones_at(problem, about, at, here).jacobian
    np.testing.assert_allclose(
        change, np.einsum("cij,cj->ci", jacobian, inputs[at.node]), atol=1e-9
    )


def test_integrator_has_order_four(scenario):
    times, points = np.array([0.0, 1.0]), random_points(2)
    exact = integrated(scenario, times, points[:, :20])[-1]
    errors = [
        np.linalg.norm(fly_through(model_of(scenario), times, points, 1, steps)[-1, :14] - exact)
        for steps in (16, 32, 64)
    ]
    np.testing.assert_allclose(-np.diff(np.log2(errors)), 4, atol=0.2)


def test_rocket_equation():
    model = model_of(simlab.load("mars", {"environment.density": 0}))
    points = np.zeros((2, POINT))
    points[:, 0], points[:, 7], points[:, 14] = 1905.0, 1.0, (5000.0, 13000.0)
    end = fly_through(model, np.array([0.0, 60.0]), points, 1, 100)[-1]
    exhaust_speed = 225 * 9.80665
    assert end[0] == pytest.approx(1905 - 9000 * 60 / exhaust_speed, rel=1e-12)
    assert end[4] == pytest.approx(exhaust_speed * np.log(1905 / end[0]) - 3.7114 * 60, rel=1e-9)


def test_tumbling_brick():
    """Check-case 2 of NASA/TM-2015-218675, simulation 04."""
    model = model_of(
        simlab.load("paper", {"vehicle.inertia": [0.00189422, 0.006211019, 0.007194665]})
    )
    points = np.zeros((2, POINT))
    points[:, 0], points[:, 7], points[:, RATE] = 1.0, 1.0, np.radians([10, 20, 30])
    end = fly_through(model, np.array([0.0, 30.0]), points, 1, 3000)[-1]
    np.testing.assert_allclose(
        np.degrees(end[RATE]), [12.6183907757, -17.3974747619, 31.1195888868], atol=1e-5
    )


def test_attitude_error_is_exact_for_tiny_angles_and_blind_to_sign():
    points = random_points(3)
    others = points.copy()
    nudge = turn([1.0, 0.0, 0.5e-9, 0.0])
    others[:, ATTITUDE] = -(turn(points[:, ATTITUDE]) * nudge).as_quat(scalar_first=True)
    np.testing.assert_allclose(attitude_difference(points, others), 1e-9, rtol=1e-5)


SETTING = Setting(1.0, 2.0, 6.0, 2.0, wind=(0.1, 0.2, 0.3), apex=(-0.5, 0.2, 0.1))
OF_WHOLE_DESCENTS = ("fin_angle", "fin_rate", "acceleration", "dynamic_pressure")  # tested apart
VALUES = {
    "margin_dry_mass": 1.7,
    "margin_approach_cone": 60.0,
    "margin_tilt_deg": 80.0,
    "margin_rate_deg": 30.0,
    "margin_speed": 1.5,
    "margin_descent_speed": 0.5,
    "margin_min_thrust": 3.0,
    "margin_max_thrust": 5.0,
    "margin_gimbal_deg": 4.0,
    "margin_gimbal_rate_deg": 40.0,
    "margin_throttle_rate": 3.0,
    "margin_torque": (0.0, 0.2, 0.0),
    "margin_angle_of_attack_deg": AngleOfAttack(above_speed=1.5, max_deg=50.0),
    "margin_line_of_sight_deg": LineOfSight(beyond_range=1.5, max_deg=50.0, boresight=(-1, 2, 1)),
}
BUILT = {
    d.margin: getattr(shapes, d.shape)(d, VALUES[d.margin], SETTING)
    for d in DEFINITIONS
    if d.shape not in OF_WHOLE_DESCENTS
}
(BUILT["margin_torque"],) = BUILT["margin_torque"]
(BUILT["margin_approach_cone"],) = BUILT["margin_approach_cone"]
UNTILS = [Until(speed=1.5), Until(height=0.5), Until(range=1.5), Until(tilt_deg=100.0)]


def intervals_of(scenario, points, span):
    times = span * np.arange(len(points))
    return intervals_between(
        model_of(scenario), points, times, np.zeros((len(points), 4)), 0.0, 0.0
    )


def cones_of(limit, scenario, points, span=0.3):
    at = np.arange(len(points))
    return Table(model_of(scenario), [limit]).values(
        intervals_of(scenario, points, span), 0 * at, at
    )


@pytest.mark.parametrize(
    "limit",
    [
        *(
            side
            for each in BUILT.values()
            for side in getattr(each, "sides", [each])
            if not side.on_a_rate
        ),
        *(
            end_condition_of(until, np.ones(POINT)).limit("until", sign)
            for until in UNTILS
            for sign in (1, -1)
        ),
    ],
    ids=lambda limit: limit.name,
)
def test_cone_and_margin_of_a_limit_agree(limit, scenario):
    points = random_points(300)
    inside = limit.margin(points) > 0
    assert 0 < inside.sum() < len(points)
    assert np.array_equal(inside, excesses(cones_of(limit, scenario, points)) < 0)
    assert_jacobian_is_right(limit, scenario, points)


@pytest.mark.parametrize("name", ["fin_deg", "fin_rate_deg", "acceleration", "dynamic_pressure"])
def test_cones_margins_and_jacobians_of_the_fins_and_the_loads(name):
    scenario, points = simlab.load("paper", AWKWARD | WHOLE), random_points(200, fins=0.3)
    limits = [each for each in problem_of(scenario).limits if each.name == f"margin_{name}"]
    assert limits
    for limit in limits:
        inside = limit.along(0.3 * np.arange(200), points)[:-1] > 0
        assert 0 < inside.sum() < len(inside)
        assert np.array_equal(inside, excesses(cones_of(limit, scenario, points))[:-1] < 0)
        assert_jacobian_is_right(limit, scenario, points)


def assert_jacobian_is_right(limit, scenario, points):
    step, scale = 1e-7 * random_points(len(points), 1, 0.2), np.linspace(0.5, 2.0, POINT)
    at, longer = np.arange(len(points) - 1), 1e-7
    inputs = np.column_stack([step[:-1], step[1:, CONTROL], np.full(len(at), longer), 0 * at])
    moved = cones_of(limit, scenario, points + step * scale, 0.3 * (1 + longer))
    change = moved - cones_of(limit, scenario, points)
    sizes, table = (
        np.tile([*scale, *scale[CONTROL], 0.3, 1.0], (len(at), 1)),
        Table(model_of(scenario), [limit]),
    )
    jacobians = table.jacobians(intervals_of(scenario, points, 0.3), 0 * at, at, sizes)
    np.testing.assert_allclose(change[:-1], (jacobians @ inputs[..., None])[..., 0], atol=1e-11)


BETWEEN_NODES = {
    "cone": shapes.on_control_points(BUILT["margin_approach_cone"]),
    "speed": shapes.on_control_points(BUILT["margin_speed"]),
    "tilt": shapes.on_control_points(BUILT["margin_tilt_deg"]),
    "rate": shapes.on_control_points(BUILT["margin_rate_deg"]),
    "gimbal rate": BUILT["margin_gimbal_rate_deg"],
    "throttle rate": BUILT["margin_throttle_rate"],
    "command": commanded_thrust(2.0, 4.0, 0.1),
}


@pytest.mark.parametrize("name", BETWEEN_NODES)
def test_jacobians_of_limits_between_nodes(name, scenario):
    for limit in BETWEEN_NODES[name].split():
        assert_jacobian_is_right(limit, scenario, random_points(40))


@pytest.mark.parametrize(("name", "part"), [("cone", 1), ("speed", 4), ("tilt", 8), ("rate", 11)])
def test_a_control_point_lies_along_the_tangent(name, part, scenario):
    model, points, cone = model_of(scenario), random_points(2), BETWEEN_NODES[name].cone
    points[1, CONTROL] = points[0, CONTROL]
    later = fly_through(model, np.array([0.0, 1e-7]), points, 1, 1)[-1]
    ahead = points[0] + cone.lead * 0.1 * (later - points[0]) / 1e-7
    expected = cone.across * (ahead[part : part + 3] - cone.origin)[3 - cone.width :]
    found = cones_of(BETWEEN_NODES[name], scenario, points, 0.1)[0]
    np.testing.assert_allclose(found[1 : 1 + cone.width], expected, rtol=1e-4)


@pytest.mark.parametrize("name", ["gimbal rate", "throttle rate", "command"])
def test_cones_on_a_rate_hold_it_and_give_little_away(name, scenario):
    limit, points = BETWEEN_NODES[name], random_points(2000)
    times = 0.3 * np.arange(len(points))
    held = (
        np.max([excesses(cones_of(each, scenario, points)) for each in limit.split()], 0)[:-1] <= 0
    )
    margin = limit.along(times, points)[:-1]
    assert 20 < held.sum() < len(held) - 20
    assert margin[held].min() >= 0
    assert margin[~held].max() < 0.02 * limit.size


def test_rates_over_an_interval_are_the_fastest_at_any_instant():
    points, times = random_points(30), 0.3 * np.arange(30)
    gimbal, throttle = actuator_rates(times, points[:, THRUST])
    np.testing.assert_allclose(gimbal_rates_deg(times, points)[:-1], gimbal, rtol=2e-3)
    np.testing.assert_allclose(throttle_rates(times, points)[:-1], throttle, rtol=2e-3)


def test_a_backoff_is_stretched_over_the_nodes_of_each_phase():
    amounts = np.array([[4.0, 0.0, 2.0, 7.0, 9.0]])
    backoff = Backoff(amounts, amounts[..., None], np.ones((1, 5, 1)), [slice(0, 3), slice(3, 5)])
    finer = Trajectory(np.zeros((8, POINT)), np.zeros(8), 0.0, (0, 5))
    stretched = backoff.along(finer)
    np.testing.assert_allclose(stretched.amounts, [[4, 2, 0, 1, 2, 7, 8, 9]])
    np.testing.assert_allclose(stretched.depths[..., 0], stretched.amounts)
    assert stretched.prices.sum() == pytest.approx(5)  # a finer grid makes no margin dearer


def test_intervals_flown_side_by_side_are_those_flown_alone(scenario):
    """More intervals than fit side by side, each with its own length and number of steps."""
    model, points = model_of(scenario), random_points(61)
    spans, steps = np.linspace(0.01, 0.3, 60), 1 + np.arange(60) % 7
    intervals = np.column_stack(
        [points[:-1], points[1:, CONTROL], spans, 0 * spans, [(*model[:2], 0, 0)] * 60, steps]
    )
    for k, interval in enumerate(ends_of(model, intervals, 1, 1)):
        alone = fly_through(model, np.array([0.0, spans[k]]), points[k : k + 2], 1, steps[k])
        np.testing.assert_allclose(interval[:14], alone[-1, :14], atol=1e-12)


def test_resampling_a_diverged_trajectory_stays_inside_it(scenario):
    diverged = Trajectory(random_points(3), np.full(3, np.nan))
    intervals = intervals_of(scenario, diverged.points, np.nan)
    assert np.isnan(resampled(problem_of(scenario), diverged, intervals, 5).points).all()


def test_other_numba_code_still_compiles():
    """Generated functions belong to no module."""
    namespace = {}
    exec("def twice(x): return 2 * x", {"__name__": None}, namespace)
    assert numba.njit(namespace["twice"])(2) == 4


def test_the_camera_looks_out_past_the_engine():
    above = np.zeros((1, POINT))
    above[0, 1], above[0, 7] = 100.0, 1.0
    sight = LineOfSight(beyond_range=10.0, max_deg=20.0)
    limit = shapes.line_of_sight(BY_MARGIN["margin_line_of_sight_deg"], sight, SETTING)
    assert limit.along(None, above)[0] == pytest.approx(20.0)
    above[0, 2] = 100.0
    assert limit.along(None, above)[0] == pytest.approx(-25.0)
