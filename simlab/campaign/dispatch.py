"""Tasks out to worker processes, on this machine or on a cluster, and results back."""

import warnings
from collections.abc import Generator, Iterable
from contextlib import closing
from typing import Protocol

import joblib

from simlab.campaign.answers import Result
from simlab.campaign.cluster import Cluster
from simlab.campaign.isolation import Pool
from simlab.campaign.own_code import OwnCode
from simlab.flight.runs import Task
from simlab.support.errors import InputError

MOST_JOBS = 1024


class Dispatcher(Protocol):
    """Its worker processes fly one version of the user's code, and last until it is closed."""

    def results(self, tasks: Iterable[Task]) -> Generator[Result, None, None]:
        """Yield each result as it finishes. Raise `SetupError` for whatever is no fault of a
        run."""

    def close(self) -> None:
        """End the worker processes."""


def dispatcher_for(code: OwnCode, jobs: int | None, scheduler: str | None) -> Dispatcher:
    """Return what flies the runs: this machine, or a cluster.

    Checks its arguments and connects at once, so that a mistake costs nothing.
    """
    if jobs is not None and jobs != -1 and not 1 <= jobs <= MOST_JOBS:
        raise InputError(f"--jobs {jobs}: must be from 1 to {MOST_JOBS}, or -1 for every core.")
    if scheduler is not None:
        return Cluster(code, scheduler)
    return ThisMachine(code, joblib.cpu_count() if jobs in (None, -1) else jobs)


class ThisMachine:
    """A dispatcher that flies runs in worker processes on this machine."""

    def __init__(self, code: OwnCode, jobs: int) -> None:
        self._code, self._jobs, self._pool = code, jobs, Pool(code)

    def results(self, tasks: Iterable[Task]) -> Generator[Result, None, None]:
        """Yield the result of each task as it finishes."""
        pool = self._pool
        parallel = joblib.Parallel(
            self._jobs, backend="threading", return_as="generator_unordered", batch_size=1
        )
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="joblib")  # of tasks left when stopped early
            with closing(parallel(joblib.delayed(pool.fly)(task) for task in tasks)) as finished:
                try:
                    for result in finished:  # noqa: UP028  # `yield from` would wait for its runs
                        yield result
                except BaseException:
                    self._pool = Pool(self._code)
                    pool.close()
                    raise

    def close(self) -> None:
        """End the worker processes."""
        self._pool.close()
