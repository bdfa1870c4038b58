"""The default method: descend, settle where the triggers switch, and close the last defects."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from simlab.model.state import POSITION
from simlab.model.vehicle import with_aero_torque
from simlab.numerics.vectors import as_vector
from simlab.planning.problem import Problem
from simlab.planning.propagation.discretization import intervals_of, resampled
from simlab.planning.scvx import triggers
from simlab.planning.scvx.guesses import from_point_mass, straight_line
from simlab.planning.scvx.search import SMALL_DEFECT, Iterate, Search
from simlab.planning.subproblem.data import Solver
from simlab.planning.trajectory import Trajectory
from simlab.planning.validation.check import Attempt, Check, check_plan

# Gains in a step, as shares of the cost, that end a descent
FINE, ROUGH, WARM_START = 2e-4, 1.5e-3, 1.5e-2
WARM_START_ITERATIONS, WARM_START_DEFECT = 15, 1.0
SIDE_ITERATIONS, MOST_SIDES = 10, 40  # for each choice of sides, and the choices tried
COARSE_NODES, USUAL_NODES = 8, 20
COARSE_TURN = 3.0  # radians of aerodynamic motion in an interval, beyond which it is too long
UNEVEN = 2.0  # the ratio of the longest interval to an even grid's at which nodes are dealt again
# Slack that stays is either cheaper than the propellant that removes it, or unavoidable. The
# penalty rises so many times, by this much, while that leaves less than this share of it.
PENALTY_RISES, PENALTY_FACTOR, LESS_SLACK = 2, 10.0, 0.8
FEASIBLE, HOPELESS = 1e-3, 3e-2  # violations that Newton steps will close, and that they will not
NEWTON_STEPS = 10
CLOSED = 3e-5  # defects and violations at which a check is worth its time
IN_HAND = 10.0  # times stricter than the check, so that another integrator agrees with it


class Start(NamedTuple):
    """One way to start the search."""

    point_mass: bool
    burn_time: float
    easier: Sequence[Problem] = ()  # solved first, each from the plan of the one before
    coarse: bool = False  # whether those are solved on few nodes
    virtual_control: bool = False  # in every interval; otherwise only the slacks stand in for it


def attempts(
    problem: Problem, solver: Solver, guess: Trajectory | None = None
) -> Iterator[Attempt]:
    """Yield a checked plan from any guess, and then one from each of the planner's own starts."""
    for search, now in optimized(problem, solver, guess):
        now, verdict = finish(search, now)
        shortfall = now.violation + now.defect
        yield Attempt(now.trajectory, verdict, search.iterations, shortfall, search.cut_short)


def optimized(
    problem: Problem, solver: Solver, guess: Trajectory | None = None
) -> Iterator[tuple[Search, Iterate]]:
    """Yield local optima from ever more different starts. The caller stops at the first that it
    likes."""
    if guess is not None:
        search = Search(problem.approached_as(guess, as_vector(problem.end[POSITION])), solver)
        yield search, optimize(search, guess)
    settings, estimate = problem.scenario.planner, problem.time_scale
    asked, plain = settings.initialization == "3dof", _plain(problem)
    coarse = problem.aero_frequency * estimate < COARSE_TURN * COARSE_NODES
    starts = [
        Start(asked, settings.burn_time_guess or estimate, [plain], coarse),
        Start(not asked, 1.2 * estimate),
        Start(False, 2.0 * estimate, [plain], virtual_control=True),
        Start(False, 0.7 * estimate, virtual_control=True),
    ]
    if (
        any(problem.model.drag)
        and any(problem.model.center_of_pressure)
        and not problem.scenario.fins
    ):
        # Far from trim, a vehicle that weathercocks swings too fast to be linearized.
        rising = [_with_aero_torque(plain, share) for share in (0.0, 0.03, 0.1, 0.3, 0.6)]
        starts.insert(2, Start(False, estimate, rising))
    for start in starts:
        yield _from(problem, solver, start)


def _plain(problem: Problem) -> Problem:
    """Without triggered limits, and with the others at the nodes alone."""
    backoff = problem.backoff and problem.backoff.of_rows(slice(problem.always))
    return replace(problem, triggered=(), throughout=False, some_throughout=False, backoff=backoff)


def _with_aero_torque(problem: Problem, share: float) -> Problem:
    return replace(problem, model=with_aero_torque(problem.model, share))


def _from(problem: Problem, solver: Solver, start: Start) -> tuple[Search, Iterate]:
    settings, spent = problem.scenario.planner, 0
    usual = (
        settings.nodes if settings.nodes <= 2 * USUAL_NODES else USUAL_NODES * len(problem.phases)
    )
    usual = min(usual, settings.nodes)
    nodes = min(COARSE_NODES * len(problem.phases), usual) if start.coarse else usual
    guess = from_point_mass(problem, nodes, start.burn_time) if start.point_mass else None
    guess = guess or straight_line(problem, nodes, start.burn_time)
    for easier in start.easier:
        stage = Search(easier, solver, start.virtual_control)
        most = min(settings.max_iterations, WARM_START_ITERATIONS)
        guess = stage.descend(stage.begin(guess), most, WARM_START, WARM_START_DEFECT).trajectory
        spent += stage.iterations
    if start.easier and (nodes < usual or len(problem.phases) > 1):
        guess = resampled(problem, guess, intervals_of(problem, guess), usual)
    search = Search(problem.approached_as(guess), solver, start.virtual_control)
    search.iterations = spent
    now = optimize(search, guess)
    if usual < settings.nodes or _is_uneven(now.trajectory) or search.cut_short:
        now = _settled(search, _regridded(search, now, settings.nodes))
    return search, now


def optimize(search: Search, guess: Trajectory) -> Iterate:
    """Return the local optimum near a guess, with the best sides found for any triggered limits."""
    now = search.begin(guess)
    if search.problem.triggered:
        most = min(search.problem.scenario.planner.max_iterations, SIDE_ITERATIONS)
        now = search.descend(now, most, ROUGH)
        # Where a switch has a time of its own, moving it to another node only deals the nodes anew.
        search.releases = not search.problem.throughout
        now = _best_sides(search, now)
    return _settled(search, now)


def _settled(search: Search, now: Iterate) -> Iterate:
    most = search.problem.scenario.planner.max_iterations
    now = search.descend(now, most, FINE)
    for _ in range(PENALTY_RISES):
        before = _shortfall(now)
        if before < FEASIBLE and not now.buys_slack:
            break
        stiffness = PENALTY_FACTOR**0.5 * now.stiffness
        harder = now._replace(penalty=PENALTY_FACTOR * now.penalty, stiffness=stiffness)
        now = search.descend(harder, most // 2, FINE)
        if _shortfall(now) > LESS_SLACK * before:
            break
    return now


def _shortfall(now: Iterate) -> float:
    return now.violation + max(now.defect - SMALL_DEFECT, 0.0)


def _best_sides(search: Search, now: Iterate) -> Iterate:
    """The node at which a side changes sets the local optimum, so try its neighbours."""
    tried = {now.sides.tobytes()}
    while len(tried) < MOST_SIDES and now.scan:
        for other in triggers.neighbours(search.problem, now.residuals, now.scan.worst, now.sides):
            if other.tobytes() in tried:
                continue
            trial = search.descend(
                search.on_sides(now, other), SIDE_ITERATIONS, ROUGH, rival=now.merit
            )
            tried |= {other.tobytes(), trial.sides.tobytes()}
            if trial.merit < now.merit - ROUGH and trial.defect < max(now.defect, SMALL_DEFECT):
                now = trial
                break
        else:
            break
    return now


def _is_uneven(plan: Trajectory) -> bool:
    return bool(
        np.diff(plan.times).max() > UNEVEN * plan.burn_time / (len(plan.times) - len(plan.firsts))
    )


def _regridded(search: Search, now: Iterate, nodes: int) -> Iterate:
    """On as even a grid as its segments allow."""
    problem, old = search.problem, now.trajectory
    new = resampled(problem, old, now.residuals.intervals, nodes, starts=now.enforced.starts)
    if len(new.times) > max(nodes, len(old.times)):  # too many segments for each to have its share
        return now
    if not (problem.throughout and problem.triggered):
        return search.begin(new)
    middles = (new.times + np.append(new.times[1:], new.times[-2])) / 2
    for phase in new.phases:
        middles[phase.stop - 1] = middles[phase.stop - 2]
    return search.begin(new, sides=now.sides[:, old.times.searchsorted(middles) - 1])


def finish(search: Search, now: Iterate) -> tuple[Iterate, Check]:
    """Project until the separate integration agrees."""
    for _ in range(NEWTON_STEPS if now.violation < HOPELESS else 0):
        now = search.project(now)
        if now.defect + now.violation < CLOSED and not now.unsampled:
            verdict = check_plan(search.problem, now.trajectory, IN_HAND)
            if not verdict.faults:
                return now, verdict
    return now, check_plan(search.problem, now.trajectory)
