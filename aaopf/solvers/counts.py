"""Count the solves that each solver does, with the same result on any number of workers."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, TypeVar

Answer = TypeVar("Answer")
OWN_METHOD = "aaopf"  # the name under which interior.py is counted


@dataclass
class SolveCounts:
    own: Counter[str] = field(default_factory=Counter)
    shared: dict[Hashable, Counter[str]] = field(default_factory=dict)  # see `counted_once`

    def add(self, other: "SolveCounts") -> None:
        self.own += other.own
        self.shared |= other.shared

    def by_solver(self) -> dict[str, int]:
        return dict(sorted(sum(self.shared.values(), self.own).items()))


_current: ContextVar[SolveCounts | None] = ContextVar("solve_counts", default=None)


def count_solve(solver: str) -> None:
    add_counts(SolveCounts(Counter([solver])))


def add_counts(counts: SolveCounts) -> None:
    if (current := _current.get()) is not None:
        current.add(counts)


@contextmanager
def counting(counts: SolveCounts | None = None) -> Iterator[SolveCounts]:
    """Count the solves of a block here, and not in any enclosing one."""
    counts = counts or SolveCounts()
    before = _current.set(counts)
    try:
        yield counts
    finally:
        _current.reset(before)


@contextmanager
def counted_once(key: Hashable) -> Iterator[None]:
    """For solves that each worker repeats to fill its cache. The key names their result."""
    with counting() as counts:
        yield
    add_counts(SolveCounts(shared={**counts.shared, key: counts.own}))


def with_counts(task: Callable[..., Answer], *arguments: Any) -> tuple[Answer, SolveCounts]:
    """Run a task on a worker. The caller passes the pair to `without_counts`."""
    with counting() as counts:
        return task(*arguments), counts


def without_counts(returned: tuple[Answer, SolveCounts]) -> Answer:
    add_counts(returned[1])
    return returned[0]
