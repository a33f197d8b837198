"""One writer at a time in a folder. The system frees the lock of a process that is killed."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

_NAME = ".aaopf-lock"


@contextmanager
def locked(folder: Path) -> Iterator[bool]:
    """Waits for other writers. Gives False on a file system that has no locks."""
    path = folder / _NAME
    while True:
        with path.open("ab") as file:
            held = _wait_for(file.fileno())
            if held and not _is_at(path, file.fileno()):
                continue  # the writer before us removed it, so others will not find this one
            try:
                yield held
            finally:
                _release(path, file)
            return


def _is_at(path: Path, descriptor: int) -> bool:
    try:
        return os.path.samestat(path.stat(), os.fstat(descriptor))
    except FileNotFoundError:
        return False


if sys.platform == "win32":
    import msvcrt

    def _wait_for(descriptor: int) -> bool:
        while True:
            try:
                msvcrt.locking(descriptor, msvcrt.LK_LOCK, 1)
                return True
            except OSError as error:
                if error.errno != errno.EDEADLOCK:  # which only says that ten seconds have passed
                    return False

    def _release(path: Path, file: BinaryIO) -> None:
        with suppress(OSError):
            msvcrt.locking(file.fileno(), msvcrt.LK_UNLCK, 1)
        file.close()
        with suppress(OSError):  # it stays while another writer has it open
            path.unlink()

else:
    import fcntl

    def _wait_for(descriptor: int) -> bool:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        except OSError:
            return False
        return True

    def _release(path: Path, file: BinaryIO) -> None:
        with suppress(OSError):
            path.unlink()
        with suppress(OSError):  # closing would not free it while a forked worker shares the file
            fcntl.flock(file.fileno(), fcntl.LOCK_UN)
