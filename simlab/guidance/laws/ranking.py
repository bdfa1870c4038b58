"""What a plan in flight gives up, in order: propellant, its margins, the gate's height, the site.

The first two are traded inside one problem, by the margins' prices. Where that has no solution, the
same problem is solved on a finer grid, with a lower gate, and then with a price on the distance
from the site, as far as the flight's budget of iterations allows.
"""

from simlab.guidance.laws.formulation import ProblemBuilder
from simlab.guidance.laws.plan import Plan
from simlab.guidance.laws.replanning import Replanner
from simlab.guidance.laws.rollout import Flying, rollout
from simlab.guidance.protocol import NoSolution
from simlab.guidance.settings import SETTINGS
from simlab.model.state import HEIGHT
from simlab.planning.scvx.guesses import straight_line
from simlab.planning.validation.diagnosis import obstacle

NO_PLAN = "no plan reaches the gate from here"


def cold_solve(builder: ProblemBuilder, replanner: Replanner) -> Plan:
    """Plan from a rough guess: at the start, and after a divert or a loss of thrust."""
    plan, guess = replanner.cold_solve(builder.build(), builder.guess), builder.guess
    tried = [plan]
    if not plan.is_a_guess:
        # A problem that may give up the site converges more easily, and may still reach it.
        if not builder.is_first and (nearest := _nearest(builder, replanner, tried)).lands:
            return nearest
        tried = [replanner.thorough(plan.formulation, guess)]
    elif not (builder.is_first or plan.nearly_feasible):  # a slower way may still reach the site
        duration = SETTINGS.longer_guess * guess.burn_time
        longer = straight_line(plan.formulation.problem, len(guess.times), duration)
        tried.append(replanner.cold_solve(plan.formulation, longer))
    tried.sort(key=lambda each: each.iterate.violation + each.iterate.defect)
    tried[0] = _with_less(builder, replanner, tried[0], is_sudden=not builder.is_first)
    if tried[0].acceptable:
        return tried[0]
    nearest = _nearest(builder, replanner, tried)
    if not nearest.lands:
        nearest = _with_less(builder, replanner, nearest)
    if nearest.lands or (nearest.nearly_lands and not builder.is_first):
        return nearest
    raise NoSolution(obstacle(builder.build(0.0).problem) if builder.is_first else NO_PLAN)


def _nearest(builder: ProblemBuilder, replanner: Replanner, tried: list[Plan]) -> Plan:
    """Return the plan that lands nearest the site, from those that were `tried` as guesses.

    Going down at once and going round to the site are separate optima.
    """
    formulation, found = builder.build(anywhere=True), []
    for guess in [each.trajectory for each in tried if each.is_a_guess] or [builder.guess]:
        found.append(plan := replanner.cold_solve(formulation, guess))
        if plan.lands and plan.site == builder.target:
            break
    return min(found, key=lambda each: (not each.lands, each.iterate.merit))


def warm_solve(
    builder: ProblemBuilder, replanner: Replanner, flying: Flying, deadline: float, is_stale: bool
) -> Plan:
    """Plan from the last plan, or keep that one.

    A plan's margins are there for the tracker to use. So while the last plan still lands, it is
    better than a new one that costs more. A new one that ends after the `deadline` is taken only
    if the last would miss the gate by far, so that a landing is never put off without end.
    A plan that `is_stale` counts as a rough guess.
    """
    last, guess = flying.plan, builder.guess
    gate = last.formulation.gate_share
    is_lost = last.formulation.anywhere and not (
        last.site == builder.target and builder.limits.keeps_the_cone(guess)
    )
    solve = replanner.cold_solve if is_stale else replanner.warm_solve
    plan = solve(builder.build(gate, is_lost), guess)
    if is_lost and plan.lands:
        return plan
    if not builder.scenario.guidance.margins:  # the tracker has nothing to close defects with
        plan = replanner.closed(plan)
    is_cheap = plan.trajectory.propellant < SETTINGS.most_cost_ratio * guess.propellant
    is_unlit = not builder.is_lit  # so no tracker has used the margins yet
    if plan.acceptable and (is_cheap or is_unlit) and plan.gate_error < SETTINGS.well_aimed:
        return plan
    error, inside = rollout(builder, flying, plan.formulation)
    is_overdue = plan.ignition + plan.trajectory.burn_time > deadline
    if (error < SETTINGS.on_course and inside) or (
        error < SETTINGS.nearly_on_course and is_overdue
    ):
        return _kept(last, plan)
    if not is_lost and (plan := _with_less(builder, replanner, plan)).acceptable:
        return plan
    if error < SETTINGS.nearly_on_course and inside:
        return _kept(last, plan)
    if plan.arrives and plan.largest_violation < SETTINGS.violation_for_the_site:
        return plan
    nearest = plan
    if not is_lost and replanner.can_search:
        nearest = replanner.cold_solve(builder.build(gate, anywhere=True), guess)
        if nearest.lands:
            return nearest
    if plan.arrives:
        return plan
    is_last_phase = len(guess.firsts) == 1  # or else it might skip to its last at once
    if is_last_phase and nearest.converged and nearest.gate_error < SETTINGS.nearer * error:
        return nearest
    raise NoSolution(NO_PLAN)


def _kept(last: Plan, new: Plan) -> Plan:
    """Return the last plan. Where the new one did not converge, that counts as a failed solve."""
    if not new.converged:
        raise NoSolution("the re-solve did not converge")
    return last


def _with_less(
    builder: ProblemBuilder, replanner: Replanner, plan: Plan, is_sudden: bool = False
) -> Plan:
    """Where a plan falls a little short, solve on a finer grid, and then with a lower gate.

    After a sudden change a finer grid gains more, since its thrust can change sooner. A gate that
    is high beside the vehicle may be the cause of any violation.
    """
    gate, anywhere = plan.formulation.gate_share, plan.formulation.anywhere
    is_short = plan.is_short or not plan.acceptable or plan.iterate.violation > SETTINGS.violation
    may_gain = plan.nearly_feasible or (
        is_sudden and plan.converged and plan.iterate.violation < SETTINGS.removable_after_a_change
    )
    if replanner.can_search and is_short and may_gain and not builder.fine:
        builder = builder.on_a_fine_grid(plan.formulation.problem, plan.iterate.residuals)
        fine = replanner.cold_solve(builder.build(gate, anywhere), builder.guess)
        plan = plan if plan.acceptable and not fine.acceptable else fine
    can_lower = replanner.can_search and gate > SETTINGS.low_gate
    is_high = plan.descent.gate.height > SETTINGS.high_gate * builder.start.item(HEIGHT)
    if can_lower and (plan.nearly_feasible or is_high) and not plan.acceptable:
        low = replanner.warm_solve(builder.build(SETTINGS.low_gate, anywhere), plan.trajectory)
        plan = low if low.acceptable else plan
    return plan
