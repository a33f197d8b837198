"""The failures that a user can act on. The command line prints each as one message."""

import errno
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class AaopfError(Exception):
    """Base of every error that aaopf raises on purpose."""

    exit_status = 1


class InputError(AaopfError):
    """A file, an option or an edited model is wrong, or a requested tool is not usable."""

    exit_status = 2

    @classmethod
    def at(cls, file: object, line: int | None, cause: str) -> "InputError":
        return cls(f"{file}, line {line}: {cause}" if line else f"{file}: {cause}")


class ComponentError(Exception):
    """A component of a built model cannot be used. Its caller knows the file, and reports it."""

    def __init__(self, component: Any, cause: str) -> None:
        super().__init__(f"{component.name} {cause}")
        self.component: str = component.parent_component().local_name


class NoSolutionError(AaopfError):
    """The OPF at the centre, or a stage that the intervals need, was not solved."""

    exit_status = 3


def is_disk_full(error: BaseException) -> bool:
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def silenced(logger_name: str) -> Iterator[None]:
    """Keep a library from logging a failure that is reported as one of these."""
    logger = logging.getLogger(logger_name)
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)
