"""The one interface behind which tasks run."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, Protocol, TypeVar

Item = TypeVar("Item")
Answer = TypeVar("Answer")
AHEAD = 4  # tasks that are handed over for each worker, before their answers are taken


class Executor(Protocol):
    """Runs `task(context, item)`. Each worker gets the context once, and keeps it.

    An answer must depend on its item alone, and not on what the worker did before.
    """

    def run(
        self, task: Callable[[Any, Item], Answer], items: Sequence[Item]
    ) -> Iterator[tuple[int, Answer]]:
        """Each item's position and answer, in the order that they finish."""

    def begin(self, task: Callable[[Any, Item], Answer], item: Item) -> Callable[[], Answer]:
        """A task that may run beside later ones. Call what is returned for its answer."""


class InProcess:
    def __init__(self, context: Any) -> None:
        self._context = context

    def run(
        self, task: Callable[[Any, Item], Answer], items: Sequence[Item]
    ) -> Iterator[tuple[int, Answer]]:
        for position, item in enumerate(items):
            yield position, task(self._context, item)

    def begin(self, task: Callable[[Any, Item], Answer], item: Item) -> Callable[[], Answer]:
        return partial(task, self._context, item)


def in_order(
    executor: Executor, task: Callable[[Any, Item], Answer], items: Sequence[Item]
) -> Iterator[Answer]:
    """The answers in the order of the items, each as soon as those before it are in."""
    waiting, due = {}, 0
    for position, answer in executor.run(task, items):
        waiting[position] = answer
        while due in waiting:
            yield waiting.pop(due)
            due += 1
