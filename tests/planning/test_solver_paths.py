"""The cvxpy reference path, the sparse path and the stage-wise one solve the same subproblem."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from support import PHASED, needs_qoco

import simlab
from simlab.planning.building import problem_of
from simlab.planning.planner import find_plan
from simlab.planning.subproblem.reference import ReferenceSolver
from simlab.planning.subproblem.sparse import conic
from simlab.planning.subproblem.sparse.conic import ConicSolver
from simlab.planning.subproblem.sparse.layout import layout_of
from simlab.planning.subproblem.sparse.program import Block, Structure, Terms
from simlab.planning.subproblem.sparse.solver import SparseSolver
from simlab.planning.subproblem.stagewise import solver as stagewise
from simlab.studies.reproduction import case

SPARSE = {"planner.solver": "qoco"}
FEATURES = {
    "baseline": ("B", {}),
    "spherical air and wind": ("B+SA", {"environment.wind": [0, 0.3, -0.2]}),
    "back-pressure": ("B+EA", {"environment.pressure": 1.0, "engine.nozzle_area": 0.3}),
    "everything": ("B+EA+ST+FI+3I", {}),
    "coast through air": ("B+EA+FI", {"planner.coast": "air"}),
    "given attitude": (
        "B+EA+FI",
        {"initial.attitude": [0.866, 0, 0, 0.5], "initial.rate_deg": [3, 1, 1]},
    ),
    "rate limits": ("B", {"engine.max_gimbal_rate_deg": 20, "engine.max_throttle_rate": 4}),
    "minimum time": ("B", {"planner.objective": "time"}),
    "line of sight": ("B", {"limits.line_of_sight": {"beyond_range": 4.0, "max_deg": 30.0}}),
    "speed limits": ("B", {"limits.max_speed": 2.7, "limits.max_descent_speed": 1.4}),
    "boresight": (
        "B",
        {"limits.line_of_sight": {"beyond_range": 4, "max_deg": 30, "boresight": [-2, 1, 0]}},
    ),
    "an engine change": (
        "B+EA",
        {
            "phases": [
                {"name": "a", "until": {"speed": 1.5}},
                {"name": "b", "engine": {"max_thrust": 5}},
            ]
        },
    ),
    "a waypoint and a free phase": (
        "B",
        {
            "phases": [
                {"name": "a", "until": {"position": [2, 0.5, 0]}},
                {"name": "b"},
                {"name": "c"},
            ]
        },
    ),
    "a gimbal and thrusters": (
        "B",
        {"rcs": {"max_torque": [0.002, 0.05, 0.1], "specific_impulse": 20}},
    ),
    "a fixed engine": ("B", {"engine.max_gimbal_deg": 0, "rcs.max_torque": [0, 0.2, 0.2]}),
    "constant mass": ("B", {"engine.specific_impulse": np.inf}),
    "as printed": ("B+EA+ST+FI", {"planner.method": "paper"}),
}


@pytest.fixture
def subproblems(monkeypatch):
    seen, solve = [], SparseSolver.solve

    def recording(self, subproblem, tolerance):
        seen.append(subproblem)
        return solve(self, subproblem, tolerance)

    monkeypatch.setattr(SparseSolver, "solve", recording)
    return seen


def assert_paths_agree(subproblem):
    reference = ReferenceSolver().solve(subproblem, 1e-9)
    for first in ("qoco", "clarabel"):
        step = SparseSolver(first).solve(subproblem, 1e-9)
        np.testing.assert_allclose(step.points, reference.points, atol=5e-3)
        np.testing.assert_allclose(np.hstack(step[1:5]), np.hstack(reference[1:5]), atol=3e-4)
    staged = stagewise.solved(subproblem, 1e-7)
    np.testing.assert_allclose(staged.points, reference.points, atol=5e-3)
    np.testing.assert_allclose(np.hstack(staged[1:5]), np.hstack(reference[1:5]), atol=3e-4)
    return step, reference


@pytest.mark.parametrize("feature", FEATURES)
def test_planning(feature, subproblems):
    find_plan(problem_of(case(*FEATURES[feature])), SparseSolver(), tries=1)
    # Near convergence the product form degenerates at the trigger, and no two solvers agree on it.
    first, late = subproblems[0], subproblems[1 if feature == "as printed" else -2]
    assert np.abs(assert_paths_agree(first)[0].points).max() > 0.1
    assert_paths_agree(late)


def test_samples_between_nodes_and_the_prices_of_violations(subproblems):
    find_plan(problem_of(case("B+EA+ST")), SparseSolver(), tries=1)
    late = [each for each in subproblems if each.weights.objective][-1]
    assert len(late.cones.node) > late.about.residuals.placement.at_nodes[:-1].sum() + 10
    assert len(late.about.segments.starts) == 2
    step, reference = assert_paths_agree(late)
    assert reference.prices.max() > 0.1
    for each in (step, stagewise.solved(late, 1e-7)):
        np.testing.assert_allclose(each.prices, reference.prices, atol=0.02)


@pytest.mark.parametrize("name", PHASED)
def test_a_whole_phased_plan_by_cvxpy(name):
    tuned, reference = (
        simlab.solve(simlab.load(name, {"planner.solver": solver, "planner.nodes": 12}))
        for solver in ("stagewise", "ecos")
    )
    assert reference.status == "converged"
    assert float(reference["propellant_used"]) == pytest.approx(
        float(tuned["propellant_used"]), rel=3e-3
    )


def test_virtual_control_a_users_constraint_and_costates(subproblems):
    scenario = simlab.load("mars", {"limits.custom": ["own_laws:slow_when_low"]})
    find_plan(problem_of(scenario), SparseSolver(), tries=1)
    late = next(each for each in subproblems if each.problem.triggered)
    step, reference = assert_paths_agree(late)
    for each in (step, stagewise.solved(late, 1e-7)):
        np.testing.assert_allclose(each.costates, reference.costates, atol=5e-3)
    first = subproblems[0]
    cheap = first._replace(weights=first.weights._replace(virtual_control=1.1))
    assert assert_paths_agree(cheap)[0].virtual_control > 0.01


@needs_qoco
def test_balancing_keeps_the_step_and_saves_the_solver_steps(subproblems, monkeypatch):
    simlab.solve(case("B", {"planner.nodes": 100, "planner.solver": "qoco"}))
    fine = next(each for each in subproblems if len(each.weights.trust) == 100)
    plain, run, counts = (
        fine._replace(problem=replace(fine.problem, balanced=False)),
        conic._run,
        [],
    )

    def counting(*arguments):
        counts.append((result := run(*arguments)).iters)
        return result

    monkeypatch.setattr(conic, "_run", counting)
    step, expected = (SparseSolver().solve(each, 1e-7) for each in (fine, plain))
    np.testing.assert_allclose(step.points, expected.points, atol=5e-3)
    np.testing.assert_allclose(step.costates, expected.costates, atol=5e-3)
    assert counts[0] < 0.75 * counts[-1]


def test_a_resolve_in_flight(subproblems):
    simlab.fly(simlab.load("hop", SPARSE))
    assert_paths_agree(subproblems[-8])


def test_a_program_is_filled_by_its_serial_numbers():
    """min (2 + 3) x₀²/2 − 5 x₁ with 2 x₁ − 3 = 0 and 5 − x₀ ≥ 0, and one variable left out."""
    numbers = [np.array([np.nan, 1.0]), np.array([[2.0, 3.0, 5.0]])]
    one, two, three, five = 1, 2, 3, 4
    structure = Structure(
        2,
        [Terms(0, 0, [two, three]), Terms(-1, -1, five)],
        [Terms(1, 0, -five)],
        [Block(np.array([[0, 1, -1]]), [[0, two, five]], -three)],
        [Block(np.array([[0]]), [[-one]], five)],
    )
    program = structure.filled(numbers)
    P, A, G = (matrix.toarray().tolist() for matrix in program.matrices())
    assert (P, A, G) == ([[5, 0], [0, 0]], [[0, -2]], [[1, 0]])
    assert [each.tolist() for each in (program.c, program.b, program.h)] == [[0, -5], [-3], [5]]
    np.testing.assert_allclose(ConicSolver().solve(program, 1e-9).x, [0, 1.5], atol=1e-6)
    numbers[1][0, 1] = np.inf
    assert structure.filled(numbers) is None


def test_a_used_workspace_gives_the_bits_of_a_new_one(subproblems):
    simlab.solve(simlab.load("booster", SPARSE))
    chosen = subproblems[-3:]
    used = [SparseSolver().solve(each, 1e-6).points for each in chosen]
    for subproblem, expected in zip(chosen, used, strict=True):
        layout_of.cache_clear()
        np.testing.assert_array_equal(SparseSolver().solve(subproblem, 1e-6).points, expected)


@needs_qoco
def test_a_stalled_workspace_is_not_trusted(subproblems, monkeypatch):
    """QOCO's answer after a stall can be an iterate of the program that it solved before."""

    class Stalling:
        def __getattr__(self, name):
            return lambda *_, **__: SimpleNamespace(
                status="QOCO_SOLVED_INACCURATE", x=[], y=np.zeros(0)
            )

    simlab.solve(simlab.load("mars", SPARSE))
    subproblem = subproblems[0]
    expected = SparseSolver().solve(subproblem, 1e-6).points
    stalling, solve = [Stalling()], ConicSolver.solve

    def on_a_stalling_workspace(self, program, tolerance):
        program.structure.idle.append(stalling.pop())
        return solve(self, program, tolerance)

    monkeypatch.setattr(ConicSolver, "solve", on_a_stalling_workspace)
    np.testing.assert_array_equal(SparseSolver().solve(subproblem, 1e-6).points, expected)
    assert not stalling
