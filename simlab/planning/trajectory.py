"""An iterate of the planner, and its time grid."""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from simlab.model.state import MASS
from simlab.support.arrays import Array, Indices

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


def segments_of(trajectory: Trajectory, starts: Sequence[int]) -> Segments:
    """Return the segments of a trajectory that start at these nodes."""
    times = trajectory.times
    durations = [times.item(end) - times.item(start) for start, end in pairwise((*starts, -1))]
    return Segments(
        np.array(starts), _index_by_start(tuple(starts), len(times)), np.array(durations)
    )


@lru_cache(maxsize=256)
def _index_by_start(starts: tuple[int, ...], nodes: int) -> Indices:
    index = np.zeros(nodes, dtype=np.intp)
    for start in starts[1:]:
        index[start:] += 1
    return index


def even_grid(
    edges: Sequence[float], phases: Sequence[int], nodes: int, finest: float = math.inf
) -> tuple[Array, tuple[int, ...]]:
    """Return times with a node on every edge, as evenly spaced as that allows, and each phase's
    first.

    `phases` has the phase of each stretch between two edges. Toward the end of a long stretch the
    intervals shrink, down to the `finest`.
    """
    durations = [end - start for start, end in pairwise(edges)]
    counts = [FEWEST_IN_A_PHASE if phases.count(p) == 1 else FEWEST_IN_A_SEGMENT for p in phases]
    spare = nodes - len(set(phases)) - sum(counts)
    for _ in range(spare if len(counts) > 1 else 0):
        counts[max(range(len(counts)), key=lambda i: durations[i] / counts[i])] += 1
    if len(counts) == 1:
        counts[0] += max(spare, 0)
    times: list[float] = []
    firsts = []
    for i, count in enumerate(counts):
        if i == 0 or phases[i] != phases[i - 1]:
            firsts.append(len(times))
            times.append(edges[i])
        if durations[i] > GRADING * finest * count:
            times += (edges[i + 1] - _graded(durations[i], count, finest)).tolist()
        else:
            times += [*(edges[i] + durations[i] * k / count for k in range(1, count)), edges[i + 1]]
    return np.array(times), tuple(firsts)


def _graded(duration: float, count: int, finest: float) -> Array:
    """Return the time to go at the end of each interval. The last third at most are shorter."""
    graded = min(math.ceil(math.log(duration / count / finest, GRADING)), count // 3)
    spans = GRADING ** np.minimum(np.arange(count) - graded, 0.0)
    return np.flip(np.cumsum(spans) - spans) * duration / float(spans.sum())
