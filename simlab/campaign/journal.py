"""The record of finished runs, from which every result file is made.

It is an SQLite database, so each run is on disk whole or not at all.
"""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, NamedTuple

from simlab.campaign.task import Result

# Histories are kept for the first runs, which are a fair sample, and for the first failures after.
FIRST_RUNS, FIRST_FAILURES = 150, 50


class Entry(NamedTuple):
    run: int
    success: bool
    outcome: str
    reason: str
    metrics: dict[str, float]
    values: dict[str, Any]


class Journal:
    def __init__(self, path: Path) -> None:
        self._database = sqlite3.connect(path, timeout=60)
        # Keeping the rollback file is as safe as making and deleting one for each run, and quicker.
        self._database.execute("PRAGMA journal_mode = PERSIST")
        with self._database as database:
            database.execute(
                "CREATE TABLE IF NOT EXISTS runs (run INTEGER PRIMARY KEY, entry TEXT)"
            )
            database.execute(
                "CREATE TABLE IF NOT EXISTS histories (run INTEGER PRIMARY KEY, rows BLOB)"
            )

    def add(self, result: Result, success: bool, values: dict[str, Any]) -> None:
        entry = Entry(result.run, success, result.outcome, result.reason, result.metrics, values)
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
        return [run for (run,) in self._database.execute("SELECT run FROM runs ORDER BY run")]

    def entries(self) -> Iterator[Entry]:
        for (text,) in self._database.execute("SELECT entry FROM runs ORDER BY run"):
            yield Entry(**json.loads(text))

    def histories(self) -> dict[int, bytes]:
        return dict(self._database.execute("SELECT run, rows FROM histories ORDER BY run"))

    def close(self) -> None:
        with closing(self._database), suppress(sqlite3.Error):
            self._database.execute("PRAGMA journal_mode = DELETE")  # which removes that file
