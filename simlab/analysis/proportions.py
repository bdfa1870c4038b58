"""The difference between two probabilities of success, with a melded confidence interval.

Melding combines the beta distributions behind two exact (Clopper and Pearson) intervals. The result
excludes zero just when the exact test rejects: McNemar's for paired runs (Fay and Lumbard, 2021),
and Fisher's for independent ones (Fay, Proschan and Brittain, 2015).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats

from simlab.support.arrays import Array

NODES = 256  # of the Gauss-Legendre rule over a beta distribution's quantiles: about five digits


class Difference(NamedTuple):
    """The second probability less the first. The interval and the p-value are two-sided."""

    lower: float
    upper: float
    p_value: float


def paired_difference(gained: int, lost: int, runs: int, confidence: float) -> Difference:
    """Compare paired runs, of which `gained` succeed only in the second campaign, and `lost` only
    in the first."""
    tail = (1 - confidence) / 2
    lower, p_higher = _paired_lower(gained, lost, runs, tail)
    negated, p_lower = _paired_lower(lost, gained, runs, tail)
    return Difference(lower, -negated + 0.0, min(2 * p_higher, 2 * p_lower, 1.0))


def unpaired_difference(
    first: tuple[int, int], second: tuple[int, int], confidence: float
) -> Difference:
    """Compare two independent campaigns, each given as its successes and its runs."""
    tail = (1 - confidence) / 2
    lower, p_higher = _unpaired_lower(first, second, tail)
    negated, p_lower = _unpaired_lower(second, first, tail)
    return Difference(lower, -negated + 0.0, min(2 * p_higher, 2 * p_lower, 1.0))


def _paired_lower(gained: int, lost: int, runs: int, tail: float) -> tuple[float, float]:
    """Return the lower limit and the one-sided p-value. The difference is θ (2β − 1), where θ is
    the probability that a pair differs, and β the probability that such a pair is a gain."""
    differing, p_value = gained + lost, float(stats.binom.sf(gained - 1, gained + lost, 0.5))
    if not gained:
        return -float(_quantiles(differing + 1, runs - differing, np.array(1 - tail))), p_value
    # A positive limit is least where θ is low, and a negative one where θ is high.
    high = int(p_value > tail)
    nodes, weights = _rule()
    theta = _quantiles(differing + high, runs - differing + 1 - high, nodes)

    def below(limit: float) -> float:
        beta = np.clip((1 + limit / theta) / 2, 0, 1)
        return float(weights @ special.betainc(gained, lost + 1, beta))

    return _limit(below, p_value, tail), p_value


def _unpaired_lower(
    first: tuple[int, int], second: tuple[int, int], tail: float
) -> tuple[float, float]:
    """Return the lower limit of the second probability less the first, and the one-sided
    p-value."""
    (x, m), (y, n) = first, second
    p_value = float(stats.hypergeom.sf(y - 1, m + n, x + y, n))
    # The limit is a quantile of 1 − U − V. The rule is taken over the narrower of U and V.
    narrow, wide = sorted([(x + 1, m - x), (n - y + 1, y)], key=lambda ab: _variance(*ab))
    if not _variance(*wide):
        return -1.0, p_value
    nodes, weights = _rule()
    points = _quantiles(*narrow, nodes)

    def below(limit: float) -> float:
        return float(weights @ special.betaincc(*wide, np.clip(1 - limit - points, 0, 1)))

    return _limit(below, p_value, tail), p_value


def _limit(below: Callable[[float], float], p_value: float, tail: float) -> float:
    """Return where a distribution function reaches `tail`. Its value at zero is the p-value, which
    is known exactly, so no rounding can put the limit on the wrong side of zero."""
    ends = (0.0, 1.0) if p_value < tail else (-1.0, 0.0)
    return float(optimize.brentq(lambda at: (below(at) if at else p_value) - tail, *ends))


def _rule() -> tuple[Array, Array]:
    """Return the nodes and the weights of the quadrature on (0, 1)."""
    nodes, weights = special.roots_legendre(NODES)
    return (nodes + 1) / 2, weights / 2


def _quantiles(a: int, b: int, shares: Array) -> Array:
    """Return quantiles of the beta distribution, which for b = 0 lies wholly at 1."""
    return np.asarray(special.betaincinv(a, b, shares)) if b else np.ones_like(shares)


def _variance(a: int, b: int) -> float:
    return a * b / ((a + b) ** 2 * (a + b + 1))
