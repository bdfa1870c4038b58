"""Scaled-sigma sampling: a check of subset simulation that asks only whether a point fails.

Subset simulation follows the score, so it misses a way to fail of which the score gives no warning.
Multiplying a standard normal point by a scale s > 1 makes every way to fail common. With
F(s) = {x: s x fails} and scales s₁ > s₂ > … > 1,

    P(failure) ≥ P(F(s₁)) Π P(F(sⱼ₊₁) | F(s₁) ∩ … ∩ F(sⱼ))

The two sides are equal if a point that fails also fails when it is scaled up. Each factor comes
from the Markov chains of `subset`. The product can thus show that an estimate is too low, and never
that it is too high.
"""

from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple, Protocol

import numpy as np
from scipy import special

from simlab.analysis import subset
from simlab.analysis.binomial import upper_bound
from simlab.analysis.subset import Estimate, Point, Sample, Space

SIZE = 0.3  # of a level of subset simulation: the check has only to find a factor of several
FEWEST = 100  # points in a level, below which too few chains survive each scale
FIRST_SCALE = 3.0  # it makes a failure at 5σ as common as one run in twenty
SURVIVING = 0.25  # the share of a level that the next scale is chosen to keep
LEAST_RATIO = 0.7  # of one scale to the last, where nearly all points fail and so predict nothing
# A scale that keeps less than this share is tried again half as far away, up to so many times.
TOO_FEW, RETRIES = SURVIVING / 4, 3
# No check is made of an estimate within this factor of the bound that the plain runs prove.
NEAR_THE_BOUND = 10.0


class ScalableSpace(Space[Point], Protocol[Point]):
    """A space of standard normal points whose errors can all be scaled up together."""

    def fail(self, points: Sequence[Point], scale: float) -> Sequence[bool]:
        """Return whether each point fails when it is multiplied by the scale."""


class Checked(NamedTuple, Generic[Point]):
    """An estimate of subset simulation after its check, with what the plain runs prove."""

    estimate: Estimate[Point]
    plain_failures: int  # among the independent points of the first level
    plain_bound: float  # the exact, one-sided upper bound from those alone
    unchecked: Estimate[Point]  # that of subset simulation alone

    @property
    def replaced(self) -> bool:
        """Return whether the estimate is the check's."""
        return self.estimate.probability != self.unchecked.probability


class _AtScale(Generic[Point]):
    """The space in which a point scores −1 if it fails at one scale, and 1 if it does not."""

    def __init__(self, space: ScalableSpace[Point], scale: float) -> None:
        self._space, self._scale = space, scale

    def drawn(self, generator: np.random.Generator) -> Point:
        return self._space.drawn(generator)

    def mixed(self, point: Point, other: Point, step: float) -> Point:
        return self._space.mixed(point, other, step)

    def scores(self, points: Sequence[Point]) -> list[float]:
        return [-1.0 if fails else 1.0 for fails in self._space.fail(points, self._scale)]


def checked_estimate(
    space: ScalableSpace[Point],
    count: int,
    confidence: float,
    seed: int,
    expect: Callable[[int], None] = lambda _: None,
) -> Checked[Point]:
    """Estimate the probability of failure by subset simulation, and check it with scaled sigmas.

    If the check finds more than the interval allows, the interval grows to hold the check's. If
    the two intervals do not meet, the check's estimate replaces the other.
    """
    estimate = subset.subset_simulation(space, count, confidence, seed, expect)
    plain = sum(score < 0 for score in estimate.levels[0].scores)
    found = Checked(estimate, plain, upper_bound(plain, count, confidence), estimate)
    if NEAR_THE_BOUND * estimate.probability >= found.plain_bound:
        return found
    size, generator = max(round(SIZE * count), FEWEST), np.random.default_rng([seed, 1])
    floor = estimate.upper if estimate.probability else subset.SMALLEST
    probability, failures = _scaled_down(space, size, floor, generator, expect)
    if not failures:
        return found
    ancestors = subset.effective_ancestors(failures)
    lower, upper = subset.interval(probability, ancestors, size, confidence)
    if estimate.probability and lower <= estimate.upper:
        return found._replace(estimate=estimate._replace(upper=upper))
    replaced = estimate._replace(
        probability=probability, lower=lower, upper=upper, ancestors=ancestors, failures=failures
    )
    return found._replace(estimate=replaced)


def _scaled_down(
    space: ScalableSpace[Point],
    count: int,
    floor: float,
    generator: np.random.Generator,
    expect: Callable[[int], None],
) -> tuple[float, list[Sample[Point]]]:
    """Return the product and the failures at a scale of 1, or no failures as soon as the product
    falls below `floor`."""

    def failing(samples: list[Sample[Point]], scale: float) -> list[Sample[Point]]:
        points = {id(each.point): each.point for each in samples}  # a chain repeats its points
        expect(len(points))
        fails = dict(zip(points, space.fail(list(points.values()), scale), strict=True))
        return [each for each in samples if fails[id(each.point)]]

    scale, step = FIRST_SCALE, subset.FIRST_STEP
    failures = failing([Sample(space.drawn(generator), -1.0, i) for i in range(count)], scale)
    probability = len(failures) / count
    while scale > 1 and probability >= floor:
        samples = failures
        if len(failures) < count:
            expect(count - len(failures))
            at_scale = _AtScale(space, scale)
            samples, step, _ = subset.grown(at_scale, failures, count, 0.0, step, generator)
        smaller = _next_scale(scale, probability)
        failures = failing(samples, smaller)
        for _ in range(RETRIES):
            if len(failures) < TOO_FEW * count:
                smaller = (smaller + scale) / 2
                failures = failing(samples, smaller)
        scale, probability = smaller, probability * len(failures) / count
    return probability, failures if probability >= floor else []


def _next_scale(scale: float, probability: float) -> float:
    """Return the scale that would keep `SURVIVING` of the failures beyond a linear limit."""
    ratio = special.ndtri(min(probability, 0.5)) / special.ndtri(SURVIVING * min(probability, 0.5))
    return max(scale * max(float(ratio), LEAST_RATIO), 1.0)
