"""Workers of an existing Dask cluster, which need share no disk with this machine."""

import asyncio
import logging
import pickle
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any, Self

from threadpoolctl import threadpool_limits

from aaopf import __version__
from aaopf.errors import AaopfError, InputError
from aaopf.solvers.counts import with_counts, without_counts
from aaopf.workers.executor import AHEAD, Answer, InProcess, Item

try:
    import distributed
except ImportError as missing:
    raise InputError(
        '--scheduler needs the `dask` extra. Run `pip install ".[dask]"` in the aaopf folder.'
    ) from missing

_CONNECT_SECONDS = 5
_FETCH_SECONDS = 30
_NO_WORKER_SECONDS = 60
# Neither MUMPS nor a Pyomo instance can serve two threads of a worker at once.
_one_at_a_time = threading.Lock()


class _Context(distributed.WorkerPlugin):
    """Carries the context to each worker, including those that join or restart later."""

    def __init__(self, context: Any) -> None:
        self.packed, self.version = pickle.dumps(context), __version__
        self.context = None

    def get(self) -> Any:
        if __version__ != self.version:
            raise InputError(f"a worker has aaopf {__version__}; install {self.version} there")
        if self.context is None:
            self.context = pickle.loads(self.packed)
        return self.context


class Cluster:
    def __init__(self, context: Any, address: str) -> None:
        self._address, self._name = address, f"aaopf-{uuid.uuid4().hex}"
        self.begin = InProcess(context).begin  # such a task's answer is too large to send
        for part in ("client", "batched"):  # they log a lost connection with a traceback
            logging.getLogger(f"distributed.{part}").setLevel(logging.CRITICAL)
        try:
            with ThreadPoolExecutor(1) as thread:  # a notebook's own thread already runs a loop
                thread.submit(asyncio.run, _greet(address)).result()
            self._client = distributed.Client(
                address, timeout=_CONNECT_SECONDS, set_as_default=False
            )
        except Exception as error:  # whatever listens there may say anything
            raise InputError(
                f"cannot reach a Dask scheduler at {address}: {str(error) or 'no answer'}. "
                "Check the address, and that `dask scheduler` is running there."
            ) from error
        try:
            self._client.register_plugin(_Context(context), name=self._name)
        except Exception as error:  # whatever the worker raised
            self._client.close()
            cause = f"the workers at {address} cannot load the study: {error}"
            raise InputError(f"{cause}. Install this version of aaopf on each.") from error

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(Exception):  # the scheduler may be gone
            if self._client.status == "running":
                self._client.unregister_worker_plugin(self._name)
        self._client.close(timeout=_CONNECT_SECONDS)

    def run(
        self, task: Callable[[Any, Item], Answer], items: Sequence[Item]
    ) -> Iterator[tuple[int, Answer]]:
        waiting = iter(enumerate(items))
        pending: dict[Any, int] = {}
        finished: SimpleQueue[Any] = SimpleQueue()
        try:
            room = AHEAD * self._wait_for_workers()
            while True:
                # Submit only a few ahead, and as bytes, so that Dask need not look inside them.
                for position, item in islice(waiting, max(room - len(pending), 0)):
                    job = pickle.dumps((task, item))
                    future = self._client.submit(_run, self._name, job, pure=False)
                    future.add_done_callback(finished.put)
                    pending[future] = position
                if not pending:
                    return
                try:
                    future = finished.get(timeout=2)
                    answer = future.result(timeout=_FETCH_SECONDS)
                except Empty:
                    room = AHEAD * self._wait_for_workers()
                except TimeoutError:  # its worker has died since, and Dask computes it again
                    future.add_done_callback(finished.put)
                else:
                    yield pending.pop(future), without_counts(answer)
        except AaopfError:
            raise
        except Exception as error:  # Dask has many kinds for a lost scheduler or worker
            said = " ".join(str(error).split()).rstrip(".")
            cause = f"the cluster at {self._address} failed: {type(error).__name__}: {said}"
            raise AaopfError(f"{cause}. No results were written.") from error

    def _wait_for_workers(self) -> int:
        deadline = time.monotonic() + _NO_WORKER_SECONDS
        while not (workers := self._client.nthreads()):
            if time.monotonic() > deadline:
                raise AaopfError(f"the scheduler at {self._address} has no workers")
            time.sleep(0.2)
        return len(workers)


async def _greet(address: str) -> None:
    """A client would wait for ever on a port that accepts the connection and says nothing."""
    security = distributed.Security().get_connection_args("client")
    async with asyncio.timeout(_CONNECT_SECONDS):
        connection = await distributed.comm.connect(address, 2 * _CONNECT_SECONDS, **security)
        await connection.close()


def _run(plugin: str, job: bytes) -> Any:
    task, item = pickle.loads(job)
    with _one_at_a_time, threadpool_limits(1):
        return with_counts(task, distributed.get_worker().plugins[plugin].get(), item)
