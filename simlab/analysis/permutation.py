"""Rank correlations, and how large chance alone makes them, by permuting the outcome."""

import math

import numpy as np
from scipy import stats

from simlab.support.arrays import Array

FALSE_ALARMS = 0.05  # the chance that any correlation passes its threshold when none is real
ORDERS = 1000  # of the outcome, the true one included. More gain little, and slow a large report.
BATCH = 100  # orders at a time, so that a large campaign's are never all in memory
SEED = 0  # the same runs always give the same report
FAMILY_WIDTH = 4  # the ratio of kurtoses within which chance treats inputs much alike
TIE = 1e-9  # correlations this close differ only by rounding


def rank_correlations(inputs: Array, outcome: Array) -> tuple[Array, Array]:
    """Return each row's correlation with the outcome, and the size beyond which it is more than
    chance.

    A threshold comes from the largest correlation in each random order of the outcome, so it
    holds for any ties and any number of failures. A lopsided input, such as a rare choice, reaches
    far larger correlations by chance than an even one, and would hide a real cause. So the inputs
    are put in families by their kurtosis, and each has its own threshold and an equal share of the
    false alarms.
    """
    inputs, outcome = _unit_ranks(inputs), _unit_ranks(outcome)
    by_chance = np.abs(_shuffled_correlations(inputs, outcome))
    kurtosis = len(outcome) * np.vecdot(inputs**2, inputs**2)  # 1.8 without ties, and at least 1
    family = np.floor(np.log(kurtosis + TIE) / math.log(FAMILY_WIDTH))
    families, thresholds = np.unique(family), np.empty(len(inputs))
    alarms = math.floor(FALSE_ALARMS * ORDERS / len(families))
    for each in families:
        largest = np.sort(by_chance[:, family == each].max(axis=1))
        thresholds[family == each] = largest[-alarms] + TIE
    return inputs @ outcome, thresholds


def _unit_ranks(values: Array) -> Array:
    """Centred, and of unit length, so that a dot product is a correlation."""
    ranks = stats.rankdata(values, axis=-1) - (values.shape[-1] + 1) / 2
    return np.asarray(ranks / np.linalg.norm(ranks, axis=-1, keepdims=True))


def _shuffled_correlations(inputs: Array, outcome: Array) -> Array:
    """A row for each order of the outcome but the true one."""
    rng, copies = np.random.default_rng(SEED), np.tile(outcome, (BATCH, 1))
    batches = [rng.permuted(copies, axis=1) @ inputs.T for _ in range(ORDERS // BATCH)]
    return np.concatenate(batches)[: ORDERS - 1]
