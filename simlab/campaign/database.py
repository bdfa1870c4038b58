"""What the journal and a study's kept flights share: opening SQLite, and telling damage."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePath
from urllib.parse import quote

from simlab.support.errors import Damaged

# SQLITE_ERROR is a missing table or column, which with fixed queries means a damaged schema.
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)
_PRIMARY_CODE = 0xFF  # the part of an extended result code


def uri_of(path: PurePath) -> str:
    """Return the URI of an absolute path. SQLite refuses one that names a host, so the server of a
    Windows network path stays in the path, as in file:////server/share."""
    text = path.as_posix()
    return "file://" + quote(os.fsencode(text if text.startswith("/") else f"/{text}"), safe="/:")


@contextmanager
def naming_errors(path: Path, remedy: str) -> Iterator[None]:
    """Raise SQLite's errors with the file's name: as `Damaged`, or as an `OSError` if the fault is
    the machine's, such as a full disk."""
    try:
        yield
    except sqlite3.DatabaseError as error:
        code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & _PRIMARY_CODE
        if isinstance(error, sqlite3.OperationalError) and code not in _DAMAGE:
            raise OSError(f"{path}: {error}") from error
        raise Damaged(f"{path} is damaged ({str(error)[:100]}). {remedy}") from error


def require_sound(database: sqlite3.Connection) -> None:
    """Raise `sqlite3.DatabaseError` unless the schema and the pages of a database are in order."""
    try:
        (finding,) = database.execute("PRAGMA quick_check(1)").fetchone()
    except UnicodeDecodeError as error:  # SQLite's message quotes the damaged schema
        raise sqlite3.DatabaseError("malformed database schema") from error
    if finding != "ok":
        raise sqlite3.DatabaseError(finding.splitlines()[-1])
