"""Keep a job's finished parts in the results folder, so that an interrupted job resumes."""

import json
import shutil
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Generic, TypeVar

from aaopf.outputs.folder import publish_file, staging
from aaopf.workers.executor import Executor
from aaopf.workers.progress import progress

Item = TypeVar("Item")
Answer = TypeVar("Answer")
_KEY_DIGITS = 20


class Checkpoint:
    """A hidden folder for each `key`, which stands for all that the job's results depend on.

    With no results folder, nothing is kept.
    """

    def __init__(self, out: Path | None, job: str, key: str) -> None:
        self._job, self._prefix = job, f".aaopf-{job}-"
        self._folder = out / f"{self._prefix}{key[:_KEY_DIGITS]}" if out else None

    def load(self, name: str) -> Any:
        """None if the part is not there, or is damaged."""
        if self._folder:
            with suppress(OSError, ValueError):
                return json.loads((self._folder / f"{name}.json").read_bytes())
        return None

    def save(self, name: str, part: object) -> None:
        if self._folder:
            text = json.dumps(part, default=lambda array: array.tolist())
            publish_file(self._folder / f"{name}.json", lambda path: path.write_text(text))

    def discard(self) -> None:
        if self._folder and self._folder.exists():
            with staging(self._folder.parent):  # another process may be writing there
                shutil.rmtree(self._folder, ignore_errors=True)

    def others(self) -> list[str]:
        """A warning for each unfinished job of other inputs. None is ever deleted."""
        folders = sorted(self._folder.parent.glob(f"{self._prefix}*")) if self._folder else []
        part = "period" if self._job == "day" else "part"
        return [
            f"{folder} holds {count} {part}{'s' * (count > 1)} of an unfinished {self._job} with "
            "other inputs or options. Repeat that command to resume it, or delete that folder."
            for folder in folders
            if folder != self._folder and (count := len(list(folder.glob("*.json"))))
        ]


class Memo(Generic[Item, Answer]):
    """Runs a task once for each name, and keeps the answers in a checkpoint."""

    def __init__(
        self,
        executor: Executor,
        checkpoint: Checkpoint,
        task: Callable[[Any, Item], Answer],
        restored: Callable[[Any], Answer],
        stored: Callable[[Answer], object],
    ) -> None:
        self._executor, self._checkpoint, self._task = executor, checkpoint, task
        self._restored, self._stored = restored, stored
        self._known: dict[str, Answer] = {}
        self.resumed = 0

    @property
    def answers(self) -> Iterable[Answer]:
        return self._known.values()

    def run(
        self,
        items: Mapping[str, Item],
        label: str,
        unit: str,
        size: Callable[[Item], int] = lambda _: 1,
    ) -> dict[str, Answer]:
        """`label`, `unit` and `size` are for the progress bar."""
        for name in items.keys() - self._known.keys():
            if (kept := self._checkpoint.load(name)) is not None:
                with suppress(TypeError, ValueError, KeyError):  # a damaged part is done again
                    self._known[name] = self._restored(kept)
                    self.resumed += 1
        due = [name for name in items if name not in self._known]
        total, left = sum(map(size, items.values())), sum(size(items[name]) for name in due)
        with progress(label, total, total - left, unit) as advance:
            for position, answer in self._executor.run(self._task, [items[name] for name in due]):
                self._known[due[position]] = answer
                self._checkpoint.save(due[position], self._stored(answer))
                advance(size(items[due[position]]))
        return {name: self._known[name] for name in items}
