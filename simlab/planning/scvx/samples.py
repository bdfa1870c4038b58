"""Limits between the nodes.

Each interval is scanned for the instants at which a limit comes nearest to being passed. Where it
is passed, the limit is imposed at that instant too. The point there depends on the inputs of its
own interval alone, so the subproblem stays stage-wise. A sample is kept while it is nearly active.
"""

from typing import NamedTuple

import numpy as np

from simlab.arrays import Array, Indices, Mask, joined
from simlab.model.cones import excess, excesses
from simlab.model.state import CONTROL, DURATION, INPUTS, NEXT_CONTROL, POINT, STATES
from simlab.numerics.compiled import jit
from simlab.planning.placement import places_in
from simlab.planning.problem import Problem
from simlab.planning.propagation.batches import LEG, ends_of, shortened
from simlab.planning.propagation.discretization import REFINEMENT, jacobians
from simlab.planning.subproblem.data import Cones, Linearization, Residuals

STEPS = 16  # of a scan, in each interval. A parabola places a peak between them.
SAME_INSTANT = 0.003  # of an interval
INACTIVE = 0.1  # a sample this far inside its cone is dropped
LEAST_SIZE = 0.02  # an excess counts as a share of its cone's t, or of this near the apex

_SHARES = np.linspace(0.0, 1.0, STEPS + 1)


class Samples(NamedTuple):
    row: Indices
    node: Indices
    share: Array  # of the way through the interval after the node

    def where(self, chosen: Mask) -> "Samples":
        return Samples(self.row[chosen], self.node[chosen], self.share[chosen])


NO_SAMPLES = Samples(np.zeros(0, dtype=np.intp), np.zeros(0, dtype=np.intp), np.zeros(0))


class Scan(NamedTuple):
    worst: Array  # rows × nodes: the greatest excess at the node or in the interval after it
    peaks: Samples  # the highest inside each interval that has one
    passed: Array  # the excess at each of those, as a share


def scan(problem: Problem, residuals: Residuals) -> Scan:
    worst, legs = excesses(residuals.limits), residuals.legs
    if not problem.throughout:
        return Scan(worst, NO_SAMPLES, np.zeros(0))
    row, node = places_in(residuals.placement.between)
    every = np.repeat(np.arange(len(legs) - 1), STEPS + 1)
    inputs = _inputs(problem, legs, every, np.tile(_SHARES, len(legs) - 1))
    at = (node[:, None] * (STEPS + 1) + np.arange(STEPS + 1)).ravel()
    worst[row, node], share, passed = _peaks(
        problem.cones.values(inputs, np.repeat(row, STEPS + 1), at)
    )
    return Scan(worst, Samples(row, node, share).where(share > 0), passed[share > 0])


@jit
def _peaks(cones: Array) -> tuple[Array, Array, Array]:
    """For each run of STEPS + 1 cones: the greatest excess, and the place and the relative height
    of its highest peak. The place is 0 where there is none."""
    count = len(cones) // (STEPS + 1)
    worst, share, passed = np.full(count, -np.inf), np.zeros(count), np.full(count, -np.inf)
    for c in range(count):
        run = cones[c * (STEPS + 1) :]
        here, after = excess(run[0]), excess(run[1])
        for j in range(1, STEPS):
            before, here, after = here, after, excess(run[j + 1])
            worst[c], bend = max(worst[c], before, here, after), 2 * here - before - after
            offset = (after - before) / (2 * bend)
            place = (j + offset) / STEPS
            if bend > 0 and abs(offset) < 1 and SAME_INSTANT < place < 1 - SAME_INSTANT:
                height = here + bend * offset**2 / 2
                worst[c], height = max(worst[c], height), height / max(run[j, 0], LEAST_SIZE)
                if height > passed[c]:
                    share[c], passed[c] = place, height
    return worst, share, passed


def _inputs(problem: Problem, legs: Array, node: Indices, share: Array) -> Array:
    """Of the cones at these instants. Only their points are read."""
    inputs = np.zeros((len(node), LEG))
    inputs[:, :POINT] = ends_of(problem.model, shortened(legs, node, share), REFINEMENT)
    return inputs


def values_at(problem: Problem, residuals: Residuals, samples: Samples) -> Array:
    inputs = _inputs(problem, residuals.legs, samples.node, samples.share)
    return problem.cones.values(inputs, samples.row, np.arange(len(inputs)))


def refined(
    samples: Samples, values: Array, found: Scan, held: Mask, tolerance: float
) -> tuple[Samples, bool]:
    """Less those that are far from active, and with the peaks that pass a limit that is `held`.

    Also says whether there are any of those.
    """
    new = found.peaks.where((found.passed > tolerance) & held[found.peaks[:2]])
    kept = samples.where(excesses(values) > -INACTIVE)
    same = (new.row[:, None] == kept.row) & (new.node[:, None] == kept.node)
    new = new.where(~(same & (np.abs(new.share[:, None] - kept.share) < SAME_INSTANT)).any(axis=1))
    return joined(kept, new), len(new.row) > 0


def cones_at(problem: Problem, about: Linearization, samples: Samples, values: Array) -> Cones:
    """By the chain rule, through the first part of each interval."""
    legs, sizes = about.residuals.legs, about.sizes[samples.node]
    share, count = samples.share[:, None, None], len(samples.row)
    point = np.zeros((count, POINT, INPUTS))  # against the inputs of the shortened interval
    point[:, :STATES] = jacobians(problem.model, shortened(legs, *samples[1:]), sizes)
    point[:, CONTROL, NEXT_CONTROL] = np.diag(problem.present[CONTROL])
    point[..., CONTROL] += (1 - share) * point[..., NEXT_CONTROL]
    point[..., NEXT_CONTROL.start : DURATION + 1] *= share
    inputs = _inputs(problem, legs, *samples[1:])
    outer = problem.cones.jacobians(inputs, samples.row, np.arange(count), sizes)
    return Cones(samples.node, np.ones(count, dtype=bool), values, outer[..., :POINT] @ point)
