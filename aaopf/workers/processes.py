"""Worker processes on this machine."""

import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from itertools import islice
from multiprocessing.context import SpawnContext, SpawnProcess
from types import ModuleType
from typing import Any, Self

from threadpoolctl import threadpool_limits

from aaopf.errors import AaopfError
from aaopf.solvers.counts import with_counts, without_counts
from aaopf.workers.executor import AHEAD, Answer, Item
from aaopf.workers.shared import Sent, Slots

_MOST_SLOTS = 16
_context: Any = None  # these two are a worker's
_slots: Slots


class _Spawned(SpawnProcess):
    """A fresh interpreter that does not run the caller's script again, so that it needs no guard.

    Python would run it to find what the script defines, but every task is a function of aaopf's.
    """

    _hiding = threading.Lock()

    def start(self) -> None:
        with self._hiding:
            script, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
            try:
                super().start()
            finally:
                sys.modules["__main__"] = script


class _Spawning(SpawnContext):
    Process = _Spawned


class Processes:
    """Workers start with the first task. On Linux they fork, and inherit what is built by then.

    A task that is begun has one more process, so that it fills the time in which workers wait.
    """

    def __init__(self, context: Any, count: int) -> None:
        forks = sys.platform == "linux"
        method = multiprocessing.get_context("fork") if forks else _Spawning()
        self._slots = Slots(min(AHEAD * count, _MOST_SLOTS) if forks else 0)
        self._count, self._others = count, set(multiprocessing.active_children())
        self._pool, self._beside = (
            ProcessPoolExecutor(size, method, _start_worker, (context, self._slots))
            for size in (count, 1)
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is not None:  # do not wait for solves that nobody will read
            for worker in set(multiprocessing.active_children()) - self._others:
                worker.kill()
        for pool in (self._pool, self._beside):
            pool.shutdown(wait=True, cancel_futures=True)
        if kind is BrokenProcessPool:
            raise AaopfError(
                "a worker process died, perhaps for lack of memory. No results were written. "
                "Try again with fewer --workers."
            )

    def run(
        self, task: Callable[[Any, Item], Answer], items: Sequence[Item]
    ) -> Iterator[tuple[int, Answer]]:
        waiting, futures = enumerate(items), dict[Future[Sent], tuple[int, int | None]]()
        while True:
            for position, item in islice(waiting, AHEAD * self._count - len(futures)):
                slot = self._slots.reserve()
                futures[self._submit(self._pool, task, item, slot)] = position, slot
            if not futures:
                return
            future = min(wait(futures, return_when=FIRST_COMPLETED).done, key=futures.__getitem__)
            position, slot = futures.pop(future)
            yield position, self._answer(future, slot)

    def begin(self, task: Callable[[Any, Item], Answer], item: Item) -> Callable[[], Answer]:
        return partial(self._answer, self._submit(self._beside, task, item, None), None)

    def _submit(
        self, pool: ProcessPoolExecutor, task: Callable[..., Any], item: object, slot: int | None
    ) -> Future[Sent]:
        """The pool would pickle the item in a thread, while this one may fill its caches."""
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of forking
            return pool.submit(_run, task, slot, self._slots.put(slot, item))

    def _answer(self, future: Future[Sent], slot: int | None) -> Any:
        counted = self._slots.get(slot, future.result())
        self._slots.release(slot)
        return without_counts(counted)


def _start_worker(context: Any, slots: Slots) -> None:
    global _context, _slots
    _context, _slots = context, slots
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent handles Ctrl-C
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threadpool_limits(1)
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


def _run(task: Callable[..., Any], slot: int | None, item: Sent) -> Sent:
    return _slots.put(slot, with_counts(task, _context, _slots.get(slot, item)))
