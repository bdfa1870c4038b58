"""Successive convexification with a trust weight that follows the problem's curvature."""

import math
from typing import NamedTuple

import numpy as np

from simlab.planning.phases import retimed
from simlab.planning.problem import Problem
from simlab.planning.scvx import compiled_descent, triggers
from simlab.planning.scvx import samples as between
from simlab.planning.scvx.compiled_descent import StepControl
from simlab.planning.scvx.merit import cost_in_units, measures, mending_prices, merits, primer_size
from simlab.planning.scvx.samples import NO_SAMPLES, NOTHING_SAMPLED, Sampled, Samples, Scan
from simlab.planning.scvx.step_control import (
    FAR_FROM_BINDING,
    IN_NEED,
    LOOSEST_TOLERANCE,
    RETRY_STIFFENING,
    STIFFEST_RETRY,
    Goal,
    Outcome,
    is_last,
    is_rejected,
    next_stiffness,
    solver_tolerance,
)
from simlab.planning.scvx.triggers import Enforced
from simlab.planning.scvx.trust_region import TIME_TRUST, trust_region
from simlab.planning.subproblem.data import (
    Progress,
    Residuals,
    Solver,
    Step,
    Subproblem,
    Weights,
    cones_at,
    linearize,
    priced,
    residuals_of,
    stepped,
)
from simlab.planning.trajectory import Segments, Trajectory, segments_of
from simlab.support.arrays import Array, Indices, as_indices, joined

PENALTY = 30.0  # on slack, against a cost of order one
LEAST_SLACK = 1e-5  # a violation that shows slack in use
SOFTEST = 0.02  # the least stiffness: much of the curvature is in directions that no step has tried
SMALL_DEFECT = 0.05  # one that Newton steps close at no cost to speak of
NEWTON_STIFFNESS = 10.0
TIGHTEST_TOLERANCE, TOLERANCE_PER_DEFECT = 1e-6, 0.003  # of the solver, in a Newton step
SAMPLED_DEFECT = 1.0  # with more, the intervals are too far from joining up to be worth a scan
# The share of a limit by which a peak may violate it without a sample, in a descent and at the end
ROUGH_PEAK, FINE_PEAK = 2e-3, 1e-4
# A cost, of order one, that fell by this much over so many steps is not cycling about its optimum.
STILL_GAINING, RECENT_STEPS = 2e-3, 10
_NO_SIDES = np.zeros((0, 0), dtype=np.intp)


class Iterate(NamedTuple):
    """A trajectory in the search, with its residuals and the state of the step control."""

    residuals: Residuals
    scan: Scan | None  # where there are triggers, or limits throughout
    enforced: Enforced
    samples: Samples
    sampled: Sampled
    cost: float
    defect: float
    violation: float
    slacks: Array
    margins: float  # the cost of those that are given up
    penalty: float
    stiffness: float
    costates: Array  # from the subproblem that led here
    prices: Array  # likewise; see `mending_prices`
    unsampled: bool = False  # whether it violates a limit at a peak that its step did not know of

    @property
    def trajectory(self) -> Trajectory:
        """The trajectory itself."""
        return self.residuals.reference

    @property
    def sides(self) -> Indices:
        """The side of each triggered limit that each node enforces."""
        return self.enforced.sides

    @property
    def merit(self) -> float:
        """The merit, by its own costates and prices."""
        return self.merits(self.costates, self.prices)[0]

    def merits(self, costates: Array, prices: Array) -> tuple[float, float]:
        """Return its `merits`, by some costates and prices."""
        terms = self.cost, self.margins, self.violation, self.slacks
        return merits(terms, self.residuals.defect, costates, prices, self.penalty)

    @property
    def buys_slack(self) -> bool:
        """Whether its subproblem chose to violate a limit at the full penalty."""
        return bool(self.violation > LEAST_SLACK and self.prices.max() == self.penalty)


def _to_the_start_ups(problem: Problem, plan: Trajectory, segments: Segments) -> Array:
    """Return the scaled change of each segment that would leave its phase just long enough."""
    phase = plan.phase_of_node[segments.starts]
    shortest = np.array([each.shortest for each in problem.phases])
    shares = (shortest / np.bincount(phase, segments.durations))[phase]
    return np.asarray(np.minimum(shares - 1.0, 0.0) * segments.durations / problem.time_scale)


def _among(samples: Samples, enforced: Enforced) -> Samples:
    return samples.where(enforced.held[samples[:2]]) if len(samples.row) else samples


class Search:
    """The iterations on one problem, counted."""

    def __init__(
        self,
        problem: Problem,
        solver: Solver,
        virtual_control: bool = False,
        softest: float = SOFTEST,
        per_primer: float = 0.0,
    ) -> None:
        """The stiffness is at least `softest`, and at least `per_primer` times `primer_size`."""
        self.problem, self.solver, self.virtual_control = problem, solver, virtual_control
        self.softest, self.per_primer = softest, per_primer
        self.releases = True  # whether a descent may change the sides of triggered limits
        self.closes = False  # see `Goal`
        self.peak = ROUGH_PEAK
        self.iterations = 0
        self.cut_short = False  # whether the last descent ran out of iterations before it settled

    def begin(
        self, guess: Trajectory, penalty: float = PENALTY, sides: Indices | None = None
    ) -> Iterate:
        """Return the first iterate, from a guess."""
        residuals, found = self._evaluated(retimed(self.problem.phases, guess))
        if sides is None:
            sides = _NO_SIDES
            if found and self.problem.triggered:
                sides = triggers.where_triggered(self.problem, residuals, found.worst)
        return self._begun(residuals, found, sides, NO_SAMPLES, penalty)

    def on_sides(self, now: Iterate, sides: Indices) -> Iterate:
        """Return the same trajectory, to begin again from with other sides."""
        return self._begun(now.residuals, now.scan, sides, now.samples, PENALTY)

    def descend(
        self,
        now: Iterate,
        most: int,
        enough: float,
        defect: float = SMALL_DEFECT,
        rival: float = math.inf,
    ) -> Iterate:
        """Iterate until a step gains less than `enough` and leaves less than `defect`, or until
        the merit of a `rival` is plainly out of reach."""
        problem, goal = self.problem, Goal(enough, defect, self.closes, rival)
        costs, self.cut_short = [], False
        for _ in range(most):
            costs.append(now.cost + now.margins)
            subproblem = self._subproblem(now, now.stiffness, objective=1.0)
            step = self._solve(subproblem, solver_tolerance(goal))
            if step is None:
                self.log(now, None, False)
                if now.stiffness > STIFFEST_RETRY:
                    break
                now = now._replace(stiffness=RETRY_STIFFENING * now.stiffness)
                continue
            after = self._after(now, subproblem, step, self.releases)
            merit, penalized = after.merits(step.costates, after.prices)
            outcome = Outcome(
                merit_before=now.merits(step.costates, after.prices)[0],
                promised=after.cost + now.penalty * (step.slack + step.virtual_control),
                merit=merit,
                penalized=penalized,
                defect_before=now.defect,
                defect=after.defect,
                trust_cost=subproblem.weights.trust_cost(step),
                stiffness=now.stiffness,
            )
            softest = self.softest
            if self.per_primer:
                primer = primer_size(problem.model, problem.start, problem.scale, step.costates)
                softest = max(softest, self.per_primer * primer)
            stiffness, rejected = next_stiffness(outcome, goal, softest), is_rejected(outcome)
            self.log(after, step, not rejected)
            if rejected:
                now = now._replace(stiffness=stiffness)
                continue
            same_sides = after.enforced is now.enforced
            now = self._refined(after, self.peak)._replace(stiffness=stiffness)
            if is_last(outcome, goal, same_sides and not now.unsampled):
                break
        else:
            self.cut_short = (
                most < RECENT_STEPS
                or max(costs[-RECENT_STEPS:]) - now.cost - now.margins > STILL_GAINING
            )
        return now

    def descend_from(
        self,
        guess: Trajectory,
        penalty: float,
        stiffness: float,
        most: int,
        enough: float,
        defect: float,
    ) -> Iterate:
        """Begin with at least this stiffness, and descend. That is one compiled call, unless the
        problem needs Python or the stage-wise solver fails on it."""
        problem, stiffness = self.problem, float(max(stiffness, 1.0, self.softest))
        if not self.virtual_control and compiled_descent.serves(problem, self.solver):
            goal = Goal(enough, defect, self.closes)
            control = StepControl(penalty, stiffness, self.softest, self.per_primer, most)
            if found := compiled_descent.descended(problem, self.solver, guess, goal, control):
                residuals, measured, stiffness, costates, prices, iterations = found
                self.iterations += iterations
                enforced = triggers.enforced_by(problem, residuals, _NO_SIDES)
                judged = residuals, None, enforced, NO_SAMPLES, NOTHING_SAMPLED, *measured
                return Iterate(*judged, penalty, stiffness, costates, prices)
        now = self.begin(guess, penalty)._replace(stiffness=stiffness)
        return self.descend(now, most, enough, defect)

    def project(self, now: Iterate) -> Iterate:
        """Take one Newton step onto the constraints, with no regard to the objective."""
        now = self._refined(now, FINE_PEAK)
        subproblem = self._subproblem(now, NEWTON_STIFFNESS, objective=0.0)
        tolerance = max(TOLERANCE_PER_DEFECT * (now.defect + now.violation), TIGHTEST_TOLERANCE)
        step = self._solve(subproblem, min(tolerance, LOOSEST_TOLERANCE))
        if step is not None:
            now = self._refined(self._after(now, subproblem, step, release=False), FINE_PEAK)
        self.log(now, step, step is not None)
        return now

    def log(self, after: Iterate, step: Step | None, accepted: bool) -> None:
        """Add a subproblem and where it led to the solver's history, if it keeps one."""
        if (history := self.solver.tally.history) is None:
            return
        nodes = len(after.trajectory.times)
        if step is None:
            history.append(Progress(math.nan, math.nan, math.nan, math.nan, False, nodes))
            return
        size = max(np.abs(step.points).max(), np.abs(step.durations).max(), abs(step.coast))
        cost = cost_in_units(self.problem, after.trajectory)
        history.append(Progress(cost, after.defect, after.violation, size, accepted, nodes))

    def _evaluated(self, trajectory: Trajectory) -> tuple[Residuals, Scan | None]:
        problem, residuals = self.problem, residuals_of(self.problem, trajectory)
        wanted = problem.throughout or problem.some_throughout or problem.triggered
        return residuals, between.scan(problem, residuals) if wanted else None

    def _begun(
        self,
        residuals: Residuals,
        found: Scan | None,
        sides: Indices,
        samples: Samples,
        penalty: float,
    ) -> Iterate:
        enforced = triggers.enforced_by(self.problem, residuals, sides)
        judged = self._judged(residuals, found, enforced, _among(samples, enforced))
        costates, prices = (
            np.zeros(residuals.defect.shape),
            np.full(len(residuals.intervals), penalty),
        )
        now = Iterate(*judged, penalty, max(1.0, self.softest), costates, prices)
        return self._refined(now, self.peak)

    def _after(self, now: Iterate, subproblem: Subproblem, step: Step, release: bool) -> Iterate:
        """Judged on the samples that the step knew of, so that its promise can be compared."""
        residuals, found = self._evaluated(stepped(self.problem, subproblem.about, step))
        enforced, samples = now.enforced, now.samples
        if release and found and len(now.sides):
            sides = triggers.released(self.problem, residuals, found.worst, now.sides)
            if sides.tobytes() != now.sides.tobytes():
                enforced = triggers.enforced_by(self.problem, residuals, sides)
                samples = _among(samples, enforced)
        judged = self._judged(residuals, found, enforced, samples)
        prices = mending_prices(step.prices, as_indices(now.trajectory.firsts), now.penalty)
        return Iterate(*judged, now.penalty, max(1.0, self.softest), step.costates, prices)

    def _judged(
        self, residuals: Residuals, found: Scan | None, enforced: Enforced, samples: Samples
    ) -> tuple[
        Residuals, Scan | None, Enforced, Samples, Sampled, float, float, float, Array, float
    ]:
        """The fields of an iterate that follow from its trajectory and its limits."""
        sampled = between.evaluated(self.problem, residuals, samples)
        measured = measures(
            self.problem, residuals, enforced.places, (sampled.values, *samples[:2])
        )
        return residuals, found, enforced, samples, sampled, *measured

    def _refined(self, now: Iterate, tolerance: float) -> Iterate:
        if not (
            (self.problem.throughout or self.problem.some_throughout)
            and now.scan
            and now.defect < SAMPLED_DEFECT
        ):
            return now
        known = now.samples, now.sampled.values
        samples, added = between.refined(*known, now.scan, now.enforced.held, tolerance)
        if not added and len(samples.row) == len(now.samples.row):
            return now._replace(unsampled=False)
        judged = self._judged(now.residuals, now.scan, now.enforced, samples)
        return Iterate(*judged, now.penalty, now.stiffness, now.costates, now.prices, added)

    def _subproblem(self, now: Iterate, stiffness: float, objective: float) -> Subproblem:
        problem, residuals = self.problem, now.residuals
        segments = segments_of(now.trajectory, now.enforced.starts)
        about = linearize(problem, residuals, segments)
        far = FAR_FROM_BINDING if self.closes else math.inf
        rows, cones = cones_at(problem, about, now.enforced.places, far)
        if len(now.samples.row):
            cones = joined(cones, between.cones_at(problem, about, now.samples, now.sampled))
            rows = np.concatenate([rows, now.samples.row])
        if problem.backoff:
            backoff, worth = problem.backoff.along(residuals.reference), objective / now.penalty
            cones = priced(cones, rows, backoff, worth, now.violation > IN_NEED)
        scales = problem.scale, problem.time_scale
        trust, duration_trust, bounds = trust_region(
            problem.model, residuals.intervals, segments.durations, scales, stiffness
        )
        if any(phase.shortest for phase in problem.phases):
            bounds[0] = np.maximum(bounds[0], _to_the_start_ups(problem, now.trajectory, segments))
        weights = Weights(
            objective=objective,
            trust=trust + objective * about.gradient.curvature if about.gradient else trust,
            duration_trust=duration_trust,
            coast_trust=TIME_TRUST * stiffness,
            smoothing=problem.smoothing * (len(trust) - 1),
            virtual_control=now.penalty if self.virtual_control else None,
            slack=now.penalty,
        )
        return Subproblem(problem, about, cones, weights, bounds)

    def _solve(self, subproblem: Subproblem, tolerance: float) -> Step | None:
        self.iterations += 1
        return self.solver.solve(subproblem, tolerance)
