"""Margins inside the limits, and the price at which a plan may give them up.

A margin is divided into tiers, each dearer than the one outside it, so that the price is a convex,
piecewise linear function of how far a plan is inside the margin. In a subproblem, each linear piece
is a copy of the limit's cone, weighted by the piece's slope and loosened by the margin's own
slack. One more copy, at the margin's inner edge, is loosened by the node's slack as any limit is.
"""

from typing import NamedTuple

import numpy as np

from simlab.model.cones import excess
from simlab.numerics.compiled import inner, jit, large
from simlab.numerics.kernel import set_row
from simlab.numerics.packs import zeros
from simlab.planning.trajectory import Trajectory
from simlab.support.arrays import Array, Indices

NEAR = 0.3  # of a tier's width: from further off, one step may reach the tier but not enter it
ACTIVE = 0.01  # of a cone, which is of order one: how near its margin it counts as on it


class Backoff(NamedTuple):
    """How far t should exceed ‖y‖, for each of `Problem.rows` at the nodes of some trajectory."""

    amounts: Array  # rows × nodes
    # Rows × nodes × tiers: how far into the margin each tier ends, and the cost of a unit of it
    depths: Array
    prices: Array
    phases: list[slice]

    def along(self, trajectory: Trajectory) -> "Backoff":
        """Return the margins stretched over the nodes of another trajectory."""
        if trajectory.phases == self.phases:
            return self
        at = np.concatenate(
            [
                np.linspace(own.start, own.stop - 1, other.stop - other.start)
                for own, other in zip(self.phases, trajectory.phases, strict=True)
            ]
        )
        nodes = np.arange(self.amounts.shape[1])
        shares = np.maximum(1 - np.abs(at[:, None] - nodes), 0.0)
        return Backoff(
            self.amounts @ shares.T,
            shares @ self.depths,
            shares @ self.prices * (len(nodes) / len(at)),
            trajectory.phases,
        )

    def of_rows(self, rows: slice | list[bool]) -> "Backoff":
        """Return the margins of some of the rows."""
        return Backoff(self.amounts[rows], self.depths[rows], self.prices[rows], self.phases)

    def firm(self, given_up: float) -> "Backoff":
        """Return margins that have no price, once a share of what has one is given up."""
        amounts = self.amounts - given_up * self.depths[..., -1]
        return self._replace(amounts=amounts, depths=0 * self.depths)


@inner
def margin_cost(depths: Array, prices: Array, inside: float) -> float:
    """Return what it costs to be so far `inside` one margin. Its last price holds beyond it too."""
    cost, start, price = 0.0, 0.0, 0.0
    for j in range(len(depths)):
        if depths[j] > start:
            price = prices[j]
            cost, start = cost + price * max(min(inside, depths[j]) - start, 0.0), depths[j]
    return cost + price * max(inside - start, 0.0)


@jit
def with_prices(
    tiers: tuple[Array, Array],
    row: Indices,
    cones: tuple[Indices, Indices, Array, Array],
    worth: float,
    in_need: bool,
) -> tuple[Indices, Indices, Array, Array]:
    """Return a subproblem's cones, with a copy for each piece of their margins' prices.

    A price of 1 is `worth` so much slack. Only the tiers that a cone is near are opened to it,
    which keeps the subproblem small. `in_need`, one that is on its margin has them all.
    """
    (depths, prices), (node, slack, value, jacobian) = tiers, cones
    most, count, own = len(row) * (depths.shape[2] + 1), 0, depths.shape[1]
    of, nodes, slacks = np.zeros(most, np.intp), np.zeros(most, np.intp), np.zeros(most, np.intp)
    shifts, weights = zeros((most,)), zeros((most,))
    for c in range(len(row)):
        inside, start, cost, first = excess(value[c]), 0.0, 0.0, count
        for j in range(depths.shape[2]):
            width, weight = depths[row[c], node[c], j] - start, worth * prices[row[c], node[c], j]
            if width <= 0:
                continue
            if inside < start - NEAR * width and not (in_need and inside > -ACTIVE):
                break
            if weight > 0 and (count == first or weight > weights[count - 1]):
                of[count], slacks[count] = c, own
                shifts[count], weights[count] = start - cost / weight, weight
                count += 1
            start, cost = start + width, cost + weight * width
        own += count > first
        of[count], slacks[count], shifts[count], weights[count] = c, slack[c], start, 1.0
        count += 1
    _, rows, inputs = jacobian.shape
    values, jacobians = zeros((count, rows)), zeros((count, rows, inputs))
    for c in range(count):
        nodes[c] = node[of[c]]
        for i in range(rows):
            values[c, i] = weights[c] * (value[of[c], i] + shifts[c] * (i == 0))
    _scaled_copies(jacobian, of, weights, jacobians)
    return nodes[:count], slacks[:count], values, jacobians


@large
def _scaled_copies(tables: Array, of: Indices, weights: Array, out: Array) -> None:
    for c in range(len(out)):
        for i in range(out.shape[1]):
            set_row(out[c], i, weights[c], tables[of[c]], i)
