"""Flights for a study, each kept under a digest of all that it was flown with.

A study asks for the same flights whenever it is given the same question. So one that was cut short
finds them here and goes on, and none can be given a flight of another scenario or of other code.
"""

import hashlib
import json
import sqlite3
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from itertools import islice
from pathlib import Path

from simlab._version import __version__
from simlab.campaign import folder as folders
from simlab.campaign.dispatch import Dispatcher, dispatcher_for
from simlab.campaign.own_code import OwnCode
from simlab.campaign.task import Result, Task, Tasks
from simlab.errors import InputError
from simlab.scenario import Scenario
from simlab.storage import FORMAT_VERSION, require_known_format, write_bytes

Progress = Callable[[int, int], None]  # the runs finished, and the runs planned

FLIGHTS = "flights.sqlite"
AT_A_TIME = 2000  # tasks in memory


class Study:
    def __init__(
        self, dispatcher: Dispatcher, code: OwnCode, kept: sqlite3.Connection, told: Progress | None
    ) -> None:
        self._dispatcher, self._kept, self._progress = dispatcher, kept, told
        self._code = __version__.split(".")[:2], code.digests
        self.flights = self._expected = 0

    def expect(self, more: int) -> None:
        """For the progress bar."""
        self._expected = self.flights + more

    def results(self, tasks: Iterable[Task]) -> Iterator[Result]:
        """In the order of the tasks, and without their histories."""
        waiting = iter(tasks)
        while batch := list(islice(waiting, AT_A_TIME)):
            yield from self._batch(batch)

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
                    row = key, json.dumps(result[1:4])
                    database.execute("INSERT OR REPLACE INTO flights VALUES (?, ?)", row)
                self._count(1)
        return [found[key]._replace(run=task.run) for key, task in zip(keys, tasks, strict=True)]

    def _lookup(self, key: bytes) -> Result | None:
        row = self._kept.execute("SELECT result FROM flights WHERE key = ?", (key,)).fetchone()
        return Result(0, *json.loads(row[0])) if row else None

    def _count(self, more: int) -> None:
        self.flights += more
        if self._progress:
            self._progress(self.flights, self._expected)


def tasks_of(scenario: Scenario) -> Tasks:
    """They do not change with the number of runs, so a larger study reuses a smaller one's."""
    campaign = scenario.campaign.model_copy(update={"runs": 1})
    return Tasks(scenario.model_copy(update={"campaign": campaign}))


@contextmanager
def kept_flights(folder: Path | None) -> Iterator[sqlite3.Connection]:
    """Without a folder, they are kept only while it lasts."""
    path = folder / FLIGHTS if folder else ":memory:"
    try:
        with closing(sqlite3.connect(path)) as database:
            database.execute("PRAGMA journal_mode = WAL")
            database.execute("PRAGMA synchronous = NORMAL")
            database.execute("CREATE TABLE IF NOT EXISTS flights (key BLOB PRIMARY KEY, result)")
            yield database
    except sqlite3.OperationalError as error:
        raise OSError(f"{path}: {error}") from error
    except sqlite3.DatabaseError as error:
        raise InputError(f"{path} is damaged ({error}). Delete it to fly again.") from error


@contextmanager
def opened_study(
    code: OwnCode,
    folder: Path | None,
    jobs: int | None,
    scheduler: str | None,
    progress: Progress | None,
    subject: tuple[str, Scenario] | None = None,
) -> Iterator[Study]:
    """With a `subject`, the kind of study and its scenario, the folder is for that alone."""
    with ExitStack() as stack:
        if folder and subject:
            _require_fit(folder, *subject)
        dispatcher = stack.enter_context(closing(dispatcher_for(code, jobs, scheduler)))
        if folder:
            stack.enter_context(folders.locked(folder))
        if folder and subject:
            kind, scenario = subject[0], subject[1].model_dump(mode="json", exclude_none=True)
            about = {"format_version": FORMAT_VERSION, "kind": kind, "scenario": scenario}
            write_bytes(folder / folders.SUBJECT, json.dumps(about, indent=1).encode())
        yield Study(dispatcher, code, stack.enter_context(kept_flights(folder)), progress)


def _require_fit(folder: Path, kind: str, scenario: Scenario) -> None:
    path = folder / folders.SUBJECT
    if not path.exists():
        folders.require_unused(folder, (folders.MANIFEST, f"{kind}.nc", f"{kind}.html"))
        return
    try:
        about = json.loads(path.read_bytes())
        require_known_format(about["format_version"], path)
        held, its_kind = Scenario.model_validate(about["scenario"]), about["kind"]
    except InputError:
        raise
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged. Restore it, or choose another --out.") from error
    if its_kind != kind:
        raise InputError(f"{folder} holds the results of simlab {its_kind}. Choose another --out.")
    folders.require_same_scenario(folder, held, scenario)
