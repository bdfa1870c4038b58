"""Sobol indices by Saltelli's pick-and-freeze design, with bootstrap intervals."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from scipy import stats

from simlab.support.arrays import Array

_RESAMPLES = 400


def pick_and_freeze(sizes: Sequence[int], samples: int, seed: int) -> Array:
    """Return uniform rows for A, for B, and for A with each factor's columns taken from B.

    `sizes` are the columns of each factor. The shape is (factors + 2) × samples × columns.
    """
    a, b = np.split(stats.qmc.Sobol(2 * sum(sizes), rng=seed).random(samples), 2, axis=1)
    owner = np.repeat(np.arange(len(sizes)), sizes)
    return np.stack([a, b, *(np.where(owner == factor, b, a) for factor in range(len(sizes)))])


def _indices(outputs: Array) -> Array:
    """First-order and total indices, from outputs of shape (factors + 2) × samples."""
    if np.ptp(outputs[:2]) == 0:
        return np.full((2, len(outputs) - 2), np.nan)
    values = {
        "f_A": outputs[:1].copy(),
        "f_B": outputs[1:2].copy(),
        "f_AB": outputs[2:, None].copy(),
    }
    result = stats.sobol_indices(func=values, n=outputs.shape[1])
    return np.array([result.first_order, result.total_order]).reshape(2, -1)


def sobol_table(
    outputs: Mapping[str, Array], factors: Sequence[str], confidence: float, seed: int
) -> xr.Dataset:
    """Return each factor's first-order and total Sobol indices, with their intervals.

    A metric that some run lacks, or that is constant over A and B, gets NaN.
    """
    generator, tail = np.random.default_rng(seed), (1 - confidence) / 2
    table = np.full((3, 2, len(outputs), len(factors)), np.nan)
    for row, values in enumerate(outputs.values()):
        if np.isfinite(values).all() and np.ptp(values[:2]) > 0:
            picks = generator.integers(values.shape[1], size=(_RESAMPLES, values.shape[1]))
            resampled = [_indices(values[:, pick]) for pick in picks]
            table[0, :, row] = _indices(values)
            table[1:, :, row] = np.nanquantile(resampled, [tail, 1 - tail], axis=0)
    variables = {
        f"{order}{end}": (
            ("metric", "factor"),
            table[j, i],
            {"units": "1", "long_name": f"{words}{order} Sobol index".replace("_", "-")},
        )
        for i, order in enumerate(("first_order", "total_order"))
        for j, (end, words) in enumerate(
            (("", ""), ("_lower", "lower bound of the "), ("_upper", "upper bound of the "))
        )
    }
    missing = [int(np.isnan(values).sum()) for values in outputs.values()]
    unusual = [int(np.sum(values != np.median(values))) for values in outputs.values()]
    counts = {
        "missing": ("metric", missing, {"units": "1", "long_name": "runs without the metric"}),
        "unusual": ("metric", unusual, {"units": "1", "long_name": "runs off its median"}),
    }
    return xr.Dataset({**variables, **counts}, {"metric": list(outputs), "factor": list(factors)})
