"""Subset simulation against closed forms."""

import math
import runpy

import numpy as np
import pytest
from scipy import integrate, special, stats
from support import ROOT

from simlab.analysis.scaled_sigma import checked_estimate
from simlab.analysis.subset import SMALLEST, subset_simulation

SEEDS, CONFIDENCE = 120, 0.9
Normals = runpy.run_path(ROOT / "benchmarks" / "rare_coverage.py")["Normals"]


def linear(sigmas):
    return Normals(10, lambda x: sigmas - x.sum(axis=1) / math.sqrt(10))


def test_the_closed_forms_are_the_published_ones():
    """The product of two standard normals has the density K₀(|z|) / π."""
    assert stats.norm.sf(5) == pytest.approx(2.867e-7, rel=1e-3)
    tail = integrate.quad(special.k0, 12.5, np.inf)[0]
    assert 2 * tail / math.pi == pytest.approx(8.035e-7, rel=1e-3)


@pytest.mark.parametrize(
    ("space", "exact"),
    [(linear(5.0), 2.867e-7), (Normals(2, lambda x: 12.5 - abs(x.prod(axis=1))), 8.035e-7)],
    ids=["linear", "product"],
)
def test_it_is_unbiased_and_its_intervals_cover(space, exact):
    estimates = [subset_simulation(space, 500, CONFIDENCE, seed) for seed in range(SEEDS)]
    values = np.array([each.probability for each in estimates])
    assert abs(values.mean() - exact) < 3 * stats.sem(values) < 0.35 * exact
    covered = sum(each.lower <= exact <= each.upper for each in estimates)
    assert stats.binom.ppf(0.02, SEEDS, CONFIDENCE) <= covered < SEEDS
    assert np.median([each.upper / each.lower for each in estimates]) < 30


def test_one_in_a_thousand_takes_under_a_fifth_of_twenty_thousand():
    space = linear(stats.norm.isf(1e-3))
    estimate = subset_simulation(space, 1000, CONFIDENCE, 0)
    assert estimate.lower < 1e-3 < estimate.upper < 3 * estimate.lower
    assert space.asked < 4000


def test_a_common_failure_is_plain_monte_carlo():
    estimate = subset_simulation(linear(0.5), 400, CONFIDENCE, 0)
    exact = stats.binomtest(len(estimate.failures), 400).proportion_ci(CONFIDENCE)
    assert (len(estimate.levels), estimate.probability) == (1, len(estimate.failures) / 400)
    assert (estimate.lower, estimate.upper) == pytest.approx(tuple(exact))


def test_it_stops_where_there_is_nothing_to_follow():
    flat = subset_simulation(Normals(2, lambda x: np.ones(len(x))), 200, CONFIDENCE, 0)
    assert (flat.stalled, flat.probability, flat.lower) == (True, 0, 0)
    assert flat.upper == pytest.approx(1 - 0.05 ** (1 / 200))
    far = subset_simulation(linear(12.0), 200, CONFIDENCE, 0)
    assert far.probability == 0 < far.upper < 100 * SMALLEST


def test_the_check_finds_a_second_way_to_fail_whose_margin_is_steep():
    space = Normals(2, lambda x: np.minimum((4.753 - x[:, 0]) / 4.753, (3.719 - x[:, 1]) / 0.3))
    exact = 1 - stats.norm.cdf(4.753) * stats.norm.cdf(3.719)
    found = [checked_estimate(space, 1000, CONFIDENCE, seed) for seed in range(30)]
    held = sum(each.estimate.lower <= exact <= each.estimate.upper for each in found)
    assert held >= stats.binom.ppf(0.02, 30, CONFIDENCE)
    assert sum(each.unchecked.upper < exact / 10 for each in found) > 10
    for each in found:
        proven = stats.binomtest(each.plain_failures, 1000, alternative="less").proportion_ci(0.9)
        assert each.plain_bound == pytest.approx(proven.high)


def test_the_check_leaves_a_sound_estimate_alone():
    found = [checked_estimate(linear(4.0), 500, CONFIDENCE, seed) for seed in range(20)]
    assert not any(each.replaced for each in found)
