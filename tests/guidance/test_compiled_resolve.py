"""The compiled parts of a re-solve against the general code that they stand in for."""

import numpy as np
import pytest

import simlab
from simlab.guidance.laws.replanning import Replanner
from simlab.model.cones import records_of
from simlab.planning.scvx import compiled_descent
from simlab.planning.scvx.search import PENALTY, Search
from simlab.planning.subproblem.stagewise.solver import StagewiseSolver

# With a throttle's lag and rate limits, with thrusters, with fins, and with phases
VEHICLES = ["mars", "hop-hardware", "lunar-thrusters", "booster-fins", "flip-phased"]


@pytest.fixture(scope="module", params=VEHICLES)
def solves(request):
    """The problem and the guess of each descent in a dispersed flight."""
    found, descended = [], Replanner._descended

    def keeping(self, formulation, guess, *rest):
        found.append((formulation.problem, guess))
        return descended(self, formulation, guess, *rest)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Replanner, "_descended", keeping)
        simlab.fly(request.param, run=3)
    return found


def test_a_rescaled_table_has_the_cones_of_the_limits(solves):
    for problem, _ in solves:
        built = records_of([row.cone for row in problem.rows])
        assert problem.cones.outlines == tuple(row.outline for row in problem.rows)
        for name in built.dtype.names:
            np.testing.assert_allclose(problem.cones.records[name], built[name], rtol=1e-12)


@pytest.mark.parametrize("solves", ["mars", "hop-hardware", "flip-phased"], indirect=True)
@pytest.mark.parametrize("closes", [False, True])
def test_a_compiled_descent_takes_the_steps_of_the_search(solves, closes):
    served = [each for each in solves if compiled_descent.serves(each[0], StagewiseSolver())]
    assert len(served) > 10
    for problem, guess in served[::3]:
        one, other = (Search(problem, StagewiseSolver(), False, 2.0, 0.5) for _ in range(2))
        one.closes = other.closes = closes
        found = one.descend_from(guess, PENALTY, 3.0, 4, 1e-4, 1e-4)
        wanted = other.descend(other.begin(guess)._replace(stiffness=3.0), 4, 1e-4, 1e-4)
        assert one.iterations == other.iterations == one.solver.tally.subproblems > 1
        assert one.solver.tally.seconds > 0
        np.testing.assert_allclose(
            found.trajectory.points / problem.scale,
            wanted.trajectory.points / problem.scale,
            atol=1e-7,
        )
        assert found.merit == pytest.approx(wanted.merit, rel=1e-6)
        assert found.stiffness == pytest.approx(wanted.stiffness, rel=1e-4)
