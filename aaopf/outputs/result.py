"""What a job returns: its summary, its tables, and the files that it can write."""

import json
import logging
import time
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from aaopf.modeldata import Block
from aaopf.outputs.columns import Columns, csv_lines
from aaopf.outputs.datfile import dat_lines
from aaopf.outputs.folder import Writer, publish, text_writer

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True)
class Result:
    """`summary` is summary.json. Each CSV file is an attribute, such as `result.intervals`."""

    summary: dict[str, Any]
    _tables: Mapping[str, Columns] = field(default_factory=dict, repr=False)
    _files: Mapping[str, Writer] = field(default_factory=dict, repr=False)
    _inputs: Collection[Path] = field(default=(), repr=False)

    def __getattr__(self, name: str) -> "pandas.DataFrame":
        if name.startswith("_") or name not in self._tables:
            raise AttributeError(name)
        import pandas

        return pandas.DataFrame(self._tables[name])

    def __dir__(self) -> list[str]:
        return ["summary", "write", *self._tables]

    def write(self, out: str | Path) -> None:
        """Write every file into a folder, in place of any earlier results there."""
        started = time.perf_counter()

        def summary() -> list[str]:
            seconds = {**self.summary["seconds"], "write": round(time.perf_counter() - started, 3)}
            return [json.dumps({**self.summary, "seconds": seconds}, indent=2, default=str), "\n"]

        tables = {f"{k}.csv": text_writer(partial(csv_lines, v)) for k, v in self._tables.items()}
        files = {**tables, **self._files, "summary.json": text_writer(summary)}
        for warning in publish(Path(out), files, self._inputs):
            logging.getLogger("aaopf").warning(warning)


def stage_files(name: str, data: Mapping[str, Sequence[Block]]) -> dict[str, Writer]:
    return {
        f"stages/{stage}.dat": text_writer(
            partial(dat_lines, blocks, f"{name}: data for {stage}.py")
        )
        for stage, blocks in data.items()
    }
