"""The record of finished runs, from which every result file is made.

It is an SQLite database, so each run is on disk whole or not at all. While it is being written it
has a write-ahead log, so that no reader holds up the writer. At rest it is one plain file.
SQLite does not notice a changed byte within a row, so each row has a checksum.
"""

import json
import sqlite3
import zlib
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from simlab.campaign.answers import Result
from simlab.campaign.database import naming_errors, require_sound, uri_of

JOURNAL = "journal.sqlite"
# Histories are kept for the first runs, which are a fair sample, and for the first failures after.
FIRST_RUNS, FIRST_FAILURES = 150, 50
AT_A_TIME = 1000  # entries in one read, which would otherwise hold its lock for a minute


class Entry(NamedTuple):
    """One finished run, as the journal keeps it."""

    run: int
    success: bool
    outcome: str
    reason: str
    metrics: dict[str, float]
    values: dict[str, Any]
    libraries: str = ""  # the versions that it was flown with; older journals lack them


class Journal:
    """The SQLite file that keeps each run of a campaign as soon as it finishes."""

    def __init__(self, path: Path | str, writes: bool = True) -> None:
        self._writes = writes
        if not writes:
            path = Path(path)
            # The log's index is shared memory, which a reader on another machine must not write to.
            is_live = path.with_name(f"{path.name}-shm").exists()
            mode = "ro&readonly_shm=1" if is_live else "rw"  # "rw" can undo a write cut short
            uri = f"{uri_of(path.absolute())}?mode={mode}"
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
            database.execute(
                "CREATE TABLE IF NOT EXISTS checksums (run INTEGER PRIMARY KEY, of_entry, of_rows)"
            )

    def add(self, result: Result, success: bool, values: dict[str, Any]) -> None:
        """Keep a finished run, with its draws."""
        ending = result.outcome, result.reason
        entry = Entry(result.run, success, *ending, result.metrics, values, result.libraries)
        self.add_entry(entry, result.history)

    def add_entry(self, entry: Entry, history: bytes) -> None:
        """Keep an entry and its history, each with a checksum."""
        text = json.dumps(entry._asdict())
        checksums = zlib.crc32(text.encode()), zlib.crc32(history)
        with self._database as database:
            database.execute("INSERT INTO runs VALUES (?, ?)", (entry.run, text))
            database.execute("REPLACE INTO checksums VALUES (?, ?, ?)", (entry.run, *checksums))
            if history and (entry.run < FIRST_RUNS or not entry.success):
                database.execute("REPLACE INTO histories VALUES (?, ?)", (entry.run, history))
                database.execute(
                    "DELETE FROM histories WHERE run IN "
                    "(SELECT run FROM histories WHERE run >= ? ORDER BY run LIMIT -1 OFFSET ?)",
                    (FIRST_RUNS, FIRST_FAILURES),
                )

    def remove_hung(self, runs: Sequence[int]) -> None:
        """Remove runs that hung, which have no history, so that they are flown again."""
        with self._database as database:
            database.executemany("DELETE FROM runs WHERE run = ?", zip(runs))

    def finished(self) -> list[int]:
        """Return the numbers of the runs that it holds."""
        query = "SELECT run FROM runs ORDER BY run"
        return [run for (run,) in self._database.execute(query)] if self._has("runs") else []

    def entries(self) -> Iterator[Entry]:
        """Yield the runs that it holds, in order."""
        last = -1
        while rows := self._checked(
            "runs", "entry", "run > ? ORDER BY run LIMIT ?", last, AT_A_TIME
        ):
            yield from (_entry(*row) for row in rows)
            last = rows[-1][0]

    def histories(self) -> dict[int, bytes]:
        """Return the histories that it holds, by run."""
        return dict(self._checked("histories", "rows", "1 ORDER BY run"))

    def verify(self) -> None:
        """Raise `sqlite3.DatabaseError` if a page or a history is damaged, as `entries` does for
        an entry."""
        require_sound(self._database)
        self.histories()

    def salvage(self, planned: int) -> Iterator[tuple[Entry, bytes]]:
        """Yield each undamaged entry with any undamaged history. Runs are looked up one by one,
        since a scan would stop at the first damaged page."""
        self._database.execute("PRAGMA writable_schema = ON")  # reads a file that was cut short
        for run in range(planned):
            history = b""
            with suppress(sqlite3.DatabaseError, UnicodeDecodeError):
                history = dict(self._checked("histories", "rows", "run = ?", run)).get(run, b"")
            with suppress(sqlite3.DatabaseError, UnicodeDecodeError):
                for _, text in self._checked("runs", "entry", "run = ?", run):
                    yield _entry(run, text), history

    def _checked(self, table: str, column: str, where: str, *values: int) -> list[Any]:
        """Return the run and the content of some rows. Older rows have no checksum to check."""
        if not self._has(table):
            return []
        checksum, source = "NULL", table
        if self._has("checksums"):
            checksum, source = f"of_{column}", f"{table} LEFT JOIN checksums USING (run)"
        query = f"SELECT run, CAST({column} AS BLOB), {checksum} FROM {source} WHERE {where}"
        rows = self._database.execute(query, values).fetchall()
        for run, content, expected in rows:
            if content is None or expected not in (None, zlib.crc32(content)):
                raise sqlite3.DatabaseError(f"run {run} fails its checksum")
        return [row[:2] for row in rows]

    def _has(self, table: str) -> bool:
        """A campaign that has only just begun has no tables yet."""
        query = "SELECT 1 FROM sqlite_master WHERE name = ?"
        return self._database.execute(query, (table,)).fetchone() is not None

    def close(self) -> None:
        """Close the file."""
        with closing(self._database), suppress(sqlite3.Error):
            if self._writes:  # it keeps its log if anyone is reading
                self._database.execute("PRAGMA busy_timeout = 0")
                self._database.execute("PRAGMA journal_mode = DELETE")


def _entry(run: int, text: bytes) -> Entry:
    with suppress(ValueError, TypeError):
        if (entry := Entry(**json.loads(text))).run == run:
            return entry
    raise sqlite3.DatabaseError(f"run {run} cannot be read")


@contextmanager
def opened_journal(folder: Path, writes: bool = True) -> Iterator[Journal]:
    """Open a folder's journal. An error in it names the file and the remedy."""
    path, remedy = folder / JOURNAL, "The command that flew the campaign rebuilds it."
    with naming_errors(path, remedy), closing(Journal(path, writes)) as journal:
        yield journal
