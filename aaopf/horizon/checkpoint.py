"""Keep a day's finished periods in the results folder, so that an interrupted day resumes."""

import json
import shutil
from contextlib import suppress
from pathlib import Path

from aaopf.horizon.period import Studied
from aaopf.outputs.folder import publish_file, staging

_PREFIX = ".aaopf-day-"
_KEY_DIGITS = 20


class DayCheckpoint:
    """A hidden folder for each `key`, which stands for all that the day's results depend on.

    With no results folder, nothing is kept.
    """

    def __init__(self, out: Path | None, key: str) -> None:
        self._folder = out / f"{_PREFIX}{key[:_KEY_DIGITS]}" if out else None

    def load(self, name: str) -> Studied | None:
        if self._folder:
            with suppress(OSError, ValueError, TypeError):  # a damaged period is studied again
                return Studied(**json.loads((self._folder / f"{name}.json").read_bytes())).packed()
        return None

    def save(self, name: str, studied: Studied) -> None:
        if self._folder:
            text = json.dumps(vars(studied), default=lambda array: array.tolist())
            publish_file(self._folder / f"{name}.json", lambda path: path.write_text(text))

    def discard(self) -> None:
        if self._folder and self._folder.exists():
            with staging(self._folder.parent):  # another process may be writing there
                shutil.rmtree(self._folder, ignore_errors=True)

    def others(self) -> list[str]:
        """A warning for each unfinished day of other inputs. None is ever deleted."""
        folders = sorted(self._folder.parent.glob(f"{_PREFIX}*")) if self._folder else []
        return [
            f"{folder} holds {count} period{'s' * (count > 1)} of an unfinished day with other "
            "inputs or options. Repeat that command to resume it, or delete that folder."
            for folder in folders
            if folder != self._folder and (count := len(list(folder.glob("*.json"))))
        ]
