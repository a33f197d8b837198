"""The choice among the executors."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from aaopf.workers.executor import Executor, InProcess


@contextmanager
def open_executor(context: Any, workers: int, scheduler: str | None) -> Iterator[Executor]:
    if scheduler:
        from aaopf.workers.cluster import Cluster

        with Cluster(context, scheduler) as cluster:
            yield cluster
    elif workers > 1:
        from aaopf.workers.processes import Processes

        with Processes(context, workers) as processes:
            yield processes
    else:
        yield InProcess(context)
