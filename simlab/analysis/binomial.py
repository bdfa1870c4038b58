"""Exact bounds on a probability of success (Clopper and Pearson, 1934)."""

from bisect import bisect_left

from scipy.special import betaincinv


def lower_bound(successes: int, runs: int, confidence: float) -> float:
    """Return the one-sided Clopper-Pearson lower bound on the probability of success."""
    return float(betaincinv(successes, runs - successes + 1, 1 - confidence)) if successes else 0.0


def upper_bound(successes: int, runs: int, confidence: float) -> float:
    """Return the one-sided Clopper-Pearson upper bound on the probability of success."""
    return 1.0 - lower_bound(runs - successes, runs, confidence)


def runs_to_show(probability: float, confidence: float, failures: int = 0) -> int:
    """Return the fewest runs in all that show `probability` with this many failures among them."""

    def shown(runs: int) -> bool:
        return lower_bound(runs - failures, runs, confidence) >= probability

    return bisect_left(range(2**53), True, lo=failures + 1, key=shown)
