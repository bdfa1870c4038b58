"""Margins inside the limits, and the price at which a plan may give them up.

A margin is divided into tiers, each dearer than the one outside it, so that the price is a convex,
piecewise linear function of how far a plan is inside the margin. In a subproblem, each linear piece
is a copy of the limit's cone, weighted by the piece's slope and loosened by the node's slack.
"""

from typing import NamedTuple

import numpy as np

from simlab.model.cones import excess
from simlab.numerics.compiled import inner, jit
from simlab.numerics.packs import zeros
from simlab.planning.trajectory import Trajectory
from simlab.support.arrays import Array, Indices

NEAR = 0.3  # of a tier's width: from further off, one step may reach the tier but not enter it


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
    """Return what it costs to be so far `inside` one margin, up to its whole depth."""
    cost, start = 0.0, 0.0
    for j in range(len(depths)):
        cost += prices[j] * max(min(inside, depths[j]) - start, 0.0)
        start = depths[j]
    return cost


@jit
def pieces(
    tiers: tuple[Array, Array],
    row: Indices,
    node: Indices,
    values: Array,
    worth: float,
    near: float,
) -> Array:
    """Return a row for each cone of a subproblem: which of the given cones it is a copy of, what is
    added to its t, its weight, and 1 if it has a price.

    A price of 1 is `worth` so much slack. Only the tiers that a cone is `near` are opened to it,
    which keeps the subproblem small.
    """
    depths, prices = tiers
    out, count = zeros((len(row) * (depths.shape[2] + 1), 4)), 0
    for c in range(len(row)):
        inside, start, cost = excess(values[c]), 0.0, 0.0
        for j in range(depths.shape[2]):
            width, weight = depths[row[c], node[c], j] - start, worth * prices[row[c], node[c], j]
            if width <= 0:
                continue
            if inside < start - near * width:
                break
            if weight > 0:
                out[count, 0], out[count, 1] = c, start - cost / weight
                out[count, 2], out[count, 3] = weight, 1.0
                count += 1
            start, cost = start + width, cost + weight * width
        out[count, 0], out[count, 1], out[count, 2] = c, start, 1.0
        count += 1
    return out[:count]
