"""The stage-wise solver against Clarabel, and its kernel against numpy."""

import subprocess
import sys

import numpy as np
import pytest
from support import ENVIRONMENT

import simlab
from simlab.planning.scvx import compiled_descent
from simlab.planning.subproblem.data import Cones
from simlab.planning.subproblem.sparse.solver import SparseSolver
from simlab.planning.subproblem.stagewise import solver as stagewise
from simlab.studies.reproduction import case
from simlab.support.arrays import joined

KERNEL = """
import numba, numpy as np
from simlab.numerics import fragments, kernel

@numba.njit(pipeline_class=fragments.Compiler)
def products(a, b, out):
    kernel.multiply(out, out, a.T, b, 5, len(b))
    kernel.add_rows(out, 5, a[:, 5], b, len(b))
    return kernel.dot(b, 0, b, 1)

for lanes in (24, 32):
    a, b, out = map(np.random.default_rng(0).standard_normal, ((19, 6), (19, lanes), (7, lanes)))
    expected = out + np.vstack([a.T @ b, np.zeros(lanes)])
    np.testing.assert_allclose(products(a, b, out), b[0] @ b[1])
    np.testing.assert_allclose(out, expected, atol=1e-13)
"""


@pytest.mark.parametrize("processor", [{}, {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}])
def test_the_kernel_on_this_processor_and_on_one_without_wide_vectors(processor):
    subprocess.run([sys.executable, "-c", KERNEL], env=ENVIRONMENT | processor, check=True)


@pytest.fixture(scope="module")
def subproblems():
    seen, solve = [], stagewise.solved
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(stagewise, "solved", lambda *given: seen.append(given[0]) or solve(*given))
        patch.setattr(compiled_descent, "serves", lambda *_: False)
        for name in ("paper-flight", "hop", "flip-phased", "lunar-thrusters"):
            simlab.fly(name)
    return seen[::6]


def cost(subproblem, step):
    problem, about, _, weights, _ = subproblem
    side = (weights.objective * about.residuals.reference.points / problem.scale + step.points)[
        :, 15:
    ]
    smoothing = weights.smoothing * np.sum(np.diff(side, axis=0) ** 2) / 2
    fuel = -weights.objective * step.points[-1, 0]
    bought = weights.slack * step.slack + (weights.virtual_control or 0) * step.virtual_control
    return fuel + weights.trust_cost(step) + smoothing + bought


def assert_as_good_as_clarabel(subproblem):
    step = stagewise.solved(subproblem, 1e-5)
    other = SparseSolver("clarabel").solve(subproblem, 1e-9)
    assert cost(subproblem, step) == pytest.approx(cost(subproblem, other), abs=1e-4, rel=1e-4)
    about, cones = subproblem.about, subproblem.cones
    burn = step.durations[about.segments.of_node]
    inputs = np.column_stack(
        [step.points, np.roll(step.points[:, 14:], -1, axis=0), burn, 0 * burn]
    )
    reached = (about.dynamics @ inputs[:-1, :, None])[..., 0] + about.residuals.defect
    jumps = np.abs(reached - step.points[1:, :14]).sum()
    assert jumps == pytest.approx(step.virtual_control, abs=1e-7)
    hard = (cones.value + (cones.jacobian @ inputs[cones.node, :, None])[..., 0])[~cones.soft]
    assert (np.linalg.norm(hard[:, 1:], axis=1) - hard[:, 0]).max() < 1e-4
    return step


@pytest.mark.parametrize("stiffness", [1e-3, 1.0, 1e3])
def test_it_reaches_clarabels_cost_on_the_dynamics(subproblems, stiffness):
    rng = np.random.default_rng(1)
    assert len(subproblems) > 20
    for each in subproblems:
        trust = each.weights.trust * stiffness * 10 ** rng.uniform(-1, 1, each.weights.trust.shape)
        assert_as_good_as_clarabel(each._replace(weights=each.weights._replace(trust=trust)))


@pytest.mark.parametrize("price", [1.1, 30.0, 1e4])
def test_virtual_control_bridges_random_defects(subproblems, price):
    rng, used = np.random.default_rng(2), []
    for each in subproblems[::3]:
        residuals = each.about.residuals
        residuals = residuals._replace(defect=0.03 * rng.standard_normal(residuals.defect.shape))
        broken = each._replace(
            about=each.about._replace(residuals=residuals),
            weights=each.weights._replace(virtual_control=price),
        )
        used.append(assert_as_good_as_clarabel(broken).virtual_control)
    assert max(used) > 0.1 if price < 2 else min(used) < 1e-4


def test_cones_that_are_repeated_or_badly_scaled(subproblems):
    """A repeated cone has no unique multiplier, and a cone's scale means nothing."""
    rng = np.random.default_rng(3)
    for each in subproblems[::2]:
        cones = joined(each.cones, each.cones)
        scale = np.where(cones.soft, 1.0, 10 ** rng.uniform(-2, 2, len(cones.soft)))[:, None]
        scaled = cones._replace(
            value=scale * cones.value, jacobian=scale[..., None] * cones.jacobian
        )
        assert_as_good_as_clarabel(each._replace(cones=scaled))


def test_the_papers_own_weights_and_hard_conditions_need_no_fallback():
    plan, other = (
        simlab.solve(case("B+EA", {"planner.method": "paper", "planner.solver": solver}))
        for solver in ("stagewise", "clarabel")
    )
    assert (plan.status, plan["solver_fallbacks"]) == ("converged", 0)
    np.testing.assert_allclose(plan["position"], other["position"], atol=1e-3)


def test_it_claims_no_tolerance_that_it_has_not_met(subproblems):
    assert stagewise.solved(subproblems[0], 1e-30) is None
    broken = subproblems[0].about._replace(dynamics=subproblems[0].about.dynamics * np.nan)
    assert stagewise.StagewiseSolver().solve(subproblems[0]._replace(about=broken), 1e-5) is None


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6])
def test_no_solver_gives_a_step_between_limits_that_contradict(subproblems, tolerance):
    """The scaled height at one node must rise by 0.05, and fall by as much."""
    for each in subproblems[::2]:
        value = np.zeros((2, *each.cones.value.shape[1:]))
        jacobian = np.zeros((2, *each.cones.jacobian.shape[1:]))
        value[:, 0], jacobian[:, 0, 1] = -0.05, [1, -1]
        both = Cones(np.array([2, 2]), np.full(2, -1), value, jacobian)
        impossible = each._replace(cones=joined(each.cones, both))
        assert stagewise.StagewiseSolver().solve(impossible, tolerance) is None
