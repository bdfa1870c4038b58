"""Subset simulation (Au and Beck, 2001): a small probability as a product of larger ones.

A point is standard normal, and fails where its score is below zero. Each *level* keeps the lowest
tenth of its points, and grows Markov chains from them that stay at or below the last of those
scores. So

    P(failure) = Π P(level j + 1 | level j)

A chain moves by x' = ρ x + √(1 − ρ²) ξ for a new standard normal ξ, which works in any number of
dimensions. The step is tuned toward a usual rate of acceptance (Papaioannou and others, 2015).

Every point descends from one of the first, which are independent. The variance of the estimate is
taken from how unevenly the failures are shared among those ancestors (Chan and Lai, 2013), so it
includes the correlation along chains and between levels.
"""

import math
from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np
from scipy import stats

from simlab.analysis.binomial import lower_bound, upper_bound

Point = TypeVar("Point")

KEPT = 0.1  # the share of a level that seeds the next
ACCEPTANCE, FIRST_STEP = 0.4, 0.6
SMALLEST = 1e-9  # no level is entered that is less likely than this
STALLED = 0.9  # a level that would keep more than this share of its points leads nowhere


class Space(Protocol[Point]):
    """What subset simulation needs of the random inputs: to draw, mix and score them."""

    def drawn(self, generator: np.random.Generator) -> Point:
        """Return a new standard normal point."""

    def mixed(self, point: Point, other: Point, step: float) -> Point:
        """Return √(1 − step²) point + step other."""

    def scores(self, points: Sequence[Point]) -> Sequence[float]:
        """Return each point's score, which is below 0 for a failure."""


class Sample(NamedTuple, Generic[Point]):
    """A scored point, and the point of the first level that its chain descends from."""

    point: Point
    score: float
    ancestor: int


class Level(NamedTuple):
    """One level of subset simulation: the points whose score is at most a threshold."""

    threshold: float  # no score of its points is above this
    probability: float  # of that
    acceptance: float  # of the moves that made it
    scores: list[float]


class Estimate(NamedTuple, Generic[Point]):
    """With no failure, it is 0 and `upper` is from the last level reached."""

    probability: float
    lower: float
    upper: float
    ancestors: float  # of the failures: the number of equally fruitful ones that they amount to
    levels: list[Level]
    failures: list[Sample[Point]]
    stalled: bool


def subset_simulation(
    space: Space[Point],
    count: int,
    confidence: float,
    seed: int,
    expect: Callable[[int], None] = lambda _: None,
) -> Estimate[Point]:
    """Estimate a small probability of failure by subset simulation.

    With `count` points in each level, and a two-sided interval. `expect` is told how many more
    scores a level is about to ask for.
    """
    generator, step, kept = np.random.default_rng(seed), FIRST_STEP, math.ceil(KEPT * count)
    expect(count)
    points = [space.drawn(generator) for _ in range(count)]
    samples = list(map(Sample, points, space.scores(points), range(count)))
    levels = [Level(math.inf, 1.0, math.nan, [each.score for each in samples])]
    while True:
        threshold = sorted(levels[-1].scores)[kept - 1]
        seeds = [each for each in samples if each.score <= threshold]
        probability = levels[-1].probability * len(seeds) / count
        stalled = threshold >= 0 and len(seeds) > STALLED * count
        if threshold < 0 or stalled or probability < SMALLEST:
            return _estimate(samples, levels, confidence, stalled)
        expect(count - len(seeds))
        samples, step, acceptance = grown(space, seeds, count, threshold, step, generator)
        levels.append(Level(threshold, probability, acceptance, [each.score for each in samples]))


def grown(
    space: Space[Point],
    seeds: list[Sample[Point]],
    count: int,
    threshold: float,
    step: float,
    generator: np.random.Generator,
) -> tuple[list[Sample[Point]], float, float]:
    """Return `count` samples from chains that start at the seeds, the tuned step, and the share of
    moves accepted. All the chains move together, so that their points are scored side by side."""
    heads = [seeds[index] for index in generator.permutation(len(seeds))]
    samples, accepted, rounds = list(heads), 0, 0
    while len(samples) < count:
        heads, rounds = heads[: count - len(samples)], rounds + 1
        tried = [space.mixed(head.point, space.drawn(generator), step) for head in heads]
        taken = [(i, s) for i, s in enumerate(space.scores(tried)) if s <= threshold]
        for index, score in taken:
            heads[index] = Sample(tried[index], score, heads[index].ancestor)
        samples, accepted = samples + heads, accepted + len(taken)
        step = min(step * math.exp((len(taken) / len(heads) - ACCEPTANCE) / math.sqrt(rounds)), 1.0)
    return samples, step, accepted / (count - len(seeds))


def _estimate(
    samples: list[Sample[Point]], levels: list[Level], confidence: float, stalled: bool
) -> Estimate[Point]:
    failures, count = [each for each in samples if each.score < 0], len(samples)
    one_sided, reached = (1 + confidence) / 2, levels[-1].probability
    probability = reached * len(failures) / count
    ancestors = effective_ancestors(failures or samples)
    if len(levels) == 1:  # plain Monte Carlo
        lower, upper = (f(len(failures), count, one_sided) for f in (lower_bound, upper_bound))
    elif not failures:  # as if each ancestor were one draw from the last level
        lower, upper = 0.0, reached * upper_bound(0, round(ancestors), one_sided)
    else:
        lower, upper = interval(probability, ancestors, count, confidence)
    return Estimate(
        probability, lower, upper, ancestors if failures else 0.0, levels, failures, stalled
    )


def effective_ancestors(samples: Sequence[Sample[Point]]) -> float:
    """Return the number of equally fruitful first points that these descendants amount to."""
    shares = np.bincount([each.ancestor for each in samples]) / len(samples)
    return 1.0 / float(shares @ shares)


def interval(
    probability: float, ancestors: float, count: int, confidence: float
) -> tuple[float, float]:
    """Return the two-sided, log-normal interval of an estimate from `count` first points."""
    variation = math.sqrt(max(1.0 / ancestors - 1.0 / count, 0.0))
    factor = math.exp(stats.t.ppf((1 + confidence) / 2, ancestors) * variation)
    return probability / factor, min(probability * factor, 1.0)
