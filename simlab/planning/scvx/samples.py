"""Limits between the nodes.

Each interval is scanned for the instants at which a limit comes nearest to being violated. Where
it is, the limit is imposed at that instant too. The point there depends on the inputs of its
own interval alone, so the subproblem stays stage-wise. A sample is kept while it is nearly active.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from simlab.model.cones import ROWS, excess, excesses
from simlab.model.state import CONTROL, DURATION, INPUTS, NEXT_CONTROL, POINT, STATES, TIME
from simlab.numerics.compiled import jit
from simlab.numerics.packs import zeros
from simlab.planning.problem import Problem
from simlab.planning.propagation import batches
from simlab.planning.propagation.batches import INTERVAL, ends_of, shortened
from simlab.planning.propagation.discretization import REFINEMENT, jacobians
from simlab.planning.subproblem.data import Cones, Linearization, Residuals
from simlab.support.arrays import Array, Indices, Mask, joined

STEPS = 16  # of a scan, in each interval. A parabola places a peak between them.
SAME_INSTANT = 0.003  # of an interval
INACTIVE = 0.1  # a sample this far inside its cone is dropped
LEAST_SIZE = 0.02  # an excess counts as a share of its cone's t, or of this near the apex


class Samples(NamedTuple):
    """Instants between the nodes at which a limit is imposed too."""

    row: Indices
    node: Indices
    share: Array  # of the way through the interval after the node

    def where(self, chosen: Mask) -> "Samples":
        """Return the samples that a mask chooses."""
        return Samples(self.row[chosen], self.node[chosen], self.share[chosen])


class Sampled(NamedTuple):
    """The points at some samples, and the values of their cones."""

    intervals: Array  # from each sample's node up to it
    inputs: Array  # of its cone. Only the point and the time are read.
    values: Array  # its (t, y)


NO_SAMPLES = Samples(np.zeros(0, dtype=np.intp), np.zeros(0, dtype=np.intp), np.zeros(0))
NOTHING_SAMPLED = Sampled(np.zeros((0, INTERVAL)), np.zeros((0, INPUTS)), np.zeros((0, ROWS)))


class Scan(NamedTuple):
    """How near each limit comes to being violated in each interval."""

    worst: Array  # rows × nodes: the greatest excess at the node or in the interval after it
    peaks: Samples  # the highest inside each interval
    peak_excess: Array  # the excess at each of those, as a share; −∞ where there is no peak


def scan(problem: Problem, residuals: Residuals) -> Scan:
    """Scan each interval for the instant at which each limit comes nearest to being violated."""
    worst, intervals = excesses(residuals.limits), residuals.intervals[:-1]
    if not (problem.throughout or problem.some_throughout):
        return Scan(worst, NO_SAMPLES, np.zeros(0))
    (row, node), inputs = residuals.placement.scanned, np.zeros((len(intervals), STEPS + 1, INPUTS))
    if not problem.throughout:
        row, node = row[problem.sampled_rows[row]], node[problem.sampled_rows[row]]
    shares = np.linspace(0.0, 1.0, STEPS + 1) if problem.reads_time or problem.backoff else 0.0
    inputs[:, 0, :POINT] = intervals[:, :POINT]
    parts = intervals.copy()  # each needs only its share of the steps that a whole interval takes
    parts[:, batches.STEPS] = np.ceil(intervals[:, batches.STEPS] * REFINEMENT / STEPS)
    inputs[:, 1:, :POINT] = ends_of(problem.model, parts, 1, STEPS).reshape(-1, STEPS, POINT)
    inputs[..., TIME] = intervals[:, TIME, None] + intervals[:, DURATION, None] * shares
    at = (node[:, None] * (STEPS + 1) + np.arange(STEPS + 1)).ravel()
    values = problem.cones.values(inputs.reshape(-1, INPUTS), row.repeat(STEPS + 1), at)
    if problem.backoff:
        values[:, 0] -= _backoff(problem, residuals, row[:, None], node[:, None], shares).ravel()
    in_interval, share, peak_excess = _peaks(values)
    if problem.throughout:
        worst[row, node] = in_interval
    return Scan(worst, Samples(row, node, share), peak_excess)


def _backoff(
    problem: Problem, residuals: Residuals, row: Indices, node: Indices, share: Any
) -> Array:
    """Return the margins of some limits inside intervals, linear between those at the nodes."""
    assert problem.backoff is not None
    amounts = problem.backoff.along(residuals.reference).amounts
    return np.asarray(amounts[row, node] * (1 - share) + amounts[row, node + 1] * share)


@jit
def _peaks(cones: Array) -> tuple[Array, Array, Array]:
    """For each run of STEPS + 1 cones: the greatest excess, and the place and the relative height
    of its highest peak."""
    count = len(cones) // (STEPS + 1)
    worst, share, peak_excess = zeros((count,)), zeros((count,)), zeros((count,))
    for c in range(count):
        run, worst[c], peak_excess[c] = cones[c * (STEPS + 1) :], -math.inf, -math.inf
        here, after = excess(run[0]), excess(run[1])
        for j in range(1, STEPS):
            before, here, after = here, after, excess(run[j + 1])
            worst[c], bend = max(worst[c], before, here, after), 2 * here - before - after
            if abs(after - before) < 2 * bend:
                offset = (after - before) / (2 * bend)
                place, height = (j + offset) / STEPS, here + bend * offset**2 / 2
                if SAME_INSTANT < place < 1 - SAME_INSTANT:
                    worst[c], height = max(worst[c], height), height / max(run[j, 0], LEAST_SIZE)
                    if height > peak_excess[c]:
                        share[c], peak_excess[c] = place, height
    return worst, share, peak_excess


def evaluated(problem: Problem, residuals: Residuals, samples: Samples) -> Sampled:
    """Return the points and the cones' values at some samples."""
    if not len(samples.row):
        return NOTHING_SAMPLED
    intervals = shortened(residuals.intervals, samples.node, samples.share)
    inputs = np.zeros((len(intervals), INPUTS))
    inputs[:, :POINT] = ends_of(problem.model, intervals, REFINEMENT, 1)
    inputs[:, TIME] = intervals[:, TIME] + intervals[:, DURATION]
    values = problem.cones.values(inputs, samples.row, np.arange(len(intervals)))
    if problem.backoff:
        values[:, 0] -= _backoff(problem, residuals, *samples)
    return Sampled(intervals, inputs, values)


def refined(
    samples: Samples, values: Array, found: Scan, held: Mask, tolerance: float
) -> tuple[Samples, bool]:
    """Return the samples less those far from active, and with the peaks that violate a `held`
    limit.

    Also says whether there are any of those.
    """
    every = joined(samples, found.peaks)
    chosen = _chosen(*every, values, found.peak_excess, held, tolerance) > 0
    return every.where(chosen), bool(chosen[len(values) :].any())


@jit
def _chosen(
    row: Indices,
    node: Indices,
    share: Array,
    values: Array,
    peak_excess: Array,
    held: Mask,
    tolerance: float,
) -> Array:
    """1 or 0, for each old sample and then each peak."""
    chosen, old = zeros((len(row),)), len(values)
    for c in range(old):
        chosen[c] = excess(values[c]) > -INACTIVE
    for c in range(old, len(row)):
        chosen[c] = peak_excess[c - old] > tolerance and held[row[c], node[c]]
        for other in range(old if chosen[c] else 0):
            same_place = row[other] == row[c] and node[other] == node[c]
            if chosen[other] and same_place and abs(share[other] - share[c]) < SAME_INSTANT:
                chosen[c] = 0.0
    return chosen


def cones_at(problem: Problem, about: Linearization, samples: Samples, sampled: Sampled) -> Cones:
    """Return the linearized cones at some samples."""
    sizes, count = about.sizes[samples.node], len(samples.row)
    of_state = jacobians(problem.model, sampled.intervals, sizes)
    of_cones = problem.cones.jacobians(sampled.inputs, samples.row, np.arange(count), sizes)
    jacobian = _chained(of_cones, of_state, samples.share, about.clock[samples.node])
    return Cones(samples.node, samples.node, sampled.values, jacobian)


@jit
def _chained(of_cones: Array, of_state: Array, shares: Array, clock: Array) -> Array:
    """Apply the chain rule from a sample's point to the inputs of its whole interval."""
    out = zeros(of_cones.shape)
    for c in range(len(out)):
        for i in range(ROWS):
            row = out[c, i]
            for n in range(STATES):
                for j in range(INPUTS if of_cones[c, i, n] else 0):
                    row[j] += of_cones[c, i, n] * of_state[c, n, j]
            for j in range(CONTROL.start, CONTROL.stop):
                after = j + NEXT_CONTROL.start - CONTROL.start
                at_sample = row[after] + of_cones[c, i, j]
                row[j], row[after] = row[j] + (1 - shares[c]) * at_sample, shares[c] * at_sample
            row[TIME] = of_cones[c, i, TIME]
            row[DURATION] = shares[c] * (row[DURATION] + clock[c] * row[TIME])
    return out
