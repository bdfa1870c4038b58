"""An iterate of the planner, and its time grid."""

import math
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from simlab.model.state import MASS
from simlab.numerics.compiled import inner, jit
from simlab.numerics.packs import zeros
from simlab.support.arrays import Array, Indices, as_indices

# The fewest intervals in a phase, and on one side of a trigger inside it
FEWEST_IN_A_PHASE, FEWEST_IN_A_SEGMENT = 3, 2
GRADING = 2.0  # the ratio of neighbouring intervals, where a grid grows finer


class Trajectory(NamedTuple):
    """Each phase has its own nodes, so a boundary between two is a pair of nodes at one time."""

    points: Array  # nodes × 20
    times: Array  # from ignition
    coast_time: float = 0.0
    firsts: tuple[int, ...] = (0,)  # the first node of each phase

    @property
    def burn_time(self) -> float:
        """The time from ignition to the last node."""
        return self.times.item(-1)

    @property
    def propellant(self) -> float:
        """The mass that is burned."""
        return self.points.item(0, MASS) - self.points.item(-1, MASS)

    @property
    def phases(self) -> list[slice]:
        """The nodes of each."""
        return _phases(self.firsts, len(self.times))

    @property
    def phase_of_node(self) -> Indices:
        """The index of each node's phase."""
        return _index_by_start(self.firsts, len(self.times))

    def at_the_ends(self, rows: Array) -> Array:
        """Return the rows of each phase's last node, from a row for every node."""
        if len(self.firsts) == 1:
            return rows[-1:]
        return rows[[nodes.stop - 1 for nodes in self.phases]]


@lru_cache(maxsize=256)
def _phases(firsts: tuple[int, ...], nodes: int) -> list[slice]:
    return [slice(*pair) for pair in pairwise((*firsts, nodes))]


class Segments(NamedTuple):
    """Stretches of a trajectory whose durations a step changes, each by scaling its intervals.

    Each phase starts one, and so does each node at which a trigger changes sides.
    """

    starts: Indices
    of_node: Indices
    durations: Array


def segments_of(trajectory: Trajectory, starts: tuple[int, ...]) -> Segments:
    """Return the segments of a trajectory that start at these nodes."""
    times, nodes = trajectory.times, as_indices(starts)
    return Segments(nodes, _index_by_start(starts, len(times)), durations_from(times, nodes))


@jit
def durations_from(times: Array, starts: Indices) -> Array:
    """Return the time from each of some nodes to the next of them, and from the last to the end."""
    durations = zeros(starts.shape)
    for i in range(len(starts)):
        durations[i] = times[starts[i + 1] if i + 1 < len(starts) else -1] - times[starts[i]]
    return durations


@lru_cache(maxsize=256)
def _index_by_start(starts: tuple[int, ...], nodes: int) -> Indices:
    index = np.zeros(nodes, dtype=np.intp)
    for start in starts[1:]:
        index[start:] += 1
    return index


@jit
def even_grid(edges: Array, phases: Indices, nodes: int, finest: float) -> tuple[Array, Indices]:
    """Return times with a node on every edge, as evenly spaced as that allows, and each phase's
    first.

    `phases` has the phase of each stretch between two edges. Toward the end of a long stretch the
    intervals shrink, down to the `finest`.
    """
    counts, total = np.zeros(len(phases), np.intp), phases[-1] - phases[0] + 1
    firsts = np.zeros(total, np.intp)
    for i in range(len(phases)):
        alike = 0
        for phase in phases:
            alike += phase == phases[i]
        counts[i] = FEWEST_IN_A_PHASE if alike == 1 else FEWEST_IN_A_SEGMENT
        total += counts[i]
    while total < nodes:
        coarsest = 0
        for i in range(len(phases)):
            span = (edges[i + 1] - edges[i]) / counts[i]
            if span > (edges[coarsest + 1] - edges[coarsest]) / counts[coarsest]:
                coarsest = i
        counts[coarsest], total = counts[coarsest] + 1, total + 1
    times, k = zeros((total,)), 0
    for i in range(len(phases)):
        if i == 0 or phases[i] != phases[i - 1]:
            firsts[phases[i] - phases[0]], times[k], k = k, edges[i], k + 1
        _divide(edges[i], edges[i + 1], finest, times[k : k + counts[i]])
        k += counts[i]
    return times, firsts


@inner
def _divide(start: float, end: float, finest: float, out: Array) -> None:
    """Put the end of each interval of a stretch into `out`. The last third at most are shorter."""
    count, graded, whole = len(out), 0, 0.0
    if end - start > GRADING * finest * count:
        halvings = math.log((end - start) / count / finest) / math.log(GRADING)
        graded = math.ceil(min(halvings, count // 3))
    for k in range(count):
        whole += GRADING ** min(count - 1 - k - graded, 0)
        out[k] = whole
    for k in range(count):
        out[k] = start + (end - start) * out[k] / whole if k < count - 1 else end
