"""Worker processes on this machine."""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from itertools import islice
from multiprocessing.context import SpawnContext, SpawnProcess
from types import ModuleType
from typing import Any, Self

from threadpoolctl import threadpool_limits

from aaopf.errors import AaopfError
from aaopf.solvers.counts import SolveCounts, with_counts, without_counts
from aaopf.workers.executor import AHEAD, Answer, Item

_context: Any = None  # in a worker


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
        method = multiprocessing.get_context("fork") if sys.platform == "linux" else _Spawning()
        self._count, self._others = count, set(multiprocessing.active_children())
        self._pool, self._beside = (
            ProcessPoolExecutor(size, method, _start_worker, (context,)) for size in (count, 1)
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
        waiting, futures = enumerate(items), dict[Future[tuple[Answer, SolveCounts]], int]()
        while True:
            due = islice(waiting, AHEAD * self._count - len(futures))
            futures |= {_submit(self._pool, task, item): k for k, item in due}
            if not futures:
                return
            future = min(wait(futures, return_when=FIRST_COMPLETED).done, key=futures.__getitem__)
            yield futures.pop(future), without_counts(future.result())

    def begin(self, task: Callable[[Any, Item], Answer], item: Item) -> Callable[[], Answer]:
        future = _submit(self._beside, task, item)
        return lambda: without_counts(future.result())


def _submit(
    pool: ProcessPoolExecutor, task: Callable[[Any, Item], Answer], item: Item
) -> Future[tuple[Answer, SolveCounts]]:
    """The pool would pickle the item in a thread, while this one may fill its cached properties."""
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of forking
        return pool.submit(_run, task, pickle.dumps(item, pickle.HIGHEST_PROTOCOL))


def _start_worker(context: Any) -> None:
    global _context
    _context = context
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent handles Ctrl-C
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threadpool_limits(1)
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


def _run(task: Callable[[Any, Any], Answer], item: bytes) -> tuple[Answer, SolveCounts]:
    return with_counts(task, _context, pickle.loads(item))
