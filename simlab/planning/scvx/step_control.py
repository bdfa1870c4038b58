"""Whether to take a step, whether it is the last, and how firmly to hold the next one.

A step promises a merit. What the nonlinear model falls short of it is the curvature along the step,
and the trust weights are moved to match, as if they were the Hessian. The *stiffness* multiplies
them all. Costs are of order one, and defects are sums of scaled ones.
"""

import math
from typing import NamedTuple

from simlab.numerics.compiled import inner

# A step is rejected if it falls short by this many times its gain, and leaves more defect than
# both this and its start.
WILD_SHORTFALL, WILD_DEFECT = 8.0, 0.1
OVER_CURVATURE = 1.2  # a trust weight just at the curvature would let the iterates cycle
# In one step, since one step measures only one direction
MOST_SOFTENING, MOST_STIFFENING = 0.4, 4.0
STIFFEST = 1e6
# A defect this large that shrinks by less than this share is too far out to trust the costates.
FAR_DEFECT, FAR_SHRINKING = 10.0, 0.8
DIVERGED = 1e4  # a defect that no descent has come back from
MOST_DISCOUNT = 10.0  # a stiff trust region makes every gain small, so a small gain proves less
GAINS_TO_COME = 3.0  # times the last gain: about what the rest of a descent adds up to
# After a subproblem that no solver could solve, the stiffness grows by this much, up to this.
RETRY_STIFFENING, STIFFEST_RETRY = 10.0, 100.0
LOOSEST_TOLERANCE, TOLERANCE_PER_GAIN = 1e-3, 0.05  # of the solver, in a descent
FAR_FROM_BINDING = 0.3  # of a cone: a short step cannot reach it
IN_NEED = 0.02  # a violation for which the next step may use the whole of any margin


class Goal(NamedTuple):
    """What ends a descent."""

    gain: float  # of a step, as a share of the cost, even if it were held less firmly
    defect: float
    closes: bool  # whether it is after small defects more than a low cost, and so takes short steps
    rival: float = math.inf  # a merit. It also ends once that is plainly out of reach.


class Outcome(NamedTuple):
    """Of one step."""

    merit_before: float
    promised: float  # the merit in the linearized model
    merit: float
    penalized: float  # the merit with the whole penalty on new violations
    defect_before: float
    defect: float
    trust_cost: float
    stiffness: float


@inner
def _gain(step: Outcome) -> float:
    """Return the change in merit that the linearized model promised."""
    return abs(step.merit_before - step.promised)


@inner
def _gain_if_soft(step: Outcome) -> float:
    return _gain(step) * min(max(step.stiffness, 1.0), MOST_DISCOUNT)


@inner
def is_rejected(step: Outcome) -> bool:
    """Return whether a step is to be thrown away."""
    wild = step.penalized - step.promised > WILD_SHORTFALL * _gain(step)
    worse = step.defect > max(step.defect_before, WILD_DEFECT)
    return (wild and worse) or not math.isfinite(step.defect)


@inner
def is_last(step: Outcome, goal: Goal, is_complete: bool) -> bool:
    """Return whether a descent ends with a step that it has taken.

    A small gain proves nothing unless the step's subproblem `is_complete`, with all the limits that
    the next one would have.
    """
    gain = _gain_if_soft(step)
    has_settled = is_complete and gain < goal.gain * max(step.promised, 1.0)
    is_beaten = step.promised - GAINS_TO_COME * gain > goal.rival
    return step.defect > DIVERGED or (step.defect < goal.defect and (has_settled or is_beaten))


@inner
def next_stiffness(step: Outcome, goal: Goal, softest: float) -> float:
    """Return the stiffness for the next step, which follows the curvature that this one met.

    A step leaves a defect that goes with its square, and so with 1 / stiffness².
    """
    if goal.closes and step.defect > goal.defect:
        is_slow = step.defect > step.defect_before / MOST_STIFFENING
        needed = min(math.sqrt(2 * step.defect / goal.defect), MOST_STIFFENING) if is_slow else 1.0
        softest = max(softest, needed * step.stiffness)
    factor = OVER_CURVATURE * (step.merit - step.promised) / max(step.trust_cost, 1e-12)
    if is_rejected(step) or step.defect > max(FAR_SHRINKING * step.defect_before, FAR_DEFECT):
        factor = MOST_STIFFENING
    factor = min(max(factor, MOST_SOFTENING), MOST_STIFFENING)
    return min(max(factor * step.stiffness, softest), STIFFEST)


@inner
def solver_tolerance(goal: Goal) -> float:
    """Return how accurately the subproblems of a descent are solved."""
    return min(TOLERANCE_PER_GAIN * goal.gain, LOOSEST_TOLERANCE)
