"""One writer at a time in a folder. The system frees the lock of a process that is killed."""

import errno
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_NAME = ".aaopf-lock"
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL)


@contextmanager
def locked(folder: Path) -> Iterator[bool]:
    """Waits for other writers. Gives False on a file system that has no locks."""
    from filelock import FileLock  # only now: a job that writes nothing has no need of it

    path, held = folder / _NAME, True
    lock = FileLock(path, fallback_to_soft=False)  # a soft lock outlives a killed process
    try:
        lock.acquire()
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
        held = False
    try:
        yield held
    finally:
        # On Windows filelock removes the file. Elsewhere it rejects a lock on a removed file, so
        # that removing it before the release cannot let two writers in.
        if sys.platform != "win32" or not held:
            with suppress(OSError):
                path.unlink()
        lock.release()
