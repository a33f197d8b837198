"""Keep an unfinished Monte Carlo run in the results folder, so that it can resume."""

import hashlib
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from aaopf.formulations import Formulations
from aaopf.options import SolverChoice
from aaopf.outputs.folder import publish_file
from aaopf.stages.montecarlo import Tally
from aaopf.study import Study


class Checkpoint:
    """It resumes only a run of the same data, models, solver, sample count and seed."""

    def __init__(
        self,
        folder: Path | None,
        study: Study,
        formulations: Formulations,
        solver: SolverChoice,
        samples: int,
        seed: int,
    ) -> None:
        self._path = folder / ".aaopf-montecarlo.npz" if folder else None
        run = study.blocks(), study.extras, formulations.files, solver.name, solver.options
        self._key = hashlib.sha256(
            repr((run, samples, seed, version("aaopf"))).encode()
        ).hexdigest()

    def load(self) -> Tally | None:
        if self._path:
            with (
                suppress(OSError, ValueError, KeyError, EOFError, BadZipFile),
                np.load(self._path) as saved,
            ):
                if saved["key"] == self._key:
                    return Tally(**{name: saved[name] for name in Tally.__annotations__})
        return None

    def save(self, tally: Tally) -> None:
        if self._path:
            publish_file(self._path, lambda path: np.savez(path, key=self._key, **vars(tally)))

    def discard(self) -> None:
        if self._path:
            self._path.unlink(missing_ok=True)
