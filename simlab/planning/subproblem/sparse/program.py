"""Second-order cone programs as sparse arrays, filled from a list of arrays of numbers.

A program is described by *serial numbers*: i stands for the i-th of all those numbers, −i for its
negative, and 0 for no entry. Variable −1 is one that is left out, with all its entries.
"""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from simlab.support.arrays import Array, Indices


class Terms(NamedTuple):
    """Entries of a matrix, as arrays that broadcast together. Those in one place add up."""

    row: ArrayLike
    column: ArrayLike
    serial: ArrayLike


class Block(NamedTuple):
    """n groups of d rows, each group on w variables: constant + coefficients · x[columns]."""

    columns: Indices  # n × w
    coefficients: ArrayLike  # n × d × w, or d × w for all groups alike
    constant: ArrayLike  # broadcasts to n × d

    @property
    def rows(self) -> int:
        """The number of rows in each group."""
        return int(np.shape(self.coefficients)[-2])


class Program(NamedTuple):
    """min ½ xᵀPx + cᵀx with Ax = b and h − Gx in the cones. Matrices are their entries alone."""

    structure: "Structure"
    P: Array
    c: Array
    A: Array
    b: Array
    G: Array
    h: Array

    def matrices(self) -> list[Any]:
        """Return P, A and G as sparse matrices."""
        return [
            sparse.csc_matrix((entries, pattern.indices, pattern.indptr), shape=pattern.shape)
            for entries, pattern in zip(self[1::2], self.structure.patterns, strict=True)
        ]

    def primal_residual(self, x: Array) -> float:
        """Return the largest violation of an equality or a cone at `x`, or NaN if it has one."""
        _, A, G = self.matrices()
        sizes, first = self.structure.second_order, self.structure.non_negative
        slack = self.h - G @ x
        starts = first + np.cumsum(sizes) - sizes
        squares = slack**2
        squares[starts] = 0.0
        outside = np.sqrt(np.add.reduceat(squares, starts)) - slack[starts]
        violations = np.concatenate([np.abs(A @ x - self.b), -slack[:first], outside, 0 * x])
        return float(violations.max())


class Structure:
    """All that stays fixed from one program to the next.

    `quadratic` is the upper triangle of P. In `cones`, a group of one row is non-negative, and a
    longer one is (t, y) with ‖y‖ ≤ t.
    """

    def __init__(
        self,
        variables: int,
        quadratic: Sequence[Terms],
        linear: Sequence[Terms],
        equalities: Sequence[Block],
        cones: Sequence[Block],
    ) -> None:
        cones = sorted(cones, key=lambda block: block.rows > 1)
        sizes = [block.rows for block in cones for _ in block.columns]
        self.non_negative = sizes.count(1)
        self.second_order = np.array(sizes[self.non_negative :], dtype=np.int32)
        self.idle: list[Any] = []  # QOCO workspaces that no thread is using

        self.patterns: list[Any] = []
        entries, serials, ends = [], [], [0]
        pairs = ((quadratic, linear, variables), _stacked(equalities), _stacked(cones))
        for matrix, vector, rows in pairs:
            row, column, serial = _flattened(matrix)
            places, entry = np.unique(column * rows + row, return_inverse=True)
            pointers = np.searchsorted(places, np.arange(variables + 1) * rows)
            ones = np.ones(len(places))
            self.patterns.append(
                sparse.csc_matrix((ones, places % rows, pointers), shape=(rows, variables))
            )
            vector_row, _, vector_serial = _flattened(vector)
            entries += [ends[-1] + entry, ends[-1] + len(places) + vector_row]
            serials += [serial, vector_serial]
            ends += [ends[-1] + len(places), ends[-1] + len(places) + rows]
        signed = np.concatenate(serials)
        order = np.argsort(np.abs(signed), kind="stable")
        self._entries = np.concatenate(entries)[order]
        self._serials, self._signs = np.abs(signed[order]), np.sign(signed[order]).astype(float)
        self._parts, self._size = [slice(*pair) for pair in pairwise(ends)], ends[-1]

    def filled(self, numbers: Iterable[Array]) -> Program | None:
        """Return the program, from arrays in the order of their serial numbers.

        None if not finite.
        """
        terms = np.concatenate([*numbers], axis=None)[self._serials] * self._signs
        if not np.isfinite(terms).all():
            return None
        sums = np.asarray(np.bincount(self._entries, terms, self._size), dtype=float)
        return Program(self, *[sums[part] for part in self._parts])


def counted(masks: Sequence[Any]) -> list[Indices]:
    """Number the true entries of some arrays in turn, from 0, and give the others −1."""
    flat = np.concatenate(masks, axis=None)
    counts = np.where(flat, np.cumsum(flat) - 1, -1)
    parts = np.split(counts, np.cumsum([mask.size for mask in masks[:-1]]))
    return [part.reshape(mask.shape) for part, mask in zip(parts, masks, strict=True)]


def _stacked(blocks: Sequence[Block]) -> tuple[list[Terms], list[Terms], int]:
    """The terms of −M and of m for rows m + M x, as the solvers want them, and the rows' count."""
    matrix, vector, count = [], [], 0
    for block in blocks:
        row = count + np.arange(len(block.columns) * block.rows).reshape(-1, block.rows)
        matrix.append(
            Terms(row[..., None], block.columns[:, None], np.negative(block.coefficients))
        )
        vector.append(Terms(row, 0, block.constant))
        count += row.size
    return matrix, vector, count


def _flattened(terms: Sequence[Terms]) -> list[Indices]:
    found = []
    for each in terms:
        row, column, serial = np.broadcast_arrays(*each)
        present = (row >= 0) & (column >= 0) & (serial != 0)
        found.append((row[present], column[present], serial[present]))
    return [np.concatenate(part) for part in zip(*found, strict=True)]
