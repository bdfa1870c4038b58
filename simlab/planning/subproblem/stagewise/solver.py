"""The stage-wise solver: a subproblem in, and its step out."""

import math
from time import perf_counter

import numpy as np

from simlab.model.state import MASS, POINT, STATES
from simlab.numerics.compiled import LANES, jit
from simlab.numerics.kernel import WIDE
from simlab.numerics.packs import zeros
from simlab.planning.problem import Problem
from simlab.planning.subproblem.data import Step, Subproblem, Tally
from simlab.planning.subproblem.sparse.solver import SparseSolver
from simlab.planning.subproblem.stagewise import assembly
from simlab.planning.subproblem.stagewise.assembly import Layout, add_bounds, layout_of
from simlab.planning.subproblem.stagewise.interior_point import minimize
from simlab.planning.subproblem.stagewise.program import Cost, Unsigned
from simlab.planning.subproblem.stagewise.riccati import BURN, COAST
from simlab.support.arrays import Array, Indices, Mask

# Hard limits and final conditions get slacks too, at this times the price of virtual control.
# That is an exact penalty wherever no slack is bought, and elsewhere the subproblem is not solved.
HARD = 100.0

# For the thrust alone, with a torque, and with fins too. A plain tuple is the quicker to hand over.
_LAYOUTS = [layout_of(3, LANES)[:], layout_of(6, WIDE)[:], layout_of(8, WIDE)[:]]
_NO_GRADIENT = np.zeros((0, POINT)), np.zeros(0)


class StagewiseSolver:
    """It leaves to QOCO, and then to Clarabel, the subproblems that it fails on."""

    def __init__(self) -> None:
        self._sparse, self.tally = SparseSolver(), Tally()

    def solve(self, subproblem: Subproblem, tolerance: float) -> Step | None:
        """Return the subproblem's solution, or None if none is found."""
        started, step = perf_counter(), solved(subproblem, tolerance)
        self.tally.subproblems += 1
        if step is None:
            self.tally.fallbacks += 1
            step = self._sparse.solve(subproblem, tolerance)
        self.tally.seconds += perf_counter() - started
        return step


def layout_for(problem: Problem) -> tuple[Indices, Indices, Unsigned, int, int, int]:
    """Return the fields of the `Layout` that has room for a problem's controls."""
    return _LAYOUTS[2 if problem.scenario.fins else problem.scenario.rcs is not None]


def solved(subproblem: Subproblem, tolerance: float) -> Step | None:
    """Solve a subproblem by the stage-wise method alone. Return None if that fails."""
    problem, about, cones, weights, duration_bounds = subproblem
    residuals, virtual = about.residuals, weights.virtual_control or 0.0
    found = step_arrays(
        layout_for(problem),
        (about.dynamics, residuals.defect, about.clock, about.segments.starts),
        (about.start, about.start_miss, problem.start_rows, problem.coast is not None),
        (residuals.miss, problem.end_weight),
        cones[:],
        (duration_bounds, subproblem.coast_bounds),
        (weights.trust, weights.duration_trust, weights.coast_trust),
        (weights.objective, problem.minimum_time, problem.saves_propellant, weights.smoothing),
        about.gradient[:2] if about.gradient else _NO_GRADIENT,
        (residuals.reference.points, problem.scale),
        (weights.slack or HARD * max(virtual, 1.0), virtual),
        tolerance,
    )
    met, step = found[0], Step(*found[1:])
    if weights.slack is None:
        met, step = met and step.slack < tolerance, step._replace(slack=0.0, prices=0 * step.prices)
    return step if met else None


@jit
def step_arrays(
    places: tuple[Indices, Indices, Unsigned, int, int, int],
    intervals: tuple[Array, Array, Array, Indices],
    start: tuple[Array, Array, Mask, bool],
    end: tuple[Array, Array],
    limits: tuple[Indices, Indices, Array, Array],
    bounds: tuple[Array, tuple[float, float]],
    trust: tuple[Array, Array, float],
    objective: tuple[float, bool, bool, float],
    own_gradient: tuple[Array, Array],
    reference: tuple[Array, Array],
    prices: tuple[float, float],
    tolerance: float,
) -> tuple[bool, Array, Array, float, float, float, Array, Array]:
    """Return whether a subproblem is solved, and the fields of its `Step`."""
    layout, (dynamics, defect, clock, starts), (miss, end_weight) = Layout(*places), intervals, end
    (node, slack_of, value, jacobian), (durations, coast) = limits, bounds
    (weight, minimum_time, saves_propellant, smoothing), (per_slack, per_virtual) = (
        objective,
        prices,
    )
    nodes, coasts, virtual = len(dynamics) + 1, start[3], per_virtual > 0.0

    y = zeros((2 * nodes - 1, layout.lanes))
    free = assembly.first_state(layout, *start, y)
    chain = assembly.chain_of(layout, dynamics, clock, starts, virtual, free)
    assembly.roll_out(chain, defect, y)

    diagonal, linear = assembly.costs_of(layout, trust[0], *reference, weight * smoothing)
    of_points, of_times = own_gradient
    diagonal[0, COAST], linear[-1, MASS] = trust[2], -weight * saves_propellant
    for k in range(len(of_times)):
        linear[k, COAST] = weight * of_times[k]
        for j in range(STATES + layout.controls):
            linear[k, layout.column[j]] += weight * of_points[k, j]
    for i in range(len(starts)):
        diagonal[starts[i], BURN], linear[starts[i], BURN] = trust[1][i], weight * minimum_time

    # The slacks of the limits, of the final conditions and of the virtual control, and the dummy
    signed = nodes
    for c in range(len(node)):
        signed = max(signed, slack_of[c] + 1)
    first_virtual = signed
    for j in range(POINT):
        first_virtual += end_weight[j] > 0.0
    dummy = first_virtual + virtual * STATES * (nodes - 1)
    price = zeros((dummy + 1,))
    for i in range(dummy):
        price[i] = per_slack if i < first_virtual else per_virtual
    nonzeros, pairs = (
        assembly.nonzero_columns(layout, jacobian),
        len(starts) + coasts + dummy - signed,
    )
    cones = assembly.empty_cones(signed, len(node), nonzeros, pairs, dummy + 1)
    for c in range(len(node)):
        place = node[c], slack_of[c] if slack_of[c] >= 0 else dummy
        assembly.add_limit(layout, cones, signed + c, place, value[c], jacobian[c])
        if slack_of[c] >= nodes:
            cones.stage[slack_of[c]] = cones.slack_stage[slack_of[c]] = node[c]
    c, slack = signed + len(node), signed
    for i in range(len(starts)):
        c = add_bounds(cones, c, (starts[i], BURN, dummy), durations[0, i], durations[1, i])
    if coasts:
        c = add_bounds(cones, c, (0, COAST, dummy), coast[0], coast[1])
    for j in range(POINT):
        if end_weight[j] > 0.0:
            c = add_bounds(cones, c, (nodes - 1, layout.column[j], slack), -miss[j], -miss[j])
            price[slack], slack = per_slack * end_weight[j], slack + 1
    for i in range(dummy - first_virtual):
        c = add_bounds(cones, c, (nodes + i // STATES, i % STATES, slack + i), 0.0, 0.0)
    for unused in range(c, len(cones.stage)):
        cones.first[unused + 1] = cones.first[c]

    cost = Cost(diagonal, linear, smoothing, layout.smoothed, price, signed)
    met, found, p = minimize(chain, cones, cost, y, len(y) if virtual else nodes, tolerance)

    points, costates, left = zeros((nodes, POINT)), zeros(defect.shape), zeros((nodes,))
    changes, bought, pushed = zeros((len(starts),)), 0.0, 0.0
    for k in range(nodes):
        left[k] = per_slack - found.z[0, k]
        for j in range(POINT):
            points[k, j] = y[k, layout.column[j]]
            met &= math.isfinite(points[k, j])
        for j in range(STATES if k else 0):
            costates[k - 1, j], pushed = p[k, j], pushed + abs(y[nodes + k - 1, j])
    for i in range(len(starts)):
        changes[i] = y[starts[i], BURN]
    for i in range(first_virtual):
        bought += price[i] * found.e[i] / per_slack
    return met, points, changes, y[0, COAST], pushed, bought, costates, left
