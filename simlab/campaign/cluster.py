"""Tasks out to a Dask cluster, through a window that follows its size."""

import logging
import math
import pickle
import time
import uuid
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from itertools import count, islice
from typing import Any

from simlab._version import __version__
from simlab.campaign.answers import Result, SetupError
from simlab.campaign.own_code import OwnCode
from simlab.flight.runs import Task
from simlab.support.errors import InputError

# In seconds
POLL = 0.02  # between looks for results, which is about as long as the quickest run
CENSUS = 0.2  # between counts of the cluster's threads: less than a worker needs to start a run
CONNECTING = 10.0
ANSWERING = 60.0  # a scheduler that is silent for longer is lost
FIRST_WORKER = 3600.0  # a batch system may keep the workers' jobs in its queue
NEXT_WORKER = 30.0  # once all have gone: room for a nanny to start one again
WORTH_SAYING = 5.0  # of waiting for the first

AHEAD = 3  # submissions for each thread, so that none waits for its next
# Dask spends some milliseconds on each submission, so runs go out in batches. One should last a
# while, and longer where that would still make too many submissions in a second.
BATCH_SECONDS, MOST_SUBMISSIONS = 0.25, 200
RAMP = 20  # finished runs for each that a batch grows by, so that a short campaign has no batches

_LOGS = [logging.getLogger(f"distributed.{name}") for name in ("client", "batched", "core")]


def _on_a_worker() -> Callable[[str, str, bytes, bytes | None], tuple[bytes, str]]:
    """A nested function travels by value, so a scheduler or worker without simlab can load it."""

    def fly(version: str, campaign: str, code: bytes, tasks: bytes | None) -> tuple[bytes, str]:
        from distributed import get_worker

        try:
            import simlab

            if simlab.__version__ != version:
                raise ImportError(f"it has simlab {simlab.__version__}")
            from simlab.campaign.node import serve
        except (ImportError, AttributeError) as error:
            results, fault = b"", f"{error}. Install simlab {version} there, and restart it."
        else:
            results, fault = serve(campaign, code, tasks)
        return results, fault and f"On the Dask worker {get_worker().address}: {fault}"

    return fly


class Cluster:
    """A dispatcher that flies runs on the workers of a Dask scheduler."""

    def __init__(self, code: OwnCode, address: str) -> None:
        try:
            from distributed import Client
        except ImportError as error:
            raise InputError(
                "--scheduler needs Dask: install simlab with its `cluster` extra."
            ) from error
        try:
            self._client: Any = Client(address, timeout=CONNECTING, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"--scheduler {address}: no Dask scheduler answers there ({error})."
            ) from error
        self._address, self._campaign, self._fly = address, uuid.uuid4().hex, _on_a_worker()
        self._arguments = __version__, self._campaign, pickle.dumps(code)
        self._keys = (f"simlab-{self._campaign}-{number}" for number in count())
        self._threads, self._counted, self._had_workers, self._told = 0, -math.inf, False, False
        self._flown, self._seconds = 0, 0.0
        for log in _LOGS:
            log.addFilter(_has_no_traceback)

    def results(self, tasks: Iterable[Task]) -> Generator[Result, None, None]:
        """Yield the result of each task as it finishes."""
        waiting, staffed = iter(tasks), time.monotonic()
        flying: dict[Any, int] = {}  # the first run of each future
        with self._watching_the_scheduler():
            while True:
                staffed = time.monotonic() if self._count_threads() else staffed
                flying |= self._submit(waiting, AHEAD * max(self._threads, 1) - len(flying))
                if not flying:
                    return
                if not self._threads:
                    self._require_workers(time.monotonic() - staffed)
                yield from self._collect(flying)

    def _count_threads(self) -> int:
        if time.monotonic() - self._counted > CENSUS:
            self._threads = sum(self._call(self._client.nthreads, ANSWERING).values())
            self._counted = time.monotonic()
            self._had_workers |= self._threads > 0
        return self._threads

    def _submit(self, waiting: Iterator[Task], room: int) -> dict[Any, int]:
        wanted = max(BATCH_SECONDS, self._threads / MOST_SUBMISSIONS)
        size = 1 + min(int(wanted * self._flown / (self._seconds or 1.0)), self._flown // RAMP)
        batches = [batch for _ in range(room) if (batch := list(islice(waiting, size)))]
        return {
            self._client.submit(
                self._fly, *self._arguments, pickle.dumps(batch), key=next(self._keys)
            ): batch[0].run
            for batch in batches
        }

    def _collect(self, flying: dict[Any, int]) -> Iterator[Result]:
        """Whatever has finished, and only then any fault."""
        finished = [future for future in flying if future.status == "finished"]
        answers = []
        if not finished:
            time.sleep(POLL)
        else:
            # If a worker dies with its results, they are flown again, and fetched then.
            with suppress(TimeoutError):
                answers = self._call(self._client.gather, CONNECTING, finished, errors="skip")
        if len(answers) == len(finished):
            for future, (results, _) in zip(finished, answers, strict=True):
                del flying[future]
                for result in pickle.loads(results) if results else ():
                    self._flown += 1
                    self._seconds += result.metrics.get("run_seconds", BATCH_SECONDS)
                    yield result
        if faults := [fault for _, fault in answers if fault]:
            raise SetupError(faults[0])
        for future, run in flying.items():
            if future.status == "cancelled":
                raise CancelledError
            if future.status == "error":
                raise SetupError(_failure(future.exception(), run))

    def _require_workers(self, seconds: float) -> None:
        """After so many without any."""
        if self._had_workers and seconds > NEXT_WORKER:
            raise SetupError(
                f"Every Dask worker has gone, and none has joined for {NEXT_WORKER:g} s. Look in "
                "their logs for the cause, such as a limit on memory or time, and start them again."
            )
        if seconds > FIRST_WORKER:
            raise SetupError(f"No Dask worker has joined {self._address} in {seconds:,.0f} s.")
        if seconds > WORTH_SAYING and not (self._had_workers or self._told):
            self._told = True
            warnings.warn(f"Waiting for a Dask worker to join {self._address}.", stacklevel=2)

    def _call(self, method: Callable[..., Any], seconds: float, *args: Any, **options: Any) -> Any:
        """A method of the client, with a deadline that it lacks by itself."""

        async def call() -> Any:
            return await method(*args, **options, asynchronous=True)

        if self._client.status != "running":
            raise CancelledError
        return self._client.sync(call, callback_timeout=seconds)

    @contextmanager
    def _watching_the_scheduler(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            # Dask has many errors for a scheduler that has gone, and some of them are bare.
            if not isinstance(error, OSError | CancelledError) and self._client.status == "running":
                raise
            raise SetupError(
                f"The Dask scheduler at {self._address} was lost, or restarted. Start it again."
            ) from error

    def close(self) -> None:
        """End the campaign's processes on every worker that can still be reached."""
        with suppress(Exception):
            self._call(
                self._client.run, CONNECTING, self._fly, *self._arguments, None, on_error="ignore"
            )
        with suppress(Exception):
            self._client.close(timeout=CONNECTING)
        for log in _LOGS:
            log.removeFilter(_has_no_traceback)


def _has_no_traceback(record: logging.LogRecord) -> bool:
    """Dask logs one for a scheduler that has gone, which has a message of its own here."""
    return record.exc_info is None


def _failure(error: BaseException, run: int) -> str:
    from distributed import KilledWorker

    if isinstance(error, KilledWorker):
        return (
            f"Dask workers kept dying while they had run {run}, and the last was "
            f"{error.last_worker.address}. Look in their logs for the cause, such as a limit on "
            "memory."
        )
    return (
        f"Dask could not fly run {run}: {type(error).__name__}: {error}. Check that its scheduler "
        "and workers have the same Python and Dask as this machine."
    )
