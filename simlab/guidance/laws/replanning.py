"""Solving in flight: warm and quick where that works, and what to settle for where it does not."""

import math
from dataclasses import replace
from itertools import islice

import numpy as np

from simlab.model.state import GROUND_TRACK, HEIGHT, MASS, STATE
from simlab.planning import adaptive, sides
from simlab.planning.problem import Problem
from simlab.planning.search import PENALTY, Iterate, Search
from simlab.planning.subproblem import Solver
from simlab.planning.trajectory import Trajectory

DEFECT = 0.02  # the scaled defects that a re-solve may leave to the tracker
MISS = 2e-3  # and the scaled distance from the gate, or below the propellant reserve


class Replanner:
    """One guidance solve, however many problems it takes."""

    def __init__(self, solver: Solver) -> None:
        self.solver, self.iterations = solver, 0

    def again(self, problem: Problem, guess: Trajectory) -> Iterate:
        """Mend the last plan, in short steps, and stop as soon as it is fit to track."""
        search = Search(problem, self.solver, softest=4.0)
        now = search.descend(_begin(search, guess), 8, math.inf, DEFECT)
        self.iterations += search.iterations
        return now

    def afresh(self, problem: Problem, guess: Trajectory) -> Iterate:
        search = Search(problem, self.solver, softest=1.0)
        now = search.descend(_begin(search, guess), 12, 10 * adaptive.ROUGH, DEFECT)
        self.iterations += search.iterations
        return now if arrives(problem, now, 0.01) else self.thorough(problem, guess)

    def thorough(self, problem: Problem, guess: Trajectory | None) -> Iterate:
        """From the guess if there is one, and then from the planner's own starts."""
        found = []
        if guess is not None:
            search = Search(problem, self.solver)
            found.append(adaptive.optimize(search, guess))
            self.iterations += search.iterations
        starts = islice(adaptive.optimized(problem, self.solver), 3 - len(found))
        while not (found and arrives(problem, found[-1])) and (tried := next(starts, None)):
            found.append(tried[1])
            self.iterations += tried[0].iterations
        return min(found, key=lambda now: (not arrives(problem, now), now.violation + now.defect))

    def nearest(self, problem: Problem, guess: Trajectory) -> tuple[Problem, Iterate]:
        """Land softly as near to the target as can be. The problem returned aims at that site."""
        weight, direction = problem.end_weight.copy(), np.full(2, 0.5**0.5)
        for _ in range(3):
            # The penalty is on each axis; weighting by the miss's direction makes it the distance.
            weight[GROUND_TRACK] = 0.02 * np.maximum(direction, 0.1)
            search = Search(replace(problem, end_weight=weight), self.solver)
            now = search.descend(_begin(search, guess, 10 * PENALTY), 20, adaptive.ROUGH, DEFECT)
            self.iterations += search.iterations
            guess = now.trajectory
            miss = np.abs(guess.points[-1, GROUND_TRACK] - problem.end[GROUND_TRACK])
            direction = (direction + miss / max(np.hypot(*miss), 1e-300)) / 2
        end = problem.end.copy()
        if np.hypot(*miss) > MISS * problem.scale[GROUND_TRACK.start]:
            end[GROUND_TRACK] = guess.points[-1, GROUND_TRACK]
        moved = replace(problem, end=end)
        return moved, _begin(Search(moved, self.solver), guess)


def _begin(search: Search, guess: Trajectory, penalty: float = PENALTY) -> Iterate:
    problem, points = search.problem, guess.points.copy()
    points[:, MASS] += problem.start.item(MASS) - points.item(0, MASS)
    guess = Trajectory(points, guess.burn_time, guess.coast_time)
    return search.begin(guess, sides.where_triggered(problem, points), penalty)


def arrives(problem: Problem, now: Iterate, violation: float = 0.1) -> bool:
    """Whether a plan is fit to fly. It may cut into the state limits, but not the ground."""
    points, dry = now.trajectory.points, problem.limits["margin_dry_mass"]
    conditions = zip(now.residuals.miss[STATE].tolist(), problem.form.fixed_at_end, strict=False)
    miss = max([abs(each) for each, fixed in conditions if fixed])
    short = -dry.margin(points).item(-1) / dry.size
    floor = 0.25 * problem.end.item(HEIGHT) - 1e-6 * problem.scale.item(HEIGHT)
    clear = min(points[1:-1, HEIGHT].tolist()) >= floor
    return clear and now.defect < DEFECT and max(miss, short) < MISS and now.violation < violation
