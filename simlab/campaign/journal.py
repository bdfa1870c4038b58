"""The record of finished runs, from which every result file is made.

It is an SQLite database, so each run is on disk whole or not at all. While it is being written it
has a write-ahead log, so that no reader holds up the writer. At rest it is one plain file.
"""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, NamedTuple
from urllib.request import pathname2url

from simlab.campaign.task import Result

# Histories are kept for the first runs, which are a fair sample, and for the first failures after.
FIRST_RUNS, FIRST_FAILURES = 150, 50
AT_A_TIME = 1000  # entries in one read, which would otherwise hold its lock for a minute


class Entry(NamedTuple):
    run: int
    success: bool
    outcome: str
    reason: str
    metrics: dict[str, float]
    values: dict[str, Any]
    libraries: str = ""  # the versions that it was flown with; older journals lack them


class Journal:
    def __init__(self, path: Path, writes: bool = True) -> None:
        self._writes = writes
        if not writes:
            # The log's index is shared memory, which a reader on another machine must not write to.
            is_live = path.with_name(f"{path.name}-shm").exists()
            mode = "ro&readonly_shm=1" if is_live else "rw"  # "rw" can undo a write cut short
            uri = f"file:{pathname2url(str(path.absolute()))}?mode={mode}"
            self._database = sqlite3.connect(uri, timeout=60, uri=True)
            return
        self._database = sqlite3.connect(path, timeout=60)
        if self._database.execute("PRAGMA journal_mode = WAL").fetchone() == ("wal",):
            # No run then waits for the disk. A power cut may cost the last few, but no more.
            self._database.execute("PRAGMA synchronous = NORMAL")
        with self._database as database:
            database.execute(
                "CREATE TABLE IF NOT EXISTS runs (run INTEGER PRIMARY KEY, entry TEXT)"
            )
            database.execute(
                "CREATE TABLE IF NOT EXISTS histories (run INTEGER PRIMARY KEY, rows BLOB)"
            )

    def add(self, result: Result, success: bool, values: dict[str, Any]) -> None:
        ending = result.outcome, result.reason
        entry = Entry(result.run, success, *ending, result.metrics, values, result.libraries)
        with self._database as database:
            database.execute(
                "INSERT INTO runs VALUES (?, ?)", (result.run, json.dumps(entry._asdict()))
            )
            if result.history and (result.run < FIRST_RUNS or not success):
                database.execute(
                    "INSERT INTO histories VALUES (?, ?)", (result.run, result.history)
                )
                database.execute(
                    "DELETE FROM histories WHERE run IN "
                    "(SELECT run FROM histories WHERE run >= ? ORDER BY run LIMIT -1 OFFSET ?)",
                    (FIRST_RUNS, FIRST_FAILURES),
                )

    def finished(self) -> list[int]:
        return [run for (run,) in self._rows("SELECT run FROM runs ORDER BY run")]

    def entries(self) -> Iterator[Entry]:
        query, last = "SELECT run, entry FROM runs WHERE run > ? ORDER BY run LIMIT ?", -1
        while rows := self._rows(query, last, AT_A_TIME):
            yield from (Entry(**json.loads(text)) for _, text in rows)
            last = rows[-1][0]

    def histories(self) -> dict[int, bytes]:
        return dict(self._rows("SELECT run, rows FROM histories ORDER BY run"))

    def _rows(self, query: str, *values: int) -> list[Any]:
        """A campaign that has only just begun has no tables yet."""
        tables = self._database.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]
        return self._database.execute(query, values).fetchall() if tables >= 2 else []

    def close(self) -> None:
        with closing(self._database), suppress(sqlite3.Error):
            if self._writes:  # it keeps its log if anyone is reading
                self._database.execute("PRAGMA busy_timeout = 0")
                self._database.execute("PRAGMA journal_mode = DELETE")
