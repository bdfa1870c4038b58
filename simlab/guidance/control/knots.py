"""The instants along a plan at which the tracker has gains of its own."""

import math
from typing import NamedTuple

import numpy as np

from simlab.guidance.tuning import Tuning
from simlab.model.state import DURATION
from simlab.model.vehicle import Model
from simlab.numerics.compiled import inner, jit
from simlab.numerics.packs import zeros
from simlab.planning.propagation.batches import INTERVAL, STEPS, ends_of, shorten
from simlab.planning.propagation.discretization import ROUGH_REFINEMENT
from simlab.support.arrays import Array, Indices

KNOT_SPACING = 0.8  # at most, in radians at the attitude bandwidth
MOST_KNOTS = 1000.0  # in an interval. Only a plan that has diverged has one so long.
MOMENT = 1e-7  # of the control period: too short for the autopilot to take a step in


class Knots(NamedTuple):
    """A plan at the times that have gains of their own. Every node is among them."""

    times: Array  # rising, so a phase starts a moment after the one before it ends
    points: Array
    node: Indices  # the last at or before each
    share: Array  # of the way from there to the next


@inner
def _count(nodes: Array, intervals: Array, k: int, spacing: float, follows_air: bool) -> int:
    """Of the knots from node k up to the next. Fins can swing the vehicle faster than its attitude
    bandwidth, and the knots then follow the integration's steps."""
    parts = (nodes[min(k + 1, len(nodes) - 1)] - nodes[k]) / spacing
    parts = max(parts, intervals[k, STEPS]) if follows_air else parts
    return math.ceil(min(parts, MOST_KNOTS)) if parts > 1.0 else 1


@jit
def knots_of(tuning: Tuning, model: Model, nodes: Array, intervals: Array) -> Knots:
    """Return a plan at the times of its `nodes`, and at enough instants between them for the gains
    to be held."""
    spacing, moment = KNOT_SPACING / tuning.attitude_bandwidth, MOMENT * tuning.control_period
    follows_air = model.surfaces.present
    total, i = 0, 0
    for k in range(len(nodes)):
        total += _count(nodes, intervals, k, spacing, follows_air)
    times, node, share = zeros((total,)), np.zeros(total, np.intp), zeros((total,))
    parts = zeros((total, INTERVAL))
    for k in range(len(nodes)):
        count, new_phase = (
            _count(nodes, intervals, k, spacing, follows_air),
            k > 0 and nodes[k] == nodes[k - 1],
        )
        for part in range(count):
            node[i], share[i] = k, part / count
            times[i] = nodes[k] + new_phase * moment + share[i] * intervals[k, DURATION]
            shorten(intervals[k], share[i], parts[i])
            i += 1
    return Knots(times, ends_of(model, parts, ROUGH_REFINEMENT, 1), node, share)
