"""What guidance gives up when no plan meets everything, and in what order."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from simlab.guidance.laws.formulation import Aim, MarginScales, ProblemBuilder
from simlab.guidance.laws.replanning import DEFECT, Plan, Replanner
from simlab.guidance.laws.rollout import Flying, rollout_error
from simlab.guidance.protocol import NoSolution
from simlab.numerics.vectors import as_vector
from simlab.planning.validation.diagnosis import obstacle

RELAXATIONS = tuple(
    MarginScales(*shares) for shares in ((1, 1), (0.4, 1), (0.3, 0.4), (0.15, 0.15), (0, 1), (0, 0))
)
THINNER_MARGINS = (0.5, 0.15)  # the shares that a re-solve steps down through
MOST_COST_RATIO = 1.1  # a re-solve that multiplies the propellant by this is chasing a small error
# In tolerances at the gate: when the last plan beats thinner margins, and when it beats none
ON_COURSE, NEARLY_ON_COURSE = 2.0, 5.0
TOLERATED_VIOLATION = 0.3  # of a limit: how far it may be violated to keep the site
ROLLING = 4.0  # times the rate limit, once a roll that the gimbal cannot stop has violated it


def cold_solve(
    builder: ProblemBuilder, replanner: Replanner, margins: float
) -> tuple[MarginScales, Plan]:
    """Give up the margins before the target, and the target before a soft landing."""

    def on_target(scales: MarginScales) -> Plan | None:
        plan = replanner.cold_solve(builder.build(scales), builder.guess)
        return plan if plan.acceptable else None

    def nearby(scales: MarginScales) -> Plan | None:
        return _nearest(builder, replanner, scales)

    worthwhile = [scales for scales in RELAXATIONS if scales.margins <= margins]
    if not builder.is_first:  # a divert is not worth braking to the very ground for
        worthwhile.pop()
    found = _first_that_works(on_target, worthwhile) or _first_that_works(nearby, RELAXATIONS)
    if found is None:
        raise NoSolution(obstacle(builder.build(RELAXATIONS[-1]).problem))
    return found


def warm_solve(
    builder: ProblemBuilder,
    replanner: Replanner,
    flying: Flying,
    scales: MarginScales,
) -> Plan:
    """Re-solve from the last plan, and fall back in steps if that gives no acceptable one.

    A plan's margins are there for the tracker to use. So while the `last` one still lands, it is
    better than a new one with less.
    """
    last = flying.plan
    guess, aim, target = builder.guess, last.formulation.aim, as_vector(builder.estimate.target)
    if aim.site != target:  # it may be within reach again
        plan = replanner.warm_solve(builder.build(scales, aim._replace(site=target)), guess)
        if plan.acceptable:
            return plan
    full = replanner.warm_solve(
        builder.build(MarginScales(1.0, scales.gate), aim, spare=True), guess
    )
    if full.acceptable and full.trajectory.propellant < MOST_COST_RATIO * guess.propellant:
        return full
    error = rollout_error(builder, flying, full.formulation)
    if error < ON_COURSE and full.iterate.defect < DEFECT:
        return last

    if aim.site != target and (
        nearer := _nearest(builder, replanner, MarginScales(1.0, scales.gate))
    ):
        return nearer  # a site that is not the pad is worth no margin

    # With no objective these only mend the last plan, and spend none of the margin on propellant.
    tried = [full]
    for share in THINNER_MARGINS if builder.scenario.guidance.margins else ():
        formulation = builder.build(MarginScales(share, scales.gate), aim, spare=True)
        tried.append(replanner.warm_solve(formulation, guess, objective=0.0))
        if tried[-1].acceptable:
            return tried[-1]
    converged = tried[-1].iterate.defect < DEFECT
    if error < NEARLY_ON_COURSE and converged:
        return last
    if error >= NEARLY_ON_COURSE and (found := _last_resort(builder, replanner, tried, scales)):
        return found
    raise NoSolution("no plan reaches the gate from here")


def _last_resort(
    builder: ProblemBuilder, replanner: Replanner, tried: Sequence[Plan], scales: MarginScales
) -> Plan | None:
    """Graze a limit sooner than give up the site, and give up the site sooner than break one."""
    aim, latest = tried[-1].formulation.aim, tried[-1].iterate
    formulation = builder.build(MarginScales(0.0, scales.gate / 2), aim, spare=True)
    insistent = replace(formulation.problem, end_weight=10 * formulation.problem.end_weight)
    formulation = formulation._replace(
        problem=insistent, tolerance=ON_COURSE * formulation.tolerance
    )
    guess = latest.trajectory if latest.defect < DEFECT else builder.guess
    bare = replanner.warm_solve(formulation, guess, objective=0.0)
    violations = {
        plan: max(plan.largest_violation(), 0.0) for plan in (*tried, bare) if plan.arrives
    }
    if (least := min(violations.values(), default=TOLERATED_VIOLATION)) < TOLERATED_VIOLATION:
        # All of them violate what the start violates. The first keeps its margins after that.
        return next(
            plan for plan, violation in violations.items() if violation < 1.5 * least + 0.005
        )
    scales = MarginScales(0.4, scales.gate)
    if bare.iterate.defect < DEFECT and (nearest := _nearest(builder, replanner, scales)):
        return nearest
    formulation = builder.build(scales._replace(rate=ROLLING), aim, spare=True)
    plan = replanner.warm_solve(formulation, builder.guess)
    return plan if plan.acceptable else None


def _first_that_works(
    attempt: Callable[[MarginScales], Plan | None], fallbacks: Sequence[MarginScales]
) -> tuple[MarginScales, Plan] | None:
    """The last is tried second: if even that fails, so will those between."""
    first, last = fallbacks[0], fallbacks[-1]
    if found := attempt(first):
        return first, found
    if last == first or not (fallback := attempt(last)):
        return None
    for scales in fallbacks[1:-1]:
        if found := attempt(scales):
            return scales, found
    return last, fallback


def _nearest(builder: ProblemBuilder, replanner: Replanner, scales: MarginScales) -> Plan | None:
    anywhere = Aim(as_vector(builder.estimate.target), (90.0,) * len(builder.tunings))
    formulation = builder.build(scales, anywhere)
    plan = replanner.nearest(formulation, builder.guess)
    return plan if plan.arrives and plan.iterate.violation < 0.1 else None
