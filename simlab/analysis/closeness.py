"""How near a run came to failing, on one scale for every requirement."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from simlab.constraints.catalogue import DEFINITIONS
from simlab.results.quantities import FLAGS
from simlab.scenario import Scenario

# An actuator rests on these limits in many a good flight, and cannot exceed them.
_STOPS = {each.margin for each in DEFINITIONS if each.key.startswith(("engine.", "rcs."))}


def margins_of(scenario: Scenario, numbers: Mapping[str, Any]) -> dict[str, float]:
    """Return a run's margin to each requirement, by its metric.

    The limits' own margins stand in for `within_limits`, and no run may end without propellant. A
    metric that the run lacks is left out.
    """
    bounds = scenario.requirements.bounds
    margins = {"propellant_left": numbers.get("propellant_left", math.nan)}
    if "within_limits" in bounds:
        names = (name for name in numbers if name.startswith("margin_") and name not in _STOPS)
        margins |= {name: numbers[name] for name in names}
    for name in bounds:
        if name not in FLAGS:
            margins[name] = bounds[name].margin(numbers.get(name, math.nan))
    return {name: float(margin) for name, margin in margins.items() if math.isfinite(margin)}


def usual_sizes(margins: Iterable[Mapping[str, float]]) -> dict[str, float]:
    """Return each margin's usual size over some runs: its median, or its spread if that is
    larger."""
    columns: dict[str, list[float]] = {}
    for each in margins:
        for name, margin in each.items():
            columns.setdefault(name, []).append(margin)
    sizes = {}
    for name, column in columns.items():
        low, median, high = np.percentile(column, [25, 50, 75]).tolist()
        sizes[name] = max(abs(median), high - low)
    return {name: size for name, size in sizes.items() if size}


def shares_left(margins: Mapping[str, float], sizes: Mapping[str, float]) -> dict[str, float]:
    """Return each margin as a share of its usual size: about 1 in a usual run, below 0 if
    violated."""
    return {name: margin / sizes[name] for name, margin in margins.items() if name in sizes}
