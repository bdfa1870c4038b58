"""Tasks out to local processes or a Dask cluster through joblib, and results back."""

import warnings
from collections.abc import Generator, Iterable
from contextlib import closing

import joblib

from simlab._version import __version__
from simlab.campaign.isolation import Pool, fly_on_cluster
from simlab.campaign.task import Result, Task
from simlab.errors import InputError

MOST_JOBS = 1024


class Dispatcher:
    """Checks its arguments and connects at once, so that a mistake costs nothing."""

    def __init__(self, jobs: int | None, scheduler: str | None) -> None:
        if jobs is not None and jobs != -1 and not 1 <= jobs <= MOST_JOBS:
            raise InputError(f"--jobs {jobs}: must be from 1 to {MOST_JOBS}, or -1 for every core.")
        self._jobs = joblib.cpu_count() if jobs in (None, -1) else jobs
        self._pool, self._client = Pool(), None
        if scheduler is not None:
            try:
                from distributed import Client
            except ImportError as error:
                raise InputError(
                    "--scheduler needs Dask: install simlab with its `cluster` extra."
                ) from error
            try:
                self._client = Client(scheduler, timeout=10, set_as_default=False)
            except (OSError, ValueError) as error:
                raise InputError(
                    f"--scheduler {scheduler}: no Dask scheduler answers there ({error})."
                ) from error

    def results(self, tasks: Iterable[Task]) -> Generator[Result, None, None]:
        options = {"return_as": "generator_unordered", "batch_size": 1}
        if self._client is None:
            backend = joblib.parallel_config("threading", n_jobs=self._jobs)
            calls = (joblib.delayed(self._pool.fly)(task) for task in tasks)
        else:
            backend = joblib.parallel_config(
                "dask", client=self._client, n_jobs=-1, wait_for_workers_timeout=3600
            )
            calls = (joblib.delayed(fly_on_cluster)(task, __version__) for task in tasks)
        with backend, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="joblib")  # of tasks left when stopped early
            with closing(joblib.Parallel(**options)(calls)) as finished:
                try:
                    yield from finished
                finally:
                    self._pool.close()

    def close(self) -> None:
        self._pool.close()
        if self._client is not None:
            self._client.close()
