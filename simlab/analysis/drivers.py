"""Which drawn inputs go with a metric, or with failure, from the runs at hand."""

import numpy as np
import xarray as xr
from scipy import stats

from simlab.arrays import Array

FEWEST_RUNS = 8


def _telling(choices: Array) -> Array:
    """Of two choices, one says all."""
    return choices[:1] if len(choices) == 2 else choices


def _features(runs: xr.Dataset) -> dict[str, dict[str, Array]]:
    """For each input, the ways in which it could matter: its value, and its size of deviation."""
    features: dict[str, dict[str, Array]] = {}
    for key in (str(name) for name in runs.data_vars if "." in str(name)):
        values = runs[key].values
        if values.dtype.kind not in "fi":
            features |= {
                f"{key} = {each}": {"value": 1.0 * (values == each)}
                for each in _telling(np.unique(values))
            }
            continue
        deviation = values - np.median(values, axis=0)
        if values.ndim == 1:
            features[key] = {"value": values, "deviation": np.abs(deviation)}
            continue
        for index, label in enumerate(runs[runs[key].dims[1]].values):
            features[f"{key}.{label}"] = {
                "value": values[:, index],
                "deviation": np.abs(deviation[:, index]),
            }
        features[key] = {"deviation": np.linalg.norm(deviation, axis=1)}
    return features


def drivers(runs: xr.Dataset, metric: str) -> xr.Dataset:
    """Inputs ranked by their rank correlation with `metric`, or with "failure", strongest first.

    `through` says whether the input's value or its deviation from the middle correlates more: a
    wind from any side can matter. `significant` holds the chance of any false alarm to 5%. A
    metric is ranked over the runs that have it; "failure" covers every run.
    """
    outcome = 1.0 - runs["success"].values if metric == "failure" else runs[metric].values
    known = np.isfinite(outcome)
    count, rows, tests = int(known.sum()), [], 0
    if count >= FEWEST_RUNS and np.ptp(outcome[known]) > 0:
        ranks = stats.rankdata(outcome[known])
        for name, ways in _features(runs).items():
            found = [
                (float(np.corrcoef(stats.rankdata(values[known]), ranks)[0, 1]), way)
                for way, values in ways.items()
                if np.ptp(values[known]) > 0
            ]
            tests += len(found)
            if found:
                rows.append((name, *max(found, key=lambda pair: abs(pair[0]))))
    rows.sort(key=lambda row: -abs(row[1]))
    # Under no relation, the correlation of ranks has variance 1 / (n − 1), ties or not.
    threshold = stats.norm.isf(0.025 / max(tests, 1)) / max(count - 1, 1) ** 0.5
    correlation = np.array([row[1] for row in rows])
    return xr.Dataset(
        {
            "correlation": ("input", correlation),
            "through": ("input", [row[2] for row in rows]),
            "significant": ("input", np.abs(correlation) > threshold),
        },
        {"input": [row[0] for row in rows]},
        {"metric": metric, "runs": count, "threshold": threshold},
    )
