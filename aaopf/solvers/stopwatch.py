"""Time the solves of a block of code, and stop them at a limit that they share."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from math import inf
from time import perf_counter

from aaopf.errors import AaopfError


class OutOfTimeError(AaopfError):
    def __init__(self, message: str = "time limit reached") -> None:
        super().__init__(message)


class Stopwatch:
    def __init__(self, limit: float) -> None:
        self.limit, self._started = limit, perf_counter()

    @property
    def seconds(self) -> float:
        return perf_counter() - self._started

    def leave_out(self, seconds: float) -> None:
        """Time that is not the solver's, such as Pyomo's to write its input."""
        self._started += seconds


_current: ContextVar[Stopwatch | None] = ContextVar("stopwatch", default=None)


@contextmanager
def timed(limit: float = inf) -> Iterator[Stopwatch]:
    before = _current.set(watch := Stopwatch(limit))
    try:
        yield watch
    finally:
        _current.reset(before)


def current() -> Stopwatch:
    return _current.get() or Stopwatch(inf)


def seconds_left() -> float:
    """Raises OutOfTimeError if there are none."""
    watch = _current.get()
    left = watch.limit - watch.seconds if watch else inf
    if left <= 0:
        raise OutOfTimeError
    return left
