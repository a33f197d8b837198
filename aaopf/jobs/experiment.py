"""Run an experiment's independent trials on the workers: those of a sweep, or of a comparison."""

import multiprocessing
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from aaopf.errors import AaopfError, InputError, NoSolutionError, silenced
from aaopf.files.folder import check_writable
from aaopf.jobs.job import log, telling_what_is_kept
from aaopf.options import Options
from aaopf.workers.checkpoint import Checkpoint, fingerprint
from aaopf.workers.launch import open_executor
from aaopf.workers.processes import Processes
from aaopf.workers.progress import progress, quiet

Row = dict[str, Any]  # plain data, as JSON holds it
Task = Callable[[Any, Any], Row]
_CRASHED = {"status": "crashed", "message": "its process died, perhaps for lack of memory"}


class Experiment:
    """A trial that fails or crashes gives a row with a `status` and a `message`, like any other.

    Rows are kept in `out` until `discard`, so an interrupted experiment resumes. `key` is all that
    every trial depends on, such as the content of the inputs.
    """

    def __init__(self, job: str, out: Path | None, options: Options, *key: object) -> None:
        if out:
            check_writable(out, job)
        self._out, self._options = out, options
        self._checkpoint = Checkpoint(out, job, fingerprint(*key))
        self.resumed = 0
        for warning in self._checkpoint.others():
            log.warning(warning)

    def run(self, task: Task, context: Any, trials: Mapping[str, Any]) -> dict[str, Row]:
        """`task(context, trial)` for each trial, by a name that says all that is its own."""
        kept = {name: self._checkpoint.load(fingerprint(name)) for name in trials}
        rows = {name: row for name, row in kept.items() if isinstance(row, dict)}
        self.resumed += len(rows)
        due = {name: trial for name, trial in trials.items() if name not in rows}
        with (
            telling_what_is_kept(self._out, lambda: {"run": len(rows)}),
            progress("Runs", len(trials), len(rows), "run") as advance,
        ):
            for name, row in self._finishing(partial(_as_row, task), context, due):
                self._checkpoint.save(fingerprint(name), row)
                rows[name] = row
                advance(1)
        return {name: rows[name] for name in trials}

    def discard(self) -> None:
        """Call it once the results are written."""
        self._checkpoint.discard()

    def _finishing(
        self, task: Task, context: Any, due: dict[str, Any]
    ) -> Iterator[tuple[str, Row]]:
        options = self._options
        if options.scheduler or multiprocessing.current_process().daemon:  # it can have no children
            names = list(due)
            with open_executor(context, 1, options.scheduler) as executor:
                yield from ((names[k], row) for k, row in executor.run(task, [*due.values()]))
            return
        while due:
            yield from _until_a_crash(task, context, due, options.worker_count)
            # One of the trials that were under way broke the pool. Alone, each shows if it did.
            for name in list(islice(due, options.worker_count)):
                alone = {name: due.pop(name)}
                yield next(_until_a_crash(task, context, alone, 1), (name, dict(_CRASHED)))


def _until_a_crash(
    task: Task, context: Any, due: dict[str, Any], workers: int
) -> Iterator[tuple[str, Row]]:
    """Takes each trial out of `due` as it finishes."""
    names = list(due)
    with Processes(context, min(workers, len(due))) as pool, suppress(BrokenProcessPool):
        for k, row in pool.run(task, [*due.values()]):
            del due[names[k]]
            yield names[k], row


def _as_row(task: Task, context: Any, trial: Any) -> Row:
    try:
        with quiet(), silenced("aaopf"):
            return task(context, trial)
    except NoSolutionError as error:
        status, message = "no_solution", str(error)
    except InputError as error:
        status, message = "refused", str(error)
    except AaopfError as error:
        status, message = "failed", str(error)
    except Exception as error:  # a solver or an edited model may raise anything
        status, message = "failed", f"{type(error).__name__}: {error}"
    return {
        "status": status,
        "message": "\n".join(filter(None, map(str.strip, message.splitlines()))),
    }
