"""Exact bounds on a probability of success (Clopper and Pearson, 1934)."""

from bisect import bisect_left

from scipy.special import betaincinv


def lower_bound(successes: int, runs: int, confidence: float) -> float:
    """One-sided: the probability at which this many successes or more has chance 1 − confidence."""
    return float(betaincinv(successes, runs - successes + 1, 1 - confidence)) if successes else 0.0


def upper_bound(successes: int, runs: int, confidence: float) -> float:
    return 1.0 - lower_bound(runs - successes, runs, confidence)


def runs_to_show(probability: float, confidence: float, failures: int = 0) -> int:
    """The fewest runs in all that show `probability` with this many failures among them."""

    def shown(runs: int) -> bool:
        return lower_bound(runs - failures, runs, confidence) >= probability

    return bisect_left(range(2**53), True, lo=failures + 1, key=shown)
