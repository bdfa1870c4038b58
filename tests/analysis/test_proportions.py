"""The comparison of two probabilities, against scipy's exact tests and by enumeration."""

from itertools import product

import numpy as np
import pytest
from scipy import stats
from support import made_up_runs

from simlab import analysis
from simlab.analysis.proportions import paired_difference, unpaired_difference


def test_the_paired_interval_agrees_with_mcnemars_exact_test():
    for gained, lost in product(range(13), range(1, 8)):
        found = paired_difference(gained, lost, 40, 0.9)
        exact = stats.binomtest(gained, gained + lost).pvalue
        assert found.p_value == pytest.approx(exact)
        assert (found.lower > 0 or found.upper < 0) == (exact < 0.1)
        assert found.lower < (gained - lost) / 40 < found.upper


def test_the_unpaired_interval_agrees_with_fishers_exact_test():
    for x, y in product(range(9), range(7)):
        found = unpaired_difference((x, 8), (y, 6), 0.9)
        less, greater = (
            stats.fisher_exact([[y, 6 - y], [x, 8 - x]], side).pvalue
            for side in ("less", "greater")
        )
        assert (found.upper < 0, found.lower > 0) == (less < 0.05, greater < 0.05)
        assert found.lower <= y / 6 - x / 8 <= found.upper


def test_the_limits_are_quantiles_of_the_melded_distributions():
    beta, size = np.random.default_rng(0).beta, 200_000
    paired = beta(11, 30, size) * (2 * beta(9, 3, size) - 1)
    unpaired = beta(45, 6, size) - beta(31, 10, size)
    assert paired_difference(9, 2, 40, 0.9).lower == pytest.approx(
        np.quantile(paired, 0.05), abs=1e-3
    )
    assert unpaired_difference((30, 40), (45, 50), 0.9).lower == pytest.approx(
        np.quantile(unpaired, 0.05), abs=1e-3
    )


def test_two_percent_cured_in_250_runs_is_found_56_percent_of_the_time():
    found = [cured for cured in range(30) if paired_difference(cured, 0, 250, 0.9).lower > 0]
    assert stats.binom.pmf(found, 250, 0.02).sum() == pytest.approx(0.56, abs=0.005)


def test_each_paired_limit_is_wrong_at_most_one_time_in_twenty():
    """Equal chances of a gain and a loss give the rate of false alarms."""
    runs = 16
    counts = np.array([(g, h, runs - g - h) for g in range(runs + 1) for h in range(runs + 1 - g)])
    lower = np.array([paired_difference(g, h, runs, 0.9).lower for g, h, _ in counts])
    wrong = [
        stats.multinomial.pmf(counts, runs, np.array([g, h, 20 - g - h]) / 20) @ (lower > change)
        for g in range(20)
        for h in range(20 - g)
        for change in [(g - h) / 20]
    ]
    assert 0.03 < max(wrong) <= 0.05


@pytest.mark.parametrize(
    ("cured", "verdicts"), [(4, ("inconclusive",) * 2), (5, ("better", "worse"))]
)
def test_the_verdict_is_that_of_the_interval(cured, verdicts):
    before, after = (made_up_runs(60, miss=[9.0] * n + [1.0] * (60 - n)) for n in (cured, 0))
    forth, back = analysis.compare(before, after), analysis.compare(after, before)
    assert (forth.attrs["verdict"], back.attrs["verdict"]) == verdicts
    assert forth.attrs["p_value"] == pytest.approx(2 * 0.5**cured)
    assert (forth["lower"][0] > 0) == (back["upper"][0] < 0) == (cured == 5)
