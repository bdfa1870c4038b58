"""A whole descent of the search as one compiled call.

It takes the steps that `Search.descend` takes, with the same compiled functions. What that adds
between them in Python is left out: a coast, triggers, samples, the user's functions, and the other
solvers. Most re-solves in flight need none of those, and take a step or two on few nodes, so that
Python would take as long as their arithmetic.
"""

import math
from typing import Any, NamedTuple

from simlab.model.cones import ROWS
from simlab.model.state import MASS, POINT
from simlab.model.vehicle import Model
from simlab.numerics.addresses import CLOCK, call_for_number
from simlab.numerics.compiled import allocating, jit
from simlab.numerics.packs import zeros
from simlab.planning.backoff import with_prices
from simlab.planning.phases import retimed
from simlab.planning.placement import placement_of
from simlab.planning.problem import Problem
from simlab.planning.scvx.merit import Measures, mending_prices, merit_sums, merits, primer_size
from simlab.planning.scvx.step_control import (
    FAR_FROM_BINDING,
    IN_NEED,
    Goal,
    Outcome,
    is_last,
    is_rejected,
    next_stiffness,
    solver_tolerance,
)
from simlab.planning.scvx.trust_region import TIME_TRUST, trust_region
from simlab.planning.subproblem.data import (
    Residuals,
    Solver,
    cone_arrays,
    linearization_arrays,
    moved_by,
    residual_arrays,
    weighted_squares,
)
from simlab.planning.subproblem.stagewise.solver import StagewiseSolver, layout_for, step_arrays
from simlab.planning.trajectory import Trajectory, durations_from
from simlab.support.arrays import Array, Indices, Mask, as_indices


class StepControl(NamedTuple):
    """The state of the step control at the start, and its bounds; see `Search`."""

    penalty: float
    stiffness: float
    softest: float
    per_primer: float
    most: int  # iterations


class _Numbers(NamedTuple):
    """All that a descent reads of a `Problem`, on the guess's nodes."""

    start: Array
    start_time: float
    start_rows: Mask
    free_attitude: bool
    end: Array
    end_weight: Array
    scale: Array
    time_scale: float
    smoothing: float
    rate_defect_weight: float
    motion: tuple[Array, float]  # the phases' propulsions, and the aerodynamic frequency
    free: tuple[Mask, Mask, bool]  # as `linearization_arrays` takes it
    firsts: Indices
    phase_of_node: Indices
    table: Any
    every: tuple[Indices, Indices]
    imposed: tuple[Mask, Indices, Indices]  # which rows are soft, and the places
    margins: Array
    tiers: tuple[Array, Array]
    layout: Any


class _Iterate(NamedTuple):
    points: Array
    times: Array
    intervals: Array
    defects: Array
    miss: Array
    limits: Array
    measures: Measures


def serves(problem: Problem, solver: Solver) -> bool:
    """Return whether a descent on a problem needs nothing of Python."""
    in_python = (
        problem.coast
        or problem.triggered
        or problem.throughout
        or problem.some_throughout
        or problem.reads_time
        or problem.minimum_time
        or problem.miss_price
        or any(phase.shortest for phase in problem.phases)
    )
    is_plain = type(solver) is StagewiseSolver and solver.tally.history is None
    return is_plain and problem.backoff is not None and not in_python


def descended(
    problem: Problem, solver: Solver, guess: Trajectory, goal: Goal, control: StepControl
) -> tuple[Residuals, Measures, float, Array, Array, int] | None:
    """Return the last iterate's residuals, measures, stiffness, costates and prices, and the number
    of iterations. Return None if a subproblem was not solved."""
    assert problem.backoff is not None
    guess, backoff = retimed(problem.phases, guess), problem.backoff.along(guess)
    placement = placement_of(problem.outline, guess.firsts, len(guess.times))
    numbers = (
        problem.start,
        problem.start_time + guess.coast_time,
        problem.start_rows,
        problem.free_attitude,
        problem.end,
        problem.end_weight,
        problem.scale,
        problem.time_scale,
        problem.smoothing,
        problem.rate_defect_weight,
        (problem.propulsions, problem.aero_frequency),
        (problem.present, problem.free_inputs(guess), False),
        as_indices(guess.firsts),
        guess.phase_of_node,
        problem.cones.records,
        placement.every[:],
        (placement.soft, *placement.imposed),
        backoff.amounts,
        backoff[1:3],
        layout_for(problem),
    )
    found = _descend(problem.model, goal, control, numbers, guess.points, guess.times, CLOCK)
    is_solved, iterations, seconds, arrays, measures, stiffness, costates, prices = found
    solver.tally.seconds += seconds
    if not is_solved:
        return None
    solver.tally.subproblems += iterations
    residuals = Residuals(
        Trajectory(arrays[0], arrays[1], 0.0, guess.firsts), placement, *arrays[2:]
    )
    return residuals, Measures(*measures), stiffness, costates, prices, iterations


@jit
def _descend(
    model: Model,
    goal: Goal,
    control: StepControl,
    numbers: Any,
    points: Array,
    times: Array,
    clock: int,
) -> Any:
    problem, (penalty, stiffness, softest, per_primer, most) = _Numbers(*numbers), control
    now = _evaluated(model, problem, points, times)
    costates, prices = zeros(now.defects.shape), zeros(times.shape)
    for k in range(len(prices)):
        prices[k] = penalty
    is_solved, iterations, seconds = True, 0, 0.0
    while iterations < most:
        step, sizes, trust_cost, took = _step(model, problem, now, goal, penalty, stiffness, clock)
        is_solved, change, durations, _, _, slack, its_costates, multipliers = step
        iterations, seconds = iterations + 1, seconds + took
        if not is_solved:
            break
        moved = moved_by(now.points, now.times, change, durations, sizes, problem.phase_of_node)
        after = _evaluated(model, problem, moved[0], moved[1])
        its_prices = mending_prices(multipliers, problem.firsts, penalty)
        merit, penalized = _merits(after, its_costates, its_prices, penalty)
        outcome = Outcome(
            _merits(now, its_costates, its_prices, penalty)[0],
            after.measures.cost + penalty * slack,
            merit,
            penalized,
            now.measures.defect,
            after.measures.defect,
            trust_cost,
            stiffness,
        )
        primer = primer_size(model, problem.start, problem.scale, its_costates)
        stiffness = next_stiffness(outcome, goal, max(softest, per_primer * primer))
        if not is_rejected(outcome):
            now, costates, prices = after, its_costates, its_prices
            if is_last(outcome, goal, True):
                break
    cost, defect, violation, slacks, margins = now.measures
    arrays = now.points, now.times, now.intervals, now.defects, now.miss, now.limits
    measures = cost, defect, violation, slacks, margins
    return is_solved, iterations, seconds, arrays, measures, stiffness, costates, prices


@allocating
def _evaluated(model: Model, problem: _Numbers, points: Array, times: Array) -> _Iterate:
    (row, node), scale = problem.every, problem.scale
    intervals, defects, miss, limits = residual_arrays(
        model,
        (points, times, problem.start_time),
        problem.motion,
        (problem.end, scale),
        (problem.table, row, node),
        problem.margins,
    )
    soft, row, node = problem.imposed
    roughness, defect, violation, slacks, margins = merit_sums(
        (points, scale, defects, problem.rate_defect_weight),
        (miss, problem.end_weight),
        (limits, soft, row, node),
        (zeros((0, ROWS)), row[:0], node[:0]),
        problem.tiers,
    )
    cost = (problem.start[MASS] - points[-1, MASS]) / scale[MASS] + problem.smoothing * roughness
    measures = Measures(cost, defect, violation, slacks, margins)
    return _Iterate(points, times, intervals, defects, miss, limits, measures)


@allocating
def _merits(of: _Iterate, costates: Array, prices: Array, penalty: float) -> tuple[float, float]:
    cost, _, violation, slacks, margins = of.measures
    return merits((cost, margins, violation, slacks), of.defects, costates, prices, penalty)


@allocating
def _step(
    model: Model,
    problem: _Numbers,
    now: _Iterate,
    goal: Goal,
    penalty: float,
    stiffness: float,
    clock: int,
) -> Any:
    """Return what `step_arrays` does, the inputs' sizes, the trust region's cost, and the time in
    the solver."""
    scales, firsts = (problem.scale, problem.time_scale), problem.firsts
    durations = durations_from(now.times, firsts)
    sizes, dynamics, start, start_miss, ticks = linearization_arrays(
        model,
        (now.intervals, now.times, problem.start),
        scales,
        problem.free,
        problem.free_attitude,
        (problem.phase_of_node, durations),
    )
    far = FAR_FROM_BINDING if goal.closes else math.inf
    row, node, slack, value, jacobian = cone_arrays(
        model, problem.table, (now.intervals, now.limits, sizes), problem.imposed, far
    )
    in_need = now.measures.violation > IN_NEED
    cones = with_prices(problem.tiers, row, (node, slack, value, jacobian), 1 / penalty, in_need)
    trust, duration_trust, bounds = trust_region(model, now.intervals, durations, scales, stiffness)
    started = call_for_number(clock)
    step = step_arrays(
        problem.layout,
        (dynamics, now.defects, ticks, firsts),
        (start, start_miss, problem.start_rows, False),
        (now.miss, problem.end_weight),
        cones,
        (bounds, (0.0, 0.0)),
        (trust, duration_trust, TIME_TRUST * stiffness),
        (1.0, False, True, problem.smoothing * (len(trust) - 1)),
        (zeros((0, POINT)), zeros((0,))),
        (now.points, problem.scale),
        (penalty, 0.0),
        solver_tolerance(goal),
    )
    took = call_for_number(clock) - started
    return step, sizes, weighted_squares(trust, duration_trust, step[1], step[2]) / 2, took
