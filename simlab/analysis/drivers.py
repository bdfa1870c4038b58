"""Which drawn inputs go with a metric, or with failure, from the runs at hand."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from simlab.analysis.permutation import rank_correlations
from simlab.support.arrays import Array, Mask

FEWEST_RUNS = 8


class _Finding(NamedTuple):
    input: str
    through: str
    correlation: float
    threshold: float

    @property
    def significant(self) -> bool:
        return abs(self.correlation) > self.threshold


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


def _findings(runs: xr.Dataset, outcome: Array, known: Mask) -> list[_Finding]:
    """One for each way in which each input varies, over the runs whose outcome is known."""
    if known.sum() < FEWEST_RUNS or np.ptp(outcome[known]) == 0:
        return []
    varying = {
        (name, way): values[known]
        for name, ways in _features(runs).items()
        for way, values in ways.items()
        if np.ptp(values[known]) > 0
    }
    if not varying:
        return []
    correlations, thresholds = rank_correlations(np.array(list(varying.values())), outcome[known])
    return [
        _Finding(name, way, float(correlation), float(threshold))
        for (name, way), correlation, threshold in zip(
            varying, correlations, thresholds, strict=True
        )
    ]


def drivers(runs: xr.Dataset, metric: str) -> xr.Dataset:
    """Rank the inputs by their rank correlation with `metric`, or with "failure", strongest first.

    `through` says whether the input's value or its deviation from the middle correlates more: a
    wind from any side can matter. `significant` holds the chance of any false alarm to 5%, by a
    permutation test. No correlation within the attribute `threshold` is significant, and a
    lopsided input, such as one wind file of many, may need more. A metric is ranked over the runs
    that have it; "failure" covers every run.
    """
    outcome = 1.0 - runs["success"].values if metric == "failure" else runs[metric].values
    known = np.isfinite(outcome)
    findings = _findings(runs, outcome, known)
    best: dict[str, _Finding] = {}
    for each in sorted(findings, key=lambda each: (not each.significant, -abs(each.correlation))):
        best.setdefault(each.input, each)
    rows = sorted(best.values(), key=lambda row: -abs(row.correlation))
    threshold = min((each.threshold for each in findings), default=1.0)
    return xr.Dataset(
        {
            "correlation": ("input", np.array([row.correlation for row in rows])),
            "through": ("input", [row.through for row in rows]),
            "significant": ("input", np.array([row.significant for row in rows], dtype=bool)),
        },
        {"input": [row.input for row in rows]},
        {"metric": metric, "runs": int(known.sum()), "threshold": threshold},
    )
