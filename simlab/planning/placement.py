"""At which nodes each limit is imposed.

That follows from a problem's outline, without its numbers. The re-solves of a campaign have few
outlines between them, so the answers are kept.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate, pairwise, starmap
from typing import Any, NamedTuple

import numpy as np

from simlab.constraints.catalogue import BY_MARGIN
from simlab.model.cones import (
    AIRFLOW,
    IN_BODY,
    JUMP,
    OWN,
    PLAIN,
    POSITION_AHEAD,
    RATE_AHEAD,
    SPECIFIC_FORCE,
    SWING,
)
from simlab.model.state import ATTITUDE, FINS, MASS, THRUST, TORQUE, TWIST, VELOCITY
from simlab.support.arrays import Indices, Mask
from simlab.support.memo import cached


class Row(NamedTuple):
    """A limit without its numbers: the fields of `Limit.outline`."""

    name: str
    measure: int
    at: int
    soft: bool
    phase: int
    at_end: bool
    paired: bool  # whether the limit has a second row


def is_sampled(name: str, measure: int, at: int) -> bool:
    """Return whether a plan in flight holds a limit by samples, and not by control points.

    None can hold the user's own, or those on the air's loads. Those of a speed that stays at its
    limit would make the thrust chatter.
    """
    return measure >= AIRFLOW or (at == VELOCITY.start and name in BY_MARGIN)


@dataclass(frozen=True, eq=False)
class Outline:
    """A problem without its numbers. Equal outlines from `outline_of` are one object."""

    rows: tuple[Row, ...]
    always: int  # the other rows are sides of triggered limits
    choices: tuple[range, ...]  # the rows of each of those. The last of them is its constraint.
    free_attitude: bool
    free_thrust: bool
    coasts: bool
    thrust_at_end: bool  # whether the final conditions set it

    @cached
    def own(self) -> Mask:
        """Which rows are the user's own."""
        return np.array([row.measure == OWN for row in self.rows])

    @cached
    def sampled(self) -> Mask:
        """Which rows a plan in flight holds by samples between the nodes."""
        return np.array(
            [is_sampled(*row[:3]) or i >= self.always for i, row in enumerate(self.rows)]
        )

    def can_choose(self, row: Row) -> bool:
        """Return whether anything at the first node can be chosen to meet a limit."""
        reads_next_thrust = SWING <= row.measure <= JUMP
        reads_all = row.measure >= SPECIFIC_FORCE or (
            POSITION_AHEAD < row.measure <= RATE_AHEAD and row.at != TWIST
        )
        reads_attitude = reads_all or row.measure == IN_BODY or row.at == TWIST
        return (
            (self.coasts and row.at < FINS.start)
            or reads_next_thrust
            or (self.free_attitude and reads_attitude)
            or (self.free_thrust and (reads_all or THRUST.start <= row.at < FINS.start))
        )


@lru_cache(maxsize=256)
def outline_of(
    rows: tuple[tuple[Any, ...], ...],
    sides: tuple[int, ...],
    fixed_at_start: tuple[bool, ...],
    coasts: bool,
    thrust_at_end: bool,
) -> Outline:
    """Return the outline of a problem with these boundary conditions. The last of its `rows` belong
    to triggered limits, each of which has so many `sides`."""
    free = not fixed_at_start[ATTITUDE.start], not fixed_at_start[THRUST.start]
    always = len(rows) - sum(sides)
    choices = tuple(starmap(range, pairwise(accumulate(sides, initial=always))))
    return Outline(tuple(starmap(Row, rows)), always, choices, *free, coasts, thrust_at_end)


class Places(NamedTuple):
    """Cones, each by its row of the problem and its node."""

    row: Indices
    node: Indices


class Placement(NamedTuple):
    """The masks are rows × nodes. They cover every side of a triggered limit."""

    at_nodes: Mask
    between: Mask  # the intervals in which a limit that holds at both ends can still be violated
    soft: Mask  # of each row
    imposed: Places  # `at_nodes`
    every: Places  # each row at each node
    scanned: Places  # `between`


@lru_cache(maxsize=256)
def placement_of(outline: Outline, firsts: tuple[int, ...], nodes: int) -> Placement:
    """Return the nodes and the intervals at which each limit is imposed."""
    at_nodes, between = np.zeros((2, len(outline.rows), nodes), dtype=bool)
    phases = list(pairwise((*firsts, nodes)))
    for index, row in enumerate(outline.rows):
        first, stop = phases[row.phase]
        plain, on_a_rate = row.measure == PLAIN, SWING <= row.measure <= JUMP
        if row.at_end or (plain and row.at == MASS):
            at_nodes[index, stop - 1] = True
            continue
        # A convex limit on the thrust holds between the nodes by itself, as the rate limits do.
        between[index, first : stop - 1] = not (on_a_rate or (plain and row.at >= THRUST.start))
        # The final conditions meet a limit on the state, and a cone's apex troubles solvers.
        met = stop == nodes and index < outline.always and (row.soft or outline.thrust_at_end)
        met &= (
            row.at < TORQUE.start and row.measure < SPECIFIC_FORCE
        )  # those may leave these violated
        at_nodes[index, first : stop - (met or on_a_rate)] = True
        at_nodes[index, 0] &= outline.can_choose(row)
    soft = np.array([row.soft for row in outline.rows])
    places = map(places_in, (at_nodes, at_nodes | True, between))
    return Placement(at_nodes, between, soft, *places)


def places_in(mask: Mask) -> Places:
    """Return the row and the node of each true entry of a mask."""
    return Places(*np.divmod(np.flatnonzero(mask), mask.shape[1]))
