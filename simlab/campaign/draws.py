"""`draw`: what a campaign would fly, with nothing flown."""

from pathlib import Path

import numpy as np
import xarray as xr

from simlab.campaign.datasets import with_inputs
from simlab.results.storage import flattened, result_dataset, write_table
from simlab.scenario import Scenario
from simlab.scenario.loading import sized
from simlab.scenario.sampling import Sampler
from simlab.support.errors import InputError
from simlab.support.paths import expanded


def draw(
    scenario: Scenario | str | Path,
    out: str | Path | None = None,
    *,
    runs: int | None = None,
    seed: int | None = None,
) -> xr.Dataset:
    """Return each run's drawn values. The CSV file `out` can serve as `campaign.cases`."""
    scenario = sized(scenario, runs, seed)
    sampler, numbers = Sampler(scenario), np.arange(scenario.campaign.runs)
    if not sampler.values(0):
        raise InputError(f"{scenario.name} has nothing to draw. Give it [dispersions].")
    found = result_dataset("draws", scenario, {"run": {"run": numbers}}, {})
    found = with_inputs(found, scenario, map(sampler.values, numbers.tolist()))
    if out is not None:
        write_table(flattened(found, "run"), expanded(out))
    return found
