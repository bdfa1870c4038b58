"""Paths as users write them."""

from contextlib import suppress
from pathlib import Path


def expanded(path: str | Path) -> Path:
    """Return a path with a leading ~ as the home folder. A shell does not do that in
    --out=~/plan.nc."""
    with suppress(RuntimeError, ValueError):  # no such user, so it is a name like any other
        return Path(path).expanduser()
    return Path(path)
