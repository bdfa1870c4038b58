"""The lock that lets one process at a time write to a folder."""

import errno
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from filelock import FileLock, SoftFileLock, Timeout

from simlab.support.errors import InputError

LOCK, MARKER = ".lock", ".lock-owner"
_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the folder's lock. The operating system releases it however the process ends.

    On a file system without `flock`, the lock is a file that names its process. One that a killed
    process left is taken over only on the same machine.
    """
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        try:
            _acquire(stack, folder)
        except Timeout as error:
            raise InputError(
                f"Another process is writing to {folder}. Wait for it, or choose another --out. If "
                f"none is, on any machine, delete {error.lock_file}: a killed process can leave it "
                "on a file system without locks."
            ) from error
        yield


def _acquire(stack: ExitStack, folder: Path) -> None:
    try:
        stack.enter_context(FileLock(folder / LOCK, timeout=0))
    except (OSError, NotImplementedError) as error:
        if isinstance(error, OSError) and error.errno not in _NO_FLOCK:
            raise
        stack.enter_context(SoftFileLock(folder / MARKER, timeout=0))
