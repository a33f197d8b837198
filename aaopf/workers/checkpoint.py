"""Keep a job's finished parts in the results folder, so that an interrupted job resumes."""

import hashlib
import json
import shutil
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import MISSING, fields, is_dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar
from zipfile import BadZipFile

import numpy as np

from aaopf import __version__, bundle
from aaopf.files.folder import publish_file, staging
from aaopf.study import Study
from aaopf.study.blocks import name_of
from aaopf.workers.executor import Executor
from aaopf.workers.progress import progress

Item = TypeVar("Item")
Answer = TypeVar("Answer")
_HELD = {
    "day": "{n} part{s} of an unfinished day",
    "run": "{n} part{s} of an unfinished run",
    "sweep": "{n} run{s} of an unfinished sweep",
    "solvers": "{n} run{s} of an unfinished comparison",
    "montecarlo": "{n} unfinished Monte Carlo run{s}",
}


def fingerprint(*parts: object) -> str:
    """A key for data. It leaves out fields at their defaults, so that a new one changes no key."""
    text = json.dumps(parts, default=_plain, sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:20]


def _plain(part: Any) -> object:
    if isinstance(part, Study):
        return [block for block in part.blocks() if name_of(block) != "format"], part.extras
    if is_dataclass(part):
        given = {}
        for each in fields(part):
            default = each.default if each.default_factory is MISSING else each.default_factory()
            if default is MISSING or getattr(part, each.name) != default:
                given[each.name] = getattr(part, each.name)
        return given
    if isinstance(part, bytes):
        return hashlib.sha256(part).hexdigest()
    return part.tolist() if isinstance(part, np.ndarray | np.generic) else str(part)


class Checkpoint:
    """A hidden folder for each `key`, which stands for all of the user's that the job depends on.

    Its name ends in the version and the bundled models. So another release takes the folder over,
    and this one does not once its models are edited in place. A release that corrects a result
    must change the keys of the jobs that it affects. With no results folder, nothing is kept.
    """

    def __init__(self, out: Path | None, job: str, key: str) -> None:
        self._job, self._folder = job, None
        if out:
            stem = f".aaopf-{job}-{key}-"
            models = fingerprint([p.read_bytes() for p in sorted(bundle.MODELS.rglob("*.py"))])
            self._folder = out / f"{stem}{__version__}-{models[:8]}"
            for folder in out.glob(f"{stem}*"):
                if not folder.name.startswith(f"{stem}{__version__}-"):
                    self.take_over(folder)

    def take_over(self, folder: Path) -> None:
        """Move the parts of another release's folder for this job into this one."""
        if self._folder and folder.is_dir():
            with staging(self._folder.parent):
                self._folder.mkdir(exist_ok=True)
                for path in _parts(folder):
                    path.replace(self._folder / path.name)
                shutil.rmtree(folder, ignore_errors=True)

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

    def load_arrays(self, name: str) -> dict[str, Any]:
        return read_arrays(self._folder / f"{name}.npz") if self._folder else {}

    def save_arrays(self, name: str, arrays: Mapping[str, Any]) -> None:
        """For a large part that is saved again and again, where JSON would be too slow."""
        if self._folder:
            publish_file(self._folder / f"{name}.npz", lambda path: np.savez(path, **arrays))

    def discard(self) -> None:
        if self._folder and self._folder.exists():
            with staging(self._folder.parent):  # another process may be writing there
                shutil.rmtree(self._folder, ignore_errors=True)

    def others(self) -> list[str]:
        """A warning for each unfinished job of other inputs. None is ever deleted."""
        paths = sorted(self._folder.parent.glob(f".aaopf-{self._job}*")) if self._folder else []
        return [
            f"{path} holds {_HELD[self._job].format(n=count, s='s' * (count > 1))} with other "
            "inputs or options. Repeat that command to resume it, or delete it."
            for path in paths
            if path != self._folder and (count := len(_parts(path)))
        ]


def _parts(path: Path) -> list[Path]:
    return [path] if path.is_file() else [*path.glob("*.json"), *path.glob("*.npz")]


def read_arrays(path: Path) -> dict[str, Any]:
    """Nothing if the file is gone or damaged."""
    with (
        suppress(OSError, ValueError, KeyError, EOFError, TypeError, BadZipFile),
        path.open("rb") as file,
        np.load(file) as saved,
    ):
        return dict(saved)
    return {}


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

    def __contains__(self, name: str) -> bool:
        return name in self._known

    def resume(self, name: str, answer: Answer) -> None:
        self._known[name] = answer
        self.resumed += 1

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
                    self.resume(name, self._restored(kept))
        due = [name for name in items if name not in self._known]
        total, left = sum(map(size, items.values())), sum(size(items[name]) for name in due)
        with progress(label, total, total - left, unit) as advance:
            for position, answer in self._executor.run(self._task, [items[name] for name in due]):
                self._known[due[position]] = answer
                self._checkpoint.save(due[position], self._stored(answer))
                advance(size(items[due[position]]))
        return {name: self._known[name] for name in items}
