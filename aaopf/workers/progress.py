"""Progress on standard error: a bar on a terminal, and in a log a line now and then."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from time import monotonic

_PATIENCE_S, _EVERY_S = 10, 60
_quiet = ContextVar("quiet", default=False)


@contextmanager
def quiet() -> Iterator[None]:
    """Draw nothing for the steps of a task, when a bar already counts such tasks."""
    before = _quiet.set(True)
    try:
        yield
    finally:
        _quiet.reset(before)


def _drawing() -> bool:
    return sys.stderr.isatty() and not _quiet.get()


@contextmanager
def progress(
    label: str, total: int | None = None, done: int = 0, unit: str = "OPF"
) -> Iterator[Callable[[int], object]]:
    """Yields a function that takes the number of further units done."""
    if not _drawing():
        due = monotonic() + _EVERY_S

        def count(more: int) -> None:
            nonlocal done, due
            done += more
            if total and monotonic() > due and not _quiet.get():
                print(f"{label}: {done} of {total} {unit}s", file=sys.stderr, flush=True)
                due = monotonic() + _EVERY_S

        yield count
        return
    from tqdm import tqdm

    tqdm.monitor_interval = 0  # its thread would be running when workers are forked
    with tqdm(desc=label, total=total, initial=done, unit=f" {unit}", leave=False) as bar:
        yield bar.update


@contextmanager
def activity(label: str) -> Iterator[None]:
    """Name a step that has nothing to count."""
    shown = _drawing()
    if shown:
        print(f"{label}...", end="\r", file=sys.stderr, flush=True)
    try:
        yield
    finally:
        if shown:
            print(" " * (len(label) + 3), end="\r", file=sys.stderr, flush=True)


class Reporter:
    """Prints a line for each step of long work. In a log, only once the work has proved long."""

    def __init__(self) -> None:
        self._due = monotonic() + _PATIENCE_S

    def __call__(self, line: str) -> None:
        if _drawing() or (monotonic() > self._due and not _quiet.get()):
            print(line, file=sys.stderr, flush=True)
