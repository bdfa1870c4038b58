"""The default method: descend, settle where the triggers switch, and close the last defects."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from simlab.numerics.vectors import times
from simlab.planning.problem import Problem
from simlab.planning.scvx import triggers
from simlab.planning.scvx.guesses import from_point_mass, straight_line
from simlab.planning.scvx.search import Iterate, Search
from simlab.planning.subproblem.data import Solver
from simlab.planning.trajectory import Trajectory
from simlab.planning.validation.check import Attempt, Check, check_plan

FINE, ROUGH = 2e-4, 1.5e-3  # gains in a step, as shares of the cost, that end a descent
FEASIBLE = 1e-3  # a violation that Newton steps will close
COARSE_NODES, USUAL_NODES = 8, 20


class Start(NamedTuple):
    point_mass: bool
    burn_time: float
    easier: Sequence[Problem] = ()  # solved first, each from the plan of the one before
    coarse: bool = False  # whether those are solved on few nodes
    virtual_control: bool = False  # in every interval; otherwise only the slacks stand in for it


def attempts(problem: Problem, solver: Solver) -> Iterator[Attempt]:
    for search, now in optimized(problem, solver):
        now, verdict = finish(search, now)
        yield Attempt(now.trajectory, verdict, search.iterations, now.violation + now.defect)


def optimized(problem: Problem, solver: Solver) -> Iterator[tuple[Search, Iterate]]:
    """Plans from ever more different starts. The caller stops at the first that it likes."""
    settings, estimate = problem.scenario.planner, problem.time_scale
    asked, plain = settings.initialization == "3dof", replace(problem, triggered=())
    coarse = problem.aero_frequency * estimate < 3 * COARSE_NODES
    starts = [
        Start(asked, settings.burn_time_guess or estimate, [plain], coarse),
        Start(not asked, 1.2 * estimate),
        Start(False, 2.0 * estimate, [plain], virtual_control=True),
        Start(False, 0.7 * estimate, virtual_control=True),
    ]
    if problem.form.aero_torque:
        # Far from trim, a vehicle that weathercocks swings too fast to be linearized.
        rising = [_with_aero_torque(plain, share) for share in (0.0, 0.03, 0.1, 0.3, 0.6)]
        starts.insert(2, Start(False, estimate, rising))
    for start in starts:
        yield _from(problem, solver, start)


def _with_aero_torque(problem: Problem, share: float) -> Problem:
    arm = times(share, problem.model.center_of_pressure)
    return replace(problem, model=problem.model._replace(center_of_pressure=arm))


def _from(problem: Problem, solver: Solver, start: Start) -> tuple[Search, Iterate]:
    settings = problem.scenario.planner
    usual = settings.nodes if settings.nodes <= 2 * USUAL_NODES else USUAL_NODES
    nodes = min(COARSE_NODES, usual) if start.coarse else usual
    guess = from_point_mass(problem, nodes, start.burn_time) if start.point_mass else None
    guess = guess or straight_line(problem, nodes, start.burn_time)
    search = Search(problem, solver, start.virtual_control)
    for easier in start.easier:
        stage = Search(easier, solver, start.virtual_control)
        first = stage.begin(guess, np.zeros((0, nodes), dtype=bool))
        guess = stage.descend(first, min(settings.max_iterations, 15), 10 * ROUGH, 1.0).trajectory
        search.iterations += stage.iterations
    now = optimize(search, guess if nodes == usual else guess.resampled(problem.model, usual))
    if usual < settings.nodes:
        now = optimize(search, now.trajectory.resampled(problem.model, settings.nodes))
    return search, now


def optimize(search: Search, guess: Trajectory) -> Iterate:
    problem = search.problem
    most = problem.scenario.planner.max_iterations
    now = search.begin(guess, triggers.where_triggered(problem, guess))
    if problem.triggered:
        now = _best_sides(search, search.descend(now, min(most, 10), ROUGH))
    now = search.descend(now, most, FINE)
    # Slack that stays is either cheaper than the propellant that removes it, or unavoidable.
    for _ in range(2):
        before = _shortfall(now)
        if before < FEASIBLE:
            break
        harder = now._replace(penalty=10 * now.penalty, stiffness=3 * now.stiffness)
        now = search.descend(harder, most // 2, FINE)
        if _shortfall(now) > 0.8 * before:
            break
    return now


def _shortfall(now: Iterate) -> float:
    return now.violation + max(now.defect - 0.05, 0.0)


def _best_sides(search: Search, now: Iterate) -> Iterate:
    """The node at which a side changes sets the local optimum, so try its neighbours."""
    tried = {now.sides.tobytes()}
    while len(tried) < 40:
        for other in triggers.neighbours(search.problem, now.trajectory, now.sides):
            if other.tobytes() in tried:
                continue
            trial = search.descend(search.begin(now.trajectory, other), 10, ROUGH, rival=now.merit)
            tried |= {other.tobytes(), trial.sides.tobytes()}
            if trial.merit < now.merit - ROUGH and trial.defect < max(now.defect, 0.05):
                now = trial
                break
        else:
            break
    return now


def finish(search: Search, now: Iterate) -> tuple[Iterate, Check]:
    """Project until the separate integration agrees, with a factor of ten in hand."""
    for _ in range(8 if now.violation < 30 * FEASIBLE else 0):
        now = search.project(now)
        if now.defect + now.violation < 3e-5:
            verdict = check_plan(search.problem, now.trajectory, strictness=10.0)
            if not verdict.faults:
                return now, verdict
    return now, check_plan(search.problem, now.trajectory)
