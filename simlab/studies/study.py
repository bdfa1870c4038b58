"""Flights for a study, each kept under a digest of all that it was flown with.

A study asks for the same flights whenever it is given the same question. So one that was cut short
finds them here and goes on, and none can be given a flight of another scenario or of other code.
"""

import hashlib
import json
import sqlite3
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from itertools import islice
from pathlib import Path

from simlab._version import __version__
from simlab.campaign.answers import Result, first_internal_error
from simlab.campaign.database import naming_errors, require_sound
from simlab.campaign.dispatch import Dispatcher, dispatcher_for
from simlab.campaign.locking import locked
from simlab.campaign.own_code import OwnCode
from simlab.flight.runs import Task, Tasks
from simlab.scenario import Scenario
from simlab.studies.folder import Subject, claim, require_fit

Progress = Callable[[int, int], None]  # the runs finished, and the runs planned

FLIGHTS = "flights.sqlite"
AT_A_TIME = 2000  # tasks in memory


class Study:
    """Flies tasks for a study, and keeps each result so that the study can resume."""

    def __init__(
        self, dispatcher: Dispatcher, code: OwnCode, kept: sqlite3.Connection, told: Progress | None
    ) -> None:
        self._dispatcher, self._kept, self._progress = dispatcher, kept, told
        self._code = __version__.split(".")[:2], code.digests
        self.flights = self._expected = 0
        self.internal_error = ""  # the reason of the first flight that met a fault in simlab

    def expect(self, more: int) -> None:
        """Tell the progress bar how many more flights are to come."""
        self._expected = self.flights + more

    def results(self, tasks: Iterable[Task]) -> Iterator[Result]:
        """Yield the results in the order of the tasks, and without their histories."""
        waiting = iter(tasks)
        while batch := list(islice(waiting, AT_A_TIME)):
            results = self._batch(batch)
            reasons = (each.reason for each in results)
            self.internal_error = self.internal_error or first_internal_error(reasons)
            yield from results

    def _batch(self, tasks: list[Task]) -> list[Result]:
        self._expected = max(self._expected, self.flights + len(tasks))
        keys = [hashlib.sha256(json.dumps([self._code, t[1:]]).encode()).digest() for t in tasks]
        found = {key: result for key in keys if (result := self._lookup(key))}
        lacking = {key: index for index, key in enumerate(keys) if key not in found}
        self._count(len(tasks) - len(lacking))
        numbered = [tasks[index]._replace(run=index) for index in lacking.values()]
        with closing(self._dispatcher.results(numbered)) as results:
            for result in results:
                key = keys[result.run]
                found[key] = result._replace(history=b"")
                with self._kept as database:
                    row = key, json.dumps([*result[1:4], _checksum(result)])
                    database.execute("INSERT OR REPLACE INTO flights VALUES (?, ?)", row)
                self._count(1)
        return [found[key]._replace(run=task.run) for key, task in zip(keys, tasks, strict=True)]

    def _lookup(self, key: bytes) -> Result | None:
        """Return a kept flight, or None if it is absent or damaged. Older ones have no checksum."""
        query = "SELECT CAST(result AS BLOB) FROM flights WHERE key = ?"
        for (text,) in self._kept.execute(query, (key,)).fetchall():
            with suppress(ValueError, TypeError):
                outcome, reason, metrics, *checksum = json.loads(text)
                result = Result(0, outcome, reason, metrics)
                if checksum in ([], [_checksum(result)]):
                    return result
        return None

    def _count(self, more: int) -> None:
        self.flights += more
        if self._progress:
            self._progress(self.flights, self._expected)


def _checksum(result: Result) -> int:
    return zlib.crc32(json.dumps(result[1:4]).encode())


def tasks_of(scenario: Scenario) -> Tasks:
    """Return what makes a study's tasks.

    They do not change with the number of runs, so a larger study reuses a smaller one's.
    """
    campaign = scenario.campaign.model_copy(update={"runs": 1})
    return Tasks(scenario.model_copy(update={"campaign": campaign}))


@contextmanager
def kept_flights(folder: Path | None) -> Iterator[sqlite3.Connection]:
    """Open a folder's database of flights. Without a folder, they are kept only while this
    lasts."""
    path = folder / FLIGHTS if folder else Path(":memory:")
    remedy = "Delete it, and the same command flies its flights again. No result file needs it."
    with naming_errors(path, remedy), closing(sqlite3.connect(path)) as database:
        require_sound(database)
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("PRAGMA synchronous = NORMAL")
        database.execute("CREATE TABLE IF NOT EXISTS flights (key BLOB PRIMARY KEY, result)")
        yield database


@contextmanager
def opened_study(
    code: OwnCode,
    folder: Path | None,
    jobs: int | None,
    scheduler: str | None,
    progress: Progress | None,
    subject: Subject | None = None,
) -> Iterator[Study]:
    """Open a study and its workers. With a `subject`, a folder that holds another study is
    refused."""
    with ExitStack() as stack:
        if folder and subject:
            require_fit(folder, subject)
        dispatcher = stack.enter_context(closing(dispatcher_for(code, jobs, scheduler)))
        if folder:
            stack.enter_context(locked(folder))
        if folder and subject:
            claim(folder, subject)
        yield Study(dispatcher, code, stack.enter_context(kept_flights(folder)), progress)
