"""How often the interval of `rare` holds a probability that is known in closed form.

python benchmarks/rare_coverage.py [SEEDS]
"""

import math
import sys

import numpy as np
from scipy import stats

from simlab.analysis.scaled_sigma import checked_estimate
from simlab.analysis.subset import subset_simulation
from simlab.results.formats import Table, markdown

SAMPLES, CONFIDENCE = 1000, 0.9


class Normals:
    """Standard normal points with a score in closed form, which counts its evaluations."""

    def __init__(self, size, score):
        self.size, self.score, self.asked = size, score, 0

    def drawn(self, generator):
        return generator.standard_normal(self.size)

    def mixed(self, point, other, step):
        return math.sqrt(1 - step**2) * point + step * other

    def scores(self, points):
        self.asked += len(points)
        return self.score(np.array(points)).tolist()

    def fail(self, points, scale):
        return [score < 0 for score in self.scores(scale * np.array(points))]


def steep(x1, x2):
    return np.minimum((4.753 - x1) / 4.753, (3.719 - x2) / 0.3)


def sum_of(x):
    """Return a standard normal that depends equally on every column."""
    return x.sum(axis=1) / math.sqrt(x.shape[1])


GRADUAL = stats.norm.sf(4.753)
EITHER = 1 - (1 - GRADUAL) * stats.norm.cdf(3.719)
BAND = 1 - (1 - GRADUAL) * (1 - stats.norm.sf(3.5) + stats.norm.sf(3.7))
CASES = {
    "A linear limit at 5σ, in 10 dimensions": (10, lambda x: 5 - sum_of(x), stats.norm.sf(5)),
    "abs(x₁x₂) > 12.5": (2, lambda x: 12.5 - abs(x.prod(axis=1)), 8.035e-7),
    "Steep: min((4.753 − x₁)/4.753, (3.719 − x₂)/0.3) < 0": (2, lambda x: steep(*x.T), EITHER),
    "The same, turned in 40 dimensions": (
        40,
        lambda x: steep(sum_of(x[:, :20]), sum_of(x[:, 20:])),
        EITHER,
    ),
    "Sudden: x₂ > 3.719 fails with no margin": (
        2,
        lambda x: np.where(x[:, 1] > 3.719, -1.0, 1 - x[:, 0] / 4.753),
        EITHER,
    ),
    "A band: only 3.5 < x₂ < 3.7 fails so": (
        2,
        lambda x: np.where(abs(x[:, 1] - 3.6) < 0.1, -1.0, 1 - x[:, 0] / 4.753),
        BAND,
    ),
}


def row(name, seeds):
    size, score, exact = CASES[name]
    alone, both = Normals(size, score), Normals(size, score)
    unchecked = [subset_simulation(alone, SAMPLES, CONFIDENCE, seed) for seed in range(seeds)]
    checked = [checked_estimate(both, SAMPLES, CONFIDENCE, seed) for seed in range(seeds)]

    def share(hits):
        return f"{np.mean(hits):.0%}"

    def held(estimates):
        return share([each.lower <= exact <= each.upper for each in estimates])

    return [
        name,
        f"{exact:.3g}",
        held(unchecked),
        held([each.estimate for each in checked]),
        share([each.estimate.upper < exact for each in checked]),
        share([each.replaced for each in checked]),
        share([exact <= each.plain_bound for each in checked]),
        f"{alone.asked / seeds:,.0f} + {(both.asked - alone.asked) / seeds:,.0f}",
    ]


if __name__ == "__main__":
    seeds = int(sys.argv[1]) if sys.argv[1:] else 200
    header = ["Failure", "Probability", "Holds it, unchecked", "Holds it", "Below it", "Replaced"]
    header += ["Plain bound holds", "Flights + check"]
    print(markdown(Table(header, [row(name, seeds) for name in CASES])))
