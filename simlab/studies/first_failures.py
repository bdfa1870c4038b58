"""A campaign explains its first few failures by itself, as far as the clock allows."""

from contextlib import suppress
from pathlib import Path
from time import perf_counter

import xarray as xr

from simlab.campaign.dispatch import Dispatcher
from simlab.campaign.own_code import OwnCode
from simlab.studies.explain import add_explanation
from simlab.studies.study import Study, kept_flights

FIRST_FEW = 5
TIME_SHARE = 0.18  # of the campaign's own time; the rest of a fifth is for the flight under way
# One failure takes about thirty flights, which is more than a fifth of a small campaign. An answer
# is worth this long a wait.
SECONDS_FOR_ONE = 10.0


class _OutOfTime(Exception):
    pass


def explain_first_few(
    folder: Path, dispatcher: Dispatcher, code: OwnCode, runs: xr.Dataset, own_seconds: float
) -> None:
    """Explain a campaign's first few failures.

    The quickest of them first. An error says its own cause, and may be a hang.
    """
    failed = runs.isel(run=~runs["success"].values & (runs["outcome"].values != "error"))
    chosen = failed.isel(run=slice(FIRST_FEW)).sortby("run_seconds")["run"].values.tolist()
    if not chosen:
        return
    end = perf_counter() + TIME_SHARE * own_seconds
    deadline = max(end, perf_counter() + SECONDS_FOR_ONE)

    def watch_the_clock(*_: int) -> None:
        if perf_counter() > deadline:
            raise _OutOfTime

    with kept_flights(folder) as kept, suppress(_OutOfTime):
        study = Study(dispatcher, code, kept, watch_the_clock)
        for run in chosen:
            began = perf_counter()
            add_explanation(folder, study, runs, [run])
            deadline, took = end, perf_counter() - began
            if perf_counter() + took > deadline:
                break
