"""The conic solvers: QOCO where it is installed, and Clarabel."""

from functools import cache, cached_property
from importlib.util import find_spec
from time import perf_counter
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from simlab.planning.subproblem.data import Tally
from simlab.planning.subproblem.sparse.program import Program
from simlab.support.arrays import Array

# A solution may violate a constraint by this many times the tolerance, and always by the second
# number, where an interior-point method stalls. Every row is scaled to order one.
RESIDUAL_PER_TOLERANCE, STALLED_RESIDUAL = 10.0, 1e-4


class Solution(NamedTuple):
    """The primal and dual solution of a cone program."""

    x: Array
    multipliers: Array  # how the cost grows with the constant of each equality row
    z: Array  # the multipliers of the cones


@cache
def _qoco_workspace_class() -> type:
    import qoco

    class Workspace(qoco.QOCO):  # type: ignore[misc]
        """QOCO 0.3.2 leaks a small object whenever its solution is looked up, which its own `solve`
        does 14 times. The solution stays in one place, so this looks it up once."""

        @cached_property
        def solution(self) -> Any:
            return self._solver.solution

        def solve(self) -> Any:
            self._solver.solve()
            found = self.solution
            status = self.solvecodes[found.status]
            return SimpleNamespace(
                x=found.x, y=found.y, z=found.z, iters=found.iters, status=status
            )

    return Workspace


@cache
def is_installed(solver: str) -> bool:
    """Return whether the solver's package can be imported. Some have no wheel for a platform."""
    return find_spec(solver) is not None


class ConicSolver:
    """Solves cone programs with QOCO or Clarabel, and with the other where the first fails."""

    def __init__(self, first: str = "qoco") -> None:
        both = [_qoco, _clarabel] if is_installed("qoco") else [_clarabel]
        self._order = both if first == "qoco" else both[::-1]
        self.tally = Tally()

    def solve(self, program: Program, tolerance: float) -> Solution | None:
        """Return the minimizer, from the second solver where the first finds none, or else None.

        A solver's status is not trusted: QOCO can call an infeasible program solved. An exception
        means that a solver is broken, and is left to be seen.
        """
        started, solution = perf_counter(), None
        allowed = max(RESIDUAL_PER_TOLERANCE * tolerance, STALLED_RESIDUAL)
        self.tally.subproblems += 1
        for attempt in self._order:
            solution = attempt(program, tolerance)
            if solution is not None and program.primal_residual(solution.x) <= allowed:
                break
            solution = None
            self.tally.fallbacks += attempt is self._order[0]
        self.tally.seconds += perf_counter() - started
        return solution


def _qoco(program: Program, tolerance: float) -> Solution | None:
    """A workspace is set up once for a structure, and trusted only while its solves are clean.

    A clean solve has the bits of a new workspace. One that stalls can return an iterate of an
    earlier program, so it is done again from scratch.
    """
    structure = program.structure
    try:
        workspace, used = structure.idle.pop(), True
        workspace.update_matrix_data(program.P, program.A, program.G)
        workspace.update_vector_data(program.c, program.b, program.h)
    except IndexError:
        workspace, used = _set_up(program), False
    result = _run(workspace, tolerance)
    if used and result.status != "QOCO_SOLVED":
        result = _run(workspace := _set_up(program), tolerance)
    if result.status not in ("QOCO_SOLVED", "QOCO_SOLVED_INACCURATE"):
        return None
    solution = Solution(np.array(result.x), -result.y, np.array(result.z))
    if result.status == "QOCO_SOLVED":
        structure.idle.append(workspace)
    return solution


def _set_up(program: Program) -> Any:
    structure, workspace = program.structure, _qoco_workspace_class()()
    P, A, G = program.matrices()
    workspace.setup(
        len(program.c),
        len(program.h),
        len(program.b),
        P,
        program.c,
        A,
        program.b,
        G,
        program.h,
        structure.non_negative,
        len(structure.second_order),
        structure.second_order,
        max_iters=60,
        max_ir_iters=1,
    )
    return workspace


def _run(workspace: Any, tolerance: float) -> Any:
    workspace.update_settings(abstol=tolerance, reltol=tolerance)
    return workspace.solve()


def _clarabel(program: Program, tolerance: float) -> Solution | None:
    import clarabel

    structure = program.structure
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = min(tolerance, 1e-7)
    P, A, G = program.matrices()
    cones = [
        clarabel.ZeroConeT(len(program.b)),
        clarabel.NonnegativeConeT(structure.non_negative),
        *(clarabel.SecondOrderConeT(int(size)) for size in structure.second_order),
    ]
    result = clarabel.DefaultSolver(
        P,
        program.c,
        sparse.vstack([A, G], format="csc"),
        np.concatenate([program.b, program.h]),
        cones,
        settings,
    ).solve()
    if str(result.status) not in ("Solved", "AlmostSolved"):
        return None
    of_equalities, of_cones = np.split(result.z, [len(program.b)])
    return Solution(np.array(result.x), -of_equalities, of_cones)
