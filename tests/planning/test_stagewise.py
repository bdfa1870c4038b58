"""The stage-wise solver against Clarabel, and its kernel against numpy."""

import subprocess
import sys

import numpy as np
import pytest
from support import ENVIRONMENT

import simlab
from simlab.planning.subproblem.sparse.solver import SparseSolver
from simlab.planning.subproblem.stagewise import solver as stagewise

KERNEL = """
import numba, numpy as np
from simlab.numerics.kernel import combine_either as combine

@numba.njit
def product(a, b, out):
    for i in range(len(out)):
        combine(out[i], out[i], a[:, i], b, len(b))

for lanes in (24, 32):
    a, b, out = map(np.random.default_rng(0).standard_normal, ((19, 5), (19, lanes), (5, lanes)))
    expected = out + a.T @ b
    product(a, b, out)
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
        for name in ("paper-flight", "hop", "flip-phased", "lunar-thrusters"):
            simlab.fly(name)
    return [each for each in seen if each.weights.virtual_control is None][::6]


def cost(subproblem, step):
    problem, about, _, weights, _ = subproblem
    side = (weights.objective * about.residuals.reference.points / problem.scale + step.points)[
        :, 15:
    ]
    smoothing = weights.smoothing * np.sum(np.diff(side, axis=0) ** 2) / 2
    fuel = -weights.objective * step.points[-1, 0]
    return fuel + weights.trust_cost(step) + smoothing + weights.slack * step.slack


@pytest.mark.parametrize("stiffness", [1e-3, 1.0, 1e3])
def test_it_reaches_clarabels_cost_on_the_dynamics(subproblems, stiffness):
    rng = np.random.default_rng(1)
    assert len(subproblems) > 20
    for problem, about, cones, weights, bounds in subproblems:
        trust = weights.trust * stiffness * 10 ** rng.uniform(-1, 1, weights.trust.shape)
        subproblem = stagewise.Subproblem(
            problem, about, cones, weights._replace(trust=trust), bounds
        )
        step, other = (
            stagewise.solved(subproblem, 1e-5),
            SparseSolver("clarabel").solve(subproblem, 1e-9),
        )
        assert cost(subproblem, step) == pytest.approx(cost(subproblem, other), abs=1e-4, rel=1e-4)
        burn = step.durations[about.segments.of_node[:-1]]
        inputs = np.column_stack([step.points[:-1], step.points[1:, 14:], burn])
        reached = (about.dynamics @ inputs[..., None])[..., 0] + about.residuals.defect
        np.testing.assert_allclose(reached, step.points[1:, :14], atol=1e-8)


def test_it_claims_no_tolerance_that_it_has_not_met(subproblems):
    assert stagewise.solved(subproblems[0], 1e-30) is None
    broken = subproblems[0].about._replace(dynamics=subproblems[0].about.dynamics * np.nan)
    assert stagewise.StagewiseSolver().solve(subproblems[0]._replace(about=broken), 1e-5) is None
