"""Whether to take a step, whether it is the last, and how firmly to hold the next one.

A step promises a merit. What the nonlinear model falls short of it is the curvature along the step,
and the trust weights are moved to match, as if they were the Hessian. The *stiffness* multiplies
them all. Costs are of order one, and defects are sums of scaled ones.
"""

import math
from typing import NamedTuple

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

    @property
    def gain(self) -> float:
        """The change in merit that the linearized model promised."""
        return abs(self.merit_before - self.promised)

    @property
    def shortfall(self) -> float:
        """How much worse the true merit is than the promised one."""
        return self.merit - self.promised

    @property
    def rejected(self) -> bool:
        """Whether the step is to be thrown away."""
        wild = self.penalized - self.promised > WILD_SHORTFALL * self.gain
        worse = self.defect > max(self.defect_before, WILD_DEFECT)
        return (wild and worse) or not math.isfinite(self.defect)

    @property
    def _gain_if_soft(self) -> float:
        return self.gain * min(max(self.stiffness, 1.0), MOST_DISCOUNT)

    def gains_less_than(self, share: float) -> bool:
        """Return whether the step would gain less than a share of the cost, even if it were held
        less firmly."""
        return self._gain_if_soft < share * max(self.promised, 1.0)

    def cannot_reach(self, merit: float) -> bool:
        """Return whether the rest of the descent is unlikely to reach this merit."""
        return self.promised - GAINS_TO_COME * self._gain_if_soft > merit

    def next_stiffness(self, softest: float) -> float:
        """Return the stiffness for the next step, which follows the curvature that this one met."""
        factor = OVER_CURVATURE * self.shortfall / max(self.trust_cost, 1e-12)
        if self.rejected or self.defect > max(FAR_SHRINKING * self.defect_before, FAR_DEFECT):
            factor = MOST_STIFFENING
        factor = min(max(factor, MOST_SOFTENING), MOST_STIFFENING)
        return min(max(factor * self.stiffness, softest), STIFFEST)
