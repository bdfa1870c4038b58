"""What a problem is without its numbers: which nodes and components each constraint acts on.

The re-solves of a campaign have few forms between them, so what follows from one is kept.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from simlab.arrays import Mask
from simlab.model.cones import Reads, reads_of
from simlab.model.limits import Limit
from simlab.model.state import ATTITUDE, MASS, THRUST

Outline = tuple[int, int, int, bool, bool]


def outline_of(limit: Limit) -> Outline:
    cone = limit.cone
    return cone.measure, cone.at, cone.width, cone.along != 0, limit.soft


@dataclass(frozen=True, eq=False)
class Form:
    """Make one with `form_of`, so that equal forms are one object and quick to look up."""

    drag: bool
    aero_torque: bool
    coasts: bool
    minimum_time: bool
    fixed_at_start: tuple[bool, ...]  # for each component of a point
    fixed_at_end: tuple[bool, ...]
    limits: tuple[Outline, ...]  # of `Problem.every_limit`
    triggered: int

    @property
    def start_rows(self) -> Mask:
        """A free attitude has one condition too: the step is tangent to the unit sphere."""
        rows = np.array(self.fixed_at_start)
        rows[ATTITUDE.start] = True
        return rows

    def reads(self, outline: Outline) -> Reads:
        return reads_of(*outline[:-1], self.aero_torque)

    def can_choose(self, reads: Reads) -> bool:
        """Whether anything at the first node can be chosen to meet a limit."""
        fixed = (*self.fixed_at_start, False, False, False, True)  # the next thrust is free
        return self.coasts or not all(fixed[j] for row in reads for j in row)


form_of = lru_cache(maxsize=256)(Form)


class Place(NamedTuple):
    """Where a cone is imposed."""

    nodes: range
    reads: Reads
    soft: bool  # it may then be loosened by the node's slack


@lru_cache(maxsize=256)
def places_of(form: Form, nodes: int) -> tuple[Place, ...]:
    """Of the limits that always apply, and then of each triggered one, whichever side it takes."""
    always, places = len(form.limits) - 2 * form.triggered, []
    for outline in form.limits[:always]:
        reads, soft = form.reads(outline), outline[-1]
        first, stop = int(not form.can_choose(reads)), nodes
        if MASS in reads[0]:  # mass only falls
            first = nodes - 1
        elif soft or form.fixed_at_end[THRUST.start]:
            stop -= 1  # the final conditions meet it, and a cone's apex troubles solvers
        places.append(Place(range(first, stop), reads, soft))
    for pair in zip(form.limits[always::2], form.limits[always + 1 :: 2], strict=True):
        rows = zip_longest(*map(form.reads, pair), fillvalue=frozenset[int]())
        reads = tuple(one | other for one, other in rows)
        places.append(Place(range(int(not form.can_choose(reads)), nodes), reads, True))
    return tuple(places)


@lru_cache(maxsize=256)
def soft_limits(form: Form, nodes: int) -> Mask:
    """places × nodes: True where a limit on the state is imposed."""
    places = places_of(form, nodes)
    return np.array([[each.soft and k in each.nodes for k in range(nodes)] for each in places])
