"""Re-solves, the convergence history, users' constraints and costs, and even samples."""

from dataclasses import replace

import numpy as np
import own_physics
import pandas as pd
import pytest
from support import integrated, points_of

import simlab
from simlab import Constraint, Cost, TriggeredConstraint, report


def estimate_on(plan, node, **changes):
    row = plan.isel(node=node)
    vectors = [
        row[name].values for name in ("position", "velocity", "attitude", "rate_deg", "thrust")
    ]
    vectors[3] = np.radians(vectors[3])
    estimate = simlab.Estimate(
        float(row["time"]), float(row["mass"]), *vectors, np.zeros(3), np.zeros(3)
    )
    return replace(estimate, phase=int(row.get("phase", 0)), **changes)


def converged(*arguments, **options):
    plan = simlab.solve(*arguments, **options)
    assert plan.attrs["status"] == "converged", plan.attrs["message"]
    return plan


@pytest.mark.parametrize(("name", "node"), [("mars", 6), ("hop-phased", 3), ("hop-phased", 13)])
def test_the_rest_of_an_optimal_plan_is_optimal(name, node):
    whole = converged(name)
    start = estimate_on(whole, node)
    for guess in (whole, None):
        rest = converged(name, start=start, guess=guess)
        np.testing.assert_allclose(points_of(rest)[0], points_of(whole)[node], atol=1e-3)
        # It has all of the nodes to itself, which saves a little.
        assert 0.97 < rest["propellant_used"] / (start.mass - whole["mass"][-1]) < 1.005
        assert (rest["start_time"], rest.get("phase", [0])[0]) == (start.time, start.phase)
    assert report.plan_figure(rest).axes


def test_a_re_solve_goes_to_the_estimates_target_in_its_wind_with_its_thrust(mars_plan):
    learned = {
        "target": np.array([0, 80.0, -40]),
        "wind": np.array([0, 25.0, 0]),
        "thrust_scale": 0.95,
        "drag_scale": 2.0,
    }
    plan = converged("mars", start=estimate_on(mars_plan, 4, **learned), guess=mars_plan)
    np.testing.assert_allclose(plan["position"][-1], learned["target"], atol=0.05)
    assert float(plan["thrust_magnitude"].max()) == pytest.approx(0.95 * 13260, rel=1e-3)
    truth = simlab.load("mars", {"environment.wind": [0, 25, 0], "aero.reference_area": 16})
    flown = integrated(truth, plan["time"].values, points_of(plan))
    np.testing.assert_allclose(flown[-1, 1:4], learned["target"], atol=0.1)
    with pytest.raises(simlab.InputError, match="finite"):
        simlab.solve("mars", start=estimate_on(mars_plan, 4, mass=np.nan))


def test_a_guess_saves_iterations(mars_plan):
    assert converged("mars", guess=mars_plan)["iterations"] <= 3 < mars_plan["iterations"]


@pytest.mark.parametrize(
    "settings", [{}, {"planner.method": "paper"}, {"planner.objective": "time"}]
)
def test_the_history_has_every_subproblem_and_ends_at_the_plan(settings):
    plan = converged(simlab.load("paper", settings))
    minimized = plan["burn_time" if "planner.objective" in settings else "propellant_used"]
    assert plan.sizes["iteration"] == plan["iterations"]
    assert float(plan["iteration_cost"][-1]) == pytest.approx(float(minimized))
    assert plan["iteration_cost"].attrs["units"] == minimized.attrs["units"]
    assert plan["iteration_defect"][-1] < 1e-4 * plan["iteration_defect"].max()
    assert len(report.convergence_figure(plan).axes) == 3


def test_an_own_constraint_gives_the_plan_of_the_same_built_in_limit():
    built_in = converged(simlab.load("mars", {"limits.max_descent_speed": 56}))
    own = converged("mars", Constraint(lambda point: -point.velocity[0] - 56, "sink", "m/s"))
    assert float(own["propellant_used"]) == pytest.approx(
        float(built_in["propellant_used"]), rel=2e-3
    )
    assert (
        abs(own["between_nodes_margin_sink"]) < 0.03 and own["margin_sink"].attrs["units"] == "m/s"
    )
    with pytest.raises(simlab.InputError, match="write `a - b`"):
        simlab.solve("mars", [Constraint(lambda point: point.mass < 3)])


def test_a_point_has_the_time_the_airspeed_and_the_dynamic_pressure():
    seen = []
    air = {"environment.wind": [0, 7, 0], "initial.max_coast": 0.0}
    scenario = simlab.load("booster-transonic", air)
    plan = converged(scenario)
    simlab.validate(scenario, plan, [Constraint(lambda point: seen.append(point) or -1.0)])
    for node in (0, 7):
        row = plan.isel(node=node)
        point = next(p for p in reversed(seen) if (p.position == row["position"].values).all())
        altitude = scenario.environment.pad_elevation + point.position[0]
        density = 1.225 * (1 - 2.25577e-5 * altitude / (1 + altitude / 6356766)) ** 4.25588
        assert (point.time, point.airspeed) == pytest.approx(
            (float(row["time"]), float(row["airspeed"]))
        )
        assert point.dynamic_pressure == pytest.approx(density * point.airspeed**2 / 2, rel=1e-4)


@pytest.mark.parametrize("solver", ["stagewise", "clarabel", "ecos"])
def test_time_counts_through_the_coast_and_every_segment(solver):
    """Not below 100 m before 30 s. That binds, so the plan crosses 100 m at just that time."""
    late = TriggeredConstraint(
        lambda point: point.time - 30, lambda point: 100 - point.position[0], "late"
    )
    settings = {"planner.solver": solver, "planner.nodes": 12, "initial.max_coast": 2}
    plan = converged(simlab.load("mars", settings), [late], rate=20)
    crossing = np.interp(-100, -plan["position"][:, 0], plan["time"] + plan["coast_time"])
    assert crossing == pytest.approx(30, abs=0.1)


def test_own_costs_find_the_optima_of_the_built_in_objectives(mars_plan):
    quickest = converged(simlab.load("mars", {"planner.objective": "time"}))
    flow = Cost(running=lambda point: np.linalg.norm(point.thrust) / (225 * 9.80665))
    for cost, expected in (
        (Cost(final=lambda point: 1905 - point.mass), mars_plan["propellant_used"]),
        (flow, mars_plan["propellant_used"]),
        (Cost(final=lambda point: point.time), quickest["burn_time"]),
    ):
        assert float(converged("mars", cost=cost)["cost"]) == pytest.approx(
            float(expected), rel=5e-3
        )
    named = converged(
        simlab.load("mars", {"planner.cost": "own_physics:quick", "planner.solver": "clarabel"})
    )
    assert float(named["cost"]) == pytest.approx(float(quickest["burn_time"]), rel=5e-3)


def test_the_least_control_energy_is_the_closed_forms():
    """Straight down with a constant mass, ∫ a² dt + Γ t is least for an acceleration that is linear
    in time. That leaves one minimization, over the burn time."""
    vertical = {
        "initial": {"position": [500, 0, 0], "velocity": [-30, 0, 0], "attitude": [1, 0, 0, 0]},
        "engine": {
            "specific_impulse": np.inf,
            "min_thrust": 100,
            "max_thrust": 4e4,
            "max_gimbal_deg": 10,
        },
        "environment.density": 0,
        "requirements": None,
        "dispersions": None,
    }
    cost = Cost(running=lambda point: (point.thrust @ point.thrust) / point.mass**2 + 5.0)
    plan, t = converged(simlab.load("mars", vertical), cost=cost), np.linspace(5, 60, 5000)
    first, last = -3000 / t**2 + 122 / t + 3.7114, 3000 / t**2 - 64 / t + 3.7114
    costs = t * (first**2 + first * last + last**2) / 3 + 5 * t
    assert float(plan["cost"]) == pytest.approx(costs.min(), rel=2e-3)
    assert float(plan["burn_time"]) == pytest.approx(t[costs.argmin()], rel=0.03)


@pytest.mark.parametrize("name", ["keep_out", "keep_out_by_trigger"])
def test_a_keep_out_sphere_on_the_way_is_kept_out_of_in_flight(name, mars_flight):
    assert np.linalg.norm(mars_flight["position"] - own_physics.SPHERE, axis=1).min() < 40
    scenario = simlab.load("mars", {"limits.custom": [f"own_physics:{name}"]})
    for run in range(2):
        flight = simlab.fly(scenario, run=run)
        nearest = np.linalg.norm(flight["position"] - own_physics.SPHERE, axis=1).min()
        assert float(flight["margin_keep_out"]) == pytest.approx(nearest - 60) and nearest > 60
        assert flight.attrs["unmet_requirements"] == ""


def test_even_samples_are_the_integrated_plan(run):
    assert run("solve flip-phased --rate 50 --out plan.csv --convergence c.pdf")[0] == 0
    table, plan = pd.read_csv("plan.csv"), converged("flip-phased")
    np.testing.assert_allclose(np.diff(table["time"])[:-1], 0.02)
    assert table["time"].iloc[-1] == pytest.approx(float(plan["burn_time"]))
    assert table["phase"].is_monotonic_increasing and abs(table["position.up"].iloc[-1]) < 0.01
    scenario, dense = simlab.load("mars"), converged("mars", rate=2)
    nodes = converged("mars")
    times = np.union1d(nodes["time"], dense["time"])
    points = np.column_stack([np.interp(times, nodes["time"], each) for each in points_of(nodes).T])
    expected = integrated(scenario, times, points)[np.isin(times, dense["time"])]
    np.testing.assert_allclose(points_of(dense)[:, :14], expected, atol=1e-3)
    assert run("solve mars --rate 0 --out x.csv")[0] == run("solve mars --rate 5")[0] == 2
