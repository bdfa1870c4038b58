"""What guidance gives up when no plan meets everything, and in what order."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from simlab.guidance.laws.posing import Aim, Caution, Situation
from simlab.guidance.laws.protocol import Command, NoSolution
from simlab.guidance.laws.rehearsal import rehearsed
from simlab.guidance.laws.replanning import DEFECT, Plan, Replanner
from simlab.numerics.vectors import as_vector
from simlab.planning.validation.diagnosis import obstacle

CONCESSIONS = tuple(
    Caution(*shares) for shares in ((1, 1), (0.4, 1), (0.3, 0.4), (0.15, 0.15), (0, 1), (0, 0))
)
THINNER_MARGINS = (0.5, 0.15)  # the shares that a re-solve steps down through
DEARER = 1.1  # a re-solve that multiplies the propellant by this is chasing a small error
# In tolerances at the gate: when the last plan beats thinner margins, and when it beats none
ON_COURSE, NEARLY_ON_COURSE = 2.0, 5.0
GRAZE = 0.3  # of a limit: how far it may be passed to keep the site
ROLLING = 4.0  # times the rate limit, once a roll that the gimbal cannot stop has broken it


def afresh(situation: Situation, replanner: Replanner, margins: float) -> tuple[Caution, Plan]:
    """Give up the margins before the target, and the target before a soft landing."""

    def on_target(caution: Caution) -> Plan | None:
        plan = replanner.afresh(situation.pose(caution), situation.guess)
        return plan if plan.fit else None

    def nearby(caution: Caution) -> Plan | None:
        return _nearest(situation, replanner, caution)

    worthwhile = [caution for caution in CONCESSIONS if caution.margins <= margins]
    if situation.estimate.time > 0:  # a divert is not worth braking to the very ground for
        worthwhile.pop()
    found = _first_that_works(on_target, worthwhile) or _first_that_works(nearby, CONCESSIONS)
    if found is None:
        raise NoSolution(obstacle(situation.pose(CONCESSIONS[-1]).problem))
    return found


def again(
    situation: Situation, replanner: Replanner, last: Plan, command: Command, caution: Caution
) -> Plan:
    """A plan's margins are there for the tracker to use. So while the `last` one still lands, it
    is better than a new one with less."""
    guess, aim, target = situation.guess, last.posed.aim, as_vector(situation.estimate.target)
    if aim.site != target:  # it may be within reach again
        plan = replanner.again(situation.pose(caution, aim._replace(site=target)), guess)
        if plan.fit:
            return plan
    full = replanner.again(situation.pose(Caution(1.0, caution.gate), aim, spare=True), guess)
    if full.fit and full.trajectory.propellant < DEARER * guess.propellant:
        return full
    error = rehearsed(situation, last, command, full.posed)
    if error < ON_COURSE and full.iterate.defect < DEFECT:
        return last

    if aim.site != target and (
        nearer := _nearest(situation, replanner, Caution(1.0, caution.gate))
    ):
        return nearer  # a site that is not the pad is worth no margin

    # With no objective these only mend the last plan, and spend none of the margin on propellant.
    tried = [full]
    for share in THINNER_MARGINS if situation.scenario.guidance.margins else ():
        posed = situation.pose(Caution(share, caution.gate), aim, spare=True)
        tried.append(replanner.again(posed, guess, objective=0.0))
        if tried[-1].fit:
            return tried[-1]
    converged = tried[-1].iterate.defect < DEFECT
    if error < NEARLY_ON_COURSE and converged:
        return last
    if error >= NEARLY_ON_COURSE and (found := _last_resort(situation, replanner, tried, caution)):
        return found
    raise NoSolution("no plan reaches the gate from here")


def _last_resort(
    situation: Situation, replanner: Replanner, tried: Sequence[Plan], caution: Caution
) -> Plan | None:
    """Graze a limit sooner than give up the site, and give up the site sooner than break one."""
    aim, latest = tried[-1].posed.aim, tried[-1].iterate
    posed = situation.pose(Caution(0.0, caution.gate / 2), aim, spare=True)
    insistent = replace(posed.problem, end_weight=10 * posed.problem.end_weight)
    posed = posed._replace(problem=insistent, tolerance=ON_COURSE * posed.tolerance)
    guess = latest.trajectory if latest.defect < DEFECT else situation.guess
    bare = replanner.again(posed, guess, objective=0.0)
    oversteps = {plan: max(plan.overstep(), 0.0) for plan in (*tried, bare) if plan.arrives}
    if (least := min(oversteps.values(), default=GRAZE)) < GRAZE:
        # What is passed at the start, all of them pass. The first keeps its margins after that.
        return next(plan for plan, passed in oversteps.items() if passed < 1.5 * least + 0.005)
    caution = Caution(0.4, caution.gate)
    if bare.iterate.defect < DEFECT and (nearest := _nearest(situation, replanner, caution)):
        return nearest
    posed = situation.pose(caution._replace(rate=ROLLING), aim, spare=True)
    plan = replanner.again(posed, situation.guess)
    return plan if plan.fit else None


def _first_that_works(
    attempt: Callable[[Caution], Plan | None], concessions: Sequence[Caution]
) -> tuple[Caution, Plan] | None:
    """The last is tried second: if even that fails, so will those between."""
    first, *between, last = concessions
    if found := attempt(first):
        return first, found
    if not (fallback := attempt(last)):
        return None
    for caution in between:
        if found := attempt(caution):
            return caution, found
    return last, fallback


def _nearest(situation: Situation, replanner: Replanner, caution: Caution) -> Plan | None:
    anywhere = Aim(as_vector(situation.estimate.target), (90.0,) * len(situation.tunings))
    posed = situation.pose(caution, anywhere)
    plan = replanner.nearest(posed, situation.guess)
    return plan if plan.arrives and plan.iterate.violation < 0.1 else None
