"""Percentiles and landing ellipses. Every run counts, with or without a touchdown."""

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy import stats

from simlab.results.storage import scenario_of
from simlab.support.arrays import Array


def order_statistic(values: Array, share: float, confidence: float) -> tuple[float, float, float]:
    """Return a percentile and its two-sided, distribution-free interval; infinite where runs are
    too few.

    The number of runs below the true percentile is binomial, whatever their distribution.
    """
    count, tail = len(values), (1 - confidence) / 2
    if count == 0:
        return math.nan, -math.inf, math.inf
    padded = np.concatenate([[-np.inf], np.sort(values), [np.inf]])
    low, high = stats.binom.ppf([tail, 1 - tail], count, share).astype(int)
    return (
        float(padded[max(math.ceil(share * count - 1e-9), 1)]),
        float(padded[low]),
        float(padded[high + 1]),
    )


def low_is_bad(runs: xr.Dataset, metric: str) -> bool:
    """Return whether a low value of a metric is the bad one, by its requirement or else its
    nature."""
    bound = scenario_of(runs).requirements.bounds.get(metric)
    return bound.max is None if bound else metric.startswith(("margin_", "propellant_left"))


def percentiles(
    runs: xr.Dataset,
    metric: str,
    shares: Sequence[float] = (0.5, 0.9, 0.99),
    confidence: float = 0.9,
) -> xr.Dataset:
    """Return percentiles of a metric, each with a distribution-free interval.

    A run without the metric ranks as worse than any with it.
    """
    values = np.nan_to_num(
        runs[metric].values.astype(float),
        nan=-np.inf if low_is_bad(runs, metric) else np.inf,
        posinf=np.inf,
        neginf=-np.inf,
    )
    rows = np.array([order_statistic(values, share, confidence) for share in shares])
    columns = {
        name: ("share", rows[:, i], runs[metric].attrs)
        for i, name in enumerate(("value", "lower", "upper"))
    }
    return xr.Dataset(columns, {"share": list(shares)}, {"confidence": confidence})


def ellipses(runs: xr.Dataset, probabilities: Sequence[float] = (0.5, 0.9, 0.99)) -> xr.Dataset:
    """Return ellipses of a normal fitted to the touchdowns, with the share of all runs inside each.

    In two dimensions the k-sigma ellipse holds 1 − exp(−k²/2): 39% at one sigma, and not 68%.
    Empty if the touchdowns do not span an area.
    """
    points = np.column_stack([runs["miss_east"].values, runs["miss_north"].values])
    points = points[np.isfinite(points).all(axis=1)]
    rows = []
    if len(points) >= 5:
        centre, (variances, axes) = points.mean(axis=0), np.linalg.eigh(np.cov(points.T))
        for probability in probabilities if variances[0] > 1e-12 * variances[1] > 0 else ():
            squared = -2 * math.log1p(-probability)
            inside = np.sum((((points - centre) @ axes) ** 2 / variances).sum(axis=1) <= squared)
            minor, major = np.sqrt(squared * variances)
            angle = math.degrees(math.atan2(axes[1, 1], axes[0, 1])) % 180
            rows.append((probability, *centre, major, minor, angle, inside / runs.sizes["run"]))
    names = ("probability", "east", "north", "semi_major", "semi_minor", "angle_deg", "observed")
    return xr.Dataset(
        {name: ("probability", [row[i] for row in rows]) for i, name in enumerate(names)}
    )
