"""What a plan in flight gives up, in order: propellant, its margins, the gate's height, the site.

The first two are traded inside one problem, by the margins' prices. Where that has no solution, the
same problem is solved with a lower gate, and then with a price on the distance from the site.
"""

from simlab.guidance.laws.formulation import ProblemBuilder
from simlab.guidance.laws.replanning import Plan, Replanner
from simlab.guidance.laws.rollout import Flying, rollout
from simlab.guidance.protocol import NoSolution
from simlab.planning.validation.diagnosis import obstacle

LOW_GATE = 0.3  # of its height, where the whole final descent cannot be afforded
MOST_COST_RATIO = 1.01  # a re-solve that multiplies the propellant by this is chasing a small error
# In tolerances at the gate: when the last plan beats a dearer one, and when it beats none
ON_COURSE, NEARLY_ON_COURSE = 2.0, 5.0
TOLERATED_VIOLATION = 0.3  # of a limit: how far it may be violated to keep the site
WELL_AIMED = 0.3  # tolerances from the gate: a new plan that ends nearer needs no rollout
WITHIN_REACH = 0.05  # the scaled violation beyond which a lower gate cannot help


def cold_solve(builder: ProblemBuilder, replanner: Replanner) -> Plan:
    """Plan from a rough guess: at the start, and after a divert or a loss of thrust."""
    plan = replanner.cold_solve(builder.build(), builder.guess)
    if not plan.acceptable or plan.is_short:
        builder, plan = _at_any_price(builder, replanner, plan)
    if plan.acceptable:
        return plan
    guess = plan.trajectory if plan.converged else builder.guess
    for gate in (1.0, LOW_GATE):
        if (nearest := replanner.nearest(builder.build(gate, anywhere=True), guess)).lands:
            return nearest
    raise NoSolution(obstacle(builder.build(0.0).problem))


def warm_solve(
    builder: ProblemBuilder, replanner: Replanner, flying: Flying, deadline: float
) -> Plan:
    """Plan from the last plan, or keep that one.

    A plan's margins are there for the tracker to use. So while the last plan still lands, it is
    better than a new one that costs more. A new one that ends after the `deadline` is taken only
    if the last would miss the gate by far, so that a landing is never put off without end.
    """
    last, guess = flying.plan, builder.guess
    gate, is_lost = last.formulation.gate_share, last.formulation.site != builder.target
    if is_lost:
        plan = replanner.nearest(builder.build(gate, anywhere=True), guess, last)
        if plan.lands:
            return plan
    else:
        plan = replanner.warm_solve(builder.build(gate), guess)
        if not builder.scenario.guidance.margins:  # the tracker has nothing to close defects with
            plan = replanner.closed(plan)
        is_cheap = plan.trajectory.propellant < MOST_COST_RATIO * guess.propellant
        is_unlit = not builder.estimate.thrust.any()  # so no tracker has used the margins yet
        if plan.acceptable and (is_cheap or is_unlit) and plan.gate_error < WELL_AIMED:
            return plan
    error, inside = rollout(builder, flying, plan.formulation)
    is_overdue = plan.ignition + plan.trajectory.burn_time > deadline
    if (error < ON_COURSE and inside) or (error < NEARLY_ON_COURSE and is_overdue):
        return _kept(last, plan)
    if not is_lost:
        if not plan.acceptable or plan.is_short:
            builder, plan = _at_any_price(builder, replanner, plan)
        if plan.acceptable:
            return plan
    if error < NEARLY_ON_COURSE and inside:
        return _kept(last, plan)
    if plan.arrives and plan.largest_violation < TOLERATED_VIOLATION:
        return plan
    if (nearest := replanner.nearest(builder.build(gate, anywhere=True), builder.guess)).lands:
        return nearest
    if plan.arrives:
        return plan
    raise NoSolution("no plan reaches the gate from here")


def _kept(last: Plan, new: Plan) -> Plan:
    """Return the last plan. Where the new one did not converge, that counts as a failed solve."""
    if not new.converged:
        raise NoSolution("the re-solve did not converge")
    return last


def _at_any_price(
    builder: ProblemBuilder, replanner: Replanner, plan: Plan
) -> tuple[ProblemBuilder, Plan]:
    """Give up any margin for the site, on a finer grid, and then some of the gate's height."""
    gate, guess = plan.formulation.gate_share, plan.trajectory
    if plan.converged and not builder.fine:
        builder = builder.on_a_fine_grid(plan.formulation.problem, plan.iterate.residuals)
        guess = builder.guess
    plan = replanner.insist(builder.build(gate), guess)
    if not plan.acceptable and gate > LOW_GATE and plan.iterate.violation < WITHIN_REACH:
        low = replanner.insist(builder.build(LOW_GATE), plan.trajectory)
        plan = low if low.acceptable else plan
    return builder, plan
