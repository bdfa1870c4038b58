"""Second-order cone programs as sparse arrays, solved by QOCO or Clarabel.

minimize ½ xᵀ P x + cᵀ x   subject to blocks of affine rows, each zero or inside a cone
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
import qoco
from scipy import sparse

from simlab.arrays import Array, Indices, Mask


class Shape(NamedTuple):
    """Where a block's entries sit. A block is n groups of d rows, each group on w variables."""

    columns: Indices  # n × w; −1 for a variable that is left out
    pattern: Mask  # d × w


class Values(NamedTuple):
    """The rows of a block: constant + coefficients · x[columns]."""

    coefficients: Array  # n × d × w
    constant: Array  # n × d


class Rows:
    """The fixed sparsity of a list of blocks, and the way from their values into it."""

    def __init__(self, shapes: Sequence[Shape], variables: int) -> None:
        rows, columns, sources = [], [], []
        count = offset = 0
        for shape in shapes:
            present = shape.pattern & (shape.columns >= 0)[:, None, :]
            group, row, entry = np.nonzero(present)
            rows.append(count + group * len(shape.pattern) + row)
            columns.append(shape.columns[group, entry])
            sources.append(offset + np.flatnonzero(present))
            count += present.shape[0] * present.shape[1]
            offset += present.size
        row, column = np.concatenate(rows), np.concatenate(columns)
        order = np.lexsort((row, column))
        self.count = count
        self._sources = np.concatenate(sources)[order]
        self._indices = row[order].astype(np.int32)
        self._pointers = np.searchsorted(column[order], np.arange(variables + 1)).astype(np.int32)
        self._shape = (count, variables)

    def gather(self, blocks: Sequence[Values]) -> tuple[Array, Array]:
        """The entries of −M and the vector m, for rows m + M x: the solvers' sign convention."""
        flat = np.concatenate([block.coefficients.ravel() for block in blocks])
        return -flat[self._sources], np.concatenate([block.constant.ravel() for block in blocks])

    def matrix(self, entries: Array) -> Any:
        return sparse.csc_matrix((entries, self._indices, self._pointers), shape=self._shape)


class Structure:
    """All that stays fixed from one program to the next.

    In `cones`, a group of one row is non-negative, and a longer one is (t, y) with ‖y‖ ≤ t.
    `products` lists the row and column of each entry in the upper triangle of P.
    """

    def __init__(
        self,
        variables: int,
        equalities: Sequence[Shape],
        cones: Sequence[Shape],
        products: tuple[Indices, Indices],
    ) -> None:
        self.variables = variables
        self.idle: list[Any] = []  # QOCO workspaces that no thread is using
        self.equalities = Rows(equalities, variables)
        self.cone_order = sorted(range(len(cones)), key=lambda i: len(cones[i].pattern) > 1)
        self.cones = Rows([cones[i] for i in self.cone_order], variables)
        sizes = [len(cones[i].pattern) for i in self.cone_order for _ in cones[i].columns]
        self.linear = sizes.count(1)
        self.second_order = np.array(sizes[self.linear :], dtype=np.int32)
        numbered = sparse.csc_matrix(
            (np.arange(1.0, len(products[0]) + 1), products), shape=(variables, variables)
        )
        self.product_order = numbered.data.astype(np.intp) - 1
        self._numbered = numbered

    def quadratic(self, entries: Array) -> Any:
        pattern = self._numbered
        return sparse.csc_matrix((entries, pattern.indices, pattern.indptr), shape=pattern.shape)


class Program(NamedTuple):
    """min ½ xᵀPx + cᵀx with Ax = b and h − Gx in the cones. Matrices are their entries alone."""

    structure: Structure
    P: Array
    c: Array
    A: Array
    b: Array
    G: Array
    h: Array


def program(
    structure: Structure,
    products: Array,
    gradient: Array,
    equalities: Sequence[Values],
    cones: Sequence[Values],
) -> Program:
    return Program(
        structure,
        products[structure.product_order],
        gradient,
        *structure.equalities.gather(equalities),
        *structure.cones.gather([cones[i] for i in structure.cone_order]),
    )


class Solution(NamedTuple):
    x: Array
    multipliers: Array  # how the cost grows with the constant of each equality row


class ConicSolver:
    """Solves programs, and adds up the time that takes."""

    def __init__(self, first: str = "qoco") -> None:
        self._order = (_qoco, _clarabel) if first == "qoco" else (_clarabel, _qoco)
        self.seconds = 0.0

    def solve(self, program: Program, tolerance: float) -> Solution | None:
        """The minimizer, from the next solver where one fails; None if they all do."""
        if not math.isfinite(sum(part.sum() for part in program[1:])):
            return None
        started = perf_counter()
        try:
            for attempt in self._order:
                with suppress(Exception):  # a solver's own failure is one more way of not solving
                    solution = attempt(program, tolerance)
                    if solution is not None and math.isfinite(solution.x.sum()):
                        return solution
            return None
        finally:
            self.seconds += perf_counter() - started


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
    solution = Solution(np.array(result.x), -result.y)
    if result.status == "QOCO_SOLVED":
        structure.idle.append(workspace)
    return solution


def _set_up(program: Program) -> Any:
    structure, workspace = program.structure, qoco.QOCO()
    workspace.setup(
        structure.variables,
        structure.cones.count,
        structure.equalities.count,
        structure.quadratic(program.P),
        program.c,
        structure.equalities.matrix(program.A),
        program.b,
        structure.cones.matrix(program.G),
        program.h,
        structure.linear,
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
    matrices = [structure.equalities.matrix(program.A), structure.cones.matrix(program.G)]
    cones = [
        clarabel.ZeroConeT(structure.equalities.count),
        clarabel.NonnegativeConeT(structure.linear),
        *(clarabel.SecondOrderConeT(int(size)) for size in structure.second_order),
    ]
    result = clarabel.DefaultSolver(
        structure.quadratic(program.P),
        program.c,
        sparse.vstack(matrices, format="csc"),
        np.concatenate([program.b, program.h]),
        cones,
        settings,
    ).solve()
    if str(result.status) not in ("Solved", "AlmostSolved"):
        return None
    return Solution(np.array(result.x), -np.array(result.z[: structure.equalities.count]))
