"""Keep an unfinished Monte Carlo run in the results folder, so that it can resume."""

import hashlib
import logging
from contextlib import suppress
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from aaopf import __version__
from aaopf.outputs.folder import staging
from aaopf.stages.montecarlo import Tally

_LATEST = ".aaopf-montecarlo.npz"
_KEY_DIGITS = 12  # in a file's name; the whole key inside it is what is compared


def fingerprint(*parts: object) -> str:
    """A key for work that may be resumed only with the same `parts` and the same version."""
    with np.printoptions(threshold=2**62, floatmode="unique"):  # an array's repr leaves things out
        return hashlib.sha256(repr((parts, __version__)).encode()).hexdigest()


class Checkpoint:
    """It resumes only a run of the same key. A run with another key moves it aside, to its key."""

    def __init__(self, folder: Path | None, key: str) -> None:
        self._folder, self._key = folder, key

    def load(self) -> Tally | None:
        if self._folder is None:
            return None
        found = {path: _read(path) for path in sorted(self._folder.glob(".aaopf-montecarlo*.npz"))}
        ours = [saved for saved in found.values() if saved.get("key") == self._key]
        if others := len(found) - len(ours):
            logging.getLogger("aaopf").warning(
                f"{self._folder} holds {others} unfinished Monte Carlo run{'s' * (others > 1)} "
                "with other data, settings or version. Those samples are not used here, and are "
                "kept: repeat that command to finish it, or delete .aaopf-montecarlo*.npz."
            )
        return Tally(**{name: ours[0][name] for name in Tally.__annotations__}) if ours else None

    def save(self, tally: Tally) -> None:
        if self._folder:
            with staging(self._folder) as scratch:
                latest = self._folder / _LATEST
                np.savez(scratch / _LATEST, key=self._key, **vars(tally))
                if latest.exists() and (other := _key_of(latest)) != self._key:
                    latest.replace(_aside(self._folder, other))
                (scratch / _LATEST).replace(latest)
                _aside(self._folder, self._key).unlink(missing_ok=True)

    def discard(self) -> None:
        if self._folder:
            with staging(self._folder):
                for path in (self._folder / _LATEST, _aside(self._folder, self._key)):
                    if _key_of(path) == self._key:
                        path.unlink()


def _aside(folder: Path, key: str) -> Path:
    name = key[:_KEY_DIGITS] if key.isalnum() else "unreadable"
    return folder / f".aaopf-montecarlo-{name}.npz"


def _key_of(path: Path) -> str:
    return str(_read(path, "key").get("key", ""))


def _read(path: Path, *names: str) -> dict[str, Any]:
    """The named arrays, or all of them; nothing if the file is gone or damaged."""
    with (
        suppress(OSError, ValueError, KeyError, EOFError, TypeError, BadZipFile),
        path.open("rb") as file,
        np.load(file) as saved,
    ):
        return {name: saved[name] for name in names or saved.files}
    return {}
